"""Merge several files of one object: name their unnamed bands, and check that they agree."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from itertools import combinations

import numpy as np

from jaxdrw.axes import MAX_BANDS
from jaxdrw.errors import InputError
from jaxdrw.filters import band_name, filter_in
from jaxdrw.io.cleaning.one_object import IF_ONE_OBJECT
from jaxdrw.io.cleaning.points import Points, join
from jaxdrw.io.columns.positions import separation
from jaxdrw.io.formats.files import File
from jaxdrw.io.labels import Labels
from jaxdrw.io.options import Options
from jaxdrw.lightcurve import UNNAMED_BAND
from jaxdrw.times import origin_gap

_SAME_OBJECT_ARCSEC = 5.0  # loose, to allow for different surveys' astrometry and rounding
_SAME_EXPOSURE = 0.007  # days: the 8.3 minutes between JD and HJD, and half a long exposure


def label_files(parts: Sequence[Points], options: Options) -> list[Points]:
    """Name unnamed bands after their files, or give each file one of the images asked for."""
    lensed = [part for part in parts if part.image is not None]
    if lensed and (plain := [part for part in parts if part.image is None]):
        raise InputError(
            f"{lensed[0].source} has lensed images and {plain[0].source} has none, so they cannot "
            "be one object. Give each file an image column."
        )
    if not lensed and options.images is not None and len(options.images) == len(parts):
        return [
            replace(
                part,
                band=part.band or Labels.constant(UNNAMED_BAND, len(part)),
                image=Labels.constant(image, len(part)),
            ).with_notes(f"Took it for image {image}.")
            for part, image in zip(parts, options.images, strict=True)
        ]
    unnamed = [part for part in parts if part.band is None]
    # A name that a file holds is that file's. The other names go to the other files, in order.
    labels = [name for part in parts if part.band for name in part.band.categories]
    stems = [_stem(part) for part in unnamed]
    own = matching_bands([*labels, *(s for s in stems if stems.count(s) == 1)], options.bands or ())
    new = [name for name in options.bands or () if name not in own.values()]
    if new and len(new) == len(rest := [part for part in unnamed if _stem(part) not in own]):
        named = {id(part): with_band(part, name) for part, name in zip(rest, new, strict=True)}
        parts = [named.get(id(part), part) for part in parts]
        unnamed = [part for part in parts if part.band is None]
    for a, b in combinations(unnamed, 2):
        if _stem(a) == _stem(b):
            raise InputError(
                f"{a.source} and {b.source} name no band, and would both give theirs the name "
                f"{_stem(a)}. Name their bands in order with --bands (bands= in Python)."
            )
    return [replace(p, band=p.band or Labels.constant(_stem(p), len(p))) for p in parts]


def matching_bands(present: Sequence[str], wanted: Sequence[str]) -> dict[str, str]:
    """Map labels to the names asked for: the same, or else the only label that holds the filter."""
    found = {name: name for name in wanted if name in present}
    for name in (name for name in wanted if name not in found):
        alike = {n for n in present if n not in found and band_name(name) in (n, filter_in(n))}
        found |= dict.fromkeys(alike, name) if len(alike) == 1 else {}
    return found


def with_band(points: Points, band: str) -> Points:
    own, asked = filter_in(_stem(points)), filter_in(band)
    if own and asked and own.lower() != asked.lower():
        raise InputError(
            f"{points.source} is in {own}, by its name, so its band cannot be called {band}. "
            f"Leave the file out, or list {own} in --bands (bands= in Python)."
        )
    named = replace(points, band=Labels.constant(band, len(points)))
    return named.with_notes(f"Nothing names a band, so called it {band}.")


def fields_as_instruments(parts: Sequence[Points]) -> Sequence[Points]:
    """Treat an object's survey fields as instruments, since each has its own zero level."""
    fields = {name for part in parts if part.field for name in part.field.counts()}
    if not 1 < len(fields) <= MAX_BANDS:
        return parts
    note = (
        f"Took its {len(fields)} fields, ids or templates for instruments, since each has its own "
        "zero level."
    )

    def relabelled(part: Points, field: Labels) -> Points:
        instrument = part.instrument.paired(field) if part.instrument else field
        return replace(part, instrument=instrument).with_notes(note)

    return [relabelled(part, part.field) if part.field else part for part in parts]


