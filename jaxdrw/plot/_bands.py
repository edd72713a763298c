"""Figures of the source's parameters by band, and of the correlations between bands."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import ArrayLike

from jaxdrw.errors import InputError, check_choice
from jaxdrw.models.parameter import Parameter
from jaxdrw.models.params import AnyParams
from jaxdrw.plot import _style as style
from jaxdrw.plot._canvas import check_fit, figure_of, stack, tiles
from jaxdrw.results.layout import WIDTH, AxesLike
from jaxdrw.results.quantities import correlation_matrices
from jaxdrw.results.result import COLUMNS, Result

if TYPE_CHECKING:
    import pandas as pd

    from jaxdrw.results.fit import Fit

_Side = Literal["low", "both", "high"]  # of a violin
_TAILS = (0.002, 0.998)  # a violin ends here, so that one stray draw does not set the scale
_MOST_ANNOTATED = 9  # bands: with more, the matrix's cells are too small to hold numbers


def parameters(
    fit: Fit,
    *,
    single: Fit | Sequence[Fit] = (),
    truth: AnyParams | None = None,
    show: Sequence[str] | None = None,
    ax: AxesLike = None,
) -> Figure:
    """The kernel's parameters in each band: median and central 68.3%, on a posterior's violin.

    Args:
        fit: The joint fit.
        single: Single-band fits to draw beside it, as in Figures 3 and 6 of Hu & Tak (2020): a
            list, or one fit with `correlation="independent"`.
        truth: A simulation's parameters, drawn as dashes.
        show: The panels, by parameter, such as `"tau"`; by default all the kernel's.
        ax: Where to draw.
    """
    singles = [single] if isinstance(single, Result) else list(single)
    for result in (fit, *singles):
        check_fit(result, "parameters")
    by_name = {p.name: p for term in fit.model.components for p in term.kernel_parameters.values()}
    show = [show] if isinstance(show, str) else list(by_name if show is None else show)
    for name in show or [""]:
        check_choice("show", name, by_name)
        if any(name not in result.model.parameters for result in singles):
            raise InputError(f"single has no {name}: it needs the joint fit's kernel.")
    bands, looks = fit.source_bands, style.band_looks(fit.lightcurve)
    single_fits = {band: result for result in singles for band in result.source_bands}
    if unknown := single_fits.keys() - set(bands):
        raise InputError(f"single has band {min(unknown)!r}, which the joint fit does not.")
    true = None if truth is None else truth.checked(bands)

    panels = tiles(ax, len(show), height=2.6)
    for name, panel in zip(show, panels, strict=False):
        parameter = by_name[name]
        for place, band in enumerate(bands):
            colour = looks[band].colour
            _estimate(panel, fit, parameter, band, place, "low" if single_fits else "both", colour)
            if band in single_fits:
                _estimate(panel, single_fits[band], parameter, band, place, "high", style.GREY)
            if true is not None and name in true:
                level = parameter.as_shown(true[name][place])
                panel.hlines(level, place - 0.45, place + 0.45, "k", "--", linewidth=0.9)
        panel.set_xticks(range(len(bands)), bands, **style.PLAIN)
        label = _label(parameter, fit.lightcurve.unit)
        panel.set(xlabel="Band", ylabel=label, xlim=(-0.6, len(bands) - 0.4))
    handles: dict[str, Artist] = {}
    if single_fits:
        handles["joint (left)"] = Patch(color=looks[bands[0]].colour, alpha=0.5)
        handles["single-band"] = Patch(color=style.GREY, alpha=0.5)
    if true is not None:
        handles["true"] = Line2D([], [], color="k", linestyle="--", linewidth=0.9)
    if handles:
        style.shared_legend(panels, handles, given=ax)
    return figure_of(panels[0])


def correlations(fit: Fit, *, ax: AxesLike = None) -> Figure:
    """ρ, the correlation of the driving noise of each pair of bands, with its SD.

    Args:
        fit: A result with two or more bands.
        ax: Where to draw.
    """
    check_fit(fit, "correlations")
    if len(fit.source_bands) < 2:
        raise InputError("The figure correlations needs a fit with a source in two or more bands.")
    matrices = correlation_matrices(fit.model)
    lone = len(matrices) == 1
    panels = stack(ax, (3.0,), width=0.62 * WIDTH) if lone else tiles(ax, len(matrices), height=2.6)
    for name, panel in zip(matrices, panels, strict=False):
        _matrix(panel, fit, name)
        if not lone:
            panel.set_title(name, size="medium")
    return figure_of(panels[0])


def _matrix(panel: Axes, fit: Fit, name: str) -> None:
    bands, rho, (names, numbers) = fit.source_bands, fit.centre[name], fit.statistics
    k = len(bands)
    lower = np.ma.masked_array(rho, ~np.tri(k, k=-1, dtype=bool))[1:, :-1]
    image = panel.imshow(lower, cmap="RdBu_r", vmin=-1, vmax=1, aspect="auto")
    panel.figure.colorbar(image, ax=panel, label=r"$\rho$")
    errors = dict(zip(names, numbers[:, COLUMNS.index("sd")], strict=True))
    for column, row in combinations(range(k if k <= _MOST_ANNOTATED else 0), 2):
        value, sd = rho[row, column], errors.get(f"{name}[{bands[column]},{bands[row]}]", np.nan)
        text = f"{value:.2f}" + (f"\n±{sd:.2f}" if np.isfinite(sd) else "")
        ink = "white" if abs(value) > 0.6 else "black"
        panel.text(column, row - 1, text, ha="center", va="center", color=ink, size=min(9, 56 / k))
    panel.set_xticks(range(k - 1), bands[:-1], **style.PLAIN)
    panel.set_yticks(range(k - 1), bands[1:], **style.PLAIN)
    panel.tick_params(length=0)
    panel.spines[:].set_visible(False)


def cross_correlation(
    fit: Fit, *, reference: str | None = None, lag: ArrayLike | None = None, ax: AxesLike = None
) -> Figure:
    """The model's correlation of each band with a reference band (median and 68.3%).

    Args:
        fit: The result.
        reference: The band that the others follow at positive lags; by default the first, or a
            lag fit's own. With one band, this is its autocorrelation.
        lag: The lags, in days.
        ax: Where to draw.
    """
    check_fit(fit, "cross_correlation")
    first = fit.source_bands[0] if reference is None else reference
    others = [band for band in fit.lightcurve.bands if band != first] or [first]
    panel = _ribbons(ax, fit, {band: fit.cross_correlation(first, band, lag) for band in others})
    panel.axvline(0, color=style.GREY, linewidth=0.6)
    panel.set_xlabel(f"Lag behind {first} (days)", **style.PLAIN)
    panel.set_ylabel(f"Correlation with {first}", **style.PLAIN)
    return figure_of(panel)


def coherence(
    fit: Fit,
    *,
    reference: str | None = None,
    frequency: ArrayLike | None = None,
    ax: AxesLike = None,
) -> Figure:
    """The model's squared coherence of each band with a reference band (median and 68.3%).

    Args:
        fit: The result, with two or more bands.
        reference: The band that the others are compared with; by default the first.
        frequency: In cycles a day.
        ax: Where to draw.
    """
    check_fit(fit, "coherence")
    first = fit.source_bands[0] if reference is None else reference
    if not (others := [band for band in fit.lightcurve.bands if band != first]):
        raise InputError("The figure coherence needs a fit of two or more bands.")
    panel = _ribbons(ax, fit, {band: fit.coherence(first, band, frequency) for band in others})
    panel.set(xscale="log", xlabel="Frequency (1/day)", ylim=(0, 1.02))
    panel.set_ylabel(f"Coherence with {first}", **style.PLAIN)
    return figure_of(panel)


def _ribbons(ax: AxesLike, fit: Fit, tables: dict[str, pd.DataFrame]) -> Axes:
    """A panel with each band's median and interval."""
    (panel,) = stack(ax, (2.6,), width=0.7 * WIDTH)
    looks, handles = style.band_looks(fit.lightcurve), {}
    for band, table in tables.items():
        rows = table.sort_index()
        median, lower, upper = rows["median"], rows["lower"], rows["upper"]
        handles[band] = style.ribbon(panel, rows.index, median, lower, upper, looks[band].colour)
    panel.margins(x=0)
    style.legend(panel, handles)
    return panel


