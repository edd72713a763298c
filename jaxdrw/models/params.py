"""Containers for given values of a source's parameters, and the likelihood at those values."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike, NDArray

from jaxdrw.errors import InputError
from jaxdrw.lightcurve import ARRAY_FIELDS, LABEL_FIELDS, LightCurve
from jaxdrw.models import fixed as fixing
from jaxdrw.models.data import Data, padded_length, series_pairs
from jaxdrw.models.kernels.base import Kernel
from jaxdrw.models.model import Model
from jaxdrw.models.observation import refuse_images
from jaxdrw.models.options import ModelOptions
from jaxdrw.models.parameter import SOURCE, Parameter, Values
from jaxdrw.models.source import DRW, Source, as_source, source_of
from jaxdrw.runtime.programs import subprogram
from jaxdrw.runtime.settings import check_runtime
from jaxdrw.statespace.likelihood import log_marginal

_NAMES = ("mu", "sigma", "tau", "rho")
_WALK = DRW()
_Static = tuple[Source, tuple[str, ...] | None]  # a `KernelParams`' model and bands
_TYPICAL_MEAN, _TYPICAL_RHO = 20.0, 0.9  # what a simulation uses unless it is given others


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Params:
    """A damped random walk's parameters for k bands, in the order of `lc.bands`. A JAX pytree.

    Args:
        mu: (k,) means.
        sigma: (k,) short-term variabilities, in units/√day. The RMS is σ√(τ/2).
        tau: (k,) timescales, in observed-frame days.
        rho: (k, k) correlation matrix of the driving noise.
        bands: The bands' names. If given, each use checks them against the light curve's.
    """

    mu: Any
    sigma: Any
    tau: Any
    rho: Any
    bands: tuple[str, ...] | None = field(default=None, metadata={"static": True})

    def __post_init__(self) -> None:
        for name in _NAMES:
            if isinstance(value := getattr(self, name), list | tuple):
                object.__setattr__(self, name, jnp.asarray(value, float))
        if self.bands is not None:
            object.__setattr__(self, "bands", tuple(str(band) for band in self.bands))

    @property
    def model(self) -> Source:
        return _WALK

    def checked(self, bands: tuple[str, ...]) -> Values:
        """The parameters as float arrays, if they suit these bands and describe a process.

        Shapes are always checked; values only where they are not traced.
        """
        return _checked(self, {name: getattr(self, name) for name in _NAMES}, bands)


@jax.tree_util.register_pytree_node_class
class KernelParams:
    """The parameters of any kernel or sum, usable wherever a `Params` is. A JAX pytree.

    Each is also an attribute: `params.damping_ratio`.

    Args:
        model: A `DHO`, `CARMA`, `Source` or `Kernel`. Only its kernels and its mean are used.
        values: `mu`, `rho` and the kernel's parameters by name, as `fixed=` has them: each one
            number for all the bands, or one for each. `rho` may be a matrix, and one band needs
            none. A mean's parameters are single numbers.
        bands: The bands' names. If given, each use checks them against the light curve's.
    """

    def __init__(
        self, model: Source | Kernel, values: Mapping[str, Any], bands: Sequence[str] | None = None
    ) -> None:
        self.model = dynamics_of(as_source(model))
        self.values = {
            name: jnp.asarray(value, float) if isinstance(value, list | tuple) else value
            for name, value in values.items()
        }
        self.bands = None if bands is None else tuple(map(str, bands))
        needed = self.model.parameters
        vectors = {name for name, p in needed.items() if p.scale != "correlation"}
        if wrong := (self.values.keys() - needed.keys()) | (vectors - self.values.keys()):
            fault = "is none of" if min(wrong) in self.values else "is missing from"
            raise InputError(f"{min(wrong)} {fault} the parameters {', '.join(needed)}.")

    def checked(self, bands: tuple[str, ...]) -> Values:
        """As `Params.checked`, with a single number standing for every band or pair."""
        k, values = len(bands), {}
        for name, parameter in self.model.parameters.items():
            if name not in self.values and k > 1:
                raise InputError(f"{name} is missing, and the bands {', '.join(bands)} need it.")
            value = self.values.get(name, 1.0)
            if np.ndim(value) == 0 and parameter.scale == "correlation":
                value = value * (1 - np.eye(k)) + np.eye(k)
            is_whole = np.ndim(value) or parameter.axis is None
            values[name] = value if is_whole else value * np.ones(k)
        return _checked(self, values, bands)

    def __getattr__(self, name: str) -> Any:
        if name in vars(self).get("values", ()):
            return self.values[name]
        raise AttributeError(f"KernelParams has no {name}")

    def __repr__(self) -> str:
        return f"KernelParams({self.model.kernel_name}, {self.values}, bands={self.bands})"

    def tree_flatten(self) -> tuple[tuple[Values], _Static]:
        return (self.values,), (self.model, self.bands)

    @classmethod
    def tree_unflatten(cls, static: _Static, children: tuple[Values]) -> KernelParams:
        params = object.__new__(cls)
        (params.model, params.bands), (params.values,) = static, children
        return params


AnyParams = Params | KernelParams


def params_of(model: Model, values: Values, lc: LightCurve) -> AnyParams:
    """The source's parameters, taken from the values of a whole model."""
    axes, source = model.axes(lc), dynamics_of(model.options)
    bands = axes[SOURCE][1]
    if "mu" in values:
        mu = values["mu"][[lc.bands.index(band) for band in bands]]
    else:  # μ is then the polynomial's intercept in each band's first image
        intercepts = values["beta"][[label.endswith(",0") for label in axes["beta"][1]]]
        mu = intercepts[np.unique([band for _, band in series_pairs(lc)], return_index=True)[1]]
    chosen = {name: values.get(name, np.eye(len(bands))) for name in source.parameters} | {"mu": mu}
    return Params(**chosen, bands=bands) if source == _WALK else KernelParams(source, chosen, bands)


