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
from jaxdrw.statespace.kalman import Carry, advance, condition
from jaxdrw.statespace.processes import independent_sum
from jaxdrw.statespace.system import Process

_LENGTHS = (256, 4096)  # the rows in one call: a few lengths, so that few programs are compiled


class Steps(NamedTuple):
    """Points grouped by object, and in time order within each."""

    object: Any  # each one's place in the parameters' leading axis
    days: Any  # since that object's state, or since its point before
    band: Any
    residual: Any  # from the band's mean
    noise: Any  # the variance, with any jitter
    limit: Any  # in SDs: a point that is farther from its prediction leaves the state alone


def state_size(model: Model, values: Values) -> int:
    """The number of states of one object, given the parameters of any number."""
    shapes = jax.tree.map(lambda part: jax.ShapeDtypeStruct(part.shape[1:], float), values)
    return jax.eval_shape(lambda one: _process(model, one, 0.0, 0).loading, shapes).shape[1]


def run(model: Model, values: Values, states: Carry, slot: Indices, steps: Steps) -> Floats:
    """(2, points): each point's residual from its prediction, and the variance of that prediction.

    `states` holds the filter's S and M, and is moved on in place. `slot` has each point's place
    in it.
    """
    n = len(slot)
    length, found = next((at for at in _LENGTHS if at >= n), _LENGTHS[-1]), np.empty((2, n))
    for start in range(0, n, length):
        count = min(length, n - start)
        rows = np.minimum(start + np.arange(length), n - 1)  # the padding repeats the last point
        part, place = Steps._make(column[rows] for column in steps), slot[rows]
        is_first = np.diff(place, prepend=-1) != 0
        stored = tuple(array[place] for array in states)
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
    model: Model, values: Values, stored: Carry, is_first: Array, steps: Steps
) -> tuple[Carry, Array, Array]:
    def of_row(values: Values, days: Array, band: Array) -> tuple[Array, ...]:
        process = _process(model, values, days, band)
        return process.step_factors[0], process.loading[0], process.cross_covariance[0]

    def step(carry: Carry, row: Any) -> tuple[Carry, Any]:
        (factors, h, prior), own, is_first, point = row
        carry = advance(_choose(is_first, own, carry), factors)
        updated, u, error = condition(carry, h, prior, point.residual[None], point.noise)
        variance = jnp.sum(h * u)
        is_usual = abs(error[0]) <= point.limit * jnp.sqrt(variance + point.noise)
        carry = _choose(is_usual, updated, carry)
        return carry, (carry, error[0], variance)

    rows = (jax.vmap(of_row)(values, steps.days, steps.band), stored, is_first, steps)
    return lax.scan(step, (stored[0][0], stored[1][0]), rows)[1]


def _choose(which: Array, first: Carry, second: Carry) -> Carry:
    return jnp.where(which, first[0], second[0]), jnp.where(which, first[1], second[1])
