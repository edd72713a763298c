"""The terms in which `surveys.py` describes a survey.

Column names are matched without regard to case or punctuation, and a column that a file lacks is
passed over.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from jaxdrw.io.formats.table import Table
from jaxdrw.io.names import key

Array = NDArray[np.float64]
Conversion = Callable[[Array, Array, Array], tuple[Array, Array]]
Test = Callable[[Table, int], NDArray[np.bool_]]


@dataclass(frozen=True)
class Flag:
    """Drop a point whose `column` meets the `test`: by default, that it is set.

    Attributes:
        band: The one band of a side-by-side table that it speaks of, or "" for all.
    """

    column: str
    test: Test = Table.flags
    reason: str = ""
    band: str = ""


def unset(table: Table, column: int) -> NDArray[np.bool_]:
    return ~table.flags(column)


def not_positive(table: Table, column: int) -> NDArray[np.bool_]:
    return _failing(table, column, np.less_equal, 0)


def above(limit: float) -> Test:
    return lambda table, column: _failing(table, column, np.greater, limit)


def below(limit: float) -> Test:
    """With room for a value at the limit that has been a 32-bit float."""
    return lambda table, column: _failing(table, column, np.less, limit - 1e-7 * abs(limit))


def _failing(table: Table, column: int, compare: np.ufunc, limit: float) -> NDArray[np.bool_]:
    """A cell that cannot be read cannot be shown to pass."""
    numbers = table.numbers(column)
    return compare(numbers.values, limit) | (False if numbers.garbled is None else numbers.garbled)


def among(*words: str) -> Test:
    return lambda table, column: table.labels(column).among(words)


def other_than(*words: str) -> Test:
    return lambda table, column: ~table.labels(column).among(words)


@dataclass(frozen=True)
class Measure:
    """Columns of values and errors. `convert` takes them and the column `extra`, or else ones.

    Attributes:
        flags: Those that belong to these values, and hold even when flags are turned off.
        fields: Columns that together name the reference image, where each has its own zero level.
        on_request: Whether it is used only if its band, or else its unit, is asked for.
    """

    unit: str
    value: str
    error: str
    band: str = ""
    time: str = ""
    flags: tuple[Flag, ...] = ()
    extra: str = ""
    convert: Conversion | None = None
    scale: str = ""
    note: str = ""
    fields: tuple[str, ...] = ()
    on_request: bool = False


@dataclass(frozen=True)
class Survey:
    """How one survey writes its photometry. What is left out is found by the general rules.

    Attributes:
        signatures: A table is this survey's if it has all the columns of any one of these. A name
            that others use too, such as `magpsf`, needs a second beside it.
        measures: In order of preference. Those that name a band stand side by side.
        aliases: Other names for its columns, as `names.key` spells both.
        codes: The band that each code in the band column stands for.
        band_of_instrument: The band of an instrument, for tables that have no band column.
        origin: The MJD at which the survey's time is zero.
        differences: Columns of magnitudes on a difference image, which are never chosen.
        ids_are_fields: Whether one object has several ids, on one zero point.
        templates: The MJDs at which the survey changed the templates that it subtracts.
        has_alerts: Whether its tables list detections on difference images, unless they are forced.
        limits_lack_errors: Whether a value that has no error is an upper limit.
        max_error: The error above which a magnitude is no measurement.
        note: What the user should know of every such table.
    """

    name: str
    signatures: tuple[str, ...]
    measures: tuple[Measure, ...] = ()
    time: tuple[str, ...] = ()
    band: tuple[str, ...] = ()
    object: tuple[str, ...] = ()
    aliases: Mapping[str, str] = field(default_factory=dict)
    codes: Mapping[str, str] = field(default_factory=dict)
    band_of_instrument: Mapping[str, str] = field(default_factory=dict)
    flags: tuple[Flag, ...] = ()
    origin: float = 0.0
    differences: tuple[str, ...] = ()
    ids_are_fields: bool = False
    templates: tuple[float, ...] = ()
    has_alerts: bool = False
    limits_lack_errors: bool = False
    max_error: float = np.inf
    note: str = ""

    def keys(self, names: tuple[str, ...]) -> list[str]:
        return [self.aliases.get(key(name), key(name)) for name in names]

    def wrote(self, names: tuple[str, ...]) -> bool:
        keys = set(self.keys(names))
        return any(keys.issuperset(map(key, signature.split())) for signature in self.signatures)
