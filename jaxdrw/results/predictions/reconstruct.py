"""The noise-free curves at any rows, given the data and some draws of a result's parameters."""

from __future__ import annotations

from collections.abc import Sequence
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike, NDArray

from jaxdrw.errors import check_seed
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.data import Data, Floats, Rows, padded_length
from jaxdrw.models.lognormal import as_sampled, is_median
from jaxdrw.models.model import Model
from jaxdrw.models.parameter import DEX, Parameter, Values
from jaxdrw.models.parts.errors import WEIGHT
from jaxdrw.models.parts.noises import ERROR_SCALE, JITTER
from jaxdrw.models.simulate import realise
from jaxdrw.results.result import Result
from jaxdrw.runtime.devices import placed
from jaxdrw.runtime.programs import Program, program
from jaxdrw.statespace.likelihood import coefficients
from jaxdrw.statespace.smoother import draw_posterior, smooth

_STREAM = 7  # an arbitrary label, mixed into the seed by `generator_for`
BLOCK = 8192  # rows smoothed at once, so that memory does not grow with the number of times
_WIDEST = 1.0  # dex: Laplace's Gaussian says nothing of a direction that is flatter than this
_UNIT = "beta_unit"  # standard normals that stand for a draw of the linear coefficients
_NO_INSTRUMENT = -1  # gets no offset, so predictions are on the reference instrument's scale


def generator_for(seed: int) -> np.random.Generator:
    """A random stream distinct from `simulate`'s, so equal seeds do not redraw the same curve."""
    return np.random.default_rng([check_seed(seed), _STREAM])


