"""Structure functions and periodograms of unevenly sampled series, binned in the logarithm.

Each takes many sets of values at once, so that the data and the model's simulations of them go
through the very same estimator, with the same sampling and noise.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jaxdrw.models.data import Floats

BINS = 14  # more bins show more detail, but each is noisier
_FEWEST_PAIRS = 4  # a bin with fewer pairs is too noisy to show
_FREQUENCIES = 12  # averaged in each bin, to smooth the periodogram's scatter


class Binned(NamedTuple):
    x: Floats  # (bins,) days, or cycles a day
    y: Floats  # (sets, bins)
    noise: float  # the level that white noise of unit variance would give


class Pairs(NamedTuple):
    """Sums over the pairs of points in each bin of separation."""

    number: Floats  # (bins,)
    lag: Floats  # (bins,)
    squares: Floats  # (sets, bins), of the differences in value
    noise: Floats  # (bins,), of the two points' variances


def pair_sums(time: Floats, values: Floats, variance: Floats, edges: Floats) -> Pairs:
    """Sum over every pair whose separation is in (edges[b], edges[b + 1]]. Times are in order.

    A point's partners in a bin are consecutive rows, so running sums give this in O(n log n).
    """
    time, values = time - time[0], values - values.mean(axis=1, keepdims=True)
    starts = [np.searchsorted(time, time + edge, side="right") for edge in edges]
    running = [
        np.concatenate([np.zeros((*row.shape[:-1], 1)), row.cumsum(axis=-1)], axis=-1)
        for row in (time, values, values**2, variance)
    ]
    sums = []
    for start, stop in pairwise(starts):
        count = stop - start
        later_time, later, later_squares, later_noise = (
            total[..., stop] - total[..., start] for total in running
        )
        squares = np.sum(count * values**2 - 2 * values * later + later_squares, axis=1)
        lag, noise = np.sum(later_time - count * time), np.sum(later_noise + count * variance)
        sums.append((count.sum(), lag, np.maximum(squares, 0.0), noise))
    return Pairs._make(np.array(column, float).T for column in zip(*sums, strict=True))


def lag_edges(times: Sequence[Floats], bins: int = BINS) -> Floats | None:
    """Edges that are even in the log and hold every useful separation; None if there is none."""
    gaps = np.concatenate([np.diff(np.unique(time)) for time in times])
    if not len(gaps):
        return None
    longest = max(time[-1] - time[0] for time in times)
    return np.geomspace(0.999 * max(gaps.min(), 1e-4 * longest), 1.001 * longest, bins + 1)


def structure_function(time: Floats, values: Floats) -> Binned:
    """The RMS difference of pairs of points, by their separation. The times are in order."""
    if (edges := lag_edges([time])) is None:
        return Binned(np.zeros(0), np.zeros((len(values), 0)), 2**0.5)
    number, lag, squares, _ = pair_sums(time, values, np.zeros(len(time)), edges)
    used = number >= min(_FEWEST_PAIRS, number.max())
    return Binned(lag[used] / number[used], np.sqrt(squares[:, used] / number[used]), 2**0.5)


def periodogram(time: Floats, values: Floats) -> Binned:
    """The one-sided power in units² a cycle a day, from 1/baseline to half the typical rate."""
    span, gaps = np.ptp(time), np.diff(np.unique(time))
    if len(gaps) == 0:
        return Binned(np.zeros(0), np.zeros((len(values), 0)), 1.0)
    highest = np.clip(0.5 / np.median(gaps), 2 / span, 1e4 / span)
    bins = np.geomspace(1 / span, highest, BINS * _FREQUENCIES).reshape(BINS, _FREQUENCIES)
    centred = values - values.mean(axis=1, keepdims=True)
    power = [
        np.mean(abs(centred @ np.exp(2j * np.pi * np.outer(time - time[0], freq))) ** 2, axis=1)
        for freq in bins
    ]
    scale = 2 * span / len(time) ** 2
    return Binned(np.exp(np.log(bins).mean(axis=1)), scale * np.transpose(power), scale * len(time))
