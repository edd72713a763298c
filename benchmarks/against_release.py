"""A command of each task on real data, from start to exit, against the last release."""

from __future__ import annotations

from collections import defaultdict
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.common import BASELINE, QUASAR, data_path, print_table, releases, run_command

ROUNDS = 2  # the quickest counts, as a shared machine has busy spells
SLOWEST = 1.05  # of the release's time


def commands(folder: Path) -> dict[str, tuple[object, ...]]:
    quasar, sample = data_path(QUASAR), data_path("s82/sample")
    lens = data_path("lenses/J1206_Eulaers2013.rdb")
    campaign = data_path("campaigns/Fairall9_B_telescopes.csv")
    catalogue = ("--catalogue", data_path("s82/catalogue.csv"), "--redshift", "z")
    return {
        "fit, MAP": ("fit", quasar, "--priors", "pooled", "--method", "map"),
        "fit, intercalibrated": ("fit", campaign, "--intercalibrate", "--method", "map"),
        "delay, MAP": ("delay", lens, "--method", "map"),
        "delay, posterior": ("delay", lens),
        "lag, MAP": ("lag", quasar, "--bands", "g,r", "--method", "map"),
        "period": ("period", quasar),
        "flares": ("flares", quasar),
        "survey": ("survey", sample, "--out", folder / "fits.parquet", "--overwrite"),
        "population": ("population", sample, *catalogue, "--covariates", "M_i"),
    }


def main() -> None:
    seconds = defaultdict(list)
    with releases() as trees, TemporaryDirectory() as folder:
        if BASELINE not in trees:
            raise SystemExit(f"This needs a clone of the repository that has commit {BASELINE}.")
        chosen = commands(Path(folder))
        for (name, words), _, tree in product(chosen.items(), range(ROUNDS), trees):
            seconds[name, tree].append(run_command(*words, cache=None, tree=trees[tree])[0])
    pairs = {name: [min(seconds[name, tree]) for tree in trees] for name in chosen}
    rows = [[name, now, then, now / then] for name, (now, then) in pairs.items()]
    print_table(["With compilation", "Seconds", BASELINE, "Ratio"], rows)
    if slower := [name for name, (now, then) in pairs.items() if now > SLOWEST * then]:
        raise SystemExit(f"Slower than the release: {'; '.join(slower)}.")


if __name__ == "__main__":
    main()
