"""What one cell of text means: a number, a date, a limit, or nothing."""

from __future__ import annotations

import math
import re
from datetime import UTC, datetime, timedelta

SPREADSHEET_ERRORS = r"#(?:N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!)"

_MISSING = re.compile(
    rf"|[+-]?(nan|inf|infinity)|na|n/a|nat|null|none|<na>|masked|indef|\\nodata|[-–—.…*?]+"
    rf"|{SPREADSHEET_ERRORS}",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"[<>]?[-+−]?(\d[\d.,\xa0\u202f]*|[.,]\d+)([eEdD][-+]?\d+)?")
_PLAIN = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?\d{1,3}((,\d{3})+\.\d+|([\xa0\u202f]\d{3})+(\.\d+)?)")
_DATE = re.compile(r"(\d{4})[-/](\d\d?)[-/](\d\d?)(\.\d+)?(?:[T ] *(\d.*?))? *(?:UTC?)?")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?P<month>(?:{'|'.join(_MONTHS)})[a-z]{{0,6}})\.?"
_YEAR = r"(?P<year>\d{4})"
_DAY = r"(?P<day>\d\d?(?:\.\d+)?)(?:st|nd|rd|th)?"
_GAP = r"[-/.,_\s]{0,2}"
# A month's name and a year of four digits leave no doubt, in whatever order they stand.
_NAMED_DATES = [
    re.compile(rf"(?i){_GAP.join(parts)}(?:,?[T_ ] *(?P<clock>\d\d?:.*))?")
    for parts in ((_DAY, _MONTH, _YEAR), (_MONTH, _DAY + r"(?!\d)", _YEAR), (_YEAR, _MONTH, _DAY))
]
_MIN_DATE, _MAX_DATE = 8, 60  # characters; 2024-1-1 is the shortest, and longer cells are skipped
_ARRAY = re.compile(r"(?i)[\[({]\s*(-?[\d.]+(e[-+]?\d+)?|nan|null)[\s,\])}]")
_SWAP_MARKS = str.maketrans(",.", ".,")
_TYPOGRAPHY = str.maketrans("−EDd", "-eee")
_MJD_ZERO = datetime(1858, 11, 17, tzinfo=UTC)


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def is_numeric(cell: str) -> bool:
    """Whether a cell looks like a number or a date, in any spelling."""
    return _NUMBER.fullmatch(cell) is not None or is_date(cell)


def is_array(cell: str) -> bool:
    """Whether a cell holds a list of numbers, as in [1.5, 2.5] or (1.5, NaN)."""
    return _ARRAY.match(cell) is not None and cell[-1] in "])}"


def is_date(cell: str) -> bool:
    if not _MIN_DATE <= len(cell) <= _MAX_DATE or _PLAIN.fullmatch(cell):
        return False
    return _DATE.fullmatch(_year_first(cell)) is not None


def _year_first(cell: str) -> str:
    """Rewrite a date that names its month as year-month-day. Other cells only lose underscores."""
    for pattern in _NAMED_DATES:
        if match := pattern.fullmatch(cell):
            month = _MONTHS.index(match["month"][:3].casefold()) + 1
            return f"{match['year']}-{month}-{match['day']} {match['clock'] or ''}"
    return cell.replace("_", " ")


def to_number(cell: str, *, decimal_comma: bool) -> float:
    """Parse a cell as a number. Return NaN if it is missing, and raise ValueError if garbled.

    A thousands mark is accepted only where a decimal mark follows it, since 1,234 is ambiguous.
    """
    if is_missing(cell):
        return math.nan
    text = cell.translate(_TYPOGRAPHY)
    if decimal_comma:
        text = text.translate(_SWAP_MARKS)
    if _GROUPED.fullmatch(text):
        text = re.sub(r"[,\s]", "", text)
    if not _PLAIN.fullmatch(text):
        raise ValueError(cell)
    return float(text)


def to_mjd(cell: str) -> float:
    """Parse a date as an MJD. Return NaN if it is missing, and raise ValueError if garbled."""
    if is_missing(cell):
        return math.nan
    if len(cell) > _MAX_DATE or not (match := _DATE.fullmatch(_year_first(cell))):
        raise ValueError(cell)
    year, month, day, fraction, clock = match.groups()
    if clock and (half := re.fullmatch(r"(?i)(\d\d?)(:.*?) *([ap])m", clock)):
        clock = f"{int(half[1]) % 12 + 12 * (half[3] in 'pP')}{half[2]}"
    clock = re.sub(r"^(\d:)", r"0\1", clock or "00:00")
    moment = datetime.fromisoformat(f"{year}-{month:0>2}-{day:0>2}T{clock}")
    moment = moment.replace(tzinfo=moment.tzinfo or UTC)
    return (moment - _MJD_ZERO) / timedelta(days=1) + float(fraction or 0)


def is_set(flag: str) -> bool:
    """Whether a flag is set, which means anything other than zero, false or missing."""
    return not (is_missing(flag) or re.fullmatch(r"(?i)f|false|n|no|0x0+|0+([.,]0*)?", flag))
