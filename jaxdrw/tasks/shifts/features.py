"""Light curves that cannot be timed, whatever a model says: straight ones, and periodic ones."""

from __future__ import annotations

import numpy as np

from jaxdrw.models.data import Floats

_FEWEST = 10  # points: fewer cannot show either pattern
_WHITE = 3.0  # SDs of the correlation between neighbours, beyond which residuals have features
_CYCLES = 3  # a source must repeat this often, since red noise can repeat once by chance
_ALIKE = 0.1  # of the variance: what may differ between two cycles, beyond the noise
_MOST_TRIALS, _MOST_POINTS = 4000, 1500  # periods and points, which bound the time


def is_straight(time: Floats, value: Floats) -> bool:
    """Whether a line explains most of the variance, and leaves only white noise."""
    if len(np.unique(time)) < _FEWEST:
        return False
    rest = value - np.polynomial.Polynomial.fit(time, value, 1)(time)
    is_white = rest[1:] @ rest[:-1] <= _WHITE / np.sqrt(len(rest)) * (rest @ rest)
    return bool(is_white and rest.var() <= value.var() / 2)


def repeating_period(time: Floats, value: Floats, cadence: float) -> float | None:
    """The shortest time after which a curve returns to itself, twice, having differed between."""
    if len(np.unique(time)) < _FEWEST:
        return None
    value = value - np.polynomial.Polynomial.fit(time, value, 1)(time)
    noise = (
        np.median(np.diff(value, 2) ** 2) / 6 / 0.455
    )  # 0.455 is the median of χ² with one degree
    if not (signal := value.var() - noise) > noise:
        return None
    some = slice(None, None, -(-len(time) // _MOST_POINTS))

    def change(lag: float) -> float:
        """The share of the variance that changes over a lag; NaN if few points have partners."""
        later = time[some] + lag
        near = distance(later, time) <= cadence
        if near.sum() < max(_FEWEST, len(near) / 5):
            return np.nan
        steps = np.interp(later[near], time, value) - value[some][near]
        return (np.mean(steps**2) / 2 - noise) / signal

    longest = np.ptp(time) / _CYCLES
    lags = np.linspace(0, longest, int(min(_MOST_TRIALS, 2 * longest / cadence + 2)))
    changes = np.array([change(lag) for lag in lags])
    is_lowest = changes <= np.fmin(np.roll(changes, 1), np.roll(changes, -1))
    returns = lags[(np.fmax.accumulate(changes) > 1) & is_lowest & (changes < _ALIKE)]
    return next((float(lag) for lag in returns if not change(2 * lag) > 2 * _ALIKE), None)


def distance(times: Floats, others: Floats) -> Floats:
    """The distance from each time to the nearest of the sorted `others`."""
    after = np.searchsorted(others, times)
    return np.minimum(*(abs(times - others.take(at, mode="clip")) for at in (after - 1, after)))
