"""Fitting a model with delays or lags: search, then sample or summarise, then judge."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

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
from jaxdrw.tasks.shifts.jumps import BINS, MODES, Jumps
from jaxdrw.tasks.shifts.landscape import Anchor, Floats, Landscape
from jaxdrw.tasks.shifts.observation import ShiftedModel
from jaxdrw.tasks.shifts.pairs import refine, search_pairs
from jaxdrw.tasks.shifts.reliability import doubts, with_coincidences
from jaxdrw.tasks.shifts.result import Mode, Scan, ShiftFit
from jaxdrw.tasks.shifts.search import search

_MANY = 3  # lags, from which each band is first searched against the reference alone
_ELSEWHERE = 0.03  # the share of the jumps that each mode has at least, and the window at large


def unfitted_result(
    lc: LightCurve, model: ShiftedModel, method: str, seed: int, redshift: float | None = None
) -> ShiftFit:
    """A fit still to be made, if the model can be fitted to the light curve."""
    if isinstance(lc, LightCurve):
        model, lc = model.suited_to(lc)
    model.check(lc)
    return ShiftFit(lightcurve=lc, model=model, method=method, seed=int(seed), redshift=redshift)


def fit_shifts(
    unfitted: ShiftFit, settings: nuts.Settings, *, pool: Executor, progress: bool | None
) -> ShiftFit:
    """Fit and judge a `unfitted_result`."""
    use_compilation_cache()
    data = unfitted.model.prepare(
        unfitted.lightcurve, length=padded_length(len(unfitted.lightcurve))
    )
    if len(searched := unfitted.observation.searched(data)) == 0:
        result = by_method(unfitted, data, settings, pool, progress)
        return judged(with_warnings(with_one_mode(result), data), {})
    with progress_bar(progress, total=None, desc="scanning", unit=" trials") as bar:
        unfitted, landscape, apart = _fitted_apart(unfitted, data, pool, bar.update)
        data = landscape.arrays
        if unfitted.method == "nuts":
            shapes = (len(landscape.start), landscape.given, _jumps(None, landscape))
            compiling = nuts.compile_ahead(unfitted.model, data, *shapes, pool)
        names = [unfitted.followers[index] for index in searched]
        findings = _search(unfitted, names, landscape, apart, bar.update)
    if unfitted.method == "nuts":
        start = _starts(findings, landscape, settings.chains)
        compiling.result()
        moves = _jumps(findings, landscape)
        result = sample_from(
            unfitted, data, start, settings, pool=pool, progress=progress, moves=moves
        )
        result = with_assessment(_with_modes(result, findings, data), data)
    else:
        result = _summarise(unfitted, findings, landscape)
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

    model: ClassVar[Any]  # a constructor whose `of` takes the task's options
    result = ShiftFit

    def build(self, given: Any, method: str, **options: Any) -> Model:
        return given if isinstance(given, self.model) else self.model.of(given, **options)

    def measure(self, unfitted: ShiftFit, sampler: nuts.Settings, pool: Executor) -> ShiftFit:
        return fit_shifts(unfitted, sampler, pool=pool, progress=False)


def with_one_mode(result: ShiftFit) -> ShiftFit:
    """A result whose shifts were not searched for, with its centre as its only mode."""
    name = result.observation.shift_name
    shifts = zip(result.followers, result.centre[name].tolist(), strict=True)
    return replace(result, modes=(Mode({f"{name}[{own}]": at for own, at in shifts}, 1.0),))


def judged(result: ShiftFit, found: dict[str, list[str]]) -> ShiftFit:
    """The result, with these doubts and its verdict."""
    result = replace(result, doubts={name: found.get(name, []) for name in result.followers})
    if not result.reliable:
        unsound = ", ".join(name for name, sound in result.reliable_each.items() if not sound)
        notice = Notice("unreliable", f"Not reliable: {unsound}. {' '.join(result.reasons)}")
        result = result.with_notices(notice, *result.notices)
    return result


def _search(
    unfitted: ShiftFit,
    names: list[str],
    landscape: Landscape,
    apart: Anchor,
    report: Callable[[int], Any],
) -> Findings:
    model, lc, seed = unfitted.model, unfitted.lightcurve, unfitted.seed
    by_pairs = model.observation.is_searched_in_pairs and len(names) >= _MANY
    if by_pairs and (pairs := search_pairs(model, lc, names, seed, landscape.pool, report)):
        return refine(landscape, apart, unfitted.axes, pairs, seed)
    return with_coincidences(search(landscape, apart, seed), landscape)


def _fitted_apart(
    unfitted: ShiftFit, data: Data, pool: Executor, report: Callable[[int], Any]
) -> tuple[ShiftFit, Landscape, Anchor]:
    """`unfitted` after any cleaning, its landscape, and the optimum of its groups as unrelated."""
    landscape = Landscape(unfitted.model, data, pool, report)
    apart = landscape.independent()
    if not unfitted.observation.clean:
        return unfitted, landscape, apart
    lc, notices = clean(unfitted.lightcurve, landscape, apart)
    if lc is unfitted.lightcurve:
        return unfitted, landscape, apart
    model, lc = unfitted.model.suited_to(lc)
    unfitted = replace(unfitted, lightcurve=lc, model=model, notices=(*unfitted.notices, *notices))
    landscape = Landscape(model, model.prepare(lc, length=len(data.time)), pool, report)
    return unfitted, landscape, landscape.independent()


def _summarise(unfitted: ShiftFit, findings: Findings, landscape: Landscape) -> ShiftFit:
    """The optimum at the heaviest mode's median. The shifts' errors are the scan's.

    The likelihood has kinks, so its curvature in a shift says nothing of the error.
    """
    model, top = unfitted.model, findings.peaks[0]
    found, data = landscape.summit(top.quantiles[0], top.anchor), landscape.arrays
    root = np.eye(len(unfitted.followers))[:, landscape.searched] @ np.linalg.cholesky(
        top.covariance
    )
    spread = {
        name: np.concatenate(
            [
                part,
                root.T
                if name in model.observation.shift_sites
                else np.zeros((len(root.T), *part.shape[1:])),
            ]
        )
        for name, part in found.spread.items()
    }
    return replace(
        from_estimate(unfitted, found._replace(spread=spread)),
        modes=tuple(_mode(unfitted, data, peak.quantiles[0], peak.mass) for peak in findings.peaks),
        intervals=model.observation.every_shift(top.quantiles[1:], data),
    )


def _starts(findings: Findings, landscape: Landscape, chains: int) -> nuts.Start:
    """Chains start in the modes in proportion, and then jump among them."""
    model, peaks = landscape.model, findings.peaks
    bounds = np.cumsum([peak.mass for peak in peaks])
    shares = (np.arange(chains) + 0.5) / chains * bounds[-1]
    anchors = [peaks[index].anchor for index in np.searchsorted(bounds, shares)]
    return nuts.Start(
        x=[anchor.x for anchor in anchors],
        given=[
            anchor.optimum.given | {model.observation.shift_name: anchor.shift}
            for anchor in anchors
        ],
        root=landscape.gaussian(peaks[0].anchor).root,
    )


def _with_modes(result: ShiftFit, findings: Findings, data: Data) -> ShiftFit:
    """A posterior, with each draw's mode, and the modes weighed by their draws."""
    shifts = result.draws[result.observation.shift_name][..., result.observation.searched(data)]
    owner = findings.owner(shifts)
    masses = np.bincount(owner.ravel()) / owner.size
    order = np.argsort(-masses, kind="stable")
    modes = tuple(
        _mode(result, data, np.median(shifts[owner == index], axis=0), masses[index])
        for index in order[: max(1, min(MODES, np.sum(masses >= LEAST_MASS)))]
    )
    stats = result.sample_stats | {"mode": np.argsort(order)[owner]}
    return replace(result, modes=modes, sample_stats=stats)


