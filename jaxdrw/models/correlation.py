"""ρ, the correlation between the bands' driving noises, under each `correlation` option."""

from __future__ import annotations

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from numpy.typing import NDArray

from jaxdrw.errors import InputError
from jaxdrw.models import pooling
from jaxdrw.models.data import Data
from jaxdrw.models.fixed import check_correlation
from jaxdrw.models.parameter import Parameter, Values
from jaxdrw.models.priors import Priors
from jaxdrw.models.sites import Site, Sites

LENGTH = (5.0, 0.65)  # median in ln λ and SD in dex: ρ(u, z) is 0.44 to 0.96 within one SD
_STARTING_RHO = 0.7  # a judgement: strongly correlated bands, but far from a singular matrix


@dataclass(frozen=True)
class Correlation:
    """The correlation matrix ρ of one kernel. `name` is its name among the model's parameters."""

    name: str
    option: str
    priors: Priors

    @property
    def is_pooled(self) -> bool:
        free = self.option == "free" and self.name not in self.priors.replaced
        return free and self.priors.base == "pooled"

    @property
    def is_fitted(self) -> bool:
        return self.option in ("free", "wavelength")

    @property
    def matrix(self) -> Parameter:
        return Parameter(self.name, scale="correlation")

    @property
    def length(self) -> Parameter:
        centre, dex = pooling.LENGTH if self.priors.base == "pooled" else LENGTH
        return Parameter(f"{self.name}_length", centre, dex, axis=None)

    @property
    def loading(self) -> Parameter:
        return Parameter(f"{self.name}_loading", scale="real", role="loading")

    @property
    def hyperparameters(self) -> tuple[Parameter, ...]:
        if self.is_pooled:
            return self.length, self.loading
        return (self.length,) if self.option == "wavelength" else ()

    def guess(self, k: int) -> Values:
        return {
            self.name: _STARTING_RHO + (1 - _STARTING_RHO) * np.eye(k),
            self.length.name: self.length.centre,
            self.loading.name: np.full(k, pooling.TYPICAL_LOADING),
        }

    def sample(self, sites: Sites, data: Data) -> Values:
        k, name, held = len(data.scale), self.name, data.held_entries(self.name)
        values: Values = {}
        if held is not None and held.all():
            rho = data.fixed[name]
        elif self.option == "independent" or k == 1:
            rho = jnp.eye(k)
        elif self.option == "perfect":
            rho = jnp.ones((k, k))
        elif held is not None:
            rho = self._complete(sites, held, data.fixed[name])
        elif self.hyperparameters:
            rho, values = self._by_wavelength(sites, data)
        else:
            prior = self.priors.replaced.get(name) or dist.LKJCholesky(k, 1.0)
            factor = sites.draw(Site(f"{name}_cholesky", prior, lambda v: _cholesky(v[name])))
            rho = jnp.sum(factor[:, None] * factor, axis=2)
        return {name: sites.record(name, rho), **values}

    def check_fixed(self, fixed: NDArray[np.float64]) -> None:
        """Refuse fixed entries for which the free entries (NaN) cannot be given a prior."""
        if (held := ~np.isnan(fixed)).all():
            return
        prior = self.priors.replaced.get(self.name)
        if self.option != "free" or not isinstance(prior, dist.LKJCholesky | None):
            raise InputError(
                f'Single entries of {self.name} can be fixed only with correlation="free" and an '
                "LKJ prior. Fix the whole matrix instead."
            )
        for band, partners, _ in _elimination(held):
            group = np.ix_([*partners, band], [*partners, band])
            if not held[group].all():
                raise InputError(
                    f"The fixed entries of {self.name} form a ring, which the free ones may be "
                    "unable to complete. Fix a pair across the ring too, or free one."
                )
            check_correlation(self.name, fixed[group])
            if np.linalg.eigvalsh(fixed[group])[0] < 1e-9:
                raise InputError(
                    f"The fixed entries of {self.name} make it singular. Fix the whole matrix, or "
                    'use correlation="perfect".'
                )

    def _by_wavelength(self, sites: Sites, data: Data) -> tuple[Array, Values]:
        name = self.length.name
        prior = self.priors.replaced.get(name) or self.length.prior(self.length.centre)
        length = sites.parameter(name, prior)
        if not self.is_pooled:
            distance = abs(data.log_wavelength[:, None] - data.log_wavelength)
            return jnp.exp(-distance / length), {name: length}
        loading = pooling.sample_loadings(sites, self.loading.name, len(data.scale))
        rho = pooling.correlation(length, loading, data)
        return rho, {name: length, self.loading.name: loading}

    def _complete(self, sites: Sites, held: NDArray[np.bool_], fixed: Array) -> Array:
        """Sample the free entries of ρ from the LKJ prior, conditional on the fixed entries.

        Their partial correlations are then independent. Each band in turn is regressed on the
        earlier bands, starting with those whose correlation with it is fixed.
        """
        k, steps = len(held), _elimination(held)
        depth = np.array([len(tied) + j for _, tied, rest in steps for j in range(len(rest))])
        eta = getattr(self.priors.replaced.get(self.name), "concentration", 1.0)
        shape = eta + (k - 2 - depth) / 2

        def fill(given: Array, *, is_matrix: bool) -> tuple[Array, Array]:
            """ρ and its free partial correlations, given either of the two."""
            rho = jnp.where(held, fixed, 0.0)
            found: list[Array] = []
            for band, partners, rest in steps[1:]:
                before = np.array(partners + rest)
                factor = _cholesky(rho[np.ix_(before, before)])
                row = jnp.zeros(len(before))
                for j, other in enumerate(before):
                    left, known = jnp.sqrt(1 - row @ row), factor[j] @ row
                    if j < len(partners):
                        row = row.at[j].set((rho[band, other] - known) / factor[j, j])
                        continue
                    if not is_matrix:
                        found.append(given[len(found)])
                    else:
                        found.append((given[band, other] - known) / factor[j, j] / left)
                    row = row.at[j].set(found[-1] * left)
                entries = jnp.where(held[band, before], rho[band, before], factor @ row)
                rho = rho.at[band, before].set(entries).at[before, band].set(entries)
            return rho, jnp.stack(found)

        def inverse(values: Values) -> Array:
            return (fill(values[self.name], is_matrix=True)[1] + 1) / 2

        prior = dist.Beta(shape, shape).to_event(1)
        partial = 2 * sites.draw(Site(f"{self.name}_partial", prior, inverse)) - 1
        return fill(partial, is_matrix=False)[0]


def _elimination(held: NDArray[np.bool_]) -> list[tuple[int, list[int], list[int]]]:
    """Order the bands by maximum cardinality search on the graph of fixed entries.

    Each band comes with the earlier bands whose correlation with it is fixed, then with the others.
    """
    order: list[int] = []
    steps = []
    for _ in held:
        waiting = [band for band in range(len(held)) if band not in order]
        band = max(waiting, key=lambda band: held[band, order].sum())
        partners = [other for other in order if held[band, other]]
        steps.append((band, partners, [other for other in order if other not in partners]))
        order.append(band)
    return steps


def _cholesky(matrix: Array | NDArray[np.float64]) -> Array:
    return (np if isinstance(matrix, np.ndarray) else jnp).linalg.cholesky(matrix)
