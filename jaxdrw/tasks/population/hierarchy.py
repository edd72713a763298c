"""The population's model, with every object's own parameters integrated out.

An object's rest-frame (log10 σ, log10 τ, σ's index, τ's index) is Student-t about

    (B x + b log10(λ/4000 Å),  b)

where x is 1 and its covariates, and λ is its bands' central wavelength. So b is measured both
between objects and within each. A fifth coordinate, the decorrelation (see `slices.py`), has a
relation of its own, which is not reported. The noise has one too, in `noise.py`.

Covariates with errors have true values that are Gaussian about a regression on the exact ones,
which is fitted too (Kelly 2007, ApJ 665, 1489).
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from math import prod
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtr
from jax.typing import ArrayLike
from numpy.typing import NDArray
from scipy import special

from jaxdrw.models.data import Floats
from jaxdrw.runtime.devices import device
from jaxdrw.runtime.settings import jaxlib_generation
from jaxdrw.tasks.population import noise
from jaxdrw.tasks.population.mixture import Mixture

# Every coordinate of x has a standard normal prior. These scale them, in dex, to be wide enough
# that the data decide.
LEVELS = np.array([-2.0, 2.3])  # the prior's log10 σ and log10 τ, at the mean covariates
COEFFICIENT_SD, WAVELENGTH_SD, SCATTER_SD, INDEX_SCATTER_SD = 3.0, 2.0, 1.0, 0.5
LEAST_NU = 2.0  # 1/ν is uniform from 0, which is a Gaussian, to 1/LEAST_NU

# Student's t is a scale mixture of Gaussians. Five approximate it, at these normal scores of the
# mixing weight. Most scores are negative, since small weights make the tails.
_SCORES = np.array([1.3, -0.3, -1.9, -3.5, -5.1])
SHARES = special.softmax(-(_SCORES**2) / 2)
# The entries of the 5 × 5 covariance between objects that are not always zero.
_SHARED = ((0, 0), (1, 0), (1, 1), (2, 2), (3, 3), (4, 4))
# Objects at a time: few enough that XLA compiles their loop as one function, and on one thread.
_BLOCK = 64 if jaxlib_generation() < (0, 12) else 32
_GPU_BLOCK = 32_768  # a GPU is held up by its launches, and so needs few blocks

Entries = dict[tuple[int, int], Array]  # of a symmetric matrix, on or below its diagonal
_Sums = tuple[Array, list[Array]]  # the highest exponent, and the sums of a density and gradients


class Objects(NamedTuple):
    """What is known of each object. Covariates are standardised, with the exact ones first."""

    likelihood: Mixture  # in the rest frame; in 2 dimensions, if no object has two bands
    exact: Floats  # (n, p), starting with a column of ones
    noisy: Floats  # (n, q)
    error: Floats  # (n, q)
    log_wavelength: Floats  # (n,) log10(λ/4000 Å), or 0 without that term
    noises: noise.Noises | None = None  # None if they are not fitted, or are integrated out


class Sample(NamedTuple):
    """`Objects` in blocks of one size."""

    blocks: Objects
    counted: Array | NDArray[np.bool_]  # (blocks, size): false for the padding
    has_slope: Array | Floats  # (2,): whether σ and τ depend on wavelength


class Relation(NamedTuple):
    """The population's parameters. Leading axes of 2 are for σ and τ."""

    coefficients: Array  # (2, p + q)
    wavelength: Array  # (2,)
    scatter: Array  # (2, 2), the Student-t's scale matrix
    variances: Array  # (3,) the rest of its diagonal
    decorrelation: Array  # (p + q + 1,) the last is for wavelength
    inverse_nu: Any
    regression: Array  # (q, p + 1): the noisy covariates on the exact ones and the wavelength
    spread: Array  # (q, q): their covariance about it
    noise: noise.Law | None


