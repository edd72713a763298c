"""MAP and maximum-likelihood estimates, with Laplace errors. Pure JAX: `jit` and `vmap` work."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxdrw.inference import clipping
from jaxdrw.inference.curvature import Curvature
from jaxdrw.inference.lbfgs import Minimum, minimise
from jaxdrw.models import lognormal
from jaxdrw.models.data import Data
from jaxdrw.models.model import Model
from jaxdrw.models.parameter import Values
from jaxdrw.models.parts.errors import WEIGHT
from jaxdrw.models.posterior import (
    assess,
    pack,
    pack_with_steps,
    potential_and_gradient,
    unit_weights,
    unpack,
)
from jaxdrw.runtime.batching import each
from jaxdrw.statespace.likelihood import coefficients
from jaxdrw.statespace.matrices import solve
from jaxdrw.statespace.measurements import in_flux
from jaxdrw.statespace.pseudo import NEARBY, SETTLED
from jaxdrw.statespace.smoother import draw_posterior, smooth
from jaxdrw.statespace.system import System

TOLERANCE = 1e-6  # on the gradient of the log density in x
CONVERGED = 1e-3  # converged means that a Newton step would gain less than this in log density
_ROUGH_TOLERANCE = 3e-2  # enough to rank several starts; only the best is then refined
_QUICK_TOLERANCE = 1e-2  # this can be loose, because a MAP ends with a Newton step
_LONGEST_LAST_STEP = 0.02  # in x: a longer Newton step crosses a plateau, and cannot be trusted
_MOST_EVALUATIONS = 5000  # bounds the time spent on a fit that will not converge
# Student-t weights are updated until none changes by 0.1%, which moves an error by only 0.05%.
_MOST_REWEIGHTINGS, _WEIGHT_TOLERANCE = 200, 1e-3
_SWEEPS = 4  # updates of the pseudo-measurements between two descents
_PSEUDO_TOLERANCE = 1e-5  # the least that is asked of a descent which they alternate with
_SPRUNG_TOLERANCE = 3e-4  # the same when a spring slows them; the Newton step does the rest
_LONGEST_ROUND = 1.0  # in x: pseudo-measurements say little of what lies further away
_BETA = "all coefficients"  # among the probed values; no parameter can have a space in its name
_HESSIAN_STEP = 1e-4  # in x, for finite differences: it trades truncation against rounding error
_LONGEST_SDS = 6.0  # the longest whitened step: more arrives sooner, but can overshoot the mode
_LONGEST_STEPS = 3.0  # times `Site.step`: a longer step can carry a band past its own mode
_FLAT = 1e-3  # the least curvature, so that a flat direction has a finite SD (about 30 in x)
_WIDEST = 2.5  # in x: no default prior is wider, so a larger SD at the optimum is only local
_HOPELESS = 25.0  # a retry that starts this far below the best mode, in log density, is skipped
_RIVAL = 4.0  # a mode within this of the best, in log density, may hold real posterior mass
_SAME_MODE = 0.5  # optima this close in every coordinate of x count as one mode


class Optimum(NamedTuple):
    """A local optimum, with the values that were held at it, such as delays or weights."""

    minimum: Minimum
    given: Values
    settled: Array | bool = True  # whether any reweighting converged
    pseudo: Any = None  # the pseudo-measurements of any limits or log-normal fluxes


class _Round(NamedTuple):
    """One update of the weights and the pseudo-measurements, and the descent after it."""

    found: Optimum
    x: Array  # where the next round starts
    step: Array  # from where this one started
    spring: Array
    change: Array  # how far the round moved, in units of what counts as settled
    rounds: Array


_Searched = tuple[Optimum, Minimum]  # the best optimum, and where each start ended


class Estimate(NamedTuple):
    """An optimum and the Gaussian around it."""

    values: Values  # the parameters, with the linear coefficients
    spread: Values  # each one's change for a step of one SD along each independent direction
    log_density: Any  # the log posterior of x, or the log-likelihood of an MLE
    converged: Array
    evaluations: Array
    assessment: Any  # an `Assessment`
    x: Any
    root: Any  # x's covariance is root @ root.T
    mode_x: Any  # (starts, len(x)): where each start ended
    mode_log_density: Array
    outliers: Any = None  # a `clipping.Outliers`, if the model clips
    pseudo: Any = None  # as in `Optimum`


def estimate(
    model: Model,
    data: Data,
    *,
    mle: bool = False,
    tolerance: Array | float = TOLERANCE,
    mode_only: bool = False,
) -> Estimate:
    """The best optimum from each of the model's starts. `mode_only` is as in `laplace`."""
    search, outliers = partial(_search, model, mle=mle, tolerance=tolerance), None
    if model.options.clip:
        (best, modes), outliers = _with_clipping(model, data, search, mle)
    else:
        best, modes = search(data, None)
    found = laplace(model, best, clipping.without(data, outliers), mle=mle, mode_only=mode_only)
    return found._replace(
        evaluations=jnp.sum(modes.evaluations),
        mode_x=modes.x,
        mode_log_density=-modes.value,
        outliers=outliers,
    )


