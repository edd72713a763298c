"""Updating the weights by which heavy-tailed errors divide each row's variance."""

from __future__ import annotations

import jax
import jax.numpy as jnp
from jax import Array

from jaxdrw.models.data import Data
from jaxdrw.models.model import Model
from jaxdrw.models.parameter import Values
from jaxdrw.statespace.likelihood import coefficients
from jaxdrw.statespace.smoother import draw_posterior, smooth


def expected_weights(model: Model, values: Values, data: Data) -> Array:
    """One reweighting (an EM step): each weight's mean, given its row's mean squared error."""
    system = model.system(values, data)
    system = system.given(coefficients(system).mean)
    signal = smooth(system)
    squared = system.unsort((system.value - signal.mean) ** 2 + signal.variance)
    weights = model.errors.expected_weights(squared / model.variance(values, data))
    return jnp.where(data.observed, weights, 1.0)


def draw_weights(key: Array, model: Model, values: Values, data: Data) -> Array:
    """A Gibbs step: draw β, then the latent curve, then each weight given its row's error."""
    beta_key, signal_key, weight_key = jax.random.split(key, 3)
    system = model.system(values, data)
    beta = coefficients(system)
    system = system.given(beta.mean + beta.root @ jax.random.normal(beta_key, beta.mean.shape))
    squared = system.unsort((system.value - draw_posterior(signal_key, system)) ** 2)
    weights = model.errors.draw_weights(weight_key, squared / model.variance(values, data))
    return jnp.where(data.observed, weights, 1.0)
