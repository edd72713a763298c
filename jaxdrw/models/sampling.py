"""The periods that a light curve samples, which a kernel that is given by its spectrum must know.

They are parameters that the data set and no fit moves. So a result stores them, and whatever is
computed from it later, on any times, uses the very process that was fitted.
"""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxdrw.models.data import Data
from jaxdrw.models.parameter import Parameter
from jaxdrw.models.series import VISIT

SHORTEST = Parameter("shortest_period", 10.0, days=1, axis=None, role="sampling")
LONGEST = Parameter("longest_period", 3000.0, days=1, axis=None, role="sampling")


def sampled_periods(span: Any, cadence: Any) -> dict[str, Any]:
    """From twice the median gap between a band's visits, to the baseline."""
    xp = cadence.__array_namespace__()
    return {SHORTEST.name: 2 * cadence, LONGEST.name: xp.maximum(span, 4 * cadence)}


def pivot_period(data: Data) -> Array:
    """About where a spectrum is best measured: just before a walk's would sink into the noise."""
    points = jnp.maximum(jnp.sum(jnp.diff(data.time) > 0), 2)
    sinks = data.span * jnp.mean(data.typical_error) / jnp.mean(data.spread) / jnp.sqrt(points / 2)
    return jnp.minimum(jnp.hypot(2.5 * sinks, 4 * data.cadence), data.span / 3)


def span_and_cadence(time: Any, band: Any, mask: Any, xp: Any) -> tuple[Any, Any]:
    """Those of `Data`, from arrays of the module `xp`, which may have leading axes."""
    time, band, mask = xp.broadcast_arrays(time, band, mask)
    ends = (xp.max(xp.where(mask, side * time, -xp.inf), axis=-1) for side in (1, -1))
    span = xp.where(xp.any(mask, axis=-1), sum(ends), 0.0)
    time, band = xp.where(mask, time, 0.0), xp.where(mask, band, -1)
    order = xp.lexsort((time, band))
    time, band = (xp.take_along_axis(column, order, -1) for column in (time, band))
    gaps = xp.diff(time, prepend=time[..., :1]) * (xp.diff(band, prepend=-1) == 0) * (band >= 0)
    mean = xp.sum(gaps, -1, keepdims=True) / xp.maximum(xp.sum(gaps > 0, -1, keepdims=True), 1)
    counts = gaps > xp.minimum(VISIT, mean / 10)
    middle = xp.sum(counts, -1, keepdims=True) // 2
    median = xp.take_along_axis(xp.sort(xp.where(counts, gaps, xp.inf)), middle, -1)[..., 0]
    return span, xp.where(xp.isfinite(median), median, 1.0)
