"""The package's exception and warning types."""

from __future__ import annotations

import math
from collections.abc import Iterable
from importlib import import_module
from numbers import Integral
from types import ModuleType
from typing import Any


class InputError(ValueError):
    """Data or options that cannot be used. The message names the cause and what to do."""


class MissingExtraError(ImportError):
    """An optional dependency is absent. The message gives the command that installs it."""


class JaxdrwWarning(UserWarning):
    """Something that the user should know before trusting a result."""


def require(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs {module.partition('.')[0]}. Install it with "
            f'`pip install "jaxdrw[{extra}]"` (in a checkout: `pip install ".[{extra}]"`).'
        ) from error


def check_choice(name: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a value that is not one of `choices`."""
    choices = tuple(choices)
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}.")


def check_count(name: str, count: object, least: int) -> None:
    """Refuse anything but a whole number of at least `least`."""
    if not isinstance(count, Integral) or int(count) < least:
        raise InputError(f"{name} must be a whole number, at least {least}, not {count!r}.")


def is_redshift(z: Any) -> Any:
    """Whether each number could be a redshift, and not a catalogue's marker for a missing one.

    The nearest galaxies have small blueshifts, and the farthest known are under 15.
    """
    return (z >= -0.01) & (z < 20) & (z != 9.99) & (z != 9.999) & (z != 9.9999)


def check_seed(seed: int) -> int:
    """Return the seed as a plain integer, refusing it unless it is a whole number, 0 or more."""
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"The seed must be a whole number, 0 or more, not {seed!r}.")
    return int(seed)


def check_range(name: str, days: Iterable[float]) -> tuple[float, float]:
    """Return a range of days as two floats, refusing it unless they are finite and in order."""
    try:
        low, high = map(float, days)
    except (TypeError, ValueError):
        low = high = math.nan
    if not math.isfinite(high - low):
        raise InputError(f"{name} must be two finite numbers of days, not {days}.")
    if low >= high:
        raise InputError(
            f"{name} {low:g} to {high:g} is {'empty' if low == high else 'reversed'}: "
            "its first number must be below its second."
        )
    return low, high
