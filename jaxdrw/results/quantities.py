"""The quantities that a result reports, such as `log10_tau[g]`, from what its model declares."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.data import Data, Floats
from jaxdrw.models.model import Model
from jaxdrw.models.parameter import SOURCE, Axes, Parameter, Values
from jaxdrw.models.posterior import pack, unit_weights, unpack
from jaxdrw.runtime.programs import program

_UNBOUNDED = 3.0  # dex: an optimiser's error beyond this says only that the direction is flat
_NEARLY_ONE = 1 - 1e-12  # the largest correlation whose transform is taken, as 1 has none
_STEP = 1e-6  # in SDs, for finite differences: small enough to be linear, and far above rounding


class Quantities(NamedTuple):
    names: list[str]
    values: Floats  # (..., len(names))


class _Block(NamedTuple):
    """The rows of one parameter."""

    parameter: Parameter
    names: tuple[str, ...]
    values: Floats  # (..., len(names)), as they are shown


def tabulate(values: Values, model: Model, axes: Axes, redshift: float | None = None) -> Quantities:
    """Every reported quantity. The values may have any leading axes, such as chain and draw."""
    blocks = _blocks(values, model, axes, redshift)
    names = [name for block in blocks for name in block.names]
    return Quantities(names, np.concatenate([block.values for block in blocks], axis=-1))


def scales(values: Values, model: Model, axes: Axes, redshift: float | None = None) -> list[str]:
    """The `Parameter.scale` of each quantity of `tabulate`; or `loading`, which is within ±1."""
    blocks = _blocks(values, model, axes, redshift)
    each = (
        b.parameter.role if b.parameter.role == "loading" else b.parameter.scale for b in blocks
    )
    return [scale for scale, block in zip(each, blocks, strict=True) for _ in block.names]


def layout(model: Model, lc: LightCurve) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The names and the scales of the quantities that a fit would report. Nothing is computed."""
    shapes = _trial_values.eval_shape(model, model.prepare(lc), 0.0)
    context = ({name: np.ones(part.shape) for name, part in shapes.items()}, model, model.axes(lc))
    return tuple(tabulate(*context).names), tuple(scales(*context))


def varying(model: Model, lc: LightCurve, redshift: float | None = None) -> NDArray[np.bool_]:
    """Which quantities depend on a fitted parameter, found by comparing two arbitrary points."""
    data, axes = model.prepare(lc), model.axes(lc)
    points = (jax.device_get(_trial_values(model, data, step)) for step in (0.3, -0.2))
    first, second = (tabulate(values, model, axes, redshift).values for values in points)
    return first != second


def linearise(
    values: Values, spread: Values, model: Model, axes: Axes, redshift: float | None = None
) -> Quantities:
    """(directions, quantities): each quantity's change along each of an optimum's directions."""
    # The other, linear parameters step from zero, or a large flux level would round the step away.
    curved = [n for n, p in model.reported.items() if p.scale == "log" or p.axis == SOURCE]
    origin = {name: values[name] * (1 if name in curved else 0) for name in spread}
    moved = {name: origin[name] + _STEP * change for name, change in spread.items()}
    here = tabulate(origin, model, axes, redshift)
    there = tabulate(moved, model, axes, redshift)
    return Quantities(here.names, (there.values - here.values) / _STEP)


def laplace_errors(changes: Quantities, scales: list[str], singular: list[str]) -> Floats:
    """Standard errors from `linearise`; NaN where a flat direction or a boundary gives none."""
    sd = np.sqrt(np.sum(changes.values**2, axis=0))
    for index, (name, scale) in enumerate(zip(changes.names, scales, strict=True)):
        if scale == "correlation":
            undefined = sd[index] > 1 or (sd[index] > 0 and name.partition("[")[0] in singular)
        else:
            undefined = scale == "log" and sd[index] > _UNBOUNDED
        if undefined:
            sd[index] = np.nan
    return sd


