"""Searches on curves that are redder than a walk: their false alarms, with and without a slow term.

The curves have slopes of 1 and 2.7, as quasars do, and come from Fourier synthesis.
"""

from __future__ import annotations

import sys

import numpy as np

import jaxdrw
from benchmarks.common import print_table, quiet
from benchmarks.fourier import synthesised
from benchmarks.signals.searches import well_observed
from jaxdrw.tasks.searches import TASKS

CURVES = 400


def red(seed: int, cadence: str) -> jaxdrw.LightCurve:
    """The bend is at 370 days in the rest frame, for a redshift from 0.5 to 2.5."""
    rng = np.random.default_rng([seed, 38])
    if cadence == "Stripe 82":
        rows = well_observed()[seed % len(well_observed())].select(bands=["g", "r"])
    else:
        time = 365.25 * (rng.integers(6, size=180) + rng.uniform(0, 2 / 3, 180))
        rows = jaxdrw.LightCurve(time, 0 * time, 0 * time + 0.02, band="g")
    shape = 1.0, 2.7, 370 * rng.uniform(1.5, 3.5)
    return synthesised(rng, rows, shape, 10 ** rng.uniform(-1.1, -0.7))


def main() -> None:
    quiet()
    rows, missed = [], []
    for cadence in ("Stripe 82", "Six seasons"):
        curves = [red(seed, cadence) for seed in range(CURVES)]
        for slow in (True, False):
            shares = []
            for name in TASKS:
                table = jaxdrw.fit_many(curves, task=name, simulations=39, plain=not slow)
                shares.append(np.mean(table["false_alarm"][table["converged"]] <= 0.05))
                missed += [f"{name}, {cadence}"] * (slow and not 0.02 <= shares[-1] <= 0.08)
            rows.append(
                [cadence, "Default" if slow else "A plain walk", *(f"{s:.1%}" for s in shares)]
            )
            print(rows[-1], file=sys.stderr)
    print_table(["Cadence", "Red noise", *(f"{name}s at 0.05" for name in TASKS)], rows)
    if missed:
        raise SystemExit(f"Outside its limits: {'; '.join(missed)}.")


if __name__ == "__main__":
    main()
