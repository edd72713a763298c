"""Survey fits against MacLeod et al. (2010), and against single fits."""

from __future__ import annotations

import numpy as np
import pandas as pd

import jaxdrw
from benchmarks.common import data_path, print_table, quiet
from jaxdrw.io.catalogue import open_catalogue


def against_macleod() -> bool:
    published = pd.read_csv(data_path("s82/macleod2010_g.csv"), index_col="id")
    entries = open_catalogue(data_path("s82/QSO_S82.tar.xz"), bands=["g"])
    curves = ((entry.id, entry.load()) for entry in entries if entry.id in published.index)
    ours = jaxdrw.fit_many(curves, jaxdrw.DRW(priors="paper")).set_index("id")
    difference = ours["log10_sigma_g"].where(ours["status"] == "ok") - published["log10_sigma"]
    median, close = difference.median(), (abs(difference) < 0.1).mean()
    print_table(
        ["g-band quasars", "Median difference in log10 σ", "Within 0.1 dex"],
        [[len(difference), f"{median:+.4f}", f"{close:.1%}"]],
    )
    return abs(median) < 0.02 and close >= 0.97


def against_single_fits() -> bool:
    folder, model = data_path("s82/sample"), jaxdrw.DRW(priors="quasar")
    gaps, flags = [], []
    for _, row in jaxdrw.fit_many(folder, model).iterrows():
        fit = jaxdrw.fit(jaxdrw.read(folder / str(row["id"])), model, method="map")
        summary = fit.summary()
        columns = summary.index.str.replace("[\\[,]", "_", regex=True).str.rstrip("]")
        values, errors = row[columns].to_numpy(float), row[columns + "_sd"].to_numpy(float)
        gaps.append(
            [
                abs(row["log_posterior"] - fit.diagnostics["log_posterior"]),
                np.max(abs(values - summary["median"]) / summary["sd"]),
                np.max(abs(errors / summary["sd"] - 1)),
            ]
        )
        flags.append(row["flags"].split() == fit.flags)
    posterior, value, error = np.max(gaps, axis=0)
    print_table(
        ["Five-band quasars", "Log posterior", "Estimate, in SDs", "Error", "Same flags"],
        [[len(gaps), f"{posterior:.1e}", f"{value:.1e}", f"{error:.1%}", f"{np.mean(flags):.1%}"]],
    )
    print("Each difference from a single fit is the largest over all the objects.")
    return np.mean(np.array(gaps)[:, 0] < 0.01) >= 0.99


def main() -> None:
    quiet()
    if not all([against_macleod(), against_single_fits()]):
        raise SystemExit("The survey's fits disagree with the reference.")


if __name__ == "__main__":
    main()
