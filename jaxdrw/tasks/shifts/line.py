"""The posterior along one line through the shifts, over the whole window."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from jaxdrw.tasks.shifts.curve import Basin, Curve
from jaxdrw.tasks.shifts.landscape import Anchor, Floats, Landscape
from jaxdrw.tasks.shifts.observation import FAR

_FEWEST_STEPS, _MOST_STEPS = 300, 5000
_STEP = 0.618  # cadences; irrational, so that the grid does not beat against nightly sampling
# Far from the other groups a peak's foot is wide, so the grid keeps one point in several there.
_DENSE, _MOST_STRIDE, _LONGEST_STEP = 50, 6, 4.0  # steps; steps; days
_COMB = 1.5  # cadences: sampling puts local maxima this close on every peak, and they are no modes
_PEAKS = 4  # climbed after each pass over the window
_RELEVANT = 20.0  # in log posterior below the best
_SLACK = (14.0, 7.0, 3.0, *[0.0] * 9)  # how far a peak between two points may rise, by round
_FINE = 0.015  # the most of the mass that one interval of the final grid may hold
_MOST_SPLITS = 100  # intervals in a round
_COARSE = 4  # a further pass over the window skips this many points where it is far from the top
_WORTH = 0.25  # in log posterior: an anchor that gains less is tried no further afield
_RIVALS = 5  # the heaviest modes, each of which is climbed and weighed with its own volume
_CONTENDS, _MATTERS = 1e-6, 1e-4  # the masses at which a mode's peak, and its flanks, are climbed


class Line:
    """The log posterior as the shifts marked `moving` change together, from those of `base`.

    A position on the line is the first moving shift. Its height is the greatest that any anchor's
    parameters give it, so each mode is judged with the parameters that suit it.
    """

    def __init__(self, landscape: Landscape, base: Anchor, moving: NDArray[np.bool_]) -> None:
        """A line with only `base`'s parameters tried on it. `scanned` does the rest."""
        self._landscape, self.moving, self.base = landscape, moving, base
        self._origin = base.shift - moving * self.place(base)
        grid, self._step = self._grid()
        comb = max(_COMB * landscape.cadence, self._step)
        self.curve = Curve(grid, self._heights(grid, base), comb)
        self._tried = [base]
        self._winner = np.zeros(len(grid), int)  # which of those gave each point its height
        self._is_placed = abs(self.place(base)) < FAR / 2
        self.anchors = [base] if self._is_placed else []
        self.apart = base  # the optimum with the moving groups unrelated to the rest

    @classmethod
    def scanned(cls, landscape: Landscape, base: Anchor, moving: NDArray[np.bool_]) -> Line:
        """The line over the whole window, with the other parameters optimised at each peak."""
        line = cls(landscape, base, moving)
        line._try_the_groups_apart()
        line._climb_peaks(line.curve, base)
        line._try_looser_parameters()
        line._try_the_best_everywhere()
        line._try_each_peak_nearby()
        line._refine()
        return line

    def _try_the_groups_apart(self) -> None:
        """The parameters of unrelated groups also suit a shift that falls in the others' gaps."""
        if self._is_placed:
            self.apart = self._landscape.climb(self.base.shift - self.moving * FAR, self.base)
        self._raise_everywhere(self.apart)

    def _try_looser_parameters(self) -> None:
        """Separate fits do not constrain a trend or a response's width, so try larger ones."""
        if self._is_placed:
            return
        loose = self._landscape.loosened(self.base)
        if not np.array_equal(loose.x, self.base.x):
            heights = self._heights(self.curve.position, loose)
            self._climb_peaks(self.curve._replace(height=heights), loose)

    def _try_the_best_everywhere(self) -> None:
        """Parameters that are much better than the first can show peaks that those hid."""
        if not self._is_placed or self.best.height > self.base.height + 1:
            self._raise_everywhere(self.best)
            self._climb_peaks(self.curve, self.best)

    def _try_each_peak_nearby(self) -> None:
        """Each peak's own parameters give its flanks their heights."""
        for anchor in self.anchors:
            if anchor.height > self.best.height - _RELEVANT:
                self._raise_around(anchor, reach=2 * self.curve.comb)

    @property
    def best(self) -> Anchor:
        return max(self.anchors, key=lambda anchor: anchor.height)

    def place(self, anchor: Anchor) -> float:
        """An anchor's position on the line."""
        return float(anchor.shift[self.moving][0])

    def peak(self, basin: Basin) -> Anchor:
        """The top of a mode, with the parameters that gave it its height."""
        shift = self._shifts(np.array(basin.peak))
        return self._landscape.climb(shift, self._winner_at(basin.peak))

    def weigh(self) -> float:
        """Integrate over the other parameters, and give the log odds of some shift against none.

        Every mode that matters is first climbed at its peak and on its flanks, which widens it.
        The curve then holds each mode's Occam factor.
        """
        unvisited = [
            basin.peak
            for basin in self._basins(_CONTENDS)
            if not any(basin.low <= self.place(anchor) <= basin.high for anchor in self.anchors)
        ]
        self._climb_at(unvisited)
        flanks = (self.curve.within(basin) for basin in self._basins(_MATTERS))
        self._climb_at([at for curve in flanks for at in curve.quantiles([0.025, 0.5, 0.975])])

        position, height, comb = self.curve
        basins = self._basins(_CONTENDS)
        winners = [self._winner_at(basin.peak) for basin in basins]
        apart, *volumes = self._landscape.log_volumes([self.apart, *winners])
        volume = np.where(self._winner == self._index(self.apart), apart, volumes[0])
        for basin, own in zip(basins, volumes, strict=True):
            volume[(position >= basin.low) & (position <= basin.high)] = own
        self.curve = Curve(position, height + volume, comb)
        prior = self._landscape.log_prior(self._shifts(position))
        prior -= self._landscape.log_prior(self.apart.shift)
        return (
            self.curve.log_area()
            - Curve(position, prior, comb).log_area()
            - (self.apart.height + apart)
        )

    def _grid(self) -> tuple[Floats, float]:
        """The first positions, and the least step between them."""
        (low, high), offsets = self._landscape.window, self._origin[self.moving]
        low, high, usual = (
            low - offsets.min(),
            high - offsets.max(),
            _STEP * self._landscape.cadence,
        )
        steps = int(np.clip((high - low) / usual, _FEWEST_STEPS, _MOST_STEPS))
        grid, step = np.linspace(low, high, steps + 1), (high - low) / steps
        meetings = np.subtract.outer(np.append(0.0, self._origin[~self.moving]), offsets).ravel()
        distance = abs(grid[:, None] - meetings).min(axis=1)
        stride = np.clip(
            distance // (_DENSE * usual), 1, np.clip(_LONGEST_STEP // step, 1, _MOST_STRIDE)
        )
        return grid[(np.arange(steps + 1) % stride == 0) | (grid == grid[-1])], step

    def _basins(self, least: float) -> list[Basin]:
        return [basin for basin in self.curve.basins()[:_RIVALS] if basin.mass > least]

    def _winner_at(self, position: float) -> Anchor:
        return self._tried[self._winner[np.argmin(abs(self.curve.position - position))]]

    def _index(self, anchor: Anchor) -> int | None:
        """Its place among the anchors whose parameters have been tried on the curve."""
        return next((at for at, other in enumerate(self._tried) if other is anchor), None)

    def _climb_at(self, positions: list[float]) -> None:
        starts = [(self._shifts(np.array(at)), self._winner_at(at)) for at in positions]
        for anchor in self._landscape.climb_each(starts):
            self.anchors.append(anchor)
            self._raise_around(anchor, reach=2 * self.curve.comb)
        if positions:
            self._refine(np.zeros(len(_SLACK)))

    def _shifts(self, position: Floats) -> Floats:
        return self._origin + np.multiply.outer(position, self.moving)

    def _heights(self, position: Floats, anchor: Anchor) -> Floats:
        return self._landscape.heights(self._shifts(position), anchor)

    def _climb_peaks(self, curve: Curve, start: Anchor) -> None:
        # The same place can have two optima, such as a trend against extra noise.
        is_new = not any(start is anchor for anchor in (*self.anchors, *self._tried))
        starts = []
        for peak in curve.peaks(_PEAKS):
            if is_new or all(abs(self.place(one) - peak) > curve.comb for one in self.anchors):
                step = max(self._step, np.interp(peak, curve.position, np.gradient(curve.position)))
                nearby = np.clip(peak + step * np.linspace(-0.8, 0.8, 9), *curve.position[[0, -1]])
                starts.append(
                    (self._shifts(nearby[np.argmax(self._heights(nearby, start))]), start)
                )
        self.anchors += self._landscape.climb_each(starts)

    def _raise_everywhere(self, anchor: Anchor) -> None:
        """Try an anchor's parameters over the window: at every point where they could matter."""
        if self._index(anchor) is not None:
            return
        self._tried.append(anchor)
        position, height, _ = self.curve
        coarse = np.arange(len(position)) % _COARSE == 0
        challenge = np.interp(position, position[coarse], self._heights(position[coarse], anchor))
        either = maximum_filter1d(np.maximum(challenge, height), 2 * _COARSE + 1)
        close = ~coarse & (either > either.max() - _RELEVANT)
        challenge[close] = self._heights(position[close], anchor)
        self._contest(np.arange(len(position)), len(self._tried) - 1, challenge)

    def _raise_around(self, anchor: Anchor, *, reach: float) -> None:
        """Try an anchor's parameters within `reach` of it, and further while they win."""
        if self._index(anchor) is not None:
            return
        self._tried.append(anchor)
        position, height, _ = self.curve
        distance, before = abs(position - self.place(anchor)), height.copy()
        ring = distance <= reach
        while ring.any():
            self._contest(np.flatnonzero(ring), len(self._tried) - 1)
            won = (height > before + _WORTH) & (height > height.max() - _RELEVANT / 2)
            ring = (distance > reach) & (distance <= 3 * reach) & won[distance > reach / 2].any()
            reach *= 3

    def _contest(self, rows: NDArray[np.intp], index: int, challenge: Floats | None = None) -> None:
        position, height, _ = self.curve
        if challenge is None:
            challenge = self._heights(position[rows], self._tried[index])
        self._winner[rows[challenge > height[rows]]] = index
        height[rows] = np.fmax(height[rows], challenge)

    def _refine(self, slacks: Any = _SLACK) -> None:
        """Split in three each interval that could hold much of the mass, until none does."""
        for round_, slack in enumerate(slacks):
            position, height, comb = self.curve
            width = np.diff(position)
            most = np.maximum(height[1:], height[:-1]) + np.log(width) - self.curve.log_area()
            most += slack * (width > self._step / 3**round_ / 2)  # unless it is small already
            coarse = np.argsort(-most)[:_MOST_SPLITS]
            coarse = np.repeat(np.sort(coarse[most[coarse] > np.log(_FINE)]), 2)
            thirds = position[coarse] + width[coarse] * np.resize([1 / 3, 2 / 3], len(coarse))
            sides = np.stack([self._winner[coarse], self._winner[coarse + 1]])
            self.curve = Curve(
                np.insert(position, coarse + 1, thirds),
                np.insert(height, coarse + 1, -np.inf),
                comb,
            )
            self._winner = np.insert(self._winner, coarse + 1, sides[0])
            rows = coarse + 1 + np.arange(len(coarse))
            for index in np.unique(sides):
                self._contest(rows[(sides == index).any(axis=0)], index)
