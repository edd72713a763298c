"""`jaxdrw population`."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from contextlib import nullcontext

from jaxdrw.cli import options, outputs
from jaxdrw.cli.inputs import add_input_options, read_options
from jaxdrw.cli.survey import add_resuming_options, add_survey_input
from jaxdrw.errors import InputError


def configure(parser: ArgumentParser) -> None:
    add_survey_input(parser)
    add = parser.add_argument_group("population").add_argument
    add("--catalogue", required=True, metavar="TABLE", help="its column id names the objects")
    add(
        "--covariates",
        type=lambda text: [name.strip() for name in text.split(",")],
        default=[],
        metavar="a,b",
        help="the catalogue's columns that tau and SF_inf may depend on",
    )
    add("--redshift", metavar="COLUMN", help="the column of redshifts (default: observed frame)")
    add(
        "--covariate-errors",
        type=_errors,
        metavar="a=COLUMN,...",
        help="the column of a covariate's errors, or one number for all",
    )
    add_input_options(parser)
    options.add_model_options(parser, priors="pooled, which is all that a population uses")
    options.add_sampler_options(parser, warmup=100)
    output = options.add_output_options(parser, out="save the result as netCDF, for jaxdrw.load")
    output.add_argument("--plot", metavar="FILE", help="save a figure: .png, .pdf or .svg")
    output.add_argument(
        "--likelihoods",
        metavar="FILE",
        help="keep each object's likelihood in this .parquet table (default: beside --out), so "
        "that a stopped run, or one with other covariates, carries on",
    )
    add_resuming_options(output)


def run(args: Namespace) -> None:
    from jaxdrw.survey import workers
    from jaxdrw.survey.population import fit_population, likelihoods_path

    others = {"--out": args.out, "--plot": args.plot}
    likelihoods = likelihoods_path(args.likelihoods, others, args.input, args.catalogue)
    outputs.check_figure(args)
    reading = read_options(args)
    if reading.pop("object") is not None:
        raise InputError("A population needs many objects, and --object picks one. Leave it out.")
    with nullcontext() if args.scheduler is None else workers.connect(args.scheduler) as client:
        population = fit_population(
            args.input,
            args.catalogue,
            options.build_model(args, priors="pooled"),
            covariates=args.covariates,
            redshift=args.redshift,
            covariate_errors=args.covariate_errors,
            seed=args.seed,
            likelihoods=likelihoods,
            overwrite=args.overwrite,
            workers=args.workers,
            client=client,
            batch_size=args.batch_size,
            progress=args.progress,
            **reading,
            **options.sampler_options(args),
        )

    def print_population() -> None:
        if args.json:
            outputs.print_json(population.to_json())
        else:
            outputs.print_text(population.as_text(remarks=False))

    outputs.do_each(print_population, *outputs.writers(population, args))


def _errors(text: str) -> dict[str, str | float]:
    errors: dict[str, str | float] = {}
    for item in text.split(","):
        name, _, error = map(str.strip, item.partition("="))
        if not name or not error:
            raise ArgumentTypeError(f"expected COVARIATE=COLUMN,..., not {text!r}")
        try:
            errors[name] = float(error)
        except ValueError:
            errors[name] = error
    return errors
