"""Warnings about instruments: offsets that were not fitted, or that may hide a real change."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.data import QUASAR_RMS, Rows
from jaxdrw.models.parts.instruments import further_instruments
from jaxdrw.models.series import group_means
from jaxdrw.notices import Notice, some
from jaxdrw.results.batch import Fits, Raised

_LARGEST_OFFSET = 0.3  # magnitudes: calibrations in one band seldom differ by more
_INTERLEAVED = 3  # changes from one instrument to another; with two, one only fills the other's gap


def instrument_notices(fits: Fits) -> Iterator[Raised]:
    for at, lc in enumerate(fits.curves):
        if len(lc.instruments) > 1 and len(further_instruments(lc)):
            yield from (Raised(at, *notice) for notice in _of_instruments(fits, at))


def _of_instruments(fits: Fits, at: int) -> Iterator[Notice]:
    lc = fits.curves[at]
    if not fits.model.calibration:
        yield Notice(
            "unused_instrument",
            f"The data name {len(lc.instruments)} instruments ({some(lc.instruments)}), and this "
            "fit takes their zero points as equal. Fit the differences with --offsets, or "
            "DRW(offsets=True); --intercalibrate fits their scales and extra noise too.",
        )
        return
    (term,), (names, numbers) = fits.model.calibration[0].terms(lc, Rows.of(lc)), fits.statistics
    described: dict[bool, list[str]] = {False: [], True: []}  # by whether the offset is large
    for label, rows in zip(term.labels, term.columns.T.astype(bool), strict=True):
        offset, sd = numbers[at, names.index(f"{term.name}[{label}]"), :2]
        in_band = lc.band_index == lc.band_index[rows][0]
        if sd != 0 and not _is_linked(lc, in_band, rows, in_band & ~term.columns.any(axis=1)):
            is_large = abs(offset) - 2 * sd > _largest_offset(lc, in_band)
            described[bool(is_large)].append(f"{label}, at {offset:.3g} +/- {sd:.2g}")
    if described[True]:
        yield Notice(
            "large_offset",
            f"The offset of {some(described[True])}, is larger than calibrations usually differ "
            "by, and that instrument never observed together with the others. The source may "
            "really have changed between them, which this fit has taken out. If the instruments "
            "are on one scale, use --no-offsets.",
        )
    if described[False]:
        yield Notice(
            "no_overlap",
            f"The offset of {some(described[False])}, includes any real change of the source, "
            "since that instrument never observed together with the others.",
        )


def _is_linked(lc: LightCurve, in_band: NDArray, rows: NDArray, standard: NDArray) -> bool:
    """Whether a chain of instruments that observed in turns links these rows to the standard."""
    seen = lc.instrument_index[in_band]
    turns = seen[np.diff(seen, prepend=-1) != 0]
    size = len(lc.instruments)
    interleaved = np.zeros((size, size), bool)
    for first in np.unique(turns):
        for second in np.unique(turns[turns > first]):
            both = turns[(turns == first) | (turns == second)]
            interleaved[first, second] = np.count_nonzero(np.diff(both)) >= _INTERLEAVED
    chain = connected_components(interleaved, directed=False)[1][lc.instrument_index]
    return bool(chain[rows][0] in chain[standard])


def _largest_offset(lc: LightCurve, in_band: NDArray) -> float:
    """In flux it is that share of the level; or of the scatter, which difference fluxes need."""
    if lc.unit == "mag":
        return _LARGEST_OFFSET
    value, instrument = lc.value[in_band], lc.instrument_index[in_band]
    scatter = np.std(value - group_means(value, instrument, len(lc.instruments))[instrument])
    return _LARGEST_OFFSET * float(max(abs(value.mean()), scatter / QUASAR_RMS))
