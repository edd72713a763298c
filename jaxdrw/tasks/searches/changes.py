"""`jaxdrw.find_changes`: a lasting rise or fade on top of red noise."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxdrw.errors import InputError
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.data import Cell, Data, Floats, cadence, nights
from jaxdrw.models.kernels.base import Kernel
from jaxdrw.models.parameter import Parameter, Values
from jaxdrw.models.parts.base import RowMeans
from jaxdrw.models.source import Source
from jaxdrw.notices import Notice, some
from jaxdrw.tasks.searches import SIMULATIONS
from jaxdrw.tasks.searches.find import SearchDriver
from jaxdrw.tasks.searches.result import Search
from jaxdrw.tasks.searches.signals import AMPLITUDE, DURATION, CloseUp, SearchModel, Signal
from jaxdrw.tasks.searches.statistic import Candidate, Searcher

CHANGE_TIME = Parameter("change_time", scale="real", axis=None)
_STEEPNESS = 2 * np.arctanh(0.8)  # makes the duration the time from 10% of the change to 90%
_RATIO = 3.0  # between the durations that are scanned, and so the reach of a fit from each
_SPACING = 1 / 4  # of the duration, between the times that are scanned
_LASTING = 3  # nights on each side of a change: fewer could be a bad night or two
# The prior on a change's size ∝ λ^slope, as for a quasar's usual variations, which are bluer.
_SLOPE, _SLOPE_SD = -0.5, 0.5
_APART = (0.07, 0.5)  # of the size: a band's scatter about that law, and that of a band far from it
_GAP = 3.0  # cadences: a shorter pause in the data is no gap


def find_changes(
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
    """Search for a lasting rise or fade on top of red noise, as in a changing-look quasar.

    There is always a best change, and the result's `false_alarm` judges it. Its `amplitude` in each
    band is positive for a rise in brightness.

    Args:
        lc: The light curve, in any number of bands.
        model: The red noise: any `Source`, by default `DRW()`.
        durations: The shortest and the longest to scan, in observed days from 10% of the change to
            90%. By default, from 10 to a quarter of the baseline.
        simulations, plain, seed, redshift, progress: As in `find_period`.
    """
    search = SearchModel.of(Change(), model, plain=plain, limits=durations, simulations=simulations)
    return ChangeDriver().find(lc, search, seed, redshift, progress)


class Change(Signal):
    """A step with the shape of tanh. A template is the time of its middle and its duration."""

    name = "change"
    searched = "durations"
    parameters = (CHANGE_TIME, DURATION)
    longest = 0.25
    amplitude_sd = 0.7
    freedom = 2
    basis_size = 1
    time_label = "Time of the change (days)"

    def as_searched(self) -> Signal:
        return _SmoothInColour()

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
        return Cell(np.ones(()), np.append(templates[index], 0.0))

    def within(self, cell: Cell, place: Array, data: Data) -> Values:
        middle, duration = cell.centre[:2]
        return {
            CHANGE_TIME.name: data.origin + middle + place[0] * duration / 2,
            DURATION.name: duration * _RATIO ** place[1],
        }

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


class _SmoothInColour(Change):
    """A change whose prior expects its size to vary smoothly with wavelength.

    With independent sizes, the Bayes factor pays for each band's, and a real change is worth little
    more than a chance wobble of the colours. The coefficients here mix the bands, so this form only
    judges a change, and `Change` measures it.
    """

    def mixed(self, columns: Array, data: Data) -> Array:
        x = jnp.clip(data.log_wavelength, -1.0, 1.0)
        size = jnp.exp(_SLOPE * x)
        smooth = jnp.outer(size, size) * (1 + _SLOPE_SD**2 * jnp.outer(x, x))
        apart = jnp.where(data.has_wavelength & (abs(x) < 1), *_APART)
        root = jnp.linalg.cholesky(smooth + jnp.diag(apart**2))
        return columns * data.scale @ root / data.scale

    def row_means(self, values: Values, data: Data, before: RowMeans) -> RowMeans:
        after, own = super().row_means(values, data, before), data.columns_of(AMPLITUDE.name)
        design = jnp.asarray(after.design)
        return after._replace(design=design.at[:, own].set(self.mixed(design[:, own], data)))


class ChangeDriver(SearchDriver):
    signal = Change()

    def doubts(self, result: Search, searcher: Searcher, best: Candidate) -> Iterator[Notice]:
        """Name a candidate that comes with another instrument, or that no point saw happen."""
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
