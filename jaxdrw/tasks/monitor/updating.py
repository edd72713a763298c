"""Moving the objects' states on through some points."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxdrw.io.flat import Flat
from jaxdrw.models.data import Floats, Indices
from jaxdrw.models.model import Model
from jaxdrw.models.parameter import Values
from jaxdrw.runtime.settings import use_compilation_cache
from jaxdrw.statespace.measurements import ABOVE, BELOW, WITHIN
from jaxdrw.tasks.monitor import filtering
from jaxdrw.tasks.monitor.filtering import NIGHT
from jaxdrw.tasks.monitor.locating import Located
from jaxdrw.tasks.monitor.objects import Objects


def follow(
    model: Model,
    values: Values,
    known: Objects,
    points: Flat,
    at: Located,
    offsets: Floats,
    limit: Floats | float,
    patience: int,
    *,
    in_magnitudes: Sequence[bool],
    keep: bool,
) -> tuple[Floats, ...]:
    """For the points that are ok: the results of `filtering.run`, and the noise's variance.

    `in_magnitudes` has an entry for each of the monitor's units. The states change only if `keep`,
    and only once all the points have been filtered.
    """
    use_compilation_cache()
    rows = at.order
    objects, band, time = at.object[rows], at.band[rows], points.time[rows]
    is_first = np.diff(objects, prepend=-1) != 0
    days = time - np.where(is_first, known.time[objects], np.roll(time, 1))
    error = known.error_scale[objects, band] * points.error[rows]
    noise = error**2 + known.jitter[objects, band] ** 2
    level = known.mu[objects, band] + offsets
    residual, ones = points.value[rows] - level, np.ones(len(rows))
    touched, slot = objects[is_first], np.cumsum(is_first) - 1
    states = states_of(known, touched)
    # Where a mistyped night is overruled, the state has forgotten all else: it starts afresh.
    overruled = days[is_first] < 0
    for array in states:
        array[overruled] = 0.0
    days = np.where(np.isinf(days), 0.0, days.clip(min=0))
    steps = filtering.Steps(
        objects, days, band, residual, noise, limit * ones, time, patience * ones
    )
    median = known.is_lognormal[objects] * known.mu[objects, band]
    if (is_limit := points.is_limit[rows]).any() or median.any():
        fainter = np.where(np.array(in_magnitudes)[known.unit[objects]], ABOVE, BELOW)
        side = is_limit * np.where(points.is_difference[rows], WITHIN, fainter)
        steps = steps._replace(level=level, side=side, median=median)
    error, variance, jumps, z = filtering.run(model, values, states, slot, steps)
    if keep:
        for name, array in states._asdict().items():
            getattr(known, name)[touched] = array
        known.seen[touched] += np.bincount(slot, minlength=len(touched))
        known.latest[touched[overruled]] = -np.inf
        _move_clocks(known, touched, time, slot, overruled)
        np.maximum.at(known.latest, (objects, band), time)
    return error, variance.clip(min=0), jumps, z, noise


def states_of(known: Objects, objects: Indices) -> filtering.States:
    """A copy of these objects' states."""
    fields = filtering.States._fields
    return filtering.States._make(getattr(known, name)[objects] for name in fields)


def _move_clocks(
    known: Objects, touched: Indices, time: Floats, slot: Indices, overruled: Any
) -> None:
    last = time[np.flatnonzero(np.diff(slot, append=-1))]
    old = np.where(overruled, -np.inf, known.time[touched])
    before = np.maximum(known.night_before[touched], np.where(old < last - NIGHT, old, -np.inf))
    np.maximum.at(before, slot, np.where(time < last[slot] - NIGHT, time, -np.inf))
    known.time[touched], known.night_before[touched] = last, before
