"""How far each point stands alone, which decides whether clipping may take it for a bad one.

A flare or a fade is as far from a walk's prediction as a bad point is. The difference is that other
measurements go along with the source. That is judged here from the data alone, because a model that
has missed the event is no guide to it.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.data import Floats, Indices, group_medians, nights, series_of, series_pairs

_MAD_TO_SD = 1.4826
_AROUND = 6  # nights to each side: enough for a median, and few enough to follow a season's level
_SIGNIFICANT = 3.0  # SDs of the scatter by which a witness must be displaced
_SHARE = 4.0  # a witness goes along with a point if their displacements are within this factor


def isolation(lc: LightCurve, cadence: float, *, trusts_one_night: bool = True) -> Floats:
    """(n, 2): how far each point is below, and above, both of its series' neighbouring nights.

    Both are 0 for a point that a neighbouring night vouches for; or, with `trusts_one_night`, one
    that the other bands of its own night do.
    """
    names, series = series_of(lc)
    size, night = len(names), nights(lc.time, cadence)
    value = _on_one_scale(lc, series)
    # A visit is one series on one night. Visits are in order of time within each series.
    codes, visit = np.unique(series * (night[-1] + 1) + night, return_inverse=True)
    its_series, its_night = np.divmod(codes, night[-1] + 1)
    level, error = (group_medians(row, visit, len(codes)) for row in (value, lc.error))
    middle = group_medians(level, its_series, size)[its_series]
    scatter = _MAD_TO_SD * group_medians(abs(level - middle), its_series, size)
    scatter = np.maximum(scatter, group_medians(error, its_series, size))
    unit = scatter if lc.unit == "flux" else np.ones(size)  # in which bands can be compared

    def by_night(of_visits: Floats) -> Floats:
        """(nights + 1, series), with NaN where there is no visit. Row -1 is all NaN."""
        grid = np.full((night[-1] + 2, size), np.nan)
        grid[its_night, its_series] = of_visits
        return grid / unit

    first, end = (np.searchsorted(its_series, its_series, side) for side in ("left", "right"))
    adjacent = visit[:, None] + np.array([-1, 1])
    exists = (first[visit, None] <= adjacent) & (adjacent < end[visit, None])
    adjacent = np.where(exists, its_night.take(adjacent, mode="clip"), -1)
    # Lensed images show the source at other times, and share a night's errors.
    image = np.array(series_pairs(lc))[:, 0]
    is_own, of_image = series[:, None] == np.arange(size), image[series, None] == image

    levels = by_night(level)
    step = (value / unit[series])[:, None] - levels[adjacent, series[:, None]]
    others = np.where((of_image & ~is_own)[:, None], levels[night, None] - levels[adjacent], np.nan)
    # A point may lie between its neighbours, and yet have left the other bands behind.
    steps = np.stack([step, step - _median(others)])
    beyond = np.fmax(*np.fmin.reduce(np.stack([-steps, steps], axis=-1), axis=2))
    beyond = np.fmax(beyond, 0.0) * unit[series, None]

    rows = np.flatnonzero(beyond.max(axis=1) > lc.error)  # no other could be 4 SD out
    at, witnesses = visit[rows], np.column_stack([night, night - 1, night + 1, adjacent])[rows]
    counts = np.repeat(of_image[rows, None], witnesses.shape[1], axis=1)
    counts[:, 0] &= ~is_own[rows] & trusts_one_night
    stands_alone = np.bincount(rows, minlength=len(lc)) > 0
    for usual, sd in (_surroundings(level, first, end), (middle, scatter[its_series])):
        own = value[rows] - usual[at]
        along = np.sign(own)[:, None, None] * by_night(level - usual)[witnesses]
        sds = by_night(np.maximum(sd, error))[witnesses]
        agree = _agree(abs(own) / unit[series[rows]], along, sds, counts)
        # The other bands do not vouch for what cloud does to them all: a dip of one night, or an
        # exposure that another of the same night contradicts.
        is_dip = exists[rows].all(axis=1) & ((own > 0) == (lc.unit == "mag"))
        agree[:, 0] &= ~is_dip & (abs(value[rows] - level[at]) < abs(own) / _SHARE)
        stands_alone[rows] &= ~agree.any(axis=1)
    beyond *= stands_alone[:, None]

    # Each instrument keeps its least isolated point, or nothing would be left to give its offset.
    order = np.argsort(beyond.max(axis=1), kind="stable")
    pairs = series * max(len(lc.instruments), 1) + lc.instrument_index
    beyond[order[np.unique(pairs[order], return_index=True)[1]]] = 0.0
    return beyond


def lone_limits(lc: LightCurve, limits: LightCurve, cadence: float) -> Floats:
    """(limits,): infinity for a limit that no limit of a neighbouring night vouches for, else 0.

    A cloud gives such a limit, at a depth that the exposure never reached. A fade gives several.
    """
    alone = np.zeros(len(limits))
    for band in limits.bands:
        rows = np.flatnonzero(limits.band == band)
        time = np.append(limits.time[rows], lc.time[lc.band == band])
        night = np.empty(len(time), int)
        night[np.argsort(time)] = 1 + nights(np.sort(time), cadence)
        is_dark = np.bincount(night[len(rows) :], minlength=night.max() + 2) == 0
        is_dark[[0, -1]], own = False, night[: len(rows)]
        alone[rows] = np.where(is_dark[own - 1] | is_dark[own + 1], 0.0, np.inf)
    return alone


def _agree(own: Floats, along: Floats, sd: Floats, counts: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """(n, nights): whether more of a night's bands share a displacement than rule it out."""
    least, most = own[:, None, None] / _SHARE, own[:, None, None] * _SHARE
    support = counts & (along > _SIGNIFICANT * sd) & (least < along) & (along < most)
    return support.sum(axis=2) > np.sum(counts & (along + 2 * sd < least), axis=2)


def _surroundings(level: Floats, first: Indices, end: Indices) -> tuple[Floats, Floats]:
    """The median and the scatter of the visits around each one, without it and its neighbours."""
    place = np.arange(len(level))
    start = np.maximum(np.minimum(place - _AROUND, end - 2 * _AROUND - 1), first)
    window = start[:, None] + np.arange(2 * _AROUND + 1)
    counts = (window < end[:, None]) & (abs(window - place[:, None]) > 1)
    around = np.where(counts, level.take(window, mode="clip"), np.nan)
    usual = _median(around)
    return usual, _MAD_TO_SD * _median(abs(around - usual[:, None]))


def _on_one_scale(lc: LightCurve, series: Indices) -> Floats:
    """The values, less each instrument's rough offset from the one with most points."""
    value = lc.value.copy()
    for index in np.unique(series) if len(lc.instruments) > 1 else ():
        counts = np.bincount(lc.instrument_index[series == index])
        main = (series == index) & (lc.instrument_index == counts.argmax())
        for instrument in np.flatnonzero(counts):
            rows = (series == index) & (lc.instrument_index == instrument)
            expected = np.interp(lc.time[rows], lc.time[main], lc.value[main])
            value[rows] -= np.median(lc.value[rows] - expected)
    return value


def _median(values: Floats) -> Floats:
    """The median along the last axis, without NaNs. NumPy's own is many times slower."""
    ordered = np.sort(values.reshape(-1, values.shape[-1]))
    rows, count = np.arange(len(ordered)), np.sum(~np.isnan(ordered), axis=1)
    middle = (ordered[rows, (count - 1) // 2] + ordered[rows, count // 2]) / 2
    return middle.reshape(values.shape[:-1])
