"""The validated container for one object's photometry."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxdrw import filters, units
from jaxdrw.axes import as_names, labelled_axis
from jaxdrw.errors import InputError, check_choice
from jaxdrw.filters import kept_wavelengths, order_bands, order_names
from jaxdrw.times import CheckedDays, as_days, to_days

MAX_ROWS = 10_000_000
UNNAMED_BAND = "value"
UPPER_LIMIT = "upper limit"  # the reason in `dropped` for a limit that cannot be used
FAINTEST = 2.0  # a flux of fewer errors than this has no useful magnitude
ZeroPoint = float | Mapping[str, float] | None
ARRAY_FIELDS = ("time", "value", "error", "band_index", "image_index", "instrument_index")
LABEL_FIELDS = ("bands", "images", "instruments", "unit")


class LightCurve:
    """One object's measurements, in any number of bands and lensed images.

    Give one entry per measurement, in any order; times may tie. The rows are stored in time
    order, and the arrays are read-only. Once `jaxdrw.Params` or `jaxdrw.log_likelihood` has been
    loaded, a light curve is a JAX pytree, and can be passed through `jit` and `vmap`.

    Args:
        time: Observed-frame days, such as MJD. Dates and an astropy `Time` become MJD, and
            astropy's units become days.
        value: Magnitudes or fluxes. If they carry an astropy unit, mmag become mag.
        error: One standard deviation of each value; positive. If they carry an astropy unit, they
            are converted to that of the values, or refused.
        band: The band of each measurement, or one name for all. The default is `"value"`.
            Spaces around a label are removed.
        image: The lensed image of each measurement.
        instrument: The instrument of each measurement, for fitting zero-point offsets.
        unit: `"mag"` or `"flux"`. By default what the values' own unit says, or else `"mag"`.
        flux_unit: The physical unit of plain fluxes, such as `"mJy"`. It is kept in lower case.
        wavelengths: Band to wavelength in ångströms, where the data state one. Common filters
            need none.
        bands: The order of the band axis. By default common filters come first, by wavelength,
            then other names, sorted.
        images: The order of the image axis; sorted by default.
        dropped: How many points were left out on the way here, by reason.
        notes: What a reader assumed or converted, in plain sentences.
        detections_only: Whether a point exists only where the object was detected on a difference
            image, as in a table of alerts. The epochs at which it was near its template's
            brightness are then missing, which biases a fit. Forced photometry has them all.
        difference: Whether the fluxes are relative to a template, and so have no magnitude or
            logarithm. It makes `"flux"` the default unit.
        limits: The epochs with no detection, as a light curve of their own, in the same unit. Each
            says that the source was measured as fainter than its value, with its error. For
            difference fluxes it says that the measurement was within ± that value.
        exposure: The days that each measurement is an average over, or one number for all. `time`
            is the middle. One number also serves for any limits that state none.
        missing: How many of the upper limits in `dropped` are in each band, if that is known.

    Attributes:
        time, value, error: Arrays with one entry per measurement.
        exposure: Another such array, or None if every measurement is an instant.
        limits: A light curve, or None.
        bands, images, instruments: The names along each axis; the last two may be empty.
        band_index, image_index, instrument_index: Each measurement's place on those axes.
    """

    # For a curve that is rebuilt without `__init__`, from a pytree or an older pickle.
    wavelengths: Mapping[str, float] = MappingProxyType({})
    flux_unit = ""
    detections_only = False
    difference = False
    limits: LightCurve | None = None
    exposure: Any = None
    missing: Mapping[str, int] = MappingProxyType({})

    def __init__(
        self,
        time: ArrayLike,
        value: ArrayLike,
        error: ArrayLike,
        *,
        band: ArrayLike | None = None,
        image: ArrayLike | None = None,
        instrument: ArrayLike | None = None,
        unit: str | None = None,
        flux_unit: str = "",
        wavelengths: Mapping[str, float] | None = None,
        bands: Sequence[str] | None = None,
        images: Sequence[str] | None = None,
        dropped: Mapping[str, int] | None = None,
        notes: Iterable[str] = (),
        detections_only: bool = False,
        difference: bool = False,
        limits: LightCurve | None = None,
        exposure: ArrayLike | None = None,
        missing: Mapping[str, int] | None = None,
    ) -> None:
        ours, its = units.unit_of(value) or units.stated_unit(flux_unit), units.unit_of(error)
        factors = units.unit_factors(ours, its, ("value", "error"))
        self.unit = _mag_or_flux(unit or ("flux" if difference else None), ours or its)
        if difference and self.unit == "mag":
            raise InputError('difference=True is for fluxes, but unit is mag: give unit="flux".')
        self.difference = bool(difference)
        self.flux_unit = (ours or its) if self.unit == "flux" else ""
        times, values, errors = _measurements(time, value, error, factors)
        n = len(times)
        if band is None:
            band = bands[0] if bands is not None and len(bands) == 1 else UNNAMED_BAND
        self.bands, band_index = labelled_axis("band", band, bands, n, order_bands)
        self.images, image_index = labelled_axis("image", image, images, n, order_names)
        self.instruments, instrument_index = labelled_axis(
            "instrument", instrument, None, n, order_names
        )
        self.wavelengths = _wavelengths(wavelengths or {}, self.bands)
        self.dropped = {reason: int(count) for reason, count in (dropped or {}).items() if count}
        self.notes = tuple(notes)
        self.detections_only = bool(detections_only)

        self.missing = {band: int(count) for band, count in (missing or {}).items() if count}

        widths = _exposures(exposure, n)
        keys = (band_index, image_index, instrument_index, values, errors)
        order = _row_order(times, *keys, *([] if widths is None else [widths]))
        self.time: NDArray[np.float64] = _frozen(times[order])
        self.value: NDArray[np.float64] = _frozen(values[order])
        self.error: NDArray[np.float64] = _frozen(errors[order])
        self.band_index: NDArray[np.int32] = _frozen(band_index[order])
        self.image_index: NDArray[np.int32] = _frozen(image_index[order])
        self.instrument_index: NDArray[np.int32] = _frozen(instrument_index[order])
        self.exposure = None if widths is None else _frozen(widths[order])
        self.limits = None if limits is None else _as_limits_of(self, limits, exposure)

    @property
    def band(self) -> NDArray[np.str_]:
        """The band of each measurement."""
        return np.array(self.bands)[self.band_index]

    @property
    def image(self) -> NDArray[np.str_] | None:
        """The image of each measurement, if there are images."""
        return np.array(self.images)[self.image_index] if self.images else None

    @property
    def instrument(self) -> NDArray[np.str_] | None:
        """The instrument of each measurement, if there are instruments."""
        return np.array(self.instruments)[self.instrument_index] if self.instruments else None

    @property
    def counts(self) -> dict[str, int]:
        """The number of measurements in each band, over all images."""
        counts = np.bincount(self.band_index, minlength=len(self.bands))
        return dict(zip(self.bands, counts.tolist(), strict=True))

    def select(
        self, *, bands: Sequence[str] | None = None, images: Sequence[str] | None = None
    ) -> LightCurve:
        """The measurements in some bands or images, with the axes in the order given.

        Args:
            bands: The names to keep; by default all.
            images: Likewise, for lensed images.
        """
        keep = np.ones(len(self), bool)
        axes: dict[str, Any] = {}
        for axis, wanted, labels in (("bands", bands, self.band), ("images", images, self.image)):
            if wanted is None:
                continue
            names = axes[axis] = as_names(wanted)
            present = getattr(self, axis)
            if unknown := [name for name in names if name not in present]:
                raise InputError(
                    f"There is no {axis[:-1]} {unknown[0]!r}; the {axis} are: "
                    f"{', '.join(present) or 'none'}."
                )
            keep &= np.isin(np.asarray(labels), names)
        if (limits := self.limits) is not None:
            within = np.isin(limits.band, axes.get("bands", limits.bands))
            if "images" in axes and limits.images:
                within &= np.isin(np.asarray(limits.image), axes["images"])
            axes["limits"] = limits.replace(keep=within) if within.any() else None
        return self.replace(keep=keep, **axes)

    def replace(self, *, keep: ArrayLike | None = None, **changes: Any) -> LightCurve:
        """A copy with some of the constructor's arguments changed, then cut to the rows in `keep`.

        A band or image that loses all its rows leaves its axis, unless `changes` names the axis.
        A new `unit` only relabels the values: `to_flux` and `to_magnitudes` convert them.

        Unless `limits` is given, a limit stays if a measurement next to it in its band does, and is
        shifted or scaled with the times and values. After any other change of most of those, or of
        the bands, the limits no longer apply, and are counted in `dropped`.

        Args:
            keep: A boolean for each row; by default all.
            **changes: Arguments of `LightCurve`.
        """
        rows = slice(None) if keep is None else np.asarray(keep)
        if self.limits is not None and "limits" not in changes:
            limits, applies = _carried(self, self.limits, rows, changes)
            return (self if applies else self.without_limits()).replace(
                keep=keep, limits=limits, **changes
            )
        arguments: dict[str, Any] = {"unit": self.unit, "dropped": self.dropped}
        arguments["missing"] = self.missing
        if not {"value", "unit"} & changes.keys():
            arguments["flux_unit"] = self.flux_unit
        arguments["difference"] = self.difference and changes.get("unit") != "mag"
        arguments |= {"notes": self.notes, "detections_only": self.detections_only, **changes}
        for name in ("time", "value", "error", "band", "image", "instrument", "exposure"):
            column = changes[name] if name in changes else getattr(self, name)
            if name == "time":
                column = (as_days(name, column, moved=True) if name in changes else column).view(
                    CheckedDays
                )
            arguments[name] = np.asanyarray(column)[rows] if np.ndim(column) else column
        for name in ("band", "image"):
            if name not in changes and arguments[name] is not None:
                left = set(arguments[name].tolist())
                axis = [
                    label for label in getattr(self, name + "s") if keep is None or label in left
                ]
                arguments.setdefault(name + "s", axis)
        curve = LightCurve(**arguments)
        if "wavelengths" not in changes:
            curve.wavelengths = kept_wavelengths(self.bands, self.wavelengths, curve.bands)
        return curve

    def without_limits(self) -> LightCurve:
        """A copy whose limits are only counted, in `dropped`."""
        if self.limits is None:
            return self
        dropped = Counter(self.dropped) + Counter({UPPER_LIMIT: len(self.limits)})
        missing = Counter(self.missing) + Counter(self.limits.counts)
        return self.replace(limits=None, dropped=dropped, missing=missing)

    def to_flux(self, flux_unit: str = "uJy", *, zero_point: ZeroPoint = None) -> LightCurve:
        """Convert magnitudes to flux. The errors are converted to first order.

        Args:
            flux_unit: The unit of the result: Jy, mJy, uJy, nJy or nanomaggies, unless there is a
                `zero_point`. Fluxes that are in one of those units already are rescaled.
            zero_point: The magnitude of a flux of 1 in that unit: one number, or one for each band
                by name. By default WISE's and Gaia's magnitudes are Vega, and others are AB. It
                must be given for filters such as B, J and UVW2, which are published in both.
        """
        target = units.stated_unit(flux_unit)
        zero = self._zero_points(zero_point, target)
        if self.unit == "mag":
            if zero_point is None:
                self._refuse_unknown_system(zero)
            flux = 10 ** (-0.4 * (self.value - zero))
            error = flux * self.error / units.MAGS_PER_E_FOLD
        elif zero_point is None:
            factor = 10 ** (0.4 * (zero - self._zero_points(None, self.flux_unit)))
            flux, error = factor * self.value, factor * self.error
        else:
            raise InputError("The light curve is in flux already, so it takes no zero_point.")
        limits = self.limits and self.limits.to_flux(target, zero_point=zero_point)
        return self.replace(value=flux, error=error, unit="flux", flux_unit=target, limits=limits)

    def to_magnitudes(self, *, zero_point: ZeroPoint = None) -> LightCurve:
        """Convert total fluxes to magnitudes. The errors are converted to first order.

        A flux of under two errors has no useful magnitude. It becomes a limit at two errors.

        Args:
            zero_point: The magnitude of a flux of 1: one number, or one for each band by name. By
                default, the magnitudes are Vega in WISE's and Gaia's bands, and AB in others.
        """
        if self.unit == "mag":
            return self
        refuse_differences(self)
        zero = self._zero_points(zero_point, self.flux_unit)
        is_faint = self.value < FAINTEST * self.error
        if is_faint.any() and not is_faint.all():
            at = {"value": FAINTEST * self.error, "flux_unit": self.flux_unit}
            faint = self.replace(keep=is_faint, limits=None, dropped={}, notes=(), **at)
            both = faint if self.limits is None else joined(faint, self.limits)
            return self.replace(keep=~is_faint, limits=both).to_magnitudes(zero_point=zero_point)
        limits = self.limits and _limits_in_magnitudes(self.limits, zero_point)
        measured = in_magnitudes(self.replace(limits=None), 10 ** (0.4 * zero), UPPER_LIMIT)
        return measured.replace(limits=limits)

    def _refuse_unknown_system(self, zero: NDArray[np.float64]) -> None:
        """Refuse bands whose magnitudes may be AB or Vega. `zero` is each row's default."""
        names = filters.true_filters(self.bands, self.wavelengths)
        if not (unsure := [band for band in self.bands if names[band] in filters.OFTEN_VEGA]):
            return
        usual = dict(zip(self.band.tolist(), zero.tolist(), strict=True))
        ab = {band: round(usual.get(band, 0.0), 3) for band in self.bands}
        vega = {b: round(at - filters.OFTEN_VEGA.get(names[b], 0), 3) for b, at in ab.items()}
        raise InputError(
            f"The magnitudes in {', '.join(unsure)} may be Vega or AB. If they are Vega, give "
            f"zero_point={vega}; if they are AB, give zero_point={ab}."
        )

    def _zero_points(self, given: ZeroPoint, flux_unit: str) -> NDArray[np.float64]:
        """Each row's zero point."""
        if given is None:
            if (ab := units.ab_zero_point(flux_unit)) is None:
                found = f"are in {flux_unit}" if flux_unit else "have no stated unit"
                raise InputError(
                    f"The fluxes {found}, so their zero point is unknown. Give zero_point, or a "
                    "flux_unit of Jy, mJy, uJy, nJy or nanomaggies."
                )
            names = filters.true_filters(self.bands, self.wavelengths)
            given = {band: ab - filters.ALWAYS_VEGA.get(names[band], 0) for band in self.bands}
        each = given if isinstance(given, Mapping) else dict.fromkeys(self.bands, given)
        zero = units.real_numbers("zero_point", [each.get(band, np.nan) for band in self.bands])
        if zero.shape != (len(self.bands),) or not np.isfinite(zero).all():
            raise InputError(
                f"zero_point must be a finite number, or map each of {', '.join(self.bands)} to "
                f"one, but it is {given}."
            )
        return zero[self.band_index]

    def __len__(self) -> int:
        return int(self.time.shape[-1])

    def __eq__(self, other: object) -> bool:
        """The same measurements and axes; `wavelengths` and what a reader reported do not count."""
        if not isinstance(other, LightCurve):
            return NotImplemented
        return self.limits == other.limits and all(
            np.array_equal(getattr(self, name), getattr(other, name))
            for name in (*LABEL_FIELDS, *ARRAY_FIELDS, "exposure")
        )

    def __hash__(self) -> int:
        return hash(tuple(getattr(self, name) for name in LABEL_FIELDS))

    def __repr__(self) -> str:
        images = f", images {', '.join(self.images)}" if self.images else ""
        bands = ", ".join(self.bands)
        unit = "difference flux" if self.difference else self.unit
        limits = f" and {len(self.limits)} limits" if self.limits else ""
        return f"<LightCurve: {len(self)} points{limits} in {unit}, bands {bands}{images}>"


