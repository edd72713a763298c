"""The one spectrum of 500 Stripe 82 quasars in g, beside that of walks on the same cadences.

It is a hierarchy on `GaussianProcess`, as in the notebook. Name `real` or `walks` to run only one.
"""

from __future__ import annotations

import sys
from itertools import islice

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from numpyro.infer import MCMC, NUTS, init_to_median

import jaxdrw
from benchmarks.common import data_path, print_table, quiet
from benchmarks.surveys.population import quasars

QUASARS = 500
SHARED = ("low_slope", "high_slope", "log10_bend_period", "error_scale", "floor")


class Shape(jaxdrw.Spectrum):
    """A bending power law, whose `size` is √(f P) at a period of 200 days."""

    parameters = (
        jaxdrw.Parameter("size", 0.05, amplitude=True),
        *jaxdrw.BendingPowerLaw().kernel.parameters[1:],
    )

    def power(self, values: dict, frequency: jax.Array) -> jax.Array:
        x = jnp.stack([frequency, 0 * frequency + 1 / 200]) * values["bend_period"]
        here, there = 1 / (x ** values["low_slope"] + x ** values["high_slope"])
        return 200 * values["size"] ** 2 * here / there


def hierarchy(rows: jaxdrw.Stack, level: np.ndarray) -> None:
    low = numpyro.sample("low_slope", dist.Uniform(-0.5, 1.7))
    high = numpyro.sample("high_slope", dist.Uniform(1.7, 4.0))
    bend = 10 ** numpyro.sample("log10_bend_period", dist.Normal(2.7, 0.7))
    scale = numpyro.sample("error_scale", dist.LogNormal(0.0, 0.2))
    floor = numpyro.sample("floor", dist.HalfNormal(0.03))
    centre = numpyro.sample("centre", dist.Normal(-3.0, 1.0))
    scatter = numpyro.sample("scatter", dist.HalfNormal(1.0))
    with numpyro.plate("quasars", len(rows)):
        size = numpyro.sample("size", dist.LogNormal(centre, scatter))
        values = {"size_1": size[:, None], "low_slope_1": low, "high_slope_1": high}
        values |= {"bend_period_1": bend, "mu": level, "jitter": floor, "error_scale": scale}
        # A walk that never moves integrates each quasar's mean out.
        values |= {"sigma_2": 1e-4, "tau_2": 1e9}
        params = jaxdrw.KernelParams(Shape() + jaxdrw.DRW(), values)
        process = jaxdrw.GaussianProcess(params, rows.time, 0, rows.error, mask=rows.mask)
        numpyro.sample("value", process, obs=rows.value)


def as_walk(lc: jaxdrw.LightCurve, seed: int) -> jaxdrw.LightCurve:
    """A rest-frame τ of 200 days ± 0.35 dex, and an RMS of 0.15 mag ± 0.2 dex."""
    tau, rms = [200, 0.15] * 10 ** np.random.default_rng([seed, 39]).normal(0, [0.35, 0.2])
    params = jaxdrw.Params(20.0, rms * np.sqrt(2 / tau), tau, 1.0)
    return jaxdrw.simulate(params, lc.time, "g", lc.error, seed=seed)


def main() -> None:
    quiet()
    catalogue = pd.read_csv(data_path("s82/catalogue.csv"), index_col="id")[["z"]].dropna()
    named = dict(islice(quasars(catalogue, ["g"]), QUASARS))
    cleaned = {id: jaxdrw.fit(lc, method="map").lightcurve for id, lc in named.items()}
    real = [
        lc.replace(time=(lc.time - lc.time[0]) / (1 + catalogue.z[id]))
        for id, lc in cleaned.items()
    ]
    table = []
    for name in sys.argv[1:] or ("real", "walks"):
        curves = real if name == "real" else [as_walk(lc, seed) for seed, lc in enumerate(real)]
        kernel = NUTS(
            hierarchy, dense_mass=[SHARED], init_strategy=init_to_median, max_tree_depth=5
        )
        mcmc = MCMC(kernel, num_warmup=150, num_samples=200, progress_bar=False)
        mcmc.run(
            jax.random.key(0), jaxdrw.stack(curves), np.array([[lc.value.mean()] for lc in curves])
        )
        draws = [np.asarray(mcmc.get_samples()[site]) for site in SHARED]
        least = min(numpyro.diagnostics.effective_sample_size(each[None]) for each in draws)
        table.append(
            [name, *(f"{each.mean():.3f} ± {each.std():.3f}" for each in draws), float(least)]
        )
    print_table(["Curves", *SHARED, "Least ESS"], table)


if __name__ == "__main__":
    main()
