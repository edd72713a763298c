"""The night on which a flare's evidence depends most."""

from __future__ import annotations

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxdrw.models.data import Cell, Data
from jaxdrw.models.parameter import Values
from jaxdrw.models.series import nights
from jaxdrw.runtime.programs import program
from jaxdrw.statespace.likelihood import coefficients
from jaxdrw.statespace.smoother import smooth
from jaxdrw.statespace.system import System
from jaxdrw.tasks.searches.scan import solve
from jaxdrw.tasks.searches.signals import SearchModel

_FOLDS = 3  # every third night is left out at once, so each keeps both of its neighbours


def night_numbers(data: Data) -> NDArray[np.intp]:
    order = np.argsort(data.time, kind="stable")
    return nights(np.asarray(data.time)[order], float(data.cadence))[np.argsort(order)]


def _prediction_errors(system: System, night: Array) -> Array:
    """Each row's residual from what the other nights predict."""
    system, fold = system.given(coefficients(system).mean), night % _FOLDS

    def without(left_out: Array) -> Array:
        signal = smooth(system._replace(observed=system.observed & (fold != left_out)))
        return (fold == left_out) * signal.mean

    return system.value - lax.map(without, jnp.arange(_FOLDS)).sum(axis=0)


@program
def most_influential_nights(
    model: SearchModel, values: Values, data: Data, night: Array, cells: Cell
) -> Array:
    """For the signal at the centre of each cell, the night whose loss would weaken it most."""
    null, k, night = model.system(values, data), len(data.scale), data.sort(night)
    residual = _prediction_errors(null, night)

    def night_for(cell: Cell) -> Array:
        with_signal = values | model.signal.within(cell, jnp.zeros(model.signal.freedom), data)
        system = model.system(with_signal, replace(data, cell=cell))
        signal = system.design[:, -k:] @ coefficients(system).mean[-k:]
        influence = solve(null._replace(value=signal, prior_mean=0 * null.prior_mean)) * residual
        return jnp.argmax(jnp.zeros(len(night)).at[night].add(influence))

    return lax.map(night_for, cells)
