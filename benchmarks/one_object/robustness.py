"""What outliers do to a real quasar's σ and τ, under each way of treating them."""

from __future__ import annotations

import numpy as np

import jaxdrw
from benchmarks.common import print_table, quasar, quiet

MODELS = {
    "The default": jaxdrw.DRW(),
    '`noise="student"`': jaxdrw.DRW(noise="student"),
    "`clip=False`": jaxdrw.DRW(clip=False),
    "The paper's": jaxdrw.DRW(priors="paper"),
}


def with_outliers(lc: jaxdrw.LightCurve) -> tuple[jaxdrw.LightCurve, np.ndarray]:
    """The curve with 2% of its points moved by 20 times their errors, and those rows."""
    rng = np.random.default_rng(0)
    rows = rng.choice(len(lc), round(0.02 * len(lc)), replace=False)
    value = lc.value.copy()
    value[rows] += 20 * lc.error[rows] * rng.choice([-1, 1], len(rows))
    return lc.replace(value=value), rows


def main() -> None:
    quiet()
    clean = quasar()
    dirty, moved = with_outliers(clean)
    table = []
    for label, model in MODELS.items():
        before, after = (jaxdrw.fit(lc, model, chains=2, draws=500) for lc in (clean, dirty))
        shift = abs(after.summary()["mean"] - before.summary()["mean"]) / before.summary()["sd"]
        worst = [shift.filter(like=f"log10_{name}[").max() for name in ("sigma", "tau")]
        aside = np.append(after.outliers["value"], after.lightcurve.value[after.downweighted])
        caught = np.isin(dirty.value[moved], aside).sum()
        found = f"{caught} of {len(moved)}, and {len(aside) - caught} others"
        table.append([label, *(f"{x:.2f}" for x in worst), found])
    print_table(["Model", "Largest shift of σ (SD)", "Of τ (SD)", "Set aside"], table)


if __name__ == "__main__":
    main()
