"""The slow term that a search adds to a walk, since real quasars are redder than walks.

They have more power over months and years than their changes from night to night imply, and a
search would take that for a signal. The term is smooth, and all the bands share its two states.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdrw.models.component import Component
from jaxdrw.models.data import Data
from jaxdrw.models.kernels.walk import SIGMA
from jaxdrw.models.observation import Observation
from jaxdrw.models.parameter import Parameter, Values
from jaxdrw.models.parts.base import sample_each
from jaxdrw.models.priors import Priors
from jaxdrw.models.sites import Sites
from jaxdrw.statespace.equations import Equation, as_drift, seen_by_band
from jaxdrw.statespace.system import Process

# The default priors, which docs/searches.md tabulates. The ratio is the term's amplitude over that
# of the walk's steps, where f² P(f) of the term peaks. Its time shrinks with a baseline under 300
# days, so that the term stays slow without becoming a constant.
SLOW_RATIO = Parameter("slow_ratio", 1.0, 0.4, axis=None)
SLOW_TIME = Parameter(
    "slow_time", lambda data: 130 * jnp.minimum(data.span / 300, 1.0), 0.4, days=1, axis=None
)
_RATES = np.array([0.5, 2.0]) ** 0.5  # of its two filters, in 1/`slow_time`


@dataclass(frozen=True)
class WithSlowTerm(Observation):
    """Each band shows its walk, and the slow term in proportion to its σ."""

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return SLOW_RATIO, SLOW_TIME

    def sample(self, sites: Sites, priors: Priors, data: Data) -> Values:
        return sample_each(self.parameters, sites, priors, data)

    def terms(self, components: Sequence[Component], values: Values) -> list[tuple[Equation, Any]]:
        k = len(values[SIGMA.name])
        return [*super().terms(components, values), (_equations(values), np.ones((k, k)))]

    def signals(
        self, components: Sequence[Component], values: Values, steps: Array, band: Array, data: Data
    ) -> list[Process]:
        drift, _, loading = _equations(values)
        rate = -drift[0]
        slow = seen_by_band(steps, as_drift(rate), band, loading, 1 / (rate[:, None] + rate))
        return [*super().signals(components, values, steps, band, data), slow]


def _equations(values: Values) -> Equation:
    size = values[SIGMA.name] * values[SLOW_RATIO.name] * _RATES.sum() / np.diff(_RATES)[0]
    ones = jnp.ones((len(size), 2))
    return Equation(
        -ones * _RATES / values[SLOW_TIME.name], ones, size[:, None] * np.array([1, -1])
    )
