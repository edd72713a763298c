"""A model is a source, a way of observing it, and parts. This puts them together."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import fields, replace
from functools import cached_property, lru_cache
from typing import Any, ClassVar, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array

from jaxdrw.errors import InputError
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models import checks, preparation
from jaxdrw.models import fixed as fixing
from jaxdrw.models.component import Component
from jaxdrw.models.data import Data, Rows, Terms, series_of
from jaxdrw.models.kernels.base import Fitted
from jaxdrw.models.options import Options
from jaxdrw.models.parameter import SOURCE, Axes, Parameter, Values, per_entry
from jaxdrw.models.parts import instruments
from jaxdrw.models.parts.base import Clock, Part, sample_each
from jaxdrw.models.parts.means import BandMeans, ZeroPoints
from jaxdrw.models.parts.noises import WEIGHT
from jaxdrw.models.priors import Form
from jaxdrw.models.sites import LOG_PRIORS, Sites, WatchedSites
from jaxdrw.notices import Notice
from jaxdrw.statespace.equations import Equation, stationary_process
from jaxdrw.statespace.likelihood import coefficients, log_marginal
from jaxdrw.statespace.processes import independent_sum, steps_between
from jaxdrw.statespace.system import Process, System


class Starts(NamedTuple):
    """Where an optimiser starts, as values of the parameters."""

    restarts: list[Values]  # the usual start comes first
    retries: list[Values]  # each differs from the usual start in what to try on the best optimum


class Structure(NamedTuple):
    """What compiled code depends on. The numbers of the priors, and `Data`, hold the rest."""

    hollow: Model
    priors: Form

    def join(self, numbers: Any) -> Model:
        return self.hollow.with_options(priors=self.priors.join(numbers))


@lru_cache(maxsize=256)
def _first_equal(structure: Structure) -> Structure:
    """Every call of a program looks its structure up, and identity is quick to compare."""
    return structure


class Model(ABC):
    """A NumPyro model of one light curve, whose likelihood is one state-space system.

    This class observes the source directly. A subclass may override how rows see it (`clock` and
    `signals`), and which parts there are. Instances are immutable and hashable.
    """

    shift_name: ClassVar[str] = ""  # the parameter of the delays or lags, if the model has any
    scales_instruments: ClassVar[bool] = True

    @property
    @abstractmethod
    def options(self) -> Options:
        """The kernels, the priors and the noise options."""

    @abstractmethod
    def with_options(self, **changes: Any) -> Self:
        """A copy with some `options` changed, to values that are in their stored form."""

    @abstractmethod
    def to_json(self) -> dict[str, Any]:
        """The options, as plain data."""

    def without_settings(self, *names: str) -> Self:
        """A copy that neither fixes these parameters nor gives them priors."""
        priors = self.options.priors
        others = {name: own for name, own in priors.others.items() if name not in names}
        fixed = tuple(
            item for item in self.options.fixed if fixing.split_key(item[0])[0] not in names
        )
        return self.with_options(priors=replace(priors, others=others), fixed=fixed)

    # The parts.

    @cached_property
    def components(self) -> tuple[Component, ...]:
        return self.options.build_components()

    @cached_property
    def observing(self) -> tuple[Parameter, ...]:
        """The sampled parameters of the way that rows see the source."""
        return ()

    @cached_property
    def means(self) -> tuple[Part, ...]:
        return (BandMeans(self.options.priors), *self.calibration)

    @cached_property
    def calibration(self) -> tuple[Part, ...]:
        """The means that belong to the instruments, and not to the sky."""
        if self.intercalibration:
            return (self.intercalibration,)
        return (ZeroPoints(),) if self.options.offsets else ()

    @cached_property
    def intercalibration(self) -> instruments.Intercalibration | None:
        part = instruments.Intercalibration(scaled=self.scales_instruments)
        return part if self.options.intercalibrate else None

    @cached_property
    def noises(self) -> tuple[Part, ...]:
        return self.options.build_noises()

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """All that is fitted, by name, in the summary's order."""
        means = [one for part in self.means for one in (*part.parameters, *part.coefficients)]
        ordered = [
            *self.observing,
            *(one for one in means if one.axis == "band"),
            *(one for component in self.components for one in component.parameters),
            *(one for part in self.noises for one in part.parameters),
            *(one for one in means if one.axis != "band"),
        ]
        names = [one.name for one in ordered]
        taken = [*names, WEIGHT, *LOG_PRIORS]
        if repeated := {name for name in names if taken.count(name) > 1}:
            raise InputError(f"The model has another use for the name {min(repeated)}: rename it.")
        return dict(zip(names, ordered, strict=True))

    @cached_property
    def reported(self) -> dict[str, Parameter]:
        """`parameters`, and any that follow from them and are stored with them."""
        return self.parameters

    @cached_property
    def settable(self) -> dict[str, Parameter]:
        """The parameters whose priors a user can replace."""
        barred = {one.name for part in self.means for one in part.coefficients} - {"mu"}
        barred |= {self.shift_name}.union(*(one.pooling_names for one in self.components))
        return {name: one for name, one in self.parameters.items() if name not in barred}

    @property
    def student_nu(self) -> float | None:
        """The degrees of freedom of Student-t errors; None if they are Gaussian."""
        return self.options.nu if self.options.noise == "student" else None

    # Parameters to likelihood, under JAX.

    def __call__(self, lc: LightCurve | Data) -> None:
        """The NumPyro model. Where the light curve is an argument of `jit`, pass `prepare(lc)`."""
        data = lc if isinstance(lc, Data) else self.prepare(lc, length=len(lc))
        sites = WatchedSites(data)
        system = self.system(self.sample(data, sites), data)
        numpyro.factor("log_likelihood", log_marginal(system))
        beta = coefficients(system)
        drawn = beta.mean
        if len(drawn):  # β is integrated out above. These make exact draws of it, with no funnel.
            drawn += beta.root @ numpyro.sample("beta_unit", per_entry(dist.Normal(), len(drawn)))
        for name, value in self.name_terms(drawn, data).items():
            sites.record(name, value)

    def sample(self, data: Data, sites: Sites | None = None) -> Values:
        """Declare every site but the linear coefficients, and return the parameters."""
        sites = sites or Sites(data)
        values: Values = {}
        for component in self.components:
            values |= component.sample(sites, self.source_data(data))
        values |= self.sample_observing(sites, data)
        for part in (*self.means, *self.noises):
            values |= part.sample(sites, self.options.priors, data)
        return values

    def sample_observing(self, sites: Sites, data: Data) -> Values:
        return sample_each(self.observing, sites, self.options.priors, data)

    def starts(self, data: Data) -> Starts:
        usual = {one.name: one.centre_for(data) for one in self.observing}
        for part in (*self.means, *self.noises):
            usual |= part.guess(data)
        firsts, *changes = zip(
            *(one.guesses(self.source_data(data)) for one in self.components), strict=True
        )
        for first in firsts:
            usual |= first
        restarts, retries = ([usual | one for own in each for one in own] for each in changes)
        return Starts([usual, *restarts], retries)

    def source_data(self, data: Data) -> Data:
        """The data, with what is known of each band cut to those that have dynamics."""
        return data

    def clock(self, values: Values, data: Data) -> Clock:
        return Clock(steps_between(data.time))

    def equations(self, component: Component, values: Values) -> Equation:
        """A component's dynamics, with a leading axis of the source's bands."""
        return component.equations(values)

    def signals(self, values: Values, steps: Array, band: Array, data: Data) -> list[Process]:
        """Each component of the source, as rows in these bands see it."""
        return [
            stationary_process(steps, band, one.equations(values), one.correlations(values))
            for one in self.components
        ]

    def contrasts(self, values: Values, data: Data) -> Array | None:
        """(n,): how strongly each row shows the `signals`; None if all show them as they are."""
        return None

    def onsets(self, values: Values, data: Data) -> Array:
        """(k,): the days by which each band's `signals` are late."""
        return jnp.zeros(len(data.scale))

    def process(self, values: Values, data: Data) -> tuple[Process, Clock]:
        """All that is correlated in time, in the order of the clock."""
        clock = self.clock(values, data)
        own = (part.process(values, data, clock) for part in self.noises)
        signals = self.signals(values, clock.steps, clock.sort(data.band), data)
        if (contrast := self.contrasts(values, data)) is not None:
            signals = [one.scaled(clock.sort(contrast)) for one in signals]
        return independent_sum([*signals, *filter(None, own)]), clock

    def white_noise(self, values: Values) -> Any:
        """(series,): the variance that the model adds to the errors'; None if it adds none."""
        added = [sd**2 for part in self.noises if (sd := part.white_noise(values)) is not None]
        return sum(added) if added else None

    def extra_variance(self, values: Values, series: Any, place: Any) -> Any:
        """What `white_noise` is at rows in these series, and at these instruments' places."""
        if (extra := self.white_noise(values)) is None:
            return 0.0
        if self.intercalibration is None:
            return extra[series]
        return self.intercalibration.variance(values, extra[series], place)

    def variance(self, values: Values, data: Data) -> Array:
        """Each row's noise variance, before any Student-t weight."""
        place = data.instruments and data.instruments.place
        return data.error**2 + self.extra_variance(values, data.series, place)

    def gain(self, values: Values, data: Data) -> Array | None:
        """(n,): the scale of each row's instrument; None if all are 1."""
        if self.intercalibration is None or data.instruments is None:
            return None
        return self.intercalibration.gain(values, data.instruments.place)

    def mean(self, values: Values, data: Data) -> tuple[Any, Array]:
        """Each row's known mean, and its row of the design, as its instrument reports them."""
        levels = (data.fixed_mean, *(part.level(values, data) for part in self.means))
        known = sum(level for level in levels if level is not None)
        if (gain := self.gain(values, data)) is None:
            return known, data.design
        pivot = data.level[data.band]
        if (fixed := data.fixed.get(instruments.OFFSET.name)) is not None:  # which no gain scales
            pivot += jnp.append(fixed, 0.0)[data.instruments and data.instruments.place]
        design = jnp.where(instruments.is_offset(data), 1.0, gain[:, None]) * data.design
        return pivot + gain * (known - pivot), design

    def system(self, values: Values, data: Data) -> System:
        """The state-space form of the data at these parameters."""
        process, clock = self.process(values, data)
        if (gain := self.gain(values, data)) is not None:
            process = process.scaled(clock.sort(gain))
        known, design = self.mean(values, data)
        value = data.value - known
        noise = self.variance(values, data) / values.get(WEIGHT, 1.0)
        rows = map(clock.sort, (value, noise, data.observed, design))
        order = jnp.arange(len(value)) if clock.order is None else clock.order
        return System(process, *rows, data.prior_mean, data.prior_precision, order)  # type: ignore[call-arg]

    def name_terms(self, beta: Array, data: Data) -> Values:
        """The linear coefficients by name, fixed ones included."""
        values, start = {}, 0
        for name, size in data.terms:
            held = data.held_entries(name)
            own = beta[..., start : (start := start + data.count_free(name, size))]
            values[name] = own if held is None else own @ np.eye(size)[~held] + data.fixed[name]
        return values

    def join_terms(self, values: Values, data: Data) -> Array:
        """The inverse of `name_terms`."""
        sites = Sites(data)
        free = (values[name][sites.free_entries(name, size)] for name, size in data.terms)
        return jnp.concatenate([jnp.zeros(0), *free])

    def __getstate__(self) -> dict[str, Any]:
        """The options alone, for a pickle: the parts are built again where they are needed."""
        return {one.name: getattr(self, one.name) for one in fields(self)}  # type: ignore[arg-type]

    def split(self) -> tuple[Structure, Any]:
        """What compiled code depends on, and the numbers that it takes as arguments."""
        return self._structure, self.options.priors.parts[1]

    @cached_property
    def _structure(self) -> Structure:
        hollow = self.with_options(priors=None, fixed=(), wavelengths=())
        return _first_equal(Structure(hollow, self.options.priors.parts[0]))

    # One light curve, with its labels.

    def terms(self, lc: LightCurve, rows: Rows) -> list[Terms]:
        """The design at these rows."""
        return [term for part in self.means for term in part.terms(lc, rows)]

    def dimensions(self, lc: LightCurve) -> Axes:
        """For each `Parameter.axis`, its name in a result and its labels."""
        band = ("band", lc.bands)
        series = ("series", series_of(lc)[0]) if lc.images else band
        dimensions = {"band": band, SOURCE: band, "series": series}
        if self.intercalibration:
            dimensions[instruments.AXIS] = (instruments.AXIS, instruments.labels(lc))
        return dimensions

    def axes(self, lc: LightCurve) -> Axes:
        """The name and labels of the axis of each parameter that has one."""
        dimensions = self.dimensions(lc)
        for part in self.means:
            if any(one.axis not in dimensions for one in part.coefficients):
                for name, labels, *_ in part.terms(lc, Rows.of(lc).take(slice(0))):
                    dimensions[f"{name}_term"] = (f"{name}_term", labels)
        own = {name: one.axis for name, one in self.reported.items()}
        own |= {one.rho.name: SOURCE for one in self.components if one.rho is not None}
        axes = {name: dimensions[axis] for name, axis in own.items() if axis in dimensions}
        return axes | {SOURCE: dimensions[SOURCE]}

    def groups(self, lc: LightCurve, rows: Rows) -> tuple[tuple[str, ...], Any, int]:
        """The names of the groups that shift together, each row's group, and the reference."""
        return ("",), np.zeros_like(rows.band), 0

    def named_groups(self, lc: LightCurve) -> tuple[tuple[int, ...], ...]:
        """For each option that names some groups, their places."""
        return ()

    def bands_on_a_law(self, lc: LightCurve) -> tuple[str, ...]:
        """The bands whose wavelengths the way of observing needs."""
        return ()

    def shift_window(self, lc: LightCurve) -> tuple[float, float]:
        """The range of the shifts, in days."""
        return 0.0, 0.0

    @property
    def has_uniform_shifts(self) -> bool:
        return True

    def suited_to(self, lc: LightCurve) -> tuple[Self, LightCurve]:
        """The model without what is moot for this light curve, and the curve in its unit."""
        return self, lc

    @cached_property
    def fixed_entries(self) -> list[fixing.Entry]:
        return fixing.entries(self.options.fixed, self.parameters) if self.options.fixed else []

    def check(self, lc: LightCurve) -> None:
        """Refuse a light curve that the model cannot be fitted to."""
        checks.check_lightcurve(self, lc)

    def prepare(
        self, lc: LightCurve, *, length: int | None = None, queries: Rows | None = None
    ) -> Data:
        """The light curve as arrays for compiled code.

        Args:
            lc: The light curve.
            length: The rows to pad to; by default the next of a few standard lengths.
            queries: Places to predict at, which become rows that are not observed.
        """
        return preparation.prepare(self, lc, length, queries)

    def notices(self, fitted: Fitted) -> Iterator[Notice]:
        """The kernels' own warnings of a result."""
        own = fitted._replace(data=self.source_data(fitted.data))
        for component in self.components:
            yield from component.notices(own)
