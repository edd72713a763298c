"""The one figure that says most about a result."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from matplotlib.figure import Figure, FigureBase

from jaxdrw import plot
from jaxdrw.plot._canvas import MARGIN, WIDTH, check_fit, new_figure
from jaxdrw.plot._curves import heights

if TYPE_CHECKING:
    from jaxdrw.results.fit import Fit


def overview(fit: Fit, *, ax: Any = None) -> Figure:
    """What `fit.plot()` and `--plot` draw.

    That is `curves`; for delays and lags, `aligned`, `scan` and any `lags`; and for a search,
    `signal` and `search`.

    Args:
        fit: A result.
        ax: Where to draw.
    """
    check_fit(fit, "overview")
    parts = _parts(fit)
    if len(parts) == 1 or not (ax is None or isinstance(ax, FigureBase)):
        return next(iter(parts))(fit, ax=ax)
    figure = ax or new_figure(*size(fit))
    rows: Any = figure.subfigures(len(parts), height_ratios=list(parts.values()))
    drawn = [draw(fit, ax=row) for draw, row in zip(parts, rows, strict=True)]
    return drawn[0]


def size(fit: Fit) -> tuple[float, float]:
    """The overview's width and height, in inches."""
    return WIDTH, sum(_parts(fit).values())


def _parts(fit: Fit) -> dict[Callable[..., Figure], float]:
    return {
        getattr(plot, name): height or sum(heights(fit)) + MARGIN
        for name, height in fit.panels().items()
    }
