"""`Table`, the rows that every parser gives, and `Format`, which describes a kind of file."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple
from unicodedata import normalize

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from jaxdrw.errors import InputError
from jaxdrw.io.formats import cells
from jaxdrw.io.formats.files import File
from jaxdrw.io.labels import Labels
from jaxdrw.times import UNIX_EPOCH_MJD

BY_KEYWORDS = "d (by the header's keywords)"  # the unit of times that a format has converted
_is_total = re.compile(r"(?i)(grand )?(totals?|sum|mean|average|median):?").fullmatch
_TICKS_A_DAY = {"s": 86400, "ms": 86400e3, "us": 86400e6, "ns": 86400e9}


class Numbers(NamedTuple):
    """A column as floats, NaN where a cell is missing, a limit (such as >19.5) or garbled."""

    values: NDArray[np.float64]
    limits: NDArray[np.bool_] | None = None
    garbled: NDArray[np.bool_] | None = None
    bounds: NDArray[np.float64] | None = None  # (2, n): the number after a <, and after a >


@dataclass(frozen=True)
class Table:
    """Rows of a table. A long file comes as several of these, with the same header.

    Attributes:
        source: The file's name, for messages.
        names: The header; empty strings if there is none.
        units: What the format or a row below the header says, or empty strings.
        columns: Arrow arrays, or NumPy arrays of floats.
        places: The line (in a text file) or row number of each row.
        is_text: Whether the columns came with no types.
        comments: The text above the first row.
        breaks: The text of the lines with no data, by the index of the row below them.
        nested: The name of the nested column that the rows came from, or "".
        are_alerts: Whether the rows are the histories of alerts, which may repeat each other.
        is_padded: Whether bands of different lengths were filled up to stand side by side.
        has_readme: Whether the names come from a CDS ReadMe, and not from the file itself.
        place_in_bin: How far into its bin each time lies, from 0 to 1.
        faults: A message for each row that cannot be trusted, by its index.
    """

    source: str
    names: tuple[str, ...]
    units: tuple[str, ...]
    columns: Sequence[pa.Array]
    places: Sequence[int]
    is_text: bool = False
    decimal_comma: bool = False
    comments: str = ""
    notes: tuple[str, ...] = ()
    breaks: Mapping[int, str] = field(default_factory=dict)
    nested: str = ""
    are_alerts: bool = False
    is_padded: bool = False
    has_readme: bool = False
    place_in_bin: float = 0.5
    faults: Mapping[int, str] = field(default_factory=dict)
    # A cache, since choosing the columns and extracting the points both need the parsed numbers.
    _parsed: dict[tuple[str, int], Numbers] = field(default_factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.places)

    def title(self, column: int) -> str:
        """What to call a column in a message."""
        return self.names[column] or f"column {column + 1}"

    def place(self, row: int) -> str:
        return f"{self.source}, {self.line(row)}"

    def line(self, row: int) -> str:
        return f"{'line' if self.is_text else 'row'} {self.places[row]}"

    def without_totals(self) -> Table:
        """Drop any final summary rows, such as a spreadsheet's Total."""
        last = len(self) - 1
        for column, data in enumerate(self.columns if last > 1 else ()):
            if isinstance(data, np.ndarray):
                break
            if not (word := _label(data[last].as_py())):
                continue
            if not _is_total(word) or self.ids(column).counts()[word] > 1:
                break
            shorter = replace(
                self,
                columns=[each[:last] for each in self.columns],
                places=self.places[:last],
                faults={row: fault for row, fault in self.faults.items() if row < last},
                notes=(*self.notes, f"Left out {self.line(last)}, which begins with {word}."),
            )
            return shorter.without_totals()
        return self

    def complaint(self, row: int, column: int) -> str:
        """The message for a garbled cell."""
        cell = str(self.columns[column][row])[:40]
        advice = "Correct it or remove the row"
        if re.match(r"\d+[-/. ](\d+|[A-Z][a-z]{2})[-/. ]\d+|\d+:\d\d", cell):
            advice = "Give times as MJD, JD or dates with the year first, as in 2024-01-31T12:00"
        elif re.fullmatch(r"-?[\d.,]+", cell):
            mark = "comma" if self.decimal_comma else "point"
            advice = f"Write every number with a decimal {mark} and no thousands separator"
        return f"{self.place(row)}: {cell!r} in {self.title(column)} is not a number. {advice}."

    def sample(self, column: int) -> list[str]:
        """The first few cells that are not missing."""
        head = self.columns[column][:200]
        found = head.tolist() if isinstance(head, np.ndarray) else head.to_pylist()
        texts = {cell: _label(cell) for cell in set(found)}
        present = {cell for cell, text in texts.items() if not cells.is_missing(text)}
        return [texts[cell] for cell in found if cell in present]

    def holds_numbers(self, column: int) -> bool:
        """Whether most cells are numbers or dates."""
        if not _is_string(self.columns[column]):
            return True
        if not (sample := self.sample(column)):  # NaN is a number, and a blank is nothing
            return any(map(_label, self.columns[column][:200].to_pylist()))
        numeric = sum(n for cell, n in Counter(sample).items() if cells.is_numeric(cell))
        return 2 * numeric > len(sample)

    def can_be_numbers(self, column: int) -> bool:
        """Whether `numbers` is safe to call: most cells are numeric, and not dates or booleans."""
        kind = getattr(self.columns[column], "type", pa.float64())
        if pa.types.is_boolean(kind) or pa.types.is_temporal(kind):
            return False
        return self.holds_numbers(column)

    def holds_dates(self, column: int) -> bool:
        data = self.columns[column]
        if isinstance(data, np.ndarray):
            return False
        if _is_string(data):
            head = data[:20].to_pylist()
            if not any(head):
                head = _distinct(data)[1][:20]
            return any(cells.is_date(_label(cell)) for cell in head)
        return bool(pa.types.is_timestamp(data.type) or pa.types.is_date(data.type))

    def numbers(self, column: int) -> Numbers:
        data = self.columns[column]
        if isinstance(data, np.ndarray):
            return Numbers(data)
        if _is_string(data):
            if ("numbers", column) not in self._parsed:
                self._parsed["numbers", column] = self._parse_numbers(data)
            return self._parsed["numbers", column]
        if pa.types.is_boolean(data.type) or pa.types.is_temporal(data.type):
            raise InputError(f"{self.source}: {self.title(column)} holds {data.type}, not numbers.")
        return Numbers(_floats(data))

    def times(self, column: int) -> Numbers:
        """As `numbers`, but dates become MJD and durations become days."""
        data = self.columns[column]
        if isinstance(data, np.ndarray):
            return Numbers(data)
        if pa.types.is_date(data.type):
            data = data.cast(pa.timestamp("ms"))
        if pa.types.is_timestamp(data.type) or pa.types.is_duration(data.type):
            days = _floats(data.cast(pa.int64())) / _TICKS_A_DAY[data.type.unit]
            return Numbers(days + UNIX_EPOCH_MJD if pa.types.is_timestamp(data.type) else days)
        if ("times", column) not in self._parsed:
            dates = self.holds_dates(column)
            times = self._parse_cells(data, dates=True) if dates else self.numbers(column)
            self._parsed["times", column] = times
        return self._parsed["times", column]

    def ids(self, column: int) -> Labels:
        """The cells as labels, spelled as they are written."""
        return Labels.of(*_distinct(self.columns[column]))

    def labels(self, column: int) -> Labels:
        """The cells as normalised labels: 1.0 becomes 1, and accents get one encoding."""
        codes, distinct = _distinct(self.columns[column])
        whole = (re.sub(r"^(\d+)[.,]0*$", r"\1", name) for name in distinct)
        if self.decimal_comma:
            whole = (re.sub(r"^(\d+),(?=\d+$)", r"\1.", name) for name in whole)
        return Labels.of(codes, (normalize("NFKC", name) for name in whole))

    def flags(self, column: int) -> NDArray[np.bool_]:
        labels = self.labels(column)
        return labels.among(filter(cells.is_set, labels.categories))

    def _parse_numbers(self, data: pa.Array) -> Numbers:
        plain = pc.utf8_trim_whitespace(data)
        if self.decimal_comma:
            # Make points unparsable, so that 1.234 is refused rather than read as a decimal.
            plain = pc.replace_substring(pc.replace_substring(plain, ".", "?"), ",", ".")
        try:
            return Numbers(_floats(plain))
        except pa.ArrowInvalid:
            pass
        # Let Arrow parse the ordinary cells. The rest take few distinct values, parsed in Python.
        ordinary = pc.match_substring_regex(plain, r"^-?\d+\.?\d*([eE][-+]?\d+)?$").fill_null(False)
        odd = self._parse_cells(pc.if_else(ordinary, None, data), dates=False)
        values = _floats(pc.if_else(ordinary, plain, None))
        return odd._replace(values=np.where(np.isnan(values), odd.values, values))

    def _parse_cells(self, data: pa.Array, *, dates: bool) -> Numbers:
        codes, distinct = _distinct(data)
        values = np.full(len(distinct), np.nan)
        limits, garbled = np.zeros((2, len(distinct)), bool)
        bounds = np.full((2, len(distinct)), np.nan)
        for i, cell in enumerate(distinct):
            try:
                if dates:
                    values[i] = cells.to_mjd(cell)
                elif cell[:1] in ("<", ">") and cells.is_numeric(cell.replace(" ", "")):
                    limits[i], number = True, cell[1:].strip()
                    with suppress(ValueError):
                        bound = cells.to_number(number, decimal_comma=self.decimal_comma)
                        bounds["<>".index(cell[0]), i] = bound
                else:
                    values[i] = cells.to_number(cell, decimal_comma=self.decimal_comma)
            except ValueError:
                garbled[i] = True
        return Numbers(values[codes], limits[codes], garbled[codes], bounds[:, codes])


