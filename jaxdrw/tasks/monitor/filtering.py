"""The Kalman filter over the points of many objects, each from its own stored state."""

from __future__ import annotations

from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtri

from jaxdrw.models.data import Floats, Indices
from jaxdrw.models.model import Model
from jaxdrw.models.parameter import Values
from jaxdrw.runtime.programs import program
from jaxdrw.statespace import pseudo as pseudos
from jaxdrw.statespace.equations import stationary_process
from jaxdrw.statespace.kalman import advance, condition, project
from jaxdrw.statespace.measurements import MEASURED, Measured, in_flux, weigh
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
    # These are None if every point is a Gaussian measurement.
    level: Any = None  # the band's mean
    side: Any = None  # the `limit` of `Measured`
    median: Any = None  # of a log-normal flux, and 0 for any other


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
    """(4, points): each residual, its prediction's variance, 1 if it confirmed a jump, and z.

    `states` is moved on in place. `slot` has each point's place in it.
    """
    n = len(slot)
    length, found = next((at for at in _LENGTHS if at >= n), _LENGTHS[-1]), np.empty((4, n))
    for start in range(0, n, length):
        count = min(length, n - start)
        rows = np.minimum(start + np.arange(length), n - 1)  # the padding repeats the last point
        part, place = jax.tree.map(itemgetter(rows), steps), slot[rows]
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
) -> tuple[States, Array, Array, Array, Array]:
    def of_row(values: Values, days: Array, band: Array) -> tuple[Array, ...]:
        process = _process(model, values, days, band)
        return process.step_factors[0], process.loading[0], process.cross_covariance[0]

    def step(state: States, row: Any) -> tuple[States, Any]:
        (factors, h, prior), own, is_first, point = row
        state = _choose(is_first, own, state)
        carry = advance((state.explained, state.mean), factors)
        mean, variance = project(h, carry[1])[0], jnp.sum(h * (prior - project(h, carry[0])))
        seen = _as_seen(point, mean, variance)
        updated = condition(carry, h, prior, seen.value[None], seen.noise)[0]
        error, is_wild = seen.value - mean, abs(seen.z) > point.limit

        in_band = jnp.arange(len(state.wild_nights)) == point.band
        run = jnp.maximum(jnp.sign(error) * state.wild_nights[point.band], 0.0)
        is_later = (run == 0) | (point.time - state.wild_time[point.band] > NIGHT)
        jumps = is_wild & (run + is_later >= point.patience)
        # A jump adds its square to the band's variance, so that the state moves all the way.
        loosened = carry[0] - jnp.outer(h, h) * (error / jnp.sum(h * h)) ** 2, carry[1]
        followed = condition(loosened, h, prior, seen.value[None], seen.noise)[0]
        nights = jnp.where(is_wild & ~jumps, jnp.sign(error) * (run + is_later), 0.0)
        explained, mean = _choose(jumps, followed, _choose(is_wild, carry, updated))
        state = States(
            explained,
            mean,
            jnp.where(in_band, nights, state.wild_nights),
            jnp.where(in_band & is_later, point.time, state.wild_time),
        )
        return state, (state, seen.error, seen.variance, jumps, seen.z)

    rows = (jax.vmap(of_row)(values, steps.days, steps.band), stored, is_first, steps)
    return lax.scan(step, States._make(array[0] for array in stored), rows)[1]


class _Seen(NamedTuple):
    """A point as a Gaussian measurement about the band's mean, and how it was predicted."""

    value: Array
    noise: Array
    error: Array  # this and the variance are in the data's unit
    variance: Array
    z: Array


def _as_seen(point: Steps, mean: Array, variance: Array) -> _Seen:
    """A limit's z is that of a measurement with the same p-value."""
    error = point.residual - mean
    plain = _Seen(
        point.residual, point.noise, error, variance, error / jnp.sqrt(variance + point.noise)
    )
    if point.level is None:
        return plain
    mean, variance = point.level + mean, jnp.maximum(variance, 1e-12 * point.noise)

    def seen(median: Array | None) -> _Seen:
        rows = Measured(point.level + point.residual, point.noise, point.side, median)
        rows, at, spread = jax.tree.map(jnp.atleast_1d, (rows, mean, variance))
        pseudo, found = pseudos.updated(rows, at, spread), weigh(rows, at, spread)
        z = -jnp.sign(found.pull) * ndtri(jnp.maximum(jnp.exp(found.log_density) / 2, 1e-300))
        z = jnp.where(point.side == MEASURED, found.residual / jnp.sqrt(spread + found.linear), z)
        flux = at if median is None else in_flux(at, median)
        spread *= 1 if median is None else (flux / median) ** 2
        parts = (pseudo.value - point.level, pseudo.variance, rows.value - flux, spread, z)
        return _Seen._make(part[0] for part in parts)

    is_log = point.median > 0
    return _choose(is_log, seen(jnp.where(is_log, point.median, 1.0)), seen(None))


def _choose(which: Array, first: Any, second: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(which, a, b), first, second)
