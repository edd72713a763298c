"""The central 68.3% of a walk's σ, τ and SF∞, without sampling. Pure JAX.

The posterior is skewed along one ridge, on which τ changes. It is steep towards short τ, and falls
only as the prior does towards long τ. So the ridge is traced from the mode, and Laplace's Gaussian
is kept across it. Each quantity's marginal posterior is then a mixture of Gaussians.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtr
from scipy.special import ndtri

from jaxdrw.inference.clipping import without
from jaxdrw.inference.optimise import Estimate, estimate_quickly
from jaxdrw.models.data import Data, Floats
from jaxdrw.models.kernels.walk import RMS, SF_INF, SIGMA, TAU
from jaxdrw.models.lognormal import as_sampled
from jaxdrw.models.model import Model
from jaxdrw.models.parameter import DEX
from jaxdrw.models.parts.errors import WEIGHT
from jaxdrw.models.posterior import potential_and_gradient, unpack
from jaxdrw.results.result import LEVELS
from jaxdrw.statespace.pseudo import NEARBY

QUANTITIES = (SIGMA, TAU, RMS, SF_INF)
# Their powers of σ and τ. The RMS and SF∞ differ by a constant factor, so they share a row.
_OF_LOGS, _ROWS = np.array([[1, 0], [0, 1], [1, 0.5]]), np.array([0, 1, 2, 2])
# Where the ridge is evaluated, in Laplace's SDs from the mode. The long side has the long tail.
_LONGER, _SHORTER = np.array([1.0, 2.2, 3.8, 6.0, 9.0]), np.array([-1.0, -2.2, -4.0])
_NODES = np.concatenate([_SHORTER[::-1], [0.0], _LONGER])
_GRID = np.linspace(_NODES[0], _NODES[-1], 53)
_CORRECTIONS = 3  # the most evaluations at a node, with a Newton step across the ridge after each
_SHORT_CORRECTION = 0.15  # SDs: the mode's curvature predicts the end of a shorter step
_DEEP = 12.0  # a fall in log density that leaves a node no weight, so that it needs no correction
_LONGEST_CORRECTION = 1.5  # SDs: the mode's curvature is no guide to a longer step
_NEWTON_STEPS = 4  # they find a quantile to better than a thousandth of the interval
_LEAST_WIDTH = 0.5  # of the grid's spacing: narrower Gaussians would leave steps in the mixture


class Mode(NamedTuple):
    """An optimum, how far each end of the intervals is from it, and the RMS error about it."""

    estimate: Estimate
    offsets: Any  # (3, `QUANTITIES`, k) in dex; None if the model has no such ridge


class _Correction(NamedTuple):
    """The search for the ridge at one node, in the coordinates z of `_trace_ridge`."""

    trial: Array
    best: Array
    lowest: Array  # the potential at `best`
    left: Array  # how many more evaluations may be made


def find_map(model: Model, data: Data) -> Mode:
    """The MAP of a single fit, or of a survey's row."""
    found = estimate_quickly(model, data)
    if not model.options.is_lone_walk or not data.count_free(TAU.name, k := len(data.scale)):
        return Mode(found, None)
    d, data = len(found.x), without(data, found.outliers)
    if data.pseudo is not None:
        data = replace(data, pseudo=found.pseudo, sweeps=NEARBY)
    # The change of log10 σ and log10 τ along each of the Gaussian's directions: x's d, then β's.
    slopes = jnp.stack([found.spread[p.name] / found.values[p.name] for p in (SIGMA, TAU)], 1)
    slopes /= DEX
    if model.components[0].structure(TAU) == "free" and k > 1:  # each band has its own ridge
        each = lax.map(lambda along: _offsets(model, found, data, slopes, along), slopes[:d, 1].T)
        return Mode(found, jnp.diagonal(each, axis1=0, axis2=3))
    return Mode(found, _offsets(model, found, data, slopes, data.over_bands(slopes[:d, 1])))


def named_offsets(offsets: Floats, bands: Sequence[str]) -> dict[str, Floats]:
    """`Mode.offsets`, by the summary's rows. Any axis of objects comes last."""
    each = ((q, b) for q in enumerate(QUANTITIES) for b in enumerate(bands))
    return {f"{p.shown}[{band}]": offsets[:, row, at] for (row, p), (at, band) in each}


