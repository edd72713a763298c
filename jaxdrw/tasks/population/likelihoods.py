"""The survey task behind a population, which stores each object's likelihood in a row."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, partial
from threading import Event
from typing import Any, NamedTuple

import numpy as np

from jaxdrw.inference.clipping import without
from jaxdrw.inference.fitting import set_aside
from jaxdrw.inference.optimise import Estimate, estimate
from jaxdrw.models.data import Data
from jaxdrw.models.kernels.base import Kernel
from jaxdrw.models.model import Model
from jaxdrw.models.source import DRW, as_source
from jaxdrw.results.checks.warnings import censoring_notices
from jaxdrw.results.fit import Fit
from jaxdrw.survey import batches, rows
from jaxdrw.survey.driver import Driver, Plan, Solved
from jaxdrw.survey.rows import Column, Row
from jaxdrw.tasks.population.result import Population
from jaxdrw.tasks.population.slices import (
    DEPTH,
    INTERIM_MEANS,
    INTERIM_SD,
    OTHERS,
    Slices,
    central_wavelength,
    for_population,
    has_magnitudes,
    slice_likelihood,
)

_UNFINISHED = 1.0  # in log density: the most by which a slice near the peak may miss its optimum
_CLIPPING_TOLERANCE = 0.03  # loose, since the optimum only has to predict the points
_LOWER = np.tril_indices(len(OTHERS))
_SCALARS = tuple(name for name in Slices._fields if name not in ("mean", "covariance"))
_OF_A_SLICE = (
    *_SCALARS,
    *OTHERS,
    *(f"covariance_{i}{j}" for i, j in zip(*_LOWER, strict=True)),
)


class ObjectLikelihood(NamedTuple):
    """What a population needs of an object."""

    baseline: float  # days
    wavelength: float  # its bands' central one, in observed ångströms; NaN if it is unknown
    has_bands: bool  # whether it has more than one
    has_spectrum: bool  # whether two of its bands have known wavelengths
    has_magnitudes: bool  # whether its amplitude can be compared with other objects'
    slices: Slices  # in order of τ


class LikelihoodDriver(Driver):
    result = Population

    def build(self, given: Model | Kernel | None, method: str, **options: object) -> Model:
        source = DRW(priors="pooled") if given is None else as_source(given)
        return for_population(source.plain() if options.get("plain") else source)

    def cost(self, method: str) -> int:
        return 6  # it decides only which padded lengths are worth compiling

    def unfitted(self, **fields: Any) -> Fit:
        return Fit(**fields)

    def solver(self, method: str) -> batches.Solver:
        return _clipped_slices

    def batch_results(
        self, plan: Plan, solved: Sequence[Solved], stop: Event | None
    ) -> Sequence[Callable[[], Row]]:
        return [partial(self._row, *each) for each in solved]

    def _row(self, unfitted: Fit, data: Data, outcome: tuple[Slices, Estimate | None]) -> Row:
        (found, optimum), id = outcome, ""
        if optimum is not None:
            unfitted, data, _ = set_aside(unfitted, data, optimum)
        lc, scalars = unfitted.lightcurve, [getattr(found, name) for name in _SCALARS]
        numbers = np.column_stack([*scalars, found.mean, found.covariance[:, *_LOWER]])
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
        return row._replace(
            columns=(*row.columns, *map(Column, _names(len(order)))),
            numbers=np.concatenate([row.numbers, facts, numbers[order].ravel()]),
        )


def _clipped_slices(model: Model, data: Data) -> tuple[Slices, Estimate | None]:
    """If the model clips, the object's own MAP chooses the outliers, once for all the slices."""
    if not model.options.clip:
        return slice_likelihood(model, data), None
    optimum = estimate(model, data, tolerance=_CLIPPING_TOLERANCE, mode_only=True)
    return slice_likelihood(model, without(data, optimum.outliers)), optimum


def from_row(row: Row) -> ObjectLikelihood:
    """The inverse of the driver's `_row`, for a row that is ok."""
    named = dict(zip(row.names, row.numbers, strict=True))
    count = sum(name.endswith("_log_peak") and not np.isnan(named[name]) for name in named)
    numbers = [named[name] for name in _names(count)]
    baseline, wavelength, bands, spectrum, magnitudes, *rest = numbers
    ends = np.cumsum([len(_SCALARS), len(OTHERS)])
    scalars, mean, lower = np.split(np.reshape(rest, (count, -1)), ends, axis=1)
    covariance = np.empty((count, len(OTHERS), len(OTHERS)))
    covariance[:, *_LOWER] = covariance[:, *_LOWER[::-1]] = lower
    slices = Slices(**dict(zip(_SCALARS, scalars.T, strict=True)), mean=mean, covariance=covariance)
    if not magnitudes:  # σ and its index are integrated out, by giving them the interim prior
        mean[:, 0], mean[:, 1] = slices.interim, INTERIM_MEANS[0]
        covariance[:, :2], covariance[:, :, :2] = 0.0, 0.0
        covariance[:, [0, 1], [0, 1]] = INTERIM_SD[:2] ** 2
    has_bands, has_spectrum = bool(bands), bool(spectrum)
    return ObjectLikelihood(baseline, wavelength, has_bands, has_spectrum, bool(magnitudes), slices)


@cache
def _names(count: int) -> tuple[str, ...]:
    each = (f"slice_{at}_{name}" for at in range(count) for name in _OF_A_SLICE)
    return (*ObjectLikelihood._fields[:-1], *each)
