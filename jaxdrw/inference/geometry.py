"""The change of variables under which the sampler sees a nearly standard normal posterior.

    x = transform(root @ z)

The root is a dense metric. The transform takes out each coordinate's skew: the posterior of ln τ
is steep on one side and has a long tail on the other, and no one step size suits both. Both are
fitted to the warm-up's draws and gradients. The metric is nutpie's (Seyboldt, Carlson & Carpenter).
The arrays may be NumPy's or JAX's.
"""

from __future__ import annotations

from typing import Any, NamedTuple, TypeVar

import numpy as np
from jax import Array

from jaxdrw.models.data import Floats

_Points = TypeVar("_Points", Floats, Array)

# The skews to try. They stay within ±1, so the transform is monotonic; a tie goes to the smallest.
_SKEWS = 0.15 * np.array([0, 1, -1, 2, -2, 3, -3, 4, -4, 5, -5])
_WIDTH = 1.5  # SDs over which the slope changes: narrower is a kink, and wider corrects little


class SkewTransform(NamedTuple):
    """x = y + skew (√(width² + (y - centre)²) - width): slopes of 1 ± skew, smoothly joined."""

    centre: Any
    width: Any
    skew: Any

    @classmethod
    def none(cls, centre: Any) -> SkewTransform:
        """No change. It keeps the `centre`, as a typical x."""
        return cls(centre, np.ones(len(centre)), np.zeros(len(centre)))

    def __call__(self, y: _Points) -> _Points:
        return y + self.skew * (self._radius(y) - self.width)

    def inverse(self, x: _Points) -> _Points:
        u, k = x - self.centre + self.skew * self.width, 1 - self.skew**2
        return self.centre + (u - self.skew * (u**2 + k * self.width**2) ** 0.5) / k

    def slope(self, y: _Points) -> _Points:
        return 1 + self.skew * (y - self.centre) / self._radius(y)

    def log_jacobian(self, y: _Points) -> _Points:
        """The log Jacobian: the potential in x, less that in y."""
        slope = self.slope(y)
        return slope.__array_namespace__().log(slope).sum(axis=-1)

    def gradient_in_y(self, y: _Points, gradient: _Points) -> _Points:
        """Convert the potential's gradient in x to its gradient in y, with the Jacobian's term."""
        return gradient * self.slope(y) - self._log_slope_gradient(y)

    def gradient_in_x(self, y: _Points, gradient: _Points) -> _Points:
        """Convert the potential's gradient in y to its gradient in x."""
        return (gradient + self._log_slope_gradient(y)) / self.slope(y)

    def _log_slope_gradient(self, y: _Points) -> _Points:
        radius = self._radius(y)  # NumPy squares quickly, and cubes slowly
        return self.skew * (self.width / radius) ** 2 / (radius + self.skew * (y - self.centre))

    def _radius(self, y: _Points) -> _Points:
        squared = self.width**2 + (y - self.centre) ** 2
        return squared.__array_namespace__().sqrt(squared)


class Geometry(NamedTuple):
    """The map from the sampler's coordinates z to the model's unconstrained vector x."""

    root: Any
    transform: SkewTransform

    def to_x(self, z: _Points, gradient: _Points) -> tuple[_Points, _Points]:
        """Convert points, and the potential's gradient at them, from z to x."""
        y = z @ self.root.T
        gradient_y = gradient @ z.__array_namespace__().linalg.inv(self.root)
        return self.transform(y), self.transform.gradient_in_x(y, gradient_y)

    def to_z(self, x: _Points, gradient: _Points) -> tuple[_Points, _Points]:
        y, inverse = self.transform.inverse(x), x.__array_namespace__().linalg.inv(self.root)
        return y @ inverse.T, self.transform.gradient_in_y(y, gradient) @ self.root

    def log_jacobian(self, z: _Points) -> _Points:
        return self.transform.log_jacobian(z @ self.root.T)

    def improved(self, x: Any, gradient: Any) -> Geometry:
        """Refit the geometry to (chain, draw, d) arrays. With few draws the metric moves little."""
        xp = x.__array_namespace__()
        sd = xp.maximum(_within_chains(x).std(axis=0), 0.1 * xp.linalg.norm(self.root, axis=1))
        new = self._replace(transform=_best_transform(x, gradient, _WIDTH * sd))
        return new._replace(root=self.root @ _better_root(*new.to_z(x, gradient)))


def _better_root(z: Any, gradient: Any) -> Any:
    """A root of the metric Σ that solves Σ Cov[gradient] Σ = Cov[z].

    For a Gaussian this is its covariance exactly, from any draws that span it. Each covariance is
    shrunk towards the identity by five draws' weight, so that few draws cannot make it singular.
    """
    xp = z.__array_namespace__()

    def covariance(draws: Any) -> Any:
        within = _within_chains(draws)
        return (within.T @ within + 5 * np.eye(within.shape[1])) / (len(within) + 5)

    def power(matrix: Any, exponent: float) -> Any:
        values, vectors = xp.linalg.eigh(matrix)
        return (vectors * xp.maximum(values, 1e-12) ** exponent) @ vectors.T

    half = power(covariance(gradient), 0.5)
    return xp.linalg.solve(half, power(half @ covariance(z) @ half, 0.25))


def _best_transform(x: Any, gradient: Any, width: Any) -> SkewTransform:
    """Choose each coordinate's skew to minimise Var[y] Var[gradient], least for a Gaussian."""
    xp = x.__array_namespace__()
    each = SkewTransform(xp.median(x, axis=(0, 1)), width, _SKEWS[:, None, None, None])
    y = each.inverse(x)
    variances = [_within_chains(part).var(axis=1) for part in (y, each.gradient_in_y(y, gradient))]
    return each._replace(skew=xp.asarray(_SKEWS)[xp.argmin(variances[0] * variances[1], axis=0)])


def _within_chains(draws: Any) -> Any:
    """(..., chain × draw, d): the draws, less their chains' means."""
    centred = draws - draws.mean(axis=-2, keepdims=True)
    return centred.reshape(*draws.shape[:-3], -1, draws.shape[-1])
