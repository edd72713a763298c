"""Score tests: how much the values would gain from a little more power at some timescales.

Each alternative adds ε b v(t) to the rows, for an Ornstein-Uhlenbeck process v of unit variance. At
ε = 0 the filter is the null's own, so one more pass gives every score, with no further fit.
"""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxdrw.runtime.batching import scan_rows
from jaxdrw.runtime.cpu_rules import in_turn
from jaxdrw.statespace.kalman import Innovations, project
from jaxdrw.statespace.system import System, propagate, sandwich


class Scores(NamedTuple):
    """For m alternatives. Given the rows before it, each row's score has a mean of zero."""

    of_rows: Array  # (n, m) the derivative of each row's log density in ε²
    information: Array  # (m, m) the variance of their sum, if the errors are Gaussian


def added_power(system: System, innovations: Innovations, decay: Array, loading: Array) -> Scores:
    """The scores of a system that has no design, from how the filter would answer v alone.

    With the filter's mean M, its gain g, and α = e/f of the real values, the carry is

        C = Cov M;    x = Cov[M, v];    p = Σ Cov[M, e] α;    w = Σ Cov[v, e] α

    over the earlier rows. A row's prediction then moves by b w - h · p, and its variance by Var e.

    Args:
        decay: (n, m) the factor by which each v decays since the row before.
        loading: (n, m) b.
    """
    process, (u, error, _, precision) = system.process, innovations
    alpha = error[:, 0] * precision

    def step(carry: tuple[Array, ...], row: Any) -> tuple[tuple[Array, ...], tuple[Array, Array]]:
        (c, x, p, w), (a, b, factors, h, gain, alpha) = carry, row
        x, p = propagate(factors, jnp.stack([a * x, p], axis=1)).T
        c, w = sandwich(factors, c), a * w
        with_mean, with_v = b * x - project(h, c), b - jnp.sum(h * x)  # Cov[M, e] and Cov[v, e]
        variance, shift = b * with_v - jnp.sum(h * with_mean), b * w - jnp.sum(h * p)
        after = with_mean + gain * variance
        c += gain[:, None] * with_mean + after[:, None] * gain
        carry = c, x + gain * with_v, p + gain * shift + after * alpha, w + with_v * alpha
        return carry, (shift, variance)

    (_, d), m = u.shape, decay.shape[1]
    rows = (decay, loading, process.step_factors, process.loading, u * precision[:, None], alpha)
    start = tuple(jnp.zeros((m, *shape)) for shape in ((d, d), (d,), (d,), ()))
    scan = partial(scan_rows, jax.vmap(step, (0, (0, 0, *[None] * 4))))
    shift, variance = in_turn(lambda *inputs: scan(*inputs)[1])(start, rows)
    of_rows = alpha[:, None] * shift + ((alpha**2 - precision) / 2)[:, None] * variance
    weighted = jnp.vstack(
        [shift * precision[:, None] ** 0.5, variance * precision[:, None] / 2**0.5]
    )
    return Scores(of_rows, weighted.T @ weighted)
