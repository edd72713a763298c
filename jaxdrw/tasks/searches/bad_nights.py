"""Find bad points and bad nights, and the night on which a flare's evidence depends most."""

from __future__ import annotations

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxdrw.inference.clipping import OUTLIER
from jaxdrw.inference.optimise import Estimate
from jaxdrw.models.data import Cell, Data, Floats, group_means, nights
from jaxdrw.models.parameter import Values
from jaxdrw.runtime.programs import program
from jaxdrw.statespace.likelihood import coefficients
from jaxdrw.statespace.smoother import smooth
from jaxdrw.statespace.system import System
from jaxdrw.tasks.searches.scan import solve
from jaxdrw.tasks.searches.signals import SearchModel

_FOLDS = 3  # every third night is left out at once, so each keeps both of its neighbours


def night_numbers(data: Data) -> NDArray[np.intp]:
    return nights(np.asarray(data.time), float(data.cadence))


def spikes(model: SearchModel, found: Estimate, data: Data) -> NDArray[np.bool_]:
    """Mark the rows that are far from what the other points, or the other nights, predict.

    So is a flare's rise, so a row is marked only if it also stands out from the adjacent nights.
    """
    night, kept = night_numbers(data), np.asarray(data.observed)
    _, _, left_out, precision = found.assessment
    alone = np.where(kept, precision, 1.0) ** -0.5
    by_nights = np.array(_by_other_nights(model, found.values, data, night))
    residuals = (left_out * alone, alone), by_nights
    beyond = _beyond_neighbours(np.asarray(data.value), np.asarray(data.band), night, kept)
    return np.any([(abs(r) > OUTLIER * sd) & (beyond > abs(r) / 2) for r, sd in residuals], 0)


def _beyond_neighbours(
    value: Floats, band: NDArray[np.intp], night: NDArray[np.intp], kept: NDArray[np.bool_]
) -> Floats:
    """How far each row is outside the range of its band's nights before and after."""
    beyond = np.zeros(len(value))
    for index in np.unique(band[kept]):
        rows = np.flatnonzero(kept & (band == index))
        visits, visit = np.unique(night[rows], return_inverse=True)
        means = np.pad(group_means(value[rows], visit, len(visits)), 1, mode="reflect")
        beyond[rows] = abs(
            value[rows] - np.median([means[visit], means[visit + 2], value[rows]], 0)
        )
    return beyond


def _prediction_errors(system: System, night: Array) -> tuple[Array, Array]:
    """Each row's residual from what the other nights predict, and the SD of that residual."""
    system, fold = system.given(coefficients(system).mean), night % _FOLDS

    def without(left_out: Array) -> Array:
        signal = smooth(system._replace(observed=system.observed & (fold != left_out)))
        return (fold == left_out) * jnp.stack([signal.mean, signal.variance])

    mean, variance = lax.map(without, jnp.arange(_FOLDS)).sum(axis=0)
    return system.value - mean, jnp.sqrt(variance + system.noise)


@program
def _by_other_nights(
    model: SearchModel, values: Values, data: Data, night: Array
) -> tuple[Array, Array]:
    return _prediction_errors(model.system(values, data), night)


@program
def most_influential_nights(
    model: SearchModel, values: Values, data: Data, night: Array, cells: Cell
) -> Array:
    """For the signal at the centre of each cell, the night whose loss would weaken it most."""
    null, k = model.system(values, data), len(data.scale)
    residual = _prediction_errors(null, night)[0]

    def night_for(cell: Cell) -> Array:
        with_signal = values | model.signal.within(cell, jnp.zeros(model.signal.freedom), data)
        system = model.system(with_signal, replace(data, cell=cell))
        signal = system.design[:, -k:] @ coefficients(system).mean[-k:]
        influence = solve(null._replace(value=signal, prior_mean=0 * null.prior_mean)) * residual
        return jnp.argmax(jnp.zeros(len(night)).at[night].add(influence))

    return lax.map(night_for, cells)
