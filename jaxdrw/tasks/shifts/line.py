"""The posterior along one line through the space of shifts, over the whole window.

Optimising the other parameters at every point would be too slow. They are optimised only at the
highest peaks, and each point takes the greatest log posterior (its *height*) that any of those
local optima gives it. The grid is then refined wherever it holds much of the mass.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from jaxdrw.models.data import Floats
from jaxdrw.tasks.shifts.coarse_to_fine import PEAKS, RELEVANT, coarse_to_fine, with_hidden_peaks
from jaxdrw.tasks.shifts.curve import Basin, Curve, Mask
from jaxdrw.tasks.shifts.observation import FAR
from jaxdrw.tasks.shifts.posterior import LocalOptimum, ShiftPosterior

# Unless a comment says otherwise, each of these trades time against the risk of missing a mode.
_FEWEST_STEPS, _MOST_STEPS = 300, 5000  # of the first grid
_STEP = 0.618  # cadences; irrational, so that the grid does not beat against nightly sampling
# Far from the other groups' shifts a peak's base is wide, so the grid is thinned there.
_DENSE, _MOST_STRIDE, _LONGEST_STEP = 50, 6, 4.0  # steps; steps; days
_RESOLUTION = 1.5  # cadences: sampling puts local maxima this close on every peak: one mode
_SLACK = (14.0, 7.0, 3.0, *[0.0] * 9)  # how far a peak may rise between two points, in each round
_FINE = 0.015  # the largest share of the mass that one interval of the final grid may hold
_MOST_SPLITS = 100  # the intervals that are split in one round
# The first pass over a long window begins with as few as one point in `_MOST_SKIPPED`. A peak is
# about as wide as the source's timescale, so that time must hold `_PER_TIMESCALE` of those points.
_MOST_SKIPPED, _PER_TIMESCALE = 8, 4
_COARSE = 4  # a later pass begins with one in this many of those, and with every point near the top
_WORTH = 0.25  # in log posterior: an optimum that gains less is not tried further away
# Once a peak is this far above the fit of the groups as unrelated, a peak below that fit is not
# optimised. It has found no shared signal, and could climb only to about that fit's height.
_DECISIVE = 3 * RELEVANT
_RIVALS = 5  # the heaviest modes, each of which gets its own optimum and Occam factor
_PEAK_MASS, _FLANK_MASS = 1e-6, 1e-4  # a heavier mode is optimised at its peak; on its flanks too


class LineScan:
    """The log posterior as the shifts marked `moving` change together, from those of `base`.

    A position on the line is the first moving shift. Build one with `scanned`.
    """

    curve: Curve
    _step: float  # the shortest step of the first grid
    _best_tried: NDArray[np.intp]  # for each point, which of `_tried` gave it its height

    def __init__(self, posterior: ShiftPosterior, base: LocalOptimum, moving: Mask) -> None:
        self._posterior, self.moving, self.base = posterior, moving, base
        self._origin = base.shift - moving * self.position_of(base)
        self._has_shift = abs(self.position_of(base)) < FAR / 2
        self._tried = [base]  # the optima whose parameters have been tried on the curve
        self.optima = [base] if self._has_shift else []
        self.unrelated = base  # the optimum with the moving groups unrelated to the rest

    @classmethod
    def scanned(cls, posterior: ShiftPosterior, base: LocalOptimum, moving: Mask) -> LineScan:
        """Scan the whole window, with the other parameters optimised at each peak."""
        line = cls(posterior, base, moving)
        line._scan_with_base_parameters()
        line._try_unrelated_parameters()
        line._optimise_at_peaks(line.curve, base)
        line._try_looser_parameters()
        line._try_the_best_everywhere()
        line._try_each_peak_nearby()
        line._refine()
        return line

    def _scan_with_base_parameters(self) -> None:
        grid, self._step = self._grid()
        resolution = max(_RESOLUTION * self._posterior.cadence, self._step)
        self.curve = Curve(grid, np.full(len(grid), -np.inf), resolution)
        top = self.base.height if self._has_shift else -np.inf
        evaluate = partial(self._heights, optimum=self.base)
        self.curve = with_hidden_peaks(evaluate, self._first_pass(self.base, top), self._step, top)
        self._best_tried = np.zeros(len(self.curve.position), int)

    def _try_unrelated_parameters(self) -> None:
        """The parameters of unrelated groups also suit a shift that falls in the others' gaps."""
        if self._has_shift:
            far = self.base.shift - self.moving * FAR
            self.unrelated = self._posterior.optimise(far, self.base)
        self._try_everywhere(self.unrelated)

    def _try_looser_parameters(self) -> None:
        """Separate fits do not constrain a trend or a response's width, so try larger ones."""
        if self._has_shift:
            return
        loose = self._posterior.loosened(self.base)
        if not np.array_equal(loose.x, self.base.x):
            self._optimise_at_peaks(self._first_pass(loose), loose)

    def _try_the_best_everywhere(self) -> None:
        """Parameters that are much better than the first can reveal peaks that those missed."""
        if not self._has_shift or self.best.height > self.base.height + 1:
            self._try_everywhere(self.best)
            self._optimise_at_peaks(self.curve, self.best)

    def _try_each_peak_nearby(self) -> None:
        """Evaluate the flanks of each peak with the parameters that are best at that peak."""
        for optimum in self.optima:
            if optimum.height > self.best.height - RELEVANT:
                self._try_around(optimum)

    @property
    def best(self) -> LocalOptimum:
        return max(self.optima, key=lambda optimum: optimum.height)

    def position_of(self, optimum: LocalOptimum) -> float:
        return float(optimum.shift[self.moving][0])

    def peak(self, basin: Basin) -> LocalOptimum:
        """The optimum at the top of a mode."""
        shift = self._shifts(np.array(basin.peak))
        return self._posterior.optimise(shift, self._best_tried_at(basin.peak))

    def weigh(self) -> float:
        """Integrate over the other parameters, and return the log odds of a shift against none."""
        self._optimise_each_mode()
        unrelated_volume = self._add_occam_factors()
        prior = self._posterior.log_prior(self._shifts(self.curve.position))
        prior -= self._posterior.log_prior(self.unrelated.shift)
        log_evidence = self.curve.log_area() - self.curve._replace(height=prior).log_area()
        return log_evidence - (self.unrelated.height + unrelated_volume)

    def _optimise_each_mode(self) -> None:
        """Optimise at each mode's peak, and then on its flanks, which widens the mode."""
        visited = [self.position_of(optimum) for optimum in self.optima]
        basins = self._basins(_PEAK_MASS)
        missed = [b.peak for b in basins if not any(b.low <= at <= b.high for at in visited)]
        self._optimise_at(missed)
        flanks = (self.curve.within(basin) for basin in self._basins(_FLANK_MASS))
        self._optimise_at([at for curve in flanks for at in curve.quantiles([0.025, 0.5, 0.975])])

    def _add_occam_factors(self) -> float:
        """Add each mode's log Occam factor to the curve, and return that of the unrelated fit."""
        position, height, resolution = self.curve
        basins = self._basins(_PEAK_MASS)
        tops = [self._best_tried_at(basin.peak) for basin in basins]
        unrelated, *volumes = self._posterior.log_volumes([self.unrelated, *tops])
        volume = np.where(self._best_tried == self._index(self.unrelated), unrelated, volumes[0])
        for basin, mode_volume in zip(basins, volumes, strict=True):
            volume[(position >= basin.low) & (position <= basin.high)] = mode_volume
        self.curve = Curve(position, height + volume, resolution)
        return unrelated

    def _grid(self) -> tuple[Floats, float]:
        """The positions of the first grid, and its shortest step."""
        (low, high), offsets = self._posterior.window, self._origin[self.moving]
        low, high = low - offsets.min(), high - offsets.max()
        usual = _STEP * self._posterior.cadence
        steps = int(np.clip((high - low) / usual, _FEWEST_STEPS, _MOST_STEPS))
        grid, step = np.linspace(low, high, steps + 1), (high - low) / steps
        most_stride = np.clip(_LONGEST_STEP // step, 1, _MOST_STRIDE)
        stride = np.clip(self._distance_from_zero(grid) // (_DENSE * usual), 1, most_stride)
        return grid[(np.arange(steps + 1) % stride == 0) | (grid == grid[-1])], step

    def _distance_from_zero(self, position: Floats) -> Floats:
        """The days to the nearest position at which a moving group has another's shift."""
        others = np.append(0.0, self._origin[~self.moving])
        zeros = np.subtract.outer(others, self._origin[self.moving]).ravel()
        return abs(position[:, None] - zeros).min(axis=1)

    def _basins(self, least: float) -> list[Basin]:
        return [basin for basin in self.curve.basins()[:_RIVALS] if basin.mass > least]

    def _best_tried_at(self, position: float) -> LocalOptimum:
        return self._tried[self._best_tried[np.argmin(abs(self.curve.position - position))]]

    def _index(self, optimum: LocalOptimum) -> int | None:
        return next((at for at, other in enumerate(self._tried) if other is optimum), None)

    def _optimise_at(self, positions: list[float]) -> None:
        starts = [(self._shifts(np.array(at)), self._best_tried_at(at)) for at in positions]
        for optimum in self._posterior.optimise_each(starts):
            self.optima.append(optimum)
            self._try_around(optimum)
        if positions:
            self._refine([0.0] * len(_SLACK))

    def _shifts(self, position: Floats) -> Floats:
        return self._origin + np.multiply.outer(position, self.moving)

    def _heights(self, position: Floats, optimum: LocalOptimum) -> Floats:
        return self._posterior.heights(self._shifts(position), optimum)

    def _first_pass(self, optimum: LocalOptimum, top: float = -np.inf) -> Curve:
        """The curve at an optimum's parameters alone. No point near a shift of zero is skipped."""
        position = self.curve.position
        is_near_zero = self._distance_from_zero(position) < _DENSE * _STEP * self._posterior.cadence
        first = is_near_zero | (np.arange(len(position)) % self._skip == 0)
        return self.curve._replace(height=self._pass(optimum, first, top))

    def _pass(self, optimum: LocalOptimum, first: Mask, top: float) -> Floats:
        return coarse_to_fine(partial(self._heights, optimum=optimum), self.curve, first, top)

    @property
    def _skip(self) -> int:
        """The first pass begins with one point in this many."""
        longest_step = np.diff(self.curve.position).max()
        by_timescale = self._posterior.timescale / _PER_TIMESCALE / longest_step
        by_length = len(self.curve.position) / _FEWEST_STEPS
        return int(np.clip(min(by_length, by_timescale), 1, _MOST_SKIPPED))

    def _optimise_at_peaks(self, curve: Curve, start: LocalOptimum) -> None:
        # One position can have two optima, such as a trend or extra noise, so a new start is
        # optimised even at peaks that have been visited.
        is_new = not any(start is optimum for optimum in (*self.optima, *self._tried))
        visited, starts = [self.position_of(optimum) for optimum in self.optima], []
        peaks = curve.peaks(PEAKS)
        if max(curve.height.max(), self.curve.height.max()) > self.unrelated.height + _DECISIVE:
            heights = curve.height[np.searchsorted(curve.position, peaks)]
            peaks = peaks[heights > self.unrelated.height]
        for peak in peaks:
            if is_new or all(abs(at - peak) > curve.resolution for at in visited):
                step = max(self._step, np.interp(peak, curve.position, np.gradient(curve.position)))
                nearby = np.clip(peak + step * np.linspace(-0.8, 0.8, 9), *curve.position[[0, -1]])
                top = nearby[np.argmax(self._heights(nearby, start))]
                starts.append((self._shifts(top), start))
        self.optima += self._posterior.optimise_each(starts)

    def _try_everywhere(self, optimum: LocalOptimum) -> None:
        """Try an optimum's parameters on a coarse grid, and at every point near the top."""
        if self._index(optimum) is not None:
            return
        self._tried.append(optimum)
        position, height, _ = self.curve
        is_near_top = maximum_filter1d(height, 2 * _COARSE + 1) > height.max() - RELEVANT
        first = is_near_top | (np.arange(len(position)) % (_COARSE * self._skip) == 0)
        trial = self._pass(optimum, first, height.max())
        self._keep_higher(np.arange(len(position)), len(self._tried) - 1, trial)

    def _try_around(self, optimum: LocalOptimum) -> None:
        """Try an optimum's parameters near it, and further out for as long as they do better."""
        if self._index(optimum) is not None:
            return
        self._tried.append(optimum)
        position, height, resolution = self.curve
        distance, before = abs(position - self.position_of(optimum)), height.copy()
        reach = 2 * resolution
        ring = distance <= reach
        while ring.any():
            self._keep_higher(np.flatnonzero(ring), len(self._tried) - 1)
            gained = (height > before + _WORTH) & (height > height.max() - RELEVANT / 2)
            ring = (distance > reach) & (distance <= 3 * reach) & gained[distance > reach / 2].any()
            reach *= 3

    def _keep_higher(self, rows: NDArray[np.intp], index: int, trial: Floats | None = None) -> None:
        """Raise the curve at `rows` wherever the parameters of `_tried[index]` do better."""
        position, height, _ = self.curve
        if trial is None:
            trial = self._heights(position[rows], self._tried[index])
        self._best_tried[rows[trial > height[rows]]] = index
        height[rows] = np.fmax(height[rows], trial)

    def _refine(self, slacks: Sequence[float] = _SLACK) -> None:
        """Split in three each interval that could hold much of the mass, until none does."""
        for round_, slack in enumerate(slacks):
            position, height, resolution = self.curve
            width = np.diff(position)
            most = np.maximum(height[1:], height[:-1]) + np.log(width) - self.curve.log_area()
            most += slack * (width > self._step / 3**round_ / 2)  # unless it is small already
            coarse = np.argsort(-most)[:_MOST_SPLITS]
            coarse = np.repeat(np.sort(coarse[most[coarse] > np.log(_FINE)]), 2)
            thirds = position[coarse] + width[coarse] * np.resize([1 / 3, 2 / 3], len(coarse))
            sides = np.stack([self._best_tried[coarse], self._best_tried[coarse + 1]])
            position = np.insert(position, coarse + 1, thirds)
            self.curve = Curve(position, np.insert(height, coarse + 1, -np.inf), resolution)
            self._best_tried = np.insert(self._best_tried, coarse + 1, sides[0])
            rows = coarse + 1 + np.arange(len(coarse))
            for index in np.unique(sides):
                self._keep_higher(rows[(sides == index).any(axis=0)], index)
