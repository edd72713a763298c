"""Many fits as arrays, which is how they are summarised, checked and judged. One is a batch too."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.data import Data, Floats
from jaxdrw.models.model import Model
from jaxdrw.models.parameter import SOURCE, Axes, Values
from jaxdrw.models.parts.errors import WEIGHT
from jaxdrw.models.series import Joined
from jaxdrw.models.sites import LOG_PRIORS
from jaxdrw.results import quantities
from jaxdrw.results.quantities import Quantities
from jaxdrw.results.result import Result


class Raised(NamedTuple):
    """A `Notice` for the object at some place in a batch."""

    at: int
    flag: str
    message: str


def each_of(values: Any) -> Iterable[tuple[int, Any]]:
    """The place and the value of each object for which a value is not zero."""
    return zip((places := np.flatnonzero(values)).tolist(), values[places].tolist(), strict=True)


@dataclass(eq=False)
class Fits:
    """Fits of one model to light curves with the same axes. Arrays have a leading axis of objects.

    The fields are those of `Result`. The residuals and any weights have a row for each point.
    """

    model: Model
    method: str
    curves: Sequence[LightCurve]
    data: Sequence[Data]
    centre: Values
    spread: Values  # with the directions before the objects
    skewed: Mapping[str, Any]  # with the objects last
    residuals: Sequence[Mapping[str, Floats]]
    diagnostics: Sequence[Mapping[str, Any]]  # with the log-likelihood
    of_source: bool = True

    def __len__(self) -> int:
        return len(self.curves)

    def of_data(self, name: str) -> Any:
        """A field of the objects' `Data`, stacked."""
        return np.array(list(map(attrgetter(name), self.data)))

    def of_points(self, arrays: Iterable[Any]) -> Floats:
        """An array for each object, without any limits or padding, as in `joined`."""
        return np.concatenate(
            [rows[: len(lc)] for rows, lc in zip(arrays, self.curves, strict=True)]
        )

    def centre_of(self, index: int) -> Values:
        return {name: values[index] for name, values in self.centre.items()}

    @cached_property
    def joined(self) -> Joined:
        return Joined(self.curves)

    @cached_property
    def axes(self) -> Axes:
        return self.model.axes(self.curves[0])

    @property
    def source_bands(self) -> tuple[str, ...]:
        return self.axes[SOURCE][1]

    @cached_property
    def weights(self) -> Floats:
        """Each point's Student-t weight, as in `joined`."""
        if WEIGHT not in self.centre:
            return np.ones(len(self.joined.time))
        return self.of_points(self.centre[WEIGHT])

    @cached_property
    def scales(self) -> list[str]:
        return quantities.scales(self.centre, self.model, self.axes)

    @cached_property
    def varies(self) -> NDArray[np.bool_]:
        if not self.model.has_constants:
            return np.ones(len(self.scales), bool)
        return quantities.varying(self.model, self.curves[0])

    @cached_property
    def ranks(self) -> dict[str, tuple[Any, int]]:
        return quantities.matrix_ranks(self.centre, self.model)

    @cached_property
    def changes(self) -> Quantities:
        """(directions, objects, quantities): steps whose sum of squares is each one's variance."""
        return quantities.linearise(self.centre, self.spread, self.model, self.axes)

    @cached_property
    def prior_changes(self) -> Floats:
        """The same for the parts of the log prior."""
        return np.stack([self.spread[name] for name in LOG_PRIORS if name in self.spread], axis=-1)

    @cached_property
    def statistics(self) -> Quantities:
        """(objects, quantities, `COLUMNS`)."""
        best, changes = quantities.tabulate(self.centre, self.model, self.axes), self.changes.values
        numbers = quantities.optimum_statistics(best, changes, self.scales, self.ranks, self.skewed)
        return Quantities(best.names, numbers)


class OneFit(Fits):
    """A result as a batch of one. Its task may have a summary of its own, or draws.

    Args:
        data: The arrays of its light curve, which only the checks need.
    """

    def __init__(self, result: Result, data: Data | None = None) -> None:
        super().__init__(
            result.model,
            result.method,
            [result.lightcurve],
            [] if data is None else [data],
            {name: np.asarray(value)[None] for name, value in result.centre.items()},
            {name: np.asarray(change)[:, None] for name, change in result.spread.items()},
            {},
            [result.residuals],
            [result.diagnostics | {"log_likelihood": result.log_likelihood}],
            result.of_source,
        )
        self.result = result

    @cached_property
    def scales(self) -> list[str]:
        return self.result.scales

    @cached_property
    def varies(self) -> NDArray[np.bool_]:
        return self.result.varies

    @cached_property
    def statistics(self) -> Quantities:
        names, numbers = self.result.statistics
        return Quantities(names, numbers[None])

    @cached_property
    def changes(self) -> Quantities:
        if self.method != "nuts":
            names, steps = self.result.linearised
            return Quantities(names, steps[:, None])
        names, draws = quantities.tabulate(self.result.described, self.model, self.axes)
        return Quantities(names, _as_steps(draws))

    @cached_property
    def prior_changes(self) -> Floats:
        kept = self.result.described if self.method == "nuts" else self.result.spread
        parts = np.array([kept[name] for name in LOG_PRIORS if name in kept]).T
        return _as_steps(parts) if self.method == "nuts" else parts[:, None]


def _as_steps(draws: Floats) -> Floats:
    return (draws - draws.mean(axis=0))[:, None] / np.sqrt(len(draws))
