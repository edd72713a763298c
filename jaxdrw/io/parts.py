"""A folder whose files are parts of one table of many objects."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace

from jaxdrw.errors import InputError, MissingExtraError
from jaxdrw.io.cleaning.one_object import MAX_IDS, ManyObjectsError
from jaxdrw.io.cleaning.points import Points, join
from jaxdrw.io.columns.decide import find_layout
from jaxdrw.io.formats.detect import tables
from jaxdrw.io.formats.files import File, find_file
from jaxdrw.io.grouping import IdSet, has_ids, object_slices, piece_ids
from jaxdrw.io.labels import Labels
from jaxdrw.io.names import is_filter
from jaxdrw.io.objects import Id
from jaxdrw.io.options import Options
from jaxdrw.io.read import read_points

SAMPLE = 8  # files read to decide what a folder holds; few, so as not to delay a survey


def are_parts(sample: Sequence[str], options: Options) -> bool:
    """Whether at least half of the readable files in the sample hold several objects."""
    votes = []
    for path in sample:
        try:
            file = find_file(path)
            table = next(tables(file, limited=False, table=options.table))
            column = find_layout(table, options).object
            count = 0 if column is None else len(table.ids(column).categories)
            if 1 < count <= MAX_IDS:  # they may be one object's ids in several fields
                read_points(file, options)
            votes.append(count > MAX_IDS)
        except ManyObjectsError:
            votes.append(True)
        except (InputError, MissingExtraError):
            continue
    return 0 < len(votes) <= 2 * sum(votes)


class Parts:
    """The objects in several tables, which are scanned once here to count each object's pieces.

    An object whose rows are in several pieces is held in memory from its first piece to its last.
    """

    def __init__(self, folder: str, paths: Sequence[str], options: Options) -> None:
        self._options = options
        self._tables: list[str] = []
        self._files_without_ids: dict[str, str] = {}
        self._extra_pieces: Counter[str] = Counter()  # pieces after the first
        self.total = 0
        with closing(IdSet()) as seen:
            for path in paths:
                if os.path.basename(path).startswith("_"):  # as Spark's _SUCCESS and _metadata
                    continue
                if not self._has_ids(path):
                    self._files_without_ids[os.path.relpath(path, folder)] = path
                    continue
                self._tables.append(path)
                for id in piece_ids(find_file(path), options):
                    if seen.add(id):
                        self.total += 1
                    else:
                        self._extra_pieces[id] += 1
        self.total += len(self._files_without_ids)
        bands = {path: _band_in(os.path.relpath(path, folder)) for path in self._tables}
        self._bands = bands if all(bands.values()) else {}

    def items(self) -> Iterator[tuple[Id, Points | InputError | str]]:
        """Yield each object's points, and then each file without ids as a separate object."""
        waiting: dict[str, list[Points | InputError]] = {}
        for path in self._tables:
            for id, piece in object_slices(find_file(path), self._options):
                pieces = waiting.setdefault(str(id), [])
                pieces.append(piece)
                if self._bands and isinstance(piece, Points) and piece.band is None:
                    pieces[-1] = replace(piece, band=Labels.constant(self._bands[path], len(piece)))
                if len(pieces) > self._extra_pieces[str(id)]:
                    yield id, _joined(waiting.pop(str(id)))
        yield from self._files_without_ids.items()

    def _has_ids(self, path: str) -> bool:
        try:
            return has_ids(find_file(path), self._options)
        except (InputError, MissingExtraError):
            return False  # the file then fails as one object, and its row of results says why


def _band_in(path: str) -> str:
    """The filter named in a path such as band=g/part0.parquet or curves_g.csv, or ""."""
    match = re.search(r"(?i)\b(?:band|filter)=(\w+)", path)
    word = match[1] if match else re.split(r"[\W_]", File(path).stem)[-1]
    return word if match or is_filter(word) else ""


def _joined(pieces: list[Points | InputError]) -> Points | InputError:
    if faults := [piece for piece in pieces if isinstance(piece, InputError)]:
        return faults[0]
    points = [piece for piece in pieces if isinstance(piece, Points)]
    kinds = {
        (p.unit, p.scale, p.band is None, p.image is None, p.instrument is None): p.source
        for p in points
    }
    if len(kinds) > 1:
        return InputError(
            f"The object has rows in {' and '.join(kinds.values())}, whose columns or units "
            "differ. Give all the parts the same ones."
        )
    return join(points)
