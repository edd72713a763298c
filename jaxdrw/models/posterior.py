"""A model's posterior as a function of one unconstrained vector, x.

Delays, lags and the errors' weights are not in x, because gradient methods explore them badly.
They are passed as `given`, and a scan, a Metropolis step or a Gibbs step updates them. No NumPyro
handler is involved, so threads can trace models at the same time.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from numpy.typing import NDArray
from numpyro.distributions import biject_to

from jaxdrw.models.data import Data
from jaxdrw.models.model import Model
from jaxdrw.models.parameter import Values
from jaxdrw.models.parts.errors import WEIGHT
from jaxdrw.models.priors import base_support
from jaxdrw.models.sites import LOG_PRIORS, Site, Sites
from jaxdrw.models.walk_test import p_walk
from jaxdrw.runtime.programs import subprogram
from jaxdrw.statespace.kalman import run_both_ways
from jaxdrw.statespace.likelihood import log_marginal, log_marginal_from, log_profile
from jaxdrw.statespace.measurements import limit_residuals
from jaxdrw.statespace.smoother import smooth

Mask = NDArray[np.bool_]  # which entries of a parameter are fixed


class Point(NamedTuple):
    values: Values
    log_prior: Array  # as a density in x
    log_priors: Values  # the parts of it in `LOG_PRIORS`, from top-level priors alone
    of_sites: Values  # each site's own part of it


def unpack(model: Model, x: Array, given: Values, data: Data, *, mle: bool = False) -> Point:
    """The parameters at x, and their prior."""
    sites = _Unpacking(data, given, x, mle)
    values = model.sample(data, sites)
    return Point(values, sites.log_prior, sites.log_priors, sites.densities)


def pack(model: Model, values: Values, given: Values, data: Data, *, mle: bool = False) -> Array:
    """The x of these parameters. A value that its prior rules out gets the coordinate 0."""
    return pack_with_steps(model, values, given, data, mle=mle)[0]


def pack_with_steps(
    model: Model, values: Values, given: Values, data: Data, *, mle: bool
) -> tuple[Array, list[float]]:
    """`pack`'s x, and the `Site.step` of each of its coordinates."""
    sites = _Packing(data, given, values, mle)
    model.sample(data, sites)
    # If everything is fixed, x gets a dummy entry, so that no optimiser or sampler sees an empty x.
    return jnp.concatenate(sites.parts or [jnp.zeros(1)]), sites.steps or [1.0]


def potential(model: Model, x: Array, given: Values, data: Data, *, mle: bool = False) -> Array:
    """Minus the log posterior of x, with β integrated out; for an MLE, the profile over β."""
    sites = _Unpacking(data, given, x, mle)
    system = model.system(values := model.sample(data, sites), data, mle=mle)
    system = system._replace(by_band=model.noise_by_band(values, data))
    density = log_profile(system) if mle else log_marginal(system) + sites.log_prior
    if not sites.used:
        density -= np.pi * x[0] ** 2  # the dummy entry has a normal density that is 1 at its peak
    if model.errors.has_weights:
        density += jnp.sum(data.observed * model.errors.log_prior(given[WEIGHT]))
    return -density


@subprogram
def potential_and_gradient(
    model: Model, x: Array, given: Values, data: Data, *, mle: bool
) -> tuple[Array, Array]:
    return jax.value_and_grad(potential, argnums=1)(model, x, given, data, mle=mle)


def unit_weights(model: Model, data: Data) -> Values:
    """The initial `given`: a weight of 1 for each row, if the errors have weights."""
    return {WEIGHT: np.ones(data.time.shape[-1])} if model.errors.has_weights else {}


def list_sites(model: Model, data: Data) -> dict[str, SiteFacts]:
    """The size and propriety of every fitted site, shifts included. The model is only traced."""
    found: dict[str, SiteFacts] = {}

    def trace() -> None:
        sites = _Listing(data, unit_weights(model, data))
        model.sample(data, sites)
        found.update(sites.facts)

    jax.eval_shape(trace)
    return found


