"""The fitted source's second moments: correlation against lag, and spectra against frequency."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from numpy.typing import ArrayLike, NDArray

from jaxdrw.errors import InputError, check_choice
from jaxdrw.models.data import Data, Floats
from jaxdrw.models.lognormal import fitted_median
from jaxdrw.models.model import Model
from jaxdrw.models.parameter import Values
from jaxdrw.models.series import cadence
from jaxdrw.results.predictions.reconstruct import in_batches
from jaxdrw.results.quantities import correlation_matrices, laplace_intervals, matrix_ranks
from jaxdrw.results.result import COLUMNS, LEVELS, Result
from jaxdrw.runtime.devices import placed
from jaxdrw.runtime.programs import Program, program
from jaxdrw.runtime.settings import use_compilation_cache
from jaxdrw.statespace.equations import cross_spectrum
from jaxdrw.statespace.system import propagate
from jaxdrw.times import as_days
from jaxdrw.units import refuse_rows

_MOST_DRAWS = 2000  # longer posteriors are thinned, as more draws barely change the quantiles
_BATCH = 32  # draws in each compiled call: more means fewer calls, but more padding
_NEARLY_ZERO, _UNWRAPPED = 1e-4, 80  # cycles in the baseline, and the points up from there
_STEP = 1e-6  # in SDs, for finite differences: small enough to be linear, and far above rounding


def cross_correlation(
    result: Result, first: str, second: str, lag: ArrayLike | None
) -> pd.DataFrame:
    """Implement `Fit.cross_correlation`, the model's form of the interpolated cross-correlation."""
    pair = _pair(first, second, result.lightcurve.bands)
    lags = default_lags(result) if lag is None else as_days("lag", lag)

    def correlations(values: Values) -> Floats:
        covariance, variances = _of_draws(_covariances, result, values, pair, lags)
        return covariance / np.sqrt(np.prod(variances, axis=1, keepdims=True))

    index = pd.Index(lags, name="lag")
    return summarise(result, correlations, index, "correlation", cross=first != second)


def structure_function(result: Result, band: str, lag: ArrayLike | None) -> pd.DataFrame:
    """Implement `Fit.structure_function`."""
    pair, stretch = _pair(band, band, result.lightcurve.bands), 1 + (result.redshift or 0.0)
    span = np.ptp(result.lightcurve.time)
    usual = np.geomspace(min(cadence(result.lightcurve), span / 10), span, 100) / stretch
    lags = usual if lag is None else _positive_lags(lag)

    def change(values: Values) -> Floats:
        return np.sqrt(_changes(result, values, pair, lags * stretch))

    index = pd.Index(lags, name="lag" if result.redshift is None else "lag_rest")
    return summarise(result, change, index, "positive", cross=False)


def central_change(result: Result, band: str, lags: Floats) -> Floats:
    """The noise-free RMS change of a band over each observed lag, at the result's centre."""
    pair = _pair(band, band, result.lightcurve.bands)
    return np.sqrt(_changes(result, _centre(result), pair, lags)[0])


def colour_slope(result: Result, first: str, second: str, lag: ArrayLike | None) -> pd.DataFrame:
    """Implement `Fit.colour_slope`.

    With changes a and b in the two bands, the regression of a - b on (a + b)/2 has the slope

        2 (Var a - Var b) / (Var a + Var b + 2 Cov[a, b])
    """
    pair = _pair(first, second, result.lightcurve.bands)
    if first == second:
        raise InputError(f"A colour needs two bands, but both are {first}.")
    if result.lightcurve.unit != "mag":
        raise InputError("A colour needs magnitudes. Fit lc.to_magnitudes() instead.")
    lags = np.ptp(result.lightcurve.time, keepdims=True) if lag is None else _positive_lags(lag)

    def slopes(values: Values) -> Floats:
        a, b, both = (_changes(result, values, pair[at], lags) for at in ([0, 0], [1, 1], [0, 1]))
        return 2 * (a - b) / (a + b + 2 * both)

    return summarise(result, slopes, pd.Index(lags, name="lag"), "real", cross=False)


def _changes(result: Result, values: Values, pair: NDArray[np.intp], lags: Floats) -> Floats:
    """(draws, lags): the covariance of two bands' changes over each lag."""
    steps = np.concatenate([[0.0], lags, -lags])
    covariance = _of_draws(_covariances, result, values, pair, steps)[0]
    later, earlier = np.split(covariance[:, 1:], 2, axis=1)
    found = 2 * covariance[:, :1] - later - earlier
    return np.maximum(found, 0.0) if pair[0] == pair[1] else found


def _positive_lags(lag: ArrayLike) -> Floats:
    lags = as_days("lag", lag)
    refuse_rows("lag", lags, lags <= 0, "positive")
    return lags


