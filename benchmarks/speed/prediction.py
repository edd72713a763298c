"""The peak memory and the time of predicting five bands at 100,000 times."""

from __future__ import annotations

import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import jaxdrw
from benchmarks.common import print_table, quiet, timed

TIMES = 100_000
CASES = ("fixed parameters", "fixed parameters, 3 joint draws", "posterior")


def measure(case: str, saved: Path) -> tuple[float, float]:
    """The seconds, and the whole process's peak in MB."""
    fit = jaxdrw.load(saved)
    lc, draws = fit.lightcurve, 3 * ("draws" in case)
    time = np.linspace(lc.time[0] - 100, lc.time[-1] + 100, TIMES)
    if case == "posterior":
        seconds, _ = timed(lambda: fit.predict(time).mean)
    else:
        seconds, _ = timed(lambda: jaxdrw.predict(fit.params, lc, time, draws=draws).mean)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e3)


def save_posterior(path: Path) -> None:
    quiet()
    jaxdrw.fit(jaxdrw.example().lightcurve, draws=200).save(path)


def main() -> None:
    # A process for each step, as a peak never falls, and a child inherits its parent's.
    context = multiprocessing.get_context("spawn")
    with (
        TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool,
    ):
        saved = Path(folder) / "fit.nc"
        pool.submit(save_posterior, saved).result()
        rows = [[case, *pool.submit(measure, case, saved).result()] for case in CASES]
    print_table([f"{TIMES:,} times", "seconds", "peak MB"], rows)


if __name__ == "__main__":
    main()
