"""The log posterior of the shifts: evaluated in batches, with the other parameters optimised."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxdrw.inference.fitting import check_start
from jaxdrw.inference.optimise import Estimate, Optimum, descend, laplace, principal_axes
from jaxdrw.models.data import Data
from jaxdrw.models.parameter import Values
from jaxdrw.models.posterior import pack, potential, unit_weights, unpack
from jaxdrw.runtime.devices import placed
from jaxdrw.runtime.programs import program
from jaxdrw.tasks.shifts.observation import FAR, ShiftedModel

Floats = NDArray[np.float64]

_BATCH = 128
_TOLERANCE = 2e-2  # SDs from the optimum: heights are then good to about 1e-3
_EXACT = 1e-5  # likewise, where the curvature is reported too
_FIRST_SCALE = 0.25  # a guess at the SDs of x, until the curvature is known


class Anchor(NamedTuple):
    """Some shifts, and the best values of the other parameters there."""

    shift: Floats
    optimum: Optimum

    @property
    def height(self) -> float:
        return -float(self.optimum.minimum.value)

    @property
    def x(self) -> Floats:
        return np.asarray(self.optimum.minimum.x)


class Landscape:
    """One light curve's posterior over its m shifts."""

    def __init__(
        self, model: ShiftedModel, data: Data, pool: Executor, report: Callable[[int], Any] = int
    ) -> None:
        self.model, self.pool, self._report = model, pool, report
        self.arrays, self.data = data, placed(data)
        self.window = (float(data.window[0]), float(data.window[1]))
        self.cadence = float(data.cadence)
        self.searched = model.observation.searched(
            data
        )  # the followers that the m shifts belong to
        self.far = FAR * np.arange(1.0, len(self.searched) + 1)
        self.given = unit_weights(model, data) | {model.observation.shift_name: self.far}
        self.start = np.asarray(_start(model, {}, self.given, self.data))
        self.root = _FIRST_SCALE * np.eye(len(self.start))  # of x's covariance, to speed the climbs

    def without(self, rows: NDArray[np.bool_]) -> Landscape:
        """The same posterior with some rows left out. It shares the compiled code."""
        thinned = copy(self)
        thinned.data = replace(self.data, observed=placed(self.data.observed * ~rows))
        return thinned

    def independent(self) -> Anchor:
        """The optimum where no group has anything to do with another."""
        compiling = self.pool.submit(self._compile_the_rest)
        anchor = self._climb(self.far, self.start, self.given)
        compiling.result()
        check_start(anchor.height)
        self.tune(anchor)
        return anchor

    def tune(self, anchor: Anchor) -> None:
        """Have later climbs take their steps in the SDs that x has here."""
        directions, scales = principal_axes(self.gaussian(anchor))
        self.root = directions * np.minimum(scales, 1.0)

    def climb(self, shift: Floats, near: Anchor) -> Anchor:
        """Optimise the other parameters at `shift`, from their values `near` it."""
        return self._climb(shift, near.x, near.optimum.given)

    def summit(self, shift: Floats, near: Anchor) -> Estimate:
        """The fit to report at `shift`."""
        return self.gaussian(self._climb(shift, near.x, near.optimum.given, _EXACT))

    def climb_from(self, values: Values, shift: Floats, given: Values) -> Anchor:
        """`climb`, from any parameters that `values` has, and the usual start for the rest."""
        return self._climb(shift, np.asarray(_start(self.model, values, given, self.data)), given)

    def climb_each(self, starts: Iterable[tuple[Floats, Anchor]]) -> list[Anchor]:
        return list(self.pool.map(lambda start: self.climb(*start), starts))

    def gaussian(self, anchor: Anchor) -> Estimate:
        """Laplace's approximation to the other parameters, with the residuals there."""
        return jax.device_get(_laplace(self.model, anchor.optimum, self.data))

    def log_volumes(self, anchors: Iterable[Anchor]) -> list[float]:
        """What integrating over the other parameters adds to each height: its Occam factor."""
        found = self.pool.map(self.gaussian, anchors)
        return [float(np.log(principal_axes(one)[1]).sum()) for one in found]

    def log_prior(self, shifts: Floats) -> Floats:
        """Of (..., m) shifts, which is part of their heights."""
        every = self.model.observation.every_shift(shifts, self.arrays)
        return self.model.observation.log_shift_prior(every, self.arrays, np)

    def loosened(self, anchor: Anchor) -> Anchor:
        """`anchor`, with far stronger trends and wider responses, as a second first guess."""
        minimum, given, _ = anchor.optimum
        x = jax.device_get(_loosen(self.model, anchor.x, given, self.data))
        return Anchor(anchor.shift, Optimum(minimum._replace(x=x), given))

    def heights(self, shifts: Floats, anchor: Anchor, moves: Any = 0.0) -> Floats:
        """The log posterior at (n, m) shifts, where x is `anchor`'s plus each row of `moves`."""
        x = np.broadcast_to(anchor.x + moves, (len(shifts), len(anchor.x)))

        def run(rows: NDArray[np.intp]) -> Floats:
            padded = np.resize(rows, _BATCH)
            found = _heights(
                self.model, x[padded], anchor.optimum.given, shifts[padded], len(rows), self.data
            )
            return np.asarray(found)[: len(rows)]

        if len(shifts) == 0:
            return np.zeros(0)
        every = np.arange(len(shifts))
        batches = np.array_split(every, 2 * -(-len(shifts) // (2 * _BATCH)))
        parts = self.pool.map(run, batches) if len(shifts) > 8 else [run(every)]
        self._report(len(shifts))
        return np.nan_to_num(np.concatenate(list(parts)), nan=-np.inf, neginf=-np.inf)

    def _climb(self, shift: Floats, x: Floats, given: Values, within: float = _TOLERANCE) -> Anchor:
        given = given | {self.model.observation.shift_name: shift}
        optimum = _descend(self.model, x, given, self.root, within, self.data)
        return Anchor(shift, jax.device_get(optimum))

    def _compile_the_rest(self) -> None:
        batch = [np.zeros((_BATCH, len(one))) for one in (self.start, self.far)]
        _heights.compile(self.model, batch[0], self.given, batch[1], 0, self.data)
        optimum = _descend.eval_shape(
            self.model, self.start, self.given, self.root, _TOLERANCE, self.data
        )
        blank = jax.tree.map(lambda part: np.zeros(part.shape, part.dtype), optimum)
        _laplace.compile(self.model, blank, self.data)


_laplace = program(laplace)


@program
def _heights(
    model: ShiftedModel, x: Array, given: Values, shifts: Array, count: Any, data: Data
) -> Array:
    def fill(index: Array, heights: Array) -> Array:
        here = given | {model.observation.shift_name: shifts[index]}
        return heights.at[index].set(-potential(model, x[index], here, data))

    return lax.fori_loop(0, count, fill, jnp.zeros(len(shifts)))


@program
def _descend(
    model: ShiftedModel, x: Array, given: Values, root: Array, tolerance: Any, data: Data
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
