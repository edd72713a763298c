"""NUTS as pure JAX functions of one object, warm-up included, so that `vmap` can batch it.

One chain warms up from the mode, with the `Geometry` and the transitions of a single fit. Further
chains then branch from its last draws, so that the warm-up is paid for once.
"""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtri
from jax.scipy.stats import rankdata

from jaxdrw.inference.geometry import Geometry, SkewTransform
from jaxdrw.inference.nuts import FIRST_STEP, UNEVALUATED, WIDEST_START, Settings
from jaxdrw.inference.optimise import Estimate, is_rival
from jaxdrw.inference.transitions import (
    Chain,
    Tuning,
    completed,
    model_transitions,
    start_averaging,
)
from jaxdrw.models.data import Data
from jaxdrw.models.model import Model
from jaxdrw.models.parameter import Values
from jaxdrw.models.parts.errors import WEIGHT
from jaxdrw.runtime.batching import each
from jaxdrw.runtime.cpu_rules import in_turn
from jaxdrw.statespace.matrices import solve

_WINDOWS = 4  # of the warm-up: each but the last refits the geometry, as in `nuts.py`


class Chains(NamedTuple):
    """What a sampler carries from one call to the next."""

    key: Any  # the two words of a random key
    chains: Chain  # each array has a leading axis of the chains
    tuning: Tuning


