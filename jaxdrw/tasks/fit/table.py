"""The short form of a survey's table of fits."""

from __future__ import annotations

import re

import pandas as pd

from jaxdrw.errors import InputError, check_choice
from jaxdrw.models.kernels.walk import SF_INF, SIGMA, TAU
from jaxdrw.tasks.fit.verdicts import verdict_types

_LAST_FITTED = "checksum"  # a catalogue's columns come after this one


def short_form(table: pd.DataFrame, band: str | None = None) -> pd.DataFrame:
    """The columns that most cuts need: the verdicts, and one band's σ, τ and SF∞ with intervals.

    Any rest-frame values of that band, and any catalogue's columns, are kept too. For another
    kernel than the walk, it has that band's parameters.

    Args:
        table: What `fit_many` or `read_table` returned, for the task `fit`.
        band: The band to keep; by default the one with the most points.
    """
    band = main_band(table, band)
    names, ends = list(table.columns), "(_lower|_upper)?"
    if f"{TAU.shown}_{band}" in names:
        stems = "|".join(parameter.shown for parameter in (SIGMA, TAU, SF_INF))
    else:
        stems = "(?!n_|mu_|rho_).+"
    if not any(name.endswith("_lower") for name in names):  # an MLE, or an older table
        ends = "(_sd)?"
    estimates = re.compile(rf"({stems})(_rest)?_{re.escape(band)}{ends}")
    later = names[names.index(_LAST_FITTED) + 1 :] if _LAST_FITTED in names else []
    at_rest = [name for name in later if name.replace("_rest", "", 1) in set(names) - {name}]
    first = ["id", "status", "concerns", *verdict_types(), "n", "n_outliers"]
    first += ["n_limits", "lognormal"]
    chosen = [*first, *filter(estimates.fullmatch, names), *(n for n in later if n not in at_rest)]
    return table[[name for name in dict.fromkeys(chosen) if name in names]]


def main_band(table: pd.DataFrame, band: str | None) -> str:
    """Check a band of a table of fits, or choose the one with the most points."""
    names = table.columns if isinstance(table, pd.DataFrame) else ()
    bands = [name[3:] for name in names if name.startswith("mu_") and f"n_{name[3:]}" in names]
    if not bands:
        raise InputError("This needs a table from fit_many or read_table, with a fitted object.")
    if band is None:
        return max(bands, key=lambda name: table[f"n_{name}"].sum())
    check_choice("band", band, bands)
    return band
