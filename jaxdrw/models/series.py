"""A light curve's series and nights, and their plain statistics, for many curves at once."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.data import QUASAR_RMS, Floats, Indices, Rows

VISIT = 0.3  # days: exposures closer than this, and far closer than usual, are one visit
_NIGHT = 0.4  # days, or cadences if those are shorter: a longer gap ends a night
_CACHED_ROWS = 12_000  # half or twice as many are no quicker

_Object = TypeVar("_Object")


def series_of(lc: LightCurve) -> tuple[tuple[str, ...], NDArray[np.int32]]:
    """The names of the series, and each row's series."""
    if not lc.images:
        return lc.bands, lc.band_index
    k = len(lc.bands)
    codes, index = np.unique(lc.image_index * k + lc.band_index, return_inverse=True)
    return tuple(series_name(lc, *divmod(code, k)) for code in codes), index.astype(np.int32)


def series_pairs(lc: LightCurve) -> list[tuple[int, int]]:
    """The (image, band) of each series."""
    k = len(lc.bands)
    if not lc.images:
        return [(0, band) for band in range(k)]
    return [divmod(int(code), k) for code in np.unique(lc.image_index * k + lc.band_index)]


def series_at(lc: LightCurve, rows: Rows) -> NDArray[np.int32]:
    """The series index of each row. Every row's image and band must have data in `lc`."""
    if not lc.images:
        return rows.band.astype(np.int32, copy=False)
    codes = [image * len(lc.bands) + band for image, band in series_pairs(lc)]
    found = np.searchsorted(codes, rows.image * len(lc.bands) + rows.band)
    return np.minimum(found, len(codes) - 1).astype(np.int32)


def series_name(lc: LightCurve, image: int, band: int) -> str:
    """`B`, or `B,g` where there are several bands."""
    return lc.images[image] + (f",{lc.bands[band]}" if len(lc.bands) > 1 else "")


def group_means(values: Floats, index: Indices, size: int) -> Floats:
    """The mean of each group's values; 0 for an empty group."""
    return np.bincount(index, values, size) / np.maximum(np.bincount(index, minlength=size), 1)


def group_order(index: Indices, size: int) -> NDArray[np.intp]:
    """The order that brings each group together. NumPy sorts short integers in linear time."""
    return np.argsort(index.astype(np.min_scalar_type(size)), kind="stable")


def sorted_in_groups(values: Floats, index: Indices, size: int) -> Floats:
    """The values of each group in turn, in ascending order."""
    order = np.argsort(values)
    return values[order[group_order(index[order], size)]]


