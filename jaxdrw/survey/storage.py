"""A finished table on disk: Parquet, or CSV with its metadata in a file beside it."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa
import pyarrow.parquet as parquet
from pyarrow import csv

import jaxdrw
from jaxdrw import old_formats
from jaxdrw.errors import InputError
from jaxdrw.files import replacing
from jaxdrw.io.write import FORMULA

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 2
ROW_GROUP = 4096  # rows written at a time: more would take more memory, and fewer more overhead
_KEY = b"jaxdrw"


def read_table(path: str | PathLike[str]) -> pd.DataFrame:
    """A table that `fit_many` or `jaxdrw survey` wrote, with its metadata in `attrs`.

    Args:
        path: A `.parquet` or `.csv` file.
    """
    path = Path(path).expanduser()
    metadata = read_metadata(path)
    table = to_frame(read_pieces(path, metadata), metadata)
    if len(table) < metadata.get("rows", 0):
        raise InputError(
            f"{path} is cut short: it has {len(table):,} of its {metadata['rows']:,} rows. Copy it "
            "again, or repeat its survey, which fits only the missing objects."
        )
    return table


def to_frame(pieces: Iterable[pa.Table], metadata: Mapping[str, object]) -> pd.DataFrame:
    import pandas as pd

    frame = (table := pa.concat_tables(pieces)).to_pandas()
    for name, column in zip(table.column_names, table.columns, strict=True):
        # pandas makes floats of whole numbers that have gaps, which would round a long id.
        if (
            pa.types.is_integer(column.type)
            and column.null_count
            and frame[name].abs().max() >= 2**53
        ):
            frame[name] = pd.array(column.to_pylist())
    frame.attrs = {key: value for key, value in metadata.items() if key not in ("columns", "rows")}
    return frame


def make_metadata(settings: Mapping[str, object]) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "jaxdrw_version": jaxdrw.__version__,
        "settings": json.loads(json.dumps(settings)),  # as they will be read back
    }


def check_version(metadata: dict[str, Any], path: Path) -> dict[str, Any]:
    """Refuse metadata from a newer format than ours, and bring an older one up to date."""
    if metadata["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {metadata['format_version']}, and this jaxdrw reads "
            f"up to {FORMAT_VERSION}. Upgrade jaxdrw."
        )
    return old_formats.table_metadata(metadata)


def read_metadata(path: Path) -> dict[str, Any]:
    """The format version and the settings of a table."""
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    try:
        if is_csv(path):
            stored = metadata_path(path).read_bytes()
        else:
            stored = (parquet.read_schema(path).metadata or {})[_KEY]
        return check_version(json.loads(stored), path)
    except (
        FileNotFoundError,
        pa.ArrowInvalid,
        json.JSONDecodeError,
        UnicodeError,
        KeyError,
        TypeError,
    ):
        missing = f", or {metadata_path(path).name} is not beside it" if is_csv(path) else ""
        raise InputError(f"{path} is not a survey table of jaxdrw's{missing}.") from None


def read_pieces(path: Path, metadata: dict[str, Any]) -> Iterator[pa.Table]:
    """A table, some rows at a time."""
    try:
        if is_csv(path):
            yield from _csv_pieces(path, metadata["columns"])
        else:
            with parquet.ParquetFile(path) as file:
                yield file.schema_arrow.empty_table()
                yield from map(file.read_row_group, range(file.num_row_groups))
    except pa.ArrowInvalid as cause:
        raise InputError(f"{path} is damaged: {cause}") from None


def _csv_pieces(path: Path, types: dict[str, str]) -> Iterator[pa.Table]:
    with path.open("rb") as file:
        file.seek(max(file.seek(0, os.SEEK_END) - 1, 0))
        if file.read() not in (b"\n", b"\r"):
            raise InputError(f"{path} is cut short: its last line is unfinished. Delete that line.")
    names = {_escaped(name): name for name in types}
    parse = csv.ParseOptions(newlines_in_values=True)
    convert = csv.ConvertOptions(column_types=types | {a: types[b] for a, b in names.items()})
    with csv.open_csv(path, parse_options=parse, convert_options=convert) as reader:
        header = [names.get(name, name) for name in reader.schema.names]
        yield reader.schema.empty_table().rename_columns(header)
        for batch in reader:
            yield _rewrite_text(pa.table(batch).rename_columns(header), "^'", "")


def write_table(
    path: Path, schema: pa.Schema, pieces: Iterable[pa.Table], metadata: dict[str, object]
) -> None:
    """Write a table piece by piece. The file appears only once it is complete."""
    open_writer: Callable[[Path], csv.CSVWriter | parquet.ParquetWriter]
    if is_csv(path):
        open_writer = partial(csv.CSVWriter, schema=_as_plain_text(schema.empty_table()).schema)
        pieces = map(_as_plain_text, pieces)
    else:
        schema = schema.with_metadata({_KEY: json.dumps(metadata)})
        repetitive = [field.name for field in schema if field.type != pa.float64()]
        open_writer = partial(parquet.ParquetWriter, schema=schema, use_dictionary=repetitive)
    rows = 0
    with replacing(path) as temporary:
        with open_writer(temporary) as writer:
            for piece in pieces:
                writer.write_table(piece)
                rows += len(piece)
        if is_csv(path):
            types = {field.name: str(field.type) for field in schema}
            with replacing(metadata_path(path)) as beside:
                beside.write_text(json.dumps(metadata | {"columns": types, "rows": rows}, indent=1))


def write_view(frame: pd.DataFrame, path: str | PathLike[str]) -> None:
    """Write some of a table's columns as plain CSV, from which no run can carry on."""
    table = pa.Table.from_pandas(frame, preserve_index=False)
    text = (
        f.with_type(pa.string()) if pa.types.is_large_string(f.type) else f for f in table.schema
    )
    with replacing(path) as temporary:
        csv.write_csv(_as_plain_text(table.cast(pa.schema(text))), temporary)


def read_view(path: str | PathLike[str], like: pd.DataFrame) -> pd.DataFrame | None:
    """What `write_view` wrote of a frame with these columns; None for any other file."""
    types = {
        name: "string" if kind.kind == "O" else str(kind) for name, kind in like.dtypes.items()
    }
    with suppress(InputError, OSError, pa.ArrowInvalid):
        frame = to_frame(_csv_pieces(Path(path).expanduser(), types), {})
        if list(frame) == list(like):
            return frame
    return None


def is_csv(path: Path) -> bool:
    return path.suffix.lower() == ".csv"


def metadata_path(path: Path) -> Path:
    return path.with_name(f"{path.name}.json")


def _escaped(name: str) -> str:
    return re.sub(FORMULA, r"'\1", name)


def _as_plain_text(table: pa.Table) -> pa.Table:
    """Put a quote before any cell or header that a spreadsheet would run as a formula."""
    escaped = _rewrite_text(table, FORMULA, r"'\1")
    return escaped.rename_columns(list(map(_escaped, table.column_names)))


def _rewrite_text(table: pa.Table, pattern: str, replacement: str) -> pa.Table:
    from pyarrow.compute import replace_substring_regex

    columns = [
        replace_substring_regex(column, pattern, replacement, max_replacements=1)
        if column.type == pa.string()
        else column
        for column in table.columns
    ]
    return pa.table(columns, schema=table.schema)
