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
from jaxdrw.models.data import NO_CELL, Cell, Data, Floats, padded_length
from jaxdrw.models.identity import Identified
from jaxdrw.models.model import Model
from jaxdrw.notices import Notice, progress_bar
from jaxdrw.results.checks.warnings import with_warnings
from jaxdrw.runtime.devices import computing
from jaxdrw.runtime.machine import cores
from jaxdrw.runtime.settings import use_compilation_cache
from jaxdrw.survey.driver import Driver
from jaxdrw.survey.lengths import shared_length
from jaxdrw.tasks.searches.result import CANDIDATE, ENOUGH, Search, candidates_of, matches
from jaxdrw.tasks.searches.rounds import Round, fitted, peeled
from jaxdrw.tasks.searches.scan import BATCH
from jaxdrw.tasks.searches.signals import SearchModel, Signal
from jaxdrw.tasks.searches.statistic import PEAKS, Candidate, Searcher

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
    first = Round.of(model, data, null, model.templates(unfitted.lightcurve))
    rounds = peeled(first, unfitted.lightcurve.unit)
    for count in range(len(rounds), 0, -1):  # the most signals of which even the last is real
        last = rounds[count - 1]
        if count == 1 or last.is_promising:
            top = last.peaks[0]
            simulated = _simulated(
                last.searcher, unfitted, top, pool, progress, in_survey=in_survey
            )
            matched = matches(simulated, top.statistic).sum()
            if is_real := (matched + 1) / (len(simulated) + 1) < CANDIDATE:
                break
    result, best, cell = _together(unfitted, rounds[:count])
    # The lesser peaks are those that are left beside the real signals.
    rest, lesser = first, first.peaks[1:]
    if is_real and not model.signal.has_rivals:
        rest = rounds[min(count, len(rounds) - 1)]
        lesser = rest.peaks if count < len(rounds) else []
    # Only a possible candidate is warned of its rivals, and one that is soon matched is none.
    if in_survey and matches(simulated[:_FAR_FROM_CANDIDATE], best.statistic).sum() >= ENOUGH:
        lesser = []
    lesser = lesser[: PEAKS - count]
    fits = pool.map(lambda peak: fitted(model, peak, rest.data)[1], lesser)
    others = (
        candidates_of(from_estimate(unfitted, found), [peak.statistic])[0]
        for found, peak in zip(fits, lesser, strict=True)
    )
    scan = np.column_stack([first.templates, first.scan])
    result = replace(result, peaks=(*result.peaks, *others), scan=scan, simulated=simulated)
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
    notices += driver.doubts(result, first.searcher, best)
    if not null.converged:
        notices.append(
            Notice(
                "not_converged",
                "The fit of red noise alone did not converge, so the false alarm is unsound.",
            )
        )
    return with_warnings(result.with_notices(*notices), _prepared(result, data, cell))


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
        stored = dict(stored)
        signal = self.signal.several(stored.pop("count", 1)) or self.signal
        return SearchModel.from_json(stored | {"signal": signal}, parts)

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


def _together(unfitted: Search, rounds: list[Round]) -> tuple[Search, Candidate, Cell]:
    """The fit of these rounds' best peaks; the best of those; and the cell of the whole fit.

    Each of several is judged with all the others taken out, or it would count them as red noise.
    """
    model, peaks = unfitted.model, [round.peaks[0] for round in rounds]
    if len(rounds) == 1:
        cell, found = rounds[0].best_fit
    else:
        curves = np.array([round.best_curve(unfitted.lightcurve.unit) for round in rounds])
        for index, others in enumerate(curves.sum(axis=0) - curves[:-1]):
            statistic = rounds[-1].searcher.statistic_given(others, peaks[index])
            peaks[index] = peaks[index]._replace(statistic=statistic)
        ended = (round.best_fit[0] for round in rounds)
        peaks = [peak._replace(cell=cell) for peak, cell in zip(peaks, ended, strict=True)]
        peaks.sort(key=lambda peak: -peak.statistic)
        unfitted = replace(unfitted, model=model.replace(signal=model.signal.several(len(peaks))))
        cell = Cell(np.ones(()), np.concatenate([peak.cell.centre for peak in peaks]))
        found = find_optimum(unfitted.model, _prepared(unfitted, rounds[0].data, cell))
    result = from_estimate(unfitted, found)
    statistics = [peak.statistic for peak in peaks]
    return replace(result, peaks=candidates_of(result, statistics)), peaks[0], cell


def _prepared(result: Search, data: Data, cell: Cell) -> Data:
    """The data in a cell. Several signals have more columns than the one that was searched for."""
    if len(result.model.signal.suffixes) > 1:
        data = result.model.prepare(result.lightcurve, length=len(data.time))
    return replace(data, cell=cell)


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
