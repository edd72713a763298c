"""Any smooth power spectrum, as one noise through first-order filters of fixed rates λ.

    H(s) = Σ c_j λ_j/(s + λ_j),    P(f) = 2 |H(2πif)|²

The weights c may have either sign, and the process is valid whatever they are. They are fitted to
the transfer function of minimum phase that has the spectrum, by least squares in its relative error.
"""

from __future__ import annotations

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular

from jaxdrw.statespace.equations import Equation

# These were chosen on bending power laws with slopes from 0 to 4. docs/spectra.md has the errors.
STATES = 16
_BELOW, _ABOVE = 0.1, 0.7  # the evenly spaced rates reach this far beyond the band, in ln f
_SLOWER = np.array([3.4, 1.3])  # two more lie this far below those, for the slowest variations
_NARROWEST = 100.0  # a narrower band is widened to this ratio, or its filters would be too alike
# Outside the band, an error's weight falls as this power of the distance, to this floor.
_FORGIVEN, _LEAST_WEIGHT = 2.0, 0.02
_FITTED, _BEYOND = 44, 28  # the frequencies that are fitted, and those on each side for the phase


def diagonal_equation(power: Callable[[Array], Array], lowest: Array, highest: Array) -> Equation:
    """The equation that follows a one-sided spectrum between two frequencies, in cycles a day."""
    low, high = jnp.log(lowest), jnp.log(jnp.maximum(highest, _NARROWEST * lowest))
    even = jnp.linspace(low - _BELOW, high + _ABOVE, STATES - len(_SLOWER))
    poles = jnp.concatenate([even[0] - _SLOWER, even])
    first, last = poles[0] - 1.0, poles[-1] + 1.0
    step = (last - first) / (_FITTED - 1)
    at = first + step * np.arange(_FITTED)
    between = first + step * (np.arange(-_BEYOND, _FITTED + _BEYOND - 1) + 0.5)

    gain = jnp.log(power(jnp.exp(jnp.concatenate([at, between]))) / 2) / 2  # ln |H|
    gain, around = gain[:_FITTED], gain[_FITTED:]
    # Bode's relation, φ(u) = ∫ ln |H(v)| / sinh(v - u) dv/π. Midpoints give its principal value.
    phase = step / np.pi * jnp.sum((around - gain[:, None]) / jnp.sinh(between - at[:, None]), 1)

    # Each row is [filters/H | 1], split into its real and imaginary parts.
    outside = jnp.maximum(jnp.maximum(low - at, at - high), 0.0)[:, None]
    weight = jnp.exp(-_FORGIVEN * outside) + _LEAST_WEIGHT
    x, unit = jnp.exp(at[:, None] - poles), jnp.mean(gain)
    size = weight * jnp.exp(unit - gain)[:, None] / (1 + x**2)
    cos, sin = jnp.cos(phase)[:, None], jnp.sin(phase)[:, None]
    rows = jnp.block([[size * (cos - x * sin), weight], [size * (sin + x * cos), 0 * weight]])
    triangle = jnp.linalg.qr(rows, mode="r")
    c = solve_triangular(triangle[:-1, :-1], triangle[:-1, -1]) * jnp.exp(unit)
    rate = 2 * np.pi * jnp.exp(poles)
    # The weights go into the noise. A constant observation spares the gradient one of its scans.
    return Equation(-rate, c * rate, jnp.ones(STATES))
