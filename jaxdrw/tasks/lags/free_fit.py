"""Fitting and judging free transfer functions. The posterior is smooth, so nothing is scanned."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import Executor
from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np

from jaxdrw.inference import nuts
from jaxdrw.inference.fitting import check_start, from_estimate, sample_from, with_assessment
from jaxdrw.models.data import Floats, padded_length
from jaxdrw.models.parameter import Values
from jaxdrw.models.parts.errors import WEIGHT
from jaxdrw.notices import Notice, some
from jaxdrw.results.checks.warnings import with_warnings
from jaxdrw.runtime.devices import placed
from jaxdrw.tasks.lags import transfer
from jaxdrw.tasks.lags.centroids import with_centroids
from jaxdrw.tasks.lags.echoes import WIDTH
from jaxdrw.tasks.lags.free import FILTERS, MOVED, RESPONSE, like_narrow, peaked_at
from jaxdrw.tasks.lags.result import LagFit
from jaxdrw.tasks.lags.unresolved import with_unresolved
from jaxdrw.tasks.shifts.fit import judged, on_points_of, with_one_mode
from jaxdrw.tasks.shifts.observation import FAR
from jaxdrw.tasks.shifts.posterior import LocalOptimum, ShiftPosterior
from jaxdrw.tasks.shifts.reliability import UNCONVERGED, featureless, no_signal, too_wide

_LATE = 0.7  # where along the cascade a further start peaks, since red noise can hide a line
_PLAINLY_RELATED = 25.0  # a gain in log posterior that no Occam factor of a response could undo
_LEADS = 3.0  # the gain in log posterior, or the centroid's SDs, that shows a band to be early
_DETECTED = 3.0  # SDs above the earliest delay; the docs have the false alarms
_AT_THE_END = 0.05  # the share in the last two stages at which the range may be too short


def fit_free(
    unfitted: LagFit, narrow: LagFit, settings: nuts.Settings, pool: Executor, progress: bool | None
) -> LagFit:
    """Fit free responses to the points that a `narrow` fit kept, and judge each band's lag."""
    unfitted = on_points_of(unfitted, narrow)
    lc = unfitted.lightcurve
    data = unfitted.model.prepare(lc, length=padded_length(len(lc)))
    data = replace(data, of_parts=data.of_parts | {MOVED: np.zeros(len(lc.bands))})
    posterior = ShiftPosterior(unfitted.model, data, pool)
    best = _best(posterior, narrow)
    found = posterior.final_estimate(best.shift, best)
    if unfitted.method == "nuts":
        given = {name: value for name, value in best.given.items() if name == WEIGHT}
        chains = nuts.Start([found.x] * settings.chains, [given] * settings.chains, found.root)
        result = sample_from(unfitted, data, chains, settings, pool=pool, progress=progress)
        result = with_assessment(result, data)
    else:
        result = from_estimate(unfitted, found)
    each = np.equal.outer(result.followers, result.lightcurve.bands)
    log_odds = list(pool.map(partial(_log_odds, posterior, best), each))
    by_band = dict(zip(result.followers, log_odds, strict=True))
    facts = {"log_odds_of_shared_signal": min(log_odds), "log_odds": by_band}
    result = replace(result, diagnostics=result.diagnostics | facts)
    result = with_centroids(with_warnings(with_one_mode(result), data), pool)
    result = with_unresolved(result.with_notices(*result.notices, *_long_tails(result)), narrow)
    doubted = partial(_doubts, result, posterior, best, list(_undetected(result)))
    return judged(result, {band: list(doubted(band)) for band in result.followers})


def _moved(posterior: ShiftPosterior, days: Floats) -> ShiftPosterior:
    """The same posterior, with each band's response later by these days. It compiles nothing."""
    moved = copy(posterior)
    moved.data = replace(posterior.data, of_parts=posterior.data.of_parts | {MOVED: placed(days)})
    return moved


def _best(posterior: ShiftPosterior, narrow: LagFit) -> LocalOptimum:
    """The highest optimum from a prompt response, from a late one, and from the narrow fit's."""

    def optimise(values: Values) -> LocalOptimum:
        return posterior.optimise_from(values, posterior.far, posterior.given)

    followers = len(posterior.arrays.first) - 1
    fitted = {name: narrow.centre[name] for name in narrow.centre.keys() - {WEIGHT, "lag"}}
    lag, width = (narrow.centre[name] for name in ("lag", WIDTH.name))
    starts = [{}, peaked_at(np.full(followers, _LATE * FILTERS))]
    starts += [fitted | like_narrow(lag, reach, posterior.arrays) for reach in (2 * width, lag)]
    optima = list(posterior.pool.map(optimise, starts))
    check_start(optima[0].height)
    posterior.precondition(best := max(optima, key=lambda optimum: optimum.height))
    return best


def _log_odds(posterior: ShiftPosterior, best: LocalOptimum, is_band: Floats) -> float:
    """That one band is related to the others, by Laplace's method."""
    apart = _moved(posterior, FAR * is_band)
    alone = apart.optimise(best.shift, best)
    if (gain := best.height - alone.height) > _PLAINLY_RELATED:
        return gain
    return gain + posterior.log_volume(best) - apart.log_volume(alone)


def _undetected(result: LagFit) -> Iterator[str]:
    """The bands that show no lag at any of the frequencies that are printed."""
    onset = result.observation.shift_window(result.lightcurve)[0]
    for band in result.followers:
        lags = result.frequency_lag(result.reference, band, result.sampled_frequencies)
        if not (lags["median"] - onset > _DETECTED * lags["sd"]).any():
            yield band


def _doubts(
    result: LagFit, posterior: ShiftPosterior, best: LocalOptimum, undetected: list[str], band: str
) -> Iterator[str]:
    onset, end = posterior.window
    is_band = np.equal(result.lightcurve.bands, band)
    centroid, leads = result.diagnostics["centroids"][band], False
    if centroid and centroid["median"] < 0:
        earlier = _moved(posterior, (centroid["median"] - onset) * is_band)
        gain = earlier.optimise(best.shift, best).height - best.height
        leads = max(gain, -centroid["median"] / centroid["sd"]) > _LEADS
    if leads:
        yield (
            f"Band {band} seems to lead {result.reference}, by about {-centroid['median']:.2g} "
            f"days, and a free response cannot. Make {band} the --reference."
        )
    yield from no_signal(result, band, result.diagnostics["log_odds"][band])
    yield from featureless(result, band)
    yield from too_wide(result, band)
    if not leads and band in undetected:
        yield (
            f"No lag of {some(undetected)} beyond {onset:g} days is detected. A free response "
            "always has a positive lag, so quote the upper ends as limits."
        )
    if result.shift_statistics(band)["upper"] > onset + (end - onset) * 0.8:
        yield f"The lag of {band} reaches the end of the range, at {end:.4g} days. Widen --window."
    if not result.converged:
        yield UNCONVERGED


def _long_tails(result: LagFit) -> Iterator[Notice]:
    def last_stages(values: Values) -> Floats:
        shares = values[RESPONSE.name].reshape(-1, len(result.followers), 1 + FILTERS)
        return shares[..., -2:].sum(axis=-1)

    table = transfer.summarised(result, last_stages, "band", result.followers, "positive")
    if bands := list(table.index[table["lower"] > _AT_THE_END]):
        end = result.observation.shift_window(result.lightcurve)[1]
        yield Notice(
            "long_tail",
            f"The response of {some(bands)} runs into the end of its range, at {end:.4g} days. "
            "Its mean_lag then depends on that range, and may include a trend of the band's own. "
            "Quote the lags by frequency, or try another --window.",
        )
