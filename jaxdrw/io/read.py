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
from jaxdrw.io.columns.decide import find_layout, has_column
from jaxdrw.io.columns.positions import Sky, centre, positions
from jaxdrw.io.formats.detect import TableSource, is_table, tables
from jaxdrw.io.formats.files import File, find_file, too_large
from jaxdrw.io.labels import Labels, listing
from jaxdrw.io.objects import Id, object_ids
from jaxdrw.io.options import Columns, Options, check_options
from jaxdrw.lightcurve import MAX_ROWS, LightCurve


def read(
    source: Any,
    *more: Any,
    bands: Sequence[str] | None = None,
    images: Sequence[str] | None = None,
    unit: str | None = None,
    columns: Columns | None = None,
    object: Id | None = None,
) -> LightCurve:
    """Read one object's photometry, as its survey or its author wrote it.

    Limits, flagged points and placeholders are left out and counted in the result's `dropped`. Its
    `notes` say which columns were used, and what was assumed or converted.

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
        object: The id of the object to take from a table of many. Where only positions tell
            sources apart, a source's number from 1, or its `"RA,Dec"` in degrees.

    Raises:
        InputError: If the input is missing, damaged or ambiguous.
    """
    options = check_options(bands, images, unit, columns)
    sources = [*(source if isinstance(source, list | tuple) else [source]), *more]
    if not sources:
        raise InputError("There is nothing to read: the list of files is empty.")
    opened = [as_source(each) for each in sources]
    paths = [os.path.realpath(each.name) for each in opened if isinstance(each, File)]
    if repeated := [path for path in paths if paths.count(path) > 1]:
        raise InputError(f"{repeated[0]} is given twice.")
    each = zip(opened, _for_each(opened, options), strict=True)
    return assemble([read_points(source, own, object) for source, own in each], options)


def _for_each(sources: list[TableSource], options: Options) -> list[Options]:
    """Each source's options. A column that only some of the files have is sought in those alone."""
    named = [(role, at) for role, at in options.roles if at and role not in ("table", "blocks")]
    if len(sources) < 2 or not named:
        return [options] * len(sources)
    headers = (next(tables(each, limited=False, table=options.table)).names for each in sources)
    lacking = [
        {(role, at) for role, at in named if not has_column(options.names or names, at)}
        for names in headers
    ]
    nowhere = set.intersection(*lacking)
    kept = ([role for role in options.roles if role not in own - nowhere] for own in lacking)
    return [replace(options, roles=tuple(roles)) for roles in kept]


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
