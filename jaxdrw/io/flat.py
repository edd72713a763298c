"""The points of many objects as flat arrays, for work that has too few of each to treat apart."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxdrw.errors import InputError
from jaxdrw.io.catalogue import Entry, open_catalogue, unnested
from jaxdrw.io.cleaning.assemble import named_band
from jaxdrw.io.cleaning.extract import Extraction
from jaxdrw.io.cleaning.junk import junk_reasons
from jaxdrw.io.cleaning.limits import with_errors
from jaxdrw.io.formats.detect import TableSource, file_format, is_table, tables
from jaxdrw.io.formats.files import find_file
from jaxdrw.io.grouping import has_ids, table_pieces
from jaxdrw.io.labels import Labels
from jaxdrw.io.names import key
from jaxdrw.io.options import Options, check_options
from jaxdrw.times import JD_OF_MJD_ZERO

_OBJECTS = 2000  # light curves that are joined at a time, which bounds the memory


class Flat(NamedTuple):
    """A row for each point, and for each that could not be used."""

    id: Labels
    time: NDArray[np.float64]  # Julian dates have become MJD
    band: Labels
    value: NDArray[np.float64]
    error: NDArray[np.float64]
    unit: Labels  # "mag", or "flux" and any physical unit; "" where nothing says
    instrument: Labels
    field: Labels  # as in `Points`, where the reader has not yet made it part of the instrument
    fault: Labels  # why the row cannot be used, or ""
    is_limit: NDArray[np.bool_]
    is_difference: NDArray[np.bool_]

    @classmethod
    def joined(cls, parts: list[Flat]) -> Flat:
        if len(parts := parts or [_blank("", "", 0)]) == 1:
            return parts[0]
        return cls._make(
            Labels.join(column) if isinstance(column[0], Labels) else np.concatenate(column)
            for column in zip(*parts, strict=True)
        )


def read_flat(source: object, reading: Mapping[str, Any], *, whole_objects: bool) -> Iterator[Flat]:
    """The points in anything that `open_catalogue` takes, in pieces.

    A table keeps the order of its rows, and need not be grouped by object. With `whole_objects`,
    no object is split between pieces, and so a table in a file must be grouped. `reading` has
    the `bands`, `unit` and `columns` of `read`.
    """
    options = check_options(images=None, **reading)
    if is_table(source):
        if not hasattr(source, "__len__") or len(source):
            yield Flat.joined(list(_of_table(*unnested(source, options))))
        return
    if isinstance(source, str | os.PathLike) and not whole_objects:
        path = os.path.expanduser(os.fspath(source))
        if not os.path.isdir(path) and file_format(file := find_file(path)) != "tar":
            yield from _of_table(file, options)
            return
    entries = iter(open_catalogue(source, **reading))
    while batch := list(islice(entries, _OBJECTS)):
        yield Flat.joined([part for entry in batch for part in _of_entry(entry)])


def _of_table(source: TableSource, options: Options) -> Iterator[Flat]:
    if "object" not in dict(options.roles) and not has_ids(source, options):
        # An `id` that never repeats is taken to number the rows, but a night's ids may not repeat.
        names = next(tables(source, limited=False, table=options.table)).names
        named = [("object", name) for name in names if key(name) == "id"]
        options = replace(options, roles=(*options.roles, *named[:1]))
    for table, layout, ids in table_pieces(source, options):
        points = named_band(Extraction(table, layout).points(), options)
        fault, points = junk_reasons(points), with_errors(points)
        assert points.band is not None
        if options.bands is not None:
            unwanted = np.where(
                points.band.among(options.bands), fault.codes, len(fault.categories)
            )
            fault = Labels(unwanted, (*fault.categories, "not in the bands that were asked for"))
        unit = Labels.constant(_unit(points.unit, points.scale), len(points))
        id = ids[np.arange(len(points)) // len(layout.series)]
        unnamed = Labels.constant("", len(points))
        labels = unit, points.instrument or unnamed, points.field or unnamed, fault
        kinds = points.is_limit, np.full(len(points), points.difference)
        yield Flat(
            id, _in_mjd(points.time), points.band, points.value, points.error, *labels, *kinds
        )


def _of_entry(entry: Entry) -> Iterator[Flat]:
    id = str(entry.id)
    try:
        lc = entry.load()
    except InputError as cause:
        yield _blank(id, str(cause), 1)
        return
    if len(lc.images) > 1:
        yield _blank(id, "the light curve has several lensed images", len(lc))
        return
    for curve in filter(None, (lc, lc.limits)):
        n, names = len(curve), (id, _unit(lc.unit, lc.flux_unit), "")
        ids, unit, none = (Labels.constant(name, n) for name in names)
        band, units = Labels(curve.band_index, curve.bands), curve.instruments
        labels = unit, Labels(curve.instrument_index, units) if units else none, none, none
        kinds = np.full(n, curve is not lc), np.full(n, lc.difference)
        yield Flat(ids, _in_mjd(curve.time), band, curve.value, curve.error, *labels, *kinds)
    for reason, count in lc.dropped.items():
        yield _blank(id, reason, count)


def _blank(id: str, fault: str, count: int) -> Flat:
    ids, empty, faults = (Labels.constant(name, count) for name in (id, "", fault))
    unknown = np.full(count, np.nan)
    return Flat(
        ids,
        unknown,
        empty,
        unknown,
        unknown,
        empty,
        empty,
        empty,
        faults,
        *np.zeros((2, count), bool),
    )


def _unit(kind: str | None, physical: str) -> str:
    return f"flux {physical}".strip() if kind == "flux" else kind or ""


def _in_mjd(time: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.where(time > JD_OF_MJD_ZERO, time - JD_OF_MJD_ZERO, time)