def laplace_intervals(scales: list[str], centre: Floats, sd: Floats) -> Floats:
    """(2, quantities): one standard error each way, on scales that keep each within its range."""
    sides, scale = np.outer([-1, 1], sd), np.where(sd != 0, scales, "fixed")
    ends = centre + sides
    bounded, positive = (scale == "correlation") | (scale == "loading"), scale == "positive"
    inside = centre[bounded].clip(-_NEARLY_ONE, _NEARLY_ONE)
    ends[:, bounded] = np.tanh(np.arctanh(inside) + sides[:, bounded] / (1 - inside**2))
    ends[:, positive] = centre[positive] * np.exp(sides[:, positive] / centre[positive])
    return ends


def of_kernels(model: Model) -> list[Parameter]:
    """The parameters of the source's kernels, and the quantities that they derive."""
    found: list[Parameter] = []
    for component in model.components:
        parameters = component.kernel_parameters.values()
        centres = {parameter.name: np.full(1, parameter.centre, float) for parameter in parameters}
        centres |= {parameter.name: parameter.centre for parameter in component.sampling.values()}
        with np.errstate(all="ignore"):
            found += [*parameters, *component.derived_as_shown(centres)]
    return found


def correlation_matrices(model: Model) -> list[str]:
    """The names of the model's correlation matrices, fitted or not."""
    return [term.rho.name for term in model.components if term.rho is not None]


def singular_matrices(values: Values, model: Model) -> list[str]:
    """The fitted correlation matrices that lie on the boundary of the valid ones."""
    fitted = (name for name in correlation_matrices(model) if name in model.parameters)
    return [name for name in fitted if rank(values[name]) < len(values[name])]


def rank(matrix: Floats) -> int:
    """The numerical rank. An optimiser nears a singular matrix without ever reaching it."""
    return int(np.sum(np.linalg.eigvalsh(matrix) > 1e-5))


def _blocks(values: Values, model: Model, axes: Axes, redshift: float | None) -> list[_Block]:
    found = {p: p.as_shown(values[name]) for name, p in model.reported.items() if name in values}
    for component in model.components:
        found |= component.derived_as_shown(values)
    blocks = [_block(parameter, value, axes) for parameter, value in found.items()]
    return blocks if redshift is None else [*blocks, *_at_rest(found, axes, 1 + redshift)]


def _at_rest(found: dict[Parameter, Floats], axes: Axes, stretch: float) -> Iterator[_Block]:
    """The rest-frame value of each parameter whose unit has a power of days; `stretch` is 1 + z."""
    for parameter, value in sorted(found.items(), key=lambda item: item[0].axis != SOURCE):
        if parameter.days and parameter.scale == "log":
            yield _block(parameter, value - parameter.days * np.log10(stretch), axes, "_rest")
        elif parameter.days:
            yield _block(parameter, value / stretch**parameter.days, axes, "_rest")


def _block(parameter: Parameter, value: Floats, axes: Axes, suffix: str = "") -> _Block:
    if parameter.axis is None:
        return _Block(parameter, (parameter.shown + suffix,), np.asarray(value)[..., None])
    labels = axes.get(parameter.name, axes[SOURCE])[1]
    if parameter.scale == "correlation":
        labels, first, second = _pairs(labels)
        value = value[..., first, second]
    return _Block(parameter, _names(parameter.shown + suffix, labels), value)


@lru_cache(maxsize=4096)  # a survey asks for the same names of every object
def _names(name: str, labels: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(f"{name}[{label}]" for label in labels)


@lru_cache(maxsize=256)
def _pairs(labels: tuple[str, ...]) -> tuple[tuple[str, ...], NDArray[np.intp], NDArray[np.intp]]:
    first, second = np.triu_indices(len(labels), 1)
    pairs = zip(first, second, strict=True)
    return tuple(f"{labels[j]},{labels[m]}" for j, m in pairs), first, second


@program
def _trial_values(model: Model, data: Data, step: jax.Array) -> Values:
    """The parameters at a point that differs from the usual start in every free direction."""
    given = unit_weights(model, data)
    x = pack(model, model.starts(data).restarts[0], given, data)
    values = unpack(model, x + step * np.sqrt(1 + np.arange(len(x))) / len(x), given, data).values
    return values | model.name_terms(step * np.ones(len(data.prior_mean)), data)
