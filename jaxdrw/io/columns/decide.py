"""Decide a table's layout, checking what its header says against what its rows hold."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import replace
from shlex import quote

import numpy as np

from jaxdrw.axes import MAX_BANDS
from jaxdrw.errors import InputError
from jaxdrw.filters import band_wavelengths
from jaxdrw.io.columns import contents, limits, quality, unknown
from jaxdrw.io.columns.advice import UnclearError, cannot_be_errors, described, likely_roles
from jaxdrw.io.columns.blocks import with_blocks
from jaxdrw.io.columns.conventions import Cut, other_than, unset
from jaxdrw.io.columns.exposures import with_exposure
from jaxdrw.io.columns.header import header_layout
from jaxdrw.io.columns.headerless import headerless_layout
from jaxdrw.io.columns.layout import Layout
from jaxdrw.io.formats.table import Table
from jaxdrw.io.labels import listing
from jaxdrw.io.names import key, parse, reference, wavelength_unit, without_prefix
from jaxdrw.io.options import Options
from jaxdrw.units import ANGSTROMS, is_spectral

_NOT_ONE_COLUMN = ("flag", "good", "blocks", "table", "difference")
_WITH_UNIT = re.compile(r"(.+?) ?[(\[](.+)[)\]]")
_FREQUENCY = re.compile(r"(?i)freq|nu|ν")
_RETUNING = 1.05  # frequencies within this factor are one receiver's, as 225 and 230 GHz are
_WAVELENGTH_UNITS = ("å", "nm", "um")
# An unstated unit is the first in which no wavelength is below the Lyman limit (about 900 Å).
_SMALLEST = {"å": 900, "nm": 90, "um": 0}


def find_layout(table: Table, options: Options) -> Layout:
    """Decide a table's layout from its first piece. The layout's notes record the decisions."""
    layout = _layout(table, options)
    if len(layout.series) > 1 or not (hidden := limits.marked_rows(table, layout)).any():
        return layout
    is_free = not (options.unit or {"value", "error"} & dict(options.roles).keys())
    if layout.survey.has_alerts:
        wanted = limits.as_differences(layout, options) if is_free else None
        return layout if wanted is None else _with_note(_layout(table, wanted), limits.TWO_SIDED)
    other_unit, other = "mag" if layout.series[0].unit == "flux" else "flux", None
    with suppress(InputError):
        roles = tuple(pair for pair in options.roles if pair[0] not in ("value", "error"))
        other = _layout(table, replace(options, unit=other_unit, roles=roles))
    if other is not None and other.series[0].value == layout.series[0].value:
        other = None
    if other_unit == "mag":
        return limits.with_fluxes_measured(table, layout, other, hidden) or layout
    if is_free and other is not None and np.mean(hidden) > limits.WORTH_FLUX:
        in_flux = limits.with_fluxes_measured(table, other, layout, hidden)
        return layout if in_flux is None else _with_note(in_flux, limits.FLUX_SAYS_MORE)
    return layout


def _with_note(layout: Layout, note: str) -> Layout:
    return replace(layout, notes=(*layout.notes, note))


def _layout(table: Table, options: Options) -> Layout:
    try:
        layout = limits.of_non_detections(table, options) or _decide(table, options)
        layout = with_wavelength_unit(table, with_blocks(table, layout, options))
        if options.exposure is None and not options.denies("exposure"):
            column = dict(options.roles).get("exposure")
            chosen = None if column is None else _index(options.names or table.names, column)
            layout = with_exposure(table, layout, chosen)
    except UnclearError as cause:
        raise InputError(f"{table.source}: {cause}. {_advice(table, options, cause)}") from None
    except InputError as cause:
        message = str(cause).removeprefix(f"{table.source}: ")
        raise InputError(f"{table.source}: {message}") from None
    layout = layout if options.denies("flag") else limits.with_marked_limits(table, layout)
    series = layout.series
    if series[0].unit is None:
        unit = options.unit or _unit_in_comments(table.comments)
        series = tuple(replace(each, unit=unit) for each in series) if unit else series
    if dict(options.roles).get("difference"):
        series = tuple(replace(each, difference=True) for each in series)
    first = series[0]
    if options.unit == "mag" and contents.as_fluxes(
        table, replace(layout, series=series), asked=False
    ):
        value, error = (reference(table.names, i) for i in (first.value, first.error))
        raise InputError(
            f"{table.source}: the values in {table.title(first.value)} cannot be magnitudes. For "
            f"fluxes, give --columns {quote(options.spelled('flux', value=value, error=error))} "
            "(columns= in Python), and no unit."
        )
    time = options.spelled(options.unit, time=reference(table.names, first.time or 0))
    notes = (*table.notes, _describe(table, layout), *layout.notes)
    if any(table.names):
        notes += (*quality.unapplied(table, layout), *unknown.unused_labels(table, layout))
    depth = limits.depth_column(table, layout)
    alerts = limits.holds_only_detections(table, layout)
    return replace(
        layout, series=series, notes=notes, time_option=time, depth=depth, detections_only=alerts
    )


def _advice(table: Table, options: Options, cause: UnclearError) -> str:
    """What the columns seem to be, and an option that has been tried on this table."""
    names = options.names or table.names
    seen = f"The columns are {described(replace(table, names=names))}."
    given, unit = _roles(names, options)
    for roles in likely_roles(replace(table, names=names), given | cause.settled):
        found = {role: reference(table.names, i) for role, i in roles.items()}
        found["time"] += f"({unit})" if unit else ""
        with suppress(InputError):
            tried = replace(options, roles=(*(dict(options.roles) | found).items(),), names=())
            layout = _decide(table, tried)
            layout = contents.as_fluxes(table, layout, asked=False) or layout
            option = quote(tried.spelled(layout.series[0].unit))
            return f"{seen} To take the likeliest, give --columns {option} (columns= in Python)."
    return (
        f"{seen} A fit needs a time, a value and a positive error for each point. If the table has "
        "them, name them with --columns (columns= in Python), as time, mag or flux, and error."
    )


def _roles(names: tuple[str, ...], options: Options) -> tuple[dict[str, int], str]:
    """The columns that the user chose, and any unit given to the time, as in `time=2(s)`."""
    chosen = {role: at for role, at in options.roles if at and role not in _NOT_ONE_COLUMN}
    unit = ""
    if (time := chosen.get("time", "")) not in names and (match := _WITH_UNIT.fullmatch(time)):
        chosen["time"], unit = match.groups()
    return {role: _index(names, at) for role, at in chosen.items()}, unit


def _decide(table: Table, options: Options) -> Layout:
    names = table.names
    if options.names:
        if len(options.names) != len(names):
            raise InputError(
                f"it has {len(names)} columns, but columns lists {len(options.names)} names. "
                "Name them all, or give pairs such as time=1,mag=2,error=3."
            )
        names = options.names
    chosen, time_unit = _roles(names, options)
    roles: dict[str, int | None] = {role: None for role, at in options.roles if at is None}
    roles |= chosen
    flags = _chosen_flags(table, names, options)
    roles |= {f"flag {column}": column for column, _ in flags}  # so that no other role takes them
    given = [i for role, i in roles.items() if i is not None and role != "wavelength"]
    if len(given) > len(set(given)):
        raise InputError("columns gives one column two roles.")
    if all(not name or name.isdecimal() for name in names):  # pandas numbers unnamed columns
        layout = headerless_layout(table, roles, options)
    else:
        layout = _by_names(table, without_prefix(names), roles, options)
        for each in () if "error" in roles or layout.survey.name else layout.series:
            unit = None if parse(names[each.error], table.units[each.error]).unit else each.unit
            if not each.lower_error and cannot_be_errors(table.numbers(each.error).values, unit):
                raise UnclearError(f"the numbers in {names[each.error]} cannot be errors")
    return (replace(layout, time_unit=time_unit) if time_unit else layout).with_flags(flags)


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
                if fluxes := contents.as_fluxes(table, layout, asked=True):
                    return fluxes
        raise
    asked = options.images or options.bands or ()
    if table.has_readme and len(asked) == len(layout.series) > 1:
        in_header = {name for each in layout.series for name in (each.image, each.band)}
        if in_header.isdisjoint(asked) and (options.images or not layout.has_images):
            with suppress(InputError):  # they are new names for the columns, in order
                return headerless_layout(table, roles, options)
    return (None if options.unit else contents.as_fluxes(table, layout, asked=False)) or layout


def _by_header(
    table: Table, names: tuple[str, ...], roles: dict[str, int | None], options: Options
) -> Layout:
    hidden: set[int] = set()

    def layout_of(more: set[int], roles: dict[str, int | None] = roles) -> Layout:
        shown = tuple("" if i in hidden or i in more else name for i, name in enumerate(names))
        return header_layout(shown, table.units, (*roles.items(),), options)

    layout = layout_of(hidden)
    while (column := contents.misnamed_column(table, layout, roles)) is not None:
        hidden.add(column)
        layout = layout_of(hidden)
    empty, notes = (
        (set(), []) if "value" in roles else contents.poor_values(table, layout, layout_of)
    )
    if empty:
        hidden |= empty
        layout = layout_of(hidden)
        notes.append(f"Passed over empty columns: {listing(names[i] for i in sorted(empty))}.")
    empty, why = (set(), "") if "time" in roles else contents.poor_times(table, layout, layout_of)
    if empty:
        hidden |= empty
        layout = layout_of(hidden)
        notes.append(f"Passed over {listing(names[i] for i in sorted(empty))}: {why}.")
    if "band" not in roles:
        band = unknown.column_of_filters(table, layout)
        if band is None and not layout.has_bands and layout.wavelength is not None:
            band = layout.wavelength if _tells_bands(table, layout, layout.wavelength) else None
        if band is not None:
            layout = layout_of(hidden, roles | {"band": band})
        if "instrument" not in roles and unknown.bands_are_origins(table, layout):
            notes.append(
                f"The header calls this curve merged, so column {table.title(layout.band or 0)} is "
                "taken for each point's instrument. If it is the band, say so with --columns."
            )
            layout = layout_of(hidden, roles | {"band": None, "instrument": layout.band})
    clock = contents.clock_column(table, layout)
    layout = replace(layout, names=names, notes=(*notes, *layout.notes), clock=clock)
    if "object" in roles:
        return layout
    if layout.object is not None:
        return unknown.with_coarser_ids(table, layout)
    column = unknown.column_of_objects(table, layout)
    return layout if column is None else replace(layout, object=column)


def _tells_bands(table: Table, layout: Layout, column: int) -> bool:
    """Whether a column of wavelengths or frequencies has a few values, each a band."""
    several = 1 < len(table.labels(column).counts()) <= MAX_BANDS
    if not (several and _FREQUENCY.search(name := table.title(column))):
        return several
    if layout.object is not None and not is_spectral(table.units[column] or wavelength_unit(name)):
        return False  # it may be each star's own frequency of pulsation
    values = table.numbers(column).values if table.can_be_numbers(column) else np.zeros(0)
    return not len(values := values[values > 0]) or bool(values.max() / _RETUNING > values.min())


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


def own_options(table: Table, options: Options) -> Options:
    """The options for one of several files, without the columns that it lacks."""

    def has(role: str, at: str | None) -> bool:
        with suppress(InputError):
            if at and role not in ("table", "blocks"):
                _roles(options.names or table.names, Options(roles=(("time", at),)))
            return True
        return role in ("flag", "good") and bool(
            {"+", ":"} & {*str(at)}
        )  # a list of flags is for every file

    return replace(options, roles=tuple(pair for pair in options.roles if has(*pair)))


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
        "time": [*(each.time for each in series), layout.clock],
        series[0].unit or "value": [i for s in series for i in (s.value, *s.otherwise[:1])],
        "error": [
            i for each in series for i in (each.error, each.lower_error, *each.otherwise[1:])
        ],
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
    unit = re.sub(r"[-\s]+$", "", table.units[column]) or wavelength_unit(name)
    if is_spectral(unit):
        return replace(layout, spectral_unit=unit)
    if unit or _FREQUENCY.search(name):
        why = f"its unit, {unit}, is not a length" if unit else "it states no unit, such as GHz"
        note = f"Did not take wavelengths from {name}: {why}."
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
    return replace(layout, spectral_unit=unit, notes=(*layout.notes, note))
