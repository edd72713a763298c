"""Fitting the partitions of an LSDB catalogue or a nested-pandas frame."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress, product, starmap
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from jaxdrw.errors import InputError
from jaxdrw.inference import nuts
from jaxdrw.io.catalogue import Entry
from jaxdrw.io.grouping import table_objects
from jaxdrw.io.nested import nested_columns, nested_table
from jaxdrw.io.objects import Id
from jaxdrw.io.options import Columns, check_options
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models import checks
from jaxdrw.models.kernels.base import Kernel
from jaxdrw.models.source import Source
from jaxdrw.results import quantities
from jaxdrw.survey import rows
from jaxdrw.survey.chunks import Chunk, chunk_size, run_chunk
from jaxdrw.survey.job import Job
from jaxdrw.survey.rows import Column, Row
from jaxdrw.survey.table import make_schema, to_table
from jaxdrw.tasks.fit import TASK

if TYPE_CHECKING:
    import pandas as pd

_POSITION = "jaxdrw_position"


class PartitionFitter:
    """A function for `map_partitions`, which gives each object of a partition its row of results.

        fitter = PartitionFitter("lc", bands=["g", "r"], id="objectId")
        catalog.map_partitions(fitter, meta=fitter.meta(catalog))

    The result keeps the partition's index and its plain columns, with `_input` after the name of
    any that a survey table has too. A plain column may give a row's band or instrument.

    Args:
        nested: The column that holds each object's measurements.
        model: The priors and options; by default those of `fit_many`.
        bands: The bands to fit. They fix the columns, which Dask must know beforehand.
        id: The column of ids, on which NUTS's seeds depend; by default the index.
        instruments: The instruments whose offsets get columns. All are fitted, named or not.
        method, ess, seed, batch_size, unit, columns, exposure: As in `fit_many`.
        chains, warmup, draws, target_accept: For NUTS, as in `fit`.
    """

    def __init__(
        self,
        nested: str,
        model: Source | Kernel | None = None,
        *,
        bands: Sequence[str],
        id: str | None = None,
        instruments: Sequence[str] = (),
        method: str = "map",
        seed: int = 0,
        batch_size: int | None = None,
        unit: str | None = None,
        columns: Columns | None = None,
        exposure: float | None = None,
        chains: int = 4,
        warmup: int = 200,
        draws: int | None = None,
        target_accept: float = 0.9,
        ess: int = 400,
    ) -> None:
        self._nested, self._id = nested, id
        sampler = nuts.Settings(chains, warmup, draws, target_accept, ess)
        self._job = Job.of(TASK, model, method, seed, sampler, batch_size)
        options = check_options(bands, None, unit, columns, exposure)
        if options.bands is None or options.names:
            raise InputError('Give the bands, and any columns by role: columns={"time": "mjd"}.')
        if self._job.model.options.intercalibrate:
            raise InputError(
                "With intercalibrate, the columns depend on each object's main instrument, so "
                "they cannot be known ahead. Use fit_many, or offsets."
            )
        if instruments and not self._job.model.options.offsets:
            raise InputError("instruments names the columns of offsets, which this model lacks.")
        roles = dict(options.roles) | {"object": _POSITION}
        self._options = replace(options, roles=tuple(roles.items()))
        self._columns = _every_column(self._job, options.bands, instruments)

    def meta(self, catalog: Any) -> pd.DataFrame:
        """An empty frame of the result's columns.

        Args:
            catalog: An LSDB catalogue, a Dask frame, or one partition.
        """
        for name in ("meta", "_meta"):  # as LSDB and Dask name their own empty frames
            if hasattr(type(catalog), name):
                return self(getattr(catalog, name))
        return self(catalog.iloc[:0])

    def __call__(self, partition: pd.DataFrame) -> pd.DataFrame:
        for name in (self._nested, self._id):
            if name is not None and name not in partition.columns:
                raise InputError(f"There is no column {name!r} in {list(partition.columns)}.")
        ids = partition.index if self._id is None else partition[self._id]
        schema = make_schema([self._columns], self._job.task, integer_ids=False)
        table = to_table(self._rows(partition, ids.tolist()), schema, self._job.task)
        results = table.drop_columns("id").to_pandas().set_axis(partition.index)

        import pandas as pd

        kept = partition.drop(columns=nested_columns(partition))
        taken = set(results.columns) | ({"id"} if self._id != "id" else set())
        kept = kept.rename(columns={name: f"{name}_input" for name in taken})
        if self._id != "id":
            kept.insert(0, "id", ids.array)
        return pd.concat([kept, results], axis=1)

    def _rows(self, partition: pd.DataFrame, ids: list[Id]) -> list[Row]:
        if self._nested not in nested_columns(partition):
            raise InputError(f"The column {self._nested!r} is not a nested one.")
        found = {}
        # Objects are identified by their position, because an index may repeat.
        if len(filled := np.flatnonzero(partition[self._nested].array.list_lengths)):
            table = nested_table(partition.iloc[filled], self._nested, self._options)
            table = table.append_column(_POSITION, pa.array(filled))
            found = dict(table_objects(table, self._options))
        nothing = InputError("The object has no measurements.")
        entries = [Entry(id, found.get(at, nothing), self._options) for at, id in enumerate(ids)]
        size, results = chunk_size(self._job), []
        for start in range(0, len(entries), size):
            batch = entries[start : start + size]
            results += run_chunk(Chunk(self._job, batch, [None] * len(batch), len(entries)))
        return [self._within_columns(row) for row in results]

    def _within_columns(self, row: Row) -> Row:
        known = dict(self._columns)
        kept = [column.name in known for column in row.columns]
        return row._replace(columns=tuple(compress(row.columns, kept)), numbers=row.numbers[kept])


def _every_column(
    job: Job, bands: tuple[str, ...], instruments: Sequence[str]
) -> tuple[Column, ...]:
    """The numerical columns of an object that has every band from every instrument."""
    band, instrument = zip(*product(bands, instruments or ["any"]), strict=True)
    ones, model = np.ones(len(band)), job.model
    lc = LightCurve(ones.cumsum(), ones, ones, band=band, bands=bands, instrument=instrument)
    # Data that state their wavelengths add the wavelength law's parameters to the pooled model.
    if model.options.priors.base == "pooled":
        lc = lc.replace(wavelengths={name: 1000.0 * (1 + at) for at, name in enumerate(bands)})
    checks.check_shapes(model, lc)
    skewed = () if job.method == "mle" else rows.with_intervals(model)
    columns, _ = rows.columns_of(*quantities.layout(model, lc), skewed, bands, job.method, bands)
    further = job.driver.further_columns(model, job.method)
    return (*columns, *starmap(Column.of, further.items()))
