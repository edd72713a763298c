"""200 posteriors, each under a prior with other numbers: compilations and memory."""

from __future__ import annotations

import numpy as np
import numpyro.distributions as dist
import psutil
from jax import monitoring

import jaxdrw
from benchmarks.common import print_table, quiet

FITS, SHOWN = 200, (1, 2, 50, 100, 200)


def main() -> None:
    quiet()
    compiled, rows, process = [], [], psutil.Process()
    monitoring.register_event_duration_secs_listener(
        lambda event, *_, **__: compiled.append(event.endswith("backend_compile_duration"))
    )
    lc = jaxdrw.example().lightcurve.select(bands=["g"])
    for count, longest in enumerate(np.linspace(500, 5000, FITS), start=1):
        priors = jaxdrw.Priors(base="quasar", tau=dist.LogUniform(1, longest))
        jaxdrw.fit(lc, jaxdrw.DRW(priors=priors).plain(), chains=1, warmup=50, draws=50)
        if count in SHOWN:
            maps = len(process.memory_maps(grouped=False))
            rows.append([count, sum(compiled), process.memory_info().rss / 1e6, maps])
    print_table(["Fits", "Compilations so far", "Memory (MB)", "Memory maps"], rows)


if __name__ == "__main__":
    main()
