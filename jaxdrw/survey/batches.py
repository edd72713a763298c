"""Optimise many objects in few compiled programs.

There is a program for each number of bands and each padded length in use. Compiling one takes as
long as a thousand MAP fits, so a length that few objects need borrows a longer one.

A CPU takes a batch's objects in turn and skips its empty places. An accelerator computes every
place, so its batches are only as wide and as long as the work needs.
"""

from __future__ import annotations

import threading
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxdrw.inference.optimise import TOLERANCE, Estimate, estimate
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models import preparation
from jaxdrw.models.data import Data, padded_length
from jaxdrw.models.model import Model
from jaxdrw.notices import tell
from jaxdrw.runtime.devices import device
from jaxdrw.runtime.programs import Program, batch_program
from jaxdrw.survey.turns import meanwhile

CPU_WIDTH, GPU_WIDTH = 32, 1024  # the objects in one call
_ROOMY = 1024  # rows: this length, times a power of four, takes whatever has no length of its own
_WORTH_COMPILING = 400_000  # rows of padding, over a survey, that cost as much as a compilation
_WORTH_OPTIMISING = 40_000  # rows: with fewer, an unoptimised program saves more than it costs
_RARE = 16  # a group with under one in this many of the objects
# The descent can stop early because `estimate` ends with a Newton step. An MLE, which often lies
# on a boundary, takes no such step.
_QUICK = 1e-2
_LONGEST_LAST_STEP = 0.02  # in x: a longer one is across a plateau, where it cannot be trusted
_WIDER = 4  # a program up to this many times too wide is used rather than compile another

Group = tuple[Any, int]  # a shape of the parameters, and a padded length
Outcome = tuple[Data, Any]  # what was found, or a MemoryError
Solver = Callable[[Model, Data], Any]  # pure JAX, for one object


class Lengths:
    """Chooses the padded lengths of the objects of one shape, from those seen so far."""

    def __init__(self, *, roomy: bool = True) -> None:
        self.roomy = roomy
        self.in_use: set[int] = set()
        self.seen: Counter[int] = Counter()

    def choose(self, sizes: Sequence[int], weight: float) -> list[int]:
        """A length for each size, where each object seen so far stands for `weight` in all."""
        own = [padded_length(size) for size in sizes]
        self.seen.update(own)
        for length in sorted(set(own), reverse=True):
            borrowed = self._shortest(length)
            waste = self.seen[length] * weight * (borrowed - length)
            self.in_use.add(length if waste > _WORTH_COMPILING else borrowed)
        return [self._shortest(length) for length in own]

    def _shortest(self, length: int) -> int:
        if not self.roomy:
            return min((other for other in self.in_use if other >= length), default=length)
        roomy = _ROOMY
        while roomy < length:
            roomy *= 4
        return min(other for other in (*self.in_use, roomy) if other >= length)


