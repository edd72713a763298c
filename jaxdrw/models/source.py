"""The model constructors `Source`, `DRW` and the like, and `Observed`, the tasks' base."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Generic, Self, TypeVar, cast

from jaxdrw.errors import InputError
from jaxdrw.models import checks, identity
from jaxdrw.models.fixed import split_key
from jaxdrw.models.identity import Identified
from jaxdrw.models.kernels.base import Kernel
from jaxdrw.models.kernels.bending import Bending
from jaxdrw.models.kernels.carma import Carma, Oscillator, carma
from jaxdrw.models.kernels.names import built_in
from jaxdrw.models.kernels.walk import Walk
from jaxdrw.models.model import Model
from jaxdrw.models.observation import Observation
from jaxdrw.models.options import FOR_REAL_DATA, ModelOptions
from jaxdrw.models.parts.means import Mean
from jaxdrw.models.parts.noises import Noise
from jaxdrw.models.priors import Priors

_Observation = TypeVar("_Observation", bound=Observation, covariant=True)
_OPTIONS = tuple(option.name for option in fields(ModelOptions))
_OF_EACH_TERM = ("kernel", "priors", "timescale", "correlation", "fixed", "wavelengths")


@dataclass(frozen=True, eq=False, kw_only=True)
class Source(ModelOptions, Model):
    """k bands that each follow a kernel, with parameters of their own and correlated noises.

    `DRW`, `CARMA`, `DHO` and `BendingPowerLaw` are sources with built-in kernels. Sources add: in
    `DRW() + DHO()` the terms are independent, and their parameters' names end in `_1` and `_2`.
    Each is an ordinary NumPyro model, called with a light curve.

    Args:
        kernel: A `Kernel`, or a list of them for their sum.
        priors: `"pooled"` (the default), `"quasar"`, `"paper"`, or a `Priors`. With `"paper"` the
            model is that of Hu & Tak (2020): it has jitter, clipping and offsets only if asked.
        timescale: For all the kernel's parameters but its amplitude: `"free"`, a value for each
            band; `"shared"`, one for all; or `"wavelength"`, a power law with a fitted index for
            each one that is a time, with the rest shared. The default is `"free"`, except that a
            bending power law's is `"shared"`.
        correlation: `"free"`; `"independent"`, which is single-band fits side by side;
            `"perfect"`, one driving process; or `"wavelength"`, decaying with distance in ln λ.
        wavelengths: Each band's wavelength in ångströms, overriding the data's and the filter's.
        jitter: Fit each band's noise, as a factor on its stated errors and extra white noise. It is
            on by default.
        rescale: Whether the jitter comes with that factor. Without it, noise can only be added.
        noise: `"gaussian"`, or `"student"` for data with outliers.
        nu: The degrees of freedom of Student-t errors.
        offsets: Fit a zero point for each instrument in each band. It is on by default.
        intercalibrate: Fit a scale, an offset and extra white noise for each instrument in each
            band, against the one with most points. It implies `jitter`.
        red_noise: Give each series an Ornstein-Uhlenbeck noise of its own.
        fixed: Parameters to hold at a value, in days and the data's unit: `{"tau": 200}` for every
            band, `{"tau": [200, 250]}` for each, or single entries, as `{"rho[g,r]": 0.9}`.
        mean: A `Mean` of your own, whose curve is added to the bands' means.
        clip: Set aside the points that are over 4 SD from what the others predict, unless
            neighbouring nights or other bands go along with them. A fit lists them as its
            `outliers`. It is on by default, unless the errors are Student-t.
        lognormal: Let the logarithm of a total flux follow the kernel, with the noise still in
            flux. `mu` is then the median, and amplitudes are taken there. By default it is chosen
            where the flux varies by over 20%, and a fit's `lognormal` says whether it was.
    """

    kernel: Any = field(kw_only=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.check_structure(self)

    @property
    def options(self) -> ModelOptions:
        return self

    @property
    def tests_walk(self) -> bool:
        return self.is_lone_walk

    def with_options(self, **changes: object) -> Self:
        copy = object.__new__(type(self))
        vars(copy).update(self.__getstate__(), **changes)
        return copy

    def plain(self) -> Self:
        """A copy with no jitter, no clipping and no offsets, which takes the data as stated."""
        return self.with_options(**dict.fromkeys(FOR_REAL_DATA, False))

    def to_json(self) -> dict[str, Any]:
        stored = {name: getattr(self, name) for name in _OPTIONS if name != "mean"} | {
            "kernel": [kernel.label for kernel in self.kernels],
            "priors": self.priors.to_json(),
            "wavelengths": dict(self.wavelengths),
            "fixed": dict(self.fixed),
            "noise": self.noise if isinstance(self.noise, str) else self.noise.label,
        }
        return stored if self.mean is None else stored | {"mean": self.mean.label}

    @classmethod
    def from_json(cls, stored: dict[str, Any], parts: Sequence[Identified] = ()) -> Source:
        """Rebuild a stored source. `stored` may hold the `fingerprints` of the user's parts."""
        options = dict(stored)
        options["priors"] = Priors.from_json(stored["priors"])
        fingerprints = options.pop("fingerprints", {})

        def find(option: str, kind: type, label: str, place: int = 0) -> Any:
            offered = [part for part in parts if isinstance(part, kind)]
            known = fingerprints[option][place] if option in fingerprints else None
            if known is None and option == "kernel" and (kernel := built_in(label)):
                same_label = (part for part in offered if part.label == label)
                return kernel if fingerprints else next(same_label, kernel)
            return identity.find(option, label, known, offered)

        labels = enumerate(options.pop("kernel"))
        kernels = tuple(find("kernel", Kernel, label, place) for place, label in labels)
        if "mean" in options:
            options["mean"] = find("mean", Mean, options["mean"])
        if "noise" in fingerprints:
            options["noise"] = find("noise", Noise, options["noise"])
        return source_of(kernels, options)

    def __add__(self, other: Source | Kernel) -> Source:
        return _sum(self, as_source(other))

    def __radd__(self, other: Kernel) -> Source:
        return _sum(as_source(other), self)

    def __eq__(self, other: object) -> bool:
        alike = (getattr(self, name) == getattr(other, name) for name in _OPTIONS)
        return isinstance(other, Source) and all(alike)

    def __hash__(self) -> int:
        return hash(tuple(getattr(self, name) for name in _OPTIONS))


