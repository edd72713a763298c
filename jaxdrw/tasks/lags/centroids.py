"""How much a lag depends on the model, judged by a pure shift and by the cross-correlation.

The centroid of the interpolated cross-correlation (Gaskell & Peterson 1987) uses nothing of the
model. Its errors come from flux randomisation and random subset selection (Peterson et al. 1998,
2004).
"""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np
from numpy.random import Generator

from jaxdrw.errors import check_count
from jaxdrw.models.data import Floats
from jaxdrw.models.simulate import realise
from jaxdrw.notices import Notice
from jaxdrw.results.predictions.reconstruct import generator_for, random_samples
from jaxdrw.results.result import LEVELS
from jaxdrw.tasks.lags.model import Reverberation
from jaxdrw.tasks.shifts.pairs import search_pairs
from jaxdrw.tasks.shifts.result import ResultT, ShiftFit

if TYPE_CHECKING:
    import pandas as pd

REALISATIONS = 300  # trades time against the noise in the centroid's error
_LEVEL = 0.8  # the centroid uses the correlation above this share of its peak, as is customary
_FOOT = 0.4  # to save time, realisations cover only twice the range above this share of the peak
_COARSE, _FINE = 4000, 120  # the most trial lags over the window, and around the peak
_MOST_TREND = 2  # the highest order of trend to remove: a higher one would take more of the signal
_FEWEST = 5  # overlapping points: with fewer, a high correlation comes easily by chance
_SHAPE_GAP, _CENTROID_GAP = 2.0, 3.0  # the differences that raise the two flags, in combined SDs


class BandCurve(NamedTuple):
    time: Floats  # in order
    value: Floats
    error: Floats


def centroid(
    reference: BandCurve, follower: BandCurve, window: tuple[float, float], generator: Generator
) -> dict[str, float] | None:
    """The `median` and `sd` of the centroid, and the correlation's `peak`.

    The SD is half of the central 68.3%. Where slow trends keep the correlation high across the
    window, or half the campaign, a line or else a parabola is subtracted (Welsh 1999), and `trend`
    is its order. Returns None if even then most realisations have no peak within the window.
    """
    lags = _trial_lags(reference, window)
    for order in range(_MOST_TREND + 1):
        curves = _detrended(reference, order), _detrended(follower, order)
        if found := _centroid(*curves, lags, generator):
            return found | {"trend": order}
    return None


def _trial_lags(reference: BandCurve, window: tuple[float, float]) -> Floats:
    step = np.median(np.diff(np.unique(reference.time))) / 2
    return np.linspace(*window, int(np.clip((window[1] - window[0]) / step, _FINE, _COARSE)))


def _centre_of_peak(lags: Floats, r: Floats) -> float | None:
    top = _top_of_peak(r)
    return None if top is None else float(np.average(lags[top], weights=r[top]))


def _centroid(
    reference: BandCurve, follower: BandCurve, lags: Floats, generator: Generator
) -> dict[str, float] | None:
    widest = min(np.ptp(reference.time), np.ptp(follower.time)) / 2
    r = correlation(reference, follower, lags)
    if (top := _top_of_peak(r)) is None or np.ptp(lags[top]) >= widest:
        return None
    first, last = lags[[*_around_peak(r, _FOOT)]]
    margin = max((last - first) / 2, 4 * (lags[1] - lags[0]))
    lags = np.linspace(max(lags[0], first - margin), min(lags[-1], last + margin), _FINE)
    found = []
    for _ in range(REALISATIONS):
        trial = correlation(_resampled(reference, generator), _resampled(follower, generator), lags)
        if (centre := _centre_of_peak(lags, trial)) is not None:
            found.append(centre)
    if len(found) < REALISATIONS / 2:
        return None
    median, lower, upper = np.quantile(found, LEVELS).tolist()
    return {"median": median, "sd": (upper - lower) / 2, "peak": float(r.max())}


def correlation(reference: BandCurve, follower: BandCurve, lags: Floats) -> Floats:
    """The mean of Pearson's r with each curve interpolated in turn, where they overlap."""
    return (_one_way(reference, follower, lags) + _one_way(follower, reference, -lags)) / 2


def _one_way(measured: BandCurve, other: BandCurve, lags: Floats) -> Floats:
    time = measured.time + lags[:, None]
    inside = 1.0 * ((time >= other.time[0]) & (time <= other.time[-1]))
    x = measured.value - measured.value.mean()
    y = inside * np.interp(time, other.time, other.value - other.value.mean())
    count = np.maximum(inside.sum(axis=1), 1)
    mean_x, mean_y = inside @ x / count, y.sum(axis=1) / count
    variances = (inside @ x**2 / count - mean_x**2) * (np.sum(y**2, axis=1) / count - mean_y**2)
    usable = (count >= _FEWEST) & (variances > 0)
    return usable * (y @ x / count - mean_x * mean_y) / np.sqrt(np.where(usable, variances, 1.0))


def _around_peak(r: Floats, level: float) -> tuple[int, int]:
    """The first and last index of the stretch around the peak where r >= `level` × the peak."""
    peak, below = int(r.argmax()), np.flatnonzero(r < level * r.max())
    before, after = below[below < peak].max(initial=-1), below[below > peak].min(initial=len(r))
    return int(before) + 1, int(after) - 1


def _top_of_peak(r: Floats) -> slice | None:
    """The part of the peak that gives the centroid, or None if it reaches the first or last lag."""
    low, high = _around_peak(r, _LEVEL)
    return slice(low, high + 1) if r.max() > 0 and low > 0 and high < len(r) - 1 else None


