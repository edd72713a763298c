"""A table's measurements as flat arrays, before any is dropped."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxdrw.io.labels import Labels

PADDING = "padding"  # the verdict on a place that only fills up a shorter band, and is no point


class Clock(NamedTuple):
    """What a table says about its times.

    Attributes:
        in_days: Whether their unit is stated, so that they are known to be days by now.
        origin: The MJD from which a comment says that they count, or 0.
    """

    in_days: bool = False
    origin: float = 0.0


@dataclass(frozen=True)
class Points:
    """One entry per measurement; a side-by-side table gives several for each row, in turn.

    Attributes:
        band, image, instrument: None if the table does not say.
        field: Parts of one survey that each have their own zero level, or None.
        wavelength: In ångströms, or None.
        position: The object's RA and Dec in degrees, if they are known.
        verdict: Why the table itself rules a point out, or "".
        unit: "mag", "flux", or None if nothing says.
        scale: The physical unit, such as "mjy", or "".
        max_error: The survey's ceiling on an error in magnitudes.
    """

    source: str
    time: NDArray[np.float64]
    value: NDArray[np.float64]
    error: NDArray[np.float64]
    band: Labels | None
    image: Labels | None
    instrument: Labels | None
    verdict: Labels
    unit: str | None
    scale: str
    survey: str
    max_error: float
    doubtful_bands: bool
    notes: tuple[str, ...]
    clock: Clock
    field: Labels | None = None
    wavelength: NDArray[np.float64] | None = None
    position: NDArray[np.float64] | None = None
    detections_only: bool = False

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: Any) -> Points:
        columns = {name: getattr(self, name) for name in _NUMBERS + _LABELS}
        return self._with(**{k: v[rows] for k, v in columns.items() if v is not None})

    def noting(self, *notes: str) -> Points:
        return self._with(notes=self.notes + notes)

    def _with(self, **changes: Any) -> Points:
        """As `dataclasses.replace`, which is slow enough to show in a survey of small files."""
        changed = object.__new__(Points)
        vars(changed).update(vars(self), **changes)
        return changed


_NUMBERS = ("time", "value", "error", "wavelength")
_LABELS = ("band", "image", "instrument", "field", "verdict")


def join(parts: Sequence[Points]) -> Points:
    """The points of several parts, described as the first is, with the columns that all have."""
    if len(parts) == 1:
        return parts[0]
    columns: dict[str, Any] = {}
    for name in _NUMBERS + _LABELS:
        pieces = [getattr(part, name) for part in parts]
        if any(piece is None for piece in pieces):
            columns[name] = None
        else:
            columns[name] = np.concatenate(pieces) if name in _NUMBERS else Labels.join(pieces)
    notes = tuple(dict.fromkeys(note for part in parts for note in part.notes))
    alerts = any(part.detections_only for part in parts)
    return replace(parts[0], notes=notes, detections_only=alerts, **columns)
