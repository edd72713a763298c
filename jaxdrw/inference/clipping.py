"""Sigma-clipping within a fit: the points and nights that lie far from their prediction."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.ops import segment_sum

from jaxdrw.models.checks import MIN_POINTS
from jaxdrw.models.data import QUASAR_RMS, Data, nights
from jaxdrw.models.model import Model
from jaxdrw.models.parameter import Values
from jaxdrw.statespace.kalman import run_backward, run_filter
from jaxdrw.statespace.likelihood import coefficients
from jaxdrw.statespace.system import System

OUTLIER = 4.0  # SDs from its prediction: Gaussian noise puts one point in 16,000 there
ROUNDS = 5  # of clipping and refitting; more would remove a real flare, point by point
_MOST_CLIPPED = 0.2  # of a band's points: beyond that the model is wrong, and not the points
_MOST_PASSES = 20  # each takes the worst point of every neighbourhood, so few are ever needed
_FOLDS = 4  # more would separate the nights better, and each is a further column to filter
_FAR_WORSE = 4.0  # through the mean, a point moves another's residual by far less than this share
_HUBER, _HUBER_VARIANCE = 2.0, 0.9205  # a cap in SDs, and a Gaussian's variance under that cap


class Outliers(NamedTuple):
    """Each array has an entry for each row, and is 0 where the row was kept."""

    residual: Any  # of the point or of its night, in SDs from what the others predict
    log_density: Any  # what the row would add to the likelihood, if it lay at the threshold

    @classmethod
    def none(cls, data: Data) -> Outliers:
        return cls(*jnp.zeros((2, len(data.time))))

    @property
    def rows(self) -> Any:
        return self.residual != 0


def find_outliers(model: Model, values: Values, data: Data, *, is_guess: Array) -> Outliers:
    """Clip the worst points and nights first, since each spoils its neighbours' predictions.

    If the `values` are only a guess, the residuals are judged against their own robust scatter.
    """
    whole, k = model.system(values, data), len(data.scale)
    in_band = (data.band[:, None] == np.arange(k)) & data.observed[:, None]
    counts = in_band.sum(axis=0)
    allowance = jnp.minimum(jnp.ceil(_MOST_CLIPPED * counts), counts - MIN_POINTS)
    night = nights(jnp.asarray(data.time), data.cadence)

    def one_pass(state: tuple[Outliers, Array, Array]) -> tuple[Outliers, Array, Array]:
        found, _, passes = state
        kept = data.observed & ~found.rows
        alone, together, precision, count = _residuals(whole._replace(observed=kept), night)
        scales = (_robust_scale(alone, in_band)[data.band], _robust_scale(together, kept[:, None]))
        sizes = [
            abs(z) / jnp.where(is_guess, by, 1.0)
            for z, by in zip((alone, together), scales, strict=True)
        ]
        size, is_night = jnp.maximum(*sizes), sizes[1] > sizes[0]
        # The neighbourhood is about two visits to each side, if a visit has every band.
        worst = lax.reduce_window(size, 0.0, lax.max, (4 * k + 1,), (1,), "SAME")
        # A far worse point pulls the band's mean too, so it must go before any other is judged.
        new = (size > OUTLIER) & (size == worst) & (size > size.max() / _FAR_WORSE)

        def within_allowance() -> Array:
            used = jnp.sum(in_band & ~kept[:, None], 0) + jnp.cumsum(in_band & new[:, None], 0)
            return new & jnp.any(in_band & (used <= allowance), axis=1)

        new = lax.cond(new.any(), within_allowance, lambda: new)
        squared = jnp.where(is_night, 1 + (OUTLIER**2 - 1) / count, OUTLIER**2)
        added = Outliers(
            jnp.where(is_night, together, alone), (jnp.log(precision / (2 * np.pi)) - squared) / 2
        )
        return jax.tree.map(partial(jnp.where, new), added, found), new.any(), passes + 1

    start = (Outliers.none(data), jnp.array(True), jnp.array(0))
    return lax.while_loop(lambda state: state[1] & (state[2] < _MOST_PASSES), one_pass, start)[0]


def _residuals(system: System, night: Array) -> tuple[Array, Array, Array, Array]:
    """Each row's residual in SDs, then its night's, the row's precision, and its night's size.

    With α = K⁻¹ y, an offset of the rows c has the residual cᵀ α / √(cᵀ K⁻¹ c). Nights that are
    `_FOLDS` apart hardly affect each other, so one column of K⁻¹ c serves them all.
    """
    system = system.given(coefficients(system).mean)
    folds = 1.0 * (night[:, None] % _FOLDS == np.arange(_FOLDS))
    system = system._replace(design=folds, prior_mean=jnp.zeros(_FOLDS))
    solved, precision, *_ = run_backward(system, run_filter(system))
    rows = jnp.stack([solved[:, 0], jnp.sum(solved[:, 1:] * folds, axis=1), system.observed], 1)
    score, information, count = segment_sum(rows, night, len(night), indices_are_sorted=True)[
        night
    ].T
    precision = jnp.where(system.observed, precision, 1.0)
    is_shared = system.observed & (count > 1) & (information > 0)
    together = jnp.where(is_shared, score * lax.rsqrt(information), 0.0)
    return solved[:, 0] * lax.rsqrt(precision), together, precision, count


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
    """Huber's scale in each column of `in_band`, and at least 1. A median would need a sort."""
    squares = jnp.where(in_band, z[:, None] ** 2, 0.0)

    def step(_: Array, variance: Array) -> Array:
        capped = jnp.minimum(squares, _HUBER**2 * variance).sum(axis=0) / in_band.sum(axis=0)
        return jnp.maximum(capped / _HUBER_VARIANCE, 1.0)

    return lax.fori_loop(0, 8, step, jnp.ones(in_band.shape[1])) ** 0.5
