"""Run chunks on this machine: on threads, and on helper processes too where threads are too few.

Threads start at once and share compiled code, but take turns at Python. So once a long run spends
most of its time there, as with one band or many cores, it hands its chunks to other processes. They
are not `multiprocessing`'s, which would run the user's script again or fork JAX.
"""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
import threading
import time
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from statistics import median

from jaxdrw.notices import tell
from jaxdrw.runtime.machine import cores, memory
from jaxdrw.survey.chunks import Chunk, run_chunk
from jaxdrw.survey.rows import Row

_EVIDENCE = 16  # chunks, whose median is not swayed by those that compiled
_WORTH_STARTING = 8.0  # seconds of Python still to come: about twice what a helper's start costs
_PROCESS_BYTES = 1.5e9  # a survey of Stripe 82 peaks at 1.2 GB, and its population at 1.45
_EXIT_SECONDS = 2.0  # the wait for the status of a helper that has closed its pipe
# A helper that has died, or a chunk that cannot travel, such as one with a prior from a notebook.
_UNDELIVERED = (EOFError, OSError, pickle.PickleError, AttributeError, TypeError, ValueError)


class LocalPool:
    """At most `size` chunks run at once, wherever they run."""

    def __init__(self, size: int, *, may_spawn: bool) -> None:
        self.size = size
        self.helpers: list[Helper] = []
        self._threads = ThreadPoolExecutor(size, thread_name_prefix="jaxdrw")
        processes = int(min(size, cores(), max(1, memory() / _PROCESS_BYTES)))
        self._most_helpers = processes - 1 if may_spawn else 0
        self._idle: deque[Helper] = deque()
        self._costs: deque[tuple[float, float]] = deque(maxlen=_EVIDENCE)  # CPU seconds: see `_run`
        self._submitted = 0
        self._stop = threading.Event()

    def submit(self, chunk: Chunk) -> Future[list[Row]]:
        self._submitted += len(chunk.entries)
        if self._most_helpers and not self.helpers and self._is_crowded(chunk):
            self.start_helpers(self._most_helpers)
        return self._threads.submit(self._run, chunk)

    def start_helpers(self, count: int) -> None:
        def wait_for(helper: Helper) -> None:
            try:
                helper.receive()
            except _UNDELIVERED as cause:
                self._drop(helper, cause)
            else:
                self._idle.append(helper)

        for _ in range(count):
            self.helpers.append(helper := Helper())
            threading.Thread(target=wait_for, args=(helper,), daemon=True).start()

    def close(self) -> None:
        self._stop.set()
        for helper in self.helpers:
            helper.close()
        self._threads.shutdown(cancel_futures=True)

    def _is_crowded(self, chunk: Chunk) -> bool:
        if len(costs := list(self._costs.copy())) < _EVIDENCE:
            return False
        # Python keeps at most one core busy, so its share of the work must be under 1/size.
        share = median(python / max(whole, 1e-9) for python, whole in costs)
        chunks_left = (chunk.expected - self._submitted) / len(chunk.entries)
        python_left = chunks_left * median(python for python, _ in costs)
        return share > 1 / self.size and python_left > _WORTH_STARTING

    def _run(self, chunk: Chunk) -> list[Row]:
        if (rows := self._delegate(chunk)) is not None:
            return rows
        if self._stop.is_set():
            return []
        own, everyone = time.thread_time(), time.process_time()
        rows = run_chunk(chunk, self._stop)
        # Compiled code runs on XLA's threads, so this thread's own time is the chunk's Python.
        own, everyone = time.thread_time() - own, time.process_time() - everyone
        self._costs.append((own, everyone / self.size))
        return rows

    def _delegate(self, chunk: Chunk) -> list[Row] | None:
        """The rows from a helper, if one is idle and survives."""
        try:
            helper = self._idle.popleft()
        except IndexError:
            return None
        try:
            helper.send(chunk._replace(expected=chunk.expected // self.size))
            rows = helper.receive()
        except _UNDELIVERED as cause:
            self._drop(helper, cause)
            return None
        self._idle.append(helper)
        return rows

    def _drop(self, helper: Helper, cause: Exception) -> None:
        if self._stop.is_set():
            return
        tell(
            f"warning: helper process {helper.process.pid} {helper.fate(cause)}. A thread takes "
            "over its work, so no object is lost, but the run may be slower."
        )
        helper.close()


class Helper:
    """A process that runs the chunks sent to it. It ends when its input does, as after a kill."""

    def __init__(self) -> None:
        environment = {
            "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
            "JAX_PLATFORMS": "cpu",  # its first use of a GPU would reserve 75% of that memory
        }
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | environment,
            start_new_session=True,  # Ctrl-C is this process's to handle
        )

    def send(self, chunk: Chunk) -> None:
        assert self.process.stdin is not None
        self.process.stdin.write(pickle.dumps(chunk))
        self.process.stdin.flush()

    def receive(self) -> list[Row]:
        assert self.process.stdout is not None
        return pickle.load(self.process.stdout)

    def fate(self, cause: Exception) -> str:
        """Why the helper gave no answer."""
        try:
            status = self.process.wait(_EXIT_SECONDS)
        except subprocess.TimeoutExpired:
            return f"could not take its chunk ({type(cause).__name__}: {cause})"
        if status < 0:
            return f"was killed by signal {-status}" + ", perhaps for lack of memory" * (
                status == -9
            )
        return f"ended with status {status}"

    def close(self) -> None:
        with suppress(BrokenPipeError), self.process:
            self.process.kill()


def serve() -> None:
    """A helper's whole life. Its first answer, an empty one, says that it is ready."""
    answers, rows = os.dup(1), []  # type: ignore[var-annotated]
    os.dup2(2, 1)  # nothing that a library prints can then garble an answer
    with suppress(BrokenPipeError), open(answers, "wb") as pipe:
        while True:
            pickle.dump(rows, pipe)
            pipe.flush()
            try:
                chunk = pickle.load(sys.stdin.buffer)
            except EOFError:
                return
            except (ImportError, *_UNDELIVERED) as cause:
                sys.exit(f"A helper of jaxdrw's cannot load its chunk: {cause}")
            rows = run_chunk(chunk)
