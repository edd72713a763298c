"""The C++ kernel for batches of walks: whether it was built, and how wide it runs here."""

from __future__ import annotations

import ctypes
import os
import warnings
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

from jaxdrw.errors import JaxdrwWarning, check_choice
from jaxdrw.options import LANES, LANES_VARIABLE

TARGET = "jaxdrw_walks"  # its name in the library, and in compiled programs
LIBRARY = Path(__file__).parent.parent / "statespace" / "kernel" / f"library{EXTENSION_SUFFIXES[0]}"
_NAMES = {8: "AVX-512", 4: "AVX2", 2: "the baseline instructions"}


def most_lanes() -> int:
    """The user's limit on the objects that are filtered at once. It is 0 if the kernel is off."""
    wanted = os.environ.get(LANES_VARIABLE) or "avx512"
    check_choice(LANES_VARIABLE, wanted, tuple(LANES))
    return LANES[wanted]


def is_on() -> bool:
    """Whether batches of walks on a CPU use the kernel. This starts JAX."""
    return most_lanes() > 0 and _is_registered()


def describe() -> str:
    """How batches of walks are filtered on this machine's CPU, as a sentence."""
    if not most_lanes():
        how = f"lax.scan, since {LANES_VARIABLE} turns the C++ kernel off"
    elif isinstance(library := _library(), str):
        how = f"lax.scan, since {library}"
    else:
        lanes = min(most_lanes(), library.jaxdrw_widest())
        how = f"the C++ kernel, {lanes} at a time with {_NAMES[lanes]}"
    return f"Batches of walks on the CPU use {how}."


@cache
def _library() -> ctypes.CDLL | str:
    """The library, or why there is none."""
    if not LIBRARY.exists():
        return "the C++ kernel was not built. Install a C++ compiler, and then jaxdrw again"
    try:
        return ctypes.CDLL(str(LIBRARY))
    except OSError as cause:
        return f"the C++ kernel does not load ({cause}). Install jaxdrw again"


@cache
def _is_registered() -> bool:
    import jax

    if isinstance(library := _library(), str):
        return False
    try:
        jax.local_devices(backend="cpu")  # once that has started, a refusal comes at once
    except RuntimeError:  # JAX_PLATFORMS leaves it out
        return False
    try:
        jax.ffi.register_ffi_target(TARGET, jax.ffi.pycapsule(getattr(library, TARGET)))
    except jax.errors.JaxRuntimeError as cause:
        warnings.warn(
            f"This JAX refuses jaxdrw's C++ kernel, so batches are slower ({cause}). Build it for "
            "this JAX: install jaxdrw again, with pip's --no-build-isolation.",
            JaxdrwWarning,
            stacklevel=2,
        )
        return False
    return True
