"""The units of values, errors and wavelengths, for the readers and for arrays given by hand."""

from __future__ import annotations

import re
import warnings
from typing import SupportsFloat

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxdrw.errors import InputError, JaxdrwWarning

MAGS = {"mag": 1.0, "0.1 mag": 0.1, "0.01 mag": 0.01, "mmag": 1e-3, "0.0001 mag": 1e-4}
MAGS_PER_E_FOLD = 2.5 / np.log(10)  # also the magnitudes in a small fractional change of flux
JANSKYS = {"megajy": 1e6, "jy": 1.0, "mjy": 1e-3, "ujy": 1e-6, "njy": 1e-9}
ANGSTROMS = {"a": 1.0, "å": 1.0, "aa": 1.0, "ang": 1.0, "angstrom": 1.0, "0.1 nm": 1.0}
ANGSTROMS |= {"0.1nm": 1.0, "nm": 10.0, "um": 1e4, "micron": 1e4, "mm": 1e7, "cm": 1e8, "m": 1e10}
# The wavelength in Å of one unit of frequency or of photon energy: c / ν, and hc / E.
_RECIPROCALS = {f"{k}hz": 2.99792458e18 / 1e3**i for i, k in enumerate(["", "k", "m", "g", "t"])}
_RECIPROCALS |= {f"{k}ev": 12398.42 / 1e3**i for i, k in enumerate(["", "k", "m", "g", "t"])}

_AB_OF_JANSKY, _NANOMAGGY = 8.9, 22.5  # the magnitudes of 1 Jy and of 1 nanomaggy, by definition
_NANOMAGGIES = re.compile(r"n(ano)?(magg(y|ies)|mgy)")

_FLUX = re.compile(
    r"jy\b|\berg|magg|mgy\b|\bcounts?\b|\bct\b|\bcts\b|\badu\b|electron|e-/s|\bm?w ?/|\bph\b"
    r"|photon|crab\b|\b[ce]/s\b|cm(\^|\*\*)?\{?[-−]?[2²]"
)
_MAG = re.compile(r"mags?|magnitudes?|(ab|vega) ?(mag)?|mag\(.*\)")
_PART_OF_MAG = re.compile(r"(?:0?\.(0{0,3})1|(?:1e|10[*^{(]*)-0?([1-4])[})]?)[ .*]?mags?")
_NINES = np.array([99, 99.9, 99.99, 99.999, 999, 999.9, 999.99, 999.999, 9999, 9999.99, 99999])


def photometric_unit(text: str) -> str:
    """The standard spelling of a unit of brightness, such as "mag" or "ujy"; "" for other text."""
    unit = _normalised(text.replace("MJy", "megajy"))
    if _MAG.fullmatch(unit):
        return "mag"
    if part := _PART_OF_MAG.fullmatch(unit):  # as in 0.01 mag or 10-2mag
        return list(MAGS)[int(part[2] or len(part[1]) + 1)]
    return unit if unit == "%" or quantity_of(unit) else ""


def stated_unit(text: str) -> str:
    """Like `photometric_unit`, but for text known to be a unit, so an unfamiliar unit is kept."""
    return photometric_unit(text) or _normalised(text)


def quantity_of(unit: str) -> str | None:
    """What a unit measures: "mag", "flux", or None if it is not a known unit of either."""
    return "mag" if unit in MAGS else "flux" if _FLUX.search(unit) else None


def unit_factors(value_unit: str, error_unit: str, names: tuple[str, str]) -> tuple[float, float]:
    """The factors that bring values and their errors, in that order, into the same unit.

    Magnitudes are converted to mag, and flux errors to the unit of the fluxes. A column with no
    unit ("") shares the other's, except that magnitudes are never assumed to be in mmag.
    """
    if {value_unit, error_unit} <= {*MAGS, ""}:
        return MAGS.get(value_unit, 1.0), MAGS.get(error_unit or value_unit, 1.0)
    if value_unit == error_unit or not error_unit or (not value_unit and error_unit != "%"):
        return 1.0, 1.0
    if value_unit in JANSKYS and error_unit in JANSKYS:
        return 1.0, JANSKYS[error_unit] / JANSKYS[value_unit]
    raise InputError(
        f"{names[1]} is in {error_unit}, which is not the unit of {names[0]}"
        f"{f' ({value_unit})' if value_unit else ''}. Give values and errors in one unit."
    )


