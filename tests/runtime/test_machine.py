"""A container's limits, from files laid out as Linux lays them out."""

import os

import pytest

from jaxdrw.runtime import machine

HOST = 512e9
OLD = "4:memory:/docker/a\n3:cpu,cpuacct:/docker/a\n1:name=systemd:/other"


@pytest.mark.parametrize(
    ("membership", "files", "cores", "memory"),
    [
        ("0::/", {"cpu.max": "400000 100000", "memory.max": "8000000000"}, 4, 8e9),
        ("0::/", {"cpu.max": "max 100000", "memory.max": "max"}, 64, HOST),
        ("0::/", {"cpu.max": "50000 100000", "memory.high": "2000000000"}, 1, 2e9),
        ("0::/job/step", {"job/cpu.max": "250000 100000", "job/step/memory.max": "9"}, 3, 9),
        ("0::/job", {"other/cpu.max": "100000 100000"}, 64, HOST),
        (OLD, {"cpu/cpu.cfs_quota_us": "400000", "cpu/cpu.cfs_period_us": "100000"}, 4, HOST),
        (OLD, {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64, HOST),
        (OLD, {"memory/docker/a/memory.limit_in_bytes": "4000000000"}, 64, 4e9),
        (OLD, {"memory/memory.limit_in_bytes": "9223372036854771712"}, 64, HOST),
        (None, {}, 64, HOST),
    ],
)
def test_the_tightest_limit_holds(membership, files, cores, memory, tmp_path, monkeypatch):
    for name, text in (files | ({"cgroup": membership} if membership else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    sizes = {"SC_PHYS_PAGES": HOST / 4096, "SC_PAGE_SIZE": 4096}
    monkeypatch.setattr(os, "sysconf", sizes.get, raising=False)
    assert (machine.cores(), machine.memory()) == (cores, memory)
