"""`jaxdrw survey`."""

import sys
from argparse import ArgumentParser, Namespace
from contextlib import nullcontext
from typing import Any

from jaxdrw.cli import options, outputs, search, shifts
from jaxdrw.cli.inputs import add_input_options, read_options
from jaxdrw.errors import InputError
from jaxdrw.options import METHODS, SEARCHED, TASKS, survey_priors

_MOST_NOTES = 3
_OPTIONS = shifts.OPTIONS | {task: (own, "simulations", "plain") for task, own in SEARCHED.items()}


def add_survey_input(parser: ArgumentParser) -> None:
    """The objects, and where to work on them."""
    parser.add_argument(
        "input",
        metavar="INPUT",
        help="a folder or a tar archive with a file for each object, or a table of many objects",
    )
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="cores to use (default: all)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="fit on this Dask cluster")
    parser.add_argument(
        "--batch-size",
        type=int,
        metavar="N",
        help="the most objects optimised in one call (default: 32 on a CPU, 1024 on a GPU)",
    )


def configure(parser: ArgumentParser) -> None:
    add_survey_input(parser)
    parser.add_argument(
        "--task", choices=TASKS, default="fit", help="what to measure (default: fit)"
    )
    parser.add_argument("--method", choices=METHODS, default="map", help="default: map")
    add_input_options(parser)
    options.add_model_options(
        parser, priors="pooled; quasar for independent bands, delays and lags"
    )
    shifts.add_options(parser, "delay", "lag")
    search.add_options(parser, *SEARCHED)
    options.add_sampler_options(parser)
    output = options.add_output_options(
        parser,
        out="the table, .parquet or .csv; after a stop, the same command carries on",
        required=True,
    )
    add_resuming_options(output)


def add_resuming_options(output: Any) -> None:
    output.add_argument(
        "--overwrite", action="store_true", help="replace a table, even one of other settings"
    )
    output.add_argument(
        "--progress",
        action="store_true",
        default=None,
        help="show the progress bar even where standard error is not a terminal",
    )


def run(args: Namespace) -> None:
    from jaxdrw.inference.nuts import Settings
    from jaxdrw.survey import workers
    from jaxdrw.survey.job import SHIFTED, SIGNALS, Job
    from jaxdrw.survey.run import Survey

    for task, names in _OPTIONS.items():
        if unused := shifts.given_options(args, names).keys() - _OPTIONS.get(args.task, ()):
            raise InputError(f"--{min(unused)} is an option of --task {task}, not of {args.task}.")
    model: Any
    if args.task in SHIFTED:
        model = SHIFTED[args.task].of(**shifts.model_options(args, args.task))
    elif args.task in SIGNALS:
        limits = getattr(args, SEARCHED[args.task])
        model = SIGNALS[args.task].of(**search.model_options(args), limits=limits)
    else:
        model = options.build_model(args, priors=survey_priors(args.correlation))
    sampler = Settings(**options.sampler_options(args))
    job = Job.of(model, args.method, args.seed, sampler, args.batch_size, args.task)
    workers.check_workers(args.workers, None)
    survey = Survey(
        args.input, job, args.out, **read_options(args), default_priors=args.priors is None
    )
    with nullcontext() if args.scheduler is None else workers.connect(args.scheduler) as client:
        pool = workers.start(job, args.workers, client)
        tally = survey.run(pool, overwrite=args.overwrite, progress=args.progress)

    for note, count in tally.notes.most_common(_MOST_NOTES):
        print(f"note, on {count:,} of the objects: {note}", file=sys.stderr)
    if not tally.status["ok"]:
        print("warning: no object was fitted successfully.", file=sys.stderr)
    if args.json:
        outputs.print_json(tally.to_json() | {"out": args.out} | survey.metadata)
        return
    how = f"method {job.method}, priors {survey.metadata['settings']['priors']}"
    reused = f"; {tally.reused:,} kept from an earlier run" if tally.reused else ""
    outputs.print_text(f"{args.out}: {tally.status.total():,} objects ({how}){reused}\n{tally}")
