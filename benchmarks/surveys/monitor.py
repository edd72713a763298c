"""`Monitor`: its scores of real quasars' last nights, and its speed and memory for a million."""

from __future__ import annotations

import resource
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import jaxdrw
from benchmarks.common import print_table, quiet, timed
from benchmarks.surveys.cuts import Row, real_quasars
from jaxdrw.models.series import nights

BANDS, POINTS = np.array(list("ugrizy")), 100_000


def last_nights() -> list[Row]:
    """Each quasar is fitted without its last three nights, which are then scored together."""
    curves = real_quasars()
    is_new = [(night := nights(lc.time, 1)) > night[-1] - 3 for lc in curves]
    earlier = [lc.replace(keep=~new) for lc, new in zip(curves, is_new, strict=True)]
    later = [lc.replace(keep=new, dropped={}) for lc, new in zip(curves, is_new, strict=True)]
    monitor = jaxdrw.Monitor(jaxdrw.fit_many(earlier), earlier)
    scores = monitor.score(later).query("status == 'ok'")
    brighter = monitor.score(lc.replace(value=lc.value - 1) for lc in later).query("status == 'ok'")
    print(f"{len(scores):,} points of {len(curves)} quasars.\n")
    odd, changed = (each.groupby("id")["running_score"].max() > 20 for each in (scores, brighter))
    return [
        ("|z| under 1", np.mean(abs(scores["z"]) < 1), 0.62, 0.78),
        ("|z| over 5", scores["wild"].mean(), 0, 1),
        ("p-value under 0.01", np.mean(scores["p_value"] < 0.01), 0, 0.02),
        ("p-value under 0.001", np.mean(scores["p_value"] < 0.001), 0, 1),
        ("Objects with a running score over 20", odd.mean(), 0, 1),
        ("Brightened by 1 mag: p-value under 0.01", np.mean(brighter["p_value"] < 0.01), 0.9, 1),
        ("Brightened: objects with a running score over 20", changed.mean(), 0, 1),
    ]


def night_of(count: int, time: float, rng: np.random.Generator) -> pd.DataFrame:
    """Points of random objects, in random order."""
    ids, band = rng.integers(count, size=POINTS), rng.choice(BANDS, POINTS)
    columns = {"id": ids, "time": time + rng.random(POINTS) / 3, "band": band}
    return pd.DataFrame(columns | {"mag": rng.normal(20, 0.05, POINTS), "error": 0.03})


def speed(folder: Path) -> list[Row]:
    """The objects are copies of one fit, each with a history of one point."""
    rng = np.random.default_rng(0)
    params = jaxdrw.KernelParams(
        jaxdrw.DRW(), {"mu": 20, "sigma": 0.01, "tau": 300, "rho": 0.9}, BANDS
    )
    lc = jaxdrw.simulate(params, rng.uniform(57000, 60000, 300), rng.choice(BANDS, 300), 0.03)
    fit = jaxdrw.fit(lc, method="map")
    fit.save(folder / "fit.nc")
    each = min(
        timed(lambda: jaxdrw.load(folder / "fit.nc").predict(60001.0).mean)[0] for _ in range(10)
    )
    row, rows = jaxdrw.fit_many([lc]), []
    row = row.drop(columns="log_likelihood")  # which would show that the history is not the fit's
    row = row[
        [name for name in row if not name.endswith(("_lower", "_upper")) and "flag" not in name]
    ]
    for count in (100_000, 1_000_000):
        table = row.iloc[np.zeros(count, int)].assign(id=np.arange(count), n=1, n_outliers=0)
        history = pd.DataFrame(
            {"id": table["id"], "time": 60000.0, "band": "r", "mag": 20.0, "error": 0.03}
        )
        jaxdrw.Monitor(table, history).save(path := folder / "monitor.npz")
        del table, history
        loading, monitor = timed(lambda path=path: jaxdrw.load(path))
        seconds = []
        for day in range(60001, 60021):
            night = night_of(count, day, rng)
            seconds.append(timed(lambda m=monitor, n=night: (len(m.score(n)), len(m.update(n))))[0])
        first, last = min(seconds[1:6]), min(seconds[-5:])
        rows.append(
            [count, path.stat().st_size / 1e9, loading, 1e6 * first / POINTS, 1e6 * last / POINTS]
        )
    header = ["Objects", "File (GB)", "Loading (s)", "A point, first nights (µs)", "Last nights"]
    print_table(header, rows)
    print(f"Loading a fit and predicting takes {each:.3f} s.\n")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return [
        ("Score and update, over load and predict", last / POINTS / each, 0, 1e-3),
        ("Peak memory, with the table that made it (GB)", peak, 0, 4),
    ]


def main() -> None:
    quiet()
    with TemporaryDirectory() as folder:
        rows = [*speed(Path(folder)), *last_nights()]
    print_table(["Quantity", "Measured"], [(name, float(value)) for name, value, *_ in rows])
    if missed := [name for name, value, low, high in rows if not low <= value <= high]:
        raise SystemExit(f"Outside its limits: {'; '.join(missed)}.")


if __name__ == "__main__":
    main()
