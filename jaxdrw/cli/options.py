"""The model, sampler and output options that the commands share."""

from __future__ import annotations

import re
from argparse import Action, ArgumentParser, ArgumentTypeError, Namespace, _ArgumentGroup
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

from jaxdrw import options
from jaxdrw.cli.inputs import add_input_options
from jaxdrw.errors import InputError
from jaxdrw.task import Option, Task

if TYPE_CHECKING:
    from jaxdrw.models.source import Source

_METHODS = {
    "nuts": "samples the posterior",
    "map": "finds the most probable values",
    "mle": "maximises the likelihood",
}
PLAIN = Option(
    "plain",
    "fit the model as it is, without the extra noise and the cleaning that real curves need",
    {"action": "store_true", "default": None},
)
_SAMPLER = ("chains", "warmup", "draws", "target_accept", "ess")


def add_model_options(parser: ArgumentParser, *, priors: str) -> None:
    """`priors` describes the command's default set."""
    add = parser.add_argument_group("model").add_argument
    add_kernel_options(add)
    add(
        "--priors",
        choices=options.PRIORS,
        help=f"pooled lets the bands inform each other, and suits real data (default: {priors})",
    )
    add(
        "--sigma2-scale",
        type=float,
        metavar="C",
        help="use sigma^2 ~ inverse-gamma(1, C), with C in the data's units squared a day",
    )
    add("--jitter", action="store_true", help="fit extra white noise, for understated errors")
    add("--clip", action="store_true", help="set aside points over 4 SD from their prediction")
    add("--red-noise", action="store_true", help="give each band or image a slow noise of its own")
    add(
        "--noise",
        choices=options.NOISES,
        default="gaussian",
        help="student gives the errors heavy tails, to allow for outliers (default: gaussian)",
    )
    add("--nu", type=float, default=4.0, help="Student-t degrees of freedom (default: 4)")
    add("--offsets", action="store_true", help="fit a zero point for each instrument")
    add(
        "--intercalibrate",
        action="store_true",
        help="fit a scale, an offset and extra noise for each instrument",
    )
    add(
        "--timescale",
        choices=options.TIMESCALES,
        default="free",
        help="a timescale for each band, one for all, or a power law in wavelength (default: free)",
    )
    add(
        "--correlation",
        choices=options.CORRELATIONS,
        default="free",
        help="any correlations between the bands, none, all equal to 1, or falling with the "
        "gap in wavelength (default: free)",
    )
    add(
        "--wavelengths",
        type=named_numbers,
        default={},
        metavar="BAND=A,...",
        help="wavelengths in angstroms, for bands that are not common filters",
    )


def add_kernel_options(add: Callable[..., Action]) -> None:
    add(
        "--kernel",
        default="drw",
        metavar="drw|dho|carma:P,Q",
        help="the source's dynamics (default: drw); join several with + for their sum",
    )
    add(
        "--fix",
        type=named_numbers,
        action="append",
        default=[],
        metavar="NAME=VALUE,...",
        help="hold a parameter, as tau=200, or one entry of it, as 'rho[g,r]=0.9'",
    )


def fixed_values(args: Namespace) -> dict[str, float]:
    """The values of every `--fix`, merged."""
    return _without_contradictions(item for given in args.fix for item in given.items())


def build_model(args: Namespace, *, priors: str) -> Source:
    """The model that the options ask for, with `priors` unless they name others."""
    from jaxdrw.models.kernels.carma import parse
    from jaxdrw.models.priors import Priors
    from jaxdrw.models.source import source_of

    chosen = dict(
        priors=Priors(base=args.priors or priors, sigma2_scale=args.sigma2_scale),
        timescale=args.timescale,
        correlation=args.correlation,
        wavelengths=args.wavelengths,
        jitter=args.jitter,
        clip=args.clip,
        noise=args.noise,
        nu=args.nu,
        offsets=args.offsets,
        intercalibrate=args.intercalibrate,
        red_noise=args.red_noise,
        fixed=fixed_values(args),
    )
    return source_of(parse(args.kernel), chosen)


def add_sampler_options(parser: ArgumentParser, *, warmup: int = 200) -> _ArgumentGroup:
    add = (group := parser.add_argument_group("NUTS")).add_argument
    add("--chains", type=int, metavar="N", help="chains, run in parallel (default: 4)")
    add("--warmup", type=int, metavar="N", help=f"tuning steps in each chain (default: {warmup})")
    add("--draws", type=int, metavar="N", help="draws from each chain (default: until converged)")
    add(
        "--target-accept",
        type=float,
        metavar="P",
        help="raise it towards 1, for smaller steps, if transitions diverge (default: 0.9)",
    )
    return group


def sampler_options(args: Namespace) -> dict[str, Any]:
    """The sampler options that the user gave, as keyword arguments."""
    return {name: value for name in _SAMPLER if (value := vars(args).get(name)) is not None}