def central_power(result: Result, band: str, frequency: Floats) -> Floats:
    """A band's PSD at the result's centre."""
    return power(result, _centre(result), band, frequency)[0]


def power(result: Result, values: Values, band: str, frequency: Floats) -> Floats:
    """(draws, frequencies): a band's PSD."""
    return _of_draws(_spectra, result, values, _pair(band, band, result.source_bands), frequency)[0]


def power_spectrum(result: Result, band: str, frequency: ArrayLike | None) -> pd.DataFrame:
    """Implement `Fit.power_spectrum`."""
    at = frequencies(result, frequency)
    curves = partial(power, result, band=band, frequency=at)
    return summarise(result, curves, pd.Index(at, name="frequency"), "positive", cross=False)


def relative_power(result: Result, band: str) -> pd.DataFrame:
    """The PSD of a log-normal flux's logarithm, which the median's large error does not enter."""
    at, index = frequencies(result, None), result.lightcurve.bands.index(band)

    def curves(values: Values) -> Floats:
        return power(result, values, band, at) / fitted_median(values)[:, [index]] ** 2

    return summarise(result, curves, pd.Index(at, name="frequency"), "positive", cross=False)


def spectral_slope(result: Result, band: str, frequency: ArrayLike | None) -> pd.DataFrame:
    """Implement `Fit.spectral_slope`."""
    at = frequencies(result, frequency)

    def slopes(values: Values) -> Floats:
        ends = power(result, values, band, np.append(at / 2**0.5, at * 2**0.5))
        return np.log2(np.divide(*np.split(ends, 2, axis=1)))

    return summarise(result, slopes, pd.Index(at, name="frequency"), "real", cross=False)


def frequency_lag(
    result: Result, first: str, second: str, frequency: ArrayLike | None
) -> pd.DataFrame:
    """Implement `Fit.frequency_lag`."""
    pair = _pair(first, second, result.source_bands)

    def phases(values: Values, at: Floats) -> tuple[Floats, Floats]:
        shared = _of_draws(_spectra, result, values, pair, at)[2]
        # Bands that are anticorrelated differ by half a cycle, which is no lag.
        return np.angle(shared * np.sign(shared[:, :1].real)), np.zeros(1)

    return phase_lags(result, phases, frequency)


def phase_lags(
    result: Result,
    phases: Callable[[Values, Floats], tuple[Floats, Floats]],
    frequency: ArrayLike | None,
) -> pd.DataFrame:
    """The lag at each frequency. `phases` gives the cross-spectrum's phase, and any pure delay."""
    asked, lowest = frequencies(result, frequency), _NEARLY_ZERO / np.ptp(result.lightcurve.time)
    at = np.maximum(asked, lowest)
    # The phase is followed up from zero frequency, so that it gains no false whole cycle.
    grid = np.union1d(at, np.geomspace(lowest, at.max(initial=lowest), _UNWRAPPED))

    def lags(values: Values) -> Floats:
        phase, delay = phases(values, grid)
        return delay + np.unwrap(phase)[:, np.searchsorted(grid, at)] / (2 * np.pi * at)

    return summarise(result, lags, pd.Index(asked, name="frequency"), "real", cross=False)


def coherence(result: Result, first: str, second: str, frequency: ArrayLike | None) -> pd.DataFrame:
    """Implement `Fit.coherence`."""
    pair, at = _pair(first, second, result.source_bands), frequencies(result, frequency)

    def squared(values: Values) -> Floats:
        first_power, second_power, shared = _of_draws(_spectra, result, values, pair, at)
        return np.minimum(abs(shared) / first_power * abs(shared) / second_power, 1.0)

    index = pd.Index(at, name="frequency")
    return summarise(result, squared, index, "correlation", cross=first != second).clip(lower=0)


def default_lags(result: Result) -> Floats:
    """Three timescales each way beyond any lag, but no more than the baseline."""
    model, centre = result.model, result.centre
    late = model.observation.longest_lag(centre)
    longest = max(np.max(term.decay_time(centre)) for term in model.components)
    return min(3 * longest + late, np.ptp(result.lightcurve.time)) * np.linspace(-1, 1, 401)


def _centre(result: Result) -> Values:
    return {name: np.asarray(value)[None] for name, value in result.centre.items()}


def _pair(first: str, second: str, bands: tuple[str, ...]) -> NDArray[np.intp]:
    for name, band in (("first", first), ("second", second)):
        check_choice(f"The {name} band" if first != second else "The band", band, bands)
    return np.array([bands.index(first), bands.index(second)])


