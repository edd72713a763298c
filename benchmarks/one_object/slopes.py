"""Bending power laws: their accuracy and coverage, real AGN's slopes, and the test of a walk.

Name studies to run only those.
"""

from __future__ import annotations

import sys

import jax
import numpy as np

import jaxdrw
from benchmarks import fourier
from benchmarks.common import data_path, print_table, run_studies
from benchmarks.one_object import censoring
from benchmarks.signals.searches import quasars, walk_on_real_cadence
from jaxdrw.statespace.equations import cross_spectrum

CURVES = 300
DAY = 86_400  # seconds
PIORAN = 2.78, 0.23  # the high slope of their stored posterior (Lefkir et al. 2025)


def accuracy() -> list[str]:
    """The relative error of the filters' spectrum, for slopes from 0 to 4 and any bend."""
    kernel, rows = jaxdrw.BendingPowerLaw().kernel, []
    jaxdrw.example()  # turns on double precision

    @jax.jit
    def made(values: dict[str, float], frequency: np.ndarray) -> jax.Array:
        equations = jax.tree.map(lambda part: part[None], kernel.equation(values))
        return cross_spectrum(frequency, equations, np.ones((1, 1)))[:, 0, 0].real

    def errors(slopes: np.ndarray, decades: int, rng: np.random.Generator) -> np.ndarray:
        shape, frequency = (*slopes, 10 ** rng.uniform(0, decades)), np.logspace(-decades, 0, 200)
        values = dict(zip(("low_slope", "high_slope", "bend_period"), shape, strict=True))
        values |= {"rms": 1.0, "shortest_period": 1.0, "longest_period": 10.0**decades}
        ratio = made(values, frequency) / fourier.bending(frequency, *shape)
        return abs(ratio / np.median(ratio) - 1)

    for decades in (2, 3, 4, 5):
        rng = np.random.default_rng(decades)
        usual = [errors(np.sort(rng.uniform(0, 4, 2)), decades, rng) for _ in range(CURVES)]
        sharp = [errors(np.array([0.0, 4.0]), decades, rng) for _ in range(CURVES)]
        found = (np.median(usual), np.quantile(usual, 0.95), np.quantile(sharp, 0.95))
        rows.append([decades, *(f"{error:.2%}" for error in found)])
    print_table(["Decades", "Median error", "95% within", "The same, for slopes 0 and 4"], rows)
    return ["accuracy"] * any(float(row[2][:-1]) > 5 for row in rows)


def seasonal(rng: np.random.Generator, bands: str) -> jaxdrw.LightCurve:
    """Eight seasons of eight months, with 450 points shared among the bands and errors of 0.015."""
    time = 365.25 * (rng.integers(8, size=450) + rng.uniform(0, 2 / 3, 450))
    return jaxdrw.LightCurve(time, 0 * time, 0 * time + 0.015, band=np.resize(list(bands), 450))


def coverage(method: str = "map", count: int = CURVES) -> list[str]:
    """The share of intervals that hold the truth, on curves that no filter made."""
    rows, missed = [], []
    for bands in ("g", "gri"):
        truth, curves = [], []
        for seed in range(count):
            rng = np.random.default_rng([seed, len(bands), 33])
            truth.append((rng.uniform(0, 1.2), rng.uniform(1.5, 3.2), 10 ** rng.uniform(2, 3.2)))
            curves.append(fourier.synthesised(rng, seasonal(rng, bands), truth[-1], 0.15))
        table = jaxdrw.fit_many(curves, jaxdrw.BendingPowerLaw(), method=method)
        low, high, bend = np.transpose(truth)
        middle = 10 ** table[["log10_shortest_period", "log10_longest_period"]].mean(axis=1)
        slope = low + (high - low) / (1 + (middle / bend) ** (high - low))
        known = {"low_slope": low, "high_slope": high, "log10_bend_period": np.log10(bend)}
        for name, true in (known | {"slope": slope}).items():
            lower, upper = (table[f"{name}_g_{end}"] for end in ("lower", "upper"))
            is_in, error = (lower < true) & (true < upper), table[f"{name}_g"] - true
            is_measured = table[f"measured_{name.removeprefix('log10_')}"]
            shares = (is_in.mean(), is_measured.mean(), is_in[is_measured].mean())
            rows.append([len(bands), name, float(error.median()), *(f"{s:.0%}" for s in shares)])
            missed += [f"{name} in {bands}"] * (not 0.6 <= shares[0] <= 0.78)
        print(f"{table['converged'].mean():.1%} converged in {bands}.", file=sys.stderr)
    print_table(["Bands", "Quantity", "Bias", "Covered", "Measured", "Covered if measured"], rows)
    return missed


def posterior_coverage() -> list[str]:
    return coverage("nuts", 60)


