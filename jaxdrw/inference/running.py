"""What every fit needs around its numerics: threads, checks, and telling the user."""

from __future__ import annotations

import logging
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from jaxdrw._devices import computing
from jaxdrw._machine import cores
from jaxdrw._runtime import check_runtime
from jaxdrw.errors import InputError, check_seed
from jaxdrw.results.fit import Fit

_Result = TypeVar("_Result", bound=Fit)


class _Threads(ThreadPoolExecutor):
    """A new thread does not inherit JAX's choice of a device, so each job makes it again."""

    def submit(self, function: Callable[..., Any], /, *args: Any) -> Future[Any]:  # type: ignore[override]
        return super().submit(computing()(function), *args)


def thread_pool() -> ThreadPoolExecutor:
    """Compiled calls release the GIL, so threads use every core and share one compilation."""
    return _Threads(cores(), thread_name_prefix="jaxdrw")


def check_common(seed: int, redshift: float | None) -> None:
    """Refuse a bad seed or redshift, or a process that cannot fit, before any work is done."""
    check_runtime()
    check_seed(seed)
    if redshift is not None and not 0 <= redshift < np.inf:
        raise InputError(f"The redshift must be finite and 0 or more, not {redshift}.")


def announce(result: _Result) -> _Result:
    """Log a result's briefing, which reaches standard error unless the user configures logging."""
    for line in result.briefing():
        logging.getLogger("jaxdrw").warning("%s", line)
    return result
