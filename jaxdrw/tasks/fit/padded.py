"""The padded batch and the pure fit and sampler, for a user's own `jax.vmap`."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxdrw.errors import InputError, check_choice
from jaxdrw.inference import batched_nuts
from jaxdrw.inference.clipping import without
from jaxdrw.inference.nuts import Settings
from jaxdrw.inference.optimise import estimate, estimate_quickly
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models import lognormal
from jaxdrw.models.data import Data, padded_length
from jaxdrw.models.kernels.base import Kernel
from jaxdrw.models.parameter import Values
from jaxdrw.models.parts.errors import WEIGHT
from jaxdrw.models.preparation import shape
from jaxdrw.models.sites import LOG_PRIORS
from jaxdrw.models.source import Source
from jaxdrw.runtime.batching import stack
from jaxdrw.survey.job import Job
from jaxdrw.tasks.fit import TASK
from jaxdrw.tasks.fit.optima import find_mle


class PaddedFit(NamedTuple):
    """One object's optimum. Under `jax.vmap`, every array gains a leading axis.

    Attributes:
        values: Whatever the model fits, by name: for a walk, `mu`, `sigma`, `tau` and `rho`.
            If the model clips, `outlier` is true for each row that was set aside.
        sd: Their Laplace errors, in the same units.
        log_density: The log posterior of a MAP, or the log-likelihood of an MLE.
        converged: Where this is false, the rest means nothing.
    """

    values: Values
    sd: Values
    log_density: Array
    converged: Array


class PaddedPosterior(NamedTuple):
    """One object's posterior. Under `jax.vmap`, every array gains a leading axis.

    Attributes:
        draws: Whatever the model fits, by name: `draws["tau"]` has the shape (draws, bands).
        ess: The least bulk effective sample size of any parameter.
        rhat: The largest R-hat between the two halves of the chain. Distrust one above 1.05.
        divergences: How many transitions diverged.
        outliers: True for each row that was set aside, if the model clips.
    """

    draws: Values
    ess: Array
    rhat: Array
    divergences: Array
    outliers: Array


def pad(
    curves: Iterable[LightCurve], model: Source | Kernel | None = None, *, length: int | None = None
) -> Data:
    """Light curves with the same bands, as one pytree whose leading axis is the object.

    Args:
        curves: The light curves.
        model: The model that they will be fitted with; by default that of `fit_many`.
        length: The rows to pad each to; by default a standard length that holds the longest.
    """
    chosen, curves = Job.of(TASK, model).model, list(curves)
    if not curves:
        raise InputError("There are no light curves to pad.")
    if chosen.options.lognormal is None and all(isinstance(lc, LightCurve) for lc in curves):
        votes = sum(lognormal.is_chosen(chosen, lc) for lc in curves)  # a batch has one model
        is_possible = not any(lognormal.objection(chosen, lc) for lc in curves)
        chosen = chosen.with_options(lognormal=is_possible and 2 * votes > len(curves))
    for index, lc in enumerate(curves):
        try:
            chosen.check(lc)
        except InputError as cause:
            raise InputError(f"Light curve {index}: {cause}") from None
        if len({(*chosen.axes(c).items(), shape(chosen, c)) for c in (lc, curves[0])}) > 1:
            raise InputError(
                f"Light curve {index} has other bands, wavelengths, instruments, limits or bins "
                "than the first, and a batch has one set. Pad each kind apart, or use fit_many, "
                "which does. With DRW(offsets=False) the instruments do not matter."
            )
    length = length or padded_length(max(map(chosen.count_rows, curves)))
    return stack([chosen.prepare(lc, length=length) for lc in curves])


def fit_padded(
    data: Data, model: Source | Kernel | None = None, *, method: str = "map"
) -> PaddedFit:
    """Fit one object of a batch. It is pure JAX: `jax.jit(jax.vmap(fit_padded))(pad(curves))`.

    Args:
        data: One object of what `pad` made.
        model: The model that `pad` was given.
        method: `"map"` or `"mle"`.
    """
    check_choice("method", method, ("map", "mle"))
    _check_one(data, "fit_padded")
    if method == "mle" and not Job.of(TASK, model).model.options.priors.has_flat_means:
        raise InputError("An MLE has no priors: pad and fit with a model that has none on mu.")
    found = (find_mle if method == "mle" else estimate_quickly)(
        Job.of(TASK, model, method).model, data
    )
    values = {name: value for name, value in found.values.items() if name not in LOG_PRIORS}
    sd = {name: jnp.linalg.norm(found.spread[name], axis=0) for name in values.keys() - {WEIGHT}}
    values |= {} if found.outliers is None else {"outlier": found.outliers.rows}
    return PaddedFit(values, sd, found.log_density, found.converged)


def sample_padded(
    key: Array,
    data: Data,
    model: Source | Kernel | None = None,
    draws: int = 250,
    *,
    warmup: int = 150,
    target_accept: float = 0.9,
) -> PaddedPosterior:
    """Sample one object's posterior by NUTS, in one chain that starts from its MAP.

    It is pure JAX, warm-up included: `jax.jit(jax.vmap(sample_padded))(keys, pad(curves))`.

    Args:
        key: A JAX random key. Give each object its own, from `jax.random.split`.
        data: One object of what `pad` made.
        model: The model that `pad` was given.
        draws: How many draws to keep.
        warmup: Tuning steps before them.
        target_accept: Nearer 1 takes smaller steps, and has fewer divergences.
    """
    _check_one(data, "sample_padded", "keys, ")
    settings = Settings(1, warmup, draws, target_accept)
    chosen = Job.of(TASK, model, "nuts").model
    mode = estimate(chosen, data, mode_only=True)
    data = without(data, mode.outliers)
    state = batched_nuts.warm_up(chosen, key, data, mode, settings)
    _, drawn, stats = batched_nuts.draw(chosen, state, data, length=draws)
    drawn = {name: value[0] for name, value in drawn.items() if name not in LOG_PRIORS}
    ess, rhat = batched_nuts.mixing({n: drawn[n] for n in drawn if n != WEIGHT})
    outliers = jnp.zeros_like(data.observed) if mode.outliers is None else mode.outliers.rows
    return PaddedPosterior(drawn, ess, rhat, stats["diverging"].sum(), outliers)


def _check_one(data: object, name: str, others: str = "") -> None:
    if not isinstance(data, Data) or data.time.ndim != 1:
        raise InputError(f"{name} takes one object of a batch: jax.vmap({name})({others}pad(...)).")
