"""`jaxdrw.structure_function`: the measured structure function of one object or an ensemble."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxdrw.errors import InputError, check_count, is_redshift
from jaxdrw.filters import order_bands
from jaxdrw.lightcurve import LightCurve, named_curves
from jaxdrw.models.data import Floats
from jaxdrw.results.checks.residual_tests import noise_variance
from jaxdrw.results.predictions import spectra
from jaxdrw.results.predictions.reconstruct import replicate
from jaxdrw.results.result import Result
from jaxdrw.times import as_days

_SIMULATIONS = 200  # of each fit: their mean is then known to 7% of their scatter


class _Series(NamedTuple):
    """The points that are paired with each other: one band, image and instrument of one object."""

    band: str
    time: Floats  # in the rest frame
    values: Floats  # (sets, n): the data, and then any simulations
    noise: Floats


def structure_function(
    curves: LightCurve | Result | Iterable[LightCurve | Result] | Mapping[Any, LightCurve | Result],
    *,
    redshift: ArrayLike | Mapping[Any, float] | None = None,
    bins: int | ArrayLike = spectra.BINS,
    seed: int = 0,
) -> pd.DataFrame:
    """The RMS change between pairs of points against their separation, with the noise subtracted.

    There is a row for each `band` and bin, with the mean `lag` of its `pairs`, and the `objects`
    that have any. `sf_squared` is the mean of (y₁ - y₂)² less the two variances, so noise can make
    it negative. `sf` is its square root, or 0.

    Fits add `sf_model`, which is what their simulations give for the same pairs. Fits and
    ensembles add `sf_squared_sd`, and `sf_lower` and `sf_upper`. For one fit, that error is the
    scatter of its simulations. For an ensemble, it is a jackknife over the objects.

    Args:
        curves: A light curve or a fit; or a list or a mapping of either, for an ensemble. With
            fits, the noise includes their jitter.
        redshift: Puts the lags in the rest frame: one number, one for each object, or a mapping
            by id. By default each fit's own, if it has one. The bands stay the observed ones.
        bins: How many bins, evenly spaced in the log; or their edges, in days.
        seed: The random seed of the simulations.
    """
    each = [curves] if isinstance(curves, str) or not isinstance(curves, Iterable) else curves
    given = dict(each.items() if isinstance(each, Mapping) else enumerate(each))
    fits = {id: fit for id, fit in given.items() if isinstance(fit, Result)}
    named = named_curves(given | {id: fits[id].lightcurve for id in fits}, "structure_function")
    if 0 < len(fits) < len(named):
        raise InputError("structure_function takes fits or light curves, but not a mixture.")
    stretches = 1 + _redshifts(redshift, {id: getattr(given[id], "redshift", None) for id in named})
    edges = _edges(bins, [lc.time / by for lc, by in zip(named.values(), stretches, strict=True)])

    sums: dict[str, dict[int, list[spectra.Pairs]]] = {}
    for place, (id, lc) in enumerate(named.items()):
        for series in _series(lc, fits.get(id), stretches[place], seed + place):
            pairs = spectra.pair_sums(series.time, series.values, series.noise, edges)
            sums.setdefault(series.band, {}).setdefault(place, []).append(pairs)
    tables = {band: _table(list(sums[band].values())) for band in order_bands(sums)}
    return pd.concat(tables, names=["band"]).reset_index("band").reset_index(drop=True)


def _redshifts(given: Any, of_fits: dict[Any, float | None]) -> Floats:
    if given is None:
        given = of_fits if any(z is not None for z in of_fits.values()) else 0.0
    if isinstance(given, Mapping) or (isinstance(given, pd.Series) and not _is_list(of_fits)):
        given = [given.get(id) for id in of_fits]
    redshifts = np.asarray(given, float)
    if redshifts.shape not in ((), (len(of_fits),)):
        raise InputError(f"There are {len(of_fits)} objects, but {redshifts.size} redshifts.")
    redshifts = np.broadcast_to(redshifts, len(of_fits))
    for id, z in zip(of_fits, redshifts, strict=True):
        if not (z >= 0 and is_redshift(z)):
            raise InputError(f"Every object needs a redshift from 0 to 20, but {id}'s is {z}.")
    return redshifts


def _is_list(by_id: Mapping[Any, object]) -> bool:
    return list(by_id) == list(range(len(by_id)))


def _edges(bins: int | ArrayLike, times: list[Floats]) -> Floats:
    if isinstance(bins, Integral):
        check_count("bins", bins, 1)
        if (found := spectra.lag_edges(times, int(bins))) is None:
            raise InputError("All the points have the same time, so they show no variability.")
        return found
    edges = as_days("bins", bins)
    if len(edges) < 2 or edges[0] < 0 or np.any(np.diff(edges) <= 0):
        raise InputError(f"bins must be a count, or rising edges of 0 days or more, not {bins}.")
    return edges


def _series(lc: LightCurve, fit: Result | None, stretch: float, seed: int) -> Iterator[_Series]:
    values, noise = lc.value[None], lc.error**2
    if fit is not None:
        if np.isinf(fit.model.errors.unit_variance):
            raise InputError("These errors have no variance to subtract. Fit with nu above 2.")
        values = np.vstack([values, replicate(fit, _SIMULATIONS, seed=seed)])
        noise = noise_variance(fit, fit.model.prepare(lc)) * fit.model.errors.unit_variance
    labels = np.stack([lc.band_index, lc.image_index, lc.instrument_index], axis=1)
    for label in np.unique(labels, axis=0):
        rows = (labels == label).all(axis=1)
        band = lc.bands[label[0]]
        yield _Series(band, lc.time[rows] / stretch, values[:, rows], noise[rows])


def _table(objects: list[list[spectra.Pairs]]) -> pd.DataFrame:
    """One band's rows, from the sums of each object's series."""
    of_objects = [[sum(column) for column in zip(*series, strict=True)] for series in objects]
    number, lag, squares, noise = map(np.array, zip(*of_objects, strict=True))
    used = number.sum(axis=0) > 0
    number, lag, excess = number[:, used], lag[:, used], (squares - noise[:, None])[..., used]
    pairs, count = number.sum(axis=0), np.sum(number > 0, axis=0)
    measured, *simulated = excess.sum(axis=0) / pairs

    def root(squared: Floats) -> Floats:
        return np.sqrt(np.maximum(squared, 0.0))

    table = {"lag": lag.sum(axis=0) / pairs, "sf": root(measured), "sf_squared": measured}
    if simulated or len(objects) > 1:
        sd = np.std(simulated, axis=0, ddof=1) if simulated else np.full(len(pairs), np.inf)
        # Leaving an object out moves the estimate by this much. One object alone gives no error.
        moves = (measured * number - excess[:, 0]) / np.maximum(pairs - number, 1)
        sd = np.where(count > 1, np.sqrt((count - 1) / count * np.sum(moves**2, axis=0)), sd)
        table |= {"sf_squared_sd": sd, "sf_lower": root(measured - sd)}
        table["sf_upper"] = root(measured + sd)
    if simulated:
        table["sf_model"] = root(np.mean(simulated, axis=0))
    return pd.DataFrame(table | {"pairs": pairs.astype(int), "objects": count})
