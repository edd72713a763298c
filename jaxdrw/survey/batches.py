"""Optimise many objects in few compiled programs.

There is a program for each number of bands, and for each padded length that `lengths.py` chooses.

A CPU fits a batch's objects one after another and skips its empty slots. An accelerator computes
every slot, so its batches are only as wide and as long as the work needs.
"""

from __future__ import annotations

import threading
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.typing import ArrayLike

from jaxdrw.inference.optimise import Estimate, estimate, zeros_like_shapes
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models import preparation
from jaxdrw.models.data import Data, padded_length
from jaxdrw.models.model import Model
from jaxdrw.notices import tell
from jaxdrw.runtime.devices import device
from jaxdrw.runtime.programs import Program, batch_program
from jaxdrw.survey.lengths import BASE_LENGTH, Lengths

# The objects in one call. Wider batches hide more overhead, but a killed run loses more work.
CPU_WIDTH, GPU_WIDTH = 32, 1024
CPU_CHAINS, GPU_CHAINS = 4, 256  # the same for posteriors, which take longer and keep their draws
_WORTH_OPTIMISING = 40_000  # rows: with fewer, an unoptimised program saves more than it costs
_RARE = 16  # a group with under 1/16 of the objects can run slowly without slowing the survey
_WIDER = 4  # a program up to this many times too wide is used rather than compile another

Group = tuple[Hashable, int]  # a shape of the parameters, and a padded length
Solver = Callable[[Model, Any], Any]  # a pure JAX function of one object, which returns a pytree
Outcome = tuple[Data, object]  # an object's arrays, and the solver's result or a MemoryError


class Optimiser:
    """The programs of one model and solver, which all the threads of a process share."""

    def __init__(self, model: Model, solve: Solver, *, vectorised: bool, width: int | None) -> None:
        self.model, self.solve, self.vectorised = model, solve, vectorised
        # An MLE's flat valleys would magnify any change in rounding, so its padding and its program
        # must not depend on the other objects.
        self._needs_same_rounding = solve is find_mle
        self.width = width or (GPU_WIDTH if vectorised else CPU_WIDTH)
        self.program = _all_at_once if vectorised else _one_by_one
        self.compiled: set[tuple[Group, int, Program]] = set()  # the integer is the batch's width
        self._lengths = defaultdict[Hashable, Lengths](partial(Lengths, coarse=not vectorised))
        self._widths: dict[Hashable, set[int]] = defaultdict(set)  # in use, by shape and length
        self._widest: dict[Hashable, int] = {}  # limits that were set after memory ran out
        self._compiling: dict[tuple[Group, int], threading.Lock] = defaultdict(threading.Lock)
        self._planning = threading.Lock()
        self._seen = 0
        self._counts: Counter[Group] = Counter()

    def __call__(self, curves: Sequence[LightCurve], expected: int) -> list[Outcome]:
        """Each curve's padded data and optimum. This process will fit about `expected` in all."""
        results: dict[int, Outcome] = {}
        groups, ready = self._groups(curves, expected), {key for key, *_ in self.compiled.copy()}
        busy = {key for (key, _), lock in self._compiling.copy().items() if lock.locked()}
        # Groups that are compiled run first, and those that another thread is compiling run last.
        for key in sorted(groups, key=lambda k: (k not in ready, k in busy, -len(groups[k]))):
            objects = [self.model.prepare(curves[index], length=key[1]) for index in groups[key]]
            outcomes = zip(objects, self.map(key, objects), strict=True)
            results.update(zip(groups[key], outcomes, strict=True))
        return [results[index] for index in range(len(curves))]

    def map(self, key: Group, objects: list[Any]) -> list[Any]:
        """The solver's result, or a MemoryError, for each of a group's objects."""
        results: list[object] = []
        while waiting := objects[len(results) :]:
            width = self._width(key, len(waiting))
            try:
                with memory_errors():
                    results += self._run(key, waiting[:width], width)
            except MemoryError as error:
                if width > 1:
                    self._halve(key, width)
                else:
                    results.append(error)
        return results

    def _width(self, key: Group, count: int) -> int:
        """The number of slots in the next batch, when `count` objects are waiting."""
        with self._planning:
            narrowed = self.width * BASE_LENGTH // max(key[1], BASE_LENGTH)  # for long curves
            most = self._widest.get(key) or max(1, narrowed)
            if not self.vectorised:
                return most
            needed = min(most, 1 << (count - 1).bit_length())
            usable = [w for w in self._widths[key] if needed <= w <= min(most, _WIDER * needed)]
            self._widths[key].add(width := min(usable, default=needed))
            return width

    def _halve(self, key: Group, width: int) -> None:
        with self._planning:
            if self._widest.get(key, width) <= width // 2:  # another thread has done so
                return
            self._widest[key] = width // 2
        tell(
            f"warning: a batch of {width} objects of {key[1]} rows ran out of memory; going on "
            f"with {width // 2}. --batch-size (batch_size=) sets the size from the start."
        )

    def _groups(self, curves: Sequence[LightCurve], expected: int) -> dict[Group, list[int]]:
        """The indices of the curves that share each shape and padded length."""
        shapes, groups = defaultdict(list), defaultdict(list)
        for index, lc in enumerate(curves):
            shapes[preparation.shape(self.model, lc)].append(index)
        with self._planning:
            self._seen += len(curves)
            for shape, members in shapes.items():
                sizes = [self.model.count_rows(curves[index]) for index in members]
                if self._needs_same_rounding:
                    lengths = [padded_length(size) for size in sizes]
                else:
                    lengths = self._lengths[shape].choose(sizes, max(expected / self._seen, 1))
                for index, length in zip(members, lengths, strict=True):
                    groups[shape, length].append(index)
            self._counts.update({key: len(members) for key, members in groups.items()})
        return groups

    def _is_rare(self, key: Group) -> bool:
        """Whether a group is a large survey's few odd objects, such as those that lack a band."""
        count = self._counts[key]
        few = count * key[1] < _WORTH_OPTIMISING and 0 < _RARE * count < self._seen
        done = (key, self.program) in {(group, used) for group, _, used in self.compiled.copy()}
        return few and not done and not self._needs_same_rounding

    def _run(self, key: Group, objects: list[Data], width: int) -> list[object]:
        count = len(objects)
        batch = stack(objects + objects[:1] * (width - count))
        with self._planning:
            lock = self._compiling[key, width]
            program = self.program.unoptimised if self._is_rare(key) else self.program
        with lock:
            if (key, width, program) not in self.compiled:
                program.compile(self.model, batch, count, solve=self.solve)
                self.compiled.add((key, width, program))
        found = jax.block_until_ready(program(self.model, batch, count, solve=self.solve))
        leaves, structure = jax.tree.flatten(jax.device_get(found))
        return [jax.tree.unflatten(structure, [leaf[i] for leaf in leaves]) for i in range(count)]


