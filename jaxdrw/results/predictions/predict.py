"""Predictions of every band at any times: `jaxdrw.predict` and `Fit.predict`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxdrw.errors import InputError, check_choice
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.data import Rows
from jaxdrw.models.observation import refuse_images
from jaxdrw.models.parameter import Values
from jaxdrw.models.params import AnyParams
from jaxdrw.results.predictions.reconstruct import (
    generator_for,
    joint_draws,
    moments,
    random_samples,
    rows_at,
    spaced_samples,
)
from jaxdrw.results.result import Result
from jaxdrw.runtime.settings import use_compilation_cache
from jaxdrw.times import as_days
from jaxdrw.units import errors_in


@dataclass(frozen=True, eq=False)
class Prediction:
    """Curves at chosen times, given the data.

    Attributes:
        time: (m,) days, in the order that they were given.
        bands: The k bands along the last axis.
        mean, sd: (m, k).
        draws: (draws, m, k), each a joint draw over all the times and bands.
    """

    time: NDArray[np.float64]
    bands: tuple[str, ...]
    mean: NDArray[np.float64]
    sd: NDArray[np.float64]
    draws: NDArray[np.float64]

    def __repr__(self) -> str:
        drawn = f", {len(self.draws)} draws" if len(self.draws) else ""
        return f"<Prediction: {len(self.time)} times, bands {', '.join(self.bands)}{drawn}>"


def predict(
    params: AnyParams,
    lc: LightCurve,
    time: ArrayLike,
    *,
    error: ArrayLike | None = None,
    draws: int = 0,
    seed: int = 0,
) -> Prediction:
    """Predict every band at these times from a light curve and fixed parameters, in O(n + m).

    Args:
        params: The process. `Fit.predict` averages over a posterior instead.
        lc: The measurements.
        time: Days, in any order: between, on or beyond the measurements. Dates, JD and
            astropy's times and units are converted to the light curve's days.
        error: Predict new measurements with this error, one for all or one for each band. By
            default, the noise-free curves.
        draws: How many joint draws of the curves to add.
        seed: The same seed gives the same draws.
    """
    if not isinstance(params, AnyParams) or not isinstance(lc, LightCurve):
        raise InputError(
            f"predict takes Params and a LightCurve, not a {type(params).__name__} and a "
            f"{type(lc).__name__}. For a fit, call fit.predict(time)."
        )
    refuse_images(lc)
    point = {name: value[None, None] for name, value in params.checked(lc.bands).items()}
    fixed = Result(lightcurve=lc, model=params.model, method="mle", seed=0, draws=point)
    return predict_fit(fixed, time, image=None, error=error, draws=draws, samples=1, seed=seed)


def predict_fit(
    result: Result,
    time: ArrayLike,
    *,
    image: str | None,
    error: ArrayLike | None,
    draws: int,
    samples: int,
    seed: int,
) -> Prediction:
    """Implement `Fit.predict`."""
    for name, count, least in (("draws", draws, 0), ("samples", samples, 1)):
        if not isinstance(count, Integral) or count < least:
            raise InputError(f"{name} must be a whole number, at least {least}, not {count!r}.")
    generator = generator_for(seed)
    lc, model, index = result.lightcurve, result.model, _image_index(result, image)
    # An image's offset or polynomial is unknown in a band that it was never seen in.
    bands = np.unique(lc.band_index[lc.image_index == index]) if lc.images else range(len(lc.bands))
    errors = None if error is None else _errors(errors_in(lc.unit, lc.flux_unit, error), len(bands))
    times = as_days("time", time, like=lc.time)
    use_compilation_cache()

    rows, shape = rows_at(times[:, None], bands, index), (len(times), len(bands))
    averaged, drawn = spaced_samples(result, samples), random_samples(result, draws, generator)
    mean, variance = (part.reshape(shape) for part in moments(model, averaged, lc, rows))
    curves = joint_draws(model, drawn, lc, rows, generator).reshape(draws, *shape)
    if errors is not None:
        stated = np.broadcast_to(errors, shape).ravel()
        noise = _noise_variances(result, rows, stated)
        typical = np.mean([noise(values) for values in averaged], axis=0)
        variance = variance + typical.reshape(shape) * model.errors.unit_variance
        scale = np.sqrt(np.reshape([noise(values) for values in drawn], curves.shape))
        curves += scale * model.errors.draw(generator, curves.shape)
    return Prediction(times, tuple(lc.bands[b] for b in bands), mean, np.sqrt(variance), curves)


def _image_index(result: Result, image: str | None) -> int:
    lc, model = result.lightcurve, result.model
    if image is None:
        return model.observation.usual_image(lc)
    if not lc.images:
        raise InputError(f"There is no image {image!r}: the light curve has no lensed images.")
    check_choice("image", image, lc.images)
    return lc.images.index(image)


def _errors(error: ArrayLike, k: int) -> NDArray[np.float64]:
    errors = np.asarray(error)
    usable = errors.dtype.kind in "iuf" and errors.shape in ((), (k,))
    if not usable or not np.all((errors >= 0) & (errors < np.inf)):
        raise InputError(
            f"error must be one number or one for each of the {k} bands, finite and not negative; "
            f"it is {error!r}."
        )
    return errors.astype(float)


def _noise_variances(
    result: Result, rows: Rows, errors: NDArray[np.float64]
) -> Callable[[Values], NDArray[np.float64]]:
    """A function that gives the variance of new measurements with these stated errors."""
    n, data = len(result.lightcurve), result.model.prepare(result.lightcurve, queries=rows)
    wanted, error = np.argsort(data.source)[n : n + len(errors)], data.error.copy()
    error[wanted] = errors
    data = replace(data, error=error)
    return lambda values: np.asarray(result.model.variance(values, data))[wanted]
