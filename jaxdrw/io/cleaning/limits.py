"""What each limit says: the depth at which the source would have been detected, and the noise."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from jaxdrw.io.cleaning.points import Points
from jaxdrw.lightcurve import FAINTEST
from jaxdrw.units import MAGS_PER_E_FOLD

Floats = NDArray[np.float64]
USUAL_SIGMAS = 5.0  # the significance of a survey's depth
_NEAREST = 20  # the faintest detections, whose errors stand for the noise at a limit
_CONFIDENCE = 1.645  # errors from a measurement to its 95% upper end


def with_errors(points: Points) -> Points:
    """Give each limit that states no error one from the faintest detections of its band."""
    unknown = points.is_limit & np.isnan(points.error)
    if not unknown.any():
        return points
    value, error, is_mag = points.value.copy(), points.error.copy(), points.unit == "mag"
    band = np.zeros(len(points), int) if points.band is None else points.band.codes
    is_measured = points.drop_reason.among([""]) & np.isfinite(value) & (error > 0)
    for code in np.unique(band[unknown]):
        rows, seen = unknown & (band == code), is_measured & (band == code)
        flux = 10 ** (-0.4 * value[seen]) if is_mag else abs(value[seen])
        noise = error[seen] * (flux / MAGS_PER_E_FOLD if is_mag else 1)
        # The least significant detections show where the threshold lies.
        least = np.percentile(flux / noise, 2) if seen.any() else USUAL_SIGMAS
        sigmas = max(least, FAINTEST)
        depth = 10 ** (-0.4 * value[rows]) if is_mag else value[rows]
        usual = np.median(noise[np.argsort(flux)[:_NEAREST]]) if seen.any() else 0.0
        own = np.maximum(abs(depth) / sigmas, usual * (least < FAINTEST))
        if points.limits_are_confidences:  # the measurement behind it was under the threshold
            own = np.maximum(depth / (sigmas + _CONFIDENCE), np.minimum(usual, depth / _CONFIDENCE))
            depth = np.minimum(depth, sigmas * own)
            value[rows] = -2.5 * np.log10(depth) if is_mag else depth
        error[rows] = (
            MAGS_PER_E_FOLD * own / depth if is_mag else np.where(own > 0, own, usual or 1.0)
        )
    return replace(points, value=value, error=error)
