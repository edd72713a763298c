"""Which objects set a slope, because their covariates are far from everyone else's.

In a regression, an object's weight in a slope is its squared distance from the covariate's mean,
once the other covariates are allowed for. The population's Student-t scatter is no defence here:
the relation tilts to pass through a distant object, which then does not look like an outlier.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from jaxdrw.tasks.population.covariates import Floats

_FAR = 5.0  # SDs of the bulk: a Gaussian sample of a million has no object so far out
_CHANCE = 0.005  # that a small Gaussian sample, whose SD is poorly known, seems to have one
_MAD_TO_SD, _MAD_EFFICIENCY = 1.4826, 0.37  # of the median absolute deviation, for a Gaussian
_MOST_WEIGHT = 0.5  # above this, those objects outweigh all the others together


class Dominant(NamedTuple):
    rows: list[int]  # the farthest first
    share: float  # of the weight in the slope


def dominant(terms: Mapping[str, Floats]) -> dict[str, Dominant]:
    """For each term that has any, the distant objects that outweigh the rest."""
    found = {}
    for name, values in terms.items():
        if len(np.unique(values)) <= 2:  # a class of objects, which is meant to stand apart
            continue
        others = np.column_stack([np.ones(len(values)), *(terms[n] for n in terms if n != name)])
        # An object can be ordinary in each covariate, and far from the trend between them.
        unexplained = values - others @ np.linalg.lstsq(others, values)[0]
        if group := _distant(values) or _distant(unexplained):
            found[name] = group
    return found


def _distant(values: Floats) -> Dominant | None:
    """The bulk is measured on distinct values, so a placeholder counts once however common."""
    n, distinct = len(values), np.unique(values)
    middle = np.median(distinct)
    distance, sd = abs(values - middle), _MAD_TO_SD * np.median(abs(distinct - middle))
    far = max(_FAR, -stdtrit(_MAD_EFFICIENCY * n, _CHANCE / n))
    if not 0 < len(rows := np.flatnonzero(distance > far * sd)) < n / 2:
        return None
    # What the sum of squares would lose without them.
    share = 1 - np.var(np.delete(values, rows)) * (1 - len(rows) / n) / np.var(values)
    order = rows[np.argsort(-distance[rows], kind="stable")]
    return Dominant(order.tolist(), float(share)) if share > _MOST_WEIGHT else None
