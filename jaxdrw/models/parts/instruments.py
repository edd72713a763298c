"""Putting several instruments on one scale, by zero points alone or by intercalibration."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from jaxdrw.errors import InputError
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.data import Data, Rows, Terms
from jaxdrw.models.epochs import limit_rows, limits_in_bands
from jaxdrw.models.parameter import Axes, Parameter, Values
from jaxdrw.models.parts.base import Part, RowMeans
from jaxdrw.models.parts.means import coefficient
from jaxdrw.models.series import group_medians, series_at, series_of

AXIS = "instrument"
OFFSET = Parameter("instrument_offset", scale="real", axis=AXIS)
_PLACE, _ERROR = "instrument_place", "instrument_error"  # keys of `Data.of_parts`
SCALE = Parameter(
    "instrument_scale",
    lambda data: np.ones(len(data.of_parts[_ERROR])),
    0.3,
    scale="positive",
    axis=AXIS,
)
JITTER = Parameter("instrument_jitter", lambda data: 0.3 * data.of_parts[_ERROR], 0.7, axis=AXIS)


class Calibration(Part):
    """A part that describes the instruments rather than the source."""

    def calibrated(self, values: Values, lc: LightCurve, data: Data, variance: Any) -> LightCurve:
        """Remove the calibration from the data. `variance` includes the model's extra noise."""
        return self._moved(values, lc, data, lambda curve, value, rows: {"value": value})

    def _moved(
        self, values: Values, lc: LightCurve, data: Data, change: Callable[..., dict[str, Any]]
    ) -> LightCurve:
        """Take the offsets off the points and the limits, and then make any further `change`."""

        def moved(curve: LightCurve, rows: Rows, **more: Any) -> LightCurve:
            offset = sum(term.columns @ values[term.name] for term in self.terms(lc, rows))
            if data.median is None:
                columns = change(curve, curve.value - offset, rows)
            else:
                factor = np.exp(-offset / data.median[rows.band])
                columns = {"value": curve.value * factor, "error": curve.error * factor}
            return curve.replace(**columns, flux_unit=lc.flux_unit, **more)

        if (limits := limits_in_bands(lc)) is not None and not lc.difference:
            limits = moved(limits, limit_rows(lc, limits))
        return moved(lc, Rows.of(lc), limits=limits)


class ZeroPoints(Calibration):
    """A zero point for each instrument in each band, against the band's first instrument."""

    coefficients = (coefficient("zero_point"),)

    def terms(self, lc: LightCurve, rows: Rows) -> list[Terms]:
        if not lc.instruments:
            return []
        pairs = np.unique(np.stack([lc.band_index, lc.instrument_index], axis=1), axis=0)
        pairs = pairs[1:][np.diff(pairs[:, 0]) == 0]
        labels = tuple(f"{lc.instruments[unit]},{lc.bands[band]}" for band, unit in pairs)
        columns = (rows.band[:, None] == pairs[:, 0]) & (rows.instrument[:, None] == pairs[:, 1])
        return [Terms("zero_point", labels, columns)] if labels else []


