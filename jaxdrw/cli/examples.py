"""`jaxdrw download` and `jaxdrw demo`: a real light curve or a simulated one to start with."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

import jaxdrw
from jaxdrw.examples import EXAMPLES
from jaxdrw.task import Command
from jaxdrw.terminal.outputs import print_text


def _configure_download(parser: ArgumentParser) -> None:
    parser.add_argument(
        "name", nargs="?", choices=EXAMPLES, default="quasar", help="default: quasar"
    )


def _download(args: Namespace) -> None:
    print(jaxdrw.download(args.name))


def _configure_demo(parser: ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, default=0, help="the random seed (default: 0)")


def fit_example(seed: int) -> tuple[jaxdrw.Fit, jaxdrw.Params]:
    """The demo's posterior, and the truth."""
    lc, truth = jaxdrw.example(seed=seed)
    return jaxdrw.fit(lc, seed=seed), truth


def _demo(args: Namespace) -> None:
    from jaxdrw.results.display import as_text

    print_text("The five-band simulation of Hu & Tak (2020), section 5.1.\n")
    result, truth = fit_example(args.seed)
    print_text(as_text(result, warnings=False, truth=truth))
    print_text(
        "\nAbout two intervals in three should hold the truth. The bands share one history, so "
        "their errors in tau go together: try another --seed."
    )


DOWNLOAD = Command(
    "download",
    "fetch a real example from its publisher, and print its path",
    _configure_download,
    _download,
    computes=False,
)
DEMO = Command(
    "demo", "fit a simulated quasar, and show the result beside the truth", _configure_demo, _demo
)
