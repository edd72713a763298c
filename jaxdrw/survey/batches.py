"""Optimise many objects in few compiled programs.

A CPU fits a batch's walks eight at a time, in the lanes of the C++ kernel, and other objects one
after another. It skips the empty slots. An accelerator computes every slot, so its batches are only
as wide as the work needs. `lengths.py` chooses the padding, which decides the number of programs.
"""

from __future__ import annotations

import threading
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxdrw.lightcurve import LightCurve
from jaxdrw.models import preparation, widening
from jaxdrw.models.data import Data
from jaxdrw.models.model import Model
from jaxdrw.models.parameter import SOURCE
from jaxdrw.models.preparation import Shape
from jaxdrw.models.widening import Room
from jaxdrw.notices import tell
from jaxdrw.runtime import simd, turns
from jaxdrw.runtime.batching import in_groups, side_by_side, stack
from jaxdrw.runtime.devices import device
from jaxdrw.runtime.programs import Program, batch_program
from jaxdrw.survey.lengths import BASE_LENGTH, Lengths, Rooms

# The objects in one call. Wider batches hide more overhead, but a killed run loses more work.
CPU_WIDTH, LANES_WIDTH, GPU_WIDTH = 32, 128, 1024
# The same for posteriors, which take longer and keep their draws.
CPU_CHAINS, LANES_CHAINS, GPU_CHAINS = 4, 8, 256
# Walks that a CPU takes together. They wait for the slowest, so sixteen are no quicker. It does not
# follow the processor, so that no program does.
TOGETHER = 8
_LONGEST_IN_LANES = 16_384  # padded rows: eight longer curves at once would take much memory
_WORTH_OPTIMISING = 40_000  # rows: with fewer, an unoptimised program saves more than it costs
_RARE = 16  # a group with under 1/16 of the objects can run slowly without slowing the survey
_WIDER = 4  # a program up to this many times too wide is used rather than compile another

_Key = TypeVar("_Key", bound=Hashable)
Outcome = tuple[Data, object]  # an object's arrays, and the solver's result or a MemoryError


class Group(NamedTuple):
    """The objects that share a program."""

    shape: Shape  # with no sizes, if they are widened
    length: int
    room: Room | None = None  # what they are widened to


class Solver(NamedTuple):
    """A pure JAX function of a model and one object, which returns a pytree."""

    function: Callable[[Model, Any], Any]
    together: int = TOGETHER  # the walks that a CPU takes at once
    cost: int = 1  # in MAP fits; it decides which padded lengths are worth compiling
    # For a result that magnifies rounding errors: the padded length, from the object's own alone.
    own_length: Callable[[int], int] | None = None
    # If the objects may be widened: takes a result from the room that it had to the object's own.
    narrowed: Callable[[Model, Any, Room, Room], Any] | None = None


class _Call(NamedTuple):
    """A program, with what it takes for one batch."""

    program: Program
    arguments: tuple[Any, int]  # the stacked objects, and how many of them count
    static: dict[str, Hashable]
    width: int
    lock: threading.Lock  # held while the program is compiled


