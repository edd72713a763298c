"""Events added to real quasars: the measured size of a step, and both of two flares.

Name studies to run only those.
"""

from __future__ import annotations

import sys
from itertools import product

import numpy as np

import jaxdrw
from benchmarks.common import print_table, run_studies
from benchmarks.signals.searches import flare, in_a_season, well_observed

QUASARS = 60


def steps() -> list[str]:
    """Fades in g and r. Only one simulation is run, because the size does not depend on them."""
    rows = []
    for size, days in product((0.75, 2.0), (0.01, 3, 30, 300)):
        errors = []
        for index, whole in enumerate(well_observed()[: QUASARS // 2]):
            rng, lc = np.random.default_rng([index, 41]), whole.select(bands=["g", "r"])
            share = (1 + np.tanh(2.2 * (lc.time - in_a_season(rng, lc, 0.2)) / days)) / 2
            faded = lc.replace(value=lc.value + size * share)
            found = jaxdrw.find_changes(faded, simulations=1, progress=False)
            mean, sd = found.summary().loc["amplitude[g]", ["mean", "sd"]]
            errors.append([-mean - size, (-mean - size) / sd])
        error, z = np.transpose(errors)
        shares = (np.mean(abs(z) < sds) for sds in (1, 3))
        rows.append([size, days, float(np.nanmedian(error)), *(f"{s:.0%}" for s in shares)])
        print(rows[-1], file=sys.stderr)
    print_table(["Size (mag)", "Duration (d)", "Bias (mag)", "Within 1 SD", "Within 3 SD"], rows)
    return ["steps"] * bool(np.mean([float(row[-1][:-1]) for row in rows]) < 95)


def two_flares() -> list[str]:
    """The flares of `searches`, over 300 days apart, in five bands."""
    rows = []
    for size in (0.5, 1.0):
        counts = []
        for index, lc in enumerate(well_observed()[:QUASARS]):
            rng, peaks = np.random.default_rng([index, 42]), np.zeros(2)
            while np.ptp(peaks) < 300:
                peaks = np.array([in_a_season(rng, lc) for _ in range(2)])
            flaring = lc.replace(value=lc.value - size * sum(flare(lc.time - at) for at in peaks))
            found = jaxdrw.find_flares(flaring, simulations=112, progress=False).flares
            times = np.array([one["time"] for one in found if one["false_alarm"] < 0.01])
            is_near = abs(times[:, None] - peaks) < 30
            counts.append([is_near.any(axis=0).sum(), (~is_near.any(axis=1)).any()])
        right, wrong = np.transpose(counts)
        rows.append([size, *(f"{np.mean(s):.0%}" for s in (right == 2, right > 0, wrong))])
        print(rows[-1], file=sys.stderr)
    print_table(["Size (mag)", "Both found", "At least one", "A candidate elsewhere"], rows)
    return ["two flares"] * (float(rows[-1][1][:-1]) < 80)


STUDIES = {study.__name__: study for study in (steps, two_flares)}


def main() -> None:
    run_studies(STUDIES)


if __name__ == "__main__":
    main()
