"""The options that every kernel takes, and the parts that they stand for."""

from __future__ import annotations

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from jaxdrw.errors import InputError, check_choice
from jaxdrw.models import fixed as fixing
from jaxdrw.models.component import Component
from jaxdrw.models.identity import Fingerprint, Identified, fingerprint
from jaxdrw.models.kernels.base import Kernel
from jaxdrw.models.kernels.bending import Bending
from jaxdrw.models.kernels.walk import Walk
from jaxdrw.models.observation import Observation
from jaxdrw.models.parts.base import Part
from jaxdrw.models.parts.errors import Errors, StudentT
from jaxdrw.models.parts.instruments import Calibration, Intercalibration, ZeroPoints
from jaxdrw.models.parts.means import Mean
from jaxdrw.models.parts.noises import Jitter, Noise, ScaledJitter
from jaxdrw.models.priors import Priors
from jaxdrw.options import CORRELATIONS, NOISES, TIMESCALES

# If a sum repeats a kernel, each copy's default timescales are this fraction of the previous
# copy's. The value is a judgement: it must separate the priors, or the terms could swap places.
_REPEAT = 1 / 30
FOR_REAL_DATA = ("jitter", "clip", "offsets")  # what the paper's model and a plain one leave out
_SWITCHES = (*FOR_REAL_DATA, "rescale", "red_noise", "intercalibrate")
PerKernel = str | tuple[str, ...] | list[str]  # one choice for all the kernels, or one for each


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelOptions:
    """The options that `Source` documents, checked and converted to a canonical, hashable form."""

    kernel: Any  # a Kernel; for a sum, a tuple of them
    priors: Any = None  # a Priors
    timescale: PerKernel | None = None  # None leaves it to each kernel
    correlation: PerKernel = "free"
    wavelengths: Any = ()  # (band, ångströms) pairs
    jitter: bool | None = None
    rescale: bool = True
    noise: str | Noise = "gaussian"  # a string is one of `NOISES`
    nu: float = 4.0
    offsets: bool | None = None
    red_noise: bool = False
    intercalibrate: bool = False
    fixed: Any = None  # a `fixed.Fixed`
    mean: Mean | None = None
    clip: bool | None = None
    lognormal: bool | None = None  # None leaves it to the data

    def __post_init__(self) -> None:
        kernels = tuple(self.kernel) if isinstance(self.kernel, tuple | list) else (self.kernel,)
        if not kernels or not all(isinstance(kernel, Kernel) for kernel in kernels):
            raise InputError(f"The kernel must be a jaxdrw.Kernel, not {self.kernel!r}.")
        for kernel in kernels:
            kernel.check()
        if not isinstance(self.noise, Noise):
            check_choice("noise", self.noise, NOISES)
        if isinstance(self.mean, Mean):
            self.mean.check_form()
        elif self.mean is not None:
            raise InputError(f"mean must be an instance of a jaxdrw.Mean, not {self.mean!r}.")
        pairs = tuple(sorted((str(name), float(at)) for name, at in dict(self.wavelengths).items()))
        for name, number in (("nu", self.nu), *((f"The wavelength of {b}", at) for b, at in pairs)):
            if not isinstance(number, Real) or not 0 < float(number) < np.inf:
                raise InputError(f"{name} must be positive and finite, not {number!r}.")
        priors = self.priors if isinstance(self.priors, Priors) else Priors(base=self.priors)
        usual = dict.fromkeys(FOR_REAL_DATA, priors.base != "paper")
        usual["clip"] &= not self.build_errors().has_weights
        vars(self).update({name: on for name, on in usual.items() if getattr(self, name) is None})
        if self.lognormal is not None or priors.base == "paper":
            vars(self)["lognormal"] = bool(self.lognormal)
        if priors.base == "paper" and kernels != (Walk(),):  # they cover only a single walk
            priors = replace(priors, base="quasar")
        usual_timescales = tuple(kernel.usual_timescale for kernel in kernels)
        timescale = usual_timescales if self.timescale is None else self.timescale
        vars(self).update(
            kernel=kernels if len(kernels) > 1 else kernels[0],
            priors=priors,
            timescale=_for_each("timescale", timescale, TIMESCALES, len(kernels)),
            correlation=_for_each("correlation", self.correlation, CORRELATIONS, len(kernels)),
            wavelengths=pairs,
            nu=float(self.nu),
            fixed=fixing.freeze(self.fixed),
            **{name: bool(getattr(self, name)) for name in _SWITCHES},
        )
        if self.clip and self.build_errors().has_weights:
            raise InputError("Student-t errors already allow for outliers: leave out clip.")

    @property
    def kernels(self) -> tuple[Kernel, ...]:
        return self.kernel if isinstance(self.kernel, tuple) else (self.kernel,)

    @property
    def kernel_name(self) -> str:
        """Such as `drw`, or `drw+dho` for a sum."""
        return "+".join(kernel.label for kernel in self.kernels)

    @property
    def is_lone_walk(self) -> bool:
        return isinstance(self.kernel, Walk)

    @property
    def is_lone_bending(self) -> bool:
        return isinstance(self.kernel, Bending)

    def of_each(self, option: str) -> tuple[str, ...]:
        """`timescale` or `correlation`, for each kernel."""
        value = getattr(self, option)
        return value if isinstance(value, tuple) else (value,) * len(self.kernels)

    def build_components(self, *, correlated: bool = True) -> tuple[Component, ...]:
        kernels = self.kernels
        return tuple(
            Component(
                kernel,
                self.priors,
                self.of_each("timescale")[place],
                self.of_each("correlation")[place] if correlated else None,
                suffix=f"_{place + 1}" if len(kernels) > 1 else "",
                stretch=_REPEAT ** kernels[:place].count(kernel),
            )
            for place, kernel in enumerate(kernels)
        )

    def build_calibration(self, *, scaled: bool) -> tuple[Calibration, ...]:
        if self.intercalibrate:
            return (Intercalibration(scaled=scaled),)
        return (ZeroPoints(),) if self.offsets else ()

    def build_noises(self, observation: Observation) -> tuple[Part, ...]:
        noises: list[Part] = []
        if self.jitter or self.intercalibrate:
            noises.append(ScaledJitter() if self.rescale else Jitter())
        if self.red_noise:
            noises.append(observation.red_noise())
        if isinstance(self.noise, Noise) and not isinstance(self.noise, Errors):
            noises.append(self.noise)
        return (*noises, *observation.noises)

    def build_errors(self) -> Errors:
        if isinstance(self.noise, Errors):
            return self.noise
        return StudentT(self.nu) if self.noise == "student" else Errors()

    def fingerprints(self) -> dict[str, list[Fingerprint | None]]:
        """For each option that holds parts of the user's own, the fingerprint of each part."""
        options = {"kernel": self.kernels, "mean": [self.mean], "noise": [self.noise]}
        found = {
            option: [fingerprint(part) for part in parts if isinstance(part, Identified)]
            for option, parts in options.items()
        }
        return {option: stored for option, stored in found.items() if any(stored)}


def _for_each(name: str, value: PerKernel, choices: tuple[str, ...], count: int) -> PerKernel:
    each = tuple(value) if isinstance(value, tuple | list) else (value,) * count
    if len(each) != count:
        raise InputError(f"{name} needs one value, or one for each of the {count} kernels.")
    for choice in each:
        check_choice(name, choice, choices)
    return each[0] if len(set(each)) == 1 else each
