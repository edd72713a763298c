"""The one rule for whether the data measure a walk's τ. Flags, verdicts and printing all use it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from jaxdrw.models.data import Floats
from jaxdrw.models.kernels.base import LONGEST_TAU, Limits
from jaxdrw.models.kernels.walk import SIGMA, TAU
from jaxdrw.models.parameter import Parameter
from jaxdrw.results.batch import Fits, Raised, each_of
from jaxdrw.results.result import COLUMNS, P_WALK

WALK_LEVEL = 0.01  # a walk is rejected under this p-value, as about 1% of true walks are
_WIDEST = 0.5  # of the prior's width: the data then supply three quarters of the precision
# In prior SDs: a source that is this much quicker than the prior expects is in its tail, or
# plainly outside it.
_TAIL, _OUTSIDE = 2.0, 3.0
_ESTIMATE = [COLUMNS.index(name) for name in ("lower", "median", "upper")]


def limits(fits: Fits) -> Limits:
    """(objects, k): the bands in which a lone walk's τ is only a limit.

    A measured τ has an interval that lies between the cadence and a third of the baseline, and is
    under half as wide as its prior. One that is merely too wide is limited on its nearer side.
    """
    lower, middle, upper = estimates(fits, TAU)
    days = [fits.of_data("cadence"), LONGEST_TAU * fits.of_data("span")]
    shortest, longest = np.log10(days)[..., None]
    is_long, is_short = upper >= longest, lower <= shortest
    is_vague = ~(is_long | is_short | is_narrow(fits, TAU))
    is_slow = middle > (shortest + longest) / 2
    is_fitted = upper != lower
    return Limits(
        is_fitted & (is_long | (is_vague & is_slow)), is_fitted & (is_short | (is_vague & ~is_slow))
    )


def shape_notices(fits: Fits) -> Iterator[Raised]:
    """Warn if the data reject a walk's power spectrum."""
    for at, diagnostics in enumerate(fits.diagnostics):
        if (chance := diagnostics.get(P_WALK, 1.0)) < WALK_LEVEL:
            yield Raised(
                at,
                "not_a_walk",
                "The data reject the shape of a walk's power spectrum "
                f"(p = {max(chance, 1e-99):.1g}), so tau would change with the cadence or the "
                "baseline. Sigma still says how much the source varies. "
                "jaxdrw.BendingPowerLaw(), or --kernel bending, measures the slopes.",
            )


def is_narrow(fits: Fits, parameter: Parameter) -> NDArray[np.bool_]:
    """(objects, k): whether the data and not the prior set the width of each interval."""
    lower, _, upper = estimates(fits, parameter)
    (walk,) = fits.model.components
    default = walk.default_prior(parameter, fits.of_data("span")[:, None])
    width = default[1] if default else walk.prior_widths.get(parameter.shown)
    width = walk.prior_width(parameter) if width is None else width
    return (upper > lower) & (upper - lower < 2 * _WIDEST * width)


def conflict_notices(fits: Fits, is_long: NDArray[np.bool_]) -> Iterator[Raised]:
    """Warn if a walk is so much quicker than the default priors expect that they overrule the data.

    Either a prior's tail has moved the estimate by over its own SD, or σ is far above a quasar's
    while τ, which the data hardly bound, has stayed at a quasar's.
    """
    (walk,), is_warned = fits.model.components, np.zeros(len(fits), bool)
    scale = np.array([fits.model.observation.source_data(data).scale for data in fits.data])
    for parameter, quicker in ((TAU, -1), (SIGMA, 1)):
        if (default := walk.default_prior(parameter, fits.of_data("span"))) is None:
            continue
        centre, width = default
        lower, middle, upper = estimates(fits, parameter, scale**parameter.amplitude)
        z = quicker * (np.median(middle, axis=1) - np.log10(centre)) / width
        sd = np.median(upper - lower, axis=1) / 2
        is_moved = (z > _TAIL) & (z * sd > width)
        is_overruled = is_moved | (z > _OUTSIDE) & (sd > 0) & is_long.any(axis=1)
        for at, _ in each_of(is_overruled & ~is_warned):
            yield Raised(
                at,
                "prior_conflict",
                f"The source varies far faster than the priors expect: its {parameter.name} is "
                f"{z[at]:.1f} SD from their centre, and they have pulled tau towards a quasar's. "
                "--method mle shows what the data alone say, and jaxdrw.Priors takes priors that "
                "suit such a source.",
            )
        is_warned |= is_overruled


def estimates(fits: Fits, parameter: Parameter, unit: Floats | float = 1.0) -> Floats:
    """(3, objects, k): each band's lower end, centre and upper end, as the summary shows them.

    Bands that share or pool the parameter have one measurement between them, which is their median.
    """
    names, numbers = fits.statistics
    first, k = names.index(f"{parameter.shown}[{fits.source_bands[0]}]"), len(fits.source_bands)
    found = np.moveaxis(numbers[:, first : first + k, _ESTIMATE], 2, 0) - np.log10(unit)
    if fits.model.components[0].structure(parameter) == "free" or fits.model.fixed_entries:
        return found
    return np.repeat(np.median(found, axis=2, keepdims=True), k, axis=2)
