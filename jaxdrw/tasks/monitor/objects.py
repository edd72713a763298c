"""What a monitor holds of each object, and how a survey's table gives its parameters."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxdrw.errors import InputError
from jaxdrw.filters import order_bands
from jaxdrw.models.component import Component
from jaxdrw.models.data import Floats
from jaxdrw.models.identity import Identified
from jaxdrw.models.parameter import DEX, Parameter, Values
from jaxdrw.models.source import Source
from jaxdrw.results.quantities import of_kernels
from jaxdrw.tasks.monitor.filtering import state_size

_UNKNOWN_ERROR = 0.3  # dex: it stands for the error of an amplitude that the table has none for


class Objects(NamedTuple):
    """Each array has a leading axis of the objects. There are k bands and d states."""

    id: Any  # text
    unit: Any  # an index into the monitor's units; -1 if the object has no fit or no light curve
    has_band: Any  # (k,)
    mu: Any  # (k,)
    is_lognormal: Any
    jitter: Any  # (k,)
    error_scale: Any  # (k,)
    variance_error: Any  # (k,) the SD of the logarithm of the source's variance
    fitted: Any  # how many points the fit was given
    seen: Any  # how many points the state has been given
    time: Any  # the time of the state
    night_before: Any  # the time of the last point before that night
    latest: Any  # (k,) the time of each band's last point
    running: Any  # the running score
    highest: Any  # the highest running score since the fit
    wild_nights: Any  # (k,) as in `States`
    wild_time: Any  # (k,)
    explained: Any  # (d, d) the filter's S
    mean: Any  # (d, 1) the filter's M


def check_stored(objects: Objects, values: Values, model: Source, k: int) -> None:
    """Raise a ValueError unless a file's arrays are all there, and of one size."""
    needed = {p.name for term in model.components for p in term.kernel_parameters.values()}
    needed |= {p.name for term in model.components for p in term.sampling.values()}
    needed |= {term.rho.name for term in model.components if term.rho is not None}
    if needed != values.keys():
        raise ValueError(f"it lacks {', '.join(needed - values.keys())}")
    sizes = {len(array) for array in (*objects, *values.values())}
    if len(sizes) > 1 or objects.mu.shape[1:] != (k,):
        raise ValueError("its arrays differ in size")


def were_fitted(table: pd.DataFrame, objects: Objects, density: Floats, wild: Floats) -> Any:
    """Whether the points that each state has seen can be those of its fit, and any later ones.

    Args:
        density: The log-likelihood of the first points of each, as many as were fitted.
        wild: How many of those were wild, and so are not in `density`.
    """
    expected, clipped = table.reindex(columns=["log_likelihood", "n_outliers"]).to_numpy(float).T
    extra, clipped = objects.seen - objects.fitted, np.nan_to_num(clipped)
    # A posterior's medians are not quite where its likelihood was taken. An outlier that is not
    # wild costs up to 12 and spoils its neighbours, and a further point may have displaced one.
    margin = 5 + 10 * (table.attrs["settings"]["method"] == "nuts") + 25 * clipped
    margin += 4 * (wild + extra)
    differs = (density < expected - margin) | ((density > expected + margin) & (wild == 0))
    # One pass that takes bins for instants does not give the likelihood of such a fit.
    return (extra >= 0) & (~differs | _has(table, "n_limits", "lognormal", "longest_exposure"))


def _has(table: pd.DataFrame, *columns: str) -> Any:
    return (table.reindex(columns=columns).to_numpy(float) > 0).any(axis=1)


def model_of(table: pd.DataFrame, parts: Sequence[Identified]) -> Source:
    """The model of a survey's table, if a state can stand for it."""
    settings = table.attrs.get("settings") if isinstance(table, pd.DataFrame) else None
    if not settings:
        raise InputError(
            "A monitor needs a table from fit_many or read_table, with the settings in its "
            "`attrs`. A merge drops those: choose the rows with table[...] instead."
        )
    if settings["task"] != "fit":
        raise InputError(f"A monitor needs a table of fits, not of the task {settings['task']}.")
    stored = settings["model"] | {"fingerprints": settings.get("fingerprints", {})}
    model = Source.from_json(stored, parts)
    unusable = [name for name in ("intercalibrate", "red_noise") if getattr(model, name)]
    unusable += ["mean"] * (model.mean is not None) + ["noise"] * (model.noise != "gaussian")
    if unusable:
        raise InputError(
            f"A monitor holds a source, its white noise and its zero points, but this table was "
            f"fitted with the option {unusable[0]}. Fit the survey without it."
        )
    return model


