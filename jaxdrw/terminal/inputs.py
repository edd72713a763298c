"""The options that say how to read photometry, shared by the commands."""

from __future__ import annotations

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Collection
from typing import TYPE_CHECKING, Any

from jaxdrw.task import Option, add_options

if TYPE_CHECKING:
    from jaxdrw.lightcurve import LightCurve


def names(text: str) -> tuple[str, ...]:
    """`a,b` as a tuple."""
    return tuple(name.strip() for name in text.split(","))


_OPTIONS = (
    Option("bands", "the bands to use, in this order", {"type": names, "metavar": "g,r"}),
    Option(
        "images",
        "the lensed images to use, in this order; names those of a table with no header",
        {"type": names, "metavar": "A,B"},
    ),
    Option("unit", "what the values are, or which columns to prefer", {"choices": ("mag", "flux")}),
    Option(
        "columns",
        "which column is the time, mag, flux, difference (flux), error, band, image, instrument, "
        "object, wavelength, exposure, flag (drop if set) or good (keep if set), by name or by "
        "number from 1: time=HJD,flux=3,error=4. Also table=NAME, for a nested table, and "
        "blocks=band|image|instrument|none",
        {"metavar": "ROLE=NAME,..."},
    ),
    Option(
        "exposure",
        "the days that each row is an average over, in place of any that the file states",
        {"type": float, "metavar": "DAYS"},
    ),
    Option(
        "object",
        "the object to take from a table of many: its id, or with no ids its RA,Dec",
        {"metavar": "ID"},
    ),
)


def add_input_options(parser: ArgumentParser, *, without: Collection[str] = ()) -> None:
    """Add the input options but those in `without`; the command adds its positional argument."""
    add_options(parser.add_argument_group("input"), _OPTIONS, without=without)


def read_options(args: Namespace) -> dict[str, Any]:
    """The input options that the command has, as keyword arguments of `read`."""
    return {name: getattr(args, name) for name, *_ in _OPTIONS if name in args}


def read_input(args: Namespace) -> LightCurve:
    """Read `args.files`, and say on standard error what was assumed or converted."""
    from jaxdrw.io.read import read

    curve = read(args.files, **read_options(args))
    for note in curve.notes:
        print(f"note: {note}", file=sys.stderr)
    return curve
