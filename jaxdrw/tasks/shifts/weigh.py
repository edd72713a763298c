"""The mass and shape of each mode: by quadrature for one shift, by importance sampling for more."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp, softmax

from jaxdrw.inference.curvature import Curvature
from jaxdrw.results.result import LEVELS
from jaxdrw.tasks.shifts.findings import LEAST_MASS, MOST_PEAKS, ShiftPeak
from jaxdrw.tasks.shifts.line import LineScan
from jaxdrw.tasks.shifts.posterior import Floats, LocalOptimum, Mask, ShiftPosterior

# The counts trade time against the accuracy of the masses and the errors.
_SAMPLES, _MOST_SAMPLES = 100, 400  # a mode's points in one round: for each shift, and in all
_DOF = 5  # of the Student-t proposals, whose heavy tails keep the weights from growing large
_FIRST_ROUNDS, _MOST_ROUNDS, _ENOUGH = 2, 8, 300  # the last is the effective size at which to stop
_FLANK, _FARTHEST = 1.5, 3.0  # SDs: where x is optimised, and how far that is extrapolated
_FEW, _NEWTON_STEPS = 3, 3  # with over `_FEW` shifts, sampling alone is slow to find a mode's shape
_FLANK_MASS, _MOST_FLANKED = 1e-4, 4  # only so many modes this heavy are optimised on their flanks


def weigh_line(line: LineScan) -> list[ShiftPeak]:
    """The modes of a single shift, heaviest first. Each describes that shift alone."""
    peaks = []
    for rank, basin in enumerate(line.curve.basins()[:MOST_PEAKS]):
        if rank == 0 or basin.mass >= LEAST_MASS:
            curve = line.curve.within(basin)
            optimum = min(line.optima, key=lambda near: abs(line.position_of(near) - basin.peak))
            optimum = optimum._replace(shift=np.where(line.moving, basin.peak, optimum.shift))
            shape = (curve.quantiles(LEVELS)[:, None], np.full((1, 1), curve.sd() ** 2))
            peaks.append(ShiftPeak(optimum, basin.mass, *shape))
    return peaks


def moments(points: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """The mean and the covariance of points whose weights sum to 1."""
    mean = weight @ points
    return mean, (weight[:, None] * (points - mean)).T @ (points - mean)


@dataclass
class _Proposal:
    """The Student-t proposal for one mode, which importance sampling adapts."""

    optimum: LocalOptimum
    log_volume: float
    centre: Floats
    covariance: Floats
    mass: float
    # From `optimise_flanks`: the centre, the covariance's root, and x's slope along its columns.
    flanks: tuple[Floats, Floats, Floats] | None = None

    def shifts(self, points: Floats, joint: Mask) -> Floats:
        every = np.tile(self.optimum.shift, (len(points), 1))
        every[:, joint] = points
        return every

    def optimise_flanks(self, posterior: ShiftPosterior, joint: Mask) -> None:
        """Find how the other parameters follow the shifts, which widens the mode."""
        root = np.asarray(np.linalg.cholesky(self.covariance), float)
        self.optimum = posterior.optimise(self.shifts(self.centre[None], joint)[0], self.optimum)
        sides = self.shifts(self.centre + _FLANK * np.vstack([root.T, -root.T]), joint)
        found = posterior.optimise_each((at, self.optimum) for at in sides)
        ahead, behind = np.split(np.array([optimum.x for optimum in found]), 2)
        self.flanks = (self.centre, root, (ahead - behind) / (2 * _FLANK))

    def heights(self, points: Floats, posterior: ShiftPosterior, joint: Mask) -> Floats:
        moves: Floats | float = 0.0
        if self.flanks is not None:
            centre, root, slopes = self.flanks
            sds = np.linalg.solve(root, (points - centre).T).T
            moves = np.clip(sds, -_FARTHEST, _FARTHEST) @ slopes
        return posterior.heights(self.shifts(points, joint), self.optimum, moves) + self.log_volume

    def fit_quadratic(self, posterior: ShiftPosterior, joint: Mask) -> None:
        """Take Newton steps, with finite differences an SD wide so that they span the kinks."""
        if (m := len(self.centre)) <= _FEW:
            return
        axis, (first, second) = np.eye(m), np.triu_indices(m, 1)
        ahead = np.vstack([axis, axis[first] + axis[second]])
        for _ in range(_NEWTON_STEPS):
            root = np.linalg.cholesky(self.covariance)
            points = self.centre + np.vstack([np.zeros(m), ahead, -ahead]) @ root.T
            heights = self.heights(points, posterior, joint)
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
            self.centre = np.clip(self.centre + root @ step, *posterior.window)
            self.covariance = root @ inverse @ root.T

    def refit(self, points: Floats, weight: Floats) -> None:
        """Move to the weighted mean and covariance, but only partly if the sample is small."""
        self.mass = float(weight.sum())
        if not self.mass > 0:
            return
        weight = weight / self.mass
        m = len(self.centre)
        share = 1 / (1 + m * max(1, m / _FEW) * np.sum(weight**2))
        mean, scatter = moments(points, weight)
        self.centre = share * mean + (1 - share) * self.centre
        self.covariance = share * scatter + (1 - share) * self.covariance


def weigh_jointly(
    posterior: ShiftPosterior, optima: list[LocalOptimum], joint: Mask, widths: Floats, seed: int
) -> tuple[list[ShiftPeak], float]:
    """The modes of the `joint` shifts near `optima`, heaviest first, and the sample's ESS.

    Each mode is about `widths` wide along the axes. A first sample finds its shape, and a second
    lets the other parameters follow the shifts.
    """
    generator = np.random.default_rng([seed, 3])
    modes = [
        _Proposal(optimum, volume, optimum.shift[joint], np.diag(widths**2), 1 / len(optima))
        for optimum, volume in zip(optima, posterior.log_volumes(optima), strict=True)
    ]
    for mode in modes:
        mode.fit_quadratic(posterior, joint)
    _sample(posterior, modes, joint, _FIRST_ROUNDS, generator)
    modes = sorted((mode for mode in modes if mode.mass > _FLANK_MASS**2), key=lambda m: -m.mass)
    for mode in modes[:_MOST_FLANKED]:
        if mode.mass > _FLANK_MASS:
            mode.optimise_flanks(posterior, joint)
            mode.fit_quadratic(posterior, joint)
    points, mode_index, weight, _ = _sample(posterior, modes, joint, _MOST_ROUNDS, generator)
    peaks = []
    for index, mode in enumerate(modes):
        if mode.mass >= LEAST_MASS:
            inside = mode_index == index
            drawn, weights = points[inside], weight[inside]
            levels = np.quantile(drawn, LEVELS, 0, weights=weights, method="inverted_cdf")
            peaks.append(ShiftPeak(mode.optimum, mode.mass, levels, mode.covariance))
    return sorted(peaks, key=lambda peak: -peak.mass), float(1 / np.sum(weight**2))


class Sample(NamedTuple):
    """Weighted points of the shifts, in one mode of the other parameters."""

    optimum: LocalOptimum
    points: Floats
    weight: Floats
    log_mass: float


def sample_mode(
    posterior: ShiftPosterior, optimum: LocalOptimum, joint: Mask, covariance: Floats, seed: int
) -> Sample:
    """The `joint` shifts about one optimum, given a guess at their covariance."""
    generator = np.random.default_rng([seed, 4])
    mode = _Proposal(optimum, posterior.log_volume(optimum), optimum.shift[joint], covariance, 1.0)
    _sample(posterior, [mode], joint, _FIRST_ROUNDS, generator)
    mode.optimise_flanks(posterior, joint)
    points, _, weight, log_mass = _sample(posterior, [mode], joint, _MOST_ROUNDS, generator)
    return Sample(mode.optimum, points, weight, log_mass)


def _sample(
    posterior: ShiftPosterior,
    modes: list[_Proposal],
    joint: Mask,
    rounds: int,
    generator: np.random.Generator,
) -> tuple[Floats, NDArray[np.intp], Floats, float]:
    """Draw points, and return them with their modes, their weights and the log of the whole mass.

    Each round refits the proposals. A point's weight is taken against the mixture of them all, so
    that none is wasted.
    """
    from scipy.stats import multivariate_t  # slow to import, and two images do not need it

    m, (low, high) = int(joint.sum()), posterior.window
    centres = np.array([mode.centre for mode in modes])
    widths = np.sqrt([np.diag(mode.covariance) for mode in modes])
    points, heights, proposals = np.zeros((0, m)), np.zeros(0), []
    for _ in range(rounds):
        for mode in modes:
            count = int(min(m * _SAMPLES, _MOST_SAMPLES) * max(np.sqrt(mode.mass), 0.1))
            proposal = multivariate_t(mode.centre, mode.covariance, _DOF)
            drawn = proposal.rvs(count, generator).reshape(-1, m)
            points = np.concatenate([points, drawn[((drawn >= low) & (drawn <= high)).all(axis=1)]])
            proposals.append((count, proposal))
        mode_index = np.sum(((points[:, None] - centres) / widths) ** 2, axis=2).argmin(axis=1)
        fresh, heights = np.arange(len(points)) >= len(heights), np.resize(heights, len(points))
        for index, mode in enumerate(modes):
            rows = fresh & (mode_index == index)
            heights[rows] = mode.heights(points[rows], posterior, joint)
        mixture = logsumexp([np.log(count) + t.logpdf(points) for count, t in proposals], axis=0)
        weight = softmax(heights - mixture)
        for index, mode in enumerate(modes):
            mode.refit(points[mode_index == index], weight[mode_index == index])
        if 1 / np.sum(weight**2) >= _ENOUGH:
            break
    return points, mode_index, weight, float(logsumexp(heights - mixture))
