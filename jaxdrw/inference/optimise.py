"""MAP and maximum-likelihood estimates, with Laplace errors. Pure JAX: `jit` and `vmap` work."""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxdrw.inference.curvature import Curvature
from jaxdrw.inference.lbfgs import Minimum, minimise
from jaxdrw.models.data import Data
from jaxdrw.models.model import Model
from jaxdrw.models.parameter import Values
from jaxdrw.models.parts.errors import WEIGHT
from jaxdrw.models.posterior import (
    assess,
    pack_with_steps,
    potential_and_gradient,
    unit_weights,
    unpack,
)
from jaxdrw.statespace.likelihood import coefficients
from jaxdrw.statespace.smoother import draw_posterior, smooth

TOLERANCE = 1e-6  # on the gradient of the log density in x
CONVERGED = 1e-3  # the most that a Newton step may still promise, in log density
_ROUGH = 3e-2
_MOST_EVALUATIONS = 5000
_MOST_REWEIGHTINGS, _WEIGHT_TOLERANCE = 200, 1e-3
_PROBE = 1e-4  # the step in x whose change of gradient gives the curvature
_LONGEST_SDS = 6.0
_LONGEST_STEPS = 3.0  # times `Site.step`: further, a band can be thrown past its own mode
_FLAT = 1e-3  # a curvature below this is none
_WIDEST = 2.5  # in x: no default prior is wider, so a flatter optimum does not stay so
_HOPELESS = 25.0  # a start that is this far below the best mode, in log density, is not followed


class Optimum(NamedTuple):
    """A local optimum, with what was given there."""

    minimum: Minimum
    given: Values
    settled: Any = True  # whether any reweighting converged


class Estimate(NamedTuple):
    """An optimum and the Gaussian around it."""

    values: Values  # the parameters, with the linear coefficients
    spread: Values  # each one's change for a step of one SD along each independent direction
    log_density: Any  # the log posterior of x, or the log-likelihood of an MLE
    converged: Any
    evaluations: Any
    assessment: Any  # an `Assessment`
    x: Any
    root: Any  # x's covariance is root @ root.T
    mode_x: Any  # (starts, len(x)): where each start ended
    mode_log_density: Any


def estimate(
    model: Model,
    data: Data,
    *,
    mle: bool = False,
    tolerance: Array | float = TOLERANCE,
    bare: bool = False,
) -> Estimate:
    """The best optimum from each of the model's starts. `bare` is as in `laplace`."""
    given, (restarts, retries) = unit_weights(model, data), model.starts(data)
    # Rival starts need only be ranked. A last retry, which changes nothing, then finishes the best.
    rough = _ROUGH if len(restarts) > 1 else 0.0
    retries = [*retries, *restarts[: len(restarts) > 1]]
    guesses = jax.tree.map(lambda *parts: jnp.stack(parts), *restarts, *retries)
    steps: list[float] = []

    def packed(guess: Values) -> Array:
        x, steps[:] = pack_with_steps(model, guess, given, data, mle=mle)
        return x

    starts = jax.vmap(packed)(guesses)
    scaled: dict[str, Any] = {}
    if set(steps) != {1.0}:
        scaled = {"root": jnp.diag(jnp.array(steps)), "longest": _LONGEST_STEPS}
    is_retry = jnp.arange(len(starts)) >= len(restarts)

    def try_start(best: Optimum, row: tuple[Array, Array]) -> tuple[Optimum, Minimum]:
        start, retry = row
        # A retry changes only its own coordinates of the best optimum so far.
        x = jnp.where(retry & (start == starts[0]), best.minimum.x, start)
        ceiling = jnp.where(retry, best.minimum.value + _HOPELESS, jnp.inf)
        own = jnp.maximum(tolerance, rough * ~retry)
        found = descend(
            model, x, best.given, data, mle=mle, tolerance=own, ceiling=ceiling, **scaled
        )
        margin = jnp.where(jnp.all(x == best.minimum.x), -1e-6, 1e-6)
        better = found.minimum.value < best.minimum.value - margin
        return jax.tree.map(partial(jnp.where, better), found, best), found.minimum

    nothing = Minimum(
        starts[0], jnp.full((), jnp.inf), jnp.zeros_like(starts[0]), jnp.zeros((), int)
    )
    best, modes = lax.scan(try_start, Optimum(nothing, given), (starts, is_retry))
    return laplace(model, best, data, mle=mle, bare=bare)._replace(
        evaluations=jnp.sum(modes.evaluations), mode_x=modes.x, mode_log_density=-modes.value
    )


