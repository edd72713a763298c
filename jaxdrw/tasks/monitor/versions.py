"""Which version of its file a monitor holds, so that no save undoes another process's."""

from __future__ import annotations

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from jaxdrw.errors import InputError
from jaxdrw.files import FileName, check_writable
from jaxdrw.survey.journal import connect


class Versions:
    """The files that a monitor has read or written, each as it was then."""

    def __init__(self, origin: tuple[Path, os.stat_result] | None = None) -> None:
        self._known = {} if origin is None else {origin[0]: _version(origin[1])}

    @contextmanager
    def writing(self, name: FileName) -> Iterator[None]:
        """Hold the right to replace a file, unless it has changed or is being written."""
        path = check_writable(name).resolve()
        refusal = InputError(
            f"Another process has updated {name}, and saving would lose its points. Nothing was "
            "saved: load the monitor and repeat this update."
        )
        with closing(connect(lock := path.with_name(f".{path.name}.lock"))) as database:
            try:
                database.execute("PRAGMA journal_mode = OFF")
                database.execute("BEGIN EXCLUSIVE")
            except sqlite3.OperationalError as cause:
                raise (refusal if cause.sqlite_errorname == "SQLITE_BUSY" else cause) from None
            try:
                if (
                    path in self._known
                    and path.exists()
                    and self._known[path] != _version(path.stat())
                ):
                    raise refusal
                yield
                self._known[path] = _version(path.stat())
            finally:
                with suppress(OSError):
                    lock.unlink()


def _version(status: os.stat_result) -> tuple[int, ...]:
    return status.st_ino, status.st_mtime_ns, status.st_size