def refuse_differences(lc: LightCurve) -> None:
    """Refuse fluxes that are relative to a template, for a caller that needs magnitudes."""
    if lc.difference:
        raise InputError(
            "These are difference fluxes, which have no magnitudes. Add the template's flux first: "
            "lc.replace(value=lc.value + template, flux_unit=lc.flux_unit, difference=False). If "
            "they are total fluxes already, read them with --columns difference=none."
        )


def in_magnitudes(lc: LightCurve, zero: ArrayLike, reason: str) -> LightCurve:
    """Convert fluxes, with a flux of `zero` at magnitude 0. Faint ones are dropped for `reason`."""
    usable = lc.value >= FAINTEST * lc.error
    if not usable.any():
        raise InputError(
            f"No flux is {FAINTEST:g} errors above zero, so there are no magnitudes. They need "
            "total fluxes, not differences."
        )
    flux = np.where(usable, lc.value, 1.0)
    return lc.replace(
        keep=usable,
        value=-2.5 * np.log10(flux / zero),
        error=units.MAGS_PER_E_FOLD * lc.error / flux,
        unit="mag",
        dropped={**lc.dropped, reason: lc.dropped.get(reason, 0) + int((~usable).sum())},
    )


def _limits_in_magnitudes(limits: LightCurve, zero_point: ZeroPoint) -> LightCurve:
    """A limit of under two errors is raised to that, as a fainter flux has no magnitude."""
    value = np.maximum(limits.value, FAINTEST * limits.error)
    raised = limits.replace(value=value, flux_unit=limits.flux_unit)
    return raised.to_magnitudes(zero_point=zero_point)


