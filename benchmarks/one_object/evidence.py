"""The evidence: against quadrature, and in choosing between a walk and an oscillator."""

from __future__ import annotations

from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy import special, stats

import jaxdrw
from benchmarks.common import print_table, quiet
from benchmarks.one_object.calibration import log_normal, observe, oscillator

DATA_SETS, POINTS, STRONG = 50, 96, np.log(20)
MEAN = 20.0
MODELS = {
    "walk": jaxdrw.DRW(priors="quasar", fixed={"mu": MEAN}).plain(),
    "oscillator": jaxdrw.DHO(priors="quasar", fixed={"mu": MEAN}).plain(),
}
# Centres and widths in dex, written out so that the models' own are on trial.
PRIORS = {
    "walk": {"sigma": (0.01, 0.5), "tau": (300, 0.65)},
    "oscillator": {"rms": (0.12, 0.5), "damping_ratio": (3, 0.5)}
    | {"natural_period": (300, 0.6), "tau_perturb": (3, 0.7)},
}


def simulate(name: str, seed: int) -> jaxdrw.LightCurve:
    """One band, with parameters from the model's priors."""
    rng = np.random.default_rng([seed, 2])
    walk = {own: log_normal(rng, *prior) for own, prior in PRIORS["walk"].items()}
    values = (walk if name == "walk" else oscillator(rng, 1)) | {"mu": MEAN}
    return observe(jaxdrw.KernelParams(MODELS[name], values, ["g"]), seed, POINTS)


def quadrature(name: str, lc: jaxdrw.LightCurve) -> float:
    """The likelihood's mean over the prior, on 2¹⁷ Sobol points."""
    centre, dex = np.transpose(list(PRIORS[name].values()))
    points = centre * 10 ** (dex * stats.norm.ppf(stats.qmc.Sobol(len(dex), seed=0).random(2**17)))

    def at(point: jax.Array) -> jax.Array:
        values = dict(zip(PRIORS[name], point, strict=True)) | {"mu": MEAN}
        return jaxdrw.log_likelihood(jaxdrw.KernelParams(MODELS[name], values), lc)

    return float(special.logsumexp(jax.lax.map(at, points, batch_size=64)) - np.log(len(points)))


def measure(seed: int) -> list[dict[str, Any]]:
    """A row for each true model and each fitted one. Quadrature checks the first few."""
    rows = []
    for true in MODELS:
        lc = simulate(true, seed)
        for name, model in MODELS.items():
            found = jaxdrw.fit(lc, model, seed=seed, chains=2, warmup=100, draws=300)
            value, error, _ = found.with_notices().log_evidence()
            exact = quadrature(name, lc) if seed < 3 and name == true else np.nan
            rows.append({"seed": seed, "true": true, "fitted": name, "value": value})
            rows[-1] |= {"error": error, "miss": abs(value - exact)}
    return rows


def report(rows: pd.DataFrame) -> None:
    table = []
    for true, other in (tuple(MODELS), tuple(MODELS)[::-1]):
        values = rows[rows["true"] == true].pivot(index="seed", columns="fitted", values="value")
        lead, own = values[true] - values[other], rows[rows["fitted"] == true]
        shares = (f"{np.mean(won):.0%}" for won in (lead > 0, lead > STRONG, lead < -STRONG))
        table.append([true, len(lead), *shares, own["error"].median(), own["miss"].max()])
    header = ["True model", "Data sets", "It wins", "By 20 to 1", "It loses by 20 to 1"]
    print_table([*header, "Its Monte Carlo error", "Its largest gap from quadrature"], table)


def main() -> None:
    quiet()
    report(pd.DataFrame([row for seed in range(DATA_SETS) for row in measure(seed)]))


if __name__ == "__main__":
    main()
