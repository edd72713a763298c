"""The gradient of the log-likelihood in every row's inputs, from one pass backwards.

Differentiating the filter's scan would store and revisit every intermediate of every step. Both
forms here take `whiten`, which turns the system's columns into [y - X β̂ | X root]: the marginal
likelihood has the gradient of the plain one summed over those columns.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxdrw.runtime.batching import scan_rows
from jaxdrw.statespace.kalman import (
    Carry,
    Innovations,
    advance,
    corrected,
    project,
    run_backward,
    zeros_for,
)
from jaxdrw.statespace.system import System, propagate, transposed

# The columns up to which a product is written out. XLA hands a matrix product to its thread pool,
# at a fixed cost of about a whole scan of 700 rows.
MOST_WRITTEN_OUT = 8
_NEGLIGIBLE = -40.0  # a log decay: exp(-40) is below the rounding error of float64


class RowGradients(NamedTuple):
    """Each has the shape of the field of `Process` or `System` that it is the gradient in."""

    transition: Array
    observation: Array | None
    cross_covariance: Array
    noise: Array
    columns: Array


def of_diagonal_process(system: System, innovations: Innovations, whiten: Array) -> RowGradients:
    """For a process whose transitions are diagonal, in O(n d) memory.

    With α = K⁻¹ [y - X β̂ | X root], the gradient in K is (α αᵀ - K⁻¹)/2, and the smoother's
    recursion gives nearly all the sums of it that are needed.
    """
    innovations = innovations._replace(error=_times(innovations.error, whiten))
    (later, score), process = run_backward(system, innovations), system.process
    h, alpha = process.loading, later.solved

    d_noise = (jnp.sum(alpha**2, axis=1) - later.inverse_diagonal) / 2
    d_cross = score + d_noise[:, None] * h
    # A transition scales the entries of K that pair a row before it with a row from it on.
    # Passing a row opens its pairs with later rows and closes those with earlier ones.
    opened = process.cross_covariance * d_cross
    if process.observation.ndim == 2:
        d_loading = _gradient_in_loading(system, innovations, alpha, d_noise, d_cross)
        closed = h * d_loading
    else:
        # If a row sees one state, its closed pairs follow from the rest, because a whole row of
        # (α αᵀ - K⁻¹) K sums to α · y - 1.
        whole_row = jnp.sum(alpha * _times(system.columns, whiten), axis=1) - system.observed
        total = whole_row - jnp.sum(opened, axis=1) - 2 * system.noise * d_noise
        d_loading, closed = None, total[:, None] * h
    d_transition = _sum_from_the_end(closed - opened, process.transition > _NEGLIGIBLE)
    return RowGradients(d_transition, d_loading, d_cross, d_noise, -_times(alpha, whiten.T))


def _gradient_in_loading(
    system: System, innovations: Innovations, alpha: Array, d_noise: Array, d_cross: Array
) -> Array:
    """h̄ = f̄ u + M α - S c̄, with the filter's S and M as each row found them.

    A third pass rebuilds them from the innovations, which is quicker than storing them.
    """
    u, error, _, precision = innovations

    def step(carry: Carry, row: Any) -> tuple[Carry, Array]:
        factors, u, e, precision, alpha, d_cross = row
        s, m = advance(carry, factors)
        from_earlier = jnp.sum(m * alpha, axis=1) - project(d_cross, s)
        return corrected((s, m), precision * u, u, e), from_earlier

    rows = (system.process.step_factors, u, error, precision, alpha, d_cross)
    return d_noise[:, None] * u + scan_rows(step, zeros_for(u, error), rows)[1]


def of_block_process(
    system: System, innovations: Innovations, history: Carry, whiten: Array
) -> RowGradients:
    """The filter's steps in reverse, from its stored carries S and M: O(n d²) memory.

    The carry is the gradient in them, as W = -2 ∂/∂S and r = ∂/∂M. With ẽ = e whiten whitenᵀ, and
    bars for gradients:

        α = (ẽ - uᵀ r)/f;    f̄ = ((α - uᵀ r/f) · e + uᵀ W u/f - 1)/2f;    c̄ = (r e - W u)/f + f̄ h
        W ← W + c̄ hᵀ + h c̄ᵀ;    r ← r + h α
        h̄ = f̄ u + A (M α - S Aᵀ c̄);    Ā = r Mᵀ - W A S
        W ← Aᵀ W A;    r ← Aᵀ r
    """
    process = system.process
    u, error, _, precision = innovations

    def step(carry: Carry, row: Any) -> tuple[Carry, Any]:
        factors, h, u, e, weighted, precision, (s, m) = row
        w, r = carry
        back = transposed(factors)
        wu, ur = project(u, w), project(u, r)
        alpha = precision * (weighted - ur)
        misfit = jnp.sum((alpha - precision * ur) * e) + precision * jnp.sum(u * wu)
        d_noise = precision * (misfit - 1) / 2
        d_cross = precision * (jnp.sum(r * e, axis=1) - wu) + d_noise * h
        w, r = w + d_cross[:, None] * h + h[:, None] * d_cross, r + h[:, None] * alpha
        earlier = jnp.sum(m * alpha, axis=1) - jnp.sum(s * propagate(back, d_cross[:, None]), 0)
        d_loading = d_noise * u + propagate(factors, earlier[:, None])[:, 0]
        gradients = (d_loading, d_cross, d_noise, alpha)
        wa = propagate(back, w).T
        d_blocks = _on_blocks(factors, r, m) - _on_blocks(factors, wa, s)
        return (propagate(back, wa), propagate(back, r)), (d_blocks, *gradients)

    factors, weighted = process.step_factors, error @ whiten @ whiten.T
    rows = (factors, process.loading, u, error, weighted, precision, history)
    _, gradients = scan_rows(step, zeros_for(u, error), rows, reverse=True)
    d_transition, d_loading, d_cross, d_noise, alpha = gradients
    d_observation = d_loading if process.observation.ndim == 2 else None
    return RowGradients(d_transition, d_observation, d_cross, d_noise, -alpha)


def _times(rows: Array, matrix: Array) -> Array:
    """A product, which XLA fuses with its neighbours if it is written out for a small matrix."""
    if len(matrix) > MOST_WRITTEN_OUT:
        return rows @ matrix
    return sum(
        (rows[:, j, None] * matrix[j] for j in range(1, len(matrix))), rows[:, :1] * matrix[0]
    )


def _on_blocks(factors: Array, left: Array, right: Array) -> Array:
    """The entries of left rightᵀ that lie where those of `factors` do."""
    left, right = (part.reshape(*factors.shape[:2], -1) for part in (left, right))
    return jnp.sum(left[:, :, None] * right[:, None], axis=3)


def _sum_from_the_end(terms: Array, keep: Array) -> Array:
    """Running sums, reset where they are known to be zero so that rounding errors cannot grow."""

    def step(total: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        total = jnp.where(row[1], total + row[0], 0.0)
        return total, total

    return scan_rows(step, jnp.zeros(terms.shape[1]), (terms, keep), reverse=True)[1]
