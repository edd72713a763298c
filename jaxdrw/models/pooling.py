"""The `pooled` priors: bands are nearly copies of each other, unless the data say otherwise.

With x = ln λ about its median, each positive parameter θ of a kernel is

    ln θ_j = ln centre + index · x_j + scatter · t_j

where the t_j are Student-t, so that one band can leave the law without widening it for the rest.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jax.scipy.special import logit, logsumexp, ndtr, ndtri

from jaxdrw.models.data import Data
from jaxdrw.models.parameter import DEX, Parameter, Values
from jaxdrw.models.sites import Site, Sites
from jaxdrw.statespace.matrices import cos_and_sin

# The priors that docs/model.md tabulates. Each pair is a centre and a width.
LENGTH = (10.0, 0.8)  # the distance in ln λ over which ρ decays; the width is in dex
AMPLITUDE_INDEX, TIME_INDEX, OTHER_INDEX = (-0.6, 0.7), (0.2, 0.4), (0.0, 0.4)
AMPLITUDE_SCATTER, OTHER_SCATTER, SCATTER_WIDTH = 0.06, 0.04, 0.35  # dex
_INDEX_DOF, _DEVIATION_DOF = 4.0, 3.0  # few degrees of freedom, so that outliers are allowed
_T_CONSTANT = np.log(2 / (np.pi * np.sqrt(3)))  # Student-t's log density at 0, for ν = 3
_LINEAR = 3.0  # in scatters: larger deviations are sampled as logarithms, to shorten the tails
_CLIP = 1.5  # ln λ is clipped here, so that one distant band, such as X-rays, cannot set the slope
_OUTSIDE_FACTOR = 3.0  # widens the scatter of a band that is clipped or of unknown wavelength
LAW_STEP, _DEVIATION_STEP = 0.25, 0.15  # see `Site.step`: they halve an optimiser's evaluations
_UNKNOWN_DISTANCE = 0.15  # the distance in ln λ from the median, if a wavelength is unknown

# A band's loading on what the bands share is cos(π sigmoid(u)), and u is a mixture of two normals:
# mostly near 0.995, and otherwise anything from 1 to -1.
_ANGLE_WEIGHTS, _ANGLE_MEANS, _ANGLE_SDS = np.array([[0.9, 0.1], [-3.4, -1.0], [0.8, 1.3]])
TYPICAL_LOADING = float(np.cos(np.pi / (1 + np.exp(-_ANGLE_MEANS[0]))))

# The scatter's prior is a grid, in prior SDs, with cells narrower than the posterior. Without a
# lower limit, the deviations' prior would have a spike at 0 that would capture a MAP fit.
LEAST_SCATTER = -1.5
_EDGES = np.linspace(LEAST_SCATTER, 4.0, 14)
_NODES = (_EDGES[1:] + _EDGES[:-1]) / 2
_LOG_WEIGHTS = -(_NODES**2) / 2 - np.log(np.exp(-(_NODES**2) / 2).sum())


def centre_of(parameter: Parameter) -> Parameter:
    """A parameter's value at the bands' central wavelength."""
    return replace(parameter, name=f"{parameter.name}_centre", axis=None, days=0.0, role="centre")


def index_of(parameter: Parameter) -> Parameter:
    """The power of wavelength that a parameter follows."""
    usual = AMPLITUDE_INDEX if parameter.amplitude else OTHER_INDEX
    centre, width = TIME_INDEX if parameter.days > 0 and not parameter.amplitude else usual
    name = f"{parameter.name}_index"
    return Parameter(name, centre, width, scale="real", axis=None, role="index")


def scatter_of(parameter: Parameter) -> Parameter:
    """The scale of the bands' deviations from that law, in dex."""
    centre = AMPLITUDE_SCATTER if parameter.amplitude else OTHER_SCATTER
    name = f"{parameter.name}_scatter"
    return Parameter(name, centre, SCATTER_WIDTH, scale="positive", axis=None, role="scatter")


def expected_index(parameter: Parameter, data: Data) -> Array:
    """The centre of the index's prior. In flux, amplitudes are scaled by band, so theirs is 0."""
    return index_of(parameter).centre * (data.in_magnitudes if parameter.amplitude else 1.0)


def index_prior(parameter: Parameter, data: Data) -> dist.Distribution:
    return dist.StudentT(_INDEX_DOF, expected_index(parameter, data), index_of(parameter).width)


def position(data: Data) -> Array:
    """Each band's x: ln λ about the median, clipped."""
    return jnp.clip(data.log_wavelength, -_CLIP, _CLIP)


