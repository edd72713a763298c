"""`jaxdrw.fit`: one object, by NUTS or by an optimiser."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from threading import Event
from typing import TYPE_CHECKING

import jax

from jaxdrw.errors import check_choice
from jaxdrw.inference import nuts
from jaxdrw.inference.fitting import (
    check_finite,
    find_mode,
    find_optimum,
    from_estimate,
    sample_from_optimum,
    set_aside,
    with_assessment,
)
from jaxdrw.inference.optimise import Estimate
from jaxdrw.inference.running import announce, check_common, thread_pool
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.data import Data
from jaxdrw.models.kernels.base import Kernel
from jaxdrw.models.model import Model
from jaxdrw.models.priors import Priors
from jaxdrw.models.source import DRW, Source, as_source
from jaxdrw.options import METHODS
from jaxdrw.results.checks.warnings import with_warnings
from jaxdrw.results.fit import Fit
from jaxdrw.runtime.devices import computing
from jaxdrw.runtime.programs import program
from jaxdrw.runtime.settings import use_compilation_cache
from jaxdrw.survey import batches
from jaxdrw.survey.driver import Driver, Solved
from jaxdrw.tasks.fit import posteriors
from jaxdrw.tasks.fit.intervals import QUANTITIES, Mode, find_in_full, find_quickly
from jaxdrw.tasks.fit.verdicts import judge, verdict_types

if TYPE_CHECKING:
    from jaxdrw.survey.job import Job

_find_in_full = program(find_in_full)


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
    source = FitDriver().build(DRW() if model is None else model, method)
    source.check(lc)
    unfitted = Fit(lightcurve=lc, model=source, method=method, seed=int(seed), redshift=redshift)
    with thread_pool() as pool:
        return announce(_fit(unfitted, settings, pool, progress))


def _fit(unfitted: Fit, sampler: nuts.Settings, pool: Executor, progress: bool | None) -> Fit:
    use_compilation_cache()
    model = unfitted.model
    data = model.prepare(unfitted.lightcurve)
    if unfitted.method == "mle":
        return _from_mode(unfitted, data, Mode(find_optimum(model, data, mle=True), None))
    if unfitted.method == "map":
        return _from_mode(unfitted, data, jax.device_get(_find_in_full(model, data)))
    unfitted, data, optimum = set_aside(unfitted, data, find_mode(model, data, pool))
    result = sample_from_optimum(unfitted, data, optimum, sampler, pool=pool, progress=progress)
    return _checked(result, data, optimum)


def _from_mode(unfitted: Fit, data: Data, mode: Mode) -> Fit:
    unfitted, data, optimum = set_aside(unfitted, data, check_finite(mode.estimate))
    if mode.offsets is not None:
        names = (f"{p.shown}[{band}]" for p in QUANTITIES for band in unfitted.lightcurve.bands)
        offsets = mode.offsets.reshape(2, -1).T.tolist()
        unfitted = replace(unfitted, skewed=dict(zip(names, offsets, strict=True)))
    return _checked(from_estimate(unfitted, optimum), data, optimum)


def _checked(result: Fit, data: Data, optimum: Estimate) -> Fit:
    """Add the warnings and, if there are priors, the verdicts."""
    result = with_warnings(result, data)
    return result if result.method == "mle" else result.with_verdicts(judge(result, data, optimum))


class FitDriver(Driver):
    """A survey's objects are optimised in batches, and any posteriors then sampled in batches."""

    def build(self, given: Model | Kernel | None, method: str, **options: object) -> Model:
        """An MLE has no priors, so it gets the named set that bounds nothing and adds no starts."""
        source = as_source(super().build(given, method))
        source = source.plain() if options.get("plain") else source
        return source.with_options(priors=Priors(base="quasar")) if method == "mle" else source

    def solver(self, method: str) -> batches.Solver:
        return {"map": find_quickly, "mle": batches.find_mle, "nuts": posteriors.find_mode}[method]

    def cost(self, method: str) -> int:
        return posteriors.COST if method == "nuts" else 1

    def batch_results(
        self, job: Job, solved: Sequence[Solved], stop: Event | None
    ) -> Sequence[Callable[[], Fit]]:
        if job.method == "nuts":
            return [partial(_sampled, *each) for each in posteriors.sample(job, solved, stop)]
        return [
            partial(_from_mode, unfitted, data, Mode(found, None) if job.method == "mle" else found)
            for unfitted, data, found in solved
        ]

    def further_columns(self, model: Model, method: str) -> dict[str, type]:
        columns = {} if method == "mle" else verdict_types(is_walk=model.options.is_lone_walk)
        return columns | ({"n_outliers": int} if model.options.clip else {})


def _sampled(result: Fit, data: Data, optimum: Estimate | MemoryError) -> Fit:
    if isinstance(optimum, MemoryError):
        raise optimum
    check_finite(optimum)
    return _checked(with_assessment(result, data), data, optimum)
