"""`jaxdrw.to_arviz`: the posterior of a user's own model, with a term for each measurement."""

from __future__ import annotations

from typing import Any

import jax
import numpy as np
import xarray as xr
from jax import Array, lax
from numpyro import handlers
from numpyro.infer import MCMC

from jaxdrw.errors import InputError, check_seed
from jaxdrw.models.gaussian_process import GaussianProcess
from jaxdrw.models.parameter import Values
from jaxdrw.results.storage.arviz_data import from_groups
from jaxdrw.results.storage.netcdf import SAMPLE


def to_arviz(mcmc: MCMC, *args: Any, seed: int = 0, **kwargs: Any) -> Any:
    """A NumPyro run in ArviZ's form, on which `loo`, `loo_pit` and `plot_ppc` work.

    Each observed `GaussianProcess` gets an entry for each measurement of each object, with no
    padding, masked rows or limits. Its `log_likelihood` and its `posterior_predictive` are those of
    that point given all the others.

    Args:
        mcmc: An `MCMC` that has been run.
        args, kwargs: The model's arguments, as `mcmc.run` was given them after its key.
        seed: The same seed gives the same predictive draws.
    """

    def observed(draw: Values) -> dict[str, tuple[GaussianProcess, Any]]:
        model = handlers.substitute(handlers.seed(mcmc.sampler.model, 0), draw)
        sites = handlers.trace(model).get_trace(*args, **kwargs).values()
        found = ((site, _process_in(site["fn"])) for site in sites if site.get("is_observed"))
        return {site["name"]: (gp, site["value"]) for site, gp in found if gp is not None}

    def left_out(given: tuple[Array, Values]) -> dict[str, tuple[Array, Array]]:
        processes = observed(given[1])
        keys = dict(zip(processes, jax.random.split(given[0], len(processes)), strict=True))
        return {
            name: (gp.leave_one_out(value), gp.sample_left_out(keys[name], value))
            for name, (gp, value) in processes.items()
        }

    draws, chains = mcmc.get_samples(), mcmc.num_chains
    if not (first := observed({name: each[0] for name, each in draws.items()})):
        raise InputError(
            "The model observes no GaussianProcess. Give to_arviz the arguments that mcmc.run had, "
            "with the measurements."
        )
    keys = jax.random.split(jax.random.key(check_seed(seed)), len(next(iter(draws.values()))))
    found = jax.device_get(lax.map(left_out, (keys, draws)))
    places = {"chain": np.arange(chains), "draw": np.arange(len(keys) // chains)}

    def by_chain(arrays: dict[str, Any]) -> xr.Dataset:
        shaped = {name: np.reshape(a, (chains, -1, *a.shape[1:])) for name, a in arrays.items()}
        axes = {name: [f"{name}_dim_{i}" for i in range(a.ndim - 2)] for name, a in shaped.items()}
        return xr.Dataset({n: ((*SAMPLE, *axes[n]), a) for n, a in shaped.items()}, places)

    groups = {"posterior": by_chain(draws), "sample_stats": by_chain(mcmc.get_extra_fields())}
    groups |= {
        name: xr.Dataset(coords=places) for name in ("log_likelihood", "posterior_predictive")
    }
    groups["observed_data"] = xr.Dataset()
    for name, (gp, value) in first.items():
        axis, shape = "point" if len(first) == 1 else f"{name}_point", found[name][0].shape[1:]
        time, band, mask = (
            np.broadcast_to(at, shape) for at in (*gp.points[:2], gp.points.is_measured)
        )
        labels = {
            "object": np.flatnonzero(mask) // shape[-1],
            "time": time[mask],
            "band": band[mask],
        }
        points = {f"{axis}_{key}": (axis, each) for key, each in labels.items()}
        points[axis] = (axis, np.arange(mask.sum()))
        for group, array in zip(
            ("log_likelihood", "posterior_predictive"), found[name], strict=True
        ):
            rows = array[:, mask].reshape(chains, -1, mask.sum())
            groups[group][name] = xr.DataArray(rows, points, (*SAMPLE, axis))
        groups["observed_data"][name] = xr.DataArray(
            np.broadcast_to(value, shape)[mask], points, axis
        )
    return from_groups(groups)


def _process_in(distribution: Any) -> GaussianProcess | None:
    """The process within whatever a plate, a mask or `to_event` has wrapped around it."""
    while hasattr(distribution, "base_dist"):
        distribution = distribution.base_dist
    return distribution if isinstance(distribution, GaussianProcess) else None