def _label(parameter: Parameter, data_unit: str) -> str:
    symbol = parameter.symbol or r"\mathrm{" + parameter.name.replace("_", r"\_") + "}"
    logarithm = r"\log_{10}\," if parameter.scale == "log" else ""
    return f"${logarithm}{symbol}$" + (f" ({unit})" if (unit := parameter.unit(data_unit)) else "")


def _estimate(
    ax: Axes, fit: Fit, parameter: Parameter, band: str, place: int, side: _Side, colour: str
) -> None:
    names, numbers = fit.statistics
    row = dict(zip(COLUMNS, numbers[names.index(f"{parameter.shown}[{band}]")], strict=True))
    if fit.method == "nuts":
        draws = parameter.as_shown(fit.described[parameter.name][:, fit.source_bands.index(band)])
        low, high = np.quantile(draws, _TAILS)
        if low < high:
            kept = draws[(draws >= low) & (draws <= high)]
            violin: Any = ax.violinplot(kept, [place], widths=0.85, showextrema=False, side=side)
            violin["bodies"][0].set(facecolor=colour, alpha=0.4)
    x = place + {"low": -0.1, "both": 0.0, "high": 0.1}[side]
    if bounded := np.isfinite(row["sd"]):
        ax.vlines(x, row["lower"], row["upper"], color=colour, linewidth=1.4)
    ax.plot(x, row["median"], "o", color=colour, mfc=colour if bounded else "white", ms=4)
