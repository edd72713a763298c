"""Batches of walks on a CPU, with one object in each lane of a vector register.

XLA writes scalar code for the filter's scans, under `vmap` too. So there a C++ kernel takes their
place, if it was built. The scans remain the definition, and serve everything else: single objects,
other processes, second derivatives and GPUs.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxdrw.runtime import cpu_rules, simd
from jaxdrw.statespace.system import Process, System

MOST_STATES = 20  # and bands; `kernel/library.cc` has the same limit

# The kernel's outputs, in its order, with a letter for each axis as in `kernel/library.cc`.
_OUTPUTS = {"log_marginal": "", "mean": "p", "root": "pp"}
_OUTPUTS |= {"d_rate": "d", "d_loading": "kd", "d_cross_covariance": "kd", "d_steps": "n"}
_OUTPUTS |= {"d_noise": "n", "d_scale": "k", "d_floor": "k", "d_value": "n", "d_design": "np"}
_OUTPUTS |= {"cross_covariance": "nd", "error": "nc", "signal_variance": "n", "precision": "n"}
_OUTPUTS |= {"solved": "nc", "inverse_diagonal": "n", "correction": "nc", "information": "n"}

Outputs = dict[str, Any]  # arrays, by their names above


def takes(process: Process) -> bool:
    """Whether the kernel would filter a batch of such processes on a CPU."""
    walks = process.walks
    return walks is not None and max(walks.cross_covariance.shape) <= MOST_STATES and simd.is_on()


def if_batched(
    by_scans: Callable[[System], Outputs], system: System, names: Collection[str]
) -> Outputs:
    """These entries of `by_scans(system)`, which under `vmap` come from the kernel if they can."""

    def wanted(one: System) -> Outputs:
        found = by_scans(one)
        return {name: found[name] for name in names}

    def from_walks(short: Any) -> Outputs:
        noise = short.by_band.variance(short.process.band) if short.by_band else short.noise
        return wanted(short._replace(process=short.process.process(), noise=noise))

    if not takes(system.process):
        return wanted(system)
    short = system._replace(process=system.process.walks, row=None, log_scale=None)  # type: ignore[arg-type]
    short = short._replace(noise=None) if short.by_band else short  # type: ignore[arg-type]
    shapes = {name: like for name, like in _shapes(short).items() if name in names}
    return cpu_rules.call(from_walks, short, shapes=shapes, on_cpu=partial(_by_kernel, names))


def _shapes(short: Any) -> dict[str, jax.ShapeDtypeStruct]:
    (k, d), (n, p) = short.process.cross_covariance.shape, short.design.shape
    sizes = {"k": k, "d": d, "n": n, "p": p, "c": 1 + p}
    return {
        name: jax.ShapeDtypeStruct([sizes[axis] for axis in axes], jnp.float64)
        for name, axes in _OUTPUTS.items()
    }


def _by_kernel(names: Collection[str], short: Any) -> Outputs:
    """`short` is a system whose process is given as `Walks`."""
    rate, loading, cross_covariance, steps, band = short.process
    (k, d), (n, p) = cross_covariance.shape, short.design.shape
    unwanted = jax.ShapeDtypeStruct((0,), jnp.float64)
    shapes = [
        like if at in names or not like.shape else unwanted for at, like in _shapes(short).items()
    ]
    call = jax.ffi.ffi_call(simd.TARGET, shapes, vmap_method="expand_dims")

    def floats(*arrays: Array) -> list[Array]:
        return [jnp.asarray(array, jnp.float64) for array in arrays]

    # The kernel trusts these shapes and types, so they are enforced here.
    noise, *by_band = short.by_band or (short.noise,)
    by_band = [part.reshape(k) for part in by_band] or [jnp.zeros(0)] * 2
    band, observed, noise, value = (
        jnp.broadcast_to(rows, n) for rows in (band, short.observed, noise, short.value)
    )
    found = call(
        *floats(rate.reshape(d), jnp.zeros(0) if loading is None else loading.reshape(k, d)),
        *floats(cross_covariance, steps.reshape(n)),
        band.astype(jnp.int32),
        observed.astype(bool),
        *floats(noise, *by_band, value, short.design),
        *floats(short.prior_mean.reshape(p), short.prior_precision.reshape(p)),
        most_lanes=simd.most_lanes(),
    )
    return {name: array for name, array in zip(_OUTPUTS, found, strict=True) if name in names}
