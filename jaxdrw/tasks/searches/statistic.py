"""The search of one curve, real or simulated: a scan, and then a refit of its highest peaks."""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdrw.inference.optimise import Estimate, descend, principal_axes
from jaxdrw.models.data import NO_CELL, Cell, Data, Floats, padded_length
from jaxdrw.models.lognormal import as_sampled
from jaxdrw.models.parameter import Values
from jaxdrw.models.posterior import unit_weights, unpack
from jaxdrw.models.simulate import draw_values
from jaxdrw.runtime.batching import in_groups, stack
from jaxdrw.runtime.devices import placed
from jaxdrw.runtime.programs import program
from jaxdrw.statespace.likelihood import coefficients
from jaxdrw.statespace.measurements import as_latent
from jaxdrw.survey.batches import TOGETHER
from jaxdrw.tasks.searches.influence import most_influential_nights, night_numbers
from jaxdrw.tasks.searches.scan import BATCH, Scanner
from jaxdrw.tasks.searches.signals import HELD, SearchModel

PEAKS = 4  # several are refitted, as that can change their order; each costs a fit in every curve
_TOLERANCE = 0.1  # SDs from the optimum: a log density is then good to about 0.02
_IN_A_CELL = 0.3  # a guess at the posterior SD of a cell's coordinates, over their prior SD

_NullFit = tuple[Array, Values, Array]  # x, any Student-t weights, and the potential


class Candidate(NamedTuple):
    template: int
    cell: Cell
    statistic: float  # the log Bayes factor, with the red noise fitted with and without the signal


class _Curve(NamedTuple):
    """A curve to refit."""

    value: Floats
    x: Floats  # where its fit of red noise starts
    peaks: list[tuple[int, Cell]]  # the templates and their cells


class _Refits(NamedTuple):
    """The fits of one curve, in order."""

    value: Any
    x: Any
    cells: Cell
    kept: Any  # (fits, n) the rows of each


class Searcher:
    """Searches and simulates curves of one cadence, given the fit of red noise alone.

    Limits and log-normal fluxes are searched, and simulated, as their Gaussian pseudo-measurements.
    """

    def __init__(self, model: SearchModel, null: Estimate, data: Data, templates: Floats) -> None:
        self.given, self.night = unit_weights(model, data), night_numbers(data)
        self.values = null.values | self.given
        if data.pseudo is not None:
            self.values, data = jax.device_get(_as_gaussian(model, self.values, data))
        self.model, self.null, self.data = model, null, placed(data)
        self.scanner = Scanner(model, self.values, self.data, templates)
        directions, scales = principal_axes(null)
        # Axes of equal length turn with any rounding error, and the symmetric root does not.
        self.root = directions * scales @ directions.T
        in_lanes = model.runs_in_lanes(len(data.scale)) and data.order is None
        self.together = TOGETHER if in_lanes else 1  # the curves that are refitted at once

    def search(self) -> tuple[Floats, list[Candidate]]:
        """The data's log Bayes factor at each template, and their peaks, best first."""
        heights = self.scanner.heights([self.data.value])
        peaks = self.scanner.peaks(heights, 0, PEAKS)
        return heights.log_bayes[0], self._refit([_Curve(self.data.value, self.null.x, peaks)])[0]

    def statistic_given(self, held: Floats, peak: Candidate) -> float:
        """A peak's statistic, with these other signals in place of any that the data hold."""
        other = copy(self)
        other.data = holding(self.data, placed(held))
        return other._refit([_Curve(self.data.value, self.null.x, [peak[:2]])])[0][0].statistic

    def simulate(self, generator: np.random.Generator) -> Iterator[float]:
        """The best statistic of each of a batch of curves, each with a red noise of its own."""
        x = self.null.x + generator.normal(size=(BATCH, len(self.null.x))) @ self.root.T
        x[:, -self.model.signal.freedom :] = 0.0
        # The random numbers do not depend on how far the rows happen to be padded.
        usual = padded_length(int(np.count_nonzero(self.data.observed)))
        noise = self.model.errors.draw(generator, (BATCH, usual))
        noise = np.pad(noise, ((0, 0), (0, len(self.night) - usual)))
        seeds = generator.integers(2**63, size=BATCH)
        curves = np.asarray(_draw(self.model, self.values, self.data, x, seeds, noise))
        heights = self.scanner.heights(curves)
        for first in range(0, BATCH, self.together):
            places = range(first, first + self.together)
            some = [
                _Curve(curves[at], x[at], self.scanner.peaks(heights, at, PEAKS)) for at in places
            ]
            yield from (candidates[0].statistic for candidates in self._refit(some))

    def _refit(self, curves: list[_Curve]) -> list[list[Candidate]]:
        """Each curve's candidates, best first. There may be up to `together` curves."""
        freedom, refits = self.model.signal.freedom, list(map(self._refits, curves))
        root = np.append(self.root[:-freedom], _IN_A_CELL * self.root[-freedom:], 0)
        gains = _all_gains(self.model, root, self.given, self.data, stack(refits, self.together))
        found = []
        for curve, own, gain in zip(curves, refits, np.asarray(gains), strict=False):
            pairs = zip(curve.peaks, gain[own.cells.on != 0].tolist(), strict=False)
            candidates = (Candidate(*peak, statistic) for peak, statistic in pairs)
            found.append(sorted(candidates, key=lambda candidate: -candidate.statistic))
        return found

    def _refits(self, curve: _Curve) -> _Refits:
        """A flare is judged without its most influential night, so it needs its own null fit."""
        cells = [curve.peaks[at % len(curve.peaks)][1] for at in range(PEAKS)]
        if self.model.signal.needs_two_nights:
            data = self.data.with_values(curve.value)
            nights = most_influential_nights(
                self.model, self.values, data, self.night, stack(cells)
            )
            fits = [fit for cell in cells for fit in (NO_CELL, cell)]
            left_out = np.asarray(nights).repeat(2)
        else:
            fits, left_out = [NO_CELL, *cells], np.full(1 + PEAKS, -1)
        return _Refits(curve.value, curve.x, stack(fits), self.night != left_out[:, None])


