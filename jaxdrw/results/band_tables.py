"""The short form of a printed fit: a row for each band, and ρ as a matrix."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from jaxdrw.flags import is_grave
from jaxdrw.models.data import Floats
from jaxdrw.models.kernels.walk import SF_INF, SIGMA, TAU
from jaxdrw.models.parameter import Parameter
from jaxdrw.models.parts.noises import ERROR_SCALE, JITTER
from jaxdrw.models.series import group_medians
from jaxdrw.results.batch import OneFit
from jaxdrw.results.checks import timescale
from jaxdrw.results.quantities import of_kernels
from jaxdrw.results.result import COLUMNS, VARIABLE, Result

Cells = list[list[str]]  # a table as text, with its header first
_ESTIMATE = [COLUMNS.index(name) for name in ("median", "lower", "upper")]


def band_tables(result: Result, truth: Mapping[str, float]) -> Iterator[Cells]:
    """The kernel's parameters in their own units, then each ρ. `truth` has any true values."""
    names, numbers = result.statistics
    rows = dict(zip(names, numbers, strict=True))
    bands, unit = result.source_bands, result.lightcurve.unit
    frames = {"": "band"} | ({} if result.redshift is None else {"_rest": "rest frame"})
    limits = tau_sides(result)
    for suffix, title in frames.items() if (tabulated := in_columns(result)) else ():
        columns = [[title, *bands]]
        for parameter in (p for p in tabulated if p.days or not suffix):
            keys = [f"{parameter.shown}{suffix}[{band}]" for band in bands]
            header = f"{parameter.name}{suffix} ({parameter.unit(unit, root='sqrt(day)')})"
            sides = limits if parameter is TAU else [""] * len(keys)
            found, is_log = [rows[key][_ESTIMATE] for key in keys], parameter.scale == "log"
            cells = map(_with_interval, found, sides) if is_log else map(_as_slope, found)
            columns.append([header.removesuffix(" ()"), *cells])
            if keys[0] in truth:
                known = (_rounded(10 ** truth[k], 3) if is_log else f"{truth[k]:.2f}" for k in keys)
                columns.append(["true", *known])
        if not suffix and JITTER.name in result.centre:
            columns.append(["noise/errors", *(f"{ratio:.2f}" for ratio in _noise_ratios(result))])
        yield [list(row) for row in zip(*columns, strict=True)]
    for name in _matrices(result):
        yield _matrix(name, bands, {key: _with_sd(*row[:2]) for key, row in rows.items()}, name)
        if truth:
            true = {key: f"{value:.2f}" for key, value in truth.items()}
            yield _matrix(name, bands, true, f"true {name}")


def in_columns(result: Result) -> tuple[Parameter, ...]:
    """The parameters that have a column each, if the kernel is one that has such a table."""
    options = result.model.options
    if options.is_lone_bending:
        return options.kernel.parameters
    return (SIGMA, TAU, SF_INF) if options.is_lone_walk else ()


def tau_sides(result: Result) -> list[str]:
    """For each band, `>` or `<` if a walk's τ is only a limit, and `?` if it is not even that."""
    if not result.model.options.is_lone_walk or result.verdicts.get("measured_tau"):
        return [""] * len(result.source_bands)
    (is_long,), (is_short,) = timescale.limits(
        OneFit(result, result.model.prepare(result.lightcurve))
    )
    is_void = not result.verdicts.get(VARIABLE, True) or any(map(is_grave, result.flags))
    is_void |= "not_a_walk" in result.flags and bool(result.verdicts)
    return np.select([is_void | (is_long & is_short), is_long, is_short], [*"?><"], "").tolist()


def _noise_ratios(result: Result) -> Floats:
    """Each band's fitted noise over its stated error, at the median error."""
    lc, values = result.lightcurve, result.centre
    typical = group_medians(lc.error, lc.band_index, len(lc.bands))
    return np.hypot(values.get(ERROR_SCALE.name, 1.0), values[JITTER.name] / typical)


def left_to_list(result: Result) -> set[str]:
    """The parameters that the short form still lists row by row, by their names in the summary.

    These are the ones that the user's options asked for. It leaves out what `band_tables` shows,
    the bands' means, and the inner parameters of the pooled priors.
    """
    model, band_means = result.model, result.model.means[0]
    covered = {
        *_matrices(result),
        *(p.shown for p in (*band_means.sampled, *band_means.coefficients)),
    }
    if in_columns(result):
        covered |= {parameter.shown for parameter in (*of_kernels(model), JITTER, ERROR_SCALE)}
    for component in model.components:
        covered |= {parameter.shown for parameter in component.sampling.values()}
        pooled = [
            p for p in component.kernel_parameters.values() if component.structure(p) == "pooled"
        ]
        covered |= {p.shown for each in pooled for p in component.law_parameters(each)}
        if component.rho is not None and component.rho.is_pooled:
            covered |= {parameter.shown for parameter in component.rho.hyperparameters}
    stems = {name.partition("[")[0] for name in result.statistics.names}
    return {stem for stem in stems if stem.removesuffix("_rest") not in covered}


def _matrices(result: Result) -> list[str]:
    fitted = (term.rho for term in result.model.components if term.rho and term.rho.is_fitted)
    return [rho.name for rho in fitted] if len(result.source_bands) > 1 else []


def _matrix(name: str, bands: tuple[str, ...], text: Mapping[str, str], title: str) -> Cells:
    """The lower triangle of a correlation matrix."""
    rows = [[row, *(text.get(f"{name}[{at},{row}]", "") for at in bands[:-1])] for row in bands[1:]]
    return [[title, *bands[:-1]], *rows]


def _with_sd(value: float, sd: float) -> str:
    if not sd > 0:
        return f"{value:.2f} ({'fixed' if sd == 0 else 'no error'})"
    decimals = min(max(2, -int(np.floor(np.log10(sd)))), 6)
    return f"{value:.{decimals}f} +/- {sd:.{decimals}f}"


def _with_interval(logs: Floats, side: str) -> str:
    """A quantity and its interval, from their logarithms, with digits enough to tell them apart."""
    _, lower, upper = logs
    with np.errstate(over="ignore"):
        value, low, high = 10**logs
    if not upper > lower:
        return f"{_rounded(value, 3)} ({'fixed' if upper == lower else 'no error'})"
    if side in ("<", ">"):
        return f"{side} {_rounded(high if side == '<' else low, 3)}"
    if side:
        return f"{_rounded(value, 3)} (not measured)"
    digits = 3 if upper - lower > 0.01 else 5
    return f"{_rounded(value, digits)} ({_rounded(low, digits)} to {_rounded(high, digits)})"


def _as_slope(numbers: Floats) -> str:
    value, lower, upper = numbers
    if not upper > lower:
        return f"{value:.2f} ({'fixed' if upper == lower else 'no error'})"
    return f"{value:.2f} ({lower:.2f} to {upper:.2f})"


def _rounded(value: float, digits: int) -> str:
    if not 1e-4 <= value < 1e6:
        return f"{value:.{digits - 1}e}"
    return f"{value:.{max(0, digits - 1 - int(np.floor(np.log10(value))))}f}"
