"""The `Kernel` base class, whose defaults leave little for a user's subclass to define."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from numpy.typing import ArrayLike

from jaxdrw.errors import InputError
from jaxdrw.lightcurve import UNNAMED_BAND
from jaxdrw.models.data import QUASAR_RMS, Data, Floats
from jaxdrw.models.identity import Identified
from jaxdrw.models.parameter import Parameter, Values, is_plain
from jaxdrw.models.priors import Priors
from jaxdrw.models.sites import Sites
from jaxdrw.notices import Notice
from jaxdrw.runtime.devices import computing
from jaxdrw.statespace.equations import Equation

# A timescale's interval must end below this share of the baseline. A walk whose τ exceeds the
# baseline then passes for under one object in ten (docs/surveys.md).
LONGEST_TAU = 1 / 3
_USUAL_REACH = 10 / 3  # from a timescale to the end of its interval, where that is near the limit
_RESTART = 1.5  # in prior SDs: far enough to find another mode, near enough to be plausible


class Prior(NamedTuple):
    """A parameter's prior, which may be on another quantity: the parameter is `site ** power`."""

    distribution: dist.Distribution
    site: str = ""
    power: float = 1.0


class Limits(NamedTuple):
    """For each band, whether the data allow a timescale too long to measure, or one too short."""

    is_long: Any
    is_short: Any


class Fitted(NamedTuple):
    """The facts about a result from which a kernel decides on its warnings."""

    values: Values  # the kernel's parameters, at the result's central values
    bands: tuple[str, ...]
    data: Data  # restricted to those bands
    priors: Priors | None  # None for an MLE
    modes: int  # the number of modes of similar height
    sampled: bool  # whether the result is a posterior sample, which covers all the modes
    is_fixed: ArrayLike = False  # (k,): the bands whose dynamics were not fitted
    is_censored: bool = False  # whether points are missing because of their values
    limits: Limits | None = None  # from the timescale's interval, if the result has one

    def where(self, chosen: Iterable[bool]) -> str:
        """`band g` or `bands g, r`, of those chosen, for a message; empty if none is."""
        names = [name for name, keep in zip(self.bands, chosen, strict=True) if keep]
        if names and self.bands == (UNNAMED_BAND,):
            return "this light curve"
        return f"band{'s' * (len(names) > 1)} {', '.join(names)}" if names else ""


