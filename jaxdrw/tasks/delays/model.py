"""Lensed images of one multi-band source: time delays and microlensing (the paper's §5.3)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from types import ModuleType
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxdrw.errors import InputError
from jaxdrw.lightcurve import FAINTEST, LightCurve, in_magnitudes, refuse_differences
from jaxdrw.models.component import Component
from jaxdrw.models.data import Data, Rows
from jaxdrw.models.observation import Given
from jaxdrw.models.parameter import Axes, Parameter, Values
from jaxdrw.models.parts.base import Part, take
from jaxdrw.models.parts.instruments import further_instruments
from jaxdrw.models.priors import Priors
from jaxdrw.models.series import series_of
from jaxdrw.models.sites import Sites
from jaxdrw.notices import Notice
from jaxdrw.results.fit import Fit
from jaxdrw.statespace.equations import Equation, smoothed
from jaxdrw.tasks.delays.microlensing import ImageLines, Polynomials
from jaxdrw.tasks.shifts.model import WithShifts
from jaxdrw.tasks.shifts.observation import FAR, Aligned, ArrayT, Drift, Shifted, fitted_curve

DELAY_SCALE = 50.0  # days: the prior's median |delay|, which keeps galaxy lenses out of the gaps
_SCALE = DELAY_SCALE / 2  # of one arrival time, since Cauchy scales add in a difference
_NODES = _SCALE * np.tan(np.pi * ((np.arange(32) + 0.5) / 32 - 0.5))  # its quantiles
SMOOTHING = Parameter("smoothing", 3.0, 0.7, days=1, axis=None)
CONTRAST = Parameter(
    "contrast",
    lambda data: np.ones(len(data.first) - 1),
    0.06,
    scale="positive",
    axis="later_image",
)


@dataclass(frozen=True, kw_only=True)
class Lensing(Shifted):
    """Each image sees the source after its own delay. `Lens` documents the fields."""

    shift_name = "delay"
    stored_as = "lens"
    group_name = "image"
    trend_name = "Microlensing"
    has_rival_modes = True
    useful_overlap = 0.3
    least_odds = 20.0
    shift_sites = ("delay",)
    scales_instruments = False  # each image's magnitudes are on one scale

    microlensing: str
    smoothing: bool
    unequal: bool

    @property
    def is_smooth(self) -> bool:
        """Whether the microlensing is stochastic, and not the paper's polynomials."""
        return self.microlensing == "smooth"

    @property
    def has_stiff_trends(self) -> bool:
        return not self.is_smooth

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        smoothing = (SMOOTHING,) if self.smoothing else ()
        contrast = (CONTRAST,) if self.unequal else ()
        return (*super().parameters, *smoothing, *contrast)

    @cached_property
    def noises(self) -> tuple[Part, ...]:
        drift = Drift(
            "drifting_image",
            lambda data: self._drifting(len(data.first)),
            lambda data: np.ones(len(self._drifting(len(data.first)))),
        )
        return (drift,) if self.is_smooth else ()

    def means(self, band_means: Part, calibration: Sequence[Part]) -> tuple[Part, ...]:
        if self.is_smooth:
            return (band_means, *calibration, ImageLines())
        return (*calibration, Polynomials(self.microlensing))

    def sample(self, sites: Sites, priors: Priors, data: Data) -> Values:
        values = super().sample(sites, priors, data)
        sites.factor("delay_prior", self.log_shift_prior(values["delay"], data))
        return values

    def in_source_time(self, values: Values, data: Data) -> Data:
        """Take the delays off the times, except for images that a search treats as unrelated."""
        shift = self.group_shifts(values, data)
        return replace(data, time=data.time - take(shift * (abs(shift) < FAR / 2), data.group))

    def _drifting(self, images: int) -> NDArray[np.intp]:
        """The images with a trend, whichever is the reference. Two show only their difference."""
        return np.arange(0 if self.unequal and images > 2 else 1, images)

    def contrasts(self, values: Values, data: Data) -> Array | None:
        return take(jnp.append(1.0, values[CONTRAST.name]), data.group) if self.unequal else None

    def log_shift_prior(self, shifts: ArrayT, data: Data, xp: ModuleType = jnp) -> ArrayT:
        return xp.where(data.is_uniform, 0.0, log_delay_prior(shifts, data.window, xp))

    def equations(self, component: Component, values: Values) -> Equation:
        equation = component.equations(values)
        return smoothed(equation, values[SMOOTHING.name]) if self.smoothing else equation

    def members(self, lc: LightCurve, rows: Rows) -> tuple[tuple[str, ...], NDArray[np.int32]]:
        return lc.images, rows.image

    def dimensions(self, lc: LightCurve) -> Axes:
        drifting = tuple(lc.images[at] for at in self._drifting(len(lc.images)))
        axes = {"drifting_image": drifting, "later_image": lc.images[1:]}
        return super().dimensions(lc) | {name: (name, labels) for name, labels in axes.items()}

    def usual_image(self, lc: LightCurve) -> int:
        return lc.images.index(self.reference_name(lc))

    def in_fitted_unit(self, lc: LightCurve) -> LightCurve:
        return to_magnitudes(lc)

    def check_settings(self, given: Given, lc: LightCurve) -> None:
        if lc.unit != "mag":
            raise InputError("Delays are fitted in magnitudes: convert with `to_magnitudes(lc)`.")
        super().check_settings(given, lc)

    def align(self, result: Fit) -> Iterator[Aligned]:
        """The source cancels between two images' curves, which leaves their microlensing."""
        lc, shifts, values = result.lightcurve, self.shifts_of(result), result.merged().value
        names, series = series_of(lc)
        for index, name in enumerate(names):
            rows = series == index
            band, image = int(lc.band_index[rows][0]), int(lc.image_index[rows][0])
            seen = lc.image_index[lc.band_index == band]
            reference = self.usual_image(lc)
            base = reference if reference in seen else int(seen.min())
            time = lc.time[rows] - shifts[lc.images[image]]
            model = fitted_curve(result, lc.time[rows], band, image).mean
            extra = model - self.source_curve(result, time, band, base).mean
            yield Aligned(
                name=name,
                group=lc.images[image],
                copies=(band, base),
                time=time,
                value=values[rows] - extra,
                error=lc.error[rows],
                trend=None if image == base else extra - extra.mean(),
                leftover=values[rows] - model,
            )


