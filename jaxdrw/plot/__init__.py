"""Figures of light curves and results. They need matplotlib, the extra `plot`.

Each function returns its `Figure`, and takes `ax=`: one Axes, which gets the main panel alone; an
Axes for each panel; or a figure or subfigure to fill.
"""

from pkgutil import resolve_name
from typing import Any

from jaxdrw.errors import require

require("matplotlib", extra="plot", purpose="Plotting")

# A task's own figures are in its folder, and are imported when they are first used.
_HOMES = {
    "aligned": "tasks.shifts.figures",
    "coherence": "plot._bands",
    "correlations": "plot._bands",
    "cross_correlation": "plot._bands",
    "curves": "plot._curves",
    "lags": "tasks.lags.figure",
    "overview": "plot._curves",
    "parameters": "plot._bands",
    "power_spectrum": "plot._spectra",
    "scan": "tasks.shifts.figures",
    "search": "tasks.searches.figures",
    "signal": "tasks.searches.figures",
    "structure_function": "plot._spectra",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxdrw.plot' has no attribute {name!r}")
    return resolve_name(f"jaxdrw.{_HOMES[name]}:{name}")


def __dir__() -> list[str]:
    return __all__
