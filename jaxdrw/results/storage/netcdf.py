"""Fits as xarray datasets, and as netCDF files with everything else in JSON and no pickle."""

from __future__ import annotations

import json
from collections.abc import Mapping
from io import BytesIO
from os import PathLike

import h5netcdf
import numpy as np
import xarray as xr

import jaxdrw
from jaxdrw.errors import InputError
from jaxdrw.files import replacing
from jaxdrw.lightcurve import ARRAY_FIELDS, LABEL_FIELDS, LightCurve
from jaxdrw.models.parameter import Values
from jaxdrw.models.parts.errors import WEIGHT
from jaxdrw.models.sites import LOG_PRIORS
from jaxdrw.results.loo import left_out_densities
from jaxdrw.results.quantities import correlation_matrices
from jaxdrw.results.result import OF_LIMITS, Result
from jaxdrw.results.storage.saved import FREE, PAIRS, PLAIN_FIELDS

SAMPLE = ("chain", "draw")


def parameter_dataset(result: Result, values: Values, leading: tuple[str, ...]) -> xr.Dataset:
    """Parameters whose first axes are `leading`, with the others labelled by band or image."""
    variables = {}
    coordinates: dict[str, list[str] | list[int]] = {}
    for name, array in values.items():
        dims: tuple[str, ...] = ("point",) if name == WEIGHT else ()
        if name in result.axes:
            axis, labels = result.axes[name]
            dims = (axis, f"{axis}_2") if name in correlation_matrices(result.model) else (axis,)
            coordinates |= {axis: list(labels) for axis in dims}
        variables[name] = ((*leading, *dims), array)
        sizes = zip(leading, np.shape(array), strict=False)
        coordinates |= {axis: list(range(size)) for axis, size in sizes}
    if taken := variables.keys() & coordinates.keys():
        raise InputError(
            f"A parameter called {min(taken)} cannot be saved or given to ArviZ, where that is the "
            "name of an axis. Rename it."
        )
    return xr.Dataset(variables, coordinates)


def posterior_dataset(result: Result) -> xr.Dataset:
    """The draws, in which only what varies is a data variable.

    ArviZ plots and summarises every data variable, and fails on a constant such as ρ's diagonal.
    So the matrix `rho` and any fixed parameter are coordinates, which index just as variables do,
    and `rho_pair` holds each correlation once. `tau_free` holds a partly fixed τ's free entries.
    """
    draws = {name: array for name, array in result.draws.items() if name not in LOG_PRIORS}
    posterior = parameter_dataset(result, draws, SAMPLE)
    if result.method != "nuts":
        return posterior
    matrices, labels = correlation_matrices(result.model), result.source_bands
    as_coords = [name for name in draws if name in matrices or _is_held(result, name, draws[name])]
    for name in as_coords:
        free = np.triu(_varies(draws[name]), 1) if name in matrices else _varies(draws[name])
        if not free.any():
            continue
        if name in matrices:
            variable, axis = name + PAIRS, "pair" if len(matrices) == 1 else f"{name}_bands"
            entries = [f"{labels[j]},{labels[m]}" for j, m in np.argwhere(free)]
        else:
            variable, axis = name + FREE, f"{name}_entry"
            entries = [str(label) for label in posterior[posterior[name].dims[-1]].values[free]]
        posterior[variable] = ((*SAMPLE, axis), draws[name][..., free])
        posterior = posterior.assign_coords({axis: entries})
    return posterior.set_coords(as_coords)


def log_likelihood_dataset(result: Result) -> xr.Dataset:
    """A posterior's density of each point given all the others, as `arviz.loo` takes it."""
    densities, axes = left_out_densities(result), (*SAMPLE, "point")
    places = {axis: np.arange(size) for axis, size in zip(axes, densities.shape, strict=True)}
    return xr.Dataset({"value": (axes, densities)}, places)


