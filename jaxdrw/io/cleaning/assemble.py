"""Build one object's light curve from its points, which may come from several tables."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxdrw.axes import MAX_BANDS
from jaxdrw.errors import InputError
from jaxdrw.filters import PLAIN_FILTERS, kept_wavelengths, label_wavelengths
from jaxdrw.io.cleaning.junk import drop_junk
from jaxdrw.io.cleaning.limits import with_errors
from jaxdrw.io.cleaning.merge import (
    fields_as_instruments,
    label_files,
    matching_bands,
    merge,
    with_band,
)
from jaxdrw.io.cleaning.points import Points
from jaxdrw.io.cleaning.times import in_mjd, with_commented_origins
from jaxdrw.io.columns.surveys import WITHDRAWN
from jaxdrw.io.labels import Labels, listing
from jaxdrw.io.options import Options
from jaxdrw.lightcurve import UNNAMED_BAND, UPPER_LIMIT, LightCurve
from jaxdrw.units import is_nines, quantity_of

_PUNCTUATION = re.compile(r"(?<!\d)[\W_]|[\W_](?!\d)")  # but not the point in 1.5
_REPEAT = "exact repeat of another point"
_SAME_TIME = 1e-9  # days; a JD is rounded to half of this
# Total fluxes lie 3 errors below zero once in 700 points at most. The margin is for small errors.
_MOST_NEGATIVE_SHARE = 0.1
# Wavelengths within a band may vary by this factor. A larger one would let two bands that share a
# name pass as one, and a smaller one would refuse broad filters.
_MAX_WAVELENGTH_RATIO = 1.5


def assemble(parts: Sequence[Points], options: Options, *, all_bands: bool = True) -> LightCurve:
    """Select the bands and images asked for, drop bad points, and merge the parts.

    Args:
        all_bands: Whether a band that is asked for and absent is an error.
    """
    source = listing((part.source for part in parts), 3) if len(parts) > 1 else parts[0].source
    parts = label_files(parts, options) if len(parts) > 1 else [named_band(parts[0], options)]
    if options.bands is not None:
        present = [name for part in parts if part.band for name in part.band.counts()]
        names = matching_bands(present, options.bands)
        parts = [replace(part, band=part.band and part.band.renamed(names)) for part in parts]
    parts = unselected = _with_units(fields_as_instruments(_withdrawn_from_all(parts)))
    asked = {"band": options.bands, "image": options.images}
    selection = {role: wanted for role, wanted in asked.items() if wanted is not None}
    for role, wanted in selection.items():
        parts = _select(source, parts, role, wanted, all_bands or role == "image")
    dropped: Counter[str] = Counter()
    missing: Counter[str] = Counter()
    good = []
    for part in parts:
        kept, counts = drop_junk(part)
        dropped.update(counts)
        if UPPER_LIMIT in counts and part.band and kept.band:
            missing.update(
                Counter(part.band[part.is_limit].counts())
                - Counter(kept.band[kept.is_limit].counts())
            )
        if len(kept):
            good.append(kept)
    if all(part.is_limit.all() for part in good):
        dropped, good = dropped + Counter({UPPER_LIMIT: sum(map(len, good))}), []
    reasons = "; ".join(f"{reason}: {count}" for reason, count in dropped.items())
    if not good:
        used = next(note for note in parts[0].notes if note.startswith("Columns"))
        flagged = any(reason.startswith("flagged by") for reason in dropped)
        advice = " To ignore a survey's flags, give --columns flag=none." if flagged else ""
        raise InputError(
            f"{source} has no usable measurements ({reasons}). {used} To use others, name them "
            f"with --unit or --columns (unit= or columns= in Python).{advice}"
        )
    points = merge([in_mjd(part) for part in with_commented_origins(good)])
    if options.exposure is not None:
        points = replace(points, exposure=np.full(len(points), options.exposure))
    unseen = None
    if (is_limit := points.is_limit).any():
        unseen, points = with_errors(points)[is_limit], points[~is_limit]

    axes = {}
    for role, wanted in selection.items():
        left = getattr(points, role).counts()
        axes[role] = [name for name in wanted if name in left]
        lost = [name for name in wanted if name not in left]
        if lost and (all_bands or role == "image"):
            raise InputError(f"{source} has nothing usable in {role} {lost[0]} ({reasons}).")
    scales = {part.scale for part in good}
    in_flux = len(scales) == 1 and points.unit == quantity_of(points.scale) == "flux"
    difference, notes = _difference(points, options)
    assert points.band is not None
    try:
        ignored = options.denies("wavelength")
        wavelengths = {} if ignored else stated_wavelengths(unselected, tuple(points.band.counts()))
        limits = None if unseen is None else _limits(unseen, points, difference, dropped)
        curve = _curve(
            points,
            flux_unit=points.scale if in_flux else "",
            wavelengths=wavelengths,
            bands=axes.get("band"),
            images=axes.get("image"),
            dropped=dropped,
            notes=(*points.notes, *notes),
            difference=difference,
            detections_only=points.detections_only and limits is None,
            limits=limits,
            missing=missing,
        )
    except InputError as cause:
        raise InputError(f"{source}: {cause}") from None
    curve = _without_repeats(curve)
    curve.notes += (*_notes_on_similar_labels(curve), *_notes_on_losses(parts, curve))
    return curve


def _curve(points: Points, **facts: Any) -> LightCurve:
    return LightCurve(
        points.time,
        points.value,
        points.error,
        band=_categorical(points.band),
        image=_categorical(points.image),
        instrument=_categorical(_instruments(points.instrument)),
        unit=str(points.unit),
        exposure=points.exposure,
        **facts,
    )


def _limits(
    unseen: Points, seen: Points, difference: bool, dropped: Counter[str]
) -> LightCurve | None:
    """The limits, but for those of exposures that are listed already, which join `dropped`."""
    assert unseen.band is not None and seen.band is not None
    epochs = (Labels.join([unseen.band, seen.band]).codes, np.append(unseen.time, seen.time))
    own, others = np.split(epochs[0] + 1j * epochs[1], [len(unseen)])
    is_new = ~(np.isin(own, others) & difference)
    is_usable = (unseen.value > 0) | (not difference)
    dropped.update({_REPEAT: np.sum(~is_new), UPPER_LIMIT: np.sum(is_new & ~is_usable)})
    if not (is_new & is_usable).any():
        return None
    limits = _without_repeats(_curve(unseen[is_new & is_usable]))
    dropped.update(limits.dropped)
    return limits.replace(dropped={}) if limits.dropped else limits


def named_band(points: Points, options: Options) -> Points:
    if points.band is not None:
        return points
    if options.bands is not None and len(options.bands) == 1 and options.bands != (UNNAMED_BAND,):
        return with_band(points, options.bands[0])
    return replace(points, band=Labels.constant(UNNAMED_BAND, len(points)))


def _withdrawn_from_all(parts: Sequence[Points]) -> Sequence[Points]:
    """Drop the copies, in earlier alerts, of the points that a later alert withdraws."""
    marked = [
        p[p.drop_reason.among([WITHDRAWN])] for p in parts if WITHDRAWN in p.drop_reason.categories
    ]
    if not marked:
        return parts
    gone = np.concatenate([part.time + 1j * part.value for part in marked])
    return [part.dropping(np.isin(part.time + 1j * part.value, gone), WITHDRAWN) for part in parts]


def _difference(points: Points, options: Options) -> tuple[bool, tuple[str, ...]]:
    """Whether the fluxes are differences, by their column or because many are negative."""
    if points.unit != "flux" or options.denies("difference"):
        return False, ()
    if points.difference:
        return True, ("These are difference fluxes: their zero level is the template's.",)
    count = np.count_nonzero(points.value / 3 < -points.error)
    if count > max(2, _MOST_NEGATIVE_SHARE * len(points)):
        return True, (f"Took the fluxes for differences, since {count} lie well below zero.",)
    return False, ()


def _with_units(parts: Sequence[Points]) -> Sequence[Points]:
    """Guess mag or flux, once for all the tables that do not say which they hold."""
    unknown = [part for part in parts if part.unit is None]
    if not unknown:
        return parts
    has_flux = any(part.unit == "flux" for part in parts)
    unit = "mag" if not has_flux and all(map(_looks_like_mags, unknown)) else "flux"
    note = f"Nothing says mag or flux, so assumed {unit}; --unit (unit= in Python) sets it."
    return [
        replace(part, unit=unit).with_notes(note) if part.unit is None else part for part in parts
    ]


def _looks_like_mags(points: Points) -> bool:
    """Whether the values have a quasar's range of magnitudes: see "Unit" in docs/input.md."""
    real = (
        np.isfinite(points.value) & (points.error > 0) & ~is_nines(points.value) & ~points.is_limit
    )
    if not real.any():
        return True
    low, middle, high = np.percentile(points.value[real], [10, 50, 90], method="nearest")
    if high - low > 6 or not 1e-4 < np.median(points.error[real]) < 1:
        return False
    # Lens monitoring is nearly always in magnitudes, often relative or instrumental ones.
    return bool(abs(middle) < 30 and (points.image is not None or abs(middle) > 11))


