"""The means of the bands, and the base of a mean that a user writes."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike, NDArray

from jaxdrw.errors import InputError
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.data import Data, Rows, Terms
from jaxdrw.models.identity import Identified
from jaxdrw.models.parameter import Parameter, Values, is_plain
from jaxdrw.models.parts.base import Part, RowMeans, prior_of
from jaxdrw.models.priors import Priors
from jaxdrw.models.series import group_means
from jaxdrw.runtime.devices import computing
from jaxdrw.statespace.measurements import as_latent

MU_LIMIT = 30.0  # the paper's μ is uniform within ± this
SLOPE_SD = 0.001  # magnitudes a day: about the most that microlensing or a slow trend shows
_TRIALS = 1024  # draws from a mean's priors: enough to hit an event that spans 1% of a prior
_BEST_TRIALS = 3  # the best draws become starts; each further start costs an optimisation


def coefficient(name: str) -> Parameter:
    """A group of linear coefficients, with an axis of its own."""
    return Parameter(name, scale="real", axis=f"{name}_term")


class BandMeans(Part):
    """The mean μ of each band. It is sampled only if its prior is neither flat nor normal."""

    def __init__(self, priors: Priors) -> None:
        self.prior = priors.mu
        mu = (Parameter("mu", lambda data: data.level, scale="real", axis="band"),)
        self.parameters, self.coefficients = (mu, ()) if priors.samples_mu else ((), mu)

    def terms(self, lc: LightCurve, rows: Rows) -> list[Terms]:
        if self.parameters:
            return []
        prior, k = self.prior, len(lc.bands)
        columns = rows.band[:, None] == np.arange(k)
        if prior is None:
            level = group_means(lc.value, lc.band_index, k)
            span = 2 * MU_LIMIT if lc.unit == "mag" else 1.0
            return [Terms("mu", lc.bands, columns, level, span=span)]
        return [Terms("mu", lc.bands, columns, prior.loc, np.asarray(prior.scale, float) ** -2)]

    def row_means(self, values: Values, data: Data, before: RowMeans) -> RowMeans:
        if not self.parameters:
            return before
        mu = values["mu"] if data.median is None else as_latent(values["mu"], data.median)
        return before._replace(known=before.known + mu[data.band])

    def check(self, lc: LightCurve) -> None:
        if self.prior is None:
            check_magnitudes(lc)


class Mean(Identified, Part, ABC):
    """A curve that is added to the bands' means. Subclass it to fit one of your own.

    A subclass sets `parameters` and defines `curve`, which may be nonlinear in them. Give it to a
    model as `DRW(mean=...)`; docs/means.md has an example. Any options are attributes, set once in
    `__init__`.

    Attributes:
        parameters: A `Parameter` for each number that is fitted. All the bands share them.
    """

    @abstractmethod
    def curve(self, values: Mapping[str, Array], time: Array, band: Array) -> Array:
        """(n,): what is added to each row, in the data's unit. Write it in `jax.numpy`.

        Each row's value must depend on that row alone, and so not on `time.mean()`.

        Args:
            values: A scalar for each parameter by name, and not its logarithm.
            time: (n,) days, as the light curve has them.
            band: (n,) each row's place in the light curve's `bands`.
        """

    def at(self, values: Values, time: ArrayLike, band: ArrayLike) -> Array:
        """Evaluate `curve`, picking the mean's parameters out of all the model's values."""
        of_mean = {parameter.name: values[parameter.name] for parameter in self.parameters}
        return self.curve(of_mean, jnp.asarray(time), jnp.asarray(band))

    def row_means(self, values: Values, data: Data, before: RowMeans) -> RowMeans:
        curve = self.at(values, data.origin + data.time, data.band)
        return before._replace(known=before.known + curve)

    def starts(self, priors: Priors, data: Data) -> list[Values]:
        """Where an optimiser starts: the draws from the priors that fit best, and their centres.

        An event that is brief beside the prior on its time gives no gradient from far away. So many
        draws are ranked by least squares, which is crude but needs no filter.
        """
        centres = self.guess(data)
        draws = {}
        for place, parameter in enumerate(self.parameters):
            name, prior = parameter.name, prior_of(parameter, priors, data)
            draws[name] = jnp.full(_TRIALS, (centres | data.fixed)[name], float)
            if name not in data.fixed:
                with suppress(NotImplementedError):  # an improper prior has no draws
                    draws[name] = prior.sample(jax.random.key(place), (_TRIALS,)).ravel()
        weight = data.observed / (data.error**2 + data.spread[data.band] ** 2)
        series = data.series[:, None] == np.arange(len(data.typical_error))

        def misfit(values: Values) -> Array:
            residual = data.value - self.at(values, data.origin + data.time, data.band)
            levels = (weight * residual) @ series / jnp.maximum(weight @ series, 1e-300)
            return jnp.nan_to_num(weight @ (residual - levels[data.series]) ** 2, nan=jnp.inf)

        best = jnp.argsort(lax.map(misfit, draws))[:_BEST_TRIALS] if draws else ()
        return [*({name: draws[name][at] for name in draws} for at in best), centres]

    def numbers_at(self, values: Mapping[str, float], time: NDArray[np.float64]) -> list[ArrayLike]:
        curve = self.at(dict(values), time, np.zeros(len(time), int))
        return [curve, *super().numbers_at(values, time)]

    @computing()
    def check_form(self) -> None:
        """Refuse a mean that is not well formed, with the reason."""
        name = type(self).__name__
        if not (isinstance(self.parameters, tuple | list) and all(map(is_plain, self.parameters))):
            raise InputError(
                f"{name}.parameters must be a tuple of jaxdrw.Parameter, each with a number as its "
                "centre and with the default axis."
            )
        centres = {parameter.name: float(parameter.centre) for parameter in self.parameters}
        try:
            shape = np.shape(jax.eval_shape(self.at, centres, np.zeros(3), np.zeros(3, int)))
        except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError) as cause:
            raise InputError(
                f"{name}.curve must be written in jax.numpy, with jnp.where in place of `if`, so "
                "that it can be differentiated."
            ) from cause
        if shape != (3,):
            raise InputError(
                f"{name}.curve must give one number for each time, but for 3 times it gives shape "
                f"{shape}."
            )


@lru_cache(maxsize=64)
def check_pointwise(mean: Mean) -> None:
    """Refuse a mean whose value at one time depends on the others, as with `time - time.mean()`.

    Its rows include padding and the times to predict, so it would change with each call. The times
    that are tried lie around each parameter, since any of those may be the date of an event.
    """
    values = {
        p.name: p.centre + 0.37 * p.width * (p.centre if p.is_positive else 1)
        for p in mean.parameters
    }
    time = np.add.outer([0.0, 59000.0, *values.values()], [-31.0, -1.3, 0.7, 12.0, 420.0]).ravel()
    others = np.where(is_kept := np.arange(len(time)) % 2 == 1, time, 1.7 * time[::-1] + 90)
    with jax.ensure_compile_time_eval():
        first, second = (
            np.asarray(mean.at(values, t, 0 * is_kept))[is_kept] for t in (time, others)
        )
    if not np.allclose(first, second, rtol=1e-9, atol=0, equal_nan=True):
        raise InputError(
            f"{type(mean).__name__}.curve depends on the other rows, as time.mean() does, so a "
            "forecast would change with the times that are asked for. Count time from a fixed date "
            "instead, set in __init__."
        )


def check_magnitudes(lc: LightCurve) -> None:
    """Refuse magnitudes that are outside μ's prior, as fluxes taken for them often are."""
    level = group_means(lc.value, lc.band_index, len(lc.bands))
    if lc.unit == "mag" and abs(level).max() > MU_LIMIT:
        worst = int(np.argmax(abs(level)))
        raise InputError(
            f"Band {lc.bands[worst]} has a mean of {level[worst]:.4g}, outside mu's prior, "
            f"-{MU_LIMIT:g} to {MU_LIMIT:g} mag. If the values are fluxes, say so "
            '(--unit flux, or unit="flux"); otherwise give mu a prior of your own.'
        )
