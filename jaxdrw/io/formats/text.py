"""Text tables, block by block."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
from pyarrow import csv

from jaxdrw.errors import InputError
from jaxdrw.io.formats.arrow import with_arrays_spread
from jaxdrw.io.formats.cells import is_missing, is_numeric, to_number
from jaxdrw.io.formats.dialect import (
    NO_DATA,
    SPACES,
    Dialect,
    as_dated,
    as_ragged,
    holds_no_data,
    joined_dates,
    lines_in_row,
    sniff,
    split,
)
from jaxdrw.io.formats.files import File
from jaxdrw.io.formats.table import Format, Table

MAX_COLUMNS = 2000  # far more than a light curve needs; it bounds the work on a damaged file

_has_gaps = re.compile(rf"\n(?![0-9A-Za-z]){NO_DATA}", re.MULTILINE).search
_has_odd_quotes = re.compile(r'^(?:[^"\n]*+"[^"\n]*+")*+[^"\n]*+"', re.MULTILINE).search
_starts_with_numbers = re.compile(r"[ \t]*[-\d.]+([ \t]+[-+\d.eE]+){2,99}[ \t]*\n").match
_is_counted = re.compile(r"([ \t]*\d+[ \t]*\n){2}[ \t]*[-\d.]+[ \t]").match
_has_array = re.compile(r"[\[({] *[-\d.]").search
_FIRST_ROWS = 2000  # characters at the start of a block that are searched for lists in cells
_MOST_LINES = 20  # in one row, so that a stray quote does not take the rest of the file with it
_CODE_PAGE = "The file is not UTF-8, so letters outside ASCII were read as Windows-1252."


def _text_tables(file: File, wanted: str | None) -> Iterator[Table]:
    if wanted is not None:
        raise InputError(f"{file.name} is one text table, with no table {wanted} in it.")
    dialect, comments, before, last_break = None, "", 0, None
    for block in file.text_blocks():
        if "\0" in block:
            line = before + block.count("\n", 0, block.index("\0")) + 1
            raise InputError(
                f"{file.name}, line {line}: binary data. The file is damaged, or is not a text, "
                "FITS, VOTable or Parquet table."
            )
        text = block.removesuffix("\n")
        is_first = dialect is None
        if dialect is None:
            if _is_whole(file, block) and (table := _bare_numbers(file.name, block)):
                yield table
                return
            if _is_counted(text):  # the counts between JAVELIN's blocks are captions
                text = re.sub(r"(?m)^(?=[ \t]*\d+[ \t]*$)", "# ", text)
            lines = text.split("\n")
            dialect = sniff(file.name, lines)
            dialect = as_dated(file.name, lines, dialect) or dialect
            if len(dialect.names) > MAX_COLUMNS:
                raise InputError(f"{file.name} exceeds the limit of {MAX_COLUMNS:,} columns.")
            before = dialect.start
            comments, text = "\n".join(lines[:before]), "\n".join(lines[before:])
        numbers = range(before + 1, before + text.count("\n") + 2)
        before += len(numbers)
        text = joined_dates(text) if dialect.spaced_dates else text
        text, places, breaks = _rows(text, numbers, dialect)
        if last_break is not None:  # at the end of the piece before
            breaks = {0: last_break} | breaks
        last_break = breaks.pop(len(places), None)
        if places:
            columns, faults = _columns(file.name, text, places, dialect)
            if faults and is_first and (ragged := as_ragged(text, dialect)):
                dialect = ragged
                columns, faults = _columns(file.name, text, places, dialect)
            if 2 * len(faults) > len(places):
                raise InputError(faults[min(faults)])
            table = Table(
                source=file.name,
                names=dialect.names,
                units=dialect.units,
                columns=columns,
                faults=faults,
                breaks=breaks,
                places=places,
                is_text=True,
                decimal_comma=dialect.decimal_comma,
                comments=comments,
                notes=(*dialect.notes, _CODE_PAGE) if file.encoding == "cp1252" else dialect.notes,
            )
            yield with_arrays_spread(table) if _has_array(text, 0, _FIRST_ROWS) else table


TEXT = Format("text", b"", _text_tables)


def _is_whole(file: File, block: str) -> bool:
    return file.contents is not None and len(block) == len(file.contents) < 2**20


def _bare_numbers(source: str, block: str) -> Table | None:
    """A fast path for files that hold only numbers, which surveys have by the thousand."""
    if not _starts_with_numbers(block):
        return None
    lines = block.splitlines()
    try:
        numbers = np.loadtxt(lines, ndmin=2, comments=None)
    except ValueError:
        return None
    if len(numbers) != len(lines):
        return None
    no_names = ("",) * numbers.shape[1]
    return Table(
        source, no_names, no_names, list(numbers.T), range(1, len(lines) + 1), is_text=True
    )


def _rows(text: str, numbers: range, dialect: Dialect) -> tuple[str, Sequence[int], dict[int, str]]:
    """Return the data lines, their line numbers, and the comments or repeated headers between."""
    quoted = '"' in text and dialect.delimiter != SPACES and _has_odd_quotes(text) is not None
    repeats = dialect.header is not None and dialect.header in text
    if not (quoted or repeats or "#" in text or _has_gaps("\n" + text)):
        return text, numbers, {}
    rows: list[str] = []
    places: list[int] = []
    between: dict[int, list[str]] = {}
    lines, at = text.split("\n"), 0
    while at < len(lines):
        line, count = lines[at], 1
        if holds_no_data(line) or line == dialect.header:
            between.setdefault(len(rows), []).append("" if line == dialect.header else line)
        else:
            if quoted and line.count('"') % 2:
                count = lines_in_row(lines[at : at + _MOST_LINES], dialect.delimiter)
                line = " ".join(lines[at : at + count])
            rows.append(_without_remark(line, dialect.delimiter) if " # " in line else line)
            places.append(numbers[at])
        at += count
    breaks = {row: "\n".join(lines) for row, lines in between.items()}
    return "\n".join(rows), places, breaks


def _without_remark(line: str, delimiter: str) -> str:
    at = line.find(" # ", max(line.rfind('"'), line.rfind(delimiter)) + 1)
    return line if at < 0 else line[:at].rstrip(" ")


def _columns(
    source: str, text: str, places: Sequence[int], dialect: Dialect
) -> tuple[list[pa.Array], dict[int, str]]:
    """Split the text into string columns, so that ids stay exact, and report bad row lengths."""
    delimiter, width = dialect.delimiter, len(dialect.names)
    plain = text
    if delimiter == SPACES:
        plain = "\n".join("\t".join(split(row, SPACES)) for row in text.split("\n"))
        delimiter = "\t"
    if '"' not in plain or ' "' not in plain:  # Arrow keeps the quotes that follow a space
        names = [str(i) for i in range(width)]
        data = (plain + "\n").encode()
        try:
            table = csv.read_csv(
                pa.BufferReader(data),
                csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
                csv.ParseOptions(delimiter=delimiter),
                csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
            )
            if len(table) == len(places):
                return [column.combine_chunks() for column in table.columns], {}
        except pa.ArrowInvalid:
            pass  # go through the rows, to find the line at fault
    cells = [split(row, dialect.delimiter) for row in text.split("\n")]
    trimmed = (row[:width] for row in cells) if dialect.ragged else cells
    misfits = [i for i, row in enumerate(trimmed) if not _fits(row, dialect.names)]
    whole = next((row for row in cells if len(row) == width and row[-1] and any(dialect.names)), [])
    gaps = {i for i in misfits if _is_unmeasured(cells, i, dialect)}
    gaps |= {i for i in misfits if _lacks_words(cells[i], whole)}
    if gaps == {len(cells) - 1}:  # a last row with no other like it may be cut short
        gaps = set()
    faults = {
        i: _wrong_length_message(
            cells[i], dialect.names, f"{source}, line {places[i]}", i == len(cells) - 1
        )
        for i in misfits
        if i not in gaps
    }
    padded = ((row + [""] * width)[:width] for row in cells)
    return [pa.array(column, pa.string()) for column in zip(*padded, strict=True)], faults


def _fits(row: list[str], names: tuple[str, ...]) -> bool:
    """Whether a row fits the header, allowing only for stray or missing delimiters at its end."""
    if len(row) < len(names):
        return any(names) and not any(names[len(row) :])
    return not any(row[len(names) :])


def _is_unmeasured(rows: list[list[str]], i: int, dialect: Dialect) -> bool:
    """Whether a short row is only a time, in order with its neighbours, and perhaps a limit."""
    if not 0 < len(rows[i]) < len(dialect.names):
        return False
    if not all(is_missing(cell) or cell[0] in "<>" for cell in rows[i][1:]):
        return False
    nearby = filter(None, rows[max(i - 1, 0) : i + 2])
    try:
        times = [to_number(row[0], decimal_comma=dialect.decimal_comma) for row in nearby]
    except ValueError:
        return False
    return times == sorted(times)


def _lacks_words(row: list[str], whole: list[str]) -> bool:
    """Whether a row matches the complete row `whole`, but lacks final words such as a remark."""
    lacking = whole[len(row) :]
    if len(row) < 3 or not lacking or any(is_numeric(c) or is_missing(c) for c in lacking):
        return False
    pairs = zip(row, whole, strict=False)
    return all(is_missing(a) or is_numeric(a) == is_numeric(b) for a, b in pairs)


def _wrong_length_message(row: list[str], names: tuple[str, ...], place: str, is_last: bool) -> str:
    others = "the header has" if any(names) else "other rows have"
    if len(row) > len(names):
        advice = "If a cell has the separator in it, put that cell in quotes"
    elif is_last:
        advice = "Is the file cut short? Correct the line or remove it"
    else:
        advice = "Write NaN for each cell that is missing, or remove the line"
    return (
        f"{place}: {len(row)} field{'' if len(row) == 1 else 's'}, but {others} {len(names)} "
        f"({' '.join(row)[:60]!r}). {advice}."
    )
