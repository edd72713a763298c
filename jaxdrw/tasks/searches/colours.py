"""Bands that never observed together: the changes that they hide, and how a colour ties them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from jaxdrw.errors import InputError, check_choice
from jaxdrw.lightcurve import LightCurve, refuse_differences
from jaxdrw.notices import Notice, some


def untested(lc: LightCurve) -> Iterator[Notice]:
    """Name each gap that no band spans. The bands' own means absorb any change within it."""
    first, last = np.transpose([lc.time[lc.band == band][[0, -1]] for band in lc.bands])
    for end in np.unique(last[last < first.max()]):
        if not ((first <= end) & (last > end)).any():
            start, bands = first[first > end].min(), np.array(lc.bands)
            before, after = bands[last <= end], bands[first > end]
            yield Notice(
                "untested_gap",
                f"A change between {end:.1f} and {start:.1f} could not be tested, however large: "
                f"the data before it are in {some(before)}, and those after it in {some(after)}. "
                f"If you know their colour, give --tie {before[0]} {after[0]} COLOUR.",
            )


def tied(lc: LightCurve, band: str, other: str, colour: float | str) -> LightCurve:
    """The curve with `band` made a part of `other`, given `band - other` in magnitudes."""
    for name in (band, other):
        check_choice("A tied band", name, lc.bands)
    try:
        magnitudes = float(colour)
    except ValueError:
        magnitudes = np.nan
    if band == other or not np.isfinite(magnitudes):
        raise InputError(
            f"A tie needs two different bands, and then their colour in magnitudes, not {band} "
            f"{other} {colour}."
        )
    refuse_differences(lc)
    # Each band's zero points count from its main instrument, so those two must become one.
    main = [np.bincount(lc.instrument_index[lc.band == name]).argmax() for name in (band, other)]
    names = [lc.instruments[index] for index in main] if lc.instruments else []

    def converted(curve: LightCurve, limits: LightCurve | None) -> LightCurve:
        moved = curve.band == band
        factor = 10 ** (0.4 * magnitudes * moved * (lc.unit == "flux"))
        instrument = curve.instrument
        if instrument is not None and names:
            instrument = np.where(moved & (instrument == names[0]), names[1], instrument)
        return curve.replace(
            value=factor * curve.value - magnitudes * moved * (lc.unit == "mag"),
            error=factor * curve.error,
            band=np.where(moved, other, curve.band),
            instrument=instrument,
            flux_unit=curve.flux_unit,
            limits=limits,
        )

    return converted(lc, lc.limits and converted(lc.limits, None))
