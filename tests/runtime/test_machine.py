"""Worker processes: how many there may be, what they see, and when they end."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from types import SimpleNamespace

import psutil
import pytest

from jaxdrw.runtime import machine


@pytest.mark.parametrize(("cores", "gigabytes", "most"), [(4, 256, 4), (64, 8, 5), (64, 1, 1)])
def test_processes_fit_the_cores_and_the_memory(cores, gigabytes, most, monkeypatch):
    monkeypatch.setattr(machine, "cores", lambda: cores)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=1e9 * gigabytes))
    assert machine.most_processes() == most


def test_a_worker_sees_no_gpu_and_is_not_restarted_as_it_grows(monkeypatch):
    def grow():
        sys.kept = b"x" * 400_000_000
        time.sleep(1.1)  # loky looks for leaks once a second

    monkeypatch.setenv("JAX_PLATFORMS", "cuda,cpu")
    with machine.worker_processes(1) as pool:
        assert pool.submit(os.getenv, "JAX_PLATFORMS").result() == "cpu"
        first = pool.submit(os.getpid).result()
        pool.submit(grow).result()
        assert pool.submit(os.getpid).result() == first


PARENT = """
import os, signal, time
from jaxdrw.runtime.machine import worker_processes

signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background ignores it
pool = worker_processes(1)
try:
    print(pool.submit(os.getpid).result(), flush=True)
    pool.submit(time.sleep, 100).result()
except KeyboardInterrupt:
    pool.shutdown(kill_workers=True)
"""


@pytest.mark.skipif(os.name != "posix", reason="it sends signals to a group of processes")
@pytest.mark.parametrize("is_killed", [False, True])
def test_no_worker_outlives_ctrl_c_or_a_killed_parent(is_killed):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", PARENT], start_new_session=True, **pipes) as run:
        worker = psutil.Process(int(run.stdout.readline()))
        if is_killed:
            run.kill()
        else:
            os.killpg(run.pid, signal.SIGINT)
        _, errors = run.communicate(timeout=60)  # the worker holds the pipes open while it lives
    assert "Traceback" not in errors
    with suppress(psutil.NoSuchProcess):
        assert worker.status() == psutil.STATUS_ZOMBIE
