"""Fitting many objects, in batches or on Dask, in runs that resume. Start at `jaxdrw.fit_many`."""

from jaxdrw.lazy import lazy_names

_HOMES = {
    "PaddedFit": "survey.padded",
    "PaddedPosterior": "survey.padded",
    "PartitionFitter": "survey.partitions",
    "fit_padded": "survey.padded",
    "pad": "survey.padded",
    "read_table": "survey.storage",
    "sample_padded": "survey.padded",
    "short_form": "tasks.fit.table",
}
__all__ = list(_HOMES)
__getattr__, __dir__ = lazy_names(__name__, _HOMES)
