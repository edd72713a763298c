"""QDP files, in which Swift's XRT and the HEASARC's tools give light curves."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from jaxdrw.errors import InputError
from jaxdrw.io.formats.astropy_tables import astropy_table, parsing
from jaxdrw.io.formats.files import File
from jaxdrw.io.formats.table import Format, Table
from jaxdrw.io.names import is_header, parse_time

_is_command = re.compile(r"(?i)READ\s+[ST]ERR").match
_is_row = re.compile(r"(?i)[^a-z@]|NO\b|nan\b").match  # the other lines are plotting commands
_is_break = re.compile(r"(?i)NO(\s+NO)*$").match
_LIMITS = re.compile(r"(?i)upper[ _]?lim\w*|(?-i:UL\b)")


def _read(file: File, wanted: str | None) -> Iterator[Table]:
    lines = [line.strip() for line in file.lines()]
    commands = [line.partition("!")[0].upper() for line in lines if _is_command(line)]
    comments = [line.lstrip("! ").split() for line in lines if line.startswith("!")]
    with parsing(file, "QDP") as reader:
        from astropy.table import vstack

        # astropy cannot parse the plotting commands or a short row of NO, so leave them out.
        captions, parts = [], []
        for caption, rows in _blocks(lines):
            captions.append(caption)
            parts.append(reader.read([*commands, *rows], format="ascii.qdp", table_id=0))
        if not parts:
            raise InputError(f"{file.name} is empty: it has no rows of data.")
        table = vstack(parts, join_type="exact", metadata_conflicts="silent")
        table.rename_columns(table.colnames, _names(table.colnames, comments))
        sizes = [len(part) for part in parts]
        table["upper_limit"] = np.repeat([bool(_LIMITS.search(c)) for c in captions], sizes)
        notes: tuple[str, ...] = ()
        if len(set(labels := _labels(captions))) > 1:
            # A detector's modes observe at different times, whereas its energy bands share times.
            times = (part.columns[0] for part in parts)
            role = "band" if any(_share_times(*pair) for pair in pairwise(times)) else "instrument"
            table[role] = np.repeat(labels, sizes)
            other = "instrument" if role == "band" else "band"
            notes = (f"Took its blocks for {role}s; --columns {other}={role} makes them {other}s.",)
        found = astropy_table(file.name, table, wanted)
    yield replace(found, notes=notes, comments="\n".join(map(" ".join, comments)))


def _blocks(lines: list[str]) -> Iterator[tuple[str, list[str]]]:
    """The rows of each block, and the last comment above them that does not name the columns."""
    caption = ""
    rows: list[str] = []
    for line in [*lines, "NO"]:
        text, _, comment = (part.strip() for part in line.partition("!"))
        if _is_break(text):
            if rows:
                yield caption, rows
            caption, rows = "", []
        elif _is_row(text):
            rows.append(text.replace(",", " "))
        elif comment and not rows and not text and not is_header(comment.split()):
            caption = comment


def _labels(captions: list[str]) -> list[str]:
    words = (re.sub(r"(?i)\bdata\b|--", "", _LIMITS.sub("", text)).split() for text in captions)
    return [" ".join(each) or f"block{i}" for i, each in enumerate(words, 1)]


def _share_times(a: np.ndarray, b: np.ndarray) -> bool:
    return bool(np.isin(a, b).mean() > 0.5)


def _names(columns: list[str], comments: list[list[str]]) -> list[str]:
    """Names from a comment that gives them, in place of astropy's col1, col1_err and so on."""
    header = next((c for c in comments if len(c) == len(columns) and parse_time(c[0])), None)
    given = dict(zip(columns, header, strict=True)) if header else {"col1": "time", "col2": "value"}
    names = []
    for column in columns:
        vector, mark, side = column.partition("_")
        stem, in_header = given.get(vector, vector), given.get(column, "")
        names.append(in_header if in_header in (f"{stem}pos", f"{stem}neg") else stem + mark + side)
    return names


QDP = Format("QDP", rb"(?i)(\s*+[!@a-z].*+\n){0,40}?\s*+READ\s+[ST]ERR\s+\d", _read, streams=False)
