"""Tables of many objects, in which an object's rows lie in several files or under several ids."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from itertools import compress

import numpy as np

from jaxdrw.errors import InputError, MissingExtraError
from jaxdrw.filters import filter_in, is_filter
from jaxdrw.io.cleaning.one_object import MAX_IDS, SAME_ID_ARCSEC, ManyObjectsError
from jaxdrw.io.cleaning.points import Points, join
from jaxdrw.io.columns.decide import find_layout
from jaxdrw.io.columns.layout import Layout
from jaxdrw.io.columns.positions import directions, first_neighbours, positions
from jaxdrw.io.formats.detect import TableSource, first_piece
from jaxdrw.io.formats.files import File, find_file
from jaxdrw.io.grouping import IdSet, has_ids, object_slices, table_pieces
from jaxdrw.io.labels import Labels, listing
from jaxdrw.io.objects import Id
from jaxdrw.io.options import Options
from jaxdrw.io.read import read_points
from jaxdrw.io.shared import shared_options

SAMPLE = 8  # pairs of files read to decide what a folder holds; few, so as not to delay a survey
_MOST_DISTINCT = 0.8  # of the files' objects; a stray copy of a file must not change every id


def are_parts(sample: Sequence[str], options: Options) -> bool:
    """Whether at least half of the readable files in the sample hold several objects.

    Files that a survey gave the same object are parts too, as its successive alerts are.
    """
    votes, surveyed = [], []
    for path in sample:
        try:
            file = find_file(path)
            layout = find_layout(table := first_piece(file, options.table), options)
            count = 0 if layout.object is None else len(table.ids(layout.object).categories)
            if 1 < count <= MAX_IDS:  # they may be one object's ids in several fields
                read_points(file, options)
            votes.append(count > MAX_IDS)
            surveyed += [path] if 0 < count <= MAX_IDS and layout.survey.name else []
        except ManyObjectsError:
            votes.append(True)
        except (InputError, MissingExtraError):
            continue
    if 0 < len(votes) <= 2 * sum(votes):
        return True
    with suppress(InputError):  # a damaged file fails later, as one object
        apart = sum(Parts([path], options).total for path in surveyed)
        return Parts(surveyed, options).total < _MOST_DISTINCT * apart
    return False


def has_field_ids(layout: Layout, options: Options) -> bool:
    """Whether an object has an id in each filter and field, and the user named no column."""
    return layout.survey.ids_are_fields and "object" not in dict(options.roles)


class Parts:
    """The objects in several tables, which are scanned once here to count each object's pieces.

    An object whose rows are in several pieces is held in memory from its first piece to its last.
    """

    def __init__(self, sources: Sequence[TableSource], options: Options, folder: str = "") -> None:
        self._options, self._folder = options, folder
        # Spark's _SUCCESS and _metadata are no tables.
        sources = [s for s in sources if not isinstance(s, str) or os.path.basename(s)[0] != "_"]
        have = [not isinstance(source, str) or self._has_ids(source) for source in sources]
        self._tables = list(compress(sources, have))
        self._others = [str(path) for path, has in zip(sources, have, strict=True) if not has]
        self._notes: tuple[str, ...] = ()
        if len(self._tables) > 1:
            self._options, self._notes = shared_options(
                lambda: (first_piece(_opened(s), options.table) for s in self._tables), options
            )
        self._extra_pieces: Counter[str] = Counter()  # pieces after the first
        self._first_ids: dict[str, str] = {}  # of the objects that have several
        self.total = self._scan() + len(self._others)

    def _scan(self) -> int:
        """Count the objects and their pieces, and find the ids that share a position."""
        total, places = 0, []
        names: list[str] = []
        with closing(IdSet()) as seen:
            for source in self._tables:
                for table, layout, ids in table_pieces(_opened(source), self._options):
                    new = [seen.add(id) for id in ids.categories]
                    total += sum(new)
                    self._extra_pieces.update(compress(ids.categories, np.logical_not(new)))
                    if has_field_ids(layout, self._options):
                        names += compress(ids.categories, new)
                        places.append(directions(positions(table, layout), ids.codes)[new])
        if names:
            for i, first in first_neighbours(np.concatenate(places), SAME_ID_ARCSEC, MAX_IDS):
                self._first_ids[names[i]] = names[first]
                self._extra_pieces[names[first]] += 1 + self._extra_pieces.pop(names[i], 0)
        return total - len(self._first_ids)

    def items(self) -> Iterator[tuple[Id, Points | InputError | str]]:
        """Yield each object's points, and then each file without ids as a separate object."""
        waiting: dict[str, list[tuple[Id, Points | InputError]]] = {}
        paths = [
            os.path.relpath(s, self._folder) if isinstance(s, str) else "" for s in self._tables
        ]
        bands = [*map(_band_in, paths)]
        for source, band in zip(self._tables, bands, strict=True):
            for id, found in object_slices(_opened(source), self._options):
                piece = found
                if isinstance(piece, Points) and piece.band is None and all(bands):
                    piece = replace(piece, band=Labels.constant(band, len(piece)))
                name = self._first_ids.get(str(id), str(id))
                waiting.setdefault(name, []).append((id, piece))
                if len(waiting[name]) > self._extra_pieces[name]:
                    ids, pieces = zip(*waiting.pop(name), strict=True)
                    yield ids[0], _joined(pieces, [*dict.fromkeys(map(str, ids))], self._notes)
        yield from ((os.path.relpath(path, self._folder), path) for path in self._others)

    def _has_ids(self, path: str) -> bool:
        try:
            return has_ids(find_file(path), self._options)
        except (InputError, MissingExtraError):
            return False  # the file then fails as one object, and its row of results says why


def _opened(source: TableSource) -> TableSource:
    return find_file(source) if isinstance(source, str) else source


def _band_in(path: str) -> str:
    """The filter named in a path such as band=g/part0.parquet or curves_g.csv, or ""."""
    match = re.search(r"(?i)\b(?:band|filter)=(\w+)", path)
    word = match[1] if match else re.split(r"[\W_]", File(path).stem)[-1]
    return word if match or is_filter(word) else filter_in(File(path).stem)


def _joined(
    pieces: Sequence[Points | InputError], ids: list[str], notes: tuple[str, ...]
) -> Points | InputError:
    if faults := [piece for piece in pieces if isinstance(piece, InputError)]:
        return faults[0]
    points = [piece for piece in pieces if isinstance(piece, Points)]
    kinds = {
        (
            p.unit,
            p.scale,
            p.difference,
            p.band is None,
            p.image is None,
            p.instrument is None,
        ): p.source
        for p in points
    }
    if len(kinds) > 1:
        return InputError(
            f"The object has rows in {' and '.join(kinds.values())}, whose columns or units "
            "differ. Give all the parts the same ones."
        )
    if len(ids) > 1:
        notes += (f"Joined the ids {listing(ids)}, which are at one position.",)
    return replace(join(points), ids=tuple(ids)).with_notes(*notes)
