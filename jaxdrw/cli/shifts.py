"""The options and the report that delays and lags share, for one object or for a survey."""

from __future__ import annotations

import json
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from functools import partial
from typing import TYPE_CHECKING, Any

import jaxdrw
from jaxdrw.cli import options, outputs
from jaxdrw.errors import InputError
from jaxdrw.options import LAWS, RESPONSES, lens_priors

if TYPE_CHECKING:
    import pandas as pd

    from jaxdrw.results.shift_fit import ShiftFit

_UNSET = (None, "smooth")  # the defaults
_SHARED = ("reference", "window", "plain", "clean")
OPTIONS = {
    "delay": (*_SHARED, "microlensing"),
    "lag": (*_SHARED, "response", "trends", "law", "departing", "line"),
}


def add_options(parser: ArgumentParser, *tasks: str) -> None:
    add = parser.add_argument_group(" and ".join(f"{task}s" for task in tasks)).add_argument
    add("--reference", metavar="NAME", help="the image or band to follow (default: the first)")
    add(
        "--window",
        type=float,
        nargs=2,
        metavar=("LO", "HI"),
        help="the days to search (default: all that leave a useful overlap)",
    )
    add(
        "--plain",
        action="store_true",
        default=None,
        help="leave out red noise and the other parts that real curves need",
    )
    add(
        "--clean",
        action=BooleanOptionalAction,
        help="drop outliers, and decorrelate errors that a visit shares (default: unless plain)",
    )
    if "delay" in tasks:
        add(
            "--microlensing",
            default="smooth",
            metavar="smooth|poly:M",
            help="stochastic trends with extra noise (the default), or the paper's polynomials of "
            "order M; poly:2,B=3,B/g=1 gives an image or one of its bands another order",
        )
    if "lag" in tasks:
        add("--response", choices=RESPONSES, help="default: biexponential; gamma with --plain")
        add("--trends", action="store_true", default=None, help="give each follower a slow trend")
        add("--law", choices=LAWS, help="tie the lags to a power law in wavelength")
        add("--departing", type=_names, metavar="BAND,...", help="bands that the law leaves free")
        add("--line", metavar="BAND", help="a band that also holds an emission line")


def model_options(args: Namespace, task: str) -> dict[str, Any]:
    """The model of a task of delays or lags, as arguments of `fit_delays` or `fit_lags`."""
    given = given_options(args, OPTIONS[task])
    microlensing = given.get("microlensing", "smooth")
    model = options.build_model(args, priors=lens_priors(microlensing))
    return {"model": model, "plain": microlensing != "smooth"} | given


def add_check_options(output: Any) -> None:
    add = output.add_argument
    add("--export", metavar="FILE", help="save the means, covariance and draws as JSON")
    add("--mocks", type=int, metavar="N", help="refit N mock curves, for the bias and scatter")
    add("--seasons", action="store_true", help="refit each season alone")


def check_outputs(args: Namespace) -> None:
    outputs.check_outputs(args)
    if args.mocks is not None and args.mocks < 2:
        raise InputError(f"--mocks needs at least 2, not {args.mocks}.")


def report(result: ShiftFit, args: Namespace) -> None:
    """The files are written before any refits, which take long."""
    if not (args.mocks or args.seasons):
        outputs.report(result, args)
        return
    tables: dict[str, pd.DataFrame] = {}

    def refit_mocks() -> None:
        tables["mocks"] = jaxdrw.refit_mocks(result, args.mocks, seed=args.seed)

    def refit_seasons() -> None:
        tables["seasons"] = jaxdrw.refit_seasons(result)

    steps = [] if args.json else [partial(outputs.print_result, result, args)]
    outputs.do_each(
        *steps,
        *outputs.writers(result, args),
        *([refit_mocks] if args.mocks else []),
        *([refit_seasons] if args.seasons else []),
        partial(_print_refits, result, tables, args),
    )


def _print_refits(result: ShiftFit, tables: dict[str, pd.DataFrame], args: Namespace) -> None:
    """With `--json`, the result and its refits are one object."""
    if args.json:
        outputs.print_warnings(result, args)
        plain = {name: own.reset_index().to_json(orient="records") for name, own in tables.items()}
        outputs.print_json(
            result.to_json() | {name: json.loads(own) for name, own in plain.items()}
        )
        return
    for name, table in tables.items():
        text = table.drop(columns="reason", errors="ignore").to_string(float_format="{:.2f}".format)
        outputs.print_text(f"\nRefits of the {name}, in days:\n{text}")


def given_options(args: Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(args, name)) not in _UNSET}


def _names(text: str) -> tuple[str, ...]:
    return tuple(name.strip() for name in text.split(","))
