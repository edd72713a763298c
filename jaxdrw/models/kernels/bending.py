"""The bending power law, which has one slope on each side of a bend (McHardy et al. 2004)."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from numpyro.distributions.constraints import positive
from numpyro.distributions.transforms import AffineTransform, ComposeTransform, SoftplusTransform
from scipy.special import expit, log_ndtr

from jaxdrw.models.data import Data, Floats
from jaxdrw.models.kernels.base import Fitted
from jaxdrw.models.kernels.spectrum import Spectrum
from jaxdrw.models.kernels.walk import RMS
from jaxdrw.models.parameter import Parameter, Values
from jaxdrw.models.sampling import LONGEST, SHORTEST, pivot_period
from jaxdrw.models.sites import Site, Sites
from jaxdrw.notices import Notice

# The default priors, which docs/spectra.md tabulates. They hold the walk, and the slopes of 1 and
# 2.7 that quasars show, within one SD.
LOW_SLOPE = Parameter("low_slope", 0.7, 0.7, scale="real", symbol=r"\alpha_\mathrm{low}")
HIGH_SLOPE = Parameter("high_slope", 2.5, 0.9, scale="real", symbol=r"\alpha_\mathrm{high}")
BEND_PERIOD = Parameter("bend_period", 700.0, 0.9, days=1, symbol=r"P_\mathrm{bend}")
# The slope at the middle of the sampled periods, with about the centre and the SD that those imply.
SLOPE = Parameter("slope", 2.1, 0.8, scale="real", symbol=r"\alpha")

# The RMS of a power law may be infinite. So the spectrum levels off at this many baselines, and for
# the RMS it falls as a walk's does from this many times the highest frequency that is sampled.
_LEVELS_OFF, _FALLS_OFF = 10.0, 10.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(64)
# The formula is the same if its slopes swap, so the prior keeps only those that are in order. These
# are the centre and the SD of their difference, and the width of the wall that keeps it positive.
_APART, _APART_SD = (
    HIGH_SLOPE.centre - LOW_SLOPE.centre,
    np.hypot(HIGH_SLOPE.width, LOW_SLOPE.width),
)
_WALL = 0.1
_SOFT = 0.5  # a smaller difference is sampled as its logarithm
_SLOPE_STEP = 0.3  # see `Site.step`
_STEEPEST = 5.0  # the filters cannot follow a steeper slope, so the prior ends just short of it


class Bending(Spectrum):
    """P ∝ x^-low_slope / (1 + x^(high_slope - low_slope)), where x = frequency × bend_period."""

    parameters = (RMS, LOW_SLOPE, HIGH_SLOPE, BEND_PERIOD)
    label = "bending"
    is_built_in = True
    coupled = (LOW_SLOPE, HIGH_SLOPE)
    usual_timescale = "shared"

    def power(self, values: Mapping[str, Array], frequency: Array) -> Array:
        low, high, bend = (values[p.name] for p in (LOW_SLOPE, HIGH_SLOPE, BEND_PERIOD))
        level = bend / (_LEVELS_OFF * values[LONGEST.name])

        def shape(log_x: Array) -> Array:
            slowest = jnp.log(jnp.exp(2 * log_x) + level**2) / 2
            return jnp.exp(-low * slowest - jax.nn.softplus((high - low) * log_x))

        # ∫ P dx in ln x, and then the two tails: one is level, and one falls as 1/x².
        ends = jnp.log(
            jnp.stack([level / (1 + level) / 20, _FALLS_OFF * bend / values[SHORTEST.name]])
        )
        half = (ends[1] - ends[0]) / 2
        log_x = jnp.append(ends[0] + half * (1 + _NODES), ends)
        total = jnp.sum(shape(log_x) * jnp.exp(log_x) * jnp.append(half * _WEIGHTS, np.ones(2)))
        return values[RMS.name] ** 2 * bend * shape(jnp.log(frequency * bend)) / total

    def derived(self, values: Mapping[str, Floats]) -> dict[Parameter, Floats]:
        return {SLOPE: slope_at(values, np.sqrt(values[SHORTEST.name] * values[LONGEST.name]))}

    def sample_together(self, sites: Sites, values: Values, data: Data, suffix: str) -> Values:
        """The data measure the slope at one period far better than the two slopes and the bend.

        That leaves a thin, curved ridge. So the coordinates are that slope, and the difference.
        """
        low, high = (p.name + suffix for p in self.coupled)
        apart = sites.draw(
            Site(
                f"slope_change{suffix}",
                dist.TruncatedNormal(_APART, _APART_SD, low=0.0),
                lambda known: jnp.maximum(jnp.mean(known[high] - known[low]), 1e-6),
                coordinates=ComposeTransform(
                    [
                        AffineTransform(0.0, 1 / _SOFT),
                        SoftplusTransform(),
                        AffineTransform(0.0, _SOFT, positive),
                    ]
                ),
            )
        )
        share = (LOW_SLOPE.width / _APART_SD) ** 2
        given = dist.Normal(
            LOW_SLOPE.centre - share * (apart - _APART), LOW_SLOPE.width * np.sqrt(1 - share)
        )
        bend = jnp.mean(values[BEND_PERIOD.name])
        rise = apart * jax.nn.sigmoid(apart * jnp.log(bend / pivot_period(data)))
        site = Site(
            f"{low}_centre",
            given,
            lambda known: jnp.mean(known[low]),
            step=_SLOPE_STEP,
            coordinates=AffineTransform(-rise, 1.0),
        )
        slope = sites.draw(site) * jnp.ones(len(data.scale))
        sites.factor(f"kernel_prior{suffix}", _log_ceiling(slope + apart))
        return {low: sites.record(low, slope), high: sites.record(high, slope + apart)}

    def log_prior_factor(self, values: Values) -> Array:
        steepening = values[HIGH_SLOPE.name] - values[LOW_SLOPE.name]
        in_order = jax.nn.log_sigmoid(steepening / _WALL) - log_ndtr(_APART / _APART_SD)
        return jnp.mean(in_order) + _log_ceiling(values[HIGH_SLOPE.name])

    def guess(self, centres: Values, data: Data) -> Values:
        return centres | {RMS.name: data.spread, BEND_PERIOD.name: data.span / 3}

    def restarts(self, usual: Values, data: Data) -> list[Values]:
        """A spectrum with one slope may have its bend on either side of the sampled periods."""
        return [{BEND_PERIOD.name: 6 * data.cadence}]

    def decay_time(self, values: Values) -> Floats:
        return np.asarray(values[BEND_PERIOD.name]) / (2 * np.pi)

    def check(self) -> None:
        """Skip the check, which would start JAX, because this kernel is known to be well formed."""

    def check_values(self, values: Values) -> None:
        """The filters follow it unless it is very steep, and only then need they be tried."""
        if _is_steep(values):
            super().check_values(values)

    def notices(self, fitted: Fitted) -> Iterator[Notice]:
        yield from (
            super().notices(fitted) if _is_steep(fitted.values) else self.other_notices(fitted)
        )


def slope_at(values: Mapping[str, Floats], period: Any) -> Floats:
    """-d ln P/d ln f, at a period in days."""
    low, high, bend = (values[p.name] for p in (LOW_SLOPE, HIGH_SLOPE, BEND_PERIOD))
    return low + (high - low) * expit((high - low) * np.log(bend / period))


def _log_ceiling(high: Array) -> Array:
    """Beyond its ceiling, a fit would gain from the filters' misfit rather than from the slope."""
    return -jnp.mean((jnp.maximum(high - _STEEPEST + 3 * _WALL, 0.0) / _WALL) ** 3)


def _is_steep(values: Values) -> bool:
    low, high = (np.asarray(values[p.name]) for p in (LOW_SLOPE, HIGH_SLOPE))
    return bool(np.max([np.max(abs(slope)) for slope in (low, high, high - low)]) > _STEEPEST)
