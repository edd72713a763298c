"""The built-in kernels by their names, as the command line and stored files have them."""

from __future__ import annotations

import re

from jaxdrw.errors import InputError
from jaxdrw.models.kernels.base import Kernel
from jaxdrw.models.kernels.bending import Bending
from jaxdrw.models.kernels.carma import Oscillator, carma
from jaxdrw.models.kernels.walk import Walk


def built_in(name: str) -> Kernel | None:
    """The built-in kernel called `drw`, `dho`, `bending` or `carma:P,Q`, or else None."""
    if orders := re.fullmatch(r"carma:(\d+),(\d+)", name):
        return carma(int(orders[1]), int(orders[2]))
    return {"drw": Walk(), "dho": Oscillator(), "bending": Bending()}.get(name)


def parse(text: str) -> tuple[Kernel, ...]:
    """The kernels of a sum such as `drw+dho`."""
    kernels = tuple(built_in(name.strip().lower()) for name in text.split("+"))
    if None in kernels:
        raise InputError(
            "The kernel must be drw, dho, bending or carma:P,Q, or a sum such as drw+dho, not "
            f"{text!r}."
        )
    return tuple(filter(None, kernels))
