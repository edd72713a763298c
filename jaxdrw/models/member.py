"""One object of a `GaussianProcess`'s batch, and what each of its methods does to it. Pure JAX."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdrw.models import points as arrays
from jaxdrw.models.bins import TOUCHING, Bins
from jaxdrw.models.data import Data
from jaxdrw.models.parameter import Values
from jaxdrw.models.params import in_range
from jaxdrw.models.parts.base import take
from jaxdrw.models.points import Points
from jaxdrw.models.source import Source
from jaxdrw.statespace.exposures import Layers
from jaxdrw.statespace.likelihood import log_marginal
from jaxdrw.statespace.measurements import weigh
from jaxdrw.statespace.pseudo import Pseudo, predictions
from jaxdrw.statespace.smoother import draw_posterior, smooth
from jaxdrw.statespace.system import System


class Moments(NamedTuple):
    """The mean and the variance of the noise-free curve at each point that was asked for."""

    mean: Any
    variance: Any


class Member(NamedTuple):
    """One object of a batch, with its rows in the order of the ends of their exposures."""

    model: Source
    values: Values
    points: Points
    order: Array | None
    bins: Bins | None
    is_lognormal: bool
    fault: Array  # 0, or NaN if traced arrays hold values that would have been refused

    @classmethod
    def of(
        cls,
        model: Source,
        values: Values,
        points: Points,
        order: Array | None,
        layers: tuple[Layers, Layers] | None,
        is_lognormal: bool,
    ) -> Member:
        rows, k = _full(points), len(values["mu"])
        if order is not None:
            rows, layers = jax.tree.map(partial(take, order=order), (rows, layers))
        rows, fault = arrays.filled(rows, k, has_mask=points.mask.size > 1)
        bins, is_valid = (None, True) if rows.exposure is None else _bins(rows, layers, k)
        fault = jnp.where(in_range(model, values) & is_valid, fault, jnp.nan)
        return cls(model, values, rows, order, bins, is_lognormal, fault)

    def log_prob(self, value: Array) -> Array:
        return log_marginal(self._system(self._data(value))) + self.fault

    def draw(self, key: Array, noise: Array) -> Array:
        key, data = jax.random.wrap_key_data(key), replace(self._data(), terms=(), pseudo=None)
        return self._unsort(self.model.draw(key, self.values, data, noise))

    def left_out(self, value: Array) -> Array:
        data, mean, variance = self._from_the_others(value)
        rows = data.measured(self.model.variance(self.values, data))
        return self._unsort(weigh(rows, mean, variance).log_density)

    def draw_left_out(self, value: Array, normal: Array, other: Array) -> Array:
        data, mean, variance = self._from_the_others(value)
        noise = self.model.variance(self.values, data)
        flux = self.model.in_data(mean + normal * jnp.sqrt(variance), data)
        return self._unsort(flux + other * jnp.sqrt(noise))

    def mean(self) -> Array:
        return self._unsort(self._moments()[0])

    def variance(self) -> Array:
        return self._unsort(self._moments()[1] + self.model.variance(self.values, self._data()))

    def predict(self, value: Array, queries: Points) -> Moments:
        joined, data, system = self._with_queries(value, queries)
        smoothed = smooth(system)
        found = self.model.moments_in_data(
            self._level(data) + smoothed.mean, smoothed.variance, data
        )
        return Moments(*(joined._unsort(part)[self.points.size :] for part in found))

    def draw_given(self, value: Array, queries: Points, key: Array) -> Array:
        joined, data, system = self._with_queries(value, queries)
        latent = self._level(data) + draw_posterior(jax.random.wrap_key_data(key), system)
        return joined._unsort(self.model.in_data(latent, data))[self.points.size :]

    def _sort(self, column: Array) -> Array:
        return column if self.order is None else take(column, self.order)

    def _unsort(self, column: Array) -> Array:
        """A result for each row, in the caller's order and with 0 in the masked rows."""
        column = jnp.where(self.points.mask, column, 0.0) + self.fault
        if self.order is None:
            return column
        return column.at[self.order].set(column, unique_indices=True)

    def _data(self, value: Array | None = None) -> Data:
        time, band, error, mean, mask, limit, _ = self.points
        level = self.values["mu"][band] + mean
        value = level if value is None else jnp.where(mask, self._sort(value), level)
        data = replace(Data.of_rows(time, band, value, error, mask, level), bins=self.bins)
        if (
            self.is_lognormal
        ):  # the filter works about the present μ, and its gradient is in `level`
            median = lax.stop_gradient(self.values["mu"])
            level = median[band] * (
                1 + jnp.log(self.values["mu"] / median)[band] + mean / self.values["mu"][band]
            )
            data = replace(data, median=median, fixed_mean=level)
        if limit is None and not self.is_lognormal:
            return data
        data = replace(data, limit=limit)
        return replace(data, pseudo=Pseudo.first(lax.stop_gradient(data.measured(error**2))))

    def _system(self, data: Data) -> System:
        return self.model.system(self.values, data)

    def _level(self, data: Data) -> Array:
        return jnp.asarray(self.model.row_means(self.values, data).known)

    def _moments(self) -> tuple[Array, Array]:
        process = self.model.process(self.values, data := self._data())[0]
        variance = jnp.sum(process.loading * process.cross_covariance, axis=1)
        return self.model.moments_in_data(self._level(data), variance, data)

    def _from_the_others(self, value: Array) -> tuple[Data, Array, Array]:
        """The mean and the variance of each row's latent value, as the other rows predict it."""
        mean, variance = predictions(self._system(data := self._data(value)))
        return data, self._level(data) + mean, variance

    def _with_queries(self, value: Array, queries: Points) -> tuple[Member, Data, System]:
        """The object with rows to predict after its own, and their data and system."""
        points, m = self.points.followed_by(_full(queries)), queries.size
        layers = None
        if self.bins is not None:  # the queries are instants, which may lie within the bins
            own, shared = (
                Layers(jnp.append(at.of_row, np.full(m, -1)), at.count) for at in self.bins[2:]
            )
            layers = own, shared
        order = arrays.time_order(points.end, points.mask)
        joined = Member.of(self.model, self.values, points, order, layers, self.is_lognormal)
        joined = joined._replace(fault=joined.fault + self.fault)
        data = joined._data(jnp.append(self._sort(value), jnp.zeros(m)))
        observed = joined._sort(jnp.append(self.points.mask, jnp.zeros(m, bool)))
        system = self._system(data := replace(data, observed=observed))
        value, noise = (jnp.where(observed, row, 0.0) for row in (system.value, system.noise))
        return joined, data, system._replace(value=value, noise=noise)


