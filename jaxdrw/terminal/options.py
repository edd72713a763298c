"""The model, sampler and output options that the commands share."""

from __future__ import annotations

import re
from argparse import SUPPRESS, ArgumentParser, ArgumentTypeError, Namespace, _ArgumentGroup
from argparse import BooleanOptionalAction as OnOrOff
from collections.abc import Collection, Iterable, Sequence
from typing import TYPE_CHECKING, Any

from jaxdrw import options
from jaxdrw.errors import InputError
from jaxdrw.task import Option, Task, add_options
from jaxdrw.terminal.inputs import add_input_options
from jaxdrw.terminal.inputs import names as names

if TYPE_CHECKING:
    from jaxdrw.models.source import Source

_METHODS = {
    "nuts": "samples the posterior",
    "map": "finds the most probable values",
    "mle": "maximises the likelihood",
}
PLAIN = Option(
    "plain",
    "leave out all that real curves need: the jitter, the clipping and the offsets, and whatever a "
    "delay or a lag adds",
    {"action": "store_true", "default": None},
)
LOGNORMAL = Option(
    "lognormal",
    "let the logarithm of the flux vary (default: where a total flux varies by over 20%%)",
    {"action": OnOrOff},
)
KERNEL = Option(
    "kernel",
    "the source's dynamics (default: drw); join several with + for their sum",
    {"metavar": "drw|dho|bending|carma:P,Q"},
)
_DEFAULTS = {"kernel": "drw", "priors": "pooled", "timescale": "free", "correlation": "free"}
_SAMPLER = ("chains", "warmup", "draws", "target_accept", "ess")


def named_numbers(text: str) -> dict[str, float]:
    """`B=20,C=-3.5` as a dictionary. A comma within brackets is part of a name."""
    try:
        pairs = (item.rsplit("=", 1) for item in re.split(r",(?![^\[]*\])", text))
        return _without_contradictions((name.strip(), float(number)) for name, number in pairs)
    except InputError as error:
        raise ArgumentTypeError(str(error)) from None
    except ValueError:
        raise ArgumentTypeError(f"expected NAME=NUMBER,..., not {text!r}") from None


FIX = Option(
    "fix",
    "hold a parameter, as tau=200, or one entry of it, as 'rho[g,r]=0.9'",
    {"type": named_numbers, "action": "append", "metavar": "NAME=VALUE,..."},
)
# Each is None unless it is given, so the defaults are those of the model's constructor alone.
MODEL_OPTIONS = (
    KERNEL,
    FIX,
    Option(
        "priors",
        "pooled lets the bands inform each other, and quasar keeps them apart; paper is the model "
        "of Hu & Tak (2020), which has jitter, clipping and offsets only if you ask "
        "(default: pooled)",
        {"choices": options.PRIORS},
    ),
    Option(
        "sigma2-scale",
        "the paper's model, with sigma^2 ~ inverse-gamma(1, C) in the data's units squared a day",
        {"type": float, "metavar": "C"},
    ),
    Option("jitter", "fit the true size of the errors (default: on)", {"action": OnOrOff}),
    Option("clip", "set aside bad points and nights (default: on)", {"action": OnOrOff}),
    Option("offsets", "fit a zero point for each instrument (default: on)", {"action": OnOrOff}),
    LOGNORMAL,
    PLAIN,
    Option(
        "red-noise",
        "give each band or image a slow noise of its own",
        {"action": "store_true", "default": None},
    ),
    Option(
        "noise",
        "student gives the errors heavy tails, in place of clipping (default: gaussian)",
        {"choices": options.NOISES},
    ),
    Option("nu", "the degrees of freedom of --noise student (default: 4)", {"type": float}),
    Option(
        "intercalibrate",
        "fit a scale, an offset and extra noise for each instrument",
        {"action": "store_true", "default": None},
    ),
    Option(
        "timescale",
        "a timescale for each band, one for all, or a power law in wavelength (default: free; "
        "shared for --kernel bending)",
        {"choices": options.TIMESCALES},
    ),
    Option(
        "correlation",
        "any correlations between the bands, none, all equal to 1, or falling with the gap in "
        "wavelength (default: free)",
        {"choices": options.CORRELATIONS},
    ),
    Option(
        "wavelengths",
        "wavelengths in angstroms, for bands that are not common filters",
        {"type": named_numbers, "metavar": "BAND=A,..."},
    ),
)


def add_model_options(parser: ArgumentParser, *, without: Collection[str] = ()) -> None:
    """`without` names the options that the command has no use for, as `"sigma2-scale"`.

    Those are left out of the help and refused, except that one may still be given its default.
    """
    add_options(parser.add_argument_group("model"), MODEL_OPTIONS, without=without)
    for name in _DEFAULTS.keys() & without:
        parser.add_argument(f"--{name}", choices=[_DEFAULTS[name]], help=SUPPRESS)


