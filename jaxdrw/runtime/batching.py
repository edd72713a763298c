"""Mapping functions of one object over many, in the way that suits the hardware."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

_GPU_ROWS = 8  # on an H200, 4 made a gradient 3.3 times quicker, and 16 made it 4 times

_Result = TypeVar("_Result")
# Whether what is being traced will run in lanes or on a GPU, where wide batches are cheap.
is_wide = ContextVar("is_wide", default=False)


@contextmanager
def side_by_side() -> Iterator[None]:
    token = is_wide.set(True)
    try:
        yield
    finally:
        is_wide.reset(token)


def each(function: Callable[[Any], _Result], stacks: Any) -> _Result:
    """`lax.map`, or `jax.vmap` if `is_wide`."""
    return jax.vmap(function)(stacks) if is_wide.get() else lax.map(function, stacks)


def stack(objects: Sequence[_Result], width: int | None = None) -> _Result:
    """The objects as one pytree. The last of them fills any further slots."""
    leaves = [jax.tree.leaves(each) for each in objects]
    leaves += leaves[-1:] * ((width or 0) - len(objects))
    return jax.tree.unflatten(
        jax.tree.structure(objects[0]), map(np.array, zip(*leaves, strict=True))
    )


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


def scan_rows(step: Callable[..., Any], start: Any, rows: Any, *, reverse: bool = False) -> Any:
    """`lax.scan` over a light curve. A GPU takes several rows at once, since launches are slow."""
    scan = partial(lax.scan, step, start, rows, reverse=reverse)
    if jax.default_backend() == "cpu":
        return scan()
    return lax.platform_dependent(cpu=scan, default=partial(scan, unroll=_GPU_ROWS))
