"""Common filters: their order on a light curve's band axis, and their wavelengths."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

# Nominal central wavelengths in ångströms. The names and their order are frozen, because the axes
# of users' stored parameters follow them.
WAVELENGTHS: dict[str, float] = {
    "FUV": 1530,  # GALEX
    "UVW2": 1930,  # Swift
    "UVM2": 2250,
    "NUV": 2310,
    "UVW1": 2600,
    "u": 3550,  # SDSS; Rubin, ZTF and Pan-STARRS are within 5%
    "U": 3660,  # Johnson-Cousins
    "B": 4380,
    "g": 4690,
    "BP": 5110,  # Gaia
    "c": 5330,  # ATLAS
    "V": 5450,
    "r": 6170,
    "G": 6220,
    "R": 6410,
    "o": 6790,
    "i": 7480,
    "RP": 7770,
    "I": 7980,
    "z": 8930,
    "y": 9700,
    "Y": 10200,
    "J": 12350,  # 2MASS
    "H": 16620,
    "Ks": 21590,
    "K": 21900,
    "W1": 33500,  # WISE
    "W2": 46000,
}
# These further filters have wavelengths, but no place in that order.
_OTHERS: dict[str, float] = {"W3": 115600, "W4": 220900, "Rc": 6410, "Ic": 7980}
_OTHERS |= {name.lower(): WAVELENGTHS[name] for name in ("UVW2", "UVM2", "UVW1")}

# Swift's ultraviolet filters are often written without "UV". W1 and W2 then clash with WISE's.
_SWIFT = {name: WAVELENGTHS[f"UV{name}"] for name in ("W2", "M2", "W1")}
_AMBIGUOUS = ("W1", "W2")
_CERTAIN = {name: at for name, at in (WAVELENGTHS | _OTHERS).items() if name not in _AMBIGUOUS}
_BESIDE_SWIFT = {"M2", "HX", "SX", "XRT"}
_BESIDE_WISE = {"W3", "W4", "J", "H", "K", "Ks"}
_SWIFT_OPTICAL = {"U", "B", "V"}
# Å; a W1 or W2 stated to be shorter is Swift's, and a longer one is WISE's.
_LONGEST_UV = 10_000


def band_wavelengths(bands: Iterable[str], stated: Mapping[str, float]) -> dict[str, float]:
    """The wavelength in ångströms of each band for which one can be known, in the order given.

    Args:
        bands: All the bands of a light curve, which tell Swift's W1 and W2 from WISE's.
        stated: Wavelengths that the data or the user give. They override the built-in ones.
    """
    bands = tuple(bands)
    known = _CERTAIN | mission_wavelengths(_mission(set(bands), stated)) | dict(stated)
    return {band: float(known[band]) for band in bands if band in known}


def why_no_wavelength(band: str, bands: Iterable[str]) -> str:
    """Explain to the user why `band_wavelengths` has no wavelength for a band."""
    if band not in _AMBIGUOUS:
        return f"Band {band!r} has no known wavelength."
    others = ", ".join(name for name in bands if name != band) or "none"
    return (
        f"Band {band!r} may be Swift's UV{band} ({_SWIFT[band]:g} Å) or WISE's {band} "
        f"({WAVELENGTHS[band]:g} Å), and the other bands ({others}) do not say which."
    )


def mission_wavelengths(mission: str | None) -> dict[str, float]:
    """The wavelengths of the ambiguous band names for a mission, which is "Swift" or "WISE"."""
    wise = {name: WAVELENGTHS[name] for name in _AMBIGUOUS}
    return dict(_SWIFT) if mission == "Swift" else wise if mission == "WISE" else {}


def kept_wavelengths(
    bands: Iterable[str], stated: Mapping[str, float], kept: Iterable[str]
) -> dict[str, float]:
    """The wavelengths to store with the bands `kept`, so that dropping the others changes none.

    W1 and W2 are identified by the bands beside them, and a selection may remove those bands.
    """
    kept = tuple(kept)
    left = {band: stated[band] for band in kept if band in stated}
    before, after = band_wavelengths(bands, stated), band_wavelengths(kept, left)
    return left | {b: before[b] for b in kept if b in before and before[b] != after.get(b)}


def _mission(bands: set[str], stated: Mapping[str, float]) -> str | None:
    """Whether the bands W1 and W2 are "Swift"'s or "WISE"'s, or None if nothing shows which."""
    if in_ultraviolet := {stated[name] < _LONGEST_UV for name in _AMBIGUOUS if name in stated}:
        return "Swift" if all(in_ultraviolet) else "WISE"
    if bands & {"UVW1", "UVW2", "uvw1", "uvw2"}:  # Swift's are named in full, so W1 is not one
        return "WISE"
    if bands & _BESIDE_SWIFT:
        return None if bands & {"W3", "W4"} else "Swift"
    if bands & _BESIDE_WISE:
        return "WISE"
    # Survey filters suggest WISE, which always gives W1; U, B and V go with either.
    surveyed = bands & WAVELENGTHS.keys() - {*_AMBIGUOUS, "UVM2"}
    return "WISE" if surveyed and "W1" in bands and not bands & _SWIFT_OPTICAL else None


def order_bands(names: Iterable[str]) -> tuple[str, ...]:
    """Sort band names, with the common filters first in order of wavelength."""
    present = set(names)
    common = tuple(name for name in WAVELENGTHS if name in present)
    return common + order_names(present.difference(common))


def order_names(names: Iterable[str]) -> tuple[str, ...]:
    """Sort names, numerically if all are whole numbers, so that 2 precedes 10."""
    ordered = sorted(names)
    if all(name.isdecimal() and len(name) < 100 for name in ordered):
        ordered.sort(key=int)
    return tuple(ordered)
