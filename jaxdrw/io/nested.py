"""Frames with a whole light curve in each row, as nested-pandas and LSDB hold them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from jaxdrw.io.formats.arrow import to_arrow
from jaxdrw.io.names import key, parse, parse_time
from jaxdrw.io.options import Options

if TYPE_CHECKING:
    import pandas as pd


def nested_columns(source: pd.DataFrame) -> list[str]:
    """The names of a DataFrame's nested columns."""
    dtypes = source.dtypes.items() if hasattr(source, "iloc") and source.ndim == 2 else ()
    return [
        name
        for name, dtype in dtypes
        if hasattr(dtype, "pyarrow_dtype") and pa.types.is_struct(dtype.pyarrow_dtype)
    ]


def list_table(source: pd.DataFrame) -> pa.Table | None:
    """Convert a DataFrame whose cells hold lists, as ZTF's Parquet files do; otherwise None."""
    if not hasattr(source, "iloc") or source.ndim != 2 or not len(source):
        return None
    if sum(isinstance(cell, list | np.ndarray) for cell in source.iloc[0]) < 3:
        return None
    return pa.table({str(name): to_arrow(values) for name, values in _columns(source).items()})


def nested_table(frame: pd.DataFrame, nested: str, options: Options) -> pa.Table:
    """Make a table of one nested column's lists and the plain columns, such as the band or id.

    A plain column that summarises the lists, such as a mean magnitude, is left out unless the
    options name it: the measurements are the nested ones.
    """
    lists = pa.array(frame[nested].array, type=frame[nested].dtype.pyarrow_dtype)
    columns = dict(zip((field.name for field in lists.type), lists.flatten(), strict=True))
    taken = set(map(key, columns))
    asked = {key(column) for _, column in options.roles if column}
    for label, values in _columns(frame.drop(columns=nested_columns(frame))).items():
        name = str(label)
        if key(name) not in taken and (key(name) in asked or not _is_measurement(name)):
            columns[name] = to_arrow(values)
    return pa.table(columns)


def _columns(frame: pd.DataFrame) -> dict[object, pd.Series | pd.Index]:
    """A DataFrame's columns, including its index if that has a name."""
    columns = dict(frame.items())
    if frame.index.name is not None:
        columns.setdefault(frame.index.name, frame.index)
    return columns


def _is_measurement(name: str) -> bool:
    return bool(parse(name).quantity or parse(name).is_error or parse_time(name))