class Optimiser:
    """The programs of one model and solver, which all the threads of a process share."""

    def __init__(self, model: Model, solver: Solver, *, vectorised: bool, width: int) -> None:
        self.model, self.solver, self.vectorised, self.width = model, solver, vectorised, width
        self.program = _all_at_once if vectorised else _in_groups
        self.compiled: set[tuple[Group, int, Program]] = set()  # the integer is the batch's width
        self._widens = solver.narrowed is not None and widening.suits(model)
        self._lengths = defaultdict[Shape, Lengths](Lengths)
        self._rooms = defaultdict[Shape, Rooms](partial(Rooms, coarse=not vectorised))
        self._widths: dict[Group, set[int]] = defaultdict(set)  # those in use
        self._widest: dict[Group, int] = {}  # limits that were set after memory ran out
        self._compiling: dict[tuple[Group, int], threading.Lock] = defaultdict(threading.Lock)
        self._planning, self._tracing = threading.Lock(), threading.Lock()
        self._seen = 0
        self._counts: Counter[Group] = Counter()

    def __call__(self, curves: Sequence[LightCurve], expected: int) -> list[Outcome]:
        """Each curve's padded data and optimum. This process will fit about `expected` in all."""
        results: dict[int, Outcome] = {}
        shapes = [preparation.shape(self.model, lc) for lc in curves]
        groups = self._groups(curves, shapes, expected)
        ready = {key for key, *_ in self.compiled.copy()}
        busy = {key for (key, _), lock in self._compiling.copy().items() if lock.locked()}
        # Groups that are compiled run first, and those that another thread is compiling run last.
        for key in sorted(groups, key=lambda k: (k not in ready, k in busy, -len(groups[k]))):
            members = sorted(groups[key], key=lambda at: len(curves[at]))
            objects: dict[int, Data] = {}
            for alike in grouped({at: shapes[at] for at in members}).values():
                arrays = preparation.prepare(self.model, [curves[at] for at in alike], key.length)
                objects.update(zip(alike, arrays, strict=True))
            own = [objects[at] for at in members]
            found = (
                self.map(key, own) if key.room is None else self._map_widened(key, key.room, own)
            )
            results.update(zip(members, zip(own, found, strict=True), strict=True))
        return [results[index] for index in range(len(curves))]

    def _map_widened(self, key: Group, room: Room, objects: list[Data]) -> list[Any]:
        results = self.map(key, [widening.widened(data, room) for data in objects])
        for at, (own, found) in enumerate(zip(map(Room.of, objects), results, strict=True)):
            if own != room and self.solver.narrowed and not isinstance(found, MemoryError):
                results[at] = self.solver.narrowed(self.model, found, own, room)
        return results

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
            narrowed = self.width * BASE_LENGTH // max(key.length, BASE_LENGTH)  # for long curves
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
            f"warning: a batch of {width} objects of {key.length} rows ran out of memory; going on "
            f"with {width // 2}. --batch-size (batch_size=) sets the size from the start."
        )

    def _groups(
        self, curves: Sequence[LightCurve], shapes: list[Shape], expected: int
    ) -> dict[Group, list[int]]:
        """The indices of the curves that share each program."""
        keys: dict[int, Group] = {}
        families = {}
        for at, shape in enumerate(shapes):
            is_wide = self._is_side_by_side(shape, 2 * len(curves[at]))
            is_widened = is_wide and self._widens and len(curves[at].bands) > 1
            families[at] = shape._replace(sizes=()) if is_widened else shape, is_wide
        with self._planning:
            self._seen += len(curves)
            for family, members in grouped(families).items():
                own = [(self.model.count_rows(curves[at]), shapes[at]) for at in members]
                chosen = self._choose(*family, own, max(expected / self._seen, 1))
                keys.update(zip(members, chosen, strict=True))
            self._counts.update(keys.values())
        return grouped(keys)

    def _choose(
        self, family: Shape, is_wide: bool, own: list[tuple[int, Shape]], weight: float
    ) -> list[Group]:
        """The group of each of a family's objects, from its rows and its shape."""
        if self.solver.own_length is not None:
            return [Group(family, self.solver.own_length(rows)) for rows, _ in own]
        if not is_wide:
            lengths = self._lengths[family].choose(
                [rows for rows, _ in own], weight * self.solver.cost
            )
            return [Group(family, length) for length in lengths]
        needs = [widening.needed(self.model, rows, shape.sizes) for rows, shape in own]
        rooms = self._rooms[family].choose(needs, weight)
        return [Group(family, room.rows, None if family.sizes else room) for room in rooms]

    def _is_side_by_side(self, shape: Shape, rows: int) -> bool:
        bands = dict(shape.sizes).get(SOURCE, 1)  # widened objects have been judged already
        in_lanes = self.model.runs_in_lanes(bands, has_bins=shape.layers is not None)
        return self.vectorised or (
            in_lanes and self.solver.together > 1 and rows <= _LONGEST_IN_LANES
        )

    def _is_rare(self, key: Group) -> bool:
        """Whether a group is a large survey's few odd objects, such as those that lack a band."""
        count = self._counts[key]
        few = count * key.length < _WORTH_OPTIMISING and 0 < _RARE * count < self._seen
        done = (key, self.program) in {(group, used) for group, _, used in self.compiled.copy()}
        return few and not done and self.solver.own_length is None

    def compile_ahead(self, key: Group, example: Any) -> Any:
        """Compile for objects like this one, unless another thread does, and give a blank result.

        So the threads that would wait for one program compile those that follow it.
        """
        call = self._call(key, [example], self._width(key, self.width))
        with turns.waiting():
            with self._tracing:
                shapes = call.program.eval_shape(self.model, *call.arguments, **call.static)
            if not call.lock.locked():
                self._compile(key, call)
        return jax.tree.map(lambda part: np.zeros(part.shape[1:], part.dtype), shapes)

    def _call(self, key: Group, objects: list[Any], width: int) -> _Call:
        static: dict[str, Hashable] = {"solve": self.solver.function}
        if not self.vectorised:
            together = self.solver.together if self._is_side_by_side(key.shape, key.length) else 1
            static["together"], width = together, width + -width % together
        arguments = stack(objects, width), len(objects)
        with self._planning:
            program = self.program.unoptimised if self._is_rare(key) else self.program
            return _Call(program, arguments, static, width, self._compiling[key, width])

    def _compile(self, key: Group, call: _Call) -> None:
        with call.lock:
            if (key, call.width, call.program) not in self.compiled:
                call.program.compile(self.model, *call.arguments, **call.static)
                self.compiled.add((key, call.width, call.program))

    def _run(self, key: Group, objects: list[Data], width: int) -> list[object]:
        call = self._call(key, objects, width)
        with turns.waiting():
            self._compile(key, call)
            found = jax.block_until_ready(call.program(self.model, *call.arguments, **call.static))
        leaves, structure = jax.tree.flatten(jax.device_get(found))
        each = zip(*(leaf[: len(objects)] for leaf in leaves), strict=True)
        return [jax.tree.unflatten(structure, own) for own in each]


