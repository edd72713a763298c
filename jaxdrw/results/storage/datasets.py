"""A result's arrays as labelled xarray datasets, which ArviZ and saved files hold."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from jaxdrw.errors import InputError
from jaxdrw.lightcurve import ARRAY_FIELDS, LightCurve
from jaxdrw.models.parameter import Values
from jaxdrw.models.parts.errors import WEIGHT
from jaxdrw.models.sites import LOG_PRIORS
from jaxdrw.results.comparison.loo import left_out_densities
from jaxdrw.results.quantities import correlation_matrices
from jaxdrw.results.result import Result

SAMPLE = ("chain", "draw")
PAIRS = "_pair"  # ends the name of a correlation matrix's free entries
FREE = "_free"  # and that of the free entries of a parameter that has fixed ones


def parameter_dataset(result: Result, values: Values, leading: tuple[str, ...]) -> xr.Dataset:
    """Parameters whose first axes are `leading`, with the others labelled by band or image."""
    variables = {}
    coordinates: dict[str, list[Any]] = {}
    for name, array in values.items():
        own: tuple[str, ...] = ("point",) if name == WEIGHT else ()
        if name in result.axes:
            axis, labels = result.axes[name]
            own = (axis, f"{axis}_2") if name in correlation_matrices(result.model) else (axis,)
            coordinates |= {axis: list(labels) for axis in own}
        variables[name] = ((*leading, *own), array)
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
    and `rho_pair` holds each correlation once, as `tau_free` does the entries of a τ fixed in part.
    """
    draws = {name: array for name, array in result.draws.items() if name not in LOG_PRIORS}
    posterior = parameter_dataset(result, draws, SAMPLE)
    if result.method != "nuts":
        return posterior
    matrices, labels = correlation_matrices(result.model), result.source_bands
    aside = [name for name, own in draws.items() if name in matrices or _is_held(result, name, own)]
    for name in aside:
        free = np.triu(_varies(draws[name]), 1) if name in matrices else _varies(draws[name])
        if not free.any():
            continue
        if name in matrices:
            own, axis = name + PAIRS, "pair" if len(matrices) == 1 else f"{name}_bands"
            entries = [f"{labels[j]},{labels[m]}" for j, m in np.argwhere(free)]
        else:
            own, axis = name + FREE, f"{name}_entry"
            entries = [str(one) for one in posterior[posterior[name].dims[-1]].values[free]]
        posterior[own] = ((*SAMPLE, axis), draws[name][..., free])
        posterior = posterior.assign_coords({axis: entries})
    return posterior.set_coords(aside)


def log_likelihood_dataset(result: Result) -> xr.Dataset:
    """A posterior's density of each point given all the others, as `arviz.loo` takes it."""
    densities, axes = left_out_densities(result), (*SAMPLE, "point")
    places = {axis: np.arange(size) for axis, size in zip(axes, densities.shape, strict=True)}
    return xr.Dataset({"value": (axes, densities)}, places)


def lightcurve_dataset(lc: LightCurve) -> xr.Dataset:
    return xr.Dataset({name: ("point", getattr(lc, name)) for name in ARRAY_FIELDS})


def point_labels(lc: LightCurve) -> dict[str, Any]:
    """Coordinates that say which measurement each `point` is."""
    labels = {"time": lc.time, "band": lc.band, "image": lc.image, "instrument": lc.instrument}
    named = {f"point_{name}": ("point", row) for name, row in labels.items() if row is not None}
    return {"point": np.arange(len(lc)), **named}


def _is_held(result: Result, name: str, draws: Any) -> bool:
    """Whether a parameter is constant, or has an entry that is fixed."""
    varies = _varies(draws)
    return not varies.any() or (name in result.axes and not varies.all())


def _varies(draws: Any) -> Any:
    """Which elements differ between draws by more than rounding."""
    return ~np.isclose(draws, draws[:1, :1], rtol=1e-14, atol=0).all(axis=(0, 1))
