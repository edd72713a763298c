"""The zero points of the objects that several instruments have observed."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxdrw.io.flat import Flat
from jaxdrw.io.labels import Labels
from jaxdrw.models.data import Floats, Indices
from jaxdrw.survey.rows import instrument_names

# By object and band, and then by instrument. A band that one instrument observed has no entry.
ZeroPoints = dict[str, dict[str, dict[str, float]]]
_PREFIX = "zero_point_"
_LATEST = ""  # it stands for any instrument that the fit did not see: that of the last point


def read_zero_points(
    table: pd.DataFrame, points: Flat, rows: Indices, places: Indices
) -> ZeroPoints:
    """The zero points in a survey's table, by the labels that the objects' curves give them.

    Args:
        table: The fits.
        points: The curves of some objects, whole.
        rows: The points that were fitted, in time order within each object.
        places: The row of `table` that each of those belongs to.
    """
    fitted = table[[name for name in table.columns if name.startswith(_PREFIX)]]
    has_several = fitted.notna().any(axis=1).to_numpy()[places]
    rows, places = rows[has_several], places[has_several]
    numbers, found = fitted.to_numpy(float), {}
    for own in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(places)) + 1):
        if not len(own):
            continue
        at, cells = rows[own], dict(zip(fitted.columns, numbers[places[own[0]]], strict=True))
        instrument, field = points.instrument[at], points.field[at]
        labels = _names(instrument.paired(field) if len(field.counts()) > 1 else instrument)
        short, of_bands = instrument_names(sorted(set(labels))), dict[str, dict[str, float]]()
        for band, label in zip(_names(points.band[at]), labels, strict=True):
            # The band's first instrument has no column, since the others are measured from it.
            named = (cells.get(f"{_PREFIX}{name}_{band}", np.nan) for name in (short[label], label))
            offset = next((float(value) for value in named if not np.isnan(value)), 0.0)
            of_bands.setdefault(band, {}).update({label: offset, _LATEST: offset})
        id = points.id.categories[points.id.codes[at[0]]]
        found[id] = {band: each for band, each in of_bands.items() if any(each.values())}
    return found


def offsets_of(zero_points: ZeroPoints, points: Flat, rows: Indices) -> Floats:
    """The zero point of each of these points."""
    offsets = np.zeros(len(rows))
    if len(
        chosen := np.flatnonzero(points.id[rows].among(zero_points.keys() & points.id.categories))
    ):
        at = rows[chosen]
        paired = points.instrument[at].paired(points.field[at])
        columns = map(_names, (points.id[at], points.band[at], paired, points.instrument[at]))
        for place, id, band, *labels in zip(chosen, *columns, strict=True):
            known = zero_points[id].get(band, {})
            offsets[place] = next((known[key] for key in (*labels, _LATEST) if key in known), 0.0)
    return offsets


def latest_offsets(zero_points: ZeroPoints, id: str, bands: Sequence[str]) -> Floats:
    """The zero point of the instrument that last observed each band."""
    return np.array([zero_points.get(id, {}).get(band, {}).get(_LATEST, 0.0) for band in bands])


def _names(labels: Labels) -> list[str]:
    return [labels.categories[code] for code in labels.codes.tolist()]
