"""Fitting a model with delays or lags: search, sample or optimise, and then judge reliability."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from jaxdrw.errors import InputError
from jaxdrw.inference import nuts
from jaxdrw.inference.fitting import by_method, from_estimate, sample_from, with_assessment
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.data import Data, padded_length
from jaxdrw.models.model import Model
from jaxdrw.notices import Notice, progress_bar
from jaxdrw.results.checks.warnings import with_warnings
from jaxdrw.runtime.settings import use_compilation_cache
from jaxdrw.survey.driver import Driver
from jaxdrw.tasks.shifts.cleaning import clean
from jaxdrw.tasks.shifts.findings import LEAST_MASS, Findings
from jaxdrw.tasks.shifts.jumps import BINS, MODES, Jumps, proposals
from jaxdrw.tasks.shifts.model import ShiftedModel
from jaxdrw.tasks.shifts.pairs import refine, search_pairs
from jaxdrw.tasks.shifts.posterior import Floats, LocalOptimum, Report, ShiftPosterior
from jaxdrw.tasks.shifts.reliability import doubts, with_coincidences
from jaxdrw.tasks.shifts.result import Mode, ResultT, Scan, ShiftFit
from jaxdrw.tasks.shifts.rivals import with_rivals
from jaxdrw.tasks.shifts.search import search

_MANY = 3  # with this many lags, each band is first searched against the reference alone, for speed
_DATA_FLAGS = ("shared_errors", "band_left_out", "limits_left_out", "fixed_unused")
_ELSEWHERE = 0.03  # added to the jumps' weight of each mode and of the window, so all are visited


def unfitted_result(
    kind: type[ResultT],
    lc: LightCurve,
    model: ShiftedModel,
    method: str,
    seed: int,
    redshift: float | None = None,
) -> ResultT:
    """Check that the model suits the light curve, and return a result that is yet to be fitted."""
    notices: tuple[Notice, ...] = ()
    if isinstance(lc, LightCurve):
        model, lc, notices = model.suited_to(lc)
    try:
        model.check(lc)
    except InputError as cause:  # a band that was left out may be why
        raise InputError(" ".join([*(notice.message for notice in notices), str(cause)])) from None
    return kind(
        lightcurve=lc,
        model=model,
        method=method,
        seed=int(seed),
        redshift=redshift,
        notices=notices,
    )


def fit_shifts(
    unfitted: ResultT,
    settings: nuts.Settings,
    *,
    pool: Executor,
    progress: bool | None,
    is_enough: Callable[[ResultT], bool] | None = None,
) -> ResultT:
    """Fit an `unfitted_result`, and judge whether its shifts are reliable.

    `is_enough` is shown the fit by "map". If it says so, that is returned, and no chain is run.
    """
    use_compilation_cache()
    lc = unfitted.lightcurve
    data = unfitted.model.prepare(lc, length=padded_length(len(lc)))
    if len(searched := unfitted.observation.searched(data)) == 0:
        result = by_method(unfitted, data, settings, pool, progress)
        return judged(with_warnings(with_one_mode(result), data), {})
    with progress_bar(progress, total=None, desc="scanning", unit=" trials") as bar:
        unfitted, posterior, unrelated = _fitted_as_unrelated(unfitted, data, pool, bar.update)
        data = posterior.arrays
        if unfitted.method == "nuts":
            shapes = (len(posterior.start), posterior.given, _jumps(None, posterior))
            compiling = nuts.compile_ahead(unfitted.model, data, *shapes, pool)
        names = [unfitted.followers[index] for index in searched]
        findings = _search(unfitted, names, posterior, unrelated, bar.update)
    if unfitted.method != "nuts" or is_enough:
        best = _summarise(replace(unfitted, method="map"), findings, posterior)
        best = _with_findings(best, findings, names, data)
        if (is_enough and is_enough(best)) or unfitted.method != "nuts":
            return best
    start = _starts(findings, posterior, settings.chains)
    compiling.result()
    moves = _jumps(findings, posterior)
    result = sample_from(unfitted, data, start, settings, pool=pool, progress=progress, moves=moves)
    result = with_assessment(_with_modes(result, findings, data), data)
    return _with_findings(result, findings, names, data)


def _with_findings(result: ResultT, findings: Findings, names: list[str], data: Data) -> ResultT:
    """The result with its scans, its odds, its warnings and its doubts."""
    scans = {
        name: Scan(curve.position, curve.height - curve.height.max())
        for name, curve in zip(names, findings.curves, strict=True)
    }
    facts = {
        "log_odds_of_shared_signal": float(findings.log_odds.min()),
        "log_odds": dict(zip([result.reference, *names], findings.log_odds.tolist(), strict=True)),
        "importance_ess": findings.effective,
    }
    result = replace(result, scans=scans, diagnostics=result.diagnostics | facts)
    result = with_warnings(result, data)
    return judged(result, doubts(result, findings, float(data.cadence)))


class ShiftDriver(Driver):
    """The base of the drivers of delays and lags."""

    model: ClassVar[type[ShiftedModel]]
    result: ClassVar[type[ShiftFit]] = ShiftFit

    def build(self, given: Any, method: str, **options: Any) -> Model:
        return self.model.of(given, **options)

    def measure(self, unfitted: Any, sampler: nuts.Settings, pool: Executor) -> ShiftFit:
        return fit_shifts(unfitted, sampler, pool=pool, progress=False)


def on_points_of(unfitted: ResultT, earlier: ShiftFit) -> ResultT:
    """An unfitted result with an earlier fit's cleaned curve, and with what was said of that."""
    lc, notices = earlier.lightcurve, (n for n in earlier.notices if n.flag in _DATA_FLAGS)
    model = unfitted.model.suited_to(lc)[0]
    return replace(unfitted, lightcurve=lc, model=model, notices=tuple(notices))


