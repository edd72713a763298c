"""A survey's posteriors: their time beside the last release's, and the MAP's intervals beside them.

With a number N as its argument, the release fits only every Nth object, and its time is scaled up.
"""

from __future__ import annotations

import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import jaxdrw
from benchmarks.common import BASELINE, data_path, print_table, releases
from benchmarks.speed.survey import run_survey


def main() -> None:
    step, sample = int(sys.argv[1]) if sys.argv[1:] else 1, data_path("s82/sample")
    with TemporaryDirectory() as name, releases() as trees:
        folder, paths = Path(name), sorted(sample.iterdir())
        options = ("--method", "nuts", "--ess", 100, "--out", folder / "nuts.parquet")
        seconds, gb, report = run_survey(sample, *options, cache=folder / "cache")
        rows = [["Now, with `--ess 100`", report["status"]["ok"], seconds, gb]]
        sampled = jaxdrw.survey.read_table(folder / "nuts.parquet")
        ratio = np.nan
        if BASELINE in trees:
            (few := folder / "few").mkdir()
            for path in paths[::step]:
                shutil.copy(path, few)
            old = {"cache": folder / "old", "tree": trees[BASELINE]}
            if step > 1:  # compile first, so that only the sampling is scaled up
                run_survey(few, "--method", "nuts", "--warmup", 1, "--draws", 8, **old)
            took, its_gb, its = run_survey(few, "--method", "nuts", **old)
            scaled = took * len(paths) / len(paths[::step])
            rows.append([f"{BASELINE}, scaled from {its['objects']} objects", "", scaled, its_gb])
            ratio = seconds / scaled
    print_table(["Posteriors of `s82/sample`", "`ok`", "Seconds", "Peak memory (GB)"], rows)
    best, widths = jaxdrw.fit_many(sample), {}
    for name in ("sigma", "tau", "sf_inf"):
        ours, theirs = (
            t[f"log10_{name}_g_upper"] - t[f"log10_{name}_g_lower"] for t in (best, sampled)
        )
        widths[name] = float(np.median(ours / theirs))
    print_table(["In g", "The MAP's interval over NUTS's, in the median"], widths.items())
    if ratio > 0.25 or gb > 2 or not 0.85 <= widths["tau"] <= 1.15:
        raise SystemExit("The posteriors are too slow or too large, or the intervals differ.")


if __name__ == "__main__":
    main()
