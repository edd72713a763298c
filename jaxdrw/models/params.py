"""Containers for given values of a source's parameters."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike, NDArray

from jaxdrw.errors import InputError
from jaxdrw.lightcurve import ARRAY_FIELDS, LABEL_FIELDS, LightCurve
from jaxdrw.models import fixed as fixing
from jaxdrw.models.kernels.base import Kernel
from jaxdrw.models.model import Model
from jaxdrw.models.options import ModelOptions
from jaxdrw.models.parameter import SOURCE, Parameter, Values
from jaxdrw.models.parts.noises import Jitter, ScaledJitter
from jaxdrw.models.series import series_pairs
from jaxdrw.models.source import DRW, Source, as_source, source_of

_NOISE = ("jitter", "error_scale")
_NAMES = ("mu", "sigma", "tau", "rho", *_NOISE)
# A `KernelParams`' model, its bands, and what it omits.
_Static = tuple[Source, tuple[str, ...] | None, tuple[str, ...]]
_CHILDREN = (*ARRAY_FIELDS, "exposure", "limits")  # of a light curve, as a pytree
_TYPICAL_MEAN, _TYPICAL_RHO = 20.0, 0.9  # what a simulation uses unless it is given others


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Params:
    """A damped random walk's parameters for k bands, in the order of `lc.bands`. A JAX pytree.

    For a `GaussianProcess`, each may also have leading batch axes.

    Args:
        mu: (k,) means.
        sigma: (k,) short-term variabilities, in units/√day. The RMS is σ√(τ/2).
        tau: (k,) timescales, in observed-frame days.
        rho: (k, k) correlation matrix of the driving noise, or one number for every pair.
        bands: The bands' names. If given, each use checks them against the light curve's.
        jitter: (k,) SDs of white noise beyond the stated errors; by default there is none.
        error_scale: (k,) factors on the stated errors; by default 1.
        lognormal: Whether a band's flux is μ exp(x/μ), for a walk x of zero mean, and not μ + x.
        omits: Set by `Fit.params`, to name the parts of the fit that these numbers cannot hold.
    """

    mu: Any
    sigma: Any
    tau: Any
    rho: Any
    bands: tuple[str, ...] | None = field(default=None, metadata={"static": True})
    jitter: Any = field(default=None, kw_only=True)
    error_scale: Any = field(default=None, kw_only=True)
    lognormal: bool = field(default=False, kw_only=True, metadata={"static": True})
    omits: tuple[str, ...] = field(default=(), kw_only=True, repr=False, metadata={"static": True})

    def __post_init__(self) -> None:
        for name in _NAMES:
            if isinstance(value := getattr(self, name), list | tuple):
                object.__setattr__(self, name, jnp.asarray(value, float))
        if self.bands is not None:
            object.__setattr__(self, "bands", tuple(str(band) for band in self.bands))

    @property
    def model(self) -> Source:
        noise = tuple(name for name in _NOISE if getattr(self, name) is not None)
        return _walk(noise, bool(self.lognormal))

    @property
    def values(self) -> Values:
        return _with_jitter({n: at for n in _NAMES if (at := getattr(self, n)) is not None})

    def checked(self, bands: tuple[str, ...]) -> Values:
        """The parameters as float arrays, if they suit these bands and describe a process.

        Shapes are always checked; values only where they are not traced.
        """
        rho = _for_every_band(self.model.parameters["rho"], self.rho, len(bands))
        return _checked(self, self.values | {"rho": rho}, bands)


@jax.tree_util.register_pytree_node_class
class KernelParams:
    """The parameters of any kernel or sum, usable wherever a `Params` is. A JAX pytree.

    Each is also an attribute: `params.damping_ratio`.

    Args:
        model: A `DHO`, `CARMA`, `Source` or `Kernel`. Only its kernels, its mean and
            `lognormal=True` are used.
        values: `mu`, `rho` and the kernel's parameters by name, as `fixed=` has them: each one
            number for all the bands, or one for each. `rho` may be a matrix, and one band needs
            none. A mean's parameters are single numbers. `jitter` and `error_scale` are optional,
            and so are a `Spectrum`'s `shortest_period` and `longest_period`.
        bands: The bands' names. If given, each use checks them against the light curve's.
    """

    omits: tuple[str, ...] = ()  # as in `Params`

    def __init__(
        self, model: Source | Kernel, values: Mapping[str, Any], bands: Sequence[str] | None = None
    ) -> None:
        self.model = dynamics_of(as_source(model))
        if noise := set(_NOISE) & (values.keys() - self.model.parameters.keys()):
            self.model = dynamics_of(self.model, noise)
        self.values = {
            name: jnp.asarray(value, float) if isinstance(value, list | tuple) else value
            for name, value in values.items()
        }
        self.values = _with_jitter(self.values) if noise else self.values
        self.bands = None if bands is None else tuple(map(str, bands))
        needed = self.model.parameters
        vectors = {name for name, p in needed.items() if p.scale != "correlation" and not p.role}
        if wrong := (self.values.keys() - needed.keys()) | (vectors - self.values.keys()):
            fault = "is none of" if min(wrong) in self.values else "is missing from"
            raise InputError(f"{min(wrong)} {fault} the parameters {', '.join(needed)}.")

    def checked(self, bands: tuple[str, ...]) -> Values:
        """As `Params.checked`, with a single number standing for every band or pair."""
        k, values = len(bands), {}
        for name, parameter in _given(self).items():
            if name not in self.values and k > 1:
                raise InputError(f"{name} is missing, and the bands {', '.join(bands)} need it.")
            values[name] = _for_every_band(parameter, self.values.get(name, 1.0), k)
        return _checked(self, values, bands)

    def __getattr__(self, name: str) -> Any:
        if name in vars(self).get("values", ()):
            return self.values[name]
        raise AttributeError(f"KernelParams has no {name}")

    def __repr__(self) -> str:
        return f"KernelParams({self.model.kernel_name}, {self.values}, bands={self.bands})"

    def tree_flatten(self) -> tuple[tuple[Values], _Static]:
        return (self.values,), (self.model, self.bands, self.omits)

    @classmethod
    def tree_unflatten(cls, static: _Static, children: tuple[Values]) -> KernelParams:
        params = object.__new__(cls)
        (params.model, params.bands, params.omits), (params.values,) = static, children
        return params


AnyParams = Params | KernelParams


def source_params(model: Model, values: Values, lc: LightCurve, *, jitter: bool) -> AnyParams:
    """The source's parameters, with or without the noise, from the values of a whole model."""
    axes, source = model.axes(lc), dynamics_of(model.options)
    if jitter and (noise := set(_NOISE) & (values.keys() - source.parameters.keys())):
        source = dynamics_of(source, noise)
    bands = axes[SOURCE][1]
    if "mu" in values:
        mu = values["mu"][[lc.bands.index(band) for band in bands]]
    else:  # μ is then the polynomial's intercept in each band's first image
        intercepts = values["beta"][[label.endswith(",0") for label in axes["beta"][1]]]
        mu = intercepts[np.unique([band for _, band in series_pairs(lc)], return_index=True)[1]]
    chosen = {name: values.get(name, np.eye(len(bands))) for name in source.parameters} | {"mu": mu}
    if source.is_lone_walk and source.mean is None:
        return Params(**chosen, bands=bands, lognormal=bool(source.lognormal))
    return KernelParams(source, chosen, bands)