def _bins(rows: Points, layers: tuple[Layers, Layers] | None, k: int) -> tuple[Bins, Array]:
    """The bins, and whether no two in one layer overlap. By default each band has one layer."""
    is_bin, end = rows.exposure > 0, rows.end
    own, shared = layers or (Layers(0 * rows.band, 1), Layers(rows.band, k))
    own, shared = (replace(at, of_row=jnp.where(is_bin, at.of_row, -1)) for at in (own, shared))
    in_layer = (rows.band * own.count + own.of_row)[:, None] == np.arange(k * own.count)
    ends = lax.cummax(
        jnp.where(in_layer & is_bin[:, None], lax.stop_gradient(end)[:, None], -jnp.inf)
    )
    before = jnp.where(in_layer[1:], ends[:-1], -jnp.inf).max(axis=1)
    overlap = (
        jnp.maximum(jnp.append(-jnp.inf, before) - lax.stop_gradient(end - rows.exposure), 0.0)
        * is_bin
    )
    bins = Bins(rows.exposure / 2, rows.exposure - overlap, own, shared)
    return bins, jnp.all(overlap <= 1.01 * TOUCHING * rows.exposure)


def _full(points: Points) -> Points:
    return jax.tree.map(lambda array: jnp.broadcast_to(array, points.size), points)
