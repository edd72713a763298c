"""`jaxdrw.load`: saved fits of every format version."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxdrw.errors import InputError
from jaxdrw.filters import mission_wavelengths
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.kernels import fingerprints
from jaxdrw.models.kernels.base import Kernel
from jaxdrw.models.kernels.names import UnknownKernelError
from jaxdrw.models.source import as_source
from jaxdrw.notices import Notice
from jaxdrw.population import storage as populations
from jaxdrw.population.result import Population
from jaxdrw.results.fit import Fit
from jaxdrw.results.search import Search
from jaxdrw.results.shift_fit import Mode, Scan, ShiftFit
from jaxdrw.results.storage.datasets import FREE, PAIRS
from jaxdrw.results.storage.netcdf import FORMAT_VERSION, MODELS, PLAIN_FIELDS
from jaxdrw.times import CheckedDays


def load(path: str | PathLike[str], *, kernels: Iterable[Kernel] = ()) -> Fit | Population:
    """Open what `save` or `--out` wrote: a fit, with its data, model and seed, or a population.

    Args:
        path: The file.
        kernels: Any kernels of your own that the fit used. A file holds their names and some
            numbers to know them by, and nothing that it names is ever imported or run.
    """
    offered = kernels if isinstance(kernels, Iterable) else [kernels]
    own = [kernel for one in offered for kernel in as_source(one).kernels]
    if not Path(path).expanduser().is_file():
        raise InputError(f"There is no file {os.fspath(path)}.")
    try:
        file = Path(path).expanduser().open("rb")  # HDF5 takes no lock on an open file
    except OSError as error:
        raise InputError(f"Cannot open {os.fspath(path)}: {error.strerror}.") from error
    try:
        with file, xr.open_datatree(file, engine="h5netcdf", phony_dims="sort") as tree:
            attributes = dict(tree.attrs)
            groups = {
                group: _arrays(node.to_dataset())
                for group, node in tree.children.items()
                if group != "log_likelihood"  # for ArviZ alone, and large
            }
        is_population = populations.RECORD in attributes
        newest = populations.FORMAT_VERSION if is_population else FORMAT_VERSION
        if (version := int(attributes["format_version"])) <= newest:
            if is_population:
                return populations.restore(json.loads(attributes[populations.RECORD]), groups)
            return _restore(json.loads(attributes["jaxdrw_fit"]), groups, own)
    except UnknownKernelError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from None
    except (OSError, RuntimeError, KeyError, ValueError, TypeError) as error:
        raise InputError(
            f"{os.fspath(path)} is not a saved jaxdrw fit, or is damaged ({error})."
        ) from error
    raise InputError(
        f"{os.fspath(path)} has format version {version}, and this jaxdrw reads up to "
        f"{newest}. Upgrade jaxdrw."
    )


def _arrays(group: xr.Dataset) -> dict[str, Any]:
    """A group's arrays, without its labels."""
    return {name: array.values for name, array in group.reset_coords().data_vars.items()}


def _model(record: dict[str, Any], kernels: list[Kernel]) -> Any:
    """A user's kernel is found by its fingerprint, or by its label in a file that has none."""
    source = record["model"].get("source", record["model"])
    for place, stored in enumerate(record.get("fingerprints", ())):
        if stored is not None:
            source["kernel"][place] = fingerprints.find(source["kernel"][place], stored, kernels)
    return MODELS[record["kind"]].from_json(record["model"], kernels)


def _restore(
    record: dict[str, Any], groups: dict[str, dict[str, Any]], kernels: list[Kernel]
) -> Fit:
    model, posterior = _model(record, kernels), groups["posterior"]
    for_arviz = {name + end for name in posterior for end in (PAIRS, FREE)} - model.reported.keys()
    draws = {name: array for name, array in posterior.items() if name not in for_arviz}
    fields: dict[str, Any] = {name: record[name] for name in PLAIN_FIELDS} | {
        "lightcurve": _lightcurve(record["lightcurve"], groups["observed_data"]),
        "model": model,
        "draws": draws | groups.get("log_prior", {}),
        "notices": tuple(Notice(*notice) for notice in record["notices"]),
        **{name: groups[name] for name in ("sample_stats", "spread", "residuals")},
    }
    if record["kind"] == "drw":
        return Fit(**fields)
    if "peaks" in record:
        return Search.restored(fields, record, groups)
    if "clean" not in record["model"]:  # then, every prior on a shift was uniform
        window = fields["model"].shift_window(fields["lightcurve"])
        fields["model"] = replace(fields["model"], window=window)
    followers = enumerate(fields["model"].followers(fields["lightcurve"]))
    scans = {name: groups.get(f"scan_{index}") for index, name in followers}
    return ShiftFit(
        **fields,
        modes=tuple(Mode(*mode) for mode in record["modes"]),
        doubts=record["doubts"],
        intervals=None if record["intervals"] is None else np.array(record["intervals"]),
        scans={name: Scan(**scan) for name, scan in scans.items() if scan is not None},
    )


def _lightcurve(labels: dict[str, Any], arrays: dict[str, Any]) -> LightCurve:
    rows: dict[str, Any] = {
        axis: np.array(labels[f"{axis}s"])[arrays[f"{axis}_index"]]
        for axis in ("band", "image", "instrument")
        if labels[f"{axis}s"]
    }
    rest = {name: labels[name] for name in ("bands", "images", "unit", "dropped", "notes")}
    rest["detections_only"] = labels.get("detections_only", False)
    if "wavelengths" in labels:
        rest |= {name: labels[name] for name in ("flux_unit", "wavelengths")}
    else:  # format 1 took W1 and W2 for WISE's, whatever their company
        wise = mission_wavelengths("WISE")
        rest["wavelengths"] = {band: wise[band] for band in labels["bands"] if band in wise}
    return LightCurve(
        arrays["time"].view(CheckedDays), arrays["value"], arrays["error"], **rows, **rest
    )
