"""Detect a source's format from its contents, and call the parser for that format."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, TypeAlias

import pyarrow as pa

from jaxdrw.errors import InputError
from jaxdrw.io.formats.arrow import PARQUET, arrow_table, frame_table
from jaxdrw.io.formats.astropy_tables import ASTROPY_FORMATS, astropy_table
from jaxdrw.io.formats.cds import CDS, has_readme
from jaxdrw.io.formats.files import File
from jaxdrw.io.formats.numpy_files import NUMPY
from jaxdrw.io.formats.qdp import QDP
from jaxdrw.io.formats.table import Format, Table
from jaxdrw.io.formats.text import TEXT

if TYPE_CHECKING:
    import astropy.table
    import pandas as pd

TableSource: TypeAlias = "File | pa.Table | pd.DataFrame | astropy.table.Table"


def _refused(name: str, signature: bytes, why: str = "") -> Format:
    def read(file: File, table: str | None) -> Iterator[Table]:
        reason = why or f"{name}, not a table. Download or save it as CSV."
        raise InputError(f"{file.name} is {reason}")

    return Format(name, signature, read)


# A file has the first format in this list whose signature matches.
FORMATS = (
    PARQUET,
    _refused(
        "tar",
        rb"(?s).{257}ustar[ \0]",
        "an archive of many files. Fit them all with `jaxdrw survey` (fit_many in Python), or "
        "unpack the one you want.",
    ),
    *ASTROPY_FORMATS,
    NUMPY,
    CDS,
    QDP,
    _refused("pickle", rb"\x80[\x02-\x05]", "a pickle, which could run code. Save it as CSV."),
    _refused("HDF5", rb"\x89HDF", "an HDF5 or netCDF file. Save the light curve as CSV."),
    _refused("Feather", rb"ARROW1", "a Feather file. Save it as Parquet or CSV."),
    _refused("Excel", rb"\xd0\xcf\x11\xe0", "a workbook. Save the sheet as CSV."),
    _refused("HTML", rb"(?i)\s*<(!doctype|html)"),
    _refused("JSON", rb'\s*(\[\s*)?\{\s*"'),
    TEXT,
)


def file_format(file: File) -> str:
    return _format_of(file).name


def is_table(source: object) -> bool:
    """Whether this is a DataFrame, an astropy Table or an Arrow table, without importing them."""
    return hasattr(source, "iloc") or hasattr(source, "colnames") or isinstance(source, pa.Table)


def tables(source: TableSource, *, limited: bool, table: str | None = None) -> Iterator[Table]:
    """Yield the rows of a `File` or an in-memory table, in one or more pieces.

    Args:
        limited: Whether the whole source is one object, and so subject to the size limits.
        table: Which to read, of the nested tables or FITS extensions in the source.
    """
    names = None
    for piece in filter(len, _pieces(source, limited, table)):
        if piece.names != (names := piece.names if names is None else names):
            raise InputError(
                f"{piece.place(0)}: the lists from here on make other columns than those above. "
                "Save the table with a row for each point."
            )
        yield piece.without_totals()
    if names is None:
        name = source.name if isinstance(source, File) else "The table"
        raise InputError(f"{name} is empty: it has no rows of data.")


def first_piece(source: TableSource, table: str | None) -> Table:
    return next(tables(source, limited=False, table=table))


def _format_of(file: File) -> Format:
    start = file.start()
    if start.startswith((b"\xef", b"\xfe", b"\xff")):  # a byte-order mark
        start = start.decode(file.encoding, "ignore").encode()
    start = start if b"\n" in start else start.replace(b"\r", b"\n")
    kind = next(kind for kind in FORMATS if re.match(kind.signature, start))
    return CDS if kind is TEXT and has_readme(file) else kind


def _pieces(source: TableSource, limited: bool, table: str | None) -> Iterator[Table]:
    if isinstance(source, File):
        kind = _format_of(source)
        if (limited and kind.name != "tar") or not kind.streams:
            source.refuse_oversize(count_lines=limited and kind is TEXT)
        yield from kind.read(source, table)
    elif isinstance(source, pa.Table):
        yield arrow_table("the table", source, table)
    elif hasattr(source, "colnames"):
        yield astropy_table("the table", source, table)
    elif source.ndim == 2:
        yield frame_table(source, table)
    else:
        raise InputError("A Series has one column: give a DataFrame of times, values and errors.")
