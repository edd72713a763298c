"""`jaxdrw survey`."""

import sys
from argparse import ArgumentParser, Namespace

from jaxdrw.cli import options, outputs
from jaxdrw.cli.inputs import add_input_options, read_options
from jaxdrw.errors import InputError
from jaxdrw.options import METHODS
from jaxdrw.task import Command, default_task, options_of, survey_tasks

_MOST_NOTES = 3  # only the commonest are printed, since each file may have notes of its own


def configure(parser: ArgumentParser) -> None:
    options.add_survey_input(parser)
    usual = default_task().name
    parser.add_argument(
        "--task",
        choices=[*survey_tasks()],
        default=usual,
        help=f"what to measure (default: {usual})",
    )
    parser.add_argument("--method", choices=METHODS, default="map", help="default: map")
    add_input_options(parser)
    options.add_model_options(
        parser, priors="pooled; quasar for independent bands, delays and lags"
    )
    options.add_task_options(parser, "options of the tasks", options_of(survey_tasks().values()))
    options.add_sampler_options(parser)
    output = options.add_output_options(
        parser,
        out="the table, .parquet or .csv; after a stop, the same command carries on",
        required=True,
    )
    options.add_resuming_options(output)


def run(args: Namespace) -> None:
    """This is `fit_many` without the table in memory, which would grow with the catalogue."""
    from jaxdrw.inference.nuts import Settings
    from jaxdrw.survey.job import Job
    from jaxdrw.survey.run import Reading, SurveyRun
    from jaxdrw.survey.workers import connect

    task = survey_tasks()[args.task]
    for other in survey_tasks().values():
        foreign = [option for option in other.options if option not in task.options]
        if unused := options.given_options(args, foreign):
            raise InputError(
                f"--{min(unused)} is an option of --task {other.name}, not of {task.name}."
            )
    job = Job.of(
        method=args.method,
        seed=args.seed,
        sampler=Settings(**options.sampler_options(args)),
        batch_size=args.batch_size,
        task=task,
        **options.task_arguments(args, task),
    )
    reading = read_options(args)
    chosen, default_priors = reading.pop("object"), args.priors is None
    survey = SurveyRun(
        args.input, job, args.out, Reading(**reading), object=chosen, default_priors=default_priors
    )
    with connect(args.scheduler) as client:
        tally = survey.run(args.workers, client, overwrite=args.overwrite, progress=args.progress)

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


COMMAND = Command(
    "survey", "fit every object of a catalogue, into one table", configure, run, has_batches=True
)
