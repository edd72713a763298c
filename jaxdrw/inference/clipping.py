"""Sigma-clipping: the points and nights that lie far from their prediction, and stand alone.

`models/isolation.py` says which stand alone. Every task finds its outliers here.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.ops import segment_sum
from numpy.typing import NDArray

from jaxdrw.models.data import MIN_POINTS, QUASAR_RMS, Data
from jaxdrw.models.model import Model
from jaxdrw.models.parameter import Values
from jaxdrw.models.parts.base import take
from jaxdrw.models.series import nights
from jaxdrw.runtime.programs import program
from jaxdrw.statespace.kalman import run_both_ways
from jaxdrw.statespace.likelihood import coefficients
from jaxdrw.statespace.system import System

_Fitted = TypeVar("_Fitted")
OUTLIER = 4.0  # SDs from its prediction: Gaussian noise puts one point in 16,000 there
ROUNDS = 5  # of clipping and refitting; two or three nearly always settle it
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


def find_outliers(model: Model, values: Values, data: Data, *, is_guess: Any = False) -> Outliers:
    """Clip the worst points and nights first, since each spoils its neighbours' predictions.

    If the `values` are only a guess, the residuals are judged against their own robust scatter.
    """
    data = model.linearised(values, data)
    whole = model.system(values, data)
    time, series, isolation = (
        take(column, whole.row) for column in (data.end, data.series, data.isolation)
    )
    in_series = (series[:, None] == np.arange(len(data.typical_error))) & whole.observed[:, None]
    counts = in_series.sum(axis=0)
    limits = (
        0 if data.limit is None else jnp.sum(in_series & take(data.is_limit, whole.row)[:, None], 0)
    )
    allowance = jnp.minimum(jnp.ceil(_MOST_CLIPPED * counts), counts - limits - MIN_POINTS)
    night = nights(time, data.cadence)

    def size_of(residuals: _Residuals, groups: Array, group: Array | int) -> Array:
        """The residuals in SDs, but 0 for a point that does not stand alone by half of its own."""
        scale = jnp.where(is_guess, _robust_scale(residuals.z, groups)[group], 1.0)
        beyond = jnp.where(residuals.z > 0, isolation[:, 1], isolation[:, 0])
        return abs(residuals.z) / scale * (beyond > abs(residuals.z) * residuals.sd / 2)

    def one_pass(state: tuple[Outliers, Array, Array]) -> tuple[Outliers, Array, Array]:
        found, _, passes = state
        kept = whole.observed & ~found.rows
        alone, together, count = _residuals(whole._replace(observed=kept), night)
        sizes = size_of(alone, in_series, series), size_of(together, kept[:, None], 0)
        size, is_night = jnp.maximum(*sizes), sizes[1] > sizes[0]
        worst = _largest_nearby(size, data)
        # A far worse point pulls the band's mean too, so it must go before any other is judged.
        new = (size > OUTLIER) & (size == worst) & (size > size.max() / _FAR_WORSE)

        def within_allowance() -> Array:
            used = jnp.sum(in_series & ~kept[:, None], 0) + jnp.cumsum(in_series & new[:, None], 0)
            return new & jnp.any(in_series & (used <= allowance), axis=1)

        new = lax.cond(new.any(), within_allowance, lambda: new)
        squared = jnp.where(is_night, 1 + (OUTLIER**2 - 1) / count, OUTLIER**2)
        added = Outliers(
            jnp.where(is_night, together.z, alone.z),
            -(jnp.log(2 * np.pi * alone.sd**2) + squared) / 2,
        )
        return jax.tree.map(partial(jnp.where, new), added, found), new.any(), passes + 1

    start = (Outliers.none(data), jnp.array(True), jnp.array(0))
    found = lax.while_loop(lambda state: state[1] & (state[2] < _MOST_PASSES), one_pass, start)[0]
    return jax.tree.map(whole.unsort, found)


def _largest_nearby(size: Array, data: Data) -> Array:
    """The largest within about two visits to each side of each row, if a visit has every band."""
    most, n = 2 * len(data.scale), len(size)
    reach = 2 * data.band_count
    padded = jnp.concatenate([jnp.zeros(most), size, jnp.zeros(most)])
    shifted = (padded[at : at + n] * (abs(at - most) <= reach) for at in range(2 * most + 1))
    return reduce(jnp.maximum, shifted)


_find_outliers = program(find_outliers)


def clip_in_rounds(
    model: Model,
    data: Data,
    fitted: _Fitted,
    values_of: Callable[[_Fitted], Values],
    refit: Callable[[_Fitted, NDArray[np.bool_]], _Fitted],
) -> tuple[_Fitted, Outliers]:
    """Alternate between choosing the outliers and refitting, for a task with a fit of its own.

    Args:
        model: A model whose `drops_outliers` is true.
        data: The arrays of all the points.
        fitted: A fit of them, in any form.
        values_of: Gives the parameters of a fit.
        refit: Repeats a fit with these rows of `data` masked.
    """
    outliers = Outliers(*np.zeros((2, len(data.time))))
    for _ in range(ROUNDS):
        before, outliers = outliers, jax.device_get(_find_outliers(model, values_of(fitted), data))
        if np.array_equal(before.rows, outliers.rows):
            break
        fitted = refit(fitted, outliers.rows)
    return fitted, outliers


class _Residuals(NamedTuple):
    z: Array  # in SDs from the prediction
    sd: Array


def _residuals(system: System, night: Array) -> tuple[_Residuals, _Residuals, Array]:
    """Each row's residual from what the others predict, then its night's, and its night's size.

    With α = K⁻¹ y, an offset of the rows c has the residual cᵀ α / √(cᵀ K⁻¹ c). Nights that are
    `_FOLDS` apart hardly affect each other, so one column of K⁻¹ c serves them all.
    """
    system = system.given(coefficients(system).mean)
    folds = 1.0 * (night[:, None] % _FOLDS == np.arange(_FOLDS))
    system = system.with_design(folds)
    solved, precision, *_ = run_both_ways(system)[1]
    rows = jnp.stack([solved[:, 0], jnp.sum(solved[:, 1:] * folds, axis=1), system.observed], 1)
    sums = segment_sum(rows, night, len(night), indices_are_sorted=True)
    score, information, count = sums[night].T
    is_shared = system.observed & (count > 1) & (information > 0)
    alone = lax.rsqrt(jnp.where(system.observed, precision, 1.0))
    together = lax.rsqrt(jnp.where(is_shared, information, 1.0))
    return (
        _Residuals(solved[:, 0] * alone, alone),
        _Residuals(is_shared * score * together, together),
        count,
    )


def without(data: Data, outliers: Outliers | None) -> Data:
    """The data with the outliers masked, and left out of the scatter that scales flux priors."""
    if outliers is None:
        return data
    observed = data.observed & ~outliers.rows
    if data.median is not None:  # a logarithm tames an outlier already
        return replace(data, observed=observed)
    is_measured = observed & ~data.is_limit
    in_band = (data.band[:, None] == np.arange(len(data.scale))) & is_measured[:, None]
    counts = jnp.maximum(in_band.sum(axis=0), 1)

    def means(column: Array) -> Array:
        return jnp.sum(jnp.where(in_band, column[:, None], 0.0), 0) / counts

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
