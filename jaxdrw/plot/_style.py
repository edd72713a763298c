"""Colours, markers and labels, which are the same in every figure."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike, NDArray

from jaxdrw.lightcurve import LightCurve

# From Okabe and Ito's colour-blind-safe set, with darker shades for the reddest bands.
BLUE, SKY, GREEN, ORANGE = "#0072B2", "#56B4E9", "#009E73", "#E69F00"
RED, PINK, BROWN, INDIGO, BLACK, GREY = "#D55E00", "#CC79A7", "#6B4400", "#332288", "#000000", "0.5"
_PALETTE = (BLUE, RED, GREEN, PINK, ORANGE, SKY, INDIGO, BROWN, BLACK)
_BAND_COLOURS = {
    **{"u": BLUE, "g": GREEN, "r": RED, "i": PINK, "z": BROWN, "y": BLACK, "Y": BLACK},
    **{"U": INDIGO, "B": BLUE, "V": GREEN, "R": RED, "I": PINK, "J": BROWN},
    **{"BP": BLUE, "G": GREEN, "RP": RED, "c": SKY, "o": ORANGE},
}
_MARKERS = "osD^vPX*"
_CROWDED = 5000  # points, above which they are rasterised and lose their error bars

PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}  # shows users' labels literally
_LEGEND: dict[str, Any] = {
    "frameon": False,
    "fontsize": "small",
    "borderaxespad": 0.1,
    "handlelength": 1.2,
    "handletextpad": 0.4,
    "columnspacing": 1.2,
}


class Look(NamedTuple):
    colour: str
    marker: str


def looks(names: Sequence[str], *, bands: bool = True) -> list[Look]:
    """A colour and marker for each name. A common filter gets its usual colour, if that is free."""
    taken: dict[str, str] = {}
    for name in names:
        if bands and name in _BAND_COLOURS and _BAND_COLOURS[name] not in taken.values():
            taken[name] = _BAND_COLOURS[name]
    spare = cycle([colour for colour in _PALETTE if colour not in taken.values()] or _PALETTE)
    return [
        Look(taken.get(name) or next(spare), marker) for name, marker in zip(names, cycle(_MARKERS))
    ]


def band_looks(lc: LightCurve) -> dict[str, Look]:
    return dict(zip(lc.bands, looks(lc.bands), strict=True))


def points(ax: Axes, x: np.ndarray, y: np.ndarray, error: np.ndarray | None, look: Look) -> Line2D:
    """Measurements, with error bars that stay in the background. Returns a legend's handle."""
    crowded = len(x) > _CROWDED
    if error is not None and not crowded:
        ax.vlines(x, y - error, y + error, color=look.colour, linewidth=0.5, alpha=0.45)
    size = 3.0 if len(x) < 300 else 2.0
    (handle,) = ax.plot(
        x, y, look.marker, color=look.colour, markersize=size, mew=0, rasterized=crowded, zorder=3
    )
    return handle


def by_instrument(
    ax: Axes, lc: LightCurve, rows: Any, x: np.ndarray, y: np.ndarray, look: Look
) -> Line2D:
    """`points` at these rows of a curve. If it has several instruments, each has its own marker."""
    if len(lc.instruments) < 2:
        return points(ax, x, y, lc.error[rows], look)
    own_looks = list(_instrument_looks(lc, look.colour).values())
    for index in np.unique(instrument := lc.instrument_index[rows]):
        own = instrument == index
        points(ax, x[own], y[own], lc.error[rows][own], own_looks[index])
    return Line2D([], [], color=look.colour, linewidth=3)


def instrument_handles(lc: LightCurve) -> dict[str, Line2D]:
    """The legend of `by_instrument`'s markers; empty unless there are several, and few enough."""
    each = _instrument_looks(lc, GREY) if 1 < len(lc.instruments) <= len(_MARKERS) else {}
    return {
        name: Line2D([], [], color=colour, marker=marker, markersize=2.5, mew=0, linestyle="")
        for name, (colour, marker) in each.items()
    }


