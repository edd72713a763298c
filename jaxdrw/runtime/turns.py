"""Threads that take turns at Python, and work side by side in compiled code.

NumPy gives up the GIL in every operation, so threads that use it at once pass the GIL back and
forth, and each takes about a third longer. With turns, one runs on until it has to wait.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager

_thread = threading.local()


@contextmanager
def taking(turn: threading.Lock) -> Iterator[None]:
    """Hold a lock, except while this thread is `waiting`."""
    with turn:
        _thread.turn = turn
        try:
            yield
        finally:
            _thread.turn = None


@contextmanager
def waiting() -> Iterator[None]:
    """Let another thread have its turn, while this one waits for compiled code or a disk."""
    turn, _thread.turn = getattr(_thread, "turn", None), None
    if turn is not None:
        turn.release()
    try:
        yield
    finally:
        if turn is not None:
            turn.acquire()
        _thread.turn = turn
