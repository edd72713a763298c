"""Multi-band damped random walks for quasar light curves (Hu & Tak 2020, AJ 160, 265).

Importing the package turns on JAX's 64-bit floats. Heavy libraries load when first used.
"""

import lazy_loader

from jaxdrw.runtime.settings import configure_environment

__version__ = "0.1.0"

configure_environment()

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
# `from jaxdrw import *` must work without matplotlib, which is an extra.
__all__ = [name for name in __all__ if name not in ("plot", "survey")]
