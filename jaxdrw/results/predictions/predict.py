"""Predictions of every band at any times: `jaxdrw.predict` and `Fit.predict`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import jax
import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxdrw.errors import InputError, check_choice, check_count
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.data import Floats, Rows, padded_length
from jaxdrw.models.gaussian_process import process_of
from jaxdrw.models.parameter import Values
from jaxdrw.models.params import AnyParams, check_whole
from jaxdrw.results.predictions.reconstruct import (
    BLOCK,
    around_optimum,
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
        error: Predict new measurements with this error, and with any jitter in `params`. Give one
            number, one for each band, or an array of shape (times, 1) or (times, bands). By
            default, the noise-free curves.
        draws: How many joint draws of the curves to add.
        seed: The same seed gives the same draws.
    """
    if not isinstance(params, AnyParams) or not isinstance(lc, LightCurve):
        raise InputError(
            f"predict takes Params and a LightCurve, not a {type(params).__name__} and a "
            f"{type(lc).__name__}. For a fit, call fit.predict(time)."
        )
    check_whole(params, "predict")
    check_count("draws", draws, 0)
    generator, k = generator_for(seed), len(lc.bands)
    process, value = process_of(params, lc)
    errors = _errors(error, lc, (np.size(time), k))
    times = as_days("time", time, like=lc.time)
    use_compilation_cache()

    rows, shape = rows_at(times[:, None], range(k)), (len(times), k)
    m, latest = len(rows.time), times.max(initial=lc.time[-1])

    def padded(start: int, size: int) -> tuple[NDArray[np.float64], NDArray[np.int32]]:
        at = rows.take(slice(start, start + size))
        spare = (0, padded_length(size) - len(at.time))
        return np.pad(at.time, spare, constant_values=latest), np.pad(at.band, spare)

    size, found = max(1, min(m, max(BLOCK, 2 * len(lc)))), np.empty((2, m))
    for start in range(0, m, size):
        smoothed = np.array(process.predict(value, *padded(start, size)))
        found[:, start : start + size] = smoothed[:, : min(size, m - start)]
    (mean, variance), curves = found.reshape(2, *shape), np.empty((draws, *shape))
    for curve in curves if m else ():
        key = jax.random.key(generator.integers(2**63))
        curve[:] = np.asarray(process.sample_given(key, value, *padded(0, m)))[:m].reshape(shape)
    if errors is not None:
        noise = np.asarray(process.noise_variance(rows.band, errors.ravel())).reshape(shape)
        variance = variance + noise
        curves += np.sqrt(noise) * generator.normal(size=curves.shape)
    return Prediction(times, lc.bands, mean, np.sqrt(variance), curves)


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
    check_count("draws", draws, 0)
    check_count("samples", samples, 1)
    generator = generator_for(seed)
    lc, model, index = result.lightcurve, result.model, _image_index(result, image)
    # An image's offset or polynomial is unknown in a band that it was never seen in.
    bands = np.unique(lc.band_index[lc.image_index == index]) if lc.images else range(len(lc.bands))
    errors = _errors(error, lc, (np.size(time), len(bands)))
    times = as_days("time", time, like=lc.time)
    use_compilation_cache()

    rows, shape = rows_at(times[:, None], bands, index), (len(times), len(bands))
    averaged, drawn = spaced_samples(result, samples), random_samples(result, draws, generator)
    mean, variance = (part.reshape(shape) for part in moments(model, averaged, lc, rows))
    if result.method == "map" and result.spread:
        # The curve stays the optimum's, and its error is the RMS about it.
        around = moments(model, around_optimum(result, samples, generator_for(0)), lc, rows)
        variance = around.variance.reshape(shape) + (around.mean.reshape(shape) - mean) ** 2
        drawn = around_optimum(result, draws, generator)
    curves = joint_draws(model, drawn, lc, rows, generator).reshape(draws, *shape)
    if errors is not None:
        noise = _noise_variances(result, rows, errors.ravel())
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


def _errors(error: ArrayLike | None, lc: LightCurve, shape: tuple[int, int]) -> Floats | None:
    """(times, bands): the errors of new measurements."""
    if error is None:
        return None
    errors, (m, k) = np.asarray(errors_in(lc.unit, lc.flux_unit, error)), shape
    shapes = ((), (k,), (1, k), (m, 1), shape) if k > 1 else ((), (1,), (m,), (1, 1), shape)
    usable = errors.dtype.kind in "iuf" and errors.shape in shapes
    if not usable or not np.all((errors >= 0) & (errors < np.inf)):
        raise InputError(
            f"error must be one number or one for each of the {k} bands, finite and not negative; "
            f"it is {error!r}. For one at each time, give the shape ({m}, 1) or {shape}."
        )
    if errors.shape == (m,) == (k,) and np.ptp(errors):
        raise InputError(
            f"error has {k} numbers, which could be for the {m} times or for the {k} bands. Give "
            "error[:, None] for the times, or error[None, :] for the bands."
        )
    return np.broadcast_to(errors.reshape(-1, 1) if k == 1 else errors, shape).astype(float)


def _noise_variances(
    result: Result, rows: Rows, errors: NDArray[np.float64]
) -> Callable[[Values], NDArray[np.float64]]:
    """A function that gives the variance of new measurements with these stated errors."""
    n, data = len(result.lightcurve), result.model.prepare(result.lightcurve, queries=rows)
    wanted, error = np.argsort(data.source)[n : n + len(errors)], data.error.copy()
    error[wanted] = errors
    data = replace(data, error=error)
    return lambda values: np.asarray(result.model.variance(values, data))[wanted]
