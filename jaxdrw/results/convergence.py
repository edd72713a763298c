"""Bulk and tail ESS, and rank-normalised split R-hat (Vehtari et al. 2021), as ArviZ defines them.

They are built on NumPyro's estimators because importing ArviZ takes longer than sampling.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from numpyro.diagnostics import effective_sample_size, gelman_rubin
from scipy.special import ndtri

LEAST_ESS, MOST_RHAT = 400, 1.01  # the thresholds that Vehtari et al. recommend
_LOOSE_RHAT = 1.05  # the limit at which Stan warns
_TAILS = (0.05, 0.95)  # the quantiles that define their tail ESS


def ess(draws: NDArray[np.float64]) -> NDArray[np.float64]:
    """The effective sample size of each quantity in a (chain, draw, quantity) array."""
    return _effective_size(_normal_scores(_split(draws)))


def tail_ess(draws: NDArray[np.float64]) -> NDArray[np.float64]:
    """The lesser of the effective sample sizes of the 5% and the 95% quantile."""
    ends = np.quantile(draws, _TAILS, axis=(0, 1))
    return np.minimum(*(_effective_size(_split(1.0 * (draws <= end))) for end in ends))


def rhat(draws: NDArray[np.float64]) -> NDArray[np.float64]:
    """The worse of the R-hats of location and of scale; infinite for chains that never moved."""
    halves = _split(draws)
    folded = abs(halves - np.median(halves, axis=(0, 1)))
    with np.errstate(divide="ignore", invalid="ignore"):
        worse = np.maximum(*(gelman_rubin(_normal_scores(part)) for part in (halves, folded)))
    return np.where(np.isnan(worse), np.inf, worse)


def most_rhat(target_ess: float) -> float:
    """The limit on R-hat. Short chains differ by chance, so a low target gets the older limit."""
    return MOST_RHAT if target_ess >= LEAST_ESS else _LOOSE_RHAT


def is_enough(draws: NDArray[np.float64], target_ess: float = LEAST_ESS) -> bool:
    """Whether every quantity has converged, with 10% of spare ESS for other tools' estimators."""
    if draws.size == 0:
        return True
    sizes = (measure(draws).min() >= 1.1 * target_ess for measure in (tail_ess, ess))
    return bool(rhat(draws).max() <= most_rhat(target_ess)) and all(sizes)  # R-hat is met last


def _effective_size(halves: NDArray[np.float64]) -> NDArray[np.float64]:
    total = halves.shape[0] * halves.shape[1]
    with np.errstate(divide="ignore", invalid="ignore"):
        size = np.asarray(effective_sample_size(halves))
    # Antithetic chains can make the estimate huge or negative; stuck ones make it NaN.
    ceiling = total * np.log10(total)
    return np.nan_to_num(np.where(size < 0, ceiling, np.minimum(size, ceiling)), nan=1.0)


def _split(draws: NDArray[np.float64]) -> NDArray[np.float64]:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: NDArray[np.float64]) -> NDArray[np.float64]:
    """Blom's scores of each quantity's ranks. Draws that tie share their mean rank."""
    columns = np.ascontiguousarray(draws.reshape(-1, draws.shape[-1]).T)
    order, n = np.argsort(columns, axis=1), columns.shape[1]
    order += n * np.arange(len(columns))[:, None]
    ordered, is_new = columns.take(order), np.ones(columns.shape, bool)
    is_new[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    ties = np.diff(starts := np.flatnonzero(is_new), append=columns.size)
    of_ranks = ndtri((np.arange(2, 2 * n + 1) / 2 - 3 / 8) / (n + 1 / 4))  # in steps of a half
    scores = np.empty(columns.size)
    scores[order.ravel()] = np.repeat(of_ranks[2 * (starts % n) + ties - 1], ties)
    return scores.reshape(columns.shape).T.reshape(draws.shape)
