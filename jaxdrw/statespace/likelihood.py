"""The marginal likelihood of a system, with β integrated out, and its gradient."""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jaxdrw.statespace import adjoint
from jaxdrw.statespace.kalman import Innovations, filter_with_history, run_filter
from jaxdrw.statespace.matrices import inverse_root
from jaxdrw.statespace.system import System


class Coefficients(NamedTuple):
    """The Gaussian conditional of β: mean + root @ z, for a standard normal z."""

    mean: Array  # (p,)
    root: Array  # (p, p), upper triangular


def log_marginal(system: System) -> Array:
    """log p(values), with its 2π terms and with β integrated over its prior."""
    return _with_adjoint(system._replace(log_scale=None)) + _log_scale(system)


def log_profile(system: System) -> Array:
    """log p(values | β) at the best β, whatever its prior. Only its first derivative is exact."""
    unused = jnp.sum(system.design**2 * system.observed[:, None], axis=0) == 0
    best = coefficients(lax.stop_gradient(system._replace(prior_precision=1.0 * unused))).mean
    return log_marginal(system.given(best))


def coefficients(system: System, innovations: Innovations | None = None) -> Coefficients:
    """The conditional of β given the values: generalised least squares on the filtered columns."""
    if system.design.shape[1] == 0:
        return Coefficients(system.prior_mean, jnp.zeros((0, 0)))
    if innovations is None:
        innovations = run_filter(system)
    gram = _gram(innovations.error, innovations.precision)
    root = inverse_root(gram[1:, 1:] + jnp.diag(system.prior_precision))
    return Coefficients(system.prior_mean + root @ (gram[0, 1:] @ root), root)


def _gram(columns: Array, weight: Array) -> Array:
    """Σ weight e eᵀ over the rows e. On a CPU, a loop is quicker than a product of thin arrays."""

    def by_product() -> Array:
        return (columns * weight[:, None]).T @ columns

    def by_loop() -> Array:
        def add(total: Array, row: tuple[Array, Array]) -> tuple[Array, None]:
            return total + (row[1] * row[0])[:, None] * row[0], None

        return lax.scan(add, jnp.zeros((c, c)), (columns, weight))[0]

    if (c := columns.shape[1]) > adjoint.MOST_WRITTEN_OUT:
        return by_product()
    return lax.platform_dependent(cpu=by_loop, default=by_product)


def _whitening(system: System, beta: Coefficients) -> Array:
    """(1 + p, 1 + p): turns the columns into [y - X β̂ | X root]."""
    p = len(beta.mean)
    lower = jnp.concatenate([(system.prior_mean - beta.mean)[:, None], beta.root], axis=1)
    return jnp.concatenate([jnp.eye(1, 1 + p), lower])


def _evaluate(system: System, innovations: Innovations, beta: Coefficients) -> Array:
    shift = beta.mean - system.prior_mean
    error = innovations.error[:, 0] - jnp.sum(innovations.error[:, 1:] * shift, axis=1)
    variance = jnp.where(system.observed, innovations.signal_variance + system.noise, 1.0)
    data = jnp.sum(
        innovations.precision * error**2 + jnp.log(variance) + jnp.log(2 * jnp.pi) * system.observed
    )
    precision = jnp.where(system.prior_precision > 0, system.prior_precision, 2 * jnp.pi)
    prior = jnp.sum(system.prior_precision * shift**2 - jnp.log(precision))
    return jnp.sum(jnp.log(jnp.diag(beta.root))) - (data + prior) / 2


def log_marginal_from(system: System, innovations: Innovations) -> Array:
    """`log_marginal`, for a system that has been filtered already. It has no quick gradient."""
    return _evaluate(system, innovations, coefficients(system, innovations)) + _log_scale(system)


def _log_scale(system: System) -> Array | float:
    if system.log_scale is None:
        return 0.0
    return jnp.sum(jnp.where(system.observed, system.log_scale, 0.0))


def _log_marginal(system: System) -> Array:
    return log_marginal_from(system, run_filter(system))


def _value_and_gradient(system: System) -> tuple[Array, dict[str, Array]]:
    """The log marginal likelihood, and its gradient in each field of the system."""
    innovations, history = filter_with_history(system)
    beta = coefficients(system, innovations)
    whiten = _whitening(system, beta)
    if system.process.is_diagonal:
        rows = adjoint.of_diagonal_process(system, innovations, whiten)
    else:
        rows = adjoint.of_block_process(system, innovations, history, whiten)
    shift = beta.mean - system.prior_mean
    proper = system.prior_precision > 0
    prior_variance = proper / jnp.where(proper, system.prior_precision, 1.0)
    gradient = rows._asdict()
    columns = gradient.pop("columns")
    return _evaluate(system, innovations, beta), gradient | {
        "value": columns[:, 0],
        "design": columns[:, 1:] - columns[:, :1] * system.prior_mean,
        "prior_mean": system.prior_precision * shift,
        "prior_precision": (prior_variance - shift**2 - jnp.sum(beta.root**2, axis=1)) / 2,
    }


def _directional_derivative(primals: tuple[System], tangents: tuple[System]) -> tuple[Array, Array]:
    # A rule for the JVP, not the VJP, so that forward mode and second derivatives work too.
    value, gradient = _value_and_gradient(primals[0])
    moves = tangents[0]._asdict() | tangents[0].process._asdict()
    terms = [
        jnp.sum(part * moves[name])
        for name, part in gradient.items()
        if part is not None and not isinstance(moves[name], SymbolicZero)
    ]
    return value, sum(terms, start=jnp.zeros(()))


_with_adjoint = jax.custom_jvp(_log_marginal)
_with_adjoint.defjvp(_directional_derivative, symbolic_zeros=True)
