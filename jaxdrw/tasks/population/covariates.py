"""The catalogue of a population: each object's redshift and covariates, by its id."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from os import PathLike
from typing import NamedTuple

import numpy as np

from jaxdrw.errors import InputError
from jaxdrw.io.formats.detect import is_table, tables
from jaxdrw.io.formats.files import find_file
from jaxdrw.io.formats.table import Table
from jaxdrw.io.labels import listing
from jaxdrw.models.data import Floats

INTERCEPT, WAVELENGTH, SCATTER = "intercept", "log10_wavelength", "scatter"
PIVOT = 4000.0  # rest-frame ångströms: the wavelength at which the intercepts hold
_COLLINEAR = 1e-4  # a covariate is collinear if the others explain all but this of its variance
_MARKERS = (-99.0, -99.9, -99.99, -999.0, -999.9, -9999.0)  # what catalogues write for no value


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
    if isinstance(catalogue, str | PathLike):
        catalogue = find_file(catalogue)
    elif not is_table(catalogue):
        raise InputError(
            f"The catalogue must be a file or a table, not a {type(catalogue).__name__}."
        )
    pieces = list(tables(catalogue, limited=False))
    source = pieces[0].source
    if fault := next((text for piece in pieces for text in piece.faults.values()), None):
        raise InputError(fault)
    ids = [id for piece in pieces for id in _ids(piece)]
    if repeated := [id for id, count in Counter(ids).items() if count > 1]:
        raise InputError(f"{source} repeats the id {listing(repeated)}. Give each object one row.")

    wanted = [*names, redshift, *errors.values()]
    columns = {
        name: np.concatenate([_numbers(piece, name) for piece in pieces])
        for name in wanted
        if isinstance(name, str)
    }
    faults: dict[int, str] = {}
    for name, column in columns.items():
        unusable = {f"empty {name}": ~np.isfinite(column) | np.isin(column, _MARKERS)}
        if name in (redshift, *errors.values()):
            # The nearest galaxies have small blueshifts.
            unusable[f"negative {name}"] = column < (-0.01 if name == redshift else 0.0)
        for reason, where in unusable.items():
            for row in np.flatnonzero(where).tolist():
                faults.setdefault(row, reason)

    def table(keys: Sequence[str | float]) -> Floats:
        each = [columns[key] if isinstance(key, str) else np.full(len(ids), key) for key in keys]
        return np.array(each, float).reshape(len(keys), len(ids)).T

    found = Covariates(
        source,
        names,
        {id: row for row, id in enumerate(ids)},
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


def _ids(table: Table) -> list[str]:
    lower = [name.lower() for name in table.names]
    name = table.names[lower.index("id")] if "id" in lower and "id" not in table.names else "id"
    labels = table.ids(_column_index(table, name, "It joins the catalogue to the light curves. "))
    ids = [labels.categories[code] for code in labels.codes.tolist()]
    if "" in ids:
        raise InputError(f"{table.place(ids.index(''))}: {name} is empty. Give every row an id.")
    return ids


def _numbers(table: Table, name: str) -> Floats:
    """A column's numbers. A limit, such as <7.5, counts as a missing value."""
    numbers = table.numbers(place := _column_index(table, name))
    if numbers.garbled is not None and numbers.garbled.any():
        raise InputError(table.complaint(int(np.argmax(numbers.garbled)), place))
    return numbers.values


def _column_index(table: Table, name: str, why: str = "") -> int:
    if name not in table.names:
        has = (
            f"Its columns are {listing(table.names, 30)}." if any(table.names) else "Add a header."
        )
        raise InputError(f"{table.source} has no column {name!r}. {why}{has}")
    return table.names.index(name)
