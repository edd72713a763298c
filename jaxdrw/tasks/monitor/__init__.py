"""Scores of new points against each object's fitted model, at a fixed cost for each point."""

import sys
from argparse import ArgumentParser, Namespace
from functools import partial
from typing import Any

import jaxdrw
from jaxdrw import files
from jaxdrw.errors import InputError, check_count
from jaxdrw.task import Command, Task
from jaxdrw.terminal import outputs
from jaxdrw.terminal.inputs import add_input_options, read_options

_SHOWN = 20  # objects that are printed: about a screenful


def _configure_monitor(parser: ArgumentParser) -> None:
    parser.add_argument("table", metavar="TABLE", help="what `jaxdrw survey` wrote")
    parser.add_argument("input", metavar="INPUT", help="the light curves that it was fitted to")
    add_input_options(parser, without=["object", "images", "exposure"])
    add = parser.add_argument_group("output").add_argument
    add("--out", metavar="FILE", required=True, help="the monitor, for `jaxdrw score`")
    replacing = parser.add_mutually_exclusive_group().add_argument
    replacing("--refresh", action="store_true", help="put these objects into an existing monitor")
    replacing("--overwrite", action="store_true", help="replace an existing file")


def _run_monitor(args: Namespace) -> None:
    from jaxdrw.survey.outputs import check_outputs

    check_outputs({"--out": args.out}, args.input, args.table)
    if files.check_writable(args.out).exists() and not (args.refresh or args.overwrite):
        raise InputError(
            f"{args.out} exists, and may hold later points. Put refitted objects into it with "
            "--refresh, or replace it with --overwrite."
        )
    if args.refresh:
        (monitor := _open(args.out)).refresh(args.table, args.input, **read_options(args))
    else:
        monitor = jaxdrw.Monitor(args.table, args.input, **read_options(args))
    monitor.save(args.out)
    outputs.print_text(f"{args.out}: {len(monitor):,} objects in {', '.join(monitor.bands)}")


def _configure_score(parser: ArgumentParser) -> None:
    parser.add_argument("monitor", metavar="MONITOR", help="what `jaxdrw monitor` wrote")
    parser.add_argument("input", metavar="POINTS", help="a table of new points, with their ids")
    parser.add_argument("--update", action="store_true", help="add the points to the monitor")
    add_input_options(parser, without=["object", "images", "exposure"])
    add = parser.add_argument_group("output").add_argument
    add(
        "--out", metavar="FILE", help="save every point's row as CSV, with the oddest objects first"
    )
    add(
        "--top", type=int, default=_SHOWN, metavar="N", help=f"objects to print (default: {_SHOWN})"
    )
    add("--json", action="store_true", help="print one JSON object")
    add("--plot", metavar="FILE", help="draw the oddest object's points: .png, .pdf or .svg")


def _run_score(args: Namespace) -> None:
    from jaxdrw.survey.outputs import check_outputs
    from jaxdrw.survey.storage import read_view, write_view
    from jaxdrw.tasks.monitor import report

    check_outputs({"--out": args.out, "--plot": args.plot}, args.input, args.monitor)
    check_count("--top", args.top, 0)
    outputs.check_figure(args)
    monitor = _open(args.monitor)
    scores = fresh = monitor.score(args.input, **read_options(args))
    if args.out:  # if this command is repeated, only that file still has the points' scores
        scores = report.with_earlier(fresh, read_view(args.out, fresh))
    scores, is_repeat = report.oddest_first(scores), scores is not fresh
    if args.out:
        write_view(scores, args.out)
    if args.plot and not (is_repeat and fresh["z"].isna().all()):
        from jaxdrw.plot._canvas import write_figure
        from jaxdrw.results.layout import WIDTH

        write_figure(partial(monitor.plot, fresh), (WIDTH, WIDTH / 2), args.plot)
    if args.update:  # it comes last, so that a failure above can be mended and run again
        monitor.update(args.input, **read_options(args))
        monitor.save(args.monitor)
    if not (scores["status"] == "ok").any():
        print("warning: no point could be scored.", file=sys.stderr)
    due = len(monitor.due(fresh))
    if args.json:
        outputs.print_json(report.to_json(scores, args.top, due))
    else:
        outputs.print_text(report.as_text(scores, args.top, due))


def _open(path: str) -> Any:
    if not isinstance(monitor := jaxdrw.load(path), jaxdrw.Monitor):
        raise InputError(f"{path} is a saved fit, not a monitor. `jaxdrw monitor` makes one.")
    return monitor


TASK: Task = Task(
    name="monitor",
    stored_as="monitor",
    driven_by="jaxdrw.tasks.monitor.monitor:MonitorDriver",
    commands=(
        Command(
            "monitor", "prepare a survey's objects for scoring", _configure_monitor, _run_monitor
        ),
        Command(
            "score", "score new points, with the oddest objects first", _configure_score, _run_score
        ),
    ),
    in_surveys=False,
)
