"""Whether a flux is quiet but for one or two outbursts, as in a tidal disruption.

Such a curve is a smooth rise and fall in its logarithm, so a log-normal fit's residuals hide it.
"""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxdrw.lightcurve import LightCurve

# The quiet points: the least share of all that they are, the most that they scatter in errors, and
# their most share of the variations. These values flag 99% of simulated disruptions, and 0 to 3% of
# log-normal walks that last 30 timescales.
_LEAST_QUIET, _MOST_SCATTER, _MOST_SHARE = 0.25, 1.6, 0.01


def lone_outburst(lc: LightCurve) -> float | None:
    """The time of the peak, if the band whose variations are clearest has such a curve."""
    bands = [lc.band_index == band for band in range(len(lc.bands))]
    rows = max(bands, key=lambda at: _variation(lc.value[at]) / np.median(lc.error[at]) ** 2)
    flux, error = lc.value[rows], lc.error[rows]
    smooth = np.median(sliding_window_view(np.pad(flux, 2, mode="edge"), 5), axis=1)
    height = smooth - min(np.median(flux), np.percentile(smooth, 10) + 2 * np.median(error))
    spell, is_quiet = np.cumsum(height <= 0), np.ones(len(flux), bool)
    for _ in range(2):
        is_quiet &= (spell != spell[np.argmax(height * is_quiet)]) | (height <= 0)
    if is_quiet.mean() < _LEAST_QUIET:
        return None
    low, high = np.percentile(flux[is_quiet], [15.85, 84.15])
    is_steady = (high - low) / 2 < _MOST_SCATTER * np.median(error[is_quiet])
    is_slight = max(_variation(flux[is_quiet]), 0) < _MOST_SHARE * _variation(flux)
    return float(lc.time[rows][smooth.argmax()]) if is_steady and is_slight else None


def _variation(flux: np.ndarray) -> float:
    """The summed products of neighbours about the mean, to which white noise adds nothing."""
    change = flux - flux.mean()
    return float(change[1:] @ change[:-1])
