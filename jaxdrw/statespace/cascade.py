"""One process through a cascade of first-order filters, of whose stages each band sees a mix."""

from __future__ import annotations

from types import ModuleType
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdrw.statespace.equations import Equation, as_drift, seen_by_band
from jaxdrw.statespace.system import Process

# The least relative gap between a filter's rate and the driver's. In this sliver, moving the rate
# costs fewer digits than the partial fractions would.
_APART = 2e-4


def fractions(rates: Any, xp: ModuleType = jnp) -> Any:
    """(..., 1 + K, K): stage k's response is Σ_j c[k, j] λ_j exp(-λ_j t), for distinct rates λ.

        c[k, j] = Π λ_i / (λ_i - λ_j),    over the first k filters other than j

    Stage 0 has passed no filter, so its row is zero.
    """
    same = np.eye(count := rates.shape[-1])
    first, second = rates[..., :, None], rates[..., None, :]
    products = xp.cumprod(first / (first - second * (1 - same)), axis=-2) * np.tri(count)
    return xp.concatenate([0 * second, products], axis=-2)


def cascade(steps: Array, band: Array, mixture: Array, driver: Equation, rates: Array) -> Process:
    """By partial fractions, every stage is a sum of Ornstein-Uhlenbeck processes on one noise.

    So all the bands share the same states, and the Kalman filter stays diagonal.

    Args:
        steps: (n,) the days since the row before.
        band: (n,) the band that each row sees.
        mixture: (k, 1 + K), how much of the driver and of each stage a band has.
        driver: An equation with a diagonal drift, and a leading axis of length 1.
        rates: (K,), per day. They must be well apart from each other.
    """
    poles, size = -driver.drift[0], (driver.noise * driver.observation)[0]
    gap, least = rates[:, None] - poles, _APART * poles
    move = (abs(gap) < least) * (jnp.where(gap < 0, -least, least) - gap)
    rates = rates + lax.stop_gradient(move.sum(axis=1))
    gain = rates[:, None] / (rates[:, None] - poles)  # of each filter, at each of the poles
    of_driver = size * jnp.cumprod(jnp.vstack([jnp.ones_like(poles), gain]), axis=0)
    of_stages = jnp.hstack([of_driver, -fractions(rates) * jnp.sum(size * gain, axis=1)])
    loading = jnp.sum(mixture[:, :, None] * of_stages, axis=1)
    rate = jnp.concatenate([poles, rates])
    return seen_by_band(steps, as_drift(rate), band, loading, 1 / (rate[:, None] + rate))
