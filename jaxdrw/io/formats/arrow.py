"""Tables with typed columns: Arrow, Parquet and pandas."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from jaxdrw.errors import InputError
from jaxdrw.io.formats.files import File
from jaxdrw.io.formats.nested import flatten
from jaxdrw.io.formats.table import Format, Table
from jaxdrw.io.names import MAX_NAME

if TYPE_CHECKING:
    import pandas as pd

_BATCH_VALUES = 1_000_000  # values read from a Parquet file at a time, which bounds the memory
_LINE = "line in the file"


def typed_table(
    source: str,
    columns: Sequence[tuple[str, pa.Array]],
    wanted: str | None,
    *,
    units: Mapping[str, str] | None = None,
    first_row: int = 1,
) -> Table:
    """Build a table from named Arrow arrays, flattening any lists to one row for each point.

    Args:
        wanted: The name of the nested table to read, if there are several.
        units: The unit of each column that has one, by the column's name.
    """
    try:
        flat = flatten(source, columns, wanted)
    except pa.ArrowException as cause:
        raise InputError(f"{source} has nested columns that cannot be read: {cause}") from None
    arrays = [_simple(array) for _, array in flat.columns]
    return Table(
        source=source,
        names=tuple(name.strip()[:MAX_NAME] for name, _ in flat.columns),
        units=tuple((units or {}).get(name, "") for name, _ in flat.columns),
        columns=arrays,
        places=range(first_row, first_row + (len(arrays[0]) if arrays else 0)),
        notes=flat.notes,
        nested=flat.curve,
        are_alerts=flat.are_alerts,
        is_padded=flat.is_padded,
    )


def with_arrays_spread(table: Table) -> Table:
    """Flatten a text table whose cells hold lists, as Gaia's do, to one row for each point."""
    lines = (_LINE, pa.array(table.places))
    spread = typed_table(table.source, [*zip(table.names, table.columns, strict=True), lines], None)
    if len(spread) == len(table):
        return table
    if table.faults:
        raise InputError(table.faults[min(table.faults)])
    at = spread.names.index(_LINE)
    kept = [i for i in range(len(spread.names)) if i != at]
    return replace(
        spread,
        names=tuple(spread.names[i] for i in kept),
        units=spread.units[1:],
        columns=[spread.columns[i] for i in kept],
        places=spread.columns[at].to_pylist(),
        is_text=True,
        notes=table.notes + spread.notes,
    )


def frame_table(frame: pd.DataFrame, wanted: str | None) -> Table:
    """Convert a DataFrame. An index that has a name, or holds dates, counts as a column."""
    columns = [(str(name), series) for name, series in frame.items()]
    for level, name in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        if (name is not None and name not in frame.columns) or index.dtype.kind == "M":
            columns.append(("date" if name is None else str(name), index))
    arrays = [(name, to_arrow(values)) for name, values in columns]
    return typed_table("the DataFrame", arrays, wanted)


def arrow_table(
    source: str, table: pa.Table | pa.RecordBatch, wanted: str | None, first_row: int = 1
) -> Table:
    columns = list(zip(table.column_names, table.columns, strict=True))
    return typed_table(source, columns, wanted, first_row=first_row)


def _parquet_tables(file: File, wanted: str | None) -> Iterator[Table]:
    from pyarrow import parquet

    with file.open() as stream:
        try:
            reader = parquet.ParquetFile(stream, buffer_size=2**20, pre_buffer=False)
            groups = [reader.metadata.row_group(i) for i in range(reader.num_row_groups)]
            # Estimate the number of values in lists from their size, at about 4 bytes each. The
            # exact count is in each column's metadata, but pyarrow aborts if that is damaged.
            values = sum(max(g.num_rows * g.num_columns, g.total_byte_size // 4) for g in groups)
            size = max(1, _BATCH_VALUES * reader.metadata.num_rows // max(values, 1))
            row = 1
            for batch in reader.iter_batches(size, use_threads=False):
                batch.validate(full=True)
                table = arrow_table(file.name, batch, wanted, row)
                row, wanted = row + len(table), table.nested or wanted  # the same in every piece
                yield table
        except (pa.ArrowException, UnicodeError, json.JSONDecodeError) as cause:
            raise InputError(f"{file.name} is damaged or cut short: {cause}") from None


PARQUET = Format("Parquet", b"PAR1", _parquet_tables)


def to_arrow(values: np.ndarray | pd.Series | pd.Index) -> pa.Array:
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError):  # mixed types, the other byte order, huge integers
        return pa.array([str(cell) for cell in np.asarray(values).tolist()], pa.string())


def numpy_column(values: np.ndarray) -> pa.Array:
    """Convert a NumPy or astropy column. Masked cells become nulls, and 2-D rows become lists."""
    data = np.asarray(getattr(values, "unmasked", values))
    if data.ndim == 2:
        offsets = np.arange(len(data) + 1) * data.shape[1]
        return pa.LargeListArray.from_arrays(offsets, numpy_column(values.ravel()))
    if data.dtype.kind == "O" and len(data) and all(isinstance(c, np.ndarray) for c in data):
        offsets = np.cumsum([0, *(cell.size for cell in data)])
        items = np.ma.concatenate([cell.ravel() for cell in data])
        return pa.LargeListArray.from_arrays(offsets, numpy_column(items))
    if data.dtype.kind == "S":
        data = np.char.decode(data, "utf-8", "backslashreplace")
    array = to_arrow(data.astype(data.dtype.newbyteorder("=")))
    mask = np.broadcast_to(getattr(values, "mask", False), len(data))
    return array.take(pa.array(np.arange(len(data)), mask=mask.copy())) if mask.any() else array


def _simple(array: pa.Array | pa.ChunkedArray) -> pa.Array:
    """Convert a column to one contiguous array of numbers, dates, booleans or strings."""
    if isinstance(array, pa.ChunkedArray):
        array = array.combine_chunks()
    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    kind = array.type
    if pa.types.is_float16(kind):
        return array.cast(pa.float32())
    if pa.types.is_primitive(kind) or kind in (pa.string(), pa.large_string()):
        return array
    try:
        return array.cast(pa.string())
    except pa.ArrowException:  # images, arrays and the like
        return pa.nulls(len(array), pa.string())
