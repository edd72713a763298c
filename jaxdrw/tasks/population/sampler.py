"""Sample a population's parameters with NUTS, starting from Laplace's approximation.

The noise's law would make each of NUTS's steps five times as slow. The data measure it well, so it
is drawn from that approximation instead. NUTS samples the rest with the law at its mode, and each
draw is then moved along the approximation's regression on the law, which carries its errors over.
"""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray
from scipy.linalg import rq
from scipy.optimize import minimize

from jaxdrw.errors import InputError
from jaxdrw.inference import nuts
from jaxdrw.inference.curvature import Curvature, along_steps
from jaxdrw.inference.running import thread_pool
from jaxdrw.inference.transitions import Chain, Trace, Tuning, transitions
from jaxdrw.models.data import Floats
from jaxdrw.runtime.devices import device
from jaxdrw.runtime.programs import NoModel, batch_program
from jaxdrw.tasks.population.hierarchy import (
    Sample,
    potential_and_gradient,
    relation,
    without_noises,
)
from jaxdrw.tasks.population.noise import Law

_MAX_TREE_DEPTH = 8  # of NUTS, kept low since each step is a pass over every object
_PARTS = 8  # of a large sample, for the cores. The number is fixed, so that no result follows them


def draw(
    sample: Sample,
    start: Floats,
    settings: nuts.Settings,
    *,
    seed: int,
    threads: int | None,
    enough: Callable[[Floats], bool],
    progress: bool | None,
) -> tuple[Floats, dict[str, NDArray]]:
    """Draws of x and the sampler's statistics, as (chain, draw, ...); by default until `enough`."""
    sample = jax.device_put(sample, device(batch=False))  # the computations follow it
    with thread_pool(threads) as pool:
        mode, root = _laplace(sample, start, pool)
    sample, law = _at_noise(NoModel(), mode, sample)
    size = len(mode) - sum(part.size for part in jax.tree.leaves(law))
    root = rq(root, mode="r")  # it is upper triangular, so its first block is given the noise

    def with_noise(x: Floats) -> Floats:
        z = np.random.default_rng(seed).normal(size=(*x.shape[:2], len(mode) - size))
        return np.concatenate([x, 0 * z + mode[size:]], axis=-1) + z @ root[:, size:].T

    target = nuts.Target(lambda *state: _advance(NoModel(), *state, sample), lambda x, *_: {"x": x})
    with thread_pool(threads) as pool:
        posterior = nuts.sample(
            target,
            nuts.Start([mode[:size]] * settings.chains, [{}] * settings.chains, root[:size, :size]),
            settings,
            seed=seed,
            pool=pool,
            enough=lambda draws: enough(with_noise(draws["x"])),
            progress=progress,
        )
    return with_noise(posterior.draws["x"]), posterior.stats


@batch_program
def _at_noise(_: NoModel, x: Floats, sample: Sample) -> tuple[Sample, Law | None]:
    """The sample with its noises integrated out under the law in x, and that law."""
    law = relation(jnp.asarray(x), sample).noise
    blocks = jax.lax.map(lambda block: without_noises(block, law), sample.blocks)
    return sample._replace(blocks=blocks), law


@batch_program
def _evaluate(
    _: NoModel, x: Floats, sample: Sample, part: int, parts: int
) -> tuple[jax.Array, jax.Array]:
    return potential_and_gradient(x, sample, part, parts)


@batch_program
def _advance(
    _: NoModel, seed: jax.Array, chain: Chain, tuning: Tuning, sample: Sample
) -> tuple[Chain, Trace]:
    return transitions(
        lambda x, _: potential_and_gradient(x, sample),
        seed,
        chain,
        tuning,
        max_tree_depth=_MAX_TREE_DEPTH,
    )


def _laplace(sample: Sample, start: Floats, pool: Executor) -> tuple[Floats, Floats]:
    """The mode, and a square root of the covariance, from the gradients one SD to each side."""
    count = float(np.sum(sample.counted))
    parts = _PARTS if len(sample.counted) >= 2 * _PARTS else 1

    def of_part(x: Floats, part: int) -> Any:
        return jax.device_get(_evaluate(NoModel(), x, sample, part, parts))

    def evaluate(x: Floats) -> tuple[float, Floats]:
        values, gradients = zip(*pool.map(partial(of_part, x), range(parts)), strict=True)
        return float(sum(values)), np.sum(gradients, axis=0)

    def per_object(x: Floats, is_rough: bool = False) -> tuple[float, Floats]:
        value, gradient = (parts * each for each in of_part(x, 0)) if is_rough else evaluate(x)
        return (value / count, gradient / count) if np.isfinite(value) else (1e30, 0 * x)

    def curvature(steps: Floats) -> Curvature:
        ahead, behind = (
            np.array([evaluate(mode + side * step)[1] for step in steps]) for side in (1, -1)
        )
        return Curvature.of(along_steps(steps, ahead, behind))

    if not np.isfinite(of_part(start, 0)[0] + evaluate(start)[0]):  # the first compiles
        raise InputError("The population's likelihood is not finite. Look for extreme covariates.")
    bfgs, guess = partial(minimize, per_object, jac=True, method="BFGS"), {}
    if parts > 1:  # one part of the objects is enough to come near, and to learn the curvature
        rough = bfgs(start, args=(True,), tol=parts / count)
        inverse = Curvature.of(rough.hess_inv).at_least(1e-6)
        inverse = inverse.axes * inverse.values @ inverse.axes.T
        start, guess = rough.x, {"hess_inv0": (inverse + inverse.T) / 2}
    mode = bfgs(start, tol=0.01 / count, options=guess).x
    root = np.eye(len(mode)) * 0.01 / np.sqrt(count)
    # Where a scatter is near zero, the curvature at the mode misleads. So iterate, with damping,
    # towards the curvature over the bulk of the posterior.
    for power in (0.5, 0.25, 0.25, 0.5):
        values, axes = curvature(root.T)
        widest = np.sum((root @ axes) ** 2, axis=0)  # nothing is wider than the prior
        root = root @ axes / np.maximum(values, widest) ** power
    return mode, root
