"""astropy Tables, and the formats that astropy parses."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from jaxdrw.errors import InputError, require
from jaxdrw.io.formats.arrow import numpy_column, typed_table
from jaxdrw.io.formats.files import File
from jaxdrw.io.formats.format import Format
from jaxdrw.io.formats.table import Table
from jaxdrw.io.names import DAYS, is_header, key, parse_time, time_origin
from jaxdrw.times import JD_OF_MJD_ZERO, to_days
from jaxdrw.units import real_numbers

_SIGNATURES = {
    "FITS": rb"SIMPLE  =",
    "VOTable": rb"(?is)\s*<(\?xml|VOTABLE|!--)",
    "ECSV": rb"# %ECSV",
    "IPAC": rb"(\\.*\n|\r?\n)*\|.*\n\| *(double|real|float|int|long|char|[drilc])\b",
}
# The keywords of OGIP/93-003 and the FITS standard, each with the MJD at which it is zero.
_REFERENCES = {"MJDREF": 0.0, "JDREF": -JD_OF_MJD_ZERO, "BJDREF": -JD_OF_MJD_ZERO}
_MJDS = (40_000, 70_000)  # the years 1968 to 2050
_TIME_ORIGIN = re.compile(rb"""<TIMESYS[^>]* timeorigin=["'](\d+\.?\d*)["']""")


@contextmanager
def parsing(file: File, kind: str) -> Iterator[Any]:
    """astropy's `Table`, with what its parsers raise turned into an error that names the file."""
    tables = require("astropy.table", extra="astropy", purpose=f"Reading {kind} tables")
    from astropy.io.fits import VerifyError

    # astropy has no exception of its own for a damaged file: these are what its parsers let out.
    damage = (ValueError, TypeError, LookupError, AttributeError, AssertionError, ArithmeticError)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # mostly about standards that we do not rely on
        try:
            yield tables.Table
        except InputError:
            raise
        except (*damage, OSError, MemoryError, VerifyError) as cause:
            reason = " ".join(str(cause).split())[:200]
            raise InputError(f"{file.name} cannot be read as a {kind} table: {reason}") from None


def _read(kind: str, file: File, wanted: str | None) -> Iterator[Table]:
    notes: tuple[str, ...] = ()
    with file.open() as stream:
        contents = stream.read()
    with parsing(file, kind) as reader:
        if kind == "FITS":
            (parsed, notes), wanted = _fits_table(reader, contents, wanted), None
        elif kind == "VOTable":
            parsed = reader.read(io.BytesIO(contents), format="votable", use_names_over_ids=True)
            if len(origins := set(_TIME_ORIGIN.findall(contents))) == 1:
                parsed.meta.update(JDREF=float(origins.pop()), TIMEUNIT="d")
        else:
            parsed = reader.read(file.lines(), format=f"ascii.{kind.lower()}")
        table = astropy_table(file.name, parsed, wanted)
    yield replace(table, notes=table.notes + notes)


ASTROPY_FORMATS = tuple(
    Format(kind, signature, partial(_read, kind), streams=False)
    for kind, signature in _SIGNATURES.items()
)


def _fits_table(reader: Any, contents: bytes, wanted: str | None) -> tuple[Any, tuple[str, ...]]:
    """The extension wanted, or else the first that holds photometry, and notes on the choice."""
    from astropy.io import fits

    with fits.open(io.BytesIO(contents), character_as_bytes=True) as hdus:
        found = [hdu for hdu in hdus if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)]
        if wanted is not None:
            found = [hdus[int(wanted) if wanted.isdecimal() else wanted]]
        if not found:
            raise ValueError("it has no table in it, as an image has none.")
        found = [hdu for hdu in found if is_header(hdu.columns.names)] or found
        hdu = found[0]
        table = reader.read(hdu, format="fits", astropy_native=True)
        table.meta = {**hdus[0].header, **hdu.header}
        # astropy makes dates of TIME, but passes over TIMEZERO. `astropy_table` does both.
        for column in hdu.columns:
            raw = np.array(hdu.data[column.name]) if key(column.name) == "time" else None
            if (
                raw is not None
                and raw.ndim == 1
                and _reference(table.meta) is not None
                and raw.dtype.kind in "iuf"
            ):
                table[column.name] = table.Column(
                    raw, unit=column.unit if column.unit in DAYS else None
                )
        which = "the first" if (number := hdus.index(hdu)) == 1 else f"number {number}"
    advice = "To read another, give its name or number, as in --columns table=2."
    return table, (f"Read {which} of the file's tables.", advice) * (len(found) > 1)


