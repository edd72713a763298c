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

_GPU_ROWS = 8  # on an H200, 4 made a gradient 3.3 times quicker, and 16 made it 4 times

_Result = TypeVar("_Result")
_Rule = Callable[[Sequence[Any], Sequence[Any]], Any]  # from the axes, 0 or None, and the arguments
# Whether what is being traced will run in lanes or on a GPU, where wide batches are cheap.
is_wide = ContextVar("is_wide", default=False)
# Whether it is known to be for a CPU, so that nothing need be traced for other devices.
is_for_cpu = ContextVar("is_for_cpu", default=False)


def with_cpu_rule(function: Callable[..., _Result], rule: _Rule) -> Callable[..., _Result]:
    """`function`, whose batches on a CPU are computed by `rule`. Derivatives are the function's.

    It must not close over traced values.
    """

    def of_one(*arguments: Any) -> _Result:  # JAX would trace any default arguments too
        return function(*arguments)

    def called(*arguments: Any) -> _Result:
        batched, only_cpu = jax.custom_batching.custom_vmap(of_one), is_for_cpu.get()

        @batched.def_vmap
        def _(size: int, is_batched: Any, *stacks: Any) -> tuple[Any, Any]:
            axes = tuple(jax.tree.map(lambda has_axis: 0 if has_axis else None, is_batched))
            by_rule, plain = partial(rule, axes, stacks), partial(jax.vmap(of_one, axes), *stacks)
            results = by_rule() if only_cpu else lax.platform_dependent(cpu=by_rule, default=plain)
            return results, jax.tree.map(lambda _: True, results)

        return batched(*arguments)

    differentiable = jax.custom_jvp(called)
    differentiable.defjvp(partial(jax.jvp, of_one))
    return differentiable


def in_turn(function: Callable[..., _Result]) -> Callable[..., _Result]:
    """`function`, which under `vmap` on a CPU takes the objects one after another.

    That is quicker for loops over rows, and LAPACK needs it. Given a whole stack, jaxlib shares it
    among XLA's threads and waits for them. If each of those threads is running such a program
    itself, as in a survey, they wait for each other for good.
    """

    def rule(axes: Sequence[Any], arguments: Sequence[Any]) -> Any:
        leaves, tree = jax.tree.flatten(tuple(arguments))
        of_leaves = tree.flatten_up_to(axes)  # type: ignore[attr-defined]
        stacks = {at: leaves[at] for at, axis in enumerate(of_leaves) if axis == 0}

        def of_one(own: dict[int, Any]) -> Any:
            merged = (own.get(at, leaf) for at, leaf in enumerate(leaves))
            return in_turn(function)(*jax.tree.unflatten(tree, merged))

        return lax.map(of_one, stacks)

    return with_cpu_rule(function, rule)


@contextmanager
def setting(variable: ContextVar[bool], value: bool = True) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def each(function: Callable[[Any], _Result], stacks: Any) -> _Result:
    """`lax.map`, or `jax.vmap` if `is_wide`."""
    return jax.vmap(function)(stacks) if is_wide.get() else lax.map(function, stacks)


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
        with setting(is_wide):
            return jax.vmap(function)(some)

    def step(group: Any, results: Any) -> Any:
        store = partial(lax.dynamic_update_slice_in_dim, start_index=group * size, axis=0)
        return jax.tree.map(store, results, of_group(group * size))

    groups = -(-jnp.asarray(count, int) // size)
    shapes = of_group.eval_shape(groups)
    zeros = jax.tree.map(lambda part: jnp.zeros((length, *part.shape[1:]), part.dtype), shapes)
    return lax.fori_loop(0 * groups, groups, step, zeros)


def scan_rows(step: Callable[..., Any], start: Any, rows: Any, *, reverse: bool = False) -> Any:
    """`lax.scan` over a light curve. A GPU takes several rows at once, since launches are slow."""
    scan = partial(lax.scan, step, start, rows, reverse=reverse)
    if is_for_cpu.get() or jax.default_backend() == "cpu":
        return scan()
    return lax.platform_dependent(cpu=scan, default=partial(scan, unroll=_GPU_ROWS))
