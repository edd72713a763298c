"""A process whose rows are averages over bins of time, exactly, for bins that may overlap.

Each row stands at the end of its bin. Bins that never overlap form a *layer*, and each layer adds
one state, z: the part of its next bin's average that has gone by. A row reads its layer's z, which
then starts again from 0. With the drift F, all that is needed of the process is

    Γ(u) = ∫ exp(F s) ds,    Ψ(u) = ∫ (u - s) exp(F s) ds,    over 0 < s < u
"""

from __future__ import annotations

from dataclasses import dataclass, field
from math import factorial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdrw.statespace.matrices import exponentials, invert
from jaxdrw.statespace.system import Process

# The terms of a Taylor series, and the norm of F u up to which it is exact. Beyond it the closed
# form serves, which loses digits to a block's slowest root, so blocks take the longer series.
_SHORT, _LONG = (6, 0.015), (17, 1.0)
# The most decay within a bin, in e-folds, that `_apart` follows. What it leaves out and what it
# loses to rounding are then both under 1e-9 of the bin's variance.
_FORGOTTEN = 18.0


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Layers:
    """A division of the bins into layers. The rows that are instants have the layer -1."""

    of_row: Any  # (n,)
    count: int = field(metadata={"static": True})
    are_apart: bool = field(default=False, metadata={"static": True})  # whether no rows overlap


def averaged(process: Process, steps: Array, width: Array, band: Array, layers: Layers) -> Process:
    """The process of each row's average over its bin.

    Args:
        process: A stationary one that states its `drift`, at the ends of the bins.
        steps: (n,) the days since the end of the bin before.
        width: (n,) days; 0 for an instant.
        band: (n,) the band that each row sees.
        layers: Of each band's bins, if each band has states of its own; or else of all the bins.
    """
    assert process.drift is not None
    n, (units, blocks, b, _), count = len(steps), process.drift.shape, layers.count
    if layers.are_apart and b == 1:
        return _apart(process, steps, width)
    unit = band if units > 1 else jnp.zeros_like(band)
    mine = unit[:, None] == np.arange(units)  # (n, units)
    reads = mine[:, :, None] & (layers.of_row[:, None] == np.arange(count))[:, None]
    # For each z, the row that reads it next, and how much of that row's bin has gone by.
    following = lax.cummin(jnp.where(reads, jnp.arange(n)[:, None, None], n), reverse=True)
    end, reader = jnp.cumsum(steps), jnp.minimum(following, n - 1)
    gone = width[reader] - (end[reader] - end[:, None, None])
    gone = jnp.where((following < n) & (gone > 0), gone, 0.0)  # (n, units, count)
    scale = 1 / jnp.where(gone > 0, width[reader], 1.0)

    h, ph = (
        part.reshape(n, units, blocks, b) for part in (process.loading, process.cross_covariance)
    )
    its_h = h[reader, np.arange(units)[:, None]]  # (n, units, count, blocks, b)
    its_ph, own_h = ph[reader, unit[:, None, None]], h[np.arange(n), unit][:, None, None]
    w, step = width[:, None, None], steps[:, None, None]
    is_bin, per_width = w > 0, 1 / jnp.where(w > 0, w, 1.0)
    integrals = _Integrals(process.drift)

    # Cov[x, a row's average] is Γ(w) P h/w.
    gamma, psi = integrals.of_units(w * np.ones((units, 1)))
    with_x = jnp.sum(gamma[:, :, 0] * ph[..., None, :], axis=-1) * per_width[..., None]
    with_x = jnp.where(is_bin[..., None], with_x, ph)
    # Cov[z, that average] sums the pairs of moments in which z's is the later, then the others.
    psi -= integrals.of_units(jnp.maximum(w - gone, 0.0))[1]
    gamma, whole = integrals.of_rows(gone, unit)
    whole -= integrals.of_rows(jnp.maximum(gone - w, 0.0), unit)[1]
    pairs = _between(its_h, psi, ph[:, :, None]) + _between(own_h, whole, its_ph)
    with_z = scale * jnp.where(is_bin, pairs * per_width, _between(own_h, gamma, its_ph))

    # Over a step, z gains the integral of its reader's signal, as far as that lies within the bin.
    gamma = integrals.of_units(step * np.ones((units, 1)))[0]
    gamma -= integrals.of_units(jnp.maximum(step - gone, 0.0))[0]
    gained = scale[..., None, None] * jnp.sum(its_h[..., None] * gamma, axis=-2)
    goes_on = following == jnp.roll(following, 1, axis=0)
    factors = process.step_factors.reshape(n, units, blocks, b, 1, b)
    of_x = (factors * np.eye(blocks)[:, None, :, None]).reshape(n, units, blocks * b, blocks * b)
    of_z = _joined(gained, goes_on[..., None] * np.eye(count), n, units, count)
    transition = jnp.concatenate([jnp.pad(of_x, [(0, 0)] * 3 + [(0, count)]), of_z], axis=2)
    loading = _joined(jnp.where(is_bin[..., None], 0.0, h), 1.0 * reads, n, units)
    cross_covariance = _joined(with_x, with_z, n, units)
    return Process(transition, loading.reshape(n, -1), cross_covariance.reshape(n, -1), None)