def bands_of(table: pd.DataFrame) -> tuple[str, ...]:
    """The bands of the objects that were fitted."""
    named = (name[3:] for name in table.columns if name.startswith("mu_"))
    return order_bands(
        {band for band in named if f"n_{band}" in table and f"mu_{band}_sd" in table}
    )


def read_objects(
    table: pd.DataFrame, model: Source, bands: tuple[str, ...]
) -> tuple[Objects, Values]:
    """The objects, with states that have seen no point, and their kernels' parameters."""
    if missing := [name for name in ("id", "status", "n") if name not in table]:
        raise InputError(f"The table lacks the column {missing[0]}. Give the survey's whole table.")
    ids = table["id"].astype(str).to_numpy(object)
    if not (index := pd.Index(ids)).is_unique:
        raise InputError(f"The table repeats the id {index[index.duplicated()][0]}.")

    def columns(name: str, end: str = "") -> Floats:
        return table.reindex(columns=[f"{name}_{band}{end}" for band in bands]).to_numpy(float)

    has_band = np.isfinite(columns("mu")) & (table["status"] == "ok").to_numpy(bool)[:, None]

    def parameter(of: Parameter, otherwise: float) -> Floats:
        found = columns(of.shown)
        if np.isnan(found[has_band]).any():
            raise InputError(f"The table lacks {of.shown} for some objects. Give all its columns.")
        return np.where(has_band, 10**found if of.scale == "log" else found, otherwise)

    def noise(name: str, otherwise: float) -> Floats:
        of = model.parameters.get(name)
        return np.full(has_band.shape, otherwise) if of is None else parameter(of, otherwise)

    values: Values = {}
    for term in model.components:
        values |= {p.name: parameter(p, p.centre) for p in term.kernel_parameters.values()}
        for p in term.sampling.values():
            logs = table.reindex(columns=[p.shown]).to_numpy(float)[:, 0]
            if np.isnan(logs[has_band.any(axis=1)]).any():
                raise InputError(
                    f"The table lacks {p.shown} for some objects. Give all its columns."
                )
            values[p.name] = np.where(np.isnan(logs), p.centre, 10**logs)
        if term.rho is not None:
            values[term.rho.name] = _correlations(table, term, bands, has_band)
    errors = [np.zeros(has_band.shape)]
    for amplitude in (p for p in of_kernels(model) if p.amplitude and p.scale == "log"):
        errors.append(np.nan_to_num(columns(amplitude.shown, "_sd"), nan=_UNKNOWN_ERROR))
    n, d = len(ids), state_size(model, values)
    objects = Objects(
        id=ids,
        unit=np.full(n, -1, np.int16),
        has_band=has_band,
        mu=np.where(has_band, columns("mu"), 0.0),
        is_lognormal=_has(table, "lognormal"),
        jitter=noise("jitter", 0.0),
        error_scale=noise("error_scale", 1.0),
        variance_error=2 * DEX * np.max(errors, axis=0),
        fitted=table.reindex(columns=["n", "n_outliers", "n_limits"])
        .sum(axis=1)
        .to_numpy(np.int64, copy=True),
        seen=np.zeros(n, np.int64),
        time=np.full(n, -np.inf),
        night_before=np.full(n, -np.inf),
        latest=np.full(has_band.shape, -np.inf),
        running=np.zeros(n),
        highest=np.zeros(n),
        wild_nights=np.zeros(has_band.shape),
        wild_time=np.zeros(has_band.shape),
        explained=np.zeros((n, d, d)),
        mean=np.zeros((n, d, 1)),
    )
    return objects, values


def _correlations(
    table: pd.DataFrame, term: Component, bands: tuple[str, ...], has_band: Any
) -> Floats:
    """(objects, k, k). A band that an object lacks is independent of the others."""
    assert term.rho is not None
    k, name = len(bands), term.rho.name
    rho = np.tile(np.eye(k), (len(table), 1, 1))
    for j, m in combinations(range(k), 2):
        both, found = has_band[:, j] & has_band[:, m], float(term.rho.option == "perfect")
        if term.rho.is_fitted and both.any():
            either = [f"{name}_{bands[j]}_{bands[m]}", f"{name}_{bands[m]}_{bands[j]}"]
            found = np.fmax(*table.reindex(columns=either).to_numpy(float).T)
            if np.isnan(found[both]).any():
                raise InputError(f"The table lacks {either[0]}. Give all its columns.")
        rho[:, j, m] = rho[:, m, j] = np.where(both, found, 0.0)
    if table.attrs["settings"]["method"] == "nuts":
        # The medians of a posterior need not form a valid matrix, so shrink any that do not.
        excess = np.maximum(-np.linalg.eigvalsh(rho)[:, :1, None], 0.0)
        rho = (rho + excess * np.eye(k)) / (1 + excess)
    return rho