def joined(first: LightCurve, second: LightCurve) -> LightCurve:
    """The first curve, with the measurements of the second too."""
    columns: dict[str, Any] = {"flux_unit": first.flux_unit, "limits": first.limits}
    blanks = {"exposure": 0.0, "instrument": "unknown"}
    for name in ("time", "value", "error", "band", "image", "instrument", "exposure"):
        parts = [(getattr(lc, name), len(lc)) for lc in (first, second)]
        if any(part is not None for part, _ in parts):
            filled = (np.full(n, blanks.get(name)) if part is None else part for part, n in parts)
            columns[name] = np.concatenate(list(filled))
    bands = tuple(dict.fromkeys(first.bands + second.bands))
    return first.replace(**columns, bands=bands, images=first.images or None)


def _as_limits_of(lc: LightCurve, limits: object, exposure: ArrayLike | None) -> LightCurve:
    """Check a curve's limits, and give them its unit, its origin of time and any lone band."""
    if not isinstance(limits, LightCurve) or limits.limits is not None:
        raise InputError(
            "limits must be a LightCurve of its own, whose values are the depths: "
            "LightCurve(time, depth, error, band=band)."
        )
    stated = {lc.flux_unit, limits.flux_unit} - {""}
    if (limits.unit, lc.unit) == ("flux", "mag") or len(stated) > 1:
        its, ours = (each.flux_unit or each.unit for each in (limits, lc))
        raise InputError(f"The limits are in {its}, but the measurements in {ours}. Convert them.")
    if lc.unit == "flux" and lc.difference:
        units.refuse_rows("A limit on a difference", limits.value, limits.value <= 0, "positive")
    changes: dict[str, Any] = {
        "unit": lc.unit,
        "flux_unit": lc.flux_unit,
        "difference": lc.difference,
    }
    if limits.bands == (UNNAMED_BAND,) != lc.bands:
        if len(lc.bands) > 1:
            raise InputError(f"The limits name no band. Give each one of {', '.join(lc.bands)}.")
        changes["band"] = lc.bands[0]
    if limits.exposure is None and lc.exposure is not None and not np.ndim(exposure):  # type: ignore[arg-type]
        changes["exposure"] = exposure
    time = as_days("The limits' time", limits.time, like=lc.time)
    changes["wavelengths"] = {b: at for b, at in lc.wavelengths.items() if b in limits.bands}
    if np.array_equal(time, limits.time) and all(
        np.array_equal(getattr(limits, name), value) for name, value in changes.items()
    ):
        return limits
    return limits.replace(time=time, **changes)


