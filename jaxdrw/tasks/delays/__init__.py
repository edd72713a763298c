"""The time delays of lensed quasars."""

from argparse import ArgumentParser, Namespace

import jaxdrw
from jaxdrw.task import Command, Option, Task
from jaxdrw.tasks import shifts

_MICROLENSING = Option(
    "microlensing",
    "stochastic trends with extra noise (the default), or the paper's polynomials of order M; "
    "poly:2,B=3,B/g=1 gives an image or one of its bands another order",
    {"default": "smooth", "metavar": "smooth|poly:M"},
)


def default_priors(microlensing: str) -> str:
    """Polynomial microlensing is the model of Hu & Tak (2020), so it takes that paper's priors."""
    return "quasar" if microlensing == "smooth" else "paper"


def _configure(parser: ArgumentParser) -> None:
    shifts.add_options(parser, TASK)


def _run(args: Namespace) -> None:
    given = shifts.arguments(args, TASK)
    shifts.report(jaxdrw.fit_delays(**given), given["lc"], args)


TASK = Task(
    name="delay",
    stored_as="lens",
    driven_by="jaxdrw.tasks.delays.fit:DelayDriver",
    methods=shifts.METHODS,
    options=(*shifts.OPTIONS, _MICROLENSING),
    flags=shifts.FLAGS,
    commands=(Command("delay", "measure the time delays of a lensed quasar", _configure, _run),),
)
