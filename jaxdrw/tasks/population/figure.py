"""The figure of a population: its fitted relations, drawn over its objects."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from jaxdrw.models.data import Floats
from jaxdrw.plot._canvas import figure_of, new_figure, user_axes
from jaxdrw.plot._style import BLUE, GREY, PLAIN, RED, ribbon, shared_legend
from jaxdrw.results.layout import MARGIN, WIDTH
from jaxdrw.results.result import LEVELS
from jaxdrw.tasks.population.covariates import INTERCEPT, SCATTER, WAVELENGTH
from jaxdrw.tasks.population.design import SF_INF, TAU

_LABELS = {TAU: r"$\log_{10}\tau$ (days)", SF_INF: r"$\log_{10}\mathrm{SF}_\infty$ (mag)"}
_FEW = 200  # with more objects than this, error bars would hide the points and are left out


class Relations(Protocol):
    """What the figure needs of a `Population`."""

    @property
    def objects(self) -> pd.DataFrame: ...
    @property
    def covariates(self) -> tuple[str, ...]: ...
    @property
    def redshift(self) -> str | None: ...
    def terms(self, quantity: str) -> dict[str, Floats]: ...


def relations(population: Relations, *, ax: Any = None) -> Figure:
    """A row for τ and one for SF∞, and a column for each term. Other terms are held at their means.

    The points are the objects' posteriors given the population, so the poorly measured ones lie
    nearer the line than the scatter does.
    """
    quantities, terms = _grid(population)
    if ax is None or isinstance(ax, FigureBase):
        figure = ax or new_figure(*size(population))
        grid = figure.subplots(
            len(quantities), len(terms), sharex="col", sharey="row", squeeze=False
        )
        panels = list(grid.flat)
    else:
        panels = user_axes(ax, len(quantities) * len(terms))
    handles: dict[str, object] = {}
    for place, panel in enumerate(panels):
        row, column = divmod(place, len(terms))
        handles |= _panel(panel, population, quantities[row], terms[column])
        if column == 0:
            panel.set_ylabel(_LABELS[quantities[row]])
        if row == len(quantities) - 1 or len(panels) == 1:
            _label(panel, population, terms[column])
    shared_legend(panels, handles, given=ax)
    return figure_of(panels[0])


def size(population: Relations) -> tuple[float, float]:
    """The figure's width and height, in inches."""
    quantities, terms = _grid(population)
    return max(WIDTH, 2.0 * len(terms)), 2.2 * len(quantities) + MARGIN


def _grid(population: Relations) -> tuple[list[str], list[str]]:
    """The figure's rows and columns. With only an intercept, x is the object's index."""
    terms = list(population.covariates)
    if WAVELENGTH in population.objects:
        terms.append(WAVELENGTH)
    return [name for name in _LABELS if population.terms(name)], terms or [INTERCEPT]


def _panel(ax: Axes, population: Relations, quantity: str, term: str) -> dict[str, object]:
    objects = population.objects
    draws = {name: chains.ravel() for name, chains in population.terms(quantity).items()}
    level, scatter = draws.pop(INTERCEPT), np.median(draws.pop(SCATTER))
    slope, y = draws.pop(term, 0 * level), objects[quantity].to_numpy()
    for name, coefficient in draws.items():
        column = objects[name].to_numpy()
        level = level + coefficient * column.mean()
        y = y - coefficient.mean() * (column - column.mean())
    x = np.arange(len(y)) if term == INTERCEPT else objects[term].to_numpy()

    few, outlier = len(x) <= _FEW, objects["outlier"].to_numpy() > 0.5
    if few:
        sd = objects[f"{quantity}_sd"].to_numpy()
        ax.vlines(x, y - sd, y + sd, color=GREY, linewidth=0.5, alpha=0.6, zorder=1)
    dots: Any = {"markersize": 3 if few else 1.5, "mew": 0, "rasterized": not few, "zorder": 1}
    (points,) = ax.plot(x[~outlier], y[~outlier], "o", color=GREY, **dots)
    handles: dict[str, object] = {"objects, given the fit": points}
    if outlier.any():
        handles["outliers"] = ax.plot(x[outlier], y[outlier], "o", color=RED, **dots)[0]
    grid = np.linspace(x.min(), x.max(), 50)
    middle, lower, upper = np.quantile(level + np.outer(grid, slope), LEVELS, axis=1)
    handles["relation"] = ribbon(ax, grid, middle, lower, upper, BLUE)
    edges = middle[:, None] + scatter * np.array([-1, 1])
    handles["intrinsic scatter"] = ax.plot(grid, edges, "--", color=BLUE, linewidth=0.8)[0]
    return handles


def _label(ax: Axes, population: Relations, term: str) -> None:
    if term == WAVELENGTH:
        frame = "obs" if population.redshift is None else "rest"
        ax.set_xlabel(rf"$\log_{{10}}(\lambda_\mathrm{{{frame}}}$ / 4000 Å)")
    else:
        ax.set_xlabel("Object" if term == INTERCEPT else term, **PLAIN)
