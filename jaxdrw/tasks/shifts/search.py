"""The global search for delays or lags, which needs no starting guess.

The likelihood has a kink wherever two shifted times cross, and its modes lie far apart, so
gradients cannot find a shift. The search starts from a fit of the groups (images or bands) as
unrelated. It adds them one at a time, the best measured first, by scanning each one's shift over
the whole window (`line.py`), and it keeps the few best partial solutions. It then scans each shift
again with the others in place, until none moves, and sets aside any group that shares no signal
with the rest, so that such a group cannot bias the others. Last, it finds each mode's mass
(`weigh.py`): by quadrature for one shift, and by importance sampling for several.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxdrw.models.data import Floats
from jaxdrw.tasks.shifts import weigh
from jaxdrw.tasks.shifts.curve import Curve, Mask
from jaxdrw.tasks.shifts.findings import LEAST_MASS, MOST_PEAKS, Findings, ShiftPeak
from jaxdrw.tasks.shifts.line import LineScan
from jaxdrw.tasks.shifts.observation import FAR
from jaxdrw.tasks.shifts.posterior import LocalOptimum, ShiftPosterior

_BEAM = 3  # partial solutions kept for the next group; each one costs a scan of the window
_SWEEPS = 4  # the most passes over all the shifts, in case they never settle
_GAIN = 2.0  # in log posterior: a smaller gain within one mode is not worth rescanning the others


class WeighedLine(NamedTuple):
    """A finished scan, with its modes."""

    scan: LineScan
    log_odds: float  # that the moving groups are related to the rest
    modes: list[tuple[float, LocalOptimum]]  # the log mass and the optimum of each, heaviest first

    @classmethod
    def of(cls, posterior: ShiftPosterior, base: LocalOptimum, moving: Mask) -> WeighedLine:
        scan = LineScan.scanned(posterior, base, moving)
        log_odds = scan.weigh()
        area, basins = scan.curve.log_area(), scan.curve.basins()[:MOST_PEAKS]
        kept = [basins[0], *(basin for basin in basins[1:] if basin.mass >= LEAST_MASS)]
        masses = [area + float(np.log(basin.mass)) for basin in kept]
        optima = posterior.pool.map(scan.peak, kept)
        return cls(scan, log_odds, list(zip(masses, optima, strict=True)))


def search(posterior: ShiftPosterior, unrelated: LocalOptimum, seed: int) -> Findings:
    """Find and weigh the modes of the shifts, starting from the fit of the groups as unrelated."""
    steps = _ShiftSearch(posterior)
    best, *runners_up = steps.add_groups(unrelated)
    best = steps.set_aside_unrelated(best)
    joint = _has_shift(best)
    each = [steps.through(best, moving) for moving in steps.axes]
    together = steps.through(best, joint)
    if joint.sum() == 1:
        peaks, effective = weigh.weigh_line(together.scan), None
    else:
        lines = [line for line, is_joint in zip(each, joint, strict=True) if is_joint]
        widths = np.array([_width(line.scan.curve) for line in lines])
        optima = _distinct_modes(best, runners_up, [together, *lines], widths)
        peaks, effective = weigh.weigh_jointly(posterior, optima, joint, widths, seed)
    # A group that was set aside takes the heaviest mode of its own scan against the rest.
    aside = [line.scan for line, is_joint in zip(each, joint, strict=True) if not is_joint]
    rest = [(scan.moving, weigh.weigh_line(scan)[0]) for scan in aside]
    peaks = [completed(peak, joint, rest) for peak in peaks]
    log_odds = np.array([line.log_odds for line in (together, *each)])
    return Findings(peaks, [line.scan.curve for line in each], log_odds, joint, effective)


class _ShiftSearch:
    """The steps of the search, which share the lines that have been scanned so far."""

    def __init__(self, posterior: ShiftPosterior) -> None:
        self.posterior, self.axes = posterior, np.eye(len(posterior.far), dtype=bool)
        self.least_log_odds = np.log(posterior.model.observation.least_odds)
        self.lines: list[WeighedLine] = []

    def through(self, base: LocalOptimum, moving: Mask) -> WeighedLine:
        """The line through `base`, or one already scanned that passes within a cadence of it."""
        for known in self.lines:
            gap = base.shift - known.scan.base.shift
            gap -= moving * gap[moving][0]
            is_parallel = np.array_equal(known.scan.moving, moving)
            if is_parallel and abs(gap).max() < self.posterior.cadence:
                return known
        self.lines.append(WeighedLine.of(self.posterior, base, moving))
        return self.lines[-1]

    def add_groups(self, unrelated: LocalOptimum) -> list[LocalOptimum]:
        """Add the groups in turn, the best measured first, and return the best few solutions."""
        beam, any_related = [unrelated], False
        for moving in self.axes[_by_precision(self.posterior)]:
            lines = [self.through(base, moving) for base in beam]
            related = max(line.log_odds for line in lines) >= self.least_log_odds
            if any_related and not related:
                continue
            any_related |= related
            modes = sorted((mode for line in lines for mode in line.modes), key=lambda m: -m[0])
            floor = modes[0][0] + np.log(LEAST_MASS)
            # The modes of a group with no signal arise by chance, so one of them is enough.
            beam = [optimum for mass, optimum in modes[: _BEAM if related else 1] if mass >= floor]
            self.posterior.precondition(beam[0])
        return beam

    def set_aside_unrelated(self, best: LocalOptimum) -> LocalOptimum:
        """Leave a shift only to the groups that share a signal, or to all of them if none does."""
        for _ in range(len(self.axes)):
            best = self.settle(best)
            placed, lines = _has_shift(best), [self.through(best, moving) for moving in self.axes]
            related = np.array([line.log_odds >= self.least_log_odds for line in lines])
            if not related.any() or np.array_equal(related, placed):
                return best
            if (placed & related).any() and (placed & ~related).any():
                far = np.where(placed & related, best.shift, self.posterior.far)
                best = self.posterior.optimise(far, best)
            else:
                best = lines[int(np.argmax(related & ~placed))].modes[0][1]
        return self.settle(best)

    def settle(self, best: LocalOptimum) -> LocalOptimum:
        """Move each group that has a shift to its heaviest mode, until none moves."""
        placed = _has_shift(best)
        # Moving every follower at once is moving the reference.
        directions = [placed, *self.axes[placed]] if placed.sum() > 1 else [placed]
        for _ in range(_SWEEPS):
            before = best
            for moving in directions:
                line = self.through(best, moving)
                top, basin = line.modes[0][1], line.scan.curve.basins()[0]
                is_inside = basin.low <= line.scan.position_of(best) <= basin.high
                if top.height > best.height + _GAIN or not is_inside:
                    best = top
            if best is before:
                break
        return best


def _has_shift(optimum: LocalOptimum) -> Mask:
    return abs(optimum.shift) < FAR / 2


def _by_precision(posterior: ShiftPosterior) -> NDArray[np.intp]:
    """The order of the searched followers, by the weight of their measurements."""
    data = posterior.data
    weight = np.asarray(data.observed) * (np.asarray(data.scale)[data.band] / data.error) ** 2
    totals = np.delete(np.bincount(data.group, weight), data.reference)
    return np.argsort(-totals[posterior.searched], kind="stable")


def _width(curve: Curve) -> float:
    return curve.within(curve.basins()[0]).sd()


def _distinct_modes(
    best: LocalOptimum, runners_up: list[LocalOptimum], lines: list[WeighedLine], widths: Floats
) -> list[LocalOptimum]:
    """`best`, and then the highest optimum in each other mode that the search has met."""
    joint, kept = _has_shift(best), [best]
    reach = np.maximum(3 * widths, lines[0].scan.curve.resolution)
    rivals = [optimum for line in lines for _, optimum in line.modes]
    rivals += [optimum for optimum in runners_up if np.array_equal(_has_shift(optimum), joint)]
    for optimum in sorted(rivals, key=lambda optimum: -optimum.height):
        if all((abs(optimum.shift - other.shift)[joint] > reach).any() for other in kept):
            kept.append(optimum)
    return kept[:MOST_PEAKS]


def completed(peak: ShiftPeak, joint: Mask, rest: list[tuple[Mask, ShiftPeak]]) -> ShiftPeak:
    """Extend a mode of the `joint` shifts to all the shifts, by the peaks in `rest`."""
    m, shift = len(joint), peak.optimum.shift.copy()
    quantiles, covariance = np.zeros((3, m)), np.zeros((m, m))
    for shifts, part in [(joint, peak), *rest]:
        quantiles[:, shifts], covariance[np.ix_(shifts, shifts)] = part.quantiles, part.covariance
        shift[shifts] = part.optimum.shift[shifts]
    return ShiftPeak(peak.optimum._replace(shift=shift), peak.mass, quantiles, covariance)
