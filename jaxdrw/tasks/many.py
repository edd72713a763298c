"""`jaxdrw.fit_many`: any task, over a whole catalogue."""

from __future__ import annotations

from collections.abc import Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from jaxdrw.errors import check_choice
from jaxdrw.files import FileName
from jaxdrw.inference import nuts
from jaxdrw.io.options import Columns
from jaxdrw.models.kernels.base import Kernel
from jaxdrw.models.model import Model
from jaxdrw.notices import tell
from jaxdrw.survey import storage
from jaxdrw.survey.job import Job
from jaxdrw.survey.run import Reading, SurveyRun
from jaxdrw.tasks.registry import survey_tasks

if TYPE_CHECKING:
    import pandas as pd
    from distributed import Client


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
    exposure: float | None = None,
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
            the same call carries on from wherever a run stopped. The file keeps the rows of
            any objects that the input now lacks.
        overwrite: Replace what `out` holds, even if other settings made it.
        update: Take the input for a new release of the data behind `out`, although it has another
            name. The rows of objects whose data are unchanged are kept.
        keep_draws: With NUTS, a folder in which to save each object's posterior as `ID.nc`, for
            ArviZ or `jaxdrw.load`.
        workers: The cores to use; by default all.
        client: A `dask.distributed.Client`, to fit on its cluster.
        batch_size: The most objects that an optimiser fits in one call; by default up to 128 on a
            CPU, and 1,024 on a GPU. A batch that runs out of memory is halved. Only fits have them.
        bands: The bands to fit, of those that each object has.
        images, unit, columns, exposure: How to read the input, as in `read`.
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
        Job.of(survey_tasks()[task], model, method, seed, sampler, batch_size, **options),
        out,
        Reading(bands, images, unit, columns, exposure),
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
    of_input = pa.concat_tables(pieces)[: tally.status.total() - tally.absent]
    return storage.to_frame([of_input], survey.metadata | facts)
