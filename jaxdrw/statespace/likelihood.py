"""The marginal likelihood of a system, with β integrated out, and its gradient."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jaxdrw.statespace import adjoint, lanes
from jaxdrw.statespace.kalman import Innovations, filter_with_history
from jaxdrw.statespace.matrices import inverse_root
from jaxdrw.statespace.system import NoiseByBand, System, Walks

_DIFFERENTIABLE = {*adjoint.RowGradients._fields, *Walks._fields, "scale", "floor"}
_DIFFERENTIABLE |= {"value", "design", "prior_mean", "prior_precision"}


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
        return Coefficients(**lanes.if_batched(_by_filter, system, Coefficients._fields))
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


def _by_filter(system: System) -> lanes.Outputs:
    beta = coefficients(system, innovations := filter_with_history(system)[0])
    return beta._asdict() | {"log_marginal": _evaluate(system, innovations, beta)}


def _log_marginal(system: System) -> Array:
    return lanes.if_batched(_by_filter, system, ["log_marginal"])["log_marginal"]


def _by_adjoint(system: System, *, of_walks: bool) -> lanes.Outputs:
    """What `_by_filter` gives, and the gradient in each field of the process, or of its `walks`."""
    innovations, history = filter_with_history(system)
    beta = coefficients(system, innovations)
    whiten = _whitening(system, beta)
    if system.process.is_diagonal:
        rows = adjoint.of_diagonal_process(system, innovations, whiten)
    else:
        rows = adjoint.of_block_process(system, innovations, history, whiten)
    found = beta._asdict() | {
        "log_marginal": _evaluate(system, innovations, beta),
        "d_noise": rows.noise,
        "d_value": rows.columns[:, 0],
        "d_design": rows.columns[:, 1:] - rows.columns[:, :1] * system.prior_mean,
    }
    walks = system.process.walks
    of_process = _in_walks(walks, system.by_band, rows) if of_walks and walks else rows._asdict()
    return {f"d_{name}": part for name, part in of_process.items()} | found


def _in_walks(
    walks: Walks, noise: NoiseByBand | None, rows: adjoint.RowGradients
) -> dict[str, Array | None]:
    def by_band(of_rows: Array) -> Array:
        totals = jnp.zeros((len(walks.cross_covariance), *of_rows.shape[1:]))
        return totals.at[walks.band].add(of_rows, mode="promise_in_bounds")

    return {
        "rate": -jnp.sum(walks.steps[:, None] * rows.transition, axis=0),
        "steps": -jnp.sum(rows.transition * walks.rate, axis=1),
        "loading": None if rows.observation is None else by_band(rows.observation),
        "cross_covariance": by_band(rows.cross_covariance),
        "scale": noise and by_band(rows.noise * noise.stated),
        "floor": noise and by_band(rows.noise),
    }


def _directional_derivative(primals: tuple[System], tangents: tuple[System]) -> tuple[Array, Array]:
    # A rule for the JVP, not the VJP, so that forward mode and second derivatives work too.
    system, change = primals[0], tangents[0]
    of_walks = lanes.takes(system.process)
    fields = change._asdict() | (change.process.walks if of_walks else change.process)._asdict()  # type: ignore[union-attr]
    if of_walks and change.by_band:
        fields |= change.by_band._asdict() | {"noise": None}
    moves = {
        f"d_{name}": move
        for name, move in fields.items()
        if name in _DIFFERENTIABLE and move is not None and not isinstance(move, SymbolicZero)
        if jnp.issubdtype(move.dtype, float)
    }
    of_prior = moves.keys() & {"d_prior_mean", "d_prior_precision"}
    names = ["log_marginal", *moves.keys() - of_prior, *(Coefficients._fields if of_prior else ())]
    found = lanes.if_batched(partial(_by_adjoint, of_walks=of_walks), system, names)
    if of_prior:
        shift, proper = found["mean"] - system.prior_mean, system.prior_precision > 0
        unexplained = proper / jnp.where(proper, system.prior_precision, 1.0) - shift**2
        found["d_prior_mean"] = system.prior_precision * shift
        found["d_prior_precision"] = (unexplained - jnp.sum(found["root"] ** 2, axis=1)) / 2
    terms = (jnp.sum(found[name] * move) for name, move in moves.items())
    return found["log_marginal"], sum(terms, start=jnp.zeros(()))


_with_adjoint = jax.custom_jvp(_log_marginal)
_with_adjoint.defjvp(_directional_derivative, symbolic_zeros=True)
