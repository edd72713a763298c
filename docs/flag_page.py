"""Write flags.md from the registry of flags: `python -m docs.flag_page`."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

from jaxdrw.flags import COMMON, Flag
from jaxdrw.tasks.registry import registry

PAGE = Path(__file__).with_name("flags.md")
_OPENING = """\
<!-- Written by `python -m docs.flag_page`. Change a flag where it is defined, and run that. -->

# Flags

A flag is the short name of a warning. A result lists its own in `flags`, and a survey's table has a
column for each, such as `flag_tau_long`. [The model's page](model.md#warnings) says how they
are printed.

| Kind | What it says of the result |
|---|---|
| not converged | The numbers are no optimum or posterior. `converged` is false. |
| grave | Do not use the result as it stands. |
| concern | Read the message before you use the result. |
| limit on σ and τ | It is a concern only in an MLE, which has no verdicts on what was measured. |
| information | It says what was done, and is not among the `concerns`. |
"""


def page() -> str:
    sections = [_section("Any fit", COMMON)]
    for task in registry().values():
        if task.flags:
            sections.append(_section(f"`jaxdrw {task.commands[0].name}`", task.flags))
    return "\n".join([_OPENING, *sections])


def _section(title: str, flags: Iterable[Flag]) -> str:
    rows = (f"| `{f.name}` | {f.kind.value} | {f.meaning} | {f.remedy} |\n" for f in flags)
    return (
        f"## {title}\n\n| Flag | Kind | Meaning | What to do |\n|---|---|---|---|\n{''.join(rows)}"
    )


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
