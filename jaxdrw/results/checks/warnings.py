"""A result's warnings: each says in plain words what is wrong, and what to do about it."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain, compress
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from jaxdrw.lightcurve import UPPER_LIMIT, LightCurve
from jaxdrw.models.data import Data
from jaxdrw.models.kernels.base import Fitted, Limits
from jaxdrw.models.parts.noises import ERROR_SCALE, JITTER
from jaxdrw.notices import Notice, some
from jaxdrw.results.batch import Fits, OneFit, Raised, each_of
from jaxdrw.results.checks import timescale
from jaxdrw.results.checks.instruments import instrument_notices
from jaxdrw.results.checks.residuals import residual_notices
from jaxdrw.results.convergence import LEAST_ESS, most_rhat
from jaxdrw.results.result import COLUMNS, Result, Summary

_Result = TypeVar("_Result", bound=Result)

MOST_LIMITS = 0.1  # of the epochs: in simulations, dropping so many shortens τ by 0.07 dex
FORCED_PHOTOMETRY = "Or fit forced photometry, in flux, which has a value at every epoch."
# A quantity is prior-sensitive if doubling the log prior would move it by this many posterior SDs,
# or if the prior supplies this share of its precision. Lower values would flag more usable fits.
_PRIOR_PULL, _PRIOR_SHARE = 0.5, 0.5


def with_warnings(result: _Result, data: Data) -> _Result:
    """Run every check, and return the result with the warnings that apply."""
    of_sampler = _sampler_notices(result) if result.method == "nuts" else ()
    return result.with_notices(*result.notices, *of_sampler, *warnings_of(OneFit(result, data))[0])


def warnings_of(fits: Fits) -> list[list[Notice]]:
    """Each object's warnings, but for those of a sampler."""
    censored = list(map(censoring_notices, fits.curves))
    limits = timescale.limits(fits) if fits.model.options.is_lone_walk else None
    may_conflict = fits.method != "mle" and fits.of_source
    notices: list[list[Notice]] = [[] for _ in fits.curves]
    for at, flag, message in chain(
        () if fits.method == "nuts" else _optimiser_notices(fits),
        (Raised(at, *notice) for at, own in enumerate(censored) for notice in own),
        timescale.conflict_notices(fits, limits.is_long) if limits and may_conflict else (),
        timescale.shape_notices(fits),
        _kernel_notices(fits, limits, censored),
        _prior_sensitivity(fits),
        residual_notices(fits),
        instrument_notices(fits),
        _input_notices(fits),
    ):
        notices[at].append(Notice(flag, message))
    return notices


def _kernel_notices(
    fits: Fits, limits: Limits | None, censored: list[list[Notice]]
) -> Iterator[Raised]:
    priors = None if fits.method == "mle" else fits.model.options.priors
    for at, data in enumerate(fits.data):
        fitted = Fitted(
            fits.centre_of(at),
            fits.source_bands,
            data,
            priors,
            modes=fits.diagnostics[at].get("modes", 1),
            sampled=fits.method == "nuts",
            is_censored=bool(censored[at]),
            limits=limits and Limits(limits.is_long[at], limits.is_short[at]),
        )
        yield from (Raised(at, *notice) for notice in fits.model.notices(fitted))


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


def _optimiser_notices(fits: Fits) -> Iterator[Raised]:
    for at, diagnostics in enumerate(fits.diagnostics):
        if not diagnostics["converged"]:
            yield Raised(
                at,
                "not_converged",
                "The optimiser did not converge, so these values are no optimum and their errors "
                "mean nothing. Try --method nuts.",
            )
    names, numbers = fits.statistics
    # A term of the noise that the data have no use for is no fault.
    matters = [not name.startswith((JITTER.shown, ERROR_SCALE.shown)) for name in names]
    has_no_error = np.isfinite(numbers[..., 0]) & np.isnan(numbers[..., 1]) & matters
    for at, _ in each_of(has_no_error.any(axis=1)):
        flat, causes = list(compress(names, has_no_error[at])), []
        for matrix, (ranks, size) in fits.ranks.items():
            rest = [name for name in flat if not name.startswith(f"{matrix}[")]
            if ranks[at] < size and len(rest) < len(flat):
                causes.append(f"{matrix} has rank {ranks[at]} of {size}")
                flat = rest
        if flat:
            causes.append(f"the data do not bound {some(flat)}")
        yield Raised(
            at,
            "boundary",
            f"The optimum is on a boundary: {', and '.join(causes)}. Those have no standard "
            "errors, and the other errors take the boundary as given. Use --method nuts for "
            "honest intervals.",
        )


def _prior_sensitivity(fits: Fits) -> Iterator[Raised]:
    """Warn of quantities that depend on their priors, by power-scaling (Kallioinen et al. 2024).

    The kernel's priors, then ρ's, are raised to a power near 1. The derivative of a posterior mean
    in that power is its covariance with the log prior. That misses a posterior which simply
    repeats its prior, so their widths are compared too.
    """
    if fits.method == "mle":
        return
    names, changes = fits.changes
    variance = np.sum(changes**2, axis=0)
    pull = abs(fits.prior_changes.transpose(1, 2, 0) @ changes.swapaxes(0, 1)).max(axis=1)
    widths = {
        name: dex for term in fits.model.components for name, dex in term.prior_widths.items()
    }
    width = np.array([widths.get(name.partition("[")[0], 0.0) for name in names])
    sensitive = (pull**2 > _PRIOR_PULL**2 * variance) | (variance > _PRIOR_SHARE * width**2)
    sensitive &= (width != 0) & fits.varies[: len(names)]
    advice = "compare wider ones, through jaxdrw.Priors"
    if fits.model.options.priors.base != "pooled" and len(fits.source_bands) > 1:
        advice = "compare --priors pooled, under which the bands inform each other"
    for at, _ in each_of(sensitive.any(axis=1)):
        listed = some(list(compress(names, sensitive[at].tolist())))
        yield Raised(
            at,
            "prior_sensitive",
            f"The result leans on its prior in {listed}: the data alone say little there. "
            f"Report the priors with it, and {advice}.",
        )


def _input_notices(fits: Fits) -> Iterator[Raised]:
    for at, lc in enumerate(fits.curves):
        if total := sum(lc.dropped.values()):
            counts = "; ".join(f"{reason}: {count}" for reason, count in lc.dropped.items())
            points = "1 point was" if total == 1 else f"{total} points were"
            yield Raised(at, "dropped", f"{points} dropped before the fit ({counts}).")


def censoring_notices(lc: LightCurve) -> list[Notice]:
    """A warning, if a band lacks many of its epochs because of what the source was doing."""
    if not (lc.detections_only or lc.missing or UPPER_LIMIT in lc.dropped):
        return []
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
