"""The list of tasks, which `fit_many`, `load` and the command line loop over."""

from jaxdrw.task import Task
from jaxdrw.tasks import delays, fit, lags, monitor, population, searches

_BUILT_IN = (
    fit.TASK,
    delays.TASK,
    lags.TASK,
    *searches.TASKS.values(),
    population.TASK,
    monitor.TASK,
)
_TASKS = {task.name: task for task in _BUILT_IN}


def registry() -> dict[str, Task]:
    """Every task by name. The first is the default."""
    return _TASKS


def register(task: Task) -> None:
    """Add a task from outside the package."""
    if registry().setdefault(task.name, task) is not task:
        raise ValueError(f"There is already a task called {task.name}.")


def default_task() -> Task:
    return next(iter(registry().values()))


def survey_tasks() -> dict[str, Task]:
    return {name: task for name, task in registry().items() if task.in_surveys}
