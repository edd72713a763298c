"""Metropolis moves of the delays or lags, within and between the modes that the scan found.

The likelihood has a kink wherever two shifted times cross, and modes far apart, so NUTS moves only
the other parameters. These moves are exact even if the scan was wrong: they are then only slower.
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxdrw.inference.geometry import Geometry
from jaxdrw.inference.transitions import UNEVALUATED, Chain
from jaxdrw.models.data import Data, Floats
from jaxdrw.models.model import Model
from jaxdrw.models.parameter import Values
from jaxdrw.models.posterior import potential

MODES = 12  # the proposal always has this many components, so that it compiles once
BINS = 48  # for drawing one shift from its scan: more would follow it better, but cost more
_DOF = 4  # heavy tails, so that the proposal still covers a mode that is wider than was thought
_Triple = tuple[Array, Array, Array]


class Jumps(NamedTuple):
    """A mixture of Student-t distributions over the m shifts, a component for each mode."""

    log_weight: Floats  # (MODES,)
    centre: Floats  # (MODES, m)
    root: Floats  # (MODES, m, m), lower triangular
    inverse_root: NDArray[np.floating]
    # (MODES, len(x)): each mode's optimum of the other parameters; in x until `in_coordinates`.
    optima: Floats
    edges: Floats  # (m, BINS + 1): the edges of bins of about equal mass in each shift's scan
    proposal_count: NDArray[np.integer]  # before each NUTS transition

    def in_coordinates(self, geometry: Geometry) -> Jumps:
        y = geometry.transform.inverse(self.optima)
        return self._replace(optima=np.linalg.solve(geometry.root, y.T).T)

    def move(
        self, key: Array, model: Model, chain: Chain, geometry: Geometry, data: Data
    ) -> tuple[Array, Values]:
        """Draws from the mixture alternate with random-walk steps, and with draws of one shift.

        A move to another mode carries the other parameters along, by the difference of the two
        optima.
        """
        name, (root, transform) = model.observation.shift_name, geometry
        given, m = chain.given, len(chain.given[name])
        count = 1 + proposals(m, has_rivals=True)
        normal_key, uniform_key = jax.random.split(key)
        normals = jax.random.normal(normal_key, (count, m + _DOF))
        uniforms = jax.random.uniform(uniform_key, (count, 3))
        bounds = jnp.cumsum(jnp.exp(self.log_weight))

        def step(index: Array, state: _Triple) -> _Triple:
            z, shift, energy = state
            normal, (choice, size, accept) = normals[index], uniforms[index]
            mode = jnp.minimum(jnp.sum(bounds < choice), MODES - 1)
            student = normal[:m] / jnp.sqrt(jnp.mean(normal[m:] ** 2))
            drawn = self.centre[mode] + jnp.sum(self.root[mode] * student, axis=1)
            # Steps of many sizes, in one shift or in all, cross the local maxima within a mode.
            moving = (jnp.arange(m) == jnp.floor(choice * (m + 1))) | (choice * (m + 1) >= m)
            walk = moving * jnp.sum(self.root[0] * normal[:m], axis=1) * 2.5 * 0.1**size
            independent, single = index % 3 == 1, index % 3 == 2
            chosen = jnp.arange(m) == jnp.floor(choice * m)
            redrawn = jnp.where(chosen, _from_bins(size, self.edges), shift)
            # Step 0 stays put, to find an unknown energy without a second call of `potential`.
            proposal = jnp.where(independent, drawn, shift + walk * (index > 0))
            proposal = jnp.where(single, redrawn, proposal)
            (before, old_mode), (after, new_mode) = _density(shift, self), _density(proposal, self)
            moved = z + self.optima[new_mode] - self.optima[old_mode]
            y = jnp.sum(root * moved, axis=1)
            proposed = potential(model, transform(y), given | {name: proposal}, data)
            proposed -= transform.log_jacobian(y)
            inside = jnp.all((proposal >= data.window[0]) & (proposal <= data.window[1]))
            widening = _log_bin_volume(proposal, self.edges) - _log_bin_volume(shift, self.edges)
            log_hastings = jnp.where(single, widening, independent * (before - after))
            taken = inside & (jnp.log(accept) < energy - proposed + log_hastings)
            z, shift = jnp.where(taken, moved, z), jnp.where(taken, proposal, shift)
            return z, shift, jnp.where(taken, proposed, energy)

        first = jnp.where(chain.potential < UNEVALUATED / 2, 1, 0)
        start = (chain.z, given[name], chain.potential)
        z, shift, _ = lax.fori_loop(first, 1 + self.proposal_count, step, start)
        return z, given | {name: shift}


def proposals(m: int, *, has_rivals: bool) -> int:
    """How many proposals suit m shifts. Within one mode, a few give a nearly independent draw."""
    return 5 + 2 * m if has_rivals else 1 + max(m, 2)


def _from_bins(uniform: Array, edges: Floats) -> Array:
    """(m,): each shift's quantile at `uniform`, if its bins are equally likely and flat inside."""
    passed = jnp.clip(uniform * BINS - jnp.arange(BINS), 0, 1)
    return jnp.add(edges[:, 0], jnp.sum(passed * jnp.diff(edges), axis=1))


def _log_bin_volume(shift: Array, edges: Floats) -> Array:
    inside = (edges[:, :-1] <= shift[:, None]) & (shift[:, None] < edges[:, 1:])
    return jnp.sum(jnp.log(jnp.sum(inside * jnp.diff(edges), axis=1)))


def _density(shift: Array, jumps: Jumps) -> tuple[Array, Array]:
    """The mixture's log density, up to a constant, and the component that has most of it."""
    standard = jnp.sum(jumps.inverse_root * (shift - jumps.centre)[:, None], axis=2)
    volume = jnp.sum(jnp.log(jnp.diagonal(jumps.root, axis1=1, axis2=2)), axis=1)
    tail = (_DOF + len(shift)) / 2 * jnp.log1p(jnp.sum(standard**2, axis=1) / _DOF)
    components = jumps.log_weight - volume - tail
    return jax.nn.logsumexp(components), jnp.argmax(components)
