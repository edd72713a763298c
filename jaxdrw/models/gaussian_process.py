"""The likelihood as a NumPyro distribution on plain arrays, for models that users write."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import copy
from math import prod
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array, lax
from jax.typing import ArrayLike

from jaxdrw.errors import InputError
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models import points as arrays
from jaxdrw.models.data import Data, padded_length
from jaxdrw.models.epochs import exposures, limit_kind, limits_in_bands, used_exposure
from jaxdrw.models.member import Member, Moments
from jaxdrw.models.observation import refuse_images
from jaxdrw.models.parameter import Values
from jaxdrw.models.params import (
    AnyParams,
    batched_values,
    check_whole,
    event_shape,
    is_traced,
    simplest_model,
)
from jaxdrw.models.points import Points
from jaxdrw.models.sampling import span_and_cadence
from jaxdrw.models.source import Source
from jaxdrw.runtime import devices
from jaxdrw.runtime.programs import subprogram
from jaxdrw.runtime.settings import check_runtime
from jaxdrw.statespace.measurements import MEASURED


class GaussianProcess(dist.Distribution):
    """The distribution of n measurements of a multi-band process, with every method in O(n).

    It is a NumPyro distribution: `numpyro.sample("y", gp, obs=value)`. Any argument may be traced,
    so `jit`, `grad`, `hessian` and `vmap` work in the parameters, times, errors and mean. Leading
    axes of the arrays and of the parameters are batch axes, and broadcast together. Shapes are
    always checked, and so are values that are not traced. A traced value outside its range gives
    NaN.

    Args:
        params: A `Params` or `KernelParams`. Each parameter's last axis is the bands, or has
            length 1 if they share it.
        time: (..., n) days, in any order. Times may tie.
        band: (..., n) indices into the bands of `params`, or one for all the rows.
        error: (..., n) the SD of each measurement's noise, or one for all.
        mean: (..., n) what is added to `mu` in each row, or one number for all.
        mask: (..., n) true for the rows that count. The others may hold anything, even NaN.
        limit: (..., n) 0 for a measurement. For a limit, which counts whatever `mask` says: -1 if
            the measurement was below the row's value, as a faint flux is; 1 if it was above, as a
            faint magnitude is; and 2 if it was within ± that value. Second derivatives are then
            approximate.
        exposure: (..., n) the days that each row is an average over, about its time. Exposures in
            one band may overlap only if they, the times, the bands and the mask are not traced.
        assume_sorted: Promise that traced times are in order, which saves looking. If they are
            not, the results are NaN. Times that are not traced need no promise.
        validate_args: NumPyro's own option. The checks above are made whatever it is.
    """

    support = dist.constraints.real_vector
    arg_constraints: ClassVar[dict[str, dist.constraints.Constraint]] = {}
    pytree_data_fields = ("_values", "_points", "_order", "_layers")
    pytree_aux_fields = ("_model",)

    def __init__(
        self,
        params: AnyParams,
        time: ArrayLike,
        band: ArrayLike,
        error: ArrayLike,
        mean: ArrayLike = 0.0,
        mask: ArrayLike | None = None,
        *,
        limit: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
        assume_sorted: bool = False,
        validate_args: bool | None = None,
    ) -> None:
        check_whole(params, "GaussianProcess")
        check_runtime()
        points = Points.checked(time, band, error, mean, mask, limit, exposure)
        known = not is_traced((points.band, points.mask))
        fallback = int(np.nanmax(np.where(points.mask, points.band, 0))) + 1 if known else 1
        values, k = batched_values(params, fallback)
        points.check_bands(k)
        is_sorted = assume_sorted and limit is None and exposure is None
        if not is_traced((points.end, points.mask)):
            is_sorted = arrays.is_in_order(points.end, points.mask)
            if assume_sorted and not arrays.is_in_order(points.time, points.is_measured):
                raise InputError("The times are not in order, so leave out assume_sorted.")
        values = _with_periods(params.model, values, points)
        (self._model, self._values), self._points = simplest_model(params, values), points
        self._order = None if is_sorted else arrays.time_order(points.end, points.mask)
        self._layers = points.layers()
        super().__init__(self.batch_shape, (points.size,), validate_args=False)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The leading axes, found from the arrays so that they are right inside `vmap` too."""
        shapes = {name: array.shape[:-1] for name, array in self._points.arrays.items()}
        for name, ndim in _event_ndims(self._model).items():
            shapes[name] = self._values[name].shape[: self._values[name].ndim - ndim]
        return arrays.broadcast(shapes)

    @property
    def points(self) -> Points:
        """The times, bands, errors, means and so on, as arrays that broadcast together."""
        return self._points

    def mask(self, mask: ArrayLike) -> dist.Distribution:
        """NumPyro's `mask`. It leaves out objects, or points if its last axis is the points'."""
        if not _is_of_points(mask, self):
            return super().mask(mask)
        masked = copy(self)
        masked._points = self._points._replace(mask=self._points.mask & mask)
        return masked

    def expand(self, batch_shape: Sequence[int]) -> dist.Distribution:
        """NumPyro's `expand`, which a plate calls."""
        return self if tuple(batch_shape) == self.batch_shape else _Repeated(self, batch_shape)

    def log_prob(self, value: ArrayLike) -> Array:
        """(...,): the log density of the rows that count, with its 2π terms.

        Args:
            value: (..., n) the measurements.
        """
        return self._map(Member.log_prob, self._checked(value))

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """`(*sample_shape, ..., n)`: exact draws, with noise. They are 0 in masked rows.

        Args:
            key: A JAX random key.
            sample_shape: The shape of the set of draws.
        """
        signal_key, noise_key = jax.random.split(key)
        shape = (*sample_shape, *self.batch_shape)
        noise = jax.random.normal(noise_key, (*shape, *self.event_shape))
        return self._map(Member.draw, _key_data(signal_key, shape), noise)

    def leave_one_out(self, value: ArrayLike) -> Array:
        """(..., n): each point's log density given all the others, which `arviz.loo` needs.

        It is 0 in masked rows. For a limit it is the log of its probability.

        Args:
            value: (..., n) the measurements.
        """
        return self._map(Member.left_out, self._checked(value))

    def sample_left_out(self, key: Array, value: ArrayLike) -> Array:
        """(..., n): a draw of each point given all the others, which `arviz.loo_pit` needs."""
        shape = self._shape_with((checked := self._checked(value),))
        return self._map(
            Member.draw_left_out, checked, *jax.random.normal(key, (2, *shape, *self.event_shape))
        )

    def predict(
        self, value: ArrayLike, time: ArrayLike, band: ArrayLike, mean: ArrayLike | None = None
    ) -> Moments:
        """The `mean` and `variance` of the noise-free curve at m new points, each (..., m).

        Args:
            value: (..., n) the measurements.
            time: (..., m) days, in any order. JD and MJD are converted to the process's own.
            band: (..., m) indices into the bands, or one for all.
            mean: (..., m) what is added to `mu` there. It is needed if the process's own `mean`
                differs between its rows.
        """
        return self._map(Member.predict, self._checked(value), self._queries(time, band, mean))

    def sample_given(
        self,
        key: Array,
        value: ArrayLike,
        time: ArrayLike,
        band: ArrayLike,
        mean: ArrayLike | None = None,
        sample_shape: tuple[int, ...] = (),
    ) -> Array:
        """`(*sample_shape, ..., m)`: joint draws of the noise-free curve, given the measurements.

        Args:
            key: A JAX random key.
            value, time, band, mean: As in `predict`.
            sample_shape: The shape of the set of draws.
        """
        inputs = (self._checked(value), self._queries(time, band, mean))
        shape = (*sample_shape, *self._shape_with(inputs))
        return self._map(Member.draw_given, *inputs, _key_data(key, shape))

    @property
    def mean(self) -> Array:
        """(..., n): each row's expected value, or 0 if it is masked."""
        return self._map(Member.mean)

    @property
    def variance(self) -> Array:
        """(..., n): each row's variance, with its noise, or 0 if it is masked."""
        return self._map(Member.variance)

    def realise(self, seed: int, noise: ArrayLike) -> Array:
        """A draw of one object with this noise, which is in units of each row's SD."""
        return self._map(Member.draw, _key_data(jax.random.key(seed), ()), noise)

    def noise_variance(self, band: Any, error: Any) -> Any:
        """The variance of one object's measurements in these bands, with any jitter."""
        unused = np.zeros(len(band))
        data = Data.of_rows(unused, band, unused, error, unused, unused)
        return self._model.variance(self._values, data)

    def _checked(self, value: ArrayLike) -> Any:
        array, n = arrays.numbers("value", value), self._points.size
        if array.shape[-1] != n:
            raise InputError(f"value has shape {array.shape}, but there are {n} times.")
        self._shape_with((array,))
        self._points.refuse("value", array, np.isfinite, "finite, unless it is masked")
        return array

    def _queries(self, time: ArrayLike, band: ArrayLike, mean: ArrayLike | None) -> Points:
        if mean is None and self._points.mean.shape[-1] > 1:
            raise InputError("The process has a mean for each row, so give one for the new points.")
        times = time if np.ndim(time) else arrays.numbers("time", time)
        queries = Points.checked(
            times, band, 1.0, self._points.mean if mean is None else mean, None
        )
        queries.check_bands(self._values["mu"].shape[-1])
        return queries._replace(time=arrays.with_origin_of(self._points, queries.time))

    def _shape_with(self, inputs: tuple[Any, ...]) -> tuple[int, ...]:
        leading = (np.shape(leaf)[:-1] for leaf in jax.tree.leaves(inputs))
        shapes = {"the process": self.batch_shape}
        return arrays.broadcast(shapes | {f"an argument of {shape}": shape for shape in leading})

    def _map(self, function: Callable[..., Any], *inputs: Any) -> Any:
        arguments = (self._values, self._points, self._order, self._layers, inputs)
        return _over_batch(
            self._model,
            arguments,
            function=function,
            shape=self._shape_with(inputs),
            is_lognormal=bool(self._model.lognormal),
            together=self._runs_together(function),
        )

    def _runs_together(self, function: Callable[..., Any]) -> bool:
        """Whether to use `vmap`. Outside its kernel, a CPU is quickest on one object at a time."""
        only_filters = function not in (Member.draw, Member.draw_given)
        bands, has_bins = self._values["mu"].shape[-1], self._points.exposure is not None
        in_lanes = self._model.runs_in_lanes(bands, has_bins=has_bins)
        return devices.usual().platform != "cpu" or (only_filters and in_lanes)


