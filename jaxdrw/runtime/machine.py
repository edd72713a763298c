"""The cores and the memory that this process may use.

A container or a batch job sees the whole machine, and Linux holds it to the limits of its control
group (cgroup). Those are files, in one of two layouts, and a parent group's limits apply too.
"""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_MEMBERSHIP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def cores() -> int:
    """The cores that this process may run on, or fewer if its share of their time is limited."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [count or 1]
    for group in _groups("cpu"):
        # Both layouts give a quota of CPU time and the period that it applies to, in microseconds.
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            if len(numbers := _positive_numbers(group, *names)) == 2:
                limits.append(math.ceil(numbers[0] / numbers[1]))
    return min(limits)


def memory() -> float:
    """The bytes that this process and its children may use; infinite if that is unknown."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for group in _groups("memory"):
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            limits += _positive_numbers(group, name)
    return min(limits)


def _groups(controller: str) -> Iterator[Path]:
    """The folder of this process's group, and those of its parents.

    A container often has its own group mounted as the root, so the root is yielded too, last.
    """
    try:
        lines = _MEMBERSHIP.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        controllers, _, name = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):  # version 2 names none
            root = _GROUPS / controller if controllers else _GROUPS
            path = Path(name.lstrip("/"))
            yield from (root / folder for folder in (path, *path.parents))


def _positive_numbers(group: Path, *names: str) -> list[int]:
    """The numbers in some files. A missing file, `max` and -1 all mean that there is no limit."""
    try:
        words = [word for name in names for word in (group / name).read_text().split()]
    except OSError:
        return []
    return [int(word) for word in words if word.isdecimal() and int(word) > 0]
