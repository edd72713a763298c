"""Notes on the quality columns that were not applied, with the options that apply them."""

from __future__ import annotations

import re
from collections.abc import Iterator

from jaxdrw.io.columns.layout import Layout
from jaxdrw.io.formats.table import Table
from jaxdrw.io.labels import listing
from jaxdrw.io.names import is_quality, key, reference

_MEANS_GOOD = re.compile(r"(?<!not)(good|(?<!in)valid|usable|clean)|^(is)?(ok|use)$")
_MAX_GRADES = 12  # a column with more distinct values is not offered as a set of grades
_MAX_SENTENCES = 4  # further quality columns are only listed, to keep the notes short


def unapplied(table: Table, layout: Layout) -> Iterator[str]:
    """Yield a note on each unused quality column that could drop points, and how to apply it."""
    used = layout.used
    columns = [i for i, name in enumerate(table.names) if i not in used and is_quality(name)]
    notes = {i: note for i in columns if (note := _note(table, i))}
    yield from list(notes.values())[:_MAX_SENTENCES]
    if rest := list(notes)[_MAX_SENTENCES:]:
        yield f"Nor did it apply {listing((table.names[i] for i in rest), 30)}."


def _note(table: Table, column: int) -> str | None:
    name, argument = table.names[column], reference(table.names, column)
    raised, means_good = table.flags(column), _MEANS_GOOD.search(key(name))
    if raised.all() if means_good else not raised.any():
        return None
    start, grades = f"Did not apply {name}", table.labels(column).counts()
    by_hand = f"{start}; to cut on it, load the table and select its rows first."
    if any(re.fullmatch(r"\d*\.\d+", grade) for grade in grades):  # a score, where high may be good
        return by_hand
    if raised.any() and not raised.all():
        if means_good:
            return f"{start}; --columns good={argument} keeps only the rows where it is set."
        return f"{start}; --columns flag={argument} drops the rows where it is set."
    if len(grades) < 2:
        return f"{start}, which is {next(iter(grades))} throughout." if grades else None
    usual = max(grades, key=grades.__getitem__)
    if len(grades) > _MAX_GRADES or not re.fullmatch(r"[\w.-]+", usual):
        return by_hand
    return (
        f"{start} ({listing(grades, 4)}); --columns good={argument}:{usual} keeps only the rows "
        "with its commonest value."
    )
