"""Time delays: real lenses, coverage on simulated doubles, and the paper's largest case.

Name parts to run only those: `python -m benchmarks delays real coverage largest`.
"""

from __future__ import annotations

import sys

import numpy as np

import jaxdrw
from benchmarks.common import data_path, print_table, quiet

# Files, images, and the published delays with their errors.
LENSES = [
    ("J1206_Eulaers2013.rdb", "AB", {"B": "111.3 ± 3"}),
    ("HE0435_Bonvin2016.rdb", "ABCD", {"B": "8.8 ± 0.8", "C": "1.1 ± 0.7", "D": "13.8 ± 0.9"}),
    ("DESJ0408_Courbin2017.rdb", "AB", {"B": "112.1 ± 2.1"}),
    ("DESJ0408_Courbin2017.rdb", "ABD", {"B": "112.1 ± 2.1", "D": "155.5 ± 12.8"}),
    ("Q0957_r_1996-2016.csv", "AB", {"B": "417 to 421"}),
    ("HE1104_R.csv", "AB", {"B": "-152.2 ± 3"}),
    ("HE1104_?.csv", "AB", {"B": "-152.2 ± 3"}),
    ("HE0435_?.csv", "ABCD", {"B": "8.8 ± 0.8", "C": "1.1 ± 0.7", "D": "13.8 ± 0.9"}),
]


def real() -> None:
    rows = []
    for name, images, published in LENSES:
        files = sorted(data_path("lenses").glob(name))
        fit = jaxdrw.fit_delays(jaxdrw.read(files, images=list(images)))
        for image, value in published.items():
            row, sound = fit.summary().loc[f"delay[{image}]"], fit.reliable_each[f"delay[{image}]"]
            rows.append([name, images, image, value, f"{row['mean']:.1f} ± {row['sd']:.1f}", sound])
    print_table(["file", "images", "delay", "published", "jaxdrw", "reliable"], rows)


def like_q0957(seed: int) -> tuple[jaxdrw.LightCurve, float]:
    """Five seven-month seasons of 25 nights, in g and r."""
    rng = np.random.default_rng([seed, 957])
    nights = np.concatenate([365 * year + rng.choice(210, 25, replace=False) for year in range(5)])
    time = nights + rng.uniform(0, 0.2, len(nights))
    source = jaxdrw.Params(
        mu=[17.2, 17.0], sigma=[0.009, 0.006], tau=[300.0, 300.0], rho=[[1, 0.9], [0.9, 1]]
    )
    truth = rng.uniform(400, 440)
    rows = (np.append(time, time + 0.01), np.repeat(["g", "r"], len(time)), 0.012)
    return jaxdrw.simulate_lens(source, *rows, delays={"B": truth}, seed=seed), truth


def coverage(trials: int = 600) -> None:
    results: dict[str, list[tuple[bool, float, float]]] = {"g and r": [], "g": [], "r": []}
    for seed in range(trials):
        lc, truth = like_q0957(seed)
        for name, found in results.items():
            part = lc.select(bands=name.split(" and "))
            fit = jaxdrw.fit_delays(part, window=(370, 470), method="map", progress=False)
            row = fit.summary().loc["delay[B]"]
            found.append((row["lower"] <= truth <= row["upper"], row["sd"], row["mean"] - truth))
    rows = []
    for name, found in results.items():
        covered, sd, miss = np.array(found).T
        rms = float(np.sqrt(np.mean(miss**2)))
        rows.append([name, trials, f"{covered.mean():.1%}", float(np.median(sd)), rms])
    print_table(["bands", "doubles", "68% coverage", "median SD (d)", "RMS error (d)"], rows)


def largest() -> None:
    """Four images in five bands with cubic trends: 103 parameters."""
    rng, j = np.random.default_rng(103), np.arange(5)
    source = jaxdrw.Params(
        mu=20 - 0.2 * j,
        sigma=0.016 - 0.002 * j,
        tau=150.0 + 20 * j,
        rho=0.95 ** abs(j[:, None] - j),
    )
    truth = {"B": 12.0, "C": -31.0, "D": 54.0}
    rows = (rng.uniform(0, 800, 250), np.repeat(list("ugriz"), 50), 0.02)
    lc = jaxdrw.simulate_lens(source, *rows, delays=truth, microlensing=0.0, seed=103)
    cubics = rng.normal(0, 0.05, (4, 5, 4))[lc.image_index, lc.band_index]
    lc = lc.replace(value=lc.value + np.sum(cubics * np.vander(lc.time / 400 - 1, 4), axis=1))
    fit = jaxdrw.fit_delays(lc, jaxdrw.DRW(priors="paper"), microlensing="poly:3")
    table = fit.summary().loc[[f"delay[{image}]" for image in truth]]
    pairs = zip(table.itertuples(), truth.values(), strict=True)
    rows = [[r.Index, true, f"{r.mean:.2f} ± {r.sd:.2f}", r.ess, fit.reliable] for r, true in pairs]
    print_table(["103 parameters", "true", "jaxdrw", "ESS", "reliable"], rows)


def main(parts: list[str] | None = None) -> None:
    quiet()
    for part in (coverage, largest, real):
        if not parts or part.__name__ in parts:
            part()


if __name__ == "__main__":
    main(sys.argv[1:])
