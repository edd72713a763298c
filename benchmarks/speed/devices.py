"""One object's fit and each kind of batch, on the CPU and on a GPU if JAX sees one."""

from __future__ import annotations

import os
from collections.abc import Callable
from functools import partial

import jax
import numpy as np

import jaxdrw
from benchmarks.common import print_table, quiet, timed
from jaxdrw.runtime.devices import computing

MAPS, POSTERIORS, DENSITIES = 2048, 64, 1024  # the objects in each batch


def jobs(curves: list[jaxdrw.LightCurve]) -> dict[str, Callable[[], object]]:
    batch, truth = jaxdrw.stack(curves[:DENSITIES]), jaxdrw.example()[1]

    def density(params: jaxdrw.Params) -> jax.Array:
        gp = jaxdrw.GaussianProcess(params, batch.time, batch.band, batch.error, mask=batch.mask)
        return gp.log_prob(batch.value).sum()

    gradient = jax.jit(jax.value_and_grad(density))
    return {
        "One object, 100 NUTS steps": partial(jaxdrw.fit, curves[0], chains=1, warmup=50, draws=50),
        f"{MAPS:,} MAPs": lambda: jaxdrw.fit_many(curves)["log_posterior"],
        f"{POSTERIORS} posteriors, with an ESS of 100": partial(
            jaxdrw.fit_many, curves[:POSTERIORS], method="nuts", ess=100
        ),
        f"`GaussianProcess`, the gradient of {DENSITIES:,} objects": computing(batch=True)(
            lambda: np.array([gradient(truth)[0]])
        ),
    }


def main() -> None:
    quiet()
    curves = [jaxdrw.example(seed=seed).lightcurve for seed in range(64)] * (MAPS // 64)
    devices = ["cpu"] if jax.default_backend() == "cpu" else ["cpu", "gpu"]
    rows, heights = [], []
    for os.environ["JAXDRW_DEVICE"] in devices:
        results = []
        for name, job in jobs(curves).items():
            (first, result), (second, _) = timed(job), timed(job)
            rows.append([os.environ["JAXDRW_DEVICE"], name, first, second])
            results.append(result)
        heights.append(np.append(results[1], results[3]))  # those that use no random numbers
    print_table(["Device", "Job", "First (s)", "Again (s)"], rows)
    if len(devices) == 1:
        print("JAX sees no GPU, so there is nothing to compare.")
    elif not np.allclose(*heights, rtol=0, atol=1e-3):
        raise SystemExit("The two devices disagree.")


if __name__ == "__main__":
    main()
