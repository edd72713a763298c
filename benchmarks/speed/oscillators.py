"""CARMA(2, 1) on real data: quasar 3078106 from a cold start, and Zw 229-15 from Kepler."""

from __future__ import annotations

import json

import jaxdrw
from benchmarks.common import QUASAR, data_path, print_table, quiet, run_command, timed

REDSHIFT = 0.0275  # Zw 229-15's


def stripe_82() -> None:
    rows = []
    for words in ("--kernel carma:2,1 --method mle --plain", "--kernel dho"):
        seconds, text = run_command("fit", data_path(QUASAR), *words.split(), "--json", cache=None)
        report = json.loads(text)
        converged = not {"not_converged", "high_rhat", "low_ess"} & set(report["flags"])
        rows.append([f"`{words}`", seconds, f"{report['log_likelihood']:.2f}", converged])
    print_table(["Quasar 3078106", "Seconds", "Log-likelihood", "Converged"], rows)


def kepler() -> None:
    lc, rows = jaxdrw.read(data_path("single/Zw229_kepler.csv.xz")), []
    for kind in (jaxdrw.DRW, jaxdrw.DHO):
        model = kind(priors="paper", jitter=True, rescale=False)
        seconds, fit = timed(lambda own=model: jaxdrw.fit(lc, own, method="mle", redshift=REDSHIFT))
        found = {name.partition("[")[0]: at for name, at in fit.summary()["mean"].items()}
        shown = ("log10_damping_ratio", "log10_natural_period_rest")
        rows.append([kind.__name__, seconds, f"{fit.log_likelihood:.1f}"])
        rows[-1] += [10 ** found[name] if name in found else "" for name in shown]
    header = ["Zw 229-15, with jitter", "Seconds", "Log-likelihood", "Damping ratio"]
    print_table([*header, "Rest-frame natural period (d)"], rows)


def main() -> None:
    quiet()
    stripe_82()
    kepler()


if __name__ == "__main__":
    main()
