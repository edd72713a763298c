"""The header keywords that give the unit and origin of a table's times, as X-ray missions use."""

from __future__ import annotations

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from jaxdrw.io.formats.cells import to_number
from jaxdrw.io.formats.table import BY_KEYWORDS
from jaxdrw.io.names import DAYS, key, time_origin
from jaxdrw.times import JD_OF_MJD_ZERO, MODERN_MJDS
from jaxdrw.units import real_numbers

# The keywords of OGIP/93-003 and the FITS standard, each with the MJD at which it is zero.
_REFERENCES = {"MJDREF": 0.0, "JDREF": -JD_OF_MJD_ZERO, "BJDREF": -JD_OF_MJD_ZERO}
is_time_keyword = re.compile(r"[MB]?JDREF[IF]?|TIME(ZER[OIF]|OFFS|UNIT)").fullmatch


def _keyword(meta: Mapping[str, Any], name: str, stem: str = "") -> float | None:
    """A number from a header. Its integer and fractional parts come first, where it has them."""
    whole, fraction = (f"{stem or name}{part}" for part in "IF")
    parts = (meta[whole], meta.get(fraction, 0)) if whole in meta else (meta.get(name, "none"),)
    with suppress(ValueError):
        if np.isfinite(total := sum(to_number(str(part), decimal_comma=False) for part in parts)):
            return total
    return None


def reference_mjd(meta: Mapping[str, Any]) -> float | None:
    """The MJD from which a header says that times count."""
    stated = ((_keyword(meta, name), zero) for name, zero in _REFERENCES.items())
    return next((number + zero for number, zero in stated if number), None)


def stated_times(name: str, column: Any, unit: str, meta: Mapping[str, Any]) -> tuple[Any, str]:
    """Times and their unit, given the table's keywords and the column's description."""
    reference = reference_mjd(meta)
    zero = _keyword(meta, "TIMEZERO", "TIMEZER") or _keyword(meta, "TIMEOFFS") or 0.0
    zero *= key(name) == "time"  # other columns, such as Swift's MET, count from the reference
    stated = time_origin(f"{name} {unit}") or "jd" in f"{name} {unit}".lower()
    if not stated and (reference or zero or "TIMEUNIT" in meta):
        is_barycentric = any(word.startswith("BJDREF") for word in meta)  # as Kepler's, in days
        own = DAYS.get(str(meta.get("TIMEUNIT", "d" if is_barycentric else "s")).strip().lower())
        times = real_numbers(name, column)
        if (
            not zero
            and unit in ("", "d")
            and (MODERN_MJDS[0] < np.nanmin(times) <= np.nanmax(times) < MODERN_MJDS[1])
        ):
            return column, unit  # someone has converted them, and left the keywords
        if own and (scale := DAYS.get(unit) if unit else own):
            return times * scale + zero * own + (reference or 0), BY_KEYWORDS
    described = time_origin(
        getattr(getattr(column, "info", None), "description", None) or "", prose=True
    )
    if described and unit in ("", "d") and not time_origin(name):
        return column, f"JD-{described + JD_OF_MJD_ZERO}"
    return column, unit
