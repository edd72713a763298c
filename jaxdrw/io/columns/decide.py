"""Decide a table's layout, checking what its header says against what its rows hold."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from jaxdrw.errors import InputError
from jaxdrw.filters import band_wavelengths
from jaxdrw.io.columns import limits, unknown
from jaxdrw.io.columns.blocks import with_blocks
from jaxdrw.io.columns.contents import as_fluxes, misnamed_column, poor_times, poor_values
from jaxdrw.io.columns.conventions import Cut, other_than, unset
from jaxdrw.io.columns.header import header_layout
from jaxdrw.io.columns.headerless import headerless_layout
from jaxdrw.io.columns.layout import Layout
from jaxdrw.io.formats.table import Table
from jaxdrw.io.labels import listing
from jaxdrw.io.names import key, wavelength_unit, without_prefix
from jaxdrw.io.options import Options
from jaxdrw.lightcurve import MAX_BANDS
from jaxdrw.units import ANGSTROMS, angstroms_in

_NOT_ONE_COLUMN = ("flag", "good", "blocks", "table")
_WAVELENGTH_UNITS = ("å", "nm", "um")
# An unstated unit is the first in which no wavelength is below the Lyman limit (about 900 Å).
_SMALLEST = {"å": 900, "nm": 90, "um": 0}


def find_layout(table: Table, options: Options) -> Layout:
    """Decide a table's layout from its first piece. The layout's notes record the decisions."""
    try:
        layout = with_blocks(table, _decide(table, options), options)
        layout = with_wavelength_unit(table, layout)
    except InputError as cause:
        message = str(cause).removeprefix(f"{table.source}: ")
        raise InputError(f"{table.source}: {message}") from None
    layout = layout if options.denies("flag") else limits.with_marked_limits(table, layout)
    series = layout.series
    if series[0].unit is None:
        unit = options.unit or _unit_in_comments(table.comments)
        series = tuple(replace(each, unit=unit) for each in series) if unit else series
    notes = (*table.notes, _describe(table, layout), *layout.notes)
    if any(table.names):
        notes += (*limits.unapplied(table, layout), *unknown.unused_labels(table, layout))
    depth = limits.depth_column(table, layout)
    alerts = limits.holds_only_detections(table, layout)
    return replace(layout, series=series, notes=notes, depth=depth, detections_only=alerts)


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
        return headerless_layout(table, roles, options).with_flags(flags)
    return _by_names(table, without_prefix(names), roles, options).with_flags(flags)


def _by_names(
    table: Table, names: tuple[str, ...], roles: dict[str, int | None], options: Options
) -> Layout:
    """The layout that the header gives, unless the values or the options show it to be wrong."""
    try:
        layout = _by_header(table, names, roles, options)
    except InputError:
        with suppress(InputError):  # if the fallbacks fail too, report the original error
            if table.has_readme and (options.bands or options.images):
                return headerless_layout(table, roles, options)
            if options.unit == "flux":
                layout = _by_header(table, names, roles, replace(options, unit=None))
                if fluxes := as_fluxes(table, layout, asked=True):
                    return fluxes
        raise
    asked = options.images or options.bands or ()
    if table.has_readme and len(asked) == len(layout.series) > 1:
        in_header = {name for each in layout.series for name in (each.image, each.band)}
        if in_header.isdisjoint(asked) and (options.images or not layout.has_images):
            with suppress(InputError):  # they are new names for the columns, in order
                return headerless_layout(table, roles, options)
    return (None if options.unit else as_fluxes(table, layout, asked=False)) or layout


def _by_header(
    table: Table, names: tuple[str, ...], roles: dict[str, int | None], options: Options
) -> Layout:
    hidden: set[int] = set()

    def layout_of(more: set[int], roles: dict[str, int | None] = roles) -> Layout:
        shown = tuple("" if i in hidden or i in more else name for i, name in enumerate(names))
        return header_layout(shown, table.units, (*roles.items(),), options)

    layout = layout_of(hidden)
    while (column := misnamed_column(table, layout, roles)) is not None:
        hidden.add(column)
        layout = layout_of(hidden)
    empty, notes = (set(), []) if "value" in roles else poor_values(table, layout, layout_of)
    if empty:
        hidden |= empty
        layout = layout_of(hidden)
        notes.append(f"Passed over empty columns: {listing(names[i] for i in sorted(empty))}.")
    if "time" not in roles and (empty := poor_times(table, layout, layout_of)):
        hidden |= empty
        layout = layout_of(hidden)
        notes.append(f"Passed over {listing(names[i] for i in sorted(empty))}: many rows lack it.")
    if "band" not in roles:
        band = unknown.column_of_filters(table, layout)
        if band is None and not layout.has_bands and layout.wavelength is not None:
            several = 1 < len(table.labels(layout.wavelength).counts()) <= MAX_BANDS
            band = layout.wavelength if several else None
        if band is not None:
            layout = layout_of(hidden, roles | {"band": band})
        if "instrument" not in roles and unknown.bands_are_origins(table, layout):
            notes.append(
                f"The header calls this curve merged, so column {table.title(layout.band or 0)} is "
                "taken for each point's instrument. If it is the band, say so with --columns."
            )
            layout = layout_of(hidden, roles | {"band": None, "instrument": layout.band})
    layout = replace(layout, names=names, notes=(*notes, *layout.notes))
    if "object" in roles:
        return layout
    if layout.object is not None:
        return unknown.with_coarser_ids(table, layout)
    column = unknown.column_of_objects(table, layout)
    return layout if column is None else replace(layout, object=column)


def _chosen_flags(
    table: Table, names: tuple[str, ...], options: Options
) -> tuple[tuple[int, Cut], ...]:
    """Parse the cuts in `flag=A+B` and `good=C+D:x/y`. A column's name may contain + or : too."""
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
            flags.append((column, Cut(title) if role == "flag" else Cut(title, test)))
    return tuple(flags)


