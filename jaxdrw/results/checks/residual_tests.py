"""Tests of a fit's residuals, for each series and for all of them together.

They run for every fit and every object of a survey, so they are a few passes of NumPy over a
whole batch. They do without scipy.stats, whose import alone takes longer than many fits.
"""

from __future__ import annotations

from math import prod
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtr, ndtri

from jaxdrw.models.data import Data, Floats, Indices, Rows
from jaxdrw.models.epochs import limit_rows, limits_in_bands
from jaxdrw.models.series import group_medians, group_order, series_at, sorted_in_groups
from jaxdrw.results.batch import Fits
from jaxdrw.results.result import OF_LIMITS, Result

STEPS = 5  # autocorrelations summed in the whiteness test: more see further, but dilute the first
FEWEST = 8  # points: with fewer, the normality test's approximate p-value is unreliable
_SURGE_WIDTHS = (1, 2, 4, 8, 16, 32)  # points
_MEDIAN_SIZE = float(ndtri(0.75))  # the median of |z| for a standard normal
_OUTLIER = 4.0  # robust SDs: Gaussian noise puts one point in 16,000 there


_Shape = tuple[int, int]  # the objects, and the series of each


class Steps(NamedTuple):
    """One-step residuals. The series are numbered as in `Joined`."""

    time: Floats
    series: Indices
    z: Floats


class Tests(NamedTuple):
    """Each array has a row for each object: an entry for each series, and one for them all."""

    n: np.ndarray
    rms: np.ndarray  # of the one-step residuals, which are independent N(0, 1) if the model holds
    largest: np.ndarray  # the largest absolute leave-one-out residual
    autocorrelation: np.ndarray
    error_ratio: np.ndarray
    p_white: np.ndarray
    p_normal: np.ndarray
    p_errors: np.ndarray
    p_outliers: np.ndarray