@dataclass(frozen=True, kw_only=True)
class Lens(WithShifts[Lensing]):
    """Each image shows the source, delayed, plus its own microlensing. A NumPyro model.

    `Lens()` is the model that `fit_delays` fits by default. Around a source with the paper's
    priors, every switch but `uniform` is off unless you ask for it.

    Args:
        source: A `DRW` or any other `Source`, with the priors and noise options. Its jitter only
            adds to the stated errors, so `rescale` is turned off.
        reference: The image that the delays are measured from; the first by default.
        window: The range of each delay's prior, in days.
        uniform: Whether that prior is flat. By default it is if you give a window, and otherwise
            it favours short delays.
        microlensing: `"smooth"`: each image after the first has an integrated random walk. Or
            `"poly:M"`, as in the paper: a polynomial of order M in each image and band.
            `"poly:2,B=3,B/g=1"` gives image B, and its band g, orders of their own.
        red_noise: Give each image and band a red noise of its own. It is on by default, and
            wherever the source asks for it.
        intercalibrate: Give each further telescope an offset and extra noise in each image and
            band. It is on by default if the source has offsets and jitter, or asks for it.
        smoothing: Smooth the source over a fitted time of some days. It is on by default for a
            `DRW`, and no other source can have it.
        unequal: Let each later image vary more or less than the first, as blended light makes it.
            With three images or more, the first has smooth microlensing too. It is on by default.
        clean: Have a fit begin by dropping outliers and decorrelating a night's shared errors. By
            default it follows the source's `clip`. With Student-t errors it only decorrelates.
    """

    microlensing: str = "smooth"
    intercalibrate: bool | None = None
    smoothing: bool | None = None
    unequal: bool | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (
            self.observation.is_smooth or Polynomials.PATTERN.fullmatch(str(self.microlensing))
        ):
            raise InputError(
                'microlensing must be "smooth" or "poly:M" with a whole number M, such as '
                f'"poly:2" or "poly:2,B=3", not {self.microlensing!r}.'
            )
        if not self.observation.is_smooth and self.source.priors.mu is not None:
            raise InputError("A polynomial's intercept replaces mu, so mu cannot have a prior.")
        if self.smoothing and not self.source.is_lone_walk:
            raise InputError("smoothing is for a DRW. Other kernels have timescales of their own.")

    @cached_property
    def observation(self) -> Lensing:
        return Lensing(**{option.name: getattr(self, option.name) for option in fields(Lensing)})

    def usual_switches(self) -> dict[str, bool]:
        source, for_real_data = self.source, self.source.priors.base != "paper"
        return super().usual_switches() | {
            "uniform": self.window is not None or not for_real_data,
            "intercalibrate": bool(for_real_data and source.offsets and source.jitter),
            "smoothing": for_real_data and source.is_lone_walk,
            "unequal": for_real_data,
        }

    def suited_to(self, lc: LightCurve) -> tuple[Self, LightCurve, tuple[Notice, ...]]:
        """Where each image has one instrument, its own offset already holds the zero point."""
        model, lc, notices = super().suited_to(lc)
        suited = model if len(further_instruments(lc)) else model.with_options(offsets=False)
        return suited, lc, notices

    def plain(self) -> Self:
        """A copy with only the source and the microlensing, and with jitter if that is smooth."""
        jitter = self.observation.is_smooth
        off = dict.fromkeys(self.usual_switches().keys() - {"uniform"}, False)
        return self.replace(source=self.source.plain().with_options(jitter=jitter), **off)

    def variants(self) -> dict[str, Self]:
        base = self.without_settings("drift", "contrast").with_options(jitter=True)
        others = [name for name in ("smooth", "poly:3") if name != self.microlensing]
        found = {f"microlensing {name}": base.replace(microlensing=name) for name in others}
        if self.microlensing == "smooth":
            name = "equal amplitudes" if self.unequal else "unequal amplitudes"
            found[name] = self.without_settings("contrast").replace(unequal=not self.unequal)
        return found


