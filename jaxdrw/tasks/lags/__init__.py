"""Reverberation lags."""

from argparse import ArgumentParser, Namespace
from functools import partial

import jaxdrw
from jaxdrw.errors import InputError
from jaxdrw.flags import Kind, define
from jaxdrw.task import Command, Option, Task
from jaxdrw.tasks import shifts
from jaxdrw.terminal import options

RESPONSES = ("auto", "biexponential", "gamma", "shift", "free")
LAWS = ("disc",)
_OPTIONS = (
    Option(
        "response",
        "the transfer function; free fits any shape (default: auto, which is biexponential unless "
        "the data reject it, and then free; gamma with --plain)",
        {"choices": RESPONSES},
    ),
    Option("trends", "give each follower a slow trend", {"action": "store_true", "default": None}),
    Option("law", "tie the lags to a power law in wavelength", {"choices": LAWS}),
    Option(
        "departing",
        "bands that the law leaves free, besides those that the data show to be off it",
        {"type": options.names, "metavar": "BAND,..."},
    ),
    Option("line", "a band that also holds an emission line", {"metavar": "BAND"}),
)
_FLAGS = (
    define(
        "response_shape",
        Kind.CONCERN,
        "A pure shift puts the lag more than two combined SDs away.",
        "Count the difference as a systematic error.",
    ),
    define(
        "centroid_differs",
        Kind.CONCERN,
        "The cross-correlation's centroid is more than three combined SDs from the lag.",
        "Report both.",
    ),
    define(
        "wrong_shape",
        Kind.CONCERN,
        "The response has a slow tail, or much of the fitted one comes before its cause. That "
        "band's lag is not reliable.",
        "Use `--response free`.",
    ),
    define(
        "free_response",
        Kind.INFORMATION,
        "The data rejected one narrow response, so the fit went on to free ones.",
        "Quote the lags by frequency. `--response biexponential` keeps the narrow fit.",
    ),
    define(
        "long_tail",
        Kind.CONCERN,
        "A free response runs into the end of its range of delays.",
        "Quote the lags by frequency, and not `mean_lag`.",
    ),
    define(
        "off_law",
        Kind.CONCERN,
        "So many reliable free lags are over 3 SD from the law that it does not hold.",
        "Quote the lags without the law.",
    ),
    define(
        "departs",
        Kind.INFORMATION,
        "A band's free lag is over 3 SD from the law, so the law leaves it free.",
        "Report its lag apart from the law.",
    ),
)


def _configure(parser: ArgumentParser) -> None:
    # One process drives every band.
    shifts.add_options(parser, TASK, without=("timescale", "correlation"))
    options.add_redshift_option(parser)
    parser.set_defaults(method=None)  # as in `fit_lags`, it then depends on the response


def _run(args: Namespace) -> None:
    if (args.mocks or args.seasons) and (args.law or args.line or args.response == "free"):
        raise InputError(
            "--mocks and --seasons repeat a search for lags: leave out --law, --line and "
            "--response free."
        )
    if (args.mocks or args.seasons) and args.response in (None, "auto") and not args.plain:
        args.response = "biexponential"
    shifts.run(args, TASK, partial(jaxdrw.fit_lags, redshift=args.redshift))


TASK: Task = Task(
    name="lag",
    stored_as="reverberation",
    driven_by="jaxdrw.tasks.lags.fit:LagDriver",
    methods=shifts.METHODS,
    options=(*shifts.OPTIONS, *_OPTIONS),
    flags=(*shifts.FLAGS, *_FLAGS),
    commands=(Command("lag", "measure reverberation lags", _configure, _run),),
)
