"""Filling in a result from an optimiser or from NUTS. Every task's fits go through here."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from jaxdrw.errors import InputError
from jaxdrw.inference import nuts
from jaxdrw.inference.optimise import Estimate, estimate
from jaxdrw.inference.transitions import Moves
from jaxdrw.models.data import Data
from jaxdrw.models.model import Model
from jaxdrw.models.parameter import Values
from jaxdrw.models.parts.errors import WEIGHT
from jaxdrw.models.posterior import Assessment, assess, pack, unit_weights
from jaxdrw.results.convergence import is_enough, tail_ess
from jaxdrw.results.fit import Fit
from jaxdrw.results.quantities import tabulate, varying
from jaxdrw.runtime.programs import program

_Result = TypeVar("_Result", bound=Fit)
_Fitted = TypeVar("_Fitted")
OUTLIER = 4.0  # SDs from its prediction: Gaussian noise puts one point in 16,000 there
_CLIPPING_ROUNDS = 5  # more would eat into a real flare or a fast change, point by point
_RIVAL = 4.0  # a mode within this of the best, in log density, may hold real mass
_SAME_MODE = 0.5  # in every coordinate of x

_estimate = program(estimate)
_assess = program(assess)


def by_method(
    unfitted: _Result, data: Data, settings: nuts.Settings, pool: Executor, progress: bool | None
) -> _Result:
    """`unfitted`, fitted by its method, where there is no shift to search for."""
    if unfitted.method != "nuts":
        return from_estimate(
            unfitted, find_optimum(unfitted.model, data, mle=unfitted.method == "mle")
        )
    return sample_from_optimum(unfitted, data, settings, pool=pool, progress=progress)


def sample_from_optimum(
    unfitted: _Result, data: Data, settings: nuts.Settings, *, pool: Executor, progress: bool | None
) -> _Result:
    """The posterior, from chains that start at the MAP, and at any other mode that rivals it."""
    model, given = unfitted.model, unit_weights(unfitted.model, data)
    restarts, size = _restarts.eval_shape(model, given, data).shape
    compiling = nuts.compile_ahead(model, data, size, given, None, pool)
    climb = (
        _climb.unoptimised if restarts == 1 and not given else _climb
    )  # a few hundred evaluations
    optimum = _fetch(climb(model, data))
    compiling.result()
    modes = [optimum.x, *rival_modes(optimum)]
    starts = [optimum.x] * settings.chains
    for index, x in enumerate(modes[1 : 1 + settings.chains // 2]):
        starts[-1 - index] = x
    given = {name: optimum.values[name] for name in given}
    start = nuts.Start(starts, [given] * settings.chains, optimum.root)
    result = sample_from(unfitted, data, start, settings, pool=pool, progress=progress)
    return with_assessment(
        replace(result, diagnostics=result.diagnostics | {"modes": len(modes)}), data
    )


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
    """`unfitted`, with draws and the sampler's diagnostics."""
    lc, model = unfitted.lightcurve, unfitted.model
    axes, varies = model.axes(lc), varying(model, lc) if model.fixed_entries else slice(None)

    def fitted(draws: Values) -> Any:
        return tabulate(draws, model, axes).values[..., varies]

    posterior = nuts.sample(
        nuts.Target.of(model, data, moves),
        start,
        settings,
        seed=unfitted.seed,
        pool=pool,
        enough=lambda draws: is_enough(fitted(draws)),
        progress=progress,
    )
    diagnostics = {
        "divergences": int(posterior.stats["diverging"].sum()),
        "chains": int(settings.chains),
        "warmup": int(settings.warmup),
        "draws": posterior.stats["lp"].shape[1],
        "leapfrog_steps": int(posterior.stats["n_steps"].sum()),
    }
    if (chains := fitted(posterior.draws)).size:
        diagnostics["min_tail_ess"] = int(tail_ess(chains).min())
    draws = _unpadded(posterior.draws, len(lc))
    return replace(unfitted, draws=draws, sample_stats=posterior.stats, diagnostics=diagnostics)