class Optimiser:
    """The programs of one model and solver, which all the threads of a process share."""

    def __init__(self, model: Model, solve: Solver, *, vectorised: bool, width: int | None) -> None:
        self.model, self.solve, self.vectorised = model, solve, vectorised
        # An MLE's flat valleys would magnify any change in rounding, so its padding and its program
        # must not depend on the other objects.
        self._keeps_rounding = solve is find_mle
        self.width = width or (GPU_WIDTH if vectorised else CPU_WIDTH)
        self.program = _all_at_once if vectorised else _in_turn
        self.compiled: set[tuple[Group, int, Program]] = set()  # with each one's width
        self._lengths: dict[Hashable, Lengths] = defaultdict(partial(Lengths, roomy=not vectorised))
        self._widths: dict[Hashable, set[int]] = defaultdict(set)  # in use, by shape and length
        self._widest: dict[Hashable, int] = {}  # what memory is known to allow, at most
        self._compiling: dict[Hashable, threading.Lock] = defaultdict(threading.Lock)
        self._planning = threading.Lock()
        self._seen = 0
        self._met: Counter[Group] = Counter()

    def __call__(self, curves: Sequence[LightCurve], expected: int) -> list[Outcome]:
        """Each curve's padded data and optimum. This process will fit about `expected` in all."""
        results: dict[int, Outcome] = {}
        groups, ready = self._groups(curves, expected), {key for key, *_ in self.compiled.copy()}
        # What is ready runs first, as another thread may be compiling the rest.
        for key in sorted(groups, key=lambda key: (key not in ready, -len(groups[key]))):
            members = groups[key]
            while members:
                batch = members[: (width := self._width(key, len(members)))]
                objects = [self.model.prepare(curves[index], length=key[1]) for index in batch]
                try:
                    with memory_errors():
                        found = self._run(key, objects, width)
                except MemoryError as error:
                    if width > 1:
                        self._halve(key, width)
                        continue
                    found = [error]
                results.update(zip(batch, zip(objects, found, strict=True), strict=True))
                members = members[width:]
        return [results[index] for index in range(len(curves))]

    def _width(self, key: Group, count: int) -> int:
        """The places in the next batch, where `count` objects are waiting."""
        with self._planning:
            most = self._widest.get(key) or max(1, self.width * _ROOMY // max(key[1], _ROOMY))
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
        """The curves that share each shape and length."""
        shapes, groups = defaultdict(list), defaultdict(list)
        for index, lc in enumerate(curves):
            shapes[preparation.shape(self.model, lc)].append(index)
        with self._planning:
            self._seen += len(curves)
            for shape, members in shapes.items():
                sizes = [len(curves[index]) for index in members]
                if self._keeps_rounding:
                    lengths = [padded_length(size) for size in sizes]
                else:
                    lengths = self._lengths[shape].choose(sizes, max(expected / self._seen, 1))
                for index, length in zip(members, lengths, strict=True):
                    groups[shape, length].append(index)
            self._met.update({key: len(members) for key, members in groups.items()})
        return groups

    def _is_rare(self, key: Group) -> bool:
        """Whether these are a large survey's few odd objects, such as those that lack a band."""
        few = self._met[key] * key[1] < _WORTH_OPTIMISING and _RARE * self._met[key] < self._seen
        done = (key, self.program) in {(own, program) for own, _, program in self.compiled.copy()}
        return few and not done and not self._keeps_rounding

    def _run(self, key: Group, objects: list[Data], width: int) -> list[Any]:
        count = len(objects)
        batch = stack(objects + objects[:1] * (width - count))
        with self._planning:
            lock = self._compiling[key, width]
            program = self.program.unoptimised if self._is_rare(key) else self.program
        with meanwhile():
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


def find_map(model: Model, data: Data) -> Estimate:
    return optimise(model, data, mle=False)


def find_mle(model: Model, data: Data) -> Estimate:
    return optimise(model, data, mle=True)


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
def _all_at_once(model: Model, batch: Data, count: Any, *, solve: Solver) -> Any:
    return jax.vmap(partial(solve, model))(batch)


@batch_program
def _in_turn(model: Model, batch: Data, count: Any, *, solve: Solver) -> Any:
    """`lax.map` over the first `count` objects only, so that one program serves any count."""
    fit_one = jax.jit(lambda index: solve(model, _member(batch, index)))

    def step(index: jax.Array, results: Any) -> Any:
        store = partial(lax.dynamic_update_index_in_dim, index=index, axis=0)
        return jax.tree.map(store, results, fit_one(index))

    return lax.fori_loop(
        0, count, step, zeros_like_shapes(fit_one.eval_shape(count), len(batch.time))
    )


def _member(batch: Data, index: jax.Array) -> Data:
    return jax.tree.map(lambda part: lax.dynamic_index_in_dim(part, index, keepdims=False), batch)


def optimise(model: Model, data: Data, *, mle: bool) -> Estimate:
    """One object's optimum: quickly, and again with a single fit's care if that leaves a doubt."""
    if mle:
        return estimate(model, data, mle=True)

    @jax.jit
    def attempt(first: Any) -> Estimate:
        return estimate(model, data, tolerance=jnp.where(first, _QUICK, TOLERANCE))

    def doubtful(state: tuple[Any, Estimate]) -> Any:
        attempts, found = state
        last_step = jnp.min(jnp.max(jnp.abs(found.mode_x - found.x), axis=1))
        return (attempts < 2) & ~(found.converged & (last_step < _LONGEST_LAST_STEP))

    # A loop, so that the fit is compiled once.
    start = (0, zeros_like_shapes(attempt.eval_shape(jnp.array(True))))
    return lax.while_loop(doubtful, lambda state: (state[0] + 1, attempt(state[0] == 0)), start)[1]


def zeros_like_shapes(shapes: Any, *leading: int) -> Any:
    return jax.tree.map(lambda part: jnp.zeros((*leading, *part.shape), part.dtype), shapes)


def stack(objects: Sequence[Data]) -> Data:
    return jax.tree.map(lambda *parts: np.array(parts), *objects)
