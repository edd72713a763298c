"""Searching again with the best signal taken out, for a kind of which a curve may hold several.

Each of two flares inflates the red noise against which the other is judged, so neither need stand
out alone. So they are taken out on trial, and are kept if the last of them is then significant. The
generalised ESD test of outliers does the same (Rosner 1983).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

from jaxdrw.inference.fitting import find_optimum
from jaxdrw.inference.optimise import Estimate
from jaxdrw.models.data import Cell, Data, Floats
from jaxdrw.tasks.searches.signals import HELD, SearchModel
from jaxdrw.tasks.searches.statistic import PEAKS, Candidate, Searcher, holding

_PROMISING = 1.0  # a log Bayes factor that a tenth of quasars reach by chance; it only saves time
_NEARLY = 0.5  # in log density: the two fits are then within one SD of each other
_MOST_MOVES = 8  # of a fit from cell to cell: enough for a step to go from ten days to two minutes


@dataclass(frozen=True)
class Round:
    """One search, of data that hold the best signals of the rounds before it."""

    model: SearchModel
    data: Data
    templates: Floats
    searcher: Searcher
    scan: Floats
    peaks: list[Candidate]

    @classmethod
    def of(cls, model: SearchModel, data: Data, null: Estimate, templates: Floats) -> Round:
        searched = replace(model, signal=model.signal.as_searched())
        searcher = Searcher(searched, null, data, templates)
        return cls(model, data, templates, searcher, *searcher.search())

    @property
    def is_promising(self) -> bool:
        return self.peaks[0].statistic > _PROMISING

    @cached_property
    def best_fit(self) -> tuple[Cell, Estimate]:
        return fitted(self.model, self.peaks[0], self.data)

    def best_curve(self, unit: str) -> Floats:
        """What the best peak adds to each row."""
        time = self.data.origin + self.data.time
        return self.model.signal.in_data(self.best_fit[1].values, time, self.data.band, unit)


def peeled(first: Round, unit: str) -> list[Round]:
    """The rounds, up to the first that finds nothing. No two of their best peaks overlap."""
    rounds, signal = [first], first.model.signal
    while signal.several(2) and (last := rounds[-1]).is_promising and len(rounds) < PEAKS:
        is_taken = signal.overlapping(last.templates, last.templates[last.peaks[0].template])
        if is_taken.all():
            break
        data = holding(last.data, last.data.of_parts[HELD] + last.best_curve(unit))
        null = find_optimum(last.model, data)
        if not null.converged:
            break
        rounds.append(Round.of(last.model, data, null, last.templates[~is_taken]))
    return rounds


def fitted(model: SearchModel, peak: Candidate, data: Data) -> tuple[Cell, Estimate]:
    """The fit of a peak, and the cell in which it ended."""
    cell = peak.cell
    found = find_optimum(model, replace(data, cell=cell))
    for _ in range(_MOST_MOVES):
        if (better := model.signal.better_cell(cell, found.values, data)) is None:
            break
        cell, found = better, find_optimum(model, replace(data, cell=better))
    if (simpler := model.signal.simpler_cell(found.values, data)) is not None:
        other = find_optimum(model, replace(data, cell=simpler))
        if other.converged and other.log_density > found.log_density - _NEARLY:
            return simpler, other
    return cell, found
