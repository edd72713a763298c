"""From the points of one object, out of one table or several, to its light curve."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxdrw.errors import InputError
from jaxdrw.filters import kept_wavelengths, mission_wavelengths
from jaxdrw.io.cleaning.junk import drop_junk, is_nines
from jaxdrw.io.cleaning.merge import fields_as_instruments, label_files, merge, with_band
from jaxdrw.io.cleaning.points import Points
from jaxdrw.io.cleaning.times import in_mjd, with_commented_origins
from jaxdrw.io.labels import Labels, listing
from jaxdrw.io.options import Options
from jaxdrw.lightcurve import UNNAMED_BAND, LightCurve
from jaxdrw.units import quantity_of

_MISSIONS = {"Swift": re.compile(r"(?i)swift|uvot"), "WISE": re.compile(r"(?i)wise")}
_AMBIGUOUS = {"W1", "W2", "M2"}
_ONE_BAND = 1.5  # the largest ratio of two wavelengths that can be the same band's


def assemble(parts: Sequence[Points], options: Options, *, all_bands: bool = True) -> LightCurve:
    """Select, clean and join.

    Args:
        all_bands: Whether a band that is asked for and absent is an error.
    """
    source = listing((part.source for part in parts), 3) if len(parts) > 1 else parts[0].source
    parts = label_files(parts, options) if len(parts) > 1 else [_name_band(parts[0], options)]
    parts = whole = _with_units(fields_as_instruments(parts))
    for role, wanted in (("band", options.bands), ("image", options.images)):
        if wanted is not None:
            parts = _select(source, parts, role, wanted, all_bands or role == "image")
    dropped: Counter[str] = Counter()
    good = []
    for part in parts:
        kept, counts = drop_junk(part)
        dropped.update(counts)
        if len(kept):
            good.append(kept)
    reasons = "; ".join(f"{reason}: {count}" for reason, count in dropped.items())
    if not good:
        used = next(note for note in parts[0].notes if note.startswith("Columns"))
        flagged = any(reason.startswith("flagged by") for reason in dropped)
        advice = " To ignore a survey's flags, give --columns flag=none." * flagged
        raise InputError(
            f"{source} has no usable measurements ({reasons}). {used} To use others, name them "
            f"with --unit or --columns (unit= or columns= in Python).{advice}"
        )
    points = merge([in_mjd(part) for part in with_commented_origins(good)])

    axes = {}
    for role, wanted in (("band", options.bands), ("image", options.images)):
        if wanted is not None:
            left = getattr(points, role).counts()
            axes[role] = [name for name in wanted if name in left]
            if (lost := [name for name in wanted if name not in left]) and (
                all_bands or role == "image"
            ):
                raise InputError(f"{source} has nothing usable in {role} {lost[0]} ({reasons}).")
    scales = {part.scale for part in good}
    in_flux = len(scales) == 1 and points.unit == quantity_of(points.scale) == "flux"
    assert points.band is not None
    try:
        ignored = options.denies("wavelength")
        wavelengths = {} if ignored else stated_wavelengths(whole, tuple(points.band.counts()))
        curve = LightCurve(
            points.time,
            points.value,
            points.error,
            band=_categorical(points.band),
            image=_categorical(points.image),
            instrument=_categorical(_instruments(points.instrument)),
            unit=str(points.unit),
            flux_unit=points.scale if in_flux else "",
            wavelengths=wavelengths,
            bands=axes.get("band"),
            images=axes.get("image"),
            dropped=dropped,
            notes=points.notes,
            detections_only=points.detections_only,
        )
    except InputError as cause:
        raise InputError(f"{source}: {cause}") from None
    if repeats := _repeats(curve):
        curve.notes += (f"Kept {repeats} exact repeat(s) of other points; each counts in a fit.",)
    curve.notes += (*_near_namesakes(curve), *_losses(parts, curve))
    return curve


def _name_band(points: Points, options: Options) -> Points:
    if points.band is not None:
        return points
    if options.bands is not None and len(options.bands) == 1 and options.bands != (UNNAMED_BAND,):
        return with_band(points, options.bands[0])
    return replace(points, band=Labels.constant(UNNAMED_BAND, len(points)))


def _with_units(parts: Sequence[Points]) -> Sequence[Points]:
    """Make one guess for all the tables that do not say what their values are."""
    unknown = [part for part in parts if part.unit is None]
    if not unknown:
        return parts
    has_flux = any(part.unit == "flux" for part in parts)
    unit = "mag" if not has_flux and all(map(_looks_like_mags, unknown)) else "flux"
    note = f"Nothing says mag or flux, so assumed {unit}; --unit (unit= in Python) sets it."
    return [replace(part, unit=unit).noting(note) if part.unit is None else part for part in parts]


def _looks_like_mags(points: Points) -> bool:
    real = np.isfinite(points.value) & (points.error > 0) & ~is_nines(points.value)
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
    if labels is None or not labels.counts():
        return None
    return labels.renamed({"": "unknown"})


def _categorical(labels: Labels | None) -> Any:
    """LightCurve takes anything with `codes` and `categories`, which its types cannot say."""
    return labels


def _losses(parts: Sequence[Points], curve: LightCurve) -> Iterator[str]:
    """Say so if a whole band or image was dropped, or most of the points."""
    if not curve.dropped:
        return
    for role, kept in (("band", curve.bands), ("image", curve.images)):
        columns = [labels for part in parts if (labels := getattr(part, role))]
        if lost := {name: 0 for labels in columns for name in labels.counts() if name not in kept}:
            yield f"In the {role}{'s' * (len(lost) > 1)} {listing(lost)}, no point is usable."
    # Side-by-side tables are full of empty cells, and the other two lose nothing of the object.
    harmless = ("missing value", "at another position", "repeated by another alert")
    counts = {reason: n for reason, n in curve.dropped.items() if reason not in harmless}
    if sum(counts.values()) > len(curve):
        reasons = "; ".join(f"{reason}: {n}" for reason, n in counts.items())
        yield f"Most of the points were dropped ({reasons}), and {len(curve)} are left."


def _near_namesakes(curve: LightCurve) -> Iterator[str]:
    """Labels that differ only in case or punctuation: one may be a slip for the other."""
    for axis in ("bands", "images", "instruments"):
        groups: dict[str, list[str]] = {}
        for name in getattr(curve, axis):
            groups.setdefault("".join(filter(str.isalnum, name)).casefold(), []).append(name)
        twins = [names for names in groups.values() if len(names) > 1]
        if axis == "instruments":  # ASAS-SN's bb and bB are one camera, with two filters
            twins = [names for names in twins if _share_a_band(curve, names)]
        if alike := [" and ".join(map(repr, names)) for names in twins]:
            yield (
                f"Kept apart the {axis} {', '.join(alike)}, which differ only in case or "
                "punctuation. If they are the same, spell them alike."
            )


def _share_a_band(curve: LightCurve, instruments: list[str]) -> bool:
    rows = (curve.instrument_index == curve.instruments.index(name) for name in instruments)
    bands = [band for each in rows for band in np.unique(curve.band_index[each])]
    return len(set(bands)) < len(bands)


def _repeats(curve: LightCurve) -> int:
    same = curve.time[1:] == curve.time[:-1]
    if same.any():
        for column in (curve.value, curve.error, curve.band_index, curve.image_index):
            same &= column[1:] == column[:-1]
    return int(np.count_nonzero(same))


def stated_wavelengths(parts: Sequence[Points], kept: Sequence[str]) -> dict[str, float]:
    """Ångströms for the bands `kept`: from a column, the survey, the instrument or the others."""
    if all(part.wavelength is None for part in parts) and _AMBIGUOUS.isdisjoint(kept):
        return {}
    bands: set[str] = set()
    found: dict[str, list[float]] = {}
    for part in parts:
        assert part.band is not None
        bands.update(part.band.counts())
        for band, at in _own(part).items():
            found.setdefault(band, []).extend(at)
    for band, each in found.items():
        if band in kept and max(each) > _ONE_BAND * min(each):
            raise InputError(
                f"band {band} has the wavelengths {min(each):g} and {max(each):g} Å, so it is "
                "more than one band. Give each its own name, or ignore the wavelengths with "
                "--columns wavelength=none."
            )
    return kept_wavelengths(bands, {band: float(np.median(at)) for band, at in found.items()}, kept)


def _own(points: Points) -> dict[str, list[float]]:
    """The least, median and greatest wavelength of each band."""
    assert points.band is not None
    found = {}
    for band in points.band.counts():
        if points.wavelength is not None:
            at = points.wavelength[points.band.among([band])]
            if len(at := at[(at > 0) & (at < np.inf)]):
                found[band] = np.percentile(at, [0, 50, 100]).tolist()
        if band not in found and band in _AMBIGUOUS:
            instruments = points.instrument and points.instrument[points.band.among([band])]
            source = " ".join([points.survey, *(instruments.counts() if instruments else ())])
            named = [mission_wavelengths(m) for m, name in _MISSIONS.items() if name.search(source)]
            if lengths := [own[band] for own in named if band in own]:
                found[band] = lengths
    return found