class _Repeated(dist.ExpandedDistribution):
    """A process under a plate, which must be over light curves and not over their points."""

    def mask(self, mask: ArrayLike) -> dist.Distribution:
        if _is_of_points(mask, self):
            return self.base_dist.mask(mask).expand(self.batch_shape)
        return super().mask(mask)

    def expand(self, batch_shape: Sequence[int]) -> dist.Distribution:
        return self.base_dist.expand(np.broadcast_shapes(self.batch_shape, tuple(batch_shape)))

    def log_prob(self, value: ArrayLike, intermediates: object = None) -> Array:
        density = self.base_dist.log_prob(value)
        if prod(shape := np.broadcast_shapes(density.shape, self.batch_shape)) > density.size:
            raise InputError(
                f"A plate of shape {self.batch_shape} would count each light curve several times. "
                "A GaussianProcess already covers all of a curve's points, so take it out of any "
                "plate over them."
            )
        return density.reshape(shape)


def _is_of_points(mask: ArrayLike, process: dist.Distribution) -> bool:
    """Whether a mask has an entry for each point, and cannot be one for each object."""
    shape, batch = np.shape(mask), process.batch_shape
    fits_batch = len(shape) <= len(batch) and shape[-1:] == batch[-1:]
    return shape[-1:] == process.event_shape and not fits_batch


