"""Signs that a table would bias a fit: limits, only detections, or unapplied quality flags."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from jaxdrw.io.columns.conventions import Cut, among
from jaxdrw.io.columns.layout import Layout
from jaxdrw.io.formats.table import Table
from jaxdrw.io.labels import listing
from jaxdrw.io.names import DEPTH, is_quality, key, reference
from jaxdrw.lightcurve import UPPER_LIMIT

# Only forced photometry has these: Rubin's id, and the status that ZTF's service reports.
_FORCED_COLUMNS = {"diaforcedsourceid", "forcedsourceid", "procstatus"}
# Alerts need 5 sigma. The margin allows for errors that were estimated again afterwards.
_LEAST_SIGNIFICANCE = 3
_MOST_FAINT_SHARE = 0.1  # a larger share of rows below that significance means forced photometry
_MARKS = ("<", ">", "UL", "ul", "U.L.", "limit", "upperlim", "upper limit", "Upper limit")
_MEANS_GOOD = re.compile(r"(?<!not)(good|(?<!in)valid|usable|clean)|^(is)?(ok|use)$")
_MAX_GRADES = 12  # a column with more distinct values is not offered as a set of grades
_MAX_SENTENCES = 4  # further quality columns are only listed, to keep the notes short


def with_marked_limits(table: Table, layout: Layout) -> Layout:
    """Add a cut for each column whose contents show that it marks upper limits."""
    if len(layout.series) > 1 or layout.survey.name:  # a flag may then be any band's
        return layout
    flags = []
    for i, name in enumerate(layout.names):
        is_limit = DEPTH.fullmatch(key(name)) is not None
        if (is_limit or is_quality(name)) and i not in layout.used:
            words = {word.lower() for word in table.sample(i)}
            if is_limit and words and words <= {"0", "1", "true", "false", "t", "f"}:
                flags.append((i, Cut(name, reason=UPPER_LIMIT)))
            elif (not words or not table.holds_numbers(i)) and among(*_MARKS)(table, i).any():
                flags.append((i, Cut(name, among(*_MARKS), UPPER_LIMIT)))
    return layout.with_flags(tuple(flags))


def depth_column(table: Table, layout: Layout) -> int | None:
    """The column of limiting magnitudes. A row that has one and no value is a non-detection."""
    named = (i for i, name in enumerate(layout.names) if name and DEPTH.fullmatch(key(name)))
    return next((i for i in named if i not in layout.used), None)


def holds_only_detections(table: Table, layout: Layout) -> bool:
    """Whether the rows are alerts rather than forced photometry, which has the same columns."""
    if not layout.survey.has_alerts:
        return False
    keys = layout.survey.keys(layout.names)
    if (
        keys[layout.series[0].value].startswith("forced")
        or "forced" in table.nested.lower()
        or not _FORCED_COLUMNS.isdisjoint(keys)
    ):
        return False
    if "diasourceid" in keys or not {"psfflux", "psffluxerr"} <= set(keys):
        return True
    flux, error = (table.numbers(keys.index(name)).values for name in ("psfflux", "psffluxerr"))
    return bool(np.mean(np.abs(flux) / _LEAST_SIGNIFICANCE < error) <= _MOST_FAINT_SHARE)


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
