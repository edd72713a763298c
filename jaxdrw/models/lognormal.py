"""Log-normal flux: when it is fitted, and how its parameters come to be in the data's unit.

A band's flux is μ exp(x/μ), for a process x whose amplitudes are in the data's unit. The filter
works about the data's own median M instead, with flux = M exp(g/M - 1) and g = β + x M/μ. That is
linear in β, so the means are integrated out as they always are.
"""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxdrw.errors import InputError
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.composition import Composition
from jaxdrw.models.data import Data, Floats
from jaxdrw.models.epochs import exposures
from jaxdrw.models.parameter import Parameter, Values
from jaxdrw.models.series import group_medians
from jaxdrw.statespace.measurements import Measured, in_flux
from jaxdrw.statespace.pseudo import Pseudo

# From this RMS of ln flux, a Gaussian's intervals for σ are over 7% too narrow.
LEAST_RMS = 0.2
_AGAINST = 5.0  # the log-likelihood by which the data must prefer a Gaussian flux, to get one
_MOST_NEGATIVE = 0.01  # of the fluxes, 3 errors below zero: a total flux has one in 700 at most
_FLARING, _BRIGHTEST = 0.5, 3.0  # an RMS of ln flux that few quasars reach, and a ratio of fluxes
_ONE_SD = (15.85, 50.0, 84.15)


def is_chosen(model: Composition, lc: LightCurve) -> bool:
    """Whether the flux is fitted as log-normal: as the model says, or else as the data need."""
    if (chosen := model.options.lognormal) is not None:
        return chosen
    if lc.unit != "flux" or model.options.mean is not None or objection(model, lc):
        return False
    if np.mean(lc.value < -3 * lc.error) > _MOST_NEGATIVE:
        return False
    series = lc.band_index * max(len(lc.instruments), 1) + lc.instrument_index
    bands = [lc.band_index == band for band in range(len(lc.bands))]
    rms = max(_log_rms(lc.value[rows], lc.error[rows], series[rows]) for rows in bands)
    return rms > LEAST_RMS and sum(_gain(lc, series == at) for at in np.unique(series)) > -_AGAINST


def objection(model: Composition, lc: LightCurve) -> str:
    """Why this flux cannot be fitted as log-normal; empty if it can."""
    if model.observation.shift_name or model.options.intercalibrate:
        return "delays, lags and intercalibration are linear in the values"
    if lc.unit == "mag":
        return "these are magnitudes, which are logarithms already"
    if lc.difference:
        return "these are difference fluxes, which have no logarithm without the template's flux"
    median = group_medians(lc.value, lc.band_index, len(lc.bands))
    if (median <= 0).any():
        return f"the median flux in band {lc.bands[median.argmin()]} is not positive"
    return ""


def check(model: Composition, lc: LightCurve) -> None:
    if model.options.lognormal and (reason := objection(model, lc)):
        raise InputError(
            f"The flux cannot be fitted as log-normal: {reason}. Leave out --lognormal "
            "(lognormal=True)."
        )


def _log_rms(value: Floats, error: Floats, instrument: Any) -> float:
    """The robust RMS of one band's ln flux, less its noise; 0 if the noise could explain it."""
    own = group_medians(value, instrument, instrument.max() + 1)[instrument]
    low, middle, high = np.percentile(value - own + np.median(value), _ONE_SD)
    squared, noise = ((high - low) / 2) ** 2, np.median(error) ** 2
    if squared < noise * (1 + 6 / np.sqrt(len(value))):
        return 0.0
    return float(np.arcsinh(np.sqrt(squared - noise) / middle))


