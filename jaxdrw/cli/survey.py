"""`jaxdrw survey`."""

import sys
from argparse import ArgumentParser, Namespace
from functools import partial

from jaxdrw.errors import InputError
from jaxdrw.options import METHODS
from jaxdrw.task import Command, Task, options_of
from jaxdrw.tasks.registry import default_task, survey_tasks
from jaxdrw.terminal import options, outputs
from jaxdrw.terminal.inputs import add_input_options, read_options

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
    parser.add_argument(
        "--method", choices=METHODS, default="map", help=options.method_help(METHODS, "map")
    )
    add_input_options(parser)
    options.add_model_options(parser)
    options.add_task_options(parser, "options of the tasks", options_of(survey_tasks().values()))
    add = options.add_sampler_options(parser).add_argument
    add("--ess", type=int, metavar="N", help="stop at this effective sample size (default: 400)")
    add("--keep-draws", metavar="FOLDER", help="save each object's posterior there, as ID.nc")
    add = parser.add_argument_group("catalogue").add_argument
    add("--catalogue", metavar="TABLE", help="add this table's columns, joined on its column id")
    add("--redshift", metavar="COLUMN", help="its column of redshifts, to add rest-frame values")
    output = options.add_output_options(
        parser,
        out="the table, .parquet or .csv; after a stop, the same command carries on",
        required=True,
    )
    output.add_argument("--short", metavar="FILE", help="also save the main columns, as CSV")
    output.add_argument("--plot", metavar="FILE", help="save a figure: .png, .pdf or .svg")
    options.add_resuming_options(output)


def run(args: Namespace) -> None:
    """This is `fit_many` without the table in memory, which would grow with the catalogue."""
    from jaxdrw.inference.nuts import Settings
    from jaxdrw.survey.job import Job
    from jaxdrw.survey.run import Reading, SurveyRun
    from jaxdrw.survey.workers import connect

    task = survey_tasks()[args.task]
    for other in survey_tasks().values():
        foreign = [o for o in other.options if o not in (*task.options, options.PLAIN)]
        if unused := options.given_options(args, foreign):
            raise InputError(
                f"--{min(unused)} is an option of --task {other.name}, not of {task.name}."
            )
    job = Job.of(
        task,
        method=args.method,
        seed=args.seed,
        sampler=Settings(**options.sampler_options(args)),
        batch_size=args.batch_size,
        **options.task_arguments(args, task),
    )
    reading = read_options(args)
    chosen = reading.pop("object")
    views = {"--short": args.short, "--plot": args.plot}
    _check_views(args, views, task)
    survey = SurveyRun(
        args.input,
        job,
        args.out,
        Reading(**reading),
        object=chosen,
        named=options.given_options(args, (*options.MODEL_OPTIONS, *task.options)),
        catalogue=args.catalogue,
        redshift=args.redshift,
        keep_draws=args.keep_draws,
        other_outputs=[path for path in views.values() if path],
    )
    with connect(args.scheduler) as client:
        resuming = {"overwrite": args.overwrite, "update": args.update}
        tally = survey.run(args.workers, client, progress=args.progress, **resuming)
    if any(views.values()):
        _write_views(args)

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


def _check_views(args: Namespace, views: dict[str, str | None], task: Task) -> None:
    from jaxdrw.survey.outputs import check_outputs, table_files

    if not any(views.values()):
        return
    if task is not default_task():
        raise InputError(f"--short and --plot are for --task {default_task().name} alone.")
    if args.short and not args.short.lower().endswith(".csv"):
        raise InputError(f"--short writes CSV, so its name must end in .csv, not {args.short}.")
    check_outputs(table_files("--out", args.out) | views, args.input, args.catalogue)
    outputs.check_figure(args)


def _write_views(args: Namespace) -> None:
    """Unlike the run, these hold the whole table in memory."""
    import jaxdrw.survey
    from jaxdrw.survey.storage import write_view

    table = jaxdrw.survey.read_table(args.out)
    if args.short:
        write_view(jaxdrw.survey.short_form(table), args.short)
    if args.plot:
        from jaxdrw import plot
        from jaxdrw.plot._canvas import write_figure
        from jaxdrw.results.layout import WIDTH

        write_figure(partial(plot.survey, table), (WIDTH, WIDTH * 0.8), args.plot)


COMMAND = Command(
    "survey", "fit every object of a catalogue, into one table", configure, run, has_batches=True
)
