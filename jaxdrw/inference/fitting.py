"""Filling in a result from an optimiser or from NUTS. Every task's fits go through here."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from jaxdrw.errors import InputError
from jaxdrw.inference import nuts
from jaxdrw.inference.clipping import OUTLIER, Outliers
from jaxdrw.inference.optimise import Estimate, estimate, is_rival
from jaxdrw.inference.transitions import Moves
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.data import Data
from jaxdrw.models.epochs import limits_in_bands
from jaxdrw.models.model import Model
from jaxdrw.models.parameter import Values
from jaxdrw.models.parts.errors import WEIGHT
from jaxdrw.models.posterior import Assessment, assess, pack, unit_weights
from jaxdrw.models.preparation import prepare
from jaxdrw.results.batch import Fits
from jaxdrw.results.convergence import is_enough, tail_ess
from jaxdrw.results.fit import Fit
from jaxdrw.results.quantities import tabulate, varying
from jaxdrw.results.result import OF_LIMITS, P_WALK
from jaxdrw.runtime.programs import program

_Result = TypeVar("_Result", bound=Fit)
# The reason that a light curve's `dropped` gives.
CLIPPED = f"an outlier: a lone point or night over {OUTLIER:g} SD from its prediction"

_estimate = program(estimate)
_assess = program(assess).unoptimised  # it runs once for a fit, so compiling it takes longer


def by_method(
    unfitted: _Result, data: Data, settings: nuts.Settings, pool: Executor, progress: bool | None
) -> _Result:
    """Fit by `unfitted.method`. This is for models with no delay or lag to search for."""
    if unfitted.method != "nuts":
        optimum = find_optimum(unfitted.model, data, mle=unfitted.method == "mle")
        unfitted, _, optimum = set_aside(unfitted, data, optimum)
        return from_estimate(unfitted, optimum)
    unfitted, data, optimum = set_aside(unfitted, data, find_mode(unfitted.model, data, pool))
    return sample_from_optimum(unfitted, data, optimum, settings, pool=pool, progress=progress)


def find_mode(model: Model, data: Data, pool: Executor) -> Estimate:
    """The MAP, with only what chains need of it. The pool compiles the sampler meanwhile."""
    given = unit_weights(model, data)
    restarts, size = _restarts.eval_shape(model, given, data).shape
    # One start with no weights takes only a few hundred evaluations, so compiling dominates.
    search = _find_mode.unoptimised if restarts == 1 and not given else _find_mode
    searching = pool.submit(search.lower(model, data).compile)  # first, as it takes the longest
    compiling = nuts.compile_ahead(model, data, size, given, None, pool)
    searching.result()
    optimum = _fetch(search(model, data))
    compiling.result()
    return optimum


def sample_from_optimum(
    unfitted: _Result,
    data: Data,
    optimum: Estimate,
    settings: nuts.Settings,
    *,
    pool: Executor,
    progress: bool | None,
) -> _Result:
    """Sample the posterior. Chains start at the MAP, and up to half of them at any rival modes."""
    modes = [optimum.x, *rival_modes(optimum)]
    starts = [optimum.x] * settings.chains
    for index, x in enumerate(modes[1 : 1 + settings.chains // 2]):
        starts[-1 - index] = x
    given = {name: optimum.values[name] for name in optimum.values.keys() & {WEIGHT}}
    start = nuts.Start(starts, [given] * settings.chains, optimum.root)
    result = sample_from(unfitted, data, start, settings, pool=pool, progress=progress)
    result = replace(result, diagnostics=result.diagnostics | {"modes": len(modes)})
    return with_assessment(result, data)


def sample_from(
    unfitted: _Result,
    data: Data,
    start: nuts.Start,
    settings: nuts.Settings,
    *,
    pool: Executor,
    progress: bool | None,
    moves: Moves | None = None,
) -> _Result:
    """Run NUTS from `start`, and return the result with its draws and diagnostics."""
    fitted = fitted_quantities(unfitted)
    posterior = nuts.sample(
        nuts.Target.of(unfitted.model, data, moves),
        start,
        settings,
        seed=unfitted.seed,
        pool=pool,
        enough=lambda draws: is_enough(fitted(draws), settings.ess),
        progress=progress,
    )
    return from_posterior(unfitted, posterior, settings)


def fitted_quantities(unfitted: Fit) -> Callable[[Values], NDArray[np.float64]]:
    """A function from draws to the (chain, draw, quantity) array that must converge."""
    lc, model, redshift = unfitted.lightcurve, unfitted.model, unfitted.redshift
    axes, varies = model.axes(lc), varying(model, lc, redshift) if model.has_constants else np.True_

    def quantities(draws: Values) -> NDArray[np.float64]:
        names, values = tabulate(draws, model, axes, redshift)
        return values[..., varies & np.array(list(map(unfitted.is_printed, names)))]

    return quantities


def from_posterior(
    unfitted: _Result, posterior: nuts.Posterior, settings: nuts.Settings
) -> _Result:
    """Fill in a result with draws and their diagnostics."""
    diagnostics = {
        "divergences": int(posterior.stats["diverging"].sum()),
        "chains": int(settings.chains),
        "warmup": int(settings.warmup),
        "draws": posterior.stats["lp"].shape[1],
        "leapfrog_steps": int(posterior.stats["n_steps"].sum()),
        "target_ess": int(settings.ess),
    }
    if (chains := fitted_quantities(unfitted)(posterior.draws)).size:
        diagnostics["min_tail_ess"] = int(tail_ess(chains).min())
    draws = _unpadded(posterior.draws, len(unfitted.lightcurve))
    return replace(unfitted, draws=draws, sample_stats=posterior.stats, diagnostics=diagnostics)


def set_aside(unfitted: _Result, data: Data, found: Estimate) -> tuple[_Result, Data, Estimate]:
    """Move the points that an optimum clipped from the light curve to the result's `clipped`.

    The data and the optimum's residuals then have the rows that are left, at the same length.
    """
    return set_aside_in_each([(unfitted, data, found)])[0]


def set_aside_in_each(
    objects: Sequence[tuple[_Result, Data, Estimate]],
) -> list[tuple[_Result, Data, Estimate]]:
    """`set_aside`, for objects of one shape and one padded length."""
    kept, changed = list(objects), {}
    for at, (unfitted, _, found) in enumerate(objects):
        if found.outliers is not None and found.outliers.residual.any():
            changed[at] = without_outliers(unfitted, found.outliers), _with_outliers_last(found)
    if changed:
        curves, (first, data, _) = [fit.lightcurve for fit, _ in changed.values()], objects[0]
        arrays = prepare(first.model, curves, len(data.time), is_clipped=True)
        for (at, (unfitted, found)), data in zip(changed.items(), arrays, strict=True):
            kept[at] = unfitted, data, found
    return kept


def without_outliers(unfitted: _Result, outliers: Outliers) -> _Result:
    """A result whose outliers have moved from its light curve to its `clipped`."""
    lc, out = unfitted.lightcurve, outliers.rows
    clipped = tuple(
        {"time": lc.time[row].item(), "band": lc.bands[lc.band_index[row]]}
        | {"value": lc.value[row].item(), "error": lc.error[row].item()}
        | ({"instrument": lc.instruments[lc.instrument_index[row]]} if lc.instruments else {})
        | {"residual": outliers.residual[row].item()}
        for row in np.flatnonzero(out[: len(lc)])
    )
    dropped = lc.dropped | {CLIPPED: lc.dropped.get(CLIPPED, 0) + int(out.sum())}
    return replace(unfitted, lightcurve=without_rows(lc, out, dropped=dropped), clipped=clipped)


def _with_outliers_last(found: Estimate) -> Estimate:
    order = np.argsort(found.outliers.rows, kind="stable")
    assessment = jax.tree.map(lambda rows: rows[order] if rows.ndim else rows, found.assessment)
    return found._replace(assessment=assessment)


def without_rows(lc: LightCurve, out: NDArray[np.bool_], **changes: Any) -> LightCurve:
    """A light curve without these rows of its `Data`, in which its limits follow its points."""
    n, limits = len(lc), limits_in_bands(lc)
    if limits is not None:
        kept = ~out[n : n + len(limits)]
        limits = limits.replace(keep=kept) if kept.any() else None
    return lc.replace(keep=~out[:n], limits=limits, **changes)


def from_estimate(unfitted: _Result, found: Estimate) -> _Result:
    """Fill in a result with an optimum and its errors. `found` must hold NumPy arrays."""
    values = _unpadded(found.values, len(unfitted.lightcurve))
    result = replace(
        unfitted,
        draws={name: np.asarray(value)[None, None] for name, value in values.items()},
        spread=found.spread,
        diagnostics=_diagnostics(found, unfitted.method),
    )
    return _assessed(result, found.assessment)


def from_estimates(
    objects: Sequence[tuple[Fit, Data, Estimate]], skewed: Mapping[str, Any]
) -> Fits:
    """`from_estimate` for objects that have the same model and axes, as one batch."""
    unfitted, data, optima = zip(*objects, strict=True)
    model, method, curves = (
        unfitted[0].model,
        unfitted[0].method,
        [at.lightcurve for at in unfitted],
    )
    centre = {name: np.array([at.values[name] for at in optima]) for name in optima[0].values}
    spread = {name: np.array([at.spread[name] for at in optima]) for name in optima[0].spread}
    spread = {name: changes.swapaxes(0, 1) for name, changes in spread.items()}
    residuals, diagnostics = [], []
    for lc, found in zip(curves, optima, strict=True):
        log_likelihood, rows, tests = _findings(model, lc, found.assessment)
        residuals.append(rows)
        diagnostics.append(_diagnostics(found, method) | tests | {"log_likelihood": log_likelihood})
    return Fits(model, method, curves, data, centre, spread, skewed, residuals, diagnostics)


def _diagnostics(found: Estimate, method: str) -> dict[str, Any]:
    return {
        "converged": bool(found.converged),
        "evaluations": int(found.evaluations),
        "log_posterior": None if method == "mle" else float(found.log_density),
        "modes": 1 + len(rival_modes(found)),
    }


def with_assessment(result: _Result, data: Data) -> _Result:
    """Add the log-likelihood and the residuals, evaluated at the result's `centre`."""
    centre = result.centre
    if WEIGHT in centre:
        padding = (0, len(data.time) - len(centre[WEIGHT]))
        centre = centre | {WEIGHT: np.pad(centre[WEIGHT], padding, constant_values=1.0)}
    return _assessed(result, jax.device_get(_assess(result.model, centre, data)))


