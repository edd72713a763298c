"""A column of names, stored as small integers."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Labels:
    """Row i has the name `categories[codes[i]]`, where "" stands for no name.

    The attributes are those of a pandas Categorical, so `LightCurve` accepts this class too. It is
    far cheaper to slice than a Categorical.
    """

    codes: NDArray[np.int32]
    categories: tuple[str, ...]

    @classmethod
    def of(cls, codes: NDArray[np.integer], names: Iterable[str]) -> Labels:
        """Build labels from codes into a list of names, merging any names that repeat."""
        places: dict[str, int] = {}
        merged = np.array([places.setdefault(name, len(places)) for name in names], np.int32)
        return cls(merged[codes], tuple(places))

    @classmethod
    def constant(cls, name: str, n: int) -> Labels:
        return cls(np.zeros(n, np.int32), (name,))

    @classmethod
    def join(cls, parts: Sequence[Labels]) -> Labels:
        starts = np.cumsum([0, *(len(part.categories) for part in parts[:-1])])
        codes = [part.codes + start for part, start in zip(parts, starts, strict=True)]
        return cls.of(np.concatenate(codes), (name for part in parts for name in part.categories))

    def __getitem__(self, rows: np.ndarray) -> Labels:
        return Labels(self.codes[rows], self.categories)

    def counts(self) -> dict[str, int]:
        """Count the rows with each name, leaving out unused names and unnamed rows."""
        counts = np.bincount(self.codes).tolist()
        return {name: n for name, n in zip(self.categories, counts, strict=False) if name and n}

    def among(self, names: Iterable[str]) -> NDArray[np.bool_]:
        wanted = set(names)
        return np.array([name in wanted for name in self.categories], bool)[self.codes]

    def paired(self, other: Labels) -> Labels:
        """Join each row's name to its name in `other`, with a hyphen."""
        width = len(other.categories)
        pairs, codes = np.unique(self.codes * np.int64(width) + other.codes, return_inverse=True)
        names = ((self.categories[p // width], other.categories[p % width]) for p in pairs.tolist())
        return Labels.of(codes, ("-".join(filter(None, both)) for both in names))

    def renamed(self, new: Mapping[str, str]) -> Labels:
        return Labels.of(self.codes, (new.get(name, name) for name in self.categories))


def listing(names: Iterable[object], most: int = 8) -> str:
    """Join the first few names with commas, for a message."""
    words = [str(name)[:40] for name in names]
    return ", ".join(words[:most]) + (", ..." if len(words) > most else "")
