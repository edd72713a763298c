"""The demo's fit over 20 seeds: how often its intervals cover the truth."""

from __future__ import annotations

import numpy as np

from benchmarks.common import print_table, quiet
from jaxdrw.cli.examples import fit_example
from jaxdrw.results.quantities import tabulate

SEEDS = 20


def main() -> None:
    quiet()
    gaps: dict[str, list[tuple[bool, bool]]] = {}
    for seed in range(SEEDS):
        fit, truth = fit_example(seed)
        rows = fit.summary()
        true = tabulate(truth.checked(fit.lightcurve.bands), truth.model, fit.axes)
        for name, value in zip(*true, strict=True):
            row = rows.loc[name]
            inside = (row["lower"] < value < row["upper"], abs(value - row["mean"]) < 2 * row["sd"])
            gaps.setdefault(name.partition("[")[0], []).append(inside)
    gaps["all"] = [pair for own in gaps.values() for pair in own]
    table = [[f"`{name}`", *(f"{x:.0%}" for x in np.mean(own, 0))] for name, own in gaps.items()]
    print_table(["Quantity", "In the 68.3% interval", "Within 2 SD"], table)


if __name__ == "__main__":
    main()
