"""What a model is made of: kernels, an observation of them, means, noises, and their parameters."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar, Self

from jaxdrw.errors import InputError
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models import fixed as fixing
from jaxdrw.models.component import Component
from jaxdrw.models.data import Rows, Terms
from jaxdrw.models.kernels.walk import Walk
from jaxdrw.models.observation import Observation
from jaxdrw.models.options import ModelOptions
from jaxdrw.models.parameter import SOURCE, Axes, Parameter, Values
from jaxdrw.models.parts.base import Part
from jaxdrw.models.parts.errors import WEIGHT, Errors
from jaxdrw.models.parts.instruments import Calibration
from jaxdrw.models.parts.means import BandMeans, Mean
from jaxdrw.models.series import series_of
from jaxdrw.models.sites import LOG_PRIORS
from jaxdrw.options import NOISES
from jaxdrw.runtime import simd
from jaxdrw.statespace.lanes import MOST_STATES

_DIRECT = Observation()


class Composition(ABC):
    """The base of `Model`, which is all that is needed to check and to prepare a light curve."""

    # Whether a night that is bright in every band, between ordinary nights, may be the source.
    trusts_one_night: ClassVar[bool] = True

    @property
    @abstractmethod
    def options(self) -> ModelOptions:
        """The kernels, the mean, the priors and the noise options."""

    @property
    def drops_outliers(self) -> bool:
        """Whether a fit sets outliers aside, by clipping or by a task's own cleaning."""
        return bool(self.options.clip)

    @property
    def has_only_walks(self) -> bool:
        """Whether its process is `Walks`, for a curve with no bins."""
        options = self.options
        is_usual = options.noise in NOISES and not (options.red_noise or options.intercalibrate)
        are_walks = all(isinstance(kernel, Walk) for kernel in options.kernels)
        return is_usual and are_walks and not self.observation.shift_name

    def runs_in_lanes(self, bands: int = 1, *, has_bins: bool = False) -> bool:
        """Whether a CPU filters a batch of such curves in the C++ kernel."""
        has_room = bands * len(self.options.kernels) <= MOST_STATES
        return self.has_only_walks and has_room and not has_bins and simd.is_on()

    @property
    def tests_walk(self) -> bool:
        """Whether a fit tests that the data have the power spectrum of a walk."""
        return False

    @abstractmethod
    def with_options(self, **changes: object) -> Self:
        """A copy with some `options` changed. The new values must already be in canonical form."""

    @property
    def observation(self) -> Observation:
        return _DIRECT

    @cached_property
    def components(self) -> tuple[Component, ...]:
        return self.options.build_components(correlated=not self.observation.has_one_driver)

    @cached_property
    def calibration(self) -> tuple[Calibration, ...]:
        return self.options.build_calibration(scaled=self.observation.scales_instruments)

    @cached_property
    def means(self) -> tuple[Part, ...]:
        """The means that are linear in their coefficients."""
        return self.observation.means(BandMeans(self.options.priors), self.calibration)

    @cached_property
    def curves(self) -> tuple[Mean, ...]:
        """The means that need not be linear."""
        return () if self.options.mean is None else (self.options.mean,)

    @cached_property
    def noises(self) -> tuple[Part, ...]:
        return self.options.build_noises(self.observation)

    @cached_property
    def errors(self) -> Errors:
        return self.options.build_errors()

    @cached_property
    def parts(self) -> tuple[Part, ...]:
        """Every mean and noise, in the order of their sites."""
        return (*self.means, *self.noises, self.errors, *self.curves)

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """Every fitted parameter by name, in the summary's order."""

        def of(parts: Sequence[Part]) -> list[Parameter]:
            return [p for part in parts for p in (*part.sampled, *part.coefficients)]

        means = of((*self.means, *self.curves))
        ordered = [
            *self.observation.parameters,
            *(parameter for parameter in means if parameter.axis is None),
            *(parameter for parameter in means if parameter.axis == "band"),
            *(parameter for component in self.components for parameter in component.parameters),
            *of((*self.noises, self.errors)),
            *(parameter for parameter in means if parameter.axis not in (None, "band")),
        ]
        names = [parameter.name for parameter in ordered]
        taken = [*names, WEIGHT, *LOG_PRIORS]
        if repeated := {name for name in names if taken.count(name) > 1}:
            raise InputError(f"The model has another use for the name {min(repeated)}: rename it.")
        return dict(zip(names, ordered, strict=True))

    @cached_property
    def reported(self) -> dict[str, Parameter]:
        """`parameters`, and any that follow from them and are stored with them."""
        return {p.name: p for p in self.observation.headline} | self.parameters

    @cached_property
    def settable(self) -> dict[str, Parameter]:
        """The parameters whose priors a user can replace."""
        linear = {p.name for part in self.parts for p in part.coefficients} - {"mu"}
        return {
            name: parameter
            for name, parameter in self.parameters.items()
            if name not in (*linear, self.observation.shift_name)
            and parameter.role in (None, "index")
        }

    @cached_property
    def fixed_entries(self) -> list[fixing.FixedValue]:
        return fixing.entries(self.options.fixed, self.parameters) if self.options.fixed else []

    @cached_property
    def has_constants(self) -> bool:
        """Whether some of the `parameters` are not fitted."""
        return bool(self.fixed_entries) or any(term.sampling for term in self.components)

    def with_periods(self, values: Values, span: Any, cadence: Any) -> Values:
        """The values, with any sampled periods that they lack set by this baseline and cadence."""
        for term in self.components:
            if any(parameter.name not in values for parameter in term.sampling.values()):
                values = term.periods_of(span, cadence) | values
        return values

    def terms(self, lc: LightCurve, rows: Rows) -> list[Terms]:
        """The columns of the design matrix at these rows, in named groups."""
        return [term for part in self.parts for term in part.terms(lc, rows)]

    def axes(self, lc: LightCurve) -> Axes:
        """The name and labels of the axis of each parameter that has one."""
        band = ("band", lc.bands)
        series = ("series", series_of(lc)[0]) if lc.images else band
        dimensions = {"band": band, SOURCE: band, "series": series}
        dimensions |= self.observation.dimensions(lc)
        for part in self.parts:
            dimensions |= part.dimensions(lc)
            if any(parameter.axis not in dimensions for parameter in part.coefficients):
                for name, labels, *_ in part.terms(lc, Rows.of(lc).take(slice(0))):
                    dimensions[f"{name}_term"] = (f"{name}_term", labels)
        axis_of = {name: parameter.axis for name, parameter in self.reported.items()}
        axis_of |= {term.rho.name: SOURCE for term in self.components if term.rho is not None}
        axes = {name: dimensions[axis] for name, axis in axis_of.items() if axis in dimensions}
        return axes | {SOURCE: dimensions[SOURCE]}
