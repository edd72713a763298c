"""Free transfer functions: simulations that are not drawn from the model, and real campaigns.

Name studies to run only those. `second_cadence` repeats `default` on NGC 5548's times.
"""

from __future__ import annotations

import sys
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy.signal import fftconvolve

import jaxdrw
from benchmarks import messy
from benchmarks.common import data_path, print_table, quiet
from benchmarks.shifts import lags

STEP, FREQUENCIES, TRIALS = 0.02, np.array([0.01, 0.03, 0.1]), 50
DELAY = np.arange(0, 150, STEP)
CADENCES = {"Fairall9_swift": ["W2", "U"], "NGC5548_2014": ["1367", "g"]}
CAMPAIGNS = {"Fairall9_swift": "W2", "NGC5548_2014": "1367", "NGC4151_swift": "UVW2"}


def log_normal(median: float) -> np.ndarray:
    delay = np.maximum(DELAY, 1e-9)
    shape = np.exp(-((np.log(delay / median) / 0.6) ** 2) / 2) / delay
    return shape / shape.sum()


def top_hat(low: float, high: float) -> np.ndarray:
    inside = (low <= DELAY) & (high >= DELAY)
    return inside / inside.sum()


SHAPES = {
    "disc": lambda size: log_normal(1.2 * size),
    "disc with a tail": lambda size: 0.7 * log_normal(0.7 * size) + 0.3 * log_normal(10 * size),
    "top hat": lambda size: top_hat(1.5 * size, 6.5 * size),
    "top hat from zero": lambda size: top_hat(0, 8 * size),
    "triangle": lambda size: np.convolve(*[top_hat(0.5 * size, 4 * size)] * 2)[: len(DELAY)],
    "no lag": lambda size: top_hat(0, 0),
}


@cache
def campaign(name: str) -> jaxdrw.LightCurve:
    return jaxdrw.read(data_path(f"campaigns/{name}.csv"), unit="flux")


def simulated(name: str, shape: str, seed: int) -> tuple[jaxdrw.LightCurve, np.ndarray]:
    """The real times and errors, with the true mean lag and the true lags by frequency.

    The driver is an oscillator, and each band has its own smooth noise. Neither is the model's.
    """
    rng, real = (
        np.random.default_rng([seed, len(shape)]),
        campaign(name).select(bands=CADENCES[name]),
    )
    grid = np.arange(real.time[0] - DELAY[-1] - 1, real.time[-1] + 1, STEP)
    values = {"mu": 0.0, "rms": 1.0, "damping_ratio": 5.0, "natural_period": 30.0}
    source = jaxdrw.KernelParams(jaxdrw.DHO(), values | {"tau_perturb": 0.05})
    driver = jaxdrw.simulate(source, grid, "x", 1e-9, seed=int(rng.integers(2**31))).value
    response = SHAPES[shape](rng.uniform(0.7, 1.4))
    echoes = (driver, fftconvolve(driver, response)[: len(grid)])
    value = np.choose(real.band_index, [np.interp(real.time, grid, echo) for echo in echoes])
    value += messy.own_noise(real, rng, [0.03, 0.1], 40.0)
    spread = np.array([real.value[real.band_index == band].std() for band in (0, 1)])
    error = real.error / spread[real.band_index]
    lc = real.replace(
        value=10 + value + error * rng.normal(size=len(real)), error=error, dropped={}
    )
    omega = 2 * np.pi * FREQUENCIES
    phase = -np.angle(np.exp(-1j * np.outer(omega, DELAY)) @ response) % (2 * np.pi)
    return lc, np.append(DELAY @ response, phase / omega)


def coverage(fit: jaxdrw.LagFit, truth: np.ndarray) -> dict[str, object]:
    """Whether the mean lag is covered, and each lag by frequency that the fit prints."""
    pair = fit.reference, *fit.followers
    mean = fit.summary().loc[[f"mean_lag[{pair[1]}]"]]
    table = pd.concat([mean, fit.frequency_lag(*pair, FREQUENCIES)])
    covered = (table["lower"] <= truth) & (truth <= table["upper"])
    covered = covered.astype(float).where(
        np.append(True, np.isin(FREQUENCIES, fit.sampled_frequencies))
    )
    return dict(zip(["Mean lag", *(f"At {at}" for at in FREQUENCIES)], covered, strict=True))