def _select(
    source: str, parts: Sequence[Points], role: str, wanted: tuple[str, ...], need_all: bool
) -> list[Points]:
    columns = [getattr(part, role) for part in parts]
    present = list(dict.fromkeys(n for labels in columns if labels for n in labels.counts()))
    absent = [name for name in wanted if name not in present]
    if absent and (need_all or len(absent) == len(wanted)):
        raise InputError(
            f"{source} has no {role} {listing(absent)}; its {role}s are: "
            f"{listing(present, 20) or 'none'}."
        )
    return [part[labels.among(wanted)] for part, labels in zip(parts, columns, strict=True)]


def _instruments(labels: Labels | None) -> Labels | None:
    return labels.renamed({"": "unknown"}) if labels and labels.counts() else None


def _categorical(labels: Labels | None) -> Any:
    """Hide the type: `LightCurve` accepts `Labels`, but its `ArrayLike` cannot express that."""
    return labels


def _notes_on_losses(parts: Sequence[Points], curve: LightCurve) -> Iterator[str]:
    """Yield a note if a whole band or image was dropped, or if most of the points were."""
    if not curve.dropped:
        return
    for role, kept in (("band", curve.bands), ("image", curve.images)):
        columns = [labels for part in parts if (labels := getattr(part, role))]
        if lost := {name: 0 for labels in columns for name in labels.counts() if name not in kept}:
            noun = f"{role}s" if len(lost) > 1 else role
            yield f"In the {noun} {listing(lost)}, no point is usable."
    if count := curve.dropped.get(UPPER_LIMIT):
        yield (
            f"The table gives no usable depth for {count:,} upper limit{'s' * (count > 1)}, so a "
            "fit cannot count those. Give a limit's depth as its value, or in a column `limit`."
        )
    # These are no loss: they are empty cells of side-by-side tables, other sources, or duplicates.
    harmless = ("missing value", "at another position", "repeated by another alert", _REPEAT)
    counts = {reason: n for reason, n in curve.dropped.items() if reason not in harmless}
    if sum(counts.values()) > len(curve):
        reasons = "; ".join(f"{reason}: {n}" for reason, n in counts.items())
        yield f"Most of the points were dropped ({reasons}), and {len(curve)} are left."


