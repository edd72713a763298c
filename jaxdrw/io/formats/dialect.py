"""Work out how a text table is written: its delimiter, header and decimal mark."""

from __future__ import annotations

import csv
import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import groupby, islice, pairwise

from jaxdrw.errors import InputError
from jaxdrw.io.formats.cells import (
    SPREADSHEET_ERRORS,
    is_array,
    is_date,
    is_missing,
    is_numeric,
    to_number,
)
from jaxdrw.io.names import MAX_NAME, is_header

# The start of a line that holds no data: a comment, a rule, bare delimiters or nothing.
NO_DATA = rf'(?:[ \t"]*(?!{SPREADSHEET_ERRORS})(?:[#%!]|//|```)|(?:[-=+|_,;:"\x1a]|[^\S\n])*$)'
holds_no_data = re.compile(NO_DATA).match

_REMARK = re.compile(rf"\s(?!{SPREADSHEET_ERRORS})#")
_SPACED_DATE = re.compile(
    r"(?<!\S)(?:(?:\d{1,4} {1,2}[A-Za-z]{3,9}\.?|[A-Za-z]{3,9}\.? {1,2}\d\d?,?) {1,2}[\d.]{1,12}"
    r"|\d{1,4}[-/]\w{1,3}[-/]\d{1,4}(?= \d\d?:))(?: \d\d?:[\d:.]{2,15})?(?!\S)"
)

SPACES = " "
_DELIMITERS = ("\t", ";", ",", "|", SPACES)
_MAX_PREAMBLE = 200  # lines searched for the header and first rows, which bounds the work


@dataclass(frozen=True)
class Dialect:
    """How to read the lines from `start` on.

    Attributes:
        header: The header's own line, if it has one.
        ragged: Whether some rows go on beyond the columns that are read.
        spaced_dates: Whether the rows need `joined_dates`.
    """

    delimiter: str
    names: tuple[str, ...]
    units: tuple[str, ...]
    start: int
    header: str | None
    decimal_comma: bool
    notes: tuple[str, ...]
    ragged: bool = False
    spaced_dates: bool = False


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        if '"' not in line and "#" not in line:
            return line.split()
        remark = _REMARK.search(line, line.rfind('"') + 1)
        words = re.findall(r'"[^"]*"|\S+', line[: remark.start()] if remark else line)
        return [word.strip('"') for word in words]
    if '"' not in line or len(line) > csv.field_size_limit():
        return [cell.strip() for cell in line.split(delimiter)]
    row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in row]


def lines_in_row(lines: list[str], delimiter: str) -> int:
    """How many of these lines the first row takes, since a cell in quotes may hold line breaks."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    with suppress(csv.Error):  # the cell is too long to be one
        next(reader)
    return reader.line_num


def sniff(source: str, lines: list[str]) -> Dialect:
    """Work out a table's dialect from its first lines."""
    filled = (i for i, line in enumerate(lines) if not holds_no_data(line))
    content = list(islice(filled, _MAX_PREAMBLE))
    if not content:
        raise InputError(f"{source} is empty: it has no rows of data.")
    probe = [lines[i] for i in content[-12:]]
    delimiter = _delimiter(probe, lines[max(content[0] - 3, 0) : content[0] + 10])
    rows = _numeric_rows(probe, delimiter)
    if not rows:
        raise InputError(
            f"{source} has no rows of numbers (line {content[-1] + 1} is {probe[-1][:60]!r}). "
            "It must be a table with a time, a value and an error in each row."
        )
    shape = Counter(map(_shape, rows)).most_common(1)[0][0]
    typical = next(row for row in rows if _shape(row) == shape)
    first = next(i for i in content if _shape(split(lines[i], delimiter)) == shape)
    above = [i for i in content if i < first]
    names, at = _header(lines, above, delimiter, typical)

    units = [""] * len(names)
    rest = [i for i in above if at is None or i > at]
    while rest and not _may_be_row(row := split(lines[rest[0]], delimiter), shape, at is not None):
        units = row if at is not None and len(row) == len(names) else units
        rest.pop(0)
    start = rest[0] if rest else first
    if at is None:
        names = _commented_header(lines[:start], delimiter, typical) or names
    if delimiter == "\t" and "" in typical and sum(map(bool, names)) == sum(map(bool, typical)):
        nameless = [not name for name in names]
        if nameless != [not cell for cell in typical] and " " not in "".join(typical):
            delimiter, names = SPACES, [name for name in names if name]  # the tabs only align
    skipped = [str(i + 1) for i in above if i < start and i != at]
    return Dialect(
        delimiter=delimiter,
        names=tuple(names),
        units=tuple(units) if len(units) == len(names) else ("",) * len(names),
        start=start,
        header=None if at is None else lines[at],
        decimal_comma=_has_decimal_commas(rows),
        notes=(f"Took line {', '.join(skipped)} for a title or units.",) if skipped else (),
    )


