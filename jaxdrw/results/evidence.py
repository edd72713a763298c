"""The evidence, or marginal likelihood, by bridge sampling (Meng & Wong 1996).

The first half of each chain is used to fit a proposal, with a multivariate t for each mode. The
rest and the proposal's draws give the estimate. The error is Frühwirth-Schnatter's (2004).
"""

from __future__ import annotations

import warnings
from typing import Any, NamedTuple

import numpy as np
from jax import Array, lax
from numpy.typing import NDArray
from numpyro.diagnostics import effective_sample_size
from scipy.optimize import brentq
from scipy.special import expit, logsumexp
from scipy.stats import multivariate_t

from jaxdrw.errors import InputError, JaxdrwWarning
from jaxdrw.models.data import Data, Floats, Rows
from jaxdrw.models.lognormal import as_sampled
from jaxdrw.models.model import Model
from jaxdrw.models.parameter import Values
from jaxdrw.models.posterior import list_sites, pack, potential
from jaxdrw.models.preparation import fixed_values
from jaxdrw.results.predictions.reconstruct import generator_for, in_batches
from jaxdrw.results.result import Result
from jaxdrw.runtime.programs import program
from jaxdrw.runtime.settings import use_compilation_cache

_BATCH = 250  # draws in each compiled call: more means fewer calls, but more padding
_PROPOSED = 4000  # draws from the proposal, which trade time against Monte Carlo error
_DOF = 10  # gives the proposal heavier tails than a Gaussian, to cover the posterior's
_FEWEST = 5  # draws for each parameter, in each half: fewer give too noisy a covariance


class Evidence(NamedTuple):
    """A model's log marginal likelihood.

    Attributes:
        value: The natural logarithm.
        error: Its Monte Carlo standard error.
        improper: The parameters whose priors are flat, so that `value` holds only up to a constant.
            Means in magnitudes count as uniform within ±30, and the rest as of unit density.
    """

    value: float
    error: float
    improper: tuple[str, ...]


def log_evidence(result: Result, seed: int) -> Evidence:
    """Implement `Fit.log_evidence`."""
    _check(result)
    use_compilation_cache()
    model, generator = result.model, generator_for(seed)
    data = model.prepare(result.lightcurve)
    chains, length = result.shape
    draws = {name: part.reshape(-1, *part.shape[2:]) for name, part in result.draws.items()}
    points = in_batches(_pack, model, draws, data, size=_BATCH).reshape(chains, length, -1)
    if not list_sites(model, data):  # every parameter is fixed, so draw x's dummy entry here
        points = generator.normal(0, (2 * np.pi) ** -0.5, points.shape)
    half, size = length // 2, points.shape[-1]
    if chains * half < _FEWEST * size:
        raise InputError(
            f"The evidence of {size} parameters needs {2 * _FEWEST * size} draws in all, and this "
            f"fit has {chains * length}. Raise draws."
        )
    mode = result.sample_stats.get("mode", np.zeros((chains, length), int))
    mixture = _proposal(points[:, :half].reshape(-1, size), mode[:, :half].ravel())

    def log_ratio(at: Floats) -> Floats:
        total = sum(n for _, n in mixture)
        each = [np.log(n / total) + t.logpdf(at) for t, n in mixture]
        density = in_batches(_log_density, model, at, data, size=_BATCH)
        return np.where(np.isnan(density), -np.inf, density) - logsumexp(each, axis=0)

    proposed = [t.rvs(n, generator).reshape(n, size) for t, n in mixture]
    of_posterior = log_ratio(points[:, half:].reshape(-1, size)).reshape(chains, -1)
    value, error = bridge(of_posterior, log_ratio(np.concatenate(proposed)))
    improper, log_span = flat_priors(result)
    return Evidence(value - log_span, error, improper)


def bridge(of_posterior: Floats, of_proposal: Floats) -> tuple[float, float]:
    """The log normalising constant and its error.

    Each argument is the log ratio of the unnormalised posterior to the proposal. The first is at
    the posterior's draws, with shape (chain, draw), and the second is at the proposal's draws.
    """
    odds = np.log(_ess(of_posterior) / len(of_proposal))

    def terms(log_z: float) -> tuple[Floats, Floats]:
        return expit(log_z - of_posterior - odds), expit(of_proposal + odds - log_z)

    def imbalance(log_z: float) -> float:
        posterior, proposal = terms(log_z)
        return float(np.exp(odds) * posterior.mean() - proposal.mean())

    middle = float(np.median(of_posterior))
    value = brentq(imbalance, middle - 500, middle + 500)
    posterior, proposal = terms(value)
    variances = [part.var() / part.mean() ** 2 for part in (posterior, proposal)]
    return value, float(np.sqrt(np.dot(variances, [1 / _ess(posterior), 1 / len(proposal)])))


def flat_priors(result: Result) -> tuple[tuple[str, ...], float]:
    """The parameters whose priors are flat or improper, and the log of the stated widths."""
    model, lc = result.model, result.lightcurve
    fixed, log_span = fixed_values(model, lc), 0.0
    sites = list_sites(model, model.prepare(lc))
    names = [name for name, site in sites.items() if not site.is_proper]
    for term in model.terms(lc, Rows.of(lc).take(slice(0))):
        flat = np.full(len(term.labels), term.precision) == 0
        flat &= np.isnan(fixed.get(term.name, np.nan))
        names += [f"{term.name}[{label}]" for label in np.array(term.labels)[flat]]
        log_span += flat.sum() * np.log(term.span)
    return tuple(names), float(log_span)


def _check(result: Result) -> None:
    if result.method != "nuts":
        raise InputError(
            f'The evidence needs a posterior, and this is a fit by "{result.method}": fit with '
            'method="nuts". For a MAP, fit.verdicts["log_evidence"] has Laplace\'s approximation.'
        )
    if result.model.errors.has_weights:
        raise InputError(
            "With Student-t errors the likelihood has no closed form, so the evidence is not "
            'computed. Compare such fits by criterion="loo".'
        )
    if not result.converged:
        message = "The chains did not converge, so the evidence may be wrong beyond its error."
        warnings.warn(message, JaxdrwWarning, stacklevel=4)


def _proposal(points: Floats, mode: NDArray[np.intp]) -> list[tuple[Any, int]]:
    """Fit a multivariate t to each mode that has enough draws, and say how many to draw from it."""
    groups = [points[mode == label] for label in np.unique(mode)]
    groups = [group for group in groups if len(group) >= _FEWEST * points.shape[1]] or [points]
    mixture = []
    for group in groups:
        shape = np.atleast_2d(np.cov(group.T)) * (_DOF - 2) / _DOF
        count = -(-_PROPOSED * len(group) // len(points))
        mixture.append((multivariate_t(group.mean(axis=0), shape, _DOF), count))
    return mixture


def _ess(chains: Floats) -> float:
    with np.errstate(divide="ignore", invalid="ignore"):
        size = float(effective_sample_size(chains))
    return size if 0 < size < chains.size else float(chains.size)


# With an empty `given`, delays and lags are coordinates of x like any other parameter.
@program
def _pack(model: Model, draws: Values, data: Data) -> Array:
    return lax.map(lambda values: pack(model, as_sampled(model, values, data), {}, data), draws)


@program
def _log_density(model: Model, points: Array, data: Data) -> Array:
    return lax.map(lambda x: -potential(model, x, {}, data), points)
