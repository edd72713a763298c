"""Figures of time delays and reverberation lags."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.container import Container
from matplotlib.figure import Figure

from jaxdrw.errors import InputError
from jaxdrw.plot import _style as style
from jaxdrw.plot._canvas import figure_of, is_pair, stack, tiles
from jaxdrw.results.fit import Fit
from jaxdrw.results.layout import AxesLike
from jaxdrw.tasks.shifts.observation import Aligned
from jaxdrw.tasks.shifts.result import ShiftFit

_DEPTH = 60.0  # a log posterior that falls further than this is drawn on a symmetric log scale
_VISIBLE, _NEARBY = np.log(0.01), 20  # a close-up's lowest log posterior, and its most SDs
MANY_BANDS = 9  # with this many bands, only the light curves have a legend, to save room
CROSS: dict[str, Any] = {"fmt": "x", "color": "0.45", "ms": 4, "linewidth": 0.8, "zorder": 1.5}
_BESIDE: dict[str, Any] = {"textcoords": "offset points", "va": "center", "annotation_clip": False}


def aligned(fit: Fit, *, ax: AxesLike = None) -> Figure:
    """The shifted, detrended curves laid over the reference's, at the heaviest mode.

    Below are the trends that were taken off, about their means, with the data around them: for a
    lens, the microlensing against the reference image. Lags without trends show the residuals.

    Args:
        fit: A result of `fit_delays` or `fit_lags`.
        ax: Where to draw.
    """
    result = as_shift_fit(fit, "aligned")
    lc, looks = result.lightcurve, group_looks(result)
    series = list(result.observation.align(result))
    top, *below = stack(ax, (3.0, 1.2))
    grid = style.time_grid(np.concatenate([curve.time for curve in series]))
    for band, image in sorted({curve.copies for curve in series}):
        mean, variance = result.observation.source_curve(result, grid, band, image)
        style.ribbon(top, grid, mean, mean - variance**0.5, mean + variance**0.5, "0.25")
        if lc.images and len(lc.bands) > 1:
            top.annotate(lc.bands[band], (grid[-1], mean[-1]), (4, 0), **_BESIDE, **style.PLAIN)
    handles = {
        _caption(result, curve.group): style.points(
            top, curve.time, curve.value, curve.error, looks[curve.group]
        )
        for curve in series
    }
    style.legend(top, handles, markerscale=2)
    scaled = "Scaled flux" if lc.unit == "flux" else "Scaled magnitude"
    style.brightness_axis(top, lc.unit, scaled if result.observation.has_one_driver else None)
    top.margins(x=0)
    mark_doubts(top, result)
    for panel in below:
        trends = [curve for curve in series if curve.trend is not None]
        _trends(panel, trends or series, looks)
        what = result.observation.trend_name if trends else "Residual"
        style.brightness_axis(panel, lc.unit, f"{what}\n({lc.unit})")
    style.time_axis([top, *below][-1], f"Time of {result.reference} (days)")
    return figure_of(top)


def scan(fit: Fit, *, ax: AxesLike = None) -> Figure:
    """The log posterior of each delay or lag over the whole window, and a close-up of each peak.

    Each is scanned with the others held at the heaviest mode. Triangles mark the modes, and a
    grey cross marks the cross-correlation's centroid, if it is near. Given two Axes, the close-ups
    share the second.

    Args:
        fit: A result of `fit_delays` or `fit_lags`.
        ax: Where to draw.
    """
    result = as_shift_fit(fit, "scan")
    if not result.scans:
        raise InputError(
            f"There is no scan to draw: every {result.observation.shift_name} was fixed"
            f"{', or follows from a free response' if result.observation.has_one_driver else ''}."
        )
    whole, *close = tiles(ax, 2 if is_pair(ax) else 1 + len(result.scans), height=1.7)
    looks, name = group_looks(result), result.observation.shift_name
    handles: dict[str, Artist | Container] = {}
    for follower in result.scans:
        (shift, height), colour = result.scans[follower], looks[follower].colour
        (handles[follower],) = whole.plot(shift, height, color=colour, linewidth=0.8)
        peaks = [mode.location[f"{name}[{follower}]"] for mode in result.modes]
        whole.plot(peaks, np.interp(peaks, shift, height), "v", color=colour, ms=4, clip_on=False)
    heights = np.concatenate([curve.log_posterior for curve in result.scans.values()])
    lowest = heights[np.isfinite(heights)].min()
    if lowest < -_DEPTH:  # far from the peak it falls by thousands, which would hide any rival
        whole.set_yscale("symlog", linthresh=10, linscale=1.0)
        whole.yaxis.set_major_formatter("{x:g}")
    whole.set(ylabel="Log posterior", ylim=(min(lowest, -1) * 1.05, 1.5))
    whole.margins(x=0)
    for index, panel in enumerate(close):
        _close_up(panel, result, list(result.scans)[index :: len(close)])
    if len(close) == 1 and len(handles) < MANY_BANDS:
        style.legend(whole, handles)
    for panel in (whole, *close):
        panel.set_xlabel(f"{name.capitalize()} behind {result.reference} (days)", **style.PLAIN)
    return figure_of(whole)


def _close_up(ax: Axes, result: ShiftFit, followers: list[str]) -> None:
    """The posteriors, over the range where any of them is over a hundredth of its peak."""
    ends = []
    for follower in followers:
        (shift, height), row = result.scans[follower], result.shift_statistics(follower)
        colour = group_looks(result)[follower].colour
        ax.fill_between(shift, np.exp(height), color=colour, alpha=0.25, linewidth=0)
        ax.plot(shift, np.exp(height), color=colour, linewidth=0.9)
        seen = shift[(height > _VISIBLE) & (abs(shift - row["median"]) <= _NEARBY * row["sd"])]
        ends += [row["lower"], row["upper"], *seen]
    low, high = np.array([min(ends), max(ends)]) + np.array([-1, 1]) * (np.ptp(ends) or 1.0) / 4
    centroid = centroids_of(result).get(followers[0]) if len(followers) == 1 else None
    if centroid and abs(centroid["median"] - (low + high) / 2) < 2 * (high - low):
        ax.errorbar(centroid["median"], 0.5, xerr=centroid["sd"], **CROSS)
        reach = 1.2 * centroid["sd"]
        low, high = min(low, centroid["median"] - reach), max(high, centroid["median"] + reach)
    first, last = result.observation.shift_window(result.lightcurve)
    ax.set(xlim=(max(first, low), min(last, high)), ylim=(0, 1.05), ylabel="Relative posterior")
    if len(followers) == 1:
        style.corner_label(ax, followers[0])


def centroids_of(result: ShiftFit) -> dict[str, dict[str, float]]:
    return {band: row for band, row in result.diagnostics.get("centroids", {}).items() if row}


def _trends(ax: Axes, series: list[Aligned], looks: dict[str, style.Look]) -> None:
    ax.axhline(0, color=style.GREY, linewidth=0.6)
    for curve in series:
        look, trend = looks[curve.group], 0.0 if curve.trend is None else curve.trend
        style.points(ax, curve.time, trend + curve.leftover, None, look).set_alpha(0.4)
        if curve.trend is not None:
            ax.plot(curve.time, curve.trend, color=look.colour, linewidth=1.3, zorder=4)
    ax.margins(x=0)


def as_shift_fit(fit: Fit, kind: str) -> ShiftFit:
    if not isinstance(fit, ShiftFit):
        raise InputError(f"The figure {kind} needs a result of fit_delays or fit_lags.")
    return fit


def group_looks(result: ShiftFit) -> dict[str, style.Look]:
    lc = result.lightcurve
    if result.observation.has_one_driver:
        return style.band_looks(lc)
    return dict(zip(lc.images, style.looks(lc.images, bands=False), strict=True))


def _caption(result: ShiftFit, group: str) -> str:
    if group == result.reference:
        return group
    sd, middle = (result.shift_statistics(group)[name] for name in ("sd", "median"))
    decimals = max(0, 1 - int(np.floor(np.log10(sd)))) if sd > 1e-6 else 2
    return f"{group}: {middle:.{decimals}f} ± {sd:.{decimals}f} d"


def mark_doubts(ax: Axes, result: ShiftFit) -> None:
    if doubted := [name for name in result.followers if result.doubts.get(name)]:
        style.corner_label(ax, f"Not reliable: {', '.join(doubted)}")
