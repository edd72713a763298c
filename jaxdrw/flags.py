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


def has_converged(names: Iterable[str]) -> bool:
    """Whether a fit with these flags reached an optimum, or has chains that agree."""
    return all(look_up(name).kind is not Kind.UNCONVERGED for name in names)


def is_grave(name: str) -> bool:
    """Whether a flag says that the result is not to be used as it stands."""
    return look_up(name).kind in (Kind.UNCONVERGED, Kind.GRAVE)


def concerns(names: Iterable[str], *, of_source: bool) -> list[str]:
    """The flags that cast doubt on what was asked for, the gravest first.

    `of_source` says whether the source's own parameters were asked for, and have no verdicts.
    """
    kinds = {name: look_up(name).kind for name in names}
    grave = list(filter(is_grave, kinds))
    lesser = (Kind.CONCERN, Kind.OF_SOURCE) if of_source else (Kind.CONCERN,)
    return grave + [name for name, kind in kinds.items() if kind in lesser]


COMMON = (
    define(
        "not_converged",
        Kind.UNCONVERGED,
        "An optimiser stopped short of an optimum.",
        "Use NUTS.",
        in_message=True,
    ),
    define(
        "divergences",
        Kind.CONCERN,
        "NUTS could not follow part of the posterior, even after it shortened its steps, so the "
        "draws may be biased.",
        "Compare the MAP, and use the default priors if you chose others.",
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
        "Use the default priors, or NUTS.",
    ),
    define(
        "sigma_floor",
        Kind.CONCERN,
        "σ is under 3 times its prior's floor, and the RMS is under the errors.",
        "Use the default priors.",
    ),
    define(
        "tau_long",
        Kind.OF_SOURCE,
        "τ's interval reaches a third of the baseline, or is too wide. For another kernel, the "
        "longest timescale is above a tenth of the baseline.",
        "Quote σ, and give τ as a lower limit. Only a longer baseline can measure τ.",
    ),
    define(
        "tau_short",
        Kind.OF_SOURCE,
        "τ's interval reaches the median gap between a band's visits, or is near it and too wide.",
        "Give τ as an upper limit. Only denser visits can measure it.",
    ),
    define(
        "not_a_walk",
        Kind.OF_SOURCE,
        "The data reject the shape of a walk's power spectrum, so τ depends on the cadence and the "
        "baseline, and is not measured.",
        "Quote σ, and the slopes that `--kernel bending` measures.",
    ),
    define(
        "rough_spectrum",
        Kind.GRAVE,
        "At the fitted values, a `Spectrum` is too sharp or too steep for the filters to follow.",
        "Keep it smooth with priors, and add a `DHO` for a narrow peak.",
    ),
    define(
        "prior_conflict",
        Kind.GRAVE,
        "The source varies so much faster than a quasar that the default priors overrule the data.",
        "Use the MLE, or priors of your own.",
    ),
    define(
        "prior_sensitive",
        Kind.OF_SOURCE,
        "Squaring the priors of the kernel or of ρ would move a parameter by half an SD, or a "
        "posterior keeps over half of its prior's variance.",
        "Say which priors you used.",
    ),
    define(
        "outliers",
        Kind.CONCERN,
        "Points lie far from what the others predict. Clipping was off, or it kept them because "
        "other nights or bands go along with them.",
        "Look in `fit.plot()` for a flare, a sudden change or a bad spell.",
    ),
    define(
        "sudden_change",
        Kind.CONCERN,
        "The source rises or fades faster than the model allows, by over 5 SD.",
        "Look in `fit.plot()` for a flare or a change of state.",
    ),
    define(
        "dominant_event",
        Kind.GRAVE,
        "Such a change is over 7 SD, or a log-normal flux is quiet but for an outburst, as in a "
        "tidal disruption, so σ and τ describe that event.",
        "Fit it with `jaxdrw flares` or `jaxdrw changes`.",
    ),
    define(
        "errors_understated",
        Kind.CONCERN,
        "Points scatter about their neighbours by more than their errors, and jitter was off.",
        "Leave the jitter on. Otherwise σ is too large and τ is too short.",
    ),
    define(
        "not_white",
        Kind.CONCERN,
        "The residuals are correlated in time, so the kernel misses some of the variability.",
        "Look in `fit.plot()` for a trend, a period or a flare, or try `--kernel bending`.",
    ),
    define(
        "not_normal",
        Kind.CONCERN,
        "The residuals are skewed, or have the wrong tails.",
        "Look in `fit.plot()` for flares or bad nights.",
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
        "The data name several instruments, and offsets were off.",
        "Leave the offsets on, unless the instruments are known to be on one scale.",
    ),
    define(
        "no_overlap",
        Kind.INFORMATION,
        "An instrument never observed together with the others, so its offset includes any real "
        "change of the source between them.",
        "If the instruments are known to be on one scale, use `--no-offsets`.",
    ),
    define(
        "large_offset",
        Kind.CONCERN,
        "Such an offset is over 0.3 mag by 2 SD, so the source may really have changed.",
        "Check the calibration. If the instruments are on one scale, use `--no-offsets`.",
    ),
    define(
        "censored",
        Kind.GRAVE,
        "The data hold only detections, as alerts do, or over 10% of a band's epochs were limits "
        "of unknown depth.",
        "Give the non-detections with their depths, or fit forced photometry.",
    ),
    define(
        "limits_left_out",
        Kind.INFORMATION,
        "A delay or a lag was fitted to the measurements alone, without the limits.",
        "Nothing is needed.",
    ),
    define(
        "band_left_out",
        Kind.INFORMATION,
        "A band with under three points was left out.",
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