def _instrument_looks(lc: LightCurve, colour: str) -> dict[str, Look]:
    """Colours tell instruments apart too, unless they are needed for bands or images."""
    is_alone = len(lc.bands) == 1 and len(lc.images) < 2
    each = zip(lc.instruments, looks(lc.instruments, bands=False), strict=True)
    return {name: look if is_alone else look._replace(colour=colour) for name, look in each}


def limits(
    ax: Axes, x: np.ndarray, y: np.ndarray, look: Look, *, are_two_sided: bool = False
) -> None:
    """Open triangles that point to the fainter side, or for differences towards zero."""
    faint: Any = {"color": look.colour, "mfc": "none", "mew": 0.5, "alpha": 0.7, "markersize": 3.5}
    for side, marker in ((1, "v"), (-1, "^"))[: 1 + are_two_sided] if len(x) else ():
        ax.plot(x, side * y, marker, rasterized=len(x) > _CROWDED, zorder=2, **faint)


def ribbon(
    ax: Axes, x: ArrayLike, middle: ArrayLike, lower: ArrayLike, upper: ArrayLike, colour: str
) -> Line2D:
    """A curve within its uncertainty. Returns a legend's handle."""
    ax.fill_between(x, lower, upper, color=colour, alpha=0.2, linewidth=0)
    return ax.plot(x, middle, color=colour, linewidth=0.9)[0]


def legend(ax: Axes, handles: Mapping[str, Any], *, markerscale: float = 1.0) -> None:
    """A legend above the panel, where it hides no data, with the labels as plain text."""
    widest = max(map(len, handles)) + 6
    made = ax.legend(
        handles.values(),
        handles.keys(),
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=max(1, int(14 * ax.bbox.width / ax.figure.dpi / widest)),
        markerscale=markerscale,
        **_LEGEND,
    )
    for text in made.get_texts():
        text.set(**PLAIN)


def shared_legend(panels: list[Axes], handles: Mapping[str, Any], *, given: object) -> None:
    """One legend across the figure, or above the first panel if `given`, the `ax=`, holds Axes."""
    if given is None or isinstance(given, FigureBase):
        figure = panels[0].figure
        figure.legend(handles.values(), handles, loc="outside upper center", ncols=4, **_LEGEND)
    else:
        legend(panels[0], handles)


def corner_label(ax: Axes, text: str) -> None:
    box = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1}
    place: Any = {"xycoords": "axes fraction", "textcoords": "offset points", "va": "top"}
    ax.annotate(text, (0, 1), (5, -5), bbox=box, zorder=5, **place, **PLAIN)


def brightness_axis(ax: Axes, unit: str, label: str | None = None) -> None:
    """Label the y axis, and invert it for magnitudes so that brighter is always up."""
    label = label or ("Magnitude" if unit == "mag" else "Flux")
    largest = np.abs(ax.get_ylim()).max()
    if (
        ax.get_yscale() == "linear" and not 1e-4 < largest < 1e6
    ):  # matplotlib would put the power of ten under the legend
        power = int(np.floor(np.log10(largest)))
        ax.yaxis.set_major_formatter(
            lambda value, _: f"{value / 10.0**power:.6g}".replace("-", "−")
        )
        label += f"\n($10^{{{power}}}$)"
    ax.set_ylabel(label)
    ax.yaxis.set_inverted(unit == "mag")


def time_axis(ax: Axes, label: str = "Time (days)") -> None:
    ax.set_xlabel(label, **PLAIN)
    ax.ticklabel_format(axis="x", useOffset=False, scilimits=(-4, 8))


def time_grid(time: NDArray[np.float64], count: int = 800) -> NDArray[np.float64]:
    """Times for a smooth curve: an even grid, plus the epochs, where its errors are smallest."""
    margin = 0.02 * np.ptp(time)
    even = np.linspace(time.min() - margin, time.max() + margin, count)
    return np.union1d(even, time[:: -(-len(time) // count)])
