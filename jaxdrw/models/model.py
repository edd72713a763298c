"""`Model`, which turns a composition of kernels, means and noises into a likelihood."""

from __future__ import annotations

import operator
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from functools import cached_property, lru_cache, reduce
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from jaxdrw.lightcurve import LightCurve
from jaxdrw.models import checks, lognormal, preparation
from jaxdrw.models import fixed as fixing
from jaxdrw.models.bins import Bins
from jaxdrw.models.composition import Composition
from jaxdrw.models.data import Data, Floats, Rows
from jaxdrw.models.epochs import without_limits
from jaxdrw.models.identity import Identified
from jaxdrw.models.kernels.base import Fitted
from jaxdrw.models.parameter import Values, per_entry
from jaxdrw.models.parts.base import Clock, RowMeans, take
from jaxdrw.models.parts.errors import WEIGHT
from jaxdrw.models.parts.instruments import further_instruments
from jaxdrw.models.parts.means import check_pointwise
from jaxdrw.models.parts.noises import Jitter
from jaxdrw.models.priors import Form, PriorNumbers
from jaxdrw.models.sites import Sites, WatchedSites
from jaxdrw.notices import Notice
from jaxdrw.statespace.exposures import averaged
from jaxdrw.statespace.likelihood import coefficients, log_marginal
from jaxdrw.statespace.measurements import as_latent, flux_moments, in_flux
from jaxdrw.statespace.processes import independent_sum
from jaxdrw.statespace.pseudo import refined
from jaxdrw.statespace.smoother import draw_prior
from jaxdrw.statespace.system import NoiseByBand, Process, System


class Starts(NamedTuple):
    """Where an optimiser starts, as values of the parameters."""

    restarts: list[Values]  # the usual start comes first
    retries: list[Values]  # what each changes in the usual start is tried on the best optimum


class Structure(NamedTuple):
    """What a model's compiled code depends on. The priors' numbers and `Data` are arguments."""

    without_numbers: Model
    priors: Form

    def join(self, numbers: PriorNumbers) -> Model:
        return self.without_numbers.with_options(priors=self.priors.join(numbers))


@lru_cache(maxsize=256)  # more than the programs that a process keeps
def _first_equal(structure: Structure) -> Structure:
    """Reuse one instance for equal structures, so that programs can compare them by identity."""
    return structure


def _draw_coefficients(system: System, prior_key: Array | None) -> Array:
    """Draw β exactly, given the data. The likelihood integrates it out, which avoids a funnel.

    With a `prior_key`, the coefficients that have a proper prior are drawn from it instead, unless
    posterior draws of the site `beta_unit` are substituted.
    """
    beta = coefficients(system)
    if not (size := len(beta.mean)):
        return beta.mean
    unit = per_entry(dist.Normal(), size)
    if prior_key is not None:
        normal, proper = jax.random.normal(prior_key, (2, size)), system.prior_precision > 0
        prior = system.prior_mean + normal[0] / jnp.where(proper, system.prior_precision, 1) ** 0.5
        shift = jnp.where(proper, prior - beta.mean, beta.root @ normal[1])
        unit = dist.Delta(solve_triangular(beta.root, shift), event_dim=1)
    return beta.mean + beta.root @ numpyro.sample("beta_unit", unit)


def _averaged(process: Process, bins: Bins, clock: Clock, band: Array) -> Process:
    layers = bins.own if process.drift is not None and len(process.drift) > 1 else bins.shared
    layers = replace(layers, of_row=clock.sort(layers.of_row))
    return averaged(process, clock.steps, jnp.asarray(clock.sort(bins.width)), band, layers)