def from_estimate(unfitted: _Result, found: Estimate) -> _Result:
    """`unfitted`, with an optimum and its errors. `found` holds NumPy arrays."""
    values = _unpadded(found.values, len(unfitted.lightcurve))
    return replace(
        _assessed(unfitted, found.assessment),
        draws={name: np.asarray(value)[None, None] for name, value in values.items()},
        spread=found.spread,
        diagnostics={
            "converged": bool(found.converged),
            "evaluations": int(found.evaluations),
            "log_posterior": None if unfitted.method == "mle" else float(found.log_density),
            "modes": 1 + len(rival_modes(found)),
        },
    )


def without_outliers(
    fitted: _Fitted,
    find: Callable[[_Fitted], NDArray[np.bool_]],
    refit: Callable[[_Fitted, NDArray[np.bool_]], _Fitted],
) -> _Fitted:
    """Clip outliers in rounds, since the worst ones hide the others until they are gone.

    Args:
        fitted: A fit, in any form.
        find: Marks its rows that are outliers, by `OUTLIER`.
        refit: Fits it again without those rows.
    """
    for _ in range(_CLIPPING_ROUNDS):
        if not (outliers := find(fitted)).any():
            break
        fitted = refit(fitted, outliers)
    return fitted


def with_assessment(result: _Result, data: Data) -> _Result:
    """`result`, with the likelihood and the residuals at its centre."""
    centre = result.centre
    if WEIGHT in centre:
        padding = (0, len(data.time) - len(centre[WEIGHT]))
        centre = centre | {WEIGHT: np.pad(centre[WEIGHT], padding, constant_values=1.0)}
    return _assessed(result, jax.device_get(_assess(result.model, centre, data)))


def rival_modes(found: Estimate) -> list[Any]:
    """The x of each other mode that is nearly as high as the best, highest first."""
    modes = [found.x]
    for index in np.argsort(-found.mode_log_density):
        x, height = found.mode_x[index], found.mode_log_density[index]
        if height > found.log_density - _RIVAL and all(
            abs(x - m).max() > _SAME_MODE for m in modes
        ):
            modes.append(x)
    return modes[1:]


def check_finite(found: Estimate) -> Estimate:
    check_start(found.log_density)
    return found


def check_start(log_density: float) -> None:
    """Name the cause where an optimiser could not even start."""
    if not np.isfinite(log_density):
        raise InputError(
            "The posterior is not finite at the starting point. Check that the priors allow "
            "values near the data's, and that no value or error is too extreme to square."
        )


@program
def _restarts(model: Model, given: Values, data: Data) -> jax.Array:
    """Only its shape is of use: the optimiser's starts, by the size of x."""
    restarts = model.starts(data).restarts
    return jnp.tile(pack(model, restarts[0], given, data), (len(restarts), 1))


@program
def _climb(model: Model, data: Data) -> Estimate:
    return estimate(model, data, bare=True)


def find_optimum(model: Model, data: Data, *, mle: bool = False) -> Estimate:
    return _fetch(_estimate(model, data, mle=mle))


def _fetch(found: Estimate) -> Estimate:
    """A program's optimum as NumPy's arrays, if it has one."""
    return check_finite(jax.device_get(found))


def _assessed(result: _Result, assessment: Assessment) -> _Result:
    log_likelihood, *_ = assessment
    n, gaussian = len(result.lightcurve), not result.model.errors.has_weights
    return replace(
        result,
        log_likelihood=float(log_likelihood) if gaussian else None,
        residuals={name: getattr(assessment, name)[:n] for name in assessment._fields[1:]},
    )


def _unpadded(values: Values, n: int) -> Values:
    return values | {name: values[name][..., :n] for name in values.keys() & {WEIGHT}}
