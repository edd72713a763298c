"""Sigma-clipping within a fit: which points lie far from what the others predict. Pure JAX."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdrw.models.checks import MIN_POINTS
from jaxdrw.models.data import QUASAR_RMS, Data
from jaxdrw.models.model import Model
from jaxdrw.models.parameter import Values
from jaxdrw.statespace.likelihood import coefficients
from jaxdrw.statespace.smoother import smooth

OUTLIER = 4.0  # SDs from its prediction: Gaussian noise puts one point in 16,000 there
ROUNDS = 5  # of clipping and refitting; more would remove a real flare, point by point
_MOST_CLIPPED = 0.2  # of a band's points: beyond that the model is wrong, and not the points
_MOST_PASSES = 20  # each takes the worst point of every neighbourhood, so few are ever needed
_HUBER, _HUBER_VARIANCE = 2.0, 0.9205  # a cap in SDs, and a Gaussian's variance under that cap


class Outliers(NamedTuple):
    """Each array has an entry for each row, and is 0 where the row was kept."""

    residual: Any  # from the prediction by the points that were kept, in `sd`
    sd: Any  # of that prediction, with the point's own noise

    @classmethod
    def none(cls, data: Data) -> Outliers:
        return cls(*jnp.zeros((2, len(data.time))))

    @property
    def rows(self) -> Any:
        return self.sd > 0


def find_outliers(model: Model, values: Values, data: Data, *, is_guess: Array) -> Outliers:
    """Clip the worst points first, since each spoils the predictions of its neighbours.

    If the `values` are only a guess, the residuals are judged against their own robust scatter.
    """
    whole, k = model.system(values, data), len(data.scale)
    in_band = (data.band[:, None] == np.arange(k)) & data.observed[:, None]
    counts = in_band.sum(axis=0)
    allowance = jnp.minimum(jnp.ceil(_MOST_CLIPPED * counts), counts - MIN_POINTS)

    def one_pass(state: tuple[Outliers, Array, Array]) -> tuple[Outliers, Array, Array]:
        out = state[0].rows
        system = whole._replace(observed=data.observed & ~out)
        system = system.given(coefficients(system).mean)
        signal = smooth(system)
        sd = jnp.where(out, signal.variance + system.noise, 1.0) ** 0.5
        z = jnp.where(out, (system.value - signal.mean) / sd, signal.left_out)
        scale = jnp.where(is_guess, _robust_scale(z, in_band), 1.0)
        size = jnp.where(out, 0.0, abs(z) / scale[data.band])
        # The neighbourhood is about two visits to each side, if a visit has every band.
        worst = lax.reduce_window(size, 0.0, lax.max, (4 * k + 1,), (1,), "SAME")
        new = (size > OUTLIER) & (size == worst)

        def within_allowance() -> Array:
            used = jnp.sum(in_band & out[:, None], 0) + jnp.cumsum(in_band & new[:, None], 0)
            return new & jnp.any(in_band & (used <= allowance), axis=1)

        new = lax.cond(new.any(), within_allowance, lambda: new)
        sd = jnp.where(new, lax.rsqrt(jnp.where(new, signal.left_out_precision, 1.0)), sd)
        return Outliers(z * (out | new), sd * (out | new)), new.any(), state[2] + 1

    start = (Outliers.none(data), jnp.array(True), jnp.array(0))
    return lax.while_loop(lambda state: state[1] & (state[2] < _MOST_PASSES), one_pass, start)[0]


def without(data: Data, outliers: Outliers | None) -> Data:
    """The data with the outliers masked, and left out of the scatter that scales flux priors."""
    if outliers is None:
        return data
    observed = data.observed & ~outliers.rows
    in_band = (data.band[:, None] == np.arange(len(data.scale))) & observed[:, None]

    def means(column: Array) -> Array:
        return jnp.sum(jnp.where(in_band, column[:, None], 0.0), 0) / in_band.sum(axis=0)

    # This follows `intrinsic_spread`, for an object with no lensed images.
    level, noise = means(data.value), data.typical_error**2
    weight = 1 / jnp.maximum(data.error**2 / noise[data.band], 1.0)
    variance = means(weight * (data.value - level[data.band]) ** 2) - noise
    spread = jnp.sqrt(jnp.maximum(variance, noise / 4))
    scale = jnp.where(data.in_magnitudes, data.scale, spread / QUASAR_RMS)
    return replace(data, observed=observed, spread=spread, scale=scale)


def _robust_scale(z: Array, in_band: Array) -> Array:
    """Huber's scale of each band's residuals, and at least 1. A median would need a sort."""
    squares = jnp.where(in_band, z[:, None] ** 2, 0.0)

    def step(_: Array, variance: Array) -> Array:
        capped = jnp.minimum(squares, _HUBER**2 * variance).sum(axis=0) / in_band.sum(axis=0)
        return jnp.maximum(capped / _HUBER_VARIANCE, 1.0)

    return lax.fori_loop(0, 8, step, jnp.ones(in_band.shape[1])) ** 0.5
