"""Populations: Burke's AGN, Stripe 82 beside MacLeod's relation, and a simulation of known truth.

Name some of `burke`, `stripe82`, `one_band` and `five_bands` to run those alone.
"""

from __future__ import annotations

import json
import resource
import sys
from collections.abc import Iterator
from itertools import islice
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import jaxdrw
from benchmarks.common import data_path, print_table, quiet, run_command
from benchmarks.surveys.cuts import with_outliers
from jaxdrw.filters import WAVELENGTHS
from jaxdrw.io.catalogue import open_catalogue

TERMS = ("intercept", "log10_wavelength", "M_i", "log_mass")
MACLEOD = {"log10_sf_inf": (-0.51, -0.479, 0.13, 0.18), "log10_tau": (2.4, 0.17, 0.03, 0.21)}
# MacLeod's, with τ shortened so that it reaches about a third of the baseline.
TRUTH = MACLEOD | {"log10_tau": (2.2, 0.17, 0.03, 0.21)}
SCATTER = {"log10_sf_inf": 0.12, "log10_tau": 0.18}
SIMULATED = 2000
MOST_SECONDS, MOST_GB = 600, 2


def command(curves: str, catalogue: str, *options: str) -> tuple[float, dict[str, Any]]:
    """The seconds and the report of `jaxdrw population`, with nothing compiled before."""
    inputs = (data_path(curves), "--catalogue", data_path(catalogue), "--redshift", "z")
    with TemporaryDirectory() as cache:
        seconds, output = run_command("population", *inputs, *options, "--json", cache=cache)
    return seconds, json.loads(output)


def shown(row: Any) -> str:
    return f"{row['mean']:.3f} ± {row['sd']:.3f}"


def burke() -> bool:
    files = ("burke2021/curves.csv", "burke2021/catalogue.csv")
    variants = {"exact": (), "with errors": ("--covariate-errors", "log_mass=log_mass_error")}
    rows, slopes = [], []
    for label, extra in variants.items():
        _, report = command(*files, "--covariates", "log_mass", *extra)
        found = [
            report["parameters"][f"log10_tau[{t}]"] for t in ("intercept", "log_mass", "scatter")
        ]
        rows.append([label, report["objects"], *map(shown, found), " ".join(report["flags"])])
        slopes.append(found[1]["mean"])
    rows.append(["Burke et al. (2021)", "", "2.03", "0.38 ± 0.04", "", ""])
    print_table(["Masses", "Objects", "Intercept", "Slope with mass", "Scatter", "Warnings"], rows)
    return all(0.28 <= slope <= 0.56 for slope in slopes)


def stripe82() -> bool:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    seconds, report = command(
        "s82/QSO_S82.tar.xz", "s82/catalogue.csv", "--covariates", "M_i,log_mass"
    )
    after, found = resource.getrusage(resource.RUSAGE_CHILDREN), report["parameters"]
    cpu = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    gb = after.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    published = coefficients(MACLEOD)
    print_table(
        ["Parameter", "Fitted", "MacLeod et al. (2010)"],
        [[name, shown(row), str(published.get(name, ""))] for name, row in found.items()],
    )
    header = ["Objects", "Seconds", "CPU seconds", "Largest process (GB)", "Warnings"]
    print_table(header, [[report["objects"], seconds, cpu, gb, " ".join(report["flags"])]])
    print_table(["Left out", "Objects"], report["left_out"].items())
    slope, luminosity = (found[f"log10_sf_inf[{term}]"]["mean"] for term in TERMS[1:3])
    agrees = abs(slope + 0.479) <= 0.12 and 0.05 <= luminosity <= 0.2
    return agrees and seconds <= MOST_SECONDS and gb <= MOST_GB


class Noise(NamedTuple):
    """The truth about the stated errors."""

    scale: float = 1.0
    floor: float = 0.0  # magnitudes
    has_outliers: bool = False


NOISES = {
    "20% too large": Noise(1 / 1.2),
    "Right": Noise(),
    "30% too small, with outliers": Noise(1 / 0.7, has_outliers=True),
    "Missing a floor": Noise(floor=0.02),
}


def one_band() -> bool:
    return _simulated(["g"])


def five_bands() -> bool:
    return _simulated([*"ugriz"])


