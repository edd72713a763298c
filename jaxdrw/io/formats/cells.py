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
# pandas reads the dates, but it would also guess at 01/02/2024, give Jan 2024 a day, and put
# 4-5 Sep 2017 in 2004. So it is given only the orders of fields that leave no doubt.
_YEAR, _DAY, _GAP = r"\d{4}", r"\d\d?(?!\d)(?:(\.\d+)|st|nd|rd|th)?", r"[-/.,_\s]{0,2}"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_ORDERS = map(_GAP.join, [(_DAY, _MONTH, _YEAR), (_MONTH, _DAY, _YEAR), (_YEAR, _MONTH, _DAY)])
_DATE = re.compile(
    rf"(?i)(?P<day>{_YEAR}[-/]\d\d?[-/]{_DAY}|{'|'.join(_ORDERS)})"
    r"(?:,?[T_ ] *(?P<clock>\d[\d:.,]* *(?:[ap]m|z|[-+][\d:]+)?))?[ _]*(?:UTC?)?"
)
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
    return _MIN_DATE <= len(cell) <= _MAX_DATE and _DATE.fullmatch(cell) is not None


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
    if len(cell) > _MAX_DATE or not (match := _DATE.fullmatch(cell)):
        raise ValueError(cell)
    import pandas as pd

    start, end = max(map(match.span, range(2, 6)))  # of the day's fraction, as in 2020 Jan 1.5
    fields = re.findall(r"(?i)\d+|(?<![a-z])[a-z]{3}", match["day"][:start] + match["day"][end:])
    if all(map(str.isdigit, fields)) and int(fields[1]) > 12:  # pandas would take it for the day
        raise ValueError(cell)
    moment = pd.Timestamp(f"{'-'.join(fields)} {match['clock'] or ''}").to_pydatetime(warn=False)
    moment = moment.replace(tzinfo=moment.tzinfo or UTC)
    return (moment - _MJD_ZERO) / timedelta(days=1) + float(cell[start:end] or 0)


def is_set(flag: str) -> bool:
    """Whether a flag is set, which means anything other than zero, false or missing."""
    return not (is_missing(flag) or re.fullmatch(r"(?i)f|false|n|no|0x0+|0+([.,]0*)?", flag))
