"""Functions of one object that say what `jax.vmap` should do with them on a CPU.

Such a call stays one operation, which only counts the `vmap`s around it, until its device is known.
JAX's `custom_vmap` would not do: under `scan` it loses the rule for second derivatives.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jaxdrw.runtime.devices import usual

_Result = TypeVar("_Result")
_Flat = Callable[..., Sequence[Array]]  # from arrays to arrays
_Axes = tuple[int | None, ...]  # as `in_axes`: 0 for each array that a `vmap` maps over

_call = Primitive("jaxdrw_call")
_call.multiple_results = True


@dataclass(frozen=True, eq=False)
class _Ways:
    """The ways to compute one object's results, and their shapes."""

    plain: _Flat
    on_cpu: _Flat
    cpu_map: Callable[[_Flat, _Axes], _Flat]
    shapes: Sequence[jax.ShapeDtypeStruct]

    def mapped(self, levels: Sequence[_Axes], *, is_cpu: bool) -> _Flat:
        if is_cpu and levels:
            return reduce(self.cpu_map, levels, self.on_cpu)
        return reduce(jax.vmap, levels, self.plain)


def call(
    function: Callable[..., _Result],
    *arguments: Any,
    shapes: Any,
    on_cpu: Callable[..., _Result],
    cpu_map: Callable[[_Flat, _Axes], _Flat] = jax.vmap,
) -> _Result:
    """`function(*arguments)`, whose batches on a CPU are `cpu_map` of `on_cpu`.

    Derivatives are those of `function`. Neither may close over traced values.

    Args:
        shapes: Of the results, as `jax.eval_shape` gives them.
    """
    (leaves, tree), (expected, results) = jax.tree.flatten(arguments), jax.tree.flatten(shapes)

    def flat(way: Callable[..., _Result], *arrays: Array) -> list[Array]:
        found = jax.tree.leaves(way(*jax.tree.unflatten(tree, arrays)))
        return [jnp.asarray(one, like.dtype) for one, like in zip(found, expected, strict=True)]

    ways = _Ways(partial(flat, function), partial(flat, on_cpu), cpu_map, expected)
    found = _call.bind(*map(jnp.asarray, leaves), ways=ways, levels=(), batch=())
    return jax.tree.unflatten(results, found)


def in_turn(function: Callable[..., _Result]) -> Callable[..., _Result]:
    """`function`, which under `vmap` on a CPU takes the objects one after another.

    That is quicker for loops over rows, and LAPACK needs it. Given a whole stack, jaxlib shares it
    among XLA's threads and waits for them. If each of those threads is running such a program
    itself, as in a survey, they wait for each other for good.
    """

    def wrapped(*arguments: Any) -> _Result:
        traced = jax.jit(partial(function), inline=True)  # so that it is traced only once
        shapes = traced.eval_shape(*arguments)
        return call(traced, *arguments, shapes=shapes, on_cpu=traced, cpu_map=_looped)

    return wrapped


def _looped(function: _Flat, axes: _Axes) -> _Flat:
    def mapped(*arrays: Array) -> Sequence[Array]:
        stacks = {at: arrays[at] for at, axis in enumerate(axes) if axis is not None}
        return lax.map(
            lambda own: function(*(own.get(*each) for each in enumerate(arrays))), stacks
        )

    return mapped


def _computed(
    *arrays: Array, ways: _Ways, levels: Any, batch: Any, is_cpu: bool
) -> Sequence[Array]:
    return ways.mapped(levels, is_cpu=is_cpu)(*arrays)


@_call.def_impl
def _(*arrays: Array, **how: Any) -> Sequence[Array]:
    return _computed(*arrays, **how, is_cpu=usual().platform == "cpu")


@_call.def_abstract_eval
def _(*_: Any, ways: _Ways, levels: Any, batch: tuple[int, ...]) -> list[Any]:
    return [jax.core.ShapedArray((*batch, *like.shape), like.dtype) for like in ways.shapes]


def _under_vmap(arrays: Any, axes: Any, *, ways: _Ways, levels: Any, batch: Any) -> Any:
    pairs = list(zip(arrays, axes, strict=True))
    size = next(array.shape[axis] for array, axis in pairs if axis is not None)
    moved = (array if axis is None else jnp.moveaxis(array, axis, 0) for array, axis in pairs)
    level = tuple(None if axis is None else 0 for axis in axes)
    found = _call.bind(*moved, ways=ways, levels=(*levels, level), batch=(size, *batch))
    return found, [0] * len(found)


def _under_jvp(arrays: Any, tangents: Any, *, ways: _Ways, levels: Any, batch: Any) -> Any:
    moving = {at: move for at, move in enumerate(tangents) if not isinstance(move, ad.Zero)}

    def of_moving(own: dict[int, Array]) -> Sequence[Array]:
        return ways.mapped(levels, is_cpu=False)(*(own.get(*each) for each in enumerate(arrays)))

    return jax.jvp(of_moving, ({at: arrays[at] for at in moving},), (moving,))


batching.primitive_batchers[_call] = _under_vmap
ad.primitive_jvps[_call] = _under_jvp
mlir.register_lowering(_call, mlir.lower_fun(partial(_computed, is_cpu=False)))
mlir.register_lowering(_call, mlir.lower_fun(partial(_computed, is_cpu=True)), platform="cpu")
