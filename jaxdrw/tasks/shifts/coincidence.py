"""Whether a shift near zero is real, or only the errors that one night's measurements share.

A calibration error moves all that was measured that night, which makes a peak where simultaneous
points line up. A real shift of zero is still found when no night has both curves.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from jaxdrw.models.data import nights
from jaxdrw.tasks.shifts.findings import Findings, Peak
from jaxdrw.tasks.shifts.landscape import Landscape
from jaxdrw.tasks.shifts.line import Line

_CLOSE = 0.25  # cadences: shifts that differ by less leave simultaneous points side by side
_REACH = (3.0, 4.0)  # cadences, or SDs of the peak: the greater is its neighbourhood


def with_coincidences(findings: Findings, landscape: Landscape) -> Findings:
    """`findings`, with the followers whose heaviest peak needs simultaneous points."""
    top, followers = findings.peaks[0], np.flatnonzero(findings.joint).tolist()
    return findings._replace(
        coincidences=tuple(at for at in followers if is_coincidence(landscape, top, at))
    )


def is_coincidence(landscape: Landscape, peak: Peak, index: int) -> bool:
    """Whether follower `index` leaves the peak once it shares no night with those it matches."""
    shift, data = peak.quantiles[0], landscape.data
    every = landscape.model.observation.every_shift(shift, data)
    matching = abs(np.insert(every, data.reference, 0.0) - shift[index])
    own = landscape.searched[index] + (landscape.searched[index] >= data.reference)
    partners = np.setdiff1d(np.flatnonzero(matching < _CLOSE * landscape.cadence), own)
    left_out = _alternate_nights(
        landscape, np.equal(data.group, own), np.isin(data.group, partners)
    )
    if not left_out.any():
        return False
    thinned, moving = landscape.without(left_out), np.arange(len(shift)) == index
    apart = thinned.climb(np.where(moving, landscape.far, shift), peak.anchor)
    curve = Line.scanned(thinned, apart, moving).curve
    reach = max(_REACH[0] * landscape.cadence, _REACH[1] * np.sqrt(peak.covariance[index, index]))
    return curve.share(shift[index] - reach, shift[index] + reach) < 0.5


def _alternate_nights(
    landscape: Landscape, first: NDArray[np.bool_], second: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """The rows to leave out, so that each night that two sets of rows share is left to one."""
    time, observed = np.asarray(landscape.data.time), np.asarray(landscape.data.observed, bool)
    first, second = first & observed, second & observed
    night = nights(time, landscape.cadence)
    shared = np.intersect1d(night[first], night[second])
    return first & np.isin(night, shared[::2]) | second & np.isin(night, shared[1::2])
