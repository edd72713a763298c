"""Go through many objects one at a time, in memory that does not grow with their number."""

from __future__ import annotations

import os
import tarfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Sized
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import islice
from numbers import Integral
from typing import TYPE_CHECKING

from jaxdrw.errors import InputError
from jaxdrw.io.cleaning.assemble import assemble
from jaxdrw.io.cleaning.one_object import IF_ONE_OBJECT, ManyObjectsError
from jaxdrw.io.cleaning.points import Points
from jaxdrw.io.formats import files
from jaxdrw.io.formats.arrow import to_arrow
from jaxdrw.io.formats.cds import README
from jaxdrw.io.formats.detect import TableSource, file_format, is_table
from jaxdrw.io.formats.files import File, find_file, is_data_file
from jaxdrw.io.grouping import IdSet, count_objects, has_ids, table_objects, table_pieces
from jaxdrw.io.labels import listing
from jaxdrw.io.nested import list_table, nested_columns, nested_table
from jaxdrw.io.objects import Id, exact_id
from jaxdrw.io.options import Columns, Options, check_options
from jaxdrw.io.parts import SAMPLE, Parts, are_parts, has_field_ids
from jaxdrw.io.read import as_source, read_points
from jaxdrw.lightcurve import LightCurve

if TYPE_CHECKING:
    import dask.dataframe
    import pandas as pd

# Each object's id and its data: a path, a File, a table, Points, a LightCurve or an InputError.
Items = Iterator[tuple[Id, object]]
_SORTED_NAMES = 100_000  # file names sorted at a time, which bounds the memory for a huge folder
_INDEX = "frame_index"


@dataclass(frozen=True)
class Entry:
    """One object of a catalogue, not yet parsed. It is small, and can be pickled.

    Attributes:
        id: A signed 64-bit integer, or text. One catalogue can have both kinds.
    """

    id: Id
    source: object
    options: Options

    @property
    def is_on_disk(self) -> bool:
        """Whether `load` has yet to read a file."""
        source = self.source
        return (
            source.contents is None
            if isinstance(source, File)
            else isinstance(source, str | os.PathLike)
        )

    def load(self) -> LightCurve:
        """Parse the light curve, keeping whichever of the chosen bands it has.

        Raises:
            InputError: For a fault in this object alone.
        """
        source = self.source
        if isinstance(source, InputError):
            raise InputError(str(source))
        if isinstance(source, LightCurve):
            return _select(source, self.options)
        if not isinstance(source, Points):
            opened = source if isinstance(source, File) else as_source(source)
            try:
                source = read_points(opened, self.options)
            except ManyObjectsError as cause:
                raise InputError(
                    f"{cause.finding} It was taken for one object of the survey. Give it to the "
                    f"survey by itself, or in a folder that has only such tables. {IF_ONE_OBJECT}"
                ) from None
        return assemble([source], self.options, all_bands=False)


@dataclass(frozen=True)
class Catalogue:
    """Entries with distinct ids. Iteration can be repeated, unless the source was an iterator.

    Attributes:
        total: The number of objects, or None for an archive, partitions or an iterator.
    """

    total: int | None
    _items: Callable[[], Items]
    _options: Options

    def __iter__(self) -> Iterator[Entry]:
        return (Entry(id, source, self._options) for id, source in self._items())


