"""Other modes of the parameters that are not shifts, which a fit by "map" would otherwise miss.

The same fast variations can be given to the source, to one image's red noise or to its jitter, and
each choice has a delay and an error of its own. Chains wander between them, but an optimiser does
not. So it is restarted with the variations shared out in other ways, and each mode is weighed.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import combinations, product

import numpy as np
from scipy.special import softmax

from jaxdrw.models.parameter import Values
from jaxdrw.results.result import LEVELS
from jaxdrw.tasks.shifts.findings import LEAST_MASS, MOST_PEAKS, Findings, ShiftPeak
from jaxdrw.tasks.shifts.posterior import Floats, LocalOptimum, Mask, ShiftPosterior
from jaxdrw.tasks.shifts.search import completed
from jaxdrw.tasks.shifts.weigh import Sample, moments, sample_mode

_FACTOR = 20.0  # by which a restart changes a parameter: about two SDs of its prior
_DISTINCT = 1.0  # in x, which is mostly logarithms: optima that are nearer than this are one mode
_RELEVANT = 7.0  # in log density and Occam factor: a mode that is so far down holds under 0.1%
_MOST = 3  # rivals that are weighed, since each takes some thousands of likelihoods
_NEAR = 5.0  # SDs: two shifts that are this close may coincide in another mode
_SAME = 3.0  # SDs of the narrower: a rival whose shifts are this close widens the peak


def with_rivals(findings: Findings, posterior: ShiftPosterior, seed: int) -> Findings:
    """The findings, with the heaviest peak shared among the modes of the other parameters."""
    (top, *others), joint = findings.peaks, findings.joint
    best = posterior.optimise(np.where(joint, top.quantiles[0], posterior.far), top.optimum)
    if not (rivals := _rivals(posterior, best, top, joint)):
        return findings
    covariance = top.covariance[np.ix_(joint, joint)]
    samples = [sample_mode(posterior, mode, joint, covariance, seed) for mode in (best, *rivals)]
    # The lesser peaks were weighed against the first mode alone.
    log_masses = [np.log(top.mass) + one.log_mass - samples[0].log_mass for one in samples]
    masses = softmax([*log_masses, *(np.log(peak.mass) for peak in others)])
    groups: list[list[tuple[float, Sample]]] = []
    for mass, sample in sorted(zip(masses, samples, strict=False), key=lambda pair: -pair[0]):
        if group := next((group for group in groups if _overlap(group[0][1], sample)), None):
            group.append((mass, sample))
        else:
            groups.append([(mass, sample)])
    aside = top._replace(
        quantiles=top.quantiles[:, ~joint], covariance=top.covariance[np.ix_(~joint, ~joint)]
    )
    peaks = [completed(_pooled(group), joint, [(~joint, aside)]) for group in groups]
    peaks += [p._replace(mass=m) for p, m in zip(others, masses[len(samples) :], strict=True)]
    peaks = sorted((peak for peak in peaks if peak.mass >= LEAST_MASS), key=lambda p: -p.mass)
    return findings._replace(peaks=peaks[:MOST_PEAKS], has_rivals=len(groups) > 1)


def _rivals(
    posterior: ShiftPosterior, best: LocalOptimum, top: ShiftPeak, joint: Mask
) -> list[LocalOptimum]:
    """The other optima that could hold some of the mass, the highest first."""
    kept = [best]

    def optimise(start: tuple[Values, Floats]) -> LocalOptimum:
        return posterior.optimise_from(start[0], start[1], best.given)

    def try_each(starts: Iterable[tuple[Values, Floats]]) -> None:
        found = posterior.pool.map(optimise, starts)
        for optimum in sorted(found, key=lambda one: -one.height):
            is_new = all(abs(optimum.x - other.x).max() > _DISTINCT for other in kept)
            if is_new and optimum.height > best.height - 2 * _RELEVANT:
                kept.append(optimum)

    values = posterior.gaussian(best).values
    try_each((values | change, best.shift) for change in _shared_otherwise(values, posterior))
    if "smoothing" in values:  # a rough source can take the errors that lined-up images share
        rough = {"smoothing": posterior.cadence / _FACTOR}
        highest = sorted(kept, key=lambda one: -one.height)[:_MOST]
        starts = [posterior.gaussian(one).values | rough for one in highest]
        lined_up = [np.where(joint, at, best.shift) for at in _coinciding(top, joint, posterior)]
        nearest, moved_alone = ([both[way] for both in lined_up] for way in (0, 1))
        try_each([*product(starts, nearest), *product([values | rough], moved_alone)])
    first, *scores = np.add([one.height for one in kept], posterior.log_volumes(kept))
    order = np.argsort(-np.array(scores))[:_MOST]
    return [kept[1 + index] for index in order if scores[index] > first - _RELEVANT]


def _shared_otherwise(values: Values, posterior: ShiftPosterior) -> Iterator[Values]:
    """Changes that move the fast variations between the source, the red noise and the jitter."""
    names: list[str] = [name for name in ("smoothing", "red_rms", "jitter") if name in values]
    yield from ({name: values[name] * _FACTOR**power} for name in names for power in (-1, 1))
    if "red_rms" in names and "smoothing" in names:
        yield {name: values[name] * _FACTOR for name in ("smoothing", "red_rms")}
    if "red_rms" in names and "jitter" in names:
        both = np.hypot(values["red_rms"], values["jitter"])
        for share in (0.1, 0.5):
            yield {"red_rms": both, "jitter": share * both, "red_tau": 2 * posterior.cadence}


def _coinciding(top: ShiftPeak, joint: Mask, posterior: ShiftPosterior) -> Iterator[Floats]:
    """For each pair of groups that nearly lines up, two rows of shifts at which it does.

    The first is the nearest, by the peak's covariance. In the second, the group whose shift is less
    certain moves alone, since that covariance need not hold in another mode.
    """
    shift, covariance = np.append(0.0, top.quantiles[0]), np.pad(top.covariance, (1, 0))
    for first, second in combinations(np.flatnonzero(np.append(True, joint)), 2):
        across = covariance[second] - covariance[first]
        gap, variance = shift[second] - shift[first], across[second] - across[first]
        if gap**2 < _NEAR**2 * variance:
            stays, moves = sorted((first, second), key=lambda group: covariance[group, group])
            alone = np.where(np.arange(len(shift)) == moves, shift[stays], shift)
            both = np.stack([shift - across * gap / variance, alone])
            yield np.clip(both[:, 1:], *posterior.window)


def _overlap(first: Sample, second: Sample) -> bool:
    means, covariances = zip(*(moments(s.points, s.weight) for s in (first, second)), strict=True)
    narrower = np.sqrt(np.minimum(*map(np.diag, covariances)))
    return bool((abs(means[0] - means[1]) < _SAME * narrower).all())


def _pooled(group: list[tuple[float, Sample]]) -> ShiftPeak:
    points = np.concatenate([sample.points for _, sample in group])
    weight = np.concatenate([mass * sample.weight for mass, sample in group])
    levels = np.quantile(points, LEVELS, 0, weights=weight, method="inverted_cdf")
    mass = float(weight.sum())
    return ShiftPeak(group[0][1].optimum, mass, levels, moments(points, weight / mass)[1])
