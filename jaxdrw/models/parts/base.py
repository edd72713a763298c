"""`Part`, the base class of means and noises. A subclass overrides only the methods it needs."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array
from jax.typing import ArrayLike
from numpyro.distributions.transforms import AffineTransform

from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.data import Data, Rows, Terms
from jaxdrw.models.parameter import SOURCE, Axes, Parameter, Values, per_entry
from jaxdrw.models.priors import Priors
from jaxdrw.models.sites import Sites
from jaxdrw.statespace.system import Process


class Clock(NamedTuple):
    """The order of the rows in the source's time. Delays make it differ from the data's order."""

    steps: Array  # (n,) days since the row before
    order: Array | None = None  # None if the rows are in that order already
    shift: Array | None = None  # (groups,) days

    def sort(self, column: Array) -> Array:
        return column if self.order is None else take(column, self.order)


class RowMeans(NamedTuple):
    """Each row's mean is `known + design @ β`, for the coefficients β that are integrated out."""

    known: Array | float  # (n,), or 0
    design: Array  # (n, p)


class Part:
    """A mean or a noise. `Model` calls each of these methods on every part, in the parts' order.

    The methods that take `values` run under JAX, and `added_variance` on NumPy's arrays too.
    """

    parameters: tuple[Parameter, ...] = ()  # those that are sampled
    coefficients: tuple[Parameter, ...] = ()  # those that are linear, and integrated out

    @property
    def sampled(self) -> tuple[Parameter, ...]:
        """The part's `parameters`, where those that name no axis become single numbers."""
        return tuple(replace(p, axis=None) if p.axis == SOURCE else p for p in self.parameters)

    def sample(self, sites: Sites, priors: Priors, data: Data) -> Values:
        return sample_each(self.parameters, sites, priors, data)

    def guess(self, data: Data) -> Values:
        """The values of the part's parameters at which an optimiser starts."""
        return {parameter.name: centre_in(parameter, data) for parameter in self.parameters}

    def terms(self, lc: LightCurve, rows: Rows) -> list[Terms]:
        """The part's columns of the design matrix, at these rows."""
        return []

    def arrays(self, lc: LightCurve, rows: Rows) -> dict[str, ArrayLike]:
        """Any other arrays that the part needs. It can read them later from `Data.of_parts`."""
        return {}

    def dimensions(self, lc: LightCurve) -> Axes:
        """Any new axes that the part's parameters have."""
        return {}

    def row_means(self, values: Values, data: Data, before: RowMeans) -> RowMeans:
        """The rows' means after this part, given the means `before` it."""
        return before

    def gain(self, values: Values, data: Data) -> Array | None:
        """(n,): the factor by which the part multiplies each row's variability, or None."""
        return None

    def added_variance(self, values: Values, data: Data, before: Any) -> Any:
        """(n,): the white noise beyond the stated errors, given what earlier parts add."""
        return before

    @property
    def changes_noise(self) -> bool:
        return type(self).added_variance is not Part.added_variance

    def process(self, values: Values, data: Data, clock: Clock) -> Process | None:
        """The correlated noise that the part adds, or None."""
        return None

    def loosened(self, values: Values) -> Values:
        """Looser values for a search for shifts to retry, as separate fits do not set them."""
        return {}

    def check(self, lc: LightCurve) -> None:
        """Refuse a light curve that the part does not suit."""


def sample_each(
    parameters: tuple[Parameter, ...], sites: Sites, priors: Priors, data: Data
) -> Values:
    """Sample each parameter, in the shape of its centre, from the user's prior or its default."""
    values = {}
    for parameter in parameters:
        prior, centre = prior_of(parameter, priors, data), parameter.centre_for(data)
        coordinates = None
        if parameter.axis == SOURCE and prior.support is dist.constraints.real:
            # A user's parameter may be a date, so it is fitted in SDs from its prior's centre.
            located = prior if hasattr(prior, "loc") else prior_of(parameter, Priors(), data)
            coordinates = AffineTransform(located.loc, located.scale)
        shaped = per_entry(prior, len(centre)) if jnp.ndim(centre) else prior
        values[parameter.name] = sites.parameter(parameter.name, shaped, coordinates=coordinates)
    return values


def prior_of(parameter: Parameter, priors: Priors, data: Data) -> dist.Distribution:
    """The user's prior for a parameter, or else its default prior."""
    given = priors.replaced.get(parameter.name)
    return given or parameter.prior(parameter.centre_for(data), _unit(parameter, data))


def centre_in(parameter: Parameter, data: Data) -> Array | float:
    """The centre of a parameter's default prior, in the data's unit."""
    return parameter.centre_for(data) * _unit(parameter, data)


def _unit(parameter: Parameter, data: Data) -> Array | float:
    """How many data units count as a magnitude, for an amplitude; 1 for any other parameter."""
    return jnp.exp(jnp.mean(jnp.log(data.scale))) if parameter.amplitude else 1.0


def take(column: ArrayLike, order: Array) -> Array:
    """`column[order]`, for indices that are known to be valid."""
    return jnp.asarray(column).at[order].get(mode="promise_in_bounds", wrap_negative_indices=False)