def has_column(names: tuple[str, ...], wanted: str) -> bool:
    """Whether a header has the column that a user named or numbered."""
    if wanted.isdecimal() and len(wanted) < 9 and 1 <= int(wanted) <= len(names):
        return True
    return wanted in without_prefix(names) or any(
        key(name) == key(wanted) for name in names if name
    )


def _index(names: tuple[str, ...], wanted: str) -> int:
    for fold in (str, str.lower, key):
        found = [i for i, name in enumerate(names) if name and fold(name) == fold(wanted)]
        if len(found) > 1:
            raise InputError(f"several columns are called {wanted}: give its number, from 1.")
        if found:
            return found[0]
    if wanted in (bare := without_prefix(names)):
        return bare.index(wanted)
    if wanted.isdecimal() and len(wanted) < 9 and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    present = listing(names, 30) if any(names) else f"numbered 1 to {len(names)}"
    raise InputError(f"there is no column {wanted!r}; the columns are {present}.")


def _unit_in_comments(comments: str) -> str | None:
    flux = re.search(r"(?i)\bflux|maggies|\b[mun]?jy\b|\bergs?\b", comments)
    mag = re.search(r"(?i)\bmag(s|nitudes?)?\b", comments)
    return None if bool(flux) == bool(mag) else "flux" if flux else "mag"


def _describe(table: Table, layout: Layout) -> str:
    series = layout.series
    roles: dict[str, list[int | None]] = {
        "time": [each.time for each in series],
        series[0].unit or "value": [each.value for each in series],
        "error": [i for each in series for i in (each.error, each.lower_error)],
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


def with_wavelength_unit(table: Table, layout: Layout) -> Layout:
    """Add the wavelengths' unit to the layout, or drop their column if it holds no lengths."""
    if (column := layout.wavelength) is None:
        return layout
    name = table.title(column)
    wavelengths = (
        table.numbers(column).values if table.can_be_numbers(column) else np.zeros(len(table))
    )
    known = (wavelengths > 0) & (wavelengths < np.inf)
    if not known.any():
        return replace(layout, wavelength=None)
    if unit := re.sub(r"[-\s]+$", "", table.units[column]) or wavelength_unit(name):
        if scale := angstroms_in(unit):
            return replace(layout, angstroms=scale)
        note = f"Did not take wavelengths from {name}: its unit, {unit}, is not a length."
        return replace(layout, wavelength=None, notes=(*layout.notes, note))
    unit = next(unit for unit in _WAVELENGTH_UNITS if wavelengths[known].min() >= _SMALLEST[unit])
    if layout.band is not None:
        bands = table.labels(layout.band)[known]
        for band, usual in list(band_wavelengths(bands.counts(), {}).items())[:1]:
            ratio = wavelengths[known][bands.among([band])][0] / usual
            unit = min(
                _WAVELENGTH_UNITS, key=lambda unit: abs(np.log(ratio * ANGSTROMS[unit] + 1e-30))
            )
    spelled = {"å": "Å", "um": "µm"}.get(unit, unit)
    note = f"Took {name} to be in {spelled}; a header such as wavelength(nm) states the unit."
    return replace(layout, angstroms=ANGSTROMS[unit], notes=(*layout.notes, note))
