"""A light curve's exposures, as the layers of bins that the filter integrates over."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from jaxdrw.errors import InputError
from jaxdrw.statespace.exposures import Layers

MOST_LAYERS = 12  # of one band's bins that may overlap at a moment; each is a further state
# An exposure w takes w/3 off the time that a walk has to move between visits. Under this share of
# the cadence, leaving it out changes σ by less than 0.001 dex.
NEGLIGIBLE = 0.01
TOUCHING = 1e-3  # of a bin's width: an overlap this small comes from rounded times


class Bins(NamedTuple):
    """Each row's bin, which ends `reach` days after the row's time."""

    reach: Any  # (n,)
    width: Any  # (n,) days; 0 for an instant
    own: Layers  # within each band
    shared: Layers  # over all the bands

    @classmethod
    def of(cls, time: Any, exposure: Any, band: Any, group: Any = 0) -> Bins:
        """From NumPy arrays. Groups are shifted against each other, so they share no layer."""
        end, group = time + exposure / 2, np.broadcast_to(group, len(time))
        own, width = np.full(len(time), -1, np.int32), exposure.copy()
        shared, offset = own.copy(), np.zeros(band.max() + 1, int)
        for member in np.unique(group):
            rows = np.flatnonzero((group == member) & (exposure > 0))
            for index in np.unique(band[rows]):
                at = rows[band[rows] == index]
                layer, width[at] = _stacked(end[at], exposure[at], MOST_LAYERS)
                own[at], offset[index] = offset[index] + layer, offset[index] + layer.max() + 1
            if len(rows):
                layer, width[rows] = _stacked(end[rows], width[rows], len(rows))
                shared[rows] = shared.max() + 1 + layer
        order = np.argsort(end, kind="stable")
        gaps = np.diff(end[order]) - width[order[1:]]
        are_apart = bool(gaps.min(initial=0) >= -1e-9 * width.max() and not np.ptp(group))
        layers = (Layers(each, int(each.max()) + 1, are_apart) for each in (own, shared))
        return cls(exposure / 2, width, *layers)


def _stacked(end: Any, width: Any, most: int) -> tuple[Any, Any]:
    """The fewest layers that hold these bins, and their widths without any slight overlap."""
    start, layer = end - width, np.zeros(len(end), np.int32)
    order, opens = np.argsort(start, kind="stable"), start + TOUCHING * width
    before = np.full(len(end), -np.inf)  # the end of the layer's last bin
    before[order[1:]] = end[order[:-1]]
    if np.any(before > opens):
        ends: list[float] = []
        for row, free, last in zip(
            *(a.tolist() for a in (order, opens[order], end[order])), strict=True
        ):
            at = next((at for at, taken in enumerate(ends) if taken <= free), len(ends))
            if at == most:
                raise InputError(
                    f"Over {most} exposures in one band overlap at one moment, and that is "
                    "the limit. Check that the exposures are in days, and not in seconds."
                )
            ends += [-np.inf] * (at == len(ends))
            layer[row], before[row], ends[at] = at, ends[at], last
    return layer, np.where(before > start, end - before, width)