def sample_deviations(
    sites: Sites, parameter: Parameter, data: Data, residual: Callable[[Values], Array]
) -> tuple[Array, Values]:
    """Sample each band's deviation in ln θ from the power law, and the deviations' scatter.

    `residual` recovers the deviations from the parameters' values. The scatter is integrated out of
    their prior, so that an optimiser cannot collapse it and a sampler meets no funnel. A separate
    site then draws the scatter exactly, given the deviations.
    """
    k, scatter = len(data.scale), scatter_of(parameter)
    free = sites.free_entries(parameter.name, k)
    is_fixed = data.held_entries(scatter.name) is not None
    usual = data.fixed[scatter.name] if is_fixed else scatter.centre
    within_law = data.has_wavelength & (jnp.abs(data.log_wavelength) <= _CLIP)
    unit = _LINEAR * DEX * usual * jnp.where(within_law, 1.0, _OUTSIDE_FACTOR)[free]
    prior = Deviations(len(free), 0.0 if is_fixed else DEX * scatter.width, data.has_band)

    def coordinates(values: Values) -> Array:
        return jnp.arcsinh(residual(values)[free] / unit)

    name = f"{parameter.name}_deviation"
    u = sites.draw(
        Site(name, prior, coordinates, top_level=False, step=_DEVIATION_STEP, of_bands=True)
    )
    deviations = (unit * jnp.sinh(u)) @ np.eye(k)[free]
    if is_fixed:
        return deviations, {scatter.name: sites.record(scatter.name, usual)}

    def quantile(values: Values) -> Array:
        if scatter.name not in values:
            return jnp.zeros(())
        at = jnp.log(values[scatter.name] / usual) / prior.width
        return ndtri(jnp.interp(at, _EDGES, prior.scatter_cdf(coordinates(values))))

    normal = sites.draw(Site(f"{scatter.name}_quantile", dist.Normal(), quantile, top_level=False))
    found = usual * jnp.exp(prior.width * jnp.interp(ndtr(normal), prior.scatter_cdf(u), _EDGES))
    return deviations, {scatter.name: sites.record(scatter.name, found)}


class Deviations(dist.Distribution):
    """Student-t variables that share a log-normal scale, each as u = asinh(t/3)."""

    support = dist.constraints.real_vector
    arg_constraints: ClassVar[dict[str, dist.constraints.Constraint]] = {}
    pytree_aux_fields, pytree_data_fields = ("width",), ("counts",)

    def __init__(self, size: int, width: float, counts: Array | None = None) -> None:
        self.counts = counts  # which of the variables there are, if not all
        self.width = width  # the SD of the scale's logarithm
        super().__init__(event_shape=(size,), validate_args=False)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        scale_key, draw_key = jax.random.split(key)
        node = jax.random.categorical(scale_key, _LOG_WEIGHTS, shape=sample_shape)
        t = jax.random.t(draw_key, _DEVIATION_DOF, (*sample_shape, *self.event_shape))
        return jnp.arcsinh(t * jnp.exp(self.width * jnp.asarray(_NODES)[node, None]) / _LINEAR)

    def log_prob(self, value: Array, intermediates: object = None) -> Array:
        jacobian = jnp.sum(jnp.log(_LINEAR * jnp.cosh(value)), axis=-1, where=self.counts)
        return logsumexp(self._joint(value), axis=-1) + jacobian

    def scatter_cdf(self, value: Array) -> Array:
        """The scale's posterior, given the variables, at the edges of the grid."""
        return jnp.concatenate([jnp.zeros(1), jnp.cumsum(jax.nn.softmax(self._joint(value)))])

    def _joint(self, value: Array) -> Array:
        """(..., nodes): the log density of the variables and of each scale together."""
        nu, log_scale = _DEVIATION_DOF, self.width * (_NODES if self.width else np.zeros(1))
        t = _LINEAR * jnp.sinh(value)[..., None] * np.exp(-log_scale)
        each = _T_CONSTANT - log_scale - (nu + 1) / 2 * jnp.log(1 + t**2 / nu)
        counts = None if self.counts is None else self.counts[:, None]
        return _LOG_WEIGHTS + jnp.sum(each, axis=-2, where=counts)


class Angles(dist.Distribution):
    """The prior of u, which gives a band's loading as cos(π sigmoid(u))."""

    support = dist.constraints.real
    arg_constraints: ClassVar[dict[str, dist.constraints.Constraint]] = {}

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        choice_key, draw_key = jax.random.split(key)
        rare = jax.random.bernoulli(choice_key, _ANGLE_WEIGHTS[1], sample_shape)
        both = _ANGLE_MEANS + _ANGLE_SDS * jax.random.normal(draw_key, (*sample_shape, 1))
        return jnp.where(rare, both[..., 1], both[..., 0])

    def log_prob(self, value: Array, intermediates: object = None) -> Array:
        z = (value[..., None] - _ANGLE_MEANS) / _ANGLE_SDS
        each = np.log(_ANGLE_WEIGHTS / _ANGLE_SDS / np.sqrt(2 * np.pi)) - z**2 / 2
        return jnp.logaddexp(each[..., 0], each[..., 1])


def sample_loadings(sites: Sites, name: str, k: int) -> Array:
    """Each band's correlation with what the bands share."""
    if len(sites.free_entries(name, k)) == 0:
        return sites.settle(name, 0.0)
    prior = Angles().expand((k,)).to_event(1)
    site = Site(f"{name}_angle", prior, lambda v: logit(jnp.arccos(v[name]) / np.pi), name)
    site = site._replace(of_bands=True)
    # XLA takes its own cosine for cheap, and would compute it afresh wherever it is used.
    return sites.settle(name, cos_and_sin(jax.nn.sigmoid(sites.draw(site)) / 2)[0])


def correlation(length: Array, loading: Array, data: Data) -> Array:
    """ρ_jl = c_j c_l exp(-|x_j - x_l|/L) for j ≠ l. It is valid as the distances lie on a tree."""
    x, apart = position(data), _UNKNOWN_DISTANCE * ~data.has_wavelength
    distance = jnp.abs(x[:, None] - x) + apart[:, None] + apart
    shared = loading[:, None] * loading * jnp.exp(-distance / length)
    return jnp.where(np.eye(len(x), dtype=bool), 1.0, shared)
