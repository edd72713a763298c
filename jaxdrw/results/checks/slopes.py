"""Which parts of a bending power law the data measure, and its slope at the periods they sample."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from jaxdrw.models.data import Floats
from jaxdrw.models.kernels.bending import BEND_PERIOD, HIGH_SLOPE, LOW_SLOPE, SLOPE, slope_at
from jaxdrw.models.parameter import Values
from jaxdrw.models.sampling import LONGEST, SHORTEST
from jaxdrw.results.batch import Fits
from jaxdrw.results.checks.timescale import estimates, is_narrow
from jaxdrw.results.result import Result

SHAPE = (LOW_SLOPE, HIGH_SLOPE, BEND_PERIOD)
JUDGED = (SLOPE, *SHAPE)
_DISTINCT, _LEAST_BEND = 1.5, 0.7  # a bend's slopes differ by this many SDs, and by this much


def are_measured(fits: Fits) -> list[NDArray[np.bool_]]:
    """For each of `JUDGED`, whether its interval is under half as wide as its prior in every band.

    A single power law could be either of the slopes. So a slope also needs a bend that is seen, or
    a value that the other slope's prior all but rules out.
    """
    low, high, bend = (estimates(fits, parameter) for parameter in SHAPE)
    shortest, longest = np.log10([fits.centre[p.name] for p in (SHORTEST, LONGEST)])[..., None]
    sd = np.hypot(high[1] - high[0], low[2] - low[1])
    is_seen = high[1] - low[1] > np.maximum(_DISTINCT * sd, _LEAST_BEND)
    is_seen &= (bend[0] > shortest) & (bend[2] < longest)
    is_low = is_seen | (low[1] < HIGH_SLOPE.centre - 2 * HIGH_SLOPE.width)
    is_high = is_seen | (high[1] > LOW_SLOPE.centre + 2 * LOW_SLOPE.width)
    sides = zip(JUDGED, (True, is_low, is_high, is_seen), strict=True)
    return [np.all(is_narrow(fits, parameter) & side, axis=1) for parameter, side in sides]


def slope_lines(result: Result) -> list[str]:
    """A sentence of the slopes at round periods: one for all the bands, or one for each."""
    import pandas as pd

    from jaxdrw.results.predictions.correlation import summarise

    periods = _round_periods(*(float(result.centre[p.name]) for p in (SHORTEST, LONGEST)))
    is_shared = all(np.ptp(result.centre[p.name]) == 0 for p in SHAPE)
    lines = []
    for place, band in enumerate(result.source_bands[: 1 if is_shared else None]):

        def slopes(values: Values, place: int = place) -> Floats:
            return slope_at({p.name: values[p.name][:, place, None] for p in SHAPE}, periods)

        table = summarise(result, slopes, pd.Index(periods), "real", cross=False)
        each = (f"{row.median:.2f} +/- {row.sd:.2f} at {row.Index:g}" for row in table.itertuples())
        first, *rest = each
        listed = ", ".join([first.replace(" at ", " at a period of ") + " days", *rest])
        lines.append(f"The spectrum's slope{'' if is_shared else f' in {band}'} is {listed}.")
    return lines


def _round_periods(shortest: float, longest: float) -> Floats:
    """The powers of ten within a range, longest first; or, if under two, their triples too."""
    tens = 10.0 ** np.arange(np.ceil(np.log10(longest)), np.floor(np.log10(shortest)) - 1, -1)
    for periods in (tens, np.outer(tens, [3, 1]).ravel()):
        if len(periods := periods[(periods >= shortest) & (periods <= longest)]) > 1:
            break
    return periods if len(periods) else np.array([float(f"{longest:.2g}")])