class Kernel(Identified, ABC):
    """The dynamics of one band. Subclass it to fit a process of your own: see docs/kernels.md.

    A subclass sets `parameters` and defines `equation`; `derived` and `warnings` are optional.
    Every band gets its own values of the parameters, and the bands' driving noises have the
    correlation `rho`. Any options are attributes, set once in `__init__`.

    Attributes:
        parameters: A `Parameter` for each number that is fitted.
    """

    parameters: tuple[Parameter, ...]
    sampling: ClassVar[tuple[Parameter, ...]] = ()  # what it must know of the data's times
    coupled: ClassVar[tuple[Parameter, ...]] = ()  # those that `sample_together` gives
    usual_timescale: ClassVar[str] = "free"  # the model's `timescale`, unless one is given

    @abstractmethod
    def equation(self, values: Mapping[str, Array]) -> Equation:
        """One band's `Equation`, in `jax.numpy`, from a scalar for each parameter by name.

        Args:
            values: Each parameter by name, in days and the data's unit, and not as a logarithm.
        """

    def derived(self, values: Mapping[str, Floats]) -> dict[Parameter, Floats]:
        """Further rows for the summary. The values are NumPy arrays: work entry by entry.

        Args:
            values: Each parameter by name, in days and the data's unit, and not as a logarithm.
        """
        return {}

    def warnings(self, values: Mapping[str, Floats], bands: tuple[str, ...]) -> dict[str, str]:
        """Messages by flag, for a result whose central values, one for each band, are these.

        Args:
            values: Each parameter by name, in days and the data's unit, and not as a logarithm.
            bands: The bands' names, in the values' order.
        """
        return {}

    def numbers_at(self, values: Mapping[str, float], time: Floats) -> list[ArrayLike]:
        return list(self.equation({name: jnp.asarray(value) for name, value in values.items()}))

    def derived_as_shown(self, values: Values) -> dict[Parameter, Floats]:
        return {p: p.as_shown(value) for p, value in self.derived(values).items()}

    def prior(self, parameter: Parameter, priors: Priors, unit: Array | Floats) -> Prior:
        """A parameter's prior. `unit` is how many data units count as a magnitude."""
        given = priors.replaced.get(parameter.name)
        return Prior(given or parameter.prior(parameter.centre, unit if parameter.amplitude else 1))

    def log_prior_factor(self, values: Values) -> Array | None:
        """What ties the `coupled` parameters' priors, when they are sampled one by one."""
        return None

    def amplitude_unit(self, values: Values, data: Data) -> Array | None:
        """Given the other parameters, a unit in which the data measure the amplitude by itself.

        Fits use it as a coordinate, which straightens the posterior and changes no prior.
        """
        return None

    def sample_together(self, sites: Sites, values: Values, data: Data, suffix: str) -> Values:
        """Sample the `coupled` parameters under their default priors, given the other `values`."""
        raise NotImplementedError

    def guess(self, centres: Values, data: Data) -> Values:
        """The usual start: the priors' `centres`, with amplitudes that suit each band's scatter."""
        size = data.spread / QUASAR_RMS
        return {p.name: centres[p.name] * (size if p.amplitude else 1.0) for p in self.parameters}

    def restarts(self, usual: Values, data: Data) -> list[Values]:
        """Further starting points, each given as its changes to the usual start."""
        return [
            {p.name: p.moved(usual[p.name], side * _RESTART * p.width)}
            for p in self.parameters
            for side in (-1, 1)
            if not p.amplitude
        ]

    def retries(self, usual: Values, priors: Priors, data: Data) -> list[Values]:
        """Changes to try on the best optimum, unless they make it far worse at once."""
        return []

    @computing()
    def decay_time(self, values: Values) -> Floats:
        """Each band's longest timescale, in days."""
        drift = np.nan_to_num(jax.vmap(lambda band: jnp.asarray(self.equation(band).drift))(values))
        return -1 / (drift if drift.ndim == 2 else np.linalg.eigvals(drift).real).max(axis=-1)

    def notices(self, fitted: Fitted) -> Iterator[Notice]:
        decay = self.decay_time(fitted.values)
        yield from timescale_notices("the longest timescale", decay, fitted)
        yield from self.other_notices(fitted)

    def other_notices(self, fitted: Fitted) -> Iterator[Notice]:
        """The warnings that are not about a timescale."""
        if fitted.modes > 1 and not fitted.sampled:
            yield Notice(
                "two_modes",
                f"The search found {fitted.modes} modes of similar height, and an optimum and its "
                "errors describe only one. --method nuts covers them all.",
            )
        yield from map(Notice._make, self.warnings(fitted.values, fitted.bands).items())

    @computing()
    def check(self) -> None:
        """Refuse a kernel that is not well formed, with the reason."""
        name, listed = type(self).__name__, getattr(self, "parameters", None)
        if not (listed and isinstance(listed, tuple | list) and all(map(is_plain, listed))):
            raise InputError(
                f"{name}.parameters must be a tuple of jaxdrw.Parameter, each with a number as its "
                "centre and with the default axis."
            )
        centres = {parameter.name: jnp.asarray(parameter.centre, float) for parameter in listed}
        self.check_equation(centres)

    def check_values(self, values: Values) -> None:
        """Refuse values that are within their ranges, but that the kernel cannot represent."""

    def check_equation(self, centres: Values) -> None:
        name = type(self).__name__
        if not isinstance(equation := self.equation(centres), Equation):
            raise InputError(f"{name}.equation must return a jaxdrw.Equation, not {equation!r}.")
        drift, noise, observation = map(np.asarray, equation)
        drift = np.diag(drift) if drift.ndim == 1 else drift
        if noise.ndim != 1 or drift.shape != noise.shape * 2 or observation.shape != noise.shape:
            raise InputError(
                f"{name}.equation needs a drift of shape (p, p), and a noise and an observation of "
                f"shape (p,), not {drift.shape}, {noise.shape} and {observation.shape}."
            )
        if not np.isfinite(drift).all() or np.linalg.eigvals(drift).real.max() >= 0:
            raise InputError(
                f"{name} is not stationary at its parameters' centres: every eigenvalue of its "
                "drift must have a negative real part."
            )


def timescale_notices(name: str, decay: Floats, fitted: Fitted) -> Iterator[Notice]:
    """Warn of timescales that the baseline or the cadence cannot measure. NaN is skipped."""
    data, counts = fitted.data, ~np.isnan(np.where(fitted.is_fixed, np.nan, decay))
    is_long, is_short = fitted.limits or Limits(
        _USUAL_REACH * decay > LONGEST_TAU * data.span, decay < data.cadence
    )
    # Censoring can bias a timescale either way, so it then is no limit.
    is_limit = not (fitted.is_censored or np.any(is_long & is_short))
    if long := fitted.where(is_long & counts):
        yield Notice(
            "tau_long",
            f"In {long}, the data allow {name} to be longer than a baseline of {data.span:.4g} "
            f"days can measure.{f' Treat {name} as a lower limit.' * is_limit}",
        )
    if short := fitted.where(is_short & counts):
        yield Notice(
            "tau_short",
            f"In {short}, the data allow {name} to be shorter than a cadence of {data.cadence:.3g} "
            "days can measure, and then it looks like noise."
            f"{f' Treat {name} as an upper limit.' * is_limit}",
        )
