"""The survey task behind a population, which stores each object's likelihood in a row."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from threading import Event
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from jaxdrw.inference.clipping import Outliers, without
from jaxdrw.inference.fitting import without_outliers
from jaxdrw.inference.optimise import outliers_at_mode
from jaxdrw.models.data import Data, Floats
from jaxdrw.models.kernels.base import Kernel
from jaxdrw.models.model import Model
from jaxdrw.models.preparation import prepare
from jaxdrw.models.source import as_source
from jaxdrw.models.widening import Room
from jaxdrw.results.checks.warnings import censoring_notices
from jaxdrw.results.fit import Fit
from jaxdrw.survey import batches, rows
from jaxdrw.survey.driver import Driver, Plan, Solved
from jaxdrw.survey.rows import Column, Row
from jaxdrw.survey.table import numerical_columns, to_rows
from jaxdrw.tasks.population.result import Population
from jaxdrw.tasks.population.slices import (
    DEPTH,
    NOISE,
    OTHERS,
    Slices,
    central_wavelength,
    flux_per_magnitude,
    for_population,
    has_magnitudes,
    interim_prior,
    narrowed,
    slice_likelihood,
)

_UNFINISHED = 1.0  # in log density: the most by which a slice near the peak may miss its optimum
_CLIPPING_TOLERANCE = 0.03  # loose, since the optimum only has to predict the points
_SCALARS = tuple(name for name in Slices._fields if name not in ("mean", "covariance"))
_FACTS = ("baseline", "wavelength", "has_bands", "has_spectrum", "has_magnitudes")
_ERROR, _PLACE = "error_of_", "place_of_"  # with a band's name: its median error, and its order


class ObjectLikelihood(NamedTuple):
    """What a population needs of an object."""

    baseline: float  # days
    wavelength: float  # its bands' central one, in observed ångströms; NaN if it is unknown
    has_bands: bool  # whether it has more than one
    has_spectrum: bool  # whether two of its bands have known wavelengths
    has_magnitudes: bool  # whether its amplitude can be compared with other objects'
    # The median error of each band whose noise is in the slices, in their order. It is in
    # magnitudes, and 0 for fluxes that have none.
    errors: dict[str, float]
    slices: Slices  # in order of τ


class LikelihoodDriver(Driver):
    result = Population

    def build(self, given: Model | Kernel | None, method: str, **options: object) -> Model:
        return for_population(as_source(super().build(given, method, **options)))

    def unfitted(self, **fields: Any) -> Fit:
        return Fit(**fields)

    def solver(self, method: str) -> batches.Solver:
        return batches.Solver(_clipped_slices, cost=6, narrowed=_narrowed)

    def batch_results(
        self, plan: Plan, solved: Sequence[Solved], stop: Event | None
    ) -> Sequence[Callable[[], Row]]:
        return [partial(self._row, *each) for each in solved]

    def _row(self, unfitted: Fit, data: Data, outcome: tuple[Slices, Outliers | None]) -> Row:
        (found, outliers), id = outcome, ""
        if outliers is not None and outliers.rows.any():
            unfitted = without_outliers(unfitted, outliers)
            (data,) = prepare(unfitted.model, [unfitted.lightcurve], None, is_clipped=True)
        lc, scalars = unfitted.lightcurve, [getattr(found, name) for name in _SCALARS]
        lower = np.tril_indices(size := found.mean.shape[1])
        numbers = np.column_stack([*scalars, found.mean, found.covariance[:, *lower]])
        order = np.argsort(found.log10_tau)[: np.count_nonzero(~np.isnan(found.log10_tau))]
        height = found.log_peak + found.log_volume + found.unfinished
        matters = height > np.fmax.reduce(height) - DEPTH / 2
        finite = np.isfinite(numbers[order]).all(axis=1)
        # A slice that is not finite does no harm far down a tail: the grid simply ends there.
        beside_lost = order[np.convolve(~finite, np.ones(3))[1:-1] > 0] if len(order) else order
        if len(order := order[finite]) < 2 or matters[beside_lost].any():
            reason = "The likelihood is not finite. Look for extreme values or errors in the curve."
            return rows.failed(id, "failed", reason, lc)
        if np.any((found.unfinished > _UNFINISHED) & matters):
            reason = "The optimiser did not converge. Fit this object alone, and look at its curve."
            return rows.failed(id, "not_converged", reason, lc)
        unfitted = unfitted.with_notices(*unfitted.notices, *censoring_notices(lc))
        row = Row(
            id, "ok", rows.printable(" ".join(unfitted.warnings)), flags=" ".join(unfitted.flags)
        )
        row = rows.described(row, lc)
        facts = [data.span, central_wavelength(unfitted.model, lc)]
        facts += [len(lc.bands) > 1, data.has_spectrum, has_magnitudes(data)]
        bands = tuple(map(rows.printable, lc.bands)) if size > len(OTHERS) else ()
        if bands:
            unit = 1.0 if lc.unit == "mag" else 1 / np.maximum(flux_per_magnitude(data), 1e-300)
            facts += [*(data.typical_error * unit * bool(has_magnitudes(data))), *range(len(bands))]
        return row._replace(
            columns=(*row.columns, *_columns(len(order), bands)),
            numbers=np.concatenate([row.numbers, facts, numbers[order].ravel()]),
        )


def _clipped_slices(model: Model, data: Data) -> tuple[Slices, Outliers | None]:
    """If the model clips, the object's own MAP chooses the outliers, once for all the slices."""
    outliers = outliers_at_mode(model, data, _CLIPPING_TOLERANCE) if model.options.clip else None
    return slice_likelihood(model, without(data, outliers)), outliers


