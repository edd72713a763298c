"""One chain's transitions: NumPyro's NUTS on x, after Gibbs or Metropolis moves of `given`.

`given` holds the parameters that are not in x: delays, lags and Student-t weights.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Protocol, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpyro.infer.hmc_util import (
    IntegratorState,
    build_tree,
    dual_averaging,
    euclidean_kinetic_energy,
    velocity_verlet,
)

from jaxdrw.inference.geometry import Geometry
from jaxdrw.inference.optimise import draw_weights
from jaxdrw.models.data import Data
from jaxdrw.models.model import Model
from jaxdrw.models.parameter import Values
from jaxdrw.models.parts.errors import WEIGHT
from jaxdrw.models.posterior import potential_and_gradient, unpack
from jaxdrw.runtime.programs import program
from jaxdrw.statespace.likelihood import coefficients
from jaxdrw.statespace.pseudo import NEARBY

CHUNK = 25  # transitions in one compiled call: the progress bar and Ctrl-C act between calls
# A huge stand-in potential makes the first transition move, so no evaluation need be compiled.
UNEVALUATED = np.float64(1e12)


class Chain(NamedTuple):
    """A chain's state. NUTS moves the z of `Geometry`, so its mass matrix is the identity."""

    z: Any
    potential: Any
    gradient: Any  # in z
    given: Values
    averaging: Any  # NumPyro's dual averaging of the log step size

    def in_geometry(self, old: Geometry, new: Geometry, step: Any) -> Chain:
        """The same state in new coordinates, with its step-size adaptation restarted."""
        z, gradient = new.to_z(*old.to_x(self.z, self.gradient))
        potential = self.potential + old.log_jacobian(self.z) - new.log_jacobian(z)
        return Chain(z, potential, gradient, self.given, start_averaging(step))


class Tuning(NamedTuple):
    geometry: Geometry
    step_size: Any
    adapt: Any  # whether the dual averaging sets the step size instead
    target_accept: Any


class Trace(NamedTuple):
    """Each array has an entry for each transition."""

    z: Any
    gradient: Any
    given: Values
    stats: dict[str, Any]  # under ArviZ's names


# At the usual gamma, the step size swings so widely in a short window that its average is too low.
_, _average_step = dual_averaging(gamma=0.25)


class Moves(Protocol):
    """Metropolis moves of the `given` values, between NUTS transitions. It must be a JAX pytree."""

    def in_coordinates(self, geometry: Geometry) -> Self:
        """Return these moves with any points that they hold converted from x to z."""

    def move(
        self, key: Array, model: Model, chain: Chain, geometry: Geometry, data: Data
    ) -> tuple[Array, Values]:
        """The new z and `given`. The chain's potential may be `UNEVALUATED`."""


def model_transitions(
    model: Model,
    seed: Array,
    chain: Chain,
    tuning: Tuning,
    data: Data,
    moves: Moves | None = None,
    length: int = CHUNK,
) -> tuple[Chain, Trace]:
    """Run `transitions` on a model's posterior, with Gibbs steps for weights and any `moves`."""
    data = _near(model, tuning.geometry.transform.centre, chain.given, data)

    def update_given(keys: Array, chain: Chain) -> tuple[Array, Values]:
        if WEIGHT in chain.given:
            root, transform = tuning.geometry
            values = unpack(model, transform(root @ chain.z), chain.given, data).values
            given = chain.given | {WEIGHT: draw_weights(keys[0], model, values, data)}
            chain = chain._replace(given=given, potential=UNEVALUATED)
        if moves is None:
            return chain.z, chain.given
        return moves.move(keys[1], model, chain, tuning.geometry, data)

    def potential(x: Array, given: Values) -> tuple[Array, Array]:
        return potential_and_gradient(model, x, given, data, mle=False)

    return transitions(potential, seed, chain, tuning, update_given, length=length)


advance = program(model_transitions)


def _near(model: Model, x: Array, given: Values, data: Data) -> Data:
    """The data with any pseudo-measurements settled at x, so that a few updates serve each draw."""
    if data.pseudo is None:
        return data
    return model.refined(unpack(model, x, given, data).values, data, then=NEARBY)


