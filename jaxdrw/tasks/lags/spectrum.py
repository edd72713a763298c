"""What a lag fit says about wavelength: a disc's law through the fast lags, and the spectrum."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from jaxdrw.errors import InputError, check_choice
from jaxdrw.models.data import Floats
from jaxdrw.models.parameter import Values
from jaxdrw.models.preparation import known_wavelengths
from jaxdrw.models.series import intrinsic_spread
from jaxdrw.results.predictions.correlation import covariance_of
from jaxdrw.tasks.lags import disc, transfer
from jaxdrw.tasks.shifts.result import ShiftFit


def disc_law(
    result: ShiftFit, split: float, index: float | None, bands: Sequence[str] | None
) -> pd.DataFrame:
    """Implement `LagFit.disc_law`, by generalised least squares."""
    known = known_wavelengths(result.model, result.lightcurve)
    chosen = [band for band in _chosen(result, bands) if band != result.reference]
    if unknown := [band for band in (result.reference, *chosen) if band not in known]:
        raise InputError(
            f"The law needs the wavelength of {unknown[0]}. Leave that band out of `bands`, or fit "
            "with DRW(wavelengths=...)."
        )
    names = [disc.SCALE.name] if index is not None else [disc.SCALE.name, disc.INDEX.name]
    if len({known[band] for band in chosen} - {known[result.reference]}) <= len(names):
        raise InputError(f"The law needs {len(names) + 1} wavelengths besides the reference's.")
    parts = [transfer.early_and_late(result, band, split) for band in chosen]
    lags, covariance = covariance_of(
        result, lambda values: np.column_stack([part(values)[:, 1] for part in parts])
    )
    if not np.isfinite(covariance).all():
        raise InputError(f"Some band has no response before {split:g} days. Raise `split`.")
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    ratio = np.array([known[band] for band in chosen]) / known[result.reference]

    def residuals(x: Floats) -> Floats:
        values = {disc.INDEX.name: index} | dict(zip(names, x, strict=True))
        return whiten @ (disc.lags(values, ratio) - lags)

    found = least_squares(residuals, [np.mean(abs(lags)), disc.THIN][: len(names)])
    sd = np.sqrt(np.diag(np.linalg.inv(found.jac.T @ found.jac)))
    table = pd.DataFrame({"mean": found.x, "sd": sd}, pd.Index(names, name="parameter"))
    table.attrs = {"chi_squared": 2 * float(found.cost), "dof": len(lags) - len(names)}
    return table


def flux_flux(result: ShiftFit, bands: Sequence[str] | None) -> pd.DataFrame:
    """Implement `LagFit.flux_flux`."""
    lc, chosen = result.lightcurve, _chosen(result, bands)
    if lc.unit != "flux":
        raise InputError("The flux-flux analysis needs fluxes. Fit lc.to_flux() instead.")
    rows, reference = [lc.bands.index(band) for band in chosen], lc.bands.index(result.reference)
    if (result.centre["mu"][rows] <= 0).any():
        raise InputError(
            "The flux-flux analysis needs total fluxes, but some band's mean is not positive, as "
            "in difference photometry. Add the template's flux first."
        )
    rms = intrinsic_spread(lc)[reference]

    def slopes(values: Values) -> Floats:
        return np.insert(values["amplitude"], reference, 1.0, axis=1)[:, rows]

    def host(values: Values) -> Floats:
        mean = values["mu"][:, rows]
        return mean - slopes(values) * np.min(mean / slopes(values), axis=1, keepdims=True)

    known = known_wavelengths(result.model, lc)
    table = {"wavelength": [known.get(band, np.nan) for band in chosen]}
    table["mean"] = [lc.value[lc.band_index == row].mean() for row in rows]
    for name, curves in {"variable": lambda values: rms * slopes(values), "host": host}.items():
        found = transfer.summarised(result, curves, "band", chosen, "real")
        table |= {name: found["median"].tolist(), f"{name}_sd": found["sd"].tolist()}
    return pd.DataFrame(table, pd.Index(chosen, name="band"))


def _chosen(result: ShiftFit, bands: Sequence[str] | None) -> list[str]:
    chosen = list(result.lightcurve.bands if bands is None else bands)
    for band in chosen:
        check_choice("A band", band, result.lightcurve.bands)
    return chosen
