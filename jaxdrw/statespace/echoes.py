"""Echoes: copies of one process, each smoothed by a chain of first-order filters."""

from __future__ import annotations

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdrw.statespace.equations import Equation, as_drift, seen_by_band, stationary_process
from jaxdrw.statespace.system import Process

# The least relative gap between a filter's rate and the driver's, for two filters and for more. In
# this sliver, moving the rate costs fewer digits than the partial fractions would.
_APART = (1e-4, 1e-3)


def echoes(
    steps: Array,
    weight: Array,
    driver: Equation,
    constant: Array | None,
    rates: Sequence[float] = (1, 1),
) -> Process:
    """One process X, and m copies of it, each passed through two first-order filters.

        dY = a (X - Y) dt/w,    dZ = b (Y - Z) dt/w

    so that for a = b = 1, Z is X convolved with the transfer function t exp(-t/w)/w².

    Args:
        steps: (n,) the days since the row before.
        weight: (n, 1 + m), how much of X and of each Z a row sees.
        driver: The equation of X, with a leading axis of length 1.
        constant: (m,), the time constants w; or None, for copies that are not smoothed.
        rates: a and b.
    """
    if constant is None:
        alone = stationary_process(steps, jnp.zeros(len(steps), int), driver, jnp.ones((1, 1)))
        return alone.scaled(jnp.sum(weight, axis=1))
    # Each echo is a block [x, Y, Z] with its own copy of the driver's state, on the same noise.
    (drift,), (noise,), (h,) = driver
    m, p = len(constant), len(h)
    y, z = np.eye(p + 2)[p:]
    h, noise = jnp.pad(h, (0, 2)), jnp.pad(noise, (0, 2))
    filters = rates[0] * y[:, None] * (h - y) + rates[1] * z[:, None] * (y - z)
    drifts = jnp.pad(drift, (0, 2)) + filters / constant[:, None, None]
    copies = Equation(drifts, jnp.tile(noise, (m, 1)), jnp.tile(z, (m, 1)))
    process = stationary_process(steps, jnp.zeros(len(steps), int), copies, jnp.ones((m, m)))
    outputs = jnp.vstack([jnp.pad(h, (0, (m - 1) * (p + 2))), np.kron(np.eye(m), z)])
    loading = weight @ outputs
    covariance = jnp.asarray(process.covariance)
    return Process(process.transition, loading, loading @ covariance, covariance, drifts[None])


def diagonal_echoes(
    steps: Array, band: Array, mixture: Array, driver: Equation, rates: Sequence[Array]
) -> Process:
    """Echoes of a walk, or of a diagonal equation, through filters whose rates all differ.

    By partial fractions, each is a sum of Ornstein-Uhlenbeck processes on the driver's noise, one
    for each rate. That keeps the Kalman filter diagonal.

    Args:
        steps: (n,) the days since the row before.
        band: (n,) the band that each row sees.
        mixture: (k, 1 + echoes), how much of the driver and of each echo a band has.
        driver: Its equation, with a leading axis of length 1.
        rates: For each kind of echo, (echoes, filters), per day.
    """
    damping, size = -driver.drift.ravel(), (driver.noise * driver.observation)[0]
    poles, start = [damping], 1
    of_driver, of_filters = mixture[:, :1], []
    for given in rates:
        count, order = given.shape
        least, gap = _APART[order > 2] * damping, given[..., None] - damping
        move = (abs(gap) < least) * (jnp.where(gap < 0, -least, least) - gap)
        moved = given + lax.stop_gradient(move.sum(axis=-1))
        gap, gain = moved[..., None] - damping, jnp.prod(moved, axis=1, keepdims=True)
        others = jnp.prod(moved[:, None] - moved[:, :, None] + np.eye(order), axis=2)
        weight = mixture[:, start : (start := start + count), None]
        of_driver += jnp.sum(weight * gain / jnp.prod(gap, axis=1), axis=1)
        residue = -gain / others * jnp.sum(size / gap, axis=2)
        of_filters.append((weight * residue).reshape(len(mixture), -1))
        poles.append(moved.ravel())
    rate, loading = jnp.concatenate(poles), jnp.concatenate([of_driver * size, *of_filters], axis=1)
    return seen_by_band(steps, as_drift(rate), band, loading, 1 / (rate[:, None] + rate))
