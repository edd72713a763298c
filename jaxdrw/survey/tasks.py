"""What a worker does: read some objects, fit them, and give each a row whatever happens to it."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Executor, Future
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from jaxdrw._devices import computing
from jaxdrw._runtime import use_compilation_cache
from jaxdrw.errors import InputError, MissingExtraError
from jaxdrw.inference.fit import check_finite, from_estimate, sample_from_optimum
from jaxdrw.inference.lags import fit_echoes
from jaxdrw.inference.optimise import Estimate
from jaxdrw.inference.shifts import blank_fit, fit_shifts
from jaxdrw.inference.signals.find import search
from jaxdrw.io.catalogue import Entry
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models import preparation
from jaxdrw.models.checks import MIN_POINTS
from jaxdrw.models.data import Data
from jaxdrw.notices import Notice
from jaxdrw.results.checks.warnings import with_warnings
from jaxdrw.results.fit import Fit
from jaxdrw.results.search import Search
from jaxdrw.results.shift_fit import ShiftFit
from jaxdrw.survey import batches, likelihoods, rows
from jaxdrw.survey.job import Job
from jaxdrw.survey.rows import Row
from jaxdrw.survey.turns import in_turn, meanwhile

# What one object's data can cause: InputError, LinAlgError and SciPy's refusals of infinities are
# ValueErrors. Anything else is a fault in the code, which ends the run rather than fill a table.
_FAULTS = (ValueError, ArithmeticError)
_READING_FAULTS = (*_FAULTS, MemoryError, OSError, MissingExtraError)


class Task(NamedTuple):
    """Some objects of a survey. It can be pickled."""

    job: Job
    entries: list[Entry]
    stored: list[str | None]  # for each, the checksum of the row that an earlier run left
    expected: int  # about how many objects each process will fit in all
    old_checksums: bool = False  # whether those in `stored` may cover the measurements alone


class Work(NamedTuple):
    """What a survey does to each object. `TASKS` has one for each value of `Job.task`."""

    size: Callable[[Job], int]  # the objects in a task
    # The step that a task's curves take together: each one's data, and what was found.
    together: Callable[[Job, list[LightCurve], int], Iterable[tuple[Any, Any]]]
    row: Callable[[Job, Entry, Fit, Any, Any, threading.Event | None], Row]


def task_size(job: Job) -> int:
    """Enough objects to hide a task's overhead, and few enough that a kill loses little."""
    return TASKS[job.task].size(job)


def is_batched(job: Job) -> bool:
    """Whether the objects are optimised many at a time, which is the work that suits a GPU."""
    return TASKS[job.task].together is not _nothing_together and job.method != "nuts"


def _batch_size(job: Job) -> int:
    if job.method == "nuts":
        return 1
    if job.batch_size:
        return job.batch_size
    if batches.is_vectorised():
        return batches.GPU_WIDTH
    return 8 if job.method == "mle" or job.model.options.noise == "student" else batches.CPU_WIDTH


def run_task(task: Task, stop: threading.Event | None = None) -> list[Row]:
    """A row for each object whose stored row is missing or out of date, in order."""
    use_compilation_cache()
    job = _first_copy(task.job)
    finished, waiting = {}, []
    # Extreme values overflow on their way to a row that says so.
    with np.errstate(all="ignore"), computing(batch=is_batched(job)), in_turn():
        for index, (entry, stored) in enumerate(zip(task.entries, task.stored, strict=True)):
            try:
                with _naming(entry):
                    lc = entry.load()
            except _READING_FAULTS as cause:
                finished[index] = rows.failed(entry.id, "unreadable", cause)
                continue
            if (checksum := rows.checksum(lc)) == stored:
                continue
            if task.old_checksums and checksum.partition("-")[0] == stored:
                finished[index] = Row(entry.id, rows.UNCHANGED, "", checksum=checksum)
            elif isinstance(blank := _blank_fit(job, entry, lc), Row):
                finished[index] = blank._replace(checksum=checksum)
            else:
                waiting.append((index, checksum, blank))
        curves = [blank.lightcurve for *_, blank in waiting]
        outcomes = TASKS[job.task].together(job, curves, task.expected)
        for (index, checksum, blank), (data, found) in zip(waiting, outcomes, strict=True):
            entry = task.entries[index]
            try:
                with _naming(entry), batches.memory_errors():
                    row = _row(job, entry, blank, data, found, stop)._replace(checksum=checksum)
            except MemoryError as cause:  # with no checksum, so that the next run tries it again
                reason = f"There is too little memory to fit this object ({cause})."
                row = rows.failed(entry.id, "failed", reason, blank.lightcurve)
            finished[index] = row
    return [finished[index] for index in sorted(finished)]


