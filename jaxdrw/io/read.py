"""One object's light curve, from files or a table."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxdrw.errors import InputError
from jaxdrw.io.cleaning.assemble import assemble
from jaxdrw.io.cleaning.extract import Extraction
from jaxdrw.io.cleaning.one_object import (
    MAX_IDS,
    POSITION,
    join_ids,
    many_objects,
    normalised_id,
    single_source,
)
from jaxdrw.io.cleaning.points import Points, join
from jaxdrw.io.columns.decide import find_layout, own_options
from jaxdrw.io.columns.positions import Sky, centre, positions
from jaxdrw.io.formats.detect import TableSource, first_piece, is_table, tables
from jaxdrw.io.formats.files import File, find_file, too_large
from jaxdrw.io.labels import Labels, listing
from jaxdrw.io.objects import Id, object_ids
from jaxdrw.io.options import Columns, Options, check_options
from jaxdrw.io.shared import shared_options
from jaxdrw.lightcurve import MAX_ROWS, LightCurve


def read(
    source: Any,
    *more: Any,
    bands: Sequence[str] | None = None,
    images: Sequence[str] | None = None,
    unit: str | None = None,
    columns: Columns | None = None,
    exposure: float | None = None,
    object: Id | None = None,
) -> LightCurve:
    """Read one object's photometry, as its survey or its author wrote it.

    Non-detections become the result's `limits`, and any stated bins its `exposure`. Flagged points,
    placeholders and limits with no depth are left out, and counted in its `dropped`. Its `notes`
    say which columns were used, and what was assumed or converted.

    Args:
        source: A path, a pandas DataFrame or an astropy Table, or a list of them.
        more: More of the same. Several files are one object, and a file that names no band gives
            its own name to it.
        bands: The bands to keep, in this order.
        images: The lensed images to keep, in this order. It also names those of a table that has
            no header, or of one file for each image.
        unit: `"mag"` or `"flux"`: what the values are, or which to take if a table has both.
        columns: Which column is which, by name or by number from 1, as in
            `{"time": "HJD", "flux": 3, "error": 4}`; or a name for every column, in order. Of
            several files, those that lack a named column are read as if it had not been named.
        exposure: The days that each row is an average over, in place of what the table states.
            With 0, every row is an instant.
        object: The id of the object to take from a table of many. Where only positions tell
            sources apart, a source's number from 1, or its `"RA,Dec"` in degrees.

    Raises:
        InputError: If the input is missing, damaged or ambiguous.
    """
    options = check_options(bands, images, unit, columns, exposure)
    sources = [*(source if isinstance(source, list | tuple) else [source]), *more]
    if not sources:
        raise InputError("There is nothing to read: the list of files is empty.")
    opened = [as_source(each) for each in sources]
    if len(opened) == 1:
        return assemble([read_points(opened[0], options, object)], options)
    paths = [os.path.realpath(each.name) for each in opened if isinstance(each, File)]
    if repeated := [path for path in paths if paths.count(path) > 1]:
        raise InputError(f"{repeated[0]} is given twice.")
    heads = [first_piece(each, options.table) for each in opened]
    options, notes = shared_options(lambda: heads, options)
    owns = [own_options(head, options) for head in heads]
    if set(options.roles).difference(*(own.roles for own in owns)):
        owns = [options] * len(heads)  # a column that no file has is an error
    each = zip(opened, owns, strict=True)
    return assemble([read_points(s, own, object).with_notes(*notes) for s, own in each], options)


def as_source(source: object) -> TableSource:
    """Turn a path into a `File`, pass a table through, and refuse anything else."""
    if isinstance(source, str | os.PathLike):
        return find_file(source)
    if not is_table(source):
        raise InputError(
            f"Cannot read a {type(source).__name__}: give a path, a DataFrame or an astropy Table. "
            "For arrays, use LightCurve(time, value, error)."
        )
    return source


def read_points(source: TableSource, options: Options, wanted: Id | None = None) -> Points:
    """Extract the points of the object `wanted`, or of the only object in the source."""
    layout = None
    id = None if wanted is None else str(wanted).strip()
    seen: dict[str, None] = {}
    parts: list[Points] = []
    ids: list[Labels] = []
    skies: list[Sky] = []
    for table in tables(source, limited=id is None, table=options.table):
        if table.faults and id is None:
            raise InputError(table.faults[min(table.faults)])
        if layout is None:
            layout = find_layout(table, options)
            if layout.finer_ids is not None and id in table.ids(layout.finer_ids).categories:
                layout = replace(layout, object=layout.finer_ids)
        rows = None
        if id is not None and POSITION.fullmatch(id):
            layout = replace(layout, object=None)
        if layout.object is not None:
            piece_ids = object_ids(table, layout.object)
            if id is None or not seen:
                seen |= dict.fromkeys(piece_ids.categories)
            if id is not None:
                rows = np.flatnonzero(piece_ids.among([id]))
            elif len(seen) > MAX_IDS:
                raise many_objects(table.source, table.title(layout.object), list(seen))
            else:
                ids.append(piece_ids)
        if rows is None or len(rows):
            parts.append(Extraction(table, layout).points(rows))
            skies.append(positions(table, layout)[slice(None) if rows is None else rows])
        if sum(map(len, parts)) > MAX_ROWS:
            raise too_large(table.source, f"{MAX_ROWS:,} rows")
    assert layout is not None
    if not parts:
        raise InputError(f"{table.source} has no object {wanted}; its ids are {listing(seen, 4)}.")
    points, width = join(parts), len(layout.series)
    sky = np.concatenate(skies)
    located = not (options.denies("object") or np.isnan(sky).all())
    sky = np.repeat(sky, width, axis=0) if located else sky[:0]
    alike = []
    if len(seen) > 1:
        target = normalised_id(id or next(iter(seen)))
        alike = [name for name in seen if normalised_id(name) == target]
    if id is None and alike and len(alike) == len(seen):
        points, seen = points.with_notes(f"Took {listing(alike)} for spellings of one name."), {}
    elif id is not None and (others := [name for name in alike if name != id]):
        points = points.with_notes(f"Left out {listing(others)}, which may be the same object.")
    if layout.object is not None and (id is not None or len(seen) > 1):
        if id is None:
            point_ids = Labels.join(ids)[np.repeat(np.arange(len(points) // width), width)]
            title = table.title(layout.object)
            points = join_ids(points, layout, title, point_ids, sky if located else None)
        return replace(points, position=centre(sky))
    if located and not layout.has_images:
        return single_source(points, sky, id)
    if id is not None:
        raise InputError(
            f"{table.source} has no column of object ids in which to look for {wanted}. "
            "Name it with --columns object=NAME (columns= in Python)."
        )
    return points
