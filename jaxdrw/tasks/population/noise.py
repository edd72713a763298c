"""The population's law for the noise, which is integrated out of each object's likelihood.

In each band the true variance is (scale × stated error)² + floor², with one scale and one floor for
the whole population. That gives the centre of each object's `slices.NOISE`, about which the objects
have a Gaussian scatter, of a size that is fitted too.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdrw.filters import order_bands
from jaxdrw.models.data import Floats
from jaxdrw.tasks.population.mixture import SIZE, Mixture

# The SDs of the priors. The first two, in dex, allow errors that are half or twice the truth. The
# last is for the floor over the scaled error, and allows a floor that outweighs the errors.
_LEVEL_SD, _SCATTER_SD, _FLOOR_SD = 0.3, 0.2, 1.5
# Only the size of the scatter is fitted. Its form is a judgement: half of its variance is common to
# an object's bands, and the floor's share of the variance varies twice as much as log10 noise does.
_COMMON, _WIDTHS = 0.5, np.array([1.0, 2.0])
_UNMEASURED = 1e6  # the variance that pads an object with fewer bands than another


class Noises(NamedTuple):
    """An object's likelihood of its k bands' noises, in each component of its `Mixture`.

    It is given along 2k axes, on which both that likelihood and the scatter are independent.
    """

    axes: Any  # (components, 2k, 2k): from the bands' `NOISE` to those axes
    mean: Any  # (components, 2k)
    variance: Any  # (components, 2k)
    gain: Any  # (components, 2k, 5): how the mixture's mean moves along each axis
    band: Any  # (k,) the index among the population's bands
    weight: Any  # (k,) the square of the band's usual error over this object's


class Law(NamedTuple):
    """The noise of an object with the usual errors, and the scatter about the law."""

    level: Any  # (bands,) log10 of the true noise over the stated error
    share: Any  # (bands,) the floor's share of the variance
    variance: Any  # of log10 noise between objects

    @classmethod
    def of(cls, x: Array) -> Law:
        """From 2 × bands + 1 coordinates with standard normal priors."""
        level, floor = x[:-1].reshape(2, -1)
        share = 1 - 1 / (1 + (_FLOOR_SD * floor) ** 2)
        return cls(_LEVEL_SD * level, share, (_SCATTER_SD * x[-1]) ** 2)

    def quantities(self, usual: Mapping[str, float]) -> dict[str, Floats]:
        """The summary's rows, from a law with a leading axis of draws."""
        ratio = dict(zip(usual, 10**self.level.T, strict=True))
        rows = {f"noise_ratio[{band}]": draws for band, draws in ratio.items()}
        for (band, error), share in zip(usual.items(), self.share.T, strict=True):
            if error:
                rows[f"noise_floor[{band}]"] = error * ratio[band] * np.sqrt(share)
        return rows | {"noise_scatter": np.sqrt(self.variance)}


def start(bands: int) -> Floats:
    """Coordinates that roughly trust the errors. Those that are squared must not start at 0."""
    return np.repeat([0.0, 0.3], [bands, bands + 1])


def usual_errors(errors: Sequence[Mapping[str, float]]) -> dict[str, float]:
    """Each band's median, among the objects' `errors`; 0 if none of those is in magnitudes."""
    bands = order_bands(dict.fromkeys(band for of in errors for band in of))
    return {b: float(np.median([of[b] for of in errors if of.get(b)] or [0.0])) for b in bands}


def separate(
    likelihood: Mixture, errors: Mapping[str, float], usual: Mapping[str, float], most: int
) -> tuple[Mixture, Noises]:
    """An object's likelihood at given noises, and that of its noises, padded to `most` bands."""
    (log_weight, mean, covariance), k = likelihood, len(errors)
    whiten = _whitening(k)
    variance, turn = np.linalg.eigh(whiten @ covariance[:, SIZE:, SIZE:] @ whiten.T)
    axes = turn.mT @ whiten
    cross = axes @ covariance[:, SIZE:, :SIZE]
    gain, whole, more = cross / variance[..., None], (0, 0), (0, 2 * (most - k))
    pad: Any = np.pad if k < most else lambda array, *_, **__: array
    given = Mixture(log_weight, mean[:, :SIZE], covariance[:, :SIZE, :SIZE] - cross.mT @ gain)
    weight = [(usual[band] / error) ** 2 if error else 1.0 for band, error in errors.items()]
    return given, Noises(
        pad(axes, (whole, more, more)),
        pad(np.sum(axes * mean[:, None, SIZE:], axis=2), (whole, more)),
        pad(variance, (whole, more), constant_values=_UNMEASURED),
        pad(gain, (whole, more, whole)),
        np.array([*map(list(usual).index, errors), *[0] * (most - k)], np.int32),
        np.array([*weight, *[1.0] * (most - k)]),
    )


@cache
def _whitening(bands: int) -> Any:
    form = np.kron(_COMMON + (1 - _COMMON) * np.eye(bands), np.diag(_WIDTHS**2))
    return np.linalg.inv(np.linalg.cholesky(form))


def integrated(likelihood: Mixture, noises: Noises, law: Law) -> Mixture:
    """The likelihoods, averaged over the law's noises. Any axis of the objects comes last."""
    level, share, scatter = (part.astype(noises.mean.dtype) for part in law)
    level, share = level[noises.band], share[noises.band]
    relative = 1 - share + share * noises.weight  # the variance, over that at the usual error
    pairs = level + jnp.log10(relative) / 2, share * noises.weight / relative
    centre = lax.collapse(jnp.stack(pairs, axis=1), 0, 2)

    def of_component(parts: tuple[Mixture, tuple[Array, ...]]) -> Mixture:
        (log_weight, mean, covariance), (axes, peak, variance, gain) = parts
        residual, total = peak - jnp.sum(axes * centre, axis=1), variance + scatter
        pull = gain * (variance / total)[:, None]
        return Mixture(
            log_weight - jnp.sum(residual**2 / total + jnp.log(total), axis=0) / 2,
            mean - jnp.sum(pull * residual[:, None], axis=0),
            covariance + scatter * jnp.sum(pull[:, :, None] * gain[:, None], axis=0),
        )

    return lax.map(of_component, (likelihood, noises[:4]))
