"""The shapes of transfer functions. Each is a chain of first-order filters."""

from __future__ import annotations

from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaincinv, gammaincinv

from jaxdrw.statespace.cascade import fractions

_APART = 1e-6  # the relative gap that equal rates are given, for their partial fractions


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


class Cascade(NamedTuple):
    """A transfer function, or a part of one: a pure delay, and then a mix of a cascade's stages.

    The arrays may have leading axes, such as of draws. Stage k has passed the first k filters.
    """

    onset: Any  # days
    rates: Any  # (K,) per day, all different
    share: Any  # (1 + K,) of the whole response, in each stage

    def cumulative(self, delay: Any, xp: ModuleType = np) -> Any:
        """The share that has arrived by each of (..., t) delays."""
        age = (delay - self.onset[..., None])[..., None]
        weight = xp.sum(self.share[..., None] * fractions(self.rates, xp), axis=-2)
        left = weight[..., None, :] * xp.exp(-xp.maximum(age, 0) * self.rates[..., None, :])
        return (age[..., 0] >= 0) * (self.share.sum(axis=-1)[..., None] - left.sum(axis=-1))

    def transfer(self, frequency: NDArray[np.float64]) -> NDArray[np.complex128]:
        """(..., f): the Fourier transform, without the onset's phase. It is in cycles a day."""
        each = 1 / (1 + 2j * np.pi * frequency / self.rates[..., None])
        later = np.sum(self.share[..., 1:, None] * np.cumprod(each, axis=-2), axis=-2)
        return self.share[..., :1] + later

    def mean_and_sd(self, xp: ModuleType = np) -> tuple[Any, Any]:
        constant = xp.concatenate([0 * self.rates[..., :1], 1 / self.rates], axis=-1)
        means, variances = xp.cumsum(constant, axis=-1), xp.cumsum(constant**2, axis=-1)
        mean = xp.sum(self.share * means, axis=-1)
        variance = xp.sum(self.share * (variances + (means - mean[..., None]) ** 2), axis=-1)
        return self.onset + mean, xp.sqrt(variance)


def chain(onset: Any, rates: Any, share: Any = 1.0) -> Cascade:
    """The cascade in which all of `share` passes every filter. Equal rates are moved apart."""
    count = rates.shape[-1]
    last = (np.zeros(np.shape(onset)) + share)[..., None] * np.eye(1 + count)[-1]
    return Cascade(np.asarray(onset), rates * (1 + _APART * np.arange(count)), last)
