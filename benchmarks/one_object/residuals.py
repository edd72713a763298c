"""How often the residual warnings fire: on true models, and on data with a known flaw."""

from __future__ import annotations

import numpy as np

import jaxdrw
from benchmarks.common import print_table, quiet

FLAGS = ("outliers", "errors_understated", "not_white", "not_normal")
TRIALS = {
    "none": 500,
    "errors understated by half": 100,
    "2% of points off by 10 errors": 100,
    "a 60-day sinusoid of 0.1 mag": 100,
    "skewed errors": 100,
}
CADENCES = {  # the bands, the nights of each, the years, and the error
    "5 bands, 60 shared nights": ("ugriz", 60, 9, 0.03),
    "2 bands, 190 nights each": ("gr", 190, 4, 0.03),
    "2 bands, 190 precise nights": ("gr", 190, 4, 0.01),
    "1 band, 60 nights": ("r", 60, 9, 0.03),
}


def light_curve(cadence: str, flaw: str, seed: int) -> jaxdrw.LightCurve:
    names, nights, years, error = CADENCES[cadence]
    rng, k = np.random.default_rng([seed, 6]), len(names)
    shared = "shared" in cadence
    size = (1 if shared else k, nights)
    start = 365.25 * rng.integers(years, size=size) + rng.uniform(0, 90 if years > 4 else 240, size)
    time = (start + 0.001 * np.arange(k)[:, None]).ravel()
    errors = error * rng.lognormal(0, 0.3, len(time))
    params = jaxdrw.Params(
        mu=np.full(k, 20.0),
        sigma=10 ** rng.normal(-2, 0.15) * np.linspace(1.2, 0.8, k),
        tau=np.full(k, 10 ** rng.normal(2.4, 0.3)),
        rho=0.93 ** abs(np.arange(k)[:, None] - np.arange(k)),
        bands=tuple(names),
    )
    band = np.repeat(list(names), nights)
    if flaw == "skewed errors":
        lc = jaxdrw.simulate(params, time, band, errors * 1e-6, seed=seed)
        noise = 1e6 * lc.error * (rng.exponential(size=len(lc)) - 1)
        return lc.replace(value=lc.value + noise, error=1e6 * lc.error)
    lc = jaxdrw.simulate(params, time, band, errors, seed=seed)
    if "understated" in flaw:
        return lc.replace(error=lc.error / 2)
    if "sinusoid" in flaw:
        return lc.replace(value=lc.value + 0.1 * np.sin(2 * np.pi * lc.time / 60))
    if "off by" in flaw:
        moved = rng.permutation(len(lc)) < max(1, round(0.02 * len(lc)))
        return lc.replace(value=lc.value + 10 * lc.error * moved * rng.choice([-1, 1], len(lc)))
    return lc


def main() -> None:
    quiet()
    model, rows = jaxdrw.DRW(priors="quasar").plain(), []
    for flaw, trials in TRIALS.items():
        for cadence in CADENCES:
            curves = (light_curve(cadence, flaw, seed) for seed in range(trials))
            flags = (jaxdrw.fit(lc, model, method="map").flags for lc in curves)
            raised = np.array([np.isin(FLAGS, own) for own in flags])
            rates = [*raised.mean(axis=0), raised.any(axis=1).mean()]
            rows.append([flaw, cadence, trials, *(f"{rate:.1%}" for rate in rates)])
    print_table(["flaw", "data", "trials", *FLAGS, "any"], rows)


if __name__ == "__main__":
    main()