def _offsets(model: Model, found: Estimate, data: Data, slopes: Array, along: Array) -> Array:
    """The intervals, from the ridge that leaves the mode in the direction `along`."""
    along /= jnp.maximum(jnp.linalg.norm(along), 1e-300)
    depth, logs = _trace_ridge(model, found, data, along)
    # The signed root of the depth is straight for a Gaussian, so it interpolates well.
    root = jnp.interp(_GRID, _NODES, jnp.sign(_NODES) * jnp.sqrt(2 * depth))
    weight = jnp.exp(-(root**2) / 2)
    interpolation = np.array([np.interp(_GRID, _NODES, row) for row in np.eye(len(_NODES))])
    means = jnp.einsum("ng,qp,npk->gqk", interpolation, _OF_LOGS, logs)
    slopes = jnp.einsum("qp,dpk->dqk", _OF_LOGS, slopes)
    total, on_ridge = jnp.sum(slopes**2, axis=0), jnp.tensordot(along, slopes[: len(along)], 1) ** 2
    least = (_LEAST_WIDTH * np.diff(_GRID)[0]) ** 2 * on_ridge
    across = jnp.sqrt(jnp.maximum(total - on_ridge, least) + 1e-300)
    weight, levels = (weight / weight.sum())[:, None, None], np.array(LEVELS[1:])[:, None, None]
    ends = _mixture_quantiles(weight, means, across, levels)
    rms = jnp.sqrt(jnp.sum(weight * means**2, axis=0) + across**2)
    return jnp.where(total > 0, jnp.concatenate([ends, rms[None]]), 0.0)[:, _ROWS]


def _mixture_quantiles(weight: Array, means: Array, sd: Array, levels: Floats) -> Array:
    """The quantiles of Gaussians of one SD, which are mixed along the first axis of `means`.

    Newton's method starts from the Gaussian of the same moments, and bisects if it overshoots.
    """

    def improve(_: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        low, high, at = state
        z = (at[:, None] - means) / sd
        excess = jnp.sum(weight * ndtr(z), axis=1) - levels
        density = jnp.sum(weight * jnp.exp(-(z**2) / 2), axis=1) / (sd * np.sqrt(2 * np.pi))
        low, high = jnp.where(excess < 0, at, low), jnp.where(excess < 0, high, at)
        newton = at - excess / density
        return low, high, jnp.where((low <= newton) & (newton <= high), newton, (low + high) / 2)

    mean = jnp.sum(weight * means, axis=0)
    width = jnp.sqrt(jnp.sum(weight * (means - mean) ** 2, axis=0) + sd**2)
    # By Cantelli's inequality, the central 68.3% of any distribution lies within 2.31 SDs.
    low, high = (jnp.broadcast_to(mean + side * width, (2, *mean.shape)) for side in (-2.4, 2.4))
    return lax.fori_loop(0, _NEWTON_STEPS, improve, (low, high, mean + ndtri(levels) * width))[2]


def _trace_ridge(model: Model, found: Estimate, data: Data, along: Array) -> tuple[Array, Array]:
    """At each node, the fall in log density, and the changes of log10 σ and log10 τ.

    In the coordinates z, with x = mode + root z, Laplace's Gaussian is a standard normal. So a
    Newton step across the ridge is minus the gradient, less its part along the ridge.
    """
    given = {name: found.values[name] for name in found.values.keys() & {WEIGHT}}

    def logs_at(values: dict[str, Array]) -> Array:
        return jnp.log10(jnp.stack([values[SIGMA.name], values[TAU.name]]))

    at_mode = logs_at(as_sampled(model, found.values, data))

    def node(before: Array, step: Any) -> tuple[Array, tuple[Array, Array]]:
        def correct(state: _Correction) -> _Correction:
            trial, best, lowest, left = state
            x = found.x + found.root @ trial
            value, gradient = potential_and_gradient(model, x, given, data, mle=False)
            newton = -gradient @ found.root
            newton -= along * (along @ newton)
            length = jnp.linalg.norm(newton)
            newton *= jnp.minimum(1.0, _LONGEST_CORRECTION / length)
            better = (value < lowest) & jnp.isfinite(newton).all()
            following = jnp.where(better, trial + newton, (trial + best) / 2)
            is_near, predicted = length < _SHORT_CORRECTION, value - length**2 / 2
            is_done = better & (is_near | (predicted + found.log_density > _DEEP))
            best = jnp.where(better, trial + is_near * newton, best)
            lowest = jnp.where(better, jnp.where(is_near, predicted, value), lowest)
            return _Correction(following, best, lowest, jnp.where(is_done, 0, left - 1))

        # Each node starts on the line from the mode through the node before it.
        place, growth = step
        start = jnp.where(growth > 0, growth * before, place * along)
        first = _Correction(start, start, jnp.array(jnp.inf), jnp.array(_CORRECTIONS))
        _, z, value, _ = lax.while_loop(lambda state: state.left > 0, correct, first)
        values = unpack(model, found.x + found.root @ z, given, data).values
        return z, (value + found.log_density, logs_at(values) - at_mode)

    growth = [np.append(0.0, side[1:] / side[:-1]) for side in (_SHORTER, _LONGER)]
    places = np.append(_SHORTER, _LONGER)
    depth, logs = lax.scan(node, along, (places, np.concatenate(growth)))[1]
    order = np.argsort(np.append(places, 0.0))
    depth = jnp.append(jnp.clip(depth, 0.0, 50.0), 0.0)[order]
    return depth, jnp.nan_to_num(jnp.concatenate([logs, 0 * logs[:1]]), posinf=0, neginf=0)[order]
