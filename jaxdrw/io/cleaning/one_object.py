"""Check, from their ids and positions, that a table's points belong to one object."""

from __future__ import annotations

import re
from dataclasses import replace
from itertools import combinations
from shlex import quote

import numpy as np

from jaxdrw.errors import InputError
from jaxdrw.io.cleaning.points import Points
from jaxdrw.io.columns.layout import Layout
from jaxdrw.io.columns.positions import Sky, centre, find_sources, separation
from jaxdrw.io.labels import Labels, listing

# Raising these limits joins more of one object's ids, at the risk of joining its neighbours too.
MAX_IDS = 48  # for one object, even if their positions agree
_MAX_UNVERIFIED_IDS = 12  # three filters in four overlapping fields
_SAME_FIELD_ARCSEC = 2.0  # for surveys such as ZTF, known to give an object an id in each field
SAME_ID_ARCSEC = 1.0  # stricter, for other tables, where two ids usually mean two objects
_PICKING_ARCSEC = 5.0  # how far a position given with --object may be from its source
POSITION = re.compile(r"\(?(\d{1,3}(?:\.\d*)?), ?([-+]?\d\d?(?:\.\d*)?)\)?")
IF_ONE_OBJECT = "If they are one object, give --columns object=none."


class ManyObjectsError(InputError):
    """A table that should hold one object has the ids of several."""

    finding = ""  # the message, without the remedy


def normalised_id(id: str) -> str:
    """Drop an id's case and the gaps beside its letters, so QSO 1, qso_1 and QSO1 all match."""
    bare = re.sub(r"(?<=[^\W\d_])[\s_-]+|[\s_]+(?=[^\W\d_])", "", id)
    return re.sub(r"[\s_]+", " ", bare).casefold()


def many_objects(source: str, column: str, ids: list[str]) -> InputError:
    finding = f"{source} holds many objects: {column} has {listing(ids, 4)}."
    error = ManyObjectsError(
        f"{finding} Pick one with --object {quote(ids[0])} (object= in Python), or fit them all "
        f"with `jaxdrw survey` (fit_many). {IF_ONE_OBJECT}"
    )
    error.finding = finding
    return error


def join_ids(points: Points, layout: Layout, column: str, ids: Labels, sky: Sky | None) -> Points:
    """Treat several ids as one object if they are at the same position, or else raise an error."""
    count = len(ids.counts())
    apart = np.nan
    if sky is not None:
        centres = [centre(sky[ids.codes == code]) for code in np.unique(ids.codes)]
        apart = np.max([separation(a, b) for a, b in combinations(centres, 2)])
    if layout.survey.ids_are_fields:
        if apart < _SAME_FIELD_ARCSEC or (np.isnan(apart) and count <= _MAX_UNVERIFIED_IDS):
            return points.with_notes(
                f"Joined {count} ids, taking each for one filter of one field."
            )
    elif (
        apart < SAME_ID_ARCSEC and count <= _MAX_UNVERIFIED_IDS and not _seen_together(points, ids)
    ):
        note = f"Joined {count} ids, whose positions agree to {apart:.1f}″."
        return replace(points, field=points.field or ids).with_notes(note)
    raise many_objects(points.source, column, list(ids.counts()))


def single_source(points: Points, sky: Sky, wanted: str | None) -> Points:
    """Keep the points of the source `wanted`, or check that the positions show only one source.

    Args:
        wanted: A source's number, from 1, or its position as "RA,Dec" in degrees.
    """
    if wanted is None and (sky == sky[0]).all():
        return replace(points, position=sky[0])
    sources = find_sources(sky)
    centres = np.array([centre(sky[sources == k]) for k in range(sources.max() + 1)])
    if wanted is None and len(centres) < 2:
        if len(centres) and (strays := np.count_nonzero((sources < 0) & ~np.isnan(sky[:, 0]))):
            points = points.with_notes(
                f"Kept {strays} point(s) that lie apart from the others on the sky; --object "
                f"{_format_position(centres[0])} leaves them out."
            )
        elif not len(centres) and len(np.unique(sky[~np.isnan(sky[:, 0])], axis=0)) > 1:
            points = points.with_notes("The positions are scattered: is this really one object?")
        return replace(points, position=centres[0]) if len(centres) else points
    if wanted is not None and (k := _picked(centres, wanted)) is not None:
        points = points.dropping(sources != k, "at another position")
        note = f"Took the source at {_format_position(centres[k])}."
        return replace(points, position=centres[k]).with_notes(note)
    places = (f"{k + 1} at {_format_position(at)}" for k, at in enumerate(centres))
    if wanted is not None:
        raise InputError(
            f"{points.source} has no object {wanted}. By position, "
            f"its sources are: {listing(places, 4) or 'none'}."
        )
    raise InputError(
        f"{points.source} holds many objects: its positions show {len(centres)} sources "
        f"({listing(places, 4)}), the first two {separation(*centres[:2]):.1f}″ apart. Pick one "
        f"by its number or position, as with --object {_format_position(centres[0])} "
        f"(object= in Python). {IF_ONE_OBJECT}"
    )


def _format_position(at: Sky) -> str:
    return f"{at[0] % 360:.5f},{at[1]:.5f}"


def _picked(centres: Sky, wanted: str) -> int | None:
    numbers = [str(k + 1) for k in range(len(centres))]
    if wanted in numbers:
        return numbers.index(wanted)
    if not (len(centres) and (position := POSITION.fullmatch(wanted))):
        return None
    distance = separation(centres, np.array(position.groups(), float))
    return int(np.argmin(distance)) if distance.min() < _PICKING_ARCSEC else None


def _seen_together(points: Points, ids: Labels) -> bool:
    """Whether two ids share an exposure, as close neighbours and lensed images do."""
    band = np.zeros(len(points)) if points.band is None else points.band.codes
    exposures = np.column_stack([points.time, band, ids.codes])[np.isfinite(points.time)]
    return len(np.unique(exposures, axis=0)) > len(np.unique(exposures[:, :2], axis=0))
