"""`jaxdrw fit`."""

from argparse import ArgumentParser, Namespace

import jaxdrw
from jaxdrw.cli import options, outputs
from jaxdrw.cli.inputs import read_input
from jaxdrw.options import METHODS


def configure(parser: ArgumentParser) -> None:
    options.add_fit_options(parser, methods=METHODS, priors="paper")
    options.add_redshift_option(parser)


def run(args: Namespace) -> None:
    outputs.check_outputs(args)
    result = jaxdrw.fit(
        read_input(args),
        options.build_model(args, priors="paper"),
        method=args.method,
        seed=args.seed,
        redshift=args.redshift,
        **options.sampler_options(args),
    )
    outputs.report(result, args)
