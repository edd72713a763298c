"""Searches for a period, for flares or for a lasting change, on top of red noise."""

from argparse import ArgumentParser, Namespace
from functools import partial

import jaxdrw
from jaxdrw.flags import Flag, Kind, define
from jaxdrw.task import Command, Option, Task
from jaxdrw.terminal import options, outputs
from jaxdrw.terminal.inputs import read_input

SIMULATIONS = 999  # the default limit, with which the smallest false alarm, 1/(N + 1), is 0.001
_SIMULATIONS = Option(
    "simulations",
    f"the most curves of red noise to simulate (default: {SIMULATIONS})",
    {"type": int, "metavar": "N"},
)
_FLAGS = (
    define(
        "few_simulations",
        Kind.CONCERN,
        "Under 100 simulations were run, and too few matched the data to rule a candidate out.",
        "Raise `--simulations`.",
    ),
    define(
        "range_edge",
        Kind.CONCERN,
        "The candidate period is at an end of the range, or the flare or the change lasts longer "
        "than the range allows.",
        "Widen the range.",
    ),
)
_PERIOD_FLAGS = (
    define(
        "aliased",
        Kind.GRAVE,
        "A period outside the range fits better than the candidate, by odds of 10, and the times "
        "of observation link the two. A half-day variable star does this.",
        "Search the range that the message gives.",
    ),
    define(
        "few_cycles",
        Kind.CONCERN,
        "The baseline holds under three cycles.",
        "Compare `--kernel bending`, and keep observing.",
    ),
    define(
        "rival_periods",
        Kind.CONCERN,
        "Other peaks are within odds of 100 of the candidate.",
        "Report them too. Those that the cadence links to it are named as aliases.",
    ),
    define(
        "cadence_period",
        Kind.CONCERN,
        "The times of observation have the candidate's period too, as of the year or the Moon.",
        "Check the calibration.",
    ),
)
_FLARE_FLAGS = (
    define(
        "incomplete_flare",
        Kind.GRAVE,
        "The data begin or end while the candidate is above half of its observed height, so a "
        "trend or a lasting change would look the same.",
        "Look at the curve, and add earlier or later data.",
    ),
)
_CHANGE_FLAGS = (
    define(
        "untested_gap",
        Kind.CONCERN,
        "No band has points on both sides of some gap, so a change within it cannot be seen.",
        "If you know the colour between the bands, give it with `--tie`.",
    ),
    define(
        "instrument_change",
        Kind.GRAVE,
        "An instrument or a template begins or ends during the candidate change, in a search that "
        "fits no offsets.",
        "Leave out `--no-offsets` and `--plain`, or search one instrument's points alone.",
    ),
    define(
        "not_lasting",
        Kind.GRAVE,
        "The candidate change has under three nights on one side, or the source soon returns.",
        "Look at the curve, and search it for a flare.",
    ),
    define(
        "change_in_gap",
        Kind.CONCERN,
        "Over half of the candidate change falls within one gap in the data.",
        "Take the gap's ends as the bounds on its time, and check the calibration across it.",
    ),
)


def _configure(task: str, parser: ArgumentParser) -> None:
    options.add_fit_options(parser, methods=("map",))
    options.add_task_options(parser, f"{task}s", TASKS[task].options)
    if task == "change":
        parser.add_argument(
            "--tie",
            nargs=3,
            action="append",
            metavar=("BAND", "OTHER", "COLOUR"),
            help="search BAND as a part of OTHER, given that BAND - OTHER is COLOUR magnitudes",
        )
    options.add_redshift_option(parser)


def _run(task: str, function: str, args: Namespace) -> None:
    outputs.check_outputs(args)
    lc, arguments = read_input(args), options.task_arguments(args, TASKS[task])
    if getattr(args, "tie", None):
        arguments["tie"] = args.tie
    find = getattr(jaxdrw, function)
    outputs.report(find(lc, **arguments, seed=args.seed, redshift=args.redshift), args)


def search_task(
    name: str, driver: str, days: Option, flags: tuple[Flag, ...], *commands: Command
) -> Task:
    """The task of one kind of signal, whose range is the option `days`."""
    return Task(
        name=name,
        stored_as=name,
        driven_by=driver,
        options=(days, _SIMULATIONS),
        flags=(*flags, *_FLAGS),
        commands=commands,
        p_value="false_alarm",
    )


_RANGE = {"type": float, "nargs": 2, "metavar": ("LO", "HI")}
_DURATIONS = Option(
    "durations", "the days to search (default: 10 to a quarter of the baseline)", _RANGE
)
PERIOD = search_task(
    "period",
    "jaxdrw.tasks.searches.periods:PeriodDriver",
    Option("periods", "the days to search (default: 10 to half the baseline)", _RANGE),
    _PERIOD_FLAGS,
    Command(
        "period",
        "search for a period, with its false alarm in red noise",
        partial(_configure, "period"),
        partial(_run, "period", "find_period"),
    ),
)
FLARE = search_task(
    "flare",
    "jaxdrw.tasks.searches.flares:FlareDriver",
    _DURATIONS,
    _FLARE_FLAGS,
    Command(
        "flares",
        "search for flares, with their false alarms in red noise",
        partial(_configure, "flare"),
        partial(_run, "flare", "find_flares"),
    ),
)
CHANGE = search_task(
    "change",
    "jaxdrw.tasks.searches.changes:ChangeDriver",
    _DURATIONS,
    _CHANGE_FLAGS,
    Command(
        "changes",
        "search for a lasting rise or fade, with its false alarm in red noise",
        partial(_configure, "change"),
        partial(_run, "change", "find_changes"),
    ),
)
TASKS = {task.name: task for task in (PERIOD, FLARE, CHANGE)}
