"""`jaxdrw.find_period`: a sinusoid on top of red noise."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.data import Cell, Data, Floats
from jaxdrw.models.kernels.base import Kernel
from jaxdrw.models.parameter import Parameter, Values
from jaxdrw.models.source import Source
from jaxdrw.notices import Notice
from jaxdrw.statespace.matrices import cos_and_sin
from jaxdrw.tasks.searches import SIMULATIONS
from jaxdrw.tasks.searches.find import SearchDriver
from jaxdrw.tasks.searches.result import STATISTIC, Search
from jaxdrw.tasks.searches.signals import AMPLITUDE, PEAK_TIME, CloseUp, SearchModel, Signal
from jaxdrw.tasks.searches.statistic import Candidate, Searcher

PERIOD = Parameter("period", scale="positive", days=1, axis=None)
_OVERSAMPLING = 5  # frequencies to each 1/baseline, as is usual for periodograms
_MOST_CYCLES_DRAWN = 40  # over the whole baseline: more would hide the points
_FEWEST_CYCLES = 3  # with fewer, red noise of a kind that the model lacks can look periodic
_RIVAL = np.log(100.0)  # another peak is reported if it is within odds of 100 of the best
# The cadence links two frequencies if the spectral window exceeds this at their sum or difference.
# A lower height would name more aliases, and more of them wrongly.
_ALIASED = 0.4
_FASTEST = 12.0  # cycles a day: periods of two hours, which covers the common variable stars
_WINDOW_PEAKS = 100  # enough for the spectral window's daily peaks, with their yearly sidelobes
_ALIAS_OVERSAMPLING = 4  # frequencies to each 1/baseline
# An alias must win by odds of 10, since a strictly nightly cadence always has one that ties.
_BETTER = np.log(10.0)
_MOST_BINS = 2**23  # bounds the memory; a baseline of over 120 years then cannot reach `_FASTEST`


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
        model: The red noise: any `Source`, by default `DRW()`.
        periods: The shortest and the longest, in observed days. By default, from 10 to half the
            baseline. The scan takes five frequencies to each 1/baseline, and at most 100,000;
            fewer with over 12 bands, to stay within 0.5 GB.
        simulations: The most curves of red noise to simulate. An object with no signal needs about
            30, and a candidate at least 100.
        plain: Fit no jitter and no offsets between instruments, and keep bad points and nights.
        seed: The seed of the simulations.
        redshift: Adds rest-frame values to the summary.
        progress: Show a bar; by default only in a terminal or a notebook.
    """
    search = SearchModel.of(Sinusoid(), model, plain=plain, limits=periods, simulations=simulations)
    return PeriodDriver().find(lc, search, seed, redshift, progress)


class Sinusoid(Signal):
    """A template is a frequency, and the width of a peak there, in cycles a day."""

    name = "period"
    searched = "periods"
    parameters = (PERIOD, PEAK_TIME)
    longest = 0.5
    amplitude_sd = 0.3
    freedom = 2
    basis_size = 2
    has_rivals = True
    scan_column = "period"

    def templates(self, lc: LightCurve, days: tuple[float, float]) -> Floats:
        (low, high), width = days, 1 / np.ptp(lc.time)
        count = 2 + _OVERSAMPLING * (1 / low - 1 / high) / width
        self.check_count(count, "frequencies", lc, days)
        frequencies = np.linspace(1 / high, 1 / low, int(count))
        return np.column_stack(np.broadcast_arrays(frequencies, width))

    def basis(self, time: Array, templates: Array) -> Array:
        """Phases count from the middle of the baseline, so as not to correlate with the period."""
        turns = templates[:, 0] * (time[:, None] - 0.5 / templates[:, 1])
        return jnp.stack(cos_and_sin(turns), axis=-1)

    def overlapping(self, templates: Floats, template: Floats) -> NDArray[np.bool_]:
        return abs(templates[:, 0] - template[0]) <= template[1]

    def cell(self, templates: Floats, index: int, brightening: Floats) -> Cell:
        (frequency, width), phase = templates[index], np.arctan2(*brightening[::-1]) / (2 * np.pi)
        low, high = np.clip(frequency + np.array([-width, width]) / 2, *templates[[0, -1], 0])
        return Cell(np.ones(()), np.array([(low + high) / 2, (high - low) / 2, phase]))

    def within(self, cell: Cell, place: Array, data: Data) -> Values:
        period = 1 / (cell.centre[0] + place[0] * cell.centre[1])
        peak = data.origin + data.span / 2 + (cell.centre[2] + place[1] / 2) * period
        return {PERIOD.name: period, PEAK_TIME.name: peak}

    def brightening(self, values: Values, time: Array | Floats) -> Array:
        return jnp.cos(2 * np.pi * (time - values[PEAK_TIME.name]) / values[PERIOD.name])

    def better_cell(self, cell: Cell, values: Values, data: Data) -> Cell | None:
        """If the fitted amplitude is negative, fit again with the phase moved by half a cycle."""
        if np.sum(values[AMPLITUDE.name] / data.scale) >= 0:
            return None
        phase = (values[PEAK_TIME.name] - data.origin - data.span / 2) / values[PERIOD.name]
        return cell._replace(centre=np.append(cell.centre[:2], phase % 1 - 0.5))

    def remarks(self, peak: Mapping[str, float], best: Mapping[str, float], time: Floats) -> Values:
        period = peak[PERIOD.name]
        is_alias = peak is not best and _is_alias(time, period, best[PERIOD.name])
        return {"cycles": float(np.ptp(time) / period), "alias": is_alias}

    def report(self, peaks: list[dict[str, Any]]) -> dict[str, Any]:
        return {"cycles": peaks[0]["cycles"], "peaks": peaks}

    def scan_lines(self, scan: Floats, origin: float) -> list[tuple[Floats, Floats]]:
        return [(1 / scan[:, 0], scan[:, 2])]

    def close_up(self, values: Values, time: Floats, whole: Floats) -> CloseUp:
        period, peak = values[PERIOD.name], values[PEAK_TIME.name]
        cycle = np.linspace(-0.5, 0.5, 200)
        phase = ((time - peak) / period + 0.5) % 1 - 0.5
        drawn = whole if np.ptp(whole) < _MOST_CYCLES_DRAWN * period else whole[:0]
        return CloseUp(f"Phase at {period:.5g} days", phase, cycle, peak + cycle * period, drawn)