def _simulated(bands: list[str]) -> bool:
    """The default population under each kind of noise, with each miss in SDs."""
    catalogue = pd.read_csv(data_path("s82/catalogue.csv"), index_col="id").dropna()
    real = list(islice(quasars(catalogue, bands), SIMULATED))
    truth = pd.Series(coefficients(TRUTH) | {f"{n}[scatter]": dex for n, dex in SCATTER.items()})
    columns, agrees = {"True": truth.map(str)}, True
    for seed, (label, noise) in enumerate(NOISES.items()):
        curves = dict(simulations(real, catalogue, noise, seed))
        fitted = jaxdrw.fit_population(curves, catalogue, covariates=TERMS[2:], redshift="z")
        print(f"{label}: {len(fitted.objects):,} objects, with the flags {list(fitted.flags)}.")
        summary = fitted.summary()
        misses = ((summary["mean"] - truth) / summary["sd"]).dropna()
        brackets = misses.map(" ({:+.1f})".format).reindex(summary.index, fill_value="")
        columns[label] = summary.apply(shown, axis=1) + brackets
        agrees &= bool((misses.abs() <= 3).all())
        if noise == Noise() and len(bands) > 1:
            regressed = pd.Series(regression(jaxdrw.fit_many(curves), catalogue))
            columns["Right, by regression"] = regressed.map("{:.3f}".format)
    table = pd.DataFrame(columns, summary.index).fillna("")
    print_table(["Parameter", *table.columns], table.itertuples())
    return agrees


def quasars(catalogue: pd.DataFrame, bands: list[str]) -> Iterator[tuple[Any, jaxdrw.LightCurve]]:
    for entry in open_catalogue(data_path("s82/QSO_S82.tar.xz"), bands=bands):
        if entry.id in catalogue.index:
            yield entry.id, entry.load()


def simulations(
    real: list[tuple[Any, jaxdrw.LightCurve]], catalogue: pd.DataFrame, noise: Noise, seed: int
) -> Iterator[tuple[Any, jaxdrw.LightCurve]]:
    """Real quasars' times, stated errors and covariates, with new values."""
    rng = np.random.default_rng(seed)
    for id, lc in real:
        row = catalogue.loc[id]
        x = np.log10([WAVELENGTHS[band] / (1 + row["z"]) / 4000 for band in lc.bands])
        design = np.column_stack(np.broadcast_arrays(1.0, x, row["M_i"], row["log_mass"]))
        sf_inf, tau = (
            10 ** (design @ TRUTH[name] + rng.normal(0, SCATTER[name])) for name in TRUTH
        )
        tau *= 1 + row["z"]
        rho = np.exp(-abs(x[:, None] - x) / 6)  # 0.98 for g and r, and 0.94 for u and z, as is real
        true = jaxdrw.Params(mu=20 + 0 * x, sigma=sf_inf / np.sqrt(tau), tau=tau, rho=rho)
        error = np.hypot(noise.scale * lc.error, noise.floor)
        made = jaxdrw.simulate(true, lc.time, lc.band, error, seed=int(rng.integers(2**31)))
        made = made.replace(error=lc.error)
        yield id, with_outliers(made, rng) if noise.has_outliers else made


def regression(table: pd.DataFrame, catalogue: pd.DataFrame) -> dict[str, float]:
    """Least squares on a survey's fitted values, with a point for each band of each object."""
    table = table[table["converged"]].join(catalogue, on="id")
    stretch, found = np.log10(1 + table["z"]), {}
    x = np.concatenate([np.log10(WAVELENGTHS[band] / 4000) - stretch for band in "ugriz"])
    design = np.column_stack([np.ones(len(x)), x, np.tile(table[list(TERMS[2:])], (5, 1))])
    for name in TRUTH:
        y = np.concatenate(
            [table[f"{name}_{b}"] - stretch * (name == "log10_tau") for b in "ugriz"]
        )
        known = np.isfinite(y)
        best = np.linalg.lstsq(design[known], y[known])[0]
        found |= coefficients({name: best}) | {f"{name}[scatter]": np.nanstd(y - design @ best)}
    return found


def coefficients(relation: dict[str, Any]) -> dict[str, float]:
    return {
        f"{name}[{term}]": value
        for name, values in relation.items()
        for term, value in zip(TERMS, values, strict=True)
    }


def main() -> None:
    quiet()
    studies = {study.__name__: study for study in (burke, stripe82, one_band, five_bands)}
    if missed := [name for name in sys.argv[1:] or studies if not studies[name]()]:
        raise SystemExit(f"Off target: {', '.join(missed)}.")


if __name__ == "__main__":
    main()
