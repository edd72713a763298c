"""The finished rows of an unfinished run, in an SQLite file beside the table that it will write.

Each chunk's rows are written in one transaction, so a kill or a full disk leaves all of them or
none. An object's id is the primary key, so no object can have two rows.
"""

from __future__ import annotations

import glob
import json
import sqlite3
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np
import pyarrow as pa

from jaxdrw import old_formats
from jaxdrw.errors import InputError
from jaxdrw.io.objects import Id, exact_id
from jaxdrw.notices import tell
from jaxdrw.survey import storage
from jaxdrw.survey.job import differences
from jaxdrw.survey.rows import TEXT, Column, Row, printable
from jaxdrw.survey.table import make_schema, to_rows
from jaxdrw.task import Task

_TABLES = {
    "metadata": "json",
    "layouts": "layout INTEGER PRIMARY KEY, names UNIQUE",
    "types": "name PRIMARY KEY, type",
    "rows": f"id PRIMARY KEY, {', '.join(TEXT)}, layout, numbers",
}
_WANTED_ROWS = "FROM wanted CROSS JOIN rows USING (id)"
_START_AGAIN = "Choose another --out, or replace it with --overwrite (overwrite=True)."
_RENAMED = "input.name "  # how `differences` begins to say that the input has another name
# The errors of a disk that has no locks. SQLite reports NFS's ENOLCK as another process's lock, and
# Lustre's ENOSYS as a failing disk.
_LOCK_ERRORS = ("SQLITE_BUSY", "SQLITE_IOERR_LOCK", "SQLITE_IOERR_RDLOCK", "SQLITE_PERM")


class Journal:
    """The rows so far. Its table `wanted` lists the ids of this run's input, in their order."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self.database = database
        self.integer_ids = True
        self.has_work = False  # whether it holds rows that are in no finished table
        self._layout = lru_cache(maxsize=1024)(self._find_layout)
        self._columns = lru_cache(maxsize=1024)(self._find_columns)

    def want(self, ids: Iterable[Id]) -> list[str | None]:
        """Put these objects next in the table, and give the checksum of each one's stored row."""
        checksums = []
        for id in ids:
            self.integer_ids &= isinstance(id, int)
            self.database.execute("INSERT INTO wanted VALUES (?)", [printable(str(id))])
            checksums.append(self._checksum(id))
        return checksums

    def want_the_rest(self) -> int:
        """Put every other stored object at the table's end, and count them."""
        query = "SELECT id FROM rows WHERE id NOT IN (SELECT id FROM wanted) ORDER BY rowid"
        return len(self.want(exact_id(id) for (id,) in self.database.execute(query).fetchall()))

    def add(self, rows: Iterable[Row]) -> list[Row]:
        """Commit rows in one transaction, and return those that were refused.

        A row with no checksum says only that the object could not be read or tried this time, so
        it is refused if a stored row came from the object's data.
        """
        accepted: list[Row] = []
        refused: list[Row] = []
        for row in rows:
            (accepted if row.checksum or not self._checksum(row.id) else refused).append(row)
        self.insert(accepted)
        self.database.commit()
        self.has_work |= bool(accepted)
        return refused

    def insert(self, rows: Iterable[Row]) -> None:
        """Write rows in the open transaction."""
        records = [
            (printable(str(row.id)), *row[1:-2], self._layout(row.columns), row.numbers.tobytes())
            for row in rows
        ]
        places = ", ".join("?" * len(Row._fields))
        self.database.executemany(f"INSERT OR REPLACE INTO rows VALUES ({places})", records)

    def __len__(self) -> int:
        return int(self.database.execute("SELECT count(*) FROM rows").fetchone()[0])

    def schema(self, task: Task) -> pa.Schema:
        layouts = self.database.execute(f"SELECT DISTINCT layout {_WANTED_ROWS}").fetchall()
        return make_schema(
            (self._columns(n) for (n,) in layouts), task, integer_ids=self.integer_ids
        )

    def pieces(self) -> Iterator[list[Row]]:
        """The rows of the objects that are wanted, in order, some at a time."""
        cursor = self.database.execute(f"SELECT rows.* {_WANTED_ROWS} ORDER BY wanted.rowid")
        while records := cursor.fetchmany(storage.ROW_GROUP):
            yield [
                Row._make((*text, self._columns(layout), np.frombuffer(numbers)))
                for *text, layout, numbers in records
            ]

    def _checksum(self, id: Id) -> str | None:
        key = [printable(str(id))]
        found = self.database.execute("SELECT checksum FROM rows WHERE id = ?", key).fetchone()
        return found and found[0]

    def _find_layout(self, columns: tuple[Column, ...]) -> int:
        key = [json.dumps([column.name for column in columns])]
        self.database.executemany("INSERT OR REPLACE INTO types VALUES (?, ?)", columns)
        self.database.execute("INSERT OR IGNORE INTO layouts (names) VALUES (?)", key)
        found = self.database.execute("SELECT layout FROM layouts WHERE names = ?", key)
        return found.fetchone()[0]

    def _find_columns(self, layout: int) -> tuple[Column, ...]:
        found = self.database.execute("SELECT names FROM layouts WHERE layout = ?", [layout])
        names = json.loads(found.fetchone()[0])
        types = dict(self.database.execute("SELECT name, type FROM types"))
        return tuple(
            Column(name, types.get(name) or old_formats.column_type(name, names)) for name in names
        )


