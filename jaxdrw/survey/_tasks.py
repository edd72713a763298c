"""What the task `fit` adds to `jaxdrw.survey`. A stub can name only modules of its own package."""

# ruff: noqa: F403
from jaxdrw.tasks.fit.padded import *
from jaxdrw.tasks.fit.partitions import *
from jaxdrw.tasks.fit.table import *
