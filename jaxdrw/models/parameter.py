"""`Parameter`, which describes a parameter so that other code need not know it by name."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from math import log
from numbers import Real
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax.typing import ArrayLike
from numpy.typing import NDArray

from jaxdrw.errors import InputError, check_choice

Values = dict[str, Any]
"""Parameters by name, in physical units: `sigma`, `tau`, `rho`, `delay` and so on."""

Axes = dict[str, tuple[str, tuple[str, ...]]]
"""For each parameter that has an axis, the axis's name and its labels."""

DEX = log(10)
SOURCE = "source"  # the axis of the bands that have dynamics of their own
# In the pooled model: a parameter's value at the central wavelength, the power of wavelength that
# it follows, the bands' scatter about that law, and a band's correlation with what they share.
# Or one of the periods that the data sample, which no fit moves.
Role = Literal["centre", "index", "scatter", "loading", "sampling"]
SCALES = ("log", "positive", "real", "correlation")


@dataclass(frozen=True)
class Parameter:
    """One parameter of a kernel, which has an entry for each band, or of a mean, which has one.

    Args:
        name: Its name in `fixed=`, in `Priors(others=...)` and in the summary.
        centre: The median of its default prior, where fits also start.
        width: That prior's SD: in dex, for it is log-normal unless `scale` is `"real"`.
        scale: `"log"`, positive and shown as `log10_name`; `"positive"`, shown as it is; or
            `"real"`, with a normal prior.
        days: The power of days in its unit, which takes it to the rest frame: 1 for a timescale.
        amplitude: Whether it is in the data's unit. Its `centre` is then in magnitudes, and is
            scaled to each band's scatter for flux. Bands never share an amplitude.
        symbol: Its label in figures, as matplotlib's mathtext; by default its name.
        axis: What it has an entry for. A kernel's or a mean's parameters keep the default.
        role: Its part in the model's own workings. Only jaxdrw's own parameters have one.
    """

    name: str
    centre: Any = 1.0  # a number; outside a kernel, maybe a function of the data
    width: float = 0.5
    _: KW_ONLY
    scale: str = "log"
    days: float = 0.0
    amplitude: bool = False
    symbol: str = ""
    axis: str | None = SOURCE
    role: Role | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.isidentifier():
            raise InputError(f"A parameter's name must be one word, not {self.name!r}.")
        check_choice(f"The scale of {self.name}", self.scale, SCALES)
        if not isinstance(self.width, Real) or not 0 < float(self.width) < float("inf"):
            raise InputError(f"The width of {self.name} must be positive, not {self.width!r}.")
        if self.is_positive and not callable(self.centre) and not self.centre > 0:
            raise InputError(f"The centre of {self.name} must be positive, not {self.centre!r}.")

    @property
    def is_positive(self) -> bool:
        return self.scale in ("log", "positive")

    @property
    def shown(self) -> str:
        """The parameter's name in the summary."""
        return f"log10_{self.name}" if self.scale == "log" else self.name

    def as_shown(self, value: ArrayLike) -> NDArray[np.float64]:
        """A value as the summary gives it."""
        return np.log10(value) if self.scale == "log" else np.asarray(value)

    def unit(self, of_data: str, *, root: str = "√day") -> str:
        """The parameter's unit, such as `days` or `mag/√day`. It is empty for a pure number."""
        size = of_data if self.amplitude else ""
        if self.days in (-0.5, -1):
            return f"{size or 1}/{root if self.days == -0.5 else 'day'}"
        time = {0.0: "", 1.0: "days"}.get(self.days, f"day^{self.days:g}")
        return f"{size} {time}".strip()

    def centre_for(self, data: Any) -> Any:
        return self.centre(data) if callable(self.centre) else self.centre

    def moved(self, value: float, step: float) -> float:
        """A value after a step, which is in dex if the parameter is positive."""
        return value * np.exp(DEX * step) if self.is_positive else value + step

    def prior(self, centre: ArrayLike, unit: ArrayLike = 1.0) -> dist.Distribution:
        """The default prior about `centre`. `unit` is how many data units count as a magnitude."""
        if self.is_positive:
            return log_normal(centre * unit, self.width)
        return dist.Normal(centre * unit, self.width * unit)


def log_normal(centre: ArrayLike, dex: float) -> dist.Distribution:
    return dist.LogNormal(jnp.log(centre), dex * DEX)


def per_entry(prior: dist.Distribution, size: int) -> dist.Distribution:
    """A distribution over `size` entries: the prior itself, or independent copies of a scalar."""
    return prior if prior.event_shape else prior.expand((size,)).to_event(1)


def is_plain(parameter: object) -> bool:
    """Whether this is a `Parameter` as users write them, with a number as its centre."""
    return (
        isinstance(parameter, Parameter)
        and parameter.axis == SOURCE
        and parameter.scale != "correlation"
        and not callable(parameter.centre)
    )
