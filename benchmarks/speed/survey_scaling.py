"""Ten times the objects, from a Parquet file to a table: memory is flat, and time is linear."""

from __future__ import annotations

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow as pa
import pyarrow.parquet as parquet

from benchmarks.common import print_table
from benchmarks.speed.survey import run_survey

SIZES, POINTS, GROUP = (10_000, 100_000), 60, 500
MOST_GROWTH = 1.25  # of the memory


def write_catalogue(path: Path, objects: int) -> Path:
    """One band, which is the quickest to fit, so that any cost of scale shows most."""
    rng = np.random.default_rng(0)
    time = 58000 + np.cumsum(rng.exponential(50, (objects, POINTS)), axis=1)
    decay, walk = np.exp(-np.diff(time, prepend=-np.inf) / 300), np.zeros((objects, POINTS))
    for step, a in enumerate(decay.T):
        walk[:, step] = a * walk[:, step - 1] + np.sqrt(1 - a**2) * rng.normal(0, 0.12, objects)
    columns = {
        "object_id": np.arange(objects).repeat(POINTS),
        "mjd": time.ravel(),
        "mag": rng.normal(20 + walk, 0.02).ravel(),
        "magerr": np.full(time.size, 0.02),
    }
    parquet.write_table(pa.table(columns), path, row_group_size=GROUP * POINTS)
    return path


def main() -> None:
    with TemporaryDirectory() as name:
        folder, cache = Path(name), Path(name) / "cache"
        paths = [write_catalogue(folder / f"{size}.parquet", size) for size in SIZES]
        run_survey(paths[0], "--workers", 1, cache=cache)  # which fills the cache
        runs = [run_survey(path, "--workers", 1, cache=cache) for path in paths]
    (few_seconds, few_gb, _), (many_seconds, many_gb, _) = runs
    print_table(
        ["Objects, one worker", "`ok`", "Seconds", "Peak memory (GB)"],
        [[report["objects"], report["status"]["ok"], seconds, gb] for seconds, gb, report in runs],
    )
    each = (many_seconds - few_seconds) / (SIZES[1] - SIZES[0])
    print(f"{few_seconds - each * SIZES[0]:.1f} s to start, and {1000 * each:.2f} ms an object.")
    if many_gb > MOST_GROWTH * few_gb or many_seconds > few_seconds * SIZES[1] / SIZES[0]:
        raise SystemExit("Memory grows with the catalogue, or time grows faster than it.")


if __name__ == "__main__":
    main()