def journal_path(out: Path) -> Path:
    return out.with_name(f"{out.name}.partial")


@contextmanager
def open_journal(
    out: Path | None,
    metadata: dict[str, Any],
    *,
    overwrite: bool,
    carry_on: Callable[[dict[str, Any]], dict[str, Any]] | None = None,
    update: bool = False,
) -> Iterator[Journal]:
    """Open a table's journal, with the rows of earlier runs. It is deleted after a clean exit.

    `carry_on` takes the settings of any stored work, and gives the metadata to use in place of
    `metadata`. With `update`, the input may have another name.
    """
    path = None if out is None else journal_path(out)
    disposable = path is not None and not path.exists()
    try:
        with closing(connect(path)) as database:
            database.execute("PRAGMA locking_mode = EXCLUSIVE")  # held until this process ends
            database.execute("BEGIN EXCLUSIVE")
            journal = Journal(database)
            for name, columns in _TABLES.items():
                database.execute(f"CREATE TABLE IF NOT EXISTS {name} ({columns})")
            database.execute("CREATE TEMP TABLE wanted (id)")
            if out is not None:
                if carry_on and not overwrite and (earlier := _stored_metadata(journal, out)):
                    metadata = carry_on(earlier["settings"])
                _resume(journal, out, metadata, overwrite, update)
            database.commit()
            finished = False
            try:
                yield journal
                finished = True
            finally:
                disposable = finished or not journal.has_work
                if path is not None and not disposable:
                    tell(f"Finished objects are saved in {path}: the same command carries on.")
    except sqlite3.DatabaseError as cause:
        if cause.sqlite_errorname == "SQLITE_BUSY":
            disposable = False
            raise InputError(f"Another run is writing {out}. Wait for it, or stop it.") from None
        if cause.sqlite_errorname.startswith(("SQLITE_NOTADB", "SQLITE_CORRUPT")):
            raise InputError(f"{path} is damaged ({cause}). Delete it to start again.") from None
        raise OSError(f"Cannot write {path or 'a temporary file'}: {cause}.") from None
    finally:
        if path is not None and disposable:
            path.unlink(missing_ok=True)


def _changes(earlier: dict[str, Any], metadata: dict[str, Any], update: bool) -> list[str]:
    found = differences(earlier["settings"], metadata["settings"])
    return [change for change in found if not (update and change.startswith(_RENAMED))]


def _stored_metadata(journal: Journal, out: Path) -> dict[str, Any] | None:
    """That of an unfinished run, or else of the table. `_resume` reports any that is unreadable."""
    unfinished = journal.database.execute("SELECT json FROM metadata").fetchone()
    with suppress(InputError):
        if unfinished and len(journal):
            return storage.check_version(json.loads(unfinished[0]), journal_path(out))
        return storage.read_metadata(out)
    return None


def _resume(
    journal: Journal, out: Path, metadata: dict[str, Any], overwrite: bool, update: bool
) -> None:
    """Carry on from an unfinished run or a finished table, if its settings are these."""
    database = journal.database
    for leftover in out.parent.glob(f".{glob.escape(out.name)}.{'[0-9a-f]' * 8}.tmp"):
        leftover.unlink()  # left by a run that was killed as it wrote the table
    if unfinished := database.execute("SELECT json FROM metadata").fetchone():
        earlier = storage.check_version(json.loads(unfinished[0]), journal_path(out))
        if not (changes := _changes(earlier, metadata, update)):
            if len(journal):
                old_formats.update_rows(database, earlier)
                database.execute("UPDATE metadata SET json = ?", [json.dumps(metadata)])
                journal.has_work = True
                return
        elif len(journal) and not overwrite:
            _refuse(journal_path(out), changes)
        for name in _TABLES:
            database.execute(f"DELETE FROM {name}")
    if out.is_file() and out.stat().st_size and not overwrite:
        try:
            earlier = storage.read_metadata(out)
        except InputError as cause:
            raise InputError(f"{cause} {_START_AGAIN}") from None
        if changes := _changes(earlier, metadata, update):
            _refuse(out, changes)
        for piece in storage.read_pieces(out, earlier):
            journal.insert(to_rows(piece))
        old_formats.update_rows(database, earlier)
    database.execute("INSERT INTO metadata VALUES (?)", [json.dumps(metadata)])


def _refuse(path: Path, changes: list[str]) -> None:
    listed, remedy = "; ".join(changes[:3]), _START_AGAIN
    if all(change.startswith(_RENAMED) for change in changes):
        remedy = f"If this is a new release of those data, add --update (update=True). {remedy}"
    elif any(change.startswith("model.") for change in changes):
        remedy = f"To carry on under its own model, name none. {remedy}"
    raise InputError(f"{path} was made with other settings ({listed}). {remedy}")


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
    """Try to lock a new file. No other process knows of it, so only the disk can refuse."""
    probe = beside.with_name(f".jaxdrw-{uuid4().hex[:8]}.lock")
    try:
        with closing(sqlite3.connect(probe, timeout=0)) as database:
            database.execute("BEGIN EXCLUSIVE")
    except sqlite3.OperationalError as cause:
        if cause.sqlite_errorname not in _LOCK_ERRORS:
            raise
        return False
    finally:
        probe.unlink(missing_ok=True)
    return True
