"""From a point's residual to its p-value, and from those to its object's running score."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import stdtr

from jaxdrw.models.data import Floats, Indices

# The share of points whose errors are Cauchy's. With it, the tails are those of Stripe 82, where
# 0.6% of new points lie beyond 3 SD and 0.1% beyond 5.
_OUTLIERS = 0.01
_ALLOWANCE = 2.0  # what each point takes off the running score: twice the mean of -ln p
_MOST_DOF = 1e6  # a Student-t of this many degrees of freedom is a Gaussian


def p_values(z: Floats, variance_error: Floats) -> Floats:
    """The chance of so large a |z|, given the SD of the logarithm of its predicted variance.

    A Gaussian whose variance is that uncertain is a Student-t, with ν = 2/SD².
    """
    nu = 2 / np.maximum(variance_error**2, 2 / _MOST_DOF)
    cauchy = 2 / np.pi * np.arctan2(1.0, abs(z))
    return (1 - _OUTLIERS) * 2 * stdtr(np.maximum(nu, 1.0), -abs(z)) + _OUTLIERS * cauchy


def running_scores(p: Floats, slot: Indices, before: Floats) -> Floats:
    """The score after each point: score ← max(0, score - ln p - 2), which is Page's (1954) CUSUM.

    The points are in time order within each `slot`, and `before` has each slot's earlier score.
    """
    total = pd.Series(-np.log(p.clip(min=1e-300)) - _ALLOWANCE).groupby(slot).cumsum()
    return total.to_numpy() - np.minimum(total.groupby(slot).cummin().to_numpy(), -before[slot])
