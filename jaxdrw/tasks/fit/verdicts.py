"""Whether an object varies at all, and whether the data or the priors gave its σ and τ."""

from __future__ import annotations

import numpy as np

from jaxdrw.inference.optimise import Estimate
from jaxdrw.models.data import Data, Floats, Rows
from jaxdrw.models.kernels.walk import SIGMA, TAU
from jaxdrw.models.parameter import DEX, Parameter
from jaxdrw.models.parts.errors import WEIGHT
from jaxdrw.models.parts.noises import Jitter
from jaxdrw.results.fit import Fit
from jaxdrw.results.result import COLUMNS, Verdicts

LEAST_LOG_ODDS = 5.0  # odds of 150 to 1, which Kass & Raftery (1995) call very strong evidence
# The interval of τ must end below this share of the baseline. A walk whose τ exceeds the baseline
# then passes for under one object in ten (docs/surveys.md).
LONGEST_TAU = 1 / 3
_WIDEST = 0.5  # of the prior's width: the data then supply three quarters of the precision
# The jitter's grid, in its prior's SDs. It reaches 4,000 times the errors, for variable stars.
_COARSE, _FINE = np.linspace(-4.0, 6.0, 26), np.linspace(-1.0, 1.0, 9)


def verdict_types(*, is_walk: bool) -> dict[str, type]:
    """The verdicts that a model gets, and their types."""
    found = {"variable": bool, "log_odds_variable": float, "log_evidence": float}
    return found | ({"measured_sigma": bool, "measured_tau": bool} if is_walk else {})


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
    odds = float(evidence - log_evidence_of_constant(data, known, weight))

    for term in model.terms(lc, Rows.of(lc).take(slice(0))):  # the widths of the flat priors
        evidence -= data.count_free(term.name, len(term.labels)) * np.log(term.span)
    if mode.outliers is not None:
        # An outlier counts as a point at the threshold, so that fits which clip different points
        # can be compared.
        evidence += mode.outliers.log_density.sum()
    variable = odds > LEAST_LOG_ODDS and result.converged
    found: list[float] = [variable, odds, np.nan if model.errors.has_weights else float(evidence)]
    if is_walk := model.options.is_lone_walk:
        sigma, tau = (_interval(result, parameter) for parameter in (SIGMA, TAU))
        widths = model.components[0].prior_widths
        narrow = 0 < (sigma[1] - sigma[0]) / 2 < _WIDEST * widths[SIGMA.shown]
        bounded = data.cadence < 10 ** tau[0] < 10 ** tau[1] < LONGEST_TAU * data.span
        bounded &= (tau[1] - tau[0]) / 2 < _WIDEST * widths[TAU.shown]
        found += [bool(variable and narrow), bool(variable and bounded)]
    return dict(zip(verdict_types(is_walk=is_walk), found, strict=True))


def log_evidence_of_constant(data: Data, known: Floats | float, weight: Floats) -> float:
    """The evidence for no variability, with the model's linear means and a jitter in each band.

    The bands are then independent. So the means are integrated out exactly, and each band's jitter
    on a grid: first a coarse one, and then a fine one around its peak.
    """
    rows, k = data.observed, len(data.scale)
    band, design, error, weight = (a[rows] for a in (data.band, data.design, data.error, weight))
    value = (data.value - known)[rows] - design @ data.prior_mean
    in_band = 1.0 * (band[:, None] == np.arange(k))
    of_band = 1.0 * (abs(design.T) @ in_band > 0)  # each column of the design is in one band
    columns = np.column_stack([design, value])
    products = (columns[:, :, None] * design[:, None]).reshape(len(value), -1)
    (prior,), p = Jitter.parameters, design.shape[1]
    volume = np.log(np.where(data.prior_precision > 0, data.prior_precision, 2 * np.pi))

    def log_density(at: Floats) -> Floats:
        """(nodes, k), for each band's jitter at these places in its prior."""
        jitter = prior.centre_for(data) * np.exp(DEX * prior.width * at)
        precision = weight / (error**2 + jitter[:, band] ** 2)
        gram = (precision @ products).reshape(len(at), p + 1, p)
        factor = np.linalg.cholesky(gram[:, :p] + np.diag(data.prior_precision))
        white = np.linalg.solve(factor, gram[:, p, :, None])[..., 0]
        means = white**2 + volume - 2 * np.log(np.linalg.diagonal(factor))
        points = np.log(precision / (2 * np.pi)) - precision * value**2
        return (points @ in_band + means @ of_band - at**2 - np.log(2 * np.pi)) / 2

    nodes = np.tile(_COARSE[:, None], k)
    density, reach = log_density(nodes), np.diff(_COARSE)[0]
    # A jitter that n points measure has an SD of 1/√(2n) in its logarithm.
    while reach / 4 > 0.25 / np.sqrt(2 * in_band.sum(axis=0).max()) / (DEX * prior.width):
        finer = nodes[density.argmax(axis=0), np.arange(k)] + reach * _FINE[:, None]
        nodes, density = np.vstack([nodes, finer]), np.vstack([density, log_density(finer)])
        reach /= 4
    order = np.argsort(nodes, axis=0)
    nodes, density = (np.take_along_axis(part, order, 0) for part in (nodes, density))
    # Between two nodes, the log density is taken to be straight.
    rise = np.maximum(abs(np.diff(density, axis=0)), 1e-9)
    areas = np.diff(nodes, axis=0) * -np.expm1(-rise) / rise
    top = density.max(axis=0)  # SciPy's logsumexp would take a quarter of this function's time
    areas *= np.exp(np.maximum(density[1:], density[:-1]) - top)
    return float(np.sum(top + np.log(areas.sum(axis=0))))


def _interval(result: Fit, parameter: Parameter) -> Floats:
    """The ends of a parameter's interval in dex, as the medians over the bands."""
    rows, numbers = result.statistics
    first = rows.index(f"{parameter.shown}[{result.source_bands[0]}]")
    ends = [COLUMNS.index("lower"), COLUMNS.index("upper")]
    return np.median(numbers[first : first + len(result.source_bands), ends], axis=0)
