"""Evaluate a log density on a long grid, but only where it could come near its top.

A window can span thousands of nights, and nearly all of those shifts fit very badly. So the density
is evaluated at every few points first, and an interval is halved only if it could hide a peak.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.ndimage import maximum_filter1d

from jaxdrw.models.data import Floats
from jaxdrw.tasks.shifts.curve import Curve, Mask

RELEVANT = 20.0  # in log density below the top: anything lower holds no mass to speak of
PEAKS = 4  # the highest local maxima, which are found however low they are
# Within an interval, the density is allowed to rise at this multiple of the steepest slope among so
# many intervals around it. A peak is a cusp, whose sides steepen towards its top.
_STEEPER, _NEIGHBOURS = 3.0, 5


def coarse_to_fine(
    evaluate: Callable[[Floats], Floats], grid: Curve, first: Mask, top: float = -np.inf
) -> Floats:
    """The density at each of the grid's positions. Where it is far too low, it is interpolated.

    Args:
        evaluate: Gives the log density at some positions.
        grid: The positions, and their resolution. Its heights are not used.
        first: The points to begin with. The ends of the grid are added to them.
        top: A height that is known to be reached.
    """
    position, height = grid.position, np.full(len(grid.position), -np.inf)
    is_done, fresh = np.zeros(len(position), bool), first.copy()
    fresh[[0, -1]] = True
    while fresh.any():
        height[fresh] = evaluate(position[fresh])
        is_done |= fresh
        rows = np.flatnonzero(is_done)
        is_open = _may_matter(Curve(position[rows], height[rows], grid.resolution), top)
        fresh[:] = False
        fresh[(rows[1:] + rows[:-1])[is_open] // 2] = True
        fresh &= ~is_done
    return np.where(is_done, height, np.interp(position, position[is_done], height[is_done]))


def with_hidden_peaks(
    evaluate: Callable[[Floats], Floats], curve: Curve, step: float, top: float
) -> Curve:
    """Add points, down to `step` apart, in each interval that could rise far above the top.

    Precise data give a peak so narrow that it can lie between two points of a thinned grid.
    """
    position, height, resolution = curve
    may_hide = _ceilings(curve) > max(top, height.max()) + RELEVANT
    rows = np.flatnonzero(may_hide & (np.diff(position) > 1.5 * step))
    if len(rows) == 0:
        return curve
    middle = (position[rows] + position[rows + 1]) / 2
    height = np.insert(height, rows + 1, evaluate(middle))
    finer = Curve(np.insert(position, rows + 1, middle), height, resolution)
    return with_hidden_peaks(evaluate, finer, step, top)


def _ceilings(curve: Curve) -> Floats:
    """The most that the density could reach in each interval, to judge by the slopes near it."""
    position, height, _ = curve
    width = np.diff(position)
    if not np.isfinite(height).all():  # the slopes are then unknown
        return np.full(len(width), np.inf)
    slope = maximum_filter1d(abs(np.diff(height)) / width, _NEIGHBOURS)
    return (height[1:] + height[:-1] + _STEEPER * slope * width) / 2


def _may_matter(curve: Curve, top: float) -> Mask:
    """Which intervals could come near the top, or have one of the highest peaks at an end."""
    is_peak = np.isin(curve.position, curve.peaks(PEAKS))
    is_high = _ceilings(curve) > max(top, curve.height.max()) - RELEVANT
    return is_high | is_peak[1:] | is_peak[:-1]
