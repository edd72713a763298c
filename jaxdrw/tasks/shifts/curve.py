"""A log density on an uneven grid: its area, quantiles, peaks and modes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxdrw.models.data import Floats

Mask = NDArray[np.bool_]

# Depths in log density. Shallower valleys would split one rough peak, and deeper ones merge modes.
_DEEP_VALLEY = 4.0  # a valley this far below the lower of two peaks separates them
_LOW_GROUND, _DIP = 8.0, 0.5  # this far below the top, a dip is enough to cut off a faint bump
_FLOOR = 30.0  # anything further below the top has no mass to speak of, and is treated as flat


class Basin(NamedTuple):
    """One mode: the stretch between two valleys."""

    low: float
    high: float
    peak: float
    mass: float


class Curve(NamedTuple):
    position: Floats  # increasing
    height: Floats
    resolution: float  # local maxima closer than this are one peak

    def within(self, basin: Basin) -> Curve:
        inside = (self.position >= basin.low) & (self.position <= basin.high)
        return Curve(self.position[inside], self.height[inside], self.resolution)

    def log_area(self) -> float:
        return float(self.height.max() + np.log(self._areas().sum()))

    def quantiles(self, levels: ArrayLike) -> Floats:
        return np.interp(np.asarray(levels, float), self._cumulative(), self.position)

    def share(self, low: float, high: float) -> float:
        """The part of the area between two positions."""
        return float(np.ptp(np.interp([low, high], self.position, self._cumulative())))

    def sd(self) -> float:
        weight, middle = self._areas(), (self.position[1:] + self.position[:-1]) / 2
        offset = middle - np.average(middle, weights=weight)
        return float(
            np.sqrt(np.average(offset**2 + np.diff(self.position) ** 2 / 12, weights=weight))
        )

    def peaks(self, count: int) -> Floats:
        """The positions of the highest local maxima that are at least two resolutions apart."""
        padded = np.pad(self.height, 1, mode="edge")
        around = np.maximum.reduce([padded[:-2], padded[2:], self._envelope(2 * self.resolution)])
        tops = np.flatnonzero(self.height >= around)
        return self.position[tops[np.argsort(-self.height[tops])[:count]]]

    def basins(self, depth: float = _DEEP_VALLEY) -> list[Basin]:
        """The modes, heaviest first. Maxima with no deep valley between them are one mode."""
        level = np.maximum(self._envelope(self.resolution / 2) - self.height.max(), -_FLOOR)
        areas, basins = self._areas(), []
        stretches = [(0, len(level) - 1)]
        while stretches:
            start, end = stretches.pop()
            part = level[start : end + 1]
            rim = np.minimum(np.maximum.accumulate(part), np.maximum.accumulate(part[::-1])[::-1])
            excess = rim - part - np.where(part < -_LOW_GROUND, _DIP, depth)
            if excess.max() > 0:
                lowest = np.flatnonzero(excess == excess.max())
                cut = start + int(lowest[len(lowest) // 2])
                stretches += [(start, cut), (cut, end)]
            else:
                peak = start + int(np.argmax(self.height[start : end + 1]))
                low, high, top = self.position[[start, end, peak]].tolist()
                basins.append(Basin(low, high, top, float(areas[start:end].sum() / areas.sum())))
        return sorted(basins, key=lambda basin: -basin.mass)

    def _areas(self) -> Floats:
        density = np.exp(self.height - self.height.max())
        return np.diff(self.position) * (density[1:] + density[:-1]) / 2

    def _cumulative(self) -> Floats:
        below = np.append(0, np.cumsum(self._areas()))
        return below / below[-1]

    def _envelope(self, reach: float) -> Floats:
        """The greatest height within `reach` of each point."""
        starts = np.searchsorted(self.position, self.position - reach)
        ends = np.searchsorted(self.position, self.position + reach, side="right")
        padded = np.append(self.height, -np.inf)
        return np.maximum.reduceat(padded, np.stack([starts, ends], axis=1).ravel())[::2]
