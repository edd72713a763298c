"""What a column's name says, in tables that follow no known survey."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from jaxdrw.filters import WAVELENGTHS
from jaxdrw.units import JANSKYS, angstroms_in, photometric_unit, quantity_of

MAX_NAME = 200  # characters of a column's name that are kept; patterns are slow on long ones

# In order of preference, spelled as `key` spells them.
TIMES = (
    *("mjd", "mjdobs", "obsmjd", "mhjd", "hmjd", "bmjd", "hjd", "bjd", "jd", "rjd", "thjd"),
    *("juliandate", "julianday", "modifiedjuliandate", "time", "times", "t", "obstime"),
    *("datetime", "timestamp", "dateobs", "obsdate", "utdate", "date", "utc", "epoch"),
    *("day", "days"),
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
    r".*(obj|object|source|src|target|star|qso|quasar|agn|sdss|ztf|gaia|lc|curve)(id|name|number)"
)
LIMIT_FLAGS = (
    *("upperlimit", "isupperlimit", "islimit", "uplim", "ul", "nondetection", "isul", "upperlim"),
    *("ulflag", "limitflag", "fainterthan"),
)
# Columns that give each exposure's depth, or a limit in place of the measurement.
DEPTH = re.compile(r"(diff)?maglim(it)?|lim(it|iting)?(mag(nitude)?)?|mag5sig|(mag|flux|rate)ul")
REJECTION_FLAGS = ("rejected", "reject", "bad", "isbad")

DAYS = {"d": 1.0, "day": 1.0, "days": 1.0, "yr": 365.25, "year": 365.25, "years": 365.25}
DAYS |= {"h": 1 / 24, "hr": 1 / 24, "hour": 1 / 24, "hours": 1 / 24, "min": 1 / 1440}
DAYS |= {"s": 1 / 86400, "sec": 1 / 86400, "seconds": 1 / 86400, "ks": 1 / 86.4}

_BRACKETS = re.compile(r"[(\[{](.*)[)\]}]")
_ERROR = re.compile(
    r"(?i)uncertaint(?:y|ies)|uncert|errors?|errs?(?![a-z]{2})|err(?=mag|flux)|sigma(?!g)"
    r"|^se(?=(?-i:[A-F])\d?$)|\bse\b|sig(?![a-z]{2})"
    r"|sig(?=mag|flux)|unc(?![a-z]{2})|stdev|stddev|\b(?:std|sd)\b|^e\b| e$"
)
_QUANTITIES = {
    "mag": re.compile(r"(?i)magnitudes?|(?<!\bi)mags?|(?<=\bi)mags?(?!e)|^m\b|^m(?=[a-h]\d?$)"),
    "flux": re.compile(r"(?i)flux(?:es| density)?|\b(?:counts|rate|fnu|flam)\b|^f\b"),
    "value": re.compile(r"(?i)\b(?:values?|val|lc|brightness|signal)\b|\blc(?=[a-f]\d?\b)"),
}
_ORIGIN = re.compile(r"(?i)(m?)[hb]?jd[a-z_ ]*[-−–] *(\d[\d,]{3,}(?:\.\d+)?)")
_QUALITY = re.compile(
    r"flag|flg|(?<!e)qual|mask|status|blend|good|valid|bad|reject|dubious|outlier|clipped|warn"
    r"|poor|saturat|infobits|dipole|reliab|usable|^(d?rb|dq|qf|q|tag|ok|use|psfqf.*|sat)$"
)
_WAVELENGTH = re.compile(
    r"(?i)(?:(?:eff|effective|central|pivot|mean|obs)[\W_]?)?(?:wavelength|wavelen|wave|lambda|lam|wl|λ)"
    r"(?:[\W_]?(?:eff|effective|cen|central|pivot|mean|obs))?(?:[\W_]+(.*?)[)\]}]?)?"
)
_FILTERS = {name.lower() for name in WAVELENGTHS}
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
    """A name without its case, punctuation, unit, time origin or a broker's prefix (`i:`)."""
    bare = re.sub(r"^\w:|(?i:(?<=jd)) *[-−–] *\d[\d,.]{3,}", "", name.strip())
    return re.sub(r"[\W_]", "", _BRACKETS.sub("", bare) or bare).lower()


