"""Tests of a fit's residuals, for each series and for all of them together.

They run for every fit and every object of a survey, so they are a few passes of NumPy, and do
without scipy.stats, whose import alone takes longer than many fits.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, log_ndtr, ndtr, ndtri

from jaxdrw.models.data import Data, Rows, group_medians, series_at, series_of
from jaxdrw.models.epochs import limit_rows, limits_in_bands
from jaxdrw.results.result import OF_LIMITS, Result

STEPS = 5  # autocorrelations summed in the whiteness test: more see further, but dilute the first
FEWEST = 8  # points: with fewer, the normality test's approximate p-value is unreliable
_SURGE_WIDTHS = (1, 2, 4, 8, 16, 32)  # points
_MEDIAN_SIZE = float(ndtri(0.75))  # the median of |z| for a standard normal
_OUTLIER = 4.0  # robust SDs: Gaussian noise puts one point in 16,000 there


class Tests(NamedTuple):
    """Each array has an entry for each series, and a last one for all of them."""

    n: np.ndarray
    rms: np.ndarray  # of the one-step residuals, which are independent N(0, 1) if the model holds
    largest: np.ndarray  # the largest absolute leave-one-out residual
    autocorrelation: np.ndarray
    error_ratio: np.ndarray
    p_white: np.ndarray
    p_normal: np.ndarray
    p_errors: np.ndarray
    p_outliers: np.ndarray


def examine(result: Result, data: Data) -> tuple[tuple[str, ...], Tests]:
    """The names of the series, and their tests. A test that cannot be made gives NaN."""
    lc, residuals = result.lightcurve, result.residuals
    names, series = series_of(lc)
    order = np.argsort(series, kind="stable")
    series, size = series[order], len(names)
    left_out, (_, of_step, step) = residuals["left_out"][order], one_step_residuals(result)
    in_order = np.argsort(of_step, kind="stable")
    step, of_step = step[in_order], of_step[in_order]
    n = _totals(np.ones(len(lc)), series, size)
    share = (noise_variance(result, data) / result.weights * residuals["left_out_precision"])[order]

    scale = robust_scale(left_out, series, size)
    # Leave out outliers and their neighbours, whose predictions they spoil, when judging scatter.
    kept = np.convolve(abs(left_out) > _OUTLIER * scale, np.ones(3))[1:-1] == 0
    autocorrelation, p_white = whiteness(step, of_step, size)
    ratio, p_errors = excess_scatter(left_out[kept], share[kept], series[kept], size)
    largest, farthest = (_maxima(abs(z), series, size) for z in (left_out, left_out / scale))
    p_outliers = -np.expm1(n * np.log1p(-np.minimum(2 * ndtr(-farthest), 1 - 1e-16)))
    each = normality(step, of_step, size)
    p_normal = np.append(each, each if size == 1 else normality(step, np.zeros_like(of_step), 1))
    if result.model.errors.has_weights:  # the weights shrink outliers, so these tests do not apply
        p_normal = p_outliers = np.full(size + 1, np.nan)
    rms = np.sqrt(_ratio(_totals(step**2, of_step, size), _totals(1 + 0 * step, of_step, size)))
    tests = (autocorrelation, ratio, p_white, p_normal, p_errors, p_outliers)
    return names, Tests(n.astype(int), rms, largest, *tests)


def one_step_residuals(result: Result) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The time, the series and the residual of each measurement and limit, in time order."""
    lc, residuals = result.lightcurve, result.residuals
    if OF_LIMITS not in residuals or (limits := limits_in_bands(lc)) is None:
        return lc.time, series_of(lc)[1], residuals["innovation"]
    rows = Rows.of(lc).followed_by(limit_rows(lc, limits))
    order, z = (
        np.argsort(rows.time, kind="stable"),
        np.append(residuals["innovation"], residuals[OF_LIMITS]),
    )
    return rows.time[order], series_at(lc, rows)[order], z[order]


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


def whiteness(z: np.ndarray, series: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The strongest autocorrelation, and a portmanteau test's p. Rows are in order within series.

    Each sum of products is divided by its own root sum of squares, not by √n, so that the test
    keeps its level when the residuals have heavy tails or unequal variances.
    """
    sums, squares = np.zeros((2, STEPS, size + 1))
    for step in range(1, STEPS + 1):
        products = z[step:] * z[:-step] * (series[step:] == series[:-step])
        sums[step - 1] = _totals(products, series[step:], size)
        squares[step - 1] = _totals(products**2, series[step:], size)
    correlations = _ratio(sums, _totals(z**2, series, size))
    strongest = correlations[abs(correlations).argmax(axis=0), np.arange(size + 1)]
    return strongest, chdtrc(STEPS, _ratio(sums**2, squares).sum(axis=0))


def largest_surge(z: np.ndarray) -> tuple[float, int]:
    """The largest sum of consecutive one-step residuals, in its SDs, and the row at its middle.

    A rise that is too quick for the model leaves a run of residuals of one sign, which may each be
    ordinary.
    """
    total, best = np.append(0.0, np.cumsum(z)), (0.0, 0)
    for width in (width for width in _SURGE_WIDTHS if width <= len(z)):
        size = abs(total[width:] - total[:-width]) / np.sqrt(width)
        best = max(best, (float(size.max()), int(size.argmax()) + width // 2))
    return best


def excess_scatter(
    z: np.ndarray, share: np.ndarray, series: np.ndarray, size: int
) -> tuple[np.ndarray, np.ndarray]:
    """The score test of a factor on the errors: the scatter over its expected size, and its p.

    With B = E K⁻¹ E, for errors E and covariance K, `share` is B's diagonal h: the part of a
    leave-one-out residual's variance that is measurement noise. The score is Σ h (z² - 1), with
    variance 2 tr B². Off its diagonal, a row of B² sums to at most h (1 - h), and to about h²/2
    where a point is predicted from its two neighbours. Fitting σ takes up the part of the score
    that is collinear with its own, whose matrix is 1 - B.
    """
    n, trace = (_totals(row, series, size) for row in (np.ones(len(z)), share))
    square = _totals(share**2 + share * np.minimum(share, 1 - share) / 2, series, size)
    free = np.maximum(square - _ratio((trace - square) ** 2, n - 2 * trace + square), square / 4)
    ratio, dof = _ratio(_totals(share * z**2, series, size), trace), _ratio(trace**2, free)
    return np.sqrt(ratio), chdtrc(dof, dof * ratio)


def normality(z: np.ndarray, series: np.ndarray, size: int) -> np.ndarray:
    """The p of the Anderson-Darling test in each series, with its mean and SD estimated."""
    z = z[np.lexsort((z, series))]
    n = np.bincount(series, minlength=size)
    z = z - _ratio(np.bincount(series, z, size), n)[series]
    z = _ratio(z, np.sqrt(_ratio(np.bincount(series, z**2, size), n - 1))[series])
    odd = 2 * (np.arange(len(z)) - (np.cumsum(n) - n)[series]) + 1
    terms = odd * log_ndtr(z) + (2 * n[series] - odd) * log_ndtr(-z)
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


def _totals(values: np.ndarray, series: np.ndarray, size: int) -> np.ndarray:
    totals = np.bincount(series, values, size + 1)
    totals[size] = np.add.reduce(totals)
    return totals


def _maxima(values: np.ndarray, series: np.ndarray, size: int) -> np.ndarray:
    maxima = np.zeros(size)
    np.fmax.at(maxima, series, values)
    return np.append(maxima, maxima.max())


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """top/bottom, or 0 where there is nothing to divide by."""
    return np.divide(top, bottom, out=np.zeros(np.shape(top)), where=bottom > 0)
