"""Telling the user: a result's warnings, remarks on a run, and progress bars."""

from __future__ import annotations

import logging
import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

from jaxdrw import flags
from jaxdrw.flags import Kind

if TYPE_CHECKING:
    from tqdm import tqdm

_MOST_SHOWN = 3


class Notice(NamedTuple):
    """A warning: a short flag for tables, and a message that says what to do."""

    flag: str
    message: str


def briefing(
    notices: Sequence[Notice], *, of_source: bool, has_verdicts: bool = False
) -> list[str]:
    """Lines to print: the first concerns in full, what was done, and the names of the rest."""
    raised = list(dict.fromkeys(notice.flag for notice in notices))
    concerns = flags.concerns(raised, of_source=of_source and not has_verdicts)
    information = [name for name in raised if flags.look_up(name).kind is Kind.INFORMATION]

    def lines(kind: str, names: list[str]) -> list[str]:
        return [f"{kind}: {message}" for name in names for flag, message in notices if flag == name]

    shown, more = lines("warning", concerns[:_MOST_SHOWN]), "See --verbose, or fit.warnings."
    if unshown := concerns[_MOST_SHOWN:]:
        shown.append(f"warning: Also flagged: {', '.join(unshown)}. {more}")
    shown += lines("note", information)
    if aside := [name for name in raised if name not in concerns + information]:
        about = "concern the source's own variability, and not what you measured"
        about = "say how far the data constrain the parameters" if of_source else about
        shown.append(f"note: These warnings {about}: {', '.join(aside)}. {more}")
    return shown


def tell(line: str) -> None:
    """Log a line, which reaches standard error unless the user configures logging."""
    logging.getLogger("jaxdrw").warning("%s", line)


def progress_bar(show: bool | None, *, total: int | None, desc: str, unit: str) -> tqdm:
    """A bar on standard error; by default only in a terminal or a notebook."""
    from tqdm import tqdm

    if show is None:
        show = sys.stderr.isatty() or "ipykernel" in sys.modules
    return tqdm(
        total=total, desc=desc, unit=unit, unit_scale=unit == "B", disable=not show, leave=False
    )


def some(names: Iterable[str], most: int = 4) -> str:
    """The first few names, and how many more there are."""
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" * (len(names) > most))
