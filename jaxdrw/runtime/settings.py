"""Process-wide JAX settings, and the checks that they still hold when a fit starts."""

from __future__ import annotations

import math
import os
import sys
import time
import warnings
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from jaxdrw.errors import InputError, JaxdrwWarning
from jaxdrw.runtime import disk_cache

_OPTIONS = "--xla_backend_extra_options"
_SMALL_LOOPS = "xla_cpu_small_while_loop_byte_threshold"
_SMALL_LOOP_BYTES = 1_000_000  # high enough that XLA compiles the filter's loop as one function
_CACHE_MEGABYTES = 500.0  # trades disk space against recompiling; JAXDRW_CACHE_MB overrides it
_UPKEEP_SECONDS = 60.0  # the least time between scans of the cache, so that not every fit pays


@dataclass
class _Process:
    jax_ran_before_fork: bool = False
    forked: bool = False  # from a process in which JAX was running
    flags_are_final: bool = False  # XLA has read its flags, and any warning has been given
    is_command: bool = False  # whether it runs the `jaxdrw` command, and no code of the user's
    last_upkeep: float = -math.inf


_process = _Process()


def configure_environment() -> None:
    """Apply the settings that must precede JAX's start, without the cost of importing JAX."""
    if not _raise_small_loop_limit():
        _process.flags_are_final = True
        warnings.warn(
            "JAX was already running when jaxdrw was imported, too late for a setting that makes "
            "fits about ten times faster on a CPU. Import jaxdrw before the first JAX computation "
            "(in a notebook, restart the kernel), or set JAXDRW_NO_XLA_FLAGS=1 to silence this.",
            stacklevel=3,
        )
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=_before_fork, after_in_child=_after_fork)
    if "jax" in sys.modules:
        configure_jax()
    else:
        os.environ["JAX_ENABLE_X64"] = "1"


def configure_jax() -> None:
    """Turn on 64-bit floats: float32 cannot hold an MJD to the minute."""
    import jax

    jax.config.update("jax_enable_x64", True)
    _raise_small_loop_limit()  # XLA_FLAGS may have been overwritten since jaxdrw was imported


def check_runtime() -> None:
    """Refuse a process in which JAX would hang or lose precision. Call it before computing."""
    import jax

    if _process.forked:
        raise RuntimeError(
            "This process was forked from one in which JAX was already running, and JAX would "
            "hang here for good. For many objects use jaxdrw.fit_many, which runs on every core. "
            'For a pool of your own, spawn it: multiprocessing.get_context("spawn").Pool().'
        )
    if not jax.config.values["jax_enable_x64"]:
        raise RuntimeError(
            "JAX's 64-bit floats were turned off after jaxdrw was imported, and 32 bits cannot "
            'hold its times or likelihoods. Call jax.config.update("jax_enable_x64", True) first.'
        )
    _check_flags()


def use_compilation_cache() -> None:
    """Cache compiled programs on disk, and delete truncated or excess entries."""
    import jax

    if time.monotonic() < _process.last_upkeep + _UPKEEP_SECONDS:
        return
    if default_folder := _default_cache():
        disk_cache.trim(default_folder, _cache_limit())
    if folder := jax.config.values["jax_compilation_cache_dir"]:
        disk_cache.repair(Path(folder), is_shared=Path(folder) != default_folder)
    _process.last_upkeep = time.monotonic()


def declare_command() -> None:
    """Say that this process is the `jaxdrw` command, so that it may use stored traces."""
    _process.is_command = True


def is_command() -> bool:
    return _process.is_command


def trace_folder() -> Path | None:
    """Where traced programs are stored, beside the compiled ones; None if they are not."""
    import jax

    folder = jax.config.values["jax_compilation_cache_dir"]
    return Path(folder) if folder and _process.is_command and Path(folder).is_dir() else None


