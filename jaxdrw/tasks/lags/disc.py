"""The lags of an accretion disc: lag_scale × ((λ/λ_ref)^lag_index - 1)."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from jaxdrw.errors import InputError
from jaxdrw.models.observation import Given
from jaxdrw.models.parameter import Parameter, Values
from jaxdrw.tasks.shifts.observation import ArrayT

THIN = 4 / 3  # the index of a thin disc (Shakura & Sunyaev 1973)
SCALE = Parameter("lag_scale", 0.0, 30.0, scale="real", days=1, axis=None)
INDEX = Parameter("lag_index", THIN, 0.2, scale="positive", axis=None)
PARAMETERS = (SCALE, INDEX)


def lags(values: Values, ratio: ArrayT) -> ArrayT:
    """The lags at wavelengths that are `ratio` times the reference's."""
    return values[SCALE.name] * (ratio ** values[INDEX.name] - 1)


def unknowns(fixed: Iterable[str]) -> int:
    """How many of the law's parameters are fitted."""
    return len({SCALE.name, INDEX.name}.difference(fixed))


def check(given: Given, tied: Sequence[str]) -> None:
    """Require more lags than the law has free parameters, or it would constrain nothing."""
    count, needed = len({given.wavelengths[band] for band in tied}), 2 + unknowns(given.fixed)
    if count < needed:
        hint = " With --fix lag_index=1.3333, three will do." if needed == 4 else ""
        raise InputError(
            f"Too few bands for the law: it needs {needed} different wavelengths, with the "
            f"reference's, and {', '.join(tied)} have {count}.{hint}"
        )
