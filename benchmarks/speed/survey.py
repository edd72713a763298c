"""All 9,258 Stripe 82 quasars in five bands, from start to exit, with nothing compiled before."""

from __future__ import annotations

import json
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import psutil

from benchmarks.common import ROOT, data_path, print_table, releases, run_command

MOST_SECONDS, MOST_GB, LEAST_OK = 120, 2, 0.98
PLAIN = "Now, with `--plain`"  # the run that is held to MOST_SECONDS


def run_survey(
    source: Path, *options: object, cache: Path, tree: Path = ROOT
) -> tuple[float, float, dict[str, Any]]:
    """The command's seconds, the peak GB of all its processes together, and its report."""
    peak = 0
    with TemporaryDirectory() as folder, ThreadPoolExecutor(1) as thread:
        command = ("survey", source, "--out", Path(folder) / "fits.parquet", "--json", *options)
        run = thread.submit(run_command, *command, cache=cache, tree=tree)
        while not wait([run], timeout=0.1).done:
            with suppress(psutil.NoSuchProcess):
                processes = psutil.Process().children(recursive=True)
                peak = max(peak, sum(process.memory_info().rss for process in processes))
    seconds, output = run.result()
    return seconds, peak / 1e9, json.loads(output)


def main() -> None:
    found = {}
    with releases() as trees:
        runs = {name: (tree,) for name, tree in trees.items()} | {PLAIN: (ROOT, "--plain")}
        for name, (tree, *options) in runs.items():
            with TemporaryDirectory() as cache:
                archive = data_path("s82/QSO_S82.tar.xz")
                found[name] = run_survey(archive, *options, cache=Path(cache), tree=tree)
    rows = [[name, own["status"]["ok"], took, gb] for name, (took, gb, own) in found.items()]
    print_table(["Run", "`ok`", "Seconds", "Peak memory (GB)"], rows)
    seconds, (_, gb, report) = found[PLAIN][0], found["Now"]
    objects, ok = report["objects"], report["status"]["ok"]
    for title, key in (("Status", "status"), ("Flag", "flags"), ("Points dropped", "dropped")):
        print_table([title, "Count"], report[key].items())
    if seconds > MOST_SECONDS or gb > MOST_GB or ok < LEAST_OK * objects:
        raise SystemExit("The survey is too slow, too large, or fits too few of the objects.")


if __name__ == "__main__":
    main()
