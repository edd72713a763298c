"""The catalogue of a population: each object's redshift and covariates, by its id."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import NamedTuple

import numpy as np

from jaxdrw.errors import InputError, is_redshift
from jaxdrw.io.labels import listing
from jaxdrw.io.properties import read_properties
from jaxdrw.models.data import Floats

INTERCEPT, WAVELENGTH, SCATTER = "intercept", "log10_wavelength", "scatter"
PIVOT = 4000.0  # rest-frame ångströms: the wavelength at which the intercepts hold
_COLLINEAR = 1e-4  # a covariate is collinear if the others explain all but this of its variance


class Covariates(NamedTuple):
    """A catalogue's columns. An empty cell is NaN."""

    source: str
    names: tuple[str, ...]
    rows: dict[str, int]  # by id
    values: Floats  # (n, covariates)
    errors: Floats  # (n, covariates); 0 for an exact one
    redshift: Floats  # (n,); 0 if there is none
    faults: dict[int, str]  # why a row cannot be used


def read_covariates(
    catalogue: object,
    covariates: Sequence[str],
    redshift: str | None,
    errors: Mapping[str, str | float] | None,
) -> Covariates:
    """Read and check the catalogue. The arguments are as in `fit_population`."""
    errors = {} if errors is None else errors
    names = _checked(covariates, redshift, errors)
    known = read_properties(catalogue)
    source, ids = known.source, list(known.rows)

    wanted = [*names, redshift, *errors.values()]
    columns = {name: known.numbers(name) for name in wanted if isinstance(name, str)}
    faults: dict[int, str] = {}
    for name, column in columns.items():
        unusable = {f"empty {name}": np.isnan(column)}
        if name in (redshift, *errors.values()):
            unusable[f"negative {name}"] = (column < 0) & ~(
                (name == redshift) & is_redshift(column)
            )
        if name == redshift:
            unusable[f"impossible {name}"] = ~is_redshift(column)
        for reason, where in unusable.items():
            for row in np.flatnonzero(where).tolist():
                faults.setdefault(row, reason)

    def table(keys: Sequence[str | float]) -> Floats:
        each = [columns[key] if isinstance(key, str) else np.full(len(ids), key) for key in keys]
        return np.array(each, float).reshape(len(keys), len(ids)).T

    found = Covariates(
        source,
        names,
        known.rows,
        table(names),
        table([errors.get(name, 0.0) for name in names]),
        table([redshift or 0.0])[:, 0],
        faults,
    )
    if len(faults) == len(ids):
        raise InputError(f"No row of {source} can be used ({counted(faults.values())}).")
    check_design(names, np.delete(found.values, list(faults), axis=0), f"in {source}")
    return found


def counted(reasons: Iterable[str]) -> str:
    """Count each reason, as in `3,382 empty log_mass, 2 unreadable`."""
    return ", ".join(f"{count:,} {reason}" for reason, count in Counter(reasons).most_common())


def check_design(names: Sequence[str], values: Floats, where: str) -> None:
    """Refuse covariates whose coefficients these objects cannot tell apart."""
    if len(values) < (least := len(names) + 3):
        raise InputError(
            f"There are only {len(values)} usable objects {where}, and a population with these "
            f"terms needs at least {least}."
        )
    for name, column in zip(names, values.T, strict=True):
        if is_constant(column):
            raise InputError(
                f"The covariate {name} is constant {where} ({column[0]:g}), so its coefficient "
                "cannot be told from the intercept. Leave it out."
            )
    standard = (values - values.mean(axis=0)) / values.std(axis=0)
    for at in range(1, len(names)):
        weights = np.linalg.lstsq(standard[:, :at], standard[:, at])[0]
        if np.var(standard[:, at] - standard[:, :at] @ weights) < _COLLINEAR:
            others = " and ".join(np.array(names[:at])[np.abs(weights) > 0.02])
            raise InputError(
                f"{names[at]} is collinear with {others} {where}, so their coefficients cannot be "
                "told apart. Leave one of them out."
            )


def is_constant(column: Floats) -> bool:
    return bool(np.ptp(column) <= 1e-9 * np.max(np.abs(column)))


def _checked(covariates: Sequence[str], redshift: str | None, errors: object) -> tuple[str, ...]:
    names = (covariates,) if isinstance(covariates, str) else tuple(covariates)
    if not all(isinstance(name, str) and name for name in names):
        raise InputError(f"covariates must name columns of the catalogue, not {covariates!r}.")
    if redshift is not None and not isinstance(redshift, str):
        raise InputError(f"redshift must name a column of the catalogue, not {redshift!r}.")
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(
            f"The covariate {twice[0]} is given twice, so it is collinear with itself."
        )
    results = {f"log10_{name}{end}" for name in ("tau", "sf_inf") for end in ("", "_sd")}
    reserved = {INTERCEPT, WAVELENGTH, SCATTER, "id", "outlier", "redshift", *results}
    if taken := reserved.intersection(names) - ({redshift} & {"redshift"}):
        raise InputError(f"A covariate cannot be called {min(taken)}. Rename its column.")
    if not isinstance(errors, Mapping):
        raise InputError(f"covariate_errors must map covariates to columns, not {errors!r}.")
    for name, error in errors.items():
        if name not in names:
            raise InputError(f"{name} has an error, but is not a covariate ({listing(names)}).")
        if not isinstance(error, str) and not (
            isinstance(error, Real) and 0 <= float(error) < np.inf
        ):
            raise InputError(
                f"The error of {name} must be a column or a number, 0 or more, not {error!r}."
            )
    return names