def add_output_options(
    parser: ArgumentParser, *, out: str, required: bool = False
) -> _ArgumentGroup:
    """`out` says what `--out` writes. Returns the group, for a command's own options."""
    group = parser.add_argument_group("output")
    group.add_argument("--seed", type=int, default=0, help="the random seed (default: 0)")
    group.add_argument("--out", metavar="FILE", required=required, help=out)
    group.add_argument("--json", action="store_true", help="print one JSON object")
    return group


def method_help(methods: Sequence[str], default: str) -> str:
    return f"{'; '.join(f'{name} {_METHODS[name]}' for name in methods)} (default: {default})"


def add_fit_options(
    parser: ArgumentParser, *, methods: tuple[str, ...], priors: str
) -> _ArgumentGroup:
    """Add the options of the commands that fit one object. Returns the group of outputs."""
    parser.add_argument("files", nargs="+", metavar="FILE", help="the files of one object")
    parser.add_argument(
        "--method", choices=methods, default=methods[0], help=method_help(methods, methods[0])
    )
    add_input_options(parser)
    add_model_options(parser, priors=priors)
    if "nuts" in methods:
        add_sampler_options(parser)
    output = add_output_options(parser, out="save the fit as netCDF, for jaxdrw.load")
    output.add_argument(
        "--verbose", action="store_true", help="print every parameter, and every warning in full"
    )
    output.add_argument("--plot", metavar="FILE", help="save a figure: .png, .pdf or .svg")
    output.add_argument(
        "--merged", metavar="FILE", help="save the curve as CSV, with its instruments on one scale"
    )
    return output


def add_redshift_option(parser: ArgumentParser) -> None:
    parser.add_argument("--redshift", type=float, metavar="Z", help="add rest-frame values")


def named_numbers(text: str) -> dict[str, float]:
    """`B=20,C=-3.5` as a dictionary. A comma within brackets is part of a name."""
    try:
        pairs = (item.rsplit("=", 1) for item in re.split(r",(?![^\[]*\])", text))
        return _without_contradictions((name.strip(), float(number)) for name, number in pairs)
    except InputError as error:
        raise ArgumentTypeError(str(error)) from None
    except ValueError:
        raise ArgumentTypeError(f"expected NAME=NUMBER,..., not {text!r}") from None


def _without_contradictions(pairs: Iterable[tuple[str, float]]) -> dict[str, float]:
    numbers: dict[str, float] = {}
    for name, number in pairs:
        if name in numbers and numbers[name] != number:
            raise InputError(f"{name} is given twice, as {numbers[name]:g} and as {number:g}.")
        numbers[name] = number
    return numbers


def add_survey_input(parser: ArgumentParser) -> None:
    """Add the options that name a survey's objects and say where to fit them."""
    parser.add_argument(
        "input",
        metavar="INPUT",
        help="a folder or a tar archive with a file for each object, or a table of many objects",
    )
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="cores to use (default: all)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="fit on this Dask cluster")
    parser.add_argument(
        "--batch-size",
        type=int,
        metavar="N",
        help="the most objects optimised in one call (default: 32 on a CPU, 1024 on a GPU)",
    )


def add_resuming_options(output: _ArgumentGroup) -> None:
    output.add_argument(
        "--overwrite", action="store_true", help="replace a table, even one of other settings"
    )
    output.add_argument(
        "--update",
        action="store_true",
        help="the input is a new release under another name: refit only the objects that changed",
    )
    output.add_argument(
        "--progress",
        action="store_true",
        default=None,
        help="show the progress bar even where standard error is not a terminal",
    )


def add_task_options(parser: ArgumentParser, title: str, task_options: Iterable[Option]) -> None:
    group = parser.add_argument_group(title)
    for name, text, parsing in task_options:
        group.add_argument(f"--{name}", help=text, **parsing)


def given_options(args: Namespace, task_options: Iterable[Option]) -> dict[str, object]:
    """Those of a task's options that the user changed from their defaults."""
    defaults = {option.name: option.parsing.get("default") for option in task_options}
    return {name: getattr(args, name) for name in defaults if getattr(args, name) != defaults[name]}


def task_arguments(args: Namespace, task: Task, *, priors: str | None = None) -> dict[str, Any]:
    """The model and the task's own options, as its public function takes them.

    By default the priors are `pooled`, or `quasar` for independent bands, which keeps them separate
    fits. Unlike a model given in Python, this one is fitted unchanged only with `--plain`.
    """
    if priors is None and task.arguments is not None:
        return task.arguments(args)
    given = given_options(args, task.options)
    if PLAIN in task.options:
        given["plain"] = bool(args.plain)
    priors = priors or ("quasar" if args.correlation == "independent" else "pooled")
    return {"model": build_model(args, priors=priors)} | given


def source_arguments(args: Namespace, *, priors: str | None = None) -> dict[str, Any]:
    """The model of a survey of fits or of a population. Naming the priors makes it `--plain`."""
    priors = priors or ("quasar" if args.correlation == "independent" else "pooled")
    plain = bool(args.plain) or args.priors is not None or args.sigma2_scale is not None
    return {"model": build_model(args, priors=priors), "plain": plain}


def names(text: str) -> tuple[str, ...]:
    """`a,b` as a tuple."""
    return tuple(name.strip() for name in text.split(","))
