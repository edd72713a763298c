"""The time delays of lensed quasars."""

from argparse import ArgumentParser, Namespace

import jaxdrw
from jaxdrw.task import Command, Option, Task
from jaxdrw.tasks import shifts

_MICROLENSING = Option(
    "microlensing",
    "stochastic trends (the default), or polynomials of order M, as in the paper; "
    "poly:2,B=3,B/g=1 gives an image or one of its bands another order",
    {"default": "smooth", "metavar": "smooth|poly:M"},
)


def _configure(parser: ArgumentParser) -> None:
    shifts.add_options(parser, TASK)


def _run(args: Namespace) -> None:
    shifts.run(args, TASK, jaxdrw.fit_delays)


TASK: Task = Task(
    name="delay",
    stored_as="lens",
    driven_by="jaxdrw.tasks.delays.fit:DelayDriver",
    methods=shifts.METHODS,
    options=(*shifts.OPTIONS, _MICROLENSING),
    flags=shifts.FLAGS,
    commands=(Command("delay", "measure the time delays of a lensed quasar", _configure, _run),),
)