class SiteFacts(NamedTuple):
    size: int  # its degrees of freedom
    is_proper: bool  # whether its prior integrates to 1


class _Flat(Sites):
    """Sites whose free entries lie, unconstrained, in one vector."""

    def __init__(self, data: Data, given: Values) -> None:
        super().__init__(data)
        self.given = given

    def record(self, name: str, value: Any) -> Array:
        return value

    def factor(self, name: str, log_density: Array) -> None:
        pass

    def draw(self, site: Site) -> Array:
        held = self.data.held_entries(site.parameter)
        if site.parameter not in self.given:
            return self.draw_free(site, held)
        return _spread(self.given[site.parameter], held)

    def draw_free(self, site: Site, held: Mask | None) -> Array:
        raise NotImplementedError


class _Unpacking(_Flat):
    def __init__(self, data: Data, given: Values, x: Array, mle: bool) -> None:
        super().__init__(data, given)
        self.x, self.mle, self.used = x, mle, 0
        self.log_prior = jnp.zeros(())
        self.log_priors = dict.fromkeys(LOG_PRIORS, self.log_prior)
        self.densities: Values = {}

    def factor(self, name: str, log_density: Array) -> None:
        self.log_prior += log_density

    def draw_free(self, site: Site, held: Mask | None) -> Array:
        prior, start = site.prior, self.used
        self.used += _size(site, held)
        transform = site.transform
        free = _spread(self.x[start : self.used], held)
        free = free.reshape(transform.inverse_shape(prior.shape()))
        if self.mle and _is_cholesky(prior):
            return _cholesky_from_angles(free, prior.shape()[0])
        value = transform(free)
        if site.of_bands and (has_band := self.data.has_band) is not None:
            # A band that only pads the object has dummy entries, as in `potential`.
            self.log_prior -= np.pi * jnp.sum(free**2, where=~has_band)
            value = transform(free := jnp.where(has_band, free, 0.0))
            density = _density_of_bands(site, has_band, free, value)
        elif held is None:
            density = jnp.sum(prior.log_prob(value))
            density += jnp.sum(transform.log_abs_det_jacobian(free, value))
        else:
            density = self._conditional_density(site, held, free, value)
        self.log_prior += density
        self.densities[site.name] = density
        if self.group and site.top_level:
            self.log_priors[self.group] += density
        return value

    def _conditional_density(self, site: Site, held: Mask, free: Array, value: Array) -> Array:
        """The log density of the free entries. It is unnormalised if they depend on fixed ones."""
        transform = biject_to(base_support(site.prior))
        jacobian = jnp.sum(transform.log_abs_det_jacobian(free, value)[~held])
        if isinstance(site.prior, dist.Independent):
            return jnp.sum(site.prior.base_dist.log_prob(value)[~held]) + jacobian
        fixed = site.inverse({site.parameter: jnp.where(held, self.data.fixed[site.parameter], 1)})
        return site.prior.log_prob(jnp.where(held, fixed, value)) + jacobian


class _Packing(_Flat):
    def __init__(self, data: Data, given: Values, values: Values, mle: bool) -> None:
        super().__init__(data, given)
        self.values, self.mle = dict(values), mle
        self.parts: list[Array] = []
        self.steps: list[float] = []

    def draw_free(self, site: Site, held: Mask | None) -> Array:
        prior = site.prior
        value = jnp.broadcast_to(jnp.asarray(site.inverse(self.values), float), prior.shape())
        free = jnp.ravel(site.transform.inv(value))
        free = free if held is None else free[~held.ravel()]
        if site.of_bands and self.data.has_band is not None:
            free = jnp.where(self.data.has_band, free, 0.0)
        if self.mle and _is_cholesky(prior):
            free = jnp.arcsin(jnp.tanh(free))
        # A value outside a bounded support gives NaN, or is clipped to the bound and goes far out.
        farthest = np.inf if base_support(prior) is dist.constraints.real else 500
        self.parts.append(jnp.where(jnp.abs(free) < farthest, free, 0.0))
        self.steps += [site.step] * len(free)
        return value


