"""Periods and flares: false alarms in red noise and in real quasars, and what is found if added.

Name studies to run only those. Each search takes at most 299 simulations.
"""

from __future__ import annotations

from functools import cache, partial

import numpy as np
import pandas as pd
from astropy.timeseries import LombScargle

import jaxdrw
from benchmarks import messy
from benchmarks.common import data_path, print_table

FIND = {"period": jaxdrw.find_period, "flare": jaxdrw.find_flares}
WALKS, MESSY_WALKS, QUASARS, COMPARED, STARS = 500, 200, 206, 60, 250


@cache
def quasars() -> list[jaxdrw.LightCurve]:
    return [jaxdrw.read(path) for path in sorted(data_path("s82/sample").iterdir())]


@cache
def well_observed() -> list[jaxdrw.LightCurve]:
    return [lc for lc in quasars() if lc.counts.get("g", 0) + lc.counts.get("r", 0) > 100]


def search(kind: str, lc: jaxdrw.LightCurve, seed: int) -> dict[str, float]:
    found = FIND[kind](lc, simulations=299, seed=seed, progress=False)
    doubted = bool({"aliased", "incomplete_flare"}.intersection(found.flags))
    return dict(found.candidates().iloc[0]) | {"converged": found.converged, "doubted": doubted}


def walk_on_real_cadence(seed: int, *, spoiled: bool = False) -> jaxdrw.LightCurve:
    """A walk in g and r on a real cadence, with τ from a hundredth of the baseline to all of it.

    `spoiled` has errors understated by a third, 2% of points 5 to 20 errors off, and a bad night.
    """
    rng = np.random.default_rng([seed, 15])
    real = well_observed()[seed % len(well_observed())].select(bands=["g", "r"])
    tau, rms = np.ptp(real.time) * 10 ** rng.uniform(-2, 0), 10 ** rng.uniform(-1.1, -0.6)
    sigma = rms * np.sqrt(2 / tau) * np.array([1.0, 0.85])
    params = jaxdrw.Params(mu=[20.0, 19.8], sigma=sigma, tau=[tau, tau], rho=[[1, 0.95], [0.95, 1]])
    lc = jaxdrw.simulate(params, real.time, real.band, real.error * (1 + spoiled / 2), seed=seed)
    if spoiled:
        off = (rng.random(n := len(lc)) < 0.02) * rng.choice([-1, 1], n) * rng.uniform(5, 20, n)
        night = abs(lc.time - rng.choice(lc.time)) < 0.4
        value = lc.value + off * real.error - night * rng.uniform(0.2, 1.0)
        lc = lc.replace(value=value, error=real.error)
    return lc


def walk(kind: str, seed: int, *, spoiled: bool = False) -> messy.Rows:
    lc = walk_on_real_cadence(seed, spoiled=spoiled)
    g = lc.select(bands=["g"])
    periodogram, limits = LombScargle(g.time, g.value, g.error), (2 / np.ptp(lc.time), 0.1)
    limits = dict(zip(("minimum_frequency", "maximum_frequency"), limits, strict=True))
    usual = periodogram.false_alarm_probability(periodogram.autopower(**limits)[1].max(), **limits)
    return [search(kind, lc, seed) | {"lomb_scargle": float(usual)}]


def real(kind: str, index: int) -> messy.Rows:
    return [search(kind, quasars()[index].select(bands=["g", "r"]), index)]


@cache
def stars() -> list[jaxdrw.LightCurve]:
    table = pd.read_csv(data_path("s82/rr_lyrae.csv.xz"))
    return [jaxdrw.read(rows, bands=["g", "r"]) for _, rows in table.groupby("id")]


def rr_lyrae(index: int) -> messy.Rows:
    """Their periods are under a day, so every candidate in the default range is false."""
    return [search("period", stars()[index], index)]


def in_a_season(rng: np.random.Generator, lc: jaxdrw.LightCurve, margin: float = 0.0) -> float:
    """A time between visits that are under 30 days apart, with this share of them on each side."""
    gaps, place = np.diff(lc.time), np.linspace(0, 1, len(lc) - 1)
    inside = np.flatnonzero((gaps < 30) & (abs(place - 0.5) <= 0.5 - margin))
    gap = rng.choice(inside, p=gaps[inside] / gaps[inside].sum())
    return lc.time[gap] + rng.random() * gaps[gap]


def flare(age: np.ndarray) -> np.ndarray:
    """It rises as a Gaussian of 10 days and decays over 60, which is not the model's shape."""
    return np.exp(-np.where(age < 0, (age / 10) ** 2 / 2, age / 60))


def added(kind: str, index: int, bands: str = "gr") -> messy.Rows:
    """A sinusoid of 0.15 mag and 30 to 120 days; or a flare of 0.5 mag that peaks in a season."""
    if index >= len(well_observed()):
        return []
    rng, lc = np.random.default_rng([index, 16]), well_observed()[index]
    if kind == "period":
        name, truth = "period", rng.uniform(30, 120)
        signal, reach = 0.15 * np.sin(2 * np.pi * (lc.time / truth + rng.random())), 0.05 * truth
    else:
        name, truth, reach = "time", in_a_season(rng, lc), 30.0
        signal = -0.5 * flare(lc.time - truth)
    row = search(kind, lc.replace(value=lc.value + signal).select(bands=list(bands)), index)
    return [row | {"right": abs(row[name] - truth) < reach}]


def report(rows: pd.DataFrame) -> None:
    chance = rows["false_alarm"]
    shares = {"False alarm under 0.05": chance < 0.05, "Under 0.01": chance < 0.01}
    shares["And flagged as an alias or one-sided"] = (chance < 0.01) & rows["doubted"]
    if "right" in rows:
        shares["And right"] = (chance < 0.01) & rows["right"]
    if "lomb_scargle" in rows:
        shares["Lomb-Scargle's under 0.05"] = rows["lomb_scargle"] < 0.05
    shares["Converged"] = rows["converged"]
    print_table(
        ["Curves", *shares], [[len(rows), *(f"{own.mean():.1%}" for own in shares.values())]]
    )


STUDIES = {
    f"{kind}_{name}": (partial(measure, kind), count, report)
    for kind in FIND
    for name, (measure, count) in {
        "walks": (walk, WALKS),
        "spoiled": (partial(walk, spoiled=True), MESSY_WALKS),
        "real": (real, QUASARS),
        "added": (added, QUASARS),
        "added_r": (partial(added, bands="r"), COMPARED),
        "added_gr": (added, COMPARED),
        "added_ugriz": (partial(added, bands="ugriz"), COMPARED),
    }.items()
} | {"period_rr_lyrae": (rr_lyrae, STARS, report)}


def main() -> None:
    messy.run(STUDIES)


if __name__ == "__main__":
    main()
