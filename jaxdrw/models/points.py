"""The plain arrays that a `GaussianProcess` takes: their checks, and their order in time."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdrw import units
from jaxdrw.errors import InputError
from jaxdrw.models.bins import Bins
from jaxdrw.models.params import is_traced
from jaxdrw.runtime.batching import scan_rows
from jaxdrw.statespace.exposures import Layers
from jaxdrw.statespace.measurements import ABOVE, BELOW, MEASURED, WITHIN
from jaxdrw.times import JD_OF_MJD_ZERO, MJDS, as_days, to_days

_LIMITS = (BELOW, MEASURED, ABOVE, WITHIN)


class Points(NamedTuple):
    """Arrays that broadcast to (..., n). Each is NumPy's unless it is traced."""

    time: Any
    band: Any
    error: Any
    mean: Any
    mask: Any
    limit: Any = None
    exposure: Any = None

    @classmethod
    def checked(
        cls,
        time: Any,
        band: Any,
        error: Any,
        mean: Any,
        mask: Any,
        limit: Any = None,
        exposure: Any = None,
    ) -> Points:
        """Convert a user's arrays, and refuse a bad shape or, if it is not traced, a bad value."""
        time = jnp.asarray(time, float) if is_traced(time) else to_days("time", time)[0]
        if time.ndim == 0 or time.shape[-1] == 0:
            raise InputError(f"time needs an entry for each point, but its shape is {time.shape}.")
        band, mask = _array(band), _array(True if mask is None else mask)
        if mask.dtype != bool:
            raise InputError(
                f"mask must be true for each row that counts, not of type {mask.dtype}."
            )
        if band.dtype.kind not in "iuf":
            raise InputError(
                f"band must hold indices into the parameters' bands, not {band.dtype} labels. A "
                "light curve has them as lc.band_index."
            )
        points = cls(time, band, numbers("error", error), numbers("mean", mean), mask)
        if exposure is not None:
            days = exposure if is_traced(exposure) else to_days("exposure", exposure)[0]
            points = points._replace(exposure=numbers("exposure", days))
        if limit is not None and (limit := _array(limit)).dtype == bool:
            raise InputError("limit must say which side each row is on: -1, 0, 1 or 2, not a bool.")
        points = points._replace(limit=limit)
        for name, array in points.arrays.items():
            check_length(name, array, time.shape[-1])
        broadcast({name: array.shape[:-1] for name, array in points.arrays.items()})
        if limit is not None:
            points = points._replace(mask=(mask := mask | (limit != MEASURED)))
            points.refuse("limit", limit, lambda at: np.isin(at, _LIMITS), "-1, 0, 1 or 2")
        if exposure is not None:
            points.refuse(
                "exposure", points.exposure, lambda at: (at >= 0) & (at < np.inf), "0 or more days"
            )
        for name in ("time", "error", "mean"):
            points.refuse(name, getattr(points, name), np.isfinite, "finite")
        points.refuse("error", points.error, lambda error: error > 0, "positive")
        if not is_traced((time, mask)):
            for row in np.where(mask, time, np.nan).reshape(-1, time.shape[-1]):
                as_days("time", row[np.isfinite(row)])  # refuses seconds, and JD mixed with MJD
        return points

    @property
    def size(self) -> int:
        return self.time.shape[-1]

    @property
    def arrays(self) -> dict[str, Any]:
        return {name: array for name, array in self._asdict().items() if array is not None}

    @property
    def is_measured(self) -> Any:
        return self.mask if self.limit is None else self.mask & (self.limit == MEASURED)

    @property
    def end(self) -> Any:
        """The end of each row's exposure, which sets the rows' order."""
        return self.time if self.exposure is None else self.time + self.exposure / 2

    def layers(self) -> tuple[Layers, Layers] | None:
        """As in `Bins`; or None, if what they depend on is traced."""
        columns = (self.time, self.exposure, self.band, self.mask)
        if self.exposure is None or is_traced(columns):
            return None
        time, exposure, band, mask = np.broadcast_arrays(*columns)
        rows, found = np.full((2, *time.shape), -1, np.int32), []
        for at in np.ndindex(time.shape[:-1]):
            if (kept := mask[at]).any():
                days = time[at][kept] - time[at][kept][0]
                found.append(Bins.of(days, exposure[at][kept], band[at][kept].astype(int))[2:])
                rows[:, *at, kept] = [layers.of_row for layers in found[-1]]
        are_apart = all(own.are_apart for own, _ in found)
        own, shared = (
            Layers(rows[kind], max([1, *(pair[kind].count for pair in found)]), are_apart)
            for kind in (0, 1)
        )
        return own, shared

    def refuse(self, name: str, array: Any, is_good: Any, rule: str) -> None:
        """Refuse an array that breaks a rule in a row that counts. Traced ones are let through."""
        if not is_traced((array, self.mask)):
            bad = ~is_good(array) & self.mask
            units.refuse_rows(name, np.broadcast_to(array, bad.shape), bad, rule)

    def check_bands(self, k: int) -> None:
        rule = f"a whole number from 0 to {k - 1}, as the parameters have {k} band{'s' * (k > 1)}"
        self.refuse("band", self.band, lambda band: np.isin(band, range(k)), rule)

    def followed_by(self, others: Points) -> Points:
        """One object's points, and then more. Both must have full arrays."""
        more = {
            name: jnp.zeros_like(self[at], shape=others.size)
            for at, name in enumerate(self._fields)
            if self[at] is not None
        } | others.arrays
        return Points(
            **{name: jnp.concatenate([own, more[name]]) for name, own in self.arrays.items()}
        )


