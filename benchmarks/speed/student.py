"""The time to a converged posterior of quasar 3078106, with Student-t and with Gaussian errors."""

from __future__ import annotations

import json

from benchmarks.common import QUASAR, data_path, print_table, run_command


def main() -> None:
    rows = []
    for noise in ("gaussian", "student"):
        seconds, out = run_command("fit", data_path(QUASAR), "--noise", noise, "--json", cache=None)
        summary = json.loads(out)["parameters"].values()
        ess, rhat = min(row["ess"] for row in summary), max(row["rhat"] for row in summary)
        rows.append([f"`--noise {noise}`", seconds, ess, f"{rhat:.3f}"])
    print_table(
        ["Errors", "Seconds, with compilation", "Smallest ESS", "Largest R-hat", "Ratio of times"],
        [[*row, row[1] / rows[0][1]] for row in rows],
    )


if __name__ == "__main__":
    main()
