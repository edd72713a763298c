"""The one problem that the filter solves, and that every model is written as."""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array


class Process(NamedTuple):
    """A zero-mean Gauss-Markov state x of size d, seen at n times, in order.

        x[i] = A[i] x[i-1] + process noise,    Cov x[i] = P[i],    signal[i] = h[i] · x[i]

    The process noise is whatever A and P imply. A tie in time is A = 1.
    """

    transition: Array
    """(n, d), the *logarithms* of a diagonal A; or (n, d/b, b, b), the blocks on its diagonal."""
    observation: Array
    """(n, d) observation vectors h; or (n,) integers, if each row sees exactly one state."""
    cross_covariance: Array
    """(n, d) vectors P h, which are all that the filter needs of P."""
    covariance: Array | None
    """(n, d, d) matrices P, or (d, d) if the process is stationary. Only draws use it."""
    drift: Array | None = None
    """(units, blocks, b, b), the blocks of F, where A = exp(F t). Only exposures need it. There is
    a unit for each band if a band sees only states of its own, and otherwise one in all."""
    walks: Walks | None = None
    """The same process in short, if it has that form. Batches of those run in `lanes.py`."""

    @property
    def is_diagonal(self) -> bool:
        return self.transition.ndim == 2

    @property
    def step_factors(self) -> Array:
        """The diagonals of A, (n, d), or its blocks: what `propagate` takes, row by row."""
        return jnp.exp(self.transition) if self.is_diagonal else self.transition

    @property
    def loading(self) -> Array:
        """(n, d): the vectors h."""
        if self.observation.ndim == 2:
            return self.observation
        return jax.nn.one_hot(self.observation, self.cross_covariance.shape[1], dtype=float)

    def scaled(self, gain: Array) -> Process:
        """The same state, with each row's signal multiplied by its gain."""
        return self._replace(
            observation=gain[:, None] * self.loading,
            cross_covariance=gain[:, None] * self.cross_covariance,
            walks=None,
        )


class Walks(NamedTuple):
    """A stationary process whose d states each decay at their own rate, seen in k bands."""

    rate: Array  # (d,) per day
    loading: Array | None  # (k, d) each band's h; None if band j sees state j alone
    cross_covariance: Array  # (k, d) each band's P h
    steps: Array  # (n,) the days since the row before
    band: Array  # (n,)

    def process(self, covariance: Array | None = None, drift: Array | None = None) -> Process:
        """The process, row by row."""
        observation = self.band if self.loading is None else rows_of(self.loading, self.band)
        seen = rows_of(self.cross_covariance, self.band)
        return Process(-self.steps[:, None] * self.rate, observation, seen, covariance, drift, self)


def rows_of(matrix: Array, index: Array) -> Array:
    """`matrix[index]`, for indices that are known to be valid."""
    return jnp.asarray(matrix).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def propagate(factors: Array, matrix: Array) -> Array:
    """A M, for one row's `step_factors` and a (d, c) matrix."""
    if factors.ndim == 1:
        return matrix * factors[:, None]
    blocks = matrix.reshape(len(factors), 1, -1, matrix.shape[1])
    return jnp.sum(factors[..., None] * blocks, axis=2).reshape(matrix.shape)


def sandwich(factors: Array, matrix: Array) -> Array:
    """A S Aᵀ, for a symmetric S."""
    if factors.ndim == 1:
        return matrix * factors[:, None] * factors
    return propagate(factors, propagate(factors, matrix).T)


def transposed(factors: Array) -> Array:
    return factors if factors.ndim == 1 else factors.mT


class NoiseByBand(NamedTuple):
    """Noise whose variance is scale[band] × stated + floor[band], for the bands of `Walks`."""

    stated: Array  # (n,) constants
    scale: Array  # (k,)
    floor: Array  # (k,)

    def variance(self, band: Array) -> Array:
        return rows_of(self.scale, band) * self.stated + rows_of(self.floor, band)


class System(NamedTuple):
    """Measurements of a process: value[i] = signal[i] + design[i] · β + N(0, noise[i]).

    A row that is not `observed` changes no other row's result: it is padding, or a point to
    predict.
    """

    process: Process
    value: Array  # (n,)
    noise: Array  # (n,) variances
    observed: Array  # (n,) booleans
    design: Array  # (n, p); p may be 0
    prior_mean: Array  # (p,) of β; where the prior is flat, any value near the answer
    prior_precision: Array  # (p,) of β; 0 is a flat prior of unit density
    row: Array  # (n,) where each row stood before a model sorted them
    log_scale: Array | None = None  # (n,) what pseudo-measurements add to the log-likelihood
    by_band: NoiseByBand | None = None  # `noise` in short, which spares `lanes.py` an array of it

    @property
    def columns(self) -> Array:
        """(n, 1 + p): the values, less their prior mean, beside the design."""
        return jnp.concatenate([self.given(self.prior_mean).value[:, None], self.design], axis=1)

    def given(self, coefficients: Array) -> System:
        """The same system with β fixed, and so with no design."""
        return self._replace(
            value=self.value - jnp.sum(self.design * coefficients, axis=1),
            design=self.design[:, :0],
            prior_mean=self.prior_mean[:0],
            prior_precision=self.prior_precision[:0],
        )

    def with_design(self, design: Array) -> System:
        """The same values beside other columns, whose coefficients have flat priors."""
        flat = jnp.zeros(design.shape[1])
        return self._replace(design=design, prior_mean=flat, prior_precision=flat)

    def unsort(self, result: Array) -> Array:
        """A result for each row, back in the caller's order."""
        return jnp.zeros_like(result).at[self.row].set(result, unique_indices=True)