def _detrended(series: BandCurve, order: int) -> BandCurve:
    trend = np.polynomial.Polynomial.fit(series.time, series.value, order)
    return series._replace(value=series.value - trend(series.time))


def _resampled(series: BandCurve, generator: Generator) -> BandCurve:
    """A bootstrap sample, with noise added; a point that is drawn n times has an error of 1/√n."""
    n = len(series.time)
    rows, counts = np.unique(generator.integers(n, size=n), return_counts=True)
    error = series.error[rows] / np.sqrt(counts)
    return BandCurve(
        series.time[rows], series.value[rows] + error * generator.normal(size=len(rows)), error
    )


def shape_notices(result: ShiftFit, pool: Executor) -> Iterator[Notice]:
    """Warn where a response with no width puts a reliable lag somewhere else."""
    bands = [band for band in result.scans if not result.doubts[band]]
    model = cast(Reverberation, result.model)
    if not (model.observation.is_smoothed and bands):
        return
    pairs = search_pairs(model.unsmoothed(), result.lightcurve, bands, result.seed, pool)
    shifts = {
        band: {"median": top.quantiles[0, 0], "sd": np.sqrt(top.covariance[0, 0])}
        for band, top in zip(bands, (pair.findings.peaks[0] for pair in pairs or []), strict=False)
    }
    if changes := _disagreements(result, shifts, _SHAPE_GAP):
        yield Notice(
            "response_shape",
            f"The lag depends on the response's shape: a pure shift moves {changes}. Quote the "
            "response and its width with the lag, and count the difference as a systematic error.",
        )


def with_centroids(result: ResultT, pool: Executor) -> ResultT:
    """`result`, with each band's cross-correlation centroid."""
    values = result.merged().value

    def measure(band: str) -> dict[str, float] | None:
        generator = np.random.default_rng([result.seed, 5, result.lightcurve.bands.index(band)])
        return centroid(*_pair(result, band, values), _window(result, band), generator)

    found = dict(zip(result.followers, pool.map(measure, result.followers), strict=True))
    return replace(result, diagnostics=result.diagnostics | {"centroids": found})


def centroid_notices(result: ShiftFit, line: str | None) -> Iterator[Notice]:
    """Warn of centroids that differ from the lags. A line rightly pulls its own band's away."""
    found = result.diagnostics["centroids"].items()
    measured = {band: row for band, row in found if row and band != line}
    if changes := _disagreements(result, measured, _CENTROID_GAP):
        yield Notice(
            "centroid_differs",
            f"The interpolated cross-correlation disagrees: its centroid moves {changes}. Slow "
            "trends and a response's long tail weigh more in a centroid. Report both, and try "
            "--response free.",
        )


def correlation_curve(result: ShiftFit, band: str, values: Floats) -> tuple[Floats, Floats]:
    """The trial lags and the correlations of these values, less the trend that the data lost."""
    order = (result.diagnostics.get("centroids", {}).get(band) or {}).get("trend", 0)
    reference, follower = (_detrended(curve, order) for curve in _pair(result, band, values))
    lags = _trial_lags(reference, _window(result, band))
    return lags, correlation(reference, follower, lags)


def predicted_centroids(result: ShiftFit, count: int, seed: int) -> pd.DataFrame:
    """Implement `LagFit.predicted_centroids`."""
    check_count("count", count, 2)
    table, generator = result.centroids(), generator_for(seed)
    samples = random_samples(result, count, generator)
    mocks, rows = realise(result.model, result.lightcurve, samples, generator), []
    for band in result.followers:
        curves = (correlation_curve(result, band, mock) for mock in mocks)
        found = [at for lags, r in curves if (at := _centre_of_peak(lags, r)) is not None]
        ends = np.quantile(found, LEVELS) if len(found) >= count / 2 else np.full(3, np.nan)
        rows.append([ends[0], (ends[2] - ends[1]) / 2])
    table[["predicted", "predicted_sd"]] = rows
    combined = np.hypot(table["sd"], table["predicted_sd"])
    return table.assign(gap=(table["median"] - table["predicted"]) / combined)


def _pair(result: ShiftFit, band: str, values: Floats) -> tuple[BandCurve, BandCurve]:
    lc = result.lightcurve
    first, second = (lc.band_index == lc.bands.index(name) for name in (result.reference, band))
    whole = BandCurve(lc.time, values, lc.error)
    return BandCurve(*(part[first] for part in whole)), BandCurve(*(part[second] for part in whole))


def _window(result: ShiftFit, band: str) -> tuple[float, float]:
    """The fit's window, within half the shorter curve of zero, or a quarter of it of the lag.

    Farther out, so few features overlap that some always match. A free response's window is only
    its range of delays, so it is widened to see a band that leads.
    """
    low, high = result.observation.shift_window(result.lightcurve)
    times, lag = result.observation.group_times(result.lightcurve), result.shift_statistics(band)
    reach = min(np.ptp(times[result.reference]), np.ptp(times[band])) / 2
    if cast(Reverberation, result.model).response == "free":
        high = np.inf if result.observation.window is None else high
        low = -high / 2
    nearest = (min(-reach, lag["median"] - reach / 2), max(reach, lag["median"] + reach / 2))
    return max(low, nearest[0]), min(high, nearest[1])


def _disagreements(result: ShiftFit, others: dict[str, dict[str, float]], sds: float) -> str:
    changes = []
    for band, other in others.items():
        fitted = result.shift_statistics(band)
        if abs(fitted["median"] - other["median"]) > sds * np.hypot(fitted["sd"], other["sd"]):
            before, after = (f"{row['median']:.3g} ± {row['sd']:.2g}" for row in (fitted, other))
            changes.append(f"{band} from {before} to {after} days")
    return "; ".join(changes)