def _carried(
    lc: LightCurve, limits: LightCurve, rows: Any, changes: dict[str, Any]
) -> tuple[LightCurve | None, bool]:
    """The limits that go with `lc.replace`, and whether they still apply."""
    moved: dict[str, Any] = {"unit": changes.get("unit", lc.unit)}
    for name in changes.keys() & {"time", "value", "band"}:
        old, new = getattr(lc, name), changes[name]
        new = as_days(name, new, moved=True) if name == "time" else np.asarray(new)
        if name == "band" and len(lc.bands) == len(limits.bands) == 1 and not new.ndim:
            moved[name] = new
        elif new.shape != old.shape:
            return None, False
        elif np.mean(new == old) <= 0.5:
            slope = 0.0 if name == "band" else np.ptp(new) / (np.ptp(old) or np.inf)
            if not slope > 0 or np.ptp(new - slope * old) > 1e-8 * np.ptp(new):
                return None, False
            shift = np.median(new - slope * old)
            moved[name] = slope * getattr(limits, name) + shift
            if name == "value" and lc.difference and abs(shift) > 1e-8 * np.ptp(new):
                return None, False  # a difference's limit lies to both sides of zero
            if name == "value" and "error" in changes:
                moved["error"] = slope * limits.error
    if changes.get("difference", lc.difference) != lc.difference:
        return None, False
    if "exposure" in changes and not np.ndim(changes["exposure"]):
        moved["exposure"] = changes["exposure"]
    is_kept, stays = np.zeros(len(lc), bool), np.ones(len(limits), bool)
    is_kept[rows] = True
    for band in set(limits.bands) & set(lc.bands):
        own, its = lc.band == band, limits.band == band
        if own.any():
            after = np.searchsorted(lc.time[own], limits.time[its])
            stays[its] = is_kept[own].take([after - 1, after], mode="clip").any(axis=0)
    return limits.replace(keep=stays, **moved) if stays.any() else None, True