class PeriodDriver(SearchDriver):
    signal = Sinusoid()

    def doubts(self, result: Search, searcher: Searcher, best: Candidate) -> Iterator[Notice]:
        first, *others = result.judged
        if first["cycles"] < _FEWEST_CYCLES:
            yield Notice(
                "few_cycles",
                f"The data span only {first['cycles']:.1f} cycles. Under {_FEWEST_CYCLES}, red "
                "noise of a kind that the model lacks looks the same: compare --kernel bending, "
                "and keep observing.",
            )
        if not result.may_be_candidate:
            return
        if best.template in (0, len(result.scan) - 1):
            yield Notice("range_edge", "The period is at an end of the range. Widen --periods.")
        if rivals := [peak for peak in others if peak[STATISTIC] > first[STATISTIC] - _RIVAL]:
            named = (f"{p[PERIOD.name]:.5g}{' (an alias)' if p['alias'] else ''}" for p in rivals)
            yield Notice(
                "rival_periods", f"Other periods fit nearly as well, in days: {', '.join(named)}."
            )
        if abs(np.mean(np.exp(2j * np.pi * result.lightcurve.time / result.period))) > _ALIASED:
            yield Notice(
                "cadence_period",
                "The times of observation have this period too, as of the year or the Moon, so an "
                "error of calibration could make it.",
            )
        yield from alias_notices(searcher, best)


def _is_alias(time: Floats, period: float, best: float) -> bool:
    """Whether the sampling has power at the sum or the difference of the two frequencies."""
    links = 1 / period + np.array([-1, 1]) / best
    return bool(abs(np.exp(2j * np.pi * links[:, None] * time).mean(axis=1)).max() > _ALIASED)


def alias_notices(searcher: Searcher, found: Candidate) -> Iterator[Notice]:
    """A warning, if a period outside the range explains the best peak better.

    Observations that repeat with a frequency w, such as one a night, make a signal at the frequency
    f look like one at |f ± w|. So a half-day variable star has a peak among the periods of quasars.
    """
    alias = _best_alias(searcher, found.template)
    if alias is not None and (gain := alias.statistic - found.statistic) > _BETTER:
        period = 1 / alias.cell.centre[0]
        yield Notice(
            "aliased",
            f"This period is probably an alias: the times of observation link it to {period:.4g} "
            f"days, which is outside the range and fits better, by {gain:.1f} in log_bayes. Search "
            f"there, with --periods {0.95 * period:.3g} {1.05 * period:.3g}.",
        )


def _best_alias(searcher: Searcher, template: int) -> Candidate | None:
    """The best of a template's aliases that lie outside the range, refitted as its peak was."""
    null, data, searched = searcher.null, searcher.data, searcher.scanner.templates
    frequency = searched[template, 0]
    (lowest, width), highest = searched[0], searched[-1, 0]
    links = _window_peaks(np.asarray(data.time)[np.asarray(data.is_measured)])
    steps = np.round(
        abs(np.append(links + frequency, links - frequency)) * _ALIAS_OVERSAMPLING / width
    )
    around = np.arange(-_ALIAS_OVERSAMPLING // 2, _ALIAS_OVERSAMPLING // 2 + 1)
    tried = np.unique(steps[:, None] + around) * width / _ALIAS_OVERSAMPLING
    # An alias within a peak's width of the range is the same peak. One with under a cycle in the
    # baseline cannot be told from red noise.
    tried = tried[(tried > highest + width) | ((tried < lowest - width) & (tried > width))]
    if len(tried) < 2:
        return None
    templates = np.column_stack(np.broadcast_arrays(tried, width))
    return Searcher(searcher.model, null, data, templates).search()[1][0]


def _window_peaks(time: Floats) -> Floats:
    """The frequencies at which the times, in days from the first, repeat most strongly."""
    step = max(1 / (4 * _FASTEST), _ALIAS_OVERSAMPLING * time[-1] / _MOST_BINS)
    counts = np.bincount(np.round(time / step).astype(int))
    size = 1 << (_ALIAS_OVERSAMPLING * len(counts) - 1).bit_length()
    window = abs(np.fft.rfft(counts, size))[: size // 4]  # the binning distorts higher frequencies
    peaks = 1 + np.flatnonzero((window[1:-1] > window[:-2]) & (window[1:-1] >= window[2:]))
    return peaks[np.argsort(-window[peaks])[:_WINDOW_PEAKS]] / (size * step)