def estimate_quickly(model: Model, data: Data) -> Estimate:
    """The MAP, found to a loose tolerance, and then to the usual one if the result is unsure."""

    @jax.jit
    def attempt(first: Array) -> Estimate:
        return estimate(model, data, tolerance=jnp.where(first, _QUICK_TOLERANCE, TOLERANCE))

    def doubtful(state: tuple[Array, Estimate]) -> Array:
        attempts, found = state
        last_step = jnp.min(jnp.max(jnp.abs(found.mode_x - found.x), axis=1))
        return (attempts < 2) & ~(found.converged & (last_step < _LONGEST_LAST_STEP))

    # The attempts are a loop, so that the fit is compiled only once.
    start = _of_object((np.int64(0), zeros_like_shapes(attempt.eval_shape(jnp.array(True)))), data)
    return lax.while_loop(doubtful, lambda state: (state[0] + 1, attempt(state[0] == 0)), start)[1]


def outliers_at_mode(model: Model, data: Data, tolerance: float) -> clipping.Outliers:
    """The points that `estimate` would clip, without the rest of its work."""
    search = partial(_search, model, mle=False, tolerance=tolerance)
    return _with_clipping(model, data, search, False)[1]


def _with_clipping(
    model: Model, data: Data, search: Callable[[Data, Array], _Searched], mle: bool
) -> tuple[_Searched, clipping.Outliers]:
    """Alternate between choosing the outliers and fitting the other points, until they agree.

    The first choice is made at the usual start, since a fit would bend towards the outliers and
    hide them. Each later choice is made afresh, so a point that was clipped wrongly comes back.
    """
    start, search = pack(model, model.starts(data).restarts[0], {}, data, mle=mle), jax.jit(search)

    def one_round(state: tuple[_Searched, clipping.Outliers, Array, Array]) -> Any:
        searched, before, _, rounds = state
        x, is_first = jnp.where(rounds == 0, start, searched[0].minimum.x), rounds == 0
        values = unpack(model, x, {}, clipping.without(data, before), mle=mle).values
        warm = replace(data, pseudo=searched[0].pseudo)
        held = model.refined(values, warm, _SWEEPS)
        outliers = clipping.find_outliers(model, values, held, is_guess=is_first)
        changed = is_first | jnp.any(outliers.rows != before.rows)

        def refit() -> _Searched:
            kept = clipping.without(replace(data, pseudo=held.pseudo), outliers)
            fresh = pack(model, model.starts(kept).restarts[0], {}, kept, mle=mle)
            best, modes = search(kept, jnp.where(is_first, fresh, x))
            return best, modes._replace(evaluations=modes.evaluations + searched[1].evaluations)

        return lax.cond(changed, refit, lambda: searched), outliers, changed, rounds + 1

    unset = zeros_like_shapes(search.eval_shape(data, start))
    unset = (unset[0]._replace(pseudo=data.pseudo), unset[1])
    first = (unset, clipping.Outliers.none(data), jnp.array(True), jnp.array(0))
    first = _of_object(first, data)
    return lax.while_loop(lambda s: s[2] & (s[3] < clipping.ROUNDS), one_round, first)[:2]


def _of_object(state: Any, data: Data) -> Any:
    """A loop's first state, tied to its object. `vmap` then traces the loop's body only once."""
    never = data.band[0] * 0 != 0
    return jax.tree.map(lambda part: jnp.where(never, part, part), state)