def params_of(model: Model, values: Values, lc: LightCurve) -> AnyParams:
    """As much of a whole model as a `Params` or a `KernelParams` holds. `omits` names the rest."""
    held = {Jitter, ScaledJitter, *map(type, dynamics_of(model.options).parts)}
    omits = [shift] if (shift := model.observation.shift_name) else []
    for part in model.parts:
        if not shift and type(part) not in held:
            names = [p.name for p in (*part.sampled, *part.coefficients)]
            omits += [name for name in names if name in values] if names else [type(part).__name__]
    fixed = {entry.parameter.name: entry.parameter for entry in model.fixed_entries}
    is_at_median = model.options.mean is not None or any(p.amplitude for p in fixed.values())
    if model.options.lognormal and is_at_median and "mu" not in fixed:
        omits.append("the data's median flux, at which a mean or a fixed amplitude is taken")
    params = source_params(model, values, lc, jitter=not shift)
    if isinstance(params, Params):
        return replace(params, omits=tuple(omits))
    params.omits = tuple(omits)
    return params


def check_whole(params: object, caller: str) -> None:
    """Refuse anything but parameters, and a fit's parameters that would not give its results."""
    if not isinstance(params, AnyParams):
        raise InputError(
            f"{caller} takes a jaxdrw.Params or KernelParams, not a {type(params).__name__}."
        )
    if params.omits:
        raise InputError(
            f"The fit has parts that its `params` cannot hold ({', '.join(params.omits)}), so "
            f"{caller} would disagree with it. Use fit.log_likelihood, fit.simulate() or "
            "fit.predict(time); or pass fit.source_params, for the source alone."
        )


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
        level, unit = data.level if data.median is None else data.median, data.scale
    values: Values = {"mu": level}
    for component in model.components:
        values |= {
            p.name: p.centre * (unit if p.amplitude else 1)
            for p in component.kernel_parameters.values()
        }
    values = {name: _TYPICAL_RHO for name, p in model.parameters.items() if not p.role} | values
    values = (start or KernelParams(model, values, bands)).checked(bands)
    items = fixing.entries(fixing.freeze(changes), model.parameters)
    axes = {name: ("band", bands) for name in values if model.parameters[name].role is None}
    fixing.check_present(items, axes)
    for name, changed in fixing.resolve(items, axes).items():
        values[name] = np.where(np.isnan(changed), values.get(name, np.nan), changed)
    return KernelParams(model, values, bands)


