"""The evidence that an object is constant, against which its variability is judged."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr

from jaxdrw.models.data import Data, Floats
from jaxdrw.models.parameter import DEX
from jaxdrw.models.parts.noises import ERROR_SCALE, JITTER, LARGEST_SCALE, STIFFNESS
from jaxdrw.statespace.measurements import ABOVE, BELOW, MEASURED, WITHIN

# The jitter's grid, in its prior's SDs. It reaches 4,000 times the errors, for variable stars.
_COARSE, _FINE = np.linspace(-4.0, 6.0, 26), np.linspace(-1.0, 1.0, 9)
_NEWTON_STEPS = 8  # for the errors' scale, whose log density is concave
_STEP = 1e-4
_STENCIL = _STEP * (np.indices((3, 3)).reshape(2, -1).T - 1)


def log_evidence_of_constant(
    data: Data, known: Floats | float, weight: Floats, rescale: bool = False
) -> float:
    """The evidence for no variability, with the model's linear means and a jitter in each band.

    The bands are then independent. So the means are integrated out exactly, and each band's jitter
    on a grid: first a coarse one, and then a fine one around its peak. With `rescale`, a factor on
    each band's whole noise is integrated out too.
    """
    rows, k = data.observed, len(data.scale)
    band, design, error, weight = (a[rows] for a in (data.band, data.design, data.error, weight))
    value = (data.value - known)[rows] - design @ data.prior_mean
    in_band = 1.0 * (band[:, None] == np.arange(k))
    of_band = 1.0 * (abs(design.T) @ in_band > 0)  # each column of the design is in one band
    columns = np.column_stack([design, value])
    products = (columns[:, :, None] * design[:, None]).reshape(len(value), -1)
    prior, p = JITTER, design.shape[1]
    freedom = in_band.sum(axis=0) - of_band.sum(axis=0)
    volume = np.log(np.where(data.prior_precision > 0, data.prior_precision, 2 * np.pi))

    def log_density(at: Floats) -> Floats:
        """(nodes, k), for each band's jitter at these places in its prior."""
        jitter = prior.centre_for(data) * np.exp(DEX * prior.width * at)
        precision = weight / (error**2 + jitter[:, band] ** 2)
        gram = (precision @ products).reshape(len(at), p + 1, p)
        factor = np.linalg.cholesky(gram[:, :p] + np.diag(data.prior_precision))
        white = np.linalg.solve(factor, gram[:, p, :, None])[..., 0]
        squares = (precision * value**2) @ in_band - white**2 @ of_band
        means = (volume - 2 * np.log(np.linalg.diagonal(factor))) @ of_band
        rest = np.log(precision / (2 * np.pi)) @ in_band + means - at**2 - np.log(2 * np.pi)
        return rest / 2 + (
            _over_scales(squares, freedom, len(value) / k) if rescale else -squares / 2
        )

    nodes = np.tile(_COARSE[:, None], k)
    density, reach = log_density(nodes), np.diff(_COARSE)[0]
    # A jitter that n points measure has an SD of 1/√(2n) in its logarithm.
    while reach / 4 > 0.25 / np.sqrt(2 * in_band.sum(axis=0).max()) / (DEX * prior.width):
        finer = nodes[density.argmax(axis=0), np.arange(k)] + reach * _FINE[:, None]
        nodes, density = np.vstack([nodes, finer]), np.vstack([density, log_density(finer)])
        reach /= 4
    order = np.argsort(nodes, axis=0)
    nodes, density = (np.take_along_axis(part, order, 0) for part in (nodes, density))
    # Between two nodes, the log density is taken to be straight.
    rise = np.maximum(abs(np.diff(density, axis=0)), 1e-9)
    areas = np.diff(nodes, axis=0) * -np.expm1(-rise) / rise
    top = density.max(axis=0)  # SciPy's logsumexp would take a quarter of this function's time
    areas *= np.exp(np.maximum(density[1:], density[:-1]) - top)
    return float(np.sum(top + np.log(areas.sum(axis=0))))


