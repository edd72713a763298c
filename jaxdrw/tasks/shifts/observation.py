"""Observing a source in groups of rows, which follow a reference by unknown shifts."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from types import ModuleType
from typing import ClassVar, NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array, lax
from numpy.typing import NDArray

from jaxdrw.errors import InputError
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.checks import MIN_POINTS
from jaxdrw.models.data import Data, Floats, Rows
from jaxdrw.models.observation import Given, Observation
from jaxdrw.models.parameter import Axes, Parameter, Values, per_entry
from jaxdrw.models.parts.base import Clock, Part, sample_each, take
from jaxdrw.models.priors import Priors
from jaxdrw.models.sites import Sites
from jaxdrw.results.fit import Fit
from jaxdrw.results.predictions.reconstruct import Moments, moments, rows_at
from jaxdrw.statespace.merge import merge_order
from jaxdrw.statespace.processes import drifts, steps_between
from jaxdrw.statespace.system import Process

YEAR = 365.25
DRIFT = (0.02, 1.0)  # the drift's prior: a median in magnitudes a year, and a wide SD in dex
FAR = 1e8  # days: a group that is shifted this far is independent of the rest
ArrayT = TypeVar("ArrayT", Array, Floats)  # priors run in JAX, and in NumPy for scans


class Aligned(NamedTuple):
    """One series, shifted and scaled to match the curve that it is a copy of."""

    name: str
    group: str  # its image, or its band
    copies: tuple[int, int]  # the band and the image of that curve
    time: Floats
    value: Floats  # with the offset and the trend taken off
    error: Floats
    trend: Floats | None  # what was taken off, about its mean; None for the curve itself
    leftover: Floats  # the residual from the model


@dataclass(frozen=True, kw_only=True)
class Shifted(Observation, ABC):
    """Groups (images or bands) follow the `reference`, each within the `window`."""

    stored_as: ClassVar[str]
    group_name: ClassVar[str]
    trend_name: ClassVar[str]  # what figures call a slow change of one group against the others
    is_searched_in_pairs: ClassVar[bool] = False  # whether many groups are first searched singly
    has_rival_modes: ClassVar[bool] = False  # whether `rivals.py` is worth its time
    useful_overlap: ClassVar[float]  # the share of the shorter curve that the default window keeps
    least_odds: ClassVar[float]  # for a reliable shift; set by the false alarm rates in the docs
    shift_sites: ClassVar[tuple[str, ...]]  # the shift, and the parameters that move with it

    reference: str | None
    window: tuple[float, float] | None
    uniform: bool

    @property
    def has_uniform_shifts(self) -> bool:
        return self.uniform

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (Parameter(self.shift_name, 0.0, scale="real", days=1, axis="follower"),)

    def sample(self, sites: Sites, priors: Priors, data: Data) -> Values:
        prior = per_entry(dist.Uniform(data.window[0], data.window[1]), len(data.first) - 1)
        values = {self.shift_name: sites.parameter(self.shift_name, prior)}
        return values | sample_each(self.parameters[1:], sites, priors, data)

    def group_shifts(self, values: Values, data: Data) -> Array:
        """(groups,): the days that are taken off each group's times."""
        return with_reference(values[self.shift_name], data, 0.0)

    def clock(self, values: Values, data: Data) -> Clock:
        """Sort the shifted times. Gradients pass through the times: the order is locally fixed."""
        shift = self.group_shifts(values, data)
        time = data.end - take(shift, data.group)
        order = merge_order(time, jnp.asarray(data.first), jnp.asarray(data.successor))
        return Clock(steps_between(take(time, order)), order, shift)

    def log_shift_prior(self, shifts: ArrayT, data: Data, xp: ModuleType = jnp) -> ArrayT:
        """The log prior of (..., followers) shifts, relative to a uniform one in the window."""
        return xp.zeros(shifts.shape[:-1])

    def loosened(self, values: Values) -> Values:
        """Larger values for the search to try, of parameters that separate fits leave open."""
        return dict(item for part in self.noises for item in part.loosened(values).items())

    @property
    def has_stiff_trends(self) -> bool:
        """Whether each group's own variations are taken to be a polynomial."""
        return False

    @property
    def has_structure(self) -> bool:
        """Whether the shifts are tied together, so that they are optimised and not scanned."""
        return False

    @abstractmethod
    def align(self, result: Fit) -> Iterator[Aligned]:
        """Every series of a fit, moved onto the reference's curve."""

    def shifts_of(self, result: Fit) -> dict[str, float]:
        """Each group's fitted shift, by its name."""
        lc, shifts = result.lightcurve, result.centre[self.shift_name]
        return {self.reference_name(lc): 0.0, **dict(zip(self.followers(lc), shifts, strict=True))}

    def source_curve(self, result: Fit, time: Floats, band: int, image: int) -> Moments:
        """The fitted curve of one band of one image, at times on the reference's clock."""
        images = result.lightcurve.images
        shift = 0.0 if self.has_one_driver else self.shifts_of(result)[images[image]]
        return fitted_curve(result, time + shift, band, image)

    def rows_resting_on(self, follower: str) -> tuple[str, ...]:
        """The other rows of the summary that are unreliable if this follower's shift is."""
        return ()

    def searched(self, data: Data) -> NDArray[np.intp]:
        """The followers whose shifts are not fixed."""
        return Sites(data).free_entries(self.shift_name, len(data.first) - 1)

    def every_shift(self, searched: Floats, data: Data) -> Floats:
        """(..., followers): the searched shifts, with the fixed ones put in their places."""
        fixed = np.asarray(data.fixed.get(self.shift_name, np.zeros(len(data.first) - 1)))
        every = np.tile(fixed, (*np.shape(searched)[:-1], 1))
        every[..., self.searched(data)] = searched
        return every

    @abstractmethod
    def members(self, lc: LightCurve, rows: Rows) -> tuple[tuple[str, ...], NDArray[np.int32]]:
        """The names of the groups, and each row's group."""

    def groups(self, lc: LightCurve, rows: Rows) -> tuple[tuple[str, ...], NDArray[np.int32], int]:
        names, group = self.members(lc, rows)
        if self.reference is not None and self.reference not in names:
            raise InputError(
                f"The reference {self.reference!r} is unknown; the {self.group_name}s are "
                f"{', '.join(names)}."
            )
        return names, group, 0 if self.reference is None else names.index(self.reference)

    def reference_name(self, lc: LightCurve) -> str:
        names, _, reference = self.groups(lc, Rows.of(lc))
        return names[reference]

    def followers(self, lc: LightCurve) -> tuple[str, ...]:
        """The groups that have a shift: all but the reference."""
        names, _, reference = self.groups(lc, Rows.of(lc))
        return names[:reference] + names[reference + 1 :]

    def group_times(self, lc: LightCurve) -> dict[str, Floats]:
        """The times of each group, the reference first."""
        names, group = self.members(lc, Rows.of(lc))
        ordered = (self.reference_name(lc), *self.followers(lc))
        return {name: lc.time[group == names.index(name)] for name in ordered}

    def shift_window(self, lc: LightCurve) -> tuple[float, float]:
        """The user's window, or else every shift that leaves some follower a useful overlap."""
        if self.window is not None:
            return self.window
        reference, *followers = self.group_times(lc).values()
        lows, highs = [], []
        for times in followers:
            needed = self.useful_overlap * min(np.ptp(times), np.ptp(reference))
            lows.append(times[0] - reference[-1] + needed)
            highs.append(times[-1] - reference[0] - needed)
        return float(min(lows)), float(max(highs))

    def dimensions(self, lc: LightCurve) -> Axes:
        return {"follower": ("follower", self.followers(lc))}

    def check_rows(self, lc: LightCurve) -> None:
        kind, names = self.group_name, self.members(lc, Rows.of(lc))[0]
        if len(names) < 2:
            found = f"only one {kind}, {names[0]}" if names else f"no {kind}s"
            raise InputError(
                f"A {self.shift_name} needs at least two {kind}s; the data have {found}."
            )
        for name, epochs in self.group_times(lc).items():
            if len(np.unique(epochs)) < MIN_POINTS:
                raise InputError(
                    f"Too few points to fit: {kind} {name} needs at least {MIN_POINTS} epochs."
                )

    def check_settings(self, given: Given, lc: LightCurve) -> None:
        kind, times = self.group_name, self.group_times(lc)
        low, high = self.window or (0.0, 0.0)
        leader = self.reference_name(lc)
        start, end = times[leader][[0, -1]]
        fixed = given.fixed.get(self.shift_name, np.nan)
        shifts = np.append(0, np.full(len(times) - 1, fixed))
        for (name, epochs), at in zip(times.items(), shifts, strict=True):
            if np.isnan(at) and (epochs[-1] - low <= start or epochs[0] - high >= end):
                raise InputError(
                    f"The {kind}s {leader} ({start:.1f} to {end:.1f}) and {name} "
                    f"({epochs[0]:.1f} to {epochs[-1]:.1f}) never overlap"
                    f"{' within the window' if self.window else ''}. "
                    "Check that their times share one origin, or give a window that joins them."
                )