def _notes_on_similar_labels(curve: LightCurve) -> Iterator[str]:
    """Yield a note on labels that differ only in case or punctuation, which may be typos."""
    for axis in ("bands", "images", "instruments"):
        groups: dict[str, list[str]] = {}
        for name in getattr(curve, axis):
            groups.setdefault(_PUNCTUATION.sub("", name).casefold(), []).append(name)
        similar = [names for names in groups.values() if len(names) > 1]
        if axis == "instruments":  # ASAS-SN's bb and bB are one camera, with two filters
            similar = [names for names in similar if _share_a_band(curve, names)]
        if alike := [" and ".join(map(repr, names)) for names in similar]:
            yield (
                f"Kept apart the {axis} {', '.join(alike)}, which differ only in case or "
                "punctuation. If they are the same, spell them alike."
            )


def _share_a_band(curve: LightCurve, instruments: list[str]) -> bool:
    rows = (curve.instrument_index == curve.instruments.index(name) for name in instruments)
    bands = [band for each in rows for band in np.unique(curve.band_index[each])]
    return len(set(bands)) < len(bands)


def _without_repeats(curve: LightCurve) -> LightCurve:
    """Keep one of the points that agree in all but their instrument."""
    if (later := curve.time[1:] - curve.time[:-1] > _SAME_TIME).all():
        return curve
    epoch = np.append(0, later.cumsum())
    columns = (epoch, curve.band_index, curve.image_index, curve.value, curve.error)
    order = np.lexsort(columns)
    repeats = order[1:][np.all([each[order[1:]] == each[order[:-1]] for each in columns], axis=0)]
    if not len(repeats):
        return curve
    keep = ~np.isin(np.arange(len(curve)), repeats)
    dropped = curve.dropped | {_REPEAT: curve.dropped.get(_REPEAT, 0) + len(repeats)}
    return curve.replace(keep=keep, dropped=dropped, limits=curve.limits)


