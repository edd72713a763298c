"""The data of a delay or lag fit, moved onto the reference's curve, at the fit's centre."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxdrw.results.predictions.reconstruct import Moments, moments, rows_at
from jaxdrw.results.result import Result

if TYPE_CHECKING:
    from jaxdrw.tasks.shifts.result import ShiftFit

Array = NDArray[np.float64]


class Aligned(NamedTuple):
    """One series, on the clock and the scale of the curve that it copies."""

    name: str
    group: str  # its image, or its band
    copies: tuple[int, int]  # the band and the image of that curve
    time: Array
    value: Array  # with the offset and the trend taken off
    error: Array
    trend: Array | None  # what was taken off, about its mean; None for the curve itself
    leftover: Array  # the value, less the model's


def source_curve(result: ShiftFit, time: Array, band: int, image: int) -> Moments:
    """A band of an image, at times on the reference's clock."""
    images = result.lightcurve.images
    shift = 0.0 if result.observation.has_one_driver else shifts_of(result)[images[image]]
    return fitted_curve(result, time + shift, band, image)


def shifts_of(result: ShiftFit) -> dict[str, float]:
    shifts = result.centre[result.observation.shift_name]
    return {result.reference: 0.0, **dict(zip(result.followers, shifts, strict=True))}


def fitted_curve(result: Result, time: Any, band: int, image: int) -> Moments:
    return moments(result.model, [result.centre], result.lightcurve, rows_at(time, band, image))
