"""What a light curve says of its epochs beyond the measurements: its limits and its exposures."""

from __future__ import annotations

import numpy as np

from jaxdrw.lightcurve import LightCurve, joined
from jaxdrw.models.bins import NEGLIGIBLE
from jaxdrw.models.data import Floats, Rows
from jaxdrw.models.series import cadence
from jaxdrw.notices import Notice
from jaxdrw.statespace.measurements import ABOVE, BELOW, WITHIN


def limit_kind(lc: LightCurve) -> int:
    """On which side of its value a limit puts the measurement."""
    return WITHIN if lc.difference else ABOVE if lc.unit == "mag" else BELOW


def limits_in_bands(lc: LightCurve) -> LightCurve | None:
    """The limits in the bands that have measurements."""
    if lc.limits is None or set(lc.limits.bands) <= set(lc.bands):
        return lc.limits
    shared = [band for band in lc.limits.bands if band in lc.bands]
    return lc.limits.select(bands=shared) if shared else None


def limit_rows(lc: LightCurve, limits: LightCurve) -> Rows:
    """The limits on the axes of the measurements. An instrument that measured nothing gets -1."""

    def places(names: tuple[str, ...], axis: tuple[str, ...], otherwise: int) -> np.ndarray:
        found = [axis.index(name) if name in axis else otherwise for name in names]
        return np.array(found or [otherwise], np.int32)

    return Rows(
        limits.time,
        places(limits.bands, lc.bands, 0)[limits.band_index],
        places(limits.images, lc.images, 0)[limits.image_index],
        places(limits.instruments, lc.instruments, -1)[limits.instrument_index],
    )


def without_limits(
    lc: LightCurve, notices: tuple[Notice, ...]
) -> tuple[LightCurve, tuple[Notice, ...]]:
    """Count the limits as dropped, and say so, for a fit that cannot use them."""
    if lc.limits is None:
        return lc, notices
    message = (
        f"Delays and lags are fitted to the measurements alone, so the {len(lc.limits):,} limits "
        "were left out."
    )
    return lc.without_limits(), (*notices, Notice("limits_left_out", message))


def exposures(lc: LightCurve) -> Floats:
    return np.zeros(len(lc)) if lc.exposure is None else lc.exposure


def used_exposure(lc: LightCurve, limits: LightCurve | None) -> Floats | None:
    """The exposures of the measurements and then of the limits; None if none of them matters."""
    curves = [lc] if limits is None else [lc, limits]
    if all(each.exposure is None for each in curves):
        return None
    exposure = np.concatenate(list(map(exposures, curves)))
    return exposure if exposure.max() > NEGLIGIBLE * cadence(lc) else None


def remeasured(lc: LightCurve, value: Floats) -> LightCurve:
    """The curve with new values for its points and then its limits, some of which they may pass."""
    own = lc.replace(value=value[: len(lc)], flux_unit=lc.flux_unit, limits=None)
    if (limits := limits_in_bands(lc)) is None or len(value) == len(lc):
        return own
    drawn = value[len(lc) :]
    is_seen = passes(drawn, limits.value, limit_kind(lc))
    if is_seen.any():
        own = joined(own, limits.replace(value=drawn, keep=is_seen))
    return own.replace(limits=None if is_seen.all() else limits.replace(keep=~is_seen))


def passes(value: Floats, threshold: Floats, kind: int) -> np.ndarray:
    """Which measurements would be detections."""
    return {WITHIN: abs(value) > threshold, ABOVE: value < threshold}.get(kind, value > threshold)