def in_blocks(objects: Objects, has_slope: Sequence[bool]) -> Sample:
    n = len(objects.exact)
    most = _BLOCK if device(batch=False).platform == "cpu" else _GPU_BLOCK
    size = min(most, max(32, 1 << (n - 1).bit_length()))
    place = np.arange(-(-n // size) * size).reshape(-1, size)
    blocks = jax.tree.map(lambda part: part[np.minimum(place, n - 1)], objects)
    # The objects' axis goes last, for vector instructions. Single precision doubles their width.
    likelihood, noises = jax.tree.map(
        lambda part: np.moveaxis(part, 1, -1).astype(f"{part.dtype.kind}4"),
        (blocks.likelihood, blocks.noises),
    )
    blocks = blocks._replace(likelihood=likelihood, noises=noises)
    return jax.device_put(Sample(blocks, place < n, np.asarray(has_slope, float)))


def start(objects: Objects) -> Floats:
    """An x from which to optimise: a broad population that ignores the covariates."""
    p, q = objects.exact.shape[-1], objects.noisy.shape[-1]
    scatters = [0.5, 0.0, 0.5, 0.5, 0.5, 0.5, 0.0]
    covariates = np.r_[np.zeros(q * (p + 1)), np.eye(q)[np.tril_indices(q)]]
    noises = np.zeros(0) if objects.noises is None else noise.start(1 + objects.noises.band.max())
    return np.r_[np.zeros(3 * (p + q + 1)), scatters, covariates, noises]


def relation(x: Array, sample: Sample) -> Relation:
    """The parameters that x stands for. Scales are squared, so zero scatter is not a boundary."""
    p, q = sample.blocks.exact.shape[-1], sample.blocks.noisy.shape[-1]
    linear, wavelength, decorrelation, scatter, index, tail, regression, spread, noises = jnp.split(
        x, np.cumsum([2 * (p + q), 2, p + q + 1, 3, 3, 1, q * (p + 1), q * (q + 1) // 2])
    )

    def covariance(root: Array, size: int) -> Array:
        lower = jnp.zeros((size, size)).at[np.tril_indices(size)].set(root)
        return lower @ lower.T

    return Relation(
        coefficients=(COEFFICIENT_SD * linear.reshape(2, -1)).at[:, 0].add(LEVELS),
        wavelength=WAVELENGTH_SD * wavelength * sample.has_slope,
        scatter=covariance(SCATTER_SD * scatter, 2),
        variances=(INDEX_SCATTER_SD * index) ** 2,
        decorrelation=decorrelation,
        inverse_nu=ndtr(tail[0]) / LEAST_NU,
        regression=COEFFICIENT_SD * regression.reshape(q, p + 1),
        spread=covariance(spread, q),
        noise=noise.Law.of(noises) if len(noises) else None,
    )


def without_noises(objects: Objects, law: noise.Law | None) -> Objects:
    """The objects with their noises integrated out. Their likelihoods' last axis must be theirs."""
    if objects.noises is None or law is None:
        return objects
    likelihood = noise.integrated(objects.likelihood, objects.noises, law)
    return objects._replace(likelihood=likelihood, noises=None)


def inflations(inverse_nu: ArrayLike, xp: ModuleType = jnp) -> Any:
    """The factor on the scale matrix, for each Gaussian that approximates the Student-t."""
    return xp.exp(xp.sqrt(inverse_nu)[..., None] ** np.arange(6, -1, -1) @ _inflation_polynomial())


@cache
def _inflation_polynomial() -> Floats:
    """A polynomial in 1/√ν for minus the log quantiles of Gamma(ν/2, ν/2), which are smooth."""
    nu = np.linspace(0.02, LEAST_NU**-0.5, 50)[:, None] ** -2
    weight = special.gammaincinv(nu / 2, special.ndtr(_SCORES)) / (nu / 2)
    return np.polyfit(nu[:, 0] ** -0.5, -np.log(weight), 6)


class Expected(NamedTuple):
    """What the population expects of each object, before its light curve is seen."""

    mean: Array  # (5, n)
    covariance: Array  # (5, 5, scales, n)
    log_density: Array  # (n,) of its measured covariates


def expect(law: Relation, objects: Objects) -> Expected:
    n, q = objects.noisy.shape
    true = jnp.column_stack([objects.exact, objects.log_wavelength]) @ law.regression.T
    spread, log_density = jnp.broadcast_to(law.spread, (n, q, q)), jnp.zeros(n)
    for j in range(q):  # a Kalman update for each measured covariate
        residual = objects.noisy[:, j] - true[:, j]
        variance = spread[:, j, j] + objects.error[:, j] ** 2
        gain = spread[:, j] / variance[:, None]
        true = true + gain * residual[:, None]
        spread = spread - gain[..., None] * spread[:, None, j]
        log_density -= (residual**2 / variance + jnp.log(variance)) / 2
    terms = jnp.column_stack([objects.exact, true, objects.log_wavelength]).T
    centre = jnp.column_stack([law.coefficients, law.wavelength]) @ terms
    index = jnp.broadcast_to(law.wavelength[:, None], (2, n))
    slopes = jnp.pad(law.coefficients[:, objects.exact.shape[1] :], ((0, 3), (0, 0)))
    scale = jax.scipy.linalg.block_diag(law.scatter, jnp.diag(law.variances))
    covariance = (scale[..., None] * inflations(law.inverse_nu))[..., None]
    if q:
        covariance += jnp.einsum("ia,nab,jb->ijn", slopes, spread, slopes)[:, :, None]
    return Expected(jnp.vstack([centre, index, law.decorrelation @ terms]), covariance, log_density)


def log_likelihoods(law: Relation, block: Objects) -> Array:
    """The log-likelihood of each object in a block, up to a constant."""
    expected = expect(law, block)
    size = block.likelihood.mean.shape[1]
    shape = expected.covariance.shape[2:3] + block.exact.shape[:1]
    mean, covariance = (part.astype(jnp.float32) for part in expected[:2])
    entries = {at: jnp.broadcast_to(covariance[at], shape) for at in _SHARED if at[0] < size}
    likelihood = without_noises(block, law.noise).likelihood
    return _convolved(likelihood, mean[:size], entries) + expected.log_density


@jax.custom_vjp
def _convolved(likelihood: Mixture, mean: Array, covariance: Entries) -> Array:
    """The log of each object's likelihood, averaged over the population."""
    return _with_gradient(likelihood, mean, covariance)[0]


def _with_gradient(
    likelihood: Mixture, mean: Array, covariance: Entries
) -> tuple[Array, tuple[Mixture, Array, Entries]]:
    """`_convolved` and its gradient, written out because autodiff is far slower.

    The sums over the components are kept relative to the highest exponent so far. Only the noise's
    law needs each component's own gradient, and elsewhere the compiler leaves that out.
    """

    def add(sums: _Sums, component: Mixture) -> tuple[_Sums, _Density]:
        exponent, factor, alpha, by_entry = density = _gaussian(component, mean, covariance)
        top = jnp.maximum(sums[0], exponent)
        old, new = jnp.exp(sums[0] - top), factor * jnp.exp(exponent - top)
        terms = [jnp.ones_like(new), *alpha, *(by_entry[at] for at in covariance)]
        return (top, [old * a + new * b for a, b in zip(sums[1], terms, strict=True)]), density

    zero = jnp.zeros_like(covariance[0, 0])
    nothing = (zero - jnp.inf, [zero] * (1 + len(mean) + len(covariance)))
    (tops, sums), each = lax.scan(add, nothing, likelihood)
    top, shares = jnp.max(tops, axis=0), SHARES[:, None].astype(tops.dtype)
    weighted = jnp.stack(sums) * (jnp.exp(tops - top) * shares)
    whole = jnp.sum(weighted[0], axis=0)
    by_mean, by_covariance = jnp.split(weighted[1:] / whole, [len(mean)])
    by_shared = dict(zip(covariance, by_covariance, strict=True))

    share, size = each.factor * jnp.exp(each.exponent - top) * shares / whole, range(len(mean))
    by_own = [[jnp.sum(share * each.by_entry.get((i, j), 0), axis=1) for j in size] for i in size]
    by_likelihood = Mixture(
        share.sum(axis=1),
        -jnp.stack([jnp.sum(share * part, axis=1) for part in each.alpha], axis=1),
        jnp.moveaxis(jnp.array(by_own), 2, 0),
    )
    return top + jnp.log(whole), (by_likelihood, by_mean.sum(axis=1), by_shared)


class _Density(NamedTuple):
    """A density, which is factor × exp(exponent), and the gradients of its log."""

    exponent: Array
    factor: Array
    alpha: list[Array]  # in the population's mean
    by_entry: Entries  # in the covariance


def _gaussian(component: Mixture, mean: Array, covariance: Entries) -> _Density:
    """One component's density.

    S = L D Lᵀ is written out, on arrays of shape (scales, objects). With α = S⁻¹ residual, the
    gradients in the mean and in S are α and (α αᵀ - S⁻¹)/2.
    """
    size = len(mean)
    residual = [component.mean[i] - mean[i] for i in range(size)]
    pairs = [(i, j) for i in range(size) for j in range(i + 1)]
    total = {at: component.covariance[at] + covariance.get(at, 0) for at in pairs}
    l_inv = {(i, j): 1.0 * (i == j) for i, j in pairs}  # L⁻¹
    d_inv = []  # D⁻¹
    for j in range(size):
        d_inv.append(1 / total[j, j])
        for i in range(j + 1, size):
            gain = total[i, j] * d_inv[j]
            residual[i] -= gain * residual[j]
            total |= {(i, m): total[i, m] - gain * total[m, j] for m in range(j + 1, i + 1)}
            l_inv |= {(i, m): l_inv[i, m] - gain * l_inv[j, m] for m in range(j + 1)}
    exponent = component.log_weight - sum(residual[j] ** 2 * d_inv[j] for j in range(size)) / 2
    alpha: list[Any] = [
        sum(l_inv[m, i] * d_inv[m] * residual[m] for m in range(i, size)) for i in range(size)
    ]
    inverse = {
        (i, j): sum(l_inv[m, i] * d_inv[m] * l_inv[m, j] for m in range(i, size)) for i, j in pairs
    }
    by_covariance = {
        (i, j): (alpha[i] * alpha[j] - inverse[i, j]) / (1 + (i == j)) for i, j in pairs
    }
    return _Density(exponent, jnp.sqrt(prod(d_inv)), alpha, by_covariance)


_convolved.defvjp(_with_gradient, lambda found, outer: jax.tree.map(outer.__mul__, found))


@jax.jit
def potential_and_gradient(
    x: Array, sample: Sample, part: ArrayLike = 0, parts: ArrayLike = 1
) -> tuple[Array, Array]:
    """Minus the log posterior; or one of some equal `parts` of the objects and the prior."""
    law, pull_back = jax.vjp(lambda x: relation(x, sample), x)

    def add_block(step: Array, total: tuple[Array, Relation]) -> tuple[Array, Relation]:
        block, counted = jax.tree.map(lambda blocks: blocks[part + step * parts], sample[:2])
        found = jax.value_and_grad(lambda law: log_likelihoods(law, block) @ counted)(law)
        return jax.tree.map(jnp.add, total, found)

    steps = (len(sample.counted) - 1 - jnp.asarray(part)) // parts + 1
    nothing = jax.tree.map(jnp.zeros_like, (x[0], law))
    value, gradient = lax.fori_loop(0, steps, add_block, nothing)
    return x @ x / 2 / parts - value, x / parts - pull_back(gradient)[0]
