"""How far τ and σ are biased by keeping only detections, by dropping limits, and by binning."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

import jaxdrw
from benchmarks.common import print_table, quiet
from jaxdrw.lightcurve import UPPER_LIMIT

OBJECTS, TAU, RMS, ERROR = 300, 200.0, 0.2, 0.03
SIGMA = RMS * (2 / TAU) ** 0.5
DAYS = np.arange(6000.0)
VISITS = 300


def visited(daily: jaxdrw.LightCurve, generator: np.random.Generator) -> jaxdrw.LightCurve:
    return daily.replace(keep=generator.permutation(len(DAYS)) < VISITS)


def alerts(daily: jaxdrw.LightCurve, generator: np.random.Generator) -> jaxdrw.LightCurve:
    """The points that differ by five errors from a template of the first year."""
    lc = visited(daily, generator)
    detected = abs(lc.value - daily.value[:365].mean()) > 5 * lc.error
    return lc.replace(keep=detected, detections_only=True)


def limited(
    share: float, daily: jaxdrw.LightCurve, generator: np.random.Generator
) -> jaxdrw.LightCurve:
    lc = visited(daily, generator)
    faint = lc.value > np.quantile(lc.value, 1 - share)
    return lc.replace(keep=~faint, dropped={UPPER_LIMIT: faint.sum()})


def binned(width: int, daily: jaxdrw.LightCurve, _: np.random.Generator) -> jaxdrw.LightCurve:
    time, value = (column.reshape(-1, width).mean(axis=1) for column in (daily.time, daily.value))
    return jaxdrw.LightCurve(time, value, np.full(len(time), ERROR / width**0.5))


def main() -> None:
    quiet()
    truth = jaxdrw.Params([20.0], [SIGMA], [TAU], [[1.0]])
    walks = [jaxdrw.simulate(truth, DAYS, "value", ERROR, seed=seed) for seed in range(OBJECTS)]
    cuts: dict[str, Callable[..., jaxdrw.LightCurve]] = {
        "Every visit": visited,
        "Only 5σ detections against a template": alerts,
        **{f"The faintest {x:.0%} as limits": partial(limited, x) for x in (0.05, 0.1, 0.2, 0.37)},
        **{f"Daily points, in bins of {days} d": partial(binned, days) for days in (20, 200)},
    }
    rows = []
    for name, cut in cuts.items():
        curves = [cut(daily, np.random.default_rng(seed)) for seed, daily in enumerate(walks)]
        table = jaxdrw.fit_many(curves)
        tau = table["log10_tau_value"] - np.log10(TAU)
        sigma = table["log10_sigma_value"] - np.log10(SIGMA)
        lower, upper = (table[f"log10_tau_value_{end}"] for end in ("lower", "upper"))
        shares = (
            ((lower < np.log10(TAU)) & (upper > np.log10(TAU))).mean(),
            table["flag_censored"].mean(),
        )
        biases = (f"{miss.median():+.2f}" for miss in (tau, sigma))
        rows.append([name, *biases, *(f"{share:.0%}" for share in shares)])
    print_table(["Data", "Bias of τ (dex)", "Of σ", "τ covered", "`censored`"], rows)


if __name__ == "__main__":
    main()
