"""`jaxdrw.fit_many`: a whole survey, from its input to its table."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import pyarrow as pa
from tqdm import tqdm

from jaxdrw.errors import InputError, check_choice
from jaxdrw.files import FileName, check_writable
from jaxdrw.inference import nuts
from jaxdrw.io.catalogue import Catalogue, Entry, open_catalogue
from jaxdrw.io.labels import listing
from jaxdrw.io.objects import Id
from jaxdrw.io.options import Columns, check_options
from jaxdrw.models.kernels.base import Kernel
from jaxdrw.models.model import Model
from jaxdrw.notices import progress_bar, tell
from jaxdrw.survey import joining, storage, stored_models
from jaxdrw.survey.chunks import Chunk, chunk_size
from jaxdrw.survey.job import Job, as_stored, changes
from jaxdrw.survey.journal import Journal, open_journal
from jaxdrw.survey.outputs import check_outputs, draws_folder, table_files, without_outputs
from jaxdrw.survey.table import to_table
from jaxdrw.survey.tally import Tally
from jaxdrw.survey.workers import Workers, check_workers, completed, start
from jaxdrw.task import survey_tasks

if TYPE_CHECKING:
    import pandas as pd
    from distributed import Client

_USUAL_SIZE = 2000  # objects: the guess at a catalogue that cannot be counted before it is read
_MOST_NAMED = 20  # the ids that a warning lists, to keep it short


def fit_many(
    curves: object,
    model: Model | Kernel | None = None,
    *,
    task: str = "fit",
    method: str = "map",
    plain: bool = False,
    catalogue: object = None,
    redshift: str | None = None,
    periods: tuple[float, float] | None = None,
    durations: tuple[float, float] | None = None,
    simulations: int | None = None,
    seed: int = 0,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    update: bool = False,
    keep_draws: FileName | None = None,
    workers: int | None = None,
    client: Client | None = None,
    batch_size: int | None = None,
    bands: Sequence[str] | None = None,
    images: Sequence[str] | None = None,
    unit: str | None = None,
    columns: Columns | None = None,
    chains: int = 4,
    warmup: int = 200,
    draws: int | None = None,
    target_accept: float = 0.9,
    ess: int = 400,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Fit every object of a catalogue, and return a row for each, in the order of the input.

    An object that cannot be fitted has a row too, whose `status` and `message` say why.

    Args:
        curves: A folder or a tar archive with a file for each object; a table with an object
            column (a file or a DataFrame); a `NestedFrame` or an LSDB catalogue; a mapping from
            ids to light curves; or any iterable of light curves, paths, or pairs of an id and a
            light curve.
        model: The priors and options; by default `DRW()`, or the model that `out` was begun with.
            For delays and lags, as in `fit_delays` and `fit_lags`; or a `Lens` or a
            `Reverberation`, for their other options.
        task: `"fit"`, `"delay"`, `"lag"`, `"period"`, `"flare"` or `"change"`.
        method: `"map"` or `"mle"`, which do not sample, or `"nuts"`.
        plain: Leave the jitter, the clipping and the offsets out of the model. For delays and lags,
            as in `fit_delays` and `fit_lags`.
        catalogue: A file or a table whose column `id` names the objects. Its other columns are
            added to the result.
        redshift: The catalogue's column of redshifts, which adds the rest-frame values.
        periods, durations, simulations: As in `find_period` and `find_flares`, for the searches.
        seed: With an object's id, it decides that object's draws.
        out: A `.parquet` or `.csv` file for the table. Finished work is then saved as it goes, and
            the same call carries on from wherever a run stopped.
        overwrite: Replace what `out` holds, even if other settings made it.
        update: Take the input for a new release of the data behind `out`, although it has another
            name. The rows of objects whose data are unchanged are kept.
        keep_draws: With NUTS, a folder in which to save each object's posterior as `ID.nc`, for
            ArviZ or `jaxdrw.load`.
        workers: The cores to use; by default all.
        client: A `dask.distributed.Client`, to fit on its cluster.
        batch_size: The most objects that an optimiser fits in one call; by default 32 on a CPU and
            1,024 on a GPU. A batch that runs out of memory is halved. Only fits have batches.
        bands: The bands to fit, of those that each object has.
        images, unit, columns: How to read the input, as in `read`.
        chains, warmup, draws, target_accept: As in `fit`. Only NUTS takes them.
        ess: The effective sample size at which NUTS stops, unless `draws` is given.
        progress: Show a bar; by default only in a terminal or a notebook.
    """
    check_choice("task", task, survey_tasks())
    given = {"periods": periods, "durations": durations, "simulations": simulations}
    options: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    options |= {"plain": True} if plain else {}
    sampler = nuts.Settings(chains, warmup, draws, target_accept, ess)
    survey = SurveyRun(
        curves,
        Job.of(model, method, seed, sampler, batch_size, survey_tasks()[task], **options),
        out,
        Reading(bands, images, unit, columns),
        named=["model"] * (model is not None) + [*options],
        catalogue=catalogue,
        redshift=redshift,
        keep_draws=keep_draws,
    )
    pieces: list[pa.Table] = []
    tally = survey.run(
        workers, client, overwrite=overwrite, update=update, progress=progress, collect=pieces
    )
    if tally.examples:
        total, example = tally.status.total(), next(iter(tally.examples.values()))
        tell(
            f"warning: {total - tally.status['ok']} of {total} objects are not ok (as {example}). "
            "See the status and message columns."
        )
    facts = {"kept": tally.kept, "candidates": tally.candidates()}
    facts = {name: value for name, value in facts.items() if value}
    return storage.to_frame(pieces, survey.metadata | facts)


class Reading(NamedTuple):
    """How to read the objects, as `jaxdrw.read` takes it."""

    bands: Sequence[str] | None
    images: Sequence[str] | None
    unit: str | None
    columns: Columns | None


class SurveyRun:
    """A catalogue, how to fit it, and where its table goes.

    `select` filters the objects before they go to the workers. The table keeps any earlier rows of
    the objects that it filters out.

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
        if self.out is None and (overwrite or update):
            option = "overwrite" if overwrite else "update"
            raise InputError(f"{option} is for a stored table, and none is named. Leave it out.")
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
                    f"The input has no objects, and {self.out} has {len(journal):,} that would be "
                    "lost. Check the input's path, or empty the table with overwrite=True."
                )
            if self._select is not None:
                journal.want_the_rest()
            self._write(journal, tally, collect)
            if self._join is not None:
                self._join.report()
            if tally.kept:
                tell(
                    f"warning: kept the earlier rows of {len(tally.kept)} objects that could not "
                    "be read or tried this time, so any change in their data is not in the table: "
                    f"{listing(map(str, tally.kept), _MOST_NAMED)}. The first: {reason}"
                )
            if gone := len(journal) - tally.status.total():
                tell(f"warning: left out {gone} stored objects that the input now lacks.")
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
            for index, entry in enumerate(batch):
                if (draws := self.job.draws_of(entry.id)) is not None and not draws.exists():
                    stored[index] = None
            expected = total // workers.processes()
            yield Chunk(self.job, batch, stored, expected)

    def _write(self, journal: Journal, tally: Tally, collect: list[pa.Table] | None) -> None:
        fitted, join = journal.schema(self.job.task), self._join
        schema = fitted if join is None else join.added_to(fitted.empty_table()).schema

        def pieces() -> Iterator[pa.Table]:
            for rows in journal.pieces():
                table = to_table(rows, fitted, self.job.task)
                tally.count(rows, table, self.job.task.p_value)
                yield table if join is None else join.added_to(table)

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
