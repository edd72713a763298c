"""A whole survey, from its input to its table."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict
from itertools import chain, islice
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import pyarrow as pa
from tqdm import tqdm

from jaxdrw.errors import InputError
from jaxdrw.files import FileName, check_writable
from jaxdrw.io.catalogue import Catalogue, Entry, open_catalogue
from jaxdrw.io.labels import listing
from jaxdrw.io.objects import Id
from jaxdrw.io.options import Columns, check_options
from jaxdrw.notices import progress_bar, tell
from jaxdrw.survey import joining, storage, stored_models
from jaxdrw.survey.chunks import Chunk, chunk_size
from jaxdrw.survey.discoveries import Discoveries
from jaxdrw.survey.job import Job, as_stored, changes
from jaxdrw.survey.journal import Journal, open_journal
from jaxdrw.survey.outputs import check_outputs, draws_folder, table_files, without_outputs
from jaxdrw.survey.table import to_table
from jaxdrw.survey.tally import Tally
from jaxdrw.survey.workers import Workers, check_workers, completed, start

if TYPE_CHECKING:
    from distributed import Client

_USUAL_SIZE = 2000  # objects: the guess at a catalogue that cannot be counted before it is read
_MOST_NAMED = 20  # the ids that a warning lists, to keep it short


class Reading(NamedTuple):
    """How to read the objects, as `jaxdrw.read` takes it."""

    bands: Sequence[str] | None
    images: Sequence[str] | None
    unit: str | None
    columns: Columns | None
    exposure: float | None = None


class SurveyRun:
    """A catalogue, how to fit it, and where its table goes.

    `select` filters the objects before they go to the workers. The table keeps the earlier rows of
    any objects that it filters out, or that the input lacks.

    `named` lists the arguments by which the user chose the model: `"model"` for a whole one, or the
    names of options. A run that names none carries on under the model that it stored.
    """

    def __init__(
        self,
        source: object,
        job: Job,
        out: str | PathLike[str] | None,
        reading: Reading,
        *,
        object: Id | None = None,
        named: Collection[str] = ("model",),
        catalogue: object = None,
        redshift: str | None = None,
        keep_draws: FileName | None = None,
        select: Callable[[Iterator[Entry]], Iterator[Entry]] | None = None,
        other_outputs: Sequence[FileName] = (),
    ) -> None:
        check_outputs(table_files("--out", out), source, catalogue)
        self._join = joining.of(catalogue, redshift, job.model)
        if keep_draws is not None:
            job = job.changed(draws_folder=draws_folder(keep_draws, job.method, source))
        self.path = Path(source).expanduser() if isinstance(source, str | PathLike) else None
        self.job, self.out = job, None if out is None else check_writable(out)
        self._outputs = [Path(path).expanduser() for path in (out, *other_outputs) if path]
        self.catalogue = open_catalogue(source, **reading._asdict(), object=object)
        name = self.path and Path(os.path.abspath(self.path)).name  # its folder may be moved
        self._input = {"name": name, "object": object, **asdict(check_options(*reading))}
        self._named, self._select = named, select

    @property
    def metadata(self) -> dict[str, Any]:
        return storage.make_metadata(self.job.to_json() | {"input": self._input})

    def run(
        self,
        cores: int | None,
        client: Client | None,
        *,
        overwrite: bool,
        update: bool = False,
        progress: bool | None,
        collect: list[pa.Table] | None = None,
    ) -> Tally:
        """Fit what is not yet fitted, on some cores or a Dask cluster, and write the table.

        The table's pieces are appended to `collect`. Without it, memory does not grow with them.
        """
        check_workers(cores, client)
        if self.out is None and (update or (overwrite and not self.job.draws_folder)):
            option = "overwrite" if overwrite else "update"
            raise InputError(f"{option} is for a stored table, and none is named. Leave it out.")
        if overwrite and self.job.draws_folder:
            self.job = self.job.changed(replaces_draws=True)
        tally, seen, reason = Tally(), 0, ""
        opened = open_journal(
            self.out, self.metadata, overwrite=overwrite, carry_on=self._carry_on, update=update
        )
        asked = self.job
        with start(self.job, cores, client) as workers, opened as journal:
            if self.job is not asked:
                self._tell_of_stored_model(asked)
            with self._progress(progress) as bar:
                for chunk, rows in completed(self._chunks(journal, workers), workers):
                    refused = journal.add(rows)
                    seen += len(chunk.entries)
                    tally.kept += [row.id for row in refused]
                    tally.reused += len(chunk.entries) - len(rows) + len(refused)
                    reason = reason or (refused[0].message if refused else "")
                    bar.initial = tally.reused  # they took no time, so they are not in the rate
                    bar.update(len(chunk.entries))
            # The input may be empty by mistake, as from a pattern that matches nothing.
            if not seen and len(journal) and not overwrite:
                raise InputError(
                    f"The input has no objects, and {self.out} has {len(journal):,}. Check the "
                    "input's path, or empty the table with overwrite=True."
                )
            tally.absent = journal.want_the_rest()
            self._write(journal, tally, collect)
            if self._join is not None:
                self._join.report()
            if tally.kept:
                tell(
                    f"warning: kept the earlier rows of {len(tally.kept)} objects that could not "
                    "be read or tried this time, so any change in their data is not in the table: "
                    f"{listing(map(str, tally.kept), _MOST_NAMED)}. The first: {reason}"
                )
            if tally.absent and self._select is None:
                tell(
                    f"warning: the input lacks {tally.absent:,} of the objects in {self.out}. "
                    "Their rows are kept, at its end. --overwrite starts a new table."
                )
        return tally

    def _carry_on(self, stored: dict[str, Any]) -> dict[str, Any]:
        self.job = stored_models.carried_on(self.job, stored, self._named)
        if self._join is not None:
            self._join.use(self.job.model)
        return self.metadata

    def _tell_of_stored_model(self, asked: Job) -> None:
        found = changes(as_stored(self.job.model.to_json()), as_stored(asked.model.to_json()))
        listed = ", ".join(f"{name.removeprefix('source.')}={value!r}" for name, value, _ in found)
        tell(
            f"note: {self.out} carries on under the model that it was begun with"
            f"{listed and f', which has {listed}'}. To fit it as a new run would, add --overwrite "
            "(overwrite=True)."
        )

    def _chunks(self, journal: Journal, workers: Workers) -> Iterator[Chunk]:
        entries = without_outputs(self.catalogue, self._outputs)
        entries = entries if self._join is None else self._join.checked(entries)
        entries, size, seen = (self._select or iter)(entries), chunk_size(self.job), 0
        while batch := list(islice(entries, size)):
            seen += len(batch)
            total = self.catalogue.total or (seen if len(batch) < size else max(seen, _USUAL_SIZE))
            stored = journal.want(entry.id for entry in batch)
            expected = total // workers.processes()
            yield Chunk(self.job, batch, stored, expected)

    def _write(self, journal: Journal, tally: Tally, collect: list[pa.Table] | None) -> None:
        fitted, p_value = journal.schema(self.job.task), self.job.task.p_value
        every = chain.from_iterable(journal.pieces())
        rates, join = None if p_value is None else Discoveries(every, p_value), self._join

        def widened(table: pa.Table) -> pa.Table:
            table = table if rates is None else rates.added_to(table)
            return table if join is None else join.added_to(table)

        schema = widened(fitted.empty_table()).schema

        def pieces() -> Iterator[pa.Table]:
            for rows in journal.pieces():
                table = to_table(rows, fitted, self.job.task)
                tally.count(rows, table, p_value)
                yield widened(table)

        if collect is not None:
            collect += [schema.empty_table(), *pieces()]
        if self.out is not None:
            storage.write_table(
                self.out, schema, collect[1:] if collect else pieces(), self.metadata
            )

    @contextmanager
    def _progress(self, show: bool | None) -> Iterator[tqdm]:
        done = threading.Event()
        with progress_bar(show, total=self.catalogue.total, desc="fitting", unit=" objects") as bar:
            if not bar.disable and bar.total is None and self.path is not None:
                threading.Thread(target=_count, args=(self.catalogue, bar, done)).start()
            try:
                yield bar
            finally:
                done.set()


def _count(catalogue: Catalogue, bar: tqdm, done: threading.Event) -> None:
    """Count an archive's files in a second thread, so that the bar can show the time left."""
    total = 0
    with suppress(InputError):  # the run itself will report the damage
        for _ in catalogue:
            if done.is_set():
                return
            total += 1
        bar.total = total
