"""The figures of a lag fit that have wavelength, or flux, along their x axis."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import cast

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.container import Container
from matplotlib.figure import Figure

from jaxdrw.errors import InputError
from jaxdrw.models.preparation import known_wavelengths
from jaxdrw.plot import _style as style
from jaxdrw.plot._canvas import figure_of, stack, tiles
from jaxdrw.results.fit import Fit
from jaxdrw.results.layout import WIDTH, AxesLike
from jaxdrw.tasks.lags import disc
from jaxdrw.tasks.lags.echoes import Echoes
from jaxdrw.tasks.lags.result import LagFit
from jaxdrw.tasks.shifts.figures import (
    CROSS,
    MANY_BANDS,
    as_shift_fit,
    centroids_of,
    group_looks,
    mark_doubts,
)
from jaxdrw.tasks.shifts.observation import fitted_curve
from jaxdrw.tasks.shifts.result import ShiftFit


def lags(fit: Fit, *, ax: AxesLike = None) -> Figure:
    """Each band's lag (median and 68.3%) against its wavelength, in the observed frame.

    Grey crosses are the cross-correlation's centroids. Any law is drawn over the free lags. If some
    band has no known wavelength, the bands are evenly spaced instead; give wavelengths with
    `DRW(wavelengths=...)`.

    Args:
        fit: A result of `fit_lags`.
        ax: Where to draw.
    """
    result = as_lag_fit(fit, "lags")
    bands, looks = result.lightcurve.bands, group_looks(result)
    (panel,) = stack(ax, (2.6,), width=0.6 * WIDTH if len(bands) < MANY_BANDS else WIDTH)
    known = known_wavelengths(result.model, result.lightcurve)
    place = known if has_wavelengths(result) else {band: at for at, band in enumerate(bands)}
    panel.axhline(0, color=style.GREY, linewidth=0.6)
    has_law = disc.SCALE.name in result.centre
    handles: dict[str, Artist | Container] = {}
    for band in bands:
        colour, marker = looks[band]
        row = {"median": 0.0, "lower": 0.0, "upper": 0.0}
        if band in result.followers:
            row = (
                result.diagnostics["free_lags"][band] if has_law else result.shift_statistics(band)
            )
        panel.vlines(place[band], row["lower"], row["upper"], color=colour)
        face = colour if band in result.followers else "white"
        (handles[band],) = panel.plot(place[band], row["median"], marker, color=colour, mfc=face)
    handles = handles if has_wavelengths(result) and len(bands) < MANY_BANDS else {}
    beside = 0.012 * np.ptp(list(place.values()))
    for band, centroid in centroids_of(result).items():
        handles["centroid"] = panel.errorbar(
            place[band] + beside, centroid["median"], centroid["sd"], **CROSS
        )
    if has_law:
        handles["disc"] = _law(panel, result, known, place)
    if has_wavelengths(result):
        panel.set_xlabel("Wavelength (Å)")
    else:
        panel.set_xticks(list(place.values()), bands, **style.PLAIN)
        panel.set_xlabel("Band")
    if handles:
        style.legend(panel, handles)
    panel.margins(x=0.1)
    panel.set_ylabel(f"Lag behind {result.reference} (days)", **style.PLAIN)
    mark_doubts(panel, result)
    return figure_of(panel)


def flux_flux(fit: Fit, *, bands: Sequence[str] | None = None, ax: AxesLike = None) -> Figure:
    """Each band's flux against the reference's at its lag, beside the spectra that follow.

    Args:
        fit: A result of `fit_lags`, in flux.
        bands: The continuum bands to use; by default all.
        ax: Where to draw.
    """
    result = as_lag_fit(fit, "flux_flux")
    table, lc, looks = result.flux_flux(bands), result.lightcurve, group_looks(result)
    main, *beside = tiles(ax, 2, height=2.8)
    driver, handles = lc.bands.index(result.reference), {}
    shifts = result.observation.shifts_of(result)
    for band in table.index:
        rows = lc.band_index == lc.bands.index(band)
        x = fitted_curve(result, lc.time[rows] - shifts[band], driver, 0).mean
        handles[band] = style.points(main, x, result.merged().value[rows], None, looks[band])
        gain, offset = cast(Echoes, result.observation).on_reference(result.centre, lc, band)
        ends = np.array([(table["host"][band] - offset) / gain, x.max()])
        main.plot(ends, offset + gain * ends, color=looks[band].colour, linewidth=0.7)
    main.set_xlabel(f"Flux in {result.reference}", **style.PLAIN)
    style.brightness_axis(main, "flux")
    if len(handles) < MANY_BANDS:
        style.legend(main, handles, markerscale=2)
    for panel in beside:
        is_known = table["wavelength"].notna().all()
        x, kinds = table["wavelength"] if is_known else table.index, {}
        for name, label, look in (
            ("variable", "variable RMS", "o"),
            ("host", "host, at least", "^"),
        ):
            kinds[label] = panel.errorbar(x, table[name], table[f"{name}_sd"], fmt=look, ms=4)
        panel.set_xlabel("Wavelength (Å)" if is_known else "Band")
        style.brightness_axis(panel, "flux")
        style.legend(panel, kinds)
    return figure_of(main)


def as_lag_fit(fit: Fit, kind: str) -> LagFit:
    if not isinstance(result := as_shift_fit(fit, kind), LagFit):
        raise InputError(
            f"The figure {kind} needs a result of fit_lags; for delays, draw the scan."
        )
    return result


def _law(ax: Axes, result: ShiftFit, known: dict[str, float], place: Mapping[str, float]) -> Artist:
    """Draw the fitted law as a curve in wavelength, or else as a dash at each of its bands."""
    if has_wavelengths(result):
        at = wavelength = np.linspace(min(known.values()), max(known.values()), 100)
    else:
        tied = result.observation.bands_with_lag_law(result.lightcurve)
        at, wavelength = (np.array([table[band] for band in tied]) for table in (place, known))
    lag = disc.lags(result.centre, wavelength / known[result.reference])
    return ax.plot(at, lag, "-" if has_wavelengths(result) else "_", color="0.15", zorder=1)[0]


def has_wavelengths(result: Fit) -> bool:
    return len(known_wavelengths(result.model, result.lightcurve)) == len(result.lightcurve.bands)