@cache
def _default_cache() -> Path | None:
    """Start a cache in the user's cache folder, unless JAX already has one."""
    import jax
    from jax.experimental.compilation_cache import compilation_cache
    from platformdirs import user_cache_path

    if os.environ.get("JAXDRW_NO_CACHE") or jax.config.values["jax_compilation_cache_dir"]:
        return None
    folder = user_cache_path("jaxdrw") / "compiled"
    try:
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    except OSError:
        return None  # a read-only home only costs compile time
    if not os.access(folder, os.W_OK):
        return None
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    compilation_cache.reset_cache()  # JAX decides on caching at its first compilation
    return folder


def _cache_limit() -> float:
    """The largest size of the disk cache, in bytes."""
    given = os.environ.get("JAXDRW_CACHE_MB") or _CACHE_MEGABYTES
    with suppress(ValueError):
        if float(given) >= 0:
            return float(given) * 1e6
    raise InputError(f"JAXDRW_CACHE_MB must be a number of megabytes, 0 or more, not {given!r}.")


@cache
def jaxlib_generation() -> tuple[int, ...]:
    """jaxlib's major and minor version, without importing it."""
    from importlib.metadata import version

    return tuple(int(part) for part in version("jaxlib").split(".")[:2])


def with_small_loops(flags: str) -> str:
    """`flags`, a value of XLA_FLAGS, with our loop limit added unless it already sets one."""
    if _SMALL_LOOPS in flags:
        return flags
    option = f"{_SMALL_LOOPS}={_SMALL_LOOP_BYTES}"
    for start in (f'{_OPTIONS}="', f"{_OPTIONS}='", f"{_OPTIONS}="):
        if start in flags:  # XLA keeps only the last of a repeated flag, so join the user's list
            return flags.replace(start, f"{start}{option},")
    return f"{flags} {_OPTIONS}={option}".strip()


def _raise_small_loop_limit() -> bool:
    """Have XLA compile the filter's loop as one function. False if XLA has read its flags."""
    flags = os.environ.get("XLA_FLAGS", "")
    if os.environ.get("JAXDRW_NO_XLA_FLAGS") or _SMALL_LOOPS in flags:
        return True
    if not _needs_small_loop_flag():
        return True
    if _backend_has_started():
        # XLA_FLAGS is part of the cache key, so setting it now would label slow programs as fast.
        return False
    os.environ["XLA_FLAGS"] = with_small_loops(flags)
    return True


def _check_flags() -> None:
    """Put our flag back if XLA_FLAGS was overwritten, or say that it is too late to."""
    if _process.flags_are_final or _raise_small_loop_limit():
        return
    _process.flags_are_final = True
    if _loops_are_slow():
        warnings.warn(
            "XLA_FLAGS was overwritten after jaxdrw was imported, and JAX started without a "
            "setting that makes fits several times faster on a CPU. Set XLA_FLAGS before importing "
            'jaxdrw, or add to it with os.environ["XLA_FLAGS"] += " ..." (in a notebook, restart '
            "the kernel). JAXDRW_NO_XLA_FLAGS=1 silences this.",
            JaxdrwWarning,
            stacklevel=3,
        )


def _loops_are_slow() -> bool:
    """Compile a loop to find out, as overwriting the flags after XLA read them is harmless."""
    import jax

    def loop(x: jax.Array) -> jax.Array:
        return jax.lax.fori_loop(0, 9, lambda _, y: y * y, x)

    if jax.default_backend() != "cpu":
        return False
    compiled = jax.jit(loop).lower(jax.ShapeDtypeStruct((1000,), float)).compile()
    return "xla_cpu_small_call" not in (compiled.as_text() or "")


def _before_fork() -> None:
    _process.jax_ran_before_fork = _process.forked or _backend_has_started()


def _after_fork() -> None:
    _process.forked = _process.jax_ran_before_fork


def _needs_small_loop_flag() -> bool:
    return jaxlib_generation() < (0, 12)


def _backend_has_started() -> bool:
    """JAX has no public query for this, but it refuses a new device count once it has started."""
    if "jax" not in sys.modules:
        return False
    import jax

    count = jax.config.values["jax_num_cpu_devices"]
    try:
        jax.config.update("jax_num_cpu_devices", max(count, 1) + 1)
    except RuntimeError:
        return True
    jax.config.update("jax_num_cpu_devices", count)
    return False
