"""`jaxdrw fit` on quasar 3078106, from start to exit, with a cold cache and with a warm one."""

from __future__ import annotations

import json
from collections import defaultdict
from functools import partial
from itertools import product
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.common import QUASAR, data_path, print_table, releases, run_command

SEEDS = 4  # how long the chains run depends on the seed


def main() -> None:
    runs = defaultdict(list)
    with releases() as trees:
        for seed, name in product(range(SEEDS), trees):  # in turns, so that busy spells are shared
            with TemporaryDirectory() as cache:
                words = ("fit", data_path(QUASAR), "--json", "--seed", seed)
                run = partial(run_command, *words, cache=cache, tree=trees[name])
                (first, _), (second, output) = run(), run()
            summary = json.loads(output)["parameters"].values()
            runs[name].append((first, second, min(row["ess"] for row in summary)))
    rows = [[name, *np.mean(own, axis=0)[:2], np.min(own, axis=0)[2]] for name, own in runs.items()]
    if len(rows) > 1:  # without git there is no release to compare with
        rows.append(["Ratio", rows[0][1] / rows[-1][1], rows[0][2] / rows[-1][2], ""])
    print_table([f"Mean of {SEEDS} seeds", "First run (s)", "Second (s)", "Smallest ESS"], rows)
    seconds = min(run_command("--help", cache=None)[0] for _ in range(3))
    print(f"`jaxdrw --help` takes {seconds:.2f} s.")


if __name__ == "__main__":
    main()
