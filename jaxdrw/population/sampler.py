"""Draws of a population's parameters: NumPyro's NUTS, in coordinates that the mode makes round."""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray
from scipy.optimize import minimize

from jaxdrw._devices import device
from jaxdrw._progress import progress_bar
from jaxdrw.errors import InputError
from jaxdrw.inference.nuts import FIRST_DRAWS, MOST_DRAWS, Settings
from jaxdrw.inference.transitions import as_key, average_step, nuts_step, start_averaging
from jaxdrw.population.hierarchy import Sample, potential_and_gradient

_DEEPEST = 8  # doublings of a trajectory

Floats = NDArray[np.float64]


class _Chain(NamedTuple):
    """NUTS moves z, where x = mode + root @ z."""

    z: Any
    potential: Any
    gradient: Any
    averaging: Any  # of the log step size


def draw(
    sample: Sample,
    start: Floats,
    settings: Settings,
    *,
    seed: int,
    threads: int,
    enough: Callable[[Floats], bool],
    progress: bool | None,
) -> tuple[Floats, dict[str, Any]]:
    """x and the sampler's statistics, as (chain, draw, ...). By default, until `enough`."""
    sample = jax.device_put(sample, device(batch=True))  # the computations follow it
    mode, root = _laplace(sample, start)
    generators = np.random.default_rng(seed).spawn(settings.chains)
    averaging = start_averaging(0.3)
    # With a huge energy, the first transition is sure to leave.
    chains = [
        _Chain(one.normal(size=len(mode)), np.float64(1e12), np.zeros(len(mode)), averaging)
        for one in generators
    ]
    kept: list[list[Any]] = [[] for _ in chains]
    stopped = threading.Event()

    def run(index: int, count: int, step: float) -> None:
        """A step of 0 is the warm-up's, which finds one."""
        for _ in range(count):
            if stopped.is_set():
                return
            key = generators[index].integers(2**32, size=2, dtype=np.uint32)
            tuning = np.array([step, settings.target_accept])
            found = _transition(key, chains[index], mode, root, tuning, sample)
            chains[index], stats = jax.device_get(found)
            if step:
                kept[index].append((mode + root @ chains[index].z, stats))
            bar.update()

    def run_all(count: int, step: float) -> None:
        list(pool.map(lambda index: run(index, count, step), range(len(chains))))

    def stacked(items: list[Any]) -> Any:
        return jax.tree.map(lambda *parts: np.array(parts), *items)

    more = settings.draws or FIRST_DRAWS
    total = settings.chains * (settings.warmup + more)
    with (
        progress_bar(progress, total=total, desc="sampling", unit=" draws") as bar,
        ThreadPoolExecutor(threads, thread_name_prefix="jaxdrw") as pool,
    ):
        try:
            run_all(settings.warmup, 0.0)
            step = float(np.exp(np.mean([chain.averaging[1] for chain in chains])))
            while True:
                run_all(more, step)
                x, stats = stacked([stacked(own) for own in kept])
                if settings.draws or x.shape[1] >= MOST_DRAWS or enough(x):
                    return x, stats
                more = min(x.shape[1] // 2, MOST_DRAWS - x.shape[1])
                bar.total += settings.chains * more
        finally:
            stopped.set()  # after Ctrl-C, the other chains end too


def _laplace(sample: Sample, start: Floats) -> tuple[Floats, Floats]:
    """The mode, and a root of the covariance that the gradients one SD from it imply."""
    count = float(np.sum(sample.counted))

    def evaluate(x: Floats) -> tuple[float, Floats]:
        value, gradient = jax.device_get(potential_and_gradient(x, sample))
        return float(value), gradient

    def per_object(x: Floats) -> tuple[float, Floats]:
        value, gradient = evaluate(x)
        return (value / count, gradient / count) if np.isfinite(value) else (1e30, 0 * x)

    def curvature(steps: Floats) -> Floats:
        change = [evaluate(mode + step)[1] - evaluate(mode - step)[1] for step in steps.T]
        along = np.array(change) @ steps / 2
        return np.nan_to_num(along + along.T) / 2

    if not np.isfinite(evaluate(start)[0]):
        raise InputError("The population's likelihood is not finite. Look for extreme covariates.")
    mode = minimize(per_object, start, jac=True, method="BFGS", tol=0.01 / count).x
    root = np.eye(len(mode)) * 0.01 / np.sqrt(count)
    # The local curvature misleads where a scatter is near zero. Damped steps settle on the bulk's.
    for power in (0.5, 0.25, 0.25, 0.5):
        values, axes = np.linalg.eigh(curvature(root))
        widest = np.sum((root @ axes) ** 2, axis=0)  # nothing is wider than the prior
        root = root @ axes / np.maximum(values, widest) ** power
    return mode, root


@jax.jit
def _transition(
    key: Array, chain: _Chain, mode: Array, root: Array, tuning: Array, sample: Sample
) -> tuple[_Chain, dict[str, Array]]:
    def energy(z: Array) -> tuple[Array, Array]:
        value, gradient = potential_and_gradient(mode + root @ z, sample)
        return value, gradient @ root

    step = jnp.where(tuning[0] > 0, tuning[0], jnp.exp(chain.averaging[0]))
    z, gradient, stats = nuts_step(as_key(key), energy, *chain[:3], step, _DEEPEST)
    averaging = average_step(tuning[1] - stats["acceptance_rate"], chain.averaging)
    return _Chain(z, -stats["lp"], gradient, averaging), stats