def joined_dates(text: str) -> str:
    """Join each date that contains spaces, such as 17 Sep 1995, into one word."""
    return _SPACED_DATE.sub(
        lambda m: "_".join(m[0].split()) if is_date(" ".join(m[0].split())) else m[0], text
    )


def as_dated(source: str, lines: list[str], dialect: Dialect) -> Dialect | None:
    """Return a new dialect if a space-separated table fits its header only with dates joined."""
    row = lines[min(dialect.start, len(lines) - 1)]
    if dialect.delimiter != SPACES or (joined := joined_dates(row)) == row:
        return None
    if any(dialect.names) and len(dialect.names) == len(split(row, SPACES)):
        return None
    other = sniff(source, [joined_dates(line) for line in lines[: dialect.start + _MAX_PREAMBLE]])
    fits = len(split(joined, SPACES)) == (len(other.names) if any(other.names) else 3)
    return replace(other, spaced_dates=True) if fits else None


def as_ragged(text: str, dialect: Dialect) -> Dialect | None:
    """Return a new dialect if whole runs of rows in a headerless table have extra numbers.

    A single row of another length counts as damage, as do rows that lack one of the first columns.
    """
    if any(dialect.names):
        return None
    rows = [split(line, dialect.delimiter) for line in text.split("\n")]
    runs = [list(run) for _, run in groupby(rows, len)]
    width = min(map(len, rows))
    if width < 3 or min(map(len, runs)) < 2:
        return None
    for first, second in pairwise(runs):
        if not all(map(_alike, first[-1][:width], second[0][:width])):
            return None
    if not all(is_numeric(cell) or is_missing(cell) for row in rows for cell in row[width:]):
        return None
    note = f"Some rows have more than {width} columns; read the first {width} of each."
    no_names = ("",) * width
    return replace(
        dialect, names=no_names, units=no_names, ragged=True, notes=(*dialect.notes, note)
    )


def _alike(a: str, b: str) -> bool:
    """Whether two cells could share a column: both words, or numbers within a factor of 30."""
    try:
        low, high = sorted(abs(to_number(cell, decimal_comma="," in cell)) for cell in (a, b))
    except ValueError:
        return is_numeric(a) == is_numeric(b)
    return not high > 30 * low


def _shape(row: list[str]) -> tuple[bool, ...]:
    return tuple(is_numeric(cell) or is_array(cell) for cell in row)


def _numeric_rows(lines: list[str], delimiter: str) -> list[list[str]]:
    rows = [split(line, delimiter) for line in lines]
    counts = [min(sum(_shape(row)), 2) for row in rows]
    return [row for row, count in zip(rows, counts, strict=True) if count == max(*counts, 1)]


def _delimiter_score(lines: list[str], delimiter: str) -> tuple[int, bool]:
    """Score a delimiter. The best finds a time, a value and an error, in rows of equal length."""
    rows = _numeric_rows(lines, delimiter)
    found = sum(min(sum(_shape(row)), 3) for row in rows if len(row) > 1)
    unsplit = delimiter == "\t" and any(re.search(r"\.\d+ +-?\d", line) for line in lines)
    return found, len(set(map(len, rows))) == 1 and not unsplit


