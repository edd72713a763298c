"""`jaxdrw.fit`: one object, by NUTS or by an optimiser."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxdrw._compile import program
from jaxdrw._devices import computing
from jaxdrw._runtime import use_compilation_cache
from jaxdrw.errors import InputError, check_choice
from jaxdrw.inference import nuts
from jaxdrw.inference.optimise import Estimate, estimate
from jaxdrw.inference.running import announce, check_common, thread_pool
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.assess import Assessment, assess
from jaxdrw.models.base import Model
from jaxdrw.models.data import Data
from jaxdrw.models.kernels.base import Kernel
from jaxdrw.models.parameter import Values
from jaxdrw.models.parts.noises import WEIGHT
from jaxdrw.models.posterior import pack, unit_weights
from jaxdrw.models.priors import Priors
from jaxdrw.models.source import DRW, Source, as_source
from jaxdrw.options import METHODS
from jaxdrw.results.checks.warnings import with_warnings
from jaxdrw.results.convergence import is_enough, tail_ess
from jaxdrw.results.fit import Fit
from jaxdrw.results.quantities import tabulate, varying

_Result = TypeVar("_Result", bound=Fit)
_RIVAL = 4.0  # a mode within this of the best, in log density, may hold real mass
_SAME_MODE = 0.5  # in every coordinate of x

_estimate = program(estimate)
_assess = program(assess)


@computing()
def fit(
    lc: LightCurve,
    model: Source | Kernel | None = None,
    *,
    method: str = "nuts",
    seed: int = 0,
    redshift: float | None = None,
    chains: int = 4,
    warmup: int = 200,
    draws: int | None = None,
    target_accept: float = 0.9,
    progress: bool | None = None,
) -> Fit:
    """Fit one light curve: by default, with the multi-band damped random walk.

    Args:
        lc: The light curve.
        model: A `DRW`, `DHO`, `CARMA` or other `Source`; by default `DRW()`, the paper's model.
        method: `"nuts"` for the posterior, `"map"` for its mode, or `"mle"`.
        seed: The same seed gives the same draws.
        redshift: Adds rest-frame values to the summary.
        chains: NUTS chains, which run in parallel.
        warmup: Tuning steps in each chain.
        draws: Draws kept from each chain. By default 250, and then more, up to about 2,500, until
            every ESS, of the bulk and the tails, is at least 400 and every R-hat at most 1.01.
        target_accept: Nearer 1 takes smaller steps, and has fewer divergences.
        progress: Show a bar; by default only in a terminal or a notebook.
    """
    check_choice("method", method, METHODS)
    check_common(seed, redshift)
    settings = nuts.Settings(chains, warmup, draws, target_accept)
    model = for_method(DRW() if model is None else model, method)
    model.check(lc)
    use_compilation_cache()
    data = model.prepare(lc)
    blank = Fit(lightcurve=lc, model=model, method=method, seed=int(seed), redshift=redshift)
    return announce(with_warnings(by_method(blank, data, settings, progress), data))


def by_method(
    blank: _Result, data: Data, settings: nuts.Settings, progress: bool | None
) -> _Result:
    """`blank`, fitted by its method, where there is no shift to search for."""
    if blank.method != "nuts":
        return from_estimate(blank, find_optimum(blank.model, data, mle=blank.method == "mle"))
    with thread_pool() as pool:
        return sample_from_optimum(blank, data, settings, pool=pool, progress=progress)


def for_method(model: Source | Kernel, method: str) -> Source:
    """An MLE has no priors: it gets a set that bounds nothing and adds no starts."""
    source = as_source(model)
    return source.with_options(priors=Priors(base="quasar")) if method == "mle" else source


def sample_from_optimum(
    blank: _Result, data: Data, settings: nuts.Settings, *, pool: Executor, progress: bool | None
) -> _Result:
    """The posterior, from chains that start at the MAP, and at any other mode that rivals it."""
    model, given = blank.model, unit_weights(blank.model, data)
    restarts, size = _restarts.eval_shape(model, given, data).shape
    compiling = nuts.compile_ahead(model, data, size, given, None, pool)
    climb = _climb.hasty if restarts == 1 and not given else _climb  # a few hundred evaluations
    optimum = check_finite(jax.device_get(climb(model, data)))
    compiling.result()
    modes = [optimum.x, *rival_modes(optimum)]
    starts = [optimum.x] * settings.chains
    for index, x in enumerate(modes[1 : 1 + settings.chains // 2]):
        starts[-1 - index] = x
    given = {name: optimum.values[name] for name in given}
    start = nuts.Start(starts, [given] * settings.chains, optimum.root)
    result = sample_from(blank, data, start, settings, pool=pool, progress=progress)
    return with_assessment(
        replace(result, diagnostics=result.diagnostics | {"modes": len(modes)}), data
    )


def sample_from(
    blank: _Result,
    data: Data,
    start: nuts.Start,
    settings: nuts.Settings,
    *,
    pool: Executor,
    progress: bool | None,
) -> _Result:
    """`blank`, with draws and the sampler's diagnostics."""
    lc, model = blank.lightcurve, blank.model
    axes, varies = model.axes(lc), varying(model, lc) if model.fixed_entries else slice(None)

    def fitted(draws: Values) -> Any:
        return tabulate(draws, model, axes).values[..., varies]

    posterior = nuts.sample(
        model,
        data,
        start,
        settings,
        seed=blank.seed,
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
    return replace(blank, draws=draws, sample_stats=posterior.stats, diagnostics=diagnostics)


def from_estimate(blank: _Result, found: Estimate) -> _Result:
    """`blank`, with an optimum and its errors. `found` holds NumPy arrays."""
    values = _unpadded(found.values, len(blank.lightcurve))
    return replace(
        _assessed(blank, found.assessment),
        draws={name: np.asarray(value)[None, None] for name, value in values.items()},
        spread=found.spread,
        diagnostics={
            "converged": bool(found.converged),
            "evaluations": int(found.evaluations),
            "log_posterior": None if blank.method == "mle" else float(found.log_density),
            "modes": 1 + len(rival_modes(found)),
        },
    )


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
    """Name the cause where an optimiser could not even start."""
    if not np.isfinite(found.log_density):
        raise InputError(
            "The posterior is not finite at the starting point. Check that the priors allow "
            "values near the data's, and that no value or error is too extreme to square."
        )
    return found


@program
def _restarts(model: Model, given: Values, data: Data) -> jax.Array:
    """Only its shape is of use: the optimiser's starts, by the size of x."""
    restarts = model.starts(data).restarts
    return jnp.tile(pack(model, restarts[0], given, data), (len(restarts), 1))


@program
def _climb(model: Model, data: Data) -> Estimate:
    return estimate(model, data, bare=True)


def find_optimum(model: Model, data: Data, *, mle: bool = False) -> Estimate:
    return check_finite(jax.device_get(_estimate(model, data, mle=mle)))


def _assessed(result: _Result, assessment: Assessment) -> _Result:
    log_likelihood, *_ = assessment
    n, gaussian = len(result.lightcurve), result.model.student_nu is None
    return replace(
        result,
        log_likelihood=float(log_likelihood) if gaussian else None,
        residuals={name: getattr(assessment, name)[:n] for name in assessment._fields[1:]},
    )


def _unpadded(values: Values, n: int) -> Values:
    return values | {name: values[name][..., :n] for name in values.keys() & {WEIGHT}}
