"""Converts between the user's terms and the sampler's: standardised covariates, and σ for SF∞."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import jax
import numpy as np
from numpy.typing import NDArray
from scipy import special

from jaxdrw.models.data import Floats
from jaxdrw.notices import Notice, some
from jaxdrw.tasks.population import hierarchy, noise
from jaxdrw.tasks.population.covariates import INTERCEPT, SCATTER, WAVELENGTH
from jaxdrw.tasks.population.hierarchy import SHARES, Objects, Relation, Sample
from jaxdrw.tasks.population.mixture import Mixture

TAU, SF_INF = "log10_tau", "log10_sf_inf"
_REPORTED = {TAU: np.array([0.0, 1.0]), SF_INF: np.array([1.0, 0.5])}  # from log10 σ and log10 τ
_FAR = 3.0  # an outlier lies more than this many scatters from the relation
_CHUNK = 1000  # objects at a time, to bound memory


@dataclass(frozen=True)
class Design:
    """The objects of a population, and the terms that they can measure."""

    likelihood: Mixture  # in the observed frame, with a leading axis of the objects
    noises: noise.Noises | None
    usual_errors: dict[str, float]  # of the bands whose noise is fitted
    names: tuple[str, ...]
    values: Floats  # (n, covariates)
    errors: Floats
    redshift: Floats
    log_wavelength: Floats | None  # log10(λ_rest/4000 Å); None without that term
    has_bands: bool  # whether any object has more than one
    has_spectra: bool  # whether any has two of known wavelength
    has_magnitudes: bool  # whether any has an amplitude that can be compared
    shares_tau: bool  # whether the model gives all bands one τ

    @cached_property
    def order(self) -> NDArray[np.intp]:
        """The indices of the exact covariates, then of those with errors."""
        return np.argsort(self.errors.any(axis=0), kind="stable")

    @property
    def regressors(self) -> dict[str, Floats]:
        """The terms whose slopes are measured between the objects, by name."""
        terms = dict(zip(self.names, self.values.T, strict=True))
        if self.log_wavelength is not None and not self.has_spectra:
            terms[WAVELENGTH] = self.log_wavelength
        return terms

    @cached_property
    def objects(self) -> Objects:
        n, size = len(self.values), 5 if self.has_bands else 2
        spread, exact = self.values.std(axis=0), np.sum(~self.errors.any(axis=0))
        standard = ((self.values - self.values.mean(axis=0)) / spread)[:, self.order]
        weight, mean, covariance = self.likelihood
        # In the rest frame, τ is shorter by a factor of 1 + z, and σ is larger by its square root.
        mean = mean + np.log10(1 + self.redshift)[:, None, None] * [0.5, -1, 0, 0, 0]
        return Objects(
            Mixture(weight, mean[..., :size], covariance[..., :size, :size]),
            np.column_stack([np.ones(n), standard[:, :exact]]),
            standard[:, exact:],
            (self.errors / spread)[:, self.order[exact:]],
            np.zeros(n) if self.log_wavelength is None else self.log_wavelength,
            self.noises and self.noises._replace(gain=self.noises.gain[..., :size]),
        )

    @cached_property
    def sample(self) -> Sample:
        return hierarchy.in_blocks(self.objects, [True, not self.shares_tau])

    def quantities(self, x: Floats) -> dict[str, Floats]:
        """The summary's rows, from the sampler's (chain, draw, ...) array."""
        law = self._relations(x.reshape(-1, x.shape[-1]))
        slopes = law.coefficients[..., 1 + np.argsort(self.order)] / self.values.std(axis=0)
        intercept = law.coefficients[..., 0] - slopes @ self.values.mean(axis=0)
        width, has_wavelength = _half_width(law.inverse_nu), self.log_wavelength is not None
        rows: dict[str, Floats] = {}
        scales = {}
        for name, weights in _REPORTED.items():
            if name == SF_INF and not self.has_magnitudes:
                continue
            terms = {INTERCEPT: intercept @ weights}
            terms |= dict(zip(self.names, (weights @ slopes).T, strict=True))
            if has_wavelength and not (name == TAU and self.shares_tau):
                terms[WAVELENGTH] = law.wavelength @ weights
            scales[name] = np.sqrt(weights @ law.scatter @ weights)
            terms[SCATTER] = width * scales[name]
            rows |= {f"{name}[{term}]": np.asarray(draws) for term, draws in terms.items()}
        if self.has_magnitudes:
            covariance = _REPORTED[TAU] @ law.scatter @ _REPORTED[SF_INF]
            rows["scatter_correlation"] = covariance / scales[TAU] / scales[SF_INF]
        if has_wavelength and self.has_spectra:
            sigma, tau, _ = width * np.sqrt(law.variances.T)
            if not self.shares_tau:
                rows["tau_index_scatter"] = tau
            if self.has_magnitudes:
                rows["sigma_index_scatter"] = sigma
        rows["inverse_nu"] = law.inverse_nu
        if law.noise is not None:
            rows |= law.noise.quantities(self.usual_errors)
        return {name: draws.reshape(x.shape[:2]) for name, draws in rows.items()}

    def each_object(self, x: Floats) -> dict[str, Floats]:
        """Each object's posterior at one value of the population's parameters."""
        pieces = []
        for start in range(0, len(self.values), _CHUNK):
            objects = jax.tree.map(lambda part, at=start: part[at : at + _CHUNK], self.objects)
            likelihood, (mean, covariance, _) = jax.device_get(_expect(x, self.sample, objects))
            pieces.append(_posteriors(likelihood, mean.T, covariance.T))
        columns = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
        return {
            name: column
            for name, column in columns.items()
            if self.has_magnitudes or not name.startswith(SF_INF)
        }

    def notices(self, draws: dict[str, Floats]) -> Iterator[Notice]:
        """Warn of coefficients that the data constrain little better than their priors do."""
        prior = dict(
            zip(self.names, hierarchy.COEFFICIENT_SD / self.values.std(axis=0), strict=True)
        )
        prior |= {INTERCEPT: np.inf, WAVELENGTH: hierarchy.WAVELENGTH_SD}
        loose = [
            row
            for name in _REPORTED
            for term, sd in prior.items()
            if (row := f"{name}[{term}]") in draws and draws[row].std() > sd / 3
        ]
        if loose:
            yield Notice(
                "unconstrained",
                f"The data hardly constrain {some(loose)}, so the prior matters. Use more objects "
                "or fewer covariates.",
            )

    def _relations(self, x: Floats) -> Relation:
        size = 250  # one compiled shape for any number of draws
        padded = np.resize(x, (-(-len(x) // size), size, x.shape[-1]))
        pieces = jax.device_get([_relate(piece, self.sample) for piece in padded])
        return jax.tree.map(lambda *parts: np.concatenate(parts)[: len(x)], *pieces)


_relate = jax.jit(jax.vmap(hierarchy.relation, (0, None)))


@jax.jit
def _expect(x: jax.Array, sample: Sample, objects: Objects) -> tuple[Mixture, hierarchy.Expected]:
    law = hierarchy.relation(x, sample)
    each = jax.vmap(hierarchy.without_noises, (0, None))(objects, law.noise)
    return each.likelihood, hierarchy.expect(law, objects)


def _half_width(inverse_nu: Floats) -> Floats:
    """Half the width of the scatter's central 68.3%, in units of the Student-t's scale.

    Unlike an SD, it ignores the tails.
    """
    scales, width = np.sqrt(hierarchy.inflations(inverse_nu, np)), np.ones(len(inverse_nu))
    for _ in range(20):
        width *= special.ndtri(special.ndtr(width[:, None] / scales) @ SHARES) ** -1
    return width


def _posteriors(likelihood: Mixture, mean: Floats, covariance: Floats) -> dict[str, Floats]:
    """Each object's posterior means and SDs, and its probability of being an outlier.

    The arrays' axes are the objects, their components, and the Gaussians of the Student-t.
    """
    size = likelihood.mean.shape[-1]
    mean, prior = mean[:, None, None, :size], covariance[:, None, :, :size, :size]
    total, residual = likelihood.covariance[:, :, None] + prior, likelihood.mean[:, :, None] - mean
    inverse = np.linalg.inv(total)
    alpha = np.einsum("...ij,...j->...i", inverse, residual)
    log_density = -(np.sum(alpha * residual, axis=-1) + np.linalg.slogdet(total)[1]) / 2
    log_share = likelihood.log_weight[..., None] + np.log(SHARES) + log_density
    share = special.softmax(log_share, axis=(1, 2))
    columns, outlier = {}, np.zeros(len(share))
    for name, weights in _REPORTED.items():
        cross = prior[..., :2] @ weights
        centre = mean[..., :2] @ weights + np.sum(cross * alpha, axis=-1)
        explained = np.einsum("...i,...ij,...j->...", cross, inverse, cross)
        variance = cross[..., :2] @ weights - explained
        columns[name] = found = np.sum(share * centre, axis=(1, 2))
        spread = variance + (centre - found[:, None, None]) ** 2
        columns[f"{name}_sd"] = np.sqrt(np.sum(share * spread, axis=(1, 2)))
        widths = np.sqrt(cross[..., :2] @ weights)
        beyond = (
            np.abs(centre - mean[..., :2] @ weights)
            - _FAR * np.exp(np.log(widths) @ SHARES)[..., None]
        )
        chance = special.ndtr(beyond / np.sqrt(np.maximum(variance, 1e-12)))
        outlier = np.maximum(outlier, np.sum(share * chance, axis=(1, 2)))
    return columns | {"outlier": outlier}
