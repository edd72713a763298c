"""The default fit, on real quasars and real cadences with what the model does not assume added.

The curves all have one padded length, so that each part compiles once.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

import jaxdrw
from benchmarks.common import data_path, print_table, quiet
from benchmarks.surveys.cuts import Row, real_quasars, walk_on, with_outliers
from jaxdrw import Fit, LightCurve, Params
from jaxdrw.models.data import padded_length
from jaxdrw.models.series import nights

TRIALS, WALKS = 200, 1500
NOISES = {
    "20% too large": (1 / 1.2, False),
    "right": (1.0, False),
    "30% too small, with 1% of outliers": (1 / 0.7, True),
}


def fit(lc: LightCurve) -> Fit:
    return jaxdrw.fit(lc, method="map")


def of_errors(curves: list[LightCurve], rng: np.random.Generator) -> Iterator[Row]:
    for bands in ("ugriz", "g"):
        for noise, (factor, has_outliers) in NOISES.items():
            found = []
            for trial in range(WALKS):
                like = curves[trial % len(curves)]
                tau = 10 ** rng.normal(2.5, 0.45)
                lc, truth = walk_on(like.replace(error=factor * like.error), tau, rng)
                lc = lc.replace(error=like.error)
                lc = with_outliers(lc, rng) if has_outliers else lc
                rows = fit(lc.select(bands=[*bands])).summary()
                rows = rows.loc[["log10_sigma[g]", "log10_tau[g]"]]
                true = np.log10([truth.sigma[1], truth.tau[1]])
                covered = (rows["lower"] < true) & (true < rows["upper"])
                found.append([*covered, *(abs(rows["mean"] - true) < rows["sd"])])
            names = ("σ's interval", "τ's interval", "σ ± sd", "τ ± sd")
            for name, share in zip(names, np.mean(found, axis=0), strict=True):
                limits = (0.62, 0.76 if "interval" in name else 0.85)
                yield f"{bands}, errors {noise}: {name} covers", share, *limits


def flare(time: np.ndarray, peak: float, rise: float, decay: float) -> np.ndarray:
    age = time - peak
    return np.where(age < 0, np.exp(-((age / rise) ** 2) / 2), np.exp(-abs(age) / decay))


def of_events(curves: list[LightCurve], rng: np.random.Generator) -> Iterator[Row]:
    def loses(lc: LightCurve, rows: np.ndarray) -> np.ndarray:
        return np.isin(lc.value[rows], fit(lc).outliers["value"])

    for bands in ("ugriz", "g"):
        kept: dict[str, list[float]] = {}
        for lc in (quasar.select(bands=[*bands]) for quasar in curves[:TRIALS]):
            night = nights(lc.time, 1.0)
            ramp = np.clip(night - night[-1] + 4, 0, 4) / 4
            for name, fade in (("an abrupt", 1.0 * (ramp > 0)), ("a gradual", ramp)):
                lost = loses(lc.replace(value=lc.value + fade), fade > 0) & ~loses(lc, fade > 0)
                kept.setdefault(f"quasars that keep all of {name} fade", []).append(not lost.any())
            decay = 10 ** rng.uniform(1, 2)
            shape = flare(lc.time, rng.choice(lc.time), decay / 3, decay)
            flaring = lc.replace(value=lc.value - rng.uniform(0.5, 2) * shape)
            kept.setdefault("brightest points of flares kept", []).extend(
                ~loses(flaring, shape > 0.9)
            )
            bad = rng.random(len(lc)) < 0.01
            spoilt = lc.replace(value=lc.value + bad * rng.choice([-1, 1], len(lc)) * 20 * lc.error)
            kept.setdefault("points 20 errors out that are clipped", []).extend(loses(spoilt, bad))
        for (name, each), least in zip(kept.items(), (0.95, 0.95, 0.9, 0.8), strict=True):
            yield f"{bands}: {name}", float(np.mean(each)), least, 1


def of_disruptions(rng: np.random.Generator) -> Iterator[Row]:
    """Flares of 10 to 60 errors, on the cadence and with the errors of a real one."""
    like, passed = jaxdrw.read(data_path("events/AT2022dbl.csv")), []
    for _ in range(TRIALS):
        shape = flare(like.time, rng.choice(like.time), rng.uniform(8, 30), rng.uniform(30, 150))
        height = np.median(like.error) * 10 ** rng.uniform(1, 1.8)
        result = fit(like.replace(value=height * shape + like.error * rng.normal(size=len(like))))
        passed.append(result.verdicts["variable"] and not result.concerns)
    yield "Simulated tidal disruptions that pass for clean quasars", float(np.mean(passed)), 0, 0.05


def of_instruments(curves: list[LightCurve], rng: np.random.Generator) -> Iterator[Row]:
    shares: dict[str, list[bool]] = {}
    for lc in curves[:TRIALS]:
        night = nights(lc.time, 1.0)
        late = night > night[-1] / 2
        for name, is_second, offset in (
            ("on alternate nights, 0.1 mag apart", night % 2 == 1, 0.1),
            ("in turn, 0.1 mag apart", late, 0.1),
            ("in turn, with a fade of 1 mag between", late, 1.0),
        ):
            labels = np.where(is_second, "second", "first")
            result = fit(lc.replace(value=lc.value + offset * is_second, instrument=labels))
            shares.setdefault(name, []).append(not result.concerns)
    for (name, each), limits in zip(shares.items(), ((0.8, 1), (0.8, 1), (0, 0.05)), strict=True):
        yield f"No concern, for two instruments {name}", float(np.mean(each)), *limits


def of_short_walks(rng: np.random.Generator) -> Iterator[Row]:
    found = []
    for seed in range(TRIALS):
        truth = Params([15.0], [0.1 / np.sqrt(0.01)], [0.02], [[1.0]])
        lc = jaxdrw.simulate(truth, rng.uniform(0, 1.5, 500), "g", 0.01, seed=seed)
        result = fit(lc)
        row = result.summary().loc["log10_tau[g]"] - np.log10(0.02)
        found.append(
            [row["mean"], row["lower"] < 0 < row["upper"], result.verdicts["measured_tau"]]
        )
    bias, covered, measured = np.mean(found, axis=0)
    yield "τ = 0.02 days, seen for 1.5: the bias (dex)", bias, -0.05, 0.05
    yield "Its interval covers", covered, 0.6, 0.78
    yield "It is measured", measured, 0.95, 1


def main() -> None:
    quiet()
    curves = [lc for lc in real_quasars() if padded_length(len(lc)) == 384 and lc.counts["g"] <= 64]
    print(f"{len(curves)} real quasars, and their cadences.\n")
    rng = np.random.default_rng(3)
    rows = [*of_errors(curves, rng), *of_events(curves, rng), *of_disruptions(rng)]
    rows += [*of_instruments(curves, rng), *of_short_walks(rng)]
    print_table(["Quantity", "Measured"], [(name, float(value)) for name, value, *_ in rows])
    if missed := [name for name, value, low, high in rows if not low <= value <= high]:
        raise SystemExit(f"Outside its limits: {'; '.join(missed)}.")


if __name__ == "__main__":
    main()