@contextmanager
def memory_errors() -> Iterator[None]:
    """Raise XLA's out-of-memory errors as Python's."""
    try:
        yield
    except jax.errors.JaxRuntimeError as error:
        if "RESOURCE_EXHAUSTED" not in str(error) and "out of memory" not in str(error).lower():
            raise
        raise MemoryError(str(error).partition("\n")[0]) from None


def find_mle(model: Model, data: Data) -> Estimate:
    return estimate(model, data, mle=True)


_choosing = threading.Lock()


def optimiser(model: Model, solve: Solver, *, width: int | None = None) -> Optimiser:
    """This process's optimiser of a model, in the form that suits its hardware."""
    with _choosing:
        return _optimiser(model, solve, is_vectorised(), width)


def is_vectorised() -> bool:
    """A CPU is fastest on one object at a time; an accelerator needs many at once."""
    return device(batch=True).platform != "cpu"


@lru_cache(maxsize=16)
def _optimiser(model: Model, solve: Solver, vectorised: bool, width: int | None) -> Optimiser:
    return Optimiser(model, solve, vectorised=vectorised, width=width)


@batch_program
def _all_at_once(model: Model, batch: Data, count: ArrayLike, *, solve: Solver) -> Any:
    return jax.vmap(partial(solve, model))(batch)


@batch_program
def _one_by_one(model: Model, batch: Data, count: ArrayLike, *, solve: Solver) -> Any:
    """`lax.map` over the first `count` objects only, so that one program serves any count."""
    fit_one = jax.jit(lambda index: solve(model, _member(batch, index)))

    def step(index: jax.Array, results: Any) -> Any:
        store = partial(lax.dynamic_update_index_in_dim, index=index, axis=0)
        return jax.tree.map(store, results, fit_one(index))

    return lax.fori_loop(
        0, count, step, zeros_like_shapes(fit_one.eval_shape(count), len(jax.tree.leaves(batch)[0]))
    )


def _member(batch: Data, index: jax.Array) -> Data:
    return jax.tree.map(lambda part: lax.dynamic_index_in_dim(part, index, keepdims=False), batch)


def stack(objects: Sequence[Data]) -> Data:
    return jax.tree.map(lambda *parts: np.array(parts), *objects)
