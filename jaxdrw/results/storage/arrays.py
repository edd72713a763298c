"""Large plain arrays as a NumPy archive, written and read with no second copy in memory."""

from __future__ import annotations

import glob
import json
import time
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

import jaxdrw
from jaxdrw.files import replacing

MAGIC = b"PK\x03\x04"  # how such a file begins
_ABANDONED = 3600  # seconds: a temporary file that is older than this has no writer any more
Groups = dict[str, dict[str, np.ndarray]]


def write_arrays(
    path: str | PathLike[str], groups: Groups, record: Mapping[str, object], version: int
) -> None:
    """Write named groups of arrays, with plain data about them, whole or not at all."""
    attributes = {"format_version": version, "jaxdrw_version": jaxdrw.__version__}
    attributes["jaxdrw_record"] = json.dumps(record)
    arrays = {f"{group}/{name}": part for group in groups for name, part in groups[group].items()}
    arrays["attributes"] = np.frombuffer(json.dumps(attributes).encode(), np.uint8)
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez(file, allow_pickle=False, **arrays)
    target = Path(path).expanduser().resolve()
    for leftover in target.parent.glob(f".{glob.escape(target.name)}.{'[0-9a-f]' * 8}.tmp"):
        if leftover.stat().st_mtime < time.time() - _ABANDONED:
            leftover.unlink()


def read_arrays(file: BinaryIO) -> tuple[dict[str, Any], Groups]:
    """The attributes and the groups. The archive's checksums show any damage."""
    groups: Groups = {}
    with np.load(file, allow_pickle=False) as archive:
        attributes = json.loads(archive["attributes"].tobytes())
        for group, _, name in (key.partition("/") for key in archive.files if "/" in key):
            groups.setdefault(group, {})[name] = archive[f"{group}/{name}"]
    return attributes, groups
