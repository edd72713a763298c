"""The registry of flags: what each one means, what to do about it, and how grave it is.

The flags that any fit can have are here, and each task defines its own in its folder. The manual's
tables and a survey's `flag_` columns are made from the registry.
"""

from __future__ import annotations

from collections.abc import Iterable
from enum import Enum
from typing import NamedTuple


class Kind(Enum):
    """What a flag says of the quantity that was asked for."""

    UNCONVERGED = "not converged"  # the numbers are no optimum or posterior at all
    GRAVE = "grave"  # the result is not to be used as it stands
    CONCERN = "concern"
    # It limits what the data say of σ and τ. It is a concern only in a fit that has no verdicts.
    OF_SOURCE = "limit on σ and τ"
    INFORMATION = "information"  # it says what was done


class Flag(NamedTuple):
    """The short name of a kind of warning. `meaning` and `remedy` are Markdown, for the manual."""

    name: str
    kind: Kind
    meaning: str
    remedy: str
    in_message: bool = False  # whether a survey's `message` column has the warning in full


_REGISTRY: dict[str, Flag] = {}


def define(name: str, kind: Kind, meaning: str, remedy: str, *, in_message: bool = False) -> Flag:
    """Add a flag to the registry."""
    flag = Flag(name, kind, meaning, remedy, in_message)
    if _REGISTRY.setdefault(name, flag) != flag:
        raise ValueError(f"The flag {name} already has another meaning.")
    return flag


def look_up(name: str) -> Flag:
    """A flag that is not in the registry, such as that of a user's kernel, is a concern."""
    return _REGISTRY.get(name) or Flag(name, Kind.CONCERN, "", "")


def concerns(names: Iterable[str], *, of_source: bool) -> list[str]:
    """The flags that cast doubt on what was asked for, the gravest first.

    `of_source` says whether the source's own parameters were asked for, and have no verdicts.
    """
    kinds = {name: look_up(name).kind for name in names}
    grave = [name for name, kind in kinds.items() if kind in (Kind.UNCONVERGED, Kind.GRAVE)]
    lesser = (Kind.CONCERN, Kind.OF_SOURCE) if of_source else (Kind.CONCERN,)
    return grave + [name for name, kind in kinds.items() if kind in lesser]


COMMON = (
    define(
        "not_converged",
        Kind.UNCONVERGED,
        "An optimiser stopped short of an optimum.",
        "Use NUTS, or a MAP with `pooled` priors.",
        in_message=True,
    ),
    define(
        "divergences",
        Kind.CONCERN,
        "NUTS could not follow part of the posterior, so the draws may be biased.",
        "Fit again with `--target-accept 0.98`.",
    ),
    define(
        "high_rhat",
        Kind.UNCONVERGED,
        "The chains disagree: an R-hat is above 1.01, or 1.05 if `ess` is under 400.",
        "Raise `warmup` and `draws`.",
        in_message=True,
    ),
    define(
        "low_ess",
        Kind.CONCERN,
        "An effective sample size, of the bulk or the tails, is under its target of 400.",
        "Raise `draws`.",
    ),
    define(
        "boundary",
        Kind.CONCERN,
        "An optimum has a singular ρ, or a parameter that nothing bounds.",
        "Use NUTS for intervals.",
    ),
    define(
        "two_modes",
        Kind.CONCERN,
        "A second mode is within 4 of the best in log density.",
        "Use `pooled` priors.",
    ),
    define(
        "sigma_floor",
        Kind.CONCERN,
        "σ is under 3 times its prior's floor, and the RMS is under the errors.",
        "Use `pooled` priors.",
    ),
    define(
        "tau_long",
        Kind.OF_SOURCE,
        "τ, or another kernel's longest timescale, is above a tenth of the baseline.",
        "Quote σ, and give τ as a lower limit. Only a longer baseline can measure τ.",
    ),
    define(
        "tau_short",
        Kind.OF_SOURCE,
        "τ is below the median gap between a band's visits.",
        "Fit again with `--jitter`. If τ then grows, the errors were understated.",
    ),
    define(
        "prior_sensitive",
        Kind.OF_SOURCE,
        "Squaring the priors of the kernel or of ρ would move a parameter by half an SD, or a "
        "posterior keeps over half of its prior's variance.",
        "Say which priors you used. Fit again with others, such as `--priors pooled`, and quote "
        "only the values that hardly move.",
    ),
    define(
        "outliers",
        Kind.CONCERN,
        "Points lie far from what the others predict.",
        "Fit again with `--jitter --clip`, which sets those points aside and lists them.",
    ),
    define(
        "errors_understated",
        Kind.CONCERN,
        "Points scatter about their neighbours by more than their errors.",
        "Fit again with `--jitter`. Otherwise σ is too large and τ is too short.",
    ),
    define(
        "not_white",
        Kind.CONCERN,
        "The residuals are correlated in time, so the kernel misses some of the variability.",
        "Look in `fit.plot()` for a trend, a period or a flare, and compare with `--kernel dho`.",
    ),
    define(
        "not_normal",
        Kind.CONCERN,
        "The residuals are skewed, or have the wrong tails.",
        "Look in `fit.plot()` for flares or bad nights, and fit again with `--jitter --clip`.",
    ),
    define(
        "downweighted",
        Kind.INFORMATION,
        "Student-t errors gave points a weight under 0.25.",
        "Look at `fit.downweighted`.",
    ),
    define(
        "dropped",
        Kind.INFORMATION,
        "Points were left out before the fit.",
        "Run `jaxdrw inspect` on the file to see how many, and why.",
    ),
    define(
        "unused_instrument",
        Kind.CONCERN,
        "The data name several instruments, and no offsets were fitted.",
        "Use `offsets` or `intercalibrate`.",
    ),
    define(
        "censored",
        Kind.GRAVE,
        "The data hold only detections, as alerts do, or over 10% of the epochs were upper limits.",
        "Fit forced photometry.",
    ),
    define(
        "band_left_out",
        Kind.INFORMATION,
        "In a survey, a band with under three points was left out.",
        "Nothing is needed.",
        in_message=True,
    ),
    define(
        "fixed_unused",
        Kind.INFORMATION,
        "In a survey, the object lacks a band that `fixed` names.",
        "Nothing is needed.",
    ),
)