@contextmanager
def memory_errors() -> Iterator[None]:
    """Raise XLA's out-of-memory errors as Python's."""
    try:
        yield
    except jax.errors.JaxRuntimeError as error:
        if "RESOURCE_EXHAUSTED" not in str(error) and "out of memory" not in str(error).lower():
            raise
        raise MemoryError(str(error).partition("\n")[0]) from None


_choosing = threading.Lock()


def optimiser(model: Model, solver: Solver, width: int) -> Optimiser:
    """This process's optimiser of a model, in the form that suits its hardware."""
    with _choosing:
        return _optimiser(model, solver, is_vectorised(), width, simd.most_lanes())


def is_vectorised() -> bool:
    """Whether batches go to an accelerator, which needs very many objects at once."""
    return device(batch=True).platform != "cpu"


def usual_width(model: Model, method: str) -> int:
    """The objects in one call, unless the user says."""
    if is_vectorised():
        return GPU_CHAINS if method == "nuts" else GPU_WIDTH
    if method == "nuts":
        return LANES_CHAINS if model.runs_in_lanes() else CPU_CHAINS
    width = LANES_WIDTH if model.runs_in_lanes() and method != "mle" else CPU_WIDTH
    return width // 4 if method == "mle" or model.errors.has_weights else width


@lru_cache(maxsize=16)
def _optimiser(
    model: Model, solver: Solver, vectorised: bool, width: int, _lanes: int
) -> Optimiser:
    return Optimiser(model, solver, vectorised=vectorised, width=width)


@batch_program
def _all_at_once(model: Model, batch: Data, count: ArrayLike, *, solve: Callable[..., Any]) -> Any:
    with side_by_side():
        return jax.vmap(partial(solve, model))(batch)


@batch_program
def _in_groups(
    model: Model, batch: Data, count: ArrayLike, *, solve: Callable[..., Any], together: int
) -> Any:
    return in_groups(partial(solve, model), batch, count, together)


def grouped(keys: Mapping[int, _Key]) -> dict[_Key, list[int]]:
    """The indices that have each key, in order."""
    groups = defaultdict(list)
    for index, key in keys.items():
        groups[key].append(index)
    return groups