class Intercalibration(Calibration):
    """In each series, the instrument with most points is the standard. Any other one reports

        level + scale × (true value - level) + offset

    where the level is the band's mean. Each also has its own white noise, in place of the jitter.

    Args:
        scaled: Whether the scales are fitted. Otherwise they are 1.
    """

    coefficients = (OFFSET,)

    def __init__(self, *, scaled: bool) -> None:
        self.scaled = scaled
        self.parameters = (SCALE, JITTER) if scaled else (JITTER,)

    def terms(self, lc: LightCurve, rows: Rows) -> list[Terms]:
        """The offsets' columns. Each offset's prior is as wide as the range of its series."""
        series, pairs = series_of(lc)[1], further_instruments(lc)
        sd = np.array([np.ptp(lc.value[series == s]) for s, _ in pairs]) + np.median(lc.error)
        columns = places(lc, rows)[:, None] == np.arange(len(pairs))
        return [Terms(OFFSET.name, labels(lc), columns, precision=sd**-2)]

    def arrays(self, lc: LightCurve, rows: Rows) -> dict[str, ArrayLike]:
        size = len(further_instruments(lc))
        errors = group_medians(lc.error, 1 + places(lc, Rows.of(lc)), 1 + size)
        return {_PLACE: places(lc, rows), _ERROR: errors[1:]}

    def dimensions(self, lc: LightCurve) -> Axes:
        return {AXIS: (AXIS, labels(lc))}

    def gain(self, values: Values, data: Data) -> Array | None:
        return jnp.append(values[SCALE.name], 1.0)[data.of_parts[_PLACE]] if self.scaled else None

    def row_means(self, values: Values, data: Data, before: RowMeans) -> RowMeans:
        if (gain := self.gain(values, data)) is None:
            return before
        pivot = data.level[data.band]
        if (fixed := data.fixed.get(OFFSET.name)) is not None:  # no scale applies to an offset
            pivot += jnp.append(fixed, 0.0)[data.of_parts[_PLACE]]
        design = jnp.where(data.columns_of(OFFSET.name), 1.0, gain[:, None]) * before.design
        return RowMeans(pivot + gain * (before.known - pivot), design)

    def added_variance(self, values: Values, data: Data, before: Any) -> Any:
        place = data.of_parts[_PLACE]
        return (place < 0) * before + (place >= 0) * values[JITTER.name][place] ** 2

    def calibrated(self, values: Values, lc: LightCurve, data: Data, variance: Any) -> LightCurve:
        """Undo the scales and offsets. The errors then include each instrument's extra noise."""

        def unscaled(curve: LightCurve, value: Any, rows: Rows) -> dict[str, Any]:
            error = np.sqrt(variance[: len(lc)]) if curve is lc else curve.error
            if not self.scaled:
                return {"value": value, "error": error}
            gain, level = (
                np.append(values[SCALE.name], 1.0)[places(lc, rows)],
                data.level[rows.band],
            )
            return {"value": level + (value - level) / gain, "error": error / gain}

        return self._moved(values, lc, data, unscaled)

    def check(self, lc: LightCurve) -> None:
        if not len(further_instruments(lc)):
            found = "name no instrument" if not lc.instruments else "have one in each band"
            raise InputError(f"Intercalibration needs several instruments, and the data {found}.")
        if self.scaled:
            _check_overlap(lc)


def further_instruments(lc: LightCurve) -> NDArray[np.intp]:
    """(q, 2): the series and the instrument of each pair that has data and is not the standard."""
    counts = _counts(lc)
    counts[np.arange(len(counts)), counts.argmax(axis=1)] = 0
    return np.argwhere(counts)


def labels(lc: LightCurve) -> tuple[str, ...]:
    names = series_of(lc)[0]
    return tuple(f"{lc.instruments[unit]},{names[s]}" for s, unit in further_instruments(lc))


def places(lc: LightCurve, rows: Rows) -> NDArray[np.int32]:
    """Each row's index in `further_instruments`; -1 for queries and the standard instrument."""
    pairs = further_instruments(lc)
    table = np.full((len(series_of(lc)[0]), len(lc.instruments) + 1), -1, np.int32)
    table[*pairs.T] = np.arange(len(pairs))
    return table[series_at(lc, rows), rows.instrument]


def _counts(lc: LightCurve) -> NDArray[np.intp]:
    names, series = series_of(lc)
    counts = np.zeros((len(names), max(len(lc.instruments), 1)), np.intp)
    np.add.at(counts, (series, lc.instrument_index), 1)
    return counts


def _check_overlap(lc: LightCurve) -> None:
    """Refuse an instrument that no chain of overlapping campaigns links to the standard one."""
    names, series = series_of(lc)
    for index, counts in enumerate(_counts(lc)):
        units = np.flatnonzero(counts)
        start, end = np.transpose(
            [lc.time[(series == index) & (lc.instrument_index == unit)][[0, -1]] for unit in units]
        )
        chain = connected_components((start[:, None] <= end) & (end[:, None] >= start))[1]
        standard = counts[units].argmax()
        if (apart := chain != chain[standard]).any():
            lone = ", ".join(lc.instruments[unit] for unit in units[apart])
            raise InputError(
                f"In {names[index]}, {lone} never observed during "
                f"{lc.instruments[units[standard]]} ({start[standard]:.1f} to {end[standard]:.1f}) "
                "or any instrument that overlaps it, so the data cannot tell the scale. Fit zero "
                "points alone with --offsets, or leave those points out."
            )
