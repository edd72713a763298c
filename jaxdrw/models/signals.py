"""A source plus a signal, which is a mean of known shape with an amplitude in each band.

A search tries *templates*: rows of two numbers. A fit then moves the signal's parameters within the
*cell* around one template, so that every coordinate of the optimiser is about as well measured.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral
from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jax.scipy.special import log_ndtr
from numpy.typing import NDArray

from jaxdrw._devices import computing
from jaxdrw.errors import InputError, check_range
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models import checks
from jaxdrw.models.data import Cell, Data
from jaxdrw.models.kernels.base import Kernel
from jaxdrw.models.observed import Observed
from jaxdrw.models.parameter import Parameter, Values, per_entry
from jaxdrw.models.parts.base import Part
from jaxdrw.models.parts.means import AMPLITUDE, Amplitudes
from jaxdrw.models.sites import Site, Sites
from jaxdrw.models.source import DRW, Source, as_source
from jaxdrw.options import SIMULATIONS, survey_priors

Floats = NDArray[np.float64]

MOST_TEMPLATES = 100_000
_MOST_BYTES = 5e8  # of the matrices that a scan keeps, one for each template
SHORTEST = 10.0  # days: the default range's period or duration
PEAK_TIME = Parameter("peak_time", scale="real", axis=None)
PERIOD, DURATION, RISE, DECAY = (
    Parameter(name, scale="positive", days=1, axis=None)
    for name in ("period", "duration", "rise", "decay")
)
_OVERSAMPLING = 5  # frequencies to each 1/baseline
_RISING = 1 / 6  # the share of a template's duration that is its rise


@dataclass(frozen=True, kw_only=True)
class Signal(Observed):
    """What the searches share. Only `source` shapes compiled code; the rest steers the search."""

    name: ClassVar[str]  # of the command, and of a survey's task
    searched: ClassVar[str]  # what the range is of, as the user's argument is called
    longest: ClassVar[float]  # the default range's end, in baselines
    amplitude_sd: ClassVar[float]  # of its prior, in magnitudes
    freedom: ClassVar[int]  # the coordinates of a cell, which are the last ones of x
    curves: ClassVar[int]  # in `basis`
    needs_two_nights: ClassVar[bool] = False

    limits: tuple[float, float] | None = field(default=None, compare=False)
    simulations: int = field(default=SIMULATIONS, compare=False)
    clean: bool = field(default=False, compare=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.limits is not None:
            low, high = check_range(f"The range of {self.searched}", self.limits)
            if low <= 0:
                raise InputError(f"The {self.searched} must be positive, not {low:g} days.")
            object.__setattr__(self, "limits", (low, high))
        if not isinstance(self.simulations, Integral) or self.simulations < 1:
            raise InputError(
                f"simulations must be a whole number over 0, not {self.simulations!r}."
            )

    @classmethod
    def of(cls, model: Source | Kernel | None, *, plain: bool = False, **search: Any) -> Self:
        """The model that the arguments of `find_period` or `find_flares` ask for."""
        source = DRW(priors=survey_priors("free")) if model is None else as_source(model)
        source = source if plain else source.with_options(jitter=True)
        return cls(source=source, clean=not plain, **search)

    # What each kind of signal says.

    @abstractmethod
    def templates(self, lc: LightCurve) -> Floats:
        """(T, 2): all that a search of this light curve tries."""

    @abstractmethod
    def basis(self, time: Array, templates: Array) -> Array:
        """(n, T, q): the curves that a band's signal is a sum of. `time` is as in `Data`."""

    def log_sign_odds(self, z: Array) -> Array:
        """What a scan gains by a prior on the sign, given (..., q) brightenings in their SDs."""
        return jnp.zeros(z.shape[:-1])

    @abstractmethod
    def overlapping(self, templates: Floats, one: Floats) -> NDArray[np.bool_]:
        """Which templates belong to the same peak as `one`."""

    @abstractmethod
    def cell(self, templates: Floats, index: int, brightening: Floats) -> Cell:
        """Around a template, given the (q,) coefficients of its basis that the bands share."""

    @abstractmethod
    def within(self, cell: Cell, place: Array, data: Data) -> Values:
        """The parameters at a place in a cell, whose coordinates run from -1 to 1."""

    @abstractmethod
    def brightening(self, values: Values, time: Any) -> Array:
        """The signal at these times, for an amplitude of 1."""

    # The model.

    @cached_property
    def means(self) -> tuple[Part, ...]:
        return (*super().means, Amplitudes(self.amplitude_sd))

    def sample_observing(self, sites: Sites, data: Data) -> Values:
        return {}

    def sample(self, data: Data, sites: Sites | None = None) -> Values:
        sites = sites or Sites(data)
        values = super().sample(data, sites)
        prior = per_entry(dist.Uniform(-1.0, 1.0), self.freedom)
        own = self.within(data.cell, sites.draw(Site("place", prior, lambda _: 0.0)), data)
        return values | {name: sites.record(name, value) for name, value in own.items()}

    def mean(self, values: Values, data: Data) -> tuple[Any, Array]:
        known, design = super().mean(values, data)
        shape = data.cell.on * brighter(data) * self.brightening(values, data.origin + data.time)
        own = np.arange(design.shape[1]) >= design.shape[1] - len(data.scale)
        return known, design * jnp.where(own, shape[:, None], 1.0)

    @computing()
    def signal(self, values: Values, time: Floats, band: Any, unit: str) -> Floats:
        """What the signal adds to the values of these bands."""
        size = values[AMPLITUDE.name][band] * np.asarray(self.brightening(values, time))
        return -size if unit == "mag" else size

    def range(self, lc: LightCurve) -> tuple[float, float]:
        """The periods or durations to search, in days."""
        baseline = float(np.ptp(lc.time))
        if self.limits is None and self.longest * baseline <= SHORTEST:
            raise InputError(
                f"The baseline of {baseline:.3g} days is too short for the default "
                f"{self.searched}, from {SHORTEST:g} days to {self.longest:g} of it. Give "
                f"--{self.searched} LO HI."
            )
        return self.limits or (SHORTEST, self.longest * baseline)

    def check(self, lc: LightCurve) -> None:
        self.source.check(lc)
        checks.check_names(self)
        if np.ptp(lc.time) == 0:
            raise InputError(f"A search needs several times, and every point is at {lc.time[0]}.")
        self.templates(lc)

    def check_count(self, count: float, what: str, lc: LightCurve) -> None:
        """Refuse a scan that would take too long, or that has too many bands to fit in memory."""
        k = len(lc.bands)
        most = min(MOST_TEMPLATES, int(_MOST_BYTES / 8 / (self.curves * k) ** 2))
        if count > most:
            low, high = self.range(lc)
            limit, remedy = f"{most:,}", "Raise the shortest"
            if most < MOST_TEMPLATES:
                limit, remedy = f"{limit} with {k} bands", f"{remedy}, or choose fewer --bands"
            raise InputError(
                f"The {self.searched} from {low:g} to {high:g} days need {count:,.0f} {what} on "
                f"this baseline, and the limit is {limit}. {remedy}."
            )