def merge(parts: Sequence[Points]) -> Points:
    if len(parts) == 1:
        return parts[0]
    mixed = False
    names = [_stem(part) for part in parts]
    names = [f"{n}{i + 1}" if names.count(n) > 1 else n for i, n in enumerate(names)]
    twice: set[int] = set()
    for (i, a), (j, b) in combinations(enumerate(parts), 2):
        _check_agreement(a, b)
        if _share_a_band(a, b):
            if a.is_limit.all() or b.is_limit.all():  # non-detections go with their detections
                continue
            mixed |= (a.survey, a.difference) != (b.survey, b.difference)
            twice |= {i, j} if _reduced_twice(a, b) else set()
    if mixed or twice or any(part.instrument is not None for part in parts):
        parts = [_as_instrument(part, names[i], i in twice) for i, part in enumerate(parts)]
    # A note that holds for every file is given once. The others name their file.
    common = set.intersection(*(set(part.notes) for part in parts))
    labelled = []
    for part in parts:
        name = os.path.basename(part.source)
        notes = tuple(note if note in common else f"{name}: {note}" for note in part.notes)
        labelled.append(replace(part, notes=notes))
    return join(labelled)


def _as_instrument(points: Points, name: str, is_repeated: bool) -> Points:
    file = Labels.constant(name, len(points))
    if not is_repeated:
        return replace(points, instrument=points.instrument or file)
    return replace(
        points, instrument=points.instrument.paired(file) if points.instrument else file
    ).with_notes(
        "Several files have other values for the same exposures, so each is an instrument, with "
        "its own zero point. Their errors are not independent, so it is better to fit one file."
    )


def _reduced_twice(a: Points, b: Points) -> bool:
    """Whether one instrument's exposures in a band are in both files, with other values."""
    first, second = (reduce(Labels.paired, filter(None, (p.band, p.instrument))) for p in (a, b))
    count = 0
    for name in first.counts().keys() & second.counts().keys():
        ours, theirs = a[first.among([name])], b[second.among([name])]
        time = ours.time[~np.isin(ours.value, theirs.value)]
        edges = np.searchsorted(
            np.sort(theirs.time), [time - _SAME_EXPOSURE, time + _SAME_EXPOSURE]
        )
        count += int(np.sum(edges[1] > edges[0]))
    return bool(count > max(2, min(len(a), len(b)) / 4))


def _check_agreement(a: Points, b: Points) -> None:
    if a.unit != b.unit:
        raise InputError(
            f"{a.source} is in {a.unit} and {b.source} in {b.unit}, but one object takes one unit. "
            "Choose it with --unit (unit= in Python), or convert one file."
        )
    if (a.doubtful_bands or b.doubtful_bands) and _share_a_band(a, b):
        raise InputError(
            f"{a.source} and {b.source} have no header, and the same words in a column that may be "
            "the band or the telescope. Say which by its number, as in --columns instrument=4 or "
            "band=4 (columns= in Python)."
        )
    if a.unit == "flux" and a.scale and b.scale and a.scale != b.scale and _share_a_band(a, b):
        raise InputError(
            f"{a.source} and {b.source} give one band in different units, {a.scale} and {b.scale}. "
            "Convert one file."
        )
    if a.position is not None and b.position is not None and a.image is None:
        apart = separation(a.position, b.position)
        if apart > _SAME_OBJECT_ARCSEC:
            raise InputError(
                f"{a.source} and {b.source} are {apart:.1f}″ apart on the sky. To fit each by "
                f"itself, use `jaxdrw survey` (fit_many). {IF_ONE_OBJECT}"
            )
    ends = np.array([a.time.min(), a.time.max(), b.time.min(), b.time.max()])
    if origin_gap(ends) and (a.time.max() < b.time.min() or b.time.max() < a.time.min()):
        raise InputError(
            f"The times of {a.source} ({a.time.min():.1f} to {a.time.max():.1f}) and {b.source} "
            f"({b.time.min():.1f} to {b.time.max():.1f}) have different origins. Convert both to "
            "MJD, or state the origin in the header, as in HJD-2450000."
        )


def _share_a_band(a: Points, b: Points) -> bool:
    return bool(a.band and b.band and a.band.counts().keys() & b.band.counts().keys())


def _stem(points: Points) -> str:
    return File(points.source).stem
