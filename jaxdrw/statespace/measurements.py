"""What one row says of its latent value g, given the Gaussian that the other rows predict for it.

A row measures g, or a log-normal flux M exp(g/M - 1), with Gaussian noise. A *limit* says only on
which side of its value the measurement fell. Every function here treats each row by itself.
"""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import log_ndtr, ndtr, ndtri

MEASURED, BELOW, ABOVE, WITHIN = 0, -1, 1, 2  # a row's `limit`; the last means within ± its value
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(12)
_ALONG, _ALONG_WEIGHTS = np.polynomial.hermite_e.hermegauss(6)
_NEWTON_STEPS = 4  # from a start that is seldom an SD out; the quadrature makes up for the rest
_FAR = 1e3  # SDs: where the open side of a limit ends


class Measured(NamedTuple):
    """Rows as they were measured. Each array is (n,)."""

    value: Any
    noise: Any  # variances
    limit: Any = None  # None if no row is a limit
    median: Any = None  # M, if the flux is log-normal


class Verdict(NamedTuple):
    """A row's likelihood, averaged over a prediction of g with the mean m and the variance v."""

    log_density: Array
    pull: Array  # its derivative in m
    stiffness: Array  # minus its second derivative in m
    # The row as a linear measurement of g: how far it is from m, and its noise's variance.
    residual: Array
    linear: Array
    by_noise: Array  # for a log-normal flux, the log density's derivative in the log of the noise


def in_flux(latent: Any, median: Any) -> Any:
    return median * latent.__array_namespace__().exp(latent / median - 1)


def flux_moments(mean: Any, variance: Any, median: Any) -> tuple[Any, Any]:
    """The mean and the variance of `in_flux`, from those of a Gaussian latent value."""
    flux = in_flux(mean + variance / (2 * median), median)
    return flux, flux**2 * flux.__array_namespace__().expm1(variance / median**2)


def as_latent(flux: Any, median: Any) -> Any:
    """The inverse of `in_flux`. Near the median, the two differ only at second order."""
    return median * (1 + flux.__array_namespace__().log(flux / median))


def log_gaussian(residual: Array, variance: Array) -> Array:
    return -(residual**2 / variance + jnp.log(2 * jnp.pi * variance)) / 2


def weigh(rows: Measured, mean: Array, variance: Array) -> Verdict:
    """Weigh each row against its prediction."""
    if rows.median is None:
        residual, total = rows.value - mean, variance + rows.noise
        density = log_gaussian(residual, total)
        found = Verdict(density, residual / total, 1 / total, residual, rows.noise, 0 * total)
    else:
        found = _of_flux(rows, mean, variance)
    if rows.limit is None:
        return found
    if rows.median is None:
        low, high, side, sd = _ends(rows, found, variance)
        density, shift, lost = _truncated(low, high)
        limits = Verdict(density, side * shift / sd, lost / sd**2, *found[3:])
    else:
        limits = _of_flux_limits(rows, found, mean, variance)
    return jax.tree.map(partial(jnp.where, rows.limit == MEASURED), found, limits)


def limit_residuals(rows: Measured, mean: Array, variance: Array) -> Array:
    """For each limit, a draw of its hidden measurement's residual from a prediction, in SDs.

    Together with the measurements' residuals these are standard normal, which neither kind is
    alone. The draws depend only on the rows' places, so a fit's tests are repeatable.
    """
    low, high, side, _ = _ends(rows, weigh(rows._replace(limit=None), mean, variance), variance)
    mirror = jnp.where(low + high > 0, -1, 1)
    share = np.random.default_rng(0).uniform(size=len(mean))
    low, high = ndtr(mirror * low), ndtr(mirror * high)
    return side * mirror * ndtri(jnp.maximum(low + share * (high - low), 1e-300))


def _ends(rows: Measured, found: Verdict, variance: Array) -> tuple[Array, ...]:
    """The range that each limit allows, in SDs of its prediction; a sign for them; and that SD.

    Under a log-normal flux, a limit is linearised where the flux would most probably cross it, and
    moved by the mean of what that leaves out.
    """
    sd, side = jnp.sqrt(variance + found.linear), jnp.where(rows.limit == ABOVE, -1, 1)
    bend = 0 if rows.median is None else variance * found.linear / (2 * sd**2 * rows.median)
    edge = side * (found.residual - bend) / sd
    width = jnp.where(rows.limit == WITHIN, 2 * rows.value / sd, _FAR + abs(edge))
    return edge - width, edge, side, sd


