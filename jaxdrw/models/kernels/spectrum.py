"""`Spectrum`, the base of kernels that are given by a smooth power spectrum."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxdrw.errors import InputError
from jaxdrw.models.data import Data, Floats
from jaxdrw.models.kernels.base import Fitted, Kernel
from jaxdrw.models.parameter import Values
from jaxdrw.models.sampling import LONGEST, SHORTEST, pivot_period
from jaxdrw.notices import Notice
from jaxdrw.runtime.devices import computing
from jaxdrw.statespace.basis import diagonal_equation
from jaxdrw.statespace.equations import Equation, cross_spectrum

_CHECKED = 4096  # frequencies: over four decades they resolve a peak whose width is 0.3%
# The factor by which the filters may miss a spectrum. The sharpest bend in five decades has 1.4.
_MOST_MISFIT = 1.5
_REMEDY = (
    "A Spectrum must be smooth, with no slope steeper than about 5. For a narrow peak, add an "
    "oscillator to the smooth part: jaxdrw.Source(smooth) + jaxdrw.DHO()."
)


class Spectrum(Kernel):
    """A kernel from any smooth power spectrum. Subclass it: see docs/spectra.md.

    A subclass sets `parameters`, as a `Kernel` does, and defines `power`. The spectrum is followed
    over the periods that the data sample, from `shortest_period` to `longest_period`.
    """

    sampling = (SHORTEST, LONGEST)

    @abstractmethod
    def power(self, values: Mapping[str, Array], frequency: Array) -> Array:
        """One band's one-sided power spectral density, in `jax.numpy`. It must be positive.

        Args:
            values: A scalar for each parameter by name, in days and the data's unit.
            frequency: An array, in cycles a day. It reaches far beyond what the data sample.
        """

    def equation(self, values: Mapping[str, Array]) -> Equation:
        band = 1 / values[LONGEST.name], 1 / values[SHORTEST.name]
        return diagonal_equation(partial(self.power, values), *band)

    def amplitude_unit(self, values: Values, data: Data) -> Array | None:
        """The amplitude that gives a power of 1 where the data measure the power best."""
        amplitudes = {p.name: jnp.ones(()) for p in self.parameters if p.amplitude}
        if len(amplitudes) != 1:
            return None
        typical = {name: jnp.mean(value) for name, value in values.items()} | amplitudes
        return self.power(typical, 1 / pivot_period(data)[None])[0] ** -0.5

    def numbers_at(self, values: Mapping[str, float], time: Floats) -> list[ArrayLike]:
        """The logarithm of the power, which unlike the filters' weights is safe from rounding."""
        usual = {p.name: p.centre for p in self.sampling} | dict(values)
        arrays = {name: jnp.asarray(value) for name, value in usual.items()}
        return [jnp.log(self.power(arrays, jnp.geomspace(1e-4, 10.0, 11)))]

    def decay_time(self, values: Values) -> Floats:
        return np.asarray(values[LONGEST.name]) / (2 * np.pi)

    @computing()
    def check_equation(self, centres: Values) -> None:
        usual = {p.name: jnp.asarray(p.centre) for p in self.sampling} | centres
        if np.shape(found := self.power(usual, jnp.array([0.01, 0.1]))) != (2,):
            raise InputError(
                f"{type(self).__name__}.power must return a number for each frequency, not {found}."
            )

    def check_values(self, values: Values) -> None:
        if fault := self._fault(values):
            raise InputError(fault)

    def notices(self, fitted: Fitted) -> Iterator[Notice]:
        if fault := self._fault(fitted.values):
            yield Notice("rough_spectrum", f"The fitted model is not the one you wrote. {fault}")
        yield from self.other_notices(fitted)

    @computing()
    def _fault(self, values: Values) -> str:
        """Why the filters cannot follow the spectrum in some band; empty if they can."""
        arrays = np.broadcast_arrays(*values.values())
        bands = dict(zip(values, (np.ravel(array).astype(float) for array in arrays), strict=True))
        frequency, power, made = map(np.ravel, jax.device_get(_compared(self, bands)))
        if not (is_positive := np.isfinite(power) & (power > 0)).all():
            at = is_positive.argmin()
            found = f"it is {power[at]:g} at {frequency[at]:.3g} cycles a day"
            return f"The power of {self.label} must be positive and finite, but {found}."
        if not np.isfinite(made).all():
            return (
                f"The power of {self.label} must be positive and finite far beyond the frequencies "
                f"that the data sample, and it is not. {_REMEDY}"
            )
        misfit = np.maximum(made / power, power / made)
        if misfit.max() < _MOST_MISFIT:
            return ""
        worst = frequency[misfit.argmax()]
        return (
            f"The spectrum {self.label} is too sharp to follow: near {worst:.3g} cycles a day its "
            f"power would be wrong by a factor of {misfit.max():.3g}. {_REMEDY}"
        )


@partial(jax.jit, static_argnums=0)
def _compared(kernel: Spectrum, bands: Values) -> tuple[Array, Array, Array]:
    """For each band: many frequencies, the power at them, and the power that the filters give."""

    def of_band(values: Values) -> tuple[Array, Array, Array]:
        frequency = 1 / jnp.geomspace(values[LONGEST.name], values[SHORTEST.name], _CHECKED)
        equations = jax.tree.map(lambda part: part[None], kernel.equation(values))
        made = cross_spectrum(frequency, equations, jnp.ones((1, 1)))[:, 0, 0].real
        return frequency, kernel.power(values, frequency), made

    return jax.lax.map(of_band, bands)
