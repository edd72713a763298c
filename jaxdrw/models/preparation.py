"""The conversion of a light curve and a model into the `Data` that compiled code takes."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import lru_cache
from typing import NamedTuple, TypeVar

import jax
import numpy as np

from jaxdrw.errors import InputError
from jaxdrw.filters import band_wavelengths, why_no_wavelength
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models import data as arrays
from jaxdrw.models import fixed as fixing
from jaxdrw.models import lognormal
from jaxdrw.models.bins import Bins
from jaxdrw.models.composition import Composition
from jaxdrw.models.data import Data, Floats, Held, Rows, Terms
from jaxdrw.models.epochs import limit_kind, limit_rows, limits_in_bands, used_exposure
from jaxdrw.models.isolation import isolation, lone_limits
from jaxdrw.models.layout import linear_part, row_layout
from jaxdrw.models.series import Joined, group_means, in_cache, series_at, units_per_magnitude
from jaxdrw.notices import Notice
from jaxdrw.runtime.settings import check_runtime
from jaxdrw.statespace.measurements import Measured, as_latent
from jaxdrw.statespace.pseudo import Pseudo

_Model = TypeVar("_Model", bound=Composition)


class _Measures(NamedTuple):
    """What is computed from all of a curve's points. Each is as in `Data`."""

    level: Floats
    spread: Floats
    typical_error: Floats
    cadence: np.float64
    median: Floats | None
    isolation: Floats | None  # of the measurements alone


def prepare(
    model: Composition,
    curves: Sequence[LightCurve],
    length: int | None,
    queries: Rows | None = None,
    *,
    is_clipped: bool = False,
) -> list[Data]:
    """Convert light curves of one `shape` to padded arrays. This implements `Model.prepare`."""
    check_runtime()
    if isinstance(curves[0].time, jax.core.Tracer):
        raise InputError("Under jit, pass the model `model.prepare(lc)` in place of `lc`.")
    may_clip = model.drops_outliers and queries is None and not is_clipped
    return [
        _arrays(model, lc, length, queries, measures)
        for some in in_cache(curves)
        for lc, measures in zip(some, _measures(model, some, may_clip), strict=True)
    ]


def _measures(model: Composition, curves: Sequence[LightCurve], may_clip: bool) -> list[_Measures]:
    latent = stated = Joined(curves)
    medians: Sequence[Floats | None] = [None] * len(curves)
    alone: Sequence[Floats | None] = medians
    if is_lognormal := lognormal.is_chosen(model, curves[0]):
        medians = [lognormal.medians(lc, fixed_values(model, lc).get("mu")) for lc in curves]
        latent = Joined(curves, list(map(lognormal.rough_latent, curves, medians)))  # type: ignore[arg-type]
    if may_clip:
        alone = each = latent.split(isolation(latent, trusts_one_night=model.trusts_one_night))
        for at, lc in enumerate(curves if is_lognormal else ()):
            each[at][:, 1] *= ~lognormal.may_be_flares(lc, latent.spread[at] / medians[at])
    level = latent.by_band(group_means, latent.value)
    return list(
        map(_Measures, level, latent.spread, stated.typical_error, latent.cadence, medians, alone)
    )


