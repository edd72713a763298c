"""Structure functions and periodograms of unevenly sampled series, binned in the logarithm.

Each takes many sets of values at once, so that the data and the model's simulations of them go
through the very same estimator, with the same sampling and noise.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from jaxdrw.models.data import Floats

_BINS = 14  # more bins show more detail, but each is noisier
_FEWEST_PAIRS = 4  # a bin with fewer pairs is too noisy to show
_MOST_PAIRS = 200_000  # pairs grow as n², so longer series are thinned to bound time and memory
_FREQUENCIES = 12  # averaged in each bin, to smooth the periodogram's scatter


class Binned(NamedTuple):
    x: Floats  # (bins,) days, or cycles a day
    y: Floats  # (sets, bins)
    noise: float  # the level that white noise of unit variance would give


def structure_function(time: Floats, values: Floats) -> Binned:
    """The RMS difference of pairs of points, by their separation. The times are in order."""
    n = len(time)
    steps = np.arange(1, n)
    if n * n > 2 * _MOST_PAIRS:  # thin the steps evenly in the log, to keep every timescale
        steps = np.unique(np.geomspace(1, n - 1, max(2 * _BINS, _MOST_PAIRS // n)).astype(int))
    starts = [np.arange(0, n - step, -(-n * len(steps) // (2 * _MOST_PAIRS))) for step in steps]
    first = np.concatenate([np.zeros(0, int), *starts])
    second = first + np.repeat(steps, list(map(len, starts)))
    gap = time[second] - time[first]
    first, second, gap = first[gap > 0], second[gap > 0], gap[gap > 0]
    if len(gap) == 0:
        return Binned(np.zeros(0), np.zeros((len(values), 0)), 2**0.5)
    shortest = max(gap.min(), 1e-4 * gap.max())
    place = np.searchsorted(np.geomspace(shortest, gap.max(), _BINS + 1)[1:-1], gap)
    count = np.bincount(place, minlength=_BINS)
    used = count >= min(_FEWEST_PAIRS, int(count.max()))

    def means(row: Floats) -> Floats:
        return np.bincount(place, row, _BINS)[used] / count[used]

    squares = [means((row[second] - row[first]) ** 2) for row in values]
    return Binned(np.exp(means(np.log(gap))), np.sqrt(squares), 2**0.5)


def periodogram(time: Floats, values: Floats) -> Binned:
    """The one-sided power in units² a cycle a day, from 1/baseline to half the typical rate."""
    span, gaps = np.ptp(time), np.diff(np.unique(time))
    if len(gaps) == 0:
        return Binned(np.zeros(0), np.zeros((len(values), 0)), 1.0)
    highest = np.clip(0.5 / np.median(gaps), 2 / span, 1e4 / span)
    bins = np.geomspace(1 / span, highest, _BINS * _FREQUENCIES).reshape(_BINS, _FREQUENCIES)
    centred = values - values.mean(axis=1, keepdims=True)
    power = [
        np.mean(abs(centred @ np.exp(2j * np.pi * np.outer(time - time[0], freq))) ** 2, axis=1)
        for freq in bins
    ]
    scale = 2 * span / len(time) ** 2
    return Binned(np.exp(np.log(bins).mean(axis=1)), scale * np.transpose(power), scale * len(time))
