"""`jaxdrw.find_period` and `jaxdrw.find_flares`: a search, and how often red noise matches it."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from jaxdrw._devices import computing
from jaxdrw._machine import cores
from jaxdrw._progress import progress_bar
from jaxdrw._runtime import use_compilation_cache
from jaxdrw.inference.cleaning import OUTLIER
from jaxdrw.inference.fit import find_optimum, from_estimate
from jaxdrw.inference.optimise import Estimate
from jaxdrw.inference.running import announce, check_common, thread_pool
from jaxdrw.inference.signals.aliases import alias_notices
from jaxdrw.inference.signals.bad_nights import spikes
from jaxdrw.inference.signals.scan import BATCH
from jaxdrw.inference.signals.statistic import Peak, Searcher
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.checks import MIN_POINTS
from jaxdrw.models.data import NO_CELL, Data
from jaxdrw.models.kernels.base import Kernel
from jaxdrw.models.parts.means import AMPLITUDE
from jaxdrw.models.signals import Flaring, Floats, Periodic, Signal
from jaxdrw.models.source import Source
from jaxdrw.notices import Notice
from jaxdrw.options import SIMULATIONS
from jaxdrw.results.checks.warnings import with_warnings
from jaxdrw.results.search import ENOUGH, Search, candidate_of, search_notices

_ROUNDS = 5  # of cleaning
_STREAM = 15


def find_period(
    lc: LightCurve,
    model: Source | Kernel | None = None,
    *,
    periods: tuple[float, float] | None = None,
    simulations: int = SIMULATIONS,
    plain: bool = False,
    seed: int = 0,
    redshift: float | None = None,
    progress: bool | None = None,
) -> Search:
    """Search for a sinusoid on top of red noise, with one period and phase for all the bands.

    There is always a best period: the result's `false_alarm` says whether it means anything.

    Args:
        lc: The light curve, in any number of bands.
        model: The red noise: any `Source`, by default `DRW(priors="pooled")`.
        periods: The shortest and the longest, in observed days. By default, from 10 to half the
            baseline. The scan takes five frequencies to each 1/baseline, and at most 100,000;
            fewer with over 12 bands, to stay within 0.5 GB.
        simulations: The most curves of red noise to simulate. Dull objects need about 30, and a
            candidate at least 100.
        plain: Fit the model as it is. Otherwise it gains jitter, and bad points and bad nights
            are dropped first.
        seed: Of the simulations.
        redshift: Adds rest-frame values to the summary.
        progress: Show a bar; by default only in a terminal or a notebook.
    """
    signal = Periodic.of(model, plain=plain, limits=periods, simulations=simulations)
    return _find(lc, signal, seed, redshift, progress)


def find_flares(
    lc: LightCurve,
    model: Source | Kernel | None = None,
    *,
    durations: tuple[float, float] | None = None,
    simulations: int = SIMULATIONS,
    plain: bool = False,
    seed: int = 0,
    redshift: float | None = None,
    progress: bool | None = None,
) -> Search:
    """Search for flares on top of red noise. Each is judged without its most telling night.

    There are always candidates: the `false_alarm` of each of the result's `flares` judges it.

    Args:
        lc: The light curve, in any number of bands.
        model: The red noise: any `Source`, by default `DRW(priors="pooled")`.
        durations: The shortest and the longest to scan, in observed days: the sum of the e-folding
            times of the rise and the decay. By default, from 10 to a quarter of the baseline.
        simulations, plain, seed, redshift, progress: As in `find_period`.
    """
    signal = Flaring.of(model, plain=plain, limits=durations, simulations=simulations)
    return _find(lc, signal, seed, redshift, progress)


@computing()
def _find(
    lc: LightCurve, model: Signal, seed: int, redshift: float | None, progress: bool | None
) -> Search:
    check_common(seed, redshift)
    model.check(lc)
    blank = Search(lightcurve=lc, model=model, method="map", seed=int(seed), redshift=redshift)
    with thread_pool() as pool:
        return announce(search(blank, pool=pool, abreast=cores(), progress=progress))


def search(blank: Search, *, pool: Executor, abreast: int, progress: bool | None) -> Search:
    """Fit and judge the best peaks. `abreast` batches are simulated at once, to the same result."""
    use_compilation_cache()
    model = blank.model
    lc, data, null = _without_spikes(model, blank.lightcurve)
    searcher = Searcher(model, null, data, templates := model.templates(lc))
    (peaks,) = searcher.search([data.value], [null.x])
    fits = list(pool.map(lambda peak: _fitted(model, peak, data), peaks))
    simulated = np.zeros(0)
    with progress_bar(progress, total=model.simulations, desc="simulating", unit=" curves") as bar:
        for batch in _batches(searcher, blank.seed, pool, abreast):
            simulated = np.append(simulated, batch)[: model.simulations]
            bar.update(len(batch))
            if np.sum(~(simulated < peaks[0].statistic)) >= ENOUGH and len(simulated) > BATCH:
                break
    blank = replace(blank, lightcurve=lc)
    each = [from_estimate(blank, found) for found in fits]
    result = replace(
        each[0],
        peaks=tuple(candidate_of(fit, own.statistic) for fit, own in zip(each, peaks, strict=True)),
        scan=np.column_stack([templates, searcher.scanner.heights([data.value]).log_bayes[0]]),
        simulated=simulated,
    )
    notices = [*blank.notices, *search_notices(result, peaks[0].template)]
    if isinstance(model, Periodic) and result.may_be_candidate:
        notices += alias_notices(searcher, null, data, peaks[0])
    if not null.converged:
        notices.append(
            Notice(
                "not_converged",
                "The fit of red noise alone did not converge, so the false alarm is unsound.",
            )
        )
    return with_warnings(result.with_notices(*notices), replace(data, cell=peaks[0].cell))


def _without_spikes(model: Signal, lc: LightCurve) -> tuple[LightCurve, Data, Estimate]:
    """The light curve to search, its arrays, and its fit with no signal."""
    reason = f"a point or a night over {OUTLIER:g} SD from its neighbours"
    data = replace(model.prepare(lc), cell=NO_CELL)
    null = find_optimum(model, data)
    for _ in range(_ROUNDS * model.clean):
        keep = ~spikes(model, null, data)[: len(lc)]
        if keep.all() or np.bincount(lc.band_index, keep).min() < MIN_POINTS:
            break
        dropped = lc.dropped | {reason: lc.dropped.get(reason, 0) + int(np.sum(~keep))}
        lc = lc.replace(keep=keep, dropped=dropped)
        data = replace(model.prepare(lc, length=len(data.time)), cell=NO_CELL)
        null = find_optimum(model, data)
    return lc, data, null


def _fitted(model: Signal, peak: Peak, data: Data) -> Estimate:
    """A sinusoid that ends upside down is fitted again half a cycle on."""
    found = find_optimum(model, replace(data, cell=peak.cell))
    if isinstance(model, Periodic) and np.sum(found.values[AMPLITUDE.name] / data.scale) < 0:
        return find_optimum(
            model, replace(data, cell=model.opposite(peak.cell, found.values, data))
        )
    return found


def _batches(searcher: Searcher, seed: int, pool: Executor, abreast: int) -> Iterator[Floats]:
    count = -(-searcher.model.simulations // BATCH)
    for start in range(0, count, abreast):
        numbers = range(start, min(start + abreast, count))
        streams = (np.random.default_rng([seed, _STREAM, number]) for number in numbers)
        yield from pool.map(searcher.simulate, streams)
