"""How far each point stands alone, which decides whether clipping may take it for a bad one.

A flare or a fade is as far from a walk's prediction as a bad point is. The difference is that other
measurements go along with the source. That is judged here from the data alone, because a model that
has missed the event is no guide to it.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.data import Floats, Indices
from jaxdrw.models.series import Joined, group_medians, nights, series_of, series_pairs

_MAD_TO_SD = 1.4826
_AROUND = 6  # nights to each side: enough for a median, and few enough to follow a season's level
_SIGNIFICANT = 3.0  # SDs of the scatter by which a witness must be displaced
_SHARE = 4.0  # a witness goes along with a point if their displacements are within this factor


def isolation(joined: Joined, *, trusts_one_night: bool = True) -> Floats:
    """(n, 2): how far each point is below, and above, both of its series' neighbouring nights.

    Both are 0 for a point that a neighbouring night vouches for; or, with `trusts_one_night`, one
    that the other bands of its own night do.
    """
    curves, curve, series, size = joined.curves, joined.curve, joined.series, joined.size
    value, count, own_series = _on_one_scale(joined), len(curves) * size, series % size
    night = nights(joined.time, joined.cadence[curve]) + 2 * curve  # with a gap between the curves
    # A visit is one series on one night. Visits are in order of time within each series.
    order, visit = joined.series_order, np.empty(len(value), int)
    is_new = np.diff((series * (night[-1] + 1) + night)[order], prepend=-1) != 0
    visit[order] = np.cumsum(is_new) - 1
    its_series, its_night = series[order[is_new]], night[order[is_new]]
    level, error = (_of_visits(row[order], is_new) for row in (value, joined.error))
    middle = group_medians(level, its_series, count)[its_series]
    scatter = _MAD_TO_SD * group_medians(abs(level - middle), its_series, count)
    scatter = np.maximum(scatter, group_medians(error, its_series, count))
    is_flux = np.repeat([lc.unit == "flux" for lc in curves], size)
    unit = np.where(is_flux, scatter, 1.0)  # in which bands can be compared
    places, its_unit = its_night * size + its_series % size, unit[its_series]

    def by_night(of_visits: Floats) -> Floats:
        """(series, nights + 1), with NaN where there is no visit. Column -1 is all NaN."""
        grid = np.full((night[-1] + 2) * size, np.nan)
        grid[places] = of_visits / its_unit
        return np.ascontiguousarray(grid.reshape(-1, size).T)

    ends = np.cumsum(visits := np.bincount(its_series, minlength=count))
    first, end = (ends - visits)[its_series], ends[its_series]
    adjacent = visit + np.array([[-1], [1]])
    exists = (first[visit] <= adjacent) & (adjacent < end[visit])
    adjacent = np.where(exists, its_night.take(adjacent, mode="clip"), -1)
    # Lensed images show the source at other times, and share a night's errors.
    image = np.array(series_pairs(curves[0]))[:, 0]
    of_image = image[:, None] == image[own_series]
    is_other = of_image & (np.arange(size)[:, None] != own_series)

    levels = by_night(level)
    steps = value / unit[series] - levels[own_series, adjacent]
    beyond = np.fmin(np.stack([-steps[0], steps[0]]), np.stack([-steps[1], steps[1]]))
    if size > 1:  # a point may lie between its neighbours, and yet have left the other bands behind
        tonight = np.where(is_other, levels.take(night, axis=1), np.nan)
        steps -= _median(tonight[:, None] - levels.take(adjacent, axis=1))
        beyond = np.fmax(beyond, np.fmin(*(np.stack([-step, step]) for step in steps)))
    beyond = np.fmax(beyond, 0.0) * unit[series]

    rows = np.flatnonzero(beyond.max(axis=0) > joined.error)  # no other could be 4 SD out
    at, witnesses = visit[rows], np.vstack([night, night - 1, night + 1, adjacent])[:, rows]
    counts = np.repeat(of_image[:, None, rows], len(witnesses), axis=1)
    counts[:, 0] = is_other[:, rows] & trusts_one_night
    stands_alone = np.bincount(rows, minlength=len(value)) > 0
    for usual, sd in (_surroundings(level, first, end), (middle, scatter[its_series])):
        own = value[rows] - usual[at]
        along = np.sign(own) * by_night(level - usual).take(witnesses, axis=1)
        sds = by_night(np.maximum(sd, error)).take(witnesses, axis=1)
        agree = _agree(abs(own) / unit[series[rows]], along, sds, counts)
        # The other bands do not vouch for what cloud does to them all: a dip of one night, or an
        # exposure that another of the same night contradicts.
        is_dip = exists[:, rows].all(axis=0) & ((own > 0) != is_flux[series[rows]])
        agree[0] &= ~is_dip & (abs(value[rows] - level[at]) < abs(own) / _SHARE)
        stands_alone[rows] &= ~agree.any(axis=0)
    beyond *= stands_alone

    # Each instrument keeps its least isolated point, or nothing would be left to give its offset.
    instrument = np.concatenate([lc.instrument_index for lc in curves])
    pairs, farthest = series * (instrument.max() + 1) + instrument, beyond.max(axis=0)
    rows = np.flatnonzero(np.bincount(pairs, farthest == 0)[pairs] == 0)
    rows = rows[np.argsort(farthest[rows], kind="stable")]
    beyond[:, rows[np.unique(pairs[rows], return_index=True)[1]]] = 0.0
    return beyond.T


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


def _of_visits(values: Floats, is_new: NDArray[np.bool_]) -> Floats:
    """Each visit's median, from rows that are in the visits' order."""
    if is_new.all():
        return values
    return group_medians(values, np.cumsum(is_new) - 1, int(is_new.sum()))


def _agree(own: Floats, along: Floats, sd: Floats, counts: NDArray[np.bool_]) -> Any:
    """(nights, n): whether more of a night's bands share a displacement than rule it out."""
    least, most = own / _SHARE, own * _SHARE
    support = counts & (along > _SIGNIFICANT * sd) & (least < along) & (along < most)
    against = counts & (along + 2 * sd < least)
    return np.sum(support.view(np.int8) - against.view(np.int8), axis=0, dtype=np.int16) > 0


