"""Observing one driving light curve through its echoes, in other bands or in lines."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from numpy.typing import NDArray

from jaxdrw.errors import check_choice
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.component import Component
from jaxdrw.models.data import Data, Floats, Rows, Terms
from jaxdrw.models.observation import Given, refuse_images
from jaxdrw.models.parameter import SOURCE, Axes, Parameter, Values, per_entry
from jaxdrw.models.parts.base import Part, sample_each, take
from jaxdrw.models.parts.means import SLOPE_SD, coefficient
from jaxdrw.models.parts.noises import RedNoise
from jaxdrw.models.priors import Priors
from jaxdrw.models.series import intrinsic_spread, units_per_magnitude
from jaxdrw.models.sites import Site, Sites
from jaxdrw.results.fit import Fit
from jaxdrw.statespace.echoes import diagonal_echoes, echoes
from jaxdrw.statespace.system import Process
from jaxdrw.tasks.lags import disc
from jaxdrw.tasks.lags.responses import LINE, SHAPES, Cascade, Shape, chain
from jaxdrw.tasks.shifts.observation import (
    FAR,
    Aligned,
    ArrayT,
    Drift,
    Shifted,
    fitted_curve,
    with_reference,
)

_RESPONSE_POINTS = 32  # quantiles that stand for a transfer function; used only to draw trends
_SHARE_PRIOR = (1.5, 4.0)  # a beta prior that expects a line to be the lesser part of its band
_APART = np.array([0.999, 1.001])  # parts a gamma's equal rates, and changes it by a millionth
_SOONEST = 0.1  # a line trails its band's onset by at least this share of its lag: rates stay > 0
_SHORT_LAG = 10.0  # days: the prior of a lag is about flat below this, and log-uniform above
_LATER = 0.8  # the prior probability that a long lag is positive, as an echo's should be


def _leader(data: Data) -> NDArray[np.intp]:
    return np.array([data.reference])


def _followers(data: Data) -> NDArray[np.intp]:
    return np.delete(np.arange(len(data.first)), data.reference)


def _scatter_ratio(data: Data) -> Floats:
    return data.spread[_followers(data)] / data.spread[_leader(data)]


def _cadences(data: Data) -> Floats:
    return data.cadence * np.ones(len(data.first) - 1)


AMPLITUDE = Parameter("amplitude", _scatter_ratio, 0.5, scale="positive", axis="follower")
WIDTH = Parameter("width", _cadences, 0.6, scale="positive", days=1, axis="follower")
MEAN_LAG = Parameter("mean_lag", scale="real", days=1, axis="follower")
LINE_LAG = Parameter("line_lag", 30.0, 0.6, scale="positive", days=1, axis=None)
LINE_SHARE = Parameter("line_share", 0.2, scale="positive", axis=None)


def band_gains(values: Values, data: Data) -> Array:
    """(k, k): how much each band has of the driver, and then of each follower's echo."""
    amplitude = jnp.concatenate([jnp.ones(1), values["amplitude"]])
    return amplitude * np.eye(len(amplitude))[:, np.append(_leader(data), _followers(data))]


class BandSlopes(Part):
    """A slope for each of the bands that `members` names."""

    coefficients = (coefficient("slope"),)

    def __init__(self, members: Callable[[LightCurve], tuple[str, ...]]) -> None:
        self.members = members

    def terms(self, lc: LightCurve, rows: Rows) -> list[Terms]:
        names = self.members(lc)
        bands = np.array([lc.bands.index(name) for name in names])
        unit = units_per_magnitude(lc, intrinsic_spread(lc))[bands]
        columns = (rows.band[:, None] == bands) * (rows.time - lc.time[0])[:, None]
        return [Terms("slope", names, columns, precision=(SLOPE_SD * unit) ** -2)]


class OwnVariability(RedNoise):
    """The red noise of a band or a line, which scales with its scatter."""

    parameters = (
        Parameter("red_rms", lambda data: data.spread / 6, 0.5, axis="series"),
        Parameter("red_tau", 50.0, 0.5, days=1, axis=None),
    )