def _narrowed(_: Model, outcome: tuple[Slices, Any], own: Room, room: Room) -> tuple[Slices, Any]:
    return narrowed(outcome[0], own.bands, room.bands - own.bands), outcome[1]


def from_table(table: pa.Table) -> Iterator[tuple[Row, ObjectLikelihood | None]]:
    """Each row, and its likelihood if it is ok. This is the inverse of the driver's `_row`."""
    at = {column.name: place for place, column in enumerate(numerical_columns(table.schema))}
    peaks = [at[name] for name in at if name.startswith("slice_") and name.endswith("_log_peak")]
    places = {name.removeprefix(_PLACE): at[name] for name in at if name.startswith(_PLACE)}

    @cache
    def cells(count: int, bands: tuple[str, ...]) -> NDArray[np.intp]:
        return np.array([at[column.name] for column in _columns(count, bands)])

    for row in to_rows(table):
        order = sorted((row.numbers[i], band) for band, i in places.items() if row.numbers[i] >= 0)
        count, bands = np.isfinite(row.numbers[peaks]).sum(), tuple(band for _, band in order)
        is_ok = row.status == "ok"
        yield row, _likelihood(row.numbers[cells(count, bands)], count, bands) if is_ok else None


def _likelihood(numbers: Floats, count: int, bands: tuple[str, ...]) -> ObjectLikelihood:
    size = len(OTHERS) + len(NOISE) * len(bands)
    facts, errors, _, rest = np.split(numbers, np.cumsum([len(_FACTS), len(bands), len(bands)]))
    scalars, mean, lower = np.split(rest.reshape(count, -1), np.cumsum([len(_SCALARS), size]), 1)
    covariance, (i, j) = np.empty((count, size, size)), np.tril_indices(size)
    covariance[:, i, j] = covariance[:, j, i] = lower
    slices = Slices(**dict(zip(_SCALARS, scalars.T, strict=True)), mean=mean, covariance=covariance)
    has_bands, has_spectrum, magnitudes = map(bool, facts[2:])
    if not magnitudes:  # σ and its index are integrated out, by giving them the interim prior
        usual, sd = interim_prior(size)
        mean[:, 0], mean[:, 1] = slices.interim, usual[1]
        covariance[:, :2], covariance[:, :, :2] = 0.0, 0.0
        covariance[:, [0, 1], [0, 1]] = sd[:2] ** 2
    of_bands = dict(zip(bands, errors.tolist(), strict=True))
    baseline, wavelength = facts[:2]
    return ObjectLikelihood(
        baseline, wavelength, has_bands, has_spectrum, magnitudes, of_bands, slices
    )


@cache
def _columns(count: int, bands: tuple[str, ...]) -> tuple[Column, ...]:
    """The noises are named by their places, so that more kinds of band add few columns."""
    means = [*OTHERS, *(f"{name}_{place}" for place in range(len(bands)) for name in NOISE)]
    pairs = zip(*np.tril_indices(len(means)), strict=True)
    lower = [f"covariance_{i}{'_' * int(i > 9)}{j}" for i, j in pairs]
    each = (f"slice_{at}_{name}" for at in range(count) for name in (*_SCALARS, *means, *lower))
    of_bands = (prefix + band for prefix in (_ERROR, _PLACE) for band in bands)
    return tuple(map(Column, (*_FACTS, *of_bands, *each)))
