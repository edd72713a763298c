"""One object's new points, over their forecast."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxdrw.errors import InputError
from jaxdrw.lightcurve import LightCurve
from jaxdrw.plot import _style as style
from jaxdrw.plot._canvas import AxesLike, figure_of, stack
from jaxdrw.tasks.monitor.report import oddest_first

if TYPE_CHECKING:
    from jaxdrw.tasks.monitor.monitor import Monitor


def forecast(
    monitor: Monitor,
    scores: pd.DataFrame,
    id: int | str | None,
    history: LightCurve | None,
    ax: AxesLike,
) -> Figure:
    """Implement `Monitor.plot`. The lower panel has each point's `z`."""
    ok = oddest_first(scores[scores["status"] == "ok"])
    id = next(iter(ok["id"]), None) if id is None else id
    points = ok[ok["id"].astype(str) == str(id)]
    if id is None or points.empty:
        raise InputError(
            f"No point{'' if id is None else f' of {id}'} was scored, so none is drawn."
        )
    start, unit = monitor.state_of(id)
    if points["time"].min() < start:
        raise InputError(f"The state of {id} has moved past these points. Draw them before update.")
    reach = 1.05 * max(points["time"].max() - start, 1.0)
    curves = monitor.predict(id, start + reach * np.linspace(0, 1, 100) ** 2)
    main, *below = stack(ax, [2.6, 0.9])
    handles = {}
    for index, (band, look) in enumerate(zip(curves.bands, style.looks(curves.bands), strict=True)):
        mean, sd, new = curves.mean[:, index], curves.sd[:, index], points[points["band"] == band]
        style.ribbon(main, curves.time, mean, mean - sd, mean + sd, look.colour)
        time, value, error, z = new[["time", "value", "error", "z"]].to_numpy().T
        handles[band] = style.points(main, time, value, error, look)
        if history is not None:
            rows = (history.band == band) & (history.time <= start)
            style.points(main, history.time[rows], history.value[rows], history.error[rows], look)
        for panel in below:
            style.points(panel, time, z, None, look)
    wild = points[points["wild"]]
    main.plot(wild["time"], wild["value"], "o", color="k", mfc="none", mew=0.6)
    main.axvline(start, color=style.GREY, linewidth=0.6, linestyle=":")
    main.set_title(str(id), loc="right", size="medium", **style.PLAIN)
    style.brightness_axis(main, unit)
    style.legend(main, handles, markerscale=2)
    for panel in below:
        panel.axhspan(-2, 2, color="0.92", linewidth=0, zorder=0)
        style.brightness_axis(panel, unit, "z")
    style.time_axis([main, *below][-1])
    return figure_of(main)