def descend(
    model: Model,
    x: Array,
    given: Values,
    data: Data,
    *,
    mle: bool = False,
    tolerance: Array | float = TOLERANCE,
    ceiling: Array | float = jnp.inf,
    root: Array | None = None,
    longest: float = _LONGEST_SDS,
) -> Optimum:
    """The local optimum from x. The errors' weights are updated in turn, until they settle.

    `root` is that of a guess at x's covariance. With it, the `longest` step and the `tolerance`
    are in SDs.
    """
    limits: Any = {
        "tolerance": tolerance,
        "most_evaluations": _MOST_EVALUATIONS,
        "ceiling": ceiling,
    }

    def at_fixed_weights(x: Array, given: Values) -> Minimum:
        if root is None:
            return minimise(
                lambda x: potential_and_gradient(model, x, given, data, mle=mle), x, **limits
            )

        def whitened(z: Array) -> tuple[Array, Array]:
            value, gradient = potential_and_gradient(model, x + root @ z, given, data, mle=mle)
            return value, gradient @ root

        found = minimise(whitened, jnp.zeros_like(x), **limits, longest=longest)
        return found._replace(
            x=x + root @ found.x, gradient=jnp.linalg.solve(root.T, found.gradient)
        )

    if WEIGHT not in given:
        return Optimum(at_fixed_weights(x, given), given)

    def reweight(state: tuple[Optimum, Array, Array]) -> tuple[Optimum, Array, Array]:
        (before, given, _), _, rounds = state
        values = unpack(model, before.x, given, data, mle=mle).values
        weight = lax.fori_loop(
            0,
            4,
            lambda _, w: expected_weights(model, values | {WEIGHT: w}, data),
            given[WEIGHT],
        )
        change = jnp.max(jnp.abs(jnp.log(weight / given[WEIGHT])))
        given = given | {WEIGHT: weight}
        after = at_fixed_weights(before.x, given)
        after = after._replace(evaluations=before.evaluations + after.evaluations)
        return Optimum(after, given), change, rounds + 1

    start = Optimum(Minimum(x, jnp.zeros(()), jnp.zeros_like(x), jnp.zeros((), int)), given)
    (found, given, _), change, _ = lax.while_loop(
        lambda state: (state[1] > _WEIGHT_TOLERANCE) & (state[2] < _MOST_REWEIGHTINGS),
        reweight,
        (start, jnp.full((), jnp.inf), jnp.zeros((), int)),
    )
    return Optimum(found, given, change <= 10 * _WEIGHT_TOLERANCE)


def laplace(
    model: Model, optimum: Optimum, data: Data, *, mle: bool = False, bare: bool = False
) -> Estimate:
    """The Gaussian that the curvature at an optimum implies, carried over to the parameters.

    The curvature also gives a MAP a last Newton step, which makes up for a loose tolerance.
    A `bare` estimate has only x's Gaussian and what is given, which is all that chains start from.
    """
    (x, value, gradient, evaluations), given, settled = optimum

    def probe(step: Array) -> tuple[Array, Values]:
        moved = potential_and_gradient(model, x + step, given, data, mle=mle)[1]
        if bare:
            return moved, {}
        point = unpack(model, x + step, given, data, mle=mle)
        values = point.values | point.log_priors
        values.pop(WEIGHT, None)
        return moved, values

    gradients, probed = lax.map(probe, _PROBE * jnp.eye(len(x) + 1, len(x)))  # the last is at x
    hessian = (gradients[:-1] - gradients[-1]) / _PROBE
    curvature = Curvature.of(hessian)
    root = curvature.at_least(_FLAT).root
    promised = jnp.sum((gradient @ root) ** 2) / 2
    saddle = curvature.values[0] < -0.05 - 10 * _PROBE * curvature.values[-1]
    converged = jnp.isfinite(value + jnp.sum(hessian)) & (promised < CONVERGED) & ~saddle & settled

    newton = jnp.where(converged & (not mle), -root @ (gradient @ root), 0.0)
    slopes = {name: (part[:-1] - part[-1]) / _PROBE for name, part in probed.items()}
    values = {name: probed[name][-1] + jnp.tensordot(newton, slopes[name], 1) for name in slopes}
    values |= {name: given[name] for name in given.keys() & {WEIGHT}}
    x, value = x + newton, value + jnp.nan_to_num(gradient @ newton) / 2
    found = Estimate(
        values, {}, -value, converged, evaluations, None, x, root, x[None], -value[None]
    )
    if bare:
        return found
    beta = coefficients(model.system(values, data))
    # To first order β is independent of x: the mean and the covariance of a Gaussian are.
    d, p = len(x), len(beta.mean)
    along_x = jnp.pad(root.T, ((0, p), (0, 0)))
    spread = {name: jnp.tensordot(along_x, slope, 1) for name, slope in slopes.items()}
    along_beta, fixed = (
        model.name_terms(part, data)
        for part in (jnp.pad(beta.root.T, ((d, 0), (0, 0))), jnp.zeros(p))
    )
    spread |= {name: along_beta[name] - fixed[name] for name in fixed}
    values |= model.name_terms(beta.mean, data)
    return found._replace(values=values, spread=spread, assessment=assess(model, values, data))


def principal_axes(found: Estimate) -> tuple[Any, Any]:
    """The directions and the SDs of x, from an estimate that holds NumPy arrays."""
    scales = (found.root**2).sum(axis=0) ** 0.5
    return found.root / scales, scales.clip(max=_WIDEST)


def expected_weights(model: Model, values: Values, data: Data) -> Array:
    """One reweighting (an EM step): each weight's mean, given its row's mean squared error."""
    system = model.system(values, data)
    system = system.given(coefficients(system).mean)
    signal = smooth(system)
    squared = system.unsort((system.value - signal.mean) ** 2 + signal.variance)
    weights = model.errors.expected_weights(squared / model.variance(values, data))
    return jnp.where(data.observed, weights, 1.0)


def draw_weights(key: Array, model: Model, values: Values, data: Data) -> Array:
    """A Gibbs step: draw β, then the latent curve, then each weight given its row's error."""
    beta_key, signal_key, weight_key = jax.random.split(key, 3)
    system = model.system(values, data)
    beta = coefficients(system)
    system = system.given(beta.mean + beta.root @ jax.random.normal(beta_key, beta.mean.shape))
    squared = system.unsort((system.value - draw_posterior(signal_key, system)) ** 2)
    weights = model.errors.draw_weights(weight_key, squared / model.variance(values, data))
    return jnp.where(data.observed, weights, 1.0)
