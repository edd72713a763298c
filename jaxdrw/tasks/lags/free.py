"""Echoes whose transfer functions may have any shape that is causal and not negative.

The driver passes through a cascade of filters whose time constants grow geometrically, and each
band is a mix of the stages. The logarithms of its shares are a smooth Gaussian process.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array, lax

from jaxdrw.errors import InputError
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.component import Component
from jaxdrw.models.data import Data, Floats
from jaxdrw.models.observation import Given
from jaxdrw.models.parameter import Axes, Parameter, Values
from jaxdrw.models.parts.base import sample_each
from jaxdrw.models.priors import Priors
from jaxdrw.models.series import cadence
from jaxdrw.models.sites import Site, Sites
from jaxdrw.statespace.cascade import cascade
from jaxdrw.statespace.equations import Equation, smoothed
from jaxdrw.statespace.system import Process
from jaxdrw.tasks.lags.echoes import AMPLITUDE, WIDTH, Echoes, band_gains
from jaxdrw.tasks.lags.responses import Cascade
from jaxdrw.tasks.shifts.observation import with_reference

FILTERS = 13  # with a ratio of 1.5 they span delays of 400 to 1, and each stage's SD is 45% of it
_LEAST_RATIO = 1.4  # of neighbouring time constants: closer ones would cost too many digits
_SHORTEST = 0.25  # cadences: the first filter's time constant, unless the range is short
_LONGEST = 1 / 3  # baselines: a slower echo could not be told from a band's own trend
_SCATTER, _SMOOTH = 4.0, 1.5  # the prior's SD of a log share, and its smoothness in stages
_BISECTIONS = 48  # enough for finite differences of the median
MOVED = "moved"  # an entry that `Data.of_parts` may have: further days by which each band is late

_STAGE = np.arange(1 + FILTERS)
# The prior's mean of each log share. It expects shares that are inversely proportional to the
# delay, and less still of the last three stages, which can imitate a band's own red noise.
_EXPECTED = -0.4 * _STAGE - 1.5 * np.maximum(_STAGE - (FILTERS - 3), 0)
_BUMPS = np.exp(-(((_STAGE - np.arange(-0.5, FILTERS + 1, 2)[:, None]) / _SMOOTH) ** 2) / 2)
_BUMPS *= _SCATTER / np.linalg.norm(_BUMPS, axis=0)


def _usual_shares(data: Data) -> Array:
    return jnp.tile(jax.nn.softmax(_EXPECTED), len(data.first) - 1)


def _short_delays(data: Data) -> Floats:
    return data.cadence * np.full(len(data.first) - 1, 0.1)


RESPONSE = Parameter("response", _usual_shares, scale="positive", axis="stage")
SMOOTHING = Parameter("smoothing", lambda data: data.cadence / 2, 0.7, days=1, axis=None)
# A pure delay before the cascade, without which no response could be narrower than a stage. The
# driver is smooth, so the likelihood has no kinks in it.
ONSET = Parameter("onset", _short_delays, 1.0, days=1, axis="follower")
_LAG, _MEAN_LAG = (
    Parameter(name, scale="positive", days=1, axis="follower") for name in ("lag", "mean_lag")
)


@dataclass(frozen=True, kw_only=True)
class FreeEchoes(Echoes):
    """The lags follow from the shares, so none is searched for. The window is their range."""

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (_LAG, ONSET, AMPLITUDE, SMOOTHING, RESPONSE)

    @property
    def headline(self) -> tuple[Parameter, ...]:
        return (_LAG, _MEAN_LAG, WIDTH)

    @property
    def has_structure(self) -> bool:
        return True

    def dimensions(self, lc: LightCurve) -> Axes:
        stages = tuple(f"{band},{stage}" for band in self.followers(lc) for stage in _STAGE)
        return super().dimensions(lc) | {"stage": ("stage", stages)}

    def shift_window(self, lc: LightCurve) -> tuple[float, float]:
        """The earliest delay, and the mean delay of the last stage."""
        if self.window is not None:
            return max(self.window[0], 0.0), self.window[1]
        shortest = min(np.ptp(times) for times in self.group_times(lc).values())
        return 0.0, max(_LONGEST * float(shortest), cadence(lc))

    def sample(self, sites: Sites, priors: Priors, data: Data) -> Values:
        values = sample_each((ONSET, AMPLITUDE, SMOOTHING), sites, priors, data)
        prior = dist.Normal().expand((len(data.first) - 1, len(_BUMPS))).to_event(2)
        heights = sites.draw(Site("response_shape", prior, _heights))
        share = jax.nn.softmax(jnp.sum(heights[..., None] * _BUMPS, axis=1) + _EXPECTED)
        values[RESPONSE.name] = sites.record(RESPONSE.name, share.ravel())
        response = _cascade(values[ONSET.name], share, data, jnp)
        found = (_median(response), *response.mean_and_sd(jnp))
        for parameter, value in zip(self.headline, found, strict=True):
            values[parameter.name] = sites.record(parameter.name, value)
        return values

    def group_shifts(self, values: Values, data: Data) -> Array:
        onsets = with_reference(data.window[0] + values[ONSET.name], data, 0.0)
        return onsets + data.of_parts.get(MOVED, 0.0)

    def equations(self, component: Component, values: Values) -> Equation:
        """The walk is smoothed, or a source smoother than a walk would pass for a late echo."""
        return smoothed(component.equations(values), values[SMOOTHING.name])

    def signals(
        self, components: Sequence[Component], values: Values, steps: Array, band: Array, data: Data
    ) -> list[Process]:
        shares = jnp.vstack([_STAGE == 0, values[RESPONSE.name].reshape(-1, len(_STAGE))])
        mixture = jnp.sum(band_gains(values, data)[:, :, None] * shares, axis=1)
        driver = self.equations(components[0], values)
        return [cascade(steps, band, mixture, driver, stage_rates(data, jnp))]

    def cascades(self, values: Values, data: Data, follower: int) -> list[Cascade]:
        shares = np.split(values[RESPONSE.name], len(data.first) - 1, axis=-1)
        return [_cascade(values[ONSET.name][..., follower], shares[follower], data, np)]

    def check_settings(self, given: Given, lc: LightCurve) -> None:
        if held := {*given.fixed, *given.priors} & {_LAG.name, RESPONSE.name}:
            raise InputError(
                f"A free response cannot have its {min(held)} fixed, or given a prior. Limit its "
                "delays with --window, or choose another --response."
            )
        if self.window is not None and self.window[1] <= 0:
            raise InputError(
                "A free response is causal, so its window must reach positive delays. If the band "
                "leads, make it the --reference."
            )
        super().check_settings(given, lc)


def stage_rates(data: Data, xp: ModuleType) -> Any:
    """(FILTERS,) per day. The last stage's mean delay is the end of the window."""
    reach = data.window[1] - data.window[0]
    ratio = (reach / (3 * _SHORTEST * data.cadence)) ** (1 / (FILTERS - 1))
    constants = xp.maximum(ratio, _LEAST_RATIO) ** np.arange(FILTERS)
    return constants.sum() / (reach * constants)


