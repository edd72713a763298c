"""Every call to ArviZ. Version 0.x holds results in an `InferenceData`, and 1.x in a `DataTree`."""

from __future__ import annotations

import warnings
from dataclasses import replace
from types import ModuleType
from typing import Any, NamedTuple

import jax
import numpy as np
import xarray as xr
from numpy.typing import NDArray
from numpyro.infer import Predictive

import jaxdrw
from jaxdrw.errors import InputError, check_count, check_seed
from jaxdrw.models.posterior import list_sites
from jaxdrw.models.simulate import realise
from jaxdrw.results.loo import left_out_draws
from jaxdrw.results.predictions.reconstruct import generator_for, spaced_samples
from jaxdrw.results.result import Result
from jaxdrw.results.storage.netcdf import (
    SAMPLE,
    log_likelihood_dataset,
    parameter_dataset,
    point_labels,
    posterior_dataset,
)
from jaxdrw.runtime.devices import computing


class LeaveOneOut(NamedTuple):
    """ArviZ's PSIS-LOO, in the same form from versions 0.x and 1.x."""

    pointwise: NDArray[np.float64]  # (n,) expected log predictive densities
    effective_parameters: float
    unreliable: int  # the points whose Pareto k is too high for the estimate to be trusted


def to_arviz(result: Result, further: dict[str, xr.Dataset] | None = None) -> Any:
    """The draws, the data and, for a posterior, sampler statistics and leave-one-out densities."""
    lc = result.lightcurve
    groups = {
        "posterior": posterior_dataset(result),
        "observed_data": xr.Dataset({"value": ("point", lc.value)}, point_labels(lc)),
        "constant_data": xr.Dataset({"error": ("point", lc.error)}, point_labels(lc)),
    }
    if result.method == "nuts":
        groups["sample_stats"] = parameter_dataset(result, result.sample_stats, SAMPLE)
        groups["log_likelihood"] = log_likelihood_dataset(result)
    return from_groups(groups | (further or {}))


def predictive_group(result: Result, *, conditional: bool, seed: int) -> dict[str, xr.Dataset]:
    """New values of the points, at each of a posterior's draws."""
    if result.method != "nuts":
        raise InputError(
            'Posterior predictive draws need a posterior: fit with method="nuts". For one '
            "simulation at this optimum, call fit.simulate()."
        )
    generator = generator_for(seed)
    if conditional:
        drawn = left_out_draws(result, generator)
    else:
        drawn = realise(result.model, result.lightcurve, spaced_samples(result), generator)
    return {"posterior_predictive": _values(result, drawn.reshape(*result.shape, -1))}


def prior_groups(result: Result, count: int, seed: int) -> dict[str, xr.Dataset]:
    """Draws of the parameters from their priors, and of the points' values at each."""
    check_count("prior_predictive", count, 0)
    if not count:
        return {}
    if result.method == "mle":
        raise InputError('An MLE has no priors to draw from. Fit with method="map" or "nuts".')
    model, lc = result.model, result.lightcurve
    data = model.prepare(lc, length=model.count_rows(lc))
    if improper := [name for name, site in list_sites(model, data).items() if not site.is_proper]:
        raise InputError(
            f"The prior of {improper[0]} is improper, so it has no draws. Give it a proper one."
        )
    with computing():
        drawn = Predictive(model, num_samples=count)(jax.random.key(check_seed(seed)), data)
    drawn = {name: np.asarray(values)[None] for name, values in drawn.items()}
    prior = replace(result, method="nuts", draws={n: drawn[n] for n in result.draws if n in drawn})
    simulated = _values(result, drawn["simulated"][..., : len(lc)])
    return {"prior": posterior_dataset(prior), "prior_predictive": simulated}


def _values(result: Result, drawn: NDArray[np.float64]) -> xr.Dataset:
    places = {axis: np.arange(size) for axis, size in zip(SAMPLE, drawn.shape, strict=False)}
    labels = places | point_labels(result.lightcurve)
    return xr.Dataset({"value": ((*SAMPLE, "point"), drawn)}, labels)


def from_groups(groups: dict[str, xr.Dataset]) -> Any:
    """Put datasets into the container that the installed version of ArviZ uses."""
    about = {"inference_library": "jaxdrw", "inference_library_version": jaxdrw.__version__}
    # Copies, so that editing what ArviZ is given cannot change the fit.
    groups = {name: group.copy(deep=True).assign_attrs(about) for name, group in groups.items()}
    arviz = _arviz()
    return arviz.InferenceData(**groups) if _is_legacy(arviz) else xr.DataTree.from_dict(groups)


def psis_loo(idata: Any) -> LeaveOneOut:
    """Pareto-smoothed importance sampling of a posterior's leave-one-out densities."""
    arviz = _arviz()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Estimated shape parameter")  # returned as `unreliable`
        if _is_legacy(arviz):
            loo = arviz.loo(idata, pointwise=True, scale="log")
            pointwise, parameters = loo.loo_i, loo.p_loo
        else:
            loo = arviz.loo(idata, pointwise=True)
            pointwise, parameters = loo.elpd_i, loo.p
    unreliable = np.sum(~(np.asarray(loo.pareto_k) <= loo.good_k))
    return LeaveOneOut(np.asarray(pointwise), float(parameters), int(unreliable))


def _arviz() -> ModuleType:
    with warnings.catch_warnings():
        # 0.23 announces 1.0 once a day, in a warning that is irrelevant to our users.
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        warnings.filterwarnings("ignore", category=DeprecationWarning, module="arviz")
        import arviz
    return arviz


def _is_legacy(arviz: ModuleType) -> bool:
    return arviz.__version__.startswith("0.")
