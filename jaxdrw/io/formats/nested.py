"""Flatten tables whose rows hold whole light curves in lists, to one row for each point."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxdrw.axes import MAX_BANDS
from jaxdrw.errors import InputError
from jaxdrw.filters import is_filter
from jaxdrw.io.formats.cells import is_array
from jaxdrw.io.labels import listing
from jaxdrw.io.names import LABELS, is_header, is_image, key, parse, parse_time

NamedArrays = list[tuple[str, pa.Array]]
# A record is a curve's newest point if it has this share of the curve's fields. The margin allows
# for fields that only the history has.
_SHARED_FIELDS = 0.8


class Flat(NamedTuple):
    """Columns with a row for each point.

    Attributes:
        curve: The name of the nested column that was spread out, or "".
        are_alerts: Whether each row had a newest point and a history, which later rows repeat.
        is_padded: Whether bands of different lengths were filled up to stand side by side.
    """

    columns: NamedArrays
    curve: str = ""
    are_alerts: bool = False
    notes: tuple[str, ...] = ()
    is_padded: bool = False


@dataclass(frozen=True)
class _Curve:
    """List columns of equal length in each row. `fields` holds their concatenated items."""

    name: str
    fields: NamedArrays
    counts: np.ndarray
    own_fields: int | None = None  # how many it had before those of any non-detections

    @property
    def is_photometry(self) -> bool:
        return is_header([name for name, _ in self.fields])

    @property
    def has_errors(self) -> bool:
        return any(parse(name).is_error for name, _ in self.fields)

    @property
    def times(self) -> list[tuple[str, ...]]:
        """The tags of each of its columns of times."""
        return [time[1] for name, _ in self.fields if (time := parse_time(name))]

    @property
    def is_one_of_several(self) -> bool:
        """Whether its times are those of a named band or image, as `mjd_g` is."""
        return any(tags and (is_filter(tags[0]) or is_image(tags[0])) for tags in self.times)

    @property
    def title(self) -> str:
        return self.name or self.fields[0][0]

    @property
    def is_forced(self) -> bool:
        return "forced" in self.name.lower() or self.name.startswith("fp_")


def flatten(source: str, columns: Sequence[tuple[str, pa.Array]], wanted: str | None) -> Flat:
    """Spread out the nested curve that is wanted, or else the one with the most points."""
    columns = _text_as_lists(source, [(name, _storage(array)) for name, array in columns])
    plain, records, curves = _classify(columns)
    outer = [*plain, *(field for fields in records.values() for field in fields)]
    choices = [curve for curve in curves if curve.is_photometry]
    choices = [curve for curve in choices if curve.has_errors] or choices  # not the non-detections
    if not choices and not is_header([name for name, _ in outer]):  # names that we do not know
        choices = [curve for curve in curves if len(curve.fields) > 2 or _is_vector(curve, outer)]
    if wanted is not None:
        if not (choices := [curve for curve in curves if curve.title.lower() == wanted.lower()]):
            names = listing(curve.title for curve in curves) or "none"
            raise InputError(f"{source} has no nested table {wanted}; its nested tables: {names}.")
    elif not choices:
        unused = (c.title for c in curves if c.has_errors and _is_vector(c, outer))
        advice = "Did not use the several values in each row of {0}; --columns table={0} does."
        return Flat(outer, notes=tuple(map(advice.format, unused)))
    curve = max(choices, key=lambda c: (c.counts.sum(), c.is_forced, len(c.fields)))
    bands = [c for c in choices if c.name == curve.name and c.is_one_of_several]
    bands = bands if curve.is_one_of_several else [curve]
    notes = [
        f"Read the nested table {curve.title}, which has the most points; --columns "
        f"table={other.title} reads that one instead."
        for other in choices
        if all(other is not band for band in bands) and other.counts.any() and not wanted
    ]
    unseen = [c for c in curves if "nondetection" in key(c.title) and c is not curve]
    if unseen and not curve.is_forced and len(bands) == 1:
        curve = _followed_by(curve, unseen[0])
        notes.append(f"Added the non-detections in {unseen[0].title}.")
    if len(bands) > 1:
        curve = _side_by_side(bands, [name for name, _ in columns])
    elif _is_vector(curve, outer) and not _has_band(curve.fields):
        curve = _numbered(source, curve, outer)
        notes.append(f"Took the {curve.counts[0]} values at each time for bands, numbered from 1.")
    # An alert has its newest point in a record, and the earlier ones in a list.
    points = [name for name, fields in records.items() if is_header([n for n, _ in fields])]
    newest = next((name for name in points if _continues(curve, records[name])), None)
    if newest is not None:
        notes.append(f"Joined {newest} to its history, {curve.name}.")
    outer = [*plain]
    for name, fields in records.items():
        outer += [field for field in fields if name not in points or _is_id(field[0])]
    spread = _spread(curve, outer, dict(records[newest]) if newest is not None else None)
    return Flat(spread, curve.name, bool(points), tuple(notes), len(bands) > 1)


def _text_as_lists(source: str, columns: NamedArrays) -> NamedArrays:
    """Parse cells such as "[1.5, 2.5]" as lists, if at least three columns hold them."""
    strings = (pa.string(), pa.large_string())
    heads = {i: a[:3].to_pylist() for i, (_, a) in enumerate(columns) if a.type in strings}
    if sum(any(is_array(cell or "") for cell in head) for head in heads.values()) < 3:
        return columns
    columns = list(columns)
    for i, head in heads.items():
        name, array = columns[i]
        if any(cell and cell[0] in "[({" and cell[-1] in "])}" for cell in head):
            if pc.any(pc.match_substring(array, "...")).as_py():
                raise InputError(
                    f"{source}: the lists in {name} were shortened with ... when they were saved. "
                    "Save the table again as Parquet, or with a row for each point."
                )
            bare = pc.utf8_trim(pc.replace_substring_regex(array, "['\"]", ""), "[](){} ")
            bare = pc.if_else(pc.equal(bare, ""), None, bare)
            columns[i] = name, pc.split_pattern_regex(bare, r"\s*,\s*|\s+")
    return columns


def _followed_by(curve: _Curve, other: _Curve) -> _Curve:
    """Give each row's list the items of another after its own. Missing fields are null."""
    both = [pa.table(dict(each.fields)) for each in (curve, other)]
    parents = [np.repeat(np.arange(len(each.counts)), each.counts) for each in (curve, other)]
    joined = pa.concat_tables(both, promote_options="permissive")
    joined = joined.take(np.argsort(np.concatenate(parents), kind="stable"))
    fields = [(name, joined[name].combine_chunks()) for name in joined.column_names]
    return _Curve(curve.name, fields, curve.counts + other.counts, len(curve.fields))


