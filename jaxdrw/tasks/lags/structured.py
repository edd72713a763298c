"""Lags with a disc law or an emission line. Both are optimised from a fit of free lags."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import replace
from typing import cast

import numpy as np

from jaxdrw.errors import InputError
from jaxdrw.inference import nuts
from jaxdrw.inference.fitting import from_estimate, sample_from, with_assessment
from jaxdrw.models.data import padded_length
from jaxdrw.models.parameter import Values
from jaxdrw.models.parts.errors import WEIGHT
from jaxdrw.models.preparation import fixed_values, known_wavelengths
from jaxdrw.notices import Notice
from jaxdrw.results.checks.warnings import with_warnings
from jaxdrw.tasks.lags import disc
from jaxdrw.tasks.lags.echoes import LINE_LAG, LINE_SHARE, WIDTH
from jaxdrw.tasks.lags.model import Reverberation
from jaxdrw.tasks.lags.result import LagFit
from jaxdrw.tasks.shifts.fit import judged, on_points_of, with_one_mode
from jaxdrw.tasks.shifts.model import ShiftedModel
from jaxdrw.tasks.shifts.posterior import Floats, LocalOptimum, ShiftPosterior
from jaxdrw.tasks.shifts.reliability import UNCONVERGED
from jaxdrw.tasks.shifts.result import RELIABLE_MASS

LINE_ODDS = 20.0  # for a line against the continuum alone; the docs have the false alarms
_LINE_STARTS = 5  # starting lags for the line, evenly spaced in log; each costs an optimisation
_SAME_LAG = 0.3  # optima whose ln(line_lag) differ by less are one mode, and are counted once
_NO_SHARE = 1e-9  # stands for no line, since the share must be positive
_OFF_LAW = 3.0  # SDs of the free lag, which chance seldom reaches even among many bands
_BROKEN = 1 / 3  # if this share of its bands is off the law, it does not hold


def fit_structure(
    unfitted: LagFit,
    model: Reverberation,
    free: LagFit,
    settings: nuts.Settings,
    pool: Executor,
    progress: bool | None,
) -> LagFit:
    """Fit the law or the line, starting from `free`, a "map" fit of free lags, on its points."""
    unfitted = on_points_of(replace(unfitted, model=model), free)
    model, departed = cast(Reverberation, unfitted.model), dict[str, str]()
    most = _BROKEN * len(_bands_on_law(free, model))
    while True:  # free the band that is farthest off the law, and try the law again
        start = {name: value for name, value in free.centre.items() if name != WEIGHT}
        start |= _law_through(free, model) if model.law else {}
        posterior, optima = _optima(model, free, [start, *_line_starts(model, free, start)], pool)
        found = posterior.gaussian(optima[0])
        off = _off_law(found.values["lag"], free, model)
        band = next(iter(off), "")
        if not (off and len(departed) + 1 < most and _can_spare(model, free, band)):
            break
        departed[band] = off[band]
        model = replace(model, departing=(*model.departing, band))
    unfitted = replace(unfitted, model=model)
    if departed:
        message = f"The law leaves out {', '.join(departed.values())}, in days."
        unfitted = unfitted.with_notices(*unfitted.notices, Notice("departs", message))
    best, data = optima[0], posterior.arrays
    if unfitted.method == "nuts":
        given = {name: value for name, value in best.given.items() if name == WEIGHT}
        chains = nuts.Start([found.x] * settings.chains, [given] * settings.chains, found.root)
        result = sample_from(unfitted, data, chains, settings, pool=pool, progress=progress)
        result = with_assessment(result, data)
    else:
        result = from_estimate(unfitted, found)
    facts = {name: free.diagnostics.get(name) for name in ("log_odds_of_shared_signal", "log_odds")}
    facts["free_lags"] = {band: free.shift_statistics(band) for band in free.followers}
    doubts = _inherited_doubts(free, model)
    if model.line is not None:
        absent = model.without_settings(LINE_SHARE.name)
        absent = absent.with_options(fixed=(*absent.source.fixed, (LINE_SHARE.name, _NO_SHARE)))
        alone = _log_evidences(*_optima(absent, free, [start], pool))[0]
        log_odds = _log_evidences(posterior, optima) - alone
        facts["log_odds_of_line"] = float(np.logaddexp.reduce(log_odds))
        doubts[model.line] += _line_doubts(model.line, log_odds)
    result = replace(result, scans=free.scans, diagnostics=result.diagnostics | facts)
    result = with_warnings(with_one_mode(result), data)
    if off:
        message = (
            f"The law does not hold: the free lags of {', '.join(off.values())} are over "
            f"{_OFF_LAW:g} SD from it, in days, and it can spare no more bands."
        )
        result = result.with_notices(*result.notices, Notice("off_law", message))
        for band in _bands_on_law(free, model):
            doubts[band].append(message)
    if not result.converged:
        doubts = {band: [*reasons, UNCONVERGED] for band, reasons in doubts.items()}
    return judged(result, doubts)


def _optima(
    model: Reverberation, free: LagFit, starts: list[Values], pool: Executor
) -> tuple[ShiftPosterior, list[LocalOptimum]]:
    """The distinct optima that the starts lead to, best first."""
    lc = free.lightcurve
    posterior = ShiftPosterior(model, model.prepare(lc, length=padded_length(len(lc))), pool)

    def optimise(values: Values) -> LocalOptimum:
        return posterior.optimise_from(values, posterior.far, posterior.given)

    posterior.precondition(first := optimise(starts[0]))
    optima = sorted([first, *pool.map(optimise, starts[1:])], key=lambda optimum: -optimum.height)
    kept: dict[float, LocalOptimum] = {}
    for optimum in optima:
        place = float(np.log(posterior.gaussian(optimum).values.get(LINE_LAG.name, 1.0)))
        if all(abs(place - other) > _SAME_LAG for other in kept):
            kept[place] = optimum
    posterior.precondition(optima[0])
    return posterior, posterior.optimise_each((optimum.shift, optimum) for optimum in kept.values())


def _log_evidences(posterior: ShiftPosterior, optima: list[LocalOptimum]) -> Floats:
    """The log evidence of each optimum, by Laplace's approximation."""
    heights = [optimum.height + len(optimum.x) / 2 * np.log(2 * np.pi) for optimum in optima]
    return np.array(heights) + posterior.log_volumes(optima)


