"""Work out the unit and origin of a table's times, and warn if they look wrong."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from jaxdrw.errors import InputError
from jaxdrw.io import names
from jaxdrw.io.cleaning.points import Points, TimeMetadata
from jaxdrw.io.columns.contents import day_fractions
from jaxdrw.io.columns.layout import Layout
from jaxdrw.io.formats.table import BY_KEYWORDS, Table
from jaxdrw.times import (
    JD_OF_MJD_ZERO,
    MJDS,
    MODERN_MJDS,
    Times,
    are_julian_dates,
    is_calendar,
    refuse_origin_gap,
    refuse_other_units,
    warn_of_coarse_times,
)

# A spreadsheet's day numbers for 1990 to 2029. As MJD they would be 1948 to 1988, which is rare.
_SPREADSHEET_DAYS = (32_874, 47_483)
_SPREADSHEET_ORIGIN = 15_018  # the MJD of a spreadsheet's day 0, which is 1899-12-30
# Longer spans suggest seconds: 82 years for times that look like MJD, and 27 years for others.
_LONG_SPANS = (10_000, 30_000)
_SECONDS = (2.2e7, 1e10)  # above dates such as 20240131, and below Unix milliseconds


def column_days(
    table: Table, layout: Layout, column: int, times: Times
) -> tuple[Times, bool, list[str]]:
    """Return a column's times in days, whether the table states their unit, and any notes."""
    if table.holds_dates(column):
        times = times if layout.clock is None else times + day_fractions(table, layout.clock)
        return times, True, ["Converted dates to MJD, taking them as UTC unless they say not."]
    name, unit = table.names[column], layout.time_unit or table.units[column]
    if unit == BY_KEYWORDS:
        return times, True, [f"Converted {name} with the header's keywords, such as MJDREF."]
    given = layout.names[column] if layout.names else name  # the user may have renamed it
    if given != name and (names.time_origin(given) or names.time_scale(given, "") not in (None, 1)):
        name = given
    if not (name := name or (layout.time_unit and table.title(column))):
        return times, False, []
    scale, notes = names.time_scale(name, unit, table.names), []
    if getattr(table.columns[column], "type", None) == pa.float32():
        warn_of_coarse_times(times.astype(np.float32), scale or 1)
    if scale and scale != 1:
        notes.append(f"Converted {name} to days.")
        times = times * scale
    elif not scale and names.key(name) in ("date", "epoch") and _are_years(times):
        advice = _state(layout.time_option, "yr")
        raise InputError(f"{table.source}: {name} seems to be in years. {advice}")
    origin = names.time_origin(f"{name} {unit}") or layout.survey.origin
    if origin and (shifted := _apply_origin(times, origin)) is not None:
        return shifted, True, [*notes, f"Converted {name} to MJD, by adding {origin:.10g}."]
    return times, scale is not None, notes


def _state(option: str, unit: str) -> str:
    return f"If so, give --columns '{option}({unit})' (columns= in Python)."


def with_commented_origins(parts: Sequence[Points]) -> Sequence[Points]:
    """Apply the time origins stated in comments, but only if every file then has MJD or JD."""
    if not any(part.time_metadata.origin for part in parts):
        return parts
    moved = []
    for part in parts:
        origin = part.time_metadata.origin
        if origin > MJDS[0] and (times := _apply_origin(part.time, origin)) is not None:
            note = f"Converted the times to MJD by adding {origin:.10g}, as a comment says."
            moved.append(
                replace(part, time=times, time_metadata=TimeMetadata(in_days=True)).with_notes(note)
            )
        else:
            moved.append(part)
    return moved if all(is_calendar(part.time).all() for part in moved) else parts


def _are_years(times: Times) -> bool:
    return bool((np.abs(times - 2000) < 100).any() and not (np.abs(times - 2000) > 100).any())


def _apply_origin(times: Times, origin: float) -> Times | None:
    """Add the MJD `origin` to the times, or return None if they evidently include it already."""
    latest = times[np.isfinite(times)].max(initial=0)
    if origin > MJDS[0] and latest > max(MODERN_MJDS[0], MODERN_MJDS[1] - origin):
        return None
    return None if latest > JD_OF_MJD_ZERO else times + origin


def impossible_times(times: Times) -> NDArray[np.bool_]:
    """Find zeros and negative placeholders among times that are otherwise all MJD or JD."""
    low = times < 1
    if low.any() and len(rest := times[(times >= 1) & (times < np.inf)]):
        apart = rest.min() > np.ptp(rest)
        return low & (apart and is_calendar(rest).all())
    return np.zeros(len(times), bool)


def in_mjd(points: Points) -> Points:
    """Convert Julian dates. Other times stay as they are: a fit needs only their differences."""
    if are_julian_dates(points.time):
        return replace(points, time=points.time - JD_OF_MJD_ZERO).with_notes("Converted JD to MJD.")
    try:
        refuse_other_units(points.time)
        refuse_origin_gap(points.time)
    except InputError as cause:
        advice = _state(points.time_metadata.option, "s")
        advice = f" They may be seconds. {advice}" * bool(
            _SECONDS[0] < points.time.min() < _SECONDS[1]
        )
        raise InputError(f"{points.source}: {cause}{advice}") from None
    return points.with_notes(*notes) if (notes := _notes_on_times(points)) else points


def _notes_on_times(points: Points) -> list[str]:
    """Notes on times that were left as they are, but do not look like the MJDs of a light curve."""
    first, last = points.time.min(), points.time.max()
    is_mjd = MJDS[0] < first and last < MJDS[1]
    notes = [] if is_mjd else ["The times are not MJD; took them as days from an unknown origin."]
    if not points.time_metadata.in_days and last - first > _LONG_SPANS[int(is_mjd)]:
        notes.append(
            f"As days, the times span {(last - first) / 365.25:.0f} years, so they may be seconds. "
            + _state(points.time_metadata.option, "s")
        )
    elif (
        not points.time_metadata.in_days
        and _SPREADSHEET_DAYS[0] <= first
        and last < _SPREADSHEET_DAYS[1]
    ):
        notes.append(
            "Took the times for MJD, which puts them before 1989. If they are a spreadsheet's day "
            f"numbers, MJD is the number + {_SPREADSHEET_ORIGIN}. "
            + _state(points.time_metadata.option, f"MJD-{_SPREADSHEET_ORIGIN}")
        )
    return notes
