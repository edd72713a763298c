"""Bad points and bad nights: dropping the plain ones, and finding the one that a flare leans on."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxdrw.inference.optimise import Estimate
from jaxdrw.models.data import Cell, Data, group_means, nights
from jaxdrw.models.parameter import Values
from jaxdrw.runtime.programs import program
from jaxdrw.statespace.likelihood import coefficients
from jaxdrw.statespace.smoother import smooth
from jaxdrw.statespace.system import System
from jaxdrw.tasks.searches.scan import solve
from jaxdrw.tasks.searches.signals import Floats, SearchModel
from jaxdrw.tasks.shifts.cleaning import OUTLIER

_FOLDS = 3  # every third night is left out at once, so each keeps both of its neighbours


def night_numbers(data: Data) -> NDArray[np.intp]:
    return nights(np.asarray(data.time), float(data.cadence))


def spikes(model: SearchModel, found: Estimate, data: Data) -> NDArray[np.bool_]:
    """The rows that are far from what the other points, or the other nights, predict.

    A flare's rise is far from it too, so a row must also stand out from the nights on both sides.
    """
    night, kept = night_numbers(data), np.asarray(data.observed)
    _, _, left_out, precision = found.assessment
    alone = np.where(kept, precision, 1.0) ** -0.5
    misses = (left_out * alone, alone), np.array(_by_other_nights(model, found.values, data, night))
    beyond = _beyond_neighbours(np.asarray(data.value), np.asarray(data.band), night, kept)
    return np.any([(abs(miss) > OUTLIER * sd) & (beyond > abs(miss) / 2) for miss, sd in misses], 0)


def _beyond_neighbours(value: Floats, band: Any, night: Any, kept: Any) -> Floats:
    """How far each row is outside the range of its band's nights before and after."""
    beyond = np.zeros(len(value))
    for own in np.unique(band[kept]):
        rows = np.flatnonzero(kept & (band == own))
        visits, visit = np.unique(night[rows], return_inverse=True)
        means = np.pad(group_means(value[rows], visit, len(visits)), 1, mode="reflect")
        beyond[rows] = abs(
            value[rows] - np.median([means[visit], means[visit + 2], value[rows]], 0)
        )
    return beyond


def _misses(system: System, night: Array) -> tuple[Array, Array]:
    """Each row's error of prediction from other nights, and its SD."""
    system, fold = system.given(coefficients(system).mean), night % _FOLDS

    def without(own: Array) -> Array:
        signal = smooth(system._replace(observed=system.observed & (fold != own)))
        return (fold == own) * jnp.stack([signal.mean, signal.variance])

    mean, variance = lax.map(without, jnp.arange(_FOLDS)).sum(axis=0)
    return system.value - mean, jnp.sqrt(variance + system.noise)


@program
def _by_other_nights(model: SearchModel, values: Values, data: Data, night: Array) -> Any:
    return _misses(model.system(values, data), night)


@program
def chief_nights(
    model: SearchModel, values: Values, data: Data, night: Array, cells: Cell
) -> Array:
    """For the signal at the centre of each cell, the night whose loss would weaken it most."""
    null, k = model.system(values, data), len(data.scale)
    miss = _misses(null, night)[0]

    def of(cell: Cell) -> Array:
        own = values | model.signal.within(cell, jnp.zeros(model.signal.freedom), data)
        system = model.system(own, replace(data, cell=cell))
        signal = system.design[:, -k:] @ coefficients(system).mean[-k:]
        pull = solve(null._replace(value=signal, prior_mean=0 * null.prior_mean)) * miss
        return jnp.argmax(jnp.zeros(len(night)).at[night].add(pull))

    return lax.map(of, cells)
