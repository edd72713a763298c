"""Noises that are independent between series: extra white noise, and red noise."""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp

from jaxdrw.models.data import Data
from jaxdrw.models.identity import Identified
from jaxdrw.models.parameter import Parameter, Values
from jaxdrw.models.parts.base import Clock, Part
from jaxdrw.statespace.equations import Equation, stationary_process
from jaxdrw.statespace.system import Process


class Noise(Identified, Part):
    """The base of a noise that is given to a model as `noise=`. See docs/architecture.md."""


class Jitter(Part):
    """White noise beyond the stated errors. Its default prior is centred well below them."""

    parameters = (Parameter("jitter", lambda data: 0.3 * data.typical_error, 0.7, axis="series"),)

    def guess(self, data: Data) -> Values:
        return {"jitter": data.typical_error / 2}

    def added_variance(self, values: Values, data: Data, before: Any) -> Any:
        return before + (values["jitter"] ** 2)[data.series]


class RedNoise(Part):
    """An Ornstein-Uhlenbeck process in each series, independent of the others, on one timescale."""

    parameters: tuple[Parameter, ...] = (
        Parameter("red_rms", lambda data: 0.5 * data.typical_error, 0.6, axis="series"),
        Parameter("red_tau", 30.0, 0.4, days=1, axis=None),
    )

    def process(self, values: Values, data: Data, clock: Clock) -> Process:
        rms, tau = values["red_rms"], values["red_tau"]
        ones = jnp.ones((len(rms), 1))
        walks = Equation(-ones[:, None] / tau, rms[:, None] * jnp.sqrt(2 / tau), ones)
        return stationary_process(clock.steps, clock.sort(data.series), walks, jnp.eye(len(rms)))