def _jumps(findings: Findings | None, landscape: Landscape) -> Jumps:
    """A component for each mode; the rest span the window, so that no shift is out of reach."""
    (low, high), m = landscape.window, len(landscape.far)
    peaks = findings.peaks if findings else []
    weight = np.full(MODES, _ELSEWHERE / (MODES - len(peaks)))
    centre = np.full((MODES, m), (low + high) / 2)
    root = np.tile(np.eye(m) * (high - low) / 3, (MODES, 1, 1))
    carry = np.tile(peaks[0].anchor.x if peaks else landscape.start, (MODES, 1))
    for index, peak in enumerate(peaks):
        weight[index] = peak.mass + _ELSEWHERE
        centre[index], carry[index] = peak.quantiles[0], peak.anchor.x
        root[index] = np.linalg.cholesky(peak.covariance)
    edges = np.tile(np.linspace(low, high, BINS + 1), (m, 1))
    for own, curve in zip(edges, findings.curves if findings else [], strict=False):
        own[1:-1] = curve.quantiles(np.linspace(0.002, 0.998, BINS - 1))
    return Jumps(np.log(weight / weight.sum()), centre, root, np.linalg.inv(root), carry, edges)


def _mode(result: ShiftFit, data: Data, location: Floats, mass: float) -> Mode:
    names = (f"{result.observation.shift_name}[{name}]" for name in result.followers)
    every = result.observation.every_shift(location, data)
    return Mode(dict(zip(names, every.tolist(), strict=True)), float(mass))
