"""Run chunks on this machine: on threads, and on helper processes if threads are too slow.

Threads start at once and share compiled code, but only one can run Python at a time. So a long run
that spends most of its time in Python, as with one band or many cores, hands its chunks to helper
processes. These do not use `multiprocessing`, which would run the user's script again or fork JAX.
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

_TIMED_CHUNKS = 16  # enough that their median time is not swayed by the few that compiled
_WORTH_STARTING = 8.0  # seconds of Python still to come: about twice what a helper's start costs
_PROCESS_BYTES = 1.5e9  # a survey of Stripe 82 peaks at 1.2 GB, and its population at 1.45
_EXIT_SECONDS = 2.0  # how long to wait for the exit status of a helper that has closed its pipe
# These mean that a helper has died, or that a chunk cannot be pickled, as with a notebook's prior.
_UNDELIVERED = (EOFError, OSError, pickle.PickleError, AttributeError, TypeError, ValueError)


class LocalPool:
    """Runs at most `size` chunks at once, on threads and helper processes together."""

    def __init__(self, size: int, *, may_spawn: bool) -> None:
        self.size = size
        self.helpers: list[Helper] = []
        self._threads = ThreadPoolExecutor(size, thread_name_prefix="jaxdrw")
        processes = int(min(size, cores(), max(1, memory() / _PROCESS_BYTES)))
        self._most_helpers = processes - 1 if may_spawn else 0
        self._idle: deque[Helper] = deque()
        # For each recent chunk: its CPU seconds in Python, and its share of the process's.
        self._costs: deque[tuple[float, float]] = deque(maxlen=_TIMED_CHUNKS)
        self._submitted = 0
        self._stop = threading.Event()

    def submit(self, chunk: Chunk) -> Future[list[Row]]:
        self._submitted += len(chunk.entries)
        if self._most_helpers and not self.helpers and self._needs_helpers(chunk):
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

    def _needs_helpers(self, chunk: Chunk) -> bool:
        if len(costs := list(self._costs.copy())) < _TIMED_CHUNKS:
            return False
        # Python keeps at most one core busy, so it limits the run once its share exceeds 1/size.
        share = median(python / max(whole, 1e-9) for python, whole in costs)
        chunks_left = (chunk.expected - self._submitted) / len(chunk.entries)
        python_left = chunks_left * median(python for python, _ in costs)
        return share > 1 / self.size and python_left > _WORTH_STARTING

    def _run(self, chunk: Chunk) -> list[Row]:
        if (rows := self._delegate(chunk)) is not None:
            return rows
        if self._stop.is_set():
            return []
        python, whole = time.thread_time(), time.process_time()
        rows = run_chunk(chunk, self._stop)
        # Compiled code runs on XLA's threads, so this thread's CPU time is the time in Python.
        python, whole = time.thread_time() - python, time.process_time() - whole
        self._costs.append((python, whole / self.size))
        return rows

    def _delegate(self, chunk: Chunk) -> list[Row] | None:
        """Run a chunk on an idle helper. The result is None if none is idle, or if it fails."""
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
            f"warning: helper process {helper.process.pid} {helper.failure(cause)}. A thread takes "
            "over its work, so no object is lost, but the run may be slower."
        )
        helper.close()


class Helper:
    """A process that runs the chunks sent to it. It exits when its parent closes or is killed."""

    def __init__(self) -> None:
        environment = {
            "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
            "JAX_PLATFORMS": "cpu",  # a helper that used a GPU would reserve 75% of its memory
        }
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | environment,
            start_new_session=True,  # so that Ctrl-C reaches only the parent
        )

    def send(self, chunk: Chunk) -> None:
        assert self.process.stdin is not None
        self.process.stdin.write(pickle.dumps(chunk))
        self.process.stdin.flush()

    def receive(self) -> list[Row]:
        assert self.process.stdout is not None
        return pickle.load(self.process.stdout)

    def failure(self, cause: Exception) -> str:
        """Why the helper gave no answer."""
        try:
            status = self.process.wait(_EXIT_SECONDS)
        except subprocess.TimeoutExpired:
            return f"could not take its chunk ({type(cause).__name__}: {cause})"
        if status < 0:
            hint = ", perhaps for lack of memory" if status == -9 else ""
            return f"was killed by signal {-status}{hint}"
        return f"ended with status {status}"

    def close(self) -> None:
        with suppress(BrokenPipeError), self.process:
            self.process.kill()


def serve() -> None:
    """A helper's main loop. Its first answer is an empty list, which says that it is ready."""
    rows: list[Row] = []
    answers = os.dup(1)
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
