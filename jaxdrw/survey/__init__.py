"""Fitting many objects, in batches or on Dask, in runs that resume. Start at `jaxdrw.fit_many`."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
