"""What a worker does: read some objects, fit them, and give each a row whatever happens to it."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future
from contextlib import contextmanager, nullcontext
from functools import lru_cache, partial
from typing import NamedTuple, ParamSpec, TypeVar

import numpy as np

from jaxdrw import old_formats
from jaxdrw.errors import InputError, MissingExtraError
from jaxdrw.io.catalogue import Entry
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models import preparation
from jaxdrw.models.data import MIN_POINTS
from jaxdrw.notices import Notice
from jaxdrw.results.fit import Fit
from jaxdrw.runtime import turns
from jaxdrw.runtime.devices import computing
from jaxdrw.runtime.settings import use_compilation_cache
from jaxdrw.survey import batches, draws, rows
from jaxdrw.survey.driver import FAULTS, Plan, Solved
from jaxdrw.survey.job import Job
from jaxdrw.survey.rows import Row

_READING_FAULTS = (*FAULTS, MemoryError, OSError, MissingExtraError)

P = ParamSpec("P")
T = TypeVar("T")


class Chunk(NamedTuple):
    """The objects that a worker takes at one time. A chunk can be pickled."""

    job: Job
    entries: list[Entry]
    stored: list[str | None]  # for each, the checksum of the row that an earlier run left
    expected: int  # about how many objects each process will fit in all


def chunk_size(job: Job) -> int:
    """Enough objects to hide a chunk's overhead, and few enough that a killed run loses little."""
    if not job.is_batched:
        return job.driver.objects_at_once
    with computing(batch=job.suits_gpu):
        return job.batch_size or batches.usual_width(job.model, job.method)


def run_chunk(chunk: Chunk, stop: threading.Event | None = None) -> list[Row]:
    """A row for each object whose stored row is missing or out of date, in order."""
    use_compilation_cache()
    job = _first_copy(chunk.job)
    finished, waiting = {}, []
    # Extreme data overflow in NumPy. The object's row reports the failure, so NumPy need not warn.
    with np.errstate(all="ignore"), computing(batch=job.suits_gpu):
        for index, (entry, stored) in enumerate(zip(chunk.entries, chunk.stored, strict=True)):
            try:
                with (
                    _naming_object_in_errors(entry),
                    turns.waiting() if entry.is_on_disk else nullcontext(),
                ):
                    lc = entry.load()
            except _READING_FAULTS as cause:
                finished[index] = rows.failed(entry.id, "unreadable", cause)
                continue
            checksum = rows.checksum(lc)
            is_done = stored in (checksum, old_formats.partial_checksum(checksum))
            if not draws.are_needed(job, entry.id, checksum, stored) and is_done:
                continue
            if isinstance(unfitted := _unfitted(job, entry, lc), Row):
                finished[index] = unfitted._replace(checksum=checksum)
            else:
                waiting.append((index, checksum, unfitted))
        finishers = _finishers(job, [unfitted for *_, unfitted in waiting], chunk, stop)
        for (index, checksum, unfitted), finish in zip(waiting, finishers, strict=True):
            entry = chunk.entries[index]
            try:
                with _naming_object_in_errors(entry), batches.memory_errors():
                    row = _row(job, entry, checksum, unfitted, finish)._replace(checksum=checksum)
            except MemoryError as cause:  # the row has no checksum, so the next run tries again
                reason = f"There is too little memory to fit this object ({cause})."
                row = rows.failed(entry.id, "failed", reason, unfitted.lightcurve)
            finished[index] = row
    return [finished[index] for index in sorted(finished)]


def _unfitted(job: Job, entry: Entry, lc: LightCurve) -> Fit | Row:
    """An unfitted result for the bands that have enough points, or else a row that says why not."""
    if all(count < MIN_POINTS for count in lc.counts.values()):
        counts = ", ".join(f"{band} has {count}" for band, count in lc.counts.items())
        rule = f"A band needs {MIN_POINTS} points, and {counts}."
        return rows.failed(entry.id, "too_few_points", rule, lc)
    try:
        model, lc, notices = job.model.suited_to(lc)
        model, unused = preparation.without_absent_entries(model, lc)
        model.check(lc)
    except InputError as cause:
        return rows.failed(entry.id, "unsuitable", cause, lc)
    if unused:
        notices += (Notice("fixed_unused", f"This object has no {', '.join(unused)} to fix."),)
    driver = job.driver
    seed = job.seed_of(entry.id) if job.method == "nuts" or driver.simulates else job.seed
    if job.is_batched:  # its objects share one model, but for what their arrays say
        is_alike = model.options.lognormal == job.model.options.lognormal
        model = job.model if is_alike else job.model.with_options(lognormal=model.options.lognormal)
    return driver.unfitted(
        lightcurve=lc, model=model, method=job.method, seed=seed, notices=notices
    )


def _finishers(
    job: Job, objects: list[Fit], chunk: Chunk, stop: threading.Event | None
) -> list[Callable[[], Fit | Row]]:
    """For each object, a function that gives its result. A batched task's work is done here."""
    driver = job.driver

    def measure(unfitted: Fit) -> Fit:
        return driver.measure(unfitted, job.sampler, _ThisThread(stop))

    if (solver := driver.solver(job.method)) is None:
        return [partial(measure, unfitted) for unfitted in objects]
    order = chunk.entries[0].options.bands
    plan = Plan(job.model, job.method, job.sampler, chunk_size(job), job.has_verdicts, order)
    curves = [fit.lightcurve for fit in objects]
    driver.compile_ahead(plan, curves)
    outcomes = batches.optimiser(job.model, solver, plan.batch_size)(curves, chunk.expected)
    solved = [Solved(fit, *outcome) for fit, outcome in zip(objects, outcomes, strict=True)]
    usable = [each for each in solved if not isinstance(each.found, MemoryError)]
    results = iter(driver.batch_results(plan, usable, stop))
    return [
        partial(_fail, found) if isinstance(found, MemoryError) else next(results)
        for *_, found in solved
    ]


def _fail(error: Exception) -> Row:
    raise error


def _row(
    job: Job, entry: Entry, checksum: str, unfitted: Fit, finish: Callable[[], Fit | Row]
) -> Row:
    try:
        if isinstance(result := finish(), Row):
            return result._replace(id=entry.id)
        if not job.has_verdicts:
            result = result.with_verdicts({})
        row = rows.fitted(entry.id, result, entry.options.bands)
    except FAULTS as cause:
        return rows.failed(entry.id, "failed", cause, unfitted.lightcurve)
    draws.save(job, entry.id, checksum, result)
    return row


@contextmanager
def _naming_object_in_errors(entry: Entry) -> Iterator[None]:
    """Add the object's id to any error that ends the run."""
    try:
        yield
    except Exception as error:
        error.add_note(f"This happened at the object {entry.id}.")
        raise


@lru_cache(maxsize=16)
def _first_copy(job: Job) -> Job:
    """The first copy of a job that this process saw. Each chunk brings a new copy, and a new copy
    of a prior of the user's own class would compile again."""
    return job


class _ThisThread(Executor):
    """Runs an object's chains one after another, since the other cores have other objects."""

    def __init__(self, stop: threading.Event | None) -> None:
        self.stop = stop

    def submit(self, function: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        if self.stop is not None and self.stop.is_set():
            raise CancelledError
        future: Future[T] = Future()
        future.set_result(function(*args, **kwargs))
        return future
