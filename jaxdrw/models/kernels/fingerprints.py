"""Numbers by which a stored file knows a user's kernel, since two kernels can share a label.

A fingerprint is a kernel's equation at two sets of its parameters. It is plain JSON data.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TypedDict

import jax.numpy as jnp
import numpy as np

from jaxdrw._devices import computing
from jaxdrw.models.kernels import names
from jaxdrw.models.kernels.base import Kernel, moved
from jaxdrw.models.kernels.carma import Carma, Oscillator
from jaxdrw.models.kernels.walk import Walk

_ROUNDING = 1e-10  # far more than two machines differ by, and far less than a fit can show


class Fingerprint(TypedDict):
    points: list[dict[str, float]]  # the priors' centres, and a place within one SD of them
    equation: list[float]  # every entry, at each point


def of_each(kernels: Iterable[Kernel]) -> list[Fingerprint | None]:
    """None for a built-in kernel, whose label says everything."""
    return [None if type(one) in (Walk, Carma, Oscillator) else _of(one) for one in kernels]


def are_alike(first: Fingerprint | None, second: Fingerprint | None) -> bool:
    """Whether both are a user's kernels, with the same equation and the same default priors."""
    if first is None or second is None:
        return False
    ours, theirs = (
        [value for point in one["points"] for value in point.values()] + one["equation"]
        for one in (first, second)
    )
    return list(first["points"][0]) == list(second["points"][0]) and _agree(ours, theirs)


def find(label: str, stored: Fingerprint, offered: Sequence[Kernel]) -> Kernel:
    """The one of the caller's kernels that has the stored equation. Its priors may have changed."""
    for kernel in sorted(offered, key=lambda kernel: kernel.label != label):
        same_names = {one.name for one in kernel.parameters} == stored["points"][0].keys()
        if same_names and _agree(_equation(kernel, stored["points"]), stored["equation"]):
            return kernel
    raise names.not_given(label, offered)


def _of(kernel: Kernel) -> Fingerprint:
    centres = {one.name: float(one.centre) for one in kernel.parameters}
    aside = {
        one.name: float(moved(one, one.centre, one.width / place))
        for place, one in enumerate(kernel.parameters, start=2)
    }
    return Fingerprint(points=[centres, aside], equation=_equation(kernel, [centres, aside]))


@computing()
def _equation(kernel: Kernel, points: list[dict[str, float]]) -> list[float]:
    equations = (kernel.equation({name: jnp.asarray(x) for name, x in at.items()}) for at in points)
    entries = np.concatenate(
        [np.ravel(np.asarray(part, float)) for one in equations for part in one]
    )
    return np.nan_to_num(entries).tolist()


def _agree(first: list[float], second: list[float]) -> bool:
    # An entry that should be zero may be left with the rounding of larger ones.
    return len(first) == len(second) and np.allclose(first, second, rtol=_ROUNDING, atol=1e-14)
