"""The distribution of each row given all the rows. These functions take a system with β given."""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxdrw.statespace.kalman import (
    BackwardPass,
    Carry,
    Innovations,
    advance,
    corrected,
    project,
    run_both_ways,
    zeros_for,
)
from jaxdrw.statespace.system import Process, System, propagate, sandwich

_BATCH = 2048  # rows whose process noise is built at once, which bounds the memory of a draw


class Smoothed(NamedTuple):
    """Each array is (n,). The last three are zero where a row is not observed."""

    mean: Array  # of the signal, given all the observed rows
    variance: Array
    innovation: Array  # the standardised error of the prediction from earlier rows
    left_out: Array  # the standardised error of the prediction from all other rows
    left_out_precision: Array  # 1/variance of that prediction, measurement noise included


def smooth(system: System, passes: tuple[Innovations, BackwardPass] | None = None) -> Smoothed:
    """The signal at every row, observed or not, and the residuals, in O(n d) memory."""
    earlier, later = passes or run_both_ways(system)
    error, alpha = earlier.error[:, 0], later.solved[:, 0]
    unexplained = jnp.where(system.observed, system.noise * earlier.precision, 1.0)
    variance = unexplained * (earlier.signal_variance - unexplained * later.information)
    return Smoothed(
        mean=system.value - error + earlier.signal_variance * alpha + later.correction[:, 0],
        variance=jnp.maximum(variance, 0.0),
        innovation=error * jnp.sqrt(earlier.precision),
        left_out=alpha / jnp.sqrt(jnp.where(system.observed, later.inverse_diagonal, 1.0)),
        left_out_precision=later.inverse_diagonal,
    )


def draw_prior(key: Array, process: Process) -> Array:
    """(n,): an exact draw of the signal."""
    n, d = process.cross_covariance.shape
    if (covariances := process.covariance) is None:
        return _draw_in_turn(key, process)

    def covariance(row: Array) -> Array:
        return covariances if covariances.ndim == 2 else covariances[row]

    def kick(entry: tuple[Array, Array, Array]) -> Array:
        row, transition, normal = entry
        now, before = covariance(row), (row > 0) * covariance(row - 1)
        if process.is_diagonal:
            gained = now - before - before * jnp.expm1(transition[:, None] + transition)
        else:
            gained = now - sandwich(transition, before)
        return _correlate(gained, jnp.diag(now), normal)

    def step(state: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        state = propagate(row[0], state[:, None])[:, 0] + row[1]
        return state, state

    rows = (jnp.arange(n), process.transition, jax.random.normal(key, (n, d)))
    kicks = lax.map(kick, rows, batch_size=min(n, _BATCH))
    states = lax.scan(step, jnp.zeros(d), (process.step_factors, kicks))[1]
    return jnp.sum(states * process.loading, axis=1)


def _draw_in_turn(key: Array, process: Process) -> Array:
    """Draw each row given the rows before it, which needs only what the filter does."""

    def step(carry: Carry, row: tuple[Array, ...]) -> tuple[Carry, Array]:
        factors, h, prior, normal = row
        s, m = advance(carry, factors)
        u = prior - project(h, s)
        variance = jnp.sum(h * u)
        is_new = variance > 1e-13 * jnp.sum(h * prior)  # at a tie, only rounding errors are left
        variance = jnp.where(is_new, variance, 1.0)
        kick = is_new * jnp.sqrt(variance) * normal
        return corrected((s, m), is_new * u / variance, u, kick), (project(h, m) + kick)[0]

    normal = jax.random.normal(key, (len(process.loading), 1))
    rows = (process.step_factors, process.loading, process.cross_covariance, normal)
    return lax.scan(step, zeros_for(process.loading, normal), rows)[1]


def draw_posterior(key: Array, system: System) -> Array:
    """(n,): a joint draw of the signal given the observed rows.

    This corrects a prior draw by the smoothed difference of the real and the drawn data (Matheron's
    rule), so no conditional covariance is factorised, and ties do no harm.
    """
    signal_key, noise_key = jax.random.split(key)
    signal = draw_prior(signal_key, system.process)
    noise = jnp.sqrt(system.noise) * jax.random.normal(noise_key, signal.shape)
    return signal + smooth(system._replace(value=system.value - signal - noise)).mean


def _correlate(covariance: Array, scale: Array, normal: Array) -> Array:
    """L z, where L Lᵀ is a covariance that may be singular, as at a tie or ρ = 1.

    A pivot within rounding error of zero, judged against `scale`, gives a zero column.
    """

    def eliminate(j: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        rest, total = carry
        real = rest[j, j] > 1e-14 * scale[j]
        column = rest[j] * jnp.where(real, lax.rsqrt(jnp.where(real, rest[j, j], 1.0)), 0.0)
        return rest - column[:, None] * column, total + column * normal[j]

    return lax.fori_loop(0, len(scale), eliminate, (covariance, jnp.zeros_like(normal)))[1]