def with_one_mode(result: ResultT) -> ResultT:
    """A result whose shifts were not searched for, with its centre as its only mode."""
    name = result.observation.shift_name
    shifts = zip(result.followers, result.centre[name].tolist(), strict=True)
    return replace(result, modes=(Mode({f"{name}[{group}]": at for group, at in shifts}, 1.0),))


def judged(result: ResultT, found: dict[str, list[str]]) -> ResultT:
    """Attach each follower's doubts to the result, and a warning if there are any."""
    result = replace(result, doubts={name: found.get(name, []) for name in result.followers})
    if not result.reliable:
        unreliable = ", ".join(name for name, sound in result.reliable_each.items() if not sound)
        notice = Notice("unreliable", f"Not reliable: {unreliable}. {' '.join(result.reasons)}")
        result = result.with_notices(notice, *result.notices)
    return result


def _search(
    unfitted: ShiftFit,
    names: list[str],
    posterior: ShiftPosterior,
    unrelated: LocalOptimum,
    report: Report,
) -> Findings:
    model, lc, seed = unfitted.model, unfitted.lightcurve, unfitted.seed
    by_pairs = model.observation.is_searched_in_pairs and len(names) >= _MANY
    if by_pairs and (pairs := search_pairs(model, lc, names, seed, posterior.pool, report)):
        return refine(posterior, unrelated, unfitted.axes, pairs, seed)
    findings = search(posterior, unrelated, seed)
    if unfitted.method == "map" and model.observation.has_rival_modes:
        findings = with_rivals(findings, posterior, seed)
    return with_coincidences(findings, posterior)


def _fitted_as_unrelated(
    unfitted: ResultT, data: Data, pool: Executor, report: Report
) -> tuple[ResultT, ShiftPosterior, LocalOptimum]:
    """Fit the groups as unrelated. If cleaning then changes the light curve, fit them again."""
    posterior = ShiftPosterior(unfitted.model, data, pool, report)
    unrelated = posterior.independent()
    if not unfitted.model.clean:
        return unfitted, posterior, unrelated
    lc, notices = clean(unfitted.lightcurve, posterior, unrelated)
    if lc is unfitted.lightcurve:
        return unfitted, posterior, unrelated
    model, lc, _ = unfitted.model.suited_to(lc)
    unfitted = replace(unfitted, lightcurve=lc, model=model, notices=(*unfitted.notices, *notices))
    posterior = ShiftPosterior(model, model.prepare(lc, length=len(data.time)), pool, report)
    return unfitted, posterior, posterior.independent()