def _side_by_side(bands: list[_Curve], order: list[str]) -> _Curve:
    """Combine bands of different lengths into one curve, padding the shorter ones with nulls."""
    counts = np.max([band.counts for band in bands], axis=0)
    parents = np.repeat(np.arange(len(counts)), counts)
    within = np.arange(len(parents)) - (np.cumsum(counts) - counts)[parents]
    fields: NamedArrays = []
    for band in bands:
        starts = np.cumsum(band.counts) - band.counts
        rows = pa.array(starts[parents] + within, mask=within >= band.counts[parents])
        fields += [(name, items.take(rows)) for name, items in band.fields]
    # The order must not depend on which bands happen to be equally long in this piece of a file.
    fields.sort(key=lambda field: order.index(field[0]) if field[0] in order else 0)
    return _Curve(bands[0].name, fields, counts)


def _is_vector(curve: _Curve, outer: NamedArrays) -> bool:
    """Whether each row is one time with a few values, such as the rates in three energy bands."""
    is_timed = any(parse_time(name) for name, _ in outer) and not curve.times
    counts = curve.counts
    is_even = len(counts) > 1 and np.ptp(counts) == 0 and 1 < counts[0] <= MAX_BANDS
    return bool(is_timed and is_even and len(curve.fields) > 1)


