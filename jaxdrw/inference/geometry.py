"""The change of variables under which the sampler sees a nearly standard normal posterior.

    x = transform(root @ z)

The root is a dense metric. The transform takes out each coordinate's skew: the posterior of ln τ
has a wall on one side and a long tail on the other, and no one step size suits both. Each is fitted
to the warm-up's draws and their gradients. The metric is nutpie's (Seyboldt, Carlson & Carpenter).
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_SKEWS = 0.15 * np.array([0, 1, -1, 2, -2, 3, -3, 4, -4, 5, -5])  # a tie goes to the first
_WIDTH = 1.5  # of a transform, in SDs


class SkewTransform(NamedTuple):
    """x = y + skew (√(width² + (y - centre)²) - width): slopes of 1 ± skew, smoothly joined.

    Its methods take NumPy's arrays or JAX's.
    """

    centre: Any
    width: Any
    skew: Any

    @classmethod
    def none(cls, size: int) -> SkewTransform:
        return cls(np.zeros(size), np.ones(size), np.zeros(size))

    def __call__(self, y: Any) -> Any:
        return y + self.skew * (self._radius(y) - self.width)

    def inverse(self, x: Any) -> Any:
        far, flat = x - self.centre + self.skew * self.width, 1 - self.skew**2
        return self.centre + (far - self.skew * (far**2 + flat * self.width**2) ** 0.5) / flat

    def slope(self, y: Any) -> Any:
        return 1 + self.skew * (y - self.centre) / self._radius(y)

    def log_stretch(self, y: Any) -> Any:
        """The log Jacobian: the potential in x, less that in y."""
        slope = self.slope(y)
        return slope.__array_namespace__().log(slope).sum(axis=-1)

    def pull(self, y: Any, gradient: Any) -> Any:
        """The gradient of the potential in y, which has the Jacobian, from that in x."""
        return gradient * self.slope(y) - self._log_slope_gradient(y)

    def push(self, y: Any, gradient: Any) -> Any:
        """The inverse of `pull`."""
        return (gradient + self._log_slope_gradient(y)) / self.slope(y)

    def _log_slope_gradient(self, y: Any) -> Any:
        return self.skew * self.width**2 / self._radius(y) ** 3 / self.slope(y)

    def _radius(self, y: Any) -> Any:
        return (self.width**2 + (y - self.centre) ** 2) ** 0.5


class Geometry(NamedTuple):
    root: Any
    transform: SkewTransform

    def to_x(self, z: Floats, gradient: Floats) -> tuple[Floats, Floats]:
        """Points, and the potential's gradient at them."""
        y = z @ self.root.T
        return self.transform(y), self.transform.push(y, gradient @ np.linalg.inv(self.root))

    def to_z(self, x: Floats, gradient: Floats) -> tuple[Floats, Floats]:
        y = self.transform.inverse(x)
        return y @ np.linalg.inv(self.root).T, self.transform.pull(y, gradient) @ self.root

    def log_stretch(self, z: Floats) -> Floats:
        return self.transform.log_stretch(z @ self.root.T)

    def improved(self, x: Floats, gradient: Floats) -> Geometry:
        """A better one, from (chain, draw, d) arrays. Few draws leave the metric near this one."""
        if not np.isfinite(gradient).all():
            return self
        sd = np.maximum(_within_chains(x).std(axis=0), 0.1 * np.linalg.norm(self.root, axis=1))
        new = self._replace(transform=_best_transform(x, gradient, _WIDTH * sd))
        return new._replace(root=self.root @ _better_root(*new.to_z(x, gradient)))


def _better_root(z: Floats, gradient: Floats) -> Floats:
    """A root of the metric Σ that solves Σ Cov[gradient] Σ = Cov[z].

    For a Gaussian this is its covariance exactly, from any draws that span it.
    """

    def covariance(draws: Floats) -> Floats:
        within = _within_chains(draws)
        return (within.T @ within + 5 * np.eye(within.shape[1])) / (len(within) + 5)

    def power(matrix: Floats, exponent: float) -> Floats:
        values, vectors = np.linalg.eigh(matrix)
        return (vectors * np.maximum(values, 1e-12) ** exponent) @ vectors.T

    half = power(covariance(gradient), 0.5)
    return np.asarray(np.linalg.solve(half, power(half @ covariance(z) @ half, 0.25)), float)


def _best_transform(x: Floats, gradient: Floats, width: Floats) -> SkewTransform:
    """For each coordinate, the skew with the least Var[y] Var[gradient], as a Gaussian has."""
    straight = SkewTransform(np.median(x, axis=(0, 1)), width, 0.0)

    def cost(transform: SkewTransform) -> Floats:
        y = transform.inverse(x)
        return _within_chains(y).var(axis=0) * _within_chains(transform.pull(y, gradient)).var(
            axis=0
        )

    costs = [cost(straight._replace(skew=skew)) for skew in _SKEWS]
    return straight._replace(skew=_SKEWS[np.argmin(costs, axis=0)])


def _within_chains(draws: Floats) -> Floats:
    return (draws - draws.mean(axis=1, keepdims=True)).reshape(-1, draws.shape[-1])
