"""The figures in the tasks' own folders. A stub can name only modules of its own package."""

# ruff: noqa: F403
from jaxdrw.tasks.fit.figure import *
from jaxdrw.tasks.lags.figure import *
from jaxdrw.tasks.lags.response_figures import *
from jaxdrw.tasks.searches.figures import *
from jaxdrw.tasks.shifts.figures import *