def frequencies(result: Result, given: ArrayLike | None) -> Floats:
    if given is None:
        span = np.ptp(result.lightcurve.time)
        return np.geomspace(1 / span, max(0.5 / cadence(result.lightcurve), 2 / span), 100)
    numbers = np.atleast_1d(given.to_value("1/day") if hasattr(given, "to_value") else given)
    if numbers.dtype.kind not in "iuf" or numbers.ndim != 1 or not np.all(numbers >= 0):
        raise InputError(f"frequency must be numbers of cycles a day, 0 or more, not {given!r}.")
    return numbers.astype(float)


def summarise(
    result: Result, curves: Callable[[Values], Floats], index: pd.Index, scale: str, *, cross: bool
) -> pd.DataFrame:
    """Summarise curves over a posterior's draws, or by linearising about an optimum."""
    found = _evaluated(result, curves)
    if result.method == "nuts":
        columns = [found.mean(axis=0), found.std(axis=0, ddof=1), *np.quantile(found, LEVELS, 0)]
        return pd.DataFrame(np.transpose(columns), index, COLUMNS[:5])
    best, sd = found[0], np.linalg.norm(found[1:] - found[0], axis=0) / _STEP
    if cross and any(
        rank < size for rank, size in matrix_ranks(result.centre, result.model).values()
    ):
        sd = np.where(sd > 0, np.nan, sd)  # ρ is on its boundary, so linearising gives no error
    ends = laplace_intervals([scale] * len(best), best, sd)
    return pd.DataFrame(np.transpose([best, sd, best, *ends]), index, COLUMNS[:5])


def covariance_of(result: Result, curves: Callable[[Values], Floats]) -> tuple[Floats, Floats]:
    """The mean of some quantities and their covariance, found as in `summarise`."""
    found = _evaluated(result, curves)
    if result.method == "nuts":
        return found.mean(axis=0), np.cov(found.T)
    changes = (found[1:] - found[0]) / _STEP
    return found[0], changes.T @ changes


def _evaluated(result: Result, curves: Callable[[Values], Floats]) -> Floats:
    """At a posterior's draws; or at an optimum, and then a small step along each direction."""
    if result.method == "nuts":
        every = -(-len(next(iter(result.described.values()))) // _MOST_DRAWS)
        return curves({name: draws[::every] for name, draws in result.described.items()})
    return curves(
        {
            name: result.centre[name] + _STEP * np.concatenate([0 * change[:1], change])
            for name, change in result.spread.items()
        }
    )


def _of_draws(function: Program, result: Result, values: Values, *arguments: np.ndarray) -> Any:
    use_compilation_cache()
    model = result.model
    data = placed(model.prepare(result.lightcurve))
    names = values.keys() & {*model.parameters, *correlation_matrices(model)}
    draws = {name: values[name] for name in names}
    return in_batches(function, model, draws, data, *arguments, size=_BATCH)


@program
def _covariances(
    model: Model, draws: Values, data: Data, pair: Array, lags: Array
) -> tuple[Array, Array]:
    """For each draw, Cov[first(t), second(t + lag)] and the two variances."""

    def of_draw(values: Values) -> tuple[Array, Array]:
        gap = lags - jnp.diff(model.observation.onsets(values, data)[pair])
        later = jnp.where(gap >= 0, 1, 0)
        # A row for each lag, in the later band, and then one for each band.
        steps, band = jnp.append(abs(gap), jnp.zeros(2)), jnp.append(pair[later], pair)
        covariance, variances = jnp.zeros(len(lags)), jnp.zeros(2)
        for process in model.observation.signals(model.components, values, steps, band, data):
            h, stationary = process.loading, process.cross_covariance[-2:]
            moved = jax.vmap(propagate)(process.step_factors[:-2], stationary[1 - later, :, None])
            covariance += jnp.sum(h[:-2] * moved[..., 0], axis=1)
            variances += jnp.sum(h[-2:] * stationary, axis=1)
        return covariance, variances

    return jax.lax.map(of_draw, draws)


@program
def _spectra(
    model: Model, draws: Values, data: Data, pair: Array, frequency: Array
) -> tuple[Array, Array, Array]:
    """For each draw, the two bands' PSDs and their cross-spectrum."""

    def of_draw(values: Values) -> tuple[Array, Array, Array]:
        total = sum(
            cross_spectrum(
                frequency,
                jax.tree.map(lambda part: part[pair], equations),
                jnp.asarray(rho)[pair][:, pair],
            )
            for equations, rho in model.observation.terms(model.components, values)
        )
        spectra = jnp.asarray(total)
        return spectra[:, 0, 0].real, spectra[:, 1, 1].real, spectra[:, 0, 1]

    return jax.lax.map(of_draw, draws)
