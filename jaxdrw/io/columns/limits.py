"""Signs that a table holds limits or only detections, either of which biases a fit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from jaxdrw.io.columns.conventions import Flag, among
from jaxdrw.io.columns.layout import Layout
from jaxdrw.io.formats.table import Table
from jaxdrw.io.names import DEPTH, is_quality, key
from jaxdrw.lightcurve import UPPER_LIMIT

# Only forced photometry has these: Rubin's id, and the status that ZTF's service reports.
_FORCED_COLUMNS = {"diaforcedsourceid", "forcedsourceid", "procstatus"}
# Alerts need 5 sigma. The margin allows for errors that were estimated again afterwards.
_LEAST_SIGNIFICANCE = 3
_MOST_FAINT_SHARE = 0.1
_MARKS = ("<", ">", "UL", "ul", "U.L.", "limit", "upperlim", "upper limit", "Upper limit")


def with_marked_limits(table: Table, layout: Layout) -> Layout:
    """The layout, with the flags whose contents show that they mark limits."""
    if len(layout.series) > 1 or layout.survey.name:  # a flag may then be any band's
        return layout
    flags = []
    for i, name in enumerate(layout.names):
        is_limit = DEPTH.fullmatch(key(name)) is not None
        if (is_limit or is_quality(name)) and i not in layout.used:
            words = {word.lower() for word in table.sample(i)}
            if is_limit and words and words <= {"0", "1", "true", "false", "t", "f"}:
                flags.append((i, Flag(name, reason=UPPER_LIMIT)))
            elif (not words or not table.holds_numbers(i)) and among(*_MARKS)(table, i).any():
                flags.append((i, Flag(name, among(*_MARKS), UPPER_LIMIT)))
    if not flags:
        return layout
    return replace(
        layout, series=tuple(replace(s, flags=(*s.flags, *flags)) for s in layout.series)
    )


def depth_column(table: Table, layout: Layout) -> int | None:
    """The column of limiting magnitudes. A row that has one and no value is a non-detection."""
    named = (i for i, name in enumerate(layout.names) if name and DEPTH.fullmatch(key(name)))
    return next((i for i in named if i not in layout.used), None)


def holds_only_detections(table: Table, layout: Layout) -> bool:
    """Whether the rows are alerts, and not the forced photometry that has the same columns."""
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
    return bool(np.mean(np.abs(flux) < _LEAST_SIGNIFICANCE * error) <= _MOST_FAINT_SHARE)