@dataclass(frozen=True, kw_only=True)
class Periodic(Signal):
    """A sinusoid. A template is a frequency, and the width of a peak there, in cycles a day."""

    name = "period"
    searched = "periods"
    longest = 0.5
    amplitude_sd = 0.3
    freedom = 2
    curves = 2

    @cached_property
    def observing(self) -> tuple[Parameter, ...]:
        return (PERIOD, PEAK_TIME)

    def templates(self, lc: LightCurve) -> Floats:
        (low, high), width = self.range(lc), 1 / np.ptp(lc.time)
        self.check_count(
            count := 2 + _OVERSAMPLING * (1 / low - 1 / high) / width, "frequencies", lc
        )
        return np.column_stack(
            np.broadcast_arrays(np.linspace(1 / high, 1 / low, int(count)), width)
        )

    def basis(self, time: Array, templates: Array) -> Array:
        """Phases count from the middle of the baseline, where they say nothing of the period."""
        angle = 2 * np.pi * templates[:, 0] * (time[:, None] - 0.5 / templates[:, 1])
        return jnp.stack([jnp.cos(angle), jnp.sin(angle)], axis=-1)

    def overlapping(self, templates: Floats, one: Floats) -> NDArray[np.bool_]:
        return abs(templates[:, 0] - one[0]) <= one[1]

    def cell(self, templates: Floats, index: int, brightening: Floats) -> Cell:
        (frequency, width), phase = templates[index], np.arctan2(*brightening[::-1]) / (2 * np.pi)
        low, high = np.clip(frequency + np.array([-width, width]) / 2, *templates[[0, -1], 0])
        return Cell(np.ones(()), np.array([(low + high) / 2, (high - low) / 2, phase]))

    def opposite(self, cell: Cell, values: Values, data: Data) -> Cell:
        """The same frequencies, about the phase at which this sinusoid is least."""
        phase = (values[PEAK_TIME.name] - data.origin - data.span / 2) / values[PERIOD.name]
        return cell._replace(centre=np.append(cell.centre[:2], phase % 1 - 0.5))

    def within(self, cell: Cell, place: Array, data: Data) -> Values:
        period = 1 / (cell.centre[0] + place[0] * cell.centre[1])
        peak = data.origin + data.span / 2 + (cell.centre[2] + place[1] / 2) * period
        return {PERIOD.name: period, PEAK_TIME.name: peak}

    def brightening(self, values: Values, time: Any) -> Array:
        return jnp.cos(2 * np.pi * (time - values[PEAK_TIME.name]) / values[PERIOD.name])


