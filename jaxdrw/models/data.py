"""A light curve in the form that compiled code takes: unlabelled arrays of a standard length."""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.bins import Bins
from jaxdrw.models.fixed import Nested
from jaxdrw.statespace.measurements import MEASURED, Measured
from jaxdrw.statespace.pseudo import SETTLED, Pseudo

QUASAR_RMS = 0.01 * (300 / 2) ** 0.5  # magnitudes: σ√(τ/2) at the centre of the `quasar` priors
MIN_POINTS = 3  # in a band: one each for μ, σ and τ

Floats = NDArray[np.float64]
Indices = NDArray[np.integer]
Held = tuple[tuple[str, Nested], ...]  # each fixed parameter's name, and a hashable mask


class Rows(NamedTuple):
    """The time in days of each measurement, and the index of its band, image and instrument."""

    time: Floats
    band: NDArray[np.int32]
    image: NDArray[np.int32]
    instrument: NDArray[np.int32]

    @classmethod
    def of(cls, lc: LightCurve) -> Rows:
        return cls(lc.time, lc.band_index, lc.image_index, lc.instrument_index)

    def take(self, index: slice | Indices) -> Rows:
        return Rows(self.time[index], self.band[index], self.image[index], self.instrument[index])

    def followed_by(self, others: Rows) -> Rows:
        return Rows._make(np.append(getattr(self, f), getattr(others, f)) for f in self._fields)


class Terms(NamedTuple):
    """A named group of linear coefficients, with their columns and their Gaussian prior."""

    name: str
    labels: tuple[str, ...]
    columns: NDArray[np.bool_ | np.floating]  # (n, m)
    mean: ArrayLike = 0.0
    precision: ArrayLike = 0.0  # 0 is a flat prior
    span: float = 1.0  # the width of a flat prior, which only the evidence needs


class Cell(NamedTuple):
    """The values that a signal's parameters may take in one fit (`tasks/searches/signals.py`)."""

    on: Any  # 1, or 0 where there is no signal
    centre: Any  # (3,)


