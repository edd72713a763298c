"""The classes and tests with which `surveys.py` describes a survey.

Column names are matched without regard to case or punctuation. Absent columns are skipped.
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
class Cut:
    """A quality cut, which drops the points whose `column` meets `test` (by default, is set).

    Attributes:
        band: The band of a side-by-side table that the cut applies to, or "" for all bands.
    """

    column: str
    test: Test = Table.flags
    reason: str = ""
    band: str = ""


def unset(table: Table, column: int) -> NDArray[np.bool_]:
    return ~table.flags(column)


def outside(low: float = -np.inf, high: float = np.inf, *, strict: bool = False) -> Test:
    """Test for values outside a range. An unreadable cell fails, since it cannot be shown to pass.

    Args:
        strict: Whether a value at an end of the range fails too.
    """

    def test(table: Table, column: int) -> NDArray[np.bool_]:
        values, _, garbled, _ = table.numbers(column)
        # A value at the lower end may have been rounded down to float32.
        out = (values < low - 1e-7 * abs(low)) | (values > high)
        return out | (strict & np.isin(values, (low, high))) | (garbled is not None and garbled)

    return test


def any_bit(*bits: int) -> Test:
    """Test for flags that have any of these bits, numbered from 1."""
    mask = sum(1 << (bit - 1) for bit in bits)
    return lambda table, i: (
        np.nan_to_num(table.numbers(i).values.clip(0, 2**62)).astype(int) & mask > 0
    )


def among(*words: str) -> Test:
    return lambda table, column: table.labels(column).among(words)


def other_than(*words: str) -> Test:
    return lambda table, column: ~table.labels(column).among(words)


@dataclass(frozen=True)
class Measure:
    """A survey's pair of value and error columns.

    Attributes:
        flags: Cuts that belong to these values, and apply even with `flag=none`.
        convert: A function of the values, the errors and the column `extra` (ones if it is "").
        fields: Columns that together name the reference image, where each has its own zero level.
        on_request: Whether the user must ask for its band (or, if it has none, its unit).
        difference: Whether the fluxes are relative to a template.
        otherwise: The values and errors to take in the rows that lack these.
    """

    unit: str
    value: str
    error: str
    band: str = ""
    time: str = ""
    flags: tuple[Cut, ...] = ()
    extra: str = ""
    convert: Conversion | None = None
    scale: str = ""
    note: str = ""
    fields: tuple[str, ...] = ()
    on_request: bool = False
    difference: bool = False
    otherwise: tuple[str, ...] = ()


@dataclass(frozen=True)
class Survey:
    """How one survey writes its photometry. The general rules decide whatever is not given.

    Attributes:
        signatures: A table is this survey's if it has all the columns of any one of these. A name
            that others use too, such as `magpsf`, needs a second beside it.
        measures: In order of preference. Those that name a band stand side by side.
        aliases: Other names for its columns, with both sides normalised as by `names.key`.
        codes: The band that each code in the band column stands for.
        band_of_instrument: The band of an instrument, for tables that have no band column.
        origin: The MJD at which the survey's time is zero.
        differences: Columns of magnitudes on a difference image, which are never chosen.
        ids_are_fields: Whether one object has several ids, on one zero point.
        templates: The MJDs at which the survey changed the templates that it subtracts.
        has_alerts: Whether its tables list detections on difference images, unless they are forced.
        limits_lack_errors: Whether a value that has no error is an upper limit.
        limits_are_confidences: Whether a limit is the upper end of its own measurement's interval,
            and not the threshold of a detection.
        limit_sigmas: The significance of its thresholds, or 0 if that is unknown.
        has_even_bins: Whether its rows are averages over bins that touch.
        max_error: The error above which a magnitude is no measurement.
        note: A note for the user on every such table.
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
    flags: tuple[Cut, ...] = ()
    origin: float = 0.0
    differences: tuple[str, ...] = ()
    ids_are_fields: bool = False
    templates: tuple[float, ...] = ()
    has_alerts: bool = False
    limits_lack_errors: bool = False
    limits_are_confidences: bool = False
    limit_sigmas: float = 0.0
    has_even_bins: bool = False
    max_error: float = np.inf
    note: str = ""

    def keys(self, names: tuple[str, ...]) -> list[str]:
        return [self.aliases.get(key(name), key(name)) for name in names]

    def matches(self, names: tuple[str, ...]) -> bool:
        keys = set(self.keys(names))
        return any(keys.issuperset(map(key, signature.split())) for signature in self.signatures)
