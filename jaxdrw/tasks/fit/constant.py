"""The evidence that an object is constant, against which its variability is judged."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr

from jaxdrw.models.data import Data, Floats, Indices
from jaxdrw.models.parameter import DEX
from jaxdrw.models.parts.noises import ERROR_SCALE, JITTER, LARGEST_SCALE, STIFFNESS
from jaxdrw.models.series import group_order
from jaxdrw.statespace.measurements import ABOVE, BELOW, MEASURED, WITHIN

# The jitter's grid, in its prior's SDs. It reaches 4,000 times the errors, for variable stars.
_COARSE, _FINE = np.linspace(-4.0, 6.0, 26), np.linspace(-1.0, 1.0, 9)
_NEWTON_STEPS = 8  # for the errors' scale, whose log density is concave
_STEP = 1e-4
_STENCIL = _STEP * (np.indices((3, 3)).reshape(2, -1).T - 1)


def log_evidence_of_constant(
    objects: Sequence[Data], known: Sequence[Floats | float], weight: Floats, rescale: bool = False
) -> Floats:
    """The evidence for no variability, with the model's linear means and a jitter in each band.

    The bands are then independent. So the means are integrated out exactly, and each band's jitter
    on a grid: first a coarse one, and then a fine one around its peak. With `rescale`, a factor on
    each band's whole noise is integrated out too.

    Args:
        objects: With the same bands and columns. Only their measurements count.
        known: For each, what is known of its rows' means.
        weight: Of all the objects' measurements in turn.
    """
    bands, k, prior = _Bands.of(objects, known, weight), len(objects[0].scale), JITTER
    centre = np.concatenate([prior.centre_for(data) for data in objects])[:, None]
    counts, q = bands.points.reshape(-1, k), bands.precision.shape[1]
    points = np.repeat(counts.mean(axis=1), k)[:, None]
    products = (bands.columns[..., None] * bands.columns[..., None, :]).reshape(
        *bands.error.shape, -1
    )
    products *= bands.weight[..., None]
    is_point = 1.0 * (bands.weight > 0)[..., None]
    volume = np.log(np.where(bands.precision > 0, bands.precision, 2 * np.pi)).sum(axis=1)
    volume += np.log(np.where(bands.weight > 0, bands.weight / (2 * np.pi), 1.0)).sum(axis=1)

    def log_density(at: Floats) -> Floats:
        """(bands, nodes), for each band's jitter at these places in its prior."""
        variance = (centre * np.exp(DEX * prior.width * at))[..., None] ** 2 + bands.error[
            :, None
        ] ** 2
        gram = ((1 / variance) @ products).reshape(*at.shape, q + 1, q + 1)
        rest = volume[:, None] - (np.log(variance) @ is_point)[..., 0] - at**2 - np.log(2 * np.pi)
        for j in range(q):  # each coefficient in turn is integrated out
            pivot = gram[..., 0, 0] + bands.precision[:, j, None]
            gram = (
                gram[..., 1:, 1:] - gram[..., 1:, :1] * gram[..., :1, 1:] / pivot[..., None, None]
            )
            rest -= np.log(pivot)
        squares = gram[..., 0, 0]
        return rest / 2 + (
            _over_scales(squares, bands.freedom, points) if rescale else -squares / 2
        )

    nodes = np.tile(_COARSE, (len(centre), 1))
    density, reach = log_density(nodes), np.diff(_COARSE)[0]
    # A jitter that n points measure has an SD of 1/√(2n) in its logarithm.
    finest = np.repeat(1 / np.sqrt(2 * counts.max(axis=1)) / (DEX * prior.width), k)[:, None]
    while (is_coarse := reach > finest).any():
        finer = np.take_along_axis(nodes, density.argmax(axis=1)[:, None], 1)
        finer = finer + is_coarse * reach * _FINE
        nodes, density = np.hstack([nodes, finer]), np.hstack([density, log_density(finer)])
        reach /= 4
    order = np.argsort(nodes, axis=1)
    nodes, density = (np.take_along_axis(part, order, 1) for part in (nodes, density))
    # Between two nodes, the log density is taken to be straight.
    rise = np.maximum(abs(np.diff(density)), 1e-9)
    areas = np.diff(nodes) * -np.expm1(-rise) / rise
    top = density.max(axis=1)  # SciPy's logsumexp would take a quarter of this function's time
    areas *= np.exp(np.maximum(density[:, 1:], density[:, :-1]) - top[:, None])
    return (top + np.log(areas.sum(axis=1))).reshape(-1, k).sum(axis=1)


class _Bands(NamedTuple):
    """A row for each band of each object, padded to m points and q linear coefficients."""

    points: Indices
    freedom: Floats  # (bands, 1) the points, less the coefficients
    error: Floats  # (bands, m)
    weight: Floats  # (bands, m), and 0 in the padding
    columns: Floats  # (bands, m, q + 1) the design, and then the values less their prior mean
    precision: Floats  # (bands, q) of the coefficients' priors; 1 in the padding

    @classmethod
    def of(cls, objects: Sequence[Data], known: Sequence[Floats | float], weight: Floats) -> _Bands:
        k, each = len(objects[0].scale), []
        for index, (data, mean) in enumerate(zip(objects, known, strict=True)):
            n = np.count_nonzero(data.is_measured)  # they come first
            each.append(
                (
                    k * index + data.band[:n],
                    data.design[:n],
                    data.error[:n],
                    (data.value - mean)[:n],
                )
            )
        band, design, error, value = map(np.concatenate, zip(*each, strict=True))
        mean = np.array([data.prior_mean for data in objects])
        precision = np.repeat([data.prior_precision for data in objects], k, axis=0)
        value -= np.einsum("np,np->n", design, mean[band // k])
        count = np.bincount(band, minlength=(size := k * len(objects)))
        places = np.arange(count.max())
        is_point = places < count[:, None]
        rows = group_order(band, size).take((np.cumsum(count) - count)[:, None] + places * is_point)
        design = design[rows]
        is_own = design.any(axis=1)  # each column of the design is in one band
        own = np.argsort(~is_own, axis=1, kind="stable")[:, : is_own.sum(axis=1).max()]
        columns = np.dstack([np.take_along_axis(design, own[:, None], 2), value[rows]])
        precision = np.take_along_axis(np.where(is_own, precision, 1.0), own, 1)
        freedom = (count - is_own.sum(axis=1))[:, None].astype(float)
        return cls(count, freedom, error[rows], is_point * weight[rows], columns, precision)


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


def _over_scales(squares: Floats, freedom: Floats, points: Floats) -> Floats:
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