def log_delay_prior(delays: ArrayT, window: ArrayT, xp: ModuleType = jnp) -> ArrayT:
    """The log prior of (..., m) delays when no window is given, relative to a uniform prior.

    It favours short delays, but its tails reach those of cluster lenses. `FAR` delays are ignored.

    The images' arrival times are independent and Cauchy about a centre that is integrated out. So
    the delay of every pair is Cauchy, whichever image is the reference, and one image may lie far
    from three that are close.
    """
    times = xp.concatenate([0 * delays[..., :1], delays], axis=-1)
    has_delay = abs(times) < FAR / 2
    # The centre is drawn about each arrival in turn, so that no peak of the integrand is missed.
    gaps = (times[..., :, None] - times[..., None, :])[..., None] - _NODES
    each = 1 / (np.pi * _SCALE * (1 + (gaps / _SCALE) ** 2))
    counted = has_delay[..., :, None, None]
    ratio = xp.prod(xp.where(counted, each, 1.0), axis=-3) / xp.sum(counted * each, axis=-3)
    density = xp.sum(has_delay * xp.mean(ratio, axis=-1), axis=-1)
    inside = xp.diff(xp.arctan((window[:, None] - _NODES) / _SCALE), axis=0) / np.pi
    uniform = (window[1] - window[0]) / inside
    return xp.log(density) - xp.log(xp.mean(uniform ** -float(delays.shape[-1])))


def to_magnitudes(lc: LightCurve) -> LightCurve:
    """Convert flux to magnitudes, in which lensing is an offset. Too faint points are dropped."""
    if lc.unit == "mag":
        return lc
    refuse_differences(lc)
    usable = lc.value >= FAINTEST * lc.error
    for image in lc.images:
        if not usable[lc.image == image].any():
            raise InputError(
                f"No flux of image {image} is {FAINTEST:g} errors above zero, so it has no "
                "magnitudes. Delays need total fluxes, not differences."
            )
    zero = np.median(lc.value[usable])  # any zero point will do, and this one suits every unit
    note = f"Fluxes became magnitudes, with zero at a flux of {zero:.6g}."
    reason = f"flux under {FAINTEST:g} errors, which has no magnitude"
    return in_magnitudes(lc, zero, reason).replace(notes=(*lc.notes, note))
