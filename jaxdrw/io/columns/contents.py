"""Check a header against what its columns hold. Where they disagree, the contents decide."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from jaxdrw.errors import InputError
from jaxdrw.io.columns.layout import Layout
from jaxdrw.io.formats.table import Numbers, Table
from jaxdrw.io.labels import listing
from jaxdrw.io.names import ROW_LABELS, key, reference, time_origin
from jaxdrw.times import is_calendar

LayoutWithout = Callable[[set[int]], Layout]  # gives the header's layout with some columns hidden

# The next time column may be coarser, such as a date, so a small share of gaps is tolerated.
_MAX_MISSING_TIMES = 0.2
_FAINTEST_MAG = 50  # no telescope reaches 35
_SMALLEST_MAG = 1e-5  # the best photometry from space scatters by more
_SAMPLE = 200  # rows, which are enough for a median


def misnamed_column(table: Table, layout: Layout, roles: dict[str, int | None]) -> int | None:
    """Find a supposed object or image column that is empty, or that only labels the rows."""
    for role, column, few in (("object", layout.object, 2), ("image", layout.image, 8)):
        if column is not None and role not in roles:
            distinct, name = len(table.ids(column).counts()), key(table.names[column])
            if not distinct or (
                distinct == len(table) > few
                and (name in ROW_LABELS or name.endswith(("diasourceid", "forcedsourceid")))
            ):
                return column
    return None


def poor_times(table: Table, layout: Layout, without: LayoutWithout) -> set[int]:
    """The time columns to skip, because another column gives a time for many more points."""

    def poor(layout: Layout) -> set[int]:
        found = set()
        for series in layout.series:
            assert series.time is not None
            if not (timed := _filled(table.times(series.time))).all():
                measured = _filled(table.numbers(series.value))
                if np.sum(measured & ~timed) > _MAX_MISSING_TIMES * measured.sum():
                    found.add(series.time)
        return found

    other, columns = _next_choice(layout, without, poor)
    time = other.series[0].time
    same = [s.value for s in other.series] == [s.value for s in layout.series]
    if not (columns and same) or time is None or poor(other):
        return set()
    is_date = is_calendar(table.times(time).values).any() or time_origin(table.names[time])
    return columns if is_date else set()


def poor_values(table: Table, layout: Layout, without: LayoutWithout) -> tuple[set[int], list[str]]:
    """The empty value or error columns to skip, and a note if other columns are far fuller."""

    def below(share: float) -> Callable[[Layout], set[int]]:
        def poor(layout: Layout) -> set[int]:
            found = [
                {i for i in (s.value, s.error) if _filled_fraction(table, i) <= share}
                for s in layout.series
            ]
            return set().union(*found) if all(found) else set()

        return poor

    if not below(0.5)(layout):
        return set(), []
    layout, empty = _next_choice(layout, without, below(0))
    other, _ = _next_choice(layout, lambda more: without(empty | more), below(0.5))
    chosen, fuller = layout.series[0], other.series[0]
    filled = [
        min(_filled_fraction(table, s.value), _filled_fraction(table, s.error))
        for s in (chosen, fuller)
    ]
    if filled[1] <= 2 * filled[0] or max(len(layout.series), len(other.series)) > 1:
        return empty, []
    value, error = (reference(table.names, i) for i in (fuller.value, fuller.error))
    return empty, [
        f"Only {filled[0]:.0%} of the rows have {table.title(chosen.value)} and its error; "
        f"--columns {fuller.unit or 'value'}={value},error={error} reads {filled[1]:.0%} of them."
    ]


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


def _next_choice(
    layout: Layout, without: LayoutWithout, poor: Callable[[Layout], set[int]]
) -> tuple[Layout, set[int]]:
    """Hide poor columns while other choices remain. Return the layout and the hidden columns."""
    passed: set[int] = set()
    while columns := poor(layout) - passed:
        try:
            other = without(passed | columns)
        except InputError:
            break  # with nothing else to take, the points are counted as missing
        if other.survey.name != layout.survey.name:
            break  # its other columns would be misunderstood
        layout, passed = other, passed | columns
    return layout, passed


def _filled(numbers: Numbers) -> NDArray[np.bool_]:
    filled = ~np.isnan(numbers.values)
    if numbers.limits is None or numbers.garbled is None:
        return filled
    return filled | numbers.limits | numbers.garbled


def _filled_fraction(table: Table, column: int) -> float:
    return np.count_nonzero(_filled(table.numbers(column))) / len(table)
