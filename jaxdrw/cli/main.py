"""The `jaxdrw` command: it picks a subcommand, and turns bad input into one plain message."""

from __future__ import annotations

import atexit
import gc
import os
import sys
import warnings
from argparse import Action, ArgumentParser, Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import jaxdrw
from jaxdrw.cli import examples, inspect, simulate, survey
from jaxdrw.errors import InputError, MissingExtraError
from jaxdrw.options import DEVICE_VARIABLE, DEVICES
from jaxdrw.runtime import simd
from jaxdrw.runtime.settings import declare_command
from jaxdrw.task import Command
from jaxdrw.tasks.registry import registry

_OTHER_COMMANDS = (
    survey.COMMAND,
    Command(
        "inspect",
        "show what a file holds, and what was dropped and why",
        inspect.configure,
        inspect.run,
        computes=False,
    ),
    Command(
        "simulate",
        "write a simulated light curve",
        simulate.configure,
        simulate.run,
        computes=False,
    ),
    examples.DOWNLOAD,
    examples.DEMO,
)
_DEVICE_HELP = "where to compute (default: auto, which takes a GPU only for some large batches)"
_VERSION_HELP = "show the version, and whether batches use the C++ kernel"


class _Version(Action):
    def __call__(self, parser: ArgumentParser, *_: object, **__: object) -> None:
        try:
            print(f"jaxdrw {jaxdrw.__version__}", simd.describe(), sep="\n")
        except InputError as error:
            parser.error(str(error))
        parser.exit()


def build_parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="jaxdrw", description="Multi-band damped random walks for quasar light curves."
    )
    parser.add_argument("--version", action=_Version, nargs=0, help=_VERSION_HELP)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    of_tasks = (command for task in registry().values() for command in task.commands)
    for name, purpose, configure, run, computes, has_batches in (*of_tasks, *_OTHER_COMMANDS):
        # No abbreviations: a new option would break a script that relied on one.
        command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        configure(command)
        if computes:
            command.add_argument("--device", choices=DEVICES, help=_DEVICE_HELP)
        command.set_defaults(run=run, has_batches=has_batches)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0 for success, 2 for bad input and 130 for Ctrl-C."""
    args = build_parser().parse_args(arguments)
    # Any other program that had computed in this process would have imported JAX.
    if arguments is None and "jax" not in sys.modules:
        declare_command()
    atexit.register(gc.freeze)  # collecting JAX's objects at exit would take half a second
    try:
        with warnings.catch_warnings(), _settings(args):
            warnings.showwarning = _show_warning
            args.run(args)
    except BrokenPipeError:  # the reader, such as `head`, has closed the pipe
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (InputError, MissingExtraError, OSError) as error:
        print(f"jaxdrw: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("jaxdrw: interrupted", file=sys.stderr)
        return 130
    return 0


@contextmanager
def _settings(args: Namespace) -> Iterator[None]:
    """Set the device and the garbage collector for one command. Helpers inherit the device."""
    device = getattr(args, "device", None) or os.environ.get(DEVICE_VARIABLE) or "auto"
    variables = {DEVICE_VARIABLE: device}
    needs_no_gpu = device == "auto" and not args.has_batches and "JAX_PLATFORMS" not in os.environ
    if (device == "cpu" or needs_no_gpu) and "jax" not in sys.modules:
        variables["JAX_PLATFORMS"] = "cpu"  # so JAX never opens a GPU, and reserves none of it
    thresholds, before = gc.get_threshold(), {name: os.environ.get(name) for name in variables}
    # Imports and tracing make many long-lived objects, so frequent collections only waste time.
    gc.set_threshold(200_000, 50, 100)
    os.environ.update(variables)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"warning: {message}", file=sys.stderr)