def spaced_samples(result: Result, most: int | None = None) -> list[Values]:
    """Every draw, chain by chain, or at most `most` evenly spaced ones. An optimum is one draw."""
    total = int(np.prod(result.shape))
    count = min(total, most or total)
    return _pick(result, np.arange(count) * total // count)


def random_samples(result: Result, count: int, generator: np.random.Generator) -> list[Values]:
    """`count` draws at random; none repeats until all have been used."""
    total = int(np.prod(result.shape))
    return _pick(result, np.resize(generator.permutation(total), count))


def around_optimum(result: Result, count: int, generator: np.random.Generator) -> list[Values]:
    """Draws from a MAP's approximate posterior, in opposite pairs.

    They are Laplace's Gaussian, in the logarithm of what is positive, moved and widened to match
    any skewed intervals. The noise is held, as its terms trade off along a curve. The means and
    other linear coefficients are drawn exactly, given the rest: a longer τ leaves them less sure.
    """
    model, spread = result.model, result.spread
    size, linear = len(next(iter(spread.values()))), model.prepare(result.lightcurve).prior_mean
    normal = generator.normal(size=(-(-count // 2), size + len(linear)))
    normal = np.stack([normal, -normal], axis=1).reshape(-1, normal.shape[1])[:count]
    normal, draws = normal[:, :size], {_UNIT: normal[:, size:]}
    for name, parameter in model.parameters.items():
        if name not in spread or parameter in (JITTER, ERROR_SCALE):
            continue
        centre, change = result.centre[name], np.tensordot(normal, np.nan_to_num(spread[name]), 1)
        if parameter.scale == "correlation":
            draws[name] = _valid_correlations(centre + change)
        elif parameter.is_positive:
            sd = np.linalg.norm(spread[name], axis=0) / centre / DEX
            shift, width = _skew(result, parameter, sd)
            z = change / centre / DEX / np.where(sd > 0, sd, 1.0)
            draws[name] = centre * 10 ** (shift + z * np.minimum(width, _WIDEST))
        elif is_median(model, parameter):
            draws[name] = centre * np.exp(change / centre)
        else:
            draws[name] = centre + change
    return [result.centre | {name: draws[name][at] for name in draws} for at in range(count)]


def _skew(result: Result, parameter: Parameter, sd: Floats) -> tuple[Floats, Floats]:
    """A parameter's posterior in dex: how far its middle is from the optimum, and its SD."""
    rows = [at for name, at in result.skewed.items() if name.startswith(f"{parameter.shown}[")]
    if not rows:
        return 0 * sd, sd
    lower, upper = np.transpose(rows)[:2]
    return (upper + lower) / 2, (upper - lower) / 2


def _valid_correlations(matrices: Floats) -> Floats:
    """Symmetric matrices with any negative eigenvalues raised to 0, and diagonals of 1."""
    values, axes = np.linalg.eigh(matrices)
    root = axes * np.sqrt(values.clip(min=0))[..., None, :]
    root /= np.linalg.norm(root, axis=-1, keepdims=True)
    return root @ root.mT


def on_rows(values: Values, data: Data) -> Values:
    """Reorder any Student-t weights in `values` to match the rows of `data`."""
    if WEIGHT not in values:
        return values
    return values | {WEIGHT: np.take(values[WEIGHT], np.asarray(data.source), mode="clip")}


def in_batches(
    function: Program, model: Model, draws: Values | np.ndarray, *arguments: object, size: int
) -> Any:
    """A program's results for each draw, in batches of one size so that it compiles once."""
    count, parts = len(jax.tree.leaves(draws)[0]), []
    for start in range(0, count, size):
        rows = np.minimum(start + np.arange(size), count - 1)
        parts.append(function(model, jax.tree.map(itemgetter(rows), draws), *arguments))
    return jax.tree.map(lambda *batches: np.concatenate(batches)[:count], *parts)


def _pick(result: Result, indices: np.ndarray) -> list[Values]:
    places = (divmod(int(index), result.shape[1]) for index in indices)
    return [{name: draws[place] for name, draws in result.draws.items()} for place in places]


def replicate(
    result: Result, count: int, *, seed: int, limits: bool = False
) -> NDArray[np.float64]:
    """`realise`, with each set of values from its own posterior draw."""
    samples = random_samples(result, count, generator := generator_for(seed))
    return realise(result.model, result.lightcurve, samples, generator, limits=limits)


class Moments(NamedTuple):
    mean: NDArray[np.float64]
    variance: NDArray[np.float64]


def rows_at(time: ArrayLike, band: ArrayLike, image: ArrayLike = 0) -> Rows:
    """Rows at these times and indices, which are broadcast together and flattened."""
    columns = np.broadcast_arrays(time, band, image, _NO_INSTRUMENT)
    return Rows(columns[0].ravel(), *(column.ravel().astype(np.int32) for column in columns[1:]))


def moments(model: Model, samples: Sequence[Values], lc: LightCurve, rows: Rows) -> Moments:
    """The mean and variance at each row, of the mixture over the samples."""
    n, m = model.count_rows(lc), len(rows.time)
    length = padded_length(min(n + max(m, 1), max(BLOCK, 3 * n)))
    mean, variance = np.zeros(m), np.zeros(m)
    for start in range(0, m, length - n):
        block = slice(start, min(start + length - n, m))
        data = model.prepare(lc, length=length, queries=rows.take(block))
        arrays, wanted = placed(data), np.argsort(data.source)[len(lc) :][: block.stop - start]
        for count, values in enumerate(samples, start=1):
            smoothed = Moments(*jax.device_get(_smooth(model, on_rows(values, data), arrays)))
            # Welford's update: fluxes may be far larger than their scatter.
            change = smoothed.mean[wanted] - mean[block]
            mean[block] += change / count
            variance[block] += smoothed.variance[wanted] + change**2 * (1 - 1 / count)
    return Moments(mean, variance / len(samples))


def joint_draws(
    model: Model,
    samples: Sequence[Values],
    lc: LightCurve,
    rows: Rows,
    generator: np.random.Generator,
) -> NDArray[np.float64]:
    """(samples, rows): a draw of all the rows together, for each sample."""
    curves = np.empty((len(samples), len(rows.time)))
    if curves.size:
        data = model.prepare(lc, queries=rows)
        arrays, wanted = placed(data), np.argsort(data.source)[len(lc) :][: len(rows.time)]
        for curve, values in zip(curves, samples, strict=True):
            drawn = _draw(model, generator.integers(2**63), on_rows(values, data), arrays)
            curve[:] = np.asarray(drawn)[wanted]
    return curves


def _with_coefficients(model: Model, values: Values, data: Data) -> Values:
    if _UNIT not in values:
        return values
    beta = coefficients(model.system(values := as_sampled(model, values, data), data))
    return model.with_terms(values, beta.mean + beta.root @ values[_UNIT], data)


@program
def _smooth(model: Model, values: Values, data: Data) -> tuple[Array, Array]:
    values = _with_coefficients(model, values, data)
    system = model.system_given(values, data)
    # A row to predict holds a copied value, maybe in far larger units. Zero it to keep precision.
    signal = smooth(system._replace(value=jnp.where(system.observed, system.value, 0.0)))
    mean = model.level(values, data) + system.unsort(signal.mean)
    return model.moments_in_data(mean, system.unsort(signal.variance), data)


@program
def _draw(model: Model, seed: Array, values: Values, data: Data) -> Array:
    values = _with_coefficients(model, values, data)
    system = model.system_given(values, data)
    value, noise = (jnp.where(system.observed, row, 0.0) for row in (system.value, system.noise))
    signal = draw_posterior(jax.random.key(seed), system._replace(value=value, noise=noise))
    return model.in_data(model.level(values, data) + system.unsort(signal), data)
