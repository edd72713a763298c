"""Decide a table's layout, checking what its header says against what its rows hold."""

from __future__ import annotations

import re
from dataclasses import replace

from jaxdrw.errors import InputError
from jaxdrw.io.columns.blocks import with_blocks
from jaxdrw.io.columns.conventions import Flag, other_than, unset
from jaxdrw.io.columns.header import header_layout
from jaxdrw.io.columns.headerless import headerless_layout
from jaxdrw.io.columns.layout import Layout
from jaxdrw.io.columns.limits import depth_column, holds_only_detections
from jaxdrw.io.columns.quality import unapplied
from jaxdrw.io.columns.unknown import column_of_filters, column_of_objects, unused_labels
from jaxdrw.io.columns.wavelengths import with_wavelength_unit
from jaxdrw.io.formats.table import Table
from jaxdrw.io.labels import listing
from jaxdrw.io.names import ROW_LABELS, key
from jaxdrw.io.options import Options
from jaxdrw.lightcurve import MAX_BANDS

_NOT_ONE_COLUMN = ("flag", "good", "blocks", "table")


def find_layout(table: Table, options: Options) -> Layout:
    """The layout of a table, judged from its first piece. The notes say what was decided."""
    try:
        layout = with_blocks(table, _decide(table, options), options)
        layout = with_wavelength_unit(table, layout)
    except InputError as cause:
        message = str(cause).removeprefix(f"{table.source}: ")
        raise InputError(f"{table.source}: {message}") from None
    series = layout.series
    if series[0].unit is None:
        unit = options.unit or _unit_in_comments(table.comments)
        series = tuple(replace(each, unit=unit) for each in series) if unit else series
    notes = (*table.notes, _describe(table, layout), *layout.notes)
    if any(table.names):
        notes += (*unapplied(table, layout), *unused_labels(table, layout))
        depth, alerts = depth_column(table, layout), holds_only_detections(table, layout)
        layout = replace(layout, depth=depth, detections_only=alerts)
    return replace(layout, series=series, notes=notes)


def _decide(table: Table, options: Options) -> Layout:
    names = table.names
    if options.names:
        if len(options.names) != len(names):
            raise InputError(
                f"it has {len(names)} columns, but columns lists {len(options.names)} names. "
                "Name them all, or give pairs such as time=1,mag=2,error=3."
            )
        names = options.names
    chosen = ((role, at) for role, at in options.roles if role not in _NOT_ONE_COLUMN)
    roles = {role: None if at is None else _index(names, at) for role, at in chosen}
    flags = _chosen_flags(table, names, options)
    roles |= {f"flag {column}": column for column, _ in flags}  # so that no other role takes them
    given = [i for role, i in roles.items() if i is not None and role != "wavelength"]
    if len(given) > len(set(given)):
        raise InputError("columns gives one column two roles.")
    if all(not name or name.isdecimal() for name in names):  # pandas numbers unnamed columns
        layout = headerless_layout(table, roles, options)
    else:
        layout = _by_header(table, names, roles, options)
    if not flags:
        return layout
    return replace(layout, series=tuple(replace(s, flags=s.flags + flags) for s in layout.series))


def _by_header(
    table: Table, names: tuple[str, ...], roles: dict[str, int | None], options: Options
) -> Layout:
    def layout_of(hidden: set[int], roles: dict[str, int | None]) -> Layout:
        shown = tuple("" if i in hidden else name for i, name in enumerate(names))
        return header_layout(shown, table.units, (*roles.items(),), options)

    hidden: set[int] = set()
    layout = layout_of(hidden, roles)
    while (misnamed := _misnamed(table, layout, roles)) is not None:
        hidden.add(misnamed)
        layout = layout_of(hidden, roles)
    notes: tuple[str, ...] = ()
    while "value" not in roles and (empty := _empty(table, layout) - hidden):
        try:
            other = layout_of(hidden | empty, roles)
        except InputError:
            break  # with nothing else to take, the points are counted as missing
        if other.survey.name != layout.survey.name:
            break  # its other columns would be misunderstood
        layout, hidden = other, hidden | empty
        notes += (f"Passed over empty columns: {listing(names[i] for i in sorted(empty))}.",)
    if "band" not in roles:
        band = column_of_filters(table, layout)
        if band is None and not layout.has_bands and layout.wavelength is not None:
            several = 1 < len(table.labels(layout.wavelength).counts()) <= MAX_BANDS
            band = layout.wavelength if several else None
        if band is not None:
            layout = layout_of(hidden, roles | {"band": band})
    if layout.object is None and "object" not in roles:
        layout = replace(layout, object=column_of_objects(table, layout))
    return replace(layout, notes=notes + layout.notes)