def holding(data: Data, held: Floats) -> Data:
    """The data, with what some signals that are taken as known add to each row."""
    return replace(data, of_parts=data.of_parts | {HELD: held})


@program
def _as_gaussian(model: SearchModel, values: Values, data: Data) -> tuple[Values, Data]:
    linear = model.linearised(values, data)
    if data.median is not None:
        values = as_sampled(model, values, data) | {"mu": as_latent(values["mu"], data.median)}
    return values, replace(linear.with_values(linear.pseudo.value), median=None)  # type: ignore[union-attr]


@program
def _all_gains(
    model: SearchModel, root: Array, given: Values, data: Data, refits: _Refits
) -> Array:
    count = len(refits.x)
    return in_groups(partial(_gains, model, root, given, data), refits, count, count)


def _gains(model: SearchModel, root: Array, given: Values, data: Data, refits: _Refits) -> Array:
    """Each fit's gain in log density over the latest null fit, which is also where it starts."""
    data = data.with_values(refits.value)

    def fit(null: _NullFit, task: tuple[Cell, Array]) -> tuple[_NullFit, Array]:
        masked = replace(data, cell=task[0], observed=data.observed & task[1])
        best, weights, *_ = descend(
            model, null[0], null[1], masked, tolerance=_TOLERANCE, root=root
        )
        gain = null[2] - best.value
        if model.signal.needs_two_nights:  # a dip is no flare
            system = model.system(unpack(model, best.x, weights, masked).values, masked)
            found = coefficients(system).mean[-len(data.scale) :] / data.scale
            is_flare = jnp.sum(model.signal.mixing(data) * found) > 0
            gain = jnp.where(is_flare, gain, jnp.minimum(gain, 0.0))
        this = (best.x, weights, best.value)
        return jax.tree.map(lambda old, new: jnp.where(task[0].on, old, new), null, this), gain

    return lax.scan(fit, (refits.x, given, jnp.zeros(())), (refits.cells, refits.kept))[1]


@program
def _draw(
    model: SearchModel, values: Values, data: Data, x: Array, seeds: Array, noise: Array
) -> Array:
    def draw_curve(row: tuple[Array, Array, Array]) -> Array:
        drawn = values | unpack(model, row[0], unit_weights(model, data), data).values
        return draw_values(model, drawn, data, row[1], row[2])

    return lax.map(draw_curve, (x, seeds, noise))
