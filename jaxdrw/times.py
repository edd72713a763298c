"""Convert times of any kind to days, and check them. File readers and arrays share this code."""

from __future__ import annotations

import warnings
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxdrw.errors import InputError, JaxdrwWarning
from jaxdrw.units import real_numbers, refuse_rows

JD_OF_MJD_ZERO = 2400000.5
UNIX_EPOCH_MJD = 40587
MJDS = (10_000, 100_000)  # the years 1886 to 2132
MODERN_MJDS = (40_000, 70_000)  # 1968 to 2050

# A gap of this many days (82 years) is longer than any pause in monitoring, but shorter than the
# jump that appears when 50000 is subtracted from only some of the times.
_ORIGIN_GAP = 30_000
_USUAL_OFFSETS = (50_000, 2_400_000, 2_450_000)  # between JD, MJD and JD - 2450000

Times = NDArray[np.float64]


class CheckedDays(np.ndarray):
    """Marks times that a light curve has already accepted, so that `as_days` skips most checks."""


def as_days(name: str, given: Any, *, like: Times | None = None, moved: bool = False) -> Times:
    """Convert one or more times or intervals to a new one-dimensional array of finite days.

    Args:
        name: What to call them in a message.
        given: Numbers of days; dates or an astropy `Time`, which become MJD; or durations, such
            as an astropy Quantity or Column with a unit.
        like: A light curve's times. The result then counts from the same origin, JD or MJD.
        moved: Whether these are a light curve's times, shifted on purpose. Any gap is then allowed.
    """
    days, are_dates = to_days(name, given)
    days = np.atleast_1d(days)
    if days.ndim != 1:
        raise InputError(f"{name} must be one-dimensional, but its shape is {days.shape}.")
    refuse_rows(name, days, ~np.isfinite(days), "finite")
    if not len(days) or isinstance(given, CheckedDays):
        return days
    if like is None or is_calendar(like).all() or are_dates:
        refuse_other_units(days)
    # Refuse only a gap that matches a usual change of origin. A forecast may well have others.
    gap = None if moved else origin_gap(days)
    if gap and any(abs(gap[1] - gap[0] - offset) < MJDS[0] for offset in _USUAL_OFFSETS):
        refuse_origin_gap(days)
    return days if like is None else _with_origin_of(like, name, days, are_dates)


def to_days(name: str, given: Any) -> tuple[Times, bool]:
    """Convert times of any shape to days (NaN where missing), and say whether they were dates."""
    if isinstance(given, list | tuple) and given and _is_time_or_quantity(given[0]):
        parts = [to_days(name, each) for each in given]
        return np.array([days for days, _ in parts]), parts[0][1]
    if hasattr(given, "jd1"):  # astropy's Time and TimeDelta
        are_dates = hasattr(given, "mjd")
        return real_numbers(name, given.mjd if are_dates else given.jd), are_dates
    scale = 1.0
    unit = getattr(given, "unit", None)
    if unit is not None and hasattr(unit, "is_equivalent") and str(unit):
        if unit.is_equivalent("day"):
            scale = unit.to("day")
        elif not any(word in str(unit).lower() for word in ("jd", "day")):  # as in "BJD - 2457000"
            raise InputError(f"{name} is in {unit}, which is not a unit of time.")
    data = np.asarray(getattr(given, "unmasked", given))
    if data.dtype.kind == "O" and data.size and isinstance(data.flat[0], date):
        import pandas as pd

        moments = pd.to_datetime(data.ravel(), utc=True).tz_localize(None)
        data = moments.to_numpy().reshape(data.shape)
    if data.dtype.kind == "M":
        since = data.astype("datetime64[us]") - np.datetime64("1970-01-01")
        return since / np.timedelta64(1, "D") + UNIX_EPOCH_MJD, True
    if data.dtype.kind == "m":
        return data.astype("timedelta64[us]") / np.timedelta64(1, "D"), False
    if data.dtype.kind == "b":
        raise InputError(f"{name} must be numbers of days, not bool values.")
    if data.dtype.kind == "f" and data.dtype.itemsize < 8 and name == "time":
        warn_of_coarse_times(data, scale)
    return real_numbers(name, given) * scale, False


