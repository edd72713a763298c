"""What a response's basis cannot resolve, as further errors on its mean and its lags by frequency.

Every shape that the filters make has a tail. To fit one that has none, such as a top hat, they take
a pure delay and then a skewed shape, whose mean is late. docs/responses.md has the simulations.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TypeVar, cast

import numpy as np

from jaxdrw.models.data import Floats
from jaxdrw.tasks.lags.echoes import Echoes
from jaxdrw.tasks.shifts.result import ShiftFit

UNRESOLVED = "unresolved"  # among the diagnostics: for each band, an error in days and a share
_OF_WIDTH = 0.15  # the measured lateness of a top hat's fitted mean, over the fitted width
_OF_TAIL = 0.15  # of the lag that a free tail adds, for what Laplace's method misses of its error

_Fit = TypeVar("_Fit", bound=ShiftFit)


def with_unresolved(result: _Fit) -> _Fit:
    """Record the further errors. Only a response with a pure delay can be hiding a sharp shape."""
    if "width" not in result.centre:
        return result
    share = _OF_TAIL * ("onset" in result.centre and result.method == "map")
    echoes, data = cast(Echoes, result.observation), result.model.prepare(result.lightcurve)
    found = {}
    for band, width in zip(result.followers, result.centre["width"], strict=True):
        onset = float(echoes.cascades(result.centre, data, result.followers.index(band))[0].onset)
        found[band] = [_OF_WIDTH * float(np.clip(onset, 0, width)), share]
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
