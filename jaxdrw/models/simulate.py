"""Exact draws of light curves from any model, on any cadence."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from numpy.typing import ArrayLike, NDArray

from jaxdrw.errors import InputError, check_seed
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.data import Data
from jaxdrw.models.epochs import limit_kind, passes
from jaxdrw.models.gaussian_process import process_of
from jaxdrw.models.model import Model
from jaxdrw.models.parameter import Values
from jaxdrw.models.params import AnyParams, Params, check_whole, count_bands
from jaxdrw.models.parts.errors import WEIGHT
from jaxdrw.runtime.programs import subprogram


class Example(NamedTuple):
    """A simulated light curve and the parameters behind it."""

    lightcurve: LightCurve
    params: Params


def simulate(
    params: AnyParams,
    time: ArrayLike,
    band: ArrayLike | None,
    error: ArrayLike,
    *,
    seed: int = 0,
    unit: str | None = None,
    exposure: ArrayLike | None = None,
    depth: ArrayLike | None = None,
) -> LightCurve:
    """Draw a multi-band light curve.

    Args:
        params: The process: a `Params` or a `KernelParams`. Its axes follow `params.bands`, or
            else the usual order of the bands.
        time: The time of each measurement, in days, in any order.
        band: The band of each measurement, or one for all. Whole numbers index `params`' axes.
        error: The SD of the noise that is added to each measurement, or one for all.
        seed: The same seed gives the same curve.
        unit: `"mag"` or `"flux"`; by default `"mag"`, unless the parameters are log-normal.
        exposure: The days that each measurement is an average over, or one number for all.
        depth: A measurement that is fainter than this becomes one of the curve's `limits`. Give one
            number, or one for each.
    """
    check_whole(params, "simulate")
    unit = unit or ("flux" if params.model.lognormal else "mag")
    rows = empty_curve(time, error, unit=unit, exposure=exposure, **band_labels(params, band))
    if depth is not None:  # as the curve's values, the depths are sorted with its rows
        labels = {"unit": unit, "exposure": exposure, **band_labels(params, band)}
        rows = LightCurve(
            time,
            np.zeros(len(rows)) + np.asarray(depth),
            rows.error if np.ndim(error) == 0 else error,
            **labels,
        )
    process, padded = process_of(params, rows)
    generator, noise = np.random.default_rng(check_seed(seed)), np.zeros(len(padded))
    key, noise[: len(rows)] = generator.integers(2**63), generator.normal(size=len(rows))
    value = np.asarray(process.realise(int(key), noise))[: len(rows)]
    if depth is None or (is_seen := passes(value, rows.value, limit_kind(rows))).all():
        return rows.replace(value=value)
    if not is_seen.any():
        raise InputError("Every simulated point is fainter than depth, so nothing was measured.")
    return rows.replace(value=value, keep=is_seen, limits=rows.replace(keep=~is_seen))


def example(*, seed: int = 0) -> Example:
    """The five-band simulation of Hu & Tak (2020, §5.1): 180 points, with three seasonal gaps.

    Args:
        seed: The same seed gives the same result.
    """
    generator = np.random.default_rng([check_seed(seed), 51])
    bands, j, visit = ("u", "g", "r", "i", "z"), np.arange(5), np.arange(300)
    params = Params(
        mu=17.5 + 0.5 * j,
        sigma=0.01 * (j + 1),
        tau=120.0 + 20 * j,
        rho=1.1 ** -abs(j[:, None] - j),
        bands=bands,
    )
    time = np.cumsum(generator.gamma(3.0, 1.0, 300))
    band = visit // 3 % 5
    error = abs(generator.normal(0.01 + 0.004 * band, 0.002))
    seen = (visit % 100 < 40) | (visit % 100 >= 80)
    return Example(simulate(params, time[seen], band[seen], error[seen], seed=seed), params)


def random_cadence(
    bands: tuple[str, ...], *, points: int = 200, days: float = 3000, error: float = 0.02, seed: int
) -> LightCurve:
    """A light curve of zeros, with `points` uniformly random times in each band."""
    if points < 1 or not 0 < days < np.inf:
        raise InputError(f"points and days must be positive, not {points} and {days}.")
    time = np.random.default_rng([check_seed(seed), 1]).uniform(0, days, points * len(bands))
    return empty_curve(time, error, band=np.repeat(bands, points), bands=bands)


def band_labels(params: AnyParams, band: ArrayLike | None) -> dict[str, Any]:
    """The `band` and `bands` arguments of `LightCurve`. Integers index the parameters' bands."""
    k, index = count_bands(params), np.asarray(band)
    if index.dtype.kind in "iu" and index.size and 0 <= index.min() <= index.max() < k:
        names = params.bands or tuple(map(str, range(k)))
        return {"band": np.array(names)[index], "bands": names}
    return {"band": band, "bands": params.bands}


def empty_curve(time: ArrayLike, error: ArrayLike, **labels: Any) -> LightCurve:
    errors = np.broadcast_to(error, np.shape(time), subok=True) if np.ndim(error) == 0 else error
    return LightCurve(time, np.zeros(np.shape(time)), errors, **labels)


def by_name(
    option: str, given: Mapping[str, float] | None, names: tuple[str, ...], default: float = 0.0
) -> NDArray[np.float64]:
    given = given or {}
    if unknown := given.keys() - set(names):
        raise InputError(f"{option} names {min(unknown)!r}, which is none of {', '.join(names)}.")
    numbers = np.array([given.get(name, default) for name in names], float)
    if not np.isfinite(numbers).all():
        raise InputError(f"{option} must be finite, not {dict(given)}.")
    return numbers


def observe(model: Model, values: Values, rows: LightCurve, seed: int) -> LightCurve:
    """Simulate values for `rows`. Parameters that `values` lacks, such as jitter, are zero."""
    axes, generator = model.axes(rows), np.random.default_rng(check_seed(seed))
    zeros = {name: np.zeros(len(axes[name][1])) for name in model.parameters if name in axes}
    return rows.replace(value=realise(model, rows, [zeros | values], generator)[0])


def realise(
    model: Model,
    lc: LightCurve,
    samples: Sequence[Values],
    generator: np.random.Generator,
    *,
    limits: bool = False,
) -> NDArray[np.float64]:
    """(samples, n): new values for the light curve's rows, at each set of parameters.

    With `limits`, the measurements behind the limits follow.
    """
    data, n = model.prepare(lc), model.count_rows(lc) if limits else len(lc)
    drawn = np.empty((len(samples), n))
    for row, values in zip(drawn, samples, strict=True):
        seed, errors = generator.integers(2**63), np.zeros(len(data.time))
        errors[:n] = model.errors.draw(generator, (n,))
        without_weights = {name: value for name, value in values.items() if name != WEIGHT}
        row[:] = np.asarray(draw_values(model, without_weights, data, seed, errors))[:n]
    return drawn


@subprogram
def draw_values(model: Model, values: Values, data: Data, seed: int, errors: Array) -> Array:
    """Each row's mean, plus a draw of the process, plus `errors` in units of the row's noise."""
    return model.draw(jax.random.key(seed), values, data, errors)
