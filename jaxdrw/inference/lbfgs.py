"""optax's L-BFGS directions, in a loop that calls the objective in one place.

`optax.lbfgs` calls it in several, and XLA compiles each call separately, which dominates the time.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

_MEMORY = 20  # past steps kept: more describe the curvature better, and cost more in each step
_LONGEST_STEP = 2.0  # in any coordinate: a longer step can overflow the exponentials of x
_ARMIJO, _CURVATURE = 1e-4, 0.9  # the textbook constants of the Wolfe conditions
_MOST_TRIALS = 20  # in one line search; by then bisection has narrowed the step a millionfold
_ROUNDING = 1e-15  # relative to the function's value: a smaller decrease is lost in rounding


class Minimum(NamedTuple):
    x: Array
    value: Array
    gradient: Array
    evaluations: Array


class _LineSearch(NamedTuple):
    """A bisection along `direction` for a step that meets the weak Wolfe conditions."""

    best: Minimum
    memory: optax.OptState
    direction: Array
    step: Array
    too_short: Array
    too_long: Array
    trials: Array


def minimise(
    value_and_gradient: Callable[[Array], tuple[Array, Array]],
    start: Array,
    *,
    tolerance: Array | float,
    most_evaluations: int,
    ceiling: Array | float = jnp.inf,
    longest: float = _LONGEST_STEP,
) -> Minimum:
    """Descend until the gradient is within `tolerance`, or no step helps.

    The tolerance applies to each entry of the gradient, and to its length in SDs, which is larger
    where the function is flat. A start whose value is above `ceiling` is returned unchanged. No
    step is longer than `longest` in any coordinate.
    """
    lbfgs = optax.scale_by_lbfgs(memory_size=_MEMORY)
    zero, infinity, zero_count = jnp.zeros(()), jnp.full((), jnp.inf), jnp.zeros((), int)

    def limit(step: Array | float, direction: Array) -> Array:
        return jnp.minimum(step, longest / jnp.max(jnp.abs(direction)))

    def unfinished(search: _LineSearch) -> Array:
        best = search.best
        decrease = -jnp.sum(best.gradient * search.direction)
        steep = (jnp.max(jnp.abs(best.gradient)) > tolerance) | (decrease > tolerance**2)
        visible = search.step * decrease > _ROUNDING * jnp.abs(best.value)
        worthwhile = steep & visible & (best.value <= ceiling)
        affordable = (search.trials < _MOST_TRIALS) & (best.evaluations < most_evaluations)
        return (best.evaluations == 0) | (worthwhile & affordable)

    def trial(search: _LineSearch) -> _LineSearch:
        best, direction, step = search.best, search.direction, search.step
        x = best.x + step * direction
        value, gradient = value_and_gradient(x)
        best = best._replace(evaluations=best.evaluations + 1)
        slope, new_slope = jnp.sum(best.gradient * direction), jnp.sum(gradient * direction)
        finite = jnp.isfinite(value) & jnp.isfinite(new_slope)
        lower = finite & (value <= best.value + _ARMIJO * step * slope)
        at_limit = step * jnp.max(jnp.abs(direction)) >= longest * (1 - 1e-9)

        def accept() -> _LineSearch:
            # Only a step along which the slope rose keeps the remembered curvature positive.
            convex = (new_slope > slope) | (best.evaluations == 1)
            fresh = lbfgs.init(x)
            memory = jax.tree.map(lambda a, b: jnp.where(convex, a, b), search.memory, fresh)
            ascent, memory = lbfgs.update(gradient, memory, x)
            here = Minimum(x, value, gradient, best.evaluations)
            descent, first_step = -ascent, limit(1.0, ascent)
            return _LineSearch(here, memory, descent, first_step, zero, infinity, zero_count)

        def bisect() -> _LineSearch:
            short = jnp.where(lower, step, search.too_short)
            long = jnp.where(lower, search.too_long, step)
            between = short + (long - short) * jnp.where(short > 0, 0.5, 0.3)
            following = jnp.where(jnp.isfinite(long), between, limit(3 * step, direction))
            trials = search.trials + 1
            return _LineSearch(best, search.memory, direction, following, short, long, trials)

        return lax.cond(lower & ((new_slope >= _CURVATURE * slope) | at_limit), accept, bisect)

    no_direction = jnp.zeros_like(start)
    origin = Minimum(start, infinity, jnp.zeros_like(start), zero_count)
    search = _LineSearch(origin, lbfgs.init(start), no_direction, zero, zero, infinity, zero_count)
    return lax.while_loop(unfinished, trial, search).best
