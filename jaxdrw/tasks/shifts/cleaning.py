"""Before a search for shifts: drop outliers, and decorrelate the errors that a visit shares.

Both are judged with every image or band fitted separately, so neither favours any shift.
"""

from __future__ import annotations

from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components
from scipy.special import chdtrc, ndtr

from jaxdrw.inference.clipping import clip_in_rounds
from jaxdrw.inference.fitting import CLIPPED
from jaxdrw.inference.optimise import Estimate
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.series import nights, series_of
from jaxdrw.notices import Notice, some
from jaxdrw.tasks.shifts.posterior import Floats, LocalOptimum, Mask, ShiftPosterior

Indices = NDArray[np.integer]
_SIGNIFICANT = 3.0  # SDs of the correlation: a weaker one may be chance, so the data are left alone
_FEWEST_VISITS = 20  # that two series must share, since fewer hardly measure a correlation
_LONGEST_GAP = 3.0  # median gaps: across a longer one, the source's own change hides the errors
_MOST_SHARED = 0.95  # the highest correlation to undo, as decorrelating more would amplify noise


class _Noise(NamedTuple):
    """Each row's noise, as estimated from its own series."""

    sd: Floats  # with any jitter
    estimate: Floats  # of its error, in those SDs
    variance: Floats  # of its prediction from the other rows


def clean(
    lc: LightCurve, posterior: ShiftPosterior, unrelated: LocalOptimum
) -> tuple[LightCurve, list[Notice]]:
    """The light curve to fit, with a notice if its errors were decorrelated."""
    n, series = len(lc), series_of(lc)[1]

    def refit(fit: tuple[LocalOptimum, Estimate], out: Mask) -> tuple[LocalOptimum, Estimate]:
        thinned = posterior.without(out)
        optimum = thinned.optimise(unrelated.shift, fit[0])
        return optimum, thinned.gaussian(optimum)

    model, found, out = posterior.model, posterior.gaussian(unrelated), np.zeros(n, bool)
    if model.drops_outliers:
        (_, found), outliers = clip_in_rounds(
            model, posterior.data, (unrelated, found), lambda fit: fit[1].values, refit
        )
        out = outliers.rows
    left_out = found.assessment.left_out[:n]
    keep, precision = ~out[:n], found.assessment.left_out_precision[:n]
    sd = np.sqrt(np.asarray(model.variance(found.values, posterior.arrays))[:n])
    noise = _Noise(sd, sd * left_out * np.sqrt(precision), 1 / np.where(keep, precision, 1.0))
    value, alike, shared = lc.value.copy(), np.zeros(n, bool), []
    for unit, name in enumerate(lc.instruments or [""]):
        visits = _visits(lc.time, series, keep & (lc.instrument_index == unit), posterior.cadence)
        if (correlation := _shared_errors(lc, noise, visits)) is not None:
            alike[_alternate_rows(visits, correlation)] = True
            value += _decorrelating(noise, np.where(alike[visits], -1, visits), correlation)
            most = np.triu(correlation, 1).max()
            shared.append(f"up to {most:.2f} at {name}" if name else f"up to {most:.2f}")
    if keep.all() and not shared:
        return lc, []
    dropped = lc.dropped | {
        CLIPPED: lc.dropped.get(CLIPPED, 0) + int(out.sum()),
        "nearly the same error as another point of its visit": int(alike.sum()),
    }
    message = (
        f"The measurements of one visit share errors (correlations {some(shared)}), which would "
        "pull shifts to zero. They were made independent before the fit; --no-clean leaves them."
    )
    cleaned = lc.replace(keep=keep & ~alike, value=value, dropped=dropped, flux_unit=lc.flux_unit)
    return cleaned, [Notice("shared_errors", message)] if shared else []


def _visits(time: Floats, series: Indices, chosen: Mask, cadence: float) -> Indices:
    """(visits, series): the row of each, or -1. A night's second exposures are a second visit."""
    rows, visits = np.flatnonzero(chosen), [np.full(series.max() + 1, -1)]
    if len(rows) == 0:
        return np.array(visits)
    night = nights(time[rows], cadence)
    for row, is_new in zip(rows, np.diff(night, prepend=0) > 0, strict=True):
        if is_new or visits[-1][series[row]] >= 0:
            visits.append(np.full_like(visits[0], -1))
        visits[-1][series[row]] = row
    return np.array(visits)


