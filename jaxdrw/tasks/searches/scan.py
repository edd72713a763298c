"""Every template's Bayes factor at one red noise, with its amplitudes integrated out.

For the columns X of a template, with the prior precision Λ, that is generalised least squares:

    log B = [bᵀ (G + Λ)⁻¹ b - log det(1 + Λ⁻¹ G)] / 2,    G = Xᵀ P X,    b = Xᵀ P y

where P is the inverse covariance of the data, with the means integrated out. The filter gives G in
O(n). It does not depend on y, so a simulated curve costs only its b.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdrw.models.data import Cell, Data, Floats
from jaxdrw.models.parameter import Values
from jaxdrw.runtime.programs import program
from jaxdrw.statespace.kalman import run_both_ways, run_filter
from jaxdrw.statespace.likelihood import coefficients
from jaxdrw.statespace.matrices import inverse_root
from jaxdrw.statespace.system import System
from jaxdrw.tasks.searches.signals import SearchModel, brighter

BATCH = 16  # curves scanned at once: more share the overhead, but delay the stop of the simulations
# To bound memory, one call takes at most so many templates, with so many numbers in their columns.
_TEMPLATES, _ENTRIES = 256, 2**21
_FILTERED = 8  # templates whose columns are filtered at once: more would not stay in a CPU's cache


class Metric(NamedTuple):
    """The terms of log B that do not depend on y, for T templates.

    A template has m = q k columns: each of the q curves of its basis in each of the k bands.
    """

    root: Array  # (T, m, m): a square root of (G + Λ)⁻¹
    occam: Array  # (T,): the term with the determinant


class Heights(NamedTuple):
    """The scans of some curves: a value for each curve at each template."""

    log_bayes: Floats  # (curves, T)
    brightening: Floats  # (curves, T, q): the basis's coefficients, summed over the bands


class Scanner:
    """Scans any curves that share one cadence and one red noise."""

    def __init__(self, model: SearchModel, values: Values, data: Data, templates: Floats) -> None:
        self.model, self.values, self.data, self.templates = model, values, data, templates
        size = int(np.clip(_ENTRIES // (len(data.time) * len(data.scale)), _FILTERED, _TEMPLATES))
        size -= size % _FILTERED
        padded = np.resize(templates, (-(-len(templates) // size), size, 2))
        self._parts = [(block, _metric(model, values, data, block)) for block in padded]

    def heights(self, curves: Sequence[Floats] | Floats) -> Heights:
        """Scan at most `BATCH` curves, each given as a row of values."""
        batch = np.resize(curves, (BATCH, len(self.data.time)))
        solved = _solved(self.model, self.values, self.data, batch)
        parts = [_heights(self.model, self.data, solved, *part) for part in self._parts]
        joined = (np.concatenate(field, 1) for field in zip(*jax.device_get(parts), strict=True))
        return Heights(*(field[: len(curves), : len(self.templates)] for field in joined))

    def peaks(self, heights: Heights, curve: int, count: int) -> list[tuple[int, Cell]]:
        """The template and the cell of each of a curve's highest peaks, up to `count` of them."""
        left = heights.log_bayes[curve].copy()
        found: list[tuple[int, Cell]] = []
        while len(found) < count and left[top := int(left.argmax())] > -np.inf:
            found.append(
                (top, self.model.signal.cell(self.templates, top, heights.brightening[curve, top]))
            )
            left[self.model.signal.overlapping(self.templates, self.templates[top])] = -np.inf
        return found


def solve(system: System) -> Array:
    """P y, in the notation above."""
    system = system.given(coefficients(system).mean)
    return run_both_ways(system)[1].solved[:, 0]


def _columns(model: SearchModel, values: Values, data: Data) -> Array:
    """(n, k): how each row shows one prior SD of each of the signal's coefficients."""
    gain = model.gain(values, data)
    unit = brighter(data) * model.signal.amplitude_sd * jax.nn.one_hot(data.band, len(data.scale))
    return unit * (1.0 if gain is None else gain[:, None]) * data.scale @ model.signal.mixing(data)


@program
def _metric(model: SearchModel, values: Values, data: Data, templates: Array) -> Metric:
    system = model.system(values, data)
    (n, p), in_bands = system.design.shape, data.sort(_columns(model, values, data))
    means = coefficients(system).root

    def gram(few: Array) -> Array:
        columns = model.signal.basis(data.sort(data.time), few)[..., None] * in_bands[:, None, None]
        wide = jnp.concatenate([system.design, columns.reshape(n, -1)], axis=1)
        filtered = run_filter(system.with_design(wide))
        white = filtered.error[:, 1:] * jnp.sqrt(filtered.precision)[:, None]
        signal = white[:, p:].reshape(n, len(few), -1)
        shared = jnp.einsum("np,nti->tpi", white[:, :p] @ means, signal)
        return jnp.einsum("nti,ntj->tij", signal, signal) - jnp.einsum(
            "tpi,tpj->tij", shared, shared
        )

    grams = lax.collapse(lax.map(gram, templates.reshape(-1, _FILTERED, 2)), 0, 2)
    root = jax.vmap(inverse_root)(grams + jnp.eye(grams.shape[1]))
    return Metric(root, jnp.log(jnp.diagonal(root, axis1=1, axis2=2)).sum(axis=1))


@program
def _solved(model: SearchModel, values: Values, data: Data, curves: Array) -> Array:
    """(curves, k, n): P y, in the columns of each band."""
    system = model.system(values, data)

    def solve_for(curve: Array) -> Array:
        solved = solve(system._replace(value=system.value + data.sort(curve - data.value)))
        return solved if data.order is None else system.unsort(solved)

    return lax.map(solve_for, curves)[:, None] * _columns(model, values, data).T


@program
def _heights(
    model: SearchModel, data: Data, solved: Array, templates: Array, metric: Metric
) -> tuple[Array, Array]:
    basis = model.signal.basis(data.time, templates)
    b = jnp.einsum("ckn,ntq->tcqk", solved, basis).reshape(len(templates), len(solved), -1)
    white = b @ metric.root
    roots = metric.root.reshape(len(templates), basis.shape[2], len(data.scale), -1)
    summed = jnp.sum(roots * model.signal.mixing(data).sum(axis=0)[:, None], axis=2)
    brightening = jnp.einsum("tqi,tci->ctq", summed, white)
    sign = model.signal.log_sign_odds(brightening / jnp.linalg.norm(summed, axis=2))
    return jnp.sum(white**2, axis=2).T / 2 + metric.occam + sign, brightening
