"""What limits, bins and a log-normal flux cost a MAP, beside the same curve without them."""

from __future__ import annotations

import time
from collections.abc import Iterator

import jax
import numpy as np

import jaxdrw
from benchmarks.common import print_table, quiet
from jaxdrw.runtime.programs import program
from jaxdrw.tasks.fit.intervals import find_map

CURVES, TAU, STEP = 8, 200.0, 20.0
WALK = jaxdrw.DRW()
_find_map = program(find_map)


def kinds(k: int, n: int, seed: int) -> Iterator[tuple[str, jaxdrw.LightCurve]]:
    """One walk on n epochs in each of k bands, measured in each way."""
    bands, ones = "griuz"[:k], np.ones(k)
    days, band = np.repeat(STEP * np.arange(n), k), np.tile(list(bands), n)

    def simulated(rms: float, *, lognormal: bool = False, **how: float) -> jaxdrw.LightCurve:
        sigma = rms * (2 / TAU) ** 0.5 * ones
        params = jaxdrw.Params(ones, sigma, TAU * ones, 0.95, bands, lognormal=lognormal)
        return jaxdrw.simulate(params, days, band, rms / 10, seed=seed, unit="flux", **how)

    yield "Plain", (plain := simulated(0.1))
    yield "Exposures of a minute", plain.replace(exposure=1 / 1440)
    yield "40% limits", simulated(0.1, depth=np.quantile(plain.value, 0.4))
    yield "Bins", simulated(0.1, exposure=STEP)
    yield "Log-normal", simulated(1.0, lognormal=True)
    yield "All three", simulated(1.0, lognormal=True, exposure=STEP, depth=0.4)


def seconds(curves: list[jaxdrw.LightCurve], model: jaxdrw.Source = WALK) -> float:
    """The median time of a whole MAP, once it is compiled."""
    times = []
    for lc in 2 * curves:
        start = time.perf_counter()
        jaxdrw.fit(lc, model, method="map")
        times.append(time.perf_counter() - start)
    return float(np.median(np.minimum(*np.reshape(times, (2, -1)))))


def memory(lc: jaxdrw.LightCurve, model: jaxdrw.Source = WALK) -> float:
    """The bytes that the compiled fit works in."""
    compiled = _find_map.lower(model, jax.device_put(model.prepare(lc))).compile()
    return compiled.memory_analysis().temp_size_in_bytes


def main() -> None:
    quiet()
    columns = []
    for k, n, count in ((1, 380, CURVES), (5, 76, CURVES), (1, 3800, 3)):
        each = [dict(kinds(k, n, seed)) for seed in range(count)]
        columns.append({name: seconds([at[name] for at in each]) for name in each[0]})
    short, long = (dict(kinds(1, n, 0)) for n in (380, 3800))
    rows = []
    for name, one in columns[0].items():
        ratios = [column[name] / column["Plain"] for column in columns[:2]]
        ratios += [columns[2][name] / one, memory(long[name]) / memory(short[name])]
        rows.append([name, f"{1e3 * one:.1f}", *(f"{ratio:.1f}" for ratio in ratios)])
    header = [
        "One band (ms)",
        "Over plain",
        "In five bands",
        "Ten times the points",
        "Their memory",
    ]
    print_table(["Curve", *header], rows)


if __name__ == "__main__":
    main()