def zeros_like_shapes(shapes: Any) -> Any:
    return jax.tree.map(lambda part: jnp.zeros(part.shape, part.dtype), shapes)


def _search(
    model: Model, data: Data, first: Array | None, *, mle: bool, tolerance: Array | float
) -> _Searched:
    """Descend from each start. `first` is an x to use in place of the usual start."""
    given, (restarts, retries) = unit_weights(model, data), model.starts(data)
    rough = 0.0
    if len(restarts) > 1:
        # Rank the starts at a loose tolerance. A last retry, with no change, refines the best.
        rough, retries = _ROUGH_TOLERANCE, [*retries, restarts[0]]
    guesses = jax.tree.map(lambda *parts: jnp.stack(parts), *restarts, *retries)
    steps: list[float] = []

    def packed(guess: Values) -> Array:
        x, steps[:] = pack_with_steps(model, guess, given, data, mle=mle)
        return x

    starts = jax.vmap(packed)(guesses)
    root = None if set(steps) == {1.0} else jnp.array(steps)
    descend_from = partial(descend, model, mle=mle, root=root, longest=_LONGEST_STEPS)
    is_retry = jnp.arange(len(starts)) >= len(restarts)

    def try_start(best: Optimum, row: tuple[Array, Array]) -> tuple[Optimum, Minimum]:
        start, retry = row
        # A retry changes only its own coordinates of the best optimum so far.
        x = jnp.where(retry & (start == starts[0]), best.minimum.x, start)
        ceiling = jnp.where(retry, best.minimum.value + _HOPELESS, jnp.inf)
        within = jnp.maximum(tolerance, rough * ~retry)
        warm = replace(data, pseudo=best.pseudo)
        found = descend_from(x, best.given, warm, tolerance=within, ceiling=ceiling)
        # A refinement of the best optimum wins a tie; any other start must clearly improve on it.
        margin = jnp.where(jnp.all(x == best.minimum.x), -1e-6, 1e-6)
        better = found.minimum.value < best.minimum.value - margin
        return jax.tree.map(partial(jnp.where, better), found, best), found.minimum

    unset = Minimum(starts[0], jnp.full((), jnp.inf), jnp.zeros_like(starts[0]), jnp.zeros((), int))
    tried = starts if first is None else starts.at[0].set(first)
    return lax.scan(try_start, Optimum(unset, given, True, data.pseudo), (tried, is_retry))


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
    """Find the local optimum from x, alternating with updates of any weights and pseudo-values.

    `root` is a square root of a guess at x's covariance, or its diagonal. If it is given, the
    `longest` step and the `tolerance` are in SDs.
    """
    lbfgs = partial(minimise, tolerance=tolerance, most_evaluations=_MOST_EVALUATIONS)

    def at_fixed_weights(x: Array, given: Values, data: Data, spring: Any = None) -> Minimum:
        """`spring` is the stiffness of a pull back to the start, which the result leaves out."""

        def potential(at: Array) -> tuple[Array, Array]:
            value, gradient = potential_and_gradient(model, at, given, data, mle=mle)
            if spring is None:
                return value, gradient
            return value + spring * jnp.sum((at - x) ** 2) / 2, gradient + spring * (at - x)

        if root is None:
            found = lbfgs(potential, x, ceiling=ceiling)
        else:
            times, undo = (jnp.multiply, _divided) if root.ndim == 1 else (jnp.matmul, solve)

            def whitened(z: Array) -> tuple[Array, Array]:
                value, gradient = potential(x + times(root, z))
                return value, times(gradient, root)

            found = lbfgs(whitened, jnp.zeros_like(x), ceiling=ceiling, longest=longest)
            gradient = undo(root.T, found.gradient)
            found = found._replace(x=x + times(root, found.x), gradient=gradient)
        if spring is None:
            return found
        pull = spring * (found.x - x)
        value = found.value - pull @ (found.x - x) / 2
        return found._replace(value=value, gradient=found.gradient - pull)

    has_pseudo = data.pseudo is not None and data.sweeps > 0
    if WEIGHT not in given and not has_pseudo:
        return Optimum(at_fixed_weights(x, given, data), given, True, data.pseudo)

    def one_round(state: _Round) -> _Round:
        before, given, _, pseudo = state.found
        values, change = unpack(model, state.x, given, data, mle=mle).values, jnp.zeros(())
        held = model.refined(values, replace(data, pseudo=pseudo), _SWEEPS, mle=mle)
        if WEIGHT in given:  # an EM step costs far less than a descent, so a round takes four
            weight = lax.fori_loop(
                0,
                4,
                lambda _, w: expected_weights(model, values | {WEIGHT: w}, held),
                given[WEIGHT],
            )
            change = jnp.max(jnp.abs(jnp.log(weight / given[WEIGHT]))) / _WEIGHT_TOLERANCE
            given = given | {WEIGHT: weight}
        after = at_fixed_weights(state.x, given, held, state.spring if has_pseudo else None)
        step, spring = after.x - state.x, state.spring
        if has_pseudo:
            moved = jnp.maximum(abs(step).max(), abs(after.value - before.value))
            least = jnp.where(spring > 0, _SPRUNG_TOLERANCE, _PSEUDO_TOLERANCE)
            change = jnp.maximum(change, moved / jnp.maximum(tolerance, least))
            # Held pseudo-measurements understate the curvature, most of all in the noise. So when
            # a round undoes the last one, it is cut short, and later ones are held by a spring.
            again = step @ state.step / jnp.maximum(state.step @ state.step, 1e-300)
            swings = (again < -0.5) & (state.rounds > 1)
            spring = jnp.where(swings, jnp.maximum(2 * spring, 1), spring)
            reach = jnp.where(state.rounds > 0, _LONGEST_ROUND, jnp.inf)
            step *= jnp.minimum(jnp.where(swings, 1 / (1 - again), 1), reach / abs(step).max())
        after = after._replace(evaluations=before.evaluations + after.evaluations)
        found = Optimum(after, given, True, held.pseudo)
        return _Round(found, state.x + step, step, spring, change, state.rounds + 1)

    far, none = jnp.full((), jnp.inf), jnp.zeros((), int)
    unset = Optimum(Minimum(x, far, jnp.zeros_like(x), none), given, True, data.pseudo)
    last = lax.while_loop(
        lambda state: (state.change > 1) & (state.rounds < _MOST_REWEIGHTINGS),
        one_round,
        _Round(unset, x, jnp.zeros_like(x), jnp.zeros(()), far, none),
    )
    return last.found._replace(settled=last.change <= 10)


