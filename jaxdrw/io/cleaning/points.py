"""A table's measurements as flat arrays, before any is dropped."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxdrw.io.labels import Labels
from jaxdrw.lightcurve import UPPER_LIMIT

PADDING = "padding"  # the drop reason of filler cells in a shorter band, which are not counted


class TimeMetadata(NamedTuple):
    """What a table says about its times.

    Attributes:
        in_days: Whether the table states their unit, so that they are known to be in days.
        origin: The MJD of their zero point, if a comment states one; otherwise 0.
        option: As `Layout.time_option`.
    """

    in_days: bool = False
    origin: float = 0.0
    option: str = ""


@dataclass(frozen=True)
class Points:
    """One entry per measurement. Each row of a side-by-side table gives consecutive entries.

    Attributes:
        band, image, instrument: None if the table does not say.
        field: Parts of one survey that each have their own zero level, or None.
        wavelength: In ångströms, or None.
        position: The object's RA and Dec in degrees, if they are known.
        exposure: In days, or None.
        drop_reason: Why each point is no measurement, or "". A limit's value is its depth, and its
            value and its error are NaN where the table does not give them.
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
    drop_reason: Labels
    unit: str | None
    scale: str
    survey: str
    max_error: float
    doubtful_bands: bool
    notes: tuple[str, ...]
    time_metadata: TimeMetadata
    field: Labels | None = None
    wavelength: NDArray[np.float64] | None = None
    position: NDArray[np.float64] | None = None
    detections_only: bool = False
    difference: bool = False
    exposure: NDArray[np.float64] | None = None
    limits_are_confidences: bool = False
    wavelength_column: str = ""
    ids: tuple[str, ...] = ()  # in a catalogue, where it has several

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: np.ndarray) -> Points:
        columns = {name: getattr(self, name) for name in _NUMBERS + _LABELS}
        return self._with(**{k: v[rows] for k, v in columns.items() if v is not None})

    @property
    def is_limit(self) -> NDArray[np.bool_]:
        return self.drop_reason.among([UPPER_LIMIT])

    def dropping(self, rows: NDArray[np.bool_], reason: str) -> Points:
        codes = np.where(rows, 0, self.drop_reason.codes + 1)
        return self._with(drop_reason=Labels.of(codes, (reason, *self.drop_reason.categories)))

    def with_notes(self, *notes: str) -> Points:
        return self._with(notes=self.notes + notes)

    def _with(self, **changes: object) -> Points:
        """Like `dataclasses.replace`, which is slow enough to matter in a survey of small files."""
        changed = object.__new__(Points)
        vars(changed).update(vars(self), **changes)
        return changed


_NUMBERS = ("time", "value", "error", "wavelength", "exposure")
_LABELS = ("band", "image", "instrument", "field", "drop_reason")


def join(parts: Sequence[Points]) -> Points:
    """Concatenate parts, keeping the first one's metadata and the columns that all of them have."""
    if len(parts) == 1:
        return parts[0]
    columns: dict[str, object] = {}
    for name in _NUMBERS + _LABELS:
        pieces = [getattr(part, name) for part in parts]
        if name == "exposure" and any(piece is not None for piece in pieces):
            pieces = [np.zeros(len(p)) if p.exposure is None else p.exposure for p in parts]
        if any(piece is None for piece in pieces):
            columns[name] = None
        else:
            columns[name] = np.concatenate(pieces) if name in _NUMBERS else Labels.join(pieces)
    notes = tuple(dict.fromkeys(note for part in parts for note in part.notes))
    alerts = any(part.detections_only for part in parts)
    difference = any(part.difference for part in parts)
    columns["limits_are_confidences"] = any(part.limits_are_confidences for part in parts)
    return parts[0]._with(notes=notes, detections_only=alerts, difference=difference, **columns)
