"""The figures of a lag fit's responses: against the delay, and against frequency."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jaxdrw.plot import _style as style
from jaxdrw.plot._canvas import columns_for, figure_of, stack, tiles
from jaxdrw.results.fit import Fit
from jaxdrw.results.layout import AxesLike
from jaxdrw.tasks.lags.centroids import correlation_curve
from jaxdrw.tasks.lags.figure import as_lag_fit
from jaxdrw.tasks.lags.result import LagFit
from jaxdrw.tasks.shifts.figures import CROSS, MANY_BANDS, centroids_of, group_looks

_SHOWN = 0.5  # of the correlation's peak: its panel reaches a little beyond where it falls to this


def transfer_functions(fit: Fit, *, cumulative: bool = False, ax: AxesLike = None) -> Figure:
    """Each band's transfer function (median and 68.3%). The dashed line is its median, `lag`.

    A free response spans decades, so it is drawn against the logarithm of the delay, as the share
    in each factor of e. Areas are then shares, but any part that arrives at once is not seen.

    Args:
        fit: A result of `fit_lags`.
        cumulative: Draw the share that has arrived by each delay.
        ax: Where to draw.
    """
    result = as_lag_fit(fit, "transfer_functions")
    panels = _panels(result, ax)
    low, high = result.observation.shift_window(result.lightcurve)
    delays = low + (high - low) * np.geomspace(5e-4, 2, 200) if result.is_free else None
    for band, panel in panels.items():
        table = result.transfer_function(band, delays, cumulative=cumulative)
        per_log = result.is_free and not cumulative
        _ribbon(panel, result, band, table.mul(table.index, axis=0) if per_log else table)
        _mark_lag(panel, result, band)
        panel.set(xscale="log" if result.is_free else "linear", ylim=(0, None))
    label = (
        "Share so far" if cumulative else "Share in ln delay" if result.is_free else "Share a day"
    )
    return _labelled(panels, f"Delay behind {result.reference} (days)", label)


def centroids(fit: Fit, *, ax: AxesLike = None) -> Figure:
    """Each band's interpolated cross-correlation. A cross is its centroid, and a dashed line `lag`.

    Args:
        fit: A result of `fit_lags`.
        ax: Where to draw.
    """
    result = as_lag_fit(fit, "centroids")
    panels, values = _panels(result, ax), result.merged().value
    for band, panel in panels.items():
        lags, r = correlation_curve(result, band, values)
        panel.plot(lags, r, color=group_looks(result)[band].colour, linewidth=1)
        _mark_lag(panel, result, band)
        if centroid := centroids_of(result).get(band):
            panel.errorbar(centroid["median"], 0.8 * r.max(), xerr=centroid["sd"], **CROSS)
            away = abs(lags - centroid["median"])
            fitted = abs(result.shift_statistics(band)["median"] - centroid["median"])
            shown = away <= 1.5 * max(away[r < _SHOWN * r.max()].min(initial=np.inf), fitted)
            panel.set(xlim=lags[shown][[0, -1]], ylim=(r[shown].min() - 0.05, r.max() + 0.1))
    return _labelled(panels, f"Lag behind {result.reference} (days)", "Correlation")


def frequency_lags(fit: Fit, *, ax: AxesLike = None) -> Figure:
    """Each band's lag against frequency (median and 68.3%), above its coherence.

    Args:
        fit: A result of `fit_lags`.
        ax: Where to draw.
    """
    result = as_lag_fit(fit, "frequency_lags")
    top, *below = stack(ax, (2.3, 1.1))
    handles = {}
    for band in result.followers:
        handles[band] = _ribbon(top, result, band, result.frequency_lag(result.reference, band))
        for panel in below:
            _ribbon(panel, result, band, result.coherence(result.reference, band))
            panel.set(ylabel="Coherence", ylim=(0, 1.02))
    top.axhline(0, color=style.GREY, linewidth=0.6)
    top.set(xscale="log", xmargin=0)
    top.set_ylabel(f"Lag behind {result.reference} (days)", **style.PLAIN)
    [top, *below][-1].set(xlabel="Frequency (1/day)", xmargin=0)
    if len(handles) < MANY_BANDS:
        style.legend(top, handles)
    return figure_of(top)


def _panels(result: LagFit, ax: AxesLike) -> dict[str, Axes]:
    """A panel for each band. If the user gives only one, they all share it."""
    panels = tiles(ax, len(result.followers), height=1.5)
    for band, panel in zip(result.followers, panels, strict=False):
        if len(panels) == len(result.followers):
            style.corner_label(panel, band + " (not reliable)" * bool(result.doubts.get(band)))
    return {band: panels[at % len(panels)] for at, band in enumerate(result.followers)}


def _labelled(panels: dict[str, Axes], x: str, y: str) -> Figure:
    """Label the x axis of each column's last panel, and the y axis of each row's first."""
    axes = list(panels.values())
    columns = columns_for(len(axes))
    for panel in axes[-columns:]:
        panel.set_xlabel(x, **style.PLAIN)
    for panel in axes[::columns]:
        panel.set_ylabel(y)
    return figure_of(axes[0])


def _ribbon(ax: Axes, result: LagFit, band: str, table: pd.DataFrame) -> Line2D:
    colour = group_looks(result)[band].colour
    return style.ribbon(ax, table.index, table["median"], table["lower"], table["upper"], colour)


def _mark_lag(ax: Axes, result: LagFit, band: str) -> None:
    ax.axvline(result.shift_statistics(band)["median"], color="0.3", linewidth=0.7, linestyle="--")