def fixed_values(args: Namespace) -> dict[str, float]:
    """The values of every `--fix`, merged."""
    return _without_contradictions(item for given in args.fix or () for item in given.items())


def build_model(args: Namespace) -> Source:
    """The model that the options ask for. Every command builds its model here."""
    from jaxdrw.models.kernels.names import parse
    from jaxdrw.models.options import FOR_REAL_DATA
    from jaxdrw.models.priors import Priors
    from jaxdrw.models.source import source_of

    given = given_options(args, MODEL_OPTIONS)
    _check_used(given, vars(args).get("method"))
    plain = dict.fromkeys(FOR_REAL_DATA, False) if given.pop("plain", False) else {}
    priors = Priors(base=given.pop("priors", None), sigma2_scale=given.pop("sigma2_scale", None))
    kernels, _ = parse(given.pop("kernel", "drw")), given.pop("fix", None)
    return source_of(kernels, plain | given | {"priors": priors, "fixed": fixed_values(args)})


def _check_used(given: dict[str, Any], method: str | None) -> None:
    """Refuse the model's options that another option would make pointless."""
    if "nu" in given and given.get("noise") != "student":
        raise InputError("--nu is for Student-t errors. Add --noise student, or leave it out.")
    if method == "mle" and ("sigma2_scale" in given or given.get("priors") == "quasar"):
        flag = "--sigma2-scale" if "sigma2_scale" in given else "--priors quasar"
        raise InputError(
            f"An MLE has no priors, so it has no use for {flag}. Leave it out, or use "
            "--priors paper for the MLE of the paper's model."
        )
    for name in ("jitter", "offsets"):
        if given.get("intercalibrate") and given.get(name) is False:
            raise InputError(f"--intercalibrate fits the {name} too, so leave out --no-{name}.")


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
    """The sampler options that the user gave, as keyword arguments. Only NUTS takes any."""
    given = {name: value for name in _SAMPLER if (value := vars(args).get(name)) is not None}
    if given and (method := vars(args).get("method") or "nuts") != "nuts":
        raise InputError(
            f"--{min(given).replace('_', '-')} is an option of NUTS, and the method is {method}. "
            "Leave it out, or use --method nuts."
        )
    return given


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
    parser: ArgumentParser, *, methods: tuple[str, ...], without: Collection[str] = ()
) -> _ArgumentGroup:
    """Add the options of the commands that fit one object. Returns the group of outputs.

    `without` names any of the model's options that the command has no use for.
    """
    parser.add_argument("files", nargs="+", metavar="FILE", help="the files of one object")
    parser.add_argument(
        "--method", choices=methods, default=methods[0], help=method_help(methods, methods[0])
    )
    add_input_options(parser)
    add_model_options(parser, without=without)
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
        help="the most objects optimised in one call (default: up to 128 on a CPU, 1024 on a GPU)",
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
    """A task may list `PLAIN`, which is among the model's options, to be told of it."""
    add_options(parser.add_argument_group(title), task_options, without=[PLAIN.name])


def given_options(args: Namespace, offered: Iterable[Option]) -> dict[str, Any]:
    """Those of these options that the user changed from their defaults, by their Python names."""
    defaults = {name.replace("-", "_"): parsing.get("default") for name, _, parsing in offered}
    return {
        name: value
        for name, default in defaults.items()
        if (value := vars(args).get(name, default)) != default
    }


def task_arguments(args: Namespace, task: Task) -> dict[str, Any]:
    """The model and the task's own options, as its public function takes them.

    `--plain` is already in the source. A task that lists `PLAIN` has more to leave out, so its
    whole model is built here, where a switch that was given can overrule that.
    """
    from jaxdrw.survey.driver import driver_of

    source, given = build_model(args), given_options(args, task.options)
    if PLAIN not in task.options:
        return {"model": source} | given
    switches = {"jitter": args.jitter, "offsets": args.offsets, "clean": args.clip}
    switches = {name: on for name, on in switches.items() if on is not None}
    if any(given.get(name, on) != on for name, on in switches.items()):
        raise InputError(
            "Cleaning is what clips the outliers: give only one of --clean and --clip."
        )
    return {"model": driver_of(task).build(source, args.method, **given).with_options(**switches)}


def named_model(args: Namespace) -> Source | None:
    """A population's model, if an option names one. If none does, a stored run keeps its own.

    Its priors are always pooled, so to say so names nothing.
    """
    is_named = given_options(args, MODEL_OPTIONS) not in ({}, {"priors": "pooled"})
    return build_model(args) if is_named else None
