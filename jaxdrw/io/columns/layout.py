"""Which columns of a table hold what. Columns are given by their index."""

from __future__ import annotations

from dataclasses import dataclass

from jaxdrw.io.columns.conventions import Conversion, Flag, Survey


@dataclass(frozen=True)
class Series:
    """One column of values. A long table has one of these, and a side-by-side table several.

    Attributes:
        unit: "mag", "flux", or None if the header does not say.
        band, image: What the column's name says, or "".
        scale: The physical unit, such as "mjy", or "".
        fields: Columns that together name a zero level, such as ZTF's field, CCD and quadrant.
    """

    value: int
    error: int
    unit: str | None = None
    band: str = ""
    image: str = ""
    time: int | None = None
    flags: tuple[tuple[int, Flag], ...] = ()
    extra: int | None = None
    convert: Conversion | None = None
    scale: str = ""
    fields: tuple[int, ...] = ()
    lower_error: int | None = None  # where `error` is only the upper one


@dataclass(frozen=True)
class Blocks:
    """Runs of rows that are each a band, an image or an instrument: the `role`.

    Attributes:
        starts: The place in the file of each one's first row.
        end: The place of the last row that was looked at.
    """

    role: str
    starts: tuple[int, ...]
    names: tuple[str, ...]
    end: int


@dataclass(frozen=True)
class Layout:
    survey: Survey
    series: tuple[Series, ...]
    band: int | None
    image: int | None
    instrument: int | None
    object: int | None
    notes: tuple[str, ...]
    doubtful_bands: bool = False  # guessed with no header, and not the names of filters
    blocks: Blocks | None = None
    wavelength: int | None = None
    angstroms: float = 1.0  # in a unit of the wavelengths
    names: tuple[str, ...] = ()  # the header as it was understood
    finer_ids: int | None = None  # a survey's own ids, where `object` groups several of them
    depth: int | None = None  # the column of limiting magnitudes
    detections_only: bool = False

    @property
    def has_bands(self) -> bool:
        by_instrument = self.survey.band_of_instrument and self.instrument is not None
        return bool(self.band is not None or self.series[0].band or by_instrument)

    @property
    def has_images(self) -> bool:
        return self.image is not None or bool(self.series[0].image)

    @property
    def used(self) -> set[int | None]:
        columns = {
            self.band,
            self.image,
            self.instrument,
            self.object,
            self.wavelength,
            self.finer_ids,
        }
        for series in self.series:
            columns |= {series.time, series.value, series.error, series.extra, *series.fields}
            columns |= {series.lower_error, *(column for column, _ in series.flags)}
        return columns