def examine(fits: Fits, variance: Floats) -> Tests:
    """The tests of each object. One that cannot be made gives NaN.

    Args:
        variance: Each point's, from `noise_variances`.
    """
    joined, steps = fits.joined, one_step_residuals(fits)
    shape, order = (len(fits), joined.size), joined.series_order
    series, curve = joined.series[order], joined.curve
    left_out, precision = (
        fits.of_points(rows[name] for rows in fits.residuals)[order]
        for name in ("left_out", "left_out_precision")
    )
    in_order = group_order(steps.series, prod(shape))
    step, of_step = steps.z[in_order], steps.series[in_order]
    n, share = _totals(None, series, shape), (variance / fits.weights)[order] * precision

    scale = robust_scale(left_out, series, prod(shape))
    # Leave out outliers and their neighbours, whose predictions they spoil, when judging scatter.
    is_out, is_next = abs(left_out) > _OUTLIER * scale, curve[1:] == curve[:-1]
    kept = ~(
        is_out | np.append(is_out[1:] & is_next, False) | np.append(False, is_out[:-1] & is_next)
    )
    autocorrelation, p_white = whiteness(step, of_step, shape)
    ratio, p_errors = excess_scatter(left_out[kept], share[kept], series[kept], shape)
    largest, farthest = (_maxima(abs(z), series, shape) for z in (left_out, left_out / scale))
    p_outliers = -np.expm1(n * np.log1p(-np.minimum(2 * ndtr(-farthest), 1 - 1e-16)))
    each = normality(step, of_step, prod(shape)).reshape(shape)
    whole = each if joined.size == 1 else normality(step, of_step // joined.size, len(fits))
    p_normal = np.column_stack([each, whole])
    if fits.model.errors.has_weights:  # the weights shrink outliers, so these tests do not apply
        p_normal = p_outliers = np.full(n.shape, np.nan)
    rms = np.sqrt(_ratio(_totals(step**2, of_step, shape), _totals(None, of_step, shape)))
    tests = (autocorrelation, ratio, p_white, p_normal, p_errors, p_outliers)
    return Tests(n.astype(int), rms, largest, *tests)


def one_step_residuals(fits: Fits) -> Steps:
    """The residuals of the measurements and the limits, in order of time within each object."""
    joined, each = fits.joined, []
    if OF_LIMITS not in fits.residuals[0] or limits_in_bands(fits.curves[0]) is None:
        z = fits.of_points(rows["innovation"] for rows in fits.residuals)
        return Steps(joined.time, joined.series, z)
    for index, (lc, residuals) in enumerate(zip(fits.curves, fits.residuals, strict=True)):
        rows = Rows.of(lc).followed_by(limit_rows(lc, limits_in_bands(lc)))  # type: ignore[arg-type]
        order = np.argsort(rows.time, kind="stable")
        z = np.append(residuals["innovation"], residuals[OF_LIMITS])
        each.append((rows.time[order], index * joined.size + series_at(lc, rows)[order], z[order]))
    return Steps._make(map(np.concatenate, zip(*each, strict=True)))


def noise_variances(fits: Fits) -> Floats:
    """`noise_variance`, for the points of all the objects."""
    variance = fits.model.variance
    return fits.of_points(variance(fits.centre_of(at), data) for at, data in enumerate(fits.data))


def noise_variance(result: Result, data: Data) -> np.ndarray:
    """Each measurement's variance, with any jitter and before any weight."""
    return np.asarray(result.model.variance(result.centre, data))[: len(result.lightcurve)]


def unweighted_residuals(result: Result) -> np.ndarray:
    """The leave-one-out residuals without each point's own weight, which would hide an outlier."""
    data = result.model.prepare(result.lightcurve)
    excess = noise_variance(result, data) * (1 / result.weights - 1)
    left_out, precision = result.residuals["left_out"], result.residuals["left_out_precision"]
    return left_out / np.sqrt(1 - excess * precision)


def robust_scale(z: np.ndarray, series: np.ndarray, size: int) -> np.ndarray:
    """The robust SD of a row's series, at least 1, so broad scatter does not count as outliers."""
    return np.maximum(group_medians(abs(z), series, size) / _MEDIAN_SIZE, 1.0)[series]


def whiteness(z: Floats, series: Indices, shape: _Shape) -> tuple[Floats, Floats]:
    """The strongest autocorrelation, and a portmanteau test's p. Rows are in order within series.

    Each sum of products is divided by its own root sum of squares, not by √n, so that the test
    keeps its level when the residuals have heavy tails or unequal variances.
    """
    sums, squares = np.zeros((2, STEPS, shape[0], shape[1] + 1))
    for step in range(1, STEPS + 1):
        products = np.where(series[step:] == series[:-step], z[step:] * z[:-step], 0.0)
        sums[step - 1] = _totals(products, series[step:], shape)
        squares[step - 1] = _totals(products**2, series[step:], shape)
    correlations = _ratio(sums, _totals(z**2, series, shape))
    strongest = np.take_along_axis(correlations, abs(correlations).argmax(axis=0)[None], 0)[0]
    return strongest, chdtrc(STEPS, _ratio(sums**2, squares).sum(axis=0))


def largest_surges(z: Floats, lengths: Indices) -> tuple[Floats, Indices]:
    """Each object's largest sum of consecutive one-step residuals, in SDs, and its middle row.

    A rise that is too quick for the model leaves a run of residuals of one sign, which may each be
    ordinary.
    """
    places, objects = np.arange(lengths.max() + 1), np.arange(len(lengths))
    total = np.zeros((len(lengths), len(places)))
    total[(places > 0) & (places <= lengths[:, None])] = z
    total, best, middle = total.cumsum(axis=1), np.zeros(len(lengths)), 0 * lengths
    for width in (width for width in _SURGE_WIDTHS if width < len(places)):
        sums = abs(total[:, width:] - total[:, :-width]) * (places[width:] <= lengths[:, None])
        size = sums[objects, start := sums.argmax(axis=1)] / np.sqrt(width)
        best, middle = np.maximum(size, best), np.where(size > best, start + width // 2, middle)
    return best, np.cumsum(lengths) - lengths + middle


def excess_scatter(
    z: np.ndarray, share: np.ndarray, series: np.ndarray, shape: _Shape
) -> tuple[np.ndarray, np.ndarray]:
    """The score test of a factor on the errors: the scatter over its expected size, and its p.

    With B = E K⁻¹ E, for errors E and covariance K, `share` is B's diagonal h: the part of a
    leave-one-out residual's variance that is measurement noise. The score is Σ h (z² - 1), with
    variance 2 tr B². Off its diagonal, a row of B² sums to at most h (1 - h), and to about h²/2
    where a point is predicted from its two neighbours. Fitting σ takes up the part of the score
    that is collinear with its own, whose matrix is 1 - B.
    """
    n, trace = (_totals(row, series, shape) for row in (None, share))
    square = _totals(share**2 + share * np.minimum(share, 1 - share) / 2, series, shape)
    free = np.maximum(square - _ratio((trace - square) ** 2, n - 2 * trace + square), square / 4)
    ratio, dof = _ratio(_totals(share * z**2, series, shape), trace), _ratio(trace**2, free)
    return np.sqrt(ratio), chdtrc(dof, dof * ratio)


def normality(z: np.ndarray, series: np.ndarray, size: int) -> np.ndarray:
    """The p of the Anderson-Darling test in each series, with its mean and SD estimated."""
    z = sorted_in_groups(z, series, size)
    n = np.bincount(series, minlength=size)
    z = z - _ratio(np.bincount(series, z, size), n)[series]
    z = _ratio(z, np.sqrt(_ratio(np.bincount(series, z**2, size), n - 1))[series])
    odd = 2 * (np.arange(len(z)) - (np.cumsum(n) - n)[series]) + 1
    beyond = np.maximum(ndtr(-abs(z)), 1e-300)
    weight = np.where(z < 0, odd, 2 * n[series] - odd)
    terms = weight * np.log(beyond) + (2 * n[series] - weight) * np.log1p(-beyond)
    m = np.maximum(n, 1)
    a = np.clip((-m - np.bincount(series, terms, size) / m) * (1 + 0.75 / m + 2.25 / m**2), 0, 100)
    # Stephens's approximation of the tail, in four pieces.
    pieces = np.array(
        [
            [-13.436, 101.14, -223.73],
            [-8.318, 42.796, -59.938],
            [0.9177, -4.279, -1.38],
            [1.2937, -5.709, 0.0186],
        ]
    )[np.searchsorted([0.2, 0.34, 0.6], a, side="right")]
    tail = np.exp(pieces[:, 0] + pieces[:, 1] * a + pieces[:, 2] * a**2)
    return np.where(n < FEWEST, np.nan, np.where(a < 0.34, 1 - tail, tail))


def _totals(values: Floats | None, series: Indices, shape: _Shape) -> Floats:
    """(objects, series + 1): the sum in each series, and in them all. With no values, the count."""
    each = np.bincount(series, values, prod(shape)).reshape(shape)
    return np.concatenate([each, each.sum(axis=1, keepdims=True)], axis=1, dtype=float)


def _maxima(values: Floats, series: Indices, shape: _Shape) -> Floats:
    """The same for the largest, from rows that are in the order of their series."""
    each = np.fmax.reduceat(values, np.searchsorted(series, np.arange(prod(shape)))).reshape(shape)
    return np.column_stack([each, each.max(axis=1)])


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """top/bottom, or 0 where there is nothing to divide by."""
    return np.divide(top, bottom, out=np.zeros(np.shape(top)), where=bottom > 0)