def open_catalogue(
    source: object,
    *,
    bands: Sequence[str] | None = None,
    images: Sequence[str] | None = None,
    unit: str | None = None,
    columns: Columns | None = None,
    exposure: float | None = None,
    object: Id | None = None,
) -> Catalogue:
    """The objects in a source. The options are those of `read`.

    Args:
        source: One of these:
            a folder or a tar archive, with a file for each object, whose stem is the id;
            a folder of tables that each have many objects, whose rows may lie in several;
            a table with an object column: a file, a DataFrame or an astropy Table;
            a frame with a nested column, or an LSDB catalogue or Dask frame of such partitions;
            a mapping from ids to light curves, paths or tables;
            an iterable of those, or of pairs of an id and one of those. With no id, a path gives
            its stem and anything else its position.
        bands: The bands to keep, of those that each object has.
        object: Keep only the object with this id.

    Raises:
        InputError: For a fault in the source as a whole. A table in a file is gone through once
            here, so that one not grouped by object is refused before any work is done. Damage in
            an archive, or a repeated id in an iterable, shows only when it is reached.
    """
    options = check_options(bands, images, unit, columns, exposure)
    total, items = _open(source, options)
    if object is None:
        return Catalogue(total, items, options)
    return Catalogue(1, lambda: _only(items(), object), options)


