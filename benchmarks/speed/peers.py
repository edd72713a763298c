"""The MLE of quasar 3078106 beside mcarma's and EzTaoX's, each in an environment of its own.

The first run installs them, into `.venv-mcarma` and `.venv-eztaox`.
"""

from __future__ import annotations

import json
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import jaxdrw
from benchmarks.common import (
    QUASAR,
    ROOT,
    data_path,
    print_table,
    quasar,
    quiet,
    run_command,
    run_program,
)
from jaxdrw.filters import band_wavelengths

# Each peer's release, and the options that give jaxdrw the same model.
PEERS = {
    "mcarma": ("0.2.0", ()),
    "eztaox": ("0.2.0", ("--timescale", "shared", "--correlation", "perfect")),
}
AGREEMENT = 0.1  # in log-likelihood


def interpreter(peer: str, release: str) -> Path:
    folder = ROOT / f".venv-{peer}"
    if not (done := folder / ".installed").exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        install = ["install", "--quiet", f"{peer}=={release}"]
        subprocess.run([folder / "bin" / "pip", *install], check=True)
        done.touch()
    return folder / "bin" / "python"


def run_peer(peer: str, release: str, arrays: Path) -> tuple[float, dict[str, Any]]:
    script = ROOT / "benchmarks" / "speed" / "peer_scripts" / f"with_{peer}.py"
    seconds, output = run_program([interpreter(peer, release), script, arrays])
    return seconds, json.loads(output.splitlines()[-1])


def save_arrays(lc: jaxdrw.LightCurve, folder: str) -> Path:
    """The file that the peers' scripts read."""
    columns = {"time": lc.time, "value": lc.value, "error": lc.error, "band": lc.band_index}
    known = list(band_wavelengths(lc.bands, lc.wavelengths).values())
    np.savez(path := Path(folder) / "quasar.npz", **columns, bands=len(lc.bands), wavelengths=known)
    return path


def main() -> None:
    quiet()
    lc, rows, agree = quasar(), [], True
    with TemporaryDirectory() as folder:
        arrays = save_arrays(lc, folder)
        for peer, (release, options) in PEERS.items():
            theirs, found = run_peer(peer, release, arrays)
            command = (
                "fit",
                data_path(QUASAR),
                "--method",
                "mle",
                "--priors",
                "paper",
                "--json",
                *options,
            )
            ours, text = run_command(*command, cache=None)
            heights = found["log_likelihood"], json.loads(text)["log_likelihood"]
            agree &= abs(heights[0] - heights[1]) < AGREEMENT
            rows.append([f"{peer} {release}", theirs, ours, *(f"{one:.3f}" for one in heights)])
    print_table(["Peer", "Its seconds", "Ours", "Its log-likelihood", "Ours"], rows)
    if not agree:
        raise SystemExit("A peer's maximum differs from ours.")


if __name__ == "__main__":
    main()
