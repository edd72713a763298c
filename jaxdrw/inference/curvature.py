"""Laplace's approximation: the Gaussian that the curvature of a potential implies.

Every curvature here comes from finite differences of gradients. Tiny steps give the Hessian at a
point. Steps of about one SD give the curvature of the posterior's bulk, which matters where the
potential has kinks or is far from quadratic. The arrays may be NumPy's or JAX's.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from jaxdrw.statespace.matrices import eigh


class Curvature(NamedTuple):
    """A symmetric matrix of second derivatives, as ascending eigenvalues and their eigenvectors."""

    values: Any
    axes: Any

    @classmethod
    def of(cls, matrix: Any) -> Curvature:
        xp = matrix.__array_namespace__()
        symmetric = xp.nan_to_num(matrix + matrix.T) / 2
        return cls(*np.linalg.eigh(symmetric)) if xp is np else cls(*eigh(symmetric))

    def at_least(self, floor: float) -> Curvature:
        """Raise the eigenvalues to at least `floor`, so that the matrix defines a Gaussian."""
        return self._replace(values=self.values.clip(min=floor))

    @property
    def root(self) -> Any:
        """The Gaussian's covariance is `root @ root.T`, and each column is a principal axis."""
        return self.axes / self.values**0.5

    @property
    def covariance(self) -> Any:
        return self.axes / self.values @ self.axes.T


def along_steps(steps: Any, ahead: Any, behind: Any) -> Any:
    """The Hessian in the basis of the rows of `steps`, from the gradients at x ± each step."""
    products = (ahead - behind) @ steps.T / 2
    return (products + products.T) / 2
