"""The search of one curve, real or simulated: a scan, and then a refit of its highest peaks."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdrw.inference.optimise import Estimate, descend, principal_axes
from jaxdrw.models.data import NO_CELL, Cell, Data
from jaxdrw.models.parameter import Values
from jaxdrw.models.posterior import unit_weights, unpack
from jaxdrw.models.simulate import draw_values
from jaxdrw.runtime.devices import placed
from jaxdrw.runtime.programs import program
from jaxdrw.statespace.likelihood import coefficients
from jaxdrw.tasks.searches.bad_nights import chief_nights, night_numbers
from jaxdrw.tasks.searches.scan import BATCH, Scanner
from jaxdrw.tasks.searches.signals import Floats, SearchModel

PEAKS = 4  # that are refitted
_TOLERANCE = 0.1  # SDs from the optimum: a log density is then good to about 0.02
_IN_A_CELL = 0.3  # a guess at how well a peak measures its cell's coordinates, against their prior


class Candidate(NamedTuple):
    template: int
    cell: Cell
    statistic: float  # the log Bayes factor, with the red noise refitted for each side of it


class Searcher:
    """One cadence, and the posterior of its red noise where there is no signal."""

    def __init__(self, model: SearchModel, null: Estimate, data: Data, templates: Floats) -> None:
        self.model, self.null, self.data = model, null, placed(data)
        self.given, self.night = unit_weights(model, data), night_numbers(data)
        self.values = null.values | self.given
        self.scanner = Scanner(model, self.values, self.data, templates)
        directions, scales = principal_axes(null)
        self.root = directions * scales

    def search(self, curves: Any, starts: Any) -> list[list[Candidate]]:
        """Each curve's peaks, best first. Its red noise is fitted from its row of `starts`."""
        heights = self.scanner.heights(curves)
        each = enumerate(zip(curves, starts, strict=True))
        return [self._refit(*own, self.scanner.peaks(heights, at, PEAKS)) for at, own in each]

    def simulate(self, generator: np.random.Generator) -> Floats:
        """The best statistic of each of a batch of curves, each with a red noise of its own."""
        x = self.null.x + generator.normal(size=(BATCH, len(self.null.x))) @ self.root.T
        x[:, -self.model.signal.freedom :] = 0.0
        noise = self.model.errors.draw(generator, (BATCH, len(self.night)))
        seeds = generator.integers(2**63, size=BATCH)
        curves = np.asarray(_draw(self.model, self.values, self.data, x, seeds, noise))
        return np.array([peaks[0].statistic for peaks in self.search(curves, x)])

    def _refit(self, curve: Floats, x: Floats, peaks: list[tuple[int, Cell]]) -> list[Candidate]:
        """A flare is judged without its chief night, so each has a null fit of its own."""
        data = replace(self.data, value=curve)
        cells = [peaks[at % len(peaks)][1] for at in range(PEAKS)]
        if self.model.signal.needs_two_nights:
            chief = chief_nights(self.model, self.values, data, self.night, _stacked(cells))
            fits, left_out = (
                [own for cell in cells for own in (NO_CELL, cell)],
                np.asarray(chief).repeat(2),
            )
        else:
            fits, left_out = [NO_CELL, *cells], np.full(1 + PEAKS, -1)
        root = np.append(
            self.root[: -self.model.signal.freedom],
            _IN_A_CELL * self.root[-self.model.signal.freedom :],
            0,
        )
        kept = self.night != left_out[:, None]
        gains = np.asarray(_gains(self.model, x, root, self.given, data, _stacked(fits), kept))
        found = zip(peaks, gains[[cell is not NO_CELL for cell in fits]].tolist(), strict=False)
        return sorted(
            (Candidate(*peak, gain) for peak, gain in found), key=lambda own: -own.statistic
        )


def _stacked(cells: list[Cell]) -> Cell:
    return Cell(*map(np.stack, zip(*cells, strict=True)))


@program
def _gains(
    model: SearchModel, x: Array, root: Array, given: Values, data: Data, cells: Cell, kept: Array
) -> Array:
    """The log density of each fit, less that of the last null one, from which it starts."""

    def fit(null: tuple[Array, Values, Array], task: tuple[Cell, Array]) -> tuple[Any, Array]:
        own = replace(data, cell=task[0], observed=data.observed & task[1])
        best, weights, _ = descend(model, null[0], null[1], own, tolerance=_TOLERANCE, root=root)
        gain = null[2] - best.value
        if model.signal.needs_two_nights:  # a dip is no flare
            system = model.system(unpack(model, best.x, weights, own).values, own)
            amplitude = coefficients(system).mean[-len(data.scale) :]
            gain = jnp.where(jnp.sum(amplitude / data.scale) > 0, gain, jnp.minimum(gain, 0.0))
        found = (best.x, weights, best.value)
        return jax.tree.map(lambda old, new: jnp.where(task[0].on, old, new), null, found), gain

    return lax.scan(fit, (x, given, jnp.zeros(())), (cells, kept))[1]


@program
def _draw(
    model: SearchModel, values: Values, data: Data, x: Array, seeds: Array, noise: Array
) -> Array:
    def one(row: tuple[Array, Array, Array]) -> Array:
        own = values | unpack(model, row[0], unit_weights(model, data), data).values
        return draw_values(model, own, data, row[1], row[2])

    return lax.map(one, (x, seeds, noise))
