"""Where chunks run: on this machine, or on a Dask cluster."""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent import futures
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from numbers import Integral
from pickle import PicklingError
from statistics import median
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

from loky.process_executor import ProcessPoolExecutor, ShutdownExecutorError
from threadpoolctl import threadpool_limits

from jaxdrw.errors import InputError, require
from jaxdrw.notices import tell
from jaxdrw.runtime import turns
from jaxdrw.runtime.devices import device
from jaxdrw.runtime.machine import cores, most_processes, worker_processes
from jaxdrw.survey import rows
from jaxdrw.survey.chunks import Chunk, run_chunk
from jaxdrw.survey.job import Job
from jaxdrw.survey.rows import Row

if TYPE_CHECKING:
    from distributed import Client

_RECOUNT = 5.0  # seconds between counts of a cluster's workers, which may come and go
_TIMED_CHUNKS = 16  # enough that their median time is not swayed by the few that compiled
_WORTH_STARTING = 15.0  # seconds of Python still to come: about twice what a process's start costs


class Workers(NamedTuple):
    submit: Callable[[Chunk], Future[list[Row]]]
    slots: Callable[[], int]  # the chunks that can run at once
    processes: Callable[[], int]
    fatal: tuple[type[BaseException], ...] = ()  # what a chunk raises if it keeps killing workers


def check_workers(workers: int | None, client: Client | None) -> None:
    if workers is not None and (not isinstance(workers, Integral) or workers < 1):
        raise InputError(f"workers must be a whole number, at least 1, not {workers!r}.")
    if client is not None:
        if workers is not None:
            raise InputError("Give workers or a Dask cluster, not both: a cluster has its own.")
        if not isinstance(client, _distributed().Client):
            raise InputError(f"client must be a dask.distributed.Client, not {client!r}.")


def connect(address: str | None) -> AbstractContextManager[Client | None]:
    """Connect to the Dask scheduler at an address. With no address, the context gives None."""
    if address is None:
        return nullcontext()
    try:
        return _distributed().Client(address, set_as_default=False)
    except (OSError, ValueError) as cause:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {cause}") from None


def start(job: Job, workers: int | None, client: Client | None) -> AbstractContextManager[Workers]:
    """The workers that the options ask for."""
    if client is not None:
        return on_cluster(client)
    on_cpu = device(batch=job.suits_gpu).platform == "cpu"
    return on_this_machine(workers, on_cpu=on_cpu, is_batched=job.is_batched)


@contextmanager
def on_this_machine(
    count: int | None, *, on_cpu: bool = True, is_batched: bool = False
) -> Iterator[Workers]:
    """Local workers. A GPU gets two threads by default: one feeds it while the other reads."""
    size = count or (cores() if on_cpu else 2)
    processes = min(size, most_processes()) - 1 if on_cpu else 0
    # Threads that take turns sometimes wait, so a run that has the whole machine gets a spare one.
    size += is_batched and on_cpu and 1 < size == cores()
    # Our matrices are small, and the threads of BLAS would spin on the cores that we need.
    with (
        threadpool_limits(1, "blas"),
        closing(_Local(size, processes, takes_turns=is_batched)) as pool,
    ):
        yield Workers(pool.submit, lambda: size, lambda: 1)


