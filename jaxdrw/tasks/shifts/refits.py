"""Checks of a delay's error that repeat the fit: on mocks, on each season, and under variants."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from numbers import Integral
from typing import cast

import numpy as np
import pandas as pd

from jaxdrw.errors import InputError
from jaxdrw.inference.nuts import Settings
from jaxdrw.inference.running import check_common, thread_pool
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.data import Floats, Rows
from jaxdrw.models.series import cadence
from jaxdrw.models.simulate import realise
from jaxdrw.notices import progress_bar
from jaxdrw.results.predictions.reconstruct import generator_for, random_samples
from jaxdrw.runtime.devices import computing
from jaxdrw.survey.driver import driver_of
from jaxdrw.tasks.registry import registry
from jaxdrw.tasks.shifts.fit import fit_shifts, unfitted_result
from jaxdrw.tasks.shifts.model import ShiftedModel
from jaxdrw.tasks.shifts.result import ShiftFit

_STATISTICS = ("median", "sd", "lower", "upper")
# How far the mocks' true shifts stray from the fit's, and how far refits search. Each is in SDs or
# cadences, whichever is greater. The search reaches well beyond any truth, yet stays quick.
_STRAY, _REACH = (3.0, 3.0), (8.0, 30.0)


@computing()
def refit_mocks(
    fit: ShiftFit, count: int = 20, *, seed: int = 0, progress: bool | None = None
) -> pd.DataFrame:
    """Refit mock curves with known delays or lags, and compare their errors with the posterior's.

    Each mock is drawn from the fit, with the real times and errors, and with true shifts that are
    uniform within a few SDs of the fitted ones. It is refitted by `"map"`, in a window around them.

    Args:
        fit: A result of `fit_delays` or `fit_lags`.
        count: The number of mocks.
        seed: The same seed gives the same result.
        progress: Show a bar; by default only in a terminal or a notebook.

    Returns:
        A row for each shift, in days: the fit's own `sd`; the mocks' `bias`, with its
        `bias_error`, and their `scatter`; their `total` RMS error; `mock_sd`, the median SD that
        they claim; and the shares that are `covered` by their 68.3% intervals, and `reliable`.
        Every mock counts, reliable or not. `attrs["errors"]` has each one's errors.
    """
    check_common(seed, None)
    if not isinstance(count, Integral) or count < 2:
        raise InputError(f"The mocks must be a whole number, at least 2, not {count!r}.")
    model, generator = _narrowed(fit), generator_for(seed)
    name = model.observation.shift_name
    stray = _days(fit, _STRAY) * np.isin(fit.followers, list(fit.scans))
    truth = fit.centre[name] + stray * generator.uniform(-1, 1, (count, len(stray)))
    samples = zip(random_samples(fit, count, generator), truth, strict=True)
    mocks = realise(model, fit.lightcurve, [draw | {name: at} for draw, at in samples], generator)
    curves = [fit.lightcurve.replace(value=value, dropped={}) for value in mocks]
    refits, columns = list(_refit(model, curves, seed, progress)), (*_STATISTICS, "reliable")
    found = [[[row[key] for key in columns] for row in _rows(fit, refit)] for refit in refits]
    median, sd, lower, upper, reliable = np.array(found, float).transpose(2, 0, 1)
    error = median - truth
    table = pd.DataFrame(
        {
            "sd": [fit.shift_statistics(follower)["sd"] for follower in fit.followers],
            "bias": error.mean(axis=0),
            "bias_error": error.std(axis=0, ddof=1) / np.sqrt(count),
            "scatter": error.std(axis=0, ddof=1),
            "total": np.sqrt(np.mean(error**2, axis=0)),
            "mock_sd": np.median(sd, axis=0),
            "covered": np.mean((lower <= truth) & (truth <= upper), axis=0),
            "reliable": reliable.mean(axis=0),
        },
        pd.Index(list(fit.reliable_each), name="parameter"),
    )
    table.attrs["errors"] = error.tolist()
    return table


@computing()
def refit_seasons(
    fit: ShiftFit, *, gap: float = 50.0, progress: bool | None = None
) -> pd.DataFrame:
    """The delays or lags of each season alone, by `"map"`, in a window around the fit's.

    A season is the reference's points between gaps of `gap` days or more. Each follower gives the
    points that its fitted shift brings near those, so a delay may be longer than a season.

    Args:
        fit: A result of `fit_delays` or `fit_lags`.
        gap: The shortest gap that ends a season, in days.
        progress: Show a bar; by default only in a terminal or a notebook.

    Returns:
        A row for each `season` and `parameter`: the season's `start` and `end`, its `n` points, the
        shift's `median`, `sd`, `lower` and `upper`, whether it is `reliable`, and if not, the
        `reason`. A season that cannot be fitted has NaN.
    """
    if not 0 < gap < np.inf:
        raise InputError(f"The gap between seasons must be positive, not {gap}.")
    model, lc = _narrowed(fit), fit.lightcurve
    names, group = model.observation.members(lc, Rows.of(lc))
    shifts = dict(zip(fit.followers, fit.centre[model.observation.shift_name], strict=True))
    follows = group != names.index(fit.reference)
    time = lc.time - np.array([shifts.get(name, 0.0) for name in names])[group]
    leading, margin = time[~follows], follows * _days(fit, _REACH).max()
    seasons = np.split(leading, 1 + np.flatnonzero(np.diff(leading) >= gap))
    chosen = [(time >= season[0] - margin) & (time <= season[-1] + margin) for season in seasons]
    curves = [lc.replace(keep=keep, dropped={}) for keep in chosen]
    found = zip(seasons, curves, _refit(model, curves, fit.seed, progress), strict=True)
    rows = [
        {"season": number, "start": times[0], "end": times[-1], "n": len(curve)} | row
        for number, (times, curve, refit) in enumerate(found, start=1)
        for row in _rows(fit, refit)
    ]
    return pd.DataFrame(rows).set_index(["season", "parameter"])


@computing()
def refit_variants(
    fit: ShiftFit, lc: LightCurve | None = None, *, progress: bool | None = None
) -> pd.DataFrame:
    """Repeat a fit under each other reasonable choice, by `"map"`, to find its systematic error.

    The variants change one thing each: the window, the response or the microlensing, the red noise,
    and the cleaning. Most of them compile a program of their own, so this takes some minutes.

    Args:
        fit: A result of `fit_delays` or `fit_lags`.
        lc: The light curve as it was given to that fit. A fit that cleaned its curve holds only the
            cleaned one, so without this there is no variant that leaves the cleaning out.
        progress: Show a bar; by default only in a terminal or a notebook.

    Returns:
        A row for each `parameter` and `variant`, the fit itself first. It has the columns of
        `refit_seasons`, the `change` of the median, and whether the `verdict_changed`.
        `attrs["spread"]` has each parameter's RMS change over the variants that are reliable.
    """
    if not isinstance(fit, ShiftFit):
        raise InputError("Variants need a result of fit_delays or fit_lags.")
    base = fit.model.replace(reference=fit.reference)
    cleans = bool(fit.model.clean) and lc is not None
    base = base.replace(clean=cleans)  # a curve that is already clean is not cleaned again
    models = _windows(fit, base) | base.variants()
    has_red_noise = base.options.red_noise
    models["no red noise" if has_red_noise else "red noise"] = base.without_settings(
        "red_rms", "red_tau"
    ).with_options(red_noise=not has_red_noise)
    if cleans or not fit.model.clean:
        models["no cleaning" if cleans else "cleaning"] = base.replace(clean=not cleans)
    (task,) = (each for each in registry().values() if each.stored_as == fit.stored_as)
    refits: dict[str, ShiftFit | InputError] = {"as fitted": fit}
    curve = fit.lightcurve if lc is None else lc
    bar = progress_bar(progress, total=len(models), desc="refitting", unit=" variants")
    with thread_pool() as pool, bar:
        for name, model in models.items():
            try:
                unfitted = unfitted_result(type(fit), curve, model, "map", fit.seed)
                refits[name] = cast(ShiftFit, driver_of(task).measure(unfitted, Settings(), pool))
            except InputError as cause:
                refits[name] = cause
            bar.update()
    rows = [row | {"variant": name} for name, refit in refits.items() for row in _rows(fit, refit)]
    table = pd.DataFrame(rows).set_index(["parameter", "variant"]).loc[list(fit.reliable_each)]
    first = table.groupby("parameter")[["median", "reliable"]].transform("first")
    table["change"] = table["median"] - first["median"]
    table["verdict_changed"] = table["reliable"] != first["reliable"]
    squares = (table["change"].where(table["reliable"]) ** 2).drop("as fitted", level="variant")
    table.attrs["spread"] = (squares.groupby("parameter", sort=False).mean() ** 0.5).to_dict()
    return table


def _windows(fit: ShiftFit, base: ShiftedModel) -> dict[str, ShiftedModel]:
    """A window close around the fit's shifts, and one twice as wide as any that the user chose."""
    low, high = fit.observation.shift_window(fit.lightcurve)
    shift, reach = fit.centre[fit.observation.shift_name], _days(fit, _REACH)
    found = {"narrow window": (max(low, np.min(shift - reach)), min(high, np.max(shift + reach)))}
    if fit.observation.window is not None:
        found["wide window"] = (low - (high - low) / 2, high + (high - low) / 2)
    return {name: base.replace(window=ends) for name, ends in found.items() if ends != (low, high)}