def log_likelihood(params: AnyParams, lc: LightCurve) -> Array:
    """The log-density of the light curve, with its 2π terms, in O(n) time and memory.

    `jit`, `grad`, `vmap` and higher derivatives all work. In a NumPyro model of your own, use
    `GaussianProcess`, which also takes a traced mean, errors or times.

    Args:
        params: A `Params` or `KernelParams`, with an entry for each of the light curve's bands.
        lc: The light curve.
    """
    if not isinstance(params, AnyParams) or not isinstance(lc, LightCurve):
        found = f"{type(params).__name__} and {type(lc).__name__}"
        raise InputError(f"log_likelihood takes a Params and then a LightCurve, not {found}.")
    check_whole(params, "log_likelihood")
    process, value = process_of(params, lc)
    return process.log_prob(value)


def process_of(params: AnyParams, lc: LightCurve) -> tuple[GaussianProcess, Any]:
    """The distribution of a light curve's values, and those values with the same padding."""
    refuse_images(lc)
    check_runtime()
    if params.model.lognormal and (lc.unit == "mag" or lc.difference):
        raise InputError("The parameters are of a log-normal flux, so they need total fluxes.")
    values, is_known = params.checked(lc.bands), not is_traced(lc)
    limits = limits_in_bands(lc) if is_known else lc.limits
    rows: dict[str, Any] = {
        "time": lc.time,
        "band": lc.band_index,
        "error": lc.error,
        "value": lc.value,
    }
    curves, xp = [lc], np if is_known else jnp
    if limits is not None:
        band = xp.array([lc.bands.index(name) for name in limits.bands])[limits.band_index]
        more = (limits.time, band, limits.error, limits.value)
        rows = {name: xp.append(rows[name], its) for name, its in zip(rows, more, strict=True)}
        rows["limit"] = np.repeat([MEASURED, limit_kind(lc)], [len(lc), len(limits)])
        curves.append(limits)
    if any(each.exposure is not None for each in curves):
        rows["exposure"] = (
            used_exposure(lc, limits) if is_known else xp.concatenate([*map(exposures, curves)])
        )
    mask, n = np.ones(1, bool), len(rows["time"])
    if is_known and not is_traced(values):  # in a loop over objects, compile only a few lengths
        places = np.arange(padded_length(n))
        rows, mask = jax.tree.map(lambda row: np.take(row, places, mode="clip"), rows), places < n
    value = rows.pop("value")
    # The light curve has checked its rows.
    process, points = object.__new__(GaussianProcess), Points(**rows, mean=np.zeros(1), mask=mask)
    is_sorted = points.limit is None and points.exposure is None
    process._model, process._points = params.model, points
    process._values = _with_periods(params.model, values, points)
    process._order = None if is_sorted else arrays.time_order(points.end, mask)
    process._layers = points.layers()
    dist.Distribution.__init__(process, (), (points.size,), validate_args=False)
    return process, value


