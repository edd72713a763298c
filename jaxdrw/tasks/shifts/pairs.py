"""Many bands: search each against the reference alone, and then refine them together."""

from __future__ import annotations

from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from jaxdrw.errors import InputError
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.data import padded_length
from jaxdrw.models.parameter import Axes, Values
from jaxdrw.models.preparation import without_absent_entries
from jaxdrw.tasks.shifts import weigh
from jaxdrw.tasks.shifts.findings import Findings, ShiftPeak
from jaxdrw.tasks.shifts.model import ShiftedModel
from jaxdrw.tasks.shifts.posterior import LocalOptimum, Report, ShiftPosterior
from jaxdrw.tasks.shifts.reliability import with_coincidences
from jaxdrw.tasks.shifts.search import completed, search

_MOST_RIVALS = 3  # the pairs' lesser modes that are also weighed jointly; each costs a sample


class Pair(NamedTuple):
    """What one band and the reference show by themselves."""

    findings: Findings
    values: Values  # at the heaviest mode
    axes: Axes


def search_pairs(
    model: ShiftedModel,
    lc: LightCurve,
    bands: list[str],
    seed: int,
    pool: Executor,
    report: Report = int,
) -> list[Pair] | None:
    """Search each pair. Returns None if the model cannot be split, as when a prior is an array."""
    reference = model.observation.reference_name(lc)
    model = model.replace(reference=reference, window=model.observation.shift_window(lc))
    curves = [lc.select(bands=[reference, band]) for band in bands]
    try:
        models = [without_absent_entries(model, pair)[0].suited_to(pair)[0] for pair in curves]
        for part, pair in zip(models, curves, strict=True):
            part.check(pair)
    except InputError:
        return None
    length, pairs = padded_length(max(map(len, curves))), []
    for part, pair in zip(models, curves, strict=True):
        posterior = ShiftPosterior(part, part.prepare(pair, length=length), pool, report)
        findings = with_coincidences(search(posterior, posterior.independent(), seed), posterior)
        values = posterior.gaussian(findings.peaks[0].optimum).values
        pairs.append(Pair(findings, values, part.axes(pair)))
    return pairs


def refine(
    posterior: ShiftPosterior, unrelated: LocalOptimum, axes: Axes, pairs: list[Pair], seed: int
) -> Findings:
    """The joint modes of the bands that share the reference's signal.

    The scans, and the odds of a shared signal, remain those of the pairs.
    """
    tops = [pair.findings.peaks[0] for pair in pairs]
    log_odds = np.array([pair.findings.log_odds[1] for pair in pairs])
    joint = log_odds >= min(np.log(posterior.model.observation.least_odds), log_odds.max())
    shift = np.where(joint, [top.quantiles[0, 0] for top in tops], posterior.far)
    values = _gathered(posterior.gaussian(unrelated).values, axes, pairs)
    best = posterior.optimise_from(values, shift, unrelated.given)
    posterior.precondition(best)
    axis = np.eye(len(pairs), dtype=bool)

    def alone(index: int | np.integer, peak: ShiftPeak) -> ShiftPeak:
        moved = np.where(axis[index], peak.optimum.shift, shift)
        return peak._replace(optimum=best._replace(shift=moved))

    others = [(i, peak) for i in np.flatnonzero(joint) for peak in pairs[i].findings.peaks[1:]]
    if joint.sum() == 1:
        first = int(joint.argmax())
        peaks, effective = [alone(first, peak) for peak in pairs[first].findings.peaks], None
    else:
        others = sorted(others, key=lambda other: -other[1].mass)[:_MOST_RIVALS]
        rivals = posterior.optimise_each((alone(*other).optimum.shift, best) for other in others)
        widths = np.sqrt([top.covariance[0, 0] for top in tops])[joint]
        peaks, effective = weigh.weigh_jointly(posterior, [best, *rivals], joint, widths, seed)
    rest = [(axis[index], alone(index, tops[index])) for index in np.flatnonzero(~joint)]
    return Findings(
        peaks=[completed(peak, joint, rest) for peak in peaks],
        curves=[pair.findings.curves[0] for pair in pairs],
        log_odds=np.append(log_odds.max(), log_odds),
        joint=joint,
        effective=effective,
        coincidences=tuple(at for at, pair in enumerate(pairs) if pair.findings.coincidences),
    )


def _gathered(usual: Values, axes: Axes, pairs: list[Pair]) -> Values:
    """Each entry's median over the pairs that have it, or else its usual value."""
    values = dict(usual)
    for name, value in usual.items():
        if np.ndim(value) == 0:
            values[name] = np.median([pair.values.get(name, value) for pair in pairs])
        elif np.ndim(value) == 1 and name in axes:
            found = [
                dict(zip(pair.axes[name][1], pair.values[name], strict=True))
                for pair in pairs
                if name in pair.axes and name in pair.values
            ]
            each = zip(axes[name][1], value, strict=True)
            values[name] = np.array(
                [np.median([row[at] for row in found if at in row] or [old]) for at, old in each]
            )
    return values
