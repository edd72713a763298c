"""Whether an object varies at all, and whether the data or the priors gave its parameters."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from jaxdrw.flags import has_converged, is_grave
from jaxdrw.inference.optimise import Estimate
from jaxdrw.models.data import Floats, Rows
from jaxdrw.models.kernels.walk import SIGMA, TAU
from jaxdrw.models.options import ModelOptions
from jaxdrw.models.parts.errors import WEIGHT
from jaxdrw.models.parts.noises import ERROR_SCALE
from jaxdrw.notices import Notice
from jaxdrw.results.batch import Fits
from jaxdrw.results.checks import slopes, timescale
from jaxdrw.results.result import Verdicts
from jaxdrw.tasks.fit.constant import cost_of_limits, log_evidence_of_constant

LEAST_LOG_ODDS = 5.0  # odds of 150 to 1, which Kass & Raftery (1995) call very strong evidence


def verdict_types(options: ModelOptions | None = None) -> dict[str, type]:
    """The verdicts that a model gets, and their types; by default, those of any model."""
    judged = (SIGMA, TAU) * (options is None or options.is_lone_walk)
    judged += slopes.JUDGED * (options is None or options.is_lone_bending)
    found = {"variable": bool, "log_odds_variable": float, "log_evidence": float}
    return found | {f"measured_{parameter.name}": bool for parameter in judged}


def judge(
    fits: Fits, modes: Sequence[Estimate], notices: Sequence[Iterable[Notice]]
) -> list[Verdicts]:
    """The verdicts on each MAP or posterior, given its mode and its warnings."""
    model, flags = fits.model, [[flag for flag, _ in own] for own in notices]
    odds, evidence = _evidences(fits, modes)
    variable = (odds > LEAST_LOG_ODDS) & list(map(has_converged, flags))
    found = [variable, odds, evidence]
    is_usable = variable & [not any(map(is_grave, own)) for own in flags]
    if model.options.is_lone_bending:
        found += [is_usable & each for each in slopes.are_measured(fits)]
    if model.options.is_lone_walk:
        has_sigma, has_tau = (timescale.is_narrow(fits, p) for p in (SIGMA, TAU))
        has_tau &= ~np.any(timescale.limits(fits), axis=0)
        has_tau &= [["not_a_walk" not in own] for own in flags]
        found += [is_usable & each.all(axis=1) for each in (has_sigma, has_tau)]
    names, columns = verdict_types(model.options), (column.tolist() for column in found)
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]


def _evidences(fits: Fits, modes: Sequence[Estimate]) -> tuple[Floats, Floats]:
    """The log odds against a constant, and Laplace's log evidence."""
    model, lc = fits.model, fits.curves[0]
    evidence = np.array([mode.log_density for mode in modes])
    evidence += [np.linalg.slogdet(np.sqrt(2 * np.pi) * mode.root)[1] for mode in modes]
    weight = np.ones(len(fits.joined.time))
    if model.errors.has_weights:  # both hypotheses then take the weights as given
        weights: Any = np.array([mode.values[WEIGHT] for mode in modes])
        evidence -= np.sum(
            fits.of_data("observed") * np.asarray(model.errors.log_prior(weights)), 1
        )
        weight = fits.of_points(weights)
    known = [0.0 if data.fixed_mean is None else data.fixed_mean for data in fits.data]
    if model.options.priors.samples_mu:
        each = zip(known, modes, fits.data, strict=True)
        known = [mean + mode.values["mu"][data.band] for mean, mode, data in each]
    constant = log_evidence_of_constant(fits.data, known, weight, ERROR_SCALE.name in fits.centre)
    odds = evidence - constant - list(map(cost_of_limits, fits.data, known))
    if model.errors.has_weights:
        return odds, np.full(len(fits), np.nan)

    for term in model.terms(lc, Rows.of(lc).take(slice(0))):  # the widths of the flat priors
        evidence -= fits.data[0].count_free(term.name, len(term.labels)) * np.log(term.span)
    if modes[0].outliers is not None:
        # An outlier counts as a point at the threshold, so that fits which clip different points
        # can be compared.
        evidence += [mode.outliers.log_density.sum() for mode in modes]
    return odds, evidence