def cost_of_limits(data: Data, known: Floats | float) -> float:
    """What its limits add to the log-likelihood of a constant, whose level and noise are refitted.

    Each band's log-likelihood is concave in (level, 1)/noise (Olsen 1978), so Newton's method
    finds the best. Its derivatives come from a stencil of nine points.
    """
    if data.limit is None:
        return 0.0
    measured, total = data.is_measured, 0.0
    white = (
        (data.design / data.error[:, None])[measured],
        ((data.value - known) / data.error)[measured],
    )
    level = known + data.design @ np.linalg.lstsq(*white)[0]
    for band in np.unique(data.band[data.observed & data.is_limit]):
        rows = data.observed & (data.band == band)
        value, centre, error, limit = (a[rows] for a in (data.value, level, data.error, data.limit))
        is_seen = limit == MEASURED
        scale = max(np.sqrt(np.mean(((value - centre) / error)[is_seen] ** 2)), 1 / LARGEST_SCALE)
        upper = np.where(limit == ABOVE, np.inf, value)
        lower = np.select([limit == BELOW, limit == WITHIN], [-np.inf, -value], value)
        ends = (np.stack([lower, upper]) - centre) / (scale * error)
        total += _refitted(ends[0, is_seen], ends[:, ~is_seen], np.median(error) / error, is_seen)
    return total


def _refitted(z: Floats, ends: Floats, pull: Floats, is_seen: NDArray[np.bool_]) -> float:
    """The best log-likelihood of residuals z and of ranges, less that of the residuals alone."""

    def log_likelihood(at: Floats) -> Floats:
        shift, sharpness = at[:, :1], at[:, 1:].clip(1e-3, LARGEST_SCALE)
        low, high = sharpness * ends[:, None] - shift * pull[~is_seen]
        low, high = log_ndtr(np.where(low + high > 0, [-high, -low], [low, high]))
        seen = np.log(sharpness) - (sharpness * z - shift * pull[is_seen]) ** 2 / 2
        return seen.sum(axis=1) + np.sum(high + np.log1p(-np.exp(low - high)), axis=1)

    at, best = np.array([0.0, 1.0]), -np.inf
    for _ in range(_NEWTON_STEPS):
        f = log_likelihood(at + _STENCIL).reshape(3, 3)
        best, gain = max(best, f[1, 1]), f[1, 1] - best
        mixed = (f[2, 2] - f[2, 0] - f[0, 2] + f[0, 0]) / 4
        curvature = [[np.diff(f[:, 1], 2)[0], mixed], [mixed, np.diff(f[1], 2)[0]]]
        if abs(gain) < 1e-2 or not np.isfinite(f).all():
            break
        slope = np.array([f[2, 1] - f[0, 1], f[1, 2] - f[1, 0]]) / 2
        at = np.maximum(at - _STEP * np.linalg.lstsq(curvature, slope)[0], [-np.inf, at[1] / 4])
    return float(best + np.sum(z**2) / 2)


def _over_scales(squares: Floats, freedom: Floats, points: float) -> Floats:
    """log ∫ s^-freedom exp(-squares/2s²) p(s) ds for the errors' scale s, by Laplace's method.

    p(s) has the model's penalty on a large scale. Without it, a blazar whose errors grow with its
    flux would be taken for a constant with very large errors.
    """
    precision, squares = (DEX * ERROR_SCALE.width) ** -2, np.maximum(squares, 1e-300)
    u = np.maximum(np.log(squares / np.maximum(freedom, 1)) / 2, -freedom / precision)  # ln s

    def terms(u: Floats) -> tuple[Floats, Floats, Floats]:
        excess = np.maximum(u - np.log(LARGEST_SCALE), 0.0)
        return squares * np.exp(-2 * u), excess, 2 * STIFFNESS * points * (excess > 0)

    for _ in range(_NEWTON_STEPS):
        misfit, excess, wall = terms(u)
        u += (misfit - freedom - precision * u - wall * excess) / (2 * misfit + precision + wall)
    misfit, excess, wall = terms(u)
    volume = np.log1p((2 * misfit + wall) / precision)
    return -freedom * u - (misfit + precision * u**2 + wall * excess**2 + volume) / 2