class _Local:
    """Runs `size` chunks at once on threads, of which `processes` may hand theirs to a process.

    Threads start at once and share compiled code, but only one can run Python at a time. A process
    must import JAX and trace the programs again, which only a long run repays.
    """

    def __init__(self, size: int, processes: int, *, takes_turns: bool) -> None:
        self._size, self._allowed = size, processes
        self._turn = threading.Lock() if takes_turns else None
        self._threads = ThreadPoolExecutor(size, thread_name_prefix="jaxdrw")
        self._processes: ProcessPoolExecutor | None = None
        self._free = threading.Semaphore(0)  # counts the idle processes
        self._changing, self._stop = threading.Lock(), threading.Event()
        self._seconds: deque[float] = deque(maxlen=_TIMED_CHUNKS)  # of Python, for each object
        self._submitted = self._left = 0

    def submit(self, chunk: Chunk) -> Future[list[Row]]:
        seconds = self._seconds.copy()
        if len(seconds) == _TIMED_CHUNKS and median(seconds) * self._left > _WORTH_STARTING:
            with self._changing:
                if self._allowed and self._processes is None:
                    self._processes = worker_processes(self._allowed)
                    self._free = threading.Semaphore(self._allowed)
        self._submitted += len(chunk.entries)
        # A catalogue that outlasts its expected size is taken to be half done.
        self._left = max(chunk.expected - self._submitted, 0) or self._submitted
        return self._threads.submit(self._run, chunk)

    def close(self) -> None:
        with self._changing:
            self._stop.set()
            if self._processes is not None:
                self._processes.shutdown(kill_workers=True)
        self._threads.shutdown(cancel_futures=True)

    def _run(self, chunk: Chunk) -> list[Row]:
        with self._changing:
            processes, free = self._processes, self._free
        if processes is not None and free.acquire(blocking=False):
            share = chunk._replace(expected=chunk.expected // self._size)
            try:
                return processes.submit(run_chunk, share).result()
            except (BrokenExecutor, PicklingError, ShutdownExecutorError) as cause:
                self._halve(processes, cause)
            finally:
                free.release()
        with turns.taking(self._turn) if self._turn else nullcontext():
            if self._stop.is_set():
                return []
            # Compiled code runs on XLA's threads, so this thread's CPU time is the time in Python.
            began, done = time.thread_time(), run_chunk(chunk, self._stop)
        self._seconds.append((time.thread_time() - began) / len(chunk.entries))
        return done

    def _halve(self, failed: ProcessPoolExecutor, cause: Exception) -> None:
        """Carry on with half as many processes, since the usual cause is a lack of memory."""
        with self._changing:
            if failed is not self._processes or self._stop.is_set():
                return
            self._processes, self._allowed = None, self._allowed // 2
        failed.shutdown(kill_workers=True)  # type: ignore[union-attr]
        tell(
            "warning: a worker process failed. No object is lost, but the run goes on with fewer "
            f"processes, and may be slower. The cause: {str(cause).splitlines()[0]}"
        )


@contextmanager
def on_cluster(client: Client) -> Iterator[Workers]:
    """Workers on a Dask cluster. Dask itself gives the chunk of a lost worker to another."""
    distributed = _distributed()
    threads: list[int] = []
    counted = -_RECOUNT

    def thread_counts() -> list[int]:
        nonlocal threads, counted
        if time.monotonic() > counted + _RECOUNT:
            threads, counted = list(client.nthreads().values()), time.monotonic()
        return threads or [1]

    thread_counts()
    if not threads:
        tell("The Dask cluster has no workers yet; waiting for one.")
    pool = client.get_executor(pure=False)
    try:
        yield Workers(
            lambda chunk: pool.submit(_run_opaque, _OpaqueChunk(chunk)),
            lambda: sum(thread_counts()),
            lambda: len(thread_counts()),
            (distributed.KilledWorker,),
        )
    except (futures.CancelledError, distributed.client.ClosedClientError):
        raise ConnectionError("The connection to the Dask scheduler was lost.") from None
    finally:
        if client.status == "running":
            pool.shutdown(wait=False)


def completed(chunks: Iterator[Chunk], workers: Workers) -> Iterator[tuple[Chunk, list[Row]]]:
    """Each chunk with its rows, as it finishes. Only a few chunks are read ahead of the workers."""
    running: dict[Future[list[Row]], Chunk] = {}
    retries: deque[Chunk] = deque()  # the objects of a chunk that killed its workers, one by one
    fault = None
    while True:
        while len(running) < 2 * workers.slots() + 1:
            try:
                chunk = retries.popleft() if retries else next(chunks, None)
            except InputError as cause:  # the input is damaged here: keep what came before it
                fault, chunk = cause, None
            if chunk is None:
                break
            running[workers.submit(chunk)] = chunk
        if not running:
            break
        for future in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
            chunk = running.pop(future)
            try:
                yield chunk, future.result()
            except workers.fatal:
                if len(chunk.entries) > 1:
                    pairs = zip(chunk.entries, chunk.stored, strict=True)
                    retries += (chunk._replace(entries=[e], stored=[s]) for e, s in pairs)
                else:
                    reason = "Every worker that tried this object died, perhaps for lack of memory."
                    yield chunk, [rows.failed(chunk.entries[0].id, "crashed", reason)]
    if fault is not None:
        raise fault


class _OpaqueChunk:
    """Keeps Dask from searching a chunk's lists and tuples for its own keys and futures."""

    def __init__(self, chunk: Chunk) -> None:
        self.chunk = chunk


def _run_opaque(opaque: _OpaqueChunk) -> list[Row]:
    return run_chunk(opaque.chunk)


def _distributed() -> ModuleType:
    return require("distributed", extra="dask", purpose="Fitting on a cluster")
