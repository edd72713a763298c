"""Judge columns with unfamiliar names by what they hold."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from shlex import quote

import numpy as np

from jaxdrw.axes import MAX_BANDS
from jaxdrw.filters import are_filters, is_filter
from jaxdrw.io.columns.layout import Layout
from jaxdrw.io.columns.positions import find_sources, positions, separation
from jaxdrw.io.formats.table import Table
from jaxdrw.io.labels import Labels, listing
from jaxdrw.io.names import LABELS, is_quality, key, reference
from jaxdrw.times import overlap

_LIKE_AN_ID = re.compile(
    r"(?i:.*[\W_](ids?|no|nr|num|number|idx|index)([\W_].*)?|id[\W_].*|.*name|designation|cntr.*"
    r"|identifier|uid|uuid)|.*[a-z\d](Id|ID)|(?!.*(?i:grid|valid|mid|centroid))\w+(id|ID)"
)
# Ids of something other than the object.
_OF_THE_OBSERVATION = re.compile(
    r"^(q|p|n|f|rf|rc)id$|field|ccd|chip|quad|prog|prop|filt|band|night|exp|visit|frame|image|img"
    r"|tel|site|cam|inst|obs|survey|set|run|season|sector|quarter|detect|amp|ref|file|user|tile"
    r"|scan|solution|step|transit|cand|parent|load|plate|aper|comp|campaign|epoch|cell|patch|tract"
)
# A coordinate or a mean magnitude also has one value for each source, but is not an id.
_MEASURED = re.compile(r"[-+]?\d+[.,: hd]\d")
_MERGED = re.compile(r"(?i)\bmerged\b|\binter-?calibrated\b")
_MIN_ROWS = 3  # per id, on average; with fewer, the column probably labels rows, not objects
_SAME_OBJECT_ARCSEC = 2.0  # about the seeing of a wide survey


def column_of_filters(table: Table, layout: Layout) -> int | None:
    """Find a column of filter names, if the layout has no bands or only numeric codes for them."""
    coded = layout.band is not None and not layout.survey.codes and table.holds_numbers(layout.band)
    if layout.has_bands and not coded:
        return None
    for column in _unused_columns(table, layout):
        words = () if table.holds_numbers(column) else table.labels(column).counts()
        likely = key(table.names[column]) in LABELS["band"] if coded else len(words) > 1
        if likely and words and are_filters(words):
            return column
    return None


def bands_are_origins(table: Table, layout: Layout) -> bool:
    """Whether a curve that was merged onto one scale labels each point with where it came from.

    Its comments must say so, most of its labels must be no plain filter, and those that were
    observed at the same time must agree in their level.
    """
    if layout.band is None or layout.instrument is not None or len(layout.series) > 1:
        return False
    if not _MERGED.search(table.comments) or (series := layout.series[0]).time is None:
        return False
    labels = table.labels(layout.band)
    if 2 * sum(label.isalpha() and is_filter(label) for label in labels.categories) >= len(
        labels.categories
    ):
        return False
    time, value = table.times(series.time).values, table.numbers(series.value).values
    rows = np.flatnonzero(np.isfinite(time + value))
    rows = rows[np.argsort(time[rows], kind="stable")]
    steps, differs = abs(np.diff(value[rows])), np.diff(labels.codes[rows]) != 0
    return bool(differs.any() and np.median(steps[differs]) < np.std(value[rows]) / 2)


def column_of_objects(table: Table, layout: Layout) -> int | None:
    """Find an id column: one that matches the sources on the sky, or separates distinct curves."""
    sky = positions(table, layout)
    if layout.has_images or np.isnan(sky).all():
        return next((i for i in _ids(table, layout) if _separates_curves(table, layout, i)), None)
    sources = find_sources(sky)
    if sources.max() < 1:
        return None
    named = (i for i in _unused_columns(table, layout) if not _is_observation(table.names[i]))
    for column in sorted(named, key=lambda i: not _LIKE_AN_ID.fullmatch(table.names[i])):
        ids = table.ids(column)
        measured = any(_MEASURED.match(id) for id in ids.categories[:9])
        if "" in ids.categories or (measured and not _LIKE_AN_ID.fullmatch(table.names[column])):
            continue
        if _one_to_one(ids.codes[sources >= 0], sources[sources >= 0]):
            return column
    return None


def with_coarser_ids(table: Table, layout: Layout) -> Layout:
    """Switch to another id column, if it groups together the ids that share a position.

    A survey may give an object an id in each field, beside the name under which it was asked for.
    """
    assert layout.object is not None and layout.series[0].time is not None
    for column in [] if layout.has_images else _unused_columns(table, layout):
        name = table.names[column]
        is_id = _LIKE_AN_ID.fullmatch(name) or key(name) in LABELS["object"]
        if _is_observation(name) or not is_id:
            continue
        fine, coarse = table.ids(layout.object).codes, table.ids(column)
        groups = coarse.codes
        changes = np.count_nonzero(np.diff(groups))  # one fewer than the ids, if each is together
        if "" in coarse.categories or not 0 < changes == groups.max() < fine.max():
            continue
        first = np.unique(fine, return_index=True)[1]
        sky = positions(table, layout)
        centres = np.column_stack([np.bincount(fine, at) / np.bincount(fine) for at in sky.T])
        leaders = fine[np.unique(groups, return_index=True)[1]]
        near = separation(centres, centres[leaders[groups[first]]]) < _SAME_OBJECT_ARCSEC
        # Close neighbours and lensed images are seen in the same exposures.
        time = np.nan_to_num(table.times(layout.series[0].time).values)
        exposures = [len(np.unique(np.column_stack([ids, time]), axis=0)) for ids in (fine, groups)]
        if near.all() and (groups == groups[first][fine]).all() and len(set(exposures)) == 1:
            fields = () if layout.survey.ids_are_fields else (layout.object,)
            series = tuple(replace(each, fields=each.fields or fields) for each in layout.series)
            return replace(layout, object=column, finer_ids=layout.object, series=series)
    return layout


def unused_labels(table: Table, layout: Layout) -> Iterator[str]:
    """Yield a note on each unused column that might divide the rows into several curves."""
    ids = [] if layout.object is not None else list(_ids(table, layout))
    ids = [i for i in ids if not any(map(_MEASURED.match, table.sample(i)))]  # as a photon index
    for column in _unused_columns(table, layout):
        if column in ids:
            role = "object"
        elif not (layout.has_bands or layout.blocks) and (
            not table.holds_numbers(column) or _breaks_ties(table, layout, column)
        ):
            role = "band"
        else:
            continue
        words = table.labels(column).counts()
        if 1 < len(words) <= min(MAX_BANDS if role == "band" else np.inf, len(table) / 2):
            pick = f" --object {quote(next(iter(words)))}" if role == "object" else ""
            yield (
                f"Did not use {table.names[column]} ({listing(words, 3)}); if it tells bands, "
                "images or objects apart, say so, as in "
                f"--columns {role}={reference(table.names, column)}{pick}."
            )


def _breaks_ties(table: Table, layout: Layout, column: int) -> bool:
    """Whether most times repeat, but never with the same value in this column."""
    if layout.object is not None or layout.has_images or layout.series[0].time is None:
        return False
    time = table.times(layout.series[0].time).values
    if 3 * len(np.unique(time)) > 2 * len(time):
        return False
    return len(np.unique(np.column_stack([time, table.ids(column).codes]), axis=0)) == len(time)


def _unused_columns(table: Table, layout: Layout) -> list[int]:
    used = layout.used
    return [i for i, n in enumerate(table.names) if n and i not in used and not is_quality(n)]


def _is_observation(name: str) -> bool:
    return _OF_THE_OBSERVATION.search(key(name)) is not None


def _ids(table: Table, layout: Layout) -> Iterator[int]:
    for column in _unused_columns(table, layout):
        name = table.names[column]
        if _LIKE_AN_ID.fullmatch(name) and not _is_observation(name):
            ids = table.ids(column)
            if "" not in ids.categories and 1 < len(ids.categories) <= len(table) / _MIN_ROWS:
                yield column


def _one_to_one(a: np.ndarray, b: np.ndarray) -> bool:
    pairs = np.unique(a.astype(np.int64) * (b.max() + 1) + b)
    return len(pairs) == len(np.unique(a)) == len(np.unique(b))


def _separates_curves(table: Table, layout: Layout, column: int) -> bool:
    """Whether two ids overlap in time in one series, and differ in level or place in the file.

    This rules out ids of nights or seasons, which do not overlap, and ids of filters, which do not
    share a series.
    """
    series, codes = layout.series[0], table.ids(column).codes
    assert series.time is not None
    time, value = table.times(series.time).values, table.numbers(series.value).values
    rows = np.isfinite(time) & np.isfinite(value)
    for label in (layout.band, layout.image, layout.instrument):
        if label is not None and rows.any():
            rows &= _commonest(table.labels(label), rows)
    counts = np.bincount(codes[rows], minlength=2)
    a, b = (rows & (codes == code) for code in np.argsort(-counts, kind="stable")[:2])
    if b.sum() < 2 or not overlap(time[a], time[b]):
        return False
    if np.count_nonzero(np.diff(codes)) == codes.max():  # each id's rows are together
        return True
    spread = max(np.subtract(*np.percentile(value[each], [75, 25])) for each in (a, b))
    return bool(abs(np.median(value[a]) - np.median(value[b])) > 2 * spread)


def _commonest(labels: Labels, rows: np.ndarray) -> np.ndarray:
    return labels.codes == np.bincount(labels.codes[rows]).argmax()
