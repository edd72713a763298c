"""One kernel across the bands: how they share its parameters, and how their noises correlate."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from numpy.typing import NDArray
from numpyro.distributions.transforms import (
    AffineTransform,
    ComposeTransform,
    ExpTransform,
    Transform,
)

from jaxdrw.models import pooling
from jaxdrw.models.correlation import Correlation
from jaxdrw.models.data import Data
from jaxdrw.models.kernels.base import Fitted, Kernel, Prior
from jaxdrw.models.kernels.walk import TAU, Walk
from jaxdrw.models.parameter import Parameter, Values, log_normal, per_entry
from jaxdrw.models.priors import Priors, prior_sd, suited_to_span
from jaxdrw.models.sampling import sampled_periods
from jaxdrw.models.sites import CORRELATION_PRIOR, KERNEL_PRIOR, Site, Sites
from jaxdrw.notices import Notice
from jaxdrw.statespace.equations import Equation


@dataclass(frozen=True)
class Component:
    """One kernel of the source. In a sum, its parameters' names end in `suffix`, as in `tau_2`.

    `correlation` is None if only one band has dynamics, as in a reverberation model. If a sum
    repeats a kernel, `stretch` multiplies its default timescales, so that the terms differ.
    """

    kernel: Kernel
    priors: Priors
    timescale: str
    correlation: str | None
    suffix: str = ""
    stretch: float = 1.0

    @cached_property
    def kernel_parameters(self) -> dict[Parameter, Parameter]:
        """A map from each of the kernel's parameters to its copy with the model's `suffix`."""
        stretched = (replace(p, centre=p.centre * self._stretch(p)) for p in self.kernel.parameters)
        return {parameter: self._renamed(parameter) for parameter in stretched}

    @cached_property
    def sampling(self) -> dict[Parameter, Parameter]:
        """The same map, for what the kernel must know of the data's times."""
        return {parameter: self._renamed(parameter) for parameter in self.kernel.sampling}

    @cached_property
    def rho(self) -> Correlation | None:
        if self.correlation is None:
            return None
        return Correlation(f"rho{self.suffix}", self.correlation, self.priors)

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        """The parameters that are fitted and reported, in the summary's order."""
        laws = [
            law for named in self.kernel_parameters.values() for law in self.law_parameters(named)
        ]
        own = (*self.kernel_parameters.values(), *self.sampling.values())
        if self.rho is None or not self.rho.is_fitted:
            return (*own, *laws)
        return (*own, self.rho.matrix, *laws, *self.rho.hyperparameters)

    @cached_property
    def kernel_priors(self) -> Priors:
        """The priors under the names that the kernel uses, which have no suffix."""
        if not self.suffix:
            return self.priors
        given = self.priors.replaced.items()
        bare = {n.removesuffix(self.suffix): prior for n, prior in given if n.endswith(self.suffix)}
        return Priors.of(self.priors.base, bare, follow_span=self.priors.follow_span)

    @cached_property
    def prior_widths(self) -> dict[str, float]:
        """The prior SD in dex of each log-scale parameter. It is set to infinity for ρ."""
        named = self.kernel_parameters.items()
        widths = {own.shown: self.prior_width(bare) for bare, own in named if bare.scale == "log"}
        return widths | ({} if self.rho is None else {self.rho.name: np.inf})

    def prior_width(self, bare: Parameter) -> float:
        """The SD of a parameter's prior: in dex, unless its scale is real."""
        if not bare.is_positive and bare.name not in self.kernel_priors.replaced:
            return bare.width
        prior = self.kernel.prior(bare, self.kernel_priors, np.ones(()))
        return prior_sd(prior.distribution, in_dex=bare.is_positive) * prior.power

    def names_under(self, suffix: str) -> dict[str, str]:
        """A map from each parameter's name to the name that it would have with another suffix."""

        def names(term: Component) -> list[str]:
            laws = (pooling.centre_of, pooling.index_of, pooling.scatter_of)
            found = [law(named) for named in term.kernel_parameters.values() for law in laws]
            found += [term.rho.matrix, term.rho.length, term.rho.loading] if term.rho else []
            found += term.sampling.values()
            return [parameter.name for parameter in (*found, *term.kernel_parameters.values())]

        renamed = dict(zip(names(self), names(replace(self, suffix=suffix)), strict=True))
        return {parameter.name: renamed[parameter.name] for parameter in self.parameters}

    def structure(self, parameter: Parameter) -> str:
        """How bands share a parameter: `free`, `shared`, `wavelength` or `pooled`."""
        if not parameter.amplitude and self.timescale != "free":
            return self.timescale if parameter.days and parameter.is_positive else "shared"
        given = (self.priors.replaced.get(name) for name in self.prior_names(parameter))
        for_each = any(prior is not None and prior.shape() not in ((), (1,)) for prior in given)
        pooled = self.priors.base == "pooled" and parameter.is_positive and not for_each
        return "pooled" if pooled and self.rho is not None else "free"

    def prior_names(self, parameter: Parameter) -> tuple[str, ...]:
        """The names under which a user may give this parameter's prior."""
        return ("sigma", "sigma2") if parameter.name == "sigma" else (parameter.name,)

    def sample(self, sites: Sites, data: Data) -> Values:
        sites.group, own = KERNEL_PRIOR, self.kernel_parameters
        periods = self.periods_of(data.span, data.cadence)
        values = {name: sites.settle(name, days) for name, days in periods.items()}
        # A spectrum's coupled parameters and its amplitude have coordinates that follow the rest.
        together = self.kernel.coupled if self._samples_together(data) else ()
        last = [bare for bare in own if bare.amplitude and self.sampling]
        for bare in (bare for bare in own if bare not in (*together, *last)):
            values |= self._sample(bare, own[bare], sites, data)
        if together:
            values |= self.kernel.sample_together(sites, self._values(values), data, self.suffix)
        elif (factor := self.kernel.log_prior_factor(self._values(values))) is not None:
            sites.factor(f"kernel_prior{self.suffix}", factor)
        for bare in last:
            unit = self.kernel.amplitude_unit(self._values(values), data)
            values |= self._sample(bare, own[bare], sites, data, unit)
        sites.group = CORRELATION_PRIOR
        values |= {} if self.rho is None else self.rho.sample(sites, data)
        sites.group = None
        return values

    def periods_of(self, span: Any, cadence: Any) -> Values:
        """The values of `sampling` for data with this baseline and cadence."""
        periods = sampled_periods(span, cadence) if self.sampling else {}
        return {named.name: periods[bare.name] for bare, named in self.sampling.items()}

    def check_values(self, values: Values) -> None:
        """Refuse values that the kernel cannot represent. They must not be traced."""
        self.kernel.check_values(self._values(values))

    def equations(self, values: Values) -> Equation:
        """The kernel's equation in each band, stacked along a leading axis."""

        def of_band(band: Values) -> Equation:
            return Equation._make(jnp.asarray(part, float) for part in self.kernel.equation(band))

        # Three states or more call LAPACK, which must not get a stack: see `in_turn`.
        stacked = jax.vmap(of_band)(self._values(values))
        if stacked.is_diagonal or stacked.noise.shape[1] < 3:
            return stacked
        return jax.lax.map(of_band, self._values(values))

    def is_one_walk(self, data: Data) -> bool:
        """Whether every band shows the same walk, with only its amplitude free."""
        is_tied = isinstance(self.kernel, Walk) and self.timescale == "shared"
        if not is_tied or self.rho is None or self.correlation != "perfect":
            return False
        names = (TAU.name + self.suffix, self.rho.name)
        return all(data.held_entries(name) is None for name in names)

    def correlations(self, values: Values) -> Any:
        return np.ones((1, 1)) if self.rho is None else values[self.rho.name]

    def derived_as_shown(self, values: Values) -> dict[Parameter, NDArray[np.float64]]:
        found = self.kernel.derived_as_shown(self._values(values))
        return {self._renamed(parameter): value for parameter, value in found.items()}

    def decay_time(self, values: Values) -> NDArray[np.float64]:
        """Each band's longest timescale, in days."""
        return self.kernel.decay_time(self._values(values))

    def shortest_time(self, values: Values) -> float:
        """The least of the days that the kernel's parameters stand for; 0 if none is a time."""
        times = (p for p in self.kernel_parameters.values() if p.days and not p.amplitude)
        days = [float(np.min(np.abs(values[p.name]) ** (1 / p.days))) for p in times]
        return min(days, default=0.0)

    def guesses(self, data: Data) -> tuple[Values, list[Values], list[Values]]:
        """The optimiser's usual starting point, then the kernel's restarts and its retries."""
        k, priors = (
            len(data.scale),
            {p: self.default_prior(p, data.span) for p in self.kernel.parameters},
        )
        centres = {p.name: p.centre if prior is None else prior[0] for p, prior in priors.items()}
        usual = self.kernel.guess(centres, data)
        usual = {
            p.name: usual[p.name] * self._stretch(p) * jnp.ones(k) for p in self.kernel_parameters
        }

        def named(bare: Values) -> Values:
            return {name + self.suffix: value * jnp.ones(k) for name, value in bare.items()}

        first = ({} if self.rho is None else self.rho.guess(k)) | named(usual)
        for p in self.kernel_parameters.values():
            pooled = self.structure(p) == "pooled"
            first.setdefault(pooling.index_of(p).name, pooling.expected_index(p, data) * pooled)
        # A retry changes a single band, so it skips the parameters that the bands share.
        free = {
            p.name
            for p in self.kernel_parameters
            if k == 1 or self.structure(self.kernel_parameters[p]) == "free"
        }
        retries = self.kernel.retries(usual, self.kernel_priors, data)
        return (
            first,
            [named(changes) for changes in self.kernel.restarts(usual, data)],
            [named({name: changes[name] for name in free & changes.keys()}) for changes in retries],
        )

    def notices(self, fitted: Fitted) -> Iterator[Notice]:
        priors = None if fitted.priors is None else self.kernel_priors
        held = [
            fitted.data.held_entries(p.name)
            for p in self.kernel_parameters.values()
            if not p.amplitude
        ]
        is_fixed = all(mask is not None for mask in held) and np.all(np.array(held), axis=0)
        fit = fitted._replace(values=self._values(fitted.values), priors=priors, is_fixed=is_fixed)
        term = f"Term {self.suffix[1:]} ({self.kernel.label}): " if self.suffix else ""
        for flag, message in self.kernel.notices(fit):
            yield Notice(flag, term + message)

    def default_prior(self, bare: Parameter, span: Any) -> tuple[Any, Any] | None:
        """The median and the width in dex of a built-in parameter's log-normal default prior.

        It is None if the parameter has the user's prior, or the paper's.
        """
        priors = self.kernel_priors
        is_replaced = any(name in priors.replaced for name in self.prior_names(bare))
        is_replaced |= bare.name == "sigma" and priors.sigma2_scale is not None
        if (
            is_replaced
            or priors.base == "paper"
            or not (self.kernel.is_built_in and bare.is_positive)
        ):
            return None
        shift, width = suited_to_span(bare, span) if priors.follow_span else (0.0, bare.width)
        return bare.centre * 10**shift, width

    def _prior(self, bare: Parameter, data: Data, unit: Any) -> Prior:
        if (default := self.default_prior(bare, data.span)) is None:
            return self.kernel.prior(bare, self.kernel_priors, unit)
        return Prior(log_normal(default[0] * (unit if bare.amplitude else 1), default[1]))

    def _samples_together(self, data: Data) -> bool:
        """Whether the kernel's coupled parameters are shared, and as the kernel has them."""
        names = [bare.name + self.suffix for bare in self.kernel.coupled]
        is_set = any(n in self.priors.replaced or data.held_entries(n) is not None for n in names)
        return not is_set and (self.timescale != "free" or len(data.scale) == 1)

    def _sample(
        self, bare: Parameter, named: Parameter, sites: Sites, data: Data, size: Array | None = None
    ) -> Values:
        """`size` is a unit for the parameter's coordinate, as `Kernel.amplitude_unit` gives."""
        k, name, structure = len(data.scale), named.name, self.structure(named)
        free = sites.free_entries(name, k)

        def coordinates(prior: dist.Distribution) -> Transform | None:
            if size is None or len(free) < k or type(prior) is not dist.LogNormal:
                return None
            return ComposeTransform([AffineTransform(jnp.log(size), 1.0), ExpTransform()])

        if structure == "free" or k == 1 or len(free) == 0:
            prior, stem, power = self._prior(bare, data, data.scale)
            site_name, along = stem + self.suffix if stem else "", coordinates(prior)
            each = per_entry(prior, k)
            return {
                name: sites.parameter(name, each, site=site_name, power=power, coordinates=along)
            }

        unit = jnp.exp(data.over_bands(jnp.log(data.scale)))
        prior, stem, power = self._prior(bare, data, unit)
        relative = data.scale / unit if bare.amplitude else jnp.ones(k)
        x = pooling.position(data) if structure == "pooled" else data.log_wavelength
        index, centre_name = pooling.index_of(named).name, pooling.centre_of(named).name
        sloped = structure == "wavelength" or (structure == "pooled" and data.has_spectrum)

        def trend(values: Values) -> Array:
            return relative * jnp.exp(values[index] * x) if sloped else relative

        def centre_of(values: Values) -> Array:
            flat = (values[name] / trend(values))[free]
            typical = jnp.exp(data.over_bands(jnp.log(flat))) if bare.is_positive else flat[0]
            return values.get(centre_name, typical)

        step = pooling.LAW_STEP if structure == "pooled" else 1.0
        site = Site(
            f"{stem or bare.name}{self.suffix}_centre",
            prior,
            lambda v: centre_of(v) ** (1 / power),
            step=step if bare.amplitude else 1.0,
            coordinates=coordinates(prior),
        )
        centre, values = jnp.reshape(sites.draw(site), ()) ** power, {}
        if sloped:
            pooled = self.priors.base == "pooled"
            usual = pooling.index_prior(bare, data) if pooled else dist.Normal(0.0, 1.0)
            index_prior = self.priors.replaced.get(index) or usual
            values[index] = sites.parameter(index, index_prior, step=step)
        value = centre * trend(values)
        if structure == "pooled":
            deviations, scatter = pooling.sample_deviations(
                sites, named, data, lambda v: jnp.log(v[name] / (centre_of(v) * trend(v)))
            )
            value, values = value * jnp.exp(deviations), values | scatter | {centre_name: centre}
        return {name: sites.settle(name, value), **values}

    def law_parameters(self, parameter: Parameter) -> tuple[Parameter, ...]:
        """The parameters of the law in wavelength that one of the kernel's parameters follows."""
        if self.structure(parameter) == "pooled":
            centre = pooling.centre_of(parameter)
            return centre, pooling.index_of(parameter), pooling.scatter_of(parameter)
        return (pooling.index_of(parameter),) if self.structure(parameter) == "wavelength" else ()

    def _values(self, values: Values) -> Values:
        """The kernel's values under its own names, each with a last axis of the bands."""
        names = ((bare.name, named.name) for bare, named in self.kernel_parameters.items())
        found = {bare: values[named] for bare, named in names if named in values}
        for bare, named in self.sampling.items():
            xp = jnp if isinstance(days := values[named.name], Array) else np
            k = max((np.shape(value)[-1] for value in found.values()), default=1)
            found[bare.name] = xp.repeat(xp.asarray(days, float)[..., None], k, axis=-1)
        return found

    def _renamed(self, parameter: Parameter) -> Parameter:
        if not self.suffix:
            return parameter
        symbol = parameter.symbol and f"{parameter.symbol}^{{({self.suffix[1:]})}}"
        return replace(parameter, name=parameter.name + self.suffix, symbol=symbol)

    def _stretch(self, parameter: Parameter) -> float:
        return 1.0 if parameter.amplitude else self.stretch**parameter.days
