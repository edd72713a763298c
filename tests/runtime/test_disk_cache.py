import os
import zlib

import pytest

from jaxdrw.runtime import disk_cache

WHOLE = zlib.compress(bytes(range(256)) * 9)


def names(folder):
    return sorted(path.name for path in folder.glob("[!.]*"))


@pytest.mark.parametrize("damaged", [b"", WHOLE[:-1], WHOLE[:40], bytes(len(WHOLE))])
def test_only_damaged_entries_go_however_late_the_damage(damaged, tmp_path):
    for name in ("a-cache", "b-cache"):
        (tmp_path / name).write_bytes(WHOLE)
    (tmp_path / "notes").write_bytes(damaged)
    disk_cache.repair(tmp_path, is_shared=False)
    assert names(tmp_path) == ["a-cache", "b-cache", "notes"]
    (tmp_path / "a-cache").write_bytes(damaged)
    disk_cache.repair(tmp_path, is_shared=False)
    assert names(tmp_path) == ["b-cache", "notes"]


def test_old_entries_are_not_read_again(tmp_path, monkeypatch):
    for age in range(5):
        (tmp_path / f"{age}-cache").write_bytes(WHOLE)
        os.utime(tmp_path / f"{age}-cache", (1000 - age, 1000 - age))
    disk_cache.repair(tmp_path, is_shared=False)
    monkeypatch.setattr(disk_cache, "_is_whole", lambda _: False)
    disk_cache.repair(tmp_path, is_shared=False)
    assert names(tmp_path) == ["1-cache", "2-cache", "3-cache", "4-cache"]


def test_what_was_used_longest_ago_goes_first(tmp_path):
    for name, (read, written) in {"a": (900, 100), "b": (200, 200), "c": (300, 300)}.items():
        (tmp_path / f"{name}-cache").write_bytes(bytes(100))
        os.utime(tmp_path / f"{name}-cache", (read, written))
    disk_cache.trim(tmp_path, 250)
    assert names(tmp_path) == ["a-cache", "c-cache"]


def test_in_a_folder_that_the_user_chose_only_our_own_files_go(tmp_path):
    theirs = sorted(["photometry-cache", "stack-trace", f"jit_model-{'a' * 64}-cache"])
    for name in (*theirs, f"jit_jaxdrw__one_by_one-{'a' * 64}-cache", f"jaxdrw_{'b' * 40}-trace"):
        (tmp_path / name).write_bytes(b"not compressed")
    disk_cache.repair(tmp_path, is_shared=True)
    assert names(tmp_path) == theirs