def _summarise(unfitted: ResultT, findings: Findings, posterior: ShiftPosterior) -> ResultT:
    """The optimum at the heaviest mode's median. The shifts' errors are the scan's.

    The likelihood has kinks, so its curvature in a shift does not measure the error.
    """
    model, top = unfitted.model, findings.peaks[0]
    found, data = posterior.final_estimate(top.quantiles[0], top.optimum), posterior.arrays
    columns = np.eye(len(unfitted.followers))[:, posterior.searched]
    root, spread = (columns @ np.linalg.cholesky(top.covariance)).T, {}
    for name, part in found.spread.items():
        moves = name in model.observation.shift_sites
        extra = root if moves else np.zeros((len(root), *part.shape[1:]))
        spread[name] = np.concatenate([part, extra])
    return replace(
        from_estimate(unfitted, found._replace(spread=spread)),
        modes=tuple(_mode(unfitted, data, peak.quantiles[0], peak.mass) for peak in findings.peaks),
        intervals=model.observation.every_shift(top.quantiles[1:], data),
    )


def _starts(findings: Findings, posterior: ShiftPosterior, chains: int) -> nuts.Start:
    """Share the chains' starting points among the modes, in proportion to their masses."""
    model, peaks = posterior.model, findings.peaks
    bounds = np.cumsum([peak.mass for peak in peaks])
    shares = (np.arange(chains) + 0.5) / chains * bounds[-1]
    optima = [peaks[index].optimum for index in np.searchsorted(bounds, shares)]
    return nuts.Start(
        x=[optimum.x for optimum in optima],
        given=[optimum.given | {model.observation.shift_name: optimum.shift} for optimum in optima],
        root=posterior.gaussian(peaks[0].optimum).root,
    )


def _with_modes(result: ResultT, findings: Findings, data: Data) -> ResultT:
    """Label each draw with its mode, and take the modes' masses from their shares of the draws."""
    shifts = result.draws[result.observation.shift_name][..., result.observation.searched(data)]
    mode_index = findings.mode_index(shifts)
    masses = np.bincount(mode_index.ravel()) / mode_index.size
    order = np.argsort(-masses, kind="stable")
    modes = tuple(
        _mode(result, data, np.median(shifts[mode_index == index], axis=0), masses[index])
        for index in order[: max(1, min(MODES, np.sum(masses >= LEAST_MASS)))]
    )
    stats = result.sample_stats | {"mode": np.argsort(order)[mode_index]}
    return replace(result, modes=modes, sample_stats=stats)


def _jumps(findings: Findings | None, posterior: ShiftPosterior) -> Jumps:
    """The sampler's proposal. Components with no mode span the window, to reach every shift."""
    (low, high), m = posterior.window, len(posterior.far)
    peaks = findings.peaks if findings else []
    weight = np.full(MODES, _ELSEWHERE / (MODES - len(peaks)))
    centre = np.full((MODES, m), (low + high) / 2)
    root = np.tile(np.eye(m) * (high - low) / 3, (MODES, 1, 1))
    optima = np.tile(peaks[0].optimum.x if peaks else posterior.start, (MODES, 1))
    for index, peak in enumerate(peaks):
        weight[index] = peak.mass + _ELSEWHERE
        centre[index], optima[index] = peak.quantiles[0], peak.optimum.x
        root[index] = np.linalg.cholesky(peak.covariance)
    edges = np.tile(np.linspace(low, high, BINS + 1), (m, 1))
    for row, curve in zip(edges, findings.curves if findings else [], strict=False):
        row[1:-1] = curve.quantiles(np.linspace(0.002, 0.998, BINS - 1))
    has_rivals = not (findings and findings.joint.all() and len(peaks) == 1)
    count = np.array(proposals(m, has_rivals=has_rivals))
    log_weight = np.log(weight / weight.sum())
    return Jumps(log_weight, centre, root, np.linalg.inv(root), optima, edges, count)


def _mode(result: ShiftFit, data: Data, location: Floats, mass: float) -> Mode:
    names = (f"{result.observation.shift_name}[{name}]" for name in result.followers)
    every = result.observation.every_shift(location, data)
    return Mode(dict(zip(names, every.tolist(), strict=True)), float(mass))
