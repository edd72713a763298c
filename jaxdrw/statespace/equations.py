"""Linear stochastic differential equations, one for each band, on correlated driving noises."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxdrw.statespace.matrices import exponentials, sylvester
from jaxdrw.statespace.system import Process, Walks, rows_of


class Equation(NamedTuple):
    """One band's dynamics: a state x follows dx = F x dt + g dB, and the band shows h · x.

    Attributes:
        drift: (p, p) F, per day. The real parts of its eigenvalues must be negative. A diagonal F
            may be given as its (p,) diagonal, which is much quicker.
        noise: (p,) g, per √day: how the Brownian motion B drives each state.
        observation: (p,) h.
    """

    drift: Any
    noise: Any
    observation: Any

    @property
    def is_diagonal(self) -> bool:
        return jnp.ndim(self.drift) == jnp.ndim(self.noise)

    def with_rms(self, rms: Array | float) -> Equation:
        """The same dynamics, driven so that the band's standard deviation is `rms`.

        Args:
            rms: In the data's unit.
        """
        drift, noise, h = (jnp.asarray(part, float) for part in self)
        source = noise[:, None] * noise
        if drift.ndim == 1:
            covariance = -source / (drift[:, None] + drift)
        else:
            covariance = sylvester(drift, drift, source)
        return Equation(drift, noise * rms / jnp.sqrt(jnp.sum(h[:, None] * covariance * h)), h)


def stationary_process(steps: Array, band: Array, equations: Equation, rho: Array) -> Process:
    """k bands whose noises have the correlation ρ.

    Args:
        steps: (n,) the days since the row before.
        band: (n,) the band that each row sees.
        equations: With a leading axis of the k bands.
        rho: (k, k).
    """
    drift, noise, h = equations
    rho = (rho + rho.T) / 2
    if equations.is_diagonal:
        rate, shared = -drift.ravel(), jnp.kron(rho, jnp.ones((h.shape[1],) * 2))
        covariance = noise.reshape(-1, 1) * noise.ravel() * shared / (rate[:, None] + rate)
        process = seen_by_band(steps, as_drift(rate, len(h)), band, _in_blocks(h), covariance)
        # Many states on one noise are too nearly singular to draw, so the rows are drawn in turn.
        return process if h.shape[1] <= 2 else process._replace(covariance=None)
    if h.shape[1] == 1:  # Ornstein-Uhlenbeck processes, which keep the filter diagonal
        rate, size = -drift[:, 0, 0], (noise * h)[:, 0]
        covariance = size[:, None] * size * rho / (rate[:, None] + rate)
        return Walks(rate, None, covariance, steps, band).process(covariance, drift[:, None])
    covariance = stationary_covariance(equations, rho)
    return seen_by_band(steps, drift[:, None], band, _in_blocks(h), covariance)


def shared_walk(steps: Array, band: Array, equations: Equation) -> Process:
    """`stationary_process` for walks with one τ and ρ = 1, which need one state and not k."""
    drift, noise, h = equations
    rate = -jnp.mean(drift)
    loading = noise * h / jnp.sqrt(2 * rate)  # the state has a variance of 1
    return Walks(rate[None], loading, loading, steps, band).process(
        jnp.ones((1, 1)), as_drift(rate)
    )


def smoothed(walks: Equation, time: Array) -> Equation:
    """Ornstein-Uhlenbeck processes of rate r, through a first-order filter of rate r + 1/time.

    Each is then the difference of two such processes on one noise, whose rates never meet.
    """
    rate = -walks.drift[:, 0] + jnp.array([0, 1]) / time
    weight = walks.observation * rate[:, 1:] * time * jnp.array([1, -1])
    return Equation(-rate, walks.noise * jnp.ones(2), weight)


def stationary_covariance(equations: Equation, rho: Array) -> Array:
    """(k p, k p): block (j, l) solves F_j P + P F_lᵀ + ρ_jl g_j g_lᵀ = 0."""
    drift, noise, _ = equations
    source = rho[:, :, None, None] * noise[:, None, :, None] * noise[:, None, :]
    return sylvester(drift[:, None], drift, source).transpose(0, 2, 1, 3).reshape(noise.size, -1)


def cross_spectrum(frequency: Array, equations: Equation, rho: Array) -> Array:
    """(f, k, k): the one-sided cross-spectral density, whose diagonal is each band's PSD.

    It is 2 ρ_jl H_j H_l*, for the transfer functions H = hᵀ (2πif - F)⁻¹ g.
    """
    drift, noise, h = equations
    s = 2j * jnp.pi * frequency[:, None, None]
    if equations.is_diagonal:
        states = noise / (s - drift)
    else:
        shifted = s[..., None] * jnp.eye(h.shape[1]) - drift
        states = jnp.linalg.solve(shifted, noise[None, ..., None] + 0j)[..., 0]
    transfer = jnp.sum(h * states, axis=-1)
    return 2 * rho * transfer[:, :, None] * jnp.conj(transfer)[:, None]


def as_drift(rate: Array, units: int = 1) -> Array:
    """The `Process.drift` of states that each decay at a rate of their own."""
    return -jnp.reshape(rate, (units, -1, 1, 1))


def seen_by_band(
    steps: Array, drift: Array, band: Array, loading: Array, covariance: Array
) -> Process:
    """A stationary process of which each band sees its own row of the (k, d) `loading`."""
    seen = jnp.sum(loading[:, :, None] * covariance, axis=1)
    if (b := drift.shape[-1]) == 1:
        return Walks(-drift.ravel(), loading, seen, steps, band).process(covariance, drift)
    transition = exponentials(drift.reshape(-1, b, b), steps)
    # Given an index in place of this product, XLA may compute `seen` afresh for every row.
    is_in = jax.nn.one_hot(band, len(loading), dtype=float)
    return Process(transition, rows_of(loading, band), is_in @ seen, covariance, drift)


def _in_blocks(h: Array) -> Array:
    return (jnp.eye(len(h))[:, :, None] * h).reshape(len(h), h.size)
