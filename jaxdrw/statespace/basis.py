"""Any smooth power spectrum, as one noise through first-order filters of fixed rates λ.

    H(s) = Σ c_j λ_j/(s + λ_j),    P(f) = 2 |H(2πif)|²

The weights c may have either sign, and the process is valid whatever they are. They are fitted to
the transfer function of minimum phase that has the spectrum, by least squares in the relative
error.
"""

from __future__ import annotations

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdrw.statespace.equations import Equation
from jaxdrw.statespace.matrices import cos_and_sin, least_squares

# These were chosen on bending power laws with slopes from 0 to 4. docs/spectra.md has the errors.
STATES = 16
_BELOW, _ABOVE = 0.45, 1.0  # the evenly spaced rates reach this far beyond the band, in ln f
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
    ratio = jnp.exp(between) * jnp.exp(-at)[:, None]
    phase = step / np.pi * jnp.sum((around - gain[:, None]) * 2 * ratio / (ratio**2 - 1), axis=1)

    # The filters over H should sum to 1, in their real and their imaginary parts.
    outside = jnp.maximum(jnp.maximum(low - at, at - high), 0.0)
    weight = jnp.exp(-_FORGIVEN * outside) + _LEAST_WEIGHT
    x, unit = jnp.exp(at - poles[:, None]), jnp.mean(gain)
    size = weight * jnp.exp(unit - gain) / (1 + x**2)
    cos, sin = cos_and_sin(phase / (2 * np.pi))
    columns = jnp.hstack([size * (cos - x * sin), size * (sin + x * cos)])
    c = least_squares(columns, jnp.pad(weight, (0, _FITTED))) * jnp.exp(unit)
    rate = 2 * np.pi * jnp.exp(poles)
    # The weights go into the noise. A constant observation spares the gradient one of its scans.
    return Equation(-rate, c * rate, jnp.ones(STATES))
