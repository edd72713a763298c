"""The distribution of the measurement errors: Gaussian, or with heavy tails.

Heavy tails are written as a scale mixture, in which a random *weight* divides each row's variance.
Given the weights, the model is Gaussian and the filter is exact. Optimisers then update the weights
by expectation-maximisation, and samplers by Gibbs steps.
"""

from __future__ import annotations

from math import ceil, log, sqrt

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jax.scipy.special import gammaln, logsumexp
from numpy.typing import NDArray

from jaxdrw.models.data import Data
from jaxdrw.models.parameter import Values, per_entry
from jaxdrw.models.parts.noises import Noise
from jaxdrw.models.priors import Priors
from jaxdrw.models.sites import Sites
from jaxdrw.statespace.measurements import log_gaussian

WEIGHT = "weight"  # the site of the weights, which has an entry for each row
_NEGLIGIBLE = 20.0  # the integral over a weight stops where its log prior has fallen this far
_FARTHEST = 14.0  # extra range in log weight, so that the nodes stay dense for a 2,000σ outlier
_MOST_SQUARES = 32  # up to this many degrees of freedom, χ² is drawn faster as a sum of squares


class Errors(Noise):
    """Gaussian errors. A subclass with heavy tails sets `has_weights`, and defines every method."""

    has_weights = False
    unit_variance = 1.0  # of an error whose stated size is 1

    @property
    def changes_noise(self) -> bool:
        return self.has_weights or super().changes_noise

    def draw(self, generator: np.random.Generator, shape: tuple[int, ...]) -> NDArray[np.float64]:
        """Errors, in units of their stated size."""
        return generator.normal(size=shape)

    def draw_in_jax(self, key: Array, size: int) -> Array:
        """`draw`, from a JAX key."""
        normal_key, weight_key = jax.random.split(key)
        weight = self.weight_prior().sample(weight_key, (size,)) if self.has_weights else 1.0
        return jax.random.normal(normal_key, (size,)) / weight**0.5

    def log_density(self, residual: Array, signal: Array, noise: Array) -> Array:
        """The log density of a residual, given the variances of the signal and of the error."""
        return log_gaussian(residual, signal + noise)

    def weight_prior(self) -> dist.Distribution:
        """The distribution of one weight."""
        raise NotImplementedError

    def log_prior(self, weight: Array) -> Array:
        """The log density of each weight's logarithm, relative to its value at a weight of 1."""
        prior = self.weight_prior()
        return prior.log_prob(weight) + jnp.log(weight) - prior.log_prob(1.0)

    def expected_weights(self, squared: Array) -> Array:
        """Each weight's posterior mean, given its row's squared residual over its variance."""
        raise NotImplementedError

    def draw_weights(self, key: Array, squared: Array) -> Array:
        """A draw of each weight, given its row's squared residual over its variance."""
        raise NotImplementedError

    def sample(self, sites: Sites, priors: Priors, data: Data) -> Values:
        values = super().sample(sites, priors, data)
        if self.has_weights:
            values[WEIGHT] = sites.parameter(WEIGHT, per_entry(self.weight_prior(), len(data.time)))
        return values


class StudentT(Errors):
    """Student-t errors with ν degrees of freedom, whose weights are Gamma(ν/2, ν/2)."""

    has_weights = True

    def __init__(self, nu: float) -> None:
        self.nu = nu
        self.unit_variance = nu / (nu - 2) if nu > 2 else np.inf

    def draw(self, generator: np.random.Generator, shape: tuple[int, ...]) -> NDArray[np.float64]:
        return generator.standard_t(self.nu, shape)

    def weight_prior(self) -> dist.Distribution:
        return dist.Gamma(self.nu / 2, self.nu / 2)

    def log_prior(self, weight: Array) -> Array:
        return self.nu / 2 * (jnp.log(weight) - weight + 1)

    def expected_weights(self, squared: Array) -> Array:
        return (self.nu + 1) / (self.nu + squared)

    def draw_weights(self, key: Array, squared: Array) -> Array:
        dof, n = self.nu + 1, len(squared)
        if dof.is_integer() and dof <= _MOST_SQUARES:  # JAX's gamma sampler loops over its entries
            chi_squared = jnp.sum(jax.random.normal(key, (int(dof), n)) ** 2, axis=0)
        else:
            chi_squared = jax.random.chisquare(key, dof, (n,))
        return chi_squared / (self.nu + squared)

    def log_density(self, residual: Array, signal: Array, noise: Array) -> Array:
        """log ∫ N(residual; 0, signal + noise/w) Gamma(w; ν/2, ν/2) dw, for each row.

        The trapezoid rule in log w converges geometrically here. Each row's nodes reach from the
        weight that explains its residual to the top of the prior, as the mass may be at either.
        """
        nu = self.nu
        fall = 2 * _NEGLIGIBLE / nu
        reach = fall + sqrt(2 * fall)
        low = jnp.minimum(jnp.log((nu + 1) / (nu + residual**2 / noise)), 0.0) - reach
        high = log(1 + reach)
        count = ceil((reach + high + _FARTHEST) / min(0.35, sqrt(2 / nu)))
        step = (high - low) / (count - 1)
        u = low[:, None] + step[:, None] * jnp.arange(count)
        weight = jnp.exp(u)
        log_prior = nu / 2 * (log(nu / 2) + u - weight) - gammaln(nu / 2)
        given = log_gaussian(residual[:, None], signal[:, None] + noise[:, None] / weight)
        return logsumexp(log_prior + given, axis=1) + jnp.log(step)
