"""Check a header against what its columns hold. Where they disagree, the contents decide."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from jaxdrw.errors import InputError
from jaxdrw.io.columns.layout import Layout, Series
from jaxdrw.io.formats.table import Numbers, Table
from jaxdrw.io.labels import listing
from jaxdrw.io.names import ROW_LABELS, key, reference, time_origin
from jaxdrw.times import JD_OF_MJD_ZERO, MJDS, is_calendar

LayoutWithout = Callable[[set[int]], Layout]  # gives the header's layout with some columns hidden

# The next column may be worse in other ways, so a small share of gaps is tolerated.
_MAX_MISSING = 0.2
_CLOCK = re.compile(r"([01]?\d|2[0-3]):([0-5]\d)(?::([0-6]\d(?:\.\d*)?))?")
_CLOCK_NAME = re.compile(r"(obs|start|mid)?(utc?|time|utc?time|gmt)(obs|start|mid|utc?)?")
_TIED, _ROUNDED = "it is the same in every row", "another column has the time of day"
_FAINTEST_MAG = 50  # no telescope reaches 35
_SMALLEST_MAG = 1e-5  # the best photometry from space scatters by more
_SAMPLE = 200  # rows, which are enough for a median


def misnamed_column(table: Table, layout: Layout, roles: dict[str, int | None]) -> int | None:
    """Find a supposed object or image column that is empty, or that only labels the rows."""
    for role, column, few in (("object", layout.object, 2), ("image", layout.image, 8)):
        if column is not None and role not in roles:
            distinct, name = len(table.ids(column).counts()), key(table.names[column])
            labels_rows = distinct == len(table) > few and name in ROW_LABELS
            if not distinct or labels_rows or name.endswith(("diasourceid", "forcedsourceid")):
                return column
    return None


def poor_times(table: Table, layout: Layout, without: LayoutWithout) -> tuple[set[int], str]:
    """The time columns to skip, because another gives fuller or finer times, and the reason."""
    if not (poor := {s.time: fault for s in layout.series if (fault := _time_fault(table, s))}):
        return set(), ""
    first, fault = next(iter(poor.items()))
    for other, hidden in _choices(layout, without, lambda s: {s.time}):
        if [s.value for s in other.series] != [s.value for s in layout.series]:
            break
        if {_time_fault(table, s) for s in other.series} - ({"", _ROUNDED} - {fault}):
            continue
        time = other.series[0].time or 0
        old, new = table.times(first or 0).values, table.times(time).values
        origin = time_origin(table.names[time])
        is_date = is_calendar(new).any() or origin
        with np.errstate(invalid="ignore"):
            agrees = np.abs(old % JD_OF_MJD_ZERO - (new + origin) % JD_OF_MJD_ZERO) < 1.5
        if {_TIED: True, _ROUNDED: agrees.mean() > 0.5}.get(fault, is_date):
            return hidden, fault
    return set(), ""


def _time_fault(table: Table, series: Series) -> str:
    assert series.time is not None
    times = table.times(series.time)
    known = times.values[np.isfinite(times.values)]
    if len(known) < len(table):
        measured = _filled(table.numbers(series.value))
        timed = _filled(times) if len(known) else np.zeros(len(table), bool)
        if np.sum(measured & ~timed) > _MAX_MISSING * measured.sum():
            return "many rows lack it"
    if len(known) > 1 and known.min() == known.max() < MJDS[0]:
        return _TIED
    return _ROUNDED if len(known) and np.abs((known % 1 * 10 + 0.5) % 1 - 0.5).max() < 1e-6 else ""


def clock_column(table: Table, layout: Layout) -> int | None:
    """The column of times of day, such as 03:22:11, that belongs to a column of bare dates."""
    time = layout.series[0].time
    if time is None or not table.holds_dates(time) or (table.times(time).values % 1 > 0).any():
        return None
    for i, name in enumerate(table.names):
        if _CLOCK_NAME.fullmatch(key(name)) and any(map(_CLOCK.fullmatch, table.sample(i))):
            return i
    return None


def day_fractions(table: Table, column: int) -> NDArray[np.float64]:
    """A clock column as fractions of a day; NaN where a cell is no time of day."""
    labels = table.ids(column)
    fields = [
        m.groups("0") if (m := _CLOCK.fullmatch(c)) else ["nan"] * 3 for c in labels.categories
    ]
    return (np.array(fields, float) @ (1 / 24, 1 / 1440, 1 / 86400))[labels.codes]


def poor_values(table: Table, layout: Layout, without: LayoutWithout) -> tuple[set[int], list[str]]:
    """The columns to skip, which give no point at all, and a note if others are far fuller."""

    def empty(series: Series) -> set[int]:
        return {i for i in (series.value, series.error) if not _usable(table, series, i).any()}

    if any(each.otherwise or filled_share(table, each) > 0.5 for each in layout.series):
        return set(), []
    hidden: set[int] = set()
    choices = _choices(layout, without, lambda s: empty(s) or {s.value, s.error})
    while all(map(empty, layout.series)) and (following := next(choices, None)):
        layout, hidden = following
    chosen, share = layout.series[0], filled_share(table, layout.series[0])
    for other, _ in choices if len(layout.series) == 1 else ():
        fuller = other.series[0]
        if len(other.series) == 1 and (more := filled_share(table, fuller)) >= 2 * share:
            value, error = (reference(table.names, i) for i in (fuller.value, fuller.error))
            return hidden, [
                f"Only {share:.0%} of the rows have {table.title(chosen.value)} and its error; "
                f"--columns {fuller.unit or 'value'}={value},error={error} reads {more:.0%}."
            ]
    return hidden, []


def as_fluxes(table: Table, layout: Layout, asked: bool) -> Layout | None:
    """Relabel columns named as magnitudes that evidently hold fluxes; otherwise return None.

    Args:
        asked: Whether the user said flux, which outranks a name as vague as `m`.
    """
    series = layout.series
    if layout.survey.measures or any(each.unit != "mag" or each.scale for each in series):
        return None
    names, notes = [table.names[each.value] for each in series], layout.notes
    if not asked or any("mag" in key(name) for name in names):
        for each in series:
            # A placeholder such as 99.99 counts once, however many rows have it.
            values = np.unique(table.numbers(each.value).values[:: len(table) // _SAMPLE + 1])
            if len(values := values[np.isfinite(values)]) < 5:
                return None
            low, middle, high = values[np.array([1, 2, 3]) * len(values) // 4]
            if middle < _FAINTEST_MAG and max(-low, high) > _SMALLEST_MAG:
                return None
        notes += (f"Took {listing(names)} for flux, since {middle:.3g} cannot be a magnitude.",)
    return replace(layout, series=tuple(replace(s, unit="flux") for s in series), notes=notes)


def _choices(
    layout: Layout, without: LayoutWithout, poor: Callable[[Series], set]
) -> Iterator[tuple[Layout, set[int]]]:
    """Yield each next layout as the poor columns of the last are hidden, with all those hidden."""
    hidden: set[int] = set()
    while columns := set().union(*map(poor, layout.series)) - hidden:
        hidden = hidden | columns
        try:
            other = without(hidden)
        except InputError:
            return  # with nothing else to take, the points are counted as missing
        if other.survey.name != layout.survey.name:
            return  # its other columns would be misunderstood
        yield (layout := other), hidden


def _usable(table: Table, series: Series, column: int) -> NDArray[np.bool_]:
    numbers = table.numbers(column)
    is_lone_error = column == series.error and series.lower_error is None
    return _filled(numbers) & ~(is_lone_error & (numbers.values <= 0))


def filled_share(table: Table, series: Series) -> float:
    """The share of the rows that have a value and an error."""
    return min(float(np.mean(_usable(table, series, i))) for i in (series.value, series.error))


def _filled(numbers: Numbers) -> NDArray[np.bool_]:
    filled = ~np.isnan(numbers.values)
    if numbers.limits is None or numbers.garbled is None:
        return filled
    return filled | numbers.limits | numbers.garbled
