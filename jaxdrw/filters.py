"""Common filters: their names, order on the band axis, wavelengths and systems of magnitudes."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping
from functools import lru_cache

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
_SWIFT_U = 3465  # Å (Poole et al. 2008)
_SWIFT_UV = {"M2", "UVW2", "UVM2", "UVW1", "uvw2", "uvm2", "uvw1"}
_WISE = {name: WAVELENGTHS[name] for name in _AMBIGUOUS}
# Filters that a mission names as others name another, by the words that give the mission away.
_MISSIONS: dict[str, dict[str, float]] = {"swift|uvot": _SWIFT | {"U": _SWIFT_U}, "wise": _WISE}
_MISSIONS["atlas"] = {"H": 6563}  # Hα
_KNOWN = {*WAVELENGTHS, *_OTHERS, *_SWIFT}
_FOLDED = {name.lower() for name in _KNOWN}
# The bands whose wavelengths need no look at where they came from.
PLAIN_FILTERS = _KNOWN.difference(*_MISSIONS.values())

_ZTF = re.compile(r"(?i)ztf[\W_]*z?([gri])\W?|z?([gri])[\W_]+ztf\W?|z([gri])")
_WORD = re.compile(
    r"(?i:sdss|atlas|lsst|des|ps1|gaia|uvot|bessell?|2mass|wise)?(\w+?)(?i:prime|band|mag)?"
)
_PRIMED = {"gp": "g", "rp": "r", "ip": "i", "zs": "z"}  # as Las Cumbres writes Sloan's filters
_LINE = re.compile(r"(?i)alpha|beta|gamma|(?<![a-z])(lines?|[hf]e|mg|ca|[ho][\W_][abi])(?![a-z])")

# AB minus Vega magnitude. WISE's are from its Explanatory Supplement (IV.4.h), and Gaia's from the
# zero points of Riello et al. 2021. These two publish only Vega magnitudes.
ALWAYS_VEGA = {"W1": 2.699, "W2": 3.339, "W3": 5.174, "W4": 6.620}
ALWAYS_VEGA |= {"G": 0.114, "BP": 0.015, "RP": 0.356}
# These are published in both systems (Blanton & Roweis 2007; Breeveld et al. 2011 for Swift). V is
# left out, because the two agree there to 0.02 mag.
OFTEN_VEGA = {"U": 0.79, "B": -0.09, "R": 0.21, "Rc": 0.21, "I": 0.45, "Ic": 0.45, "J": 0.91}
OFTEN_VEGA |= {"H": 1.39, "K": 1.85, "Ks": 1.85, "UVW2": 1.73, "UVM2": 1.69, "UVW1": 1.51}
OFTEN_VEGA |= {"UVU": 1.02}


def is_filter(word: str) -> bool:
    """Whether a word, in any case, is the name of a filter."""
    return word.lower() in _FOLDED or bool(re.fullmatch(r"(?i)f\d{3}[wmn]", word))


@lru_cache(maxsize=1024)
def band_name(label: str) -> str:
    """The label itself, except that ZTF's many spellings, such as `zg` and `g.ztf`, become `g`."""
    return "".join(match.groups("")).lower() if (match := _ZTF.fullmatch(label)) else label


@lru_cache(maxsize=1024)
def filter_in(label: str) -> str:
    """The one common filter that a label or a file's name holds, as `NGC4593_UVW2` does; or ""."""
    if (label := band_name(label)) in _KNOWN or label in ("up", "zp"):
        return label.upper() if label.startswith("uv") else label.removesuffix("p")
    found = set()
    for word in () if _LINE.search(label) else re.findall(r"[^\W_]+", label):
        bare = _bare(band_name(word))
        found.add(_PRIMED.get(bare, bare.upper() if len(bare) > 1 and bare not in _KNOWN else bare))
    found &= _KNOWN if "atlas" in label.lower() else _KNOWN - {"c", "o"}
    return filter_in(found.pop()) if len(found) == 1 else ""


def _bare(word: str) -> str:
    """A word without a survey's name before it, or "band" and the like after it."""
    return match[1] if (match := _WORD.fullmatch(word)) else word


def are_filters(labels: Collection[str]) -> bool:
    """Whether labels are all filters, or each holds a filter of its own."""
    if all(is_filter(band_name(label)) for label in labels):
        return True
    return len(set(map(filter_in, labels)) - {""}) == len(set(labels))


def label_wavelengths(band: str, origin: str, bands: Collection[str]) -> list[float]:
    """The wavelengths that a band's label and origin suggest, beyond what its bare name says.

    Args:
        origin: The names of its survey and its instruments.
        bands: All the bands of the light curve.
    """
    name, words = filter_in(band), f"{band} {origin}".lower()
    if own := [at[name] for key, at in _MISSIONS.items() if name in at and re.search(key, words)]:
        return own
    if name == "r" and "rp" in band and ("gaia" in words or "bp" in bands):
        name = "RP"
    usual = band_wavelengths([name, *map(filter_in, bands)], {})
    return [usual[name]] if name in usual and band not in _KNOWN else []


def true_filters(bands: Collection[str], stated: Mapping[str, float]) -> dict[str, str]:
    """Each band's filter, or "". Swift's begin with UV, and ATLAS's H (Hα) is none."""
    known, found = band_wavelengths(bands, stated), {band: filter_in(band) for band in bands}
    for band, name in found.items():
        is_short = known.get(band, _LONGEST_UV) < _LONGEST_UV
        if (name in _SWIFT and is_short) or (name == "U" and known.get(band) == _SWIFT_U):
            found[band] = f"UV{name}"
        elif name == "H" and is_short:
            found[band] = ""
    return found


def band_wavelengths(bands: Iterable[str], stated: Mapping[str, float]) -> dict[str, float]:
    """The wavelength in ångströms of each band for which one can be known, in the order given.

    Args:
        bands: All the bands of a light curve, which tell Swift's W1 and W2 from WISE's.
        stated: Wavelengths that the data or the user give. They override the built-in ones.
    """
    bands = tuple(bands)
    mission = _mission(set(bands), stated)
    known = _CERTAIN | mission_wavelengths(mission)
    if mission == "Swift" or not _SWIFT_UV.isdisjoint(bands):
        known["U"] = _SWIFT_U
    known |= stated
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
    return dict(_SWIFT if mission == "Swift" else _WISE if mission == "WISE" else {})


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
