"""Which columns of a table hold what. Columns are given by their index."""

from __future__ import annotations

from dataclasses import dataclass, replace

from jaxdrw.io.columns.conventions import Conversion, Cut, Survey


@dataclass(frozen=True)
class Series:
    """One column of values. A long table has one of these, and a side-by-side table several.

    Attributes:
        unit: "mag", "flux", or None if the header does not say.
        band, image: The band and the lensed image in the column's name, or "".
        scale: The physical unit, such as "mjy", or "".
        fields: Columns that together name a zero level, such as ZTF's field, CCD and quadrant.
    """

    value: int
    error: int
    unit: str | None = None
    band: str = ""
    image: str = ""
    time: int | None = None
    flags: tuple[tuple[int, Cut], ...] = ()
    extra: int | None = None
    convert: Conversion | None = None
    scale: str = ""
    fields: tuple[int, ...] = ()
    lower_error: int | None = None  # where `error` is only the upper one
    otherwise: tuple[int, ...] = ()  # the values and errors for the rows that lack these
    difference: bool = False


@dataclass(frozen=True)
class Blocks:
    """Runs of rows that are each one band, image or instrument, as `role` says.

    Attributes:
        starts: The line or row number at which each block starts.
        end: The number of the last line or row that was searched for blocks.
    """

    role: str
    starts: tuple[int, ...]
    names: tuple[str, ...]
    end: int


@dataclass(frozen=True)
class Exposure:
    """Where a table states its exposures.

    Attributes:
        columns: Of the width; or of the distances to both ends; or none, if every row has `days`.
        days: In one unit of those columns.
        are_edges: Whether the two columns are the times at which each bin starts and ends.
    """

    columns: tuple[int, ...]
    days: float = 1.0
    are_edges: bool = False


@dataclass(frozen=True)
class Layout:
    """The role of each column of a table, and notes on how the roles were decided."""

    survey: Survey
    series: tuple[Series, ...]
    band: int | None
    image: int | None
    instrument: int | None
    object: int | None
    notes: tuple[str, ...]
    doubtful_bands: bool = False  # the band column was guessed, and holds no known filters
    blocks: Blocks | None = None
    wavelength: int | None = None
    spectral_unit: str = ""  # of the wavelength column, which may hold frequencies or energies
    clock: int | None = None  # the time of day, where the times are only dates
    time_unit: str = ""  # what the user said that it is
    time_option: str = ""  # what `--columns` needs to name the time, with the user's other roles
    names: tuple[str, ...] = ()  # the header as it was understood
    finer_ids: int | None = None  # a survey's own ids, where `object` groups several of them
    depth: int | None = None  # the column of limiting magnitudes
    detections_only: bool = False
    exposure: Exposure | None = None

    def with_flags(self, flags: tuple[tuple[int, Cut], ...]) -> Layout:
        """Add cuts, each with its column, to every series."""
        series = (replace(each, flags=each.flags + flags) for each in self.series)
        return replace(self, series=tuple(series)) if flags else self

    @property
    def has_bands(self) -> bool:
        by_instrument = self.survey.band_of_instrument and self.instrument is not None
        return bool(self.band is not None or self.series[0].band or by_instrument)

    @property
    def has_images(self) -> bool:
        return self.image is not None or bool(self.series[0].image)

    @property
    def used(self) -> set[int | None]:
        columns = {self.band, self.image, self.instrument, self.object}
        columns |= {self.wavelength, self.finer_ids, self.clock}
        for series in self.series:
            columns |= {series.time, series.value, series.error, series.extra, *series.fields}
            columns |= {
                series.lower_error,
                *series.otherwise,
                *(column for column, _ in series.flags),
            }
        return columns
