"""`jaxdrw.find_flares`: flares on top of red noise."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import log_ndtr
from numpy.typing import NDArray

from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.data import Cell, Data, Floats
from jaxdrw.models.kernels.base import Kernel
from jaxdrw.models.parameter import Parameter, Values
from jaxdrw.models.source import Source
from jaxdrw.notices import Notice
from jaxdrw.tasks.searches import SIMULATIONS
from jaxdrw.tasks.searches.find import SearchDriver
from jaxdrw.tasks.searches.result import Search
from jaxdrw.tasks.searches.signals import (
    AMPLITUDE,
    AT_EDGE,
    DURATION,
    PEAK_TIME,
    CloseUp,
    SearchModel,
    Signal,
    SmoothInColour,
)
from jaxdrw.tasks.searches.statistic import Candidate, Searcher

RISE, DECAY = (Parameter(name, scale="positive", days=1, axis=None) for name in ("rise", "decay"))
_RISING = 1 / 6  # the share of a template's duration that is its rise; a fit then frees it
_REACH = 8.0  # of a fit, in both times: noise that a flare inflates favours too short a template
_SHOWN = (-2.5, 5.0)  # the durations before and after the peak that a figure shows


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
    """Search for flares on top of red noise. Each is judged without its most influential night.

    There are always candidates: the `false_alarm` of each of the result's `flares` judges it. Up to
    four significant flares are fitted together.

    Args:
        lc: The light curve, in any number of bands.
        model: The red noise: any `Source`, by default `DRW()`.
        durations: The shortest and the longest to scan, in observed days: the sum of the e-folding
            times of the rise and the decay. By default, from 10 to a quarter of the baseline.
        simulations, plain, seed, redshift, progress: As in `find_period`.
    """
    search = SearchModel.of(Flare(), model, plain=plain, limits=durations, simulations=simulations)
    return FlareDriver().find(lc, search, seed, redshift, progress)


class Flare(Signal):
    """An exponential rise and decay. A template is the time of the peak and the duration."""

    name = "flare"
    searched = "durations"
    parameters: tuple[Parameter, ...] = (PEAK_TIME, DURATION, RISE, DECAY)
    longest = 0.25
    amplitude_sd = 0.7
    freedom = 3
    basis_size = 1
    needs_two_nights = True

    def as_searched(self) -> Signal:
        return _TiedFlare()

    def several(self, count: int) -> Signal:
        return _Flares(count) if count > 1 else Flare()

    def templates(self, lc: LightCurve, days: tuple[float, float]) -> Floats:
        """Templates are a rise time apart, and only near enough to a point for it to show them."""
        (low, high), time = days, np.unique(lc.time - lc.time[0])
        durations = np.geomspace(low, high, 2 + int(np.log2(high) - np.log2(low)))
        near = np.minimum(np.diff(time)[:, None], 1.5 * durations).sum(axis=0)
        self.check_count(np.sum(near / (_RISING * durations) + 9), "templates", lc, days)
        rows = []
        for duration in durations:
            steps = np.round(time / (_RISING * duration))[:, None] + np.arange(-6, 3)
            peaks = _RISING * duration * np.unique(steps)
            rows.append(np.column_stack(np.broadcast_arrays(peaks, duration)))
        return np.concatenate(rows)

    def basis(self, time: Array, templates: Array) -> Array:
        age = (time[:, None] - templates[:, 0]) / templates[:, 1]
        return _flare(age, _RISING, 1 - _RISING)[..., None]

    def log_sign_odds(self, z: Array) -> Array:
        return np.log(2) + log_ndtr(z[..., 0])

    def overlapping(self, templates: Floats, template: Floats) -> NDArray[np.bool_]:
        return abs(templates[:, 0] - template[0]) <= 2 * np.maximum(templates[:, 1], template[1])

    def cell(self, templates: Floats, index: int, brightening: Floats) -> Cell:
        return Cell(np.ones(()), np.append(templates[index], 0.0))

    def within(self, cell: Cell, place: Array, data: Data) -> Values:
        peak, duration = cell.centre[:2]
        rise, decay = duration * np.array([_RISING, 1 - _RISING]) * _REACH ** place[1:]
        return {
            PEAK_TIME.name: data.origin + peak + place[0] * duration / 2,
            DURATION.name: rise + decay,
            RISE.name: rise,
            DECAY.name: decay,
        }

    def better_cell(self, cell: Cell, values: Values, data: Data) -> Cell | None:
        """Follow a flare whose peak or whose decay leaves its cell."""
        peak, duration = values[PEAK_TIME.name] - data.origin, values[DURATION.name]
        is_longer = cell.centre[1] * _REACH**AT_EDGE < duration < self.longest * data.span
        if is_longer or abs(peak - cell.centre[0]) > AT_EDGE * cell.centre[1] / 2:
            return cell._replace(centre=np.array([peak, max(duration / 2, cell.centre[1]), 0.0]))
        return None

    def brightening(self, values: Values, time: Array | Floats) -> Array:
        return _flare(time - values[PEAK_TIME.name], values[RISE.name], values[DECAY.name])

    def report(self, peaks: list[dict[str, Any]]) -> dict[str, Any]:
        return {"flares": [dict(peak) for peak in peaks if peak[AMPLITUDE.name] > 0]}

    def close_up(self, values: Values, time: Floats, whole: Floats) -> CloseUp:
        peak, age = values[PEAK_TIME.name], np.linspace(*_SHOWN, 400) * values[DURATION.name]
        drawn = np.union1d(whole, np.clip(peak + age, *whole[[0, -1]]))
        return CloseUp("Days from the peak", time - peak, age, peak + age, drawn)


class _TiedFlare(SmoothInColour, Flare):
    pass


class _Flares(Flare):
    """Several flares. The names of the second one's parameters end in `_2`, and so on."""

    def __init__(self, count: int) -> None:
        self.suffixes = ("", *(f"_{number}" for number in range(2, count + 1)))
        self.freedom = count * Flare.freedom
        self.parameters, self.coefficients = (
            tuple(replace(one, name=one.name + end) for end in self.suffixes for one in own)
            for own in (Flare.parameters, Flare.coefficients)
        )

    def within(self, cell: Cell, place: Array, data: Data) -> Values:
        """The cell's centre has those of the flares' own cells, end to end."""
        shape = len(self.suffixes), Flare.freedom
        each = zip(self.suffixes, jnp.resize(cell.centre, shape), place.reshape(shape), strict=True)
        return {
            name + end: value
            for end, centre, own in each
            for name, value in Flare().within(cell._replace(centre=centre), own, data).items()
        }


