"""Functions of one object that say what `jax.vmap` should do with them on a CPU."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

import jax
from jax import lax

_Result = TypeVar("_Result")
_Rule = Callable[[Sequence[Any], Sequence[Any]], Any]  # from the axes, 0 or None, and the arguments


def with_cpu_rule(function: Callable[..., _Result], rule: _Rule) -> Callable[..., _Result]:
    """`function`, whose batches on a CPU are computed by `rule`. Derivatives are the function's.

    It must not close over traced values.
    """
    batched = jax.custom_batching.custom_vmap(lambda *arguments: function(*arguments))

    @batched.def_vmap
    def _(size: int, is_batched: Any, *arguments: Any) -> tuple[Any, Any]:
        axes = tuple(jax.tree.map(lambda has_axis: 0 if has_axis else None, is_batched))
        if jax.default_backend() == "cpu":  # there is no other device, so trace only the rule
            results = rule(axes, arguments)
        else:
            results = lax.platform_dependent(
                cpu=partial(rule, axes, arguments),
                default=partial(jax.vmap(function, axes), *arguments),
            )
        return results, jax.tree.map(lambda _: True, results)

    differentiable = jax.custom_jvp(lambda *arguments: batched(*arguments))
    differentiable.defjvp(partial(jax.jvp, function))
    return differentiable


def in_turn(function: Callable[..., _Result]) -> Callable[..., _Result]:
    """`function`, which under `vmap` on a CPU takes the objects one after another.

    That is quicker for loops over rows, and LAPACK needs it. Given a whole stack, jaxlib shares it
    among XLA's threads and waits for them. If each of those threads is running such a program
    itself, as in a survey, they wait for each other for good.
    """

    def rule(axes: Sequence[Any], arguments: Sequence[Any]) -> Any:
        leaves, tree = jax.tree.flatten(tuple(arguments))
        stacks = {at: leaves[at] for at, axis in enumerate(tree.flatten_up_to(axes)) if axis == 0}

        def of_one(own: dict[int, Any]) -> Any:
            merged = (own.get(at, leaf) for at, leaf in enumerate(leaves))
            return in_turn(function)(*jax.tree.unflatten(tree, merged))

        return lax.map(of_one, stacks)

    return with_cpu_rule(function, rule)
