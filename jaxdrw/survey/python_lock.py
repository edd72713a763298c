"""A lock that stops worker threads from contending for the GIL.

NumPy releases the GIL in most of its small calls. Threads that compete for it then spend longer
handing it over than working, and two are slower than one.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager

_lock = threading.Lock()
_thread = threading.local()


@contextmanager
def holding_python_lock() -> Iterator[None]:
    """Run Python while no other worker does."""
    with _lock:
        _thread.holds_lock = True
        try:
            yield
        finally:
            _thread.holds_lock = False


@contextmanager
def releasing_python_lock() -> Iterator[None]:
    """Let other workers run Python while this thread compiles, or runs compiled code."""
    if not getattr(_thread, "holds_lock", False):
        yield
        return
    _lock.release()
    try:
        yield
    finally:
        _lock.acquire()
