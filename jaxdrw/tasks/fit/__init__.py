"""The source's own parameters: each band's σ and τ, and the correlations between bands."""

from argparse import ArgumentParser, Namespace

import jaxdrw
from jaxdrw.options import METHODS
from jaxdrw.task import Command, Task
from jaxdrw.terminal import options, outputs
from jaxdrw.terminal.inputs import read_input


def _configure(parser: ArgumentParser) -> None:
    options.add_fit_options(parser, methods=METHODS)
    options.add_redshift_option(parser)


def _run(args: Namespace) -> None:
    outputs.check_outputs(args)
    model, sampler = options.build_model(args), options.sampler_options(args)
    how = {"method": args.method, "seed": args.seed, "redshift": args.redshift}
    outputs.report(jaxdrw.fit(read_input(args), model, **how, **sampler), args)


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