def _exposures(given: Any, n: int) -> NDArray[np.float64] | None:
    if given is None:
        return None
    days, are_dates = to_days("exposure", given)
    if are_dates or days.shape not in ((), (n,)):
        raise InputError(f"exposure must be one number of days, or one for each of the {n} times.")
    days = np.atleast_1d(days)
    units.refuse_rows("exposure", days, ~((days >= 0) & (days < np.inf)), "0 or more days")
    return days * np.ones(n) if days.any() else None


def named_curves(curves: Any, caller: str) -> dict[Any, LightCurve]:
    """Light curves in one unit, by their keys in a mapping or else by their places."""
    if not isinstance(curves, Iterable) or isinstance(curves, str):
        curves = [curves]
    named = dict(curves.items() if isinstance(curves, Mapping) else enumerate(curves))
    if not named:
        raise InputError(f"{caller} needs at least one light curve.")
    by_unit: dict[str, Any] = {}
    for id, lc in named.items():
        if not isinstance(lc, LightCurve):
            raise InputError(
                f"{caller} takes light curves, but object {id} is a {type(lc).__name__}. "
                "jaxdrw.read makes one."
            )
        by_unit.setdefault(lc.flux_unit or lc.unit, id)
    if len(by_unit) > 1:
        found = ", and ".join(f"object {id} is in {unit}" for unit, id in by_unit.items())
        raise InputError(
            f"The light curves must be in one unit, but {found}. Convert them with "
            "LightCurve.to_flux or to_magnitudes."
        )
    return named


