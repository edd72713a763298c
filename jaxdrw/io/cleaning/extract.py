"""Extract the points from a table whose layout is known."""

from __future__ import annotations

from functools import reduce

import numpy as np
from numpy.typing import NDArray

from jaxdrw.axes import MAX_BANDS
from jaxdrw.errors import InputError
from jaxdrw.filters import band_name
from jaxdrw.io import names
from jaxdrw.io.cleaning.points import PADDING, Points, TimeMetadata
from jaxdrw.io.cleaning.times import column_days
from jaxdrw.io.columns import limits
from jaxdrw.io.columns.layout import Exposure, Layout, Series
from jaxdrw.io.formats.cells import is_missing
from jaxdrw.io.formats.table import Numbers, Table
from jaxdrw.io.labels import Labels, listing
from jaxdrw.io.write import unguarded
from jaxdrw.lightcurve import UPPER_LIMIT
from jaxdrw.units import MAGS, MAGS_PER_E_FOLD, is_nines, stated_unit, to_angstroms, unit_factors

Floats = NDArray[np.float64]
_SIGNS = {"t": 1.0, "true": 1.0, "f": -1.0, "false": -1.0, "positive": 1.0, "negative": -1.0}
_SIGNS |= {"1": 1.0, "0": -1.0, "-1": -1.0, "-1.0": -1.0, "limit": 1.0}
_MAX_COMMENTS = 10_000  # characters above the table that are searched for the origin of its times