def rival_modes(found: Estimate) -> list[NDArray[np.float64]]:
    """The x of each other mode that is nearly as high as the best, highest first."""
    modes = [found.x]
    for index in np.argsort(-found.mode_log_density):
        x, height = found.mode_x[index], found.mode_log_density[index]
        if all(is_rival(x, height, mode, found.log_density) for mode in modes):
            modes.append(x)
    return modes[1:]


def check_finite(found: Estimate) -> Estimate:
    check_start(found.log_density)
    return found


def check_start(log_density: float) -> None:
    """Raise an error, with the likely causes, if the optimiser had no finite starting point."""
    if not np.isfinite(log_density):
        raise InputError(
            "The posterior is not finite at the starting point. Check that the priors allow "
            "values near the data's, and that no value or error is too extreme to square."
        )


@program
def _restarts(model: Model, given: Values, data: Data) -> jax.Array:
    """An array that is used only for its shape, which is (number of starts, size of x)."""
    restarts = model.starts(data).restarts
    return jnp.tile(pack(model, restarts[0], given, data), (len(restarts), 1))


@program
def _find_mode(model: Model, data: Data) -> Estimate:
    return estimate(model, data, mode_only=True)


def find_optimum(model: Model, data: Data, *, mle: bool = False) -> Estimate:
    return _fetch(_estimate(model, data, mle=mle))


