"""What follows from a lag fit's transfer functions: their parts, and their lags by frequency."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from jaxdrw.errors import InputError, check_choice
from jaxdrw.models.data import Floats
from jaxdrw.models.parameter import Values
from jaxdrw.results.predictions import correlation
from jaxdrw.tasks.lags.echoes import Echoes
from jaxdrw.tasks.lags.responses import Cascade, chain
from jaxdrw.tasks.shifts.result import ShiftFit
from jaxdrw.times import as_days

Curves = Callable[[Values], Floats]  # from values with a leading axis of draws, to (draws, rows)
_STEP = 1e-5  # of the range of delays, for the derivative of a cumulative share
_NODES = 64  # of the quadrature for a part's mean delay


def summarised(
    result: ShiftFit, curves: Curves, name: str, rows: ArrayLike | Sequence[str], scale: str
) -> pd.DataFrame:
    return correlation.summarise(result, curves, pd.Index(rows, name=name), scale, cross=False)


def response_of(result: ShiftFit, band: str) -> Callable[[Values], list[Cascade]]:
    """A function from parameters to the parts of a band's transfer function."""
    check_choice("The band", band, result.lightcurve.bands)
    if band == result.reference:
        return lambda values: [chain(0 * values["lag"][..., 0], values["lag"][..., :0])]
    data, echoes = result.model.prepare(result.lightcurve), cast(Echoes, result.observation)
    return lambda values: echoes.cascades(values, data, result.followers.index(band))


def transfer_function(
    result: ShiftFit, band: str, delay: ArrayLike | None, cumulative: bool
) -> pd.DataFrame:
    """Implement `LagFit.transfer_function`."""
    check_choice("The band", band, result.followers)
    response = response_of(result, band)
    if not (cumulative or response(result.centre)[0].rates.size):
        raise InputError("A pure shift has no width. Ask for its cumulative transfer function.")
    delays = default_delays(result, band) if delay is None else as_days("delay", delay)
    step = _STEP * np.ptp(default_delays(result, band))

    def curves(values: Values) -> Floats:
        parts = response(values)
        arrived = _arrived(parts, delays)
        return arrived if cumulative else (_arrived(parts, delays + step) - arrived) / step

    table = summarised(result, curves, "delay", delays, "real")
    return table.clip(0, 1 if cumulative else None)


def default_delays(result: ShiftFit, band: str) -> Floats:
    """From the onset to well into the tail, more closely spaced at first."""
    parts, sd = response_of(result, band)(result.centre), result.shift_statistics(band)["sd"]
    start = float(parts[0].onset)
    reach = max(part.onset + 3 * np.sum(1 / part.rates) for part in parts) - start + 3 * sd
    grid = start + max(reach, 1e-3) * np.linspace(0, 1, 2000) ** 2
    end = grid[np.argmax(_arrived(parts, grid) > 0.97)] + 3 * sd + 1e-3
    start -= 0 if result.observation.has_structure else 3 * sd
    return start + (end - start) * np.linspace(0, 1, 150) ** 2


def early_and_late(result: ShiftFit, band: str, split: float) -> Curves:
    """The share of a response that comes before `split`, and the mean delay of each side."""
    if not np.isfinite(split) or split <= 0:
        raise InputError(f"split must be a positive number of days, not {split!r}.")
    response = response_of(result, band)
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)

    def curves(values: Values) -> Floats:
        share = early = mean = np.zeros(())
        for part in response(values):
            reach = np.maximum(split - part.onset, 0)
            arrived = part.cumulative(part.onset[:, None] + reach[:, None] * (nodes + 1) / 2)
            by_split, whole = part.cumulative(np.array([split]))[:, 0], part.share.sum(axis=1)
            share, early = (
                share + by_split,
                early + split * by_split - arrived @ weights * reach / 2,
            )
            delay = np.sum(part.share[:, 1:] * np.cumsum(1 / part.rates, axis=1), axis=1)
            mean = mean + whole * part.onset + delay
        fast, slow = (np.where(side > 1e-9, side, np.nan) for side in (share, 1 - share))
        return np.column_stack([share, early / fast, (mean - early) / slow])

    return curves


def fast_and_slow(result: ShiftFit, split: float) -> pd.DataFrame:
    """Implement `LagFit.fast_and_slow`."""
    names, tables = ["fast_share", "fast_lag", "slow_lag"], {}
    for band in result.followers:
        table = summarised(result, early_and_late(result, band, split), "quantity", names, "real")
        table.iloc[0] = table.iloc[0].clip(0, 1)
        tables[band] = table
    return pd.concat(tables, names=["band"])


def frequency_lag(
    result: ShiftFit, first: str, second: str, frequency: ArrayLike | None
) -> pd.DataFrame:
    """Implement `LagFit.frequency_lag`."""
    responses = [response_of(result, band) for band in (first, second)]

    def phases(values: Values, at: Floats) -> tuple[Floats, Floats]:
        (a, a_onset), (b, b_onset) = (_transfer(each(values), at) for each in responses)
        return np.angle(a * b.conj()), b_onset - a_onset

    return correlation.phase_lags(result, phases, frequency)


def coherence(
    result: ShiftFit, first: str, second: str, frequency: ArrayLike | None
) -> pd.DataFrame:
    """Implement `LagFit.coherence`: each band's echo, as a share of its power, multiplied."""
    responses = {band: response_of(result, band) for band in (first, second)}
    at, bands = correlation.frequencies(result, frequency), result.lightcurve.bands

    def squared(values: Values) -> Floats:
        driver = correlation.power(result, values, result.reference, at)
        found = np.ones(driver.shape)
        for band, response in responses.items() if first != second and "red_rms" in values else ():
            echo = driver * abs(_transfer(response(values), at)[0]) ** 2
            if band != result.reference:
                echo *= values["amplitude"][:, [result.followers.index(band)]] ** 2
            tau, rms = values["red_tau"][:, None], values["red_rms"][:, [bands.index(band)]]
            found *= echo / (echo + 4 * rms**2 * tau / (1 + (2 * np.pi * at * tau) ** 2))
        return found

    return summarised(result, squared, "frequency", at, "correlation").clip(lower=0)


def _arrived(parts: list[Cascade], delays: Floats) -> Floats:
    return np.sum([part.cumulative(delays) for part in parts], axis=0)


def _transfer(parts: list[Cascade], frequency: Floats) -> tuple[NDArray[np.complex128], Floats]:
    """The Fourier transform of a response, apart from the onset that its parts share."""
    return np.sum([part.transfer(frequency) for part in parts], axis=0), parts[0].onset[:, None]
