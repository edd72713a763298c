"""A population as ArviZ's data, and as a netCDF file that ArviZ can open too."""

from __future__ import annotations

import json
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from jaxdrw.results.storage.arviz_data import from_groups
from jaxdrw.results.storage.datasets import SAMPLE
from jaxdrw.results.storage.netcdf import write_groups
from jaxdrw.tasks.population.design import SF_INF, TAU

if TYPE_CHECKING:
    from jaxdrw.tasks.population.result import Population

RECORD = "jaxdrw_population"  # the attribute that holds all but the arrays
PLAIN_FIELDS = ("covariate_errors", "redshift", "seed")


def to_arviz(population: Population) -> Any:
    return from_groups(_groups(population))


def save(population: Population, path: str | PathLike[str]) -> None:
    """A covariate's name may be no valid name in netCDF, so the objects are one matrix."""
    numbers = population.objects.drop(columns="id")
    objects = xr.Dataset({"numbers": (("object", "column"), numbers.to_numpy())})
    record = {
        name: getattr(population, name)
        for name in (*PLAIN_FIELDS, "covariates", "notes", "notices")
    }
    record |= {
        "rows": list(population.draws),
        "model": population.model.to_json(),
        "fingerprints": population.model.fingerprints(),
        "ids": population.objects["id"].tolist(),
        "columns": list(numbers),
        "left_out": population.left_out.to_dict("list"),
    }
    attributes = {"format_version": population.format_version, RECORD: json.dumps(record)}
    write_groups(path, _groups(population) | {"objects": objects}, attributes)


def _groups(population: Population) -> dict[str, xr.Dataset]:
    """ArviZ then labels its rows as the summary does: `log10_tau[intercept]`."""
    sizes = population.sample_stats["diverging"].shape
    places = {axis: np.arange(size) for axis, size in zip(SAMPLE, sizes, strict=True)}
    posterior = xr.Dataset(coords=places)
    for quantity in (TAU, SF_INF):
        if terms := population.terms(quantity):
            axis = f"{quantity.removeprefix('log10_')}_term"
            posterior[quantity] = ((*SAMPLE, axis), np.stack(list(terms.values()), axis=-1))
            posterior = posterior.assign_coords({axis: list(terms)})
    scalars = {name: (SAMPLE, own) for name, own in population.draws.items() if "[" not in name}
    stats = {name: (SAMPLE, own) for name, own in population.sample_stats.items()}
    return {"posterior": posterior.assign(scalars), "sample_stats": xr.Dataset(stats, places)}