def _with_periods(model: Source, values: Values, points: Points) -> Values:
    """Add the periods that the points sample, for a kernel that needs them, and check it there."""
    if not any(term.sampling for term in model.components):
        return values
    rows = points.time, points.band, points.is_measured
    if model.parameters.keys() - values.keys():
        values = model.with_periods(
            values, *span_and_cadence(*rows, jnp if is_traced(rows) else np)
        )
    with jax.ensure_compile_time_eval():
        for term in () if is_traced(values) else model.components:
            term.check_values(values)
    return values


def _event_ndims(model: Source) -> dict[str, int]:
    return {name: len(event_shape(parameter, 1)) for name, parameter in model.parameters.items()}


def _key_data(key: Array, shape: tuple[int, ...]) -> Array:
    """`(*shape, 2)`: a key for each draw, as numbers, so that keys batch as other arrays do."""
    return jax.random.key_data(jax.random.split(key, shape) if shape else key)


@subprogram
def _over_batch(
    model: Source,
    arguments: tuple[Any, ...],
    *,
    function: Callable[..., Any],
    shape: tuple[int, ...],
    is_lognormal: bool,
    together: bool,
) -> Any:
    """Apply a function of one object to each object of a batch of this shape."""

    def of_one(values: Values, points: Points, order: Any, layers: Any, inputs: Any) -> Any:
        return function(Member.of(model, values, points, order, layers, is_lognormal), *inputs)

    if not shape:
        return of_one(*arguments)
    leaves, structure = jax.tree.flatten(arguments)
    ndims = jax.tree.leaves((_event_ndims(model), jax.tree.map(lambda _: 1, arguments[1:])))
    batched = {}  # by their places among the leaves; the objects share the others
    for place, (leaf, ndim) in enumerate(zip(leaves, ndims, strict=True)):
        if leaf.ndim > ndim:
            event = leaf.shape[leaf.ndim - ndim :]
            batched[place] = jnp.broadcast_to(leaf, shape + event).reshape(prod(shape), *event)

    def of_member(member: dict[int, Array]) -> Any:
        merged = [member.get(place, leaf) for place, leaf in enumerate(leaves)]
        return of_one(*jax.tree.unflatten(structure, merged))

    results = jax.vmap(of_member)(batched) if together else lax.map(of_member, batched)
    return jax.tree.map(lambda result: result.reshape(shape + result.shape[1:]), results)