def lightcurve_dataset(lc: LightCurve) -> xr.Dataset:
    names = ARRAY_FIELDS if lc.exposure is None else (*ARRAY_FIELDS, "exposure")
    return xr.Dataset({name: ("point", getattr(lc, name)) for name in names})


def _labels(lc: LightCurve) -> dict[str, object]:
    """All that a light curve has besides its arrays."""
    plain = (*LABEL_FIELDS, "dropped", "notes", "flux_unit", "detections_only", "difference")
    maps = {name: dict(getattr(lc, name)) for name in ("wavelengths", "missing")}
    return {name: getattr(lc, name) for name in plain} | maps


def point_labels(lc: LightCurve) -> dict[str, object]:
    """Coordinates that say which measurement each `point` is."""
    labels = {"time": lc.time, "band": lc.band, "image": lc.image, "instrument": lc.instrument}
    named = {f"point_{name}": ("point", row) for name, row in labels.items() if row is not None}
    return {"point": np.arange(len(lc)), **named}


def _is_held(result: Result, name: str, draws: np.ndarray) -> bool:
    """Whether a parameter is constant, or has an entry that is fixed."""
    varies = _varies(draws)
    return not varies.any() or (name in result.axes and not varies.all())


def _varies(draws: np.ndarray) -> np.ndarray:
    """Which elements differ between draws by more than rounding."""
    return ~np.isclose(draws, draws[:1, :1], rtol=1e-14, atol=0).all(axis=(0, 1))


def save(
    result: Result,
    path: str | PathLike[str],
    *,
    left_out: bool = True,
    attributes: Mapping[str, object] | None = None,
) -> None:
    """Write `result` to `path` atomically, so that a failure leaves any old file intact.

    `left_out` adds a posterior's leave-one-out densities, which make up most of its file.
    """
    lc = result.lightcurve
    groups = {
        "posterior": posterior_dataset(result),
        "sample_stats": parameter_dataset(result, result.sample_stats, SAMPLE),
        "spread": parameter_dataset(result, result.spread, ("direction",)),
        "residuals": xr.Dataset(
            {
                name: ("limit" if name == OF_LIMITS else "point", row)
                for name, row in result.residuals.items()
            }
        ),
        "observed_data": lightcurve_dataset(lc),
    }
    if priors := {name: result.draws[name] for name in LOG_PRIORS if name in result.draws}:
        groups["log_prior"] = parameter_dataset(result, priors, SAMPLE)
    if result.method == "nuts" and left_out:
        groups["log_likelihood"] = log_likelihood_dataset(result)
    record = {name: getattr(result, name) for name in PLAIN_FIELDS} | {
        "kind": result.stored_as,
        "model": result.model.to_json(),
        "fingerprints": result.model.options.fingerprints(),
        "notices": result.notices,
        "lightcurve": _labels(lc),
    }
    if lc.limits is not None:
        groups["limits"], record["limits"] = lightcurve_dataset(lc.limits), _labels(lc.limits)
    more, tables = result.further_contents()
    record |= more
    for name, columns in tables.items():
        groups[name] = xr.Dataset({key: ("step", column) for key, column in columns.items()})
    attributes = {
        **(attributes or {}),
        "format_version": result.format_version,
        "jaxdrw_fit": json.dumps(record, default=lambda number: number.item()),
    }
    write_groups(path, groups, attributes)


def write_groups(
    path: str | PathLike[str], groups: dict[str, xr.Dataset], attributes: Mapping[str, object]
) -> None:
    # HDF5 crashes Python when a disk is full, and takes locks that many clusters' disks lack. So
    # HDF5 builds the file in memory, and Python writes it.
    with h5netcdf.File(contents := BytesIO(), "w") as file:
        file.attrs.update(attributes, jaxdrw_version=jaxdrw.__version__)
        for name, group in groups.items():
            group.dump_to_store(xr.backends.H5NetCDFStore(file.create_group(name), mode="w"))
    with replacing(path) as temporary:
        temporary.write_bytes(contents.getvalue())
