"""A figure of a whole survey's table."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jaxdrw.errors import InputError
from jaxdrw.plot import _style as style
from jaxdrw.plot._canvas import figure_of, tiles
from jaxdrw.results.layout import AxesLike
from jaxdrw.tasks.fit.table import main_band
from jaxdrw.tasks.fit.verdicts import LEAST_LOG_ODDS


def survey(table: pd.DataFrame, *, band: str | None = None, ax: AxesLike = None) -> Figure:
    """Four views of a survey of walks: σ against τ, σ against the mean, the odds, and the cuts.

    The colours show the verdicts. σ and τ are in the rest frame if every object has a redshift.

    Args:
        table: What `fit_many` or `read_table` returned, for a MAP or a posterior of a walk.
        band: The band to show; by default the one with the most points.
        ax: Where to draw.
    """
    band = main_band(table, band)
    if "measured_tau" not in table:
        raise InputError("The figure needs the verdicts of a walk, by --method map or nuts.")
    at_rest, observed = table.reindex(
        columns=[f"log10_tau{at}_{band}" for at in ("_rest", "")]
    ).count()
    rest = "_rest" if at_rest == observed else ""
    ok, frame = table[table["status"] == "ok"], "rest-frame " if rest else ""
    kinds = {
        "not seen to vary": (~ok["variable"], style.GREY),
        "variable": (ok["variable"] & ~ok["measured_tau"], style.SKY),
        "τ measured too": (ok["measured_tau"], style.RED),
    }
    sigma, tau = (ok[f"log10_{name}{rest}_{band}"] for name in ("sigma", "tau"))
    views = {f"log₁₀ τ ({frame}days)": tau, f"Mean in {band}": ok[f"mu_{band}"]}
    panels = tiles(ax, 4, height=2.6)
    size = float(np.clip(60 / max(len(ok), 1) ** 0.5, 0.8, 4.0))
    for panel, (label, x) in zip(panels, views.items(), strict=False):
        for rows, colour in kinds.values():
            panel.plot(
                x[rows], sigma[rows], "o", c=colour, ms=size, mew=0, rasterized=len(ok) > 5000
            )
        panel.set_xlabel(label, **style.PLAIN)
        panel.set_ylabel(f"log₁₀ σ in {band}" + (" (rest frame)" if rest else ""), **style.PLAIN)
    if len(panels) > 1:
        _odds(panels[2], ok["log_odds_variable"].to_numpy())
        _cuts(panels[3], table)
    keys = {name: Line2D([], [], ls="", marker="o", c=kinds[name][1]) for name in kinds}
    style.shared_legend(panels, keys, given=ax)
    return figure_of(panels[0])


def _odds(ax: Axes, odds: np.ndarray) -> None:
    """A histogram on an axis that is linear near zero, and logarithmic beyond."""
    ends = np.arcsinh(np.array([odds.min(initial=0), odds.max(initial=0) + 10]) / LEAST_LOG_ODDS)
    edges = LEAST_LOG_ODDS * np.sinh(np.linspace(ends[0], ends[1], 31))
    ax.hist(odds, edges.tolist(), color="0.7")
    ax.axvline(LEAST_LOG_ODDS, color=style.BLACK, linewidth=0.8, linestyle="--")
    ax.set_xscale("asinh", linear_width=LEAST_LOG_ODDS)
    ax.set_xticks(
        [at for at in (-100, -10, 0, 10, 100, 1000, 10_000) if edges[0] <= at <= edges[-1]]
    )
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set(xlabel="Log odds of variability", ylabel="Objects")


def _cuts(ax: Axes, table: pd.DataFrame) -> None:
    """How many objects are left after each cut, applied in turn."""
    cuts = {"all": table["id"].notna(), "fitted": table["status"] == "ok"}
    cuts |= {"variable": table["variable"], "no concern": table["concerns"] == ""}
    cuts |= {"σ measured": table["measured_sigma"], "τ measured": table["measured_tau"]}
    left = np.cumprod(np.array(list(cuts.values()), int), axis=0).sum(axis=1)
    ax.bar_label(ax.barh(list(cuts), left, color="0.7"), fmt="{:,.0f}", padding=2, fontsize="small")
    ax.invert_yaxis()
    ax.set(xlabel="Objects left after each cut", xlim=(0, 1.2 * max(len(table), 1)))
