"""Figures of light curves and results. They need matplotlib, the extra `plot`.

Each function returns its `Figure`, and takes `ax=`: one Axes, which gets the main panel alone; an
Axes for each panel; or a figure or subfigure to fill.
"""

from jaxdrw.errors import require
from jaxdrw.lazy import lazy_names

require("matplotlib", extra="plot", purpose="Plotting")

# A task's own figures are in its folder, and are imported when they are first used.
_HOMES = {
    "aligned": "tasks.shifts.figures",
    "centroids": "tasks.lags.response_figures",
    "coherence": "plot._bands",
    "correlations": "plot._bands",
    "cross_correlation": "plot._bands",
    "curves": "plot._curves",
    "flux_flux": "tasks.lags.figure",
    "frequency_lags": "tasks.lags.response_figures",
    "lags": "tasks.lags.figure",
    "overview": "plot._curves",
    "parameters": "plot._bands",
    "power_spectrum": "plot._spectra",
    "scan": "tasks.shifts.figures",
    "search": "tasks.searches.figures",
    "signal": "tasks.searches.figures",
    "structure_function": "plot._spectra",
    "survey": "tasks.fit.figure",
    "transfer_functions": "tasks.lags.response_figures",
}
__all__ = list(_HOMES)
__getattr__, __dir__ = lazy_names(__name__, _HOMES)
