"""The conversion of a light curve and a model into the `Data` that compiled code takes."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import TypeVar

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxdrw.errors import InputError
from jaxdrw.filters import band_wavelengths, why_no_wavelength
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models import data as arrays
from jaxdrw.models import fixed as fixing
from jaxdrw.models.composition import Composition
from jaxdrw.models.data import Data, Floats, Held, Rows, Terms
from jaxdrw.models.isolation import isolation
from jaxdrw.notices import Notice
from jaxdrw.runtime.settings import check_runtime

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
    rows = Rows.of(lc)
    if queries is not None:
        rows = rows.followed_by(queries)
    n, k, total = len(lc), len(lc.bands), len(rows.time)
    length = length or arrays.padded_length(total)
    if length < total:
        raise InputError(f"A length of {length} cannot hold {total} rows.")
    source = np.append(np.argsort(rows.time, kind="stable"), np.arange(total, length))
    # Padding repeats the last row, and queries borrow a measurement; neither is observed.
    placed = np.where(source < total, source, source[total - 1])
    measured = np.minimum(placed, n - 1)
    rows = rows.take(placed)
    terms, fixed = model.terms(lc, rows), fixed_values(model, lc)
    names, group, reference = model.observation.groups(lc, rows)
    first, successor = arrays.link_groups(group, len(names))
    series_names, series = arrays.series_of(lc)
    spread, log_wavelength = arrays.intrinsic_spread(lc), log_wavelengths(model, lc)
    cadence = arrays.cadence(lc)
    may_clip = model.drops_outliers and queries is None and not is_clipped
    alone = np.zeros((n, 2))
    if may_clip:
        alone = isolation(lc, cadence, trusts_one_night=model.trusts_one_night)

    def joined(each: Callable[[Terms], ArrayLike]) -> Floats:
        pieces = (np.full(len(term.labels), each(term), float) for term in terms)
        return np.concatenate([np.zeros(0), *pieces])

    design = np.concatenate([np.zeros((length, 0)), *(term.columns for term in terms)], 1)
    known = joined(lambda term: fixed.get(term.name, np.nan))
    free = np.isnan(known)
    return Data(
        time=rows.time - lc.time[0],
        value=lc.value[measured],
        error=lc.error[measured],
        observed=source < n,
        isolation=alone[measured],
        band=rows.band.astype(np.int32),
        series=arrays.series_at(lc, rows),
        group=group.astype(np.int32),
        successor=successor,
        source=source.astype(np.int32),
        design=design if free.all() else design[:, free],
        prior_mean=joined(lambda term: term.mean)[free],
        prior_precision=joined(lambda term: term.precision)[free],
        first=first,
        level=arrays.group_means(lc.value, lc.band_index, k),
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
    )


def without_sparse_bands(lc: LightCurve) -> tuple[LightCurve, tuple[Notice, ...]]:
    """Leave out the bands that have too few points, unless they all do."""
    if not isinstance(lc, LightCurve):
        raise InputError(
            f"Expected a LightCurve, not a {type(lc).__name__}: jaxdrw.read makes one."
        )
    sparse = {band: count for band, count in lc.counts.items() if count < arrays.MIN_POINTS}
    if not 0 < len(sparse) < len(lc.bands):
        return lc, ()
    reason = f"in a band of under {arrays.MIN_POINTS} points"
    dropped = lc.dropped | {reason: sum(sparse.values())}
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
    return sizes, _held(fixed_values(model, lc)), _has_spectrum(log_wavelengths(model, lc))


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
