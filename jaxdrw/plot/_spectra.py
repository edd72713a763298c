"""The structure function and the power spectrum: the model's beside the data's."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from jaxdrw.models.series import series_of
from jaxdrw.plot import _style as style
from jaxdrw.plot._canvas import check_fit, figure_of, tiles
from jaxdrw.results.checks.residual_tests import noise_variance
from jaxdrw.results.layout import AxesLike
from jaxdrw.results.predictions import correlation, spectra
from jaxdrw.results.predictions.reconstruct import replicate
from jaxdrw.results.result import LEVELS

if TYPE_CHECKING:
    from jaxdrw.results.fit import Fit

_REPLICATES = 200  # simulations, which leaves five beyond each end of the 95% shading
_SHADED = (LEVELS[1:], (0.025, 0.975))


def structure_function(fit: Fit, *, seed: int = 0, ax: AxesLike = None) -> Figure:
    """The RMS change against the time between points, in a panel for each band of the source.

    The solid line and the shading are what the model predicts for these points, with their noise
    and gaps. The dashed line is the noise-free source, and the dotted line is the noise level.

    Args:
        fit: A result.
        seed: The random seed of the simulations.
        ax: Where to draw.
    """
    check_fit(fit, "structure_function")
    return _draw(
        fit,
        spectra.structure_function,
        correlation.central_change,
        power=0.5,
        labels=("Time apart (days)", f"Structure function ({fit.lightcurve.unit})"),
        seed=seed,
        ax=ax,
    )


def power_spectrum(fit: Fit, *, seed: int = 0, ax: AxesLike = None) -> Figure:
    """The binned periodogram, in a panel for each band of the source.

    The solid line and the shading are what the model predicts for these points. The dashed line is
    the source's one-sided power spectral density (PSD), and the dotted line is the noise level.
    Gaps move power to high frequencies, so the points can lie far above both.

    Args:
        fit: A result.
        seed: The random seed of the simulations.
        ax: Where to draw.
    """
    check_fit(fit, "power_spectrum")
    return _draw(
        fit,
        spectra.periodogram,
        correlation.central_power,
        power=1.0,
        labels=("Frequency (1/day)", f"Power ({fit.lightcurve.unit}² day)"),
        seed=seed,
        ax=ax,
    )


def _draw(
    fit: Fit,
    estimate: Callable[[np.ndarray, np.ndarray], spectra.Binned],
    source_curve: Callable[[Fit, str, np.ndarray], np.ndarray],
    *,
    power: float,
    labels: tuple[str, str],
    seed: int,
    ax: AxesLike,
) -> Figure:
    """Draw the data's `estimate` and the model's. The quantity scales as variance ** `power`."""
    lc, bands = fit.lightcurve, fit.source_bands
    values = np.vstack([lc.value, replicate(fit, _REPLICATES, seed=seed)])
    series, looks = series_of(lc)[1], style.band_looks(lc)
    noise = noise_variance(fit, fit.model.prepare(lc))
    panels = tiles(ax, len(bands), height=2.0 if len(bands) > 3 else 2.6, share=lc.unit == "mag")
    key, names, per_band, lowest = {}, {}, len(panels) == len(bands), {}
    for index, band in enumerate(bands):
        panel, (colour, marker) = panels[index if per_band else 0], looks[band]
        # For a lens, use only the first image, as the others have offsets and microlensing.
        rows = series == series[lc.band == band].min()
        x, y, floor = estimate(lc.time[rows], values[:, rows])
        fine = np.geomspace(x[0], x[-1], 100) if len(x) else x
        ideal = source_curve(fit, band, fine) if len(x) else x
        level = floor * noise[rows].mean() ** power
        shades = [
            panel.fill_between(x, *np.quantile(y[1:], ends, axis=0), color=colour, alpha=0.17, lw=0)
            for ends in _SHADED
        ]
        key = {
            "data": panel.plot(x, y[0], marker, color=colour, markersize=3.5, zorder=3)[0],
            "model (68%, 95%)": (
                shades[0],
                panel.plot(x, np.median(y[1:], axis=0), color=colour, linewidth=1.3)[0],
            ),
            "noise-free source": panel.plot(fine, ideal, "--", color=colour, linewidth=0.7)[0],
            "noise": panel.axhline(level, color=colour, linewidth=0.9, linestyle=":"),
        }
        names[band], lowest[band] = key["data"], np.min(y[0], where=y[0] > 0, initial=level)
        if per_band:
            panel.set_title(band, loc="right", size="medium", pad=3, **style.PLAIN)
    for panel in panels:
        panel.set(xscale="log", yscale="log", xlabel=labels[0])
        place = panel.get_subplotspec()
        if len(panels) == 1 or place is None or place.is_first_col():
            panel.set_ylabel(labels[1])
    for band, panel in zip(bands, panels, strict=False):
        # The source falls far below the noise, where the data say nothing, so cut the axis off.
        least = lowest[band] if per_band and lc.unit == "flux" else min(lowest.values())
        panel.set_ylim(bottom=max(panel.get_ylim()[0], least / 10**power))
        _plain_ticks(panel)
    if per_band:
        style.shared_legend(panels, key, given=ax)
    else:
        style.legend(panels[0], names)
    return figure_of(panels[0])


def _plain_ticks(ax: Axes) -> None:
    """Over less than two decades or so, 0.03 reads better than 3 × 10⁻²."""
    low, high = ax.get_ylim()
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.yaxis.set_minor_formatter(NullFormatter())
    if high < 200 * low:
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
        ax.yaxis.set_major_formatter("{x:g}")
