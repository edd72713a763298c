"""The reasons not to trust a delay or a lag."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from jaxdrw.models.data import Floats, Rows
from jaxdrw.models.series import cadence as cadence_of
from jaxdrw.models.series import nights
from jaxdrw.results.convergence import MOST_RHAT
from jaxdrw.results.result import COLUMNS
from jaxdrw.tasks.shifts.curve import Curve, Mask
from jaxdrw.tasks.shifts.features import distance, is_straight, repeating_period
from jaxdrw.tasks.shifts.findings import Findings, ShiftPeak
from jaxdrw.tasks.shifts.line import LineScan
from jaxdrw.tasks.shifts.posterior import ShiftPosterior
from jaxdrw.tasks.shifts.result import RELIABLE_MASS, ShiftFit

UNCONVERGED = "The fit did not converge: see its warnings."
_EDGE = np.log(100.0)  # how far below the peak the posterior must have fallen at the window's edge
_LEAST_EFFECTIVE = 50  # importance points: with fewer, an SD is not good to a tenth
_NEAR = 2.0  # cadences: a shifted epoch this close to another group's counts as overlapping it
_LEAST_OVERLAP = (5, 0.05)  # epochs, and their share of the sparser curve: fewer match by chance
_CLOSE = 0.25  # cadences: shifts that differ by less leave simultaneous points side by side
_WIDE = (3.0, 0.03)  # cadences and baselines: an error under either makes even a zero shift useful
_HUMP = (2.0, 0.1, 4.0)  # a second peak's valley in log density, its mass, and its resolutions away
_REACH = (3.0, 4.0)  # a peak's neighbourhood is this many cadences or SDs, whichever is wider


def doubts(result: ShiftFit, findings: Findings, cadence: float) -> dict[str, list[str]]:
    """For each follower that was scanned, why its shift is not reliable; nothing if it is."""
    shared: list[str] = []
    if len(result.scans) > 1 and len(result.scans) == len(result.followers):
        shared += no_signal(result, result.reference, findings.log_odds[0])
    periodic = list(_periodic(result, cadence))
    return {
        name: [
            *no_signal(result, name, findings.log_odds[1 + index]),
            *(list(_split(result, findings, index)) or _two_humps(result, findings, index)),
            *too_wide(result, name),
            *featureless(result, name),
            *periodic,
            *_at_edge(f"{result.observation.shift_name}[{name}]", findings.curves[index]),
            *_coincidence(result, findings, index),
            *_little_overlap(result, name, cadence),
            *_red_residuals(result),
            *_unconverged(result, findings, index),
            *shared,
        ]
        for index, name in enumerate(result.scans)
    }


def no_signal(result: ShiftFit, name: str, log_odds: float) -> Iterator[str]:
    if log_odds < np.log(least := result.observation.least_odds):
        others = result.reference if len(result.followers) == 1 else "the others"
        yield (
            f"The data show no shared signal in {result.observation.group_name} {name} and "
            f"{others}: the odds that they are related are {np.exp(log_odds):.2g} "
            f"to 1, under {least:g}."
        )


def too_wide(result: ShiftFit, name: str) -> Iterator[str]:
    lc, row = result.lightcurve, result.shift_statistics(name)
    error = (row["upper"] - row["lower"]) / 2
    if error > max(abs(row["median"]) / 2, _WIDE[0] * cadence_of(lc), _WIDE[1] * np.ptp(lc.time)):
        yield (
            f"The data do not measure {result.observation.shift_name}[{name}]: at "
            f"{row['median']:.3g} ± {error:.3g} days, it is neither detected nor known to be short."
        )


def featureless(result: ShiftFit, name: str) -> Iterator[str]:
    """Two straight lines match at any shift, once they are given an offset."""
    if all(is_straight(*each) for at in (result.reference, name) for each in _series(result, at)):
        yield (
            f"{result.reference} and {name} are straight lines with noise, so they have no feature "
            "that could be timed."
        )


def _periodic(result: ShiftFit, cadence: float) -> Iterator[str]:
    """The model prefers one alias of a periodic source, for reasons that are not in the data."""
    time, value = max(_series(result, result.reference), key=lambda series: len(series[0]))
    low, high = result.observation.shift_window(result.lightcurve)
    shifts = result.centre[result.observation.shift_name]
    period = repeating_period(time, value, cadence)
    if period is not None and (shifts.min() - period > low or shifts.max() + period < high):
        yield (
            f"The source repeats itself every {period:.4g} days, so a shift that differs by that "
            "much fits as well. Give a --window that is shorter than the period."
        )


def _series(result: ShiftFit, name: str) -> list[tuple[Floats, Floats]]:
    """The times and the values of a group, in each of its bands."""
    lc = result.lightcurve
    names, group = result.observation.members(lc, Rows.of(lc))
    each = ((group == names.index(name)) & (lc.band_index == band) for band in range(len(lc.bands)))
    return [(lc.time[rows], lc.value[rows]) for rows in each if rows.any()]


def _red_residuals(result: ShiftFit) -> Iterator[str]:
    """Variations that stiff trends cannot follow pull the shifts, by far more than their errors."""
    if result.observation.has_stiff_trends and "not_white" in result.flags:
        yield (
            "The residuals are correlated in time, so the polynomials do not follow the "
            "microlensing, and the errors are too small. Use --microlensing smooth."
        )


def _two_humps(result: ShiftFit, findings: Findings, index: int) -> Iterator[str]:
    """A heavy rival counts even where the valley is too shallow to make it a mode of its own."""
    curve, (depth, least, apart) = findings.curves[index], _HUMP
    top, *others = curve.basins(depth)
    for other in others[:1]:
        if other.mass > least and abs(other.peak - top.peak) > apart * curve.resolution:
            yield (
                f"The posterior of {_shift_name(result, index)} has two peaks, at {top.peak:.1f} "
                f"and {other.peak:.1f} days, and the second holds {other.mass:.0%} of the mass."
            )


def _unconverged(result: ShiftFit, findings: Findings, index: int) -> Iterator[str]:
    """A group with no signal may never converge, so then each shift is judged by its own R-hat."""
    names, numbers = result.statistics
    rhat = numbers[names.index(_shift_name(result, index)), COLUMNS.index("rhat")]
    if not result.converged and (findings.joint.all() or not rhat <= MOST_RHAT):
        yield UNCONVERGED
    effective = findings.effective or np.inf
    if result.method == "map" and findings.joint[index] and effective < _LEAST_EFFECTIVE:
        yield (
            f"The errors rest on an importance sample worth only {effective:.0f} points, since the "
            "posterior is far from Gaussian. Use --method nuts."
        )


def _split(result: ShiftFit, findings: Findings, index: int) -> Iterator[str]:
    curve, name = findings.curves[index], _shift_name(result, index)
    basin, *rivals = curve.basins()
    # The line, the joint scan and the draws must all agree: any one could have missed a mode.
    reported = [(mode.location[name], mode.mass) for mode in result.modes]
    scanned = [(peak.quantiles[0, index], peak.mass) for peak in findings.peaks]
    sd = np.sqrt(findings.peaks[0].covariance[index, index])
    resolution = 0.0 if findings.has_rivals else curve.resolution
    reach = max(3 * sd, resolution) if len(result.scans) > 1 else 0.0
    # Where the scan and the draws put the heaviest mode far apart, the scan's is a rival.
    agree = abs(scanned[0][0] - reported[0][0]) <= max(3 * sd, curve.resolution)
    masses = [
        sum(mass for at, mass in modes if abs(at - (modes if agree else reported)[0][0]) <= reach)
        for modes in (reported, scanned)
    ]
    if (mass := min(basin.mass, *masses)) < RELIABLE_MASS:
        places = [at for at, _ in reported + scanned + [(rival.peak, 0) for rival in rivals]]
        elsewhere = [at for at in places if abs(at - places[0]) > max(reach, resolution)]
        rival = f", and the next is at {elsewhere[0]:.1f}" if elsewhere else ""
        yield (
            f"The mass of {name} is split among several modes: the heaviest, at {places[0]:.1f} "
            f"days, holds {mass:.1%}{rival}. Narrow the window if other knowledge allows, or add "
            "data."
        )


def _at_edge(name: str, curve: Curve) -> Iterator[str]:
    basin = curve.basins()[0]
    # Sampling makes the curve ripple, and it may dip right at the edge, so look a little inside.
    reach = min(curve.resolution / 2, np.ptp(curve.position) / 20)
    for end, edge in ((0, basin.low), (-1, basin.high)):
        beside = curve.height[abs(curve.position - edge) <= reach]
        if edge == curve.position[end] and beside.max() > curve.height.max() - _EDGE:
            yield (
                f"The peak of {name} reaches the window's edge, at {edge:.6g} days, so the window "
                "may cut it off. Widen the window."
            )


def _coincidence(result: ShiftFit, findings: Findings, index: int) -> Iterator[str]:
    if index in findings.coincidences:
        yield (
            f"The peak of {_shift_name(result, index)} rests on simultaneous measurements: it goes "
            "when they are left out, as one made by errors that a night's points share would. "
            "Try a window that leaves the peak out."
        )


def _little_overlap(result: ShiftFit, name: str, cadence: float) -> Iterator[str]:
    model = result.model
    shifts = np.append(0.0, result.centre[model.observation.shift_name])
    groups = model.observation.group_times(result.lightcurve)
    times = {group: at - shift for (group, at), shift in zip(groups.items(), shifts, strict=True)}
    epochs, others = np.unique(times.pop(name)), np.unique(np.concatenate(list(times.values())))
    count = int(np.sum(distance(epochs, others) <= _NEAR * cadence))
    if count < max(_LEAST_OVERLAP[0], _LEAST_OVERLAP[1] * min(len(epochs), len(others))):
        yield (
            f"The peak rests on little overlap: once shifted, only {count} of the {len(epochs)} "
            f"epochs of {model.observation.group_name} {name} fall within {_NEAR * cadence:.3g} "
            "days of another's. Its seasons lie in the others' gaps, or beyond their ends."
        )


def _shift_name(result: ShiftFit, index: int) -> str:
    return f"{result.observation.shift_name}[{list(result.scans)[index]}]"


def with_coincidences(findings: Findings, posterior: ShiftPosterior) -> Findings:
    """`findings`, with the followers whose heaviest peak needs simultaneous points.

    A calibration error moves all that was measured that night, which makes a peak where
    simultaneous points line up. A real shift of zero is still found when no night has both curves.
    """
    top, followers = findings.peaks[0], np.flatnonzero(findings.joint).tolist()
    found = tuple(at for at in followers if is_coincidence(posterior, top, at))
    return findings._replace(coincidences=found)


def is_coincidence(posterior: ShiftPosterior, peak: ShiftPeak, index: int) -> bool:
    """Whether a follower's peak vanishes once it shares no night with groups of the same shift."""
    shift, data = peak.quantiles[0], posterior.data
    every = posterior.model.observation.every_shift(shift, data)
    matching = abs(np.insert(every, data.reference, 0.0) - shift[index])
    group = posterior.searched[index] + (posterior.searched[index] >= data.reference)
    partners = np.setdiff1d(np.flatnonzero(matching < _CLOSE * posterior.cadence), group)
    left_out = _alternate_nights(
        posterior, np.equal(data.group, group), np.isin(data.group, partners)
    )
    if not left_out.any():
        return False
    thinned, moving = posterior.without(left_out), np.arange(len(shift)) == index
    unrelated = thinned.optimise(np.where(moving, posterior.far, shift), peak.optimum)
    curve = LineScan.scanned(thinned, unrelated, moving).curve
    reach = max(_REACH[0] * posterior.cadence, _REACH[1] * np.sqrt(peak.covariance[index, index]))
    return curve.share(shift[index] - reach, shift[index] + reach) < 0.5


def _alternate_nights(posterior: ShiftPosterior, first: Mask, second: Mask) -> Mask:
    """The rows to leave out, so that two sets of rows take turns to keep the nights they share."""
    time, observed = np.asarray(posterior.data.time), np.asarray(posterior.data.observed, bool)
    first, second = first & observed, second & observed
    night = nights(time, posterior.cadence)
    shared = np.intersect1d(night[first], night[second])
    return first & np.isin(night, shared[::2]) | second & np.isin(night, shared[1::2])