def _is_string(data: pa.Array | np.ndarray) -> bool:
    return not isinstance(data, np.ndarray) and data.type in (pa.string(), pa.large_string())


def _floats(data: pa.Array) -> NDArray[np.float64]:
    return data.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)


def _distinct(data: pa.Array | np.ndarray) -> tuple[NDArray[np.int32], list[str]]:
    array = pa.array(data) if isinstance(data, np.ndarray) else data
    encoded = array.dictionary_encode(null_encoding="encode")
    return encoded.indices.to_numpy(), [_label(cell) for cell in encoded.dictionary.to_pylist()]


def _label(cell: object) -> str:
    if cell is None or cell != cell:
        return ""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) <= 2**53:
        return str(int(cell))
    text = str(cell).strip()
    # Tables that went from FITS through pandas to CSV spell their strings b'g'.
    return text[2:-1].strip() if text.startswith("b'") and text.endswith("'") else text


@dataclass(frozen=True)
class Format:
    """A kind of file.

    Attributes:
        signature: A pattern that the first decompressed bytes of such a file match.
        read: The file's rows, in pieces, given the name of the table wanted from it, or None.
        streams: Whether it reads a piece at a time, and so needs no limit on a catalogue's size.
    """

    name: str
    signature: bytes
    read: Callable[[File, str | None], Iterator[Table]]
    streams: bool = True
