"""Tables with a byte-by-byte description, in a CDS ReadMe or, as the AAS does, above the rows."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from fnmatch import fnmatchcase
from itertools import islice

from jaxdrw.errors import InputError
from jaxdrw.io.formats.astropy_tables import astropy_table, parsing
from jaxdrw.io.formats.files import File
from jaxdrw.io.formats.table import Format, Table
from jaxdrw.io.names import is_header

README = "ReadMe"
_HEADING = re.compile(r"(?i)Byte-by-byte Description(?: of files?)?:?(.*)")
_is_rule = re.compile(r"(-{6,}|={6,})\s*$").match


def has_readme(file: File) -> bool:
    """Whether a ReadMe describes this file, and the file has no header of its own."""
    if not _readme_description(file):
        return False
    first = file.start().decode(errors="replace").lstrip().partition("\n")[0]
    return not (first.startswith("#") or is_header(re.split(r"[\s,;|]+", first)))


def _readme_description(file: File) -> list[str]:
    """The lines that describe a file, from a ReadMe in its folder or in the folder above."""
    folder, name = os.path.split(file.name)
    above, inner = os.path.split(folder)
    for place, path in [(folder, name), (above, f"{inner}/{name}")] if inner else [(folder, name)]:
        if os.access(readme := os.path.join(place, README), os.R_OK) and os.path.isfile(readme):
            with suppress(InputError):  # a file of that name need not be the CDS's
                for patterns, lines in _descriptions(File(readme).lines()):
                    if any(fnmatchcase(path.removesuffix(".gz"), each) for each in patterns):
                        return lines
    return []


def _descriptions(lines: list[str]) -> Iterator[tuple[list[str], list[str]]]:
    """Yield each description's file names, and its lines up to the third horizontal rule."""
    for start, line in enumerate(lines):
        if heading := _HEADING.match(line):
            rules = (i for i in range(start, len(lines)) if _is_rule(lines[i]))
            for end in islice(rules, 2, 3):
                yield heading[1].replace(",", " ").split(), lines[start : end + 1]


def _read(file: File, wanted: str | None) -> Iterator[Table]:
    rows = file.lines()
    embedded = list(_descriptions(rows))
    if embedded:
        rows = rows[max(i for i, line in enumerate(rows) if _is_rule(line)) + 1 :]
        rows = [line for line in rows if line.strip() and not line.startswith("(End)")]
        if not rows:
            raise InputError(f"{file.name} describes tables, but has no rows. Give a table's file.")
        named = [each for each in embedded if os.path.basename(file.name) in each[0]]
        if len(embedded := named or embedded) > 1:
            raise InputError(
                f"{file.name} describes {len(embedded)} tables. Keep the rows in a file of their "
                f"own, under the name that it gives them, with the {README} beside it."
            )
    with parsing(file, "CDS") as reader:
        description = embedded[0][1] if embedded else _readme_description(file)
        parsed = reader.read([*description, *rows], format="ascii.cds", guess=False)
        table = astropy_table(file.name, parsed, wanted)
    notes = () if embedded else (f"Took the columns from the {README}.",)
    yield replace(table, has_readme=not embedded, notes=table.notes + notes)


CDS = Format("CDS", rb"(?:.*+\n)*?Byte-by-byte [Dd]escription", _read, streams=False)
