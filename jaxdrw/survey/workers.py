"""Where chunks run: on this machine, or on a Dask cluster."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent import futures
from concurrent.futures import Future
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from numbers import Integral
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

from jaxdrw.errors import InputError, require
from jaxdrw.notices import tell
from jaxdrw.runtime.devices import device
from jaxdrw.runtime.machine import cores
from jaxdrw.survey import rows
from jaxdrw.survey.chunks import Chunk, run_chunk
from jaxdrw.survey.job import Job
from jaxdrw.survey.local import LocalPool
from jaxdrw.survey.rows import Row

if TYPE_CHECKING:
    from distributed import Client

_RECOUNT = 5.0  # seconds between counts of a cluster's workers, which may come and go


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
    return on_this_machine(workers, on_cpu=device(batch=job.is_batched).platform == "cpu")


@contextmanager
def on_this_machine(count: int | None, *, on_cpu: bool = True) -> Iterator[Workers]:
    """Local workers. A GPU gets two threads by default: one feeds it while the other reads."""
    with closing(LocalPool(count or (cores() if on_cpu else 2), may_spawn=on_cpu)) as pool:
        yield Workers(pool.submit, lambda: pool.size, lambda: 1)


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
