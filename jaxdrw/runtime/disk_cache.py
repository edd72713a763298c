"""Upkeep of the folder of compiled programs.

JAX writes an entry in place and never replaces it, so a killed process or a full disk leaves a
truncated file, which costs a warning and a compilation in every later run. The size is limited here
too, because JAX's own limit needs file locks.
"""

from __future__ import annotations

import os
import re
import zlib
from contextlib import suppress
from importlib import import_module
from pathlib import Path

PREFIX = "jaxdrw_"  # begins the name of each of our programs, and so of its files
TRACE = "-trace"  # ends the names of `stored_traces`' files, as "-cache" ends JAX's own
_OURS = re.compile(rf"jit_{PREFIX}\w+-[0-9a-f]{{64}}-cache|{PREFIX}[0-9a-f]{{40}}{TRACE}").fullmatch
_CHECKED = ".jaxdrw-checked"  # entries older than this file are known to be whole
_ZSTANDARD = b"\x28\xb5\x2f\xfd"


def repair(folder: Path, *, is_shared: bool) -> None:
    """Delete the truncated entries, so that JAX writes them again.

    In a folder that `is_shared` with the user's other work, only jaxdrw's own files are touched.
    """
    marker, newest = folder / _CHECKED, 0
    with suppress(OSError):  # upkeep that fails costs only compile time
        checked = marker.stat().st_mtime_ns if marker.exists() else 0
        for path, status in _entries(folder):
            if is_shared and not _OURS(path.name):
                continue
            newest = max(newest, status.st_mtime_ns)
            with suppress(FileNotFoundError):
                if status.st_mtime_ns >= checked and not _is_whole(path.read_bytes()):
                    path.unlink()
        marker.touch()
        os.utime(marker, ns=(newest, newest))  # by the disk's clock, which may not be ours


def trim(folder: Path, limit: float) -> None:
    """Delete the entries that were used longest ago, until the rest fit in `limit` bytes."""
    entries = sorted(_entries(folder), key=lambda e: -max(e[1].st_atime, e[1].st_mtime))
    total = 0
    for path, status in entries:
        if (total := total + status.st_size) > limit:
            with suppress(OSError):
                path.unlink()


def _entries(folder: Path) -> list[tuple[Path, os.stat_result]]:
    found = []
    for path in (*folder.glob("*-cache"), *folder.glob(f"*{TRACE}")):
        with suppress(OSError):  # another process may be tidying too
            found.append((path, path.stat()))
    return found


def _is_whole(entry: bytes) -> bool:
    """Whether an entry decompresses. JAX uses Zstandard if Python has it, and otherwise zlib."""
    if not entry.startswith(_ZSTANDARD):
        try:
            zlib.decompress(entry)
        except zlib.error:
            return False
        return True
    for name in ("compression.zstd", "zstandard"):
        with suppress(ImportError):
            zstd = import_module(name)
            try:
                zstd.decompress(entry)
            except zstd.ZstdError:
                return False
            return True
    return True  # written by an installation with Zstandard, so it cannot be checked here
