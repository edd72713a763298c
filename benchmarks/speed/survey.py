"""All 9,258 Stripe 82 quasars in five bands, from start to exit, with nothing compiled before."""

from __future__ import annotations

import json
import os
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import psutil

from benchmarks.common import BASELINE, ROOT, data_path, print_table, releases, run_command
from jaxdrw.options import LANES_VARIABLE

MOST_RATIO, MOST_GB, LEAST_OK = 0.45, 2, 0.98  # the first is of the time, to the baseline's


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
    found, archive = {}, data_path("s82/QSO_S82.tar.xz")
    with releases() as trees:
        runs = {name: (tree, "") for name, tree in trees.items()}
        runs |= {f"Now, with {LANES_VARIABLE}={path}": (ROOT, path) for path in ("avx2", "off")}
        for name, (tree, path) in runs.items():
            with TemporaryDirectory() as cache, patch.dict(os.environ, {LANES_VARIABLE: path}):
                found[name] = run_survey(archive, cache=Path(cache), tree=tree)
                if name == "Now":
                    found["Again, from the cache"] = run_survey(archive, cache=Path(cache))
    rows = [[name, own["status"]["ok"], took, gb] for name, (took, gb, own) in found.items()]
    print_table(["Run", "`ok`", "Seconds", "Peak memory (GB)"], rows)
    seconds, gb, report = found["Now"]
    for title, key in (("Status", "status"), ("Flag", "flags"), ("Points dropped", "dropped")):
        print_table([title, "Count"], report[key].items())
    is_slow = BASELINE in found and seconds > MOST_RATIO * found[BASELINE][0]
    if is_slow or gb > MOST_GB or report["status"]["ok"] < LEAST_OK * report["objects"]:
        raise SystemExit("The survey is too slow, too large, or fits too few of the objects.")


if __name__ == "__main__":
    main()
