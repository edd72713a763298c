"""How the measurements relate to the source. `tasks/` has subclasses for lenses and echoes."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdrw.errors import InputError
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.component import Component
from jaxdrw.models.data import Data, Floats, Indices, Rows
from jaxdrw.models.parameter import Axes, Parameter, Values
from jaxdrw.models.parts.base import Clock, Part, take
from jaxdrw.models.parts.noises import RedNoise
from jaxdrw.models.priors import Priors
from jaxdrw.models.sites import Sites
from jaxdrw.statespace.equations import Equation, shared_walk, stationary_process
from jaxdrw.statespace.processes import steps_between
from jaxdrw.statespace.system import Process


class Given(NamedTuple):
    """What the user has set, as it applies to one light curve."""

    fixed: dict[str, Floats]  # with NaN in the entries that are free
    priors: Collection[str]  # the parameters that have a prior of the user's
    wavelengths: dict[str, float]


class Observation:
    """The direct observation, in which each row measures its band of the source at its own time."""

    shift_name: ClassVar[str] = ""  # the parameter of the delays or lags, if there are any
    has_one_driver: ClassVar[bool] = False  # whether only one band has dynamics of its own
    scales_instruments: ClassVar[bool] = True  # whether intercalibration fits scales
    red_noise: ClassVar[type[RedNoise]] = RedNoise  # the part that `red_noise=True` adds

    # What the observation adds to the model.

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """The parameters that the observation samples."""
        return ()

    @property
    def headline(self) -> tuple[Parameter, ...]:
        """The parameters that lead the summary, with any that follow from the sampled ones."""
        return ()

    @property
    def noises(self) -> tuple[Part, ...]:
        return ()

    def means(self, band_means: Part, calibration: Sequence[Part]) -> tuple[Part, ...]:
        """The model's linear means, given the bands' means and the instruments' calibration."""
        return (band_means, *calibration)

    # From parameters to the likelihood, under JAX.

    def sample(self, sites: Sites, priors: Priors, data: Data) -> Values:
        return {}

    def source_data(self, data: Data) -> Data:
        """The data, with the per-band arrays restricted to the bands that have dynamics."""
        return data

    def clock(self, values: Values, data: Data) -> Clock:
        end = data.end if data.order is None else take(data.end, data.order)
        return Clock(steps_between(end), data.order)

    def in_source_time(self, values: Values, data: Data) -> Data:
        """The data, with the times at which a mean of the source is evaluated."""
        return data

    def equations(self, component: Component, values: Values) -> Equation:
        """A component's dynamics, with a leading axis of the source's bands."""
        return component.equations(values)

    def terms(self, components: Sequence[Component], values: Values) -> list[tuple[Equation, Any]]:
        """The equations and the ρ of each independent term of the source."""
        return [(self.equations(term, values), term.correlations(values)) for term in components]

    def signals(
        self, components: Sequence[Component], values: Values, steps: Array, band: Array, data: Data
    ) -> list[Process]:
        """The process of each component of the source, for rows in these bands."""
        return [
            shared_walk(steps, band, equations)
            if term.is_one_walk(data) and equations.noise.shape[1] == 1
            else stationary_process(steps, band, equations, term.correlations(values))
            for term in components
            for equations in [self.equations(term, values)]
        ]

    def contrasts(self, values: Values, data: Data) -> Array | None:
        """(n,): the factor that multiplies the `signals` in each row, or None if all are 1."""
        return None

    def onsets(self, values: Values, data: Data) -> Array:
        """(k,): the delay of each band's `signals`, in days."""
        return jnp.zeros(len(data.scale))

    # Methods that take a labelled light curve, and run outside JAX.

    def dimensions(self, lc: LightCurve) -> Axes:
        """The parameter axes that the observation adds or changes."""
        return {}

    def groups(self, lc: LightCurve, rows: Rows) -> tuple[tuple[str, ...], Indices, int]:
        """The names of the groups that shift together, each row's group, and the reference."""
        return ("",), np.zeros_like(rows.band), 0

    def named_groups(self, lc: LightCurve) -> tuple[tuple[int, ...], ...]:
        """For each option that names some groups, the indices of those groups."""
        return ()

    def bands_with_lag_law(self, lc: LightCurve) -> tuple[str, ...]:
        """The bands whose lags follow a law in wavelength, and so need a known wavelength."""
        return ()

    def shift_window(self, lc: LightCurve) -> tuple[float, float]:
        """The range of the shifts, in days."""
        return 0.0, 0.0

    @property
    def has_uniform_shifts(self) -> bool:
        return True

    def usual_image(self, lc: LightCurve) -> int:
        """The image that is predicted unless the user names another."""
        return 0

    def longest_lag(self, values: Values) -> float:
        """The longest lag between two bands of the source, in days."""
        return 0.0

    def in_fitted_unit(self, lc: LightCurve) -> LightCurve:
        """The light curve in the unit that it is fitted in."""
        return lc

    def check_rows(self, lc: LightCurve) -> None:
        """Refuse images or bands that the observation cannot describe. This check runs first."""
        refuse_images(lc)

    def check_settings(self, given: Given, lc: LightCurve) -> None:
        """Refuse options of the observation that do not suit the data. This check runs last."""


def refuse_images(lc: LightCurve) -> None:
    """Refuse several lensed images, which must not be fitted as if they were one light curve."""
    if len(lc.images) > 1:
        raise InputError(
            f"The light curve has the lensed images {', '.join(lc.images)}. Measure their delays "
            "with `jaxdrw delay` or fit_delays, or pick one with --images or LightCurve.select."
        )
