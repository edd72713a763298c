"""Interpret column names by general rules, for tables that follow no known survey."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from jaxdrw.filters import WAVELENGTHS, is_filter
from jaxdrw.times import JD_OF_MJD_ZERO, MJDS
from jaxdrw.units import JANSKYS, is_spectral, photometric_unit, quantity_of

MAX_NAME = 200  # characters of a column's name that are kept; patterns are slow on long ones

# The names of time columns, in order of preference and normalised as by `key`.
TIMES = (
    *("mjd", "mjdobs", "obsmjd", "mhjd", "hmjd", "bmjd", "hjd", "bjd", "jd", "rjd", "thjd"),
    *("juliandate", "julianday", "modifiedjuliandate", "time", "times", "t", "obstime"),
    *("obstimes", "btjd", "bkjd", "datetime", "timestamp", "dateobs", "obsdate", "utdate", "date"),
    *("utc", "epoch", "day", "days", "tmid", "met", "tstart", "tmin", "decimalyear", "year"),
)
LABELS = {
    "band": (
        *("band", "bands", "filter", "filters", "filt", "flt", "passband", "bandpass"),
        *("filtername", "bandname", "filtercode", "photfilter", "filterid", "bandid", "fid"),
        *("waveband", "wavelength"),
    ),
    "image": ("image", "img", "lensimage", "component"),
    "instrument": (
        *("instrument", "inst", "instr", "telescope", "tel", "camera", "cam", "observatory"),
        *("site", "facility", "survey", "instrumentname", "telescopename"),
    ),
    "object": (
        *("objectid", "objid", "diaobjectid", "object", "objectname", "objname", "obj", "oid"),
        *("sourceid", "snid", "dbid", "masterid", "targetid", "target", "targetname", "quasar"),
        *("qso", "qsoid", "agn", "lens", "rmid", "star", "starid", "sourcename", "id", "name"),
    ),
}
# Names that often label a row rather than an object or a lensed image.
ROW_LABELS = ("id", "name", "sourceid", "image", "img")
OBJECT_PATTERN = re.compile(
    r"(?!parent|ssobj|nearby|(comp|check|ref)star)"  # these are the ids of other objects
    r".*(obj|object|source|src|target|star|qso|quasar|agn|sdss|ztf|gaia|lc|curve)(id|name|number)"
)
LIMIT_FLAGS = (
    *("upperlimit", "isupperlimit", "islimit", "uplim", "ul", "nondetection", "isul", "upperlim"),
    *("ulflag", "limitflag", "fainterthan"),
)
# Columns that give each exposure's depth, or a limit in place of the measurement.
DEPTH = re.compile(
    r"(diff)?maglim(it)?|lim(it|iting)?(mag(nitude)?)?|mag5sig|(mag|flux|rate)ul|dianoise|depth|fivesigmadepth"
)
REJECTION_FLAGS = ("rejected", "reject", "bad", "isbad")

DAYS = {"d": 1.0, "day": 1.0, "days": 1.0, "yr": 365.25, "year": 365.25, "years": 365.25}
DAYS |= dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 1 / 24)
DAYS |= dict.fromkeys(("min", "minute", "minutes"), 1 / 1440)
DAYS |= dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1 / 86400)
DAYS |= dict.fromkeys(("ks", "ksec"), 1 / 86.4)

_BRACKETS = re.compile(r"[(\[{](.*)[)\]}]")
# One pair of brackets, which may have others inside it, as in (erg/(cm2 s)).
_BRACKET = re.compile(r"[(\[{]((?:[^()\[\]{}]|[(\[{][^()\[\]{}]*[)\]}])*)[)\]}]")
_ERROR = re.compile(
    r"(?i)uncertaint(?:y|ies)|uncert|errors?|errs?(?![a-z]{2})|err(?=mag|flux)|sigma(?!g)"
    r"|^se(?=(?-i:[A-F])\d?$)|\bse\b|sig(?![a-z]{2})"
    r"|sig(?=mag|flux)|unc(?![a-z]{2})|stdev|stddev|\b(?:std|sd)\b|^e\b| e$"
)
_QUANTITIES = {
    "mag": re.compile(r"(?i)magnitudes?|(?<!\bi)mags?|(?<=\bi)mags?(?!e)|^m\b|^m(?=[a-h]\d?$)"),
    "flux": re.compile(r"(?i)flux(?:es| density)?|\b(?:counts|rate|fnu|flam)(?=\d|\b)|^f\b"),
    "value": re.compile(r"(?i)\b(?:values?|val|lc|brightness|signal)\b|\blc(?=[a-f]\d?\b)"),
}
# A time's name and the offset subtracted from it. Only a round offset may omit the minus sign.
_ORIGIN = re.compile(
    r"(?i)((?:m?[hb]?jd|julian|time|date)[a-z_ (\[]{0,12}?)[ ,()\[\]]{0,4}(?:([-−–]|minus)|[+_]|) ?"
    r"(2[, ]4\d\d[, ]\d{3}(?:\.\d+)?|2\.4\d*e\+?0?6"
    r"|(?(2)\d[\d,]{3,9}|(?:24\d\d|[45]\d)000)(?:\.\d+)?)(?![\d/-])"
)
_NAMED_ORIGINS = {"btjd": 2457000, "bkjd": 2454833}  # of TESS and of Kepler
_QUALITY = re.compile(
    r"flag|flg|(?<!e)qual|mask|status|blend|good|valid|bad|reject|dubious|outlier|clipped|warn"
    r"|poor|saturat|infobits|dipole|reliab|usable|^(d?rb|dq|qf|q|tag|ok|use|psfqf.*|sat)$"
)
_WAVELENGTH = re.compile(
    r"(?i)(?:(?:eff|effective|central|pivot|mean|obs)[\W_]?)?"
    r"(?:wavelength|wavelen|wave|lambda|lam|wl|λ|frequency|freq|nu|ν|energy(?=.*ev))"
    r"(?:[\W_]?(?:eff|effective|cen|central|pivot|mean|obs))?(?:[\W_]*(.+?)[)\]}]?)??"
)
_WORDS = re.compile(r"[\W_]+|(?<=^[Tt]ime)(?=[A-Z]{1,2}$)")  # TimeBP
_FILLERS = {"band", "image", "img", "of", "in", "on", "ab", "vega"}


@dataclass(frozen=True)
class Name:
    """A column's name, taken apart: `e_RmagA` is the error of a mag, with tags R and A."""

    is_error: bool
    quantity: str | None
    tags: tuple[str, ...]
    unit: str


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """Normalise a name: drop its case, punctuation, unit, time origin and broker prefix (`i:`)."""
    bare = re.sub(r"^\w:", "", name.strip())
    bare = _ORIGIN.sub(r"\1", _BRACKETS.sub("", bare) or bare)
    return re.sub(r"(?<=mag)error$|(?<=flux)error$", "err", re.sub(r"[\W_]", "", bare).lower())


