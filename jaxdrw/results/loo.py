"""The density of each measurement given the others, in O(n) for each set of parameters."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxdrw.models.data import Data
from jaxdrw.models.model import Model
from jaxdrw.models.parameter import Values
from jaxdrw.results.predictions.reconstruct import on_rows, spaced_samples
from jaxdrw.results.result import Result
from jaxdrw.runtime.devices import placed
from jaxdrw.runtime.programs import Program, program
from jaxdrw.statespace.kalman import run_filter
from jaxdrw.statespace.measurements import in_flux, log_gaussian, weigh
from jaxdrw.statespace.smoother import smooth


def left_out_densities(result: Result) -> NDArray[np.float64]:
    """(chain, draw, n): log p(y[i] | all the other y, parameters), which PSIS-LOO reweights."""
    return _at_each_draw(_left_out, result)


def left_out_draws(result: Result, generator: np.random.Generator) -> NDArray[np.float64]:
    """(chain, draw, n): a draw from each of those densities."""
    mean, signal, noise = np.moveaxis(_at_each_draw(_left_out_moments, result), -2, 0)
    drawn = np.sqrt(noise) * result.model.errors.draw(generator, noise.shape)
    latent = mean + np.sqrt(signal) * generator.normal(size=noise.shape)
    if not result.lognormal:
        return latent + drawn
    lc = result.lightcurve
    return in_flux(latent, result.model.prepare(lc).median[lc.band_index]) + drawn


def _at_each_draw(function: Program, result: Result) -> NDArray[np.float64]:
    model, n = result.model, len(result.lightcurve)
    data = model.prepare(result.lightcurve)
    arrays = placed(data)
    rows = [
        np.asarray(function(model, on_rows(values, data), arrays))[..., :n]
        for values in spaced_samples(result)
    ]
    return np.reshape(rows, (*result.shape, *rows[0].shape))


def one_step_densities(result: Result) -> NDArray[np.float64]:
    """log p(y[i] | the earlier y) at `result.centre`, for each measurement and then each limit.

    They add up to the log-likelihood.
    """
    data = result.model.prepare(result.lightcurve)
    terms = _one_step(result.model, on_rows(result.centre, data), data)
    return np.asarray(terms)[: result.model.count_rows(result.lightcurve)]


def _moments(model: Model, values: Values, data: Data) -> Array:
    """(3, n): the mean and the variance of the others' prediction of each row, and its noise.

    A point's weight was fitted to that point, so the noise is the one before any weight.
    """
    data = model.refined(values, data, given=True)
    if data.pseudo is not None and data.median is not None:
        return jnp.stack([data.pseudo.mean, data.pseudo.spread, model.variance(values, data)])
    system = model.system_given(values, data)
    smoothed = smooth(system)
    variance = 1 / jnp.where(system.observed, smoothed.left_out_precision, 1.0)
    error, signal = smoothed.left_out * jnp.sqrt(variance), jnp.maximum(variance - system.noise, 0)
    mean = data.value - system.unsort(error)
    return jnp.stack([mean, system.unsort(signal), model.variance(values, data)])


_left_out_moments = program(_moments)


@program
def _left_out(model: Model, values: Values, data: Data) -> Array:
    mean, signal, noise = _moments(model, values, data)
    if data.median is None:
        return model.errors.log_density(data.value - mean, signal, noise)
    found = weigh(data.measured(noise)._replace(limit=None), mean, signal)
    # Heavy tails change the density as they would that of the linearised measurement.
    tails = model.errors.log_density(found.residual, signal, found.linear)
    return found.log_density + tails - log_gaussian(found.residual, signal + found.linear)


@program
def _one_step(model: Model, values: Values, data: Data) -> Array:
    system = model.system_given(values, data)
    earlier = run_filter(system)
    terms = log_gaussian(earlier.error[:, 0], earlier.signal_variance + system.noise)
    return system.unsort(terms if system.log_scale is None else terms + system.log_scale)
