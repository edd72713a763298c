"""A search for a period, flares or a change: its scan, and the data with its signal."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from jaxdrw.errors import InputError
from jaxdrw.models.lognormal import rough_latent
from jaxdrw.models.series import group_means
from jaxdrw.plot import _style as style
from jaxdrw.plot._canvas import figure_of, stack, tiles
from jaxdrw.tasks.searches.result import Search
from jaxdrw.tasks.searches.signals import AMPLITUDE

_THRESHOLDS = {0.1: ":", 0.01: "--", 0.001: "-"}


def search(result: Search, *, ax: Any = None) -> Figure:
    """Draw the scan at the null fit's red noise, and its best peaks with the red noise refitted.

    The thresholds apply to the refitted peaks. Each is drawn only if enough curves were simulated.

    Args:
        result: A result of `find_period`, `find_flares` or `find_changes`.
        ax: Where to draw.
    """
    _check(result, "search")
    (panel,) = stack(ax, [1.9])
    kind, height = result.model.signal, result.scan[:, 2]
    lines = kind.scan_lines(result.scan, result.lightcurve.time[0])
    if kind.scan_column == "time":
        style.time_axis(panel, kind.time_label)
    else:
        panel.set(xscale="log", xlabel=f"{kind.scan_column.capitalize()} (days)")
        panel.xaxis.set_major_formatter("{x:g}")
    drawn = [panel.plot(*line, color=style.GREY, linewidth=0.6)[0] for line in lines]
    handles: dict[str, object] = {"scan": drawn[0]}
    peaks = result.candidates()
    (handles["refitted"],) = panel.plot(
        peaks[kind.scan_column], peaks["log_bayes"], "o", color=style.RED, ms=4
    )
    for level, dashes in _THRESHOLDS.items():
        if np.isfinite(at := result.threshold(level)):
            handles[f"false alarm {level:g}"] = panel.axhline(at, ls=dashes, c=style.BLUE, lw=0.9)
    panel.set(ylabel="Log Bayes factor", ylim=(np.quantile(height, 0.05) - 1, None))
    panel.margins(x=0.01)
    style.legend(panel, handles)
    return figure_of(panel)


def signal(result: Search, *, ax: Any = None) -> Figure:
    """The data about each band's mean, with the signal: over the whole baseline, and then folded at
    the period, or around the event. The red noise is still in the points.

    Args:
        result: A result of `find_period`, `find_flares` or `find_changes`.
        ax: Where to draw.
    """
    _check(result, "signal")
    lc, kind, values = result.merged(), result.model.signal, result.centre
    band, quantity = lc.band_index, lc.unit.capitalize()
    if result.lognormal:  # the signal multiplies the flux, so it adds to its logarithm
        median = result.model.prepare(result.lightcurve).median
        value, error = (part / median[band] for part in rough_latent(lc, median))
        lc, quantity = lc.replace(value=value, error=error, limits=None), "ln flux"
        values, band = values | {AMPLITUDE.name: values[AMPLITUDE.name] / median}, lc.band_index
    rest = lc.value - kind.in_data(values, lc.time, band, lc.unit)
    weight, k = lc.error**-2, len(lc.bands)
    value = lc.value - (group_means(weight * rest, band, k) / group_means(weight, band, k))[band]
    label, *close, whole = kind.close_up(
        values, lc.time, np.linspace(lc.time[0], lc.time[-1], 4000)
    )
    panels, handles = tiles(ax, 2, height=2.2), {}
    views = [(lc.time, whole, whole), close][-len(panels) :]
    for panel, (x, grid, time) in zip(panels, views, strict=True):
        shown = (x >= grid[0]) & (x <= grid[-1]) if panel is panels[-1] else True
        for index, (name, look) in enumerate(style.band_looks(lc).items()):
            rows = shown & (band == index)
            handles[name] = style.by_instrument(panel, lc, rows, x[rows], value[rows], look)
            panel.plot(grid, kind.in_data(values, time, index, lc.unit), c=look.colour, lw=0.9)
        style.brightness_axis(panel, lc.unit, f"{quantity} less the mean")
        style.time_axis(panel)
    panels[-1].set_xlabel(label)
    handles = {} if len(lc.bands) == 1 and style.instrument_handles(lc) else handles
    style.legend(panels[0], handles | style.instrument_handles(lc), markerscale=2)
    return figure_of(panels[0])


def _check(result: object, kind: str) -> None:
    if not isinstance(result, Search):
        raise InputError(
            f"The figure {kind} needs a result of find_period, find_flares or find_changes."
        )
