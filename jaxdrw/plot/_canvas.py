"""Making figures and panels, or using the user's, and saving them without opening a window."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from os import PathLike
from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from jaxdrw.errors import InputError
from jaxdrw.files import check_writable, replacing
from jaxdrw.options import FIGURE_FORMATS
from jaxdrw.results.layout import MARGIN, WIDTH, AxesLike
from jaxdrw.results.result import Result, Summary


class _ShownOnce(Figure):
    """A figure that closes once shown, since a notebook would show an open figure a second time."""

    def _repr_mimebundle_(self, **_: object) -> None:
        if "inline" in mpl.get_backend():
            from matplotlib import pyplot

            pyplot.close(self)


def new_figure(width: float, height: float) -> Figure:
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained", FigureClass=_ShownOnce)


def stack(ax: AxesLike, heights: Sequence[float], *, width: float = WIDTH) -> list[Axes]:
    """Panels of these heights, in inches, on one x axis. A single Axes is the only panel."""
    if ax is not None and not isinstance(ax, FigureBase):
        return user_axes(ax, len(heights))
    figure = ax or new_figure(width, sum(heights) + MARGIN)
    grid = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)
    return list(grid.flat)


def tiles(ax: AxesLike, count: int, *, height: float, share: bool = False) -> list[Axes]:
    """Equal panels, up to three in a row. If `ax` is a single Axes, it is the only panel."""
    if ax is not None and not isinstance(ax, FigureBase):
        return user_axes(ax, count)
    columns = columns_for(count)
    rows = -(-count // columns)
    figure = ax or new_figure(WIDTH if count > 1 else 0.6 * WIDTH, rows * height + MARGIN)
    panels: list[Axes] = []
    for place in range(count):
        first = panels[0] if share and panels else None
        panels.append(figure.add_subplot(rows, columns, place + 1, sharex=first, sharey=first))
    return panels


def is_pair(ax: AxesLike) -> bool:
    """Whether the user gave exactly two Axes."""
    return np.asarray(ax, dtype=object).size == 2


def columns_for(count: int) -> int:
    """How many of these tiles go in a row."""
    return 2 if count == 4 else min(count, 3)


def figure_of(axes: Axes) -> Figure:
    figure = axes.get_figure(root=True)
    assert figure is not None
    return figure


def check_fit(result: object, kind: str) -> None:
    if not isinstance(result, Result):
        raise InputError(f"The figure {kind} needs a fit, not a {type(result).__name__}.")


def user_axes(ax: AxesLike, count: int) -> list[Axes]:
    panels = list(np.ravel(np.asarray(ax, dtype=object)))
    if len(panels) not in (1, count) or not all(isinstance(panel, Axes) for panel in panels):
        several = f", {count} of them (one for each panel)" if count > 1 else ""
        raise InputError(f"ax must be one matplotlib Axes{several} or a figure, not {ax!r}.")
    return panels


def check_figure_path(path: str | PathLike[str]) -> str:
    """Return the format that a path's suffix names, and refuse a path that cannot be written."""
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in FIGURE_FORMATS:
        raise InputError(
            f"Cannot tell a figure's format from {path}: end it in .png, .pdf or .svg."
        )
    check_writable(path)
    return kind


def save_figure(result: Summary, path: str | PathLike[str]) -> None:
    """Write the result's overview."""
    write_figure(result.plot, result.figure_size(), path)


def write_figure(
    draw: Callable[..., Figure], size: tuple[float, float], path: str | PathLike[str]
) -> None:
    """Write what `draw(ax=...)` draws, at this size in inches."""
    kind = check_figure_path(path)
    figure = draw(ax=Figure(figsize=size, layout="constrained"))
    with replacing(path) as temporary:
        figure.savefig(temporary, format=kind, dpi=200)