def typical_params(
    model: Source,
    bands: tuple[str, ...],
    changes: Mapping[str, ArrayLike],
    *,
    start: AnyParams | None = None,
    like: LightCurve | None = None,
) -> KernelParams:
    """The centres of the priors, or `start`, with `changes` that are named as in `fixed=`.

    If `like` is given, that light curve sets the means, and for flux the amplitudes too.
    """
    level, unit = _TYPICAL_MEAN, np.ones(len(bands))
    if like is not None:
        data = model.prepare(like.select(bands=bands))
        level, unit = data.level, data.scale
    values: Values = {"mu": level}
    for component in model.components:
        values |= {
            p.name: p.centre * (unit if p.amplitude else 1)
            for p in component.kernel_parameters.values()
        }
    values = dict.fromkeys(model.parameters, _TYPICAL_RHO) | values
    values = (start or KernelParams(model, values, bands)).checked(bands)
    items = fixing.entries(fixing.freeze(changes), model.parameters)
    axes = dict.fromkeys(values, ("band", bands))
    fixing.check_present(items, axes)
    for name, changed in fixing.resolve(items, axes).items():
        values[name] = np.where(np.isnan(changed), values[name], changed)
    return KernelParams(model, values, bands)


def count_bands(params: AnyParams) -> int:
    """How many bands the parameters are for."""
    if params.bands is not None:
        return len(params.bands)
    return max(np.shape(leaf)[0] if np.ndim(leaf) else 1 for leaf in jax.tree.leaves(params))


def log_likelihood(params: AnyParams, lc: LightCurve) -> Array:
    """The log-density of the light curve, with its 2π terms, in O(n) time and memory.

    `jit`, `grad`, `vmap` and higher derivatives all work, so it can stand in a NumPyro model of
    your own: `numpyro.factor("lc", jaxdrw.log_likelihood(params, lc))`.

    Args:
        params: A `Params` or `KernelParams`, with an entry for each of the light curve's bands.
        lc: The light curve.
    """
    if not isinstance(params, AnyParams) or not isinstance(lc, LightCurve):
        found = f"{type(params).__name__} and {type(lc).__name__}"
        raise InputError(f"log_likelihood takes a Params and then a LightCurve, not {found}.")
    check_runtime()
    refuse_images(lc)
    values = params.checked(lc.bands)
    rows = (lc.time, lc.band_index, lc.value, lc.error)
    if not _is_traced((values, rows)):  # in a plain loop over objects, compile only a few lengths
        padding = (0, padded_length(len(lc)) - len(lc))
        rows = jax.tree.map(lambda column: np.pad(column, padding, mode="edge"), rows)
    return _log_likelihood(params.model, values, *rows, len(lc))


@subprogram
def _log_likelihood(
    model: Source, values: Values, time: Array, band: Array, value: Array, error: Array, n: int
) -> Array:
    data = Data.of_rows(time, band, value, error, n, values["mu"][band])
    return log_marginal(model.system(values, data))


def dynamics_of(options: ModelOptions) -> Source:
    """A model's kernels and its mean, with the default for every other option."""
    return source_of(options.kernels, {"mean": options.mean})


def _checked(params: AnyParams, given: Values, bands: tuple[str, ...]) -> Values:
    if params.bands is not None and params.bands != bands:
        raise InputError(
            f"The parameters are for the bands {', '.join(params.bands)}, but the light curve "
            f"has {', '.join(bands)}. Match them with LightCurve.select(bands=...)."
        )
    k, values = len(bands), {}
    for name, parameter in params.model.parameters.items():
        traced = _is_traced(given[name])
        value = (jnp if traced else np).asarray(given[name], float)
        shape: tuple[int, ...] = (k, k) if parameter.scale == "correlation" else (k,)
        shape = () if parameter.axis is None else shape
        if value.shape != shape and not value.size == k == 1:
            raise InputError(
                f"{name} has shape {value.shape}, but bands {', '.join(bands)} need {shape}."
            )
        values[name] = value.reshape(shape)
        if not traced:
            _check_value(parameter, values[name])
    return values


def _check_value(parameter: Parameter, value: NDArray[np.float64]) -> None:
    if not np.isfinite(value).all():
        raise InputError(f"{parameter.name} must be finite, but it is {value.tolist()}.")
    if parameter.is_positive and (value <= 0).any():
        raise InputError(f"{parameter.name} must be positive, but it is {value.tolist()}.")
    if parameter.scale == "correlation":
        fixing.check_correlation(parameter.name, value)


def _is_traced(tree: object) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def _flatten(lc: LightCurve) -> tuple[tuple[Array, ...], tuple[object, ...]]:
    arrays = tuple(getattr(lc, name) for name in ARRAY_FIELDS)
    return arrays, tuple(getattr(lc, name) for name in LABEL_FIELDS)


def _unflatten(labels: tuple[object, ...], arrays: Iterable[Array]) -> LightCurve:
    lc = object.__new__(LightCurve)
    vars(lc).update(zip(LABEL_FIELDS + ARRAY_FIELDS, (*labels, *arrays), strict=True))
    lc.dropped, lc.notes = {}, ()
    return lc


# Registered here so that reading files does not import JAX.
jax.tree_util.register_pytree_node(LightCurve, _flatten, _unflatten)