def _shared_errors(lc: LightCurve, noise: _Noise, visits: Indices) -> Floats | None:
    """The correlation matrix of a visit's errors; None if the data show none.

    A shared error makes one series' step into a visit oppose another's step out of it. A source's
    own steps never do that, whatever the shift, so a true shift of zero is not mistaken for it.
    A smooth source does imitate errors of opposite signs, so those are not looked for.
    """
    size, pairs, products, weights = visits.shape[1], [], [], []
    for pair in combinations(range(size), 2):
        both = np.flatnonzero((visits[:, pair] >= 0).all(axis=1))
        if len(both) < _FEWEST_VISITS:
            continue
        rows = visits[both][:, pair]
        steps, gaps = np.diff(lc.value[rows], axis=0), np.diff(lc.time[rows[:, 0]])
        close = np.maximum(gaps[1:], gaps[:-1]) <= _LONGEST_GAP * np.median(gaps)
        sds, variance = noise.sd[rows].prod(axis=1), noise.variance[rows].prod(axis=1)
        around = np.convolve(np.sqrt(variance), np.ones(3), "valid") ** 2
        weight = close * sds[1:-1] / around
        opposed = -np.mean(steps[:-1] * steps[1:, ::-1], axis=1)
        pairs.append(pair)
        products.append(np.bincount(both[1:-1], weight * opposed, len(visits)))
        weights.append(np.bincount(both[1:-1], weight * sds[1:-1], len(visits)))
    if not pairs:
        return None
    mean, sd = _ratio(np.sum(products, axis=0), np.sum(weights, axis=0))
    each, errors = np.transpose(list(map(_ratio, products, weights)))
    chance = chdtrc(len(each), np.sum((np.maximum(each, 0.0) / errors) ** 2))
    if not (mean > _SIGNIFICANT * sd or chance < 2 * ndtr(-_SIGNIFICANT)):
        return None
    # Shrink each pair's correlation towards the mean, unless their scatter exceeds their errors.
    excess = max(np.mean((each - mean) ** 2 - errors**2), 0.0)
    shrunk = np.clip(mean + (each - mean) * excess / (excess + errors**2), 0.0, _MOST_SHARED)
    upper = np.zeros((size, size))
    upper[*np.transpose(pairs)] = shrunk
    return upper + upper.T + np.eye(size)


def _ratio(products: NDArray[np.number], weights: NDArray[np.number]) -> tuple[float, float]:
    """The ratio of the sums, and its error, which allows for neighbouring terms sharing a step."""
    ratio = products.sum() / weights.sum()
    miss = products - ratio * weights
    variance = miss @ miss + 2 * np.maximum(miss[1:] @ miss[:-1], 0.0)
    return ratio, np.sqrt(variance) / weights.sum()


def _alternate_rows(visits: Indices, correlation: Floats) -> list[int]:
    """The rows to drop, so that series with nearly the same errors take turns to keep a visit."""
    alike, rows = connected_components(correlation >= _MOST_SHARED)[1], []
    for group in np.unique(alike):
        for turn, visit in enumerate(visits[:, alike == group]):
            if len(present := visit[visit >= 0]) > 1:
                rows += np.delete(present, turn % len(present)).tolist()
    return rows


def _decorrelating(noise: _Noise, visits: Indices, correlation: Floats) -> Floats:
    """The least change to the values that makes their errors independent and keeps their size."""
    change = np.zeros(len(noise.sd))
    for present in np.unique(visits >= 0, axis=0):
        rows = visits[((visits >= 0) == present).all(axis=1)][:, present]
        values, vectors = np.linalg.eigh(correlation[np.ix_(present, present)])
        whiten = vectors / np.sqrt(np.maximum(values, 1 - _MOST_SHARED)) @ vectors.T
        change[rows] = noise.sd[rows] * (noise.estimate[rows] @ whiten - noise.estimate[rows])
    return change
