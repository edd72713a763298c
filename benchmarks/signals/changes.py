"""Lasting changes: false alarms in real quasars and in walks, and the share of added ones found.

Name studies to run only those. The real curves have all five bands, and the walks g and r.
"""

from __future__ import annotations

import sys
from functools import partial

import numpy as np

import jaxdrw
from benchmarks.common import print_table, quiet
from benchmarks.signals.searches import quasars, walk_on_real_cadence
from jaxdrw.filters import band_wavelengths

SIMULATIONS = 112  # seven batches, which is the fewest that can give a false alarm under 0.01
FLAGS = ["flag_change_in_gap", "flag_not_lasting"]
ADDED = 60  # quasars that each kind of change is added to
WAVELENGTHS = band_wavelengths(tuple("ugriz"), {})


def with_change(index: int, *, size: float, days: float, slope: float = 0.0) -> jaxdrw.LightCurve:
    """A straight ramp, which is not the model's shape, at a time in the middle half of the data."""
    rng, lc = np.random.default_rng([index, 23]), quasars()[3 * index]
    middle = rng.uniform(*np.quantile(lc.time, [0.25, 0.75]))
    ramp = np.clip((lc.time - middle) / days + 0.5, 0, 1)
    colour = (np.array([WAVELENGTHS[band] for band in lc.band]) / WAVELENGTHS["g"]) ** slope
    return lc.replace(value=lc.value + rng.choice([-size, size]) * ramp * colour)


# Each study's curves, their number, and the limits on its shares under 0.05 and under 0.01.
STUDIES = {
    "real": (lambda index: quasars()[index], 206, (0, 1), (0, 0.05)),
    "walks": (walk_on_real_cadence, 500, (0.02, 0.08), (0, 1)),
    "1mag_100d": (partial(with_change, size=1.0, days=100), ADDED, (0, 1), (0.85, 1)),
    "1mag_bluer": (partial(with_change, size=1.0, days=100, slope=-1), ADDED, (0, 1), (0, 1)),
    "half_100d": (partial(with_change, size=0.5, days=100), ADDED, (0, 1), (0, 1)),
    "1mag_2yr": (partial(with_change, size=1.0, days=730), ADDED, (0, 1), (0, 1)),
}


def main() -> None:
    quiet()
    rows, missed = [], []
    for name in sys.argv[1:] or STUDIES:
        make, count, *limits = STUDIES[name]
        table = jaxdrw.fit_many(map(make, range(count)), task="change", simulations=SIMULATIONS)
        shares = [float(np.mean(table["false_alarm"] < level)) for level in (0.05, 0.01)]
        rows.append([name, count, *shares, *table[FLAGS].mean().astype(float)])
        print(rows[-1], file=sys.stderr)
        missed += [
            name for at, (low, high) in zip(shares, limits, strict=True) if not low <= at <= high
        ]
    print_table(["Curves", "Number", "Under 0.05", "Under 0.01", *FLAGS], rows)
    if missed:
        raise SystemExit(f"Outside its limits: {', '.join(missed)}.")


if __name__ == "__main__":
    main()
