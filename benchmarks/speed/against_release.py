"""Whole commands on real data, from start to exit, beside those of commit 7674eb5.

Name rows to run only those: `python -m benchmarks against_release fit delay_map`.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np

from benchmarks.common import BASELINE, QUASAR, data_path, print_table, releases, run_command

SEEDS = 4  # of `fit`, since the time that its chains need depends on the seed
TARGETS = {  # the most that each should take, as a share of that commit's time
    "fit": 0.9,
    "fit_again": 0.65,
    "survey_plain": 0.6,
    "survey": 1.0,
    "delay_map": 0.5,
    "delay": 0.4,
    "periods": 0.6,
}
SLOWEST = 1.05  # the target of every other command
# That commit's survey for periods hangs unless XLA has more threads than the survey has workers.
SPARE_THREADS = {"PJRT_NPROC": str(2 * (os.cpu_count() or 1))}
Row = tuple[str, float, float]  # a name, its seconds now, and its seconds at that commit


def seconds(tree: Path, *words: object, runs: int = 1) -> list[float]:
    """The time of each run of a command, which starts with an empty cache."""
    with TemporaryDirectory() as folder:
        (cache := Path(folder) / "cache").mkdir()
        words += ("--out", Path(folder) / "table.parquet") if words[0] == "survey" else ()
        return [run_command(*words, cache=cache, tree=tree)[0] for _ in range(runs)]


def commands() -> dict[str, tuple[object, ...]]:
    """The rows that are one run of the same command in both releases."""
    quasar, sample = data_path(QUASAR), data_path("s82/sample")
    quad = ("delay", data_path("lenses/HE0435_Bonvin2016.rdb"))
    double = ("delay", data_path("lenses/J1206_Eulaers2013.rdb"))
    campaign = data_path("campaigns/Fairall9_B_telescopes.csv")
    catalogue = ("--catalogue", data_path("s82/catalogue.csv"), "--redshift", "z")
    return {
        "delay_map": (*quad, "--method", "map"),
        "delay": quad,
        "periods": ("survey", sample, "--task", "period"),
        "fit_map": ("fit", quasar, "--priors", "pooled", "--method", "map"),
        "intercalibrated": ("fit", campaign, "--intercalibrate", "--method", "map"),
        "double_map": (*double, "--method", "map"),
        "double": double,
        "lag_map": ("lag", quasar, "--bands", "g,r", "--method", "map"),
        "period": ("period", quasar),
        "flares": ("flares", quasar),
        "small_survey": ("survey", sample),
        "population": ("population", sample, *catalogue, "--covariates", "M_i"),
    }


def measure(names: set[str], now: Path, then: Path) -> Iterator[Row]:
    if names & {"fit", "fit_again"}:
        words = ("fit", data_path(QUASAR), "--seed")
        times = [[seconds(t, *words, seed, runs=2) for t in (now, then)] for seed in range(SEEDS)]
        yield from zip(("fit", "fit_again"), *np.mean(times, axis=0).tolist(), strict=True)
    if surveys := sorted(names & {"survey_plain", "survey"}):
        words = ("survey", data_path("s82/QSO_S82.tar.xz"))
        (before,) = seconds(then, *words)  # that commit's default is today's `--plain`
        for name in surveys:
            yield name, seconds(now, *words, *([] if name == "survey" else ["--plain"]))[0], before
    for name, command in commands().items():
        if name in names:
            with patch.dict(os.environ, SPARE_THREADS if name == "periods" else {}):
                (before,) = seconds(then, *command)
            yield name, seconds(now, *command)[0], before


def main() -> None:
    targets = dict.fromkeys(commands(), SLOWEST) | TARGETS
    if unknown := (names := set(sys.argv[1:] or targets)) - set(targets):
        raise SystemExit(f"There is no row {min(unknown)}. The rows are {', '.join(targets)}.")
    with releases() as trees:
        if BASELINE not in trees:
            raise SystemExit(f"This needs a clone of the repository that has commit {BASELINE}.")
        rows = [[*row, row[1] / row[2], targets[row[0]]] for row in measure(names, *trees.values())]
    print_table(["Command", "Seconds", BASELINE, "Ratio", "Target"], rows)
    if missed := [name for name, *_, ratio, target in rows if ratio > target]:
        raise SystemExit(f"These miss their targets: {', '.join(missed)}.")


if __name__ == "__main__":
    main()