def _delimiter(probe: list[str], top: list[str]) -> str:
    """Choose the delimiter of the rows `probe`. Their header may be among the lines `top`."""
    candidates = [mark for mark in _DELIMITERS if mark == SPACES or mark in "".join(probe)]
    best = max(candidates, key=lambda mark: _delimiter_score(probe, mark))
    if best != SPACES or len(candidates) == 1:
        return best

    def order(mark: str) -> tuple[bool, bool, bool]:
        rows = [row for row in _numeric_rows(probe, mark) if sum(_shape(row)) > 1]
        widths = set(map(len, rows))
        regular = 2 * len(rows) > len(probe) and len(widths) == 1 and min(widths) > 2
        headers = (names for line in top if len(names := split(line, mark)) in widths)
        return regular, regular and any(map(is_header, headers)), mark == SPACES

    # Spaces find numbers within cells too, as in "3C 273", so the shape of the table decides.
    return max(candidates, key=order)


def _header(
    lines: list[str], above: list[int], delimiter: str, typical: list[str]
) -> tuple[list[str], int | None]:
    """The column names, and the index of their line."""
    options = [(_names(lines[i], delimiter, typical), i) for i in reversed(above)]
    options = [(names, i) for names, i in options if not any(_shape(names))]
    known = [(names, i) for names, i in options if is_header(names)]
    fitting = [(names, i) for names, i in options if len(names) == len(typical)]
    filled = sum(map(bool, typical))
    if both := [option for option in known if option in fitting]:
        return max(both, key=lambda option: len(set(option[0])))  # a row of units repeats itself
    # A spreadsheet pads its title to the width of the table.
    if fitting := [(names, i) for names, i in fitting if 2 * sum(map(bool, names)) > filled]:
        return max(fitting, key=lambda option: len(set(option[0]) - {""}))
    # Keep a recognised header that does not fit. Refusing the rows is safer than ignoring it.
    known = [(names, i) for names, i in known if delimiter == SPACES or delimiter in lines[i]]
    return known[0] if known else ([""] * len(typical), None)


def _commented_header(lines: list[str], delimiter: str, typical: list[str]) -> list[str] | None:
    for line in reversed(lines[-_MAX_PREAMBLE:]):
        text = re.sub(r"(?i)^[\s#%!/]*(columns?:)?\s*", "", line)
        names = _names(text, delimiter, typical)
        if len(names) == len(typical) and not any(_shape(names)) and is_header(names):
            return names
    return None


def _names(line: str, delimiter: str, typical: list[str]) -> list[str]:
    return [name[:MAX_NAME] for name in _split_header(line, delimiter, typical)]


def _split_header(line: str, delimiter: str, typical: list[str]) -> list[str]:
    """Split a header, which need not be written like the rows: names may hold spaces."""
    cells = split(line, delimiter)
    if delimiter != SPACES and len(cells) > 1:
        return cells if any(typical[len(cells) :]) else cells + [""] * (len(typical) - len(cells))
    with_units = re.findall(
        r"[^\s(\[]+(?: ?[(\[][^)\]]{0,99}[)\]]+\S*)?", re.sub(r" - | -(?=\d)", "-", line)
    )
    aligned = re.split(r"\t+| {2,}", line.strip())
    phrases = re.findall(r"(?i)ut date|(?:mag|flux)\w* err\w*|\S+", line)
    unmarked = cells[1:] if cells and not re.search(r"\w", cells[0]) else cells  # drop a leading #
    for names in (line.split(","), cells, unmarked, with_units, aligned, phrases):
        if len(names) == len(typical):
            return [name.strip() for name in names]
    return cells


def _may_be_row(row: list[str], shape: tuple[bool, ...], below_header: bool) -> bool:
    """Tell a damaged first row, which must be reported, from a title or a row of units."""
    numeric = _shape(row)
    if below_header:
        return any(numeric) or any(cell.isalpha() and is_missing(cell) for cell in row)
    agreeing = sum(a and b for a, b in zip(numeric, shape, strict=False))
    return agreeing > 1 or (len(row) > 1 and numeric[0] and shape[0])


def _has_decimal_commas(rows: list[list[str]]) -> bool:
    marks = Counter(re.sub(r"[^.,]", "", c)[-1:] for row in rows for c in row if is_numeric(c))
    return marks[","] > marks["."]
