"""Parameters that the user holds at a value: `fixed={"tau": 200, "rho[g,r]": 0.9}`."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxdrw.errors import InputError
from jaxdrw.models.parameter import Axes, Parameter

Nested = float | tuple["Nested", ...]  # an array as nested tuples, which can be hashed
Fixed = tuple[tuple[str, Nested], ...]
"""The user's `fixed=` in a hashable form: pairs of a key and its value."""

_KEY = re.compile(r"(\w+)(?:\[(.+)\])?")
ROUNDING = 1e-6  # how far ρ may be from a correlation matrix, to allow for float32 rounding


class FixedValue(NamedTuple):
    """One item of `fixed=`: a whole parameter, or the single entry of it that `label` names."""

    parameter: Parameter
    label: str | None
    value: NDArray[np.float64]

    @property
    def key(self) -> str:
        return self.parameter.name + (f"[{self.label}]" if self.label else "")


def freeze(fixed: Mapping[str, ArrayLike] | Fixed | None) -> Fixed:
    """Check and sort `fixed=`. Single entries come last, so that they override whole parameters."""
    if not isinstance(fixed, Mapping | tuple | None):
        raise InputError(f'fixed must map names to values, as {{"tau": 200}}, not {fixed!r}.')
    items = []
    for key, value in dict(fixed or ()).items():
        if not isinstance(key, str) or not _KEY.fullmatch(key):
            raise InputError(f"fixed names {key!r}: write a name as tau, tau[g] or rho[g,r].")
        if hasattr(value, "unit"):
            raise InputError(f"Fix {key} at a plain number, in days or the data's unit.")
        array = np.asarray(value)
        if array.dtype.kind not in "iuf" or not np.isfinite(array).all():
            raise InputError(f"{key} must be fixed at finite numbers, not {value!r}.")
        items.append((key, as_tuples(array.astype(float).tolist())))
    return tuple(sorted(items, key=lambda item: ("[" in item[0], item[0])))


def split_key(key: str) -> tuple[str, str | None]:
    """Split a key such as `tau[g]` into the parameter's name and the entry's label."""
    name, _, label = key.partition("[")
    return name, label[:-1] or None


def entries(fixed: Fixed, parameters: Mapping[str, Parameter]) -> list[FixedValue]:
    """Match each item to its parameter. The summary's names, such as `log10_tau`, also work."""
    shown = {parameter.shown: parameter for parameter in parameters.values()}
    found: dict[tuple[str, str | None], FixedValue] = {}
    for key, given in fixed:
        name, label = split_key(key)
        if (parameter := parameters.get(name) or shown.get(name)) is None:
            raise InputError(
                f"{name} cannot be fixed: it is not fitted in this model, whose parameters are "
                f"{', '.join(parameters)}."
            )
        with np.errstate(over="ignore"):
            value = np.array(given) if name == parameter.name else 10 ** np.array(given)
        if parameter.is_positive and not np.all((value > 0) & (value < np.inf)):
            raise InputError(f"{parameter.name} must be positive, not {given}.")
        if parameter.scale == "correlation" and np.any(abs(value) > 1 + ROUNDING):
            raise InputError(f"{key} is a correlation, so it cannot be fixed at {given}.")
        if label is not None and value.ndim:
            raise InputError(f"{key} is one entry, so it takes one number, not {given}.")
        if (parameter.name, label) in found:
            raise InputError(f"{key} is fixed twice, as itself and as its logarithm.")
        found[parameter.name, label] = FixedValue(parameter, label, value)
    return list(found.values())


def resolve(items: list[FixedValue], axes: Axes) -> dict[str, NDArray[np.float64]]:
    """Each parameter's fixed values along its axis, with NaN for the entries that are free.

    Items that name an entry which the axes lack are skipped here. `check_present` refuses them.
    """
    arrays: dict[str, NDArray[np.float64]] = {}
    pairs: dict[tuple[str, frozenset[int]], FixedValue] = {}
    for entry in items:
        (parameter, _, value), name = entry, entry.parameter.name
        labels = axes[name][1] if name in axes else ()
        if (place := locate(entry, axes)) is None:
            continue
        square = parameter.scale == "correlation"
        shape = (len(labels),) * (0 if parameter.axis is None else 1 + square)
        array = arrays.setdefault(name, np.full(shape, np.nan))
        if value.shape not in ((), shape):
            raise InputError(
                f"{name} is fixed with shape {value.shape}, but it needs one number"
                + (f" or shape {shape}, for {', '.join(labels)}." if shape else ".")
            )
        if square and place:  # one entry has several spellings, as rho[g,r] and rho[r,g]
            other = pairs.setdefault((name, frozenset(place)), entry)
            if other.value != value:
                raise InputError(
                    f"{other.key} and {entry.key} are one entry, and cannot be fixed at both "
                    f"{other.value:g} and {value:g}."
                )
        array[place] = value
        if square and not value.ndim:
            array[place[::-1]] = value
            np.fill_diagonal(array, 1.0)
    for parameter in {entry.parameter for entry in items if entry.parameter.name in arrays}:
        if parameter.scale == "correlation" and not np.isnan(arrays[parameter.name]).any():
            check_correlation(parameter.name, arrays[parameter.name])
    return arrays


def check_present(items: list[FixedValue], axes: Axes) -> None:
    """Refuse an item that names an entry which these axes lack."""
    for entry in items:
        if locate(entry, axes) is None:
            labels = axes.get(entry.parameter.name, ("", ()))[1]
            has = f"its entries are for {', '.join(labels)}" if labels else "it has no such entry"
            raise InputError(f"There is no {entry.key} to fix: {has}.")


def locate(entry: FixedValue, axes: Axes) -> tuple[int, ...] | None:
    """The index of an item's entries in its parameter, or None if this light curve has none."""
    parameter, label, _ = entry
    if parameter.axis is None:
        return () if label is None else None
    labels = axes[parameter.name][1] if parameter.name in axes else ()
    if label is None:
        return () if labels else None
    if parameter.scale != "correlation":
        return (labels.index(label),) if label in labels else None
    pairs = {f"{a},{b}": (i, j) for i, a in enumerate(labels) for j, b in enumerate(labels)}
    pair = pairs.get(label) or pairs.get(label.replace(", ", ","))
    return pair if pair and pair[0] != pair[1] else None


def check_correlation(name: str, matrix: NDArray[np.float64]) -> None:
    """Refuse a matrix, or a stack of them, that is not a valid correlation matrix."""
    if abs(matrix - matrix.mT).max() > ROUNDING:
        fault = "it is not symmetric"
    elif abs(np.linalg.diagonal(matrix) - 1).max() > ROUNDING:
        fault = "its diagonal is not all ones"
    elif (smallest := np.linalg.eigvalsh(matrix).min()) < -ROUNDING:
        fault = f"it is not positive semi-definite (its smallest eigenvalue is {smallest:.3g})"
    else:
        return
    raise InputError(f"{name} is not a correlation matrix: {fault}.")


def as_tuples(value: float | list) -> Nested:
    return tuple(map(as_tuples, value)) if isinstance(value, list) else value