def group_medians(values: Floats, index: Indices, size: int) -> Floats:
    """The median of each group's values. The result for an empty group is meaningless."""
    ordered, counts = sorted_in_groups(values, index, size), np.bincount(index, minlength=size)
    starts = np.cumsum(counts) - counts
    low, high = (ordered.take(starts + at // 2, mode="clip") for at in (counts - 1, counts))
    return (low + high) / 2


def in_cache(
    objects: Sequence[_Object], size: Callable[[Any], int] = len
) -> Iterator[list[_Object]]:
    """Some objects at a time, with few enough rows that their arrays stay in the cache."""
    some: list[_Object] = []
    rows = 0
    for each in objects:
        some.append(each)
        if (rows := rows + size(each)) > _CACHED_ROWS:
            yield some
            some, rows = [], 0
    if some:
        yield some


class Joined:
    """The rows of some light curves, end to end. They must have the same bands and series.

    One pass of NumPy over them all costs far less than a pass over each. Each curve's bands and
    series are numbered after those of the curve before it.

    Args:
        rows: For each curve, the values and errors to take in place of its own.
    """

    def __init__(
        self, curves: Sequence[LightCurve], rows: Sequence[tuple[Floats, Floats]] | None = None
    ) -> None:
        self.curves, self.k = curves, len(curves[0].bands)
        self.lengths = np.array([len(lc) for lc in curves])
        self.curve = np.repeat(np.arange(len(curves)), self.lengths)  # each row's
        self.time = np.concatenate([lc.time for lc in curves])
        pairs = rows or [(lc.value, lc.error) for lc in curves]
        self.value, self.error = map(np.concatenate, zip(*pairs, strict=True))
        self.band = self.k * self.curve + np.concatenate([lc.band_index for lc in curves])
        self.size, self.series = len(series_of(curves[0])[0]), self.band  # the series of a curve
        if curves[0].images:
            own = np.concatenate([series_of(lc)[1] for lc in curves])
            self.series = self.size * self.curve + own

    def split(self, rows: Floats) -> list[Floats]:
        """Each curve's part of an array, as a view."""
        ends = np.cumsum(self.lengths).tolist()
        return [rows[start:end] for start, end in zip([0, *ends], ends, strict=False)]

    def by_band(self, statistic: Any, values: Floats) -> Floats:
        """(curves, k), from `group_means` or `group_medians`."""
        return statistic(values, self.band, len(self.curves) * self.k).reshape(-1, self.k)

    def by_series(self, statistic: Any, values: Floats) -> Floats:
        """(curves, series)."""
        return statistic(values, self.series, len(self.curves) * self.size).reshape(-1, self.size)

    @cached_property
    def series_order(self) -> NDArray[np.intp]:
        """The order that brings each series together, and keeps it in order of time."""
        return group_order(self.series, len(self.curves) * self.size)

    @cached_property
    def typical_error(self) -> Floats:
        """(curves, series): the median errors."""
        return self.by_series(group_medians, self.error)

    @cached_property
    def spread(self) -> Floats:
        """(curves, k): the RMS about the images' means, less the noise, or else half an error."""
        deviation = self.value - self.by_series(group_means, self.value).ravel()[self.series]
        is_lens = self.series is not self.band
        noise = (self.by_band(group_medians, self.error) if is_lens else self.typical_error) ** 2
        # A few points with huge errors must not pass for variability.
        weight = 1 / np.maximum(self.error**2 / noise.ravel()[self.band], 1.0)
        variance = self.by_band(group_means, weight * deviation**2) - noise
        return np.sqrt(np.maximum(variance, noise / 4))

    @cached_property
    def cadence(self) -> Floats:
        """(curves,): the median days between a series' visits. Repeats in a visit do not count."""
        order, count = self.series_order, len(self.curves)
        gaps = np.diff(self.time[order])
        counts = (np.diff(self.series[order]) == 0) & (gaps > 0)
        gaps, curve = gaps[counts], self.curve[1:][counts]
        counts = gaps > np.minimum(VISIT, group_means(gaps, curve, count) / 10)[curve]
        gaps, curve = gaps[counts], curve[counts]
        ordered, each = sorted_in_groups(gaps, curve, count), np.bincount(curve, minlength=count)
        return np.append(ordered, 1.0)[np.where(each > 0, np.cumsum(each) - (each + 1) // 2, -1)]


def intrinsic_spread(lc: LightCurve) -> Floats:
    """Each band's RMS that its errors leave unexplained."""
    return Joined([lc]).spread[0]


def units_per_magnitude(lc: LightCurve, spread: Floats) -> Floats:
    """How many data units count as a magnitude in each band's priors. For flux, the RMS sets it."""
    return spread / QUASAR_RMS if lc.unit == "flux" else np.ones(len(lc.bands))


def cadence(lc: LightCurve) -> float:
    """The median days between visits in a series."""
    return float(Joined([lc]).cadence[0])


def nights(time: Any, cadence: Any) -> Any:
    """The index of each time's night, counted from 0. A step back in time begins a night too."""
    xp = time.__array_namespace__()
    return xp.cumsum(abs(xp.diff(time, prepend=time[:1])) > _NIGHT * xp.minimum(1.0, cadence))
