"""The choice of device for each computation, on a machine that has a GPU.

One object's filter is a long chain of tiny steps, and a GPU would launch each separately. In a
batch, every step is large. So by default one object runs on the CPU, and a batch on JAX's default,
unless it is within `computing()`, as one that a CPU does more quickly is.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import TypeVar

import jax

from jaxdrw.errors import InputError, check_choice
from jaxdrw.options import DEVICE_VARIABLE, DEVICES

_Tree = TypeVar("_Tree")


def device(*, batch: bool) -> jax.Device:
    """The device for one object's work, or for a batch's."""
    return _chosen(usual(), batch)


def placement(*, batch: bool) -> tuple[jax.Device, AbstractContextManager[object]]:
    """`device`, and a context that sends this thread's JAX computations to it."""
    chosen = _chosen(default := usual(), batch)
    return chosen, nullcontext() if chosen == default else jax.default_device(chosen)


def _chosen(usual: jax.Device, batch: bool) -> jax.Device:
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

    Even the smallest operation on a GPU reserves 75% of its memory, so none may run there unasked.
    """
    with placement(batch=batch)[1]:
        yield


def placed(tree: _Tree) -> _Tree:
    """Copy one object's arrays, once, to the device that will use them."""
    with computing():
        return jax.device_put(tree)


def usual() -> jax.Device:
    """The device that JAX would use by default, given the user's settings."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    is_backend = chosen is None or isinstance(chosen, str)
    return jax.local_devices(backend=chosen)[0] if is_backend else chosen


def _cpu() -> jax.Device | None:
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:  # JAX_PLATFORMS leaves it out
        return None
