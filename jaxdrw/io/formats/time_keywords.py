"""The header keywords that give the unit and origin of a table's times, as X-ray missions use."""

from __future__ import annotations

import re
from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from jaxdrw.io.formats.cells import to_number
from jaxdrw.io.formats.table import BY_KEYWORDS
from jaxdrw.io.names import DAYS, key, time_origin
from jaxdrw.times import JD_OF_MJD_ZERO, MODERN_MJDS
from jaxdrw.units import real_numbers

# The keywords of OGIP/93-003 and the FITS standard, each with the MJD at which it is zero.
_REFERENCES = {"MJDREF": 0.0, "JDREF": -JD_OF_MJD_ZERO, "BJDREF": -JD_OF_MJD_ZERO}
is_time_keyword = re.compile(r"[MB]?JDREF[IF]?|TIME(ZER[OIF]|OFFS|UNIT|DEL|PIXR)").fullmatch


def _keyword(meta: Mapping[str, object], name: str, stem: str = "") -> float | None:
    """Read a number from a header, preferring its split form, such as MJDREFI + MJDREFF."""
    whole, fraction = (f"{stem or name}{part}" for part in "IF")
    parts = (meta[whole], meta.get(fraction, 0)) if whole in meta else (meta.get(name, "none"),)
    with suppress(ValueError):
        if np.isfinite(total := sum(to_number(str(part), decimal_comma=False) for part in parts)):
            return total
    return None


def reference_mjd(meta: Mapping[str, object]) -> float | None:
    """The MJD from which a header says that times count."""
    stated = ((_keyword(meta, name), zero) for name, zero in _REFERENCES.items())
    return next((number + zero for number, zero in stated if number), None)


def stated_bin(meta: Mapping[str, object]) -> tuple[float, float]:
    """The days in a bin by the header, or 0; and how far into it each time lies, from 0 to 1."""
    place = _keyword(meta, "TIMEPIXR")
    days = (_keyword(meta, "TIMEDEL") or 0.0) * (_header_scale(meta) or 0.0)
    return days, 0.5 if place is None else place


def _header_scale(meta: Mapping[str, object]) -> float | None:
    is_barycentric = any(word.startswith("BJDREF") for word in meta)  # as Kepler's, in days
    return DAYS.get(str(meta.get("TIMEUNIT", "d" if is_barycentric else "s")).strip().lower())


def stated_times(
    name: str, column: np.ndarray, unit: str, meta: Mapping[str, object]
) -> tuple[np.ndarray, str]:
    """Apply the header's keywords or the column's description. Return the times and their unit."""
    reference = reference_mjd(meta)
    zero = _keyword(meta, "TIMEZERO", "TIMEZER") or _keyword(meta, "TIMEOFFS") or 0.0
    if key(name) != "time":  # other columns, such as Swift's MET, count from the reference
        zero = 0.0
    stated = time_origin(f"{name} {unit}") or "jd" in f"{name} {unit}".lower()
    if not stated and (reference or zero or "TIMEUNIT" in meta):
        header_scale, times = _header_scale(meta), real_numbers(name, column)
        may_be_mjd = not zero and unit in ("", "d")
        if may_be_mjd and MODERN_MJDS[0] < np.nanmin(times) <= np.nanmax(times) < MODERN_MJDS[1]:
            return column, unit  # the times were converted already, but the keywords were left in
        if header_scale and (scale := DAYS.get(unit) if unit else header_scale):
            return times * scale + zero * header_scale + (reference or 0), BY_KEYWORDS
    description = getattr(getattr(column, "info", None), "description", None)
    described = time_origin(description or "", prose=True)
    if described and unit in ("", "d") and not time_origin(name):
        return column, f"JD-{described + JD_OF_MJD_ZERO}"
    return column, unit