def count_bands(params: AnyParams) -> int:
    """How many bands the parameters are for."""
    if params.bands is not None:
        return len(params.bands)
    return max(np.shape(leaf)[0] if np.ndim(leaf) else 1 for leaf in jax.tree.leaves(params))


def batched_values(params: AnyParams, fallback: int) -> tuple[Values, int]:
    """The parameters, which may have leading batch axes, and the number of bands.

    A single number, or a last axis of length 1, stands for every band. If every parameter is like
    that, there are `fallback` bands.
    """
    parameters = _given(params)
    given = {name: as_floats(params.values.get(name, 1.0)) for name in parameters}
    matrices = [name for name, p in parameters.items() if p.scale == "correlation"]
    sizes = [given[name].shape[-1] for name in matrices if given[name].ndim > 1]
    # A walk of one band has ρ = 1. Its σ may then be a batch's, with the last axis forgotten.
    is_one_band = fallback == 1 and isinstance(params, Params) and not is_traced(params.rho)
    is_one_band = is_one_band and bool(np.all(given["rho"] == 1))
    if params.bands is not None:
        k = len(params.bands)
    elif sizes or is_one_band or not params.values.keys() >= set(matrices):
        k = max(sizes, default=1)
    else:
        vectors = (given[name] for name, p in parameters.items() if p.axis and given[name].ndim)
        k = max((value.shape[-1] for value in vectors if value.shape[-1] > 1), default=fallback)
    values = {}
    for name, parameter in parameters.items():
        if name not in params.values and k > 1:
            raise InputError(f"{name} is missing, and {k} bands need it.")
        value, event = _for_every_band(parameter, given[name], k), event_shape(parameter, k)
        if event and value.shape[-len(event) :] != event:
            if name in matrices or value.shape[-1] != 1:
                raise InputError(
                    f"{name} has shape {value.shape}, but with {k} band{'s' * (k > 1)} its shape "
                    f"must end in {event}, after any batch axes. For one number in each object, "
                    f"write {name}[..., None{', None' * (name in matrices)}]."
                )
            value = value * np.ones(k)
        values[name] = value
        if not is_traced(value):
            _check_value(parameter, value)
    _check_median(params, values)
    return values, k


def simplest_model(params: AnyParams, values: Values) -> tuple[Source, Values]:
    """The model and values to compute with. Bands with one τ and ρ = 1 need only one state."""
    model = params.model
    if not model.options.is_lone_walk or is_traced(rho := values["rho"]):
        return model, values
    has_one_tau = np.shape(params.values["tau"])[-1:] in ((), (1,))
    if not has_one_tau or np.ndim(rho) > 2 or len(rho) == 1 or np.any(rho != 1):
        return model, values
    model = model.with_options(timescale="shared", correlation="perfect")
    return model, {name: values[name] for name in model.parameters}


def event_shape(parameter: Parameter, k: int) -> tuple[int, ...]:
    """A parameter's shape in one object of k bands."""
    if parameter.axis is None:
        return ()
    return (k, k) if parameter.scale == "correlation" else (k,)


def dynamics_of(options: ModelOptions, noise: Collection[str] = ()) -> Source:
    """A model's kernels and its mean, with these parameters of the noise and no other option."""
    chosen = {"mean": options.mean, "jitter": bool(noise), "rescale": "error_scale" in noise}
    return source_of(options.kernels, chosen | {"priors": "paper", "lognormal": options.lognormal})


@cache
def _walk(noise: tuple[str, ...], lognormal: bool) -> Source:
    return dynamics_of(DRW(lognormal=lognormal), noise)