class Extraction:
    """The points in one piece of a table.

    A garbled cell raises an error only when its row is asked for, so it fails only its own object.
    """

    def __init__(self, table: Table, layout: Layout) -> None:
        self._table, self._layout = table, layout
        self._notes = [*layout.notes, *table.notes]
        self._in_days = True
        self._garbled: dict[int, NDArray[np.bool_]] = {}
        self._times: dict[int, NDArray[np.float64]] = {}
        self._reasons = {"": 0}
        series = layout.series
        arrays = zip(*map(self._measurements, series), strict=True)
        time, value, error, drop_reason = map(_interleave, arrays)
        exposure = None
        if layout.exposure is not None:
            exposure, shift = (np.repeat(at, len(series)) for at in self._bins(layout.exposure))
            time = time + shift
        bands = self._labels("band", layout.band, [each.band for each in series])
        if bands is not None:
            codes = {n: layout.survey.codes.get(n) or band_name(n) for n in bands.categories}
            bands = bands if (*codes.values(),) == bands.categories else bands.renamed(codes)
        instruments = self._labels("instrument", layout.instrument, [])
        band_of = layout.survey.band_of_instrument
        if bands is None and instruments and band_of.keys() & instruments.categories:
            bands = instruments.renamed({n: band_of.get(n, "") for n in instruments.categories})
            self._notes.append("Told the bands from the instruments.")
        if table.are_alerts:
            repeated = _repeated(time, value) & np.isin(
                drop_reason, (0, self._reasons.get(UPPER_LIMIT, 0))
            )
            drop_reason[repeated] = self._code("repeated by another alert")
        wavelength, column = None, ""
        if layout.wavelength is not None:
            column = names.reference(table.names, layout.wavelength)
            stated = np.repeat(table.numbers(layout.wavelength).values, len(series))
            wavelength = to_angstroms(stated, layout.spectral_unit)
        origin = names.time_origin(table.comments[-_MAX_COMMENTS:], prose=True)
        self._points = Points(
            source=table.source,
            time=time,
            value=value,
            error=error,
            band=bands,
            image=self._labels("image", layout.image, [each.image for each in series]),
            instrument=instruments,
            field=self._fields(time),
            wavelength=wavelength,
            exposure=exposure,
            limits_are_confidences=layout.survey.limits_are_confidences,
            drop_reason=Labels(drop_reason, tuple(self._reasons)),
            unit=series[0].unit,
            scale=series[0].scale,
            survey=layout.survey.name,
            doubtful_bands=layout.doubtful_bands,
            detections_only=layout.detections_only,
            time_metadata=TimeMetadata(self._in_days, origin, layout.time_option),
            wavelength_column=column,
            difference=series[0].difference,
            max_error=layout.survey.max_error,
            notes=tuple(dict.fromkeys(self._notes)),
        )

    def points(self, rows: NDArray[np.intp] | None = None) -> Points:
        """The points in the given rows, or in all rows."""
        table, width = self._table, len(self._layout.series)
        if table.faults:
            asked = range(len(table)) if rows is None else rows.tolist()
            if broken := table.faults.keys() & asked:
                raise InputError(table.faults[min(broken)])
        for column, garbled in self._garbled.items():
            if (garbled if rows is None else garbled[rows]).any():
                among = np.arange(len(table)) if rows is None else rows
                raise InputError(table.complaint(int(among[garbled[among]][0]), column))
        if rows is None:
            return self._points
        return self._points[(rows[:, None] * width + np.arange(width)).ravel()]

    def _measurements(self, series: Series) -> tuple[np.ndarray, ...]:
        """The time, value, error and drop reason's code in each row of one series."""
        table = self._table
        values = self._numbers(series.value)
        value = values.values
        error = self._numbers(series.error).values
        if series.otherwise:
            others = [self._numbers(column).values for column in series.otherwise]
            value, error = np.where(np.isnan(value), others, [value, error])
        if series.lower_error is not None:
            lower = self._numbers(series.lower_error).values
            error = np.abs(error) / 2 + np.abs(lower) / 2
        is_limit = limits.marked_rows(table, self._layout, series)
        if self._layout.survey.limits_lack_errors:
            is_limit = np.isfinite(value) & np.isnan(error)
        if values.bounds is not None:  # a flux after > is no upper limit
            value = np.fmax(
                value, np.fmax(*values.bounds) if series.unit != "flux" else values.bounds[0]
            )
        if is_limit.any():
            value = np.where(
                is_limit & (is_nines(value) | (series.value == series.error)), np.nan, value
            )
        if series.convert is not None:
            extra = np.ones(len(table)) if series.extra is None else self._extra(series.extra)
            with np.errstate(all="ignore"):  # bad values become NaN, and are dropped later
                value, error = series.convert(value, error, extra)
        else:
            value, error = self._in_one_unit(series, value, error)
        drop_reason = np.zeros(len(table), np.int32)
        if is_limit.any():
            value, error = np.where(is_limit, self._limits(series, value, error), [value, error])
            drop_reason[is_limit] = self._code(UPPER_LIMIT)
        for column, flag in series.flags[::-1]:  # later reasons overwrite earlier ones
            if (reason := flag.reason or f"flagged by {flag.column}") != UPPER_LIMIT:
                drop_reason[flag.test(table, column)] = self._code(reason)
        assert series.time is not None
        if series.time not in self._times:
            self._times[series.time] = self._days(series.time)
        if table.is_padded:
            drop_reason[np.isnan(self._times[series.time]) & np.isnan(value)] = self._code(PADDING)
        return self._times[series.time], value, error, drop_reason

    def _limits(self, series: Series, value: Floats, error: Floats) -> tuple[Floats, Floats]:
        """Each row's depth and noise, as they are if it is a limit."""
        survey, is_mag = self._layout.survey, series.unit == "mag"
        is_absent = np.isnan(value) | ((value == 0) & ~(error > 0)) | (is_mag & (abs(value) > 90))
        value = np.where(is_absent, limits.stated_depths(self._table, self._layout, series), value)
        if survey.has_alerts and not series.difference:  # these limits are on the differences
            value = np.nan * value
        if survey.limit_sigmas:
            return value, (MAGS_PER_E_FOLD if is_mag else value) / survey.limit_sigmas + 0 * value
        is_stated = (error > 0) & ~is_nines(error) & (error < (9 if is_mag else np.inf))
        return value, np.where(is_stated & (series.value != series.error), error, np.nan)

    def _bins(self, exposure: Exposure) -> tuple[Floats, Floats]:
        """Each row's exposure, and the days from its stated time to the middle of that."""
        table, columns = self._table, exposure.columns
        if exposure.are_edges:
            stated = (self._numbers(i, as_times=True).values for i in columns)
            start, end = (
                column_days(table, self._layout, *at)[0] for at in zip(columns, stated, strict=True)
            )
            width = np.nan_to_num(end - start, posinf=0, neginf=0)
            time = self._layout.series[0].time
            return width, width / 2 * (int(time == columns[0]) - int(time == columns[1]))
        numbers = [self._numbers(i).values for i in columns] or [np.ones(len(table))]
        days = [
            exposure.days * np.where(np.isfinite(n) & ~((n < 0) & is_nines(n)), n, 0)
            for n in numbers
        ]
        if len(days) == 1:
            return days[0], days[0] * (0.5 - table.place_in_bin)
        before, after = np.abs(days)
        return before + after, (after - before) / 2

    def _code(self, reason: str) -> int:
        return self._reasons.setdefault(reason, len(self._reasons))

    def _numbers(self, column: int, *, as_times: bool = False) -> Numbers:
        """Parse a column, and remember its garbled cells for `points` to report."""
        numbers = self._table.times(column) if as_times else self._table.numbers(column)
        if numbers.garbled is not None and numbers.garbled.any():
            self._garbled[column] = numbers.garbled
        return numbers

    def _extra(self, column: int) -> NDArray[np.float64]:
        """A conversion's extra column as numbers. Words such as true and false become signs."""
        labels = self._table.labels(column)
        words = [word.lower() for word in labels.categories]
        if any(word in _SIGNS and word.isalpha() for word in words):
            return np.array([_SIGNS.get(word, np.nan) for word in words])[labels.codes]
        return self._numbers(column).values

    def _in_one_unit(
        self, series: Series, value: NDArray[np.float64], error: NDArray[np.float64]
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        table = self._table
        columns = (series.value, series.error)
        if not any(table.names):
            return value, error
        value_unit, error_unit = (
            names.parse(table.names[i], table.units[i]).unit
            or ("" if table.is_text else stated_unit(table.units[i]))
            for i in columns
        )
        try:
            factors = unit_factors(
                value_unit, error_unit, (table.title(columns[0]), table.title(columns[1]))
            )
        except InputError as cause:
            raise InputError(f"{table.source}: {cause}") from None
        if factors == (1, 1):
            return value, error
        if (value_unit or error_unit) in MAGS:
            self._notes.append(f"Converted {value_unit if factors[0] != 1 else error_unit} to mag.")
        else:
            self._notes.append("Converted the errors to the unit of the fluxes.")
        return value * factors[0], error * factors[1]

    def _days(self, column: int) -> NDArray[np.float64]:
        stated = self._numbers(column, as_times=True).values
        times, in_days, notes = column_days(self._table, self._layout, column, stated)
        self._in_days &= in_days
        self._notes += notes
        return times

    def _fields(self, time: NDArray[np.float64]) -> Labels | None:
        series = self._layout.series
        if changes := self._layout.survey.templates:
            spans = np.where(np.isnan(time), 0, np.searchsorted(changes, time, "right") + 1)
            return Labels.of(spans, ("", *(f"template{i + 1}" for i in range(len(changes) + 1))))
        if not series[0].fields:
            return None
        fields = reduce(Labels.paired, map(self._table.labels, series[0].fields))
        return Labels(np.repeat(fields.codes, len(series)), fields.categories)

    def _labels(self, role: str, column: int | None, series_names: list[str]) -> Labels | None:
        table = self._table
        if any(series_names):
            return Labels(
                np.tile(np.arange(len(series_names), dtype=np.int32), len(table)), (*series_names,)
            )
        if (blocks := self._layout.blocks) is not None and blocks.role == role:
            if table.breaks and table.places[0] > blocks.end:
                raise InputError(
                    f"{table.source} is too long to be read as blocks. Give it a {role} column."
                )
            codes = np.searchsorted(blocks.starts, table.places, "right") - 1
            return Labels.of(np.repeat(codes, len(self._layout.series)), blocks.names)
        if column is None:
            return None
        labels = table.labels(column)
        if len(labels.categories) > MAX_BANDS + 1:
            problem = (
                f"{table.title(column)} has {len(labels.categories):,} distinct values "
                f"({listing(labels.categories, 3)}), and the limit is {MAX_BANDS} {role}s."
            )
            if role == "instrument":
                self._notes.append(f"Ignored the instruments: {problem}")
                return Labels.constant("", len(table) * len(self._layout.series))
            raise InputError(
                f"{table.source}: {problem} If it is not the {role} column, give --columns "
                f"{role}=NAME or {role}=none (columns= in Python)."
            )
        cleaned = {name: "" if is_missing(name) else unguarded(name) for name in labels.categories}
        labels = labels.renamed(cleaned)
        return Labels(np.repeat(labels.codes, len(self._layout.series)), labels.categories)


def _repeated(time: NDArray[np.float64], value: NDArray[np.float64]) -> NDArray[np.bool_]:
    repeated = np.isfinite(time) & np.isfinite(value)
    repeated[np.unique(np.column_stack([time, value]), axis=0, return_index=True)[1]] = False
    return repeated


def _interleave(arrays: tuple[np.ndarray, ...]) -> np.ndarray:
    return arrays[0] if len(arrays) == 1 else np.array(arrays).ravel("F")