class FlareDriver(SearchDriver):
    signal = Flare()

    def doubts(self, result: Search, searcher: Searcher, best: Candidate) -> Iterator[Notice]:
        """Warn of a flare that is too long, or half seen: a trend can look like one side of it."""
        if not result.may_be_candidate:
            return
        flare, time = result.peaks[0], result.lightcurve.time
        shape = np.asarray(self.signal.brightening(result.centre, time))
        if max(shape[0], shape[-1]) > shape.max() / 2:
            edge, missing = ("begin", "earlier") if shape[0] > shape[-1] else ("end", "later")
            yield Notice(
                "incomplete_flare",
                f"The data show only one side of this flare: they {edge} while it is above half of "
                "its observed height. A trend or a lasting change looks the same, so look at the "
                f"curve, and add {missing} data if there are any.",
            )
        if flare[DURATION.name] > (longest := result.model.range(result.lightcurve)[1]):
            yield Notice(
                "range_edge",
                f"The flare lasts {flare[DURATION.name]:.4g} days, and the longest that was "
                f"searched for is {longest:.4g}. It may be a slow change of another kind: widen "
                "--durations.",
            )


def _flare(age: Array | Floats, rise: float, decay: float) -> Array:
    """The curve of Bazin et al. (2009), written so that it peaks at 1 where `age` is 0."""
    before, after = (jnp.exp(jnp.minimum(power, 100.0)) for power in (-age / rise, age / decay))
    return (rise + decay) / (rise * before + decay * after)
