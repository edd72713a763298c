"""What delays and lags share. Both are *shifts* in time of an image or band (a *group* of rows).

Every group but the reference is a *follower*, and has a shift. This file has the options, the flags
and the commands' reports. `search.py` explains how the shifts are found.
"""

from __future__ import annotations

import json
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import jaxdrw
from jaxdrw.errors import InputError
from jaxdrw.flags import Kind, define
from jaxdrw.task import Option, Task
from jaxdrw.terminal import options, outputs
from jaxdrw.terminal.inputs import read_input

if TYPE_CHECKING:
    import pandas as pd

METHODS = ("nuts", "map")
OPTIONS = (
    Option("reference", "the image or band to follow (default: the first)", {"metavar": "NAME"}),
    Option(
        "window",
        "the days to search (default: all that leave a useful overlap)",
        {"type": float, "nargs": 2, "metavar": ("LO", "HI")},
    ),
    options.PLAIN,
    Option(
        "clean",
        "drop outliers, and decorrelate errors that a visit shares (default: as --clip)",
        {"action": BooleanOptionalAction},
    ),
)
FLAGS = (
    define(
        "unreliable",
        Kind.GRAVE,
        "The data do not single out one delay or lag.",
        "Read `reasons`, and use only those that pass `reliable_each`.",
        in_message=True,
    ),
    define(
        "shared_errors",
        Kind.INFORMATION,
        "The measurements of one visit shared errors, which were made independent.",
        "`--no-clean` leaves them as they are.",
    ),
)


def add_options(parser: ArgumentParser, task: Task, *, without: tuple[str, ...] = ()) -> None:
    """Add the options of a task's command. `without` names the model's that it has no use for."""
    add = options.add_fit_options(
        parser, methods=METHODS, without=[*without, "lognormal"]
    ).add_argument
    add("--export", metavar="FILE", help="save the means, covariance and draws as JSON")
    add("--mocks", type=int, metavar="N", help="refit N mock curves, for the bias and scatter")
    add("--seasons", action="store_true", help="refit each season alone")
    add("--variants", action="store_true", help="refit under other choices, for a systematic error")
    options.add_task_options(parser, f"{task.name}s", task.options)


def model_of(args: Namespace, task: Task) -> Any:
    """The `Lens` or `Reverberation` of a command line. A given switch overrules `--plain`."""
    from jaxdrw.survey.driver import driver_of

    if args.clean is not None and args.clip == (not args.clean):
        raise InputError(
            "The cleaning of a delay or a lag is what clips its outliers, so --clean contradicts "
            "--no-clip, and --no-clean contradicts --clip. Give only one of them."
        )
    given = options.task_arguments(args, task)
    model = driver_of(task).build(given.pop("model"), args.method, **given)
    switches = {"jitter": args.jitter, "offsets": args.offsets, "clean": args.clip}
    return model.with_options(**{name: on for name, on in switches.items() if on is not None})


def run(args: Namespace, task: Task, fit: Callable[..., Any]) -> None:
    """Fit, print and save the result, and only then run any refits, because they are slow."""
    outputs.check_outputs(args)
    if args.mocks is not None and args.mocks < 2:
        raise InputError(f"--mocks needs at least 2, not {args.mocks}.")
    model, sampler, lc = model_of(args, task), options.sampler_options(args), read_input(args)
    result = fit(lc, model, method=args.method, seed=args.seed, **sampler)
    if not (args.mocks or args.seasons or args.variants):
        outputs.report(result, args)
        return
    tables: dict[str, pd.DataFrame] = {}

    def refit_mocks() -> None:
        tables["mocks"] = jaxdrw.refit_mocks(result, args.mocks, seed=args.seed)

    def refit_seasons() -> None:
        tables["seasons"] = jaxdrw.refit_seasons(result)

    def refit_variants() -> None:
        tables["variants"] = jaxdrw.refit_variants(result, lc)

    steps: list[Callable[[], None]] = []
    if not args.json:
        steps.append(partial(outputs.print_result, result, args))
    steps += outputs.writers(result, args)
    if args.mocks:
        steps.append(refit_mocks)
    if args.seasons:
        steps.append(refit_seasons)
    if args.variants:
        steps.append(refit_variants)
    outputs.do_each(*steps, partial(_print_refits, result, tables, args))


def _print_refits(result: Any, tables: dict[str, pd.DataFrame], args: Namespace) -> None:
    """With `--json`, the result and its refits are one object."""
    if args.json:
        outputs.print_warnings(result, args)
        record = result.to_json()
        for name, table in tables.items():
            record[name] = json.loads(table.reset_index().to_json(orient="records"))
        outputs.print_json(record)
        return
    for name, table in tables.items():
        text = table.drop(columns="reason", errors="ignore").to_string(float_format="{:.2f}".format)
        outputs.print_text(f"\nRefits of the {name}, in days:\n{text}")
        for parameter, days in table.attrs.get("spread", {}).items():
            spread = (
                f"{days:.2f} days RMS" if days >= 0 else "an unknown amount, as none is reliable"
            )
            outputs.print_text(f"The variants move {parameter} by {spread}.")