@lru_cache(maxsize=4096)
def parse(name: str, unit: str = "") -> Name:
    """Parse the name of a column of values or errors. `unit` is the unit that the file states."""
    text, unit = re.sub(r"\+/?-|±", " err ", name), photometric_unit(unit)
    stated = quantity_of(unit)
    for bracket in _BRACKET.finditer(text):
        if inside := photometric_unit(bracket[1]):
            text, unit = text.replace(bracket[0], " "), unit or inside
            # In flux(AB), AB may be a blend of two lensed images.
            stated = stated or (None if bracket[1] == "AB" else quantity_of(inside))
    words = re.sub(r"[^\w+%]|_", " ", text).split()
    units = (photometric_unit(word) for word in words)
    unit = unit or next((each for each in units if each in (*JANSKYS, "%")), "")
    text = " ".join(word for word in words if photometric_unit(word) not in JANSKYS)
    text, errors = _ERROR.subn(" ", text)
    text, quantity = text.strip(), None
    for candidate, pattern in _QUANTITIES.items():
        if pattern.search(text):
            text, quantity = pattern.sub(" ", text, count=1), candidate
            break
    if stated or quantity in (None, "value"):
        quantity = stated or quantity_of(unit) or quantity
    text = re.sub(r"\b([ugrizVRIJK])([A-D]\d?)\b", r"\1 \2", text)  # rA: band r, image A
    tags = tuple(tag for tag in text.split() if tag.lower() not in _FILLERS or tag == "AB")
    return Name(bool(errors), quantity, tags, unit)


@lru_cache(maxsize=4096)
def parse_time(name: str) -> tuple[float, tuple[str, ...]] | None:
    """A time column's rank in `TIMES` and its tags (g for `mjd_g`); None for other columns."""
    if key(name) in TIMES:
        return TIMES.index(key(name)), ()
    words = [word for word in _WORDS.split(_ORIGIN.sub(r"\1", _BRACKETS.sub("", name))) if word]
    ranks = [TIMES.index(word.lower()) for word in words if word.lower() in TIMES]
    rest = [word for word in words if word.lower() not in TIMES]
    if not ranks or len(rest) > 1:
        return None
    if rest and rest[0].lower() in ("start", "begin", "min"):  # a bin's middle is preferred
        return min(ranks) + 0.5, ()
    if not rest or re.fullmatch(
        r"(?i)utc?|tdb|tai|tt|obs|mid|[ds]|sec|seconds|yr|unix|\d{5,}", rest[0]
    ):
        return min(ranks), ()
    return min(ranks), tuple(rest)


def bin_edge(name: str) -> tuple[str, bool] | None:
    """For a name such as `time_min` or `TSTOP`: its stem, and whether it is the end of a bin."""
    if not (match := re.fullmatch(r"(.*?)(?:start|begin|min|(stop|end|max))(.*)", key(name))):
        return None
    stem = match[1] + match[3]
    is_edge = stem in TIMES or key(name) in ("start", "stop", "end")
    return (stem, bool(match[2])) if is_edge else None