def warn_of_coarse_times(times: NDArray[np.floating], days_in_unit: float = 1.0) -> None:
    """Say how much precision times have lost by being stored in fewer than 64 bits."""
    largest = np.abs(times[np.isfinite(times)]).max(initial=0)
    minutes = float(np.spacing(largest)) * days_in_unit * 1440
    warnings.warn(
        f"The times are {times.dtype.name}, which has lost precision: they are rounded to steps of "
        f"up to {minutes:.2g} minutes. Load them again as float64.",
        JaxdrwWarning,
        stacklevel=6,
    )


def is_calendar(times: Times) -> NDArray[np.bool_]:
    """Which times could be an MJD or a JD."""
    mjd = np.where(times > JD_OF_MJD_ZERO, times - JD_OF_MJD_ZERO, times)
    return (mjd > MJDS[0]) & (mjd < MJDS[1])


def are_julian_dates(times: Times) -> bool:
    return bool(MJDS[0] < times.min() - JD_OF_MJD_ZERO and times.max() - JD_OF_MJD_ZERO < MJDS[1])


def refuse_other_units(times: Times) -> None:
    """Refuse times above 10⁷, which no JD reaches: Unix seconds, dates such as 20240131, etc."""
    if (first := times.min()) > 1e7:
        raise InputError(
            f"times such as {first:.10g} are not in days. Give MJD, JD or dates such as 2024-01-31."
        )


def refuse_origin_gap(times: Times) -> None:
    if (gap := origin_gap(times)) is not None:
        raise InputError(
            f"the times jump from {gap[0]:.10g} to {gap[1]:.10g}, so they have different origins, "
            "or one is mistyped, or they are not in days. Give them all as MJD."
        )


def origin_gap(times: Times) -> tuple[float, float] | None:
    """The times on each side of a gap that only a change of origin can explain, or None."""
    span = np.ptp(times)
    if span < _ORIGIN_GAP:
        return None
    ordered = np.sort(times)
    steps = np.diff(ordered)
    i = int(np.argmax(steps))
    if steps[i] > max(_ORIGIN_GAP, span / 2) and is_calendar(ordered[i : i + 2]).any():
        return float(ordered[i]), float(ordered[i + 1])
    return None


def overlap(a: Times, b: Times) -> bool:
    """Whether two curves overlap in time by more than a quarter of the shorter one's span."""
    shared = min(a.max(), b.max()) - max(a.min(), b.min())
    return bool(shared > min(np.ptp(a), np.ptp(b)) / 4)


def _is_time_or_quantity(time: object) -> bool:
    return hasattr(time, "jd1") or hasattr(time, "to_value")


def _with_origin_of(curve: Times, name: str, days: Times, are_dates: bool) -> Times:
    """Convert `days` between JD and MJD, to match the light curve whose times are `curve`."""
    span = f"{curve.min():.1f} to {curve.max():.1f}"
    if not is_calendar(curve).all():
        if are_dates:
            raise InputError(
                f"{name} holds dates, but the light curve's times ({span}) are neither MJD nor JD. "
                "Give days from the light curve's own origin."
            )
        return days
    if is_calendar(days).all():
        return days + JD_OF_MJD_ZERO * (are_julian_dates(curve) - are_julian_dates(days))
    if days.max() < min(MJDS[0], curve.min() - _ORIGIN_GAP):
        warnings.warn(
            f"{name} ends at {days.max():.10g}, long before the light curve ({span}). If it has "
            "another origin, such as JD 2450000, count it as the light curve does.",
            JaxdrwWarning,
            stacklevel=5,
        )
    return days
