"""The Time Delay Challenge's 200 pairs, and 200 pairs of curves from different quasars in it."""

from __future__ import annotations

import numpy as np

import jaxdrw
from benchmarks import messy
from benchmarks.common import data_path, print_table, quiet


def read_pairs() -> tuple[list[jaxdrw.LightCurve], np.ndarray]:
    """The pairs, rung by rung, and their true delays."""
    rows = [line.split() for line in data_path("tdc1/truth.txt").read_text().splitlines()[1:]]
    curves = [jaxdrw.read(data_path(f"tdc1/pairs/{row[0]}")) for row in rows]
    return curves, np.array([float(row[1]) for row in rows])


def fit_pair(lc: jaxdrw.LightCurve) -> tuple[float, float, bool]:
    """The delay, its SD, and whether it is reliable."""
    fit = jaxdrw.fit_delays(lc, window=(-150, 150), method="map", progress=False)
    row = fit.summary().loc["delay[B]"]
    return row["mean"], row["sd"], fit.reliable


def mismatch(first: jaxdrw.LightCurve, second: jaxdrw.LightCurve) -> jaxdrw.LightCurve:
    """Image A of one pair with image B of another."""
    images = {"A": first.select(images=["A"]), "B": second.select(images=["B"])}
    return messy.side_by_side(images, "image")


def main() -> None:
    quiet()
    curves, truth = read_pairs()
    delay, sd, reliable = map(np.array, zip(*map(fit_pair, curves), strict=True))
    z = (delay - truth) / sd
    sent = reliable & (abs(delay) > 10) & (abs(delay) < 140) & (sd < 0.1 * abs(delay))
    scores = [
        float(np.mean(sent)),
        float(np.mean(z[sent] ** 2)),
        float(np.mean(sd[sent] / abs(truth[sent]))),
        float(np.mean((delay - truth)[sent] / truth[sent])),
    ]
    counts = [int(reliable.sum()), int(np.sum(abs(z[reliable]) > 5))]
    header = ["pairs", "f", "χ²", "P", "A", "reliable", "of those, off by over 5 SD"]
    print_table(header, [[len(curves), *scores, *counts]])

    # Neighbours in the list share a rung, and so a cadence and a length.
    unrelated = [mismatch(curves[i], curves[i ^ 1]) for i in range(len(curves))]
    passed = sum(fit_pair(lc)[2] for lc in unrelated)
    print_table(["unrelated pairs", "called reliable"], [[len(unrelated), passed]])


if __name__ == "__main__":
    main()
