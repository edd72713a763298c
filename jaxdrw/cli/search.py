"""`jaxdrw period` and `jaxdrw flares`, and their options in a survey."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from dataclasses import dataclass
from typing import Any

import jaxdrw
from jaxdrw.cli import options, outputs
from jaxdrw.cli.inputs import read_input
from jaxdrw.options import SEARCHED, SIMULATIONS, survey_priors

_LONGEST = {"period": "half", "flare": "a quarter of"}


def add_options(parser: ArgumentParser, *tasks: str) -> Any:
    add = parser.add_argument_group(" and ".join(f"{task}s" for task in tasks)).add_argument
    for task in tasks:
        add(
            f"--{SEARCHED[task]}",
            type=float,
            nargs=2,
            metavar=("LO", "HI"),
            help=f"the days to search (default: 10 to {_LONGEST[task]} the baseline)",
        )
    add(
        "--simulations",
        type=int,
        metavar="N",
        help=f"the most curves of red noise to simulate (default: {SIMULATIONS})",
    )
    return add


def model_options(args: Namespace) -> dict[str, Any]:
    """The arguments that `find_period` and `find_flares` share with a survey."""
    return {
        "model": options.build_model(args, priors=survey_priors(args.correlation)),
        "plain": bool(args.plain),
        "simulations": SIMULATIONS if args.simulations is None else args.simulations,
    }


@dataclass(frozen=True)
class Command:
    """What the other commands are as modules."""

    task: str
    function: str

    def configure(self, parser: ArgumentParser) -> None:
        options.add_fit_options(parser, methods=("map",), priors="pooled")
        add = add_options(parser, self.task)
        add("--plain", action="store_true", help="add no jitter, and keep bad points and nights")
        options.add_redshift_option(parser)

    def run(self, args: Namespace) -> None:
        outputs.check_outputs(args)
        limits = {SEARCHED[self.task]: getattr(args, SEARCHED[self.task])}
        find = getattr(jaxdrw, self.function)
        found = find(
            read_input(args),
            **model_options(args),
            **limits,
            seed=args.seed,
            redshift=args.redshift,
        )
        outputs.report(found, args)


period, flares = Command("period", "find_period"), Command("flare", "find_flares")
