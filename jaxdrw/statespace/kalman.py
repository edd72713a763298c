"""The two recursions: the Kalman filter forwards, and the smoother's sums backwards.

Everything that needs no recursion (`exp`, `log`, sums) stays outside the scans. Inside them,
products are written as broadcasts and sums, which XLA fuses; `@` on matrices this small is slower.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxdrw.runtime.batching import scan_rows
from jaxdrw.statespace import lanes
from jaxdrw.statespace.system import System, propagate, sandwich, transposed

Carry = tuple[Array, Array]  # a symmetric (d, d) matrix and a (d, c) one


class Innovations(NamedTuple):
    """What the filter knows of each row from the rows before it."""

    cross_covariance: Array  # (n, d) u = Cov[x, signal]
    error: Array  # (n, c) e, the one-step prediction error of each column
    signal_variance: Array  # (n,) h · u
    precision: Array  # (n,) 1/f = 1/(h · u + noise), or 0 where the row is not observed


class BackwardPass(NamedTuple):
    """What the rows after each row add. K is the covariance matrix of the observed values."""

    solved: Array  # (n, c) α = K⁻¹ columns
    inverse_diagonal: Array  # (n,) D, the diagonal of K⁻¹
    correction: Array  # (n, c) uᵀ r
    information: Array  # (n,) uᵀ N u


def run_filter(system: System) -> Innovations:
    """Filter the values and the design's columns at once, one scalar update per row."""

    def by_scan(one: System) -> lanes.Outputs:
        return filter_with_history(one)[0]._asdict()

    return Innovations(**lanes.if_batched(by_scan, system, Innovations._fields))


def run_both_ways(system: System) -> tuple[Innovations, BackwardPass]:
    """The filter, and then the pass backwards."""

    def by_scans(one: System) -> lanes.Outputs:
        earlier = filter_with_history(one)[0]
        return earlier._asdict() | run_backward(one, earlier)[0]._asdict()

    found = lanes.if_batched(by_scans, system, (*Innovations._fields, *BackwardPass._fields))
    return Innovations(*map(found.pop, Innovations._fields)), BackwardPass(**found)


def filter_with_history(system: System) -> tuple[Innovations, Carry]:
    """The innovations, and the carry as each row found it. JAX drops the latter where it is unused.

    The carry is M = E[x] for each column, and S = P - Cov[x]. Both start at zero, and the
    process noise is never built:

        S ← A S Aᵀ;    M ← A M
        u = P h - S h;    e = y - hᵀ M;    f = h · u + noise
        S ← S + u uᵀ/f;    M ← M + u e/f

    where u/f is the Kalman gain.
    """
    process = system.process
    loading, columns = process.loading, system.columns
    # An infinite variance masks the update at no cost to the loop.
    noise = jnp.where(system.observed, system.noise, jnp.inf)

    def step(carry: Carry, row: Any) -> tuple[Carry, Any]:
        transition, h, prior, y, noise = row
        updated, u, e = condition(advance(carry, transition), h, prior, y, noise)
        return updated, (u, e, carry)

    rows = (process.step_factors, loading, process.cross_covariance, columns, noise)
    _, (u, error, history) = scan_rows(step, zeros_for(loading, columns), rows)
    variance = jnp.sum(u * loading, axis=1)
    return Innovations(u, error, variance, 1 / (variance + noise)), history


def condition(
    carry: Carry, h: Array, prior: Array, y: Array, noise: Array
) -> tuple[Carry, Array, Array]:
    """One row's update of (S, M), with its u and e. `prior` is P h."""
    s, m = carry
    u = prior - project(h, s)
    e = y - project(h, m)
    return corrected(carry, u / (jnp.sum(h * u) + noise), u, e), u, e


def corrected(carry: Carry, gain: Array, u: Array, e: Array) -> Carry:
    """(S, M) → (S + gain uᵀ, M + gain e)."""
    return carry[0] + gain[:, None] * u, carry[1] + gain[:, None] * e


def run_backward(system: System, innovations: Innovations) -> tuple[BackwardPass, Array]:
    """The Bryson-Frazier recursion, which inverts no matrix and stores no state covariance.

    The carry is N and r, zero after the last row:

        α = (e - uᵀ r)/f;    D = 1/f + uᵀ N u/f²
        N ← Aᵀ (N - (h uᵀ N + N u hᵀ)/f + D h hᵀ) A;    r ← Aᵀ (r + h α)

    It also returns N u/f + r α, (n, d), which is the later rows' part of the gradient in P h.
    """
    u, error, _, precision = innovations

    def step(carry: Carry, row: Any) -> tuple[Carry, Any]:
        transition, h, u, e, precision = row
        n, r = carry
        nu, ur = project(u, n), project(u, r)
        unu = jnp.sum(nu * u)
        alpha = precision * (e - ur)
        pull = precision * nu
        score = pull + jnp.sum(r * alpha, axis=1)
        n += (precision * (1 + precision * unu) * h - pull)[:, None] * h - h[:, None] * pull
        return advance((n, r + h[:, None] * alpha), transposed(transition)), (ur, unu, score)

    rows = (system.process.step_factors, system.process.loading, u, error, precision)
    _, (correction, information, score) = scan_rows(step, zeros_for(u, error), rows, reverse=True)
    solved = precision[:, None] * (error - correction)
    diagonal = precision * (1 + precision * information)
    return BackwardPass(solved, diagonal, correction, information), score


def zeros_for(states: Array, columns: Array) -> Carry:
    d = states.shape[1]
    return jnp.zeros((d, d)), jnp.zeros((d, columns.shape[1]))


def project(vector: Array, matrix: Array) -> Array:
    return jnp.sum(vector[:, None] * matrix, axis=0)


def advance(carry: Carry, factors: Array) -> Carry:
    """(S, M) → (A S Aᵀ, A M)."""
    return sandwich(factors, carry[0]), propagate(factors, carry[1])
