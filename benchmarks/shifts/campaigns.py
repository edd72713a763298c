"""Campaigns with many bands or many telescopes: their results, their time and their memory.

Name parts to run only those: `python -m benchmarks campaigns fairall9 free storm telescopes peer`.
"""

from __future__ import annotations

import json
import resource
import sys
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import jaxdrw
from benchmarks.common import data_path, print_table, quiet, run_command
from benchmarks.speed.peers import run_peer, save_arrays

# Centroids in observed days: Edelson et al. (2024), detrended; and Fausnaugh et al. (2016).
FAIRALL9 = {"M2": "0.98 ± 0.52", "W1": "1.57 ± 0.55", "U": "3.18 ± 0.61", "B": "3.55 ± 0.64"} | {
    "V": "4.01 ± 0.97"
}
STORM_REST = {"u": 2.03, "B": 1.42, "g": 1.98, "V": 2.04, "r": 3.13, "i": 3.99, "z": 3.93}
STORM = {band: f"{lag * 1.0172:.2f}" for band, lag in STORM_REST.items()}
SCALES, OFFSETS = np.array([1.0, 1.2, 0.85]), np.array([0.0, 0.3, -0.2])


def lag_command(name: str, *options: object) -> dict[str, Any]:
    """The JSON of `jaxdrw lag`, from a cold start. Its cost is printed."""
    file = data_path(f"campaigns/{name}.csv")
    seconds, text = run_command("lag", file, "--unit", "flux", *options, "--json", cache=None)
    memory = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 2**20
    record = json.loads(text)
    row = [" ".join(map(str, (name, *options))), seconds, memory, " ".join(record["flags"])]
    print_table(["Command", "Seconds", "Largest memory so far (GB)", "Flags"], [row])
    return record | {"seconds": seconds}


def print_lags(record: dict[str, Any], published: dict[str, str]) -> None:
    def shown(own: dict[str, float] | None) -> str:
        return f"{own['median']:.2f} ± {own['sd']:.2f}" if own else "-"

    rows = []
    for band, centroid in record["diagnostics"]["centroids"].items():
        lag = record["parameters"][f"lag[{band}]"]
        free = record["diagnostics"].get("free_lags", {}).get(band, lag)
        rows.append([band, published.get(band, ""), shown(centroid), shown(free), shown(lag)])
        rows[-1] += [shown(record["parameters"].get(f"mean_lag[{band}]")), lag["reliable"]]
    lags = ["Our centroid", "Free lag", "Fitted lag", "`mean_lag`"]
    print_table(["Band", "Published", *lags, "Reliable"], rows)


def fairall9() -> None:
    """The default, which goes on to free responses, beside the narrow response's posterior."""
    default = lag_command("Fairall9_swift")
    narrow = lag_command("Fairall9_swift", "--response", "biexponential")
    print_lags(narrow, FAIRALL9)
    print_table(["Default over narrow"], [[ratio := default["seconds"] / narrow["seconds"]]])
    if ratio > 3:
        raise SystemExit("The default takes over three times as long as the narrow posterior.")


def free() -> None:
    """Fairall 9's free responses, and then the memory of 17 bands."""
    for method in ("map", "nuts"):
        options = ("--reference", "W2", "--response", "free", "--method", method)
        record, rows = lag_command("Fairall9_swift", *options), []
        for band, lags in record["frequency_lags"].items():
            mean = record["parameters"][f"mean_lag[{band}]"]
            pairs = [*zip(lags["median"], lags["sd"], strict=True), (mean["median"], mean["sd"])]
            rows.append([band, FAIRALL9[band], *(f"{lag:.2f} ± {sd:.2f}" for lag, sd in pairs)])
        print_table(["Band", "Published", "At 0.01", "At 0.03", "At 0.1", "`mean_lag`"], rows)
    lag_command("NGC5548_2014", "--reference", 1367, "--response", "free", "--method", "map")


def peer() -> None:
    """pycream2's disc for Fairall 9. It needs 16 GB, so it follows the measures of memory."""
    lc = jaxdrw.read(data_path("campaigns/Fairall9_swift.csv"), unit="flux")
    with TemporaryDirectory() as folder:
        seconds, disc = run_peer("pycream2", "0.1.0", save_arrays(lc, folder))
    print_table(["Peer", "Seconds"], [["pycream2", seconds]])
    lags = (f"{lag:.2f} ± {sd:.2f}" for lag, sd in zip(disc["mean"], disc["sd"], strict=True))
    print_table(["Band", "Its mean lag"], zip(lc.bands, lags, strict=True))


def storm() -> None:
    """A fit with a law makes the free fit first, so its time bounds that of the free fit."""
    law = ("--law", "disc", "--fix", f"lag_index={4 / 3}")
    record = lag_command("NGC5548_2014", "--reference", 1367, "--method", "map", *law)
    print_lags(record, STORM)
    scale = record["parameters"]["lag_scale"]
    print_table(["lag_scale (d)", "SD"], [[scale["mean"], scale["sd"]]])


def telescopes() -> None:
    """One telescope split in three by turns, with known scales and offsets; then all eight."""
    lc = jaxdrw.read(data_path("campaigns/Fairall9_B_telescopes.csv"), unit="flux")
    one = lc.replace(keep=lc.instrument == "1m005")
    third, level = np.arange(len(one)) % 3, one.value.mean()
    split = one.replace(
        value=level + SCALES[third] * (one.value - level) + OFFSETS[third],
        error=SCALES[third] * one.error,
        instrument=np.array(list("abc"))[third],
    )
    models = {
        name: jaxdrw.DRW(clip=False, offsets=False, intercalibrate=name == "intercalibrated")
        for name in ("intercalibrated", "as given")
    }
    table, rows = jaxdrw.fit(split, models["intercalibrated"], progress=False).summary(), []
    for kind, truths in (("scale", SCALES), ("offset", OFFSETS)):
        for unit, truth in zip("bc", truths[1:], strict=True):
            row = table.loc[f"instrument_{kind}[{unit},B]"]
            gap = (row["mean"] - truth) / row["sd"]
            rows.append([row.name, float(truth), f"{row['mean']:.3f} ± {row['sd']:.3f}", gap])
    print_table(["Parameter", "True", "Fitted", "Gap (SD)"], rows)
    fits = {name: jaxdrw.fit(lc, model, progress=False) for name, model in models.items()}
    rows = [[name, *fit.log_evidence()[:2], fit.converged] for name, fit in fits.items()]
    print_table(["Eight telescopes", "Log evidence", "Its error", "Converged"], rows)


def main() -> None:
    quiet()
    for part in (fairall9, free, storm, telescopes, peer):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()


if __name__ == "__main__":
    main()
