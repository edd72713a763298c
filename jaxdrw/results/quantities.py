"""The quantities that a result reports, such as `log10_tau[g]`, from what its model declares."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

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
    """(directions, ..., quantities): their changes along each of an optimum's directions.

    The directions are the first axis of the `spread`, and any axis of objects comes next.
    """
    # The other, linear parameters step from zero, or a large flux level would round the step away.
    curved = [n for n, p in model.reported.items() if p.scale == "log" or p.axis == SOURCE]
    origin = {name: values[name] * (1 if name in curved else 0) for name in spread}
    moved = {name: origin[name] + _STEP * change for name, change in spread.items()}
    here = tabulate(origin, model, axes, redshift)
    there = tabulate(moved, model, axes, redshift)
    return Quantities(here.names, (there.values - here.values) / _STEP)


def optimum_statistics(
    best: Quantities,
    changes: Floats,
    scales: Sequence[str],
    ranks: dict[str, tuple[Any, int]],
    skewed: Mapping[str, Any],
) -> Floats:
    """(..., quantities, `COLUMNS`) of an optimum, with NaN where it has no error.

    Args:
        changes: From `linearise`.
        ranks: From `matrix_ranks`. A correlation in a singular matrix is on a boundary.
        skewed: As `Result.skewed`, with any axis of objects last.
    """
    names, centre = best
    sd, scale = np.sqrt(np.sum(changes**2, axis=0)), np.array(scales)
    undefined = (sd > 1) & (scale == "correlation") | (sd > _UNBOUNDED) & (scale == "log")
    for matrix, (rank, size) in ranks.items():
        rows = np.array([name.startswith(f"{matrix}[") for name in names])
        undefined |= (sd > 0) & rows & np.asarray(rank < size)[..., None]
    sd[undefined] = np.nan
    ends = laplace_intervals(scales, centre, sd)
    for row, name in enumerate(names if skewed else ()):
        if len(offsets := skewed.get(name.replace("_rest[", "["), ())):
            is_bounded = np.isfinite(sd[..., row])
            ends[..., row] = np.where(is_bounded, centre[..., row] + offsets[:2], ends[..., row])
            sd[..., row] = np.where(is_bounded & (len(offsets) > 2), offsets[-1], sd[..., row])
    return np.stack([centre, sd, centre, *ends, *np.full((2, *sd.shape), np.nan)], axis=-1)


def laplace_intervals(scales: Sequence[str], centre: Floats, sd: Floats) -> Floats:
    """(2, ...): one standard error each way, on scales that keep each within its range."""
    sides, scale = np.stack([-sd, sd]), np.array(scales)
    ends = centre + sides
    bounded, positive = (scale == "correlation") | (scale == "loading"), scale == "positive"
    inside = centre[..., bounded].clip(-_NEARLY_ONE, _NEARLY_ONE)
    ends[..., bounded] = np.tanh(np.arctanh(inside) + sides[..., bounded] / (1 - inside**2))
    size = np.where(sd == 0, 1.0, centre)[..., positive]
    ends[..., positive] = size * np.exp(sides[..., positive] / size)
    return np.where(sd == 0, centre, ends)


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


def matrix_ranks(values: Values, model: Model) -> dict[str, tuple[Any, int]]:
    """Each fitted correlation matrix's rank and size. An optimiser only nears a singular one."""
    fitted = {
        name: values[name] for name in correlation_matrices(model) if name in model.parameters
    }
    return {
        name: (np.sum(np.linalg.eigvalsh(matrix) > 1e-5, axis=-1), np.shape(matrix)[-1])
        for name, matrix in fitted.items()
    }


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
