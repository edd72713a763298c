"""A result's warnings: each says in plain words what is wrong, and what to do about it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from jaxdrw.lightcurve import UPPER_LIMIT, LightCurve
from jaxdrw.models.data import Data
from jaxdrw.models.kernels.base import Fitted
from jaxdrw.models.parts.noises import ERROR_SCALE, JITTER
from jaxdrw.models.sites import LOG_PRIORS
from jaxdrw.notices import Notice, some
from jaxdrw.results.checks import timescale
from jaxdrw.results.checks.instruments import instrument_notices
from jaxdrw.results.checks.residuals import residual_notices
from jaxdrw.results.convergence import LEAST_ESS, most_rhat
from jaxdrw.results.quantities import rank, singular_matrices, tabulate
from jaxdrw.results.result import COLUMNS, Result, Summary

_Result = TypeVar("_Result", bound=Result)

MOST_LIMITS = 0.1  # of the epochs: in simulations, dropping so many shortens τ by 0.07 dex
FORCED_PHOTOMETRY = "Or fit forced photometry, in flux, which has a value at every epoch."
# A quantity is prior-sensitive if doubling the log prior would move it by this many posterior SDs,
# or if the prior supplies this share of its precision. Lower values would flag more usable fits.
_PRIOR_PULL, _PRIOR_SHARE = 0.5, 0.5


def with_warnings(result: _Result, data: Data) -> _Result:
    """Run every check, and return the result with the warnings that apply."""
    priors = None if result.method == "mle" else result.model.options.priors
    modes, sampled = result.diagnostics.get("modes", 1), result.method == "nuts"
    censored = censoring_notices(result.lightcurve)
    fitted = Fitted(result.centre, result.source_bands, data, priors, modes, sampled)
    fitted = fitted._replace(is_censored=bool(censored))
    conflicts: Iterable[Notice] = ()
    if result.model.options.is_lone_walk:
        fitted = fitted._replace(limits=(limits := timescale.limits(result, data)))
        if priors is not None and result.of_source:
            conflicts = timescale.conflict_notices(result, data, limits.is_long)
    return result.with_notices(
        *result.notices,
        *(_sampler_notices(result) if sampled else _optimiser_notices(result)),
        *censored,
        *conflicts,
        *timescale.shape_notices(result),
        *result.model.notices(fitted),
        *_prior_sensitivity(result),
        *residual_notices(result, data),
        *instrument_notices(result),
        *_input_notices(result),
    )


def _sampler_notices(result: Result) -> Iterator[Notice]:
    tail = result.diagnostics.get("min_tail_ess") or np.inf
    advice = "" if result.model.options.priors.base == "pooled" else ", or try --priors pooled"
    target = result.diagnostics.get("target_ess", LEAST_ESS)
    return sampling_notices(result, result.sample_stats["diverging"], tail, advice, target)


def sampling_notices(
    result: Summary,
    diverging: NDArray[np.bool_],
    tail_ess: float,
    advice: str = "",
    target: int = LEAST_ESS,
) -> Iterator[Notice]:
    """The warnings of any NUTS run. `advice` is appended for divergences and a high R-hat."""
    names, numbers = result.statistics
    numbers = np.where([[result.is_printed(name)] for name in names], numbers, np.nan)
    # A fixed quantity has NaN for its ESS and R-hat, and must not raise a warning.
    ess = np.nan_to_num(numbers[:, COLUMNS.index("ess")], nan=np.inf)
    rhat = np.nan_to_num(numbers[:, COLUMNS.index("rhat")], nan=0.0, posinf=np.inf)
    if count := int(diverging.sum()):
        yield Notice(
            "divergences",
            f"{count} of {diverging.size} transitions diverged, even with smaller steps, so the "
            f"posterior may be biased. Compare it with --method map{advice}.",
        )
    if rhat.max() > (limit := most_rhat(target)):
        yield Notice(
            "high_rhat",
            f"Not converged: the chains disagree, with R-hat {rhat.max():.3f} for "
            f"{names[rhat.argmax()]} (above {limit}). Do not use this posterior yet: raise "
            f"--warmup and --draws{advice}.",
        )
    if ess.min() < target:
        yield Notice(
            "low_ess",
            f"The effective sample size (ESS) of {names[ess.argmin()]} is {ess.min():.0f}, under "
            f"{target}, so its summary is imprecise. Raise --draws.",
        )
    elif tail_ess < target:
        yield Notice(
            "low_ess",
            f"The least effective sample size (ESS) in the tails is {tail_ess:.0f}, under "
            f"{target}, so some SDs and intervals are imprecise. Raise --draws.",
        )


def _optimiser_notices(result: Result) -> Iterator[Notice]:
    if not result.diagnostics["converged"]:
        yield Notice(
            "not_converged",
            "The optimiser did not converge, so these values are no optimum and their errors mean "
            "nothing. Try --method nuts.",
        )
    names, numbers = result.statistics
    has_no_error = np.isfinite(numbers[:, 0]) & np.isnan(numbers[:, 1])
    flat = [name for name, is_flat in zip(names, has_no_error, strict=True) if is_flat]
    # A term of the noise that the data have no use for is no fault.
    flat = [name for name in flat if not name.startswith((JITTER.shown, ERROR_SCALE.shown))]
    causes = []
    for matrix in singular_matrices(result.centre, result.model) if flat else ():
        if len(rest := [name for name in flat if not name.startswith(f"{matrix}[")]) < len(flat):
            value = result.centre[matrix]
            causes.append(f"{matrix} has rank {rank(value)} of {len(value)}")
            flat = rest
    if flat:
        causes.append(f"the data do not bound {some(flat)}")
    if causes:
        yield Notice(
            "boundary",
            f"The optimum is on a boundary: {', and '.join(causes)}. Those have no standard "
            "errors, and the other errors take the boundary as given. Use --method nuts for "
            "honest intervals.",
        )


def _prior_sensitivity(result: Result) -> Iterator[Notice]:
    """Warn of quantities that depend on their priors, by power-scaling (Kallioinen et al. 2024).

    The kernel's priors, then ρ's, are raised to a power near 1. The derivative of a posterior mean
    in that power is its covariance with the log prior. That misses a posterior which simply
    repeats its prior, so their widths are compared too.
    """
    if result.method == "mle":
        return
    kept = result.described if result.method == "nuts" else result.spread
    log_priors = np.array([kept[name] for name in LOG_PRIORS if name in kept]).T
    if result.method == "nuts":
        names, draws = tabulate(result.described, result.model, result.axes)
        changes, log_priors = (
            (part - part.mean(axis=0)) / np.sqrt(len(part)) for part in (draws, log_priors)
        )
    else:
        names, changes = result.linearised
    variances, pulls = np.sum(changes**2, axis=0), abs(log_priors.T @ changes).max(axis=0)
    components = result.model.components
    widths = {name: dex for term in components for name, dex in term.prior_widths.items()}
    sensitive = [
        name
        for name, variance, pull, free in zip(names, variances, pulls, result.varies, strict=False)
        if (width := widths.get(name.partition("[")[0]))
        and free
        and (pull**2 > _PRIOR_PULL**2 * variance or variance > _PRIOR_SHARE * width**2)
    ]
    if sensitive:
        base, bands = result.model.options.priors.base, len(result.source_bands)
        advice = "compare wider ones, through jaxdrw.Priors"
        if base != "pooled" and bands > 1:
            advice = "compare --priors pooled, under which the bands inform each other"
        yield Notice(
            "prior_sensitive",
            f"The result leans on its prior in {some(sensitive)}: the data alone say little there. "
            f"Report the priors with it, and {advice}.",
        )


def _input_notices(result: Result) -> Iterator[Notice]:
    lc = result.lightcurve
    if lc.dropped:
        counts = "; ".join(f"{reason}: {count}" for reason, count in lc.dropped.items())
        points = (
            "1 point was" if (total := sum(lc.dropped.values())) == 1 else f"{total} points were"
        )
        yield Notice("dropped", f"{points} dropped before the fit ({counts}).")


def censoring_notices(lc: LightCurve) -> list[Notice]:
    """A warning, if a band lacks many of its epochs because of what the source was doing."""
    limits = lc.limits.counts if lc.limits else {}
    if lc.detections_only and not limits:
        fault = (
            "These data hold only detections on difference images, as alerts do, so the epochs at "
            "which the source was near its template's brightness are missing. That biases sigma "
            "and tau, and tau can come out several times too long. Give the non-detections too."
        )
        return [Notice("censored", f"{fault} {FORCED_PHOTOMETRY}")]
    counts = {
        f" in {b}": (lc.missing.get(b, 0), n + limits.get(b, 0)) for b, n in lc.counts.items()
    }
    if not lc.missing or len(lc.bands) == 1 == len(lc.missing.keys() | set(lc.bands)):
        counts = {"": (lc.dropped.get(UPPER_LIMIT, 0), len(lc) + sum(limits.values()))}
    shares = [
        f"{lost:,} of the {lost + used:,} epochs{where}"
        for where, (lost, used) in counts.items()
        if lost > MOST_LIMITS * (lost + used)
    ]
    fault = (
        f"{some(shares)} were upper limits that the fit could not use, so it sees the source "
        "mostly when it is bright. That biases sigma and tau, and tau tends to come out short. "
        "Give each limit its depth."
    )
    return [Notice("censored", f"{fault} {FORCED_PHOTOMETRY}")] if shares else []
