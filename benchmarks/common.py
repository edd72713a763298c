"""What the benchmarks share: the real data, clocks, and Markdown tables."""

from __future__ import annotations

import compileall
import logging
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import jaxdrw

ROOT = Path(__file__).resolve().parent.parent
QUASAR = "s82/3078106"  # the paper's
BASELINE = "e6233f7"  # the release that the survey's speed is measured against
NO_DATA = 3  # the exit status of a benchmark that cannot run without the real light curves


def data_path(name: str = "") -> Path:
    """A file among the real light curves. Without it, the benchmark ends and says why."""
    path = Path(os.environ.get("JAXDRW_DATA", ROOT.parent / "shared" / "data")).resolve() / name
    if not path.exists():
        print(f"Skipped: there is no {path}. Set JAXDRW_DATA to the folder of real light curves.")
        raise SystemExit(NO_DATA)
    return path


def quasar() -> jaxdrw.LightCurve:
    """SDSS Stripe 82 quasar 3078106: 687 points in five bands."""
    return jaxdrw.read(data_path(QUASAR))


def quiet() -> None:
    """Keep the warnings of hundreds of fits off the screen. They stay in each `fit.flags`."""
    logging.getLogger("jaxdrw").setLevel(logging.ERROR)


def timed(call: Callable[[], Any]) -> tuple[float, Any]:
    """The seconds that one call takes, and its result."""
    import jax

    start = time.perf_counter()
    result = jax.block_until_ready(call())
    return time.perf_counter() - start, result


def best_times(calls: Mapping[str, Callable[[], Any]], *, seconds: float = 3.0) -> dict[str, float]:
    """Each call's shortest time, in seconds, after a first call that compiles it.

    The calls take turns, in bursts of about 20 ms, so that a busy spell falls on them all alike.
    """
    for call in calls.values():
        timed(call)
    best = {name: timed(call)[0] for name, call in calls.items()}
    end, rounds = time.perf_counter() + seconds, 0
    while rounds < 2 or time.perf_counter() < end:
        rounds += 1
        for name, call in calls.items():
            burst = max(1, int(0.02 / best[name]))
            best[name] = min(best[name], *(timed(call)[0] for _ in range(burst)))
    return best


def run_command(
    *arguments: object, cache: str | Path | None, tree: Path = ROOT
) -> tuple[float, str]:
    """The seconds from start to exit of a `jaxdrw` command, and its standard output.

    `cache` is the folder that stands for the user's cache: an empty one gives a cold start. With
    None, nothing is cached. `tree` holds the package to run.
    """
    return run_program([sys.executable, "-m", "jaxdrw", *arguments], cache=cache, folder=tree)


def run_program(
    command: Sequence[object], *, cache: str | Path | None = None, folder: Path = ROOT
) -> tuple[float, str]:
    """`run_command`, for any program."""
    environment = {name: text for name, text in os.environ.items() if "_CACHE" not in name}
    if cache is None:
        environment["JAXDRW_NO_CACHE"] = "1"
    else:
        environment["JAX_COMPILATION_CACHE_DIR"] = str(cache)
        environment["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.1"  # as jaxdrw sets it
    words, start = list(map(str, command)), time.perf_counter()
    done = subprocess.run(
        words, cwd=folder, env=environment, capture_output=True, text=True, check=False
    )
    if done.returncode:
        raise RuntimeError(f"{' '.join(words)} failed:\n{done.stderr}")
    return time.perf_counter() - start, done.stdout


@contextmanager
def releases() -> Iterator[dict[str, Path]]:
    """This package's folder, and the baseline's where git has it, both with bytecode."""
    with TemporaryDirectory() as folder:
        trees, archive = {"Now": ROOT}, Path(folder) / "old.tar"
        command = ["git", "archive", "--output", archive, BASELINE, "jaxdrw"]
        if subprocess.run(command, cwd=ROOT, check=False).returncode == 0:
            subprocess.run(["tar", "xf", archive], cwd=folder, check=True)
            trees[BASELINE] = Path(folder)
        for tree in trees.values():
            compileall.compile_dir(tree / "jaxdrw", quiet=1)
        yield trees


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A Markdown table, then a blank line. Floats get three significant figures."""
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(_cell, row)) + " |")
    print(flush=True)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:#.3g}".rstrip(".")
    return f"{value:,}" if type(value) is int else str(value)


def run_studies(studies: Mapping[str, Callable[[], list[str]]]) -> None:
    """Run the studies that the command line names, or all. Each returns the limits it missed."""
    quiet()
    if missed := [miss for name in sys.argv[1:] or studies for miss in studies[name]()]:
        raise SystemExit(f"Outside its limits: {', '.join(missed)}.")
