"""The shapes of transfer functions. Each is a chain of first-order filters."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaincinv, gammaincinv


class Shape(NamedTuple):
    """A chain of filters whose rates, in units of 1/time constant, are equal or consecutive."""

    rates: tuple[int, ...]

    @property
    def mean(self) -> float:
        return float(np.sum(1 / np.array(self.rates)))

    @property
    def sd(self) -> float:
        return float(np.linalg.norm(1 / np.array(self.rates)))

    @property
    def median(self) -> float:
        return float(self.quantile(0.5))

    def quantile(self, level: float | NDArray[np.float64]) -> NDArray[np.float64]:
        first, count = self.rates[0], len(self.rates)
        if self.rates[-1] == first:
            return gammaincinv(count, level) / first
        return -np.log(betaincinv(first, count, 1 - level))


SHAPES = {"gamma": Shape((1, 1)), "biexponential": Shape((1, 2))}
LINE = Shape((3, 4, 5, 6, 7, 8))  # an emission line's response, whose SD is 46% of its median