def free_trial(name: str, method: str, shape: str, seed: int) -> dict[str, object]:
    lc, truth = simulated(name, shape, seed)
    sampler = {"chains": 2, "draws": 150, "warmup": 150} if method == "nuts" else {}
    fit = jaxdrw.fit_lags(lc, response="free", method=method, progress=False, **sampler)
    row = coverage(fit, truth)
    row["Lag detected"] = not any("No lag" in reason or "lead" in reason for reason in fit.reasons)
    return row | {"Divergent": fit.diagnostics.get("divergences", 0) / 300}


def default_trial(name: str, shape: str, seed: int) -> dict[str, object]:
    lc, truth = simulated(name, shape, seed)
    fit = lags.fit(lc)
    return coverage(fit, truth) | {"Went on to free": fit.is_free, "Reliable": fit.reliable}


def late_trial(shape: str, seed: int) -> dict[str, object]:
    """A clear echo anywhere from 2 to 60 days, in a campaign of 200 days whose range ends at 67."""
    rng = np.random.default_rng([seed, 43])
    lag, time = rng.uniform(2, 60), rng.uniform(0, 200, 250)
    driver = jaxdrw.Params(mu=10.0, sigma=0.3, tau=30.0, rho=1.0)
    echo = {"lags": {"line": lag}, "widths": {"line": lag * rng.uniform(0.1, 0.4)}}
    lc = jaxdrw.simulate_lags(driver, time, np.resize(["g", "line"], 250), 0.05, **echo, seed=seed)
    found = lags.fit(lc, response="free").shift_statistics("line")
    return {"Found": abs(found["median"] - lag) < min(max(3 * found["sd"], 0.1 * lag), lag / 2)}


def shares(trial: partial, shapes: tuple[str, ...], count: int) -> None:
    rows = []
    for shape in shapes:
        with ThreadPoolExecutor(2) as pool:
            found = pd.DataFrame(pool.map(partial(trial, shape), range(count))).mean()
        rows.append([shape, count, *found])
    print_table(["True response", "Trials", *found.index], rows)


def real() -> None:
    rows = []
    for name, reference in CAMPAIGNS.items():
        fit = lags.fit(campaign(name), reference=reference, response="free")
        gap = fit.predicted_centroids()["gap"]
        rows.append([name, len(gap), int(gap.notna().sum()), int(np.sum(abs(gap) < 3))])
    print_table(["Campaign", "Bands", "With a centroid", "Predicted within 3 SD"], rows)
    rows = []
    for name, lc in zip(lags.PUBLISHED, lags.campaigns(), strict=True):
        fit = jaxdrw.fit_lags(lc, response="free", progress=False)
        lag, (listed, sd) = fit.shift_statistics(fit.followers[0]), lags.PUBLISHED[name]
        gap = (lag["median"] - listed) / np.hypot(sd, lag["sd"])
        shown = f"{lag['median']:.1f} ± {lag['sd']:.1f}"
        rows.append([name, f"{listed} ± {sd}", shown, gap, fit.reliable, " ".join(fit.concerns)])
    print_table(["Hβ", "Listed", "`lag`", "Gap (SD)", "Reliable", "Concerns"], rows)


def unrelated(count: int = 90) -> None:
    curves = (lags.unrelated_pair(index) for index in range(count))
    found = sum(lags.fit(lc, response="free").reliable for lc in curves)
    print_table(["Unrelated real pairs", "Called reliable"], [[count, found]])


FIRST, SECOND = CADENCES
STUDIES = {
    "posterior": partial(shares, partial(free_trial, FIRST, "nuts"), tuple(SHAPES), TRIALS),
    "map": partial(shares, partial(free_trial, FIRST, "map"), tuple(SHAPES), TRIALS),
    "default": partial(shares, partial(default_trial, FIRST), tuple(SHAPES), TRIALS),
    "second_cadence": partial(shares, partial(default_trial, SECOND), tuple(SHAPES), TRIALS),
    "late": partial(shares, partial(late_trial), ("gamma",), TRIALS),
    "real": real,
    "unrelated": unrelated,
}


def main() -> None:
    quiet()
    for name in sys.argv[1:] or STUDIES:
        print(f"{name}\n")
        STUDIES[name]()


if __name__ == "__main__":
    main()
