"""`jax.jit` for functions of a model, whose compilation takes longer than their run."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import cache, cached_property, partial, update_wrapper
from pathlib import Path
from typing import Any, Protocol

import jax

from jaxdrw.runtime import simd, stored_traces
from jaxdrw.runtime.batching import is_wide
from jaxdrw.runtime.devices import placement
from jaxdrw.runtime.disk_cache import PREFIX
from jaxdrw.runtime.settings import jaxlib_generation, trace_folder

_Options = dict[str, bool | int | str]  # XLA's compiler options

MOST_PROGRAMS = 192  # kept in memory; each new kind of fit compiles three to ten
# A program holds hundreds of memory maps, and by default Linux ends a process that has 65,530.
MOST_MAPS = 30_000
_FEWEST_PROGRAMS = 24  # always kept, since one fit may be using this many

# Our arrays are too small to gain from XLA's libraries and threads.
_SMALL_ARRAYS: _Options = {
    "xla_cpu_parallel_codegen_split_count": 2,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
}
# In jaxlib 0.10, the older emitters halve the compile time.
_OLDER_EMITTERS: _Options = {"xla_cpu_use_fusion_emitters": False}
# A batch has arrays that fill AVX-512's registers, where a processor has those. Its programs are
# large, and LLVM's higher levels take a fifth longer over them and gain nothing.
_BATCH: _Options = {"xla_cpu_prefer_vector_width": 512, "xla_llvm_disable_expensive_passes": True}
_LEVEL = "xla_backend_optimization_level"  # LLVM's: 1 for a batch, and 0 for `unoptimised`

_kept: OrderedDict[Hashable, Any] = OrderedDict()  # the least recently used first
_keeping = threading.Lock()


class _Model(Protocol):
    def split(self) -> tuple[Hashable, object]:
        """A model's structure, whose `join` rebuilds it, and the numbers that `join` takes."""


@dataclass(frozen=True)
class NoModel:
    """The first argument of a `Program` that depends on no model."""

    def split(self) -> tuple[Hashable, object]:
        return self, ()

    def join(self, _: object) -> NoModel:
        return self


class Program:
    """A compiled function whose first argument is a model, and whose keywords are static.

    Models that differ only in their numbers share it, because those are passed as data. The
    process keeps the most recently used programs, and reloads the others from the disk cache.
    """

    def __init__(
        self,
        function: Callable[..., object],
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
        """A variant for short jobs. On a CPU it compiles 3 times faster and runs 6 times slower."""
        return Program(self._function, batch=self._batch, unoptimised=True)

    def __call__(self, model: _Model, *arguments: object, **static: Hashable) -> Any:
        with self._look_up(model, arguments, static) as (jitted, numbers):
            return jitted(numbers, *arguments)

    def compile(self, model: _Model, *arguments: object, **static: Hashable) -> None:
        """Compile for arguments of these shapes, ahead of the first call."""
        self.lower(model, *arguments, **static).compile()

    def lower(self, model: _Model, *arguments: object, **static: Hashable) -> jax.stages.Lowered:
        with self._look_up(model, arguments, static) as (jitted, numbers):
            return jitted.lower(numbers, *arguments)

    def eval_shape(self, model: _Model, *arguments: object, **static: Hashable) -> Any:
        with self._look_up(model, arguments, static) as (jitted, numbers):
            return jitted.eval_shape(numbers, *arguments)

    @contextmanager
    def _look_up(
        self, model: _Model, arguments: object, static: dict[str, Hashable]
    ) -> Iterator[Any]:
        structure, numbers = model.split()
        leaves, tree = jax.tree.flatten((numbers, arguments))
        shapes = tuple(getattr(leaf, "shape", ()) for leaf in leaves)
        # Inside another function's trace, that function chooses the device.
        traced = any(isinstance(leaf, jax.core.Tracer) for leaf in leaves)
        chosen, on_device = (None, nullcontext()) if traced else placement(batch=self._batch)
        on_cpu = self._outermost and chosen is not None and chosen.platform == "cpu"
        context = traced and is_wide.get(), simd.most_lanes()
        key = (self, structure, tuple(sorted(static.items())), tree, shapes, on_cpu, context)
        with _keeping:
            if key not in _kept:
                _make_room()
                options = self._cpu_options(chosen) if on_cpu else None
                _kept[key] = self._jit(
                    structure, static, options, trace_folder() if on_cpu else None
                )
            _kept.move_to_end(key)
            jitted = _kept[key]
        with on_device:
            yield jitted, numbers

    def _cpu_options(self, cpu: jax.Device) -> _Options | None:
        wanted = _SMALL_ARRAYS | _OLDER_EMITTERS | (_BATCH | {_LEVEL: 1} if self._batch else {})
        if self._unoptimised or jax.config.values["jax_disable_most_optimizations"]:
            wanted[_LEVEL] = 0
        return {name: wanted[name] for name in wanted if name in _accepted(cpu)} or None

    def _jit(
        self,
        structure: Any,
        static: dict[str, Hashable],
        options: _Options | None,
        traces: Path | None,
    ) -> Any:
        def joined(numbers: object, *arguments: object) -> object:
            return self._function(structure.join(numbers), *arguments, **static)

        function: Callable[..., object] = joined
        if traces is not None:
            identity = (self._function.__module__, self._function.__qualname__, structure, static)
            function = partial(stored_traces.call, traces, identity, joined)
        function.__name__ = function.__qualname__ = PREFIX + self._function.__name__
        return jax.jit(function, compiler_options=options)


@cache
def _accepted(cpu: jax.Device) -> set[str]:
    """The options that this XLA takes, found by compiling a tiny program with them.

    Options come and go even within a series of JAX, and one that XLA lacks is an error.
    """
    wanted = _SMALL_ARRAYS | _BATCH | {_LEVEL: 0}
    if jaxlib_generation() < (0, 11):
        wanted |= _OLDER_EMITTERS

    def compiles(options: _Options) -> bool:
        try:
            with jax.default_device(cpu):
                jax.jit(lambda x: x, compiler_options=options).lower(0.0).compile()
        except (jax.errors.JaxRuntimeError, ValueError):
            return False
        return True

    if compiles(wanted):
        return set(wanted)
    return {name for name, value in wanted.items() if compiles({name: value})}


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


def program(function: Callable[..., object]) -> Program:
    """A `Program` with options that speed up compiling. Another program cannot call it."""
    return Program(function)


def batch_program(function: Callable[..., object]) -> Program:
    """A `program` for many objects at once, which runs on a GPU if there is one."""
    return Program(function, batch=True)


def subprogram(function: Callable[..., object]) -> Program:
    """A `Program` that other programs may call. It is traced only once for all of them."""
    return Program(function, outermost=False)