def time_scale(name: str, unit: str, header: Sequence[str] = ()) -> float | None:
    """The number of days in one unit of a time column, from its stated unit or its name."""
    stated = [text.strip("()[] ").partition(" ")[0] for text in (unit, *_BRACKET.findall(name))]
    if scales := [DAYS[w.lower()] for w in stated if w.lower() in DAYS and w not in WAVELENGTHS]:
        return scales[0]
    if re.search(r"(?i)jd|julian", f"{name} {unit}"):
        return 1.0
    if re.search(r"(?i)(?<![a-z])(met|unix)(?![a-z])", f"{name} {unit}"):  # mission elapsed time
        return DAYS["s"]
    if key(name).replace("min", "max") in {key(other) for other in header if other != name}:
        return None  # time_min is the start of a bin here, and not in minutes
    if key(name) in ("year", "decimalyear"):
        return DAYS["year"]
    words = re.split(r"[_ ]", name)[1:]  # a capital H or Ks among them is a band
    scales = [DAYS[w.lower()] for w in words if w.lower() in DAYS and w not in WAVELENGTHS]
    return scales[0] if scales else None


def time_origin(text: str, *, prose: bool = False) -> float:
    """The MJD at which a time called `HJD-2450000` or `MJD-50000` is zero; otherwise 0.

    Args:
        prose: Whether the text is a comment, in which a date with no minus sign is only a date.
    """
    origins = set()
    for name, minus, number in _ORIGIN.findall(text):
        offset = float(re.sub("[, ]", "", number))
        if prose and not minus:
            continue
        if offset > 2e6:
            origins.add(offset - JD_OF_MJD_ZERO)
        elif re.search(r"(?i)m[hb]?jd", name) or "modified" in text.lower():
            origins.add(offset)
        elif offset > MJDS[0] and re.search(r"(?i)jd|julian", name):  # JD - 2400000
            origins.add(offset - 0.5)
    if not origins and not prose:
        named = (jd for name, jd in _NAMED_ORIGINS.items() if name in text.lower())
        origins = {jd - JD_OF_MJD_ZERO for jd in named}
    return origins.pop() if len(origins) == 1 else 0.0


def is_quality(name: str) -> bool:
    """Whether a column is a quality flag. It may mark good or bad rows, so it is not applied."""
    return _QUALITY.search(key(name)) is not None


def is_wavelength(name: str) -> bool:
    """True for `wavelength`, `lambda_eff (nm)` or `nu_GHz`, but not for `wavelength_err`."""
    match = _WAVELENGTH.fullmatch(name)
    is_bare = match and _WAVELENGTH.fullmatch(_BRACKETS.sub("", name).strip())
    return bool(match and is_bare and (not is_bare[1] or is_spectral(match[1])))


def wavelength_unit(name: str) -> str:
    match = _WAVELENGTH.fullmatch(name) or _BRACKETS.search(name)
    return (match[1] or "") if match else ""


def reference(names: Sequence[str], column: int) -> str:
    """How to refer to a column in `--columns`: its name if unique and shell-safe, else a number."""
    name = names[column]
    plain = re.fullmatch(r"[^\W\d][\w.:-]*", name) and name.lower() != "none"
    return name if plain and names.count(name) == 1 else str(column + 1)


def is_image(tag: str) -> bool:
    """Whether a tag names a lensed image, such as A or B2, or a blend such as BC or A1+A2."""
    return bool(re.fullmatch(r"[a-f]\d?|[A-F]\d?(\+?[A-F]\d?){0,2}", tag))


@lru_cache(maxsize=256)
def without_prefix(names: tuple[str, ...]) -> tuple[str, ...]:
    """Strip the prefix that flattening a nested table leaves in a header, as in `lc_mjd`.

    Any other column whose name clashes with a stripped name is left unnamed.
    """
    groups: dict[str, dict[int, str]] = {}
    for i, name in enumerate(names):
        if match := re.fullmatch(r"([^.]+)\.(.+)", name) or re.fullmatch(r"([^_]+)_(.+)", name):
            groups.setdefault(match[1], {})[i] = match[2]
    curves = {
        prefix: group
        for prefix, group in groups.items()
        if is_header([*group.values()]) and any(parse(name).is_error for name in group.values())
    }
    # A reference image's columns have times too, but under names such as mjdstartref.
    curves = {p: g for p, g in curves.items() if any(map(parse_time, g.values()))} or curves
    if len(curves) != 1 or any(key(name) in TIMES for name in names):
        return names
    prefix, bare = curves.popitem()
    names_a_series = is_filter(prefix) or is_image(prefix) or key(prefix) in ("mag", "flux")
    if names_a_series or _ERROR.search(prefix):
        return names
    taken = set(map(key, bare.values()))
    return tuple(bare.get(i, "" if key(name) in taken else name) for i, name in enumerate(names))


def is_header(cells: list[str]) -> bool:
    """Whether a row names both a time and a measurement."""
    times = [bool(parse_time(cell) or re.search("mjd|^.jd$", key(cell))) for cell in cells]
    if not any(times) and cells[:2] in (["x", "y"], ["X", "Y"]):
        times[0] = True
    others = [parse(cell) for cell, time in zip(cells, times, strict=True) if not time]
    return any(times) and any(name.is_error or name.quantity for name in others)