@dataclass(frozen=True, eq=False, kw_only=True)
class DRW(Source):
    """k bands that follow dX = -(X - μ)/τ dt + σ dB, where the components of B have correlation ρ.

    This is the multi-band damped random walk of Hu & Tak (2020), and `DRW(priors="paper")` is
    their model as printed. It takes the options of `Source`. It is an ordinary NumPyro model:
    `MCMC(NUTS(DRW()), ...).run(key, lc)` gives samples of `mu`, `sigma`, `tau` and `rho`.
    """

    kernel: Kernel = field(default_factory=Walk, init=False, repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class DHO(Source):
    """A damped harmonic oscillator in each band, which is CARMA(2, 1), on correlated noises.

        X'' + 2ζω₀ X' + ω₀² X = b₀ dB/dt + b₁ d²B/dt²

    Its parameters are `rms`, `damping_ratio` (ζ), `natural_period` (2π/ω₀, in days) and
    `tau_perturb` (b₁/b₀, in days). It takes the options of `Source`.
    """

    kernel: Kernel = field(default_factory=Oscillator, init=False, repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class BendingPowerLaw(Source):
    """A power spectrum with two slopes and a bend in each band, on correlated noises.

        P ∝ x^-low_slope / (1 + x^(high_slope - low_slope)),    x = frequency × bend_period

    Slopes of 0 and 2 are the damped random walk, with `bend_period` = 2πτ. Each band has its own
    `rms`, and they share the rest unless `timescale="free"`. It takes the options of `Source`.
    """

    kernel: Kernel = field(default_factory=Bending, init=False, repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class CARMA(Source):
    """A continuous autoregressive moving-average process in each band, on correlated noises.

    It takes the options of `Source`, and docs/kernels.md names its parameters. `CARMA(1, 0)` equals
    `DRW()`.

    Args:
        p: The autoregressive order, 1 to 8.
        q: The moving-average order, below p.
    """

    p: int = field(kw_only=False)
    q: int = field(kw_only=False)
    kernel: Kernel | None = field(default=None, init=False, repr=False)

    def __post_init__(self) -> None:
        vars(self)["kernel"] = carma(self.p, self.q)
        super().__post_init__()


@dataclass(frozen=True, kw_only=True)
class Observed(Model, Generic[_Observation]):
    """The base of the constructors that take a `source`, and add an observation or a signal."""

    trusts_one_night = False  # one such night would pass for a signal, or for a lag of zero

    source: Source = field(default_factory=DRW)
    clean: bool | None = field(default=None, compare=False)  # it changes no compiled code

    def __post_init__(self) -> None:
        """Settle the switches. One that the source has too is moved here, to be held only once."""
        vars(self)["source"] = source = as_source(self.source)
        moved = {"clip": False}  # the task clips once, before it searches, and not in every fit
        for name, usual in self.usual_switches().items():
            given = getattr(self, name)
            vars(self)[name] = vars(source).get(name) or (usual if given is None else bool(given))
            moved |= {name: False} if name in _OPTIONS else {}
        vars(self)["source"] = source.with_options(**moved)

    def usual_switches(self) -> dict[str, bool]:
        """The value of each switch that is left as None, given the source as the user wrote it."""
        return {"clean": bool(self.source.clip)}

    @cached_property
    def options(self) -> ModelOptions:
        own = {name: value for name, value in self.__getstate__().items() if name in _OPTIONS}
        return self.source.with_options(**own)

    @property
    def drops_outliers(self) -> bool:
        return bool(self.clean)

    @property
    def observation(self) -> _Observation:
        return cast(_Observation, super().observation)

    def replace(self, **changes: Any) -> Self:
        """A copy with some of the constructor's arguments changed."""
        return replace(self, **changes)

    def with_options(self, **changes: object) -> Self:
        copy, state = object.__new__(type(self)), self.__getstate__()
        own = {name: changes.pop(name) for name in changes.keys() & state}
        vars(copy).update(state | own, source=self.source.with_options(**changes))
        return copy

    def to_json(self) -> dict[str, Any]:
        return self.__getstate__() | {"source": self.source.to_json()}

    @classmethod
    def from_json(cls, stored: dict[str, Any], parts: Sequence[Identified] = ()) -> Self:
        options: dict[str, Any] = stored | {"source": Source.from_json(stored["source"], parts)}
        return cls(**options)


def source_json(stored: dict[str, Any]) -> dict[str, Any]:
    """The source's part of any model's `to_json`."""
    return stored.get("source", stored)


def as_source(model: object) -> Source:
    """Check that a user's model is a `Source`. A bare kernel becomes one, with default options."""
    if isinstance(model, Kernel):
        return Source(model)
    if not isinstance(model, Source):
        raise InputError(
            "The model must be a jaxdrw.DRW, CARMA, DHO or Source, or an instance of a Kernel, "
            f"not {model!r}."
        )
    return model


def source_of(kernels: tuple[Kernel, ...], options: dict[str, Any]) -> Source:
    """The source with these kernels, as the class that a user would have written."""
    if len(kernels) == 1 and type(kernel := kernels[0]) is Carma:
        return CARMA(kernel.p, kernel.q, **options)
    classes = {Walk: DRW, Oscillator: DHO, Bending: BendingPowerLaw}
    short = classes.get(type(kernels[0])) if len(kernels) == 1 else None
    return short(**options) if short else Source(kernels, **options)


def _sum(first: Source, second: Source) -> Source:
    """Add two sources. Each keeps its own priors, structure and fixed values.

    Any other option that either one changes from the default applies to the sum.
    """
    options: dict[str, Any] = {}
    usual = DRW()
    for name in set(_OPTIONS) - set(_OF_EACH_TERM):
        chosen = {getattr(first, name), getattr(second, name)} - {getattr(usual, name)}
        if len(chosen) > 1:
            found = sorted(chosen, key=str)
            raise InputError(f"The terms of a sum must agree on {name}, not {found}.")
        if chosen:
            options[name] = chosen.pop()
    merged: dict[str, dict[str, Any]] = {"priors": {}, "fixed": {}, "wavelengths": {}}
    for before, term in ((0, first), (len(first.kernels), second)):
        if term.priors.sigma2_scale is not None or term.priors.sigma2 is not None:
            raise InputError("In a sum, give a walk's prior as sigma, not sigma2 or sigma2_scale.")
        given = dict(priors=term.priors.replaced, fixed=term.fixed, wavelengths=term.wavelengths)
        for option, items in given.items():
            for key, value in dict(items).items():
                name = key if option == "wavelengths" else _in_sum(key, term, before)
                if merged[option].setdefault(name, value) != value:
                    raise InputError(f"The terms of a sum both set {name} in {option}.")
    base = "pooled" if first.priors.base == second.priors.base == "pooled" else "quasar"
    follow_span = first.priors.follow_span and second.priors.follow_span
    return Source(
        first.kernels + second.kernels,
        priors=Priors.of(base, merged["priors"], follow_span=follow_span),
        timescale=first.of_each("timescale") + second.of_each("timescale"),
        correlation=first.of_each("correlation") + second.of_each("correlation"),
        fixed=merged["fixed"],
        wavelengths=merged["wavelengths"],
        **options,
    )


def _in_sum(key: str, term: Source, before: int) -> str:
    """Rename a parameter or a key of `fixed` for a sum in which `before` kernels come first."""
    name, label = split_key(key)
    prefix = "log10_" if name.startswith("log10_") else ""
    name = name.removeprefix(prefix)
    for place, component in enumerate(term.components, start=before + 1):
        if new := component.names_under(f"_{place}").get(name):
            return prefix + new + (f"[{label}]" if label else "")
    return key