def _surroundings(level: Floats, first: Indices, end: Indices) -> tuple[Floats, Floats]:
    """The median and the scatter of the visits around each one, without it and its neighbours."""
    place = np.arange(len(level))
    start = np.maximum(np.minimum(place - _AROUND, end - 2 * _AROUND - 1), first)
    window = start + np.arange(2 * _AROUND + 1)[:, None]
    counts = (window < end) & (abs(window - place) > 1)
    around = np.where(counts, level.take(window, mode="clip"), np.nan)
    usual = _median(around)
    return usual, _MAD_TO_SD * _median(abs(around - usual))


def _on_one_scale(joined: Joined) -> Floats:
    """The values, less each instrument's rough offset from the one with most points."""
    value = joined.value.copy()
    for lc, own in zip(joined.curves, joined.split(value), strict=True):
        series = series_of(lc)[1]
        for index in np.unique(series) if len(lc.instruments) > 1 else ():
            counts = np.bincount(lc.instrument_index[series == index])
            main = (series == index) & (lc.instrument_index == counts.argmax())
            standard = lc.time[main], own[main]
            for instrument in np.flatnonzero(counts):
                rows = (series == index) & (lc.instrument_index == instrument)
                own[rows] -= np.median(own[rows] - np.interp(lc.time[rows], *standard))
    return value


def _median(values: Floats) -> Floats:
    """The median along the first axis, without NaNs. NumPy's own is many times slower."""
    columns = values.reshape(len(values), -1)
    count = len(columns) - np.sum(np.isnan(columns), axis=0, dtype=np.int16)
    ordered, starts = np.sort(columns.T.copy()).ravel(), len(columns) * np.arange(columns.shape[1])
    middle = ordered[starts + np.maximum(count - 1, 0) // 2] + ordered[starts + count // 2]
    return middle.reshape(values.shape[1:]) / 2