def _mag_or_flux(unit: str | None, physical: str) -> str:
    own = "mag" if physical in units.MAGS else "flux" if physical else None
    if unit is None:
        return own or "mag"
    check_choice("unit", unit, ("mag", "flux"))
    if own not in (None, unit):
        raise InputError(f"unit is {unit}, but the measurements are in {physical}: give {own!r}.")
    return unit


def _wavelengths(given: Mapping[str, float], bands: tuple[str, ...]) -> dict[str, float]:
    stated = {str(band).strip(): units.as_angstroms(band, at) for band, at in given.items()}
    if unknown := [band for band in stated if band not in bands]:
        raise InputError(f"wavelengths names {unknown[0]!r}, but the bands are {', '.join(bands)}.")
    return {band: stated[band] for band in bands if band in stated}


def _measurements(
    time: Any, value: Any, error: Any, factors: tuple[float, float]
) -> tuple[NDArray[np.float64], ...]:
    columns = {
        "time": as_days("time", time),
        "value": _numbers("value", value) * factors[0],
        "error": _numbers("error", error) * factors[1],
    }
    lengths = {name: len(column) for name, column in columns.items()}
    if len(set(lengths.values())) > 1:
        found = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise InputError(f"time, value and error must have the same length, but {found}.")
    if lengths["time"] == 0:
        raise InputError("The light curve is empty: it has no measurements.")
    if lengths["time"] > MAX_ROWS:
        raise InputError(f"{lengths['time']:,} measurements exceed the limit of {MAX_ROWS:,}.")
    for name in ("value", "error"):
        units.refuse_rows(name, columns[name], ~np.isfinite(columns[name]), "finite")
    units.refuse_rows("error", columns["error"], columns["error"] <= 0, "positive")
    return tuple(columns.values())


def _numbers(name: str, column: Any) -> NDArray[np.float64]:
    numbers = units.real_numbers(name, column)
    if numbers.ndim != 1:
        raise InputError(
            f"{name} must be one-dimensional, with one entry per measurement, "
            f"but its shape is {numbers.shape}."
        )
    return numbers


def _row_order(time: NDArray[np.float64], *tie_breakers: NDArray[Any]) -> NDArray[np.intp]:
    """Time order, with ties broken by every other column so that input order cannot matter."""
    order = np.argsort(time)
    same = np.diff(time[order]) == 0
    if not same.any():
        return order
    tied = np.flatnonzero(np.append(same, False) | np.append(False, same))
    rows = order[tied]
    order[tied] = rows[np.lexsort([key[rows] for key in (*reversed(tie_breakers), time)])]
    return order


def _frozen(array: NDArray[Any]) -> NDArray[Any]:
    array.flags.writeable = False
    return array
