"""Rows as Arrow tables: the columns of a survey, their order and their types."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa

from jaxdrw.notices import FLAGS as FIT_FLAGS
from jaxdrw.survey.rows import TEXT, Row

FLAGS = (*FIT_FLAGS, "band_left_out")
_LEADING = ("status", "message")
_COUNTS = ("n", "evaluations", "divergences", "draws", "seed", "simulations")


def make_schema(layouts: Iterable[tuple[str, ...]], *, integer_ids: bool) -> pa.Schema:
    """The columns that hold rows with any of these names of numbers."""
    numbers: list[str] = []
    for names in sorted({Row._field_defaults["names"], *layouts}, key=lambda n: (-len(n), n)):
        place = 0
        for name in names:  # a new column goes after its neighbour in the row that brings it
            if name not in numbers:
                numbers.insert(place, name)
            place = numbers.index(name) + 1
    present = set(numbers)
    return pa.schema(
        [
            ("id", pa.int64() if integer_ids else pa.string()),
            *((name, pa.string()) for name in _LEADING),
            *((name, _type(name, present)) for name in numbers),
            ("converged", pa.bool_()),
            ("concerns", pa.string()),
            *((f"flag_{flag}", pa.bool_()) for flag in FLAGS),
            *((name, pa.string()) for name in TEXT if name not in _LEADING),
        ]
    )


def to_table(rows: Sequence[Row], schema: pa.Schema) -> pa.Table:
    """The rows in a schema's columns. An estimate that an object lacks is null."""
    numeric = _numeric(schema)
    numbers = np.full((len(numeric), len(rows)), np.nan)
    alike = defaultdict(list)
    for index, row in enumerate(rows):
        alike[row.names].append(index)
    for names, members in alike.items():
        places = np.ix_([numeric.index(name) for name in names], members)
        numbers[places] = np.array([rows[index].numbers for index in members]).T

    kind = int if schema.field("id").type == pa.int64() else str
    flags = [row.flags.split() for row in rows]
    columns = {
        "id": [kind(row.id) for row in rows],
        "converged": [row.status == "ok" for row in rows],
        "concerns": [" ".join(row.triage.concerns) for row in rows],
        **{name: [getattr(row, name) for row in rows] for name in TEXT},
        **{f"flag_{flag}": [flag in raised for raised in flags] for flag in FLAGS},
    }
    for name, column in zip(numeric, numbers, strict=True):
        if schema.field(name).type == pa.bool_():
            columns[name] = pa.array(column == 1)
        elif schema.field(name).type == pa.int64():
            columns[name] = pa.array(np.nan_to_num(column).astype(np.int64))
        else:
            columns[name] = pa.array(column, mask=np.isnan(column))
    return pa.Table.from_pydict(columns, schema)


def to_rows(table: pa.Table) -> Iterator[Row]:
    """The inverse of `to_table`."""
    names = tuple(_numeric(table.schema))
    numbers = np.array([table[name].to_numpy() for name in names], float).T
    text = zip(*(table[name].to_pylist() for name in ("id", *TEXT)), strict=True)
    return (Row._make((*words, names, values)) for words, values in zip(text, numbers, strict=True))


def without_rounded_rows(table: pa.Table) -> pa.Table:
    """A stored table, whose rows lose their checksums if it holds an estimate as a whole number.

    Commit 7674eb5 stored a parameter called `n_cycles` so. Such rows are then fitted again.
    """
    names = set(table.column_names)
    if all(table[name].type == _type(name, names) for name in _numeric(table.schema)):
        return table
    place = table.schema.get_field_index("checksum")
    return table.set_column(place, "checksum", pa.array([""] * len(table), pa.string()))


def _numeric(schema: pa.Schema) -> list[str]:
    """The columns that come from a row's numbers, which lie between its message and `converged`."""
    return schema.names[schema.get_field_index("message") + 1 : schema.get_field_index("converged")]


def _type(name: str, names: Collection[str]) -> pa.DataType:
    """A column's type, among the table's `names`. Counts and verdicts are never null.

    Only an estimate has an error, so it is known by that, whatever its parameter is called.
    """
    stem, _, end = name.rpartition("_")
    if f"{name}_sd" in names or (end in ("sd", "lower", "upper") and f"{stem}_sd" in names):
        return pa.float64()
    if name.partition("_")[0] == "reliable" or name == "false_alarm_is_bound":
        return pa.bool_()
    return pa.int64() if name in _COUNTS or name.startswith("n_") else pa.float64()