def stated_wavelengths(parts: Sequence[Points], kept: Sequence[str]) -> dict[str, float]:
    """The wavelengths (Å) of the bands `kept`, from a column, the instrument or the other bands."""
    if all(part.wavelength is None for part in parts) and PLAIN_FILTERS.issuperset(kept):
        return {}
    bands = {band for part in parts if part.band for band in part.band.counts()}
    found: dict[str, list[float]] = {}
    for part in parts:
        for band, angstroms in _band_wavelengths(part, bands).items():
            found.setdefault(band, []).extend(angstroms)
    for band, each in found.items():
        if band in kept and max(each) > _MAX_WAVELENGTH_RATIO * min(each):
            few = (
                p
                for p in parts
                if p.wavelength is not None and len(np.unique(p.wavelength)) <= MAX_BANDS
            )
            column = next((p.wavelength_column for p in few if p.wavelength_column), "")
            split = f" make each a band with --columns band={column}," if column else ""
            raise InputError(
                f"band {band} has the wavelengths {min(each):g} and {max(each):g} Å, so it is "
                f"more than one band. Give each its own name,{split} or ignore the wavelengths "
                "with --columns wavelength=none."
            )
    return kept_wavelengths(
        bands, {band: float(np.median(angstroms)) for band, angstroms in found.items()}, kept
    )


def _band_wavelengths(points: Points, bands: set[str]) -> dict[str, list[float]]:
    """Each band's least, median and greatest wavelength, or else what its label says."""
    assert points.band is not None
    found = {}
    for band in points.band.counts():
        if points.wavelength is not None:
            angstroms = points.wavelength[points.band.among([band])]
            if len(angstroms := angstroms[(angstroms > 0) & (angstroms < np.inf)]):
                found[band] = np.percentile(angstroms, [0, 50, 100]).tolist()
        if band not in found and band not in PLAIN_FILTERS:
            instruments = points.instrument and points.instrument[points.band.among([band])]
            source = " ".join(
                [
                    points.survey,
                    os.path.basename(points.source),
                    *(instruments.counts() if instruments else ()),
                ]
            )
            if lengths := label_wavelengths(band, source, bands):
                found[band] = lengths
    return found
