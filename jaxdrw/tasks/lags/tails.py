"""Whether one narrow shape suits a band's response: a test for a slow tail, and for causality.

The test adds a slow echo of the reference's measurements to each other band's mean. It is a
function of those measurements alone, so its coefficient's error is right although they are noisy.
"""

from __future__ import annotations

from collections.abc import Sequence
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
from jaxdrw.tasks.lags.transfer import transfer_function
from jaxdrw.tasks.shifts.fit import judged
from jaxdrw.tasks.shifts.result import ResultT, ShiftFit

SLOWER = (3.0, 9.0)  # the tails that are tried, in units of the response's width or the cadence
_SIGNIFICANT = 1.8  # SDs for one band; with more, the threshold rises to keep the false alarms
_EARLY = 0.3  # the share before its cause at which a response is not to be believed
_FINE = 4  # points of the grid on which the echoes are made, to each cadence
_MOST_POINTS = 200_000  # of that grid, which bounds its memory


def shape_doubts(result: ShiftFit) -> dict[str, str]:
    """For each fitted lag that is otherwise reliable, any reason to reject its response."""
    if not cast(Echoes, result.observation).is_smoothed:
        return {}
    data = result.model.prepare(result.lightcurve)
    scores, found = tail_scores(result, data), {}
    least = np.sqrt(_SIGNIFICANT**2 + 2 * np.log(len(scores)))
    for band in (band for band in result.scans if not result.doubts[band]):
        if scores[band] > least:
            found[band] = "has a slow tail"
        elif _is_acausal(result, band, float(data.cadence)):
            found[band] = f"has over {_EARLY:.0%} of its weight before its cause"
    return found


def described(rejected: dict[str, str]) -> str:
    """The reasons of `shape_doubts`, as one clause."""
    return "; and ".join(
        f"the response of {some(band for band in rejected if rejected[band] == reason)} {reason}"
        for reason in dict.fromkeys(rejected.values())
    )


def with_shape_doubts(result: ResultT, rejected: dict[str, str]) -> ResultT:
    """A lag is not reliable under a shape that the data reject."""
    if not rejected:
        return result
    message = (
        f"One narrow transfer function does not suit these data: {described(rejected)}. The lag "
        "then depends on frequency. Fit it with --response free."
    )
    doubts = {band: [*own, *[message] * (band in rejected)] for band, own in result.doubts.items()}
    notices = [notice for notice in result.notices if notice.flag != "unreliable"]
    return judged(result.with_notices(*notices, Notice("wrong_shape", message)), doubts)


def tail_scores(result: ShiftFit, data: Data, tails: Sequence[float] = SLOWER) -> dict[str, float]:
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
    for slower in tails:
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


def _is_acausal(result: ShiftFit, band: str, cadence: float) -> bool:
    """Only a width that is resolved counts, and only where the band as a whole does not lead."""
    summary = result.summary()
    width, mean = (summary.loc[f"{name}[{band}]"] for name in ("width", "mean_lag"))
    if not (width["lower"] > cadence and mean["median"] > 0):
        return False
    return transfer_function(result, band, 0.0, cumulative=True)["median"].iloc[0] > _EARLY
