"""Opening the journal's database: locked where the disk has locks, and without where it has not."""

from __future__ import annotations

import sqlite3
from contextlib import closing
from pathlib import Path
from uuid import uuid4

from jaxdrw.notices import tell

# SQLite takes NFS's ENOLCK for another process's lock, and Lustre's ENOSYS for a failing disk.
_REFUSALS = ("SQLITE_BUSY", "SQLITE_IOERR_LOCK", "SQLITE_IOERR_RDLOCK", "SQLITE_PERM")


def connect(path: Path | None) -> sqlite3.Connection:
    """The database at `path`, or a temporary one."""
    if path is None or _has_locks(path):
        return sqlite3.connect(path or "", timeout=0)
    tell(
        f"warning: the disk of {path.absolute().parent} has no file locks. Finished objects are "
        "still saved, but nothing stops a second run on the same table from damaging it: start "
        "only one at a time."
    )
    return sqlite3.connect(f"{path.absolute().as_uri()}?nolock=1", uri=True)


def _has_locks(beside: Path) -> bool:
    """Nobody else knows a new file, so a lock that is refused on it is refused by the disk."""
    probe = beside.with_name(f".jaxdrw-{uuid4().hex[:8]}.lock")
    try:
        with closing(sqlite3.connect(probe, timeout=0)) as database:
            database.execute("BEGIN EXCLUSIVE")
    except sqlite3.OperationalError as cause:
        if cause.sqlite_errorname not in _REFUSALS:
            raise
        return False
    finally:
        probe.unlink(missing_ok=True)
    return True
