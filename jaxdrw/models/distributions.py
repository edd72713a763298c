"""NumPyro distributions as plain data.

A saved fit can then store its priors without pickle, and compiled code can take their numbers as
arguments.
"""

from __future__ import annotations

import inspect
import json
from collections.abc import Sequence
from typing import Any, NoReturn

import jax
import numpy as np
import numpyro.distributions as dist
from numpy.typing import ArrayLike
from numpyro.distributions import constraints, distribution, transforms

from jaxdrw.errors import InputError

_BASES = (dist.Distribution, transforms.Transform, constraints.Constraint)
# Only these classes are ever built from a file.
_CLASSES: dict[str, type] = {
    kind.__name__: kind
    for module in (dist, distribution, transforms, constraints)
    for kind in vars(module).values()
    if isinstance(kind, type) and issubclass(kind, _BASES)
}
_ALIASES = {"base_distribution": "base_dist"}  # constructor arguments kept under another name
_REDUNDANT = ("validate_args", "covariance_matrix", "precision_matrix")  # `scale_tril` suffices
_BOUNDS = ("low", "high", "lower_bound", "upper_bound", "loc", "scale", "exponent")


class Opaque(dist.Distribution):
    """A loaded fit's placeholder for a prior of the user's own class. It cannot be fitted again."""

    support = constraints.dependent  # a plain attribute, in place of the base class's property

    def __init__(self, label: str, shape: list[int], on_cholesky: bool) -> None:
        self.label = label
        self.support = constraints.corr_cholesky if on_cholesky else constraints.positive
        super().__init__(event_shape=tuple(shape), validate_args=False)

    def log_prob(self, value: jax.Array) -> NoReturn:
        raise InputError(
            f"The prior {self.label} is not one of NumPyro's own, so the saved fit holds only its "
            "name. Build the model again to fit with it."
        )


def label(prior: dist.Distribution) -> str:
    """The name of a prior's class, as it was before any saving."""
    return prior.label if isinstance(prior, Opaque) else type(prior).__name__


def describe(prior: dist.Distribution) -> dict[str, Any]:
    """JSON data from which `rebuild` makes the same distribution, or an `Opaque` if it cannot."""
    try:
        description = _encode(prior)
        if _same(rebuild(description), prior):
            return description
    except (TypeError, ValueError, AttributeError):
        pass  # its constructor's arguments cannot be read back from it
    return {
        "opaque": label(prior),
        "shape": list(prior.shape()),
        "on_cholesky": isinstance(prior.support, type(constraints.corr_cholesky)),
    }


def rebuild(stored: Any, numbers: Sequence[ArrayLike] = ()) -> Any:
    """The inverse of `describe`."""
    if isinstance(stored, list):
        return [rebuild(part, numbers) for part in stored]
    if not isinstance(stored, dict):
        return stored
    if "opaque" in stored:
        return Opaque(stored["opaque"], stored["shape"], stored["on_cholesky"])
    if "number" in stored:
        return numbers[stored["number"]]
    if "array" in stored:
        return np.array(stored["array"], float)
    if "tuple" in stored:
        return tuple(rebuild(stored["tuple"]))
    arguments = {name: rebuild(part, numbers) for name, part in stored["arguments"].items()}
    return _CLASSES[stored["class"]](**arguments)


def split(prior: dist.Distribution) -> tuple[str | None, list[ArrayLike]]:
    """Separate a distribution's form from its numbers, or return `(None, [])` if impossible."""
    description = describe(prior)
    numbers: list[ArrayLike] = []

    def extract(part: Any, numeric: bool) -> Any:
        if isinstance(part, dict) and "class" in part:
            known = getattr(_CLASSES[part["class"]], "arg_constraints", ())
            names = (*_BOUNDS, *(known if isinstance(known, dict) else ()))
            # NumPyro takes a traced scale to be positive when it works out a support.
            if np.any(np.asarray(rebuild(part["arguments"].get("scale", 1.0))) < 0):
                return part
            arguments = {
                key: extract(item, key in names) for key, item in part["arguments"].items()
            }
            return {"class": part["class"], "arguments": arguments}
        if isinstance(part, list):
            return [extract(item, False) for item in part]
        array = isinstance(part, dict) and "array" in part
        if array or isinstance(part, float) or (numeric and type(part) is int):
            numbers.append(np.asarray(rebuild(part), float))
            return {"number": len(numbers) - 1}
        return part

    if "opaque" in description:
        return None, []
    return json.dumps(extract(description, False)), numbers


def join(form: str, numbers: list[ArrayLike]) -> dist.Distribution:
    """The inverse of `split`. The numbers may be traced."""
    return rebuild(json.loads(form), numbers)


def _encode(thing: object) -> Any:
    if thing is None or isinstance(thing, str | int):
        return thing
    if isinstance(thing, list):
        return [_encode(part) for part in thing]
    if isinstance(thing, tuple):
        return {"tuple": _encode(list(thing))}
    if not isinstance(thing, _BASES):
        array = np.asarray(thing, float)
        return {"array": array.tolist()} if array.ndim else float(array)
    kind = type(thing)
    if _CLASSES.get(kind.__name__) is not kind:
        raise TypeError(kind)
    arguments = {
        name: _encode(getattr(thing, _ALIASES.get(name, name)))
        for name in inspect.signature(kind).parameters
        if name not in _REDUNDANT
    }
    return {"class": kind.__name__, "arguments": arguments}


def _same(first: dist.Distribution, second: dist.Distribution) -> bool:
    ours, theirs = jax.tree.leaves(first), jax.tree.leaves(second)
    return (
        first.shape() == second.shape()
        and len(ours) == len(theirs)
        and all(np.allclose(a, b, rtol=1e-12, atol=0) for a, b in zip(ours, theirs, strict=True))
    )
