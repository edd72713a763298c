"""How a model declares its parameters to NumPyro. `posterior.py` reads them from a vector."""

from __future__ import annotations

from collections.abc import Callable
from operator import itemgetter
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.typing import ArrayLike
from numpy.typing import NDArray
from numpyro import handlers, primitives
from numpyro.distributions.transforms import Transform

from jaxdrw.errors import InputError
from jaxdrw.models.data import Data
from jaxdrw.models.parameter import Values

# Results keep these two parts of the log prior, to show how much each one matters.
LOG_PRIORS = (KERNEL_PRIOR, CORRELATION_PRIOR) = ("log_prior", "log_correlation_prior")


class Site(NamedTuple):
    """One random variable of a model."""

    name: str
    prior: dist.Distribution
    inverse: Callable[[Values], ArrayLike]  # computes the site's value from the model's parameters
    parameter: str = ""  # the parameter of the same shape, if any, whose fixed entries apply here
    top_level: bool = True  # false where fitted hyperparameters set its prior
    step: float = 1.0  # its posterior's usual width in x, by which the optimiser scales its steps
    coordinates: Transform | None = None  # from x to its value; by default, NumPyro's own choice
    of_bands: bool = False  # whether it has an entry for each band, which a band may then lack

    @property
    def transform(self) -> Transform:
        return self.coordinates or dist.biject_to(self.prior.support)


class Sites:
    """Declares a model's sites to NumPyro, and puts the fixed values in their places."""

    def __init__(self, data: Data) -> None:
        self.data = data
        self.group: str | None = None  # which of `LOG_PRIORS` the current sites count towards

    def draw(self, site: Site) -> Array:
        """Sample a site. The values in its fixed entries are arbitrary."""
        return numpyro.sample(site.name, site.prior)

    def record(self, name: str, value: Any) -> Array:
        """Record a parameter that is computed from the sites."""
        return numpyro.deterministic(name, value)

    def factor(self, name: str, log_density: Array) -> None:
        """Add a term to the log prior."""
        numpyro.factor(name, log_density)

    def parameter(
        self,
        name: str,
        prior: dist.Distribution,
        *,
        site: str = "",
        power: float = 1.0,
        step: float = 1.0,
        coordinates: Transform | None = None,
        of_bands: bool = False,
    ) -> Array:
        """Sample a parameter, directly or as `site ** power`. Fixed entries keep their values."""
        held = self.data.held_entries(name)
        if held is not None and held.all():
            return self.record(name, self.data.fixed[name])
        site = site or name
        if site == name and held is not None:
            site = f"{name}_free"
        inverse = itemgetter(name) if power == 1 else lambda values: values[name] ** (1 / power)
        value = self.draw(Site(site, prior, inverse, name, True, step, coordinates, of_bands))
        if site == name:
            return value
        return self.settle(name, value if power == 1 else value**power)

    def settle(self, name: str, value: Array | float) -> Array:
        """Record a parameter, after overwriting its fixed entries with their fixed values."""
        held = self.data.held_entries(name)
        value = value if held is None else jnp.where(held, self.data.fixed[name], value)
        return self.record(name, value)

    def free_entries(self, name: str, size: int) -> NDArray[np.intp]:
        held = self.data.held_entries(name)
        return np.arange(size) if held is None else np.flatnonzero(~held)


class WatchedSites(Sites):
    """`Sites` that raise an error if a user conditions on a name that NumPyro would ignore."""

    def record(self, name: str, value: Any) -> Array:
        if _is_conditioned(name):
            raise InputError(
                f"NumPyro cannot condition on {name}, which is no sample site of this model. Fix "
                f"it in the model instead, as in DRW(fixed={{{name!r}: ...}})."
            )
        return super().record(name, value)


def _is_conditioned(name: str) -> bool:
    """Whether a `condition` or `do` handler names this site. NumPyro has no public way to ask."""
    message: dict[str, object] = dict(type="sample", name=name, value=None, cond_indep_stack=[])
    for handler in reversed(primitives._PYRO_STACK):
        if isinstance(handler, handlers.scope):
            handler.process_message(message)
        conditions = isinstance(handler, handlers.condition | handlers.do)
        if conditions and message["name"] in (handler.data or ()):
            return True
    return False
