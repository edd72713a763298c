"""Kernels from their names, as `--kernel` and stored files give them."""

from __future__ import annotations

import re
from collections.abc import Iterable
from numbers import Integral

from jaxdrw.errors import InputError
from jaxdrw.models.kernels.base import Kernel
from jaxdrw.models.kernels.carma import Carma, Oscillator
from jaxdrw.models.kernels.walk import Walk

HIGHEST_ORDER = 8


class UnknownKernelError(InputError):
    """A stored file names a kernel that is not ours, and that the caller did not give."""


def carma(p: int, q: int) -> Kernel:
    """CARMA(p, q). CARMA(1, 0) is the damped random walk."""
    if not all(isinstance(order, Integral) for order in (p, q)) or not 0 <= q < p <= HIGHEST_ORDER:
        raise InputError(
            f"CARMA(p, q) needs whole numbers with 0 <= q < p <= {HIGHEST_ORDER}, not {p!r} and "
            f"{q!r}."
        )
    return Walk() if p == 1 else Carma(int(p), int(q))


def built_in(name: str) -> Kernel | None:
    """`drw`, `dho` or `carma:P,Q`; None for any other name."""
    if orders := re.fullmatch(r"carma:(\d+),(\d+)", name):
        return carma(int(orders[1]), int(orders[2]))
    return {"drw": Walk(), "dho": Oscillator()}.get(name)


def parse(text: str) -> tuple[Kernel, ...]:
    """The kernels of a sum such as `drw+dho`."""
    kernels = tuple(built_in(name.strip().lower()) for name in text.split("+"))
    if None in kernels:
        raise InputError(
            f"The kernel must be drw, dho or carma:P,Q, or a sum such as drw+dho, not {text!r}."
        )
    return tuple(filter(None, kernels))


def find(label: str | Kernel, own: Iterable[Kernel]) -> Kernel:
    """The kernel that a file names. It is ours or one of the caller's: nothing is imported."""
    if isinstance(label, Kernel):  # found already, by its fingerprint
        return label
    own = tuple(own)
    if len(named := {kernel for kernel in own if kernel.label == label}) > 1:
        raise UnknownKernelError(
            f"Several of the kernels given are called {label}, and this file is too old to tell "
            "them apart. Pass in only the one that it was fitted with."
        )
    if kernel := next(iter(named), None) or built_in(label):
        return kernel
    raise not_given(label, own)


def not_given(label: str, own: Iterable[Kernel]) -> UnknownKernelError:
    """The error for a stored kernel that is none of the caller's."""
    labels = [kernel.label for kernel in own]
    given = f" It was given {', '.join(labels)}." if labels else ""
    if label in labels:
        given = " The one given has that name, but another equation: check its options."
    return UnknownKernelError(
        f"This was fitted with a kernel of your own, {label}, and a file holds no code. Pass the "
        f"kernel in: jaxdrw.load(path, kernels=[{label}]).{given}"
    )
