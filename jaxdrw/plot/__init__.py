"""Figures of light curves and results. They need matplotlib, the extra `plot`.

Each function returns its `Figure`, and takes `ax=`: one Axes, which gets the main panel alone; an
Axes for each panel; or a figure or subfigure to fill.
"""

import lazy_loader

from jaxdrw.errors import require

require("matplotlib", extra="plot", purpose="Plotting")

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
