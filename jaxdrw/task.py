"""What a task is. `tasks/registry.py` lists them.

A task is one kind of measurement, such as time delays. Its `Task` is light, so that `--help`
imports no numerical library, and names the `Driver` that does the work.
"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace, _ArgumentGroup
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from jaxdrw.flags import Flag


class Command(NamedTuple):
    """A subcommand of `jaxdrw`."""

    name: str
    purpose: str
    configure: Callable[[ArgumentParser], object]
    run: Callable[[Namespace], None]
    computes: bool = True  # whether it takes --device
    has_batches: bool = False  # whether any of its work suits a GPU


class Option(NamedTuple):
    """A flag: `--name` on the command line, and for a task's own, `name=` in Python."""

    name: str
    help: str
    parsing: Mapping[str, Any] = {}  # further arguments of argparse's `add_argument`


def add_options(
    group: _ArgumentGroup, offered: Iterable[Option], *, without: Collection[str] = ()
) -> None:
    for name, text, parsing in offered:
        if name not in without:
            group.add_argument(f"--{name}", help=text, **parsing)


@dataclass(frozen=True, kw_only=True, eq=False)
class Task:
    """One kind of measurement.

    Attributes:
        name: Its name in `--task`, and in a survey's stored settings.
        stored_as: The `kind` in its saved results, which is its result's `stored_as`.
        driven_by: Its `Driver` class; or where that is, as `module:name`, to import it late.
        methods: The methods that a survey may use.
        options: Its own options, which surveys take too.
        flags: Its own flags, beside those that any fit can have.
        commands: Its subcommands.
        in_surveys: Whether users can name it as a survey's task.
        p_value: The column of false alarms, whose candidates a survey's summary counts.
    """

    name: str
    stored_as: str
    driven_by: type | str
    methods: tuple[str, ...] = ("map",)
    options: tuple[Option, ...] = ()
    flags: tuple[Flag, ...] = ()
    commands: tuple[Command, ...] = ()
    in_surveys: bool = True
    p_value: str | None = None


def options_of(tasks: Iterable[Task]) -> list[Option]:
    """Every option of these tasks, once."""
    return list({option.name: option for task in tasks for option in task.options}.values())
