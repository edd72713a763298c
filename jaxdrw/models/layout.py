"""Which rows and which columns a light curve's `Data` has."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxdrw.errors import InputError
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.data import Floats, Indices, Rows, Terms, padded_length
from jaxdrw.models.epochs import limit_rows, used_exposure


class RowLayout(NamedTuple):
    """Where the rows of `Data` come from. Each array has an entry for each of them."""

    rows: Rows
    points: Indices  # the row's place among the measurements, and then the limits
    source: Indices
    observed: NDArray[np.bool_]
    order: Indices | None = None
    width: Floats | None = None  # of the row's exposure
    is_row: Any = None  # as against padding


def row_layout(
    lc: LightCurve, limits: LightCurve | None, length: int | None, queries: Rows | None
) -> RowLayout:
    n, rows, exposure = len(lc), Rows.of(lc), used_exposure(lc, limits)
    total = n + (0 if queries is None else len(queries.time)) + len(limits or ())
    length = length or padded_length(total)
    if length < total:
        raise InputError(f"A length of {length} cannot hold {total} rows.")
    places = np.arange(length)
    if total == n and exposure is None:
        return RowLayout(rows.take(points := np.minimum(places, n - 1)), points, places, places < n)
    if queries is not None:
        rows = rows.followed_by(queries)
    source = np.argsort(rows.time, kind="stable")
    points = np.minimum(source, n - 1)  # a query borrows the last measurement's value
    if limits is not None:
        more = np.arange(len(limits))
        source, points = np.append(source, len(source) + more), np.append(points, n + more)
        rows = rows.followed_by(limit_rows(lc, limits))
    observed = (source < n) | (points >= n)
    width = np.zeros(total) if exposure is None else observed * exposure[points]
    end = rows.time[source] - lc.time[0] + width / 2
    # The padding repeats the row that ends last.
    placed = np.where(places < total, places, total - 1 - end[::-1].argmax())
    is_ordered = limits is None and exposure is None
    return RowLayout(
        rows.take(source[placed]),
        points[placed],
        np.append(source, places[total:]),
        (places < total) & observed[placed],
        None if is_ordered else np.argsort(end[placed], kind="stable").astype(np.int32),
        None if exposure is None else width[placed],
        places < total,
    )


class LinearPart(NamedTuple):
    """The free linear coefficients' columns and priors, and what the fixed ones add."""

    design: Floats
    mean: Floats
    precision: Floats
    fixed_mean: Floats | None


def linear_part(terms: list[Terms], fixed: dict[str, Floats], length: int) -> LinearPart:
    size, end = sum(len(term.labels) for term in terms), 0
    design, (mean, precision, known) = np.empty((length, size)), np.empty((3, size))
    for term in terms:
        own = slice(end, end := end + len(term.labels))
        design[:, own], known[own] = term.columns, fixed.get(term.name, np.nan)
        mean[own], precision[own] = term.mean, term.precision
    if not fixed or (free := np.isnan(known)).all():
        return LinearPart(design, mean, precision, None)
    return LinearPart(design[:, free], mean[free], precision[free], design[:, ~free] @ known[~free])