def _arrays(
    model: Composition, lc: LightCurve, length: int | None, queries: Rows | None, of: _Measures
) -> Data:
    limits, value, error, alone = used_limits(model, lc), lc.value, lc.error, of.isolation
    rows, points, source, observed, order, width, is_row = row_layout(lc, limits, length, queries)
    time, terms, fixed = rows.time - lc.time[0], model.terms(lc, rows), fixed_values(model, lc)
    names, group, reference = model.observation.groups(lc, rows)
    first, successor = arrays.link_groups(group, len(names), order)
    bins, limit, pseudo = None, None, None
    if width is not None:
        bins = Bins.of(time + width / 2 - is_row * width / 2, is_row * width, rows.band, group)
        bins = bins._replace(reach=width / 2)
    if limits is not None:
        value, error = np.append(value, limits.value), np.append(error, limits.error)
        limit = ((points >= len(lc)) * limit_kind(lc)).astype(np.int32)
        if alone is not None:
            alone = np.vstack([alone, lone_limits(lc, limits, of.cadence)[:, None].repeat(2, 1)])
    if of.median is not None:
        terms = [_about(of.median, term) if term.name == "mu" else term for term in terms]
    if limit is not None or of.median is not None:
        at = None if of.median is None else of.median[rows.band]
        pseudo = Pseudo.first(Measured(value[points], error[points] ** 2, limit, at))
    log_wavelength, linear = log_wavelengths(model, lc), linear_part(terms, fixed, len(time))
    has_wavelength = ~np.isnan(log_wavelength)
    return Data(
        time=time,
        value=value[points],
        error=error[points],
        observed=observed,
        isolation=np.zeros((len(time), 2)) if alone is None else alone.take(points, axis=0),
        band=rows.band.astype(np.int32, copy=False),
        series=series_at(lc, rows),
        group=group.astype(np.int32, copy=False),
        successor=successor,
        source=source.astype(np.int32),
        design=linear.design,
        prior_mean=linear.mean,
        prior_precision=linear.precision,
        first=first,
        level=of.level,
        spread=of.spread,
        scale=units_per_magnitude(lc, of.spread),
        log_wavelength=np.where(has_wavelength, log_wavelength, 0.0),
        has_wavelength=has_wavelength,
        in_magnitudes=np.float64(lc.unit == "mag"),
        is_difference=np.bool_(lc.difference),
        typical_error=of.typical_error,
        origin=lc.time[0],
        cell=arrays.ANY_CELL,
        span=lc.time[-1] - lc.time[0],
        cadence=of.cadence,
        window=np.array(model.observation.shift_window(lc), float),
        is_uniform=np.bool_(model.observation.has_uniform_shifts),
        of_parts=dict(item for part in model.parts for item in part.arrays(lc, rows).items()),
        fixed={name: np.nan_to_num(values) for name, values in fixed.items()},
        fixed_mean=linear.fixed_mean,
        held=_held(fixed),
        has_spectrum=_has_spectrum(log_wavelength),
        terms=tuple((term.name, len(term.labels)) for term in terms),
        reference=reference,
        named=model.observation.named_groups(lc),
        order=order,
        bins=bins,
        limit=limit,
        median=of.median,
        pseudo=pseudo,
    )


def _about(median: Floats, mu: Terms) -> Terms:
    """The means of a log-normal flux. A normal prior becomes a log-normal one of the same width."""
    centre = np.where(np.asarray(mu.precision) > 0, np.abs(mu.mean) + 1e-300, median)
    return mu._replace(
        mean=as_latent(centre, median), precision=np.asarray(mu.precision) * (centre / median) ** 2
    )


def bins_of(model: Composition, lc: LightCurve) -> Bins | None:
    """The bins of the measurements and the limits, unless their exposures do not matter."""
    limits, rows = used_limits(model, lc), Rows.of(lc)
    if (exposure := used_exposure(lc, limits)) is None:
        return None
    rows = rows if limits is None else rows.followed_by(limit_rows(lc, limits))
    return Bins.of(
        rows.time - lc.time[0], exposure, rows.band, model.observation.groups(lc, rows)[1]
    )


def used_limits(model: Composition, lc: LightCurve) -> LightCurve | None:
    """The limits that count. Delays and lags take none."""
    return None if model.observation.shift_name else limits_in_bands(lc)


def without_sparse_bands(lc: LightCurve) -> tuple[LightCurve, tuple[Notice, ...]]:
    """Leave out the bands that have too few points, unless they all do."""
    if not isinstance(lc, LightCurve):
        raise InputError(
            f"Expected a LightCurve, not a {type(lc).__name__}: jaxdrw.read makes one."
        )
    sparse = {band: count for band, count in lc.counts.items() if count < arrays.MIN_POINTS}
    if len(sparse) == len(lc.bands):
        return lc, ()
    if lc.limits is not None:
        sparse |= {band: 0 for band in lc.limits.bands if band not in lc.bands}
    if not sparse:
        return lc, ()
    reason = f"in a band of under {arrays.MIN_POINTS} points"
    limits = sum(lc.limits.counts.get(band, 0) for band in sparse) if lc.limits else 0
    dropped = lc.dropped | {reason: sum(sparse.values()) + limits}
    lc = lc.select(bands=[band for band in lc.bands if band not in sparse]).replace(dropped=dropped)
    counts = ", ".join(f"{band} has {count}" for band, count in sparse.items())
    message = (
        f"A band needs {arrays.MIN_POINTS} points, and {counts}. The fit is to "
        f"{', '.join(lc.bands)}."
    )
    return lc, (Notice("band_left_out", message),)