def _has_band(columns: NamedArrays) -> bool:
    return any(key(name) in LABELS["band"] for name, _ in columns)


def _numbered(source: str, curve: _Curve, outer: NamedArrays) -> _Curve:
    if _has_band(outer):
        raise InputError(
            f"{source} has {curve.counts[0]} values of {curve.title} for each time and band, "
            "perhaps one for each aperture. Load the table, and keep one of them."
        )
    numbers = np.tile(np.arange(1, curve.counts[0] + 1), len(curve.counts))
    return _Curve(curve.name, [*curve.fields, ("band", pa.array(numbers))], curve.counts)


def _storage(array: pa.Array) -> pa.Array:
    if isinstance(array, pa.ChunkedArray):
        array = array.combine_chunks()
    return array.storage if isinstance(array, pa.ExtensionArray) else array


def _is_list(array: pa.Array) -> bool:
    return isinstance(array.type, pa.ListType | pa.LargeListType | pa.FixedSizeListType)


def _is_id(name: str) -> bool:
    return key(name) in LABELS["object"][:7]


def _fields(array: pa.Array) -> NamedArrays:
    return list(zip((field.name for field in array.type), array.flatten(), strict=True))


def _classify(columns: NamedArrays) -> tuple[NamedArrays, dict[str, NamedArrays], list[_Curve]]:
    """Divide the columns into plain columns, records of plain fields, and curves."""
    plain: NamedArrays = []
    records: dict[str, NamedArrays] = {}
    curves: dict[tuple[str, bytes], _Curve] = {}

    def add(owner: str, name: str, lists: pa.Array) -> None:
        counts = pc.list_value_length(lists).fill_null(0).to_numpy().astype(np.int64)
        items = pc.list_flatten(lists)
        is_table = pa.types.is_struct(items.type)
        owner = name if is_table else owner
        curve = curves.setdefault((owner, counts.tobytes()), _Curve(owner, [], counts))
        curve.fields.extend(_fields(items) if is_table else [(name, items)])

    for name, array in columns:
        if _is_list(array):
            add("", name, array)
        elif not pa.types.is_struct(array.type):
            plain.append((name, array))
        else:
            for field, values in _fields(array):
                if _is_list(values):
                    add(name, field, values)
                else:
                    records.setdefault(name, []).append((field, values))
    return plain, records, list(curves.values())


def _continues(curve: _Curve, record: NamedArrays) -> bool:
    shared = {name for name, _ in record} & {name for name, _ in curve.fields}
    return not curve.is_forced and len(shared) >= _SHARED_FIELDS * (
        curve.own_fields or len(curve.fields)
    )


def _spread(curve: _Curve, outer: NamedArrays, newest: dict[str, pa.Array] | None) -> NamedArrays:
    """Give each point a row. An empty list gives one missing point, so its object is reported."""
    counts = curve.counts
    sizes = np.maximum(counts + (newest is not None), 1)
    parents = np.repeat(np.arange(len(counts)), sizes)
    added = np.arange(len(parents)) - (np.cumsum(sizes) - sizes)[parents] >= counts[parents]
    children = np.cumsum(~added) - 1
    # If a name occurs twice, keep the nested column. For ids keep the outer, which has no gaps.
    inner = {name for name, _ in curve.fields}
    kept = {name: array for name, array in reversed(outer) if name not in inner or _is_id(name)}
    columns = [(name, array.take(parents)) for name, array in reversed(kept.items())]
    for name, items in curve.fields:
        if name in kept:
            continue
        if newest is not None and name in newest:
            both = [pa.table({name: array}) for array in (items, newest[name])]
            joined = pa.concat_tables(both, promote_options="permissive")[name]
            columns.append((name, joined.take(np.where(added, len(items) + parents, children))))
        else:
            columns.append((name, items.take(pa.array(children, mask=added))))
    return columns
