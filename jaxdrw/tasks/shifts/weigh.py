"""The mass and shape of each mode: by quadrature for one shift, by importance sampling for more."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp, softmax

from jaxdrw.inference.curvature import Curvature
from jaxdrw.results.result import LEVELS
from jaxdrw.tasks.shifts.findings import LEAST_MASS, MOST_PEAKS, Peak
from jaxdrw.tasks.shifts.landscape import Anchor, Floats, Landscape
from jaxdrw.tasks.shifts.line import Line

_SAMPLES, _MOST_SAMPLES = 100, 400  # for each shift in a round; and for all
_DOF = 5
_FIRST_ROUNDS, _MOST_ROUNDS, _ENOUGH = 2, 8, 300  # the last is an effective number of points
_FLANK, _FARTHEST = 1.5, 3.0  # SDs: where x is optimised, and how far that is extrapolated
_FEW, _NEWTON_STEPS = 3, 3  # with more shifts than these, sampling alone is slow to find the shape
_MATTERS, _MOST_FREED = 1e-4, 4


def weigh_line(line: Line) -> list[Peak]:
    """The modes of a single shift, heaviest first. Their shapes are of that shift alone."""
    peaks = []
    for rank, basin in enumerate(line.curve.basins()[:MOST_PEAKS]):
        if rank == 0 or basin.mass >= LEAST_MASS:
            curve = line.curve.within(basin)
            anchor = min(line.anchors, key=lambda anchor: abs(line.place(anchor) - basin.peak))
            anchor = anchor._replace(shift=np.where(line.moving, basin.peak, anchor.shift))
            shape = (curve.quantiles(LEVELS)[:, None], np.full((1, 1), curve.sd() ** 2))
            peaks.append(Peak(anchor, basin.mass, *shape))
    return peaks


@dataclass
class _Mode:
    """A mode, with its proposal."""

    anchor: Anchor
    log_volume: float
    centre: Floats
    covariance: Floats
    mass: float
    # Where `free_flanks` found it, its root there, and x's change for an SD along each column.
    flanks: tuple[Floats, Floats, Floats] | None = None

    def shifts(self, points: Floats, joint: NDArray[np.bool_]) -> Floats:
        every = np.tile(self.anchor.shift, (len(points), 1))
        every[:, joint] = points
        return every

    def free_flanks(self, landscape: Landscape, joint: NDArray[np.bool_]) -> None:
        """Find how the other parameters follow the shifts, which widens the mode."""
        root = np.asarray(np.linalg.cholesky(self.covariance), float)
        self.anchor = landscape.climb(self.shifts(self.centre[None], joint)[0], self.anchor)
        sides = self.shifts(self.centre + _FLANK * np.vstack([root.T, -root.T]), joint)
        x = np.array([one.x for one in landscape.climb_each((at, self.anchor) for at in sides)])
        ahead, behind = np.split(x, 2)
        self.flanks = (self.centre, root, (ahead - behind) / (2 * _FLANK))

    def heights(self, points: Floats, landscape: Landscape, joint: NDArray[np.bool_]) -> Floats:
        moves: Any = 0.0
        if self.flanks is not None:
            centre, root, slopes = self.flanks
            sds = np.linalg.solve(root, (points - centre).T).T
            moves = np.clip(sds, -_FARTHEST, _FARTHEST) @ slopes
        return landscape.heights(self.shifts(points, joint), self.anchor, moves) + self.log_volume

    def fit_quadratic(self, landscape: Landscape, joint: NDArray[np.bool_]) -> None:
        """Newton's steps, from differences that are an SD wide and so span the kinks."""
        m = len(self.centre)
        axis, (first, second) = np.eye(m), np.triu_indices(m, 1)
        ahead = np.vstack([axis, axis[first] + axis[second]])
        for _ in range(_NEWTON_STEPS * (m > _FEW)):
            root = np.linalg.cholesky(self.covariance)
            points = self.centre + np.vstack([np.zeros(m), ahead, -ahead]) @ root.T
            heights = self.heights(points, landscape, joint)
            if not np.isfinite(heights).all():
                return
            up, down = np.split(heights[1:] - heights[0], 2)
            second_differences, curvature = -(up + down), np.zeros((m, m))
            curvature[first, second] = (
                second_differences[m:] - second_differences[first] - second_differences[second]
            ) / 2
            matrix = curvature + curvature.T + np.diag(second_differences[:m])
            inverse = Curvature.of(matrix).at_least(_FLANK**-2).covariance
            step = np.clip(inverse @ (up - down)[:m] / 2, -_FARTHEST, _FARTHEST)
            self.centre = np.clip(self.centre + root @ step, *landscape.window)
            self.covariance = root @ inverse @ root.T

    def refit(self, points: Floats, weight: Floats) -> None:
        """The weighted mean and covariance, held towards the old ones while few points count."""
        self.mass = float(weight.sum())
        if not self.mass > 0:
            return
        weight = weight / self.mass
        m = len(self.centre)
        share = 1 / (1 + m * max(1, m / _FEW) * np.sum(weight**2))
        mean = weight @ points
        scatter = (weight[:, None] * (points - mean)).T @ (points - mean)
        self.centre = share * mean + (1 - share) * self.centre
        self.covariance = share * scatter + (1 - share) * self.covariance