def _truncated(low: Array, high: Array) -> tuple[Array, Array, Array]:
    """A standard normal between two ends: its log mass, its mean, and the variance it loses."""
    is_mirrored = low + high > 0  # the lower tail keeps its digits
    low, high = jnp.where(is_mirrored, -high, low), jnp.where(is_mirrored, -low, high)
    below, mass = log_ndtr(jnp.stack([low, high]))
    mass += jnp.log1p(-jnp.exp(below - mass))
    at_low, at_high = (jnp.exp(-(end**2 + np.log(2 * np.pi)) / 2 - mass) for end in (low, high))
    mean = at_low - at_high
    lost = jnp.minimum(mean**2 + high * at_high - low * at_low, 1.0)
    return mass, jnp.where(is_mirrored, -mean, mean), lost


def _of_flux(rows: Measured, mean: Array, variance: Array) -> Verdict:
    """Gauss-Hermite quadrature about the mode, in f = ln(flux/M) and with fluxes in units of M."""
    unit = rows.median
    y, noise, m, v = rows.value / unit, rows.noise / unit**2, mean / unit - 1, variance / unit**2

    def curvature(flux: Array) -> Array:
        return 1 / v + flux * jnp.maximum(flux, 2 * flux - y) / noise

    def newton(_: Array, f: Array) -> Array:
        flux = jnp.exp(f)
        return f + jnp.minimum(((m - f) / v + flux * (y - flux) / noise) / curvature(flux), 1.0)

    rough = (y + jnp.sqrt(y**2 + 4 * noise)) / 2  # positive, and near y if that is significant
    gap = m - jnp.log(rough)
    start = m - gap * v / (v + noise / rough**2)
    highest = jnp.log(rough + jnp.sqrt(noise * (1 + gap**2 / v)))
    mode = lax.fori_loop(0, _NEWTON_STEPS, newton, jnp.minimum(start, highest), unroll=True)
    flux = jnp.exp(mode)
    sd = lax.rsqrt(curvature(flux))

    def cost(f: Array) -> tuple[Array, Array]:
        squared = (y - jnp.exp(f)) ** 2 / noise
        return ((f - m) ** 2 / v + squared) / 2, squared

    nodes = _NODES[:, None]
    least, (costs, squared) = cost(mode)[0], cost(mode + sd * nodes)
    weight = _WEIGHTS[:, None] * jnp.exp(jnp.minimum(least - costs + nodes**2 / 2, 300.0))
    total = weight.sum(axis=0)
    first, second, misfit = (jnp.sum(weight * at, 0) / total for at in (nodes, nodes**2, squared))
    return Verdict(
        log_density=jnp.log(total * sd * lax.rsqrt(v * rows.noise) / (2 * np.pi)) - least,
        pull=(mode + sd * first - m) / (v * unit),
        stiffness=(1 - sd**2 * (second - first**2) / v) / variance,
        residual=unit * (mode - m + y / flux - 1),
        linear=rows.noise / flux**2,
        by_noise=(misfit - 1) / 2,
    )


def _of_flux_limits(rows: Measured, found: Verdict, mean: Array, variance: Array) -> Verdict:
    """Integrate over one side of the curve on which flux and noise add up to the limit.

    Let a and b be the latent value and the noise, in their SDs. They are turned into u across that
    curve and t along it. At each node in t, u is a truncated normal, whose moments are known.
    """
    sd, side = jnp.sqrt(variance + found.linear), jnp.where(rows.limit == ABOVE, -1, 1)
    cos, sin, t = jnp.sqrt(variance) / sd, jnp.sqrt(found.linear) / sd, _ALONG[:, None]
    spread, noise = jnp.sqrt(variance), jnp.sqrt(rows.noise)

    def newton(_: Array, u: Array) -> Array:
        flux = in_flux(mean + spread * (cos * u + sin * t), rows.median)
        excess = flux + noise * (sin * u - cos * t) - rows.value
        return u - excess / (flux / rows.median * spread * cos + noise * sin)

    edge = side * lax.fori_loop(0, 3, newton, found.residual / sd + 0 * t, unroll=True)
    mass = log_ndtr(edge)
    u = -jnp.exp(-(edge**2 + np.log(2 * np.pi)) / 2 - mass)
    kept, u = jnp.maximum(1 + u * (edge - u), 0.0), side * u
    weight = _ALONG_WEIGHTS[:, None] * jnp.exp(mass - (most := mass.max(axis=0)))
    total, a, b = weight.sum(axis=0), cos * u + sin * t, sin * u - cos * t
    first, second, misfit = (
        jnp.sum(weight * at, 0) / total for at in (a, a**2 + cos**2 * kept, b**2 + sin**2 * kept)
    )
    return found._replace(
        log_density=most + jnp.log(total / np.sqrt(2 * np.pi)),
        pull=first / spread,
        stiffness=(1 - second + first**2) / variance,
        by_noise=(misfit - 1) / 2,
    )
