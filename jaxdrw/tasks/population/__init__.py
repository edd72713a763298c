"""How τ and SF∞ depend on wavelength and on a catalogue's columns, over many objects."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace

import jaxdrw
from jaxdrw.flags import Kind, define
from jaxdrw.task import Command, Task
from jaxdrw.terminal import options, outputs
from jaxdrw.terminal.inputs import add_input_options, read_options

_FLAGS = (
    define(
        "unconstrained",
        Kind.CONCERN,
        "A coefficient keeps over a third of its prior's SD.",
        "Use more objects or fewer covariates.",
    ),
    define(
        "dominant_objects",
        Kind.CONCERN,
        "Objects over 5 SD from the others in a covariate, or from the trend between covariates, "
        "have most of the weight in its slope. A placeholder such as 99 does this.",
        "Check the rows that the message names, and fit again without them.",
    ),
    define(
        "many_left_out",
        Kind.CONCERN,
        "Over 5% of the curves that were tried could not be used.",
        "Look at `left_out`.",
    ),
    define(
        "long_tau", Kind.CONCERN, "τ exceeds the baseline for most objects.", "Use longer curves."
    ),
    define(
        "mixed_units",
        Kind.CONCERN,
        "Over 5% of the objects have an SF∞ five times off the relation.",
        "If the curves mix units, use only τ's relation.",
    ),
)


def _configure(parser: ArgumentParser) -> None:
    options.add_survey_input(parser)
    add = parser.add_argument_group("population").add_argument
    add("--catalogue", required=True, metavar="TABLE", help="its column id names the objects")
    add(
        "--covariates",
        type=options.names,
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
    add_input_options(parser, without=["object"])
    options.add_model_options(parser, without=["kernel", "sigma2-scale"])
    options.add_sampler_options(parser, warmup=100)
    output = options.add_output_options(parser, out="save the result as netCDF, for jaxdrw.load")
    output.add_argument("--plot", metavar="FILE", help="save a figure: .png, .pdf or .svg")
    output.add_argument(
        "--likelihoods",
        metavar="FILE",
        help="keep each object's likelihood in this .parquet table (default: beside --out), so "
        "that a stopped run, or one with other covariates, carries on",
    )
    options.add_resuming_options(output)


def _run(args: Namespace) -> None:
    from jaxdrw.survey import workers
    from jaxdrw.survey.outputs import table_beside

    others = {"--out": args.out, "--plot": args.plot}
    likelihoods = table_beside("likelihoods", args.likelihoods, others, args.input, args.catalogue)
    outputs.check_figure(args)
    with workers.connect(args.scheduler) as client:
        population = jaxdrw.fit_population(
            args.input,
            args.catalogue,
            options.named_model(args),
            covariates=args.covariates,
            redshift=args.redshift,
            covariate_errors=args.covariate_errors,
            seed=args.seed,
            likelihoods=likelihoods,
            overwrite=args.overwrite,
            update=args.update,
            workers=args.workers,
            client=client,
            batch_size=args.batch_size,
            progress=args.progress,
            **read_options(args),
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


# This task's survey computes each object's likelihood. That is of no use without the population
# fit that follows, so `jaxdrw survey` does not offer it.
TASK: Task = Task(
    name="likelihood",
    stored_as="population",
    driven_by="jaxdrw.tasks.population.likelihoods:LikelihoodDriver",
    flags=_FLAGS,
    commands=(
        Command(
            "population",
            "fit how tau and SF_inf depend on wavelength, mass and the like",
            _configure,
            _run,
            has_batches=True,
        ),
    ),
    in_surveys=False,
)
