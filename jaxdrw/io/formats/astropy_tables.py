"""astropy Tables, and the formats that astropy parses."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from jaxdrw.errors import InputError, require
from jaxdrw.io.formats.arrow import numpy_column, typed_table
from jaxdrw.io.formats.files import File
from jaxdrw.io.formats.table import Format, Table
from jaxdrw.io.formats.time_keywords import is_time_keyword, reference_mjd, stated_bin, stated_times
from jaxdrw.io.names import DAYS, bin_edge, is_header, key, parse_time
from jaxdrw.times import to_days

if TYPE_CHECKING:
    from astropy.table import Table as AstropyTable

_SIGNATURES = {
    "FITS": rb"SIMPLE  =",
    "VOTable": rb"(?is)\s*<(\?xml|VOTABLE|!--)",
    "ECSV": rb"# %ECSV",
    "IPAC": rb"(\\.*\n|\r?\n)*\|.*\n\| *(double|real|float|int|long|char|[drilc])\b",
}
_TIME_ORIGIN = re.compile(rb"""<TIMESYS[^>]* timeorigin=["'](\d+\.?\d*)["']""")


@contextmanager
def parsing(file: File, kind: str) -> Iterator[type[AstropyTable]]:
    """Yield astropy's `Table` class, and turn its parsers' errors into one that names the file."""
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
        contents = stream.read() if kind in ("FITS", "VOTable") else b""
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


def _fits_table(
    reader: type[AstropyTable], contents: bytes, wanted: str | None
) -> tuple[AstropyTable, tuple[str, ...]]:
    """Read the extension wanted, or else the first with photometry, with notes on the choice."""
    from astropy.io import fits
    from astropy.units import Unit

    with fits.open(io.BytesIO(contents), character_as_bytes=True) as hdus:
        found = [hdu for hdu in hdus if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)]
        if wanted is not None:
            found = [hdus[int(wanted) if wanted.isdecimal() else wanted]]
        if not found:
            raise ValueError("it has no table in it, as an image has none.")
        found = [hdu for hdu in found if is_header(hdu.columns.names)] or found
        hdu = found[0]
        try:
            table = reader.read(hdu, format="fits", astropy_native=True)
        except (AssertionError, ValueError):  # keywords that break the standard: TIMESYS = 'MJD'
            table = reader.read(hdu, format="fits")
        headers = hdus[0].header, hdu.header
        table.meta = {word: h[word] for h in headers for word in filter(is_time_keyword, h)}
        # astropy turns TIME into dates but ignores TIMEZERO, so restore the raw numbers here.
        for column in hdu.columns if reference_mjd(table.meta) else ():
            raw = hdu.data[column.name] if key(column.name) == "time" else None
            if raw is not None and raw.ndim == 1 and raw.dtype.kind in "iuf":
                unit = Unit(column.unit, parse_strict="silent") if column.unit else None
                table[column.name] = table.Column(np.array(raw), unit=unit)
        which = "the first" if (number := hdus.index(hdu)) == 1 else f"number {number}"
    if len(found) == 1:
        return table, ()
    advice = "To read another, give its name or number, as in --columns table=2."
    return table, (f"Read {which} of the file's tables.", advice)


def astropy_table(source: str, table: AstropyTable, wanted: str | None) -> Table:
    from astropy import units
    from astropy.time import Time, TimeDelta

    columns = []
    labels = {}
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
            icrs = column.icrs
            columns += [("ra", numpy_column(icrs.ra.deg)), ("dec", numpy_column(icrs.dec.deg))]
            continue
        else:
            continue
        time = parse_time(name)
        is_time = (time and not time[1]) or bin_edge(name)
        if is_time and values.ndim == 1 and values.dtype.kind in "iuf" and len(values):
            values, label = stated_times(name, values, label, meta)
        if values.ndim == 1 or (values.ndim == 2 and values.size):
            columns.append((name, numpy_column(values)))
        labels[name] = label
    width, place = stated_bin(meta)
    if width and "timedel" not in map(key, labels):
        columns.append(("TIMEDEL", numpy_column(np.full(len(table), width))))
        labels["TIMEDEL"] = "d"
    return replace(typed_table(source, columns, wanted, units=labels), place_in_bin=place)
