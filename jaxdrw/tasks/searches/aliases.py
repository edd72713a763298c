"""Periods outside the range that was searched, which the cadence disguises as the one found.

Observations that repeat with a frequency w, such as one a night, make a signal at the frequency f
look like one at |f ± w|. So a half-day variable star has a peak among the periods of quasars.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from jaxdrw.notices import Notice
from jaxdrw.tasks.searches.signals import Floats
from jaxdrw.tasks.searches.statistic import Candidate, Searcher

_FASTEST = 12.0  # cycles a day: periods of two hours, which covers the common variable stars
_LINKS = 100  # peaks of the spectral window: those of the day, with their yearly sidelobes
_OVERSAMPLING = 4  # frequencies to each 1/baseline
# Odds of 10. Where the cadence is strictly nightly, every period has an alias that fits as well.
_BETTER = np.log(10.0)
_MOST_BINS = 2**23  # bounds the memory; beyond a baseline of 120 years the fastest link is lower


def alias_notices(searcher: Searcher, found: Candidate) -> Iterator[Notice]:
    """A warning, if a period outside the range explains the best peak better."""
    alias = _best_alias(searcher, found.template)
    if alias is not None and (gain := alias.statistic - found.statistic) > _BETTER:
        period = 1 / alias.cell.centre[0]
        yield Notice(
            "aliased",
            f"This period is probably an alias: the times of observation link it to {period:.4g} "
            f"days, which is outside the range and fits better, by {gain:.1f} in log_bayes. Search "
            f"there, with --periods {0.95 * period:.3g} {1.05 * period:.3g}.",
        )


def _best_alias(searcher: Searcher, template: int) -> Candidate | None:
    """The best of a template's aliases that lie outside the range, refitted as its peak was."""
    null, data, searched = searcher.null, searcher.data, searcher.scanner.templates
    frequency = searched[template, 0]
    (lowest, width), highest = searched[0], searched[-1, 0]
    links = _window_peaks(np.asarray(data.time)[np.asarray(data.observed)])
    steps = np.round(abs(np.append(links + frequency, links - frequency)) * _OVERSAMPLING / width)
    around = np.arange(-_OVERSAMPLING // 2, _OVERSAMPLING // 2 + 1)
    tried = np.unique(steps[:, None] + around) * width / _OVERSAMPLING
    # Within a peak's width of the range, it is the same peak. Under one cycle, it is red noise.
    tried = tried[(tried > highest + width) | ((tried < lowest - width) & (tried > width))]
    if len(tried) < 2:
        return None
    templates = np.column_stack(np.broadcast_arrays(tried, width))
    (peaks,) = Searcher(searcher.model, null, data, templates).search([data.value], [null.x])
    return peaks[0]


def _window_peaks(time: Floats) -> Floats:
    """The frequencies at which the times, in days from the first, repeat most strongly."""
    step = max(1 / (4 * _FASTEST), _OVERSAMPLING * time[-1] / _MOST_BINS)
    counts = np.bincount(np.round(time / step).astype(int))
    size = 1 << (_OVERSAMPLING * len(counts) - 1).bit_length()
    window = abs(np.fft.rfft(counts, size))[: size // 4]  # the binning distorts higher frequencies
    peaks = 1 + np.flatnonzero((window[1:-1] > window[:-2]) & (window[1:-1] >= window[2:]))
    return peaks[np.argsort(-window[peaks])[:_LINKS]] / (size * step)