def _law_through(free: LagFit, model: Reverberation) -> Values:
    """The scale that best fits the free lags, or the reliable ones if there are any."""
    known, tied = known_wavelengths(model, free.lightcurve), _bands_on_law(free, model)
    bands = [band for band in tied if not free.doubts[band]] or tied
    fixed = fixed_values(model, free.lightcurve)
    index = float(fixed.get(disc.INDEX.name, np.array(disc.THIN)).item())
    ratio = np.array([known[band] for band in bands]) / known[free.reference]
    unit = disc.lags({disc.SCALE.name: 1.0, disc.INDEX.name: index}, ratio)
    rows = [free.shift_statistics(band) for band in bands]
    lag, sd = (np.array([row[name] for row in rows]) for name in ("median", "sd"))
    weight = unit / np.maximum(sd, 1e-3) ** 2
    return {disc.SCALE.name: weight @ lag / (weight @ unit)}


def _line_starts(model: Reverberation, free: LagFit, start: Values) -> Iterator[Values]:
    """A free fit mistakes a line for a late, wide continuum, so start it prompt and narrow."""
    if model.line is None:
        return
    has_line, data = np.equal(free.followers, model.line), model.prepare(free.lightcurve)
    least = {model.observation.shift_name: 0.0, WIDTH.name: data.cadence}
    prompt = {name: np.where(has_line, value, start[name]) for name, value in least.items()}
    longest = max(data.window[1] / 2, 10 * data.cadence)
    for lag in np.geomspace(4 * data.cadence, longest, _LINE_STARTS):
        yield start | prompt | {LINE_LAG.name: lag}


def _bands_on_law(result: LagFit, model: ShiftedModel) -> list[str]:
    bands = model.observation.bands_with_lag_law(result.lightcurve)
    return [band for band in bands if band != result.reference]


def _inherited_doubts(free: LagFit, model: Reverberation) -> dict[str, list[str]]:
    """The free fit's doubts. A law clears those of its bands, if enough of them are reliable."""
    doubts = {band: list(reasons) for band, reasons in free.doubts.items()}
    tied = _bands_on_law(free, model)
    unknowns = disc.unknowns(entry.parameter.name for entry in model.fixed_entries)
    if sum(not doubts[band] for band in tied) >= max(1, unknowns):
        return doubts | {band: [] for band in tied}
    shared = "Too few of the law's bands have reliable free lags to set it."
    return doubts | {band: [shared, *doubts[band]] for band in tied}


def _line_doubts(band: str, log_odds: Floats) -> Iterator[str]:
    total = np.logaddexp.reduce(log_odds)
    if total < np.log(LINE_ODDS):
        yield (
            f"The data show no line in {band}: the odds for one, against the continuum alone, are "
            f"{np.exp(total):.2g} to 1, under {LINE_ODDS:g}. line_lag and line_share mean nothing."
        )
    elif (mass := np.exp(log_odds[0] - total)) < RELIABLE_MASS:
        yield f"line_lag has several modes, and the one that is shown holds {mass:.1%} of the mass."


def _off_law(lags: Floats, free: LagFit, model: Reverberation) -> dict[str, str]:
    """The bands whose reliable free lags contradict the law's, the worst first, with numbers."""
    found = []
    for band in _bands_on_law(free, model):
        lag, law = free.shift_statistics(band), lags[free.followers.index(band)]
        if not free.doubts[band] and (sds := abs(lag["median"] - law) / lag["sd"]) > _OFF_LAW:
            text = f"{band} ({lag['median']:.3g} ± {lag['sd']:.2g} against {law:.3g})"
            found.append((-sds, band, text))
    return {band: text for _, band, text in sorted(found)}


def _can_spare(model: Reverberation, free: LagFit, band: str) -> bool:
    """Whether the law has enough wavelengths without this band."""
    try:
        replace(model, departing=(*model.departing, band)).check(free.lightcurve)
    except InputError:
        return False
    return True
