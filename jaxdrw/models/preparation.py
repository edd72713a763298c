"""The conversion of a light curve and a model into the `Data` that compiled code takes."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from copy import copy
from typing import TypeVar

import jax
import numpy as np
from numpy.typing import ArrayLike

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
from jaxdrw.notices import Notice
from jaxdrw.runtime.settings import check_runtime
from jaxdrw.statespace.measurements import Measured, as_latent
from jaxdrw.statespace.pseudo import Pseudo

_Model = TypeVar("_Model", bound=Composition)


def prepare(
    model: Composition,
    lc: LightCurve,
    length: int | None,
    queries: Rows | None,
    *,
    is_clipped: bool = False,
) -> Data:
    """Convert a light curve to padded arrays. This implements `Model.prepare`."""
    check_runtime()
    if isinstance(lc.time, jax.core.Tracer):
        raise InputError("Under jit, pass the model `model.prepare(lc)` in place of `lc`.")
    limits, rows = used_limits(model, lc), Rows.of(lc)
    if queries is not None:
        rows = rows.followed_by(queries)
    n, k, source = len(lc), len(lc.bands), np.argsort(rows.time, kind="stable")
    # A query borrows the last measurement's value, and is an instant.
    points, exposure = np.minimum(source, n - 1), used_exposure(lc, limits)
    value, error, is_limit = lc.value, lc.error, np.zeros(len(source), bool)
    if limits is not None:
        more = np.arange(len(limits))
        source, points = np.append(source, len(source) + more), np.append(points, n + more)
        value, error = np.append(value, limits.value), np.append(error, limits.error)
        rows, is_limit = rows.followed_by(limit_rows(lc, limits)), points >= n
    total, observed = len(source), (source < n) | is_limit
    length = length or arrays.padded_length(total)
    if length < total:
        raise InputError(f"A length of {length} cannot hold {total} rows.")
    width = np.zeros(total) if exposure is None else observed * exposure[points]
    end = rows.time[source] - lc.time[0] + width / 2
    # The padding repeats the row that ends last.
    placed = np.append(np.arange(total), np.full(length - total, total - 1 - end[::-1].argmax()))
    is_row, points, rows = np.arange(length) < total, points[placed], rows.take(source[placed])
    source = np.append(source, np.arange(total, length))
    is_ordered = limits is None and exposure is None
    order = None if is_ordered else np.argsort(end[placed], kind="stable").astype(np.int32)
    terms, fixed = model.terms(lc, rows), fixed_values(model, lc)
    names, group, reference = model.observation.groups(lc, rows)
    first, successor = arrays.link_groups(group, len(names), order)
    series_names, series = arrays.series_of(lc)
    bins, limit, median, pseudo, latent = None, None, None, None, (lc.value, lc.error)
    if exposure is not None:
        bins = Bins.of(
            end[placed] - is_row * width[placed] / 2, is_row * width[placed], rows.band, group
        )
        bins = bins._replace(reach=width[placed] / 2)
    if limits is not None:
        limit = (is_limit[placed] * limit_kind(lc)).astype(np.int32)
    if lognormal.is_chosen(model, lc):
        median = lognormal.medians(lc, fixed.get("mu"))
        latent = lognormal.rough_latent(lc, median)
        terms = [_about(median, term) if term.name == "mu" else term for term in terms]
    if limit is not None or median is not None:
        at = None if median is None else median[rows.band]
        pseudo = Pseudo.first(Measured(value[points], error[points] ** 2, limit, at))
    spread, log_wavelength = arrays.intrinsic_spread(lc, latent), log_wavelengths(model, lc)
    cadence = arrays.cadence(lc)
    may_clip = model.drops_outliers and queries is None and not is_clipped
    alone = np.zeros((len(value), 2))
    if may_clip:
        judged = lc if median is None else _with_rows(lc, *latent)
        alone[:n] = isolation(judged, cadence, trusts_one_night=model.trusts_one_night)
        if median is not None:
            alone[:n, 1] *= ~lognormal.may_be_flares(lc, spread / median)
        if limits is not None:
            alone[n:] = lone_limits(lc, limits, cadence)[:, None]

    def joined(each: Callable[[Terms], ArrayLike]) -> Floats:
        pieces = (np.full(len(term.labels), each(term), float) for term in terms)
        return np.concatenate([np.zeros(0), *pieces])

    design = np.concatenate([np.zeros((length, 0)), *(term.columns for term in terms)], 1)
    known = joined(lambda term: fixed.get(term.name, np.nan))
    free = np.isnan(known)
    return Data(
        time=rows.time - lc.time[0],
        value=value[points],
        error=error[points],
        observed=is_row & observed[placed],
        isolation=alone[points],
        band=rows.band.astype(np.int32),
        series=arrays.series_at(lc, rows),
        group=group.astype(np.int32),
        successor=successor,
        source=source.astype(np.int32),
        design=design if free.all() else design[:, free],
        prior_mean=joined(lambda term: term.mean)[free],
        prior_precision=joined(lambda term: term.precision)[free],
        first=first,
        level=arrays.group_means(latent[0], lc.band_index, k),
        spread=spread,
        scale=arrays.units_per_magnitude(lc, spread),
        log_wavelength=np.where(np.isnan(log_wavelength), 0.0, log_wavelength),
        has_wavelength=~np.isnan(log_wavelength),
        in_magnitudes=np.float64(lc.unit == "mag"),
        is_difference=np.bool_(lc.difference),
        typical_error=arrays.group_medians(lc.error, series, len(series_names)),
        origin=np.float64(lc.time[0]),
        cell=arrays.ANY_CELL,
        span=np.float64(lc.time[-1] - lc.time[0]),
        cadence=np.float64(cadence),
        window=np.array(model.observation.shift_window(lc), float),
        is_uniform=np.bool_(model.observation.has_uniform_shifts),
        of_parts=dict(item for part in model.parts for item in part.arrays(lc, rows).items()),
        fixed={name: np.nan_to_num(values) for name, values in fixed.items()},
        fixed_mean=None if free.all() else design[:, ~free] @ known[~free],
        held=_held(fixed),
        has_spectrum=_has_spectrum(log_wavelength),
        terms=tuple((term.name, len(term.labels)) for term in terms),
        reference=reference,
        named=model.observation.named_groups(lc),
        order=order,
        bins=bins,
        limit=limit,
        median=median,
        pseudo=pseudo,
    )


def _with_rows(lc: LightCurve, value: Floats, error: Floats) -> LightCurve:
    """A copy whose rows stay in their order, which `replace` would change where times tie."""
    changed = copy(lc)
    changed.value, changed.error = value, error
    return changed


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


def shape(model: Composition, lc: LightCurve) -> Hashable:
    """A key such that light curves with equal keys and padded lengths share compiled code."""
    sizes = tuple((name, len(labels)) for name, (_, labels) in model.axes(lc).items())
    bins = bins_of(model, lc)
    layers = None if bins is None else (bins.own.count, bins.shared.count, bins.own.are_apart)
    kinds = layers, used_limits(model, lc) is None, lognormal.is_chosen(model, lc)
    return sizes, _held(fixed_values(model, lc)), _has_spectrum(log_wavelengths(model, lc)), kinds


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
    used = used_wavelengths(model, lc)
    if not used:
        return np.full(len(lc.bands), np.nan)
    logs = np.log([used.get(band, np.nan) for band in lc.bands])
    if any(term.timescale == "wavelength" for term in model.components):
        return logs - logs.mean()
    ordered = np.sort(logs)[: len(used)]
    return logs - (ordered[len(used) // 2] + ordered[(len(used) - 1) // 2]) / 2


def _has_spectrum(log_wavelength: Floats) -> bool:
    return bool(np.any(abs(log_wavelength) > 0))


def _held(fixed: dict[str, Floats]) -> Held:
    return tuple((name, fixing.as_tuples((~np.isnan(v)).tolist())) for name, v in fixed.items())
