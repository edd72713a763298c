"""NumPy's .npy and .npz files. Arrays of Python objects are pickles, and are never loaded."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from tokenize import TokenError

import numpy as np

from jaxdrw.errors import InputError
from jaxdrw.io.formats import files
from jaxdrw.io.formats.arrow import numpy_column, typed_table
from jaxdrw.io.formats.table import Format, Table


def _numpy_tables(file: files.File, wanted: str | None) -> Iterator[Table]:
    with file.open() as stream:
        try:
            arrays = _arrays(io.BytesIO(stream.read()))
        except (ValueError, TypeError, SyntaxError, TokenError, MemoryError, RuntimeError) as cause:
            reason = "it holds pickled objects" if "pickle" in str(cause) else str(cause)[:200]
            raise InputError(
                f"{file.name} cannot be read as a NumPy file: {reason}. Save plain arrays, as with "
                "numpy.savez(path, time=time, flux=flux, error=error)."
            ) from None
    columns: dict[str, np.ndarray] = {}
    for name, array in arrays.items():
        if array.dtype.names:
            columns |= {field: array[field] for field in array.dtype.names}
        elif array.ndim == 2 and len(arrays) == 1:  # the longer axis runs over the points
            upright = array.T if len(array) >= array.shape[1] else array
            columns |= {str(i): column for i, column in enumerate(upright, 1)}
        else:
            columns[re.sub(r"^arr_(?=\d+$)", "", name)] = array  # unnamed arrays are arr_0, ...
    lengths = {len(array) for array in columns.values() if array.ndim}
    if len(lengths) != 1 or len(columns) < 2:
        shapes = ", ".join(f"{name} {array.shape}".strip() for name, array in arrays.items())
        raise InputError(
            f"{file.name} holds NumPy arrays that are not the columns of one table: "
            f"{shapes[:200]}. Load them, and give the columns to jaxdrw.LightCurve."
        )
    whole = {name: a if a.ndim else np.repeat(a, max(lengths)) for name, a in columns.items()}
    listed = [(name, numpy_column(array)) for name, array in whole.items() if array.ndim < 3]
    yield typed_table(file.name, listed, wanted)


def _arrays(stream: io.BytesIO) -> dict[str, np.ndarray]:
    loaded = np.load(stream, allow_pickle=False)
    if isinstance(loaded, np.ndarray):
        return {"": loaded}
    with loaded:
        if sum(member.file_size for member in loaded.zip.infolist()) > files.MAX_BYTES:
            raise ValueError("it is too large once decompressed")
        return {name: np.asarray(loaded[name]) for name in loaded.files}


# Any other zip archive has been unpacked or refused before its format is looked at.
NUMPY = Format("NumPy", rb"\x93NUMPY|PK\x03\x04", _numpy_tables, streams=False)
