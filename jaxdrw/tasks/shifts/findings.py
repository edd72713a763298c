"""What a search for delays or lags finds, and which mode a draw belongs to."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxdrw.tasks.shifts.curve import Curve
from jaxdrw.tasks.shifts.jumps import MODES
from jaxdrw.tasks.shifts.posterior import Floats, LocalOptimum

LEAST_MASS = 1e-3  # a lighter mode is not listed: this is a tenth of what makes a shift unreliable
MOST_PEAKS = MODES - 1  # the sampler's jumps keep one component for the whole window
_REACH = (6.0, 2.0)  # a mode extends this many SDs or resolutions, whichever is further


class ShiftPeak(NamedTuple):
    """One mode of the m shifts."""

    optimum: LocalOptimum
    mass: float
    quantiles: Floats  # (3, m), at `LEVELS`
    covariance: Floats  # (m, m)


class Findings(NamedTuple):
    """The modes and the scans that a search for m shifts found."""

    peaks: list[ShiftPeak]  # heaviest first
    curves: list[Curve]  # along each shift, through the best point
    log_odds: Floats  # (1 + m,): that the reference, and each follower, is related to the others
    joint: NDArray[np.bool_]  # (m,): the shifts that were weighed together; the rest lack a signal
    effective: float | None = None  # the effective size of any importance sample
    coincidences: tuple[int, ...] = ()  # the followers whose peak needs simultaneous points
    has_rivals: bool = False  # whether `rivals.py` added peaks, which count however near they are

    def mode_index(self, shifts: Floats) -> NDArray[np.intp]:
        """The mode of each of (..., m) shifts. Modes that `peaks` lacks are numbered after them."""
        points = shifts[..., self.joint].reshape(-1, self.joint.sum())
        if points.shape[1] == 1:
            lows = np.array([basin.low for basin in self.curves[self.joint.argmax()].basins()])
            found = np.argsort(lows)[np.searchsorted(np.sort(lows)[1:], points[:, 0])]
            return found.reshape(shifts.shape[:-1])
        centres = np.array([peak.quantiles[0, self.joint] for peak in self.peaks])
        sds = np.sqrt([np.diag(peak.covariance)[self.joint] for peak in self.peaks])
        reach = np.maximum(_REACH[0] * sds, _REACH[1] * self.curves[0].resolution)
        distance = abs((points[:, None] - centres) / reach).max(axis=2)
        found, unassigned = distance.argmin(axis=1), distance.min(axis=1) > 1
        while unassigned.any():
            near = unassigned & (abs(points - points[unassigned.argmax()]) <= reach[0]).all(axis=1)
            found[near], unassigned = max(int(found.max()) + 1, len(centres)), unassigned & ~near
        return found.reshape(shifts.shape[:-1])
