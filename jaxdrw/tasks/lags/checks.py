"""How much a lag hangs on the model: against a pure shift, and against the cross-correlation."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import replace
from typing import cast

import numpy as np

from jaxdrw.notices import Notice
from jaxdrw.tasks.lags.centroids import Series, centroid
from jaxdrw.tasks.lags.model import Reverberation
from jaxdrw.tasks.shifts.pairs import search_pairs
from jaxdrw.tasks.shifts.result import ShiftFit

_SHAPE_GAP, _CENTROID_GAP = 2.0, 3.0  # combined SDs


def shape_notices(result: ShiftFit, pool: Executor) -> Iterator[Notice]:
    """Warn where a response with no width puts a reliable lag somewhere else."""
    bands = [band for band in result.scans if not result.doubts[band]]
    model = cast(Reverberation, result.model)
    if not (model.observation.is_smoothed and bands):
        return
    pairs = search_pairs(model.unsmoothed(), result.lightcurve, bands, result.seed, pool)
    shifts = {
        band: {"median": top.quantiles[0, 0], "sd": np.sqrt(top.covariance[0, 0])}
        for band, top in zip(bands, (pair.findings.peaks[0] for pair in pairs or []), strict=False)
    }
    if changes := _disagreements(result, shifts, _SHAPE_GAP):
        yield Notice(
            "response_shape",
            f"The lag hangs on the response's shape: a pure shift moves {changes}. Quote the "
            "response and its width with the lag, and count the difference as a systematic error.",
        )


def with_centroids(result: ShiftFit, line: str | None, pool: Executor) -> ShiftFit:
    """`result`, with each band's cross-correlation centroid, and a warning of any that differ."""
    lc = result.lightcurve
    values, window = result.merged().value, result.observation.shift_window(lc)

    def series(band: str) -> Series:
        own = lc.band_index == lc.bands.index(band)
        return Series(lc.time[own], values[own], lc.error[own])

    def measure(band: str) -> dict[str, float] | None:
        generator = np.random.default_rng([result.seed, 5, lc.bands.index(band)])
        return centroid(series(result.reference), series(band), window, generator)

    found = dict(zip(result.followers, pool.map(measure, result.followers), strict=True))
    result = replace(result, diagnostics=result.diagnostics | {"centroids": found})
    # A line in a band draws its centroid from the continuum's lag, as it should.
    measured = {band: own for band, own in found.items() if own and band != line}
    if not (changes := _disagreements(result, measured, _CENTROID_GAP)):
        return result
    message = (
        f"The interpolated cross-correlation disagrees: its centroid moves {changes}. Slow trends "
        "and a response's long tail weigh more in a centroid. Report both."
    )
    return result.with_notices(*result.notices, Notice("centroid_differs", message))


def _disagreements(result: ShiftFit, others: dict[str, dict[str, float]], sds: float) -> str:
    changes = []
    for band, other in others.items():
        own = result.shift_statistics(band)
        if abs(own["median"] - other["median"]) > sds * np.hypot(own["sd"], other["sd"]):
            before, after = (f"{one['median']:.3g} ± {one['sd']:.2g}" for one in (own, other))
            changes.append(f"{band} from {before} to {after} days")
    return "; ".join(changes)
