"""Other processes: helpers, and a Dask cluster on loopback."""

import json
import math
import os
import time
from contextlib import closing

import pytest

import jaxdrw
from jaxdrw.cli.main import main
from jaxdrw.io.catalogue import open_catalogue
from jaxdrw.survey import local, read_table
from jaxdrw.survey.chunks import Chunk, run_chunk
from jaxdrw.survey.job import Job
from tests.survey_cases import assert_same_fits, curve, long_table, write_folder


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.slow
def test_a_helper_does_a_thread_s_work_and_its_death_loses_none(table, monkeypatch, caplog):
    chunk = Chunk(Job.of(), list(open_catalogue([curve(0)])), [None], 1)
    (expected,), here = run_chunk(chunk), []
    monkeypatch.setattr(local, "run_chunk", lambda *given: here.append(1) or run_chunk(*given))
    with closing(local.LocalPool(2, may_spawn=True)) as pool:
        pool.start_helpers(1)
        wait_until(lambda: pool._idle)
        for runs_here in (0, 1):
            (row,) = pool.submit(chunk).result()
            assert row.numbers == pytest.approx(expected.numbers, abs=1e-5)
            assert len(here) == runs_here
            pool.helpers[0].process.kill()
    assert caplog.text.count("was killed by signal 9") == 1


def test_a_helper_that_cannot_start_is_reported(monkeypatch, caplog):
    monkeypatch.setattr(local, "__name__", "no_such_module")
    with closing(local.LocalPool(2, may_spawn=True)) as pool:
        pool.start_helpers(1)
        wait_until(lambda: "ended with status 1" in caplog.text)
        assert not pool._idle


@pytest.mark.parametrize(
    ("python", "expected", "helpers"), [(0.15, 10**6, 1), (0.05, 10**6, 0), (0.15, 3, 0)]
)
def test_helpers_start_only_in_a_long_run_of_python(python, expected, helpers, monkeypatch):
    started = []
    monkeypatch.setattr(local, "cores", lambda: 2)
    monkeypatch.setattr(local.LocalPool, "start_helpers", lambda _, count: started.append(count))
    with closing(local.LocalPool(2, may_spawn=True)) as pool:
        pool._costs.extend([(python, 0.2)] * 16)
        pool.submit(Chunk(Job.of(), list(open_catalogue([None])), [None], expected)).result()
    assert sum(started) == helpers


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
    assert_same_fits(jaxdrw.fit_many(killing(), client=client), table)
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

    from jaxdrw.survey import workers

    class Worker:
        address = "gone"

    def deadly(chunk, *_):
        if any(entry.id == "deadly" for entry in chunk.entries):
            raise KilledWorker("task", Worker(), 3)
        return run_chunk(chunk)

    chunk = Chunk(
        Job.of(), list(open_catalogue({"a": curve(0), "deadly": curve(1)})), [None] * 2, 2
    )
    monkeypatch.setattr(local, "run_chunk", deadly)
    with workers.on_cluster(client) as cluster, workers.on_this_machine(1) as here:
        results = workers.completed(iter([chunk]), here._replace(fatal=cluster.fatal))
        statuses = sorted((row.id, row.status) for _, rows in results for row in rows)
    assert statuses == [("a", "ok"), ("deadly", "crashed")]


@pytest.mark.parametrize(
    ("cores", "gigabytes", "helpers"), [(4, 256, 3), (64, 8, 4), (64, 1, 0), (64, math.inf, 63)]
)
def test_helpers_fit_the_cores_and_the_memory(cores, gigabytes, helpers, monkeypatch):
    monkeypatch.setattr(local, "cores", lambda: cores)
    monkeypatch.setattr(local, "memory", lambda: 1e9 * gigabytes)
    with closing(local.LocalPool(64, may_spawn=True)) as pool:
        assert pool._most_helpers == helpers


def test_a_helper_cannot_open_a_gpu(monkeypatch):
    monkeypatch.setenv("JAX_PLATFORMS", "cuda,cpu")
    monkeypatch.setattr(local.subprocess, "Popen", lambda *_, env, **__: env)
    assert local.Helper().process["JAX_PLATFORMS"] == "cpu"
