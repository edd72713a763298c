"""The sizes of a result's figures, in inches. They are known without importing matplotlib."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.model import Model

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import FigureBase

AxesLike: TypeAlias = "Axes | Sequence[Axes] | np.ndarray | FigureBase | None"  # what `ax=` takes

WIDTH = 7.2  # a journal's two columns
MARGIN = 0.6  # of height, for the labels
_TALLEST = 5.0  # of all the bands' panels, so that an overview fits a page
_MOST_PANELS = 8  # with more bands, a panel for each would make the figure too tall


def curve_heights(lc: LightCurve, model: Model | None) -> list[float]:
    """The panels that show a light curve. A fit, which has a model, adds one of residuals."""
    k = len(lc.bands)
    panel_per_band = lc.unit == "flux" and 1 < k <= _MOST_PANELS
    panel_per_band |= model is not None and model.observation.has_one_driver
    main = [np.clip(1.1 * k, 3.2, _TALLEST) / k] * k if panel_per_band else [3.2]
    return main if model is None else [*main, 1.0]
