"""What every fit needs besides its numerics: a thread pool, input checks and logged warnings."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

from jaxdrw.errors import InputError, check_seed, is_redshift
from jaxdrw.notices import tell
from jaxdrw.results.result import Summary
from jaxdrw.runtime.devices import computing
from jaxdrw.runtime.machine import cores
from jaxdrw.runtime.settings import check_runtime

_Result = TypeVar("_Result", bound=Summary)


class _Threads(ThreadPoolExecutor):
    """A new thread does not inherit JAX's choice of a device, so each job sets it again."""

    def submit(self, function: Callable[..., Any], /, *args: Any) -> Future[Any]:  # type: ignore[override]
        return super().submit(computing()(function), *args)


def thread_pool(size: int | None = None) -> ThreadPoolExecutor:
    """A thread pool. Compiled calls release the GIL, so it uses every core but compiles once."""
    return _Threads(size or cores(), thread_name_prefix="jaxdrw")


def check_common(seed: int, redshift: float | None) -> None:
    """Refuse a bad seed or redshift, or a process that cannot fit, before any work is done."""
    check_runtime()
    check_seed(seed)
    if redshift is not None and not (redshift >= 0 and is_redshift(redshift)):
        raise InputError(f"The redshift must be a measured one, from 0 to 20, not {redshift}.")


def announce(result: _Result) -> _Result:
    """Log a result's warnings as they would be printed, and return the result."""
    for line in result.briefing():
        tell(line)
    return result
