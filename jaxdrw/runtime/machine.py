"""This machine's cores, and worker processes on them."""

from __future__ import annotations

import os
import signal
import threading
import time

import loky
import psutil

from jaxdrw.runtime import settings

_PROCESS_BYTES = 1.5e9  # a survey of Stripe 82 peaks at 1.2 GB, and its population at 1.45
_ENVIRONMENT = {
    "JAX_PLATFORMS": "cpu",  # a worker that used a GPU would reserve 75% of its memory
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1e15",  # loky would take the compiled programs for a leak
    "OPENBLAS_NUM_THREADS": "1",  # our matrices are small, and its idle threads spin
    "PYTHONSAFEPATH": "1",  # so that a user's random.py does not stand in for Python's
}


def cores() -> int:
    """The cores that this process may run on, or fewer if a container limits their time."""
    return loky.cpu_count()


def most_processes() -> int:
    """How many processes, with this one, the cores and the memory have room for."""
    return max(1, min(cores(), int(psutil.virtual_memory().total / _PROCESS_BYTES)))


def worker_processes(count: int) -> loky.ProcessPoolExecutor:
    """New interpreters, which neither fork JAX nor run the user's script again."""
    return loky.ProcessPoolExecutor(
        count, initializer=_follow, initargs=(os.getpid(), settings.is_command()), env=_ENVIRONMENT
    )


def _follow(parent: int, is_command: bool) -> None:
    """Leave Ctrl-C to the parent, and exit if it is killed, which loky's workers do not notice."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if is_command:  # it then finds the traces and the programs that its parent stored
        settings.declare_command()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
