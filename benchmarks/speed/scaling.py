"""The time and memory of a five-band likelihood's gradient, from 1,000 to 1,000,000 points."""

from __future__ import annotations

import resource
import sys
from functools import partial

import jax
import numpy as np

import jaxdrw
from benchmarks.common import best_times, print_table
from benchmarks.one_object.table2 import published


def peak_megabytes() -> float:
    """Of this whole process so far, so the sizes must come in rising order."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6


def main() -> None:
    params, rng, rows = published(), np.random.default_rng(0), []
    for n in (10**3, 10**4, 10**5, 10**6):
        band = rng.integers(0, 5, n)
        time, value = rng.uniform(0, n, n), rng.normal(params.mu[band], 0.1)
        lc = jaxdrw.LightCurve(time, value, np.full(n, 0.1), band=band)
        arguments = jax.device_put((params, lc))
        gradient = jax.jit(jax.value_and_grad(jaxdrw.log_likelihood)).lower(*arguments).compile()
        seconds = best_times({"": partial(gradient, *arguments)}, seconds=0.5)[""]
        scratch = gradient.memory_analysis().temp_size_in_bytes / 1e6
        rows.append([n, 1e3 * seconds, 1e9 * seconds / n, scratch, peak_megabytes()])
    print_table(
        ["Points", "Value and gradient (ms)", "ns a point", "Its memory (MB)", "Process peak (MB)"],
        rows,
    )


if __name__ == "__main__":
    main()
