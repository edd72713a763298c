"""A source plus a signal, which is a mean of known shape with an amplitude in each band.

A search tries *templates*: rows of two numbers. A fit then moves the signal's parameters within the
*cell* around one template, so that every coordinate of the optimiser is about as well measured.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral
from typing import Any, ClassVar, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jax.typing import ArrayLike
from numpy.typing import NDArray

from jaxdrw.errors import InputError, check_range
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models import checks
from jaxdrw.models.data import Cell, Data, Floats, Rows, Terms
from jaxdrw.models.kernels.base import Kernel
from jaxdrw.models.observation import Observation
from jaxdrw.models.parameter import Parameter, Values, per_entry
from jaxdrw.models.parts.base import RowMeans
from jaxdrw.models.parts.means import Mean
from jaxdrw.models.priors import Priors
from jaxdrw.models.series import group_medians, intrinsic_spread, units_per_magnitude
from jaxdrw.models.sites import Site, Sites
from jaxdrw.models.source import DRW, Observed, Source, as_source
from jaxdrw.notices import Notice
from jaxdrw.runtime.devices import computing
from jaxdrw.tasks.searches import SIMULATIONS
from jaxdrw.tasks.searches.slow import WithSlowTerm

MOST_TEMPLATES = 100_000  # bounds the time, since each simulated curve is scanned with all of them
_MOST_BYTES = 5e8  # bounds the memory of a scan, which keeps a matrix for each template
SHORTEST = 10.0  # days: the shortest period or duration that is searched by default
AMPLITUDE = Parameter("amplitude", scale="real", axis="band")
PEAK_TIME = Parameter("peak_time", scale="real", axis=None)
DURATION = Parameter("duration", scale="positive", days=1, axis=None)
HELD = "held_signal"  # in `Data.of_parts`: what signals that were already found add to each row
AT_EDGE = 0.6  # of a cell's coordinate: its prior keeps a fit from here, unless the data push
# The prior on a tied signal's size ∝ λ^slope, as for a quasar's usual variations, which are bluer.
_SLOPE, _SLOPE_SD = -0.5, 0.5
_APART = (0.07, 0.5)  # of the size: a band's scatter about that law, and that of a band far from it


class CloseUp(NamedTuple):
    """How a figure shows a signal: folded, or around its peak."""

    label: str
    x: Floats  # of each point
    grid: Floats  # the x at which the signal is drawn
    time: Floats  # the times of that grid
    whole: Floats  # the times at which it is drawn over the whole baseline


class Signal(Mean):
    """A mean that a search scans for. Each band's amplitude multiplies its `curve`.

    The amplitudes are linear, so they are integrated out.
    """

    is_built_in = True
    coefficients: tuple[Parameter, ...] = (AMPLITUDE,)
    suffixes: tuple[str, ...] = ("",)  # of the parameters' names, for each copy of the shape

    name: ClassVar[str]  # the name of its task
    searched: ClassVar[str]  # the user's argument for the range, such as "periods"
    longest: ClassVar[float]  # the default range's end, in baselines
    amplitude_sd: ClassVar[float]  # the SD of the amplitudes' prior, in magnitudes
    freedom: int  # the number of a cell's coordinates, which are the last ones of x
    basis_size: ClassVar[int]  # the number of curves in `basis`
    needs_two_nights: ClassVar[bool] = False  # whether to drop a peak's most influential night
    has_rivals: ClassVar[bool] = False  # whether lesser peaks may be the best one, misplaced
    scan_column: ClassVar[str] = "time"  # the column of the candidates that a scan is drawn against
    time_label: ClassVar[str] = "Time of the peak (days)"  # of that axis, if it is a time

    # Each kind of signal defines these methods.

    @abstractmethod
    def templates(self, lc: LightCurve, days: tuple[float, float]) -> Floats:
        """(T, 2): the templates that a search of this light curve tries, in a range of days."""

    @abstractmethod
    def basis(self, time: Array, templates: Array) -> Array:
        """(n, T, q): the curves that a band's signal is a sum of. `time` is as in `Data`."""

    def as_searched(self) -> Signal:
        """The signal that is scanned and judged, if its prior is not that of the reported fit."""
        return self

    def several(self, count: int) -> Signal | None:
        """The sum of so many of these, for a kind of which a curve may hold more than one."""
        return None

    def mixing(self, data: Data) -> Array:
        """(k, k): the bands' amplitudes for a unit of each coefficient, all over `data.scale`."""
        return jnp.eye(len(data.scale))

    def log_sign_odds(self, z: Array) -> Array:
        """What a prior on the sign adds to log B. `z` is (..., q) brightenings, in their SDs."""
        return jnp.zeros(z.shape[:-1])

    @abstractmethod
    def overlapping(self, templates: Floats, template: Floats) -> NDArray[np.bool_]:
        """Which templates belong to the same peak as `template`."""

    @abstractmethod
    def cell(self, templates: Floats, index: int, brightening: Floats) -> Cell:
        """The cell around a template, given the (q,) coefficients of its basis over all bands."""

    @abstractmethod
    def within(self, cell: Cell, place: Array, data: Data) -> Values:
        """The parameters at a place in a cell, whose coordinates run from -1 to 1."""

    @abstractmethod
    def brightening(self, values: Values, time: Array | Floats) -> Array:
        """The signal at these times, for an amplitude of 1."""

    def better_cell(self, cell: Cell, values: Values, data: Data) -> Cell | None:
        """Where to fit again, if the fit in a cell ended in the wrong place."""
        return None

    def simpler_cell(self, values: Values, data: Data) -> Cell | None:
        """A cell that is to be preferred to this fit's, if it fits nearly as well."""
        return None

    def remarks(self, peak: Mapping[str, float], best: Mapping[str, float], time: Floats) -> Values:
        """What the table of candidates says of a peak, beyond its parameters."""
        return {}

    @abstractmethod
    def report(self, peaks: list[dict[str, Any]]) -> dict[str, Any]:
        """The entries that this kind of search adds to `--json`, given its judged peaks."""

    def scan_lines(self, scan: Floats, origin: float) -> list[tuple[Floats, Floats]]:
        """The x and y of each line that shows a scan. `origin` is the first time.

        By default, a template is a time and a duration, and there is a line for each duration.
        """
        time, duration, height = scan.T
        masks = (duration == value for value in np.unique(duration))
        return [_with_gaps(origin + time[mask], height[mask]) for mask in masks]

    @abstractmethod
    def close_up(self, values: Values, time: Floats, whole: Floats) -> CloseUp:
        """For points at `time`, given an even grid over the `whole` baseline."""

    # These methods make it a `Mean`.

    def curve(self, values: Mapping[str, Array], time: Array, band: Array) -> Array:
        return self.brightening(dict(values), time)

    @property
    def shape_parameters(self) -> tuple[Parameter, ...]:
        """Those of the first copy of the shape."""
        return self.parameters[: len(self.parameters) // len(self.suffixes)]

    def prior_sd(self, lc: LightCurve) -> Floats:
        """Of each band's amplitude, in the data's unit."""
        return self.amplitude_sd * units_per_magnitude(lc, intrinsic_spread(lc))

    def terms(self, lc: LightCurve, rows: Rows) -> list[Terms]:
        columns, precision = rows.band[:, None] == np.arange(len(lc.bands)), self.prior_sd(lc) ** -2
        return [Terms(p.name, lc.bands, columns, precision=precision) for p in self.coefficients]

    def arrays(self, lc: LightCurve, rows: Rows) -> dict[str, ArrayLike]:
        return {HELD: np.zeros(len(rows.band))}

    def each(self, values: Values) -> list[Values]:
        """The values of each copy of the shape, under the names of the first."""
        return [
            {name.removesuffix(end): value for name, value in values.items() if name.endswith(end)}
            for end in self.suffixes
        ]

    def sample(self, sites: Sites, priors: Priors, data: Data) -> Values:
        prior = per_entry(dist.Uniform(-1.0, 1.0), self.freedom)
        values = self.within(data.cell, sites.draw(Site("place", prior, lambda _: 0.0)), data)
        return {name: sites.record(name, value) for name, value in values.items()}

    def starts(self, priors: Priors, data: Data) -> list[Values]:
        """One start is enough, because the scan has already chosen the cell."""
        return [{}]

    def row_means(self, values: Values, data: Data, before: RowMeans) -> RowMeans:
        design = before.design
        for amplitude, own in zip(self.coefficients, self.each(values), strict=True):
            shape = data.cell.on * brighter(data) * self.brightening(own, data.origin + data.time)
            design = design * jnp.where(data.columns_of(amplitude.name), shape[:, None], 1.0)
        return RowMeans(before.known + data.of_parts[HELD], design)

    @computing()
    def in_data(
        self, values: Values, time: Floats, band: int | NDArray[np.integer], unit: str
    ) -> Floats:
        """What the signal adds to the values of these bands."""
        copies = self.each(values)
        size = sum(
            one[AMPLITUDE.name][band] * np.array(self.brightening(one, time)) for one in copies
        )
        return np.asarray(-size if unit == "mag" else size)

    def check_count(
        self, count: float, what: str, lc: LightCurve, days: tuple[float, float]
    ) -> None:
        """Refuse a scan that would take too long, or that has too many bands to fit in memory."""
        k = len(lc.bands)
        most = min(MOST_TEMPLATES, int(_MOST_BYTES / 8 / (self.basis_size * k) ** 2))
        if count > most:
            low, high = days
            limit, remedy = f"{most:,}", "Raise the shortest"
            if most < MOST_TEMPLATES:
                limit, remedy = f"{limit} with {k} bands", f"{remedy}, or choose fewer --bands"
            raise InputError(
                f"The {self.searched} from {low:g} to {high:g} days need {count:,.0f} {what} on "
                f"this baseline, and the limit is {limit}. {remedy}."
            )


class SmoothInColour(Signal):
    """A signal whose prior expects its size to vary smoothly with wavelength.

    With independent sizes, the Bayes factor pays for each band's, and a real signal is worth little
    more than a chance wobble of the colours. The coefficients here mix the bands, so this form only
    judges a signal, and the plain one measures it.
    """

    def mixing(self, data: Data) -> Array:
        x = jnp.clip(data.log_wavelength, -1.0, 1.0)
        size = jnp.exp(_SLOPE * x)
        smooth = jnp.outer(size, size) * (1 + _SLOPE_SD**2 * jnp.outer(x, x))
        apart = jnp.where(data.has_wavelength & (abs(x) < 1), *_APART)
        return jnp.linalg.cholesky(smooth + jnp.diag(apart**2))

    def row_means(self, values: Values, data: Data, before: RowMeans) -> RowMeans:
        after, own = super().row_means(values, data, before), data.columns_of(AMPLITUDE.name)
        design = jnp.asarray(after.design)
        mixed = design[:, own] * data.scale @ self.mixing(data) / data.scale
        return after._replace(design=design.at[:, own].set(mixed))


@dataclass(frozen=True, kw_only=True)
class SearchModel(Observed[Observation]):
    """Red noise and a signal. `limits` and `simulations` steer the search, and compile nothing.

    `slow` adds a slow term to a walk. It is on unless the walk is plain, or is the paper's.
    """

    signal: Signal
    slow: bool | None = None
    limits: tuple[float, float] | None = field(default=None, compare=False)
    simulations: int = field(default=SIMULATIONS, compare=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.limits is not None:
            low, high = check_range(f"The range of {self.signal.searched}", self.limits)
            if low <= 0:
                raise InputError(f"The {self.signal.searched} must be positive, not {low:g} days.")
            object.__setattr__(self, "limits", (low, high))
        if not isinstance(self.simulations, Integral) or self.simulations < 1:
            raise InputError(
                f"simulations must be a whole number over 0, not {self.simulations!r}."
            )

    @classmethod
    def of(
        cls, signal: Signal, model: Source | Kernel | None, *, plain: bool = False, **search: Any
    ) -> Self:
        """The model that the arguments of `find_period` or `find_flares` ask for."""
        source = DRW() if model is None else as_source(model)
        return cls(source=source.plain() if plain else source, signal=signal, **search)

    def usual_switches(self) -> dict[str, bool]:
        source = self.source
        is_for_real_data = source.priors.base != "paper" and source != source.plain()
        return super().usual_switches() | {"slow": source.is_lone_walk and is_for_real_data}

    @property
    def observation(self) -> Observation:
        return WithSlowTerm() if self.slow else super().observation

    @cached_property
    def curves(self) -> tuple[Mean, ...]:
        return (*self.source.curves, self.signal)

    def to_json(self) -> dict[str, object]:
        """The task says which the signal is, so it is stored only as a number of several."""
        stored = {name: value for name, value in super().to_json().items() if name != "signal"}
        return stored | ({"count": count} if (count := len(self.signal.suffixes)) > 1 else {})

    def suited_to(self, lc: LightCurve) -> tuple[Self, LightCurve, tuple[Notice, ...]]:
        """A signal multiplies a log-normal flux's median, so that median must be above the noise.

        One that is not may be a difference flux that does not say so, as a transient's often is.
        """
        k, model = len(lc.bands), self
        median, noise = (group_medians(part, lc.band_index, k) for part in (lc.value, lc.error))
        if lc.unit == "flux" and self.options.lognormal is None and (median < noise).any():
            model = self.with_options(lognormal=False)
        return super(SearchModel, model).suited_to(lc)

    def templates(self, lc: LightCurve) -> Floats:
        return self.signal.templates(lc, self.range(lc))

    def range(self, lc: LightCurve) -> tuple[float, float]:
        """The periods or durations to search, in days."""
        baseline = float(np.ptp(lc.time))
        searched, longest = self.signal.searched, self.signal.longest
        if self.limits is None and longest * baseline <= SHORTEST:
            raise InputError(
                f"The baseline of {baseline:.3g} days is too short for the default {searched}, "
                f"from {SHORTEST:g} days to {longest:g} of it. Give --{searched} LO HI."
            )
        return self.limits or (SHORTEST, self.signal.longest * baseline)

    def check(self, lc: LightCurve) -> None:
        self.source.check(lc)
        checks.check_names(self)
        self.templates(lc)


def brighter(data: Data) -> Array:
    """The sign of a change in value that is a brightening."""
    return 1 - 2 * data.in_magnitudes


def _with_gaps(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Insert NaN at the gaps in an even grid, so that a plotted line breaks there."""
    if len(x) < 2:
        return x, y
    gaps = 1 + np.flatnonzero(np.diff(x) > 1.5 * np.median(np.diff(x)))
    return np.insert(x, gaps, np.nan), np.insert(y, gaps, np.nan)
