"""Workers on this machine, and in a Dask cluster on loopback."""

import itertools
import json
import os
import subprocess
import sys
import threading
import time
from collections import namedtuple
from pathlib import Path
from unittest.mock import Mock

import pytest

import jaxdrw
from jaxdrw.cli.main import main
from jaxdrw.io.catalogue import open_catalogue
from jaxdrw.survey import read_table, workers
from jaxdrw.survey.chunks import Chunk, run_chunk
from jaxdrw.survey.job import Job
from jaxdrw.tasks.fit import TASK
from tests.survey_cases import assert_same_fits, curve, long_table, write_folder


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture
def eager(monkeypatch):
    """Two cores, and a process from the first chunk on."""
    monkeypatch.setattr(workers, "most_processes", lambda: 2)
    monkeypatch.setattr(workers, "_TIMED_CHUNKS", 0)
    monkeypatch.setattr(workers, "median", lambda _: 1.0)
    monkeypatch.setattr(workers, "_WORTH_STARTING", -1)


@pytest.mark.parametrize("fault", [None, "killed", "cannot be pickled"])
def test_a_process_does_a_thread_s_work_and_its_failure_loses_none(
    fault, eager, monkeypatch, caplog
):
    parent, held = os.getpid(), threading.Lock() if fault == "cannot be pickled" else None

    def is_here(*_):
        if fault == "killed" and os.getpid() != parent:
            os.kill(os.getpid(), 9)
        return [os.getpid() == parent]

    monkeypatch.setattr(workers, "run_chunk", is_here)
    chunk = namedtuple("Light", "entries expected")([held], 1)  # whose process imports no JAX
    with workers.on_this_machine(2) as here:
        assert [here.submit(chunk).result() for _ in range(2)] == [[fault is not None]] * 2
    assert caplog.text.count("a worker process failed") == (fault is not None)


@pytest.mark.parametrize(
    ("count", "on_cpu", "room", "objects", "counted", "started"),
    [
        (4, True, 8, 3000, True, [3]),
        (4, True, 8, 3000, False, [3]),
        (4, True, 2, 3000, True, [1]),
        (4, True, 8, 1000, True, []),
        (4, True, 8, 1000, False, []),
        (1, True, 8, 3000, True, []),
        (4, False, 8, 3000, True, []),
    ],
)
def test_processes_start_only_in_a_long_run_that_has_room(
    count, on_cpu, room, objects, counted, started, monkeypatch
):
    sizes, clock = [], itertools.count(step=0.32)  # 10 ms of Python for each object

    def pool(size):
        sizes.append(size)
        return Mock()

    monkeypatch.setattr(workers, "most_processes", lambda: room)
    monkeypatch.setattr(workers, "worker_processes", pool)
    monkeypatch.setattr(workers, "run_chunk", lambda *_: [])
    monkeypatch.setattr(workers.time, "thread_time", clock.__next__)
    with workers.on_this_machine(count, on_cpu=on_cpu) as here:
        for seen in range(32, objects, 32):
            here.submit(Chunk(None, [None] * 32, [], objects if counted else seen)).result()
    assert sizes == started


UNGUARDED = """
import os, jax.numpy as jnp, jaxdrw
from jaxdrw.survey import workers
from tests.survey_cases import assert_same_fits, curve

print("the script ran")

class Walk(jaxdrw.Kernel):
    parameters = (
        jaxdrw.Parameter("rms", 0.1, 0.5, amplitude=True),
        jaxdrw.Parameter("length", 50.0, 0.6, days=1),
    )

    def equation(self, values):
        drift = -jnp.ones((1, 1)) / values["length"]
        return jaxdrw.Equation(drift, noise=[1], observation=[1]).with_rms(values["rms"])

curves, model = {1: curve(0, "g")}, jaxdrw.Source(Walk()).plain()
here = jaxdrw.fit_many(curves, model, workers=1)
workers._TIMED_CHUNKS, workers._WORTH_STARTING, workers.median = 0, -1, len
workers.most_processes = lambda: 2
workers.run_chunk.__globals__["use_compilation_cache"] = None  # so only a process can fit
assert_same_fits(jaxdrw.fit_many(curves, model, workers=2), here)
print(*here["status"])
"""


@pytest.mark.slow
def test_a_process_fits_a_kernel_from_a_script_with_no_guard(tmp_path):
    (script := tmp_path / "script.py").write_text(UNGUARDED)
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    done = subprocess.run(
        [sys.executable, script], env=environment, capture_output=True, text=True, check=False
    )
    assert done.stdout == "the script ran\nok\n", done.stderr


@pytest.fixture(scope="module")
def client(table):
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        memory_limit=0,
        silence_logs=50,
        scheduler_kwargs={"allowed_failures": 1, "dashboard_address": "127.0.0.1:0"},
    )
    with cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


@pytest.mark.slow
def test_a_worker_killed_mid_run_loses_nothing(client, catalogue, table):
    def killing():
        for index, item in enumerate(catalogue.items()):
            if index == 96:
                wait_until(lambda: any(client.processing().values()))
                busy = max(tasks := client.processing(), key=lambda worker: len(tasks[worker]))
                os.kill(pids[busy], 9)
            yield item

    pids = client.run(os.getpid)
    assert_same_fits(jaxdrw.fit_many(killing(), client=client, batch_size=32), table)
    assert set(client.nthreads()) != set(pids)


@pytest.mark.slow
def test_workers_in_another_folder_find_relative_paths(client, tmp_path, monkeypatch):
    write_folder({1: curve(0)}, tmp_path / "curves")
    monkeypatch.chdir(tmp_path)
    assert str(tmp_path) not in client.run(os.getcwd).values()
    assert jaxdrw.fit_many(["curves/1.csv"], client=client)["status"].tolist() == ["ok"]


@pytest.mark.slow
def test_the_command_takes_a_scheduler(client, catalogue, table, tmp_path, capsys):
    source, out = tmp_path / "long.parquet", tmp_path / "fits.parquet"
    long_table(catalogue).to_parquet(source)
    command = ["survey", str(source), "--out", str(out), "--json"]
    assert main([*command, "--scheduler", client.scheduler.address]) == 0
    assert json.loads(capsys.readouterr().out)["status"] == {"ok": len(catalogue)}
    assert_same_fits(read_table(out), table)


def test_an_object_that_kills_every_worker_gets_a_row(client, monkeypatch):
    from distributed import KilledWorker

    class Worker:
        address = "gone"

    def deadly(chunk, *_):
        if any(entry.id == "deadly" for entry in chunk.entries):
            raise KilledWorker("task", Worker(), 3)
        return run_chunk(chunk)

    chunk = Chunk(
        Job.of(TASK), list(open_catalogue({"a": curve(0), "deadly": curve(1)})), [None] * 2, 2
    )
    monkeypatch.setattr(workers, "run_chunk", deadly)
    with workers.on_cluster(client) as cluster, workers.on_this_machine(1) as here:
        results = workers.completed(iter([chunk]), here._replace(fatal=cluster.fatal))
        statuses = sorted((row.id, row.status) for _, rows in results for row in rows)
    assert statuses == [("a", "ok"), ("deadly", "crashed")]