@dataclass(frozen=True, kw_only=True)
class Echoes(Shifted):
    """Each band sees the reference through a transfer function. `Reverberation` has the fields."""

    shift_name = "lag"
    stored_as = "reverberation"
    group_name = "band"
    trend_name = "Trend"
    useful_overlap = 0.5  # a free amplitude and width can match any short stretch
    least_odds = 10.0
    shift_sites = ("lag", "mean_lag")
    has_one_driver = True
    is_searched_in_pairs = True
    red_noise = OwnVariability

    response: str
    trends: bool
    law: str | None
    departing: tuple[str, ...]
    line: str | None
    is_diagonal: bool  # whether the filter's transition is, as for biexponential echoes of a walk

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        law = disc.PARAMETERS if self.law else ()
        line = () if self.line is None else (LINE_LAG, LINE_SHARE)
        width = (WIDTH,) if self.is_smoothed else ()
        return (*super().parameters, *law, *line, AMPLITUDE, *width)

    @property
    def headline(self) -> tuple[Parameter, ...]:
        return (self.parameters[0], MEAN_LAG, WIDTH) if self.is_smoothed else ()

    @cached_property
    def noises(self) -> tuple[Part, ...]:
        drift = Drift("follower", _followers, lambda data: data.scale[_followers(data)])
        return (drift,) if self.trends else ()

    def means(self, band_means: Part, calibration: Sequence[Part]) -> tuple[Part, ...]:
        slopes = (BandSlopes(self.followers),) if self.trends else ()
        return (band_means, *calibration, *slopes)

    @property
    def is_smoothed(self) -> bool:
        """Whether the transfer function has a width."""
        return self.response in SHAPES

    @property
    def has_structure(self) -> bool:
        """Whether there is a law or a line. Gradients then move the lags, from a free fit's."""
        return self.law is not None or self.line is not None

    @property
    def shape(self) -> Shape:
        return SHAPES.get(self.response, SHAPES["gamma"])

    def searched(self, data: Data) -> NDArray[np.intp]:
        return np.zeros(0, int) if self.has_structure else super().searched(data)

    def named_groups(self, lc: LightCurve) -> tuple[tuple[int, ...], ...]:
        """The indices of the followers that no law ties, and of any that has an emission line."""
        followers = self.followers(lc)
        free = self.departing if self.law else followers
        return tuple(
            tuple(at for at, name in enumerate(followers) if name in names)
            for names in (free, [self.line])
        )

    def bands_with_lag_law(self, lc: LightCurve) -> tuple[str, ...]:
        return tuple(band for band in lc.bands if self.law and band not in self.departing)

    def members(self, lc: LightCurve, rows: Rows) -> tuple[tuple[str, ...], NDArray[np.int32]]:
        return lc.bands, rows.band

    def dimensions(self, lc: LightCurve) -> Axes:
        return super().dimensions(lc) | {SOURCE: ("driver", (self.reference_name(lc),))}

    def source_data(self, data: Data) -> Data:
        return data.of_bands(_leader(data))

    def sample(self, sites: Sites, priors: Priors, data: Data) -> Values:
        if self.has_structure:
            values = self._sample_structure(sites, priors, data)
        else:
            values = super().sample(sites, priors, data)
            sites.factor("lag_prior", self.log_shift_prior(values["lag"], data))
        if self.is_smoothed:
            later = (self.shape.mean - self.shape.median) / self.shape.sd
            values["mean_lag"] = sites.record("mean_lag", values["lag"] + later * values["width"])
        return values

    def log_shift_prior(self, shifts: ArrayT, data: Data, xp: ModuleType = jnp) -> ArrayT:
        lags = shifts[..., self.searched(data)]
        return xp.where(data.is_uniform, 0.0, log_lag_prior(lags, data.window, xp))

    def _sample_structure(self, sites: Sites, priors: Priors, data: Data) -> Values:
        m = len(data.first) - 1
        usual = tuple(parameter for parameter in self.parameters[1:] if parameter is not LINE_SHARE)
        values = sample_each(usual, sites, priors, data)
        if self.line is not None:
            prior = priors.replaced.get(LINE_SHARE.name) or dist.Beta(*_SHARE_PRIOR)
            values[LINE_SHARE.name] = sites.parameter(LINE_SHARE.name, prior)
        stretch = data.log_wavelength[_followers(data)] - data.log_wavelength[data.reference]
        lag = disc.lags(values, jnp.exp(stretch)) if self.law else jnp.zeros(m)
        if len(free := np.intersect1d(data.named[0], sites.free_entries("lag", m)).astype(int)):
            prior = per_entry(dist.Normal(data.window.mean(), jnp.ptp(data.window) / 2), len(free))
            site = Site("lag_free", prior, lambda given: (given["lag"] + jnp.zeros(m))[free])
            lag = lag.at[free].set(sites.draw(site))
        return {"lag": sites.settle("lag", lag), **values}

    def group_shifts(self, values: Values, data: Data) -> Array:
        """Where each band's transfer function begins."""
        rise = self.shape.median * (values["width"] / self.shape.sd) if self.is_smoothed else 0.0
        return with_reference(values["lag"] - rise, data, 0.0)

    def onsets(self, values: Values, data: Data) -> Array:
        return self.group_shifts(values, data)

    def signals(
        self, components: Sequence[Component], values: Values, steps: Array, band: Array, data: Data
    ) -> list[Process]:
        constant = values["width"] / self.shape.sd if self.is_smoothed else None
        mixture = band_gains(values, data)
        drivers = [component.equations(values) for component in components]
        if not self.is_diagonal:
            weight = take(mixture, band)
            apart = np.array(self.shape.rates) * _APART
            return [
                diagonal_echoes(steps, band, mixture, driver, [apart / constant[:, None]])
                if driver.is_diagonal and constant is not None
                else echoes(steps, weight, driver, constant, self.shape.rates)
                for driver in drivers
            ]
        rates = [self.shape.sd / values["width"][:, None] * np.array(self.shape.rates)]
        for follower in data.named[1]:
            line, lag = values[LINE_SHARE.name] * mixture[:, 1 + follower], values[LINE_LAG.name]
            mixture = jnp.column_stack([mixture.at[:, 1 + follower].add(-line), line])
            onset = self.group_shifts(values, data)[_followers(data)[follower]]
            rates.append(
                np.array([LINE.rates]) * LINE.median / jnp.maximum(lag - onset, _SOONEST * lag)
            )
        return [diagonal_echoes(steps, band, mixture, drivers[0], rates)]

    def loosened(self, values: Values) -> Values:
        wider = {"width": 5 * values["width"]} if self.is_smoothed else {}
        return super().loosened(values) | wider

    def on_reference(self, values: Values, lc: LightCurve, band: str) -> tuple[float, float]:
        """A band's gain and offset: (value - offset)/gain is on the reference's scale."""
        gains = dict(zip(self.followers(lc), values["amplitude"], strict=True))
        mean, driver = (values["mu"][lc.bands.index(b)] for b in (band, self.reference_name(lc)))
        return gains.get(band, 1.0), mean - gains.get(band, 1.0) * driver

    def cascades(self, values: Values, data: Data, follower: int) -> list[Cascade]:
        """The parts of a follower's transfer function, in NumPy. `values` may hold many draws."""
        lag = values["lag"][..., follower]
        if not self.is_smoothed:
            return [chain(lag, np.zeros((*lag.shape, 0)))]
        constant = values["width"][..., follower] / self.shape.sd
        onset, rates = lag - self.shape.median * constant, self.shape.rates / constant[..., None]
        if follower not in data.named[1]:
            return [chain(onset, rates)]
        share, late = values[LINE_SHARE.name], values[LINE_LAG.name]
        speed = LINE.median / np.maximum(late - onset, _SOONEST * late)
        return [chain(onset, rates, 1 - share), chain(onset, speed[..., None] * LINE.rates, share)]

    def response_delays(self, values: Values, data: Data, follower: int) -> Floats:
        """Equally likely delays of a follower's transfer function, about its `lag`."""
        parts = self.cascades(values, data, follower)
        reach = 5 * max(np.sum(1 / part.rates) for part in parts)
        grid = parts[0].onset + reach * np.linspace(0, 1, 1000) ** 2
        levels = (np.arange(_RESPONSE_POINTS) + 0.5) / _RESPONSE_POINTS
        arrived = sum(part.cumulative(grid) for part in parts)
        return np.interp(levels, arrived, grid) - values["lag"][follower]

    def longest_lag(self, values: Values) -> float:
        return float(np.max(np.abs(values["lag"])))

    def rows_resting_on(self, follower: str) -> tuple[str, ...]:
        names = (LINE_LAG.name, f"{LINE_LAG.name}_rest", LINE_SHARE.name)
        return names if follower == self.line else ()

    def check_rows(self, lc: LightCurve) -> None:
        refuse_images(lc)
        super().check_rows(lc)

    def check_settings(self, given: Given, lc: LightCurve) -> None:
        super().check_settings(given, lc)
        if self.line is not None:
            check_choice("The band with a line", self.line, self.followers(lc))
        for band in self.departing:
            check_choice("A departing band", band, self.followers(lc))
        if self.law:
            disc.check(given, self.bands_with_lag_law(lc))

    def align(self, result: Fit) -> Iterator[Aligned]:
        lc, centre, values = result.lightcurve, result.centre, result.merged().value
        driver, shifts = lc.bands.index(self.reference_name(lc)), self.shifts_of(result)
        for band, name in enumerate(lc.bands):
            rows, (gain, offset) = lc.band_index == band, self.on_reference(centre, lc, name)
            time, trend = lc.time[rows] - shifts[name], None
            value, model = (
                (part - offset) / gain
                for part in (values[rows], fitted_curve(result, lc.time[rows], band, 0).mean)
            )
            leftover = value - model
            if self.trends and band != driver:
                data, follower = result.model.prepare(lc), self.followers(lc).index(name)
                late = time[:, None] - self.response_delays(centre, data, follower)
                echo = fitted_curve(result, late, driver, 0).mean.reshape(late.shape).mean(axis=1)
                extra = model - echo
                value, trend = value - extra, extra - extra.mean()
            error = lc.error[rows] / gain
            yield Aligned(name, name, (driver, 0), time, value, error, trend, leftover)


def log_lag_prior(lags: ArrayT, window: ArrayT, xp: ModuleType = jnp) -> ArrayT:
    """The log prior of (..., m) lags when no window is given, relative to a uniform prior.

    Lags grow with luminosity, from days to years, so no scale is favoured. `FAR` lags are ignored.
    """

    def density_and_integral(lag: ArrayT) -> tuple[ArrayT, ArrayT]:
        size, lean = xp.hypot(lag, _SHORT_LAG), 2 * _LATER - 1
        return (1 + lean * lag / size) / size, xp.arcsinh(lag / _SHORT_LAG) + lean * xp.log(size)

    mean = xp.diff(density_and_integral(window)[1]) / xp.diff(window)
    return xp.sum((abs(lags) < FAR / 2) * xp.log(density_and_integral(lags)[0] / mean), axis=-1)