def unit_of(column: object) -> str:
    """The unit that an astropy Quantity or Column carries, or ""."""
    unit = getattr(column, "unit", None)
    return stated_unit(str(unit)) if hasattr(unit, "is_equivalent") else ""


def errors_in(unit: str, flux_unit: str, error: ArrayLike) -> ArrayLike:
    """Convert errors that may carry an astropy unit to the unit of a light curve's values."""
    if not (error_unit := unit_of(error)):
        return error
    if (error_unit in MAGS) != (unit == "mag"):
        raise InputError(
            f"error is in {error_unit}, but the light curve is in {unit}. Use its unit."
        )
    if unit == "flux" and not flux_unit:
        warnings.warn(
            "The light curve's fluxes have no stated unit, so they were taken to be in "
            f"{error_unit}, as error is. Give error as plain numbers in the unit of the fluxes.",
            JaxdrwWarning,
            stacklevel=5,
        )
    return np.asarray(error) * unit_factors(flux_unit, error_unit, ("the light curve", "error"))[1]


def ab_zero_point(flux_unit: str) -> float | None:
    """The AB magnitude of a flux of 1 in this unit, or None if the unit does not say."""
    if flux_unit in JANSKYS:
        return _AB_OF_JANSKY - 2.5 * float(np.log10(JANSKYS[flux_unit]))
    return _NANOMAGGY if _NANOMAGGIES.fullmatch(flux_unit) else None


def angstroms_in(unit: str) -> float | None:
    """The ångströms in a unit of length, or None if it is not one."""
    name = _normalised(unit).replace("ö", "o")
    return ANGSTROMS.get(name) or ANGSTROMS.get(name.removesuffix("s"))


def to_angstroms(values: NDArray[np.float64], unit: str) -> NDArray[np.float64] | None:
    """Wavelengths from lengths, frequencies or photon energies, or None for any other unit."""
    with np.errstate(all="ignore"):  # what is not finite is left out later
        if scale := _RECIPROCALS.get(_normalised(unit)):
            return scale / values
        return values * scale if (scale := angstroms_in(unit)) else None


def is_spectral(unit: str) -> bool:
    """Whether `to_angstroms` knows a unit."""
    return _normalised(unit) in _RECIPROCALS or angstroms_in(unit) is not None


def as_angstroms(band: str, given: SupportsFloat) -> float:
    """A band's wavelength, from a number of ångströms or an astropy Quantity."""
    try:
        number = float(given.to_value("AA") if hasattr(given, "to_value") else given)
    except (TypeError, ValueError):
        number = np.nan
    if not 0 < number < np.inf:
        raise InputError(f"The wavelength of {band} must be a positive length, not {given!r}.")
    return number


def real_numbers(name: str, column: object) -> NDArray[np.float64]:
    """Copy a column as 64-bit floats, without its unit, and with NaN where it is masked."""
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


def refuse_rows(name: str, column: np.ndarray, bad: NDArray[np.bool_], rule: str) -> None:
    if bad.any():
        first = np.argwhere(bad)[0].tolist()
        raise InputError(
            f"Every {name} must be {rule}, but {name}{first} is {column[*first]} "
            f"({bad.sum()} of {bad.size} rows). Remove or correct those rows."
        )


def _normalised(text: str) -> str:
    unit = text.strip().lower().replace("µ", "u").replace("μ", "u")
    return unit[1:-1] if unit[:1] in ("(", "[") else unit


def is_nines(values: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Which values are placeholders such as -99 or 99.99, allowing for float32 rounding."""
    size = np.abs(values)
    nearest = _NINES[np.searchsorted(_NINES[:-1], size * (1 - 1e-7))]
    return np.abs(size - nearest) < 1e-7 * nearest
