"""Reading speed, beside the plain parsers on the same files: python -m benchmarks reading"""

from __future__ import annotations

import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import best_times, data_path, print_table
from jaxdrw.io.catalogue import open_catalogue
from jaxdrw.io.read import read

ROWS = 1_000_000
POINTS_AN_OBJECT = 250


def load_all(source: Path) -> int:
    return sum(len(entry.load()) for entry in open_catalogue(source))


def long_table() -> pd.DataFrame:
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "time": rng.uniform(58000, 61000, ROWS).round(6),
            "band": rng.choice(list("ugriz"), ROWS),
            "mag": rng.normal(19, 0.2, ROWS).round(4),
            "error": rng.uniform(0.01, 0.1, ROWS).round(4),
        }
    )


def compare(
    name: str, objects: int, ours: Callable[[], object], parser: Callable[[], object]
) -> tuple[str, int, float, float, float, float]:
    times = best_times({"ours": ours, "parser": parser})
    seconds, baseline = times["ours"], times["parser"]
    return name, objects, seconds, 1e3 * seconds / objects, baseline, seconds / baseline


def main() -> None:
    header = ["Input", "Objects", "jaxdrw (s)", "An object (ms)", "Plain parser (s)", "Ratio"]
    with tempfile.TemporaryDirectory() as folder:
        one, many = Path(folder, "one.csv"), Path(folder, "many.csv")
        table = long_table()
        table.to_csv(one, index=False)
        table.assign(id=np.arange(ROWS) // POINTS_AN_OBJECT).to_csv(many, index=False)
        objects = ROWS // POINTS_AN_OBJECT
        rows = [
            compare("A million-row CSV", 1, lambda: read(one), lambda: pd.read_csv(one)),
            compare("As a catalogue", objects, lambda: load_all(many), lambda: pd.read_csv(many)),
        ]
    print_table(header, rows)
    seconds, limit = rows[0][2], 2 * rows[0][4] + 1
    verdict = "within" if seconds <= limit else "OVER"
    print(f"The parser is pandas.read_csv. One object is {verdict} twice its time plus 1 s.\n")

    sample = data_path("s82/sample")
    paths = list(sample.iterdir())
    files = compare(
        "Stripe 82 files", len(paths), lambda: load_all(sample), lambda: [*map(np.loadtxt, paths)]
    )
    print_table(header, [files])
    print("The parser is numpy.loadtxt.")


if __name__ == "__main__":
    main()
