"""The tasks. Each has a folder with all that is its own, and `shifts/` serves delays and lags."""

from jaxdrw.tasks import delays, fit, lags, monitor, population, searches

BUILT_IN = (
    fit.TASK,
    delays.TASK,
    lags.TASK,
    searches.PERIOD,
    searches.FLARE,
    searches.CHANGE,
    population.TASK,
    monitor.TASK,
)
