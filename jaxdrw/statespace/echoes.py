"""Echoes: copies of one process, each smoothed by a chain of first-order filters."""

from __future__ import annotations

from collections.abc import Sequence
from math import factorial

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdrw.statespace.equations import Equation, seen_by_band, stationary_process
from jaxdrw.statespace.processes import diagonals
from jaxdrw.statespace.system import Process

# The least relative gap between a filter's rate and the walk's, for two filters and for more. In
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
    if driver.drift.shape[-1] == 1 and tuple(rates) == (1, 1):
        transition, loading, covariance = _of_a_walk(steps, weight, driver, constant)
    else:
        transition, loading, covariance = _of_any_driver(steps, weight, driver, constant, rates)
    return Process(transition, loading, loading @ covariance, covariance)


def diagonal_echoes(
    steps: Array, band: Array, mixture: Array, walk: Equation, rates: Sequence[Array]
) -> Process:
    """Echoes of a random walk, through filters whose rates all differ.

    By partial fractions, each is a sum of Ornstein-Uhlenbeck processes on the walk's own noise, one
    for each rate. That keeps the Kalman filter diagonal.

    Args:
        steps: (n,) the days since the row before.
        band: (n,) the band that each row sees.
        mixture: (k, 1 + echoes), how much of the walk and of each echo a band has.
        walk: Its equation, with a leading axis of length 1.
        rates: For each kind of echo, (echoes, filters), per day.
    """
    damping, size = -walk.drift[0, 0, 0], (walk.noise * walk.observation)[0, 0]
    poles, start = [damping[None]], 1
    of_walk, of_filters = mixture[:, 0], []
    for given in rates:
        count, order = given.shape
        least, gap = _APART[order > 2] * damping, given - damping
        moved = given + lax.stop_gradient(
            (abs(gap) < least) * (jnp.where(gap < 0, -least, least) - gap)
        )
        every = jnp.concatenate([jnp.full((count, 1), damping), moved], axis=1)
        gaps = every[:, None] - every[:, :, None] + np.eye(1 + order)
        residue = jnp.prod(moved, axis=1, keepdims=True) / jnp.prod(gaps, axis=2)
        weight = mixture[:, start : (start := start + count), None] * residue
        of_walk += jnp.sum(weight[..., 0], axis=1)
        of_filters.append(weight[..., 1:].reshape(len(mixture), -1))
        poles.append(moved.ravel())
    rate, loading = jnp.concatenate(poles), jnp.concatenate([of_walk[:, None], *of_filters], axis=1)
    return seen_by_band(-steps[:, None] * rate, band, loading, size**2 / (rate[:, None] + rate))


def _of_any_driver(
    steps: Array, weight: Array, driver: Equation, constant: Array, rates: Sequence[float]
) -> tuple[Array, Array, Array]:
    """Each echo is a block [x, Y, Z] with its own copy of the driver's state, on the same noise."""
    (drift,), (noise,), (h,) = driver
    m, p = len(constant), len(h)
    y, z = np.eye(p + 2)[p:]
    h, noise = jnp.pad(h, (0, 2)), jnp.pad(noise, (0, 2))
    filters = rates[0] * y[:, None] * (h - y) + rates[1] * z[:, None] * (y - z)
    drifts = jnp.pad(drift, (0, 2)) + filters / constant[:, None, None]
    copies = Equation(drifts, jnp.tile(noise, (m, 1)), jnp.tile(z, (m, 1)))
    process = stationary_process(steps, jnp.zeros(len(steps), int), copies, jnp.ones((m, m)))
    outputs = jnp.vstack([jnp.pad(h, (0, (m - 1) * (p + 2))), np.kron(np.eye(m), z)])
    return process.transition, weight @ outputs, process.covariance


def _of_a_walk(
    steps: Array, weight: Array, driver: Equation, constant: Array
) -> tuple[Array, Array, Array]:
    """The state is [X, Y, Z], and everything has a closed form."""
    damping, size = -driver.drift[0, 0, 0], (driver.noise * driver.observation)[0, 0]
    covariance = size**2 / (2 * damping) * _echo_covariance(damping, 1 / constant)
    loading = jnp.concatenate([weight[:, :1], 0 * weight[:, 1:], weight[:, 1:]], axis=1)
    transition = _echo_transitions(steps[:, None] * damping, steps[:, None] / constant)
    return transition[:, None], loading, covariance


def _echo_covariance(damping: Array, rate: Array) -> Array:
    """The stationary covariance of [X, Y, Z] where Var X = 1, from the Lyapunov equation."""
    xy = rate / (rate + damping)
    xz = xy**2
    share = rate[:, None] / (rate[:, None] + rate)
    yy = share * xy + share.T * xy[:, None]
    zy = share * yy + share.T * xz[:, None]
    zz = share * zy.T + share.T * zy
    return jnp.block(
        [[jnp.ones((1, 1)), xy[None], xz[None]], [xy[:, None], yy, zy.T], [xz[:, None], zy, zz]]
    )


def _echo_transitions(walk: Array, filters: Array) -> Array:
    """(n, 1 + 2m, 1 + 2m), from the steps in units of τ, (n, 1), and of each w, (n, m)."""
    x, y = jnp.exp(-walk), jnp.exp(-filters)
    gap = filters - walk
    # The closed forms are 0/0 at a tie and where w = τ, so near there use their series.
    near = jnp.abs(gap) < 0.1
    small, large = jnp.where(near, gap, 0.0), jnp.where(near, 1.0, gap)
    series = jnp.zeros_like(small)
    for order in range(10, 1, -1):
        series = series * small + 1 / factorial(order)
    yx = filters * jnp.where(near, y * (1 + small * series), (x - y) / large)
    zx = filters**2 * jnp.where(near, y * series, (x - y * (1 + large)) / large**2)
    zero = jnp.zeros_like(diagonals(y))
    return jnp.block(
        [
            [x[:, None], zero[:, :1], zero[:, :1]],
            [yx[:, :, None], diagonals(y), zero],
            [zx[:, :, None], diagonals(filters * y), diagonals(y)],
        ]
    )
