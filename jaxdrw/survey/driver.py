"""What surveys and stored files ask of a task."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import cache
from pkgutil import resolve_name
from threading import Event
from typing import Any, ClassVar, NamedTuple

from jaxdrw.inference.nuts import Settings
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.data import Data
from jaxdrw.models.identity import Identified
from jaxdrw.models.kernels.base import Kernel
from jaxdrw.models.model import Model
from jaxdrw.models.source import DRW, Source, as_source
from jaxdrw.results.fit import Fit
from jaxdrw.results.result import Summary
from jaxdrw.survey.batches import Solver
from jaxdrw.survey.rows import Row
from jaxdrw.task import Task

# One object's data can cause these. InputError, LinAlgError and SciPy's refusals of infinities are
# all ValueErrors. Any other exception is a bug, which ends the run rather than fill a table.
FAULTS = (ValueError, ArithmeticError)


class Plan(NamedTuple):
    """How the objects of a batch are fitted."""

    model: Model
    method: str
    sampler: Settings
    batch_size: int
    has_verdicts: bool = True  # a stored table may lack their columns
    order: tuple[str, ...] | None = None  # of the survey's bands, if the user gave one


class Solved(NamedTuple):
    """An object, its arrays, and what its task's `solver` found."""

    unfitted: Fit
    data: Data
    found: Any


class Driver:
    """A task's work. Most tasks set `result`, define `measure`, and need nothing else.

    A task whose work on an object is one pure JAX function defines `solver` and `batch_results`
    instead. Its objects are then compiled and run in batches, on a GPU if there is one.
    """

    model: ClassVar[type[Model]] = Source
    result: ClassVar[type[Summary]] = Fit
    objects_at_once: ClassVar[int] = 1  # the objects in a chunk, if the task has no batches
    simulates: ClassVar[bool] = False  # whether the task uses random numbers even without NUTS

    def build(self, given: Model | Kernel | None, method: str, **options: object) -> Model:
        """The model for a user's `model` argument, which may be None, and the task's options."""
        source = DRW() if given is None else as_source(given)
        return source.plain() if options.get("plain") else source

    def restore_model(self, stored: dict[str, Any], parts: Sequence[Identified]) -> Model:
        return self.model.from_json(stored, parts)

    def unfitted(self, **fields: Any) -> Fit:
        """An object's result, with its light curve and its model and no numbers yet."""
        result = self.result(**fields)
        assert isinstance(result, Fit)
        return result

    def measure(self, unfitted: Any, sampler: Settings, pool: Executor) -> Fit:
        """Fit one object, and add its warnings."""
        raise NotImplementedError

    def solver(self, method: str) -> Solver | None:
        """The pure JAX function of one object, or None if objects are measured one at a time."""
        return None

    def compile_ahead(self, plan: Plan, curves: Sequence[LightCurve]) -> None:
        """Start on the programs of a batch, if it has several that could compile side by side."""

    def batch_results(
        self, plan: Plan, solved: Sequence[Solved], stop: Event | None
    ) -> Sequence[Callable[[], Fit | Row]]:
        """For each object, a function that finishes its result. Its errors spoil only that row.

        A task that makes no `Fit` of each object gives its row, with any id.
        """
        raise NotImplementedError

    def further_columns(self, model: Model, method: str) -> dict[str, type]:
        """The types of its results' `further_columns`, for a table that must be known ahead."""
        return {}


@cache
def driver_of(task: Task) -> Driver:
    return (resolve_name(task.driven_by) if isinstance(task.driven_by, str) else task.driven_by)()