def _open(source: object, options: Options) -> tuple[int | None, Callable[[], Items]]:
    """The number of objects, if it is known, and a function that starts iterating over them."""
    if isinstance(source, str | os.PathLike):
        path = os.path.expanduser(os.fspath(source))
        if os.path.isdir(path):
            if not (total := sum(1 for _ in _walk(path))):
                raise InputError(f"The folder {path} has no files in it.")
            step = -(-total // SAMPLE)
            if are_parts([name for i, name in enumerate(_walk(path)) if i % step < 2], options):
                parts = Parts([*_walk(path)], options, path)
                return parts.total, parts.items
            return total, lambda: _by_stem((os.path.relpath(p, path), p) for p in _walk(path))
        file = find_file(path)
        if file_format(file) == "tar":
            return None, lambda: _by_stem(_tar_members(file))
        return _of_table(file, options)
    if hasattr(source, "to_delayed") and hasattr(source, "columns"):  # LSDB's, or a Dask frame
        return None, lambda: _partitions(source, options)
    if is_table(source):
        return _of_table(*unnested(source, options))
    if not isinstance(source, Iterable):
        raise InputError(
            f"A {type(source).__name__} is not a catalogue: give a folder, an archive, a table "
            "with an object column, or a list or mapping of light curves."
        )
    pairs = source.items() if isinstance(source, Mapping) else source
    return len(pairs) if isinstance(pairs, Sized) else None, lambda: _listed(pairs)


def _of_table(source: TableSource, options: Options) -> tuple[int, Callable[[], Items]]:
    if has_field_ids(next(table_pieces(source, options))[1], options):
        return (parts := Parts([source], options)).total, parts.items
    return count_objects(source, options), lambda: table_objects(source, options)


def unnested(source: pd.DataFrame, options: Options) -> tuple[TableSource, Options]:
    """Flatten an in-memory table's nested curves. The index gives the ids if no column does."""
    nested = nested_columns(source)
    if len(nested := [options.table] if options.table in nested else nested) > 1:
        raise InputError(
            f"The table has several nested columns ({listing(nested)}). Name the one to fit, with "
            f'columns={{"table": {nested[0]!r}}} or in jaxdrw.survey.PartitionFitter.'
        )
    table = nested_table(source, nested[0], options) if nested else list_table(source)
    if table is None:
        return source, options
    if has_ids(table, options):
        return table, options
    roles = dict(options.roles) | {"object": _INDEX}
    table = table.append_column(_INDEX, to_arrow(source.index))
    return table, replace(options, roles=tuple(roles.items()))


def _partitions(source: dask.dataframe.DataFrame, options: Options) -> Items:
    """The objects of a partitioned table, of which one partition is in memory at a time."""
    with closing(IdSet()) as seen:
        for partition in source.to_delayed():
            if not len(frame := partition.compute()):
                continue
            for id, points in table_objects(*unnested(frame, options)):
                if not seen.add(id):
                    raise InputError(
                        f"Object {id} is in two partitions. Name a column of unique ids with "
                        'columns={"object": NAME}, or fit each row where it lies with '
                        "jaxdrw.survey.PartitionFitter."
                    )
                yield id, points


def _walk(folder: str) -> Iterator[str]:
    """Yield the files in and below a folder, sorted by name unless there are too many to hold."""
    try:
        with os.scandir(folder) as scan:
            while batch := sorted(islice(scan, _SORTED_NAMES), key=lambda entry: entry.name):
                for entry in batch:
                    if entry.name.startswith(".") or entry.name in ("__MACOSX", README):
                        continue
                    if entry.is_dir(follow_symlinks=False):
                        yield from _walk(entry.path)
                    elif entry.is_file() or not os.path.exists(entry.path):  # report a dead link
                        yield os.path.abspath(entry.path)
    except OSError as cause:
        raise InputError(f"{folder} cannot be read: {cause.strerror}.") from None


def _tar_members(file: File) -> Iterator[tuple[str, File | InputError]]:
    with file.open() as stream:
        try:
            with tarfile.open(fileobj=stream, mode="r|") as archive:
                while member := archive.next():
                    archive.members.clear()  # type: ignore[attr-defined]  # it keeps every header
                    if member.isdir() or not is_data_file(member.name):
                        continue
                    if not member.isfile():
                        yield member.name, InputError(f"{member.name} is a link, not a file.")
                    elif member.size > files.MAX_BYTES:
                        yield member.name, files.too_large(member.name, "in bytes")
                    elif contents := archive.extractfile(member):
                        yield member.name, File(member.name, contents.read())
                # tarfile takes a missing or damaged header for the end of the archive.
                size = archive.offset
            while block := stream.read(files.BLOCK):
                if block.strip(b"\0"):
                    raise tarfile.ReadError("a header is garbled")
            if stream.tell() < size + tarfile.BLOCKSIZE:
                raise tarfile.ReadError("its end is missing")
        except tarfile.TarError as cause:
            raise InputError(f"{file.name} is damaged or cut short: {cause}.") from None


def _by_stem(named: Iterable[tuple[str, object]]) -> Items:
    """Use each file's stem as its id, or its whole path if another file already has that stem."""
    with closing(IdSet()) as seen:
        for name, source in named:
            id = exact_id(File(name).stem)
            if not seen.add(id):
                id = name
                while not seen.add(id):
                    id = f"./{id}"
            yield id, source


def _listed(items: Iterable[object]) -> Items:
    with closing(IdSet()) as seen:
        for position, item in enumerate(items):
            if isinstance(item, tuple) and len(item) == 2:
                given, source = item
                id = exact_id(str(int(given))) if isinstance(given, Integral) else str(given)
            elif isinstance(item, str | os.PathLike):
                id, source = exact_id(File(os.fspath(item)).stem), item
            else:
                id, source = position, item
            if not seen.add(id):
                raise InputError(f"Two objects have the id {id}. Give each its own.")
            if isinstance(source, str | os.PathLike):  # a worker may be in another folder
                source = os.path.join(os.getcwd(), os.path.expanduser(source))
            yield id, source


def _only(items: Items, wanted: Id) -> Items:
    for id, source in items:
        if str(id) == str(wanted) or (isinstance(source, Points) and str(wanted) in source.ids):
            yield id, source
            return
    raise InputError(f"The catalogue has no object {wanted}.")


def _select(curve: LightCurve, options: Options) -> LightCurve:
    if options.unit not in (None, curve.unit):
        raise InputError(f"The light curve is in {curve.unit}, not {options.unit}.")
    curve = curve if options.exposure is None else curve.replace(exposure=options.exposure)
    bands = options.bands and tuple(band for band in options.bands if band in curve.bands)
    if options.bands and not bands:
        raise InputError(
            f"The light curve has no band {listing(options.bands)}; its bands are: "
            f"{listing(curve.bands, 20)}."
        )
    if bands in (None, curve.bands) and options.images is None:
        return curve
    return curve.select(bands=bands, images=options.images)