@lru_cache(maxsize=4096)
def parse(name: str, unit: str = "") -> Name:
    """Take apart the name of a column of values or errors; `unit` is what the format says."""
    text, unit = name, photometric_unit(unit)
    if (bracket := _BRACKETS.search(text)) and (inside := photometric_unit(bracket[1])):
        text, unit = _BRACKETS.sub(" ", text), unit or inside
    words = re.sub(r"[^\w+%]|_", " ", text).split()
    unit = unit or next(
        (photometric_unit(word) for word in words if photometric_unit(word) in (*JANSKYS, "%")), ""
    )
    text, errors = _ERROR.subn(
        " ", " ".join(word for word in words if photometric_unit(word) not in JANSKYS)
    )
    text, quantity = text.strip(), None
    for candidate, pattern in _QUANTITIES.items():
        if pattern.search(text):
            text, quantity = pattern.sub(" ", text, count=1), candidate
            break
    if quantity in (None, "value"):
        quantity = quantity_of(unit) or quantity
    text = re.sub(r"\b([ugrizVRIJK])([A-D]\d?)\b", r"\1 \2", text)  # rA: band r, image A
    tags = tuple(tag for tag in text.split() if tag.lower() not in _FILLERS or tag == "AB")
    return Name(bool(errors), quantity, tags, unit)


@lru_cache(maxsize=4096)
def parse_time(name: str) -> tuple[int, tuple[str, ...]] | None:
    """For the name of a time: its place in the order of preference, and its tags (`mjd_g`)."""
    if key(name) in TIMES:
        return TIMES.index(key(name)), ()
    words = [word for word in _WORDS.split(_BRACKETS.sub("", name)) if word]
    ranks = [TIMES.index(word.lower()) for word in words if word.lower() in TIMES]
    rest = [word for word in words if word.lower() not in TIMES]
    if not ranks or len(rest) > 1:
        return None
    if not rest or re.fullmatch(r"(?i)utc?|tdb|tai|tt|obs|mid|start|[ds]|sec|yr|\d{5,}", rest[0]):
        return min(ranks), ()
    return min(ranks), tuple(rest)


def time_scale(name: str, unit: str) -> float:
    """The days in one unit of a time column."""
    words = [unit, *_BRACKETS.findall(name), *re.split(r"[_ ]", name)[1:]]
    known = [word.strip("()[] ") for word in words]
    # A capital H or Ks in a name is a band.
    return next((DAYS[w.lower()] for w in known if w.lower() in DAYS and w not in WAVELENGTHS), 1.0)


def time_origin(text: str) -> float:
    """The MJD at which a time called `HJD-2450000` or `MJD-50000` is zero; otherwise 0."""
    if not (match := _ORIGIN.search(text)):
        return 0.0
    offset = float(match[2].replace(",", ""))
    return offset - 2400000.5 if offset > 2e6 else offset if match[1] else 0.0


def is_quality(name: str) -> bool:
    """Whether a column may rule points out. Set, it may mean good or bad, so it is not applied."""
    return _QUALITY.search(key(name)) is not None


def is_wavelength(name: str) -> bool:
    """`wavelength`, `lambda_eff (nm)` or `wave_um`, but not `wavelength_err`."""
    match = _WAVELENGTH.fullmatch(name)
    return match is not None and bool(
        not match[1] or _BRACKETS.search(name) or angstroms_in(match[1])
    )


def wavelength_unit(name: str) -> str:
    match = _WAVELENGTH.fullmatch(name) or _BRACKETS.search(name)
    return (match[1] or "") if match else ""


def reference(names: Sequence[str], column: int) -> str:
    """How to name a column in `--columns`: by its name if a shell leaves that alone."""
    name = names[column]
    plain = re.fullmatch(r"[^\W\d][\w.:-]*", name) and name.lower() != "none"
    return name if plain and names.count(name) == 1 else str(column + 1)


def is_filter(tag: str) -> bool:
    return tag.lower() in _FILTERS or bool(re.fullmatch(r"(?i)f\d{3}[wmn]|w[34]|m2|[ri]c", tag))


def is_image(tag: str) -> bool:
    """A, B2, or a blend such as BC or A1+A2."""
    return bool(re.fullmatch(r"[a-f]\d?|[A-F]\d?(\+?[A-F]\d?){0,2}", tag))


def is_header(cells: list[str]) -> bool:
    """Whether a row names both a time and a measurement."""
    times = [bool(parse_time(cell) or re.search("mjd|^.jd$", key(cell))) for cell in cells]
    others = [parse(cell) for cell, time in zip(cells, times, strict=True) if not time]
    return any(times) and any(name.is_error or name.quantity for name in others)
