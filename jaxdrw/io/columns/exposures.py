"""Which columns give each row's exposure or bin, and the days that they stand for."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from jaxdrw.errors import InputError
from jaxdrw.io.columns.layout import Exposure, Layout
from jaxdrw.io.formats.table import BY_KEYWORDS, Table
from jaxdrw.io.names import DAYS, bin_edge, key, time_scale

_WIDTH = re.compile(
    r"(timedel|exp(osure)?(time)?|texp|inttime|(time)?bin(width|size))"
    r"(d|days?|h|hours?|min|s|secs?|seconds|ks)?"
)
_IN_SECONDS = ("exptime", "texp", "inttime")  # unless the header says otherwise
# How a time's name goes on in the columns of its distance to the bin's end, and to its start.
_SIDES = (("perr", "nerr"), ("pos", "neg"), ("err", "err"), ("error", "error"))


def with_exposure(table: Table, layout: Layout, chosen: int | None) -> Layout:
    """Add the exposures that a table states, with a note. `chosen` is the user's column."""
    if (time := layout.series[0].time) is None or not (any(table.names) or chosen is not None):
        return layout
    found = _of_width(table, layout, chosen) if chosen is not None else _found(table, layout, time)
    if chosen is not None and found is None:
        raise InputError(f"{table.title(chosen)} holds no lengths of time, so it is no exposure.")
    if found is None:
        return layout
    titles = " and ".join(map(table.title, dict.fromkeys(found.columns)))
    note = f"Took each row for an average over {found.days:g} days, which is their spacing."
    if found.columns:
        unit = next(
            (f", in {name}" for name in ("days", "seconds") if DAYS[name] == found.days), ""
        )
        note = f"Took the exposures from {titles}{unit * (len(found.columns) == 1)}."
    return replace(layout, exposure=found, notes=(*layout.notes, note))


def _found(table: Table, layout: Layout, time: int) -> Exposure | None:
    keys = list(map(key, table.names))
    edges = {edge: i for i, name in enumerate(table.names) if (edge := bin_edge(name))}
    for (stem, is_end), end in edges.items():
        if is_end and (stem, False) in edges and len(layout.series) == 1:
            return Exposure((edges[stem, False], end), are_edges=True)
    for ends in _SIDES:
        if set(sides := [keys[time] + end for end in ends]) <= set(keys):
            later, earlier = map(keys.index, sides)
            if table.can_be_numbers(later) and table.can_be_numbers(earlier):
                return Exposure((earlier, later), _days(table, later) or _of_time(table, layout))
    used = layout.used
    widths = (i for i, name in enumerate(keys) if _WIDTH.fullmatch(name) and i not in used)
    for column in sorted(widths, key=lambda i: "exp" in keys[i]):  # a bin outlasts its live time
        if found := _of_width(table, layout, column):
            return found
    if layout.survey.has_even_bins and len(gaps := _gaps(table, layout)):
        return Exposure((), round(float(np.percentile(gaps, 25, method="lower")), 3))
    return None


def _of_width(table: Table, layout: Layout, column: int) -> Exposure | None:
    name = key(table.names[column])
    has_unit = table.units[column] or re.search(r"[(\[].*[)\]]", table.names[column])
    if not table.can_be_numbers(column) or (has_unit and not _days(table, column)):
        return None  # an exposure in cm² s is no time
    if name in ("exp", "exposure") and _are_counters(table.numbers(column).values):
        return None
    if days := _days(table, column) or (name == "timedel" and _of_time(table, layout)):
        return Exposure((column,), days)
    # With no unit they are seconds, unless as days they would just fit between the times.
    widths, gaps = table.numbers(column).values, _gaps(table, layout)
    usual = np.median(widths[widths > 0]) if (widths > 0).any() else 0.0
    fit = len(gaps) and np.median(gaps) / 20 < usual < 1.01 * np.percentile(gaps, 10)
    return Exposure((column,), 1.0 if fit and name not in _IN_SECONDS else DAYS["s"])


def _are_counters(values: np.ndarray) -> bool:
    """Whether a column numbers the exposures."""
    return len(values) > 2 and not (values % 1).any() and len(np.unique(values)) == len(values)


def _days(table: Table, column: int) -> float | None:
    return time_scale(table.names[column], table.units[column])


def _of_time(table: Table, layout: Layout) -> float:
    """The days in one unit of the times, as the file has them."""
    time = layout.series[0].time or 0
    if (unit := layout.time_unit or table.units[time]) == BY_KEYWORDS:
        return DAYS["s"]
    return time_scale(table.names[time], unit, table.names) or 1.0


def _gaps(table: Table, layout: Layout) -> np.ndarray:
    """The days between the table's distinct times."""
    time = layout.series[0].time or 0
    is_converted = table.holds_dates(time) or table.units[time] == BY_KEYWORDS
    times = np.unique(table.times(time).values)
    return np.diff(times[np.isfinite(times)]) * (1 if is_converted else _of_time(table, layout))