def warm_up(model: Model, key: Array, data: Data, mode: Estimate, settings: Settings) -> Chains:
    """Tune the sampler. The last chain then starts at a rival mode, if there is one."""
    chains, x, size = settings.chains, mode.x, len(mode.x)
    length = max(-(-settings.warmup // _WINDOWS), 2 * chains)
    root = mode.root * jnp.minimum(1.0, WIDEST_START / jnp.linalg.norm(mode.root, axis=0))
    given = {name: mode.values[name] for name in mode.values.keys() & {WEIGHT}}
    start_key, key, *window_keys = jax.random.split(key, 2 + _WINDOWS)
    z = solve(root, x) + jax.random.normal(start_key, (size,))
    chain = Chain(z, UNEVALUATED, jnp.zeros(size), given, start_averaging(FIRST_STEP))
    tuning = Tuning(Geometry(root, SkewTransform.none(x)), FIRST_STEP, True, settings.target_accept)

    def window(state: tuple[Chain, Tuning, Any], row: Any) -> tuple[Any, Any]:
        (chain, tuning, earlier), (index, seed) = state, row
        chain, trace = model_transitions(model, seed, chain, tuning, data, length=length)
        old, step = tuning.geometry, jnp.exp(chain.averaging[1])
        latest = jnp.stack(in_turn(Geometry.to_x)(old, trace.z, trace.gradient))
        # The first window has no earlier one, so its burn-in is replaced by its second half.
        settled = latest[:, np.resize(np.arange(length // 2, length), length)]
        latest = jnp.where(index == 0, settled, latest)
        recent = jnp.concatenate([jnp.where(index == 0, latest, earlier), latest], axis=1)
        keeps = (index == _WINDOWS - 1) | ~jnp.isfinite(recent).all()
        new = in_turn(Geometry.improved)(old, *recent[:, None])
        new = jax.tree.map(partial(jnp.where, keeps), old, new)
        chain = in_turn(Chain.in_geometry)(chain, old, new, step)
        return (chain, tuning._replace(geometry=new, step_size=step), latest), trace

    start = jax.tree.map(jnp.asarray, (chain, tuning, np.zeros((2, length, size))))
    seeds = jax.vmap(jax.random.key_data)(jnp.stack(window_keys))
    (chain, tuning, _), traces = lax.scan(window, start, (np.arange(_WINDOWS), seeds))
    places = length - 1 - length // chains * np.arange(chains)
    last = jax.tree.map(lambda part: part[-1, places], traces)
    averaging = jax.tree.map(lambda part: jnp.full(chains, part), chain.averaging)
    branches = Chain(last.z, -last.stats["lp"], last.gradient, last.given, averaging)
    if chains > 1 and len(mode.mode_x) > 1:
        rivals = is_rival(mode.mode_x, mode.mode_log_density, mode.x, mode.log_density)
        x = mode.mode_x[jnp.argmax(jnp.where(rivals, mode.mode_log_density, -jnp.inf))]
        moves, z = rivals.any() & (np.arange(chains) == chains - 1), tuning.geometry.to_z(x, x)[0]
        branches = branches._replace(
            z=jnp.where(moves[:, None], z, branches.z),
            potential=jnp.where(moves, UNEVALUATED, branches.potential),
            gradient=jnp.where(moves[:, None], 0.0, branches.gradient),
        )
    return Chains(jax.random.key_data(key), branches, tuning._replace(adapt=jnp.array(False)))


def draw(model: Model, state: Chains, data: Data, *, length: int) -> tuple[Chains, Values, Values]:
    """Advance each chain. The draws and ArviZ's statistics have the shape (chain, length, ...)."""
    geometry = state.tuning.geometry

    def of_chain(row: tuple[Chain, Array]) -> tuple[Chain, Values, Values]:
        seed, normal_key = jax.random.split(row[1])
        seed = jax.random.key_data(seed)
        chain, trace = model_transitions(model, seed, row[0], state.tuning, data, length=length)
        normal = jax.random.normal(normal_key, (length, len(data.prior_mean)))
        x = geometry.transform(trace.z @ geometry.root.T)
        lp = trace.stats["lp"] - geometry.log_jacobian(trace.z)  # as a density in x
        return chain, completed(model, x, trace.given, normal, data), trace.stats | {"lp": lp}

    keys = jax.random.split(jax.random.wrap_key_data(state.key), 1 + len(state.chains.z))
    chains, draws, stats = each(of_chain, (state.chains, keys[1:]))
    return Chains(jax.random.key_data(keys[0]), chains, state.tuning), draws, stats


def mixing(draws: Values) -> tuple[Array, Array]:
    """The least bulk ESS and the largest split R-hat of one chain, as in `results/convergence.py`.

    Entries that never change, such as fixed ones and ρ's diagonal, are left out.
    """
    flat = jnp.concatenate([part.reshape(len(part), -1) for part in draws.values()], axis=1)
    varies, n = jnp.ptp(flat, axis=0) > 1e-12 * abs(flat[0]), len(flat) // 2
    flat = jnp.concatenate([flat[:n], flat[-n:]])

    def variances(values: Array) -> tuple[Array, Array, Array]:
        """The normal scores of each half, and their variances within the halves and in all."""
        halves = ndtri((rankdata(values, axis=0) - 3 / 8) / (2 * n + 1 / 4)).reshape(2, n, -1)
        within = halves.var(axis=1, ddof=1).mean(axis=0)
        return halves, within, (1 - 1 / n) * within + halves.mean(axis=1).var(axis=0, ddof=1)

    both = jax.vmap(variances)(jnp.stack([flat, abs(flat - jnp.median(flat, axis=0))]))
    rhat = jnp.nan_to_num(jnp.sqrt(both[2] / both[1]).max(axis=0), nan=jnp.inf)
    halves, within, total = (part[0] for part in both)
    spectrum = jnp.fft.rfft(halves - halves.mean(axis=1, keepdims=True), 2 * n, axis=1)
    covariance = jnp.fft.irfft(abs(spectrum) ** 2, axis=1)[:, :n].mean(axis=0) / n
    correlation = (1 - (within - covariance) / total).at[0].set(1.0)
    # Geyer's sum, over pairs of lags while those stay positive and keep falling.
    pairs = correlation[: n - n % 2].reshape(n // 2, 2, -1).sum(axis=1)
    time = 2 * (pairs[0] + lax.cummin(jnp.maximum(pairs[1:], 0.0)).sum(axis=0)) - 1
    ess = jnp.nan_to_num(2 * n / jnp.maximum(time, 1 / np.log10(2 * n)), nan=1.0)
    # If nothing changed at all, the chain is stuck.
    least = jnp.where(varies.any(), jnp.where(varies, ess, jnp.inf).min(), 1.0)
    return least, jnp.where(varies.any(), jnp.where(varies, rhat, 0.0).max(), jnp.inf)
