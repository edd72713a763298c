"""What a response's basis cannot resolve, as further errors on its mean and its lags by frequency.

Every shape that the filters make has a tail. Fitted to one that has none, such as a top hat, its
mean comes out late. The data then ask for a negative tail, and the more firmly they do, the later
the mean is. docs/responses.md has the simulations.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from jaxdrw.models.data import Floats
from jaxdrw.tasks.lags.tails import SLOWER, tail_scores
from jaxdrw.tasks.shifts.result import ResultT, ShiftFit

UNRESOLVED = "unresolved"  # among the diagnostics: for each band, an error in days and a share
# Top hats' means came out late by up to this share of the fitted width. It applies in proportion
# between these two SDs of a negative tail, of which discs seldom pass the first by much.
_OF_WIDTH, _SDS = 0.22, (0.3, 1.8)
_OF_TAIL = 0.15  # of the lag that a free tail adds, for what Laplace's method misses of its error


def with_unresolved(result: ResultT, narrow: ShiftFit) -> ResultT:
    """Record the further errors, which a `narrow` fit of the same points measures."""
    if "width" not in narrow.centre:
        return result
    share = _OF_TAIL * ("onset" in result.centre and result.method == "map")
    scores = tail_scores(narrow, narrow.model.prepare(narrow.lightcurve), SLOWER[:1])
    found = {
        band: [float(width * np.interp(-scores[band], _SDS, (0, _OF_WIDTH))), share]
        for band, width in zip(narrow.followers, narrow.centre["width"], strict=True)
    }
    return replace(result, diagnostics=result.diagnostics | {UNRESOLVED: found})


def widened(result: ShiftFit, bands: tuple[str, str], rows: Floats) -> Floats:
    """Rows of mean, SD, median, lower and upper for lags between two bands, with those errors."""
    _, sd, median, *ends = rows.T
    further, lag, share = np.zeros(len(rows)), 0.0, 0.0
    for sign, band in zip((-1, 1), bands, strict=True):
        if band in (found := result.diagnostics.get(UNRESOLVED, {})) and len(set(bands)) > 1:
            further, share = np.hypot(further, found[band][0]), found[band][1]
            lag += sign * result.centre["lag"][result.followers.index(band)]
    further = np.hypot(further, share * (median - lag)) * (sd > 0)
    ends = [median + np.copysign(np.hypot(end - median, further), end - median) for end in ends]
    return np.column_stack([rows[:, 0], np.hypot(sd, further), median, *ends])
