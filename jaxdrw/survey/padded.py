"""The padded batch and the pure fit, for a user's own `jax.vmap`."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxdrw.errors import InputError, check_choice
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.data import Data, padded_length
from jaxdrw.models.kernels.base import Kernel
from jaxdrw.models.parameter import Values
from jaxdrw.models.parts.errors import WEIGHT
from jaxdrw.models.preparation import shape
from jaxdrw.models.sites import LOG_PRIORS
from jaxdrw.models.source import Source
from jaxdrw.survey.batches import optimise, stack
from jaxdrw.survey.job import Job


class PaddedFit(NamedTuple):
    """One object's optimum. Under `jax.vmap`, every array gains a leading axis.

    Attributes:
        values: Whatever the model fits, by name: for a walk, `mu`, `sigma`, `tau` and `rho`.
        sd: Their Laplace errors, in the same units.
        log_density: The log posterior of a MAP, or the log-likelihood of an MLE.
        converged: Where this is false, the rest means nothing.
    """

    values: Values
    sd: Values
    log_density: Array
    converged: Array


def pad(
    curves: Iterable[LightCurve], model: Source | Kernel | None = None, *, length: int | None = None
) -> Data:
    """Light curves with the same bands, as one pytree whose leading axis is the object.

    Args:
        curves: The light curves.
        model: The model that they will be fitted with; by default `DRW(priors="pooled")`.
        length: The rows to pad each to; by default a standard length that holds the longest.
    """
    chosen, curves = Job.of(model).model, list(curves)
    if not curves:
        raise InputError("There are no light curves to pad.")
    for index, lc in enumerate(curves):
        try:
            chosen.check(lc)
        except InputError as cause:
            raise InputError(f"Light curve {index}: {cause}") from None
        if len({(*chosen.axes(c).items(), shape(chosen, c)) for c in (lc, curves[0])}) > 1:
            raise InputError(
                f"Light curve {index} has other bands, wavelengths or instruments than the first, "
                "and a batch has one set. Pad each kind apart, or use fit_many, which does."
            )
    length = length or padded_length(max(map(len, curves)))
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
    if not isinstance(data, Data) or data.time.ndim != 1:
        raise InputError("fit_padded takes one object of a batch: jax.vmap(fit_padded)(pad(...)).")
    if method == "mle" and not Job.of(model).model.options.priors.has_flat_means:
        raise InputError("An MLE has no priors: pad and fit with a model that has none on mu.")
    found = optimise(Job.of(model, method).model, data, mle=method == "mle")
    values = {name: value for name, value in found.values.items() if name not in LOG_PRIORS}
    sd = {name: jnp.linalg.norm(found.spread[name], axis=0) for name in values.keys() - {WEIGHT}}
    return PaddedFit(values, sd, found.log_density, found.converged)
