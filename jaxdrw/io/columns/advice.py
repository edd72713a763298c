"""Explain a refusal: what each column seems to hold, and the option that would read the table."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import permutations

import numpy as np

from jaxdrw.errors import InputError
from jaxdrw.filters import are_filters
from jaxdrw.io.formats.table import Table
from jaxdrw.io.names import is_quality, key, parse, parse_time
from jaxdrw.times import is_calendar

_MOST_COLUMNS = 40  # that are described and paired, which bounds the message and the work
# An error is within this factor of the change from one point to the next, in any curve worth a fit.
_ERROR_TO_STEP = 300


class UnclearError(InputError):
    """The names do not say which column is which. `settled` has the roles that the cause fixes."""

    def __init__(self, cause: str, settled: Mapping[str, int] | None = None) -> None:
        super().__init__(cause)
        self.settled = dict(settled or {})


def described(table: Table) -> str:
    """Each column with what it seems to be, as in `mjd (times), V (numbers near 15.2)`."""
    shown = range(min(len(table.names), _MOST_COLUMNS))
    rest = ", ..." if len(shown) < len(table.names) else ""
    return ", ".join(f"{table.title(i)[:40]} ({_kind(table, i)})" for i in shown) + rest


def _kind(table: Table, column: int) -> str:
    if not (words := table.sample(column)):
        return "empty"
    if _holds_times(table, column):
        return "times"
    if len(values := _finite(table, column)):
        return f"numbers near {np.median(values):.3g}" if np.ptp(values) else f"all {values[0]:g}"
    return "filters" if are_filters(words) else f"text such as {words[0][:20]!r}"


def _finite(table: Table, column: int) -> np.ndarray:
    values = table.numbers(column).values if table.can_be_numbers(column) else np.zeros(0)
    return values[np.abs(values) < 1e150]  # whose differences and products are finite too


def _holds_times(table: Table, column: int) -> bool:
    values, name = _finite(table, column), parse(table.names[column])
    if table.holds_dates(column) or not len(values) or name.quantity or name.is_error:
        return table.holds_dates(column)
    return bool(is_calendar(values).mean() > 0.5)


def cannot_be_errors(values: np.ndarray, unit: str | None) -> bool:
    """Whether many values are negative, and no placeholder; or all are too large for magnitudes."""
    signed = len(np.unique(values[values < 0])) > max(3, len(values) / 5)
    return signed or (unit == "mag" and len(values) > 4 and 2 < np.min(np.abs(values)) < 9)


def likely_roles(table: Table, given: Mapping[str, int]) -> Iterator[dict[str, int]]:
    """Yield the columns of times, values and errors that the contents allow, likeliest first."""
    names = table.names
    columns = [i for i in range(len(names))[:_MOST_COLUMNS] if not is_quality(names[i])]
    numbers = {i: values for i in columns if len(values := _finite(table, i))}
    rising = {i for i, values in numbers.items() if np.all(np.diff(values) >= 0) and np.ptp(values)}
    rising -= {i for i in rising if names[i] and not (numbers[i] % 1).any()}  # ids and counters
    ranks = {i: (bool(parse_time(names[i])), _holds_times(table, i), i in rising) for i in columns}
    best = max(ranks, key=lambda i: (sum(ranks[i]), ranks[i]), default=0)
    time = given.get("time", best)
    is_part = "month" in map(key, names) and not _holds_times(table, time)  # of a date
    if "time" not in given and (is_part or not any(ranks.get(time, ()))):
        return
    free = [i for i in numbers if i != time and not ranks[i][0]]
    scores = {}
    for value, error in permutations(free, 2):
        if (value, error) != (given.get("value", value), given.get("error", error)):
            continue
        of_value, of_error = parse(names[value]), parse(names[error])
        size, top = np.median(numbers[error]), np.median(np.abs(numbers[value]))
        step = np.median(np.abs(np.diff(numbers[value], append=0)))
        named = bool(of_value.quantity) + of_error.is_error
        in_scale = size < top / 2 and size / _ERROR_TO_STEP < step < size * _ERROR_TO_STEP
        is_next = error == value + 1
        if size <= 0 or of_value.is_error or cannot_be_errors(numbers[error], of_value.quantity):
            continue
        its_tags = not (of_error.tags and of_value.tags) or {*of_error.tags} & {*of_value.tags}
        if of_error.is_error and not its_tags:  # it is another column's error
            continue
        if named == 2 or (in_scale and (named or is_next)):
            scores[value, error] = (named, in_scale, is_next, not of_value.tags)
    for value, error in sorted(scores, key=scores.__getitem__, reverse=True)[:3]:
        yield {**given, "time": time, "value": value, "error": error}
