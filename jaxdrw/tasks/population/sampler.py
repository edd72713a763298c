"""Draws of a population's parameters, by the NUTS driver, from Laplace's approximation."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from jaxdrw.errors import InputError
from jaxdrw.inference import nuts
from jaxdrw.inference.curvature import Curvature, along_steps
from jaxdrw.inference.running import thread_pool
from jaxdrw.inference.transitions import Chain, Trace, Tuning, transitions
from jaxdrw.runtime.devices import device
from jaxdrw.tasks.population.hierarchy import Sample, potential_and_gradient

_DEEPEST = 8  # doublings of a trajectory: each step is a pass over every object

Floats = NDArray[np.float64]


def draw(
    sample: Sample,
    start: Floats,
    settings: nuts.Settings,
    *,
    seed: int,
    threads: int | None,
    enough: Callable[[Floats], bool],
    progress: bool | None,
) -> tuple[Floats, dict[str, Any]]:
    """x and the sampler's statistics, as (chain, draw, ...). By default, until `enough`."""
    sample = jax.device_put(sample, device(batch=True))  # the computations follow it
    mode, root = _laplace(sample, start)
    target = nuts.Target(lambda *state: _advance(*state, sample), lambda x, *_: {"x": x})
    with thread_pool(threads, batch=True) as pool:
        posterior = nuts.sample(
            target,
            nuts.Start([mode] * settings.chains, [{}] * settings.chains, root),
            settings,
            seed=seed,
            pool=pool,
            enough=lambda draws: enough(draws["x"]),
            progress=progress,
        )
    return posterior.draws["x"], posterior.stats


@jax.jit
def _advance(seed: Any, chain: Chain, tuning: Tuning, sample: Sample) -> tuple[Chain, Trace]:
    return transitions(
        lambda x, _: potential_and_gradient(x, sample), seed, chain, tuning, deepest=_DEEPEST
    )


def _laplace(sample: Sample, start: Floats) -> tuple[Floats, Floats]:
    """The mode, and a root of the covariance that the gradients one SD from it imply."""
    count = float(np.sum(sample.counted))

    def evaluate(x: Floats) -> tuple[float, Floats]:
        value, gradient = jax.device_get(potential_and_gradient(x, sample))
        return float(value), gradient

    def per_object(x: Floats) -> tuple[float, Floats]:
        value, gradient = evaluate(x)
        return (value / count, gradient / count) if np.isfinite(value) else (1e30, 0 * x)

    def curvature(steps: Floats) -> Curvature:
        ahead, behind = (
            np.array([evaluate(mode + side * step)[1] for step in steps]) for side in (1, -1)
        )
        return Curvature.of(along_steps(steps, ahead, behind))

    if not np.isfinite(evaluate(start)[0]):
        raise InputError("The population's likelihood is not finite. Look for extreme covariates.")
    mode = minimize(per_object, start, jac=True, method="BFGS", tol=0.01 / count).x
    root = np.eye(len(mode)) * 0.01 / np.sqrt(count)
    # The local curvature misleads where a scatter is near zero. Damped steps settle on the bulk's.
    for power in (0.5, 0.25, 0.25, 0.5):
        values, axes = curvature(root.T)
        widest = np.sum((root @ axes) ** 2, axis=0)  # nothing is wider than the prior
        root = root @ axes / np.maximum(values, widest) ** power
    return mode, root