def transitions(
    potential: Callable[[Array, Values], tuple[Array, Array]],
    seed: Array,
    chain: Chain,
    tuning: Tuning,
    update_given: Callable[[Array, Chain], tuple[Array, Values]] | None = None,
    max_tree_depth: int = 10,
    length: int = CHUNK,
) -> tuple[Chain, Trace]:
    """Make transitions of any potential.

    Args:
        potential: Minus the log density and its gradient, as a function of x and `given`.
        seed: The two words of a random key.
        chain: Where to start.
        tuning: The coordinates and the step size.
        update_given: Moves z and `given` before each transition, with two random keys.
        max_tree_depth: The maximum tree depth of NUTS.
        length: How many transitions to make.
    """
    root, transform = tuning.geometry

    def energy(z: Array, given: Values) -> tuple[Array, Array]:
        y = root @ z
        value, gradient = potential(transform(y), given)
        value -= transform.log_jacobian(y)
        # Written out as a sum, this would make XLA assemble the gradient again for each entry.
        return value, transform.gradient_in_y(y, gradient) @ root

    def transition(chain: Chain, keys: Array) -> tuple[Chain, Trace]:
        z, value, gradient, given, _ = chain
        if given and update_given is not None:
            z, given = update_given(keys[1:], chain)
            value, gradient = energy(z, given)
        step_size = jnp.where(tuning.adapt, jnp.exp(chain.averaging[0]), tuning.step_size)
        z, gradient, stats = _nuts_step(
            keys[0], partial(energy, given=given), z, value, gradient, step_size, max_tree_depth
        )
        averaging = _average_step(tuning.target_accept - stats["acceptance_rate"], chain.averaging)
        return Chain(z, -stats["lp"], gradient, given, averaging), Trace(z, gradient, given, stats)

    key = jax.random.wrap_key_data(seed, impl="threefry2x32")
    return lax.scan(transition, chain, jax.random.split(key, (length, 3)))


def _nuts_step(
    key: Array,
    energy: Callable[[Array], tuple[Array, Array]],
    z: Array,
    potential: Array,
    gradient: Array,
    step_size: Array,
    max_tree_depth: int,
) -> tuple[Array, Array, dict[str, Array]]:
    """The next z, its gradient and ArviZ's statistics, from NumPyro's tree with a unit mass."""
    momentum_key, tree_key = jax.random.split(key)
    start = IntegratorState(z, jax.random.normal(momentum_key, z.shape), potential, gradient)
    kinetic, unit = euclidean_kinetic_energy, jnp.ones_like(z)
    _, leapfrog = velocity_verlet(_with_gradient(energy), kinetic)
    tree = build_tree(
        leapfrog, kinetic, start, unit, step_size, tree_key, max_tree_depth=max_tree_depth
    )
    stats = {
        "lp": -tree.z_proposal_pe,
        "energy": tree.z_proposal_energy,
        "diverging": tree.diverging,
        "n_steps": tree.num_proposals,
        "acceptance_rate": tree.sum_accept_probs / tree.num_proposals,
        "step_size": step_size,
    }
    return tree.z_proposal, tree.z_proposal_grad, stats


def start_averaging(step: Any) -> tuple[Any, ...]:
    """The initial state of NumPyro's dual averaging, starting from this step size."""
    start = jnp.log(step) if isinstance(step, Array) else np.log(np.float64(step))
    return start, start, np.float64(0), np.int64(0), start + np.log(2)


def completed(model: Model, x: Array, given: Values, normal: Array, data: Data) -> Values:
    """The parameters of a chunk of draws, each with an exact draw of its linear coefficients."""
    data = _near(model, x.mean(axis=0), jax.tree.map(lambda part: part[0], given), data)

    def of_draw(draw: tuple[Array, Values, Array]) -> Values:
        x, given, normal = draw
        point = unpack(model, x, given, data)
        beta = coefficients(model.system(point.values, data))
        drawn = beta.mean + jnp.sum(beta.root * normal, axis=1)
        return model.with_terms(point.values, drawn, data) | point.log_priors

    return lax.map(of_draw, (x, given, normal))


complete = program(completed)


def _with_gradient(energy: Callable[[Array], tuple[Array, Array]]) -> Callable[[Array], Array]:
    """Wrap `energy` so that JAX uses the gradient that it returns, and does not trace it again."""
    function = jax.custom_jvp(lambda z: energy(z)[0])

    @function.defjvp
    def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        value, gradient = energy(primals[0])
        return value, jnp.sum(gradient * tangents[0])

    return function
