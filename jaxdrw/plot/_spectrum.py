"""The fitted power spectrum and its slope, with their uncertainties."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxdrw.models.series import cadence, group_medians
from jaxdrw.plot import _style as style
from jaxdrw.plot._canvas import check_fit, figure_of, tiles
from jaxdrw.results.checks.residual_tests import noise_variance
from jaxdrw.results.layout import AxesLike
from jaxdrw.results.predictions.correlation import relative_power

if TYPE_CHECKING:
    import pandas as pd

    from jaxdrw.results.fit import Fit


def spectrum(fit: Fit, *, ax: AxesLike = None) -> Figure:
    """The source's power spectral density and its slope, at the frequencies that the data sample.

    The shading is the central 68.3%. The dotted lines are about the power of each band's noise:
    where the spectrum lies far under them, it follows from the model's shape and not from the data.
    For a log-normal flux, it is the spectrum of ln flux.

    Args:
        fit: A result.
        ax: Where to draw.
    """
    check_fit(fit, "spectrum")
    lc, panels, handles = fit.lightcurve, tiles(ax, 2, height=2.6), {}
    noise = group_medians(noise_variance(fit, fit.model.prepare(lc)), lc.band_index, len(lc.bands))
    name = f"Power ({lc.unit}² day)"
    if fit.lognormal:
        noise /= group_medians(lc.value, lc.band_index, len(noise)) ** 2
        name = "Power of ln flux (day)"
    looks, drawn = style.band_looks(lc), None
    for band in fit.source_bands:
        colour = looks[band].colour
        power = relative_power(fit, band) if fit.lognormal else fit.power_spectrum(band)
        handles[band] = _ribbon(panels[0], power, colour)
        level = 2 * cadence(lc.select(bands=[band])) * noise[lc.bands.index(band)]
        floor = panels[0].axhline(level, color=colour, linewidth=0.9, linestyle=":")
        if len(panels) > 1:
            slope = fit.spectral_slope(band)[["median", "lower", "upper"]]
            if drawn is None or not np.allclose(slope, drawn, atol=1e-3):  # bands may share it
                _ribbon(panels[1], drawn := slope, colour)
    for panel, label in zip(panels, (name, "Slope"), strict=False):
        panel.set(xscale="log", xlabel="Frequency (1/day)", ylabel=label)
        panel.margins(x=0)
    panels[0].set_yscale("log")
    style.legend(panels[0], (handles if len(handles) > 1 else {}) | {"noise": floor})
    for panel in panels[1:]:
        walk = [panel.axhline(at, color="0.6", linewidth=0.8, linestyle="--") for at in (0, 2)]
        style.legend(panel, {"a walk's two slopes": walk[0]})
    return figure_of(panels[0])


def _ribbon(panel: Axes, rows: pd.DataFrame, colour: str) -> Any:
    return style.ribbon(panel, rows.index, rows["median"], rows["lower"], rows["upper"], colour)