def _days(fit: ShiftFit, reach: tuple[float, float]) -> Floats:
    sd = np.array([fit.shift_statistics(follower)["sd"] for follower in fit.followers])
    return np.maximum(reach[0] * sd, reach[1] * cadence(fit.lightcurve))


def _narrowed(fit: ShiftFit) -> ShiftedModel:
    if not isinstance(fit, ShiftFit) or not fit.scans or fit.observation.has_structure:
        raise InputError("Refits need a result of fit_delays or fit_lags whose shifts are free.")
    shift, reach = fit.centre[fit.observation.shift_name], _days(fit, _REACH)
    window = (float(np.min(shift - reach)), float(np.max(shift + reach)))
    return fit.model.replace(reference=fit.reference, window=window)


def _refit(
    model: ShiftedModel, curves: Sequence[LightCurve], seed: int, progress: bool | None
) -> Iterator[ShiftFit | InputError]:
    bar = progress_bar(progress, total=len(curves), desc="refitting", unit=" curves")
    with thread_pool() as pool, bar:
        for lc in curves:
            try:
                unfitted = unfitted_result(ShiftFit, lc, model, "map", seed)
                yield fit_shifts(unfitted, Settings(), pool=pool, progress=False)
            except InputError as cause:
                yield cause
            bar.update()


def _rows(fit: ShiftFit, refit: ShiftFit | InputError) -> Iterator[dict[str, object]]:
    for name, follower in zip(fit.reliable_each, fit.followers, strict=True):
        numbers: dict[str, float] = {}
        if isinstance(refit, InputError):
            reason = str(refit)
        elif follower not in refit.followers:
            reason = f"There are no points of {follower}."
        else:
            numbers, reason = refit.shift_statistics(follower), " ".join(refit.doubts[follower])
        row = {"parameter": name} | {key: numbers.get(key, np.nan) for key in _STATISTICS}
        yield row | {"reliable": not reason, "reason": reason}
