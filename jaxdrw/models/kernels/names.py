"""Kernels from their names, as `--kernel` and stored files give them."""

from __future__ import annotations

import re
from numbers import Integral

from jaxdrw.errors import InputError
from jaxdrw.models.kernels.base import Kernel
from jaxdrw.models.kernels.carma import Carma, Oscillator
from jaxdrw.models.kernels.walk import Walk

HIGHEST_ORDER = 8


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
