"""The source's own parameters: each band's σ and τ, and the correlations between bands."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from functools import partial
from typing import TYPE_CHECKING

import jaxdrw
from jaxdrw.options import METHODS
from jaxdrw.task import Command, Task
from jaxdrw.terminal import options, outputs
from jaxdrw.terminal.inputs import read_input

if TYPE_CHECKING:
    from jaxdrw.results.fit import Fit


def _configure(parser: ArgumentParser) -> None:
    options.add_fit_options(parser, methods=METHODS)
    options.add_redshift_option(parser)


def _run(args: Namespace) -> None:
    outputs.check_outputs(args)
    model, sampler = options.build_model(args), options.sampler_options(args)
    how = {"method": args.method, "seed": args.seed, "redshift": args.redshift}
    result = jaxdrw.fit(read_input(args), model, **how, **sampler)
    if "not_a_walk" in result.flags and result.verdicts.get("variable"):
        outputs.do_each(*outputs.writers(result, args), partial(_print_with_slopes, result, args))
    else:
        outputs.report(result, args)


def _print_with_slopes(walk: Fit, args: Namespace) -> None:
    """Where the data reject a walk, go on to the slopes that they do measure."""
    from jaxdrw.results.display import as_text
    from jaxdrw.tasks.fit.fit import slopes_of

    if args.json:
        outputs.print_warnings(walk, args)
        outputs.print_json(walk.to_json() | {"bending": slopes_of(walk).to_json()})
    else:
        outputs.print_result(walk, args)
        outputs.print_text(f"\nSo here is a bending power law.\n\n{as_text(slopes_of(walk))}")


TASK: Task = Task(
    name="fit",
    stored_as="drw",
    driven_by="jaxdrw.tasks.fit.driver:FitDriver",
    methods=METHODS,
    commands=(
        Command(
            "fit", "fit the timescales and correlations of one object's bands", _configure, _run
        ),
    ),
)
