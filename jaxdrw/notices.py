"""A result's warnings, which of them matter most, and the phrases that they share."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

# Those that any fit can have; docs/model.md explains each.
FLAGS = (
    *("not_converged", "divergences", "high_rhat", "low_ess", "boundary", "two_modes"),
    *("sigma_floor", "tau_long", "tau_short", "prior_sensitive"),
    *("outliers", "errors_understated", "not_white", "not_normal", "downweighted"),
    *("dropped", "unused_instrument", "censored"),
)
# The result is not to be used as it stands.
_GRAVE = ("not_converged", "high_rhat", "unreliable", "censored", "aliased", "incomplete_flare")
_INFORMATION = ("dropped", "downweighted", "band_left_out", "fixed_unused", "shared_errors")
# These doubt the source's own parameters, which a delay, a lag or a search only passes through.
_OF_THE_SOURCE = ("tau_long", "tau_short", "prior_sensitive")
_MOST_SHOWN = 3


class Notice(NamedTuple):
    """A warning: a short flag for tables, and a message that says what to do."""

    flag: str
    message: str


class Triage(NamedTuple):
    """Flags, by what they mean for the quantity that was asked for."""

    concerns: list[str]  # they cast doubt on it; the gravest first
    information: list[str]  # they say what was done
    aside: list[str]  # they cast doubt on other parameters


def triage(flags: Iterable[str], *, of_source: bool) -> Triage:
    """`of_source` says whether the source's own parameters are what was asked for."""
    found = Triage([], [], [])
    for flag in sorted(dict.fromkeys(flags), key=lambda flag: flag not in _GRAVE):
        if flag in _INFORMATION:
            found.information.append(flag)
        elif flag in _OF_THE_SOURCE and not of_source:
            found.aside.append(flag)
        else:
            found.concerns.append(flag)
    return found


def briefing(notices: Sequence[Notice], *, of_source: bool) -> list[str]:
    """Lines to print: the first concerns in full, what was done, and the names of the rest."""
    concerns, information, aside = triage((one.flag for one in notices), of_source=of_source)

    def lines(kind: str, flags: list[str]) -> list[str]:
        return [f"{kind}: {one.message}" for flag in flags for one in notices if one.flag == flag]

    shown, more = lines("warning", concerns[:_MOST_SHOWN]), "See --verbose, or fit.warnings."
    if unshown := concerns[_MOST_SHOWN:]:
        shown.append(f"warning: Also flagged: {', '.join(unshown)}. {more}")
    shown += lines("note", information)
    if aside:
        shown.append(f"note: Only of the source's parameters: {', '.join(aside)}. {more}")
    return shown


def in_bands(bands: Iterable[str], chosen: Iterable[bool]) -> str:
    """`band g` or `bands g, r`, of those chosen; empty if none is."""
    names = [name for name, keep in zip(bands, chosen, strict=True) if keep]
    return f"band{'s' * (len(names) > 1)} {', '.join(names)}" if names else ""


def some(names: Iterable[str], most: int = 4) -> str:
    """The first few names, and how many more there are."""
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" * (len(names) > most))