def _keyword(meta: Mapping[str, Any], name: str, stem: str = "") -> float | None:
    """A number from a header. Its integer and fractional parts come first, where it has them."""
    for keys in ((f"{stem or name}I", f"{stem or name}F"), (name,)):
        with suppress(KeyError, TypeError, ValueError):
            return float(meta[keys[0]]) + sum(float(meta.get(other, 0)) for other in keys[1:])
    return None


def _reference(meta: Mapping[str, Any]) -> float | None:
    """The MJD from which a header says that times count."""
    stated = ((_keyword(meta, name), zero) for name, zero in _REFERENCES.items())
    return next((number + zero for number, zero in stated if number), None)


def _in_days(name: str, column: Any, unit: str, meta: Mapping[str, Any]) -> tuple[Any, str]:
    """Times and their unit, given the table's keywords and the column's description."""
    reference = _reference(meta)
    zero = _keyword(meta, "TIMEZERO", "TIMEZER") or _keyword(meta, "TIMEOFFS") or 0.0
    stated = time_origin(f"{name} {unit}") or "jd" in f"{name} {unit}".lower()
    if not stated and (reference or zero or "TIMEUNIT" in meta):
        is_barycentric = any(word.startswith("BJDREF") for word in meta)  # as Kepler's, in days
        own = DAYS.get(str(meta.get("TIMEUNIT", "d" if is_barycentric else "s")).strip().lower())
        times = real_numbers(name, column)
        if (
            not zero
            and unit in ("", "d")
            and (_MJDS[0] < np.nanmin(times) <= np.nanmax(times) < _MJDS[1])
        ):
            return column, unit  # someone has converted them, and left the keywords
        if own and (scale := DAYS.get(unit) if unit else own):
            return times * scale + zero * own + (reference or 0), "MJD" if reference else "d"
    described = time_origin(
        getattr(getattr(column, "info", None), "description", None) or "", prose=True
    )
    if described and unit in ("", "d") and not time_origin(name):
        return column, f"JD-{described + JD_OF_MJD_ZERO}"
    return column, unit


def astropy_table(source: str, table: Any, wanted: str | None) -> Table:
    from astropy import units
    from astropy.time import Time, TimeDelta

    columns: list[tuple[str, Any]] = []
    labels, notes = {}, []
    meta = {str(word).upper(): value for word, value in table.meta.items()}
    for number, (title, column) in enumerate(table.columns.items(), 1):
        name = str(number) if title == f"col{number}" else title  # astropy's name for no name
        unit = getattr(column, "unit", None)
        in_time = isinstance(unit, units.UnitBase) and unit.is_equivalent(units.day)
        if isinstance(column, Time | TimeDelta):
            values, label = to_days(name, column)[0], "MJD" if isinstance(column, Time) else "d"
        elif in_time and str(unit) not in DAYS and column.dtype.kind in "iuf":
            values, label = to_days(name, column)[0], "d"
        elif isinstance(column, np.ndarray):
            values, label = column, "" if unit is None else str(unit)
        elif hasattr(column, "icrs"):  # a SkyCoord
            columns += [
                (axis, numpy_column(getattr(column.icrs, axis).deg)) for axis in ("ra", "dec")
            ]
            continue
        else:
            continue
        time = parse_time(name)
        if time and not time[1] and values.ndim == 1 and values.dtype.kind in "iuf" and len(values):
            stated = values
            values, label = _in_days(name, stated, label, meta)
            if values is not stated:
                notes.append(f"Converted {name} with the header's keywords, such as MJDREF.")
        if values.ndim == 1 or (values.ndim == 2 and values.size):
            columns.append((name, numpy_column(values)))
        labels[name] = label
    found = typed_table(source, columns, wanted, units=labels)
    return replace(found, notes=(*notes, *found.notes))
