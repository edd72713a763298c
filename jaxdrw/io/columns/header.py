"""Turn a header into a layout, by the user's choices, then the survey's, then general rules."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache

from jaxdrw.errors import InputError
from jaxdrw.filters import is_filter
from jaxdrw.io import names as vocabulary
from jaxdrw.io.columns.advice import UnclearError
from jaxdrw.io.columns.conventions import Cut, Measure
from jaxdrw.io.columns.layout import Layout, Series
from jaxdrw.io.columns.pairs import (
    NOT_TOTAL,
    choose_series,
    difference_message,
    other_values,
    pair_columns,
    series_of,
    two_sided,
)
from jaxdrw.io.columns.surveys import identify
from jaxdrw.io.labels import listing
from jaxdrw.io.names import key, parse, parse_time
from jaxdrw.io.options import Options
from jaxdrw.lightcurve import UPPER_LIMIT

Roles = tuple[tuple[str, int | None], ...]

_DETRENDED = re.compile(r"detrend|flatten|highpass|^kspsap|^detflux")


@lru_cache(maxsize=256)
def header_layout(
    names: tuple[str, ...], units: tuple[str, ...], roles: Roles, options: Options
) -> Layout:
    """Infer a layout from a header. `roles` has the columns that are already assigned."""
    return _Header(names, units, dict(roles), options).layout()


class _Header:
    def __init__(
        self,
        names: tuple[str, ...],
        units: tuple[str, ...],
        roles: dict[str, int | None],
        options: Options,
    ) -> None:
        self.units, self.roles, self.options = units, roles, options
        self.names, self.lower = (names, {}) if "error" in roles else two_sided(names)
        self.survey = identify(names)
        self.keys = self.survey.keys(names)
        self.notes: list[str] = []

    def layout(self) -> Layout:
        preferred = {"band": self.survey.band, "object": self.survey.object}
        fallback = {"object": tuple(filter(vocabulary.OBJECT_PATTERN.fullmatch, self.keys))}
        for role, spellings in vocabulary.LABELS.items():
            if role not in self.roles:
                free = [i for i in range(len(self.keys)) if i not in self.roles.values()]
                wanted = (*preferred.get(role, ()), *spellings, *fallback.get(role, ()))
                self.roles[role] = self._first_match(role, wanted, free)
        if "wavelength" not in self.roles:
            lengths = (i for i, name in enumerate(self.names) if vocabulary.is_wavelength(name))
            self.roles["wavelength"] = next(lengths, None)
        if self.survey.note and self.roles["band"] == self._find(self.survey.signatures[0]):
            self.notes.append(self.survey.note)
        series = tuple(
            replace(
                each,
                time=self._time(each),
                flags=each.flags + self._flags(each),
                lower_error=self.lower.get(each.error),
            )
            for each in self._series()
        )
        if _DETRENDED.search(self.keys[series[0].value]):
            self.notes.append("These values are detrended, so their slow variations are gone.")
        if any(each.lower_error is not None for each in series):
            self.notes.append("Took the mean of the upper and the lower error.")
        return Layout(
            survey=self.survey,
            series=series,
            band=self.roles["band"],
            image=None if series[0].image else self.roles["image"],
            instrument=self.roles["instrument"],
            object=self.roles["object"],
            wavelength=self.roles["wavelength"],
            notes=tuple(dict.fromkeys(self.notes)),
        )

    def _find(self, name: str) -> int | None:
        return self.keys.index(key(name)) if name and key(name) in self.keys else None

    def _first_match(self, role: str, spellings: Iterable[str], among: Iterable[int]) -> int | None:
        for spelling in map(key, spellings):
            if found := [i for i in among if self.keys[i] == spelling]:
                self._refuse_several(role, found)
                return found[0]
        return None

    def _refuse_several(self, role: str, columns: list[int]) -> None:
        if len(columns) > 1:
            cause = f"any of {listing(self.names[i] for i in columns)} could be the {role}"
            raise UnclearError(cause, {} if role in ("time", "value") else {role: columns[0]})

    def _series(self) -> list[Series]:
        value, error = self.roles.get("value"), self.roles.get("error")
        if value is not None:
            return [self._chosen(value, error)]
        if error is not None:
            return [self._chosen(self._value_for(error), error)]
        if series := self._survey_series():
            return series
        differences = [i for i in map(self._find, self.survey.differences) if i is not None]
        pairs = pair_columns(self.names, self.units, self.roles.values())
        has_flux = any(m.unit == "flux" and self._has(m) for m in self.survey.measures) or any(
            series_of(self.names, self.units, *pair).unit == "flux" for pair in pairs.items()
        )
        if differences and not (has_flux and self.options.unit == "flux"):
            raise InputError(difference_message(self.names, differences[0], has_flux=has_flux))
        has_bands = self.roles["band"] is not None
        series = choose_series(
            self.names, self.units, pairs, self.options, has_band_column=has_bands
        )
        if not series:
            raise UnclearError("found no magnitude or flux with its error")
        if others := other_values(self.names, pairs, series):
            self.notes.append(f"Did not use {listing(others)}; --unit or --columns picks another.")
        return series

    def _survey_series(self) -> list[Series]:
        present = [measure for measure in self.survey.measures if self._has(measure)]
        usable = [measure for measure in present if not measure.on_request or self._asked(measure)]
        unit = self.options.unit or (usable[0].unit if usable else None)
        by_band: dict[str, Measure] = {}
        for measure in usable:
            if measure.unit == unit:
                by_band.setdefault(measure.band, measure)
        chosen = [measure.value for measure in by_band.values()]
        others = dict.fromkeys(measure.value for measure in present if measure.value not in chosen)
        if by_band and (unused := [name for name in others if name not in self.survey.differences]):
            self.notes.append(f"Did not use {listing(unused)}; --unit or --columns picks another.")
        return [self._series_from(measure) for measure in by_band.values()]

    def _asked(self, measure: Measure) -> bool:
        if measure.band:
            return measure.band in (self.options.bands or ())
        return measure.unit == self.options.unit

    def _has(self, measure: Measure) -> bool:
        needed = filter(None, (measure.value, measure.error, measure.extra, measure.time))
        return all(key(name) in self.keys for name in needed)

    def _series_from(self, measure: Measure) -> Series:
        self.notes += filter(None, [measure.note])
        otherwise = [i for i in map(self._find, measure.otherwise) if i is not None]
        return Series(
            value=self.keys.index(key(measure.value)),
            error=self.keys.index(key(measure.error)),
            unit=measure.unit,
            band=measure.band,
            time=self._find(measure.time),
            flags=self._present(measure.flags),
            extra=self._find(measure.extra),
            convert=measure.convert,
            scale=measure.scale,
            fields=tuple(i for i in map(self._find, measure.fields) if i is not None),
            otherwise=tuple(otherwise) if len(otherwise) == 2 else (),
            difference=measure.difference,
        )

    def _chosen(self, value: int, error: int | None) -> Series:
        """The series whose values the user named."""
        unit = self.options.unit
        for measure in filter(self._has, self.survey.measures):
            same = self._find(measure.value) == value and error in (None, self._find(measure.error))
            if same and unit in (None, measure.unit):
                return self._series_from(measure)
        if self.keys[value] in map(key, self.survey.differences):
            self.notes.append(f"{self.names[value]} {NOT_TOTAL}.")
        if error is None:
            # Hide the other value columns, so that a column called `error` pairs with this one.
            hidden = {*self.roles.values(), *self._plain_values()} - {value}
            error = pair_columns(self.names, self.units, hidden).get(value)
        if error is None:
            raise UnclearError(f"found no error for {self.names[value] or 'the values'}")
        series = series_of(self.names, self.units, value, error)
        tags = parse(self.names[value]).tags if self.roles["band"] is None else ()
        band = next((tag for tag in tags if is_filter(tag) and tag != "y"), "")
        known = any(m.difference and self._find(m.value) == value for m in self.survey.measures)
        return replace(
            series, unit=unit or series.unit, band=band, difference=known or series.difference
        )

    def _plain_values(self) -> list[int]:
        parsed = enumerate(map(parse, self.names, self.units))
        return [i for i, name in parsed if name.quantity and not (name.is_error or name.tags)]

    def _value_for(self, error: int) -> int:
        """The values that go with the errors that the user named."""
        unit = self.options.unit or parse(self.names[error]).quantity
        known = [self._find(m.value) for m in self.survey.measures if unit in (None, m.unit)]
        found = [i for i in known if i is not None][:1] or [
            i for i in self._plain_values() if unit in (None, parse(self.names[i]).quantity)
        ]
        if not found:
            raise UnclearError("found no magnitude or flux")
        self._refuse_several("value", found)
        return found[0]

    def _time(self, series: Series) -> int:
        known = [self.roles.get("time"), series.time, *map(self._find, self.survey.time)]
        if chosen := [i for i in known if i is not None]:
            return chosen[0]
        tags = {series.band, series.image, *parse(self.names[series.value]).tags}
        ranks = {
            i: (not time[1], time[0])
            for i, time in enumerate(map(parse_time, self.names))
            if time and tags.issuperset(time[1]) and i not in (series.value, *self.roles.values())
        }
        if "month" in self.keys:  # so `day` is the day of the month
            ranks = {i: rank for i, rank in ranks.items() if self.keys[i] not in ("day", "year")}
        ranks = ranks or {i: (True, 0) for i, unit in enumerate(self.units) if unit == "MJD"}
        ranks = ranks or {i: (True, 0) for i, name in enumerate(self.keys) if "jd" in name}
        if not ranks and self.keys[series.value] == "y":
            ranks = {i: (True, 0) for i, name in enumerate(self.keys) if name == "x"}
        if not ranks:
            raise UnclearError("found no time")
        best = [i for i in ranks if ranks[i] == min(ranks.values())]
        if series.band or series.image:  # each block of columns may have its own time
            best = [i for i in best if i < series.value][-1:] or best
        self._refuse_several("time", best)
        return best[0]

    def _flags(self, series: Series) -> tuple[tuple[int, Cut], ...]:
        if self.options.denies("flag"):
            return ()
        # VizieR marks the limits of a column X in l_X.
        limits = (*vocabulary.LIMIT_FLAGS, f"l_{self.names[series.value]}")
        return self._present(
            (
                *(flag for flag in self.survey.flags if flag.band in ("", series.band)),
                *(Cut(name, reason=UPPER_LIMIT) for name in limits),
                *map(Cut, vocabulary.REJECTION_FLAGS),
            )
        )

    def _present(self, flags: Iterable[Cut]) -> tuple[tuple[int, Cut], ...]:
        return tuple((i, flag) for flag in flags if (i := self._find(flag.column)) is not None)
