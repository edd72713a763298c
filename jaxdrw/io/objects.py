"""Read object ids without rounding or rewriting them."""

from __future__ import annotations

import re

import numpy as np
import pyarrow as pa

from jaxdrw.errors import InputError
from jaxdrw.io.formats.table import Table
from jaxdrw.io.labels import Labels

Id = int | str


def exact_id(text: str) -> Id:
    """The id as an integer if it fits 64 bits and prints the same way; otherwise as text."""
    if re.fullmatch(r"0|-?[1-9][0-9]{0,18}", text) and -(2**63) <= int(text) < 2**63:
        return int(text)
    return text


def object_ids(table: Table, column: int) -> Labels:
    """The object id of each row, as text. Missing ids and inexact floats are refused."""
    ids = table.ids(column)
    for row, fault in table.faults.items():
        # A damaged row's id is trusted only if an adjacent row shares it. If not, the table fails.
        if np.count_nonzero(ids.codes[max(row - 1, 0) : row + 2] == ids.codes[row]) < 2:
            raise InputError(fault)
    if "" in ids.categories and len(ids.categories) > 1:
        row = int(np.argmax(ids.among([""])))
        raise InputError(
            f"{table.place(row)}: {table.title(column)} is empty. Give every row an id."
        )
    data = table.columns[column]
    if not isinstance(data, np.ndarray) and data.type == pa.float32():
        largest_exact = 2**24
    elif isinstance(data, np.ndarray) or data.type == pa.float64():
        largest_exact = 2**53
    else:
        return ids
    if (np.abs(table.numbers(column).values) > largest_exact).any():
        raise InputError(
            f"{table.source}: the ids in {table.title(column)} are floats too large to be exact, "
            "so objects may have merged. Load them as integers or text."
        )
    return ids