class Model(Composition):
    """A NumPyro model of one light curve, whose likelihood is one state-space system.

    Its subclasses are only constructors: each holds the user's options, and says which
    `observation` and which `curves` they stand for. Instances are immutable and hashable.
    """

    @abstractmethod
    def to_json(self) -> dict[str, Any]:
        """The options, as plain data."""

    @classmethod
    @abstractmethod
    def from_json(cls, stored: dict[str, Any], parts: Sequence[Identified] = ()) -> Model:
        """The inverse of `to_json`, given any parts of the user's own."""

    def without_settings(self, *names: str) -> Self:
        """A copy that neither fixes these parameters nor gives them priors."""
        priors = self.options.priors
        others = {name: prior for name, prior in priors.others.items() if name not in names}
        fixed = (item for item in self.options.fixed if fixing.split_key(item[0])[0] not in names)
        return self.with_options(priors=replace(priors, others=others), fixed=tuple(fixed))

    # From parameters to the likelihood, under JAX.

    def __call__(self, lc: LightCurve | Data) -> None:
        """The NumPyro model. Where the light curve is an argument of `jit`, pass `prepare(lc)`.

        Under `Predictive` it also draws new values for the rows, as the site `simulated`.
        """
        data = lc if isinstance(lc, Data) else self.prepare(lc, length=self.count_rows(lc))
        sites = WatchedSites(data)
        values = self.sample(data, sites)
        system = self.system(values, data)
        numpyro.factor("log_likelihood", log_marginal(system))
        # `Predictive` masks every density, and that is how NumPyro lets a model recognise it.
        key = numpyro.prng_key() if numpyro.get_mask() is False else None
        values = self.with_terms(values, _draw_coefficients(system, key), data)
        for name, _ in data.terms:
            sites.record(name, values[name])
        if key is not None:
            errors = self.errors.draw_in_jax(numpyro.prng_key(), len(data.time))
            drawn = self.draw(numpyro.prng_key(), values, data, errors)
            numpyro.deterministic("simulated", drawn)

    def sample(self, data: Data, sites: Sites | None = None) -> Values:
        """Declare every site but the linear coefficients, and return the parameters."""
        sites = sites or Sites(data)
        values: Values = {}
        for component in self.components:
            values |= component.sample(sites, self.observation.source_data(data))
        values |= self.observation.sample(sites, self.options.priors, data)
        for part in self.parts:
            values |= part.sample(sites, self.options.priors, data)
        return values

    def starts(self, data: Data) -> Starts:
        usual = {p.name: p.centre_for(data) for p in self.observation.parameters}
        for part in self.parts:
            usual |= part.guess(data)
        source_data = self.observation.source_data(data)
        restarts: list[Values] = []
        retries: list[Values] = []
        for component in self.components:
            first, further, changes = component.guesses(source_data)
            usual, restarts, retries = usual | first, restarts + further, retries + changes
        for curve in self.curves:
            first, *further = curve.starts(self.options.priors, data)
            usual, restarts = usual | first, restarts + further
        restarts = [usual | changes for changes in ({}, *restarts)]
        return Starts(restarts, [usual | changes for changes in retries])

    def process(self, values: Values, data: Data) -> tuple[Process, Clock]:
        """The sum of the source and any correlated noises, and the clock that orders its rows."""
        values = self.with_periods(values, data.span, data.cadence)
        clock = self.observation.clock(values, data)
        band = clock.sort(data.band)
        signals = self.observation.signals(self.components, values, clock.steps, band, data)
        if (contrast := self.observation.contrasts(values, data)) is not None:
            signals = [signal.scaled(clock.sort(contrast)) for signal in signals]
        if data.median is not None and "mu" in values:
            ratio = lognormal.relative_median(self, values, data)
            signals = [signal.scaled(take(1 / ratio, band)) for signal in signals]
        if data.bins is not None:
            signals = [_averaged(signal, data.bins, clock, band) for signal in signals]
        noises = (part.process(values, data, clock) for part in self.parts)
        process = independent_sum([*signals, *filter(None, noises)])
        if (gain := self.gain(values, data)) is not None:
            process = process.scaled(clock.sort(gain))
        return process, clock

    def gain(self, values: Values, data: Data) -> Array | None:
        """(n,): the factor by which instruments scale each row, or None if every factor is 1."""
        gains = [gain for part in self.parts if (gain := part.gain(values, data)) is not None]
        return reduce(operator.mul, gains) if gains else None

    def variance(self, values: Values, data: Data) -> Any:
        """Each row's noise variance, before any weight. The calibration is applied last."""
        added = 0.0
        for part in (*self.noises, self.errors, *self.calibration):
            added = part.added_variance(values, data, added)
        return data.error**2 + added

    def noise_by_band(self, values: Values, data: Data) -> NoiseByBand | None:
        """The system's noise in short, if a jitter in each band is all that changes it."""
        parts = (*self.noises, self.errors, *self.calibration)
        noises = [part for part in parts if part.changes_noise]
        is_plain = data.pseudo is None and data.order is None and not self.observation.shift_name
        if not (is_plain and len(noises) == 1 and isinstance(jitter := noises[0], Jitter)):
            return None
        return NoiseByBand(data.error**2, *jitter.scale_and_floor(values))

    def row_means(self, values: Values, data: Data) -> RowMeans:
        """Each row's mean, as its instrument reports it."""
        means = RowMeans(0.0 if data.fixed_mean is None else data.fixed_mean, data.design)
        if self.options.mean is not None:
            check_pointwise(self.options.mean)
        for curve in self.curves:
            source_data = self.observation.in_source_time(values, data)
            means = curve.row_means(values, source_data, means)
        for part in self.means:
            means = part.row_means(values, data, means)
        return means

    def level(self, values: Values, data: Data) -> Array:
        """Each row's latent mean, at `values` that include the linear coefficients."""
        known, design = self.row_means(values, data)
        return known + jnp.sum(design * self.join_terms(values, data), axis=1)

    def system(self, values: Values, data: Data, *, mle: bool = False) -> System:
        """The state-space form of the data at these parameters."""
        return self._with_pseudo(values, data, None, mle)[0]

    def system_given(self, values: Values, data: Data) -> System:
        """`system`, at `values` that include the linear coefficients."""
        return self._with_pseudo(values, data, self.join_terms(values, data), False)[0]

    def refined(
        self,
        values: Values,
        data: Data,
        sweeps: int | None = None,
        *,
        then: int = 0,
        given: bool = False,
        mle: bool = False,
    ) -> Data:
        """The data with their pseudo-measurements brought up to date, at these parameters.

        Args:
            sweeps: The most updates to make now; by default the data's own number.
            then: How many each later likelihood makes, starting from these.
            given: Whether the `values` include the linear coefficients.
        """
        if data.pseudo is None or not data.sweeps:
            return data
        beta = self.join_terms(values, data) if given else None
        _, pseudo = self._with_pseudo(
            values, replace(data, sweeps=sweeps or data.sweeps), beta, mle
        )
        return replace(data, pseudo=pseudo, sweeps=then)

    def linearised(self, values: Values, data: Data) -> Data:
        """Data that are truly Gaussian, and have the residuals of these at these parameters."""
        if (pseudo := (data := self.refined(values, data)).pseudo) is None:
            return data
        return replace(data, pseudo=pseudo.linearised(data.measured(None)))

    def weighted_variance(self, values: Values, data: Data) -> Any:
        """`variance`, with any weights. A limit has Gaussian noise."""
        weight = values.get(WEIGHT, 1.0)
        if data.limit is not None and WEIGHT in values:
            weight = jnp.where(data.is_limit, 1.0, weight)
        return self.variance(values, data) / weight

    def _with_pseudo(
        self, values: Values, data: Data, beta: Array | None, mle: bool
    ) -> tuple[System, Any]:
        """The system, and the `Pseudo` behind it, if any, with its rows in the data's order."""
        process, clock = self.process(values, data)
        known, design = self.row_means(values, data)
        prior = data.prior_mean, data.prior_precision
        if beta is not None:
            known = known + jnp.sum(design * beta, axis=1)
            design, prior = design[:, :0], (prior[0][:0], prior[1][:0])
        noise, pseudo = self.weighted_variance(values, data), data.pseudo
        rows = map(clock.sort, (data.value - known, noise, data.observed, design))
        order = jnp.arange(len(data.time)) if clock.order is None else clock.order
        system = System(process, *rows, *prior, order)  # type: ignore[call-arg, arg-type]
        if pseudo is None:
            return system, None
        known = known + jnp.zeros(len(data.time))
        known, measured, pseudo = jax.tree.map(clock.sort, (known, data.measured(noise), pseudo))
        if data.sweeps:
            pseudo = refined(system, known, measured, pseudo, data.sweeps, profile=mle)
        variance, log_scale = pseudo.at(measured)
        value = pseudo.value - known
        if data.sweeps:  # this is zero, but carries the gradient in the measurements
            value += (measured.value - lax.stop_gradient(measured.value)) * pseudo.gain
        system = system._replace(value=value, noise=variance, log_scale=log_scale)
        return system, pseudo if clock.order is None else jax.tree.map(system.unsort, pseudo)

    def in_data(self, latent: Array, data: Data) -> Array:
        """Each row's noise-free value, from its latent one."""
        return latent if data.median is None else in_flux(latent, take(data.median, data.band))

    def moments_in_data(self, mean: Array, variance: Array, data: Data) -> tuple[Array, Array]:
        """The mean and the variance of `in_data`, from those of the latent values."""
        if data.median is None:
            return mean, variance
        return flux_moments(mean, variance, take(data.median, data.band))

    def draw(self, key: Array, values: Values, data: Data, errors: Array) -> Array:
        """Each row's mean, plus a draw of the process, plus `errors` in units of its noise.

        For data that are `linearised`, it draws their pseudo-measurements.
        """
        process, clock = self.process(values, data)
        signal = draw_prior(key, process)
        signal = signal if clock.order is None else signal.at[clock.order].set(signal)
        latent, variance = self.level(values, data) + signal, self.variance(values, data)
        if data.pseudo is not None and not data.sweeps:
            return latent + data.pseudo.at(data.measured(variance))[0] ** 0.5 * errors
        return self.in_data(latent, data) + variance**0.5 * errors

    def with_terms(self, values: Values, beta: Array | Floats, data: Data) -> Values:
        """The values as a result has them, from the sampled ones and the linear coefficients."""
        return lognormal.reported(self, values | self.name_terms(beta, data), data)

    def name_terms(self, beta: Array | Floats, data: Data) -> Values:
        """The linear coefficients by name, fixed ones included."""
        values, start = {}, 0
        for name, size in data.terms:
            held = data.held_entries(name)
            free = beta[..., start : (start := start + data.count_free(name, size))]
            values[name] = free if held is None else free @ np.eye(size)[~held] + data.fixed[name]
        return values

    def join_terms(self, values: Values, data: Data) -> Array:
        """The linear coefficients among a result's values."""
        sites = Sites(data)
        if data.median is not None and "mu" in values:
            values = values | {"mu": as_latent(jnp.asarray(values["mu"]), data.median)}
        free = (values[name][sites.free_entries(name, size)] for name, size in data.terms)
        return jnp.concatenate([jnp.zeros(0), *free])

    def __getstate__(self) -> dict[str, Any]:
        """Pickle only the options. The parts are rebuilt from them when they are needed."""
        return {f.name: getattr(self, f.name) for f in fields(self)}  # type: ignore[arg-type]

    def split(self) -> tuple[Structure, PriorNumbers]:
        """Separate the model's structure from the numbers that compiled code takes as arguments."""
        return self._structure, self.options.priors.parts[1]

    @cached_property
    def _structure(self) -> Structure:
        without_numbers = self.with_options(priors=None, fixed=(), wavelengths=(), lognormal=None)
        return _first_equal(Structure(without_numbers, self.options.priors.parts[0]))

    # Methods that take a labelled light curve, and run outside JAX.

    def suited_to(self, lc: LightCurve) -> tuple[Self, LightCurve, tuple[Notice, ...]]:
        """Drop the options and the bands that cannot be fitted, and convert the curve if need be.

        Delays and lags ask for intercalibration by default, so they do without it where there is
        only one instrument, and they take no limits. A lens also converts flux to magnitudes. For
        flux, the model then says whether it is log-normal.
        """
        lc, notices = preparation.without_sparse_bands(lc)
        if self.observation.shift_name:
            lc, notices = without_limits(lc, notices)
        lc = self.observation.in_fitted_unit(lc)
        model = self
        if lc.unit == "flux" and self.options.lognormal is None:
            model = self.with_options(lognormal=lognormal.is_chosen(self, lc))
        is_optional = self.observation.shift_name and self.options.intercalibrate
        if is_optional and not len(further_instruments(lc)):
            model = model.with_options(intercalibrate=False)
        return model, lc, notices

    def count_rows(self, lc: LightCurve) -> int:
        """How many rows the filter takes: the measurements, and the limits that count."""
        return len(lc) + len(preparation.used_limits(self, lc) or ())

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
        return preparation.prepare(self, [lc], length, queries)[0]

    def notices(self, fitted: Fitted) -> Iterator[Notice]:
        """The warnings that the kernels raise about a result."""
        of_source = fitted._replace(data=self.observation.source_data(fitted.data))
        for component in self.components:
            yield from component.notices(of_source)