def _chosen_flags(
    table: Table, names: tuple[str, ...], options: Options
) -> tuple[tuple[int, Flag], ...]:
    """From `flag=A+B` and `good=C+D:x/y`, where a column's own name may have those marks."""
    flags = []
    for role, given in options.roles:
        if role not in ("flag", "good") or given is None:
            continue
        for item in [given] if given in names else given.split("+"):
            name, grades = item, ""
            if role == "good" and item not in names and ":" in item:
                name, _, grades = item.rpartition(":")
            column = _index(names, name)
            test = other_than(*grades.split("/")) if grades else unset
            title = names[column] or table.title(column)
            flags.append((column, Flag(title) if role == "flag" else Flag(title, test)))
    return tuple(flags)


def _empty(table: Table, layout: Layout) -> set[int]:
    """The empty columns of values or errors, if every series has one."""
    empty = [{i for i in (s.value, s.error) if table.is_empty(i)} for s in layout.series]
    return {column for columns in empty for column in columns} if all(empty) else set()


def _index(names: tuple[str, ...], wanted: str) -> int:
    for fold in (str, str.lower, key):
        found = [i for i, name in enumerate(names) if name and fold(name) == fold(wanted)]
        if len(found) > 1:
            raise InputError(f"several columns are called {wanted}: give its number, from 1.")
        if found:
            return found[0]
    if wanted.isdecimal() and len(wanted) < 9 and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    present = listing(names, 30) if any(names) else f"numbered 1 to {len(names)}"
    raise InputError(f"there is no column {wanted!r}; the columns are {present}.")


def _misnamed(table: Table, layout: Layout, roles: dict[str, int | None]) -> int | None:
    """A column taken for the object or image that is empty, or only numbers or names the rows."""
    for role, column, few in (("object", layout.object, 2), ("image", layout.image, 8)):
        if column is not None and role not in roles:
            distinct = len(table.ids(column).counts())
            if not distinct or (
                distinct == len(table) > few and key(table.names[column]) in ROW_LABELS
            ):
                return column
    return None


def _unit_in_comments(comments: str) -> str | None:
    flux = re.search(r"(?i)\bflux|maggies|\b[mun]?jy\b|\bergs?\b", comments)
    mag = re.search(r"(?i)\bmag(s|nitudes?)?\b", comments)
    return None if bool(flux) == bool(mag) else "flux" if flux else "mag"


def _describe(table: Table, layout: Layout) -> str:
    series = layout.series
    roles: dict[str, list[int | None]] = {
        "time": [each.time for each in series],
        series[0].unit or "value": [each.value for each in series],
        "error": [each.error for each in series],
        "band": [layout.band],
        "image": [layout.image],
        "instrument": [layout.instrument],
        "object": [layout.object],
        "wavelength": [layout.wavelength],
    }
    parts = [
        f"{role} = {', '.join(table.names[i] or str(i + 1) for i in used)}"
        for role, columns in roles.items()
        if (used := [i for i in dict.fromkeys(columns) if i is not None])
    ]
    survey = f" ({layout.survey.name})" if layout.survey.name else ""
    return f"Columns{survey}: {'; '.join(parts)}."
