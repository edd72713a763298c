"""A bending power law's cost beside the oscillator's, and its growth with the number of points."""

from __future__ import annotations

from functools import partial

import numpy as np

import jaxdrw
from benchmarks.common import (
    QUASAR,
    best_times,
    data_path,
    print_table,
    quasar,
    quiet,
    run_command,
    timed,
)
from benchmarks.fourier import synthesised
from benchmarks.speed.as_measured import memory, seconds

MODELS = {"bending": jaxdrw.BendingPowerLaw(), "dho": jaxdrw.DHO()}
ONE_BAND = "single/bending_simulated.csv"


def beside_the_oscillator() -> list[str]:
    one, five = jaxdrw.read(data_path(ONE_BAND)), quasar()
    posteriors = {
        name: np.median([timed(partial(jaxdrw.fit, one, model, seed=s))[0] for s in range(4)][1:])
        for name, model in MODELS.items()
    }
    maps = best_times({n: partial(jaxdrw.fit, five, m, method="map") for n, m in MODELS.items()})

    def command(file: str, method: str) -> dict[str, float]:
        words = "fit", data_path(file), "--method", method, "--kernel"
        return {name: run_command(*words, name, cache=None)[0] for name in MODELS}

    cases = {
        "One band's posterior, once compiled": (posteriors, 2),
        "One band's posterior, as a whole command": (command(ONE_BAND, "nuts"), 2),
        "A five-band MAP, once compiled": (maps, 3),
        "A five-band MAP, as a whole command": (command(QUASAR, "map"), 3),
    }
    rows = [[name, *at.values(), at["bending"] / at["dho"]] for name, (at, _) in cases.items()]
    print_table(["Fit", "Bending (s)", "Oscillator (s)", "Ratio"], rows)
    return [name for name, (at, most) in cases.items() if at["bending"] > most * at["dho"]]


def growth() -> list[str]:
    def curve(n: int, seed: int) -> jaxdrw.LightCurve:
        time = (rng := np.random.default_rng([n, seed])).uniform(0, 3000, n)
        rows = jaxdrw.LightCurve(time, 0 * time, 0 * time + 0.01, band=np.resize(list("gri"), n))
        return synthesised(rng, rows, (1.0, 2.7, 500.0), 0.2)

    model, sizes = MODELS["bending"], (750, 7500)
    times = [seconds([curve(n, seed) for seed in range(3)], model) for n in sizes]
    bytes_used = [memory(curve(n, 0), model) for n in sizes]
    rows = [[n, t, used / 1e6] for n, t, used in zip(sizes, times, bytes_used, strict=True)]
    print_table(["Points in three bands", "MAP (s)", "Its memory (MB)"], rows)
    return ["growth"] * (max(times[1] / times[0], bytes_used[1] / bytes_used[0]) > 14)


def main() -> None:
    quiet()
    if missed := beside_the_oscillator() + growth():
        raise SystemExit(f"Outside its limits: {'; '.join(missed)}.")


if __name__ == "__main__":
    main()
