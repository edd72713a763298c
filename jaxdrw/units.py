"""The units of values, errors and wavelengths, for the readers and for arrays given by hand."""

from __future__ import annotations

import re
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxdrw.errors import InputError, JaxdrwWarning

MAGS = {"mag": 1.0, "mmag": 1e-3}
JANSKYS = {"megajy": 1e6, "jy": 1.0, "mjy": 1e-3, "ujy": 1e-6, "njy": 1e-9}
ANGSTROMS = {"a": 1.0, "å": 1.0, "aa": 1.0, "ang": 1.0, "angstrom": 1.0, "0.1 nm": 1.0}
ANGSTROMS |= {"0.1nm": 1.0, "nm": 10.0, "um": 1e4, "micron": 1e4, "mm": 1e7, "cm": 1e8, "m": 1e10}

_FLUX = re.compile(
    r"jy\b|\berg|magg|mgy\b|\bcounts?\b|\bct\b|\bcts\b|\badu\b|electron|e-/s|\bm?w ?/|\bph\b"
    r"|photon|crab\b|\b[ce]/s\b|cm(\^|\*\*)?\{?[-−]?[2²]"
)
_MAG = re.compile(r"mags?|magnitudes?|(ab|vega) ?(mag)?|mag\(.*\)")


def photometric_unit(text: str) -> str:
    """One spelling for a unit of brightness, such as "mag" or "ujy"; "" if it is not one."""
    unit = _folded(text.replace("MJy", "megajy"))
    if _MAG.fullmatch(unit):
        return "mag"
    return unit if unit == "%" or quantity_of(unit) else ""


def stated_unit(text: str) -> str:
    """As `photometric_unit`, for text that is known to be a unit, even one that is new to us."""
    return photometric_unit(text) or _folded(text)


def quantity_of(unit: str) -> str | None:
    """Whether a unit is one of "mag" or of "flux"."""
    return "mag" if unit in MAGS else "flux" if _FLUX.search(unit) else None


def unit_factors(ours: str, its: str, names: tuple[str, str]) -> tuple[float, float]:
    """What puts values in the unit `ours`, and errors in the unit `its`, into one unit.

    That is mag for magnitudes, and the values' own for fluxes. A column with no unit ("") shares
    the other's, except that magnitudes are never taken to be in mmag.
    """
    if {ours, its} <= {*MAGS, ""}:
        return MAGS.get(ours, 1.0), MAGS.get(its or ours, 1.0)
    if ours == its or not its or (not ours and its != "%"):
        return 1.0, 1.0
    if ours in JANSKYS and its in JANSKYS:
        return 1.0, JANSKYS[its] / JANSKYS[ours]
    raise InputError(
        f"{names[1]} is in {its}, which is not the unit of {names[0]}"
        f"{f' ({ours})' if ours else ''}. Give values and errors in one unit."
    )


def unit_of(column: Any) -> str:
    """The unit that an astropy Quantity or Column carries, or ""."""
    unit = getattr(column, "unit", None)
    return stated_unit(str(unit)) if hasattr(unit, "is_equivalent") else ""


def errors_in(unit: str, flux_unit: str, error: Any) -> Any:
    """Errors that may carry a unit, as numbers that suit a light curve in "mag" or "flux"."""
    if not (its := unit_of(error)):
        return error
    if (its in MAGS) != (unit == "mag"):
        raise InputError(f"error is in {its}, but the light curve is in {unit}. Use its unit.")
    if unit == "flux" and not flux_unit:
        warnings.warn(
            f"The light curve's fluxes have no stated unit, so they were taken to be in {its}, as "
            "error is. Give error as plain numbers in the unit of the fluxes.",
            JaxdrwWarning,
            stacklevel=4,
        )
    return np.asarray(error) * unit_factors(flux_unit, its, ("the light curve", "error"))[1]


def angstroms_in(unit: str) -> float | None:
    """The ångströms in a unit of length, or None if it is not one."""
    name = _folded(unit).replace("ö", "o")
    return ANGSTROMS.get(name) or ANGSTROMS.get(name.removesuffix("s"))


def as_angstroms(band: str, given: Any) -> float:
    """A band's wavelength, from a number of ångströms or an astropy Quantity."""
    try:
        number = float(given.to_value("AA") if hasattr(given, "to_value") else given)
    except (TypeError, ValueError):
        number = np.nan
    if not 0 < number < np.inf:
        raise InputError(f"The wavelength of {band} must be a positive length, not {given!r}.")
    return number


def real_numbers(name: str, column: Any) -> NDArray[np.float64]:
    """A copy as 64-bit floats, without any unit, and with NaN where it is masked."""
    try:
        data = np.asarray(getattr(column, "unmasked", column))
        if data.dtype.kind in "Mmc":
            raise TypeError(f"its type is {data.dtype}")
        numbers = np.array(column if data.dtype.kind == "O" else data, dtype=np.float64)
    except (TypeError, ValueError) as cause:
        raise InputError(f"{name} must hold real numbers: {cause}.") from None
    if isinstance(column, np.ndarray) and np.any(mask := getattr(column, "mask", False)):
        numbers = np.where(mask, np.nan, numbers)
    return numbers


def refuse_rows(name: str, column: NDArray[Any], bad: NDArray[np.bool_], rule: str) -> None:
    if bad.any():
        first = int(np.argmax(bad))
        raise InputError(
            f"Every {name} must be {rule}, but {name}[{first}] is {column[first]} "
            f"({bad.sum()} of {len(bad)} rows). Remove or correct those rows."
        )


def _folded(text: str) -> str:
    unit = text.strip().lower().replace("µ", "u").replace("μ", "u")
    return unit[1:-1] if unit[:1] in ("(", "[") else unit
