"""`jaxdrw.load`: the saved results of every task."""

from __future__ import annotations

import json
import os
import zlib
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from tokenize import TokenError
from typing import Any
from zipfile import BadZipFile

import numpy as np
import xarray as xr

from jaxdrw import old_formats
from jaxdrw.errors import InputError
from jaxdrw.models.identity import Identified, UnknownPartError
from jaxdrw.models.kernels.base import Kernel
from jaxdrw.models.parts.means import Mean
from jaxdrw.models.source import as_source, source_json
from jaxdrw.results.result import Result, Summary
from jaxdrw.results.storage.arrays import MAGIC, Groups, read_arrays
from jaxdrw.results.storage.saved import Saved
from jaxdrw.survey.driver import driver_of
from jaxdrw.tasks.registry import registry

_DAMAGE: tuple[type[Exception], ...] = (
    OSError,
    RuntimeError,
    KeyError,
    ValueError,
    TypeError,
    EOFError,
    BadZipFile,
)
_DAMAGE += (zlib.error, TokenError, SyntaxError)  # from an archive's headers


def load(
    path: str | PathLike[str],
    *,
    kernels: Iterable[Kernel] = (),
    parts: Iterable[Kernel | Mean] = (),
) -> Any:
    """Open what `save` or `--out` wrote: a fit, with its data and model; a population; a monitor.

    Args:
        path: The file.
        kernels: Any kernels of your own that the fit used. A file holds their names and some
            numbers to identify them, and nothing that it names is ever imported or run.
        parts: Likewise, any mean of your own. Kernels may be given here too.
    """
    offered, name = [*_offered(kernels), *_offered(parts)], os.fspath(path)
    if not Path(path).expanduser().is_file():
        raise InputError(f"There is no file {name}.")
    try:
        file = Path(path).expanduser().open("rb")  # HDF5 takes no lock on an open file
    except OSError as error:
        raise InputError(f"Cannot open {name}: {error.strerror}.") from error
    try:
        with file:
            origin = Path(path).expanduser().resolve(), os.fstat(file.fileno())
            is_archive = file.read(len(MAGIC)) == MAGIC
            file.seek(0)
            attributes, groups = (read_arrays if is_archive else _read_netcdf)(file)
        return _restore(attributes, groups, offered, origin)
    except (UnknownPartError, _NewerFileError) as error:
        raise InputError(f"{name}: {error}") from None
    except _DAMAGE as error:
        raise InputError(f"{name} is not a saved jaxdrw fit, or is damaged ({error}).") from error


def _read_netcdf(file: Any) -> tuple[dict[str, Any], Groups]:
    with xr.open_datatree(file, engine="h5netcdf", phony_dims="sort") as tree:
        groups = {
            group: _arrays(node.to_dataset())
            for group, node in tree.children.items()
            if group != "log_likelihood"  # it is large, and only ArviZ reads it
        }
        return dict(tree.attrs), groups


class _NewerFileError(Exception):
    """The file has a format or a task that this version of jaxdrw does not know."""


def _restore(
    attributes: dict[str, Any],
    groups: dict[str, dict[str, np.ndarray]],
    parts: list[Identified],
    origin: tuple[Path, os.stat_result],
) -> Summary:
    version = int(attributes["format_version"])
    records = {name for name in attributes if name.startswith("jaxdrw_")} - {"jaxdrw_version"}
    if len(records) != 1:  # a later format may be laid out in another way
        _check_version(version, Result.format_version)
    (attribute,) = records
    record = old_formats.saved_record(json.loads(attributes[attribute]), attribute)
    task = next((task for task in registry().values() if task.stored_as == record["kind"]), None)
    if task is None:
        raise _NewerFileError(
            f"It holds a result of the kind {record['kind']!r}, which this jaxdrw does not know. "
            "Upgrade jaxdrw, or import the code that defines that task."
        )
    driver = driver_of(task)
    _check_version(version, driver.result.format_version)
    source_json(record["model"])["fingerprints"] = record["fingerprints"]
    model = driver.restore_model(record["model"], parts)
    return driver.result.restored(Saved(model, record, groups, origin))


def _check_version(version: int, newest: int) -> None:
    if version > newest:
        raise _NewerFileError(
            f"It has format version {version}, and this jaxdrw reads up to {newest}. "
            "Upgrade jaxdrw."
        )


def _offered(given: Any) -> list[Identified]:
    """List the parts in an argument of `load`, which may be a part, several, or whole models."""
    parts: list[Identified] = []
    for part in given if isinstance(given, Iterable) else [given]:
        if isinstance(part, Identified):
            parts.append(part)
        else:
            source = as_source(part)
            held = (*source.kernels, source.mean, source.noise)
            parts += [member for member in held if isinstance(member, Identified)]
    return parts


def _arrays(group: xr.Dataset) -> dict[str, np.ndarray]:
    """A group's arrays, without its labels."""
    return {str(name): array.values for name, array in group.reset_coords().data_vars.items()}
