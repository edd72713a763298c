"""The global search for shifts, from no guess at all to the weighed modes of every one.

The likelihood has a kink wherever two shifted times cross, and modes far apart, so gradients cannot
find a shift. The search starts from a fit of the groups as unrelated. It then adds them one at a
time, the best measured first, and scans each one's shift over the whole window (`line.py`). A few
rival solutions are carried along. Next it scans each shift again with the others in place, until
none moves, and sets aside any group that shares no signal with the rest. Last, it weighs the modes
(`weigh.py`): by quadrature for one shift, and by importance sampling for several.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxdrw.tasks.shifts import weigh
from jaxdrw.tasks.shifts.curve import Curve
from jaxdrw.tasks.shifts.findings import LEAST_MASS, MOST_PEAKS, Findings, Peak
from jaxdrw.tasks.shifts.landscape import Anchor, Landscape
from jaxdrw.tasks.shifts.line import Line
from jaxdrw.tasks.shifts.observation import FAR

Mask = NDArray[np.bool_]

_BEAM = 3  # partial solutions that are carried on to the next group
_SWEEPS = 4
_GAIN = 2.0  # in log posterior: less is no reason to move within a mode


class Weighed(NamedTuple):
    """A line, the log odds that its groups are related to the rest, and its modes that matter."""

    line: Line
    log_odds: float
    modes: list[tuple[float, Anchor]]  # the log mass and the peak of each, heaviest first

    @classmethod
    def of(cls, landscape: Landscape, base: Anchor, moving: Mask) -> Weighed:
        line = Line.scanned(landscape, base, moving)
        log_odds = line.weigh()
        area, basins = line.curve.log_area(), line.curve.basins()[:MOST_PEAKS]
        kept = [basins[0], *(basin for basin in basins[1:] if basin.mass >= LEAST_MASS)]
        masses = [area + float(np.log(basin.mass)) for basin in kept]
        return cls(
            line, log_odds, list(zip(masses, landscape.pool.map(line.peak, kept), strict=True))
        )


def search(landscape: Landscape, apart: Anchor, seed: int) -> Findings:
    """Scan each group over the whole window, joining them one at a time, and weigh the modes.

    A group that shares no signal with those that do is left out of their fit, so that it cannot
    carry them off. Its own shift is then scanned against them.
    """
    state = _Search(landscape)
    best, *others = state.join(apart)
    best = state.sort_out(best)
    joint = _is_placed(best)
    alone = [state.through(best, moving) for moving in state.axes]
    together = state.through(best, joint)
    if joint.sum() == 1:
        peaks, effective = weigh.weigh_line(together.line), None
    else:
        lines = [together, *(one for one, used in zip(alone, joint, strict=True) if used)]
        widths = np.array([_width(one.line.curve) for one in lines[1:]])
        rivals = [anchor for one in lines for _, anchor in one.modes]
        rivals += [anchor for anchor in others if np.array_equal(_is_placed(anchor), joint)]
        anchors = _distinct(
            [best, *rivals], joint, np.maximum(3 * widths, together.line.curve.comb)
        )
        peaks, effective = weigh.weigh_jointly(landscape, anchors, joint, widths, seed)
    parts = [(~joint & one.line.moving, one.line) for one in alone]
    rest = [(own, weigh.weigh_line(line)[0]) for own, line in parts if own.any()]
    peaks = [completed(peak, joint, rest) for peak in peaks]
    log_odds = np.array([one.log_odds for one in (together, *alone)])
    curves = [one.line.curve for one in alone]
    return Findings(peaks, curves, log_odds, joint, effective)


class _Search:
    """The lines that have been scanned, and the steps of the search."""

    def __init__(self, landscape: Landscape) -> None:
        self.landscape, self.axes = landscape, np.eye(len(landscape.far), dtype=bool)
        self.least = np.log(landscape.model.observation.least_odds)
        self.lines: list[Weighed] = []

    def through(self, base: Anchor, moving: Mask) -> Weighed:
        """The line through `base`, or one already scanned that passes within a cadence of it."""
        for one in self.lines:
            gap = base.shift - one.line.base.shift
            gap -= moving * gap[moving][0]
            if np.array_equal(one.line.moving, moving) and abs(gap).max() < self.landscape.cadence:
                return one
        self.lines.append(Weighed.of(self.landscape, base, moving))
        return self.lines[-1]

    def join(self, apart: Anchor) -> list[Anchor]:
        """Add the groups in turn, the best measured first. Returns the best solutions."""
        beam, is_sure = [apart], False
        for moving in self.axes[_by_precision(self.landscape)]:
            lines = [self.through(base, moving) for base in beam]
            related = max(one.log_odds for one in lines) >= self.least
            if is_sure and not related:
                continue
            is_sure |= related
            modes = sorted((mode for one in lines for mode in one.modes), key=lambda m: -m[0])
            floor = modes[0][0] + np.log(LEAST_MASS)
            # The modes of a group with no signal are chance's, and any one will do.
            beam = [anchor for mass, anchor in modes[: _BEAM if related else 1] if mass >= floor]
            self.landscape.tune(beam[0])
        return beam

    def sort_out(self, best: Anchor) -> Anchor:
        """The best point, with just those groups placed that share a signal; or all, if none do."""
        for _ in range(len(self.axes)):
            best = self.settle(best)
            placed, lines = _is_placed(best), [self.through(best, moving) for moving in self.axes]
            related = np.array([one.log_odds >= self.least for one in lines])
            if not related.any() or np.array_equal(related, placed):
                return best
            if (placed & related).any() and (placed & ~related).any():
                far = np.where(placed & related, best.shift, self.landscape.far)
                best = self.landscape.climb(far, best)
            else:
                best = lines[int(np.argmax(related & ~placed))].modes[0][1]
        return self.settle(best)

    def settle(self, best: Anchor) -> Anchor:
        """Move each placed group to its heaviest mode, until none moves."""
        placed = _is_placed(best)
        # Moving every follower at once is moving the reference.
        directions = [placed, *self.axes[placed]] if placed.sum() > 1 else [placed]
        for _ in range(_SWEEPS):
            before = best
            for moving in directions:
                line, _, ((_, top), *_) = self.through(best, moving)
                basin = line.curve.basins()[0]
                if top.height > best.height + _GAIN or not (
                    basin.low <= line.place(best) <= basin.high
                ):
                    best = top
            if best is before:
                break
        return best


def _is_placed(anchor: Anchor) -> Mask:
    return abs(anchor.shift) < FAR / 2


def _by_precision(landscape: Landscape) -> NDArray[np.intp]:
    """The order of the searched followers, by the weight of their measurements."""
    data = landscape.data
    weight = np.asarray(data.observed) * (np.asarray(data.scale)[data.band] / data.error) ** 2
    totals = np.delete(np.bincount(data.group, weight), data.reference)
    return np.argsort(-totals[landscape.searched], kind="stable")


def _width(curve: Curve) -> float:
    return curve.within(curve.basins()[0]).sd()


def _distinct(anchors: list[Anchor], joint: Mask, reach: NDArray[np.float64]) -> list[Anchor]:
    """The first, and then the highest of each other mode."""
    kept = anchors[:1]
    for anchor in sorted(anchors[1:], key=lambda anchor: -anchor.height):
        if all((abs(anchor.shift - other.shift)[joint] > reach).any() for other in kept):
            kept.append(anchor)
    return kept[:MOST_PEAKS]


def completed(peak: Peak, joint: Mask, rest: list[tuple[Mask, Peak]]) -> Peak:
    """A mode of the `joint` shifts, with each other shift at the heaviest mode of its own."""
    m, shift = len(joint), peak.anchor.shift.copy()
    quantiles, covariance = np.zeros((3, m)), np.zeros((m, m))
    for own, part in [(joint, peak), *rest]:
        quantiles[:, own], covariance[np.ix_(own, own)] = part.quantiles, part.covariance
        shift[own] = part.anchor.shift[own]
    return Peak(peak.anchor._replace(shift=shift), peak.mass, quantiles, covariance)
