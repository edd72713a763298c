"""How to tell whether two kernels, means or noises of a user's own are the same.

In one process, two parts are equal if all their options are, and they then share compiled code. A
file holds no code and labels need not be unique, so a file stores a *fingerprint*: the numbers that
the part computes at two sets of parameters.
"""

from __future__ import annotations

import pickle
from collections.abc import Hashable, Mapping, Sequence
from typing import ClassVar, TypedDict

import jax
import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxdrw.errors import InputError
from jaxdrw.models.parameter import Parameter
from jaxdrw.runtime.devices import computing

_ROUNDING = 1e-10  # above the rounding between machines, and far below what a fit can detect
# The days at which a mean is evaluated: some counted from zero, and some MJDs of modern surveys.
_TIMES = np.append(np.geomspace(1, 10_000, 9), np.linspace(51_000, 63_000, 9))
_MOST_OPTIONS = 16  # entries stored of an array option, with its sum; this keeps files small


class UnknownPartError(InputError):
    """A stored file names a kernel, mean or noise of the user's own, which was not passed in."""


class Identified:
    """The base of the parts that users write. Any options are attributes, set once."""

    is_built_in: ClassVar[bool] = False  # a built-in part is identified by its label alone
    parameters: tuple[Parameter, ...]

    @property
    def label(self) -> str:
        """The part's name in summaries, saved fits and survey tables. It need not be unique."""
        options = (f"{name}={value!r}" for name, value in sorted(vars(self).items()))
        return f"{type(self).__name__}({', '.join(options)})"

    def numbers_at(self, values: Mapping[str, float], time: NDArray[np.float64]) -> list[ArrayLike]:
        """The arrays that make up the part's fingerprint. By default, its numerical options."""
        leaves = jax.tree.leaves(self._attributes())
        arrays = (np.ravel(leaf) for leaf in leaves if np.asarray(leaf).dtype.kind in "biuf")
        return [np.append(array[:_MOST_OPTIONS], array.sum()) for array in arrays]

    def __eq__(self, other: object) -> bool:
        return self is other or (type(other) is type(self) and self._options() == other._options())

    def __hash__(self) -> int:
        return hash((type(self), self._options()))

    def __repr__(self) -> str:
        return self.label

    def _attributes(self) -> dict[str, object]:
        state = object.__getstate__(self)  # with slots, this is a pair of mappings
        parts = state if isinstance(state, tuple) else (state,)
        return {name: part[name] for part in parts if part for name in sorted(part)}

    def _options(self) -> Hashable:
        """Every attribute's value, in a form that can be compared whatever its type."""
        return tuple((name, _comparable(value)) for name, value in self._attributes().items())


class Fingerprint(TypedDict):
    """The numbers that identify a user's part in a file, as plain JSON data."""

    points: list[dict[str, float]]  # the priors' centres, and a place within one SD of them
    times: list[float]
    numbers: list[float]  # what the part gives at each point


def fingerprint(part: Identified) -> Fingerprint | None:
    """Compute a part's fingerprint. A built-in part needs none, and gives None."""
    if part.is_built_in:
        return None
    centres = {parameter.name: float(parameter.centre) for parameter in part.parameters}
    displaced = {
        parameter.name: float(parameter.moved(parameter.centre, parameter.width / place))
        for place, parameter in enumerate(part.parameters, start=2)
    }
    # A parameter may be the time of an event, so the centres are tried as times too.
    points, times = [centres, displaced], [*_TIMES.tolist(), *centres.values()]
    return Fingerprint(points=points, times=times, numbers=_numbers(part, points, times))


def are_alike(first: Fingerprint | None, second: Fingerprint | None) -> bool:
    """Whether both fingerprints exist, and have the same numbers and the same default priors."""
    if first is None or second is None:
        return False
    ours, theirs = (
        [value for point in stored["points"] for value in point.values()] + stored["numbers"]
        for stored in (first, second)
    )
    return list(first["points"][0]) == list(second["points"][0]) and _agree(ours, theirs)


def find(
    kind: str, label: str, stored: Fingerprint | None, offered: Sequence[Identified]
) -> Identified:
    """Find the caller's part that a file refers to. Its priors may have changed since the fit.

    Args:
        kind: What the part is, for the message.
        label: Its label in the file.
        stored: Its fingerprint. A file that is too old to have one is matched by the label.
        offered: The caller's parts of that kind. Nothing that a file names is ever imported.
    """
    named = [part for part in dict.fromkeys(offered) if part.label == label]
    if stored is None and len(named) > 1:
        raise UnknownPartError(
            f"Several of the {kind}s given are called {label}, and this file is too old to tell "
            "them apart. Pass in only the one that it was fitted with."
        )
    for part in named if stored is None else [*named, *offered]:
        if stored is None or _matches(part, stored):
            return part
    given = f" It was given {', '.join(part.label for part in offered)}." if offered else ""
    if named:
        given = " The one given has that name, but another equation: check its options."
    argument = "kernels" if kind == "kernel" else "parts"
    raise UnknownPartError(
        f"This was fitted with a {kind} of your own, {label}, and a file holds no code. Pass the "
        f"{kind} in: jaxdrw.load(path, {argument}=[{label}]).{given}"
    )


def _matches(part: Identified, stored: Fingerprint) -> bool:
    if {parameter.name for parameter in part.parameters} != stored["points"][0].keys():
        return False
    return _agree(_numbers(part, stored["points"], stored["times"]), stored["numbers"])


@computing()
def _numbers(part: Identified, points: list[dict[str, float]], times: list[float]) -> list[float]:
    arrays = [array for point in points for array in part.numbers_at(point, np.array(times))]
    flat = np.concatenate([np.zeros(0), *(np.asarray(array, float).ravel() for array in arrays)])
    return np.nan_to_num(flat).tolist()


def _agree(first: list[float], second: list[float]) -> bool:
    # An entry that should be zero may be left with the rounding of larger ones.
    return len(first) == len(second) and np.allclose(first, second, rtol=_ROUNDING, atol=1e-14)


def _comparable(value: object) -> Hashable:
    """A value's pickle. A value that cannot be pickled, such as a lambda, equals only itself."""
    try:
        return pickle.dumps(value)
    except (pickle.PicklingError, AttributeError, TypeError):
        return id(value)
