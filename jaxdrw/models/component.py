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

from jaxdrw.models import pooling
from jaxdrw.models.correlation import Correlation
from jaxdrw.models.data import Data
from jaxdrw.models.kernels.base import Fitted, Kernel
from jaxdrw.models.parameter import Parameter, Values, per_entry
from jaxdrw.models.priors import Priors, log10_width
from jaxdrw.models.sites import CORRELATION_PRIOR, KERNEL_PRIOR, Site, Sites
from jaxdrw.notices import Notice
from jaxdrw.statespace.equations import Equation


@dataclass(frozen=True)
class Component:
    """A term of the source. In a sum its parameters' names end in `suffix`, as `tau_2` does.

    `correlation` is None where the source has a single band by construction. A kernel that a sum
    repeats has its default timescales multiplied by `stretch`, so that the terms differ.
    """

    kernel: Kernel
    priors: Priors
    timescale: str
    correlation: str | None
    suffix: str = ""
    stretch: float = 1.0

    @cached_property
    def own(self) -> dict[Parameter, Parameter]:
        """Each of the kernel's parameters, and the same under its name in the model."""
        stretched = (
            replace(one, centre=one.centre * self._stretch(one)) for one in self.kernel.parameters
        )
        return {one: self._renamed(one) for one in stretched}

    @cached_property
    def rho(self) -> Correlation | None:
        if self.correlation is None:
            return None
        return Correlation(f"rho{self.suffix}", self.correlation, self.priors)

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        """What is fitted and reported, in the summary's order."""
        laws = [law for one in self.own.values() for law in self._law_parameters(one)]
        if self.rho is None or not self.rho.is_fitted:
            return (*self.own.values(), *laws)
        return (*self.own.values(), self.rho.matrix, *laws, *self.rho.hyperparameters)

    @cached_property
    def own_priors(self) -> Priors:
        """The priors, under the kernel's own names."""
        if not self.suffix:
            return self.priors
        given = self.priors.replaced.items()
        own = {n.removesuffix(self.suffix): prior for n, prior in given if n.endswith(self.suffix)}
        return Priors.of(self.priors.base, own)

    @cached_property
    def prior_widths(self) -> dict[str, float]:
        """The SD in dex of each prior on a logarithm; infinite for ρ, whose prior has none."""
        priors = {
            named.shown: self.kernel.prior(one, self.own_priors, np.ones(()))
            for one, named in self.own.items()
            if one.scale == "log"
        }
        widths = {name: log10_width(own.distribution) * own.power for name, own in priors.items()}
        return widths | ({} if self.rho is None else {self.rho.name: np.inf})

    def names_under(self, suffix: str) -> dict[str, str]:
        """The name of each of its `parameters`, with what that would be under another suffix."""

        def names(term: Component) -> list[str]:
            laws = (pooling.centre_of, pooling.index_of, pooling.scatter_of)
            found = [law(one) for one in term.own.values() for law in laws]
            found += [term.rho.matrix, term.rho.length, term.rho.loading] if term.rho else []
            return [parameter.name for parameter in (*found, *term.own.values())]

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
        return (parameter.name, *(["sigma2"] if parameter.name == "sigma" else []))

    def sample(self, sites: Sites, data: Data) -> Values:
        values: Values = {}
        sites.group = KERNEL_PRIOR
        for one, named in self.own.items():
            values |= self._sample(one, named, sites, data)
        sites.group = CORRELATION_PRIOR
        values |= {} if self.rho is None else self.rho.sample(sites, data)
        sites.group = None
        return values

    def equations(self, values: Values) -> Equation:
        """With a leading axis of the bands."""

        def of_band(own: Values) -> Equation:
            return Equation._make(jnp.asarray(part, float) for part in self.kernel.equation(own))

        return jax.vmap(of_band)(self._values(values))

    def correlations(self, values: Values) -> Any:
        return np.ones((1, 1)) if self.rho is None else values[self.rho.name]

    def derived_as_shown(self, values: Values) -> dict[Parameter, Any]:
        found = self.kernel.derived_as_shown(self._values(values))
        return {self._renamed(one): value for one, value in found.items()}

    def decay_time(self, values: Values) -> Any:
        """Each band's longest timescale, in days."""
        return self.kernel.decay_time(self._values(values))

    def guesses(self, data: Data) -> tuple[Values, list[Values], list[Values]]:
        """The usual start, then the kernel's restarts and its retries."""
        k, usual = len(data.scale), self.kernel.guess(data)
        usual = {one.name: usual[one.name] * self._stretch(one) * jnp.ones(k) for one in self.own}

        def named(own: Values) -> Values:
            return {name + self.suffix: value * jnp.ones(k) for name, value in own.items()}

        first = ({} if self.rho is None else self.rho.guess(k)) | named(usual)
        for one in self.own.values():
            pooled = self.structure(one) == "pooled"
            first.setdefault(pooling.index_of(one).name, pooling.expected_index(one, data) * pooled)
        # A retry is of one band, which has no value of its own to change where the bands share one.
        apart = {
            one.name for one, own in self.own.items() if k == 1 or self.structure(own) == "free"
        }
        retries = self.kernel.retries(usual, self.own_priors, data)
        return (
            first,
            [named(changes) for changes in self.kernel.restarts(usual, data)],
            [
                named({name: changes[name] for name in apart & changes.keys()})
                for changes in retries
            ],
        )

    def notices(self, fitted: Fitted) -> Iterator[Notice]:
        priors = None if fitted.priors is None else self.own_priors
        held = [
            fitted.data.held_entries(one.name) for one in self.own.values() if not one.amplitude
        ]
        is_fixed = all(mask is not None for mask in held) and np.all(np.array(held), axis=0)
        own = fitted._replace(values=self._values(fitted.values), priors=priors, is_fixed=is_fixed)
        term = f"Term {self.suffix[1:]} ({self.kernel.label}): " if self.suffix else ""
        for flag, message in self.kernel.notices(own):
            yield Notice(flag, term + message)

    def _sample(self, one: Parameter, named: Parameter, sites: Sites, data: Data) -> Values:
        k, name, structure = len(data.scale), named.name, self.structure(named)
        free = sites.free_entries(name, k)
        if structure == "free" or k == 1 or len(free) == 0:
            prior, stem, power = self.kernel.prior(one, self.own_priors, data.scale)
            own = stem + self.suffix if stem else ""
            return {name: sites.parameter(name, per_entry(prior, k), site=own, power=power)}

        unit = jnp.exp(jnp.mean(jnp.log(data.scale)))
        prior, stem, power = self.kernel.prior(one, self.own_priors, unit)
        relative = data.scale / unit if one.amplitude else jnp.ones(k)
        x = pooling.position(data) if structure == "pooled" else data.log_wavelength
        index, centre_name = pooling.index_of(named).name, pooling.centre_of(named).name
        sloped = structure == "wavelength" or (structure == "pooled" and data.has_spectrum)

        def trend(values: Values) -> Array:
            return relative * jnp.exp(values[index] * x) if sloped else relative

        def centre_of(values: Values) -> Array:
            flat = (values[name] / trend(values))[free]
            typical = jnp.exp(jnp.mean(jnp.log(flat))) if one.is_positive else flat[0]
            return values.get(centre_name, typical)

        step = pooling.LAW_STEP if structure == "pooled" else 1.0
        site = Site(
            f"{stem or one.name}{self.suffix}_centre",
            prior,
            lambda v: centre_of(v) ** (1 / power),
            step=step if one.amplitude else 1.0,
        )
        centre, values = jnp.reshape(sites.draw(site), ()) ** power, {}
        if sloped:
            pooled = self.priors.base == "pooled"
            usual = pooling.index_prior(one, data) if pooled else dist.Normal(0.0, 1.0)
            values[index] = sites.parameter(
                index, self.priors.replaced.get(index) or usual, step=step
            )
        value = centre * trend(values)
        if structure == "pooled":
            deviations, scatter = pooling.sample_deviations(
                sites, named, data, lambda v: jnp.log(v[name] / (centre_of(v) * trend(v)))
            )
            value, values = value * jnp.exp(deviations), values | scatter | {centre_name: centre}
        return {name: sites.settle(name, value), **values}

    def _law_parameters(self, parameter: Parameter) -> tuple[Parameter, ...]:
        if self.structure(parameter) == "pooled":
            centre = pooling.centre_of(parameter)
            return centre, pooling.index_of(parameter), pooling.scatter_of(parameter)
        return (pooling.index_of(parameter),) if self.structure(parameter) == "wavelength" else ()

    def _values(self, values: Values) -> Values:
        return {one.name: values[named.name] for one, named in self.own.items()}

    def _renamed(self, parameter: Parameter) -> Parameter:
        if not self.suffix:
            return parameter
        symbol = parameter.symbol and f"{parameter.symbol}^{{({self.suffix[1:]})}}"
        return replace(parameter, name=parameter.name + self.suffix, symbol=symbol)

    def _stretch(self, parameter: Parameter) -> float:
        return 1.0 if parameter.amplitude else self.stretch**parameter.days
