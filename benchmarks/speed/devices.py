"""One object's fit and each kind of batch, on the CPU's cores and on a GPU if JAX sees one.

Name `cpu` or `gpu` to run on that alone, and any of the jobs to run only those.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd

import jaxdrw
from benchmarks.common import print_table, quiet, timed
from jaxdrw.runtime.devices import computing

KINDS = 256  # distinct simulated quasars, each of 180 points in five bands
MAPS, OSCILLATORS, POSTERIORS, MEMBERS, DENSITIES = 8192, 256, 64, 2048, 1024  # in each batch


def jobs() -> dict[str, tuple[str, Callable[[], Any]]]:
    """Each job's title, and a call that gives what the devices must agree on, if anything."""
    curves = [jaxdrw.example(seed=seed).lightcurve for seed in range(KINDS)] * (MAPS // KINDS)
    batch, truth = jaxdrw.stack(curves[:DENSITIES]), jaxdrw.example()[1]

    def density(params: jaxdrw.Params) -> jax.Array:
        gp = jaxdrw.GaussianProcess(params, batch.time, batch.band, batch.error, mask=batch.mask)
        return gp.log_prob(batch.value).sum()

    def heights(count: int, *model: Any) -> Any:
        return jaxdrw.fit_many(curves[:count], *model)["log_posterior"].to_numpy()

    def posteriors() -> None:
        jaxdrw.fit_many(curves[:POSTERIORS], method="nuts", ess=100)

    def population() -> None:
        jaxdrw.fit_population(curves[:MEMBERS], pd.DataFrame({"id": range(MEMBERS)}))

    gradient = computing(batch=True)(partial(jax.jit(jax.value_and_grad(density)), truth))
    return {
        "gradient": (f"`GaussianProcess`: the gradient of {DENSITIES:,}", lambda: gradient()[0]),
        "one": ("One MAP", lambda: jaxdrw.fit(curves[0], method="map").log_likelihood),
        "maps": (f"{MAPS:,} MAPs", partial(heights, MAPS)),
        "oscillators": (
            f"{OSCILLATORS} MAPs of `DHO`",
            partial(heights, OSCILLATORS, jaxdrw.DHO()),
        ),
        "population": (f"A population of {MEMBERS:,}", population),
        "posteriors": (f"{POSTERIORS} posteriors, with an ESS of 100", posteriors),
    }


def main() -> None:
    quiet()
    seen = ["cpu"] if jax.default_backend() == "cpu" else ["cpu", "gpu"]
    devices, rows, differ = [name for name in seen if name in sys.argv] or seen, [], []
    every = jobs()
    for title, job in [every[name] for name in sys.argv if name in every] or every.values():
        row, results = [title], []
        for os.environ["JAXDRW_DEVICE"] in devices:
            (first, result), (again, _) = timed(job), timed(job)
            print(f"{title}, on the {os.environ['JAXDRW_DEVICE']}: {first:.3g} s, {again:.3g} s")
            row, results = [*row, first, again], [*results, result]
        rows.append(row)
        # An optimiser with many starts may end at another mode for the odd object.
        if results[0] is not None and np.mean(abs(results[0] - results[-1]) < 1e-3) < 0.95:
            differ.append(title)
    columns = (f"{name.upper()}, {run} (s)" for name in devices for run in ("first", "again"))
    print_table(["Job", *columns], rows)
    if differ:
        raise SystemExit(f"The two devices disagree in: {', '.join(differ)}.")


if __name__ == "__main__":
    main()
