import os
import pickle
import shutil
import subprocess
import sys
import zlib
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxdrw.runtime import disk_cache, settings, stored_traces


class Pair(NamedTuple):
    root: jax.Array
    more: dict


@pytest.fixture
def run(tmp_path):
    """Calls a function as a new process would, and counts how often it is traced."""

    def call(identity=1.0, size=2):
        def function(tree):
            call.traces += 1
            return Pair(jnp.linalg.cholesky(identity * tree["a"]), {"none": None})

        stored = jax.jit(lambda tree: stored_traces.call(tmp_path, identity, function, tree))
        found = stored({"a": 4 * np.eye(size)})
        np.testing.assert_allclose(found.root, 2 * identity**0.5 * np.eye(size))
        assert found.more == {"none": None}
        return call.traces

    call.traces = 0
    return call


def test_a_trace_serves_only_the_same_function_and_shapes(run):
    assert [run(), run(), run(identity=9.0), run(size=3), run(identity=9.0)] == [1, 1, 2, 3, 3]


def test_another_setting_of_jax_is_traced_again(run, monkeypatch):
    run()
    monkeypatch.setenv("JAX_THREEFRY_PARTITIONABLE", "0")
    assert run() == 2


@pytest.mark.parametrize("change", ["source", "library"])
def test_another_installation_has_another_key(change, tmp_path, monkeypatch):
    before = stored_traces._installation.__wrapped__()
    copy = shutil.copytree(stored_traces._PACKAGE, tmp_path / "jaxdrw")
    monkeypatch.setattr(stored_traces, "_PACKAGE", copy)
    assert stored_traces._installation.__wrapped__() == before
    if change == "source":
        with (copy / "statespace" / "kalman.py").open("a") as file:
            file.write("\n")
    else:
        monkeypatch.setattr(stored_traces, "version", lambda _: "0")
    assert stored_traces._installation.__wrapped__() != before


@pytest.mark.parametrize("damage", ["empty", "cut", "flipped", "swapped"])
def test_a_damaged_trace_is_replaced(damage, run, tmp_path):
    run(identity=9.0)
    (other,) = tmp_path.iterdir()
    run()
    (path,) = set(tmp_path.iterdir()) - {other}
    whole = path.read_bytes()
    flipped = whole[:200] + bytes([whole[200] ^ 1]) + whole[201:]
    damaged = {"empty": b"", "cut": whole[:-9], "flipped": flipped, "swapped": other.read_bytes()}
    path.write_bytes(damaged[damage])
    assert [run(), run()] == [3, 3]


class Planted:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (self.path,)


def test_a_trace_is_never_unpickled(run, tmp_path):
    run()
    (path,) = tmp_path.iterdir()
    path.write_bytes(zlib.compress(pickle.dumps(Planted(tmp_path / "made"))))
    assert run() == 2 and not (tmp_path / "made").exists()


def test_a_folder_that_cannot_be_written_costs_only_time(run, tmp_path):
    tmp_path.rmdir()
    assert [run(), run()] == [1, 2]


def test_a_users_own_process_stores_none():
    assert settings.trace_folder() is None


def test_a_second_command_prints_the_same_from_its_stored_traces(tmp_path):
    (cache := tmp_path / "cache").mkdir()
    rows = (f"{day},{20 + 0.1 * np.sin(day / 3)},0.02\n" for day in range(30))
    (tmp_path / "curve.csv").write_text("time,mag,error\n" + "".join(rows))
    words = [sys.executable, "-m", "jaxdrw", "fit", tmp_path / "curve.csv", "--method", "mle"]
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(cache)}

    def command():
        done = subprocess.run([*words, "--json"], env=environment, capture_output=True, check=True)
        return done.stdout, {p: p.stat().st_mtime_ns for p in cache.glob(f"*{disk_cache.TRACE}")}

    first = command()
    assert first[1] and command() == first
