"""Simulation-based calibration (Talts et al. 2018) of the sampler with its default settings.

Parameters come from the prior and data from the parameters. If the sampler and the likelihood are
right, each true value's rank among the posterior draws is uniform. The priors are written out here
in NumPy, so that the models' own are on trial too. Name studies to run only those.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import numpyro.distributions as dist
import pandas as pd
from scipy import special, stats

import jaxdrw
from benchmarks.common import print_table, quiet
from jaxdrw.results.quantities import tabulate
from jaxdrw.results.result import LEVELS

POINTS, RANKS, BINS = 32, 100, 10
MU, TYPICAL_ERROR = (20.0, 0.5), 0.03
LOG_WAVELENGTH = np.log([4690 / 6170, 1, 7480 / 6170])  # g, r and i


def log_normal(rng: np.random.Generator, centre: float, dex: float, size: Any = None) -> Any:
    return centre * 10 ** rng.normal(0, dex, size)


def uniform_correlation(rng: np.random.Generator, k: int) -> np.ndarray:
    """LKJ(1), by rejection."""
    while True:
        upper = np.triu(rng.uniform(-1, 1, (k, k)), 1)
        if np.linalg.eigvalsh(rho := upper + upper.T + np.eye(k))[0] > 0:
            return rho


def quasar(rng: np.random.Generator) -> dict[str, Any]:
    values = {"sigma": log_normal(rng, 0.01, 0.5, 3), "tau": log_normal(rng, 300, 0.65, 3)}
    return values | {"rho": uniform_correlation(rng, 3)}


def default(rng: np.random.Generator) -> dict[str, Any]:
    """The pooled priors, and those of the noise."""

    def law(centre: float, dex: float, index: tuple[float, float], scatter: float) -> np.ndarray:
        slope = index[0] + index[1] * rng.standard_t(4)
        scatter *= 10 ** (0.35 * stats.truncnorm.rvs(-1.5, 4, random_state=rng))
        deviations = scatter * rng.standard_t(3, 3)
        return log_normal(rng, centre, dex) * np.exp(slope * LOG_WAVELENGTH) * 10**deviations

    angle = np.where(rng.random(3) < 0.1, rng.normal(-1, 1.3, 3), rng.normal(-3.4, 0.8, 3))
    loading = np.cos(np.pi * special.expit(angle))
    decay = np.exp(-abs(LOG_WAVELENGTH[:, None] - LOG_WAVELENGTH) / log_normal(rng, 10, 0.8))
    rho = np.where(np.eye(3, dtype=bool), 1, np.outer(loading, loading) * decay)
    values = {"sigma": law(0.01, 0.5, (-0.6, 0.7), 0.06), "tau": law(300, 0.65, (0.2, 0.4), 0.04)}
    scale = 10 ** (0.1 * stats.truncnorm.rvs(-np.inf, 3, size=3, random_state=rng))
    jitter = scale * log_normal(rng, 0.3 * TYPICAL_ERROR, 0.7, 3)
    return values | {"rho": rho, "error_scale": scale, "jitter": jitter}


def oscillator(rng: np.random.Generator, k: int = 2) -> dict[str, Any]:
    return {
        "rms": log_normal(rng, 0.12, 0.5, k),
        "damping_ratio": log_normal(rng, 3, 0.5, k),
        "natural_period": log_normal(rng, 300, 0.6, k),
        "tau_perturb": log_normal(rng, 3, 0.7, k),
        "rho": uniform_correlation(rng, k),
    }


class Study(NamedTuple):
    kind: type[jaxdrw.Source]
    priors: str
    draw: Callable[[np.random.Generator], dict[str, Any]]
    data_sets: int
    is_plain: bool = True


STUDIES = {
    "default": Study(jaxdrw.DRW, "pooled", default, 200, is_plain=False),
    "walk": Study(jaxdrw.DRW, "quasar", quasar, 200),
    "oscillator": Study(jaxdrw.DHO, "quasar", oscillator, 200),
}


def observe(truth: jaxdrw.KernelParams, seed: int, points: int = POINTS) -> jaxdrw.LightCurve:
    """Ten seasons of 180 days, with errors of 0.01 to 0.05 mag."""
    rng, band = np.random.default_rng([seed, 1]), np.repeat(truth.bands, points)
    time = 365.25 * rng.integers(0, 10, len(band)) + rng.uniform(0, 180, len(band))
    error = rng.uniform(0.01, 0.05, (len(truth.bands), points))
    error *= TYPICAL_ERROR / np.median(error, axis=1, keepdims=True)  # the jitter's prior uses it
    return jaxdrw.simulate(truth, time, band, error.ravel(), seed=seed)


def measure(name: str, seed: int) -> list[dict[str, Any]]:
    """A row for each parameter, of one data set."""
    study, rng = STUDIES[name], np.random.default_rng([seed, 0])
    model = study.kind(priors=jaxdrw.Priors(base=study.priors, mu=dist.Normal(*MU)))
    model, values = model.plain() if study.is_plain else model, study.draw(rng)
    values["mu"] = rng.normal(*MU, k := len(values["rho"]))
    fit = jaxdrw.fit(observe(jaxdrw.KernelParams(model, values, "gri"[:k]), seed), model, seed=seed)
    names, true = tabulate(values, model, fit.axes)
    draws = tabulate({own: fit.described[own] for own in values}, model, fit.axes).values
    lower, upper = np.quantile(draws, LEVELS[1:], axis=0)
    ranks = np.sum(draws[np.arange(RANKS - 1) * len(draws) // (RANKS - 1)] < true, axis=0)
    facts = {"seed": seed, "converged": fit.converged, "draws": len(draws)}
    facts["divergences"] = fit.diagnostics["divergences"]
    return [
        facts | {"name": own, "rank": ranks[j], "covered": lower[j] < true[j] < upper[j]}
        for j, own in enumerate(names)
        if own.removeprefix("log10_").partition("[")[0] in values
    ]


def report(studies: dict[str, pd.DataFrame]) -> bool:
    """Print the table, and say whether every study passes."""
    table, passed = [], True
    for name, rows in studies.items():
        each, fits = rows.groupby("name"), rows.groupby("seed").first()
        counts = [np.bincount(own * BINS // RANKS, minlength=BINS) for _, own in each["rank"]]
        p = min(1.0, stats.chisquare(counts, axis=1).pvalue.min() * len(counts))
        covered, shares = rows["covered"].mean(), each["covered"].mean()
        passed &= p >= 0.01 and 0.64 <= covered <= 0.73
        coverage = f"{covered:.1%} ({shares.min():.0%} to {shares.max():.0%})"
        diverged = f"{fits['divergences'].sum():,} of {fits['draws'].sum():,}"
        table.append([name, len(fits), len(counts), f"{p:.2f}", coverage, diverged])
        table[-1].append(int((~fits["converged"]).sum()))
    header = ["Study", "Data sets", "Parameters", "Ranks uniform (p)", "68.3% intervals cover"]
    print_table([*header, "Divergent", "Not converged"], table)
    return passed


def main() -> None:
    quiet()
    studies = {
        name: pd.DataFrame(
            [row for i in range(STUDIES[name].data_sets) for row in measure(name, i)]
        )
        for name in sys.argv[1:] or STUDIES
    }
    if not report(studies):
        raise SystemExit("A posterior is not calibrated.")


if __name__ == "__main__":
    main()