@dataclass(frozen=True, kw_only=True)
class Flaring(Signal):
    """A flare, which rises and decays exponentially. A template is its peak and its duration."""

    name = "flare"
    searched = "durations"
    longest = 0.25
    amplitude_sd = 0.7
    freedom = 3
    curves = 1
    needs_two_nights = True

    @cached_property
    def observing(self) -> tuple[Parameter, ...]:
        return (PEAK_TIME, DURATION, RISE, DECAY)

    def templates(self, lc: LightCurve) -> Floats:
        """Peaks are a rise apart, and none is so far from every point that it could not be seen."""
        (low, high), time = self.range(lc), np.unique(lc.time - lc.time[0])
        durations = np.geomspace(low, high, 2 + int(np.log2(high) - np.log2(low)))
        near = np.minimum(np.diff(time)[:, None], 1.5 * durations).sum(axis=0)
        self.check_count(np.sum(near / (_RISING * durations) + 9), "templates", lc)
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

    def overlapping(self, templates: Floats, one: Floats) -> NDArray[np.bool_]:
        return abs(templates[:, 0] - one[0]) <= 2 * np.maximum(templates[:, 1], one[1])

    def cell(self, templates: Floats, index: int, brightening: Floats) -> Cell:
        return Cell(np.ones(()), np.append(templates[index], 0.0))

    def within(self, cell: Cell, place: Array, data: Data) -> Values:
        peak, duration = cell.centre[:2]
        rise, decay = duration * _RISING * 8 ** place[1], duration * (1 - _RISING) * 4 ** place[2]
        return {
            PEAK_TIME.name: data.origin + peak + place[0] * duration / 2,
            DURATION.name: rise + decay,
            RISE.name: rise,
            DECAY.name: decay,
        }

    def brightening(self, values: Values, time: Any) -> Array:
        return _flare(time - values[PEAK_TIME.name], values[RISE.name], values[DECAY.name])


def brighter(data: Data) -> Any:
    """The sign of a change in value that is a brightening."""
    return 1 - 2 * data.in_magnitudes


def _flare(age: Any, rise: Any, decay: Any) -> Array:
    """The curve of Bazin et al. (2009), written so that it peaks at 1 where `age` is 0."""
    before, after = (jnp.exp(jnp.minimum(own, 100.0)) for own in (-age / rise, age / decay))
    return (rise + decay) / (rise * before + decay * after)