def _blank_fit(job: Job, entry: Entry, lc: LightCurve) -> Fit | Row:
    """A fit still to be made, to the bands that have enough points; or why there can be none."""
    sparse = {band: count for band, count in lc.counts.items() if count < MIN_POINTS}
    notices: tuple[Notice, ...] = ()
    if sparse:
        counts = ", ".join(f"{band} has {count}" for band, count in sparse.items())
        rule = f"A band needs {MIN_POINTS} points, and {counts}."
        if len(sparse) == len(lc.bands):
            return rows.failed(entry.id, "too_few_points", rule, lc)
        dropped = lc.dropped | {f"in a band of under {MIN_POINTS} points": sum(sparse.values())}
        lc = lc.select(bands=[band for band in lc.bands if band not in sparse])
        lc = lc.replace(dropped=dropped)
        notices = (Notice("band_left_out", f"{rule} The fit is to {', '.join(lc.bands)}."),)
    try:
        model, lc = job.model.suited_to(lc)
        model, unused = preparation.without_absent_entries(model, lc)
        model.check(lc)
    except InputError as cause:
        return rows.failed(entry.id, "unsuitable", cause, lc)
    if unused:
        notices += (Notice("fixed_unused", f"This object has no {', '.join(unused)} to fix."),)
    seed = job.seed_of(entry.id) if job.method == "nuts" else job.seed
    return Fit(lightcurve=lc, model=job.model, method=job.method, seed=seed, notices=notices)


def _optima(
    job: Job, curves: list[LightCurve], expected: int
) -> Iterator[tuple[Data, Estimate | MemoryError | None]]:
    if job.method == "nuts":  # the sampler finds its own
        return ((job.model.prepare(lc), None) for lc in curves)
    solve = batches.find_mle if job.method == "mle" else batches.find_map
    optimiser = batches.optimiser(job.source, solve, width=job.batch_size)
    return iter(optimiser(curves, expected))


def _row(
    job: Job, entry: Entry, blank: Fit, data: Data, found: Any, stop: threading.Event | None
) -> Row:
    if isinstance(found, MemoryError):
        raise found
    try:
        return TASKS[job.task].row(job, entry, blank, data, found, stop)
    except _FAULTS as cause:
        return rows.failed(entry.id, "failed", cause, blank.lightcurve)


def _fitted(
    job: Job,
    entry: Entry,
    blank: Fit,
    data: Data,
    found: Estimate | None,
    stop: threading.Event | None,
) -> Row:
    if found is None:
        pool = _ThisThread(stop)
        with meanwhile():
            result = sample_from_optimum(blank, data, job.sampler, pool=pool, progress=False)
    else:
        result = from_estimate(blank, check_finite(found))
    return rows.fitted(entry.id, with_warnings(result, data), entry.options.bands)


def _nothing_together(job: Job, curves: list[LightCurve], expected: int) -> list[tuple[None, None]]:
    return [(None, None)] * len(curves)


def _shifted(
    fit: Callable[..., ShiftFit],
    job: Job,
    entry: Entry,
    blank: Fit,
    data: None,
    found: None,
    stop: threading.Event | None,
) -> Row:
    model: Any = preparation.without_absent_entries(job.model, blank.lightcurve)[0]
    start = blank_fit(blank.lightcurve, model, job.method, blank.seed).with_notices(*blank.notices)
    with meanwhile():
        result = fit(start, job.sampler, pool=_ThisThread(stop), progress=False)
    return rows.shifted(entry.id, result, entry.options.bands)


def _searched(
    job: Job, entry: Entry, blank: Fit, data: None, found: None, stop: threading.Event | None
) -> Row:
    lc, seed = blank.lightcurve, job.seed_of(entry.id)
    model: Any = preparation.without_absent_entries(job.model, lc)[0]
    start = Search(lightcurve=lc, model=model, method=job.method, seed=seed, notices=blank.notices)
    with meanwhile():
        result = search(start, pool=_ThisThread(stop), abreast=1, progress=False)
    return rows.searched(entry.id, result, entry.options.bands)


TASKS = {
    "delay": Work(lambda job: 1, _nothing_together, partial(_shifted, fit_shifts)),
    "lag": Work(lambda job: 1, _nothing_together, partial(_shifted, fit_echoes)),
    "period": Work(lambda job: 4, _nothing_together, _searched),
    "flare": Work(lambda job: 4, _nothing_together, _searched),
    "fit": Work(_batch_size, _optima, _fitted),
    "likelihood": Work(_batch_size, likelihoods.trace, likelihoods.as_row),  # for a population
}


@contextmanager
def _naming(entry: Entry) -> Iterator[None]:
    """An error that ends the run says which object met it."""
    try:
        yield
    except Exception as error:
        error.add_note(f"This happened at the object {entry.id}.")
        raise


@lru_cache(maxsize=16)
def _first_copy(job: Job) -> Job:
    """Each task brings a new copy of a prior of the user's own class, which would compile anew."""
    return job


class _ThisThread(Executor):
    """Runs an object's chains in turn, because the other cores have objects of their own."""

    def __init__(self, stop: threading.Event | None) -> None:
        self.stop = stop

    def submit(self, function: Callable[..., Any], /, *args: Any) -> Future[Any]:  # type: ignore[override]
        if self.stop is not None and self.stop.is_set():
            raise CancelledError
        future: Future[Any] = Future()
        future.set_result(function(*args))
        return future
