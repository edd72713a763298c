"""Survey fits against MacLeod et al. (2010)."""

from __future__ import annotations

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


def main() -> None:
    quiet()
    if not against_macleod():
        raise SystemExit("The survey's fits disagree with the reference.")


if __name__ == "__main__":
    main()