def _gain(lc: LightCurve, rows: Any) -> float:
    """How much better the steps between points are explained if their size follows the flux."""
    value, error, days = lc.value[rows], lc.error[rows], np.diff(lc.time[rows])
    if len(days) < 2 or not days.any():
        return 0.0
    squared, noise = np.diff(value) ** 2, error[1:] ** 2 + error[:-1] ** 2
    level = np.maximum((value[1:] + value[:-1]) ** 2 / 4, noise)
    days = np.clip(days / np.median(days[days > 0]), 0.1, 10.0)

    def best(shape: Floats) -> float:
        sizes = np.mean((squared + noise) / shape) * np.geomspace(1e-3, 2, 25)[:, None]
        variance = noise + sizes * shape
        # Student's t with 4 degrees of freedom, so that no one bad point decides.
        return np.max(np.sum(-2.5 * np.log1p(squared / variance / 4) - np.log(variance) / 2, 1))

    return best(days * level) - best(days)


def may_be_flares(lc: LightCurve, log_rms: Floats) -> Any:
    """Which points are no outliers however quickly they brighten.

    A blazar's flare can rise and fade within one point, and an average over a day or more is no bad
    exposure. So those stay, unless they are far above both their neighbours and all else that the
    source does.
    """
    highest = np.empty(len(lc))
    for band in range(len(lc.bands)):
        flux = lc.value[rows := lc.band_index == band]
        neighbour = np.maximum(np.r_[0, flux[:-1]], np.r_[flux[1:], 0])
        highest[rows] = np.maximum(neighbour, np.percentile(flux, 99))
    is_flaring = (log_rms > _FLARING)[lc.band_index] | (exposures(lc) >= 1)
    return is_flaring & (lc.value < _BRIGHTEST * highest)


def medians(lc: LightCurve, fixed_mu: Floats | None) -> Floats:
    """Each band's M. A fixed μ takes its place."""
    median = group_medians(lc.value, lc.band_index, len(lc.bands))
    if fixed_mu is not None and (fixed_mu <= 0).any():
        raise InputError("A log-normal flux has the median mu, so mu must be fixed above zero.")
    return median if fixed_mu is None else np.where(np.isnan(fixed_mu), median, fixed_mu)


def rough_latent(lc: LightCurve, median: Floats) -> tuple[Floats, Floats]:
    """Each flux as a latent value and its error, judged from that point alone."""
    rough = Pseudo.first(Measured(lc.value, lc.error**2, None, median[lc.band_index]))
    return rough.value, np.sqrt(rough.variance)


def is_median(model: Composition, parameter: Parameter) -> bool:
    """Whether it is a log-normal flux's μ, whose posterior is nearly Gaussian in its logarithm."""
    return bool(model.options.lognormal) and parameter.name == "mu"


def fitted_median(values: Values) -> Any:
    """(..., k): each band's μ, at which a result's amplitudes are taken."""
    return values["mu"]


def relative_median(model: Composition, values: Values, data: Data) -> Any:
    """(k,): μ/M. It is 1 where an amplitude is fixed, which is then taken at M."""
    held = [data.held_entries(p.name) for p in _amplitudes(model) if p.axis is not None]
    is_held = np.any([mask for mask in held if mask is not None], axis=0)
    return jnp.where(is_held, 1.0, values["mu"] / data.median)


def reported(model: Composition, values: Values, data: Data) -> Values:
    """The values as a result gives them, from the filter's, in which `mu` is β."""
    if data.median is None or "mu" not in dict(data.terms):
        return values
    values = values | {"mu": in_flux(jnp.asarray(values["mu"]), data.median)}
    return _rescaled(model, values, relative_median(model, values, data), data)


def as_sampled(model: Composition, values: Values, data: Data) -> Values:
    """A result's values as an optimiser or a sampler has them, with the amplitudes taken at M."""
    if data.median is None or "mu" not in dict(data.terms) or "mu" not in values:
        return values
    values = _rescaled(model, values, 1 / relative_median(model, values, data), data)
    return {name: value for name, value in values.items() if name != "mu"}


def _amplitudes(model: Composition) -> list[Parameter]:
    return [p for term in model.components for p in term.parameters if p.amplitude]


def _rescaled(model: Composition, values: Values, factor: Any, data: Data) -> Values:
    typical = jnp.exp(data.over_bands(jnp.log(factor)))
    present = (p for p in _amplitudes(model) if p.name in values)
    return values | {p.name: values[p.name] * (factor if p.axis else typical) for p in present}