class _Listing(_Flat):
    def __init__(self, data: Data, given: Values) -> None:
        super().__init__(data, given)
        self.facts: dict[str, SiteFacts] = {}

    def draw_free(self, site: Site, held: Mask | None) -> Array:
        inner = site.prior
        tied = held is not None and not isinstance(inner, dist.Independent)
        while hasattr(inner, "base_dist") and not isinstance(inner, dist.ImproperUniform):
            inner = inner.base_dist
        is_proper = not tied and not isinstance(inner, dist.ImproperUniform)
        self.facts[site.name] = SiteFacts(_size(site, held), is_proper)
        transform = biject_to(site.prior.support)
        return transform(jnp.zeros(transform.inverse_shape(site.prior.shape())))


def _density_of_bands(site: Site, has_band: Array, free: Array, value: Array) -> Array:
    """The log density of the entries of these bands. A joint prior leaves the others out itself."""
    if not isinstance(site.prior, dist.Independent):
        return site.prior.log_prob(value)
    transform = site.coordinates or biject_to(base_support(site.prior))
    each = site.prior.base_dist.log_prob(value) + transform.log_abs_det_jacobian(free, value)
    return jnp.sum(each, where=has_band)


def _size(site: Site, held: Mask | None) -> int:
    shape = biject_to(site.prior.support).inverse_shape(site.prior.shape())
    return int(np.prod(shape) if held is None else np.sum(~held))


def _spread(free: Array, held: Mask | None) -> Array:
    """The free entries in their places, with zeros between them."""
    return free if held is None else jnp.zeros(held.shape).at[np.flatnonzero(~held)].set(free)


def _is_cholesky(prior: dist.Distribution) -> bool:
    return isinstance(prior.support, type(dist.constraints.corr_cholesky))


def _cholesky_from_angles(angles: Array, k: int) -> Array:
    """A Cholesky factor from angles, which puts a singular ρ, where MLEs often lie, at finite x."""
    full = jnp.zeros((k, k)).at[np.tril_indices(k, -1)].set(angles)
    remaining = jnp.cumprod(jnp.cos(full), axis=1)
    before = jnp.pad(remaining[:, :-1], ((0, 0), (1, 0)), constant_values=1)
    return (jnp.sin(full) + jnp.eye(k)) * before


class Assessment(NamedTuple):
    """After two numbers, arrays with an entry for each row, as in `statespace.smoother.Smoothed`.

    The precisions are in the data's unit, even if the flux is log-normal.
    """

    log_likelihood: Array
    p_walk: Array | None  # of the test of a walk's shape, if the model makes it
    innovation: Array
    left_out: Array
    left_out_precision: Array


def assess(model: Model, values: Values, data: Data) -> Assessment:
    """The likelihood and residuals at `values`, which include the linear coefficients."""
    data = model.refined(values, data, given=True)
    system = model.system_given(values, data)
    log_likelihood = None
    if data.pseudo is not None:
        log_likelihood = log_marginal(system)
        system = model.system_given(values, data := model.linearised(values, data))
    innovations, _ = passes = run_both_ways(system)
    if log_likelihood is None:
        log_likelihood = log_marginal_from(system, innovations)
    smoothed = smooth(system, passes)
    step, left_out, precision = map(system.unsort, smoothed[2:])
    stated = model.variance(values, data)
    shape = p_walk(values, data, system, innovations, stated) if model.tests_walk else None
    if data.pseudo is None:
        return Assessment(log_likelihood, shape, step, left_out, precision)
    if data.limit is not None:
        earlier = system.value - innovations.error[:, 0], innovations.signal_variance
        mean, variance = map(system.unsort, earlier)
        rows = data.measured(model.weighted_variance(values, data))
        drawn = limit_residuals(rows, model.level(values, data) + mean, variance)
        step = jnp.where(data.is_limit, drawn, step)
    return Assessment(log_likelihood, shape, step, left_out, precision * data.pseudo.gain**2)