def _divided(diagonal: Array, vector: Array) -> Array:
    return vector / diagonal


def laplace(
    model: Model, optimum: Optimum, data: Data, *, mle: bool = False, mode_only: bool = False
) -> Estimate:
    """The Gaussian that the curvature at an optimum implies, carried over to the parameters.

    The curvature also gives a MAP a last Newton step, which makes up for a loose tolerance.
    With `mode_only`, it has just x's Gaussian and the weights, which are all that chains need.
    """
    (x, value, gradient, evaluations), given, settled, pseudo = optimum
    held = data
    if data.pseudo is not None and data.sweeps:
        data = replace(data, pseudo=pseudo, sweeps=NEARBY)
        held = replace(data, sweeps=0)

    def probe(step: Array) -> tuple[Array, Values]:
        moved = potential_and_gradient(model, x + step, given, data, mle=mle)[1]
        if mode_only:
            return moved, {}
        point = unpack(model, x + step, given, data, mle=mle)
        values = point.values | point.log_priors
        if model.curves:
            values |= {_BETA: coefficients(model.system(point.values | given, held)).mean}
        values.pop(WEIGHT, None)
        return moved, values

    gradients, probed = each(probe, _HESSIAN_STEP * jnp.eye(len(x) + 1, len(x)))  # last: at x
    hessian = (gradients[:-1] - gradients[-1]) / _HESSIAN_STEP
    curvature = Curvature.of(hessian)
    root = curvature.at_least(_FLAT).root
    newton_gain = jnp.sum((gradient @ root) ** 2) / 2
    # The margin allows for the error of finite differences, which grows with the largest curvature.
    saddle = curvature.values[0] < -0.05 - 10 * _HESSIAN_STEP * curvature.values[-1]
    finite = jnp.isfinite(value + jnp.sum(hessian))
    converged = finite & (newton_gain < CONVERGED) & ~saddle & settled

    newton = jnp.where(converged & (not mle), -root @ (gradient @ root), 0.0)
    slopes = {name: (part[:-1] - part[-1]) / _HESSIAN_STEP for name, part in probed.items()}
    values = {name: probed[name][-1] + jnp.tensordot(newton, slopes[name], 1) for name in slopes}
    values |= {name: given[name] for name in given.keys() & {WEIGHT}}
    x, value = x + newton, value + jnp.nan_to_num(gradient @ newton) / 2
    found = Estimate(
        values,
        {},
        -value,
        converged,
        evaluations,
        None,
        x,
        root,
        x[None],
        -value[None],
        None,
        pseudo,
    )
    if mode_only:
        return found
    beta = coefficients(model.system(values, held))
    # To first order β is independent of x, as the estimates of a Gaussian's mean and variance are.
    # But where x also shapes a mean, β follows it, as a step's size does its duration.
    d, p = len(x), len(beta.mean)
    along_x = jnp.pad(root.T, ((0, p), (0, 0)))
    spread = {name: jnp.tensordot(along_x, slope, 1) for name, slope in slopes.items()}
    following = spread.pop(_BETA, 0.0)
    values.pop(_BETA, None)
    along_beta, fixed = (
        model.name_terms(part, data)
        for part in (following + jnp.pad(beta.root.T, ((d, 0), (0, 0))), jnp.zeros(p))
    )
    spread |= {name: along_beta[name] - fixed[name] for name in fixed}
    values |= model.name_terms(beta.mean, data)
    if data.median is not None:
        varied = {name: values[name] for name in spread}
        varied, change = jax.linearize(partial(lognormal.reported, model, data=data), varied)
        values, spread = values | varied, jax.vmap(change)(spread)
    assessment = assess(model, values, replace(data, sweeps=data.sweeps and SETTLED))
    return found._replace(values=values, spread=spread, assessment=assessment)


