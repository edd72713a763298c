"""The data with the reconstructed curves and the residuals, and the overview built on them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from jaxdrw import plot
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.series import series_of
from jaxdrw.plot import _style as style
from jaxdrw.plot._canvas import check_fit, figure_of, is_pair, new_figure, stack
from jaxdrw.results.checks.residual_tests import unweighted_residuals
from jaxdrw.results.layout import AxesLike, curve_heights

if TYPE_CHECKING:
    from jaxdrw.results.fit import Fit

_MOST_LABELLED = 8
SAMPLES = 60  # posterior draws averaged for a curve: enough for the eye, and quick


def curves(fit: Fit | LightCurve, *, ax: AxesLike = None) -> Figure:
    """The data with each reconstructed curve (mean ± SD), above the leave-one-out residuals.

    Fluxes, and lag fits, get a panel for each band. Fitted instrument offsets and
    scales are taken off the data, and points that Student-t errors down-weighted are ringed.
    Outliers that were set aside are crosses, and limits are open triangles. A log-normal flux has
    a logarithmic axis.

    Args:
        fit: A result; or a light curve, to draw the data alone.
        ax: Where to draw.
    """
    if not isinstance(fit, LightCurve):
        check_fit(fit, "curves")
    result, lc = (None, fit) if isinstance(fit, LightCurve) else (fit, fit.lightcurve)
    sizes = curve_heights(lc, None if result is None else result.model)
    if is_pair(ax) and result is not None:  # two Axes are the curves and the residuals
        sizes = sizes[-2:]
    panels = stack(ax, sizes)
    below = panels.pop() if result is not None and len(panels) > 1 else None
    names, series = series_of(lc)
    lensed = len(lc.images) > 1
    looks = style.looks(names, bands=False) if lensed else style.looks(lc.bands)
    shown = lc if result is None else result.merged()
    value = shown.value
    epochs = lc.time if lc.limits is None else np.union1d(lc.time, lc.limits.time)
    grid, handles, lowest = style.time_grid(epochs), {}, np.inf
    predictions = {
        image: result.predict(grid, image=image, samples=SAMPLES)
        for image in lc.images or (None,)
        if result is not None
    }
    for index in np.unique(series):
        rows, look = series == index, looks[index]
        band, image = lc.band_index[rows][0], lc.image_index[rows][0]
        panel = panels[band if len(panels) > 1 else 0]
        time = lc.time[rows]
        handles[names[index]] = style.by_instrument(panel, shown, rows, time, value[rows], look)
        if (limits := shown.limits) is not None:
            its = (limits.band == lc.bands[band]) & (not lensed or limits.image == lc.images[image])
            style.limits(
                panel, limits.time[its], limits.value[its], look, are_two_sided=lc.difference
            )
        if result is None:
            continue
        curve = predictions[lc.images[image] if lc.images else None]
        mean, sd = (part[:, curve.bands.index(lc.bands[band])] for part in (curve.mean, curve.sd))
        ends = mean, mean - sd, mean + sd
        if result.lognormal:  # the median and the central 68.3% of a log-normal of those moments
            width = np.sqrt(np.log1p((sd / mean) ** 2))
            ends = tuple(mean * np.exp(side * width - width**2 / 2) for side in (0, -1, 1))
            lowest = min(lowest, ends[1].min()) if len(panels) == 1 else ends[1].min()
            panel.set_yscale("log")
            panel.set_ylim(lowest / 2, 1.5 * value[rows if len(panels) > 1 else slice(None)].max())
        style.ribbon(panel, grid, *ends, look.colour)
        if len(ringed := result.downweighted[rows[result.downweighted]]):
            panel.plot(lc.time[ringed], value[ringed], "o", color="k", mfc="none", mew=0.6)
        if aside := [point for point in result.clipped if point["band"] == lc.bands[band]]:
            at = np.array([_on_one_scale(point, lc, shown) for point in aside]).T
            panel.plot(*at, "x", color=look.colour, markersize=4, mew=0.8)
        if below is not None:
            style.points(below, time, unweighted_residuals(result)[rows], None, look)

    for band, panel in zip(lc.bands, panels, strict=False):
        style.brightness_axis(panel, lc.unit)
        if len(panels) > _MOST_LABELLED:  # the panels are too thin for axes and labels of their own
            panel.yaxis.label.set_visible(panel is panels[len(panels) // 2])
            panel.tick_params(labelleft=False, left=False, bottom=False)
            beside: Any = {"xycoords": "axes fraction", "va": "center", "fontsize": "small"}
            panel.annotate(band, (1.01, 0.5), **beside, **style.PLAIN)
        elif len(panels) > 1:
            style.corner_label(panel, band)
        panel.margins(x=0 if result else 0.02)
    handles = (handles if len(handles) > len(panels) else {}) | style.instrument_handles(shown)
    if handles:
        style.legend(panels[0], handles, markerscale=2)
    if below is not None:
        _residual_axis(below, lc.unit)
    style.time_axis(below or panels[-1])
    return figure_of(panels[0])


def _on_one_scale(point: dict[str, Any], lc: LightCurve, merged: LightCurve) -> tuple[float, float]:
    """An outlier's time, and its value less the offset of its instrument's other points."""
    before, after = (
        each.value[(each.band == point["band"]) & (each.instrument == point.get("instrument"))]
        for each in (lc, merged)
    )
    return point["time"], point["value"] - (np.mean(before - after) if len(before) else 0.0)


def _residual_axis(ax: Axes, unit: str) -> None:
    reach = max(3.5, *np.abs(ax.get_ylim()))
    ax.axhspan(-2, 2, color="0.92", linewidth=0, zorder=0)
    ax.axhline(0, color=style.GREY, linewidth=0.6)
    ax.set_ylim(-reach, reach)
    ax.margins(x=0)
    style.brightness_axis(ax, unit, "Residual (SD)")


def overview(fit: Fit, *, ax: AxesLike = None) -> Figure:
    """The main figure of a result, which `fit.plot()` and `--plot` draw.

    It shows `curves`, and `spectrum` if a kernel is given by one; for delays, `aligned` and `scan`;
    for lags, `curves` and then `frequency_lags` for free responses, `lags` for several bands, or
    `centroids` and `scan` for one; and for a search, `signal` and `search`.

    Args:
        fit: A result.
        ax: Where to draw.
    """
    check_fit(fit, "overview")
    parts = {getattr(plot, name): height for name, height in fit.panels().items()}
    if len(parts) == 1 or not (ax is None or isinstance(ax, FigureBase)):
        return next(iter(parts))(fit, ax=ax)
    figure = ax or new_figure(*fit.figure_size())
    rows: Any = figure.subfigures(len(parts), height_ratios=list(parts.values()))
    drawn = [draw(fit, ax=row) for draw, row in zip(parts, rows, strict=True)]
    return drawn[0]
