"""Whether an object varies at all, and whether the data or the priors gave its σ and τ."""

from __future__ import annotations

import numpy as np

from jaxdrw.flags import is_grave
from jaxdrw.inference.optimise import Estimate
from jaxdrw.models.data import Data, Floats, Rows
from jaxdrw.models.kernels.walk import SIGMA, TAU
from jaxdrw.models.parameter import DEX
from jaxdrw.models.parts.errors import WEIGHT
from jaxdrw.models.parts.noises import ERROR_SCALE, JITTER, LARGEST_SCALE, STIFFNESS
from jaxdrw.results.checks import timescale
from jaxdrw.results.fit import Fit
from jaxdrw.results.result import Verdicts

LEAST_LOG_ODDS = 5.0  # odds of 150 to 1, which Kass & Raftery (1995) call very strong evidence
# The jitter's grid, in its prior's SDs. It reaches 4,000 times the errors, for variable stars.
_COARSE, _FINE = np.linspace(-4.0, 6.0, 26), np.linspace(-1.0, 1.0, 9)
_NEWTON_STEPS = 8  # for the errors' scale, whose log density is concave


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
    odds = float(
        evidence - log_evidence_of_constant(data, known, weight, ERROR_SCALE.name in mode.values)
    )

    for term in model.terms(lc, Rows.of(lc).take(slice(0))):  # the widths of the flat priors
        evidence -= data.count_free(term.name, len(term.labels)) * np.log(term.span)
    if mode.outliers is not None:
        # An outlier counts as a point at the threshold, so that fits which clip different points
        # can be compared.
        evidence += mode.outliers.log_density.sum()
    variable = odds > LEAST_LOG_ODDS and result.converged
    found: list[float] = [variable, odds, np.nan if model.errors.has_weights else float(evidence)]
    if is_walk := model.options.is_lone_walk:
        is_usable = variable and not any(map(is_grave, result.flags))
        has_sigma, has_tau = (timescale.is_narrow(result, p, data) for p in (SIGMA, TAU))
        has_tau &= ~np.any(timescale.limits(result, data), axis=0)
        found += [bool(is_usable and each.all()) for each in (has_sigma, has_tau)]
    return dict(zip(verdict_types(is_walk=is_walk), found, strict=True))


def log_evidence_of_constant(
    data: Data, known: Floats | float, weight: Floats, rescale: bool = False
) -> float:
    """The evidence for no variability, with the model's linear means and a jitter in each band.

    The bands are then independent. So the means are integrated out exactly, and each band's jitter
    on a grid: first a coarse one, and then a fine one around its peak. With `rescale`, a factor on
    each band's whole noise is integrated out too.
    """
    rows, k = data.observed, len(data.scale)
    band, design, error, weight = (a[rows] for a in (data.band, data.design, data.error, weight))
    value = (data.value - known)[rows] - design @ data.prior_mean
    in_band = 1.0 * (band[:, None] == np.arange(k))
    of_band = 1.0 * (abs(design.T) @ in_band > 0)  # each column of the design is in one band
    columns = np.column_stack([design, value])
    products = (columns[:, :, None] * design[:, None]).reshape(len(value), -1)
    prior, p = JITTER, design.shape[1]
    freedom = in_band.sum(axis=0) - of_band.sum(axis=0)
    volume = np.log(np.where(data.prior_precision > 0, data.prior_precision, 2 * np.pi))

    def log_density(at: Floats) -> Floats:
        """(nodes, k), for each band's jitter at these places in its prior."""
        jitter = prior.centre_for(data) * np.exp(DEX * prior.width * at)
        precision = weight / (error**2 + jitter[:, band] ** 2)
        gram = (precision @ products).reshape(len(at), p + 1, p)
        factor = np.linalg.cholesky(gram[:, :p] + np.diag(data.prior_precision))
        white = np.linalg.solve(factor, gram[:, p, :, None])[..., 0]
        squares = (precision * value**2) @ in_band - white**2 @ of_band
        means = (volume - 2 * np.log(np.linalg.diagonal(factor))) @ of_band
        rest = np.log(precision / (2 * np.pi)) @ in_band + means - at**2 - np.log(2 * np.pi)
        return rest / 2 + (
            _over_scales(squares, freedom, len(value) / k) if rescale else -squares / 2
        )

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


def _over_scales(squares: Floats, freedom: Floats, points: float) -> Floats:
    """log ∫ s^-freedom exp(-squares/2s²) p(s) ds for the errors' scale s, by Laplace's method.

    p(s) has the model's penalty on a large scale. Without it, a blazar whose errors grow with its
    flux would be taken for a constant with very large errors.
    """
    precision, squares = (DEX * ERROR_SCALE.width) ** -2, np.maximum(squares, 1e-300)
    u = np.maximum(np.log(squares / np.maximum(freedom, 1)) / 2, -freedom / precision)  # ln s

    def terms(u: Floats) -> tuple[Floats, Floats, Floats]:
        excess = np.maximum(u - np.log(LARGEST_SCALE), 0.0)
        return squares * np.exp(-2 * u), excess, 2 * STIFFNESS * points * (excess > 0)

    for _ in range(_NEWTON_STEPS):
        misfit, excess, wall = terms(u)
        u += (misfit - freedom - precision * u - wall * excess) / (2 * misfit + precision + wall)
    misfit, excess, wall = terms(u)
    volume = np.log1p((2 * misfit + wall) / precision)
    return -freedom * u - (misfit + precision * u**2 + wall * excess**2 + volume) / 2
