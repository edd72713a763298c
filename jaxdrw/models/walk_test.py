"""Whether the data have the power spectrum of a walk, whatever its σ and τ and the noise."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdrw.models.data import Data
from jaxdrw.models.kernels.walk import SIGMA, TAU
from jaxdrw.models.parameter import Values
from jaxdrw.statespace.kalman import Innovations
from jaxdrw.statespace.processes import steps_between
from jaxdrw.statespace.scores import added_power
from jaxdrw.statespace.system import System

_NEAR = 1.3  # walks this much quicker and slower stand for any change of σ and τ
_FAR = 6.0  # the tested ones are at least this much quicker and slower
_RIDGE = 1e-6  # keeps the test defined where two alternatives are the same, as at very short τ


def p_walk(
    values: Values, data: Data, system: System, innovations: Innovations, stated: Array
) -> Array:
    """The p-value of a score test for more or less power on a quick and on a slow timescale.

    The parts of those two scores that another σ, τ or white noise would remove are taken out
    (Neyman's C(α) test), so the parameters need only be near their best values. `stated` is each
    row's noise variance in the data's unit, which a pseudo-measurement's is not.
    """
    sigma, rho, rate = values[SIGMA.name], values["rho"], data.over_bands(values[TAU.name] ** -1)
    if data.has_band is not None:
        rho = rho * data.has_band * data.has_band[:, None]
    # The band that is most like the others gives the signs. Two bands always tie, up to rounding.
    typical = jnp.argmax(jnp.sum(rho**2, axis=1) - 1e-6 * np.arange(len(rho)))
    size = (sigma * jnp.sum(rho * rho[typical], axis=1))[data.band]
    size, steps = data.sort(size), steps_between(data.sort(data.end))
    bend = jnp.maximum(rate, 1 / data.span)
    quick = jnp.maximum(_FAR * bend, jnp.sqrt(bend / data.cadence))
    rates = jnp.stack([rate * _NEAR, rate / _NEAR, rate / _FAR, quick])
    decay = jnp.pad(jnp.exp(-steps[:, None] * rates), ((0, 0), (2, 0)))
    # The noise changes as a factor on the errors would, and as a jitter would.
    white = jnp.stack([data.error, jnp.asarray(data.typical_error)[data.series]], axis=1)
    white = data.sort(white / jnp.sqrt(stated)[:, None]) * jnp.sqrt(system.noise)[:, None]
    loading = jnp.column_stack([white, *[size] * 4])
    of_rows, expected = added_power(system, innovations, decay, loading * system.observed[:, None])

    # Heavy tails inflate the scores, so their variance is half the model's and half their own.
    variance = (expected + of_rows.T @ of_rows) / 2
    unit = jnp.sqrt(jnp.diag(variance))
    score, variance = (
        of_rows.sum(axis=0) / unit,
        variance / unit / unit[:, None] + _RIDGE * np.eye(6),
    )
    squares = []
    for j in range(6):  # each score in turn, given those before it
        squares.append(score[j] ** 2 / variance[j, j])
        along = variance[j] / variance[j, j]
        score, variance = score - along * score[j], variance - along[:, None] * variance[j]
    return jnp.exp(-(squares[-2] + squares[-1]) / 2)  # χ², with two degrees of freedom
