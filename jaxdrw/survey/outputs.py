"""Checks that no output of a survey or a population replaces, or is read as, a light curve."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from os import PathLike
from pathlib import Path

from jaxdrw import files
from jaxdrw.errors import InputError
from jaxdrw.files import FileName
from jaxdrw.io.catalogue import Entry
from jaxdrw.options import FIGURE_FORMATS
from jaxdrw.survey import storage

# The suffixes of a table's files: its own, a CSV file's metadata, the journal, and SQLite's log.
_COMPANIONS = ("", ".json", ".partial", ".partial-journal")


def table_files(option: str, table: FileName | None) -> dict[str, FileName | None]:
    """The files that a table is written to, as `check_outputs` takes them."""
    if not table:
        return {}
    if Path(table).suffix.lower() not in (".parquet", ".parq", ".pq", ".csv"):
        raise InputError(f"The table's name must end in .parquet or .csv, and {table} does not.")
    beside = storage.metadata_path(Path(table)) if storage.is_csv(Path(table)) else None
    return {option: table, f"the metadata beside {option}": beside}


def table_beside(
    name: str, table: FileName | None, others: Mapping[str, FileName | None], *sources: object
) -> FileName | None:
    """Where a table of intermediate work goes, once all the outputs have passed `check_outputs`.

    Args:
        name: The table's option.
        table: The path that the user gave. By default the table goes beside the first of `others`.
        others: The other outputs, by option.
        sources: The inputs.
    """
    if table is None and (result := next(iter(others.values()))):
        table = f"{os.fspath(result)}.{name}.parquet"
    check_outputs({**others, **table_files(f"--{name}", table)}, *sources)
    return table


def draws_folder(name: FileName, method: str, source: object) -> Path:
    """Make the folder for the objects' draws, which must not be among the light curves."""
    if method != "nuts":
        raise InputError("--keep-draws (keep_draws=) needs --method nuts, as an optimum has none.")
    folder = Path(name).expanduser().resolve()
    for path in (Path(path).expanduser().resolve() for path in _named_paths(source)):
        if folder.is_relative_to(path) or path.parent == folder:
            raise InputError(f"The draws need a folder of their own, apart from the input {path}.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as cause:
        raise InputError(
            f"Cannot make the folder {name} for the draws: {cause.strerror}."
        ) from None
    return folder


def check_outputs(outputs: Mapping[str, FileName | None], *sources: object) -> None:
    """Refuse outputs that would replace each other, or any file that the sources name or hold.

    An output may lie in a folder of light curves, so an earlier result there may be replaced.
    """
    named = [os.path.expanduser(path) for source in sources for path in _named_paths(source)]
    files.check_outputs(outputs, named)
    at_risk = {option: path for option, path in outputs.items() if path and not _is_result(path)}
    files.check_outputs(at_risk, (member for path in named for member in _members(path)))


def without_outputs(entries: Iterable[Entry], outputs: Sequence[Path]) -> Iterator[Entry]:
    """Skip the run's own outputs, which may lie in the folder that is being fitted.

    An iterator's paths cannot be checked ahead, so an input that an output would replace is
    refused here. That is still before any output is written.
    """
    folders = {path.name + end: path.parent for path in outputs for end in _COMPANIONS}
    at_risk = [path for path in outputs if path.is_file() and not _is_result(path)]
    for entry in entries:
        if isinstance(entry.source, str):
            for path in at_risk:
                if files.is_same_file(path, entry.source):
                    raise files.replaces_input("The output", path, entry.source)
            folder, name = os.path.split(entry.source)
            if name in folders and files.is_same_file(folders[name], folder or "."):
                continue
        yield entry


def _named_paths(source: object) -> Iterator[FileName]:
    """The paths that a catalogue names. An iterator gives none, as it can be read only once."""
    if isinstance(source, str | PathLike):
        yield source
    elif isinstance(source, Mapping | Sequence | set):
        for item in source.values() if isinstance(source, Mapping) else source:
            if isinstance(last := item[-1] if isinstance(item, tuple) else item, str | PathLike):
                yield last


def _members(path: str) -> Iterator[str]:
    """The files in and below a folder; none, if the path is a file."""
    return (os.path.join(folder, name) for folder, _, names in os.walk(path) for name in names)


def _is_result(name: FileName) -> bool:
    """Whether a file is a figure, or one of the tables or netCDF files that jaxdrw writes."""
    if not (path := Path(name).expanduser().resolve()).is_file():
        return False
    if path.suffix.lower().removeprefix(".") in FIGURE_FORMATS:
        return True
    with suppress(InputError, OSError):
        return bool(storage.read_metadata(path.with_suffix("") if path.suffix == ".json" else path))
    import h5py

    with suppress(OSError), path.open("rb") as stream, h5py.File(stream) as file:
        return "jaxdrw_version" in file.attrs
    return False