def numbers(name: str, given: Any) -> Any:
    """An array of floats with at least one axis."""
    array = jnp.asarray(given, float) if is_traced(given) else units.real_numbers(name, given)
    return array if array.ndim else array[None]


def check_length(name: str, array: Any, n: int) -> None:
    if array.shape[-1] not in (1, n):
        raise InputError(
            f"{name} has shape {array.shape}, but its last axis must have an entry for each of the "
            f"{n} times. For one number in each object, write {name}[..., None]."
        )


def broadcast(shapes: dict[str, tuple[int, ...]]) -> tuple[int, ...]:
    """The batch shape of arrays that have these leading axes."""
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        found = ", ".join(f"{name} has {shape}" for name, shape in shapes.items() if shape)
        raise InputError(f"The leading (batch) axes do not broadcast together: {found}.") from None


def _array(given: Any) -> Any:
    array = jnp.asarray(given) if is_traced(given) else np.asarray(given)
    return array if array.ndim else array[None]


def with_origin_of(points: Points, time: Any) -> Any:
    """Convert times between JD and MJD, to match those of the points."""
    if not is_traced((points.time, points.mask, time)):
        own = np.broadcast_to(points.time, shape := np.broadcast(points.time, points.mask).shape)
        own = own[np.broadcast_to(points.mask, shape)]
        return as_days("time", time.ravel(), like=own).reshape(time.shape) if len(own) else time

    def is_mjd(days: Any) -> Any:
        return (days > MJDS[0]) & (days < MJDS[1])

    last = jnp.max(jnp.where(points.mask, points.time, -jnp.inf))
    to_jd, to_mjd = (
        is_mjd(a - JD_OF_MJD_ZERO) & is_mjd(b) for a, b in ((last, time), (time, last))
    )
    return time + JD_OF_MJD_ZERO * (1.0 * to_jd - to_mjd)


def is_in_order(time: Any, mask: Any) -> bool:
    """Whether the times of the rows that count never decrease. The arrays must not be traced."""
    counted = np.where(mask, time, -np.inf)
    return bool(np.all((np.maximum.accumulate(counted, axis=-1) == counted) | ~mask))


def time_order(time: Any, mask: Any) -> Any:
    """The order that sorts the rows that count, along the last axis, with the others last."""
    if not is_traced((time, mask)):
        return np.argsort(np.where(mask, time, np.inf), kind="stable")
    key = lax.stop_gradient(jnp.where(mask, time, jnp.inf))
    # A sort costs more than the filter. Unlike `cond`, this loop skips it under `vmap` too.
    return lax.while_loop(
        lambda state: state[0],
        lambda _: (jnp.bool_(False), jnp.argsort(key, stable=True)),
        (jnp.any(key[..., 1:] < key[..., :-1]), lax.broadcasted_iota(int, key.shape, key.ndim - 1)),
    )[1]


def filled(points: Points, k: int, *, has_mask: bool) -> tuple[Points, Array]:
    """Give one object's masked rows harmless numbers. Its other rows must be in time order.

    The second result is 0; or NaN if traced arrays, which nothing could check, hold a band that
    does not exist, an error that is not positive, or times that are out of order.
    """
    (_, band, error, mean, mask, limit, exposure), time = points, points.end
    counted = lax.stop_gradient(jnp.where(mask, time, -jnp.inf))
    first = jnp.min(jnp.where(mask, counted, jnp.inf))
    first = jnp.where(jnp.isfinite(first), first, 0.0)
    if has_mask:  # a masked row takes the time of the row before it, so the process stands still
        latest = scan_rows(lambda before, now: (jnp.maximum(before, now),) * 2, first, counted)[1]
    else:
        latest = jnp.maximum(jnp.append(first, counted[:-1]), jnp.maximum(counted, first))
    index = jnp.clip(jnp.where(mask, band, 0), 0, k - 1).astype(np.int32)
    is_valid = jnp.all(~mask | ((latest == time) & (index == band) & (error > 0)))
    time, error = jnp.where(mask, time, latest), jnp.where(mask, error, 1.0)
    mean, limit, exposure = jax.tree.map(lambda at: jnp.where(mask, at, 0), (mean, limit, exposure))
    if exposure is not None:
        time, is_valid = time - exposure / 2, is_valid & jnp.all(exposure >= 0)
    rows = Points(time, index, error, mean, mask, limit, exposure)
    return rows, jnp.where(is_valid, 0.0, jnp.nan)
