"""Rows as Arrow tables: the columns of a survey, their order and their types."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa

from jaxdrw import flags
from jaxdrw.results.result import VARIABLE
from jaxdrw.survey.driver import driver_of
from jaxdrw.survey.rows import BOOLEAN, COUNT, TEXT, Column, Row
from jaxdrw.task import Task

_LEADING = ("status", "message")


def make_schema(
    layouts: Iterable[tuple[Column, ...]], task: Task, *, integer_ids: bool
) -> pa.Schema:
    """The schema of a task's table. `layouts` are the distinct `Row.columns` of its rows."""
    names: list[str] = []
    types: dict[str, str] = {}
    for columns in sorted({Row._field_defaults["columns"], *layouts}, key=lambda c: (-len(c), c)):
        place = 0
        for name, kind in columns:  # a new column goes after its neighbour in the row that has it
            if name not in types:
                names.insert(place, name)
            types[name] = kind if types.get(name, kind) == kind else "double"
            place = names.index(name) + 1
    return pa.schema(
        [
            ("id", pa.int64() if integer_ids else pa.string()),
            *((name, pa.string()) for name in _LEADING),
            *((name, types[name]) for name in names),
            ("converged", pa.bool_()),
            ("concerns", pa.string()),
            *((column, pa.bool_()) for column in _flag_columns(task)),
            *((name, pa.string()) for name in TEXT if name not in _LEADING),
        ]
    )


def to_table(rows: Sequence[Row], schema: pa.Schema, task: Task) -> pa.Table:
    """The rows in a schema's columns. An estimate that an object lacks is null."""
    numerical = numerical_columns(schema)
    place = {column.name: at for at, column in enumerate(numerical)}
    numbers = np.full((len(numerical), len(rows)), np.nan)
    alike = defaultdict(list)
    for index, row in enumerate(rows):
        alike[row.columns].append(index)
    for layout, members in alike.items():
        cells = np.ix_([place[column.name] for column in layout], members)
        numbers[cells] = np.array([rows[index].numbers for index in members]).T

    as_id = int if schema.field("id").type == pa.int64() else str
    raised = [row.flags.split() for row in rows]
    of_source = driver_of(task).result.of_source and VARIABLE not in schema.names
    columns = {
        "id": [as_id(row.id) for row in rows],
        "converged": [row.status == "ok" for row in rows],
        "concerns": [" ".join(flags.concerns(names, of_source=of_source)) for names in raised],
        **{name: [getattr(row, name) for row in rows] for name in TEXT},
    }
    for column, flag in _flag_columns(task).items():
        columns[column] = [flag in names for names in raised]
    for (name, kind), values in zip(numerical, numbers, strict=True):
        if kind == BOOLEAN:
            columns[name] = pa.array(values == 1)
        elif kind == COUNT:
            columns[name] = pa.array(np.nan_to_num(values).astype(np.int64))
        else:
            columns[name] = pa.array(values, mask=np.isnan(values))
    return pa.Table.from_pydict(columns, schema)


def to_rows(table: pa.Table) -> Iterator[Row]:
    """The inverse of `to_table`."""
    columns = numerical_columns(table.schema)
    numbers = np.array([table[name].to_numpy() for name, _ in columns], float).T
    text = zip(*(table[name].to_pylist() for name in ("id", *TEXT)), strict=True)
    return (Row._make((*words, columns, row)) for words, row in zip(text, numbers, strict=True))


def numerical_columns(schema: pa.Schema) -> tuple[Column, ...]:
    """The columns that come from a row's numbers, which lie between its message and `converged`."""
    first, last = (schema.get_field_index(name) for name in ("message", "converged"))
    return tuple(Column(field.name, str(field.type)) for field in list(schema)[first + 1 : last])


def _flag_columns(task: Task) -> dict[str, str]:
    """Each flag that the task's rows can have, under the name of its column."""
    of_task = task.flags if task.in_surveys else ()
    return {f"flag_{flag.name}": flag.name for flag in (*flags.COMMON, *of_task)}
