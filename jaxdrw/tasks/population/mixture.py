"""An object's likelihood as a sum of Gaussians, whose convolution with a Gaussian scatter is exact.

A sum over a grid would fail where the population is narrower than the grid's step.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import CubicHermiteSpline, PchipInterpolator
from scipy.optimize import nnls

from jaxdrw.models.data import Floats
from jaxdrw.models.parameter import DEX
from jaxdrw.tasks.population.slices import DEPTH, PLATEAU, Slices, interim_prior

SIZE = 5  # the coordinates that come before any noises
COMPONENTS = 14  # more would follow the likelihood better, but the sampler's time grows with them
_OVERLAP = 0.62  # a component's SD, in units of their spacing: their sum then ripples by 0.1%
# The longest spacing in dex, and its growth for each dex along a plateau, which has no detail.
_STEP, _GROWTH = 0.45, 0.4
_BEYOND = 3.0  # dex: how far a plateau is extended past the last slice
_FINE = 240  # the points at which the sum is fitted to the slices: many for each component
_FARTHEST = 4.0  # interim SDs: about how far out a peak is put, if the likelihood has none
_WIDEST = 2.0  # interim SDs: where a slice is wider than this, Laplace's method has failed


class Mixture(NamedTuple):
    """A likelihood, up to a factor, in (log10 σ, log10 τ, σ's index, τ's index, decorrelation).

    Each band's noise may follow those five, until `noise.separate` takes it out.
    """

    log_weight: Any  # (components,)
    mean: Any  # (components, 5)
    covariance: Any  # (components, 5, 5)


def as_mixture(slices: Slices) -> Mixture:
    """Fit the sum to slices in order of τ. If they end short of `DEPTH`, it stays level."""
    usual, sd = interim_prior(size := slices.mean.shape[1])
    is_sound = (np.diagonal(slices.covariance, axis1=1, axis2=2) < (_WIDEST * sd) ** 2).all(axis=1)
    if is_sound.sum() > 1:
        slices = Slices._make(part[is_sound] for part in slices)
    t = slices.log10_tau
    peak = CubicHermiteSpline(t, slices.log_peak, slices.slope)
    # A spline would overshoot wildly beside two close slices that disagree, and make an outlier.
    smooth = PchipInterpolator(t, np.column_stack([slices.log_volume, slices.interim, slices.mean]))
    height = slices.log_peak + slices.log_volume
    level = height[[0, -1]] > height.max() - DEPTH

    grid = np.linspace(t[0] - _BEYOND * level[0], t[-1] + _BEYOND * level[1], _FINE)
    inside = np.clip(grid, t[0], t[-1])
    fine = smooth(inside)
    log_density = peak(inside) + fine[:, 0]
    density = np.exp(log_density - log_density.max())
    along = np.maximum((t[0] + PLATEAU - grid) * level[0], (grid - t[-1] + PLATEAU) * level[1])
    # Components are about a local SD apart. The slope keeps them close where the curvature is zero.
    steps_a_dex = np.maximum(
        np.sqrt(np.abs(peak(inside, 2)) + np.abs(peak(inside, 1)) * DEX) * (grid == inside),
        1 / (_STEP + _GROWTH * np.maximum(along, 0)),
    )
    steps = np.cumsum(steps_a_dex * np.where(density > np.exp(-DEPTH), 1.0, 1e-6))
    edges = np.interp(np.linspace(0.001, 0.999, 2 * COMPONENTS + 1) * steps[-1], steps, grid)
    centre, width = edges[1::2], _OVERLAP * np.diff(edges[::2])

    distance = grid - centre[:, None]
    kernel = np.exp(-((distance / width[:, None]) ** 2) / 2) / width[:, None]
    # The fit weights errors relative to the likelihood, and hardly at all at a plateau's far end.
    fit_weight = np.where(np.abs(grid - inside) > _BEYOND / 2, 0.02, 1.0) / (density + 0.02)
    weight = nnls((kernel * fit_weight).T, density * fit_weight, maxiter=100 * COMPONENTS)[0]

    # For τ far below the cadence the data fix σ²τ. For τ far above the baseline they fix σ.
    white = np.outer(np.minimum(grid - t[0], 0) / -2, np.eye(size)[0])
    means = fine[:, 2:] + white
    kernel /= kernel.sum(axis=1, keepdims=True)
    offset = np.sum(kernel * distance, axis=1, keepdims=True)
    moment = kernel * (distance - offset)
    ridge = moment @ means / np.sum(moment * distance, axis=1, keepdims=True)
    mean = kernel @ means - ridge * offset
    interim = np.tile(usual, (COMPONENTS, 1))
    interim[:, 0] = kernel @ (fine[:, 1] + white[:, 0])
    nearness = np.maximum(
        1 - abs(np.interp(centre, t, places := np.arange(len(t)))[:, None] - places), 0
    )
    covariance = np.tensordot(nearness, slices.covariance, 1)
    log_factor, mean, covariance = _without_interim(mean, covariance, interim, sd)

    order = np.array([0, size, *range(1, size)])  # τ goes after σ
    ridge = np.column_stack([ridge, np.ones(COMPONENTS)])[:, order] * width[:, None]
    total = ridge[:, :, None] * ridge[:, None]
    total[:, *np.ix_(*[np.flatnonzero(order != size)] * 2)] += covariance
    return Mixture(
        np.log(np.maximum(weight / weight.max(), 1e-12)) + log_factor,
        np.column_stack([mean, centre])[:, order],
        total,
    )


def _without_interim(
    mean: Floats, covariance: Floats, interim: Floats, sd: Floats
) -> tuple[Floats, Floats, Floats]:
    """Divide Gaussians by the interim prior. Returns their log factors, means and covariances."""
    scales = np.outer(sd, sd)
    variance, axes = np.linalg.eigh(covariance / scales)
    moved = np.einsum("kij,ki->kj", axes, (mean - interim) / sd)
    precision = np.maximum(1 / variance - 1, np.abs(moved) / _FARTHEST + 1e-4)
    peak = moved * (1 + 1 / precision)
    log_factor = np.sum(peak * moved + np.log1p(1 / precision), axis=1) / 2
    return (
        log_factor,
        interim + sd * np.einsum("kij,kj->ki", axes, peak),
        scales * ((axes / precision[:, None]) @ axes.mT),
    )
