"""Writing fits as netCDF files: arrays in groups, everything else as JSON, and no pickle."""

from __future__ import annotations

import json
from collections.abc import Mapping
from io import BytesIO
from os import PathLike

import h5netcdf
import xarray as xr

import jaxdrw
from jaxdrw.files import replacing
from jaxdrw.lightcurve import LABEL_FIELDS
from jaxdrw.models.sites import LOG_PRIORS
from jaxdrw.results.result import Result
from jaxdrw.results.storage.datasets import (
    SAMPLE,
    lightcurve_dataset,
    log_likelihood_dataset,
    parameter_dataset,
    posterior_dataset,
)

PLAIN_FIELDS = ("method", "seed", "redshift", "log_likelihood", "diagnostics")


def save(result: Result, path: str | PathLike[str]) -> None:
    """Write `result` to `path`, which holds either its old content or all of the new."""
    lc = result.lightcurve
    groups = {
        "posterior": posterior_dataset(result),
        "sample_stats": parameter_dataset(result, result.sample_stats, SAMPLE),
        "spread": parameter_dataset(result, result.spread, ("direction",)),
        "residuals": xr.Dataset({name: ("point", row) for name, row in result.residuals.items()}),
        "observed_data": lightcurve_dataset(lc),
    }
    if priors := {name: result.draws[name] for name in LOG_PRIORS if name in result.draws}:
        groups["log_prior"] = parameter_dataset(result, priors, SAMPLE)
    if result.method == "nuts":
        groups["log_likelihood"] = log_likelihood_dataset(result)
    record = {name: getattr(result, name) for name in PLAIN_FIELDS} | {
        "kind": result.stored_as,
        "model": result.model.to_json(),
        "fingerprints": result.model.options.fingerprints(),
        "notices": result.notices,
        "lightcurve": {name: getattr(lc, name) for name in (*LABEL_FIELDS, "dropped", "notes")}
        | {"flux_unit": lc.flux_unit, "wavelengths": dict(lc.wavelengths)}
        | {"detections_only": lc.detections_only},
    }
    more, tables = result.further_contents()
    record |= more
    for name, columns in tables.items():
        groups[name] = xr.Dataset({key: ("step", column) for key, column in columns.items()})
    attributes = {
        "format_version": result.format_version,
        "jaxdrw_fit": json.dumps(record, default=lambda number: number.item()),
    }
    write_groups(path, groups, attributes)


def write_groups(
    path: str | PathLike[str], groups: dict[str, xr.Dataset], attributes: Mapping[str, object]
) -> None:
    # HDF5 crashes Python when a disk is full, and takes locks that many clusters' disks lack. So
    # it builds the file in memory, and Python writes it.
    with h5netcdf.File(contents := BytesIO(), "w") as file:
        file.attrs.update(attributes, jaxdrw_version=jaxdrw.__version__)
        for name, group in groups.items():
            group.dump_to_store(xr.backends.H5NetCDFStore(file.create_group(name), mode="w"))
    with replacing(path) as temporary:
        temporary.write_bytes(contents.getbuffer())