ANY_CELL = Cell(np.ones(()), np.array([1.0, 0.5, 0.0]))  # for parameters that are already known
NO_CELL = ANY_CELL._replace(on=np.zeros(()))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Data:
    """The arrays that `Model.prepare` makes.

    The measurements and any queries come first, in time order; then any limits; then the padding.

    A *series* is one band of one image. A *group* is the rows that are shifted together. The fields
    are NumPy arrays outside compiled code and JAX arrays inside it, so they have no single type.
    """

    time: Any  # (n,) days since the first measurement
    value: Any
    error: Any
    observed: Any
    isolation: Any  # (n, 2) from `isolation.py`; 0 if the model sets no points aside
    band: Any
    series: Any
    group: Any
    successor: Any  # (n,) the next row of the same group, or n
    source: Any  # (n,) the row's index among the measurements, queries, limits and padding
    design: Any  # (n, p)
    prior_mean: Any  # (p,)
    prior_precision: Any  # (p,)
    first: Any  # (groups,) the first row of each group
    level: Any  # (k,) the mean value of each band
    spread: Any  # (k,) the RMS of each band that its errors leave unexplained
    scale: Any  # (k,) how many data units count as a magnitude in the named priors
    log_wavelength: Any  # (k,) ln λ about its centre; 0 if it is unknown or the model uses none
    has_wavelength: Any  # (k,)
    in_magnitudes: Any  # 1, or 0 for flux
    is_difference: Any  # whether the fluxes are relative to a template
    typical_error: Any  # (series,)
    origin: Any  # the time of the first measurement
    span: Any  # days
    cadence: Any  # days
    window: Any  # (2,) the range of the shifts, in days
    is_uniform: Any  # whether the shifts' prior is flat within that range
    cell: Cell
    of_parts: dict[str, Any]  # the arrays that the parts returned from `Part.arrays`
    fixed: dict[str, Any]  # the values of fixed parameters, with 0 in their free entries
    fixed_mean: Any  # (n,) what fixed linear coefficients add to each row; None if there are none
    held: Held = field(metadata={"static": True})  # which entries are fixed
    has_spectrum: bool = field(metadata={"static": True})  # whether two wavelengths are known
    terms: tuple[tuple[str, int], ...] = field(metadata={"static": True})  # the names and sizes
    reference: int = field(metadata={"static": True})  # the group that is not shifted
    named: tuple[tuple[int, ...], ...] = field(metadata={"static": True})  # `Model.named_groups`
    # Each of these is None for a curve that has no use for it, and then it costs nothing.
    order: Any = None  # (n,) sorts the rows by the ends of their bins
    bins: Bins | None = None
    limit: Any = None  # (n,) as in `Measured`
    median: Any = None  # (k,) the M of a log-normal flux. `level` and `spread` are the latent's
    pseudo: Pseudo | None = None
    has_band: Any = None  # (k,) false for a band that only pads the object: see `widening.py`
    # How often each likelihood updates the pseudo-measurements. With 0 they are held as they are.
    sweeps: int = field(default=SETTLED, metadata={"static": True})

    @classmethod
    def of_rows(
        cls, time: Any, band: Any, value: Any, error: Any, observed: Any, mean: Any
    ) -> Data:
        """Only the fields that a likelihood at given parameters needs. The arrays may be traced."""
        empty = np.zeros((len(time), 0))
        arrays: dict[str, Any] = dict.fromkeys(item.name for item in fields(cls))
        arrays |= {"time": time, "origin": 0.0, "band": band, "series": band}
        arrays |= {"value": value, "error": error, "observed": observed, "fixed_mean": mean}
        arrays |= {"design": empty, "prior_mean": empty[0], "prior_precision": empty[0]}
        arrays |= {"held": (), "sweeps": SETTLED}
        return cls(**arrays)

    def measured(self, noise: Any) -> Measured:
        """The rows, given the variances of their noise."""
        median = None if self.median is None else self.median[self.band]
        return Measured(self.value, noise, self.limit, median)

    def sort(self, column: Any) -> Any:
        """A column in the filter's order, for rows that are not shifted."""
        return column if self.order is None else column[self.order]

    def with_values(self, value: Any) -> Data:
        """The data with other values. Any pseudo-measurements must be held, and take them too."""
        pseudo = self.pseudo and self.pseudo._replace(value=value)
        return replace(self, value=value, pseudo=pseudo)

    @property
    def is_limit(self) -> Any:
        return np.False_ if self.limit is None else self.limit != MEASURED

    @property
    def is_measured(self) -> Any:
        return self.observed & ~self.is_limit

    @property
    def end(self) -> Any:
        """(n,): the time at which the filter takes each row."""
        return self.time if self.bins is None else self.time + self.bins.reach

    @property
    def band_count(self) -> Any:
        """The bands that the object has, without any that only pad it."""
        return len(self.scale) if self.has_band is None else self.has_band.sum()

    def over_bands(self, of_bands: Any) -> Any:
        """The mean along the last axis, over the bands that the object has."""
        if self.has_band is None:
            return of_bands.mean(axis=-1)
        return jnp.where(self.has_band, of_bands, 0.0).sum(axis=-1) / self.band_count

    def held_entries(self, name: str) -> NDArray[np.bool_] | None:
        """Which entries of a parameter are fixed; None if none is."""
        return next((np.array(mask) for held, mask in self.held if held == name), None)

    def count_free(self, name: str, size: int) -> int:
        """How many of a parameter's entries are not fixed."""
        held = self.held_entries(name)
        return size if held is None else int(np.sum(~held))

    def columns_of(self, name: str) -> NDArray[np.bool_]:
        """Which columns of the design belong to a group of coefficients."""
        sizes = [self.count_free(term, size) for term, size in self.terms]
        return np.repeat([term == name for term, _ in self.terms], sizes)

    def of_bands(self, bands: NDArray[np.intp]) -> Data:
        """The same rows, with the per-band arrays restricted to these bands."""
        per_band = ("level", "spread", "scale", "log_wavelength", "has_wavelength")
        return replace(self, **{name: getattr(self, name)[bands] for name in per_band})


def padded_length(n: int) -> int:
    """The next of 64, 96, 128, 192, 256, ... Using few lengths limits the compilations.

    Beyond 2,048 rows the steps are half as long, since padding then costs more than compiling.
    """
    power = 1 << (n - 1).bit_length()
    step = max(power // (8 if n > 2048 else 4), 1)
    return max(64, -(-n // step) * step)


def link_groups(group: Indices, size: int, order: Indices | None) -> tuple[Indices, Indices]:
    """Each group's first row, and each row's successor in its group; n where there is none."""
    n = len(group)
    if size == 1 and order is None:
        return np.zeros(1, np.int32), np.arange(1, n + 1, dtype=np.int32)
    first, successor = np.full(size, n, np.int32), np.full(n, n, np.int32)
    for member in range(size):
        rows = np.flatnonzero(group == member) if order is None else order[group[order] == member]
        if len(rows):
            first[member], successor[rows[:-1]] = rows[0], rows[1:]
    return first, successor