def _apart(process: Process, steps: Array, width: Array) -> Process:
    """A diagonal process stays diagonal if no rows overlap, since the covariance still separates.

    One further state, which forgets at once, gives each row its own variance.
    """
    assert process.drift is not None
    drift, w = process.drift.reshape(1, -1, 1, 1), width[:, None]
    gamma, psi = (at.reshape(len(w), -1) for at in _Integrals(drift).of_units(w[..., None]))
    per_width, rate = 1 / jnp.where(w > 0, w, 1.0), -drift.ravel()
    mean, own = (jnp.where(w > 0, at, 1.0) for at in (gamma * per_width, 2 * psi * per_width**2))
    within, gap = jnp.minimum(rate * w, _FORGOTTEN), rate * (steps[:, None] - w).at[0].set(0.0)
    h, ph = process.loading, process.cross_covariance
    loading, cross_covariance = h * mean * jnp.exp(within), ph * mean
    rest = jnp.sum(h * ph * own - loading * cross_covariance, axis=1, keepdims=True)
    parts = ((-gap - within, 0 * w - 1e3), (loading, 0 * w + 1), (cross_covariance, rest))
    transition, loading, cross_covariance = map(jnp.hstack, parts)
    return Process(transition, loading, cross_covariance, None)


class _Integrals:
    """Γ and Ψ of a drift's blocks, each as (n, units, count, blocks, b, b), at days u ≥ 0."""

    def __init__(self, drift: Array) -> None:
        b, norm = drift.shape[-1], lax.stop_gradient(abs(drift).sum(axis=-1).max(axis=-1))
        inverse = 1 / drift if b == 1 else jax.vmap(invert)(drift.reshape(-1, b, b))
        self.drift, self.inverse, self.norm = drift, inverse.reshape(drift.shape), norm

    def of_units(self, u: Array) -> tuple[Array, Array]:
        """With the drift of the unit that each entry of u belongs to."""
        parts = (part[None, :, None] for part in (self.drift, self.inverse, self.norm))
        return self._at(u, *parts)

    def of_rows(self, u: Array, unit: Array) -> tuple[Array, Array]:
        """With the drift of each row's own unit."""
        if len(self.drift) == 1:
            return self.of_units(u)
        parts = (part[unit][:, None, None] for part in (self.drift, self.inverse, self.norm))
        return self._at(u, *parts)

    def _at(self, days: Array, drift: Array, inverse: Array, norm: Array) -> tuple[Array, Array]:
        u, eye = days[..., None, None, None], jnp.eye(drift.shape[-1])
        terms, small = _SHORT if len(eye) == 1 else _LONG
        is_small = norm[..., None, None] * u < small
        x, series = drift * jnp.where(is_small, u, 0.0), eye / float(factorial(terms + 1))
        for order in range(terms, 1, -1):
            series = eye / float(factorial(order)) + _product(x, series)
        gamma = _product(inverse, _exponential(drift, days) - eye)
        return (
            jnp.where(is_small, u * (eye + _product(x, series)), gamma),
            jnp.where(is_small, u**2 * series, _product(inverse, gamma - u * eye)),
        )


def _exponential(drift: Array, days: Array) -> Array:
    """exp(F u). The drift varies along either the first axis of the days or the second."""
    b = drift.shape[-1]
    if b == 1:
        return jnp.exp(drift * days[..., None, None, None])
    axis = 0 if len(drift) > 1 else 1
    along = jnp.moveaxis(days, axis, 0)
    found = jax.vmap(exponentials)(
        drift.reshape(len(along), -1, b, b), along.reshape(len(along), -1)
    )
    return jnp.moveaxis(found.reshape(*along.shape, -1, b, b), 0, axis)


def _product(first: Array, second: Array) -> Array:
    if first.shape[-1] == 1:
        return first * second
    return jnp.sum(first[..., None] * second[..., None, :, :], axis=-2)


def _between(left: Array, blocks: Array, right: Array) -> Array:
    """leftᵀ M right, for a matrix M that has these blocks on its diagonal."""
    return jnp.sum(left[..., None] * blocks * right[..., None, :], axis=(-3, -2, -1))


def _joined(of_x: Array, of_z: Array, *leading: int) -> Array:
    return jnp.concatenate([of_x.reshape(*leading, -1), of_z], axis=-1)
