"""Which device computes what, on a machine that has a GPU.

One object's filter is a long chain of tiny steps, each of which a GPU would launch apart. A batch
makes every step wide. So by default the first runs on the CPU, and the second on JAX's own default.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, TypeVar

import jax

from jaxdrw.errors import InputError, check_choice
from jaxdrw.options import DEVICE_VARIABLE, DEVICES

_Tree = TypeVar("_Tree")


def device(*, batch: bool) -> Any:
    """The device for one object's work, or for a batch's."""
    return _chosen(_usual(), batch)


def placement(*, batch: bool) -> tuple[Any, AbstractContextManager[Any]]:
    """`device`, and a context that sends this thread's JAX computations to it."""
    chosen = _chosen(usual := _usual(), batch)
    return chosen, nullcontext() if chosen == usual else jax.default_device(chosen)


def _chosen(usual: Any, batch: bool) -> Any:
    wanted = os.environ.get(DEVICE_VARIABLE) or "auto"
    check_choice(DEVICE_VARIABLE, wanted, DEVICES)
    if wanted == "gpu" and usual.platform == "cpu":
        raise InputError(
            "A GPU was asked for, and JAX sees none. Install a JAX that supports yours, such as "
            f"jax[cuda12], or leave out --device and {DEVICE_VARIABLE}."
        )
    if usual.platform == "cpu" or wanted == "gpu" or (wanted == "auto" and batch):
        return usual
    return _cpu() or usual


@contextmanager
def computing(*, batch: bool = False) -> Iterator[None]:
    """Send all of this thread's JAX operations to `device`. It can decorate a function too.

    Even the smallest operation on a GPU reserves 75% of its memory, so none may stray there.
    """
    with placement(batch=batch)[1]:
        yield


def placed(tree: _Tree) -> _Tree:
    """One object's arrays, copied once to where they will be used."""
    with computing():
        return jax.device_put(tree)


def _usual() -> Any:
    """Where JAX would compute, left to itself and to the user's own settings."""
    own = jax.config.jax_default_device  # type: ignore[attr-defined]
    return jax.local_devices(backend=own)[0] if own is None or isinstance(own, str) else own


def _cpu() -> Any:
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:  # JAX_PLATFORMS leaves it out
        return None
