"""The density of each measurement given the others, in O(n) for each set of parameters."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxdrw.models.data import Data
from jaxdrw.models.model import Model
from jaxdrw.models.parameter import Values
from jaxdrw.models.parts.errors import log_gaussian
from jaxdrw.results.predictions.reconstruct import on_rows, spaced_samples
from jaxdrw.results.result import Result
from jaxdrw.runtime.devices import placed
from jaxdrw.runtime.programs import program
from jaxdrw.statespace.kalman import run_filter
from jaxdrw.statespace.smoother import smooth


def left_out_densities(result: Result) -> NDArray[np.float64]:
    """(chain, draw, n): log p(y[i] | all the other y, parameters), which PSIS-LOO reweights."""
    model, n = result.model, len(result.lightcurve)
    data = model.prepare(result.lightcurve)
    arrays = placed(data)
    rows = [
        np.asarray(_left_out(model, on_rows(values, data), arrays))[:n]
        for values in spaced_samples(result)
    ]
    return np.reshape(rows, (*result.shape, n))


def one_step_densities(result: Result) -> NDArray[np.float64]:
    """(n,): log p(y[i] | the earlier y) at `result.centre`. They add up to the log-likelihood."""
    data = result.model.prepare(result.lightcurve)
    terms = _one_step(result.model, on_rows(result.centre, data), data)
    return np.asarray(terms)[: len(result.lightcurve)]


@program
def _left_out(model: Model, values: Values, data: Data) -> Array:
    system = model.system_given(values, data)
    smoothed = smooth(system)
    variance = 1 / jnp.where(system.observed, smoothed.left_out_precision, 1.0)
    error = smoothed.left_out * jnp.sqrt(variance)
    if not model.errors.has_weights:
        return system.unsort(log_gaussian(error, variance))
    # A point's weight was fitted to that point, so integrate it out rather than condition on it.
    signal = system.unsort(jnp.maximum(variance - system.noise, 0.0))
    noise = model.variance(values, data)
    return model.errors.log_density(system.unsort(error), signal, noise)


@program
def _one_step(model: Model, values: Values, data: Data) -> Array:
    system = model.system_given(values, data)
    earlier = run_filter(system)
    return system.unsort(log_gaussian(earlier.error[:, 0], earlier.signal_variance + system.noise))
