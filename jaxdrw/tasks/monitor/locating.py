"""Which object and band each point belongs to, and whether it can be scored."""

from __future__ import annotations

import time as clock
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxdrw.io.flat import Flat
from jaxdrw.models.data import Floats, Indices
from jaxdrw.tasks.monitor.objects import Objects
from jaxdrw.times import UNIX_EPOCH_MJD

# A point has the first of these statuses that applies, or else "ok".
STATUSES = (
    *("unusable", "unknown_object", "not_fitted", "unknown_band", "other_unit"),
    *("already_seen", "too_old", "ok"),
)
_OK = STATUSES.index("ok")
# Days after the point before. No pause is as long as the first. The second is a mistyped
# thousand, if it leads into the future; a simulation of a coming survey has shorter gaps.
_NEVER, _MISTYPED = 30_000.0, 900.0
_BLOCK = 50_000  # objects, whose states take some tens of megabytes
_LATE = 30.0  # days: a point may arrive so late, but one that is older shows a mistyped night


class Located(NamedTuple):
    """Where some points belong."""

    object: Indices  # -1 if it is unknown
    band: Indices
    status: Indices
    order: Indices  # the rows that are ok, grouped by object and in time order
    has_bad_time: NDArray[np.bool_]

    def in_blocks(self) -> Iterator[Located]:
        """The same points, some whole objects at a time, so that few states are copied at once."""
        starts = np.flatnonzero(np.diff(self.object[self.order], prepend=-1))
        return (self._replace(order=rows) for rows in np.split(self.order, starts[_BLOCK::_BLOCK]))


def is_future(time: Floats) -> NDArray[np.bool_]:
    return time > UNIX_EPOCH_MJD + clock.time() / 86400 + 1


def locate(
    points: Flat,
    known: Objects,
    index: pd.Index,
    bands: Sequence[str],
    units: Sequence[str],
    *,
    ties: bool,
) -> Located:
    """Give each point its status. With `ties`, a band may have unlike points at one time."""
    place = index.get_indexer(points.id.categories)[points.id.codes]
    band = pd.Index(bands).get_indexer(points.band.categories)[points.band.codes]
    # Two units agree unless both state something, and differ in it.
    agree = [
        [
            all(a == b for a, b in zip(ours.split(" ", 1), its.split(None, 1), strict=False))
            for its in points.unit.categories
        ]
        for ours in (*units, "")
    ]
    time, state = points.time, known.time[place]
    # A point from long before the state's last night, and after all its others, overrules it.
    overrules = (known.night_before[place] < time) & (time < state - _LATE)
    faults = [
        ~points.fault.among([""]),
        place < 0,
        known.unit[place] < 0,
        (band < 0) | ~known.has_band[place, band],
        ~np.array(agree)[known.unit[place], points.unit.codes],
        time == known.latest[place, band],
        (time < state) & ~overrules,
    ]
    status = np.select(faults, range(_OK), _OK)
    rows = np.flatnonzero(status == _OK)
    order = rows[np.lexsort((band[rows], time[rows], place[rows]))]
    has_bad_time = np.zeros(len(time), bool)
    keys = (place, time, band, *(points.value, points.error) * ties)
    same = [np.diff(key[order], prepend=np.nan) == 0 for key in keys]
    status[order[np.all(same, axis=0)]] = STATUSES.index("already_seen")
    if not ties:
        has_bad_time[order] = _after_a_leap(time[order], place[order], state[order])
        status[has_bad_time] = STATUSES.index("unusable")
    return Located(place, band, status, order[status[order] == _OK], has_bad_time)


def _after_a_leap(time: Floats, place: Indices, state: Floats) -> NDArray[np.bool_]:
    """Which points lie beyond a gap that only a wrong time explains. They are sorted."""
    is_first = np.diff(place, prepend=-1) != 0
    gap = time - np.where(is_first, state, np.roll(time, 1))
    leaps = (gap > _NEVER) | ((gap > _MISTYPED) & is_future(time))
    return np.maximum.accumulate(np.where(leaps, place, -1)) == place
