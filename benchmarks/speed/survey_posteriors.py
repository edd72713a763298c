"""A survey's posteriors: their time and memory, and the MAP's intervals beside theirs."""

from __future__ import annotations

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import jaxdrw
from benchmarks.common import data_path, print_table
from benchmarks.speed.survey import run_survey


def main() -> None:
    sample = data_path("s82/sample")
    with TemporaryDirectory() as name:
        options = ("--method", "nuts", "--ess", 100, "--out", out := Path(name) / "nuts.parquet")
        seconds, gb, report = run_survey(sample, *options, cache=Path(name) / "cache")
        sampled = jaxdrw.survey.read_table(out)
    header = ["Posteriors of `s82/sample`", "`ok`", "Seconds", "Peak memory (GB)"]
    print_table(header, [["With `--ess 100`", report["status"]["ok"], seconds, gb]])
    best, widths = jaxdrw.fit_many(sample), {}
    for name in ("sigma", "tau", "sf_inf"):
        ours, theirs = (
            t[f"log10_{name}_g_upper"] - t[f"log10_{name}_g_lower"] for t in (best, sampled)
        )
        widths[name] = float(np.median(ours / theirs))
    print_table(["In g", "The MAP's interval over NUTS's, in the median"], widths.items())
    if gb > 2 or not 0.85 <= widths["tau"] <= 1.15:
        raise SystemExit("The posteriors are too large, or the intervals differ.")


if __name__ == "__main__":
    main()
