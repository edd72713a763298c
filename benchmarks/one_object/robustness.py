"""What outliers and understated errors do to σ and τ, with and without the options for them."""

from __future__ import annotations

import numpy as np

import jaxdrw
from benchmarks.common import print_table, quasar, quiet

DATA_SETS, BANDS, POINTS = 30, ("g", "r"), 96


def with_outliers(lc: jaxdrw.LightCurve) -> tuple[jaxdrw.LightCurve, np.ndarray]:
    """The curve with 2% of its points moved by 20 times their errors, and those rows."""
    rng = np.random.default_rng(0)
    rows = rng.choice(len(lc), round(0.02 * len(lc)), replace=False)
    value = lc.value.copy()
    value[rows] += 20 * lc.error[rows] * rng.choice([-1, 1], len(rows))
    return lc.replace(value=value), rows


def outliers() -> None:
    clean = quasar()
    dirty, moved = with_outliers(clean)
    table = []
    for noise in ("gaussian", "student"):
        model = jaxdrw.DRW(noise=noise)
        before, after = (jaxdrw.fit(lc, model, chains=2, draws=500) for lc in (clean, dirty))
        shift = abs(after.summary()["mean"] - before.summary()["mean"]) / before.summary()["sd"]
        worst = [shift.filter(like=f"log10_{name}[").max() for name in ("sigma", "tau")]
        caught = np.isin(moved, after.downweighted).sum()
        others = len(after.downweighted) - caught
        found = f"{caught} of {len(moved)}, and {others} others" if noise == "student" else "-"
        table.append([noise, *(f"{x:.2f}" for x in worst), found])
    print_table(["Noise", "Largest shift of σ (SD)", "Of τ (SD)", "Down-weighted"], table)


def understated_errors() -> None:
    """The noise is 0.04 mag, whatever the error bars say."""
    rho = [[1, 0.9], [0.9, 1]]
    truth = jaxdrw.Params([20, 20], [0.015, 0.01], [150, 200], rho, BANDS)
    table = []
    for stated, jitter in ((0.04, False), (0.02, False), (0.02, True)):
        summaries = []
        for seed in range(DATA_SETS):
            time = np.random.default_rng([seed, 5]).uniform(0, 3000, POINTS * len(BANDS))
            lc = jaxdrw.simulate(truth, time, np.repeat(BANDS, POINTS), 0.04, seed=seed)
            lc, model = lc.replace(error=np.full(len(lc), stated)), jaxdrw.DRW(jitter=jitter)
            summaries.append(jaxdrw.fit(lc, model, seed=seed, chains=1, draws=300).summary())
        table.append([f"{stated} mag", "yes" if jitter else "no"])
        for name in ("sigma", "tau"):
            labels, true = [f"log10_{name}[{b}]" for b in BANDS], np.log10(getattr(truth, name))
            ends = [summary.loc[labels, ["lower", "median", "upper"]] for summary in summaries]
            lower, median, upper = np.transpose(ends, (2, 0, 1)) - np.asarray(true)
            table[-1] += [f"{np.median(median):+.2f}", f"{np.mean((lower < 0) & (upper > 0)):.0%}"]
    header = ["Stated errors", "Jitter", "Bias of σ (dex)", "Covered", "Bias of τ (dex)", "Covered"]
    print_table(header, table)


def main() -> None:
    quiet()
    understated_errors()
    outliers()


if __name__ == "__main__":
    main()
