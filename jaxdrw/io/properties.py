"""A catalogue of the objects' properties, such as redshifts and masses, with a row for each id."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable
from os import PathLike
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from jaxdrw.errors import InputError
from jaxdrw.io.formats import cells
from jaxdrw.io.formats.detect import is_table, tables
from jaxdrw.io.formats.files import find_file
from jaxdrw.io.formats.table import Table
from jaxdrw.io.labels import listing

_MARKERS = (-99.0, -99.9, -99.99, -999.0, -999.9, -9999.0)  # what catalogues write for no value
_is_whole = re.compile(r"0|-?[1-9]\d{0,18}").fullmatch


class Properties(NamedTuple):
    source: str  # its name, for messages
    rows: dict[str, int]  # by id
    id_column: str
    pieces: list[Table]

    def numbers(self, name: str) -> NDArray[np.float64]:
        """A column, with NaN for an empty cell, a limit such as <7.5, or a marker such as -99."""
        columns = []
        for piece in self.pieces:
            numbers = piece.numbers(place := _column_index(piece, name))
            if numbers.garbled is not None and numbers.garbled.any():
                raise InputError(piece.complaint(int(np.argmax(numbers.garbled)), place))
            columns.append(numbers.values)
        values = np.concatenate(columns)
        return np.where(np.isfinite(values) & ~np.isin(values, _MARKERS), values, np.nan)

    def columns(self) -> dict[str, pa.Array]:
        """Every column but the ids, with its values as they are written."""
        named = (item for item in enumerate(self.pieces[0].names) if item[1] != self.id_column)
        return {self.pieces[0].title(place): self._column(place) for place, _ in named}

    def _column(self, place: int) -> pa.Array:
        column = pa.concat_arrays([pa.array(piece.columns[place]) for piece in self.pieces])
        if pa.types.is_dictionary(column.type):
            column = column.dictionary_decode()
        if not self.pieces[0].is_text:
            return column.cast(pa.string()) if pa.types.is_large_string(column.type) else column
        labels = (piece.ids(place) for piece in self.pieces)
        text = [each.categories[code] for each in labels for code in each.codes.tolist()]
        present = {cell for cell in set(text) if not cells.is_missing(cell)}
        # Whole numbers may be other ids, which a float would round. Those beyond 64 bits stay text.
        if all(_is_whole(cell) and abs(int(cell)) < 2**63 for cell in present):
            return pa.array([int(cell) if cell in present else None for cell in text], pa.int64())
        if all(map(cells.is_numeric, present)) and not all(
            c.lstrip("-").isdecimal() for c in present
        ):
            parsed = [piece.numbers(place) for piece in self.pieces]
            if not any(np.any(part.limits) or np.any(part.garbled) for part in parsed):
                return pa.array(np.concatenate([part.values for part in parsed]), from_pandas=True)
        return pa.array([cell or None for cell in text], pa.string())


def read_properties(catalogue: object) -> Properties:
    """Read a file or a table that has a column `id`."""
    if isinstance(catalogue, str | PathLike):
        catalogue = find_file(catalogue)
    elif not is_table(catalogue):
        raise InputError(
            f"The catalogue must be a file or a table, not a {type(catalogue).__name__}."
        )
    pieces = list(tables(catalogue, limited=False))
    source, names = pieces[0].source, pieces[0].names
    if fault := next((text for piece in pieces for text in piece.faults.values()), None):
        raise InputError(fault)
    name = "id" if "id" in names else next((n for n in names if n.lower() == "id"), "id")
    ids = [id for piece in pieces for id in _ids(piece, name)]
    if repeated := [id for id, count in Counter(ids).items() if count > 1]:
        raise InputError(f"{source} repeats the id {listing(repeated)}. Give each object one row.")
    return Properties(source, {id: row for row, id in enumerate(ids)}, name, pieces)


def no_join(source: str, known: Iterable[str], of_curves: Iterable[object]) -> InputError:
    """The error for a catalogue that has none of the light curves' ids."""
    return InputError(
        f"No id joins the light curves to {source}. The curves' ids are "
        f"{listing(of_curves, 4) or 'none'}; the catalogue's are {listing(known, 4)}. A curve's id "
        "is its file's stem, or its value in the object column."
    )


def _ids(table: Table, name: str) -> list[str]:
    labels = table.ids(_column_index(table, name, "It joins the catalogue to the light curves. "))
    ids = [labels.categories[code] for code in labels.codes.tolist()]
    if "" in ids:
        raise InputError(f"{table.place(ids.index(''))}: {name} is empty. Give every row an id.")
    return ids


def _column_index(table: Table, name: str, why: str = "") -> int:
    if name not in table.names:
        has = (
            f"Its columns are {listing(table.names, 30)}." if any(table.names) else "Add a header."
        )
        raise InputError(f"{table.source} has no column {name!r}. {why}{has}")
    return table.names.index(name)