def _given(params: AnyParams) -> dict[str, Parameter]:
    """The model's parameters, less any sampled periods that are left to the data."""
    every = params.model.parameters.items()
    return {name: p for name, p in every if p.role != "sampling" or name in params.values}


def _with_jitter(values: Values) -> Values:
    """A factor on the errors that is given alone comes with a jitter of zero."""
    return {"jitter": 0 * values["error_scale"]} | values if "error_scale" in values else values


def _for_every_band(parameter: Parameter, value: Any, k: int) -> Any:
    """Repeat a single number for each band, or for each pair of bands."""
    if np.ndim(value) or parameter.axis is None:
        return value
    if parameter.scale == "correlation":
        return value * (1 - np.eye(k)) + np.eye(k)
    return value * np.ones(k)


def _checked(params: AnyParams, given: Values, bands: tuple[str, ...]) -> Values:
    if params.bands is not None and params.bands != bands:
        raise InputError(
            f"The parameters are for the bands {', '.join(params.bands)}, but the light curve "
            f"has {', '.join(bands)}. Match them with LightCurve.select(bands=...)."
        )
    k, values = len(bands), {}
    for name, parameter in _given(params).items():
        value, shape = as_floats(given[name]), event_shape(parameter, k)
        if value.shape != shape and not value.size == k == 1:
            raise InputError(
                f"{name} has shape {value.shape}, but bands {', '.join(bands)} need {shape}."
            )
        values[name] = value.reshape(shape)
        if not is_traced(value):
            _check_value(parameter, values[name])
    _check_median(params, values)
    return values


def _check_median(params: AnyParams, values: Values) -> None:
    if params.model.lognormal and not is_traced(mu := values["mu"]) and np.any(mu <= 0):
        raise InputError(f"mu is the median of a log-normal flux, so it cannot be {mu.min():g}.")


def _check_value(parameter: Parameter, value: NDArray[np.float64]) -> None:
    def refuse(bad: NDArray[np.bool_], rule: str) -> None:
        if bad.any():
            place = list(map(int, np.argwhere(bad)[0]))
            found = f"it is {value.tolist()}" if value.ndim < 2 else f"{place} is {value[*place]}"
            raise InputError(f"{parameter.name} must be {rule}, but {found}.")

    refuse(~np.isfinite(value), "finite")
    if parameter.name == "jitter" and parameter.axis == "series":
        refuse(value < 0, "0 or more")
    elif parameter.is_positive:
        refuse(value <= 0, "positive")
    if parameter.scale == "correlation":
        fixing.check_correlation(parameter.name, value)


def in_range(model: Source, values: Values) -> Array:
    """Whether one object's parameters would pass `_check_value`, which cannot see traced ones."""
    good = jnp.array(True)
    for name, parameter in model.parameters.items():
        value = lax.stop_gradient(values[name])
        if parameter.scale == "correlation":
            good &= _is_correlation(value)
        elif parameter.is_positive:
            good &= jnp.all(value >= 0 if name == "jitter" else value > 0)
    return good


def _is_correlation(matrix: Array) -> Array:
    """The pivots are found by elimination, since a call to LAPACK would cost more."""
    k, margin = len(matrix), fixing.ROUNDING
    is_good = jnp.all(abs(matrix - matrix.T) <= margin) & jnp.all(
        abs(jnp.diag(matrix) - 1) <= margin
    )

    def eliminate(j: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        rest, is_good = state
        return rest - jnp.outer(rest[j], rest[j]) / rest[j, j], is_good & (rest[j, j] > 0)

    return lax.fori_loop(0, k, eliminate, (matrix + 2 * margin * np.eye(k), is_good))[1]


def as_floats(value: Any) -> Any:
    """A JAX array if the value is traced, and otherwise a NumPy array, which can be checked."""
    return (jnp if is_traced(value) else np).asarray(value, float)


def is_traced(tree: object) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def _flatten(lc: LightCurve) -> tuple[tuple[Array, ...], tuple[object, ...]]:
    arrays = tuple(getattr(lc, name) for name in _CHILDREN)
    return arrays, tuple(getattr(lc, name) for name in (*LABEL_FIELDS, "difference"))


def _unflatten(labels: tuple[object, ...], arrays: Iterable[Array]) -> LightCurve:
    lc = object.__new__(LightCurve)
    vars(lc).update(zip((*LABEL_FIELDS, "difference", *_CHILDREN), (*labels, *arrays), strict=True))
    lc.dropped, lc.notes = {}, ()
    return lc


# Registered here so that reading files does not import JAX.
jax.tree_util.register_pytree_node(LightCurve, _flatten, _unflatten)
