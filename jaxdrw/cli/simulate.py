"""`jaxdrw simulate`."""

from __future__ import annotations

import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from typing import TYPE_CHECKING

import jaxdrw
from jaxdrw.errors import InputError
from jaxdrw.files import check_outputs
from jaxdrw.options import WALK_FLAGS
from jaxdrw.task import add_options
from jaxdrw.terminal import options, outputs
from jaxdrw.terminal.inputs import add_input_options, read_options

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from jaxdrw.lightcurve import LightCurve
    from jaxdrw.models.params import AnyParams

# The options that mean nothing without another.
_NEEDS = {
    "widths": "lags",
    "drift": "delays",
    "images": "like",
    "columns": "like",
    "object": "like",
}


def configure(parser: ArgumentParser) -> None:
    parser.epilog = "With no options, this is the five-band simulation of Hu & Tak (2020), 5.1."
    add = parser.add_argument_group("cadence").add_argument
    add("--like", nargs="+", metavar="FILE", help="take times, bands and errors from real data")
    add("--points", type=int, metavar="N", help="else, random times in each band (default: 200)")
    add("--days", type=float, metavar="T", help="over this baseline (default: 3000)")
    add("--error", type=float, metavar="SD", help="with this noise (default: 0.02)")
    group = parser.add_argument_group("parameters: one number, or one for each band")
    for name, meaning in WALK_FLAGS.items():
        group.add_argument(f"--{name}", type=_numbers, help=meaning)
    add_options(group, [options.KERNEL, options.FIX])
    group.add_argument("--lognormal", action="store_true", help="a log-normal flux, of median mu")
    parser.set_defaults(kernel="drw")
    group = parser.add_argument_group("lenses and echoes")
    either = group.add_mutually_exclusive_group().add_argument
    either("--delays", type=options.named_numbers, metavar="B=20,...", help="images behind A")
    either("--lags", type=options.named_numbers, metavar="r=2,...", help="bands behind the other")
    add = group.add_argument
    add("--drift", type=float, metavar="MAG", help="RMS microlensing in a year (default: 0.02)")
    add("--widths", type=options.named_numbers, metavar="r=1,...", help="the echoes' widths")
    add_input_options(parser)
    options.add_output_options(parser, out="the CSV file to write (default: standard output)")


def run(args: Namespace) -> None:
    from jaxdrw.io.write import save_csv, write_csv

    if args.json and not args.out:
        raise InputError("--json prints the true parameters, so the curve needs --out FILE.")
    for name, needed in _NEEDS.items():
        if getattr(args, name) is not None and not getattr(args, needed):
            raise InputError(f"--{name} needs --{needed}.")
    check_outputs({"--out": args.out}, args.like or ())
    design, paper_params = _design(args)
    if (args.delays or args.lags) and (args.lognormal or args.exposure):
        raise InputError("Lenses and echoes are simulated without --lognormal and --exposure.")
    if len(design.images) > 1 and not args.delays:
        raise InputError("The file has lensed images: give --delays, or pick one with --images.")
    if args.delays and design.unit != "mag":
        raise InputError("Lenses are simulated in magnitudes: --delays cannot go with flux.")
    bands = tuple(band for band in design.bands if band not in (args.lags or ()))
    if args.lags and len(bands) != 1:
        raise InputError(f"--lags must name all but one of the bands {', '.join(design.bands)}.")
    params = _params(args, bands, paper_params, design if args.like else None)
    rows = (params, design.time, design.band, design.error)
    if args.delays:
        leaders = [image for image in design.images if image not in args.delays]
        lens = {"delays": args.delays, "image": design.image}
        lens |= {} if args.drift is None else {"microlensing": args.drift}
        lens["reference"] = leaders[0] if leaders else "A"
        if len(leaders) > 1 or lens["reference"] in args.delays:
            images = ", ".join(design.images) or "A (the reference), B, ..."
            raise InputError(f"--delays must name all but one of the images {images}.")
        lc = jaxdrw.simulate_lens(*rows, **lens, seed=args.seed)
    elif args.lags:
        echoes = {"lags": args.lags, "widths": args.widths}
        lc = jaxdrw.simulate_lags(*rows, **echoes, seed=args.seed, unit=design.unit)
    else:
        lc = jaxdrw.simulate(*rows, seed=args.seed, unit=design.unit, exposure=design.exposure)
    if not args.out:
        write_csv(lc, sys.stdout)
        return
    save_csv(lc, args.out)
    if args.json:
        truth = {name: value.tolist() for name, value in params.checked(bands).items()}
        shifts = {name: getattr(args, name) for name in ("delays", "lags", "widths")}
        outputs.print_json({"bands": lc.counts, "truth": truth | shifts, "format_version": 1})
    else:
        print(f"Wrote {len(lc)} points to {args.out}.", file=sys.stderr)


def _design(args: Namespace) -> tuple[LightCurve, AnyParams | None]:
    """The times, bands and errors to simulate; and the paper's parameters, for its own design."""
    from jaxdrw.models.simulate import random_cadence

    chosen = {name: getattr(args, name) for name in ("points", "days", "error")}
    chosen = {name: value for name, value in chosen.items() if value is not None}
    if args.like and chosen:
        raise InputError(f"--like sets the cadence and errors, so leave out --{min(chosen)}.")
    if args.like:
        return jaxdrw.read(args.like, **read_options(args)), None
    if chosen or args.bands or args.delays or args.lags:
        if args.lags:
            bands = args.bands or ["continuum", *args.lags]
        else:
            bands = args.bands or ("r" if args.delays else "ugriz")
        lc, params = random_cadence(tuple(bands), **chosen, seed=args.seed), None
    else:
        lc, params = jaxdrw.example(seed=args.seed)
    unit = args.unit or ("flux" if args.lognormal else "mag")
    return lc.replace(unit=unit, exposure=args.exposure), params


def _params(
    args: Namespace, bands: tuple[str, ...], paper_params: AnyParams | None, real: LightCurve | None
) -> AnyParams:
    """The parameters of a typical source, or the paper's, as changed by the options."""
    import numpy as np

    from jaxdrw.models.kernels.names import parse
    from jaxdrw.models.params import dynamics_of, typical_params
    from jaxdrw.models.source import source_of

    model, k = dynamics_of(source_of(parse(args.kernel), {"lognormal": args.lognormal})), len(bands)
    fixed: dict[str, ArrayLike] = {}
    for name in WALK_FLAGS:
        if (numbers := getattr(args, name)) is None:
            continue
        if name not in model.parameters:
            raise InputError(f"--{name} is no parameter of {args.kernel}: set its own with --fix.")
        square = model.parameters[name].scale == "correlation"
        if len(numbers) not in (1, size := k * (k - 1) // 2 if square else k):
            raise InputError(
                f"--{name} needs 1 or {size} numbers for the bands {', '.join(bands)}."
            )
        values = np.full(size, numbers)
        if square:
            upper = np.zeros((k, k))
            upper[np.triu_indices(k, 1)] = values
            values = upper + upper.T + np.eye(k)
        fixed[name] = values
    start = paper_params if paper_params is not None and paper_params.model == model else None
    return typical_params(model, bands, fixed | options.fixed_values(args), start=start, like=real)


def _numbers(text: str) -> list[float]:
    try:
        return [float(item) for item in text.split(",")]
    except ValueError:
        raise ArgumentTypeError(f"expected numbers with commas between, not {text!r}") from None
