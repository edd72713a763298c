"""Drop the points that are not measurements, and count them by reason."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from jaxdrw.io.cleaning.points import PADDING, Points
from jaxdrw.io.cleaning.times import impossible_times
from jaxdrw.io.labels import Labels
from jaxdrw.lightcurve import UPPER_LIMIT
from jaxdrw.units import is_nines

Mask = NDArray[np.bool_]

PLACEHOLDER = "placeholder such as -99 or 99.99"
_MAX_MAG = 90  # above any real magnitude, and below placeholders such as 99
_MAX_MAG_ERROR = 9  # loose enough to keep any real error, but below placeholders such as 9.99
_MAX_MAG_EXCURSION = 10  # a factor of 10,000 in flux; loose, because outliers are kept


def drop_junk(points: Points) -> tuple[Points, dict[str, int]]:
    """Return the good points and limits, and count the others under the first reason for each."""
    dropped = points.drop_reason.counts()
    keep = points.drop_reason.among([""])
    for reason, bad in _rules(points, keep):
        if count := int(np.count_nonzero(bad & keep)):
            dropped[reason] = dropped.get(reason, 0) + count
            keep &= ~bad
    if UPPER_LIMIT in dropped:
        keep |= (limits := _usable_limits(points))
        dropped[UPPER_LIMIT] -= int(limits.sum())
    kept = points[keep] if dropped else points
    dropped = {reason: count for reason, count in dropped.items() if count}
    dropped.pop(PADDING, None)
    return kept, dropped


def junk_reasons(points: Points) -> Labels:
    """Why each point is no measurement, or "". The points may be those of many objects."""
    codes, reasons = points.drop_reason.codes.copy(), list(points.drop_reason.categories)
    keep = points.drop_reason.among([""])
    for reason, bad in _rules(points, keep, one_object=False):
        codes[bad & keep] = len(reasons)
        reasons.append(reason)
        keep &= ~bad
    codes[_usable_limits(points)] = len(reasons)
    return Labels.of(codes, [*reasons, ""])


def _usable_limits(points: Points) -> Mask:
    """The limits that have a depth, a time and their labels."""
    usable = points.is_limit & np.isfinite(points.value + points.time)
    for labels in filter(None, (points.band, points.image)):
        usable &= ~labels.among([""])
    return usable & ~impossible_times(points.time) & ~(points.difference & (points.value <= 0))


def _rules(points: Points, keep: Mask, *, one_object: bool = True) -> Iterator[tuple[str, Mask]]:
    """Yield each reason with a mask of its points. The caller updates `keep` after each one."""
    value, error = points.value, points.error
    yield "missing value", ~np.isfinite(value)
    yield "missing error", ~np.isfinite(error)
    yield "missing time", ~np.isfinite(points.time)
    for role, labels in (("band", points.band), ("image", points.image)):
        if labels is not None and "" in labels.categories:
            yield f"missing {role}", labels.among([""])
    yield "impossible time", impossible_times(points.time)
    if points.unit == "mag":
        yield PLACEHOLDER, (np.abs(value) >= _MAX_MAG) | (np.abs(error) >= _MAX_MAG)
    else:
        yield PLACEHOLDER, _flux_placeholders(points, keep)
    yield "error zero or negative", error <= 0
    if points.unit == "mag":
        ceiling = min(points.max_error, _MAX_MAG_ERROR)
        yield f"error above {ceiling:g} mag", error > ceiling
        if one_object and keep.any() and np.ptp(value[keep]) > _MAX_MAG_EXCURSION:
            yield f"over {_MAX_MAG_EXCURSION} mag from the median", _excursions(points, keep)


def _groups(points: Points, keep: Mask) -> Iterator[Mask]:
    """Yield a mask for each band, image and instrument, since their zero points may differ."""
    group = np.zeros(len(points), np.int64)
    for labels in (points.band, points.image, points.instrument):
        if labels is not None:
            group = group * len(labels.categories) + labels.codes
    return (keep & (group == each) for each in np.unique(group[keep]))


def _excursions(points: Points, keep: Mask) -> Mask:
    far = np.zeros(len(points), bool)
    for rows in _groups(points, keep):
        values = points.value[rows]
        far[rows] = np.abs(values - np.median(values)) > _MAX_MAG_EXCURSION
    return far


def _flux_placeholders(points: Points, keep: Mask) -> Mask:
    """Find placeholder fluxes. A flux of -99 can be real, so it must lie far outside its curve."""
    value, error = points.value, points.error
    odd_value, odd_error = is_nines(value), is_nines(error)
    found = odd_value & odd_error & ((error < 0) | ((value == error) & (np.floor(error) != error)))
    if not (odd_value | odd_error).any():
        return found
    for rows in _groups(points, keep):
        usual = rows & ~odd_value & ~odd_error & (error > 0)
        if usual.any():
            low, high = np.percentile(value[usual], [5, 95])
            noise = np.median(error[usual])
            reach = 3 * (high - low) + 10 * np.where(odd_error, noise, np.maximum(error, noise))
            found |= rows & odd_value & ((value < low - reach) | (value > high + reach))
            found |= rows & odd_error & (error > 10 * error[usual].max())
    return found
