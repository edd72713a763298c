"""Slow drifts, and sums of processes."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdrw.statespace.system import Process, Walks


def steps_between(time: Array) -> Array:
    """(n,): the days since the row before, and 0 for the first."""
    return jnp.diff(time, prepend=time[:1])


def drifts(age: Array, weight: Array, diffusion: Array) -> Process:
    """m integrated random walks, whose slopes diffuse from rest at age 0.

    Each is held as the slope and intercept of its tangent line, which only noise changes. So A = 1,
    and the filter stays diagonal. With diffusion q, at age t:

        h = (t, 1),    P = q [[t, -t²/2], [-t²/2, t³/3]]

    Args:
        age: (n, m), each walk's clock at each row.
        weight: (n, m), how much of each walk a row sees.
        diffusion: (m,), the variance that a slope gains in unit time.
    """
    t = jnp.maximum(age, 0.0)
    slope, mixed, intercept = diffusion * t, -diffusion * t**2 / 2, diffusion * t**3 / 3
    loading = jnp.concatenate([weight * t, weight], axis=1)
    seen = jnp.concatenate([-mixed * weight, -intercept / 2 * weight], axis=1)
    covariance = jnp.block(
        [[diagonals(slope), diagonals(mixed)], [diagonals(mixed), diagonals(intercept)]]
    )
    return Process(jnp.zeros_like(loading), loading, seen, covariance)


def independent_sum(processes: Sequence[Process]) -> Process:
    """The sum of independent processes at the same times."""
    if len(processes) == 1:
        return processes[0]
    if sizes := [term.transition.shape[-1] for term in processes if not term.is_diagonal]:
        processes = [_in_blocks_of(max(sizes), term) for term in processes]
    covariances = [term.covariance for term in processes if term.covariance is not None]
    return Process(
        jnp.concatenate([term.transition for term in processes], axis=1),
        jnp.concatenate([term.loading for term in processes], axis=1),
        jnp.concatenate([term.cross_covariance for term in processes], axis=1),
        reduce(_block_diagonal, covariances) if len(covariances) == len(processes) else None,
        walks=_joined([term.walks for term in processes]),
    )


def _joined(terms: Sequence[Walks | None]) -> Walks | None:
    """The sum of some walks, if their rows are known to have the same bands."""
    walks = [term for term in terms if term is not None]
    if len(walks) < len(terms) or any(term.band is not walks[0].band for term in walks):
        return None
    loadings = [jnp.eye(len(at.rate)) if at.loading is None else at.loading for at in walks]
    return walks[0]._replace(
        rate=jnp.concatenate([term.rate for term in walks]),
        loading=jnp.hstack(loadings),
        cross_covariance=jnp.hstack([term.cross_covariance for term in walks]),
    )


def diagonals(rows: Array) -> Array:
    """A diagonal matrix from each vector along the last axis."""
    return rows[..., None] * jnp.eye(rows.shape[-1])


def _in_blocks_of(size: int, process: Process) -> Process:
    """The same process, its blocks packed into larger ones, with idle states to fill the gaps."""
    factors = process.step_factors
    blocks = factors[..., None, None] if process.is_diagonal else factors
    n, count, b, _ = blocks.shape  # `count` blocks of b × b
    if b == size:
        return process
    together = size // b
    groups = -(-count // together)
    blocks = jnp.pad(blocks, ((0, 0), (0, groups * together - count), (0, 0), (0, 0)))
    packed = blocks.reshape(n, groups, together, b, 1, b) * np.eye(together)[:, None, :, None]
    packed = packed.reshape(n, groups, together * b, together * b)
    spare = (0, size - together * b)
    group, place = np.divmod(np.arange(count * b), together * b)
    placing = np.eye(groups * size)[group * size + place]
    return Process(
        jnp.pad(packed, ((0, 0), (0, 0), spare, spare)),
        process.loading @ placing,
        process.cross_covariance @ placing,
        None if process.covariance is None else placing.T @ process.covariance @ placing,
    )


def _block_diagonal(first: Array, second: Array) -> Array:
    def placed(block: Array, before: int, after: int) -> Array:
        return jnp.pad(block, [(0, 0)] * (block.ndim - 2) + [(before, after)] * 2)

    return placed(first, 0, second.shape[-1]) + placed(second, first.shape[-1], 0)