def real() -> list[str]:
    """The MAPs of blazars and of two Seyferts, and the posterior of Pioran's simulation."""
    blazars = ("3C273", "3C454.3", "PG1553")
    files = [f"high_energy/{name}_{bins}.csv" for name in blazars for bins in ("weekly", "monthly")]
    curves = {name: jaxdrw.read(data_path(name)) for name in (*files, "single/Zw229_kepler.csv.xz")}
    seconds, *counts = np.loadtxt(data_path("high_energy/NGC4051_xmm.dat"), skiprows=1).T
    curves["NGC 4051"] = jaxdrw.LightCurve(seconds / DAY, *counts, unit="flux", exposure=100 / DAY)
    rows, at_200 = [], []
    for name, lc in curves.items():
        walk, fit = (jaxdrw.fit(lc, m, method="map") for m in (None, jaxdrw.BendingPowerLaw()))
        (band,), summary = lc.bands, fit.summary()
        period = 200.0 if name in files else np.sqrt(fit.params.shortest_period * np.ptp(lc.time))
        at_200.append(slope := fit.spectral_slope(band, 1 / period).iloc[0])
        shape = (
            summary.loc[f"{p}[{band}]"] for p in ("low_slope", "high_slope", "log10_bend_period")
        )
        rows.append([name, f"{walk.diagnostics['p_walk']:.1g}", walk.verdicts["measured_tau"]])
        rows[-1] += [fit.log_likelihood - walk.log_likelihood, float(period)]
        rows[-1] += [f"{row['mean']:.2f} ± {row['sd']:.2f}" for row in (slope, *shape)]
        rows[-1].append(
            " ".join([key for key, yes in fit.verdicts.items() if yes is True] + fit.concerns)
        )
    header = ["File", "p of a walk", "τ measured", "Gain", "Period", "Slope there", "Low", "High"]
    print_table([*header, "log10 bend", "Verdicts and concerns"], rows)
    missed = ["blazars' bins"] * any(
        abs(at_200[j]["mean"] - at_200[j + 1]["mean"]) > 0.35 for j in (0, 2, 4)
    )
    missed += ["blazars' walks"] * any(float(rows[j][1]) >= 0.01 for j in (0, 2))
    fit = jaxdrw.fit(
        jaxdrw.read(data_path("single/bending_simulated.csv")), jaxdrw.BendingPowerLaw()
    )
    print(fit, end="\n\n")
    high = fit.summary().loc["high_slope[value]", "median"]
    return missed + ["Pioran"] * bool(abs(high - PIORAN[0]) > 0.5 * PIORAN[1])


def dense_walk(seed: int, bands: str = "g") -> jaxdrw.LightCurve:
    rng = np.random.default_rng([seed, 35])
    rows, tau = seasonal(rng, bands), 10 ** rng.uniform(0.5, 4) * np.ones(len(bands))
    params = jaxdrw.Params(20 + 0 * tau, 0.2 * np.sqrt(2 / tau), tau, 0.9, bands=tuple(bands))
    return jaxdrw.simulate(params, rows.time, rows.band, 10 ** rng.uniform(-2.7, -1), seed=seed)


def red(seed: int) -> jaxdrw.LightCurve:
    rng = np.random.default_rng([seed, 36])
    return fourier.synthesised(rng, seasonal(rng, "g"), (1.0, 2.7, 1000.0), 0.15)


def walks() -> list[str]:
    """How often the default fit rejects the shape of a walk."""
    true_walks = {
        "Walks on Stripe 82's cadences, in g and r": walk_on_real_cadence,
        "Walks of 450 points, with τ from 3 to 10,000 days": dense_walk,
        "The same in five bands": lambda seed: dense_walk(seed, "ugriz"),
        "Walks of log-normal flux, in bins and with limits": lambda seed: censoring.fermi(
            np.random.default_rng([seed, 37])
        ).astype(str),
    }
    others = {
        "Walks with bad points, a bad night and wrong errors": lambda seed: walk_on_real_cadence(
            seed, spoiled=True
        ),
        "Slopes of 1 and 2.7, in 450 points": red,
    }
    curves = {name: map(make, range(CURVES)) for name, make in (true_walks | others).items()}
    shares = {
        name: float(jaxdrw.fit_many(each)["flag_not_a_walk"].mean())
        for name, each in (curves | {"Stripe 82 quasars, in five bands": quasars()}).items()
    }
    print_table(["Curves", "Rejected"], [[name, f"{share:.1%}"] for name, share in shares.items()])
    return [name for name in true_walks if shares[name] > 0.03]


STUDIES = {study.__name__: study for study in (accuracy, coverage, posterior_coverage, real, walks)}


def main() -> None:
    run_studies(STUDIES)


if __name__ == "__main__":
    main()
