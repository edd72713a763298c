"""`jaxdrw.fit`: one object, by NUTS or by an optimiser."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import replace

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
)
from jaxdrw.inference.optimise import Estimate
from jaxdrw.inference.running import announce, check_common, thread_pool
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.data import Data
from jaxdrw.models.kernels.base import Kernel
from jaxdrw.models.options import FOR_REAL_DATA
from jaxdrw.models.priors import Priors
from jaxdrw.models.source import DRW, BendingPowerLaw, Source, as_source
from jaxdrw.options import METHODS
from jaxdrw.results.batch import OneFit
from jaxdrw.results.checks.warnings import with_warnings
from jaxdrw.results.fit import Fit
from jaxdrw.runtime.devices import computing
from jaxdrw.runtime.programs import program
from jaxdrw.runtime.settings import use_compilation_cache
from jaxdrw.tasks.fit.intervals import Mode, find_map, named_offsets
from jaxdrw.tasks.fit.verdicts import judge

_find_map = program(find_map)
# A spectrum's cost grows as the square of the bands, and more add little to a slope.
_MOST_BANDS = 3
_FOR_ANY_KERNEL = (*FOR_REAL_DATA, "noise", "nu", "intercalibrate", "lognormal", "wavelengths")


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
        model: A `DRW`, `BendingPowerLaw`, `DHO` or other `Source`; by default `DRW()`.
        method: `"nuts"` for the posterior, `"map"` for its mode, or `"mle"`.
        seed: The same seed gives the same draws.
        redshift: Adds rest-frame values to the summary.
        chains: NUTS chains, which run in parallel.
        warmup: Tuning steps in each chain.
        draws: Draws kept from each chain. By default 250, and then more, up to about 2,500, until
            every ESS, of the bulk and the tails, is at least 400 and every R-hat at most 1.01.
        target_accept: Nearer 1 takes smaller steps. They are shortened anyway if any diverge.
        progress: Show a bar; by default only in a terminal or a notebook.
    """
    check_choice("method", method, METHODS)
    check_common(seed, redshift)
    settings = nuts.Settings(chains, warmup, draws, target_accept)
    settings.check_used(method)
    source, lc, notices = for_method(DRW() if model is None else model, method).suited_to(lc)
    source.check(lc)
    unfitted = Fit(
        lightcurve=lc,
        model=source,
        method=method,
        seed=int(seed),
        redshift=redshift,
        notices=notices,
    )
    with thread_pool() as pool:
        return announce(_fit(unfitted, settings, pool, progress))


@computing()
def slopes_of(walk: Fit) -> Fit:
    """The MAP of a bending power law, with a walk's other options, in the bands of most points."""
    lc, options = walk.lightcurve, walk.model.options
    most = sorted(lc.bands, key=lambda band: -lc.counts[band])[:_MOST_BANDS]
    model = BendingPowerLaw(**{name: getattr(options, name) for name in _FOR_ANY_KERNEL})
    model, lc, _ = model.suited_to(lc.select(bands=[band for band in lc.bands if band in most]))
    unfitted = Fit(lightcurve=lc, model=model, method="map", seed=0, redshift=walk.redshift)
    data = model.prepare(lc)
    return from_mode(unfitted, data, jax.device_get(_find_map(model, data)))


def for_method(model: object, method: str) -> Source:
    """An MLE has no priors, so it gets the named set that bounds nothing and adds no starts."""
    source = as_source(model)
    return source.with_options(priors=Priors(base="quasar")) if method == "mle" else source


def _fit(unfitted: Fit, sampler: nuts.Settings, pool: Executor, progress: bool | None) -> Fit:
    use_compilation_cache()
    model = unfitted.model
    data = model.prepare(unfitted.lightcurve)
    if unfitted.method == "mle":
        return from_mode(unfitted, data, Mode(find_optimum(model, data, mle=True), None))
    if unfitted.method == "map":
        return from_mode(unfitted, data, jax.device_get(_find_map(model, data)))
    unfitted, data, optimum = set_aside(unfitted, data, find_mode(model, data, pool))
    result = sample_from_optimum(unfitted, data, optimum, sampler, pool=pool, progress=progress)
    return checked(result, data, optimum)


def from_mode(unfitted: Fit, data: Data, mode: Mode) -> Fit:
    unfitted, data, optimum = set_aside(unfitted, data, check_finite(mode.estimate))
    if mode.offsets is not None:
        skewed = named_offsets(mode.offsets, unfitted.lightcurve.bands)
        unfitted = replace(unfitted, skewed={name: row.tolist() for name, row in skewed.items()})
    return checked(from_estimate(unfitted, optimum), data, optimum)


def checked(result: Fit, data: Data, optimum: Estimate) -> Fit:
    """Add the warnings and, if there are priors, the verdicts."""
    result = with_warnings(result, data)
    if result.method == "mle":
        return result
    return result.with_verdicts(judge(OneFit(result, data), [optimum], [result.notices])[0])
