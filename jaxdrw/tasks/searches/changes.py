"""`jaxdrw.find_changes`: a lasting rise or fade on top of red noise."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxdrw.errors import InputError
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.data import Cell, Data, Floats
from jaxdrw.models.kernels.base import Kernel
from jaxdrw.models.parameter import Parameter, Values
from jaxdrw.models.series import cadence, nights
from jaxdrw.models.source import Source
from jaxdrw.notices import Notice, some
from jaxdrw.tasks.searches import SIMULATIONS
from jaxdrw.tasks.searches.colours import tied, untested
from jaxdrw.tasks.searches.find import SearchDriver
from jaxdrw.tasks.searches.result import Search
from jaxdrw.tasks.searches.signals import (
    AT_EDGE,
    DURATION,
    CloseUp,
    SearchModel,
    Signal,
    SmoothInColour,
)
from jaxdrw.tasks.searches.statistic import Candidate, Searcher

CHANGE_TIME = Parameter("change_time", scale="real", axis=None)
_STEEPNESS = 2 * np.arctanh(0.8)  # makes the duration the time from 10% of the change to 90%
_RATIO = 3.0  # between the durations that are scanned, and so the reach of a fit from each
_SPACING = 1 / 4  # of the duration, between the times that are scanned
_LASTING = 3  # nights on each side of a change: fewer could be a bad night or two
_ABRUPT = 0.1  # of a gap: so quick a step in its middle is complete at both of its ends
_GAP = 3.0  # cadences: a shorter pause in the data is no gap


def find_changes(
    lc: LightCurve,
    model: Source | Kernel | None = None,
    *,
    durations: tuple[float, float] | None = None,
    tie: Sequence[tuple[str, str, float]] = (),
    simulations: int = SIMULATIONS,
    plain: bool = False,
    seed: int = 0,
    redshift: float | None = None,
    progress: bool | None = None,
) -> Search:
    """Search for a lasting rise or fade on top of red noise, as in a changing-look quasar.

    There is always a best change, and the result's `false_alarm` judges it. Its `amplitude` in each
    band is positive for a rise in brightness.

    Args:
        lc: The light curve, in any number of bands.
        model: The red noise: any `Source`, by default `DRW()`.
        durations: The shortest and the longest to scan, in observed days from 10% of the change to
            90%. By default, from 10 to a quarter of the baseline.
        tie: Bands that never observed together, and whose colour you know: `[("V", "g", -0.2)]`
            says that V - g is -0.2 mag. V is then searched as a part of g.
        simulations, plain, seed, redshift, progress: As in `find_period`.
    """
    search = SearchModel.of(Change(), model, plain=plain, limits=durations, simulations=simulations)
    for each in tie:
        lc = tied(lc, *each)
    return ChangeDriver().find(lc, search, seed, redshift, progress)


class Change(Signal):
    """A step with the shape of tanh. A template is the time of its middle and its duration."""

    name = "change"
    searched = "durations"
    parameters = (CHANGE_TIME, DURATION)
    longest = 0.25
    amplitude_sd = 2.0  # wide, because each band's prior draws the whole step towards zero
    freedom = 2
    basis_size = 1
    time_label = "Time of the change (days)"

    def as_searched(self) -> Signal:
        return _TiedChange()

    def templates(self, lc: LightCurve, days: tuple[float, float]) -> Floats:
        """Templates lie near the nights, and in the middle of each gap between them."""
        night = nights(lc.time, cadence(lc))
        time = lc.time[np.diff(night, prepend=-1) > 0] - lc.time[0]
        if len(time) < 2 * _LASTING:
            raise InputError(
                f"A lasting change needs {_LASTING} nights on each side, and the light curve has "
                f"only {len(time)} in all."
            )
        time = time[_LASTING - 1 : len(time) - _LASTING + 1]
        count = 2 + int(np.log(days[1] / days[0]) / np.log(_RATIO))
        rows = []
        for duration in np.geomspace(*days, count):
            spacing = _SPACING * duration
            near = np.round(time / spacing)[:, None] + np.arange(-1, 2)
            middles = np.round((time[1:] + time[:-1]) / 2 / spacing)
            times = np.unique(np.clip(spacing * np.append(near, middles), time[0], time[-1]))
            rows.append(np.column_stack(np.broadcast_arrays(times, duration)))
        self.check_count(sum(map(len, rows)), "templates", lc, days)
        return np.concatenate(rows)

    def basis(self, time: Array, templates: Array) -> Array:
        return _step((time[:, None] - templates[:, 0]) / templates[:, 1])[..., None]

    def overlapping(self, templates: Floats, template: Floats) -> NDArray[np.bool_]:
        """A change of another duration is another peak, so that the refits choose between them."""
        return abs(templates[:, 0] - template[0]) <= np.minimum(templates[:, 1], template[1]) * 2

    def cell(self, templates: Floats, index: int, brightening: Floats) -> Cell:
        return _cell(*templates[index])

    def within(self, cell: Cell, place: Array, data: Data) -> Values:
        middle, duration, reach = cell.centre
        return {
            CHANGE_TIME.name: data.origin + middle + place[0] * reach,
            DURATION.name: duration * _RATIO ** place[1],
        }

    def better_cell(self, cell: Cell, values: Values, data: Data) -> Cell | None:
        """Follow a step that leaves its cell. One that is too slow would make up for it in size."""
        middle, duration = values[CHANGE_TIME.name] - data.origin, values[DURATION.name]
        is_quicker = duration < cell.centre[1] * _RATIO**-AT_EDGE
        is_slower = cell.centre[1] * _RATIO**AT_EDGE < duration < self.longest * data.span
        if is_quicker or is_slower or abs(middle - cell.centre[0]) > AT_EDGE * cell.centre[2]:
            return _cell(middle, min(duration, max(cell.centre[1], self.longest * data.span)))
        return None

    def simpler_cell(self, values: Values, data: Data) -> Cell | None:
        """A step that lies wholly between two visits, if the fitted one is hardly resolved."""
        middle, time = values[CHANGE_TIME.name] - data.origin, data.time[data.observed]
        before, after = time[time <= middle].max(initial=0), time[time > middle].min(initial=np.inf)
        if values[DURATION.name] < (gap := after - before) < np.inf:
            return _cell(before + gap / 2, _ABRUPT * gap, 0.4 * gap)
        return None

    def brightening(self, values: Values, time: Array | Floats) -> Array:
        return _step((time - values[CHANGE_TIME.name]) / values[DURATION.name])

    def report(self, peaks: list[dict[str, Any]]) -> dict[str, Any]:
        return {"changes": [dict(peak) for peak in peaks]}

    def close_up(self, values: Values, time: Floats, whole: Floats) -> CloseUp:
        middle = values[CHANGE_TIME.name]
        nearest = [
            np.min(side, initial=np.ptp(time), where=side > 0)
            for side in (time - middle, middle - time)
        ]
        age = np.linspace(-1, 1, 400) * max(2 * values[DURATION.name], 1.5 * max(nearest))
        return CloseUp("Days from the change", time - middle, age, middle + age, whole)


class _TiedChange(SmoothInColour, Change):
    amplitude_sd = 0.7


class ChangeDriver(SearchDriver):
    signal = Change()

    def doubts(self, result: Search, searcher: Searcher, best: Candidate) -> Iterator[Notice]:
        """Name a candidate that comes with another instrument, or that no point saw happen."""
        yield from untested(result.lightcurve)
        if not result.may_be_candidate:
            return
        lc, change = result.lightcurve, result.peaks[0]
        age = (lc.time - change["time"]) / change[DURATION.name]
        # The change lies between the last point before it began and the first after it ended.
        start = lc.time[age < -0.5].max(initial=lc.time[0])
        end = lc.time[age > 0.5].min(initial=lc.time[-1])
        if not result.model.calibration and (switches := _switches(lc, start, end)):
            yield Notice(
                "instrument_change",
                f"The change, between {start:.1f} and {end:.1f}, coincides with a change of "
                f"instrument or template: {some(switches)}. A difference of zero points looks the "
                "same, and this search fitted none. Fit them with --offsets.",
            )
        before = lc.time[age <= 0].max(initial=lc.time[0])
        after = lc.time[age > 0].min(initial=lc.time[-1])
        done = np.diff(
            np.asarray(self.signal.brightening(result.centre, np.array([before, after])))
        )
        if done[0] > 0.5 and after - before > _GAP * cadence(lc):
            yield Notice(
                "change_in_gap",
                f"The change falls within a gap in the data, from {before:.1f} to {after:.1f}, so "
                "those dates bound its time and duration better than the fit does. Check that the "
                "calibration is the same on both sides.",
            )
        if not _lasts(result, age):
            yield Notice(
                "not_lasting",
                f"The data do not show that the change lasts: it has under {_LASTING} nights on "
                "one side, or the median levels before and after it differ by under half of its "
                "size. Look at the curve, and try `jaxdrw flares`.",
            )
        if change[DURATION.name] > (longest := result.model.range(lc)[1]):
            yield Notice(
                "range_edge",
                f"The change takes {change[DURATION.name]:.4g} days, and the longest that was "
                f"searched for is {longest:.4g}. It may be a steady trend: widen --durations.",
            )


def _cell(middle: float, duration: float, reach: float | None = None) -> Cell:
    """`reach` is how far the middle may move, which by default is half the duration."""
    return Cell(np.ones(()), np.array([middle, duration, reach or duration / 2]))


def _step(age: Array | Floats) -> Array:
    """It rises from -1/2 to 1/2, so that the bands' means stay midway. `age` is in durations."""
    return jnp.tanh(_STEEPNESS * age) / 2


