"""Whether an object varies at all, and whether the data or the priors gave its parameters."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from jaxdrw.flags import is_grave
from jaxdrw.inference.optimise import Estimate
from jaxdrw.models.data import Data, Rows
from jaxdrw.models.kernels.walk import SIGMA, TAU
from jaxdrw.models.options import ModelOptions
from jaxdrw.models.parts.errors import WEIGHT
from jaxdrw.models.parts.noises import ERROR_SCALE
from jaxdrw.results.checks import slopes, timescale
from jaxdrw.results.fit import Fit
from jaxdrw.results.result import Verdicts
from jaxdrw.tasks.fit.constant import cost_of_limits, log_evidence_of_constant

LEAST_LOG_ODDS = 5.0  # odds of 150 to 1, which Kass & Raftery (1995) call very strong evidence


def verdict_types(options: ModelOptions | None = None) -> dict[str, type]:
    """The verdicts that a model gets, and their types; by default, those of any model."""
    judged = (SIGMA, TAU) * (options is None or options.is_lone_walk)
    judged += slopes.JUDGED * (options is None or options.is_lone_bending)
    found = {"variable": bool, "log_odds_variable": float, "log_evidence": float}
    return found | {f"measured_{parameter.name}": bool for parameter in judged}


def judge(result: Fit, data: Data, mode: Estimate) -> Verdicts:
    """The verdicts on a MAP or a posterior. `data` are those of its light curve."""
    model, lc = result.model, result.lightcurve
    evidence = mode.log_density + np.linalg.slogdet(np.sqrt(2 * np.pi) * mode.root)[1]
    weight = mode.values.get(WEIGHT, np.ones(len(data.time)))
    if model.errors.has_weights:  # both hypotheses then take the weights as given
        evidence -= np.sum(data.observed * np.asarray(model.errors.log_prior(weight)))
    known = 0.0 if data.fixed_mean is None else data.fixed_mean
    if model.options.priors.samples_mu:
        known = known + mode.values["mu"][data.band]
    measured = replace(data, observed=data.is_measured)
    constant = log_evidence_of_constant(measured, known, weight, ERROR_SCALE.name in mode.values)
    odds = float(evidence - constant - cost_of_limits(data, known))

    for term in model.terms(lc, Rows.of(lc).take(slice(0))):  # the widths of the flat priors
        evidence -= data.count_free(term.name, len(term.labels)) * np.log(term.span)
    if mode.outliers is not None:
        # An outlier counts as a point at the threshold, so that fits which clip different points
        # can be compared.
        evidence += mode.outliers.log_density.sum()
    variable = odds > LEAST_LOG_ODDS and result.converged
    found: list[float] = [variable, odds, np.nan if model.errors.has_weights else float(evidence)]
    is_usable = variable and not any(map(is_grave, result.flags))
    if model.options.is_lone_bending:
        found += [is_usable and each for each in slopes.are_measured(result, data)]
    if model.options.is_lone_walk:
        has_sigma, has_tau = (timescale.is_narrow(result, p, data) for p in (SIGMA, TAU))
        has_tau &= ~np.any(timescale.limits(result, data), axis=0)
        has_tau &= "not_a_walk" not in result.flags
        found += [bool(is_usable and each.all()) for each in (has_sigma, has_tau)]
    return dict(zip(verdict_types(model.options), found, strict=True))
