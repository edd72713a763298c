"""Split a long table into its objects, piece by piece."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator
from contextlib import closing
from itertools import groupby, pairwise

import numpy as np
import pyarrow as pa

from jaxdrw.errors import InputError
from jaxdrw.io.cleaning.extract import Extraction
from jaxdrw.io.cleaning.points import Points, join
from jaxdrw.io.columns.decide import find_layout
from jaxdrw.io.columns.layout import Layout
from jaxdrw.io.formats.detect import TableSource, first_piece, tables
from jaxdrw.io.formats.files import File
from jaxdrw.io.formats.table import Table
from jaxdrw.io.labels import Labels, listing
from jaxdrw.io.objects import Id, exact_id, object_ids
from jaxdrw.io.options import Options


class IdSet:
    """The ids seen so far, in a temporary database that spills to disk as it grows."""

    def __init__(self) -> None:
        # A generator that holds this set may be resumed from any thread, though never two at once.
        self._database = sqlite3.connect("", check_same_thread=False)
        self._database.execute("CREATE TABLE ids (id BLOB PRIMARY KEY) WITHOUT ROWID")

    def add(self, id: Id) -> bool:
        """Add an id, and return whether it is new."""
        text = str(id).encode(errors="surrogateescape")
        return self._database.execute("INSERT OR IGNORE INTO ids VALUES (?)", [text]).rowcount == 1

    def close(self) -> None:
        self._database.close()


def count_objects(source: TableSource, options: Options) -> int:
    """Count the objects. A file must keep each object's rows together; a DataFrame need not."""
    count, last = 0, None
    with closing(IdSet()) as seen:
        for table, _, ids in table_pieces(source, options):
            if not isinstance(source, File):
                return len(ids.categories)
            for start, _ in _runs(ids):
                id = ids.categories[ids.codes[start]]
                if id != last and not seen.add(id):
                    raise InputError(
                        f"{table.place(start)}: object {id} appears again after other objects. The "
                        "table must be grouped by object: sort it by its id column, or load it as "
                        "a DataFrame, which may be in any order."
                    )
                count, last = count + (id != last), id
    return count


def has_ids(source: TableSource, options: Options) -> bool:
    """Whether a table has a column of object ids."""
    wanted = options.table if isinstance(source, File) else None  # frames come flattened
    return find_layout(first_piece(source, wanted), options).object is not None


def table_objects(
    source: TableSource, options: Options
) -> Iterator[tuple[Id, Points | InputError]]:
    """Yield each object's id with its points, or with the error that its rows raise."""
    for id, group in groupby(object_slices(source, options), key=lambda pair: pair[0]):
        parts = [part for _, part in group]
        faults = [part for part in parts if isinstance(part, InputError)]
        yield id, faults[0] if faults else join([p for p in parts if isinstance(p, Points)])


def object_slices(
    source: TableSource, options: Options
) -> Iterator[tuple[Id, Points | InputError]]:
    """Yield each object's points piece by piece. An object that spans two pieces comes twice."""
    for table, layout, ids in table_pieces(source, options):
        extraction = Extraction(table, layout)
        assert layout.object is not None
        kind = getattr(table.columns[layout.object], "type", None)
        stored_as_text = not table.is_text and kind in (pa.string(), pa.large_string())
        order = np.argsort(ids.codes, kind="stable")  # codes follow first appearance
        grouped = ids[order]
        for start, stop in _runs(grouped):
            name = ids.categories[grouped.codes[start]]
            id = name if stored_as_text else exact_id(name)
            try:
                # Rows picked by index are copies, so an entry does not keep the piece alive.
                yield id, extraction.points(order[start:stop])
            except InputError as fault:
                yield id, InputError(str(fault))


def table_pieces(source: TableSource, options: Options) -> Iterator[tuple[Table, Layout, Labels]]:
    layout = None
    for table in tables(source, limited=False, table=options.table):
        layout = layout or find_layout(table, options)
        if layout.object is None:
            raise InputError(
                f"{table.source} has no column of object ids (its columns: "
                f"{listing(map(table.title, range(len(table.names))), 20)}). Name it with "
                "--columns object=NAME (columns= in Python); for one object, use `jaxdrw fit`."
            )
        yield table, layout, object_ids(table, layout.object)


def _runs(ids: Labels) -> Iterator[tuple[int, int]]:
    changes = np.flatnonzero(np.diff(ids.codes)) + 1
    return pairwise([0, *changes.tolist(), len(ids.codes)])
