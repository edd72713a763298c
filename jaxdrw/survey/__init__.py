"""Fitting many objects, in batches or on Dask, in runs that resume. Start at `jaxdrw.fit_many`."""

from jaxdrw.survey.padded import PaddedFit, fit_padded, pad
from jaxdrw.survey.partitions import PartitionFitter
from jaxdrw.survey.storage import read_table

__all__ = ["PaddedFit", "PartitionFitter", "fit_padded", "pad", "read_table"]
