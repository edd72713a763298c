"""A result's parameters, one draw at a time, as the models' compiled functions take them."""

from __future__ import annotations

from operator import itemgetter
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from jaxdrw.errors import check_seed
from jaxdrw.models.data import Data
from jaxdrw.models.model import Model
from jaxdrw.models.parameter import Values
from jaxdrw.models.parts.errors import WEIGHT
from jaxdrw.models.simulate import realise
from jaxdrw.results.result import Result

_STREAM = 7


def generator_for(seed: int) -> np.random.Generator:
    """A stream apart from `simulate`'s, or equal seeds would redraw a simulation's own curve."""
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


def on_rows(values: Values, data: Data) -> Values:
    """`values`, with each Student-t weight moved to its measurement's row of `data`."""
    if WEIGHT not in values:
        return values
    return values | {WEIGHT: np.take(values[WEIGHT], np.asarray(data.source), mode="clip")}


def in_batches(function: Any, model: Model, draws: Any, *arguments: Any, size: int) -> Any:
    """A program's results for each draw, in batches of one size so that it compiles once."""
    count, parts = len(jax.tree.leaves(draws)[0]), []
    for start in range(0, count, size):
        rows = np.minimum(start + np.arange(size), count - 1)
        parts.append(function(model, jax.tree.map(itemgetter(rows), draws), *arguments))
    return jax.tree.map(lambda *own: np.concatenate(own)[:count], *parts)


def _pick(result: Result, indices: np.ndarray) -> list[Values]:
    places = (divmod(int(index), result.shape[1]) for index in indices)
    return [{name: draws[place] for name, draws in result.draws.items()} for place in places]


def replicate(result: Result, count: int, *, seed: int) -> NDArray[np.float64]:
    """(count, n): new values for the light curve's rows, each set from its own posterior draw."""
    generator, model = generator_for(seed), result.model
    return realise(model, result.lightcurve, random_samples(result, count, generator), generator)
