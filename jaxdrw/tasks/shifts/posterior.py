"""The log posterior of the shifts, and the optimum of the other parameters, x, at given shifts."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxdrw.inference.fitting import check_start
from jaxdrw.inference.optimise import Estimate, Optimum, descend, laplace, principal_axes
from jaxdrw.models.data import Data, Floats
from jaxdrw.models.parameter import Values
from jaxdrw.models.posterior import pack, potential, unit_weights, unpack
from jaxdrw.runtime.devices import placed
from jaxdrw.runtime.programs import program
from jaxdrw.tasks.shifts.curve import Mask
from jaxdrw.tasks.shifts.model import ShiftedModel
from jaxdrw.tasks.shifts.observation import FAR

Report = Callable[[int], object]  # is told how many more trial shifts have been evaluated

_BATCH = 128  # every batch of trial shifts is padded to this length, so that it compiles once
_TOLERANCE = 2e-2  # SDs from the optimum, which leaves the log posterior good to about 1e-3
_EXACT = 1e-5  # the same for the optimum that is reported, whose curvature is used too
_FIRST_SCALE = 0.25  # a guess at the SDs of x, until the curvature is known


class LocalOptimum(NamedTuple):
    """Some shifts, and the best values of the other parameters there."""

    shift: Floats
    others: Optimum

    @property
    def height(self) -> float:
        """The log posterior."""
        return -float(self.others.minimum.value)

    @property
    def x(self) -> Floats:
        return np.asarray(self.others.minimum.x)

    @property
    def given(self) -> Values:
        return self.others.given


class ShiftPosterior:
    """One light curve's posterior over its m shifts."""

    def __init__(
        self, model: ShiftedModel, data: Data, pool: Executor, report: Report = int
    ) -> None:
        self.model, self.pool, self._report = model, pool, report
        self.arrays, self.data = data, placed(data)
        self.window = (float(data.window[0]), float(data.window[1]))
        self.cadence = float(data.cadence)
        self.searched = model.observation.searched(data)  # the followers that have the m shifts
        self.far = FAR * np.arange(1.0, len(self.searched) + 1)
        self.given = unit_weights(model, data) | {model.observation.shift_name: self.far}
        self.start = np.asarray(_start(model, {}, self.given, self.data))
        self.root = _FIRST_SCALE * np.eye(len(self.start))  # of x's covariance, to precondition it
        self.timescale = 0.0  # the source's shortest, in days, once `precondition` has found it

    def without(self, rows: Mask) -> ShiftPosterior:
        """The same posterior with some rows left out. It shares the compiled code."""
        thinned = copy(self)
        thinned.data = replace(self.data, observed=placed(self.data.observed * ~rows))
        return thinned

    def independent(self) -> LocalOptimum:
        """The optimum with every group unrelated to the others."""
        compiling = self.pool.submit(self._compile_the_rest)
        optimum = self._optimise(self.far, self.start, self.given)
        compiling.result()
        check_start(optimum.height)
        self.precondition(optimum)
        return optimum

    def precondition(self, optimum: LocalOptimum) -> None:
        """Scale the steps of later optimisations by the SDs that x has at this optimum."""
        directions, scales = principal_axes(found := self.gaussian(optimum))
        self.root = directions * np.minimum(scales, 1.0)
        self.timescale = min(term.shortest_time(found.values) for term in self.model.components)

    def optimise(self, shift: Floats, near: LocalOptimum) -> LocalOptimum:
        """Optimise the other parameters at `shift`, from their values `near` it."""
        return self._optimise(shift, near.x, near.given)

    def final_estimate(self, shift: Floats, near: LocalOptimum) -> Estimate:
        """Optimise to a tighter tolerance, for the fit that is reported."""
        return self.gaussian(self._optimise(shift, near.x, near.given, _EXACT))

    def optimise_from(self, values: Values, shift: Floats, given: Values) -> LocalOptimum:
        """Optimise from `values`, and from the usual start for any parameter that they lack."""
        x = np.asarray(_start(self.model, values, given, self.data))
        return self._optimise(shift, x, given)

    def optimise_each(self, starts: Iterable[tuple[Floats, LocalOptimum]]) -> list[LocalOptimum]:
        return list(self.pool.map(lambda start: self.optimise(*start), starts))

    def gaussian(self, optimum: LocalOptimum) -> Estimate:
        """Laplace's approximation to the other parameters, with the residuals there."""
        return jax.device_get(_laplace(self.model, optimum.others, self.data))

    def log_volume(self, optimum: LocalOptimum) -> float:
        """The log Occam factor: what integrating over the other parameters adds to a height."""
        return float(np.log(principal_axes(self.gaussian(optimum))[1]).sum())

    def log_volumes(self, optima: Iterable[LocalOptimum]) -> list[float]:
        return list(self.pool.map(self.log_volume, optima))

    def log_prior(self, shifts: Floats) -> Floats:
        """The log prior of (..., m) shifts, which `heights` already includes."""
        every = self.model.observation.every_shift(shifts, self.arrays)
        return self.model.observation.log_shift_prior(every, self.arrays, np)

    def loosened(self, optimum: LocalOptimum) -> LocalOptimum:
        """A second starting guess, with much stronger trends and wider responses."""
        minimum, given, *_ = optimum.others
        x = jax.device_get(_loosen(self.model, optimum.x, given, self.data))
        return LocalOptimum(optimum.shift, Optimum(minimum._replace(x=x), given))

    def heights(self, shifts: Floats, optimum: LocalOptimum, moves: Floats | float = 0.0) -> Floats:
        """The log posterior at (n, m) shifts, where x is the optimum's plus a row of `moves`."""
        x, given = np.broadcast_to(optimum.x + moves, (len(shifts), len(optimum.x))), optimum.given

        def run(rows: NDArray[np.intp]) -> Floats:
            padded = np.resize(rows, _BATCH)
            found = _heights(self.model, x[padded], given, shifts[padded], len(rows), self.data)
            return np.asarray(found)[: len(rows)]

        if len(shifts) == 0:
            return np.zeros(0)
        every = np.arange(len(shifts))
        batches = np.array_split(every, 2 * -(-len(shifts) // (2 * _BATCH)))
        parts = self.pool.map(run, batches) if len(shifts) > 8 else [run(every)]
        self._report(len(shifts))
        return np.nan_to_num(np.concatenate(list(parts)), nan=-np.inf, neginf=-np.inf)

    def _optimise(
        self, shift: Floats, x: Floats, given: Values, within: float = _TOLERANCE
    ) -> LocalOptimum:
        given = given | {self.model.observation.shift_name: shift}
        optimum = _descend(self.model, x, given, self.root, within, self.data)
        return LocalOptimum(shift, jax.device_get(optimum))

    def _compile_the_rest(self) -> None:
        batch = [np.zeros((_BATCH, len(vector))) for vector in (self.start, self.far)]
        _heights.compile(self.model, batch[0], self.given, batch[1], 0, self.data)
        optimum = _descend.eval_shape(
            self.model, self.start, self.given, self.root, _TOLERANCE, self.data
        )
        zeros = jax.tree.map(lambda part: np.zeros(part.shape, part.dtype), optimum)
        _laplace.compile(self.model, zeros, self.data)


_laplace = program(laplace)


@program
def _heights(
    model: ShiftedModel, x: Array, given: Values, shifts: Array, count: int, data: Data
) -> Array:
    def fill(index: Array, heights: Array) -> Array:
        here = given | {model.observation.shift_name: shifts[index]}
        return heights.at[index].set(-potential(model, x[index], here, data))

    return lax.fori_loop(0, count, fill, jnp.zeros(len(shifts)))


@program
def _descend(
    model: ShiftedModel, x: Array, given: Values, root: Array, tolerance: float, data: Data
) -> Optimum:
    return descend(model, x, given, data, tolerance=tolerance, root=root)


@program
def _start(model: ShiftedModel, values: Values, given: Values, data: Data) -> Array:
    return pack(model, model.starts(data).restarts[0] | values, given, data)


@program
def _loosen(model: ShiftedModel, x: Array, given: Values, data: Data) -> Array:
    values = unpack(model, x, given, data).values
    looser = model.observation.loosened(values)
    usual = model.starts(data).restarts[0]
    before, after = (
        pack(model, usual | {name: v[name] for name in looser}, given, data)
        for v in (values, looser)
    )
    return x + after - before
