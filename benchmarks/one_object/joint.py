"""The paper's §5.1, on many data sets: errors of joint fits beside single-band fits'."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

import jaxdrw
from benchmarks.common import print_table, quiet

DATA_SETS = 100
MODELS = {
    "single-band": jaxdrw.DRW(priors="quasar", correlation="independent").plain(),
    "paper": jaxdrw.DRW(priors="paper"),
    "pooled": jaxdrw.DRW().plain(),
}


def errors_of(
    model: jaxdrw.Source, lc: jaxdrw.LightCurve, truth: jaxdrw.Params, seed: int
) -> list[dict[str, Any]]:
    """For each band, the errors of a short chain's medians in dex, and if its intervals cover."""
    fit = jaxdrw.fit(lc, model, seed=seed, chains=1, warmup=100, draws=250)
    summary, rows = fit.summary(), []
    for j, band in enumerate(lc.bands):
        row = {"seed": seed}
        for name in ("sigma", "tau"):
            found, true = summary.loc[f"log10_{name}[{band}]"], np.log10(getattr(truth, name)[j])
            row[f"{name}_error"], row[f"{name}_sd"] = found["median"] - true, found["sd"]
            row[f"{name}_covered"] = found["lower"] < true < found["upper"]
        rows.append(row)
    return rows


def rms(errors: pd.Series) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def measure(seed: int) -> list[dict[str, Any]]:
    """A row for each band and model, of one data set."""
    example = jaxdrw.example(seed=seed)
    return [
        row | {"model": name}
        for name, model in MODELS.items()
        for row in errors_of(model, *example, seed)
    ]


def report(rows: pd.DataFrame) -> None:
    table = []
    for name, symbol in (("sigma", "σ"), ("tau", "τ")):
        each = rows.groupby(["model", "seed"])[f"{name}_error"].agg(rms)
        for model in MODELS:
            own = rows[rows["model"] == model]
            error, closer = own[f"{name}_error"], np.mean(each[model] < each["single-band"])
            numbers = [
                f"{error.mean():+.3f}",
                f"{rms(error):.3f}",
                f"{own[f'{name}_sd'].mean():.3f}",
            ]
            score = [f"{own[f'{name}_covered'].mean():.0%}", f"{closer:.0%}" if closer else ""]
            table.append([f"log10 {symbol}", model, *numbers, *score])
    header = ["Quantity", "Fit", "Bias", "RMS error", "Posterior SD", "Covered"]
    print_table([*header, "Closer than single-band in"], table)


def main() -> None:
    quiet()
    report(pd.DataFrame([row for seed in range(DATA_SETS) for row in measure(seed)]))


if __name__ == "__main__":
    main()