class Drift(Part):
    """An integrated random walk in some of the groups that are shifted together.

    Args:
        axis: The axis of those groups.
        members: Gives their indices, from the data.
        unit: Gives the size of one magnitude in each group's unit, from the data.
    """

    def __init__(
        self, axis: str, members: Callable[[Data], NDArray[np.intp]], unit: Callable[[Data], Floats]
    ) -> None:
        self.members = members
        self.parameters = (
            Parameter("drift", lambda data: DRIFT[0] * unit(data), DRIFT[1], axis=axis),
        )

    def process(self, values: Values, data: Data, clock: Clock) -> Process:
        assert clock.shift is not None
        group, members = clock.sort(data.group), np.array(self.members(data))
        # A trend depends on its group's observed times, which no shift changes: hence no gradient.
        ahead = lax.stop_gradient(clock.shift[members] - take(clock.shift, group)[:, None])
        age = (clock.sort(data.time)[:, None] + ahead) / YEAR
        return drifts(age, 1.0 * (group[:, None] == members), 3 * values["drift"] ** 2)

    def loosened(self, values: Values) -> Values:
        return {"drift": 10 * values["drift"]}


def fitted_curve(result: Fit, time: Floats, band: int, image: int) -> Moments:
    return moments(result.model, [result.centre], result.lightcurve, rows_at(time, band, image))


def with_reference(followers: Array, data: Data, value: float) -> Array:
    """(groups,): an entry for each follower, and `value` in the reference's place."""
    at = data.reference
    return jnp.concatenate([followers[:at], jnp.full(1, value), followers[at:]])
