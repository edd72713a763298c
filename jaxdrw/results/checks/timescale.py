"""The one rule for whether the data measure a walk's τ. Flags, verdicts and printing all use it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from jaxdrw.models.data import Data, Floats
from jaxdrw.models.kernels.base import LONGEST_TAU, Limits
from jaxdrw.models.kernels.walk import SIGMA, TAU
from jaxdrw.models.parameter import Parameter
from jaxdrw.notices import Notice
from jaxdrw.results.result import COLUMNS, P_WALK, Result

WALK_LEVEL = 0.01  # a walk is rejected under this p-value, as about 1% of true walks are
_WIDEST = 0.5  # of the prior's width: the data then supply three quarters of the precision
# In prior SDs: a source that is this much quicker than the prior expects is in its tail, or
# plainly outside it.
_TAIL, _OUTSIDE = 2.0, 3.0
_ESTIMATE = [COLUMNS.index(name) for name in ("lower", "median", "upper")]


def limits(result: Result, data: Data) -> Limits:
    """The bands in which a lone walk's τ is only a limit.

    A measured τ has an interval that lies between the cadence and a third of the baseline, and is
    under half as wide as its prior. One that is merely too wide is limited on its nearer side.
    """
    lower, middle, upper = estimates(result, TAU)
    shortest, longest = np.log10([data.cadence, LONGEST_TAU * data.span])
    is_long, is_short = upper >= longest, lower <= shortest
    is_vague = ~(is_long | is_short | is_narrow(result, TAU, data))
    is_slow = middle > (shortest + longest) / 2
    is_fitted = upper != lower
    return Limits(
        is_fitted & (is_long | (is_vague & is_slow)), is_fitted & (is_short | (is_vague & ~is_slow))
    )


def shape_notices(result: Result) -> Iterator[Notice]:
    """Warn if the data reject a walk's power spectrum."""
    if (chance := result.diagnostics.get(P_WALK, 1.0)) < WALK_LEVEL:
        yield Notice(
            "not_a_walk",
            f"The data reject the shape of a walk's power spectrum (p = {max(chance, 1e-99):.1g}), "
            "so tau would change with the cadence or the baseline. Sigma still says how much the "
            "source varies. jaxdrw.BendingPowerLaw(), or --kernel bending, measures the slopes.",
        )


def is_narrow(result: Result, parameter: Parameter, data: Data) -> NDArray[np.bool_]:
    """For each band, whether the data and not the prior set the width of the interval."""
    lower, _, upper = estimates(result, parameter)
    (walk,) = result.model.components
    default = walk.default_prior(parameter, result.model.observation.source_data(data))
    width = default[1] if default else walk.prior_widths.get(parameter.shown)
    width = walk.prior_width(parameter) if width is None else width
    return (upper > lower) & (upper - lower < 2 * _WIDEST * width)


def conflict_notices(result: Result, data: Data, is_long: Floats) -> Iterator[Notice]:
    """Warn if a walk is so much quicker than the default priors expect that they overrule the data.

    Either a prior's tail has moved the estimate by over its own SD, or σ is far above a quasar's
    while τ, which the data hardly bound, has stayed at a quasar's.
    """
    (walk,), of_source = result.model.components, result.model.observation.source_data(data)
    for parameter, quicker in ((TAU, -1), (SIGMA, 1)):
        if (default := walk.default_prior(parameter, of_source)) is None:
            continue
        centre, width = default
        lower, middle, upper = estimates(result, parameter, of_source.scale**parameter.amplitude)
        z, sd = quicker * np.median(middle - np.log10(centre)) / width, np.median(upper - lower) / 2
        if (z > _TAIL and z * sd > width) or (z > _OUTSIDE and sd > 0 and is_long.any()):
            yield Notice(
                "prior_conflict",
                f"The source varies far faster than the priors expect: its {parameter.name} is "
                f"{z:.1f} SD from their centre, and they have pulled tau towards a quasar's. "
                "--method mle shows what the data alone say, and jaxdrw.Priors takes priors that "
                "suit such a source.",
            )
            return


def estimates(result: Result, parameter: Parameter, unit: Floats | float = 1.0) -> Floats:
    """(3, k): each band's lower end, centre and upper end, as the summary shows them.

    Bands that share or pool the parameter have one measurement between them, which is their median.
    """
    names, numbers = result.statistics
    first, k = names.index(f"{parameter.shown}[{result.source_bands[0]}]"), len(result.source_bands)
    found = numbers[first : first + k, _ESTIMATE].T - np.log10(unit)
    if result.model.components[0].structure(parameter) == "free" or result.model.fixed_entries:
        return found
    return np.repeat(np.median(found, axis=1, keepdims=True), k, axis=1)
