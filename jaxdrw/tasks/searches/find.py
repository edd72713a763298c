"""A search for any signal, and how often red noise alone matches what it finds."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from itertools import chain, islice
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from jaxdrw.inference.clipping import clip_in_rounds
from jaxdrw.inference.fitting import find_optimum, from_estimate, set_aside, without_rows
from jaxdrw.inference.nuts import Settings
from jaxdrw.inference.optimise import Estimate
from jaxdrw.inference.running import announce, check_common, thread_pool
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.data import NO_CELL, Data, Floats, padded_length
from jaxdrw.models.identity import Identified
from jaxdrw.models.model import Model
from jaxdrw.notices import Notice, progress_bar
from jaxdrw.results.checks.warnings import with_warnings
from jaxdrw.runtime.devices import computing
from jaxdrw.runtime.machine import cores
from jaxdrw.runtime.settings import use_compilation_cache
from jaxdrw.survey.driver import Driver
from jaxdrw.survey.lengths import shared_length
from jaxdrw.tasks.searches.result import CANDIDATE, ENOUGH, Search, candidate_of, matches
from jaxdrw.tasks.searches.scan import BATCH
from jaxdrw.tasks.searches.signals import SearchModel, Signal
from jaxdrw.tasks.searches.statistic import Candidate, Searcher

_STREAM = 15  # any number that keeps these random streams apart from others with the same seed
_COST = 150  # of one object's search, in the MAP fits of a survey
_FAR_FROM_CANDIDATE = 100  # simulations: `ENOUGH` matches in so few mean a false alarm over 0.1


def search(
    unfitted: Search,
    driver: SearchDriver,
    *,
    pool: Executor,
    progress: bool | None,
    in_survey: bool = False,
) -> Search:
    """Fit the best peaks and find their false alarms.

    A survey's row has only the best peak, so there no work is done for the others alone.
    """
    use_compilation_cache()
    model, lc = unfitted.model, unfitted.lightcurve
    length = shared_length(model, lc, _COST) if in_survey else padded_length(model.count_rows(lc))
    unfitted, data, null = _fitted_without_signal(unfitted, length)
    lc = unfitted.lightcurve
    searched, templates = replace(model, signal=model.signal.as_searched()), model.templates(lc)
    searcher = Searcher(searched, null, data, templates)
    scan, peaks = searcher.search()
    simulated = _simulated(searcher, unfitted, peaks[0], pool, progress, in_survey=in_survey)
    # Only a possible candidate is warned of its rivals, and one that is soon matched is none.
    if in_survey and matches(simulated[:_FAR_FROM_CANDIDATE], peaks[0].statistic).sum() >= ENOUGH:
        peaks = peaks[:1]
    fits = list(pool.map(lambda peak: _fitted(model, peak, data), peaks))
    each = [from_estimate(unfitted, found) for found in fits]
    result = replace(
        each[0],
        peaks=tuple(map(candidate_of, each, (peak.statistic for peak in peaks))),
        scan=np.column_stack([templates, scan]),
        simulated=simulated,
    )
    notices = list(unfitted.notices)
    if result.is_undecided:
        notices.append(
            Notice(
                "few_simulations",
                f"Too few simulations were run to tell whether this {model.signal.name} is "
                f"significant: {len(simulated)} cannot give a false alarm under {CANDIDATE:g}. "
                f"Raise --simulations to at least {1 / CANDIDATE:.0f}.",
            )
        )
    notices += driver.doubts(result, searcher, peaks[0])
    if not null.converged:
        notices.append(
            Notice(
                "not_converged",
                "The fit of red noise alone did not converge, so the false alarm is unsound.",
            )
        )
    return with_warnings(result.with_notices(*notices), replace(data, cell=peaks[0].cell))


class SearchDriver(Driver):
    """The base of the drivers of searches."""

    signal: ClassVar[Signal]
    model = SearchModel
    result = Search
    objects_at_once = 4
    simulates = True

    def build(self, given: Any, method: str, **options: Any) -> Model:
        limits = options.pop(self.signal.searched, None)
        return SearchModel.of(self.signal, given, limits=limits, **options)

    def restore_model(self, stored: dict[str, Any], parts: Sequence[Identified]) -> Model:
        return SearchModel.from_json(stored | {"signal": self.signal}, parts)

    def doubts(self, result: Search, searcher: Searcher, best: Candidate) -> Iterator[Notice]:
        """The warnings about the best candidate."""
        raise NotImplementedError

    @computing()
    def find(
        self,
        lc: LightCurve,
        model: SearchModel,
        seed: int,
        redshift: float | None,
        progress: bool | None,
    ) -> Search:
        """Search one object."""
        check_common(seed, redshift)
        notices: tuple[Notice, ...] = ()
        if isinstance(lc, LightCurve):
            model, lc, notices = model.suited_to(lc)
        model.check(lc)
        unfitted = Search(
            lightcurve=lc,
            model=model,
            method="map",
            seed=int(seed),
            redshift=redshift,
            notices=notices,
        )
        with thread_pool() as pool:
            return announce(search(unfitted, self, pool=pool, progress=progress))

    def measure(self, unfitted: Search, sampler: Settings, pool: Executor) -> Search:
        return search(unfitted, self, pool=pool, progress=False, in_survey=True)


def _fitted_without_signal(unfitted: Search, length: int) -> tuple[Search, Data, Estimate]:
    """Fit the red noise alone, and set any outliers aside before the search sees them."""
    model, lc = unfitted.model, unfitted.lightcurve

    def prepared(lc: LightCurve) -> Data:
        return replace(model.prepare(lc, length=length), cell=NO_CELL)

    data = prepared(lc)
    null = find_optimum(model, data)
    if not model.drops_outliers:
        return unfitted, data, null

    def refit(_: Estimate, rows: NDArray[np.bool_]) -> Estimate:
        return find_optimum(model, prepared(without_rows(lc, rows)))

    null, outliers = clip_in_rounds(model, data, null, lambda found: found.values, refit)
    unfitted = set_aside(unfitted, data, null._replace(outliers=outliers))[0]
    return unfitted, data if unfitted.lightcurve is lc else prepared(unfitted.lightcurve), null


def _fitted(model: SearchModel, peak: Candidate, data: Data) -> Estimate:
    found = find_optimum(model, replace(data, cell=peak.cell))
    cell = model.signal.better_cell(peak.cell, found.values, data)
    return found if cell is None else find_optimum(model, replace(data, cell=cell))


def _simulated(
    searcher: Searcher,
    unfitted: Search,
    best: Candidate,
    pool: Executor,
    progress: bool | None,
    *,
    in_survey: bool,
) -> Floats:
    """The statistics of simulated curves, until `ENOUGH` of them have matched the data's.

    A survey stops at once. A single search ends on a whole batch, and on the second at the soonest,
    so that its figure and its lesser peaks have some more to be judged by.
    """
    most, matched = unfitted.model.simulations, 0
    numbers = range(-(-most // BATCH))
    streams = (np.random.default_rng([unfitted.seed, _STREAM, number]) for number in numbers)
    batches = map(searcher.simulate, streams)
    statistics = chain.from_iterable(batches if in_survey else _in_parallel(batches, pool))
    found: list[float] = []
    with progress_bar(progress, total=most, desc="simulating", unit=" curves") as bar:
        for statistic in islice(statistics, most):
            found.append(statistic)
            matched += int(matches(statistic, best.statistic))
            bar.update()
            may_stop = in_survey or (len(found) > BATCH and len(found) % BATCH == 0)
            if matched >= ENOUGH and may_stop:
                break
    return np.array(found)


def _in_parallel(batches: Iterator[Iterator[float]], pool: Executor) -> Iterator[list[float]]:
    """Work out a batch on each core at a time. The results do not depend on their number."""
    while some := list(islice(batches, cores())):
        yield from pool.map(list, some)