def peaked_at(stages: Floats) -> Values:
    """Responses that are each concentrated about one stage, for an optimiser to start from."""
    share = np.exp(-np.hypot(_STAGE - stages[:, None], 1.0))
    return {RESPONSE.name: np.ravel(share / share.sum(axis=1, keepdims=True))}


def like_narrow(lag: Floats, reach: Floats, data: Data) -> Values:
    """Starting responses with these lags, of which the cascade gives `reach`, after the onset."""
    soonest = _short_delays(data)
    lag = np.clip(lag - data.window[0], 2 * soonest, np.ptp(data.window))
    onset = np.maximum(lag - abs(reach), soonest)
    delays = np.cumsum(np.append(0.0, 1 / stage_rates(data, np)))
    return peaked_at(np.interp(lag - onset, delays, _STAGE)) | {ONSET.name: onset}


def _cascade(onset: Any, share: Any, data: Data, xp: ModuleType) -> Cascade:
    rates = xp.broadcast_to(stage_rates(data, xp), (*share.shape[:-1], FILTERS))
    return Cascade(data.window[0] + onset, rates, share)


def _heights(values: Values) -> Array:
    """The heights of the bumps that give these shares, or nearly. Their sum is free."""
    logs = jnp.log(values[RESPONSE.name]).reshape(-1, len(_STAGE)) - _EXPECTED
    centred = _BUMPS - _BUMPS.mean(axis=1, keepdims=True)
    return logs @ np.linalg.solve(centred @ centred.T + np.eye(len(centred)) / 10, centred).T


def _median(response: Cascade) -> Array:
    """The prompt stage is spread over a third of the first filter's time, to keep this smooth."""
    prompt, first = response.share[:, 0], response.rates[:, 0]

    def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        age = (ends[0] + ends[1]) / 2
        arrived = response.cumulative((response.onset + age)[:, None], jnp)[:, 0]
        is_early = arrived - prompt * jnp.exp(-3 * first * age) < 0.5
        return jnp.where(is_early, age, ends[0]), jnp.where(is_early, ends[1], age)

    longest = jnp.sum(1 / response.rates, axis=1)
    return response.onset + lax.fori_loop(0, _BISECTIONS, halve, (0 * longest, longest))[1]
