"""Padding an object with bands and instruments that it lacks, so that it can share a program.

Such a band has no rows. Its entries in x are dummies, whose density has a peak of 1 and an integral
of 1, and so are its linear coefficients. The optimum, its height and the evidence are therefore
those of the object as it is.
"""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from jaxdrw.models.composition import Composition
from jaxdrw.models.data import Data
from jaxdrw.models.parameter import SOURCE, Values

Sizes = tuple[tuple[str, int], ...]  # as `Data.terms`


def suits(model: Composition) -> bool:
    """Whether the model's prior for some of the bands is its prior for them all, less the rest."""
    options = model.options
    is_pooled = options.priors.base == "pooled" and not options.priors.replaced
    is_pooled &= options.correlation == "free" and options.timescale == "free"
    fixes_bands = any(entry.parameter.role != "scatter" for entry in model.fixed_entries)
    is_usual = (options.rescale or not options.jitter) and not (fixes_bands or options.mean)
    return model.has_only_walks and options.is_lone_walk and is_pooled and is_usual


class Room(NamedTuple):
    """How many rows, bands and linear coefficients of each name some arrays have."""

    rows: int
    bands: int
    terms: Sizes

    @classmethod
    def of(cls, data: Data) -> Room:
        return cls(len(data.time), len(data.scale), data.terms)

    def holds(self, other: Room) -> bool:
        return self.joined(other) == self

    def joined(self, other: Room) -> Room:
        """The least room that holds both."""
        sizes = dict(self.terms)
        sizes |= {name: max(size, sizes.get(name, 0)) for name, size in other.terms}
        return Room(max(self.rows, other.rows), max(self.bands, other.bands), tuple(sizes.items()))


@lru_cache(maxsize=4096)
def needed(model: Composition, rows: int, sizes: Sizes) -> Room:
    """The room that an object needs, from its rows and the sizes of its `Shape`."""
    linear = {parameter.name for part in model.parts for parameter in part.coefficients}
    return Room(rows, dict(sizes)[SOURCE], tuple(entry for entry in sizes if entry[0] in linear))


def widened(data: Data, room: Room) -> Data:
    """The arrays with further bands and coefficients, after the object's own of each kind."""
    k, own = len(data.scale), dict(data.terms)
    changes: dict[str, Any] = {"has_band": np.arange(room.bands) < k}
    if room == Room.of(data):
        return replace(data, **changes)
    of_bands = ["level", "spread", "scale", "typical_error"] + ["median"] * (
        data.median is not None
    )
    changes |= {name: np.resize(getattr(data, name), room.bands) for name in of_bands}
    for name in ("log_wavelength", "has_wavelength"):
        changes[name] = np.pad(getattr(data, name), (0, room.bands - k))
    is_own = np.concatenate([np.arange(size) < own.get(name, 0) for name, size in room.terms])
    design, mean = np.zeros((len(data.time), len(is_own))), np.zeros(len(is_own))
    precision = np.full(len(is_own), 2 * np.pi)
    design[:, is_own], mean[is_own] = data.design, data.prior_mean
    precision[is_own] = data.prior_precision
    changes |= {"design": design, "prior_mean": mean, "prior_precision": precision}
    return replace(data, **changes, terms=room.terms)


def narrowed(model: Composition, values: Values, own: Room, room: Room) -> Values:
    """Parameters without the entries that `widened` added. They may have leading axes."""
    sizes, kept = dict.fromkeys(dict(room.terms), 0) | dict(own.terms), {}
    for name, value in values.items():
        parameter, size = model.parameters.get(name), sizes.get(name, own.bands)
        if parameter is None or parameter.axis is None:
            kept[name] = value
        elif size:
            is_matrix = parameter.scale == "correlation"
            kept[name] = value[..., :size, :size] if is_matrix else value[..., :size]
    return kept