def _lasts(result: Search, age: Floats) -> bool:
    """Whether the data stay changed. Red noise can pass for the decay of a flare."""
    lc = result.lightcurve
    night, sides = nights(lc.time, cadence(lc)), (age < 0, age > 0)
    if min(len(np.unique(night[side])) for side in sides) < _LASTING:
        return False
    signal = result.model.signal.in_data(result.centre, lc.time, lc.band_index, lc.unit)
    products = []
    for rows in (lc.band_index == band for band in range(len(lc.bands))):
        if all((rows & side).any() for side in sides):
            seen, fitted = (
                np.median(values[rows & sides[1]]) - np.median(values[rows & sides[0]])
                for values in (lc.value, signal)
            )
            products.append((seen - fitted / 2) * fitted / np.median(lc.error[rows]) ** 2)
    return sum(products) > 0


def _switches(lc: LightCurve, start: float, end: float) -> list[str]:
    """The instruments that begin or stop between two times, in a band that has others."""
    found = []
    for band, name in enumerate(lc.bands if len(lc.instruments) > 1 else ()):
        in_band = lc.band_index == band
        time, instrument = lc.time[in_band], lc.instrument_index[in_band]
        # Each band has its own nights, so widen the interval to them.
        low, high = (
            time[time <= start].max(initial=time[0]),
            time[time >= end].min(initial=time[-1]),
        )
        for index in np.unique(instrument):
            first, last = time[instrument == index][[0, -1]]
            if low < first <= high:
                found.append(f"{lc.instruments[index]} begins in {name}")
            if low <= last < high:
                found.append(f"{lc.instruments[index]} ends in {name}")
    return found
