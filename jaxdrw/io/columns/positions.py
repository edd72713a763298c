"""Positions on the sky: finding them in a table, and telling how many sources they show."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from jaxdrw.io.columns.layout import Layout
from jaxdrw.io.formats.table import Table
from jaxdrw.io.names import key

Sky = NDArray[np.float64]  # (n, 2): RA and Dec in degrees, both NaN where either is unknown

_COORDINATE = re.compile(
    r"(obj|coord|src|source)?(?:(ra|rightascension)|decl?|de|declination)"
    r"(deg|j?2000|icrs|mean)?(?:deg)?"
)
_SEXAGESIMAL = re.compile(r"([-+]?)(\d\d?)[: hd](\d\d)[: m](\d\d(?:\.\d*)?)s?")
_RADII = (1.5, 3.0)  # arcseconds; a source's radius is 5 times its scatter, clipped to this
_ROUNDED_RADIUS = 5.4  # arcseconds; 1.5 steps, for positions rounded to 0.001° (3.6″)
_MAX_SOURCES = 200  # bounds the work on a table of a whole field
_SEEDS = 30  # rows tried as a source's centre; more would cost time and find sparser sources


def positions(table: Table, layout: Layout) -> Sky:
    """Each row's RA and Dec in degrees, or NaN if the table does not give them."""
    columns = _columns(layout.names or table.names)
    if columns is None or not layout.used.isdisjoint(columns):  # RA can be image A in R
        return np.broadcast_to(np.nan, (len(table), 2))
    ra, dec = (_degrees(table, i, hours) for i, hours in zip(columns, (True, False), strict=True))
    known = (ra >= -180) & (ra <= 360) & (np.abs(dec) <= 90) & ((ra != 0) | (dec != 0))
    return np.where(known[:, None], np.column_stack([ra, dec]), np.nan)


def separation(a: Sky, b: Sky) -> NDArray[np.float64]:
    """The angle between positions in arcseconds, by the haversine formula."""
    a, b = np.radians(a), np.radians(b)
    half = np.sin((a - b) / 2) ** 2
    chord = half[..., 1] + np.cos(a[..., 1]) * np.cos(b[..., 1]) * half[..., 0]
    return np.degrees(2 * np.arcsin(np.sqrt(np.minimum(chord, 1)))) * 3600


def centre(sky: Sky) -> Sky:
    """The median of positions that lie close together, even across RA 0; NaN if none is known."""
    known = sky[~np.isnan(sky[:, 0])]
    if not len(known):
        return np.full(2, np.nan)
    if (known == known[0]).all():
        return known[0]
    return known[0] + np.median((known - known[0] + 180) % 360 - 180, axis=0)


def directions(sky: Sky, groups: NDArray[np.int32]) -> NDArray[np.float64]:
    """The mean unit vector of each group of positions; NaN where a group has none."""
    known = ~np.isnan(sky[:, 0])
    ra, dec = np.radians(sky[known]).T
    axes = np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)
    sums = np.column_stack([np.bincount(groups[known], x, groups.max() + 1) for x in axes])
    with np.errstate(invalid="ignore"):
        return sums / np.linalg.norm(sums, axis=1, keepdims=True)


def first_neighbours(vectors: np.ndarray, arcsec: float, most: int) -> Iterator[tuple[int, int]]:
    """Yield each direction that is near an earlier one, with that one. A crowd is left apart."""
    from scipy.spatial import KDTree

    rows = np.flatnonzero(~np.isnan(vectors[:, 0]))
    tree, radius = KDTree(vectors[rows]), np.radians(arcsec / 3600)
    counts = tree.query_ball_point(tree.data, radius, return_length=True)
    first = np.arange(len(rows))
    for i in np.flatnonzero((counts > 1) & (counts <= most)):
        first[i] = first[min(tree.query_ball_point(tree.data[i], radius))]
        if first[i] != i:
            yield rows[i], rows[first[i]]


def find_sources(sky: Sky) -> NDArray[np.intp]:
    """Number each row's source from 0, best observed first, or -1 if it belongs to none.

    A source is a tight group of positions. A few stray rows from a cone search do not count as one.
    """
    sources = np.full(len(sky), -1, np.intp)
    left = np.flatnonzero(~np.isnan(sky[:, 0]))
    if not len(left) or (sky[left] == sky[left[0]]).all():
        sources[left] = 0
        return sources
    rounded = np.abs(sky[left] - sky[left].round(3)).max() < 1e-9
    least = 3 if len(left) > 8 else 2
    for number in range(_MAX_SOURCES):
        here = sky[left]
        # Of some evenly spaced rows, start from the one with the most neighbours in a sample.
        seeds, sample = (here[:: max(len(here) // n, 1)] for n in (_SEEDS, 10 * _SEEDS))
        near = separation(seeds[:, None], sample) <= _RADII[0]
        best = int(np.argmax(near.sum(axis=1)))
        distance = separation(here, centre(np.vstack([seeds[best], sample[near[best]]])))
        scatter = np.median(distance[distance <= _RADII[1]])
        members = distance <= (_ROUNDED_RADIUS if rounded else np.clip(5 * scatter, *_RADII))
        if members.sum() < least:
            break
        sources[left[members]] = number
        least = max(least, int(members.sum()) // 10)
        if not len(left := left[~members]):
            break
    return sources


@lru_cache(maxsize=256)
def _columns(names: tuple[str, ...]) -> tuple[int, int] | None:
    """Find the first RA and Dec columns whose names have the same prefix and suffix."""
    found: dict[tuple[str | None, str | None], dict[bool, int]] = {}
    for i, name in enumerate(names):
        if match := _COORDINATE.fullmatch(key(name)):
            found.setdefault((match[1], match[3]), {}).setdefault(bool(match[2]), i)
    pairs = [found[spelling] for spelling in sorted(found, key=any) if len(found[spelling]) == 2]
    return (pairs[0][True], pairs[0][False]) if pairs else None


def _degrees(table: Table, column: int, in_hours: bool) -> NDArray[np.float64]:
    if table.can_be_numbers(column):
        return table.numbers(column).values
    labels = table.ids(column)
    degrees = np.full(len(labels.categories), np.nan)
    for i, text in enumerate(labels.categories):
        if match := _SEXAGESIMAL.fullmatch(text):
            size = int(match[2]) + int(match[3]) / 60 + float(match[4]) / 3600
            degrees[i] = size * (15 if in_hours else -1 if match[1] == "-" else 1)
    return degrees[labels.codes]