class Shape(NamedTuple):
    """Light curves with equal shapes and padded lengths share compiled code."""

    sizes: tuple[tuple[str, int], ...]  # of each parameter's axis
    held: Held
    has_spectrum: bool
    layers: Hashable  # of the bins; None if there are none
    has_limits: bool
    is_lognormal: bool


def shape(model: Composition, lc: LightCurve) -> Shape:
    bins = bins_of(model, lc)
    return Shape(
        tuple((name, len(labels)) for name, (_, labels) in model.axes(lc).items()),
        _held(fixed_values(model, lc)),
        _has_spectrum(log_wavelengths(model, lc)),
        None if bins is None else (bins.own.count, bins.shared.count, bins.own.are_apart),
        used_limits(model, lc) is not None,
        lognormal.is_chosen(model, lc),
    )


def fixed_values(model: Composition, lc: LightCurve) -> dict[str, Floats]:
    """Each fixed parameter's values, with NaN in the entries that are free."""
    return fixing.resolve(model.fixed_entries, model.axes(lc)) if model.fixed_entries else {}


def without_absent_entries(model: _Model, lc: LightCurve) -> tuple[_Model, list[str]]:
    """Drop the fixed entries of bands that this object lacks. Return the model and their keys."""
    if not model.fixed_entries:
        return model, []
    axes = model.axes(lc)
    absent = [entry.key for entry in model.fixed_entries if fixing.locate(entry, axes) is None]
    kept = {entry.key: entry.value for entry in model.fixed_entries if entry.key not in absent}
    return model.with_options(fixed=fixing.freeze(kept)) if absent else model, absent


def known_wavelengths(model: Composition, lc: LightCurve) -> dict[str, float]:
    """Each band's wavelength in ångströms: from the model, else the data, else the filter table."""
    return band_wavelengths(lc.bands, {**lc.wavelengths, **dict(model.options.wavelengths)})


def used_wavelengths(model: Composition, lc: LightCurve) -> dict[str, float] | None:
    """The known wavelengths, which may be empty, or None if the model does not use wavelengths."""
    options, components = model.options, model.components
    strict = any("wavelength" in (term.timescale, term.correlation) for term in components)
    pooled = options.priors.base == "pooled" and components[0].rho is not None
    needed = lc.bands if strict else model.observation.bands_with_lag_law(lc)
    if len(lc.bands) == 1 or not (needed or pooled):
        return None
    known = known_wavelengths(model, lc)
    if unknown := [band for band in needed if band not in known]:
        raise InputError(
            f"{why_no_wavelength(unknown[0], lc.bands)} The model needs one. Give it in "
            f"ångströms: --wavelengths {unknown[0]}=5100, or "
            f"DRW(wavelengths={{{unknown[0]!r}: 5100}})."
        )
    return known


def log_wavelengths(model: Composition, lc: LightCurve) -> Floats:
    """ln λ about its centre, and NaN where it is unknown or the model uses none.

    The centre is the mean for a strict law, and otherwise the median, which an X-ray band or a
    radio band does not move.
    """
    used = used_wavelengths(model, lc) or {}
    is_strict = any(term.timescale == "wavelength" for term in model.components)
    return _centred(tuple(map(used.get, lc.bands)), is_strict).copy()


@lru_cache(maxsize=256)
def _centred(wavelengths: tuple[float | None, ...], on_mean: bool) -> Floats:
    logs = np.log(np.array(wavelengths, float))
    return logs - (logs.mean() if on_mean or not any(wavelengths) else np.nanmedian(logs))


def _has_spectrum(log_wavelength: Floats) -> bool:
    return any(abs(entry) > 0 for entry in log_wavelength.tolist())


def _held(fixed: dict[str, Floats]) -> Held:
    return tuple((name, fixing.as_tuples((~np.isnan(v)).tolist())) for name, v in fixed.items())
