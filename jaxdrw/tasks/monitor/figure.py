"""One object's new points, over their forecast."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxdrw.errors import InputError
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.data import Floats
from jaxdrw.plot import _style as style
from jaxdrw.plot._canvas import figure_of, stack
from jaxdrw.results.layout import AxesLike
from jaxdrw.results.predictions.predict import Prediction
from jaxdrw.tasks.monitor.report import oddest_first


def points_of(scores: pd.DataFrame, id: int | str | None) -> tuple[str, pd.DataFrame]:
    """The id and the scored points of an object; by default of the oddest."""
    ok = oddest_first(scores[scores["status"] == "ok"])
    id = next(iter(ok["id"]), None) if id is None else id
    points = ok[ok["id"].astype(str) == str(id)]
    if id is None or points.empty:
        raise InputError(
            f"No point{'' if id is None else f' of {id}'} was scored, so none is drawn."
        )
    return str(id), points


def forecast_times(id: str, points: pd.DataFrame, start: float) -> Floats:
    """From the time of the state, which is `start`, to a little beyond the points."""
    if points["time"].min() < start:
        raise InputError(f"The state of {id} has moved past these points. Draw them before update.")
    return start + 1.05 * max(points["time"].max() - start, 1.0) * np.linspace(0, 1, 100) ** 2


def forecast(
    id: str,
    points: pd.DataFrame,
    curves: Prediction,
    unit: str,
    history: LightCurve | None,
    ax: AxesLike,
) -> Figure:
    """Draw `Monitor.plot`. The lower panel has each point's `z`."""
    start = curves.time[0]
    main, *below = stack(ax, [2.6, 0.9])
    handles = {}
    for index, (band, look) in enumerate(zip(curves.bands, style.looks(curves.bands), strict=True)):
        mean, sd, new = curves.mean[:, index], curves.sd[:, index], points[points["band"] == band]
        style.ribbon(main, curves.time, mean, mean - sd, mean + sd, look.colour)
        time, value, error, z = new[["time", "value", "error", "z"]].to_numpy().T
        seen = ~new["is_limit"].to_numpy(bool)
        handles[band] = style.points(main, time[seen], value[seen], error[seen], look)
        style.limits(main, time[~seen], value[~seen], look)
        if history is not None:
            rows = (history.band == band) & (history.time <= start)
            style.points(main, history.time[rows], history.value[rows], history.error[rows], look)
        for panel in below:
            style.points(panel, time, z, None, look)
    wild = points[points["wild"]]
    main.plot(wild["time"], wild["value"], "o", color="k", mfc="none", mew=0.6)
    main.axvline(start, color=style.GREY, linewidth=0.6, linestyle=":")
    main.set_title(id, loc="right", size="medium", **style.PLAIN)
    style.brightness_axis(main, unit)
    style.legend(main, handles, markerscale=2)
    for panel in below:
        panel.axhspan(-2, 2, color="0.92", linewidth=0, zorder=0)
        style.brightness_axis(panel, unit, "z")
    style.time_axis([main, *below][-1])
    return figure_of(main)
