"""Whether one narrow shape suits a band's response: a test for a slow tail, and for causality.

The test adds a slow echo of the reference's measurements to each other band's mean. It is a
function of those measurements alone, so its coefficient's error is right although they are noisy.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import cast

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.signal import lfilter

from jaxdrw.models.data import Data, Floats
from jaxdrw.models.model import Model
from jaxdrw.models.parameter import Values
from jaxdrw.models.parts.errors import WEIGHT
from jaxdrw.notices import Notice, some
from jaxdrw.runtime.programs import program
from jaxdrw.statespace.likelihood import coefficients
from jaxdrw.tasks.lags.echoes import Echoes
from jaxdrw.tasks.lags.result import LagFit

_SLOWER = (3.0, 9.0)  # the tails that are tried, in units of the response's width or the cadence
_SIGNIFICANT = 1.8  # SDs for one band; with more, the threshold rises to keep the false alarms
_EARLY = 0.3  # the share before its cause at which a response is not to be believed
_FINE = 4  # points of the grid on which the echoes are made, to each cadence
_MOST_POINTS = 200_000  # of that grid, which bounds its memory


def shape_doubts(result: LagFit) -> Iterator[Notice]:
    """Warn of the reliable bands whose responses have a tail, or come before their cause."""
    if not cast(Echoes, result.observation).is_smoothed:
        return
    data = result.model.prepare(result.lightcurve)
    scores, reasons = tail_scores(result, data), []
    least = np.sqrt(_SIGNIFICANT**2 + 2 * np.log(len(scores)))
    sound = [band for band in result.followers if not result.doubts[band]]
    if tails := [band for band in sound if scores[band] > least]:
        reasons.append(f"the response of {some(tails)} has a slow tail that the lag leaves out")
    if early := [band for band in sound if _is_acausal(result, band, float(data.cadence))]:
        reasons.append(f"over {_EARLY:.0%} of the response of {some(early)} precedes its cause")
    if reasons:
        yield Notice(
            "wrong_shape",
            f"One narrow transfer function does not suit these data: {'; and '.join(reasons)}. The "
            "lag then depends on frequency. Fit it with --response free.",
        )


def tail_scores(result: LagFit, data: Data) -> dict[str, float]:
    """For each band, the SDs by which the data ask for a later echo."""
    lc, centre = result.lightcurve, result.centre
    is_driver = lc.band == result.reference
    time, value = lc.time[is_driver] - lc.time[0], result.merged().value[is_driver]
    step = max(data.cadence / _FINE, np.ptp(time) / _MOST_POINTS)
    grid = np.arange(time[0], time[-1] + step, step)
    driver = np.interp(grid, time, (value - value.mean()) / value.std())

    def echo(delay: float, constant: float) -> Floats:
        """The driver through two filters of this time constant, at the rows' times less `delay`."""
        kept, smooth = np.exp(-step / constant), driver - driver[0]
        smooth = lfilter([(1 - kept) ** 2], [1, -2 * kept, kept**2], smooth) + driver[0]
        return np.interp(data.time - delay, grid, smooth)

    scores = dict.fromkeys(result.followers, -np.inf)
    values = {name: value for name, value in centre.items() if name != WEIGHT}
    for slower in _SLOWER:
        columns = []
        for band, lag, width in zip(result.followers, centre["lag"], centre["width"], strict=True):
            size, index = max(width, data.cadence), lc.bands.index(band)
            # The first two let the fitted echo change its amplitude and its lag.
            echoes = [echo(lag - size, size / 4), echo(lag, size / 4), echo(lag, slower * size / 2)]
            columns += [(data.band == index) * data.spread[index] * each for each in echoes]
        found = np.asarray(_significance(result.model, values, data, np.transpose(columns)))
        for band, score in zip(result.followers, found[2::3].tolist(), strict=True):
            scores[band] = max(scores[band], score)
    return scores


@program
def _significance(model: Model, values: Values, data: Data, columns: Array) -> Array:
    """Each further column's coefficient, in its own SDs. Their priors have an SD of 1."""
    system, count = model.system(values, data), columns.shape[1]
    wider = system._replace(
        design=jnp.hstack([system.design, columns[system.row]]),
        prior_mean=jnp.pad(system.prior_mean, (0, count)),
        prior_precision=jnp.pad(system.prior_precision, (0, count), constant_values=1.0),
    )
    beta = coefficients(wider)
    return (beta.mean / jnp.linalg.norm(beta.root, axis=1))[-count:]


def _is_acausal(result: LagFit, band: str, cadence: float) -> bool:
    """Only a width that is resolved counts, and only where the band as a whole does not lead."""
    summary = result.summary()
    width, mean = (summary.loc[f"{name}[{band}]"] for name in ("width", "mean_lag"))
    if not (width["lower"] > cadence and mean["median"] > 0):
        return False
    return result.transfer_function(band, 0.0, cumulative=True)["median"].iloc[0] > _EARLY