def is_rival(x: Any, log_density: Any, best_x: Any, best_log_density: Any) -> Any:
    """Whether an optimum is another mode, of nearly the best one's height."""
    return (log_density > best_log_density - _RIVAL) & (abs(x - best_x).max(axis=-1) > _SAME_MODE)


def principal_axes(found: Estimate) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The directions and the SDs of x, from an estimate that holds NumPy arrays."""
    scales = (found.root**2).sum(axis=0) ** 0.5
    return found.root / scales, scales.clip(max=_WIDEST)


def expected_weights(model: Model, values: Values, data: Data) -> Array:
    """One reweighting (an EM step): each weight's mean, given its row's mean squared error."""
    system = model.system(values, data)
    system = system.given(coefficients(system).mean)
    signal = smooth(system)
    squared = _squared_errors(data, system, signal.mean, signal.variance)
    weights = model.errors.expected_weights(squared / model.variance(values, data))
    return jnp.where(data.is_measured, weights, 1.0)


def draw_weights(key: Array, model: Model, values: Values, data: Data) -> Array:
    """A Gibbs step: draw β, then the latent curve, then each weight given its row's error."""
    beta_key, signal_key, weight_key = jax.random.split(key, 3)
    data = model.refined(values, data)
    system = model.system(values, data)
    beta = coefficients(system)
    system = system.given(beta.mean + beta.root @ jax.random.normal(beta_key, beta.mean.shape))
    squared = _squared_errors(data, system, draw_posterior(signal_key, system), jnp.zeros(1))
    weights = model.errors.draw_weights(weight_key, squared / model.variance(values, data))
    return jnp.where(data.is_measured, weights, 1.0)


def _squared_errors(data: Data, system: System, signal: Array, variance: Array) -> Array:
    """Each measurement's mean squared error, given its signal. Any `data.pseudo` must be held."""
    if data.pseudo is None or data.median is None:
        return system.unsort((system.value - signal) ** 2 + variance)
    median, left = data.measured(None).median, system.unsort(system.value - signal)
    flux = in_flux(data.pseudo.value - left, median)
    return (data.value - flux) ** 2 + (flux / median) ** 2 * system.unsort(variance + 0 * signal)