def weigh_jointly(
    landscape: Landscape, anchors: list[Anchor], joint: NDArray[np.bool_], widths: Floats, seed: int
) -> tuple[list[Peak], float]:
    """The modes of the `joint` shifts at `anchors`, heaviest first; and the sample's ESS.

    Each mode is about `widths` wide along the axes. A first sample finds its shape, and a second
    lets the other parameters follow the shifts.
    """
    generator = np.random.default_rng([seed, 3])
    modes = [
        _Mode(anchor, volume, anchor.shift[joint], np.diag(widths**2), 1 / len(anchors))
        for anchor, volume in zip(anchors, landscape.log_volumes(anchors), strict=True)
    ]
    for mode in modes:
        mode.fit_quadratic(landscape, joint)
    _sample(landscape, modes, joint, _FIRST_ROUNDS, generator)
    modes = sorted((mode for mode in modes if mode.mass > _MATTERS**2), key=lambda m: -m.mass)
    for mode in modes[:_MOST_FREED]:
        if mode.mass > _MATTERS:
            mode.free_flanks(landscape, joint)
            mode.fit_quadratic(landscape, joint)
    points, owner, weight = _sample(landscape, modes, joint, _MOST_ROUNDS, generator)
    peaks = []
    for index, mode in enumerate(modes):
        if mode.mass >= LEAST_MASS:
            own = owner == index
            levels = np.quantile(points[own], LEVELS, 0, weights=weight[own], method="inverted_cdf")
            peaks.append(Peak(mode.anchor, mode.mass, levels, mode.covariance))
    return sorted(peaks, key=lambda peak: -peak.mass), float(1 / np.sum(weight**2))


def _sample(
    landscape: Landscape,
    modes: list[_Mode],
    joint: NDArray[np.bool_],
    rounds: int,
    generator: np.random.Generator,
) -> tuple[Floats, NDArray[np.intp], Floats]:
    """Points, their modes and their weights. Each round refits the modes' Student-t proposals.

    A point's weight is taken against the mixture of all the proposals, so that none is wasted.
    """
    from scipy.stats import multivariate_t  # slow to import, and a double does without it

    m, (low, high) = int(joint.sum()), landscape.window
    centres = np.array([mode.centre for mode in modes])
    widths = np.sqrt([np.diag(mode.covariance) for mode in modes])
    points, heights, proposals = np.zeros((0, m)), np.zeros(0), []
    for _ in range(rounds):
        for mode in modes:
            count = int(min(m * _SAMPLES, _MOST_SAMPLES) * max(np.sqrt(mode.mass), 0.1))
            proposal = multivariate_t(mode.centre, mode.covariance, _DOF)
            drawn = proposal.rvs(count, generator)
            points = np.concatenate([points, drawn[((drawn >= low) & (drawn <= high)).all(axis=1)]])
            proposals.append((count, proposal))
        owner = np.sum(((points[:, None] - centres) / widths) ** 2, axis=2).argmin(axis=1)
        fresh, heights = np.arange(len(points)) >= len(heights), np.resize(heights, len(points))
        for index, mode in enumerate(modes):
            own = fresh & (owner == index)
            heights[own] = mode.heights(points[own], landscape, joint)
        mixture = logsumexp([np.log(count) + t.logpdf(points) for count, t in proposals], axis=0)
        weight = softmax(heights - mixture)
        for index, mode in enumerate(modes):
            mode.refit(points[owner == index], weight[owner == index])
        if 1 / np.sum(weight**2) >= _ENOUGH:
            break
    return points, owner, weight
