"""`jax.jit` for functions of a model, whose compilation takes longer than their run."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, nullcontext
from functools import cache, cached_property, update_wrapper
from pathlib import Path
from typing import Any

import jax

from jaxdrw.runtime.devices import placement
from jaxdrw.runtime.settings import jaxlib_generation

MOST_PROGRAMS = 192  # a new kind of fit makes three to ten
# A program holds hundreds of memory maps, and by default Linux ends a process that has 65,530.
MOST_MAPS = 30_000
_FEWEST_PROGRAMS = 24  # what one fit may be using, however many maps other code holds

# Our arrays are too small for XLA's libraries and its threads to pay.
_SMALL_ARRAYS: dict[str, Any] = {
    "xla_cpu_parallel_codegen_split_count": 2,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
}
# In jaxlib 0.10, the older emitters halve the compile time.
_OLDER_EMITTERS = {"xla_cpu_use_fusion_emitters": False}
_UNOPTIMISED = {"xla_backend_optimization_level": 0}

_kept: OrderedDict[Hashable, Any] = OrderedDict()  # the least recently used first
_keeping = threading.Lock()


class Program:
    """A compiled function whose first argument is a model, and whose keywords are static.

    Models that differ only in their numbers share it, because those are passed as data. The
    process keeps those that it used last; the others come back from the disk's cache.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        *,
        outermost: bool = True,
        batch: bool = False,
        unoptimised: bool = False,
    ) -> None:
        self._function, self._outermost = function, outermost
        self._batch, self._unoptimised = batch, unoptimised
        update_wrapper(self, function)

    @cached_property
    def unoptimised(self) -> Program:
        """For little work: on a CPU it compiles three times as fast, and runs six times slower."""
        return Program(self._function, batch=self._batch, unoptimised=True)

    def __call__(self, model: Any, *arguments: Any, **static: Hashable) -> Any:
        with self._found(model, arguments, static) as (jitted, numbers):
            return jitted(numbers, *arguments)

    def compile(self, model: Any, *arguments: Any, **static: Hashable) -> None:
        """Compile for arguments of these shapes, ahead of the first call."""
        self.lower(model, *arguments, **static).compile()

    def lower(self, model: Any, *arguments: Any, **static: Hashable) -> Any:
        with self._found(model, arguments, static) as (jitted, numbers):
            return jitted.lower(numbers, *arguments)

    def eval_shape(self, model: Any, *arguments: Any, **static: Hashable) -> Any:
        with self._found(model, arguments, static) as (jitted, numbers):
            return jitted.eval_shape(numbers, *arguments)

    @contextmanager
    def _found(self, model: Any, arguments: Any, static: dict[str, Hashable]) -> Iterator[Any]:
        structure, numbers = model.split()
        leaves, tree = jax.tree.flatten((numbers, arguments))
        shapes = tuple(getattr(leaf, "shape", ()) for leaf in leaves)
        # Inside another's trace, the device is the caller's affair.
        traced = any(isinstance(leaf, jax.core.Tracer) for leaf in leaves)
        chosen, on_device = (None, nullcontext()) if traced else placement(batch=self._batch)
        on_cpu = self._outermost and chosen is not None and chosen.platform == "cpu"
        key = (self, structure, tuple(sorted(static.items())), tree, shapes, on_cpu)
        with _keeping:
            if key not in _kept:
                _make_room()
                options = _cpu_options(chosen, unoptimised=self._unoptimised) if on_cpu else None
                _kept[key] = self._jit(structure, static, options)
            _kept.move_to_end(key)
            jitted = _kept[key]
        with on_device:
            yield jitted, numbers

    def _jit(self, structure: Any, static: dict[str, Hashable], options: Any) -> Any:
        def joined(numbers: Any, *arguments: Any) -> Any:
            return self._function(structure.join(numbers), *arguments, **static)

        joined.__name__ = joined.__qualname__ = self._function.__name__
        return jax.jit(joined, compiler_options=options)


def _cpu_options(cpu: Any, *, unoptimised: bool) -> dict[str, Any] | None:
    options = {
        name: value
        for name, value in _accepted(cpu).items()
        if unoptimised or name not in _UNOPTIMISED
    }
    return options or None


@cache
def _accepted(cpu: Any) -> dict[str, Any]:
    """The options that this XLA takes, found by compiling a tiny program with them.

    Options come and go even within a series of JAX, and one that XLA lacks is an error.
    """
    wanted = (
        _SMALL_ARRAYS | _UNOPTIMISED | (_OLDER_EMITTERS if jaxlib_generation() < (0, 11) else {})
    )

    def compiles(options: dict[str, Any]) -> bool:
        try:
            with jax.default_device(cpu):
                jax.jit(lambda x: x, compiler_options=options).lower(0.0).compile()
        except (jax.errors.JaxRuntimeError, ValueError):
            return False
        return True

    if compiles(wanted):
        return wanted
    return {name: value for name, value in wanted.items() if compiles({name: value})}


def _make_room() -> None:
    most = MOST_PROGRAMS - 1
    if len(_kept) > _FEWEST_PROGRAMS and _count_maps() > MOST_MAPS:
        most = max(_FEWEST_PROGRAMS, len(_kept) // 2)
    while len(_kept) > most:
        _kept.popitem(last=False)[1].clear_cache()


def _count_maps() -> int:
    try:
        return Path("/proc/self/maps").read_bytes().count(b"\n")
    except OSError:  # only Linux has the limit
        return 0


def program(function: Callable[..., Any]) -> Program:
    """A `Program` with the compiler's quick options. It cannot be called from inside another."""
    return Program(function)


def batch_program(function: Callable[..., Any]) -> Program:
    """A `program` of many objects at once, which a GPU takes if there is one."""
    return Program(function, batch=True)


def subprogram(function: Callable[..., Any]) -> Program:
    """A `Program` that others may call, and that is then traced once for all of them."""
    return Program(function, outermost=False)
