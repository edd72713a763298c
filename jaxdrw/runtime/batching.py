"""Mapping functions of one object over many, in the way that suits the hardware."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax

_Result = TypeVar("_Result")
_Rule = Callable[[Sequence[Any], Sequence[Any]], Any]  # from the axes, 0 or None, and the arguments
_is_wide = ContextVar("is_wide", default=False)


def with_cpu_rule(function: Callable[..., _Result], rule: _Rule) -> Callable[..., _Result]:
    """`function`, whose batches on a CPU are computed by `rule`. Derivatives are the function's.

    It must not close over traced values.
    """
    batched = jax.custom_batching.custom_vmap(lambda *arguments: function(*arguments))

    @batched.def_vmap
    def _(size: int, is_batched: Any, *arguments: Any) -> tuple[Any, Any]:
        axes = tuple(jax.tree.map(lambda has_axis: 0 if has_axis else None, is_batched))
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


@contextmanager
def side_by_side() -> Iterator[None]:
    """Say that what is traced here will run in lanes or on a GPU, where wide batches are cheap."""
    token = _is_wide.set(True)
    try:
        yield
    finally:
        _is_wide.reset(token)


def each(function: Callable[[Any], _Result], stacks: Any) -> _Result:
    """`lax.map`, or `jax.vmap` if `side_by_side`. A `subprogram` must not call it."""
    return jax.vmap(function)(stacks) if _is_wide.get() else lax.map(function, stacks)


def in_groups(function: Callable[[Any], _Result], stacks: Any, count: Any, size: int) -> _Result:
    """`jax.vmap`, `size` at a time, over the first `count` entries. The other results are zero.

    The stacks' length must be a multiple of `size`. One program then serves any count.
    """
    length = len(jax.tree.leaves(stacks)[0])

    @jax.jit  # so that it is traced only once
    def of_group(start: Any) -> Any:
        if size == 1:
            one = jax.tree.map(
                lambda stack: lax.dynamic_index_in_dim(stack, start, 0, False), stacks
            )
            return jax.tree.map(lambda result: jnp.asarray(result)[None], function(one))
        some = jax.tree.map(lambda stack: lax.dynamic_slice_in_dim(stack, start, size), stacks)
        with side_by_side():
            return jax.vmap(function)(some)

    def step(group: Any, results: Any) -> Any:
        store = partial(lax.dynamic_update_slice_in_dim, start_index=group * size, axis=0)
        return jax.tree.map(store, results, of_group(group * size))

    groups = -(-jnp.asarray(count, int) // size)
    shapes = of_group.eval_shape(groups)
    zeros = jax.tree.map(lambda part: jnp.zeros((length, *part.shape[1:]), part.dtype), shapes)
    return lax.fori_loop(0 * groups, groups, step, zeros)
