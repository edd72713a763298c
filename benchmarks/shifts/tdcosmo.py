"""Delays of the daily monitored lenses of TDCOSMO XVII (Dux et al. 2025), and of curves like them.

Name studies to run only those.
"""

from __future__ import annotations

from functools import cache, partial
from itertools import combinations

import numpy as np
import pandas as pd

import jaxdrw
from benchmarks import messy
from benchmarks.common import data_path, print_table, timed

LENSES, UNRELATED, QUADS, SAMPLED_QUADS = 11, 200, 70, 20


@cache
def lenses() -> list[tuple[str, jaxdrw.LightCurve, pd.DataFrame]]:
    delays = pd.read_csv(data_path("tdcosmo17/delays.txt"), sep=" ").groupby("lens")
    return [(name, jaxdrw.read(data_path(f"tdcosmo17/{name}.csv")), rows) for name, rows in delays]


def real(index: int, **changes: bool) -> messy.Rows:
    """The default model, with any of its parts turned off."""
    name, lc, rows = lenses()[index]
    lens = jaxdrw.Lens(reference=rows["reference"].iloc[0], **changes)
    seconds, fit = timed(lambda: jaxdrw.fit_delays(lc, lens, method="map", progress=False))
    found = messy.rows_of(fit, dict(zip(rows["image"], rows["delay"], strict=True)))
    return [row | {"lens": name, "seconds": seconds} for row in found]


def report_real(rows: pd.DataFrame) -> None:
    """The listed delays have no errors, so agreement allows 1.5 days and 2% for them."""
    allowed = 3 * np.hypot(rows["sd"], 1.5 + 0.02 * abs(rows["true"]))
    rows["agrees"] = (rows["sd"] < 12) & (abs(rows["median"] - rows["true"]) < allowed)
    table = [
        [
            r.lens,
            r.follower,
            r.true,
            f"{r.median:.1f} ± {r.sd:.1f}",
            r.log_odds,
            r.agrees,
            r.reliable,
        ]
        for r in rows.itertuples()
    ]
    print_table(["Lens", "Image", "Listed", "jaxdrw", "Log odds", "Agrees", "Reliable"], table)
    agrees, reliable = rows["agrees"], rows["reliable"]
    counts = [int(own.sum()) for own in (agrees, agrees & reliable, reliable & ~agrees)]
    header = ["Delays", "Agree", "And are reliable", "Reliable, and do not agree", "Seconds"]
    print_table(header, [[len(rows), *counts, rows.groupby("lens")["seconds"].first().sum()]])


def unrelated(index: int) -> messy.Rows:
    """Two real images from different lenses, moved to the same dates."""
    images = [(name, lc.select(images=[image])) for name, lc, _ in lenses() for image in lc.images]
    pairs = [(a, b) for (first, a), (second, b) in combinations(images, 2) if first != second]
    first, second = pairs[np.random.default_rng(17).permutation(len(pairs))[index]]
    lc = messy.side_by_side({"A": first, "B": second}, "image")
    return messy.rows_of(jaxdrw.fit_delays(lc, method="map", progress=False))


def quad(seed: int, method: str = "map") -> messy.Rows:
    """Two seasons of 60 nights. The source is an oscillator, and each image has red noise."""
    rng = np.random.default_rng([seed, 4])
    nights = np.concatenate([365 * year + rng.choice(180, 60, replace=False) for year in range(2)])
    values = {"mu": 19.0, "rms": 0.2, "damping_ratio": 3.0, "natural_period": 200.0}
    source = jaxdrw.KernelParams(jaxdrw.DHO(), values | {"tau_perturb": rng.uniform(0.5, 4)}, ["r"])
    truth = dict(zip("BCD", rng.uniform(-35, 35, 3), strict=True))
    time = nights + rng.uniform(0, 0.2, len(nights))
    lc = jaxdrw.simulate_lens(source, time, "r", 0.012, delays=truth, seed=seed)
    noise = messy.own_noise(lc, rng, rng.uniform(0.004, 0.015, 4), rng.uniform(10, 40))
    lc = lc.replace(value=lc.value + noise)
    fit = jaxdrw.fit_delays(lc, window=(-100, 100), method=method, seed=seed, progress=False)
    return messy.rows_of(fit, truth)


STUDIES = {
    "real": (real, LENSES, report_real),
    "unsmoothed": (partial(real, smoothing=False), LENSES, report_real),
    "equal": (partial(real, unequal=False), LENSES, report_real),
    "unrelated": (unrelated, UNRELATED, messy.report_false_alarms),
    "quads": (quad, QUADS, messy.report_coverage),
    "sampled_quads": (partial(quad, method="nuts"), SAMPLED_QUADS, messy.report_coverage),
}


def main() -> None:
    messy.run(STUDIES)


if __name__ == "__main__":
    main()
