"""What a search for delays or lags finds, and which mode a draw belongs to."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxdrw.tasks.shifts.curve import Curve
from jaxdrw.tasks.shifts.jumps import MODES
from jaxdrw.tasks.shifts.landscape import Anchor, Floats

LEAST_MASS = 1e-3  # a lighter mode is not listed
MOST_PEAKS = MODES - 1
_REACH = (6.0, 2.0)  # SDs, or combs: the greater is how far a mode extends in each shift


class Peak(NamedTuple):
    """One mode of the m shifts."""

    anchor: Anchor
    mass: float
    quantiles: Floats  # (3, m), at `LEVELS`
    covariance: Floats  # (m, m)


class Findings(NamedTuple):
    """What the search found of m shifts."""

    peaks: list[Peak]  # heaviest first
    curves: list[Curve]  # along each shift, through the best point
    log_odds: Floats  # (1 + m,): for the reference and each follower, related against unrelated
    joint: NDArray[np.bool_]  # (m,): the shifts that the peaks are modes of; the rest lack a signal
    effective: float | None = None  # the effective size of any importance sample
    coincidences: tuple[int, ...] = ()  # the followers whose peak needs simultaneous points

    def owner(self, shifts: Floats) -> NDArray[np.intp]:
        """The mode of each of (..., m) shifts. Modes that `peaks` lacks are numbered after them."""
        points = shifts[..., self.joint].reshape(-1, self.joint.sum())
        if points.shape[1] == 1:
            lows = np.array([basin.low for basin in self.curves[self.joint.argmax()].basins()])
            found = np.argsort(lows)[np.searchsorted(np.sort(lows)[1:], points[:, 0])]
            return found.reshape(shifts.shape[:-1])
        centres = np.array([peak.quantiles[0, self.joint] for peak in self.peaks])
        sds = np.sqrt([np.diag(peak.covariance)[self.joint] for peak in self.peaks])
        reach = np.maximum(_REACH[0] * sds, _REACH[1] * self.curves[0].comb)
        distance = abs((points[:, None] - centres) / reach).max(axis=2)
        found, strays = distance.argmin(axis=1), distance.min(axis=1) > 1
        while strays.any():
            near = strays & (abs(points - points[strays.argmax()]) <= reach[0]).all(axis=1)
            found[near], strays = max(int(found.max()) + 1, len(centres)), strays & ~near
        return found.reshape(shifts.shape[:-1])
