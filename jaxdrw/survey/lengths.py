"""The lengths to which a survey's light curves are padded.

Each length needs a program, and compiling one takes as long as a thousand MAP fits. So objects of a
rare length are padded to a longer one, until that padding has cost as much as compiling would.
"""

from __future__ import annotations

import threading
from collections import Counter
from collections.abc import Hashable, Sequence
from functools import lru_cache, reduce

from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.data import padded_length
from jaxdrw.models.model import Model
from jaxdrw.models.preparation import shape
from jaxdrw.models.widening import Room

# Rare lengths are padded to this times a power of 4. The coarse steps keep the programs few.
BASE_LENGTH = 1024
_WORTH_COMPILING = 400_000  # rows of padding, over a survey, that cost as much as a compilation
_COMPILING_SECONDS, _UNNOTICED_SECONDS = 8.0, 0.25
_HEADROOM = 1.1  # over the longest curve so far, so that a slightly longer one compiles nothing

_choosing = threading.Lock()


class Lengths:
    """Chooses the padded lengths of the objects of one shape, from those seen so far."""

    def __init__(self, *, coarse: bool = True) -> None:
        self.coarse = coarse  # whether rare lengths are padded to `BASE_LENGTH` times 4^n
        self.in_use: set[int] = set()
        self.seen: Counter[int] = Counter()

    def choose(self, sizes: Sequence[int], weight: float) -> list[int]:
        """A padded length for each size. The whole survey has `weight` times the objects seen."""
        standard = [padded_length(size) for size in sizes]
        self.seen.update(standard)
        for length in sorted(set(standard), reverse=True):
            shared = self._shortest(length)
            waste = self.seen[length] * weight * (shared - length)
            self.in_use.add(length if waste > _WORTH_COMPILING else shared)
        return [self._shortest(length) for length in standard]

    def _shortest(self, length: int) -> int:
        if not self.coarse:
            return min((other for other in self.in_use if other >= length), default=length)
        return min(other for other in (*self.in_use, own_length(length)) if other >= length)


class Rooms:
    """Chooses the padded sizes of objects that run side by side, where padding costs little.

    They all share the largest size, until that has cost some of them as much as compiling would.
    """

    def __init__(self, *, coarse: bool = True) -> None:
        self.coarse = coarse  # whether a small survey takes a length that others will have cached
        self.in_use: set[Room] = set()
        self.seen: Counter[Room] = Counter()

    def choose(self, needs: Sequence[Room], weight: float) -> list[Room]:
        """A room that holds each need. The whole survey has `weight` times the objects seen."""
        standard = [need._replace(rows=padded_length(need.rows)) for need in needs]
        self.seen.update(standard)
        kinds = sorted(set(standard), key=_cost, reverse=True)
        if not all(any(room.holds(kind) for room in self.in_use) for kind in kinds):
            longest = padded_length(int(_HEADROOM * max(need.rows for need in needs)))
            tight = reduce(Room.joined, kinds)._replace(rows=longest)
            usual = tight._replace(rows=max(longest, BASE_LENGTH))
            waste = self.seen.total() * weight * (_cost(usual) - _cost(tight))
            self.in_use.add(usual if self.coarse and waste < _UNNOTICED_SECONDS else tight)
        for kind in kinds:
            waste = self.seen[kind] * weight * (_cost(self._cheapest(kind)) - _cost(kind))
            if waste > _COMPILING_SECONDS:
                self.in_use.add(kind)
        return list(map({kind: self._cheapest(kind) for kind in kinds}.__getitem__, standard))

    def _cheapest(self, need: Room) -> Room:
        return min((room for room in sorted(self.in_use) if room.holds(need)), key=_cost)


def _cost(room: Room) -> float:
    """The seconds that a MAP takes in lanes, roughly as they were measured."""
    return (1 + room.bands) * (1.5e-4 + 2e-7 * room.rows)


def own_length(size: int) -> int:
    """A coarse padded length that depends on no other object."""
    length = BASE_LENGTH
    while length < size:
        length *= 4
    return length


def shared_length(model: Model, lc: LightCurve, cost: float) -> int:
    """The padded length of an object that is measured alone, in the time of `cost` MAP fits."""
    with _choosing:
        return _lengths_of(model.split()[0], shape(model, lc)).choose([model.count_rows(lc)], cost)[
            0
        ]


@lru_cache(maxsize=64)
def _lengths_of(structure: Hashable, shape: Hashable) -> Lengths:
    """This process's record of the objects that can share programs."""
    return Lengths(coarse=False)
