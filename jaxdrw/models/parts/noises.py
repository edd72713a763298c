"""Noises that are independent between series: extra white noise, and red noise."""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions.transforms import AffineTransform, ComposeTransform, ExpTransform

from jaxdrw.models.data import Data
from jaxdrw.models.identity import Identified
from jaxdrw.models.parameter import Parameter, Values, log_normal, per_entry
from jaxdrw.models.parts.base import Clock, Part, prior_of
from jaxdrw.models.priors import Priors
from jaxdrw.models.sites import Site, Sites
from jaxdrw.statespace.equations import Equation, stationary_process
from jaxdrw.statespace.system import Process

JITTER_RATIO = (0.3, 0.7)  # the median of the jitter over the errors, and its SD in dex
JITTER = Parameter(
    "jitter", lambda data: JITTER_RATIO[0] * data.typical_error, JITTER_RATIO[1], axis="series"
)
# Surveys' errors are commonly wrong by 10 to 30%, either way.
ERROR_SCALE = Parameter(
    "error_scale",
    lambda data: np.ones(len(data.typical_error)),
    0.1,
    scale="positive",
    axis="series",
)
# Errors often grow with the flux, so a large factor on them would pass a flare off as noise. Beyond
# this one, which leaves out 0.1% of the prior, a penalty outweighs the likelihood five times.
LARGEST_SCALE, STIFFNESS = 2.0, 5.0
_TOTAL_STEP = 0.15  # see `Site.step`: some tens of points measure the noise this well


class Noise(Identified, Part):
    """The base of a noise that is given to a model as `noise=`. See docs/architecture.md."""


class Jitter(Part):
    """White noise beyond the stated errors. Its default prior is centred well below them."""

    parameters: tuple[Parameter, ...] = (JITTER,)

    def guess(self, data: Data) -> Values:
        return {"jitter": data.typical_error / 2}

    def added_variance(self, values: Values, data: Data, before: Any) -> Any:
        scale, floor = self.scale_and_floor(values)
        return before + floor[data.series] + (scale - 1)[data.series] * data.error**2

    def scale_and_floor(self, values: Values) -> tuple[Any, Any]:
        """Each series' factor on the stated variances, and what it then adds to them."""
        return values["jitter"] ** 0, values["jitter"] ** 2


class ScaledJitter(Jitter):
    """Noise that may be smaller or larger than stated: (error_scale × error)² + jitter².

    The data measure that sum far better than its two terms, which leaves a thin, curved ridge. So
    the coordinates are the logarithms of the terms' ratio, and of the sum at the median error.
    """

    parameters = (JITTER, ERROR_SCALE)

    def sample(self, sites: Sites, priors: Priors, data: Data) -> Values:
        prior, size = prior_of(ERROR_SCALE, priors, data), len(data.typical_error)
        is_held = any(data.held_entries(p.name) is not None for p in self.parameters)
        if is_held or JITTER.name in priors.replaced or type(prior) is not dist.LogNormal:
            values = super().sample(sites, priors, data)
        else:
            values = self._along_ridge(sites, per_entry(prior, size), data)
        if ERROR_SCALE.name not in priors.replaced and data.held_entries(ERROR_SCALE.name) is None:
            excess = jnp.maximum(jnp.log(values["error_scale"] / LARGEST_SCALE), 0.0)
            points = data.observed.sum() / (size if data.has_band is None else data.band_count)
            sites.factor("error_scale_limit", -STIFFNESS * points * jnp.sum(excess**2))
        return values

    def _along_ridge(self, sites: Sites, prior: dist.Distribution, data: Data) -> Values:
        size = len(data.typical_error)

        def ratio_of(values: Values) -> Any:
            return values["jitter"] / (values["error_scale"] * data.typical_error)

        ratios = per_entry(log_normal(*JITTER_RATIO), size)
        ratio = sites.draw(Site("jitter_ratio", ratios, ratio_of, of_bands=True))
        total = ComposeTransform([AffineTransform(-jnp.log1p(ratio**2) / 2, 1.0), ExpTransform()])
        scale = sites.parameter(
            "error_scale", prior, step=_TOTAL_STEP, coordinates=total, of_bands=True
        )
        jitter = sites.record("jitter", ratio * scale * data.typical_error)
        return {"jitter": jitter, "error_scale": scale}

    def guess(self, data: Data) -> Values:
        return super().guess(data) | {"error_scale": ERROR_SCALE.centre_for(data)}

    def scale_and_floor(self, values: Values) -> tuple[Any, Any]:
        return values["error_scale"] ** 2, values["jitter"] ** 2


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
