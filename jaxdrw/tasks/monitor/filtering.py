"""The Kalman filter over the points of many objects, each from its own stored state."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdrw.models.data import Floats, Indices
from jaxdrw.models.model import Model
from jaxdrw.models.parameter import Values
from jaxdrw.runtime.programs import program
from jaxdrw.statespace.equations import stationary_process
from jaxdrw.statespace.kalman import advance, condition
from jaxdrw.statespace.processes import independent_sum
from jaxdrw.statespace.system import Process

NIGHT = 0.5  # days: points that are closer may share a fault
_LENGTHS = (256, 4096)  # the rows in one call: a few lengths, so that few programs are compiled


class Steps(NamedTuple):
    """Points grouped by object, and in time order within each."""

    object: Any  # each one's place in the parameters' leading axis
    days: Any  # since that object's state, or since its point before
    band: Any
    residual: Any  # from the band's mean
    noise: Any  # the variance, with any jitter
    limit: Any  # in SDs: a point that is farther from its prediction is wild
    time: Any
    patience: Any  # the nights in a row on which a band must be wild before the state follows it


class States(NamedTuple):
    """The filter's S and M, and each band's run of wild nights."""

    explained: Any
    mean: Any
    wild_nights: Any  # (k,) negative if the points were below their predictions
    wild_time: Any  # (k,) when the last of those nights began


def state_size(model: Model, values: Values) -> int:
    """The number of states of one object, given the parameters of any number."""
    shapes = jax.tree.map(lambda part: jax.ShapeDtypeStruct(part.shape[1:], float), values)
    return jax.eval_shape(lambda one: _process(model, one, 0.0, 0).loading, shapes).shape[1]


def run(model: Model, values: Values, states: States, slot: Indices, steps: Steps) -> Floats:
    """(3, points): each point's residual, its prediction's variance, and 1 if it confirmed a jump.

    `states` is moved on in place. `slot` has each point's place in it.
    """
    n = len(slot)
    length, found = next((at for at in _LENGTHS if at >= n), _LENGTHS[-1]), np.empty((3, n))
    for start in range(0, n, length):
        count = min(length, n - start)
        rows = np.minimum(start + np.arange(length), n - 1)  # the padding repeats the last point
        part, place = Steps._make(column[rows] for column in steps), slot[rows]
        is_first = np.diff(place, prepend=-1) != 0
        stored = States._make(array[place] for array in states)
        of_rows = {name: array[part.object] for name, array in values.items()}
        after, *predictions = jax.device_get(_filter(model, of_rows, stored, is_first, part))
        found[:, start : start + count] = np.array(predictions)[:, :count]
        last = np.flatnonzero(np.diff(place[:count], append=-1))
        for array, new in zip(states, after, strict=True):
            array[place[last]] = new[last]
    return found


def _process(model: Model, values: Values, days: Array | float, band: Array | int) -> Process:
    """The source as one row sees it."""
    row = jnp.array([days]), jnp.array([band])
    return independent_sum(
        [
            stationary_process(*row, term.equations(values), term.correlations(values))
            for term in model.components
        ]
    )


@program
def _filter(
    model: Model, values: Values, stored: States, is_first: Array, steps: Steps
) -> tuple[States, Array, Array, Array]:
    def of_row(values: Values, days: Array, band: Array) -> tuple[Array, ...]:
        process = _process(model, values, days, band)
        return process.step_factors[0], process.loading[0], process.cross_covariance[0]

    def step(state: States, row: Any) -> tuple[States, Any]:
        (factors, h, prior), own, is_first, point = row
        state = _choose(is_first, own, state)
        carry = advance((state.explained, state.mean), factors)
        updated, u, (error,) = condition(carry, h, prior, point.residual[None], point.noise)
        variance = jnp.sum(h * u)
        is_wild = abs(error) > point.limit * jnp.sqrt(variance + point.noise)

        in_band = jnp.arange(len(state.wild_nights)) == point.band
        run = jnp.maximum(jnp.sign(error) * state.wild_nights[point.band], 0.0)
        is_later = (run == 0) | (point.time - state.wild_time[point.band] > NIGHT)
        jumps = is_wild & (run + is_later >= point.patience)
        # A jump adds its square to the band's variance, so that the state moves all the way.
        loosened = carry[0] - jnp.outer(h, h) * (error / jnp.sum(h * h)) ** 2, carry[1]
        followed = condition(loosened, h, prior, point.residual[None], point.noise)[0]
        nights = jnp.where(is_wild & ~jumps, jnp.sign(error) * (run + is_later), 0.0)
        explained, mean = _choose(jumps, followed, _choose(is_wild, carry, updated))
        state = States(
            explained,
            mean,
            jnp.where(in_band, nights, state.wild_nights),
            jnp.where(in_band & is_later, point.time, state.wild_time),
        )
        return state, (state, error, variance, jumps)

    rows = (jax.vmap(of_row)(values, steps.days, steps.band), stored, is_first, steps)
    return lax.scan(step, States._make(array[0] for array in stored), rows)[1]


def _choose(which: Array, first: Any, second: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(which, a, b), first, second)