def _fetch(found: Estimate) -> Estimate:
    """Copy an estimate from the device to NumPy arrays, and check that it is finite."""
    return check_finite(jax.device_get(found))


def _assessed(result: _Result, assessment: Assessment) -> _Result:
    log_likelihood, residuals, tests = _findings(result.model, result.lightcurve, assessment)
    diagnostics = result.diagnostics | tests
    return replace(
        result, log_likelihood=log_likelihood, residuals=residuals, diagnostics=diagnostics
    )


def _findings(
    model: Model, lc: LightCurve, assessment: Assessment
) -> tuple[float | None, dict[str, Any], dict[str, float]]:
    """The log-likelihood, the residuals and any test of the walk, as a result holds them."""
    n, chance = len(lc), assessment.p_walk
    residuals = {name: getattr(assessment, name)[:n] for name in assessment._fields[2:]}
    if (rows := model.count_rows(lc)) > n:
        residuals[OF_LIMITS] = assessment.innovation[n:rows]
    log_likelihood = None if model.errors.has_weights else float(assessment.log_likelihood)
    tests = {P_WALK: float(chance)} if chance is not None and math.isfinite(chance) else {}
    return log_likelihood, residuals, tests


def _unpadded(values: Values, n: int) -> Values:
    return values | {name: values[name][..., :n] for name in values.keys() & {WEIGHT}}
