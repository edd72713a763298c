"""The searches' false alarms on walks that have limits, bins or a log-normal flux."""

from __future__ import annotations

from functools import partial

import numpy as np

import jaxdrw
from benchmarks.common import print_table, quiet
from benchmarks.one_object import censoring

OBJECTS = 200
FILES = {
    "The faintest 40% as limits": partial(censoring.limited, 0.4),
    "Alerts, with their non-detections": censoring.alerts,
    "Log-normal flux, with errors of 50%": partial(censoring.lognormal, 0.5),
    "Fermi's columns": censoring.fermi,
}


def main() -> None:
    quiet()
    rows = []
    for name, make in FILES.items():
        tables = (make(np.random.default_rng([seed, 34]))[:125] for seed in range(OBJECTS))
        curves = [table.astype(str) for table in tables]
        shares = []
        for task in ("period", "flare", "change"):
            limits = {"periods" if task == "period" else "durations": (100, 600)}
            table = jaxdrw.fit_many(curves, task=task, simulations=39, **limits)
            shares.append(np.mean(table["false_alarm"][table["status"] == "ok"] <= 0.05))
        rows.append([name, *(f"{share:.1%}" for share in shares)])
    print_table(["Under a false alarm of 0.05", "Periods", "Flares", "Changes"], rows)


if __name__ == "__main__":
    main()
