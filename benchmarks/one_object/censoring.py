"""Default fits of files with limits, alerts, bins and log-normal flux: bias and coverage."""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import jaxdrw
from benchmarks.common import print_table, quiet

OBJECTS, TAU, RMS, ERROR = 300, 200.0, 0.2, 0.03
DAYS, VISITS, MEDIAN = 6000, 300, 100.0
Generator = np.random.Generator


def walk(generator: Generator, days: int = DAYS) -> np.ndarray:
    """Daily values of unit variance, made without jaxdrw."""
    kept, kicks = np.exp(-1 / TAU), generator.normal(size=days)
    return lfilter([1], [1, -kept], np.append(kicks[0], kicks[1:] * np.sqrt(1 - kept**2)))


def visited(generator: Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The times of the visits, the walk there, and standard normal noise."""
    daily, day = walk(generator), np.sort(generator.choice(DAYS, VISITS, replace=False))
    return 55000.0 + day, daily[day], generator.normal(size=VISITS)


def limited(share: float, generator: Generator, *, has_depth: bool = True) -> pd.DataFrame:
    time, x, noise = visited(generator)
    mag = 20 + RMS * x + ERROR * noise
    depth = np.quantile(mag, 1 - share)
    hidden = mag > depth
    table = pd.DataFrame({"mjd": time, "band": "g", "mag": mag.astype(object), "mag_err": ERROR})
    table.loc[hidden, ["mag", "mag_err"]] = [f">{depth}" if has_depth else np.nan, np.nan]
    return table.assign(upper_limit=hidden * 1)


def alerts(generator: Generator, *, has_depth: bool = True) -> pd.DataFrame:
    """ZTF's columns, against a template of the first visits. The depth varies between nights."""
    time, x, noise = visited(generator)
    error = MEDIAN * ERROR * np.exp(0.2 * generator.normal(size=VISITS))
    flux = MEDIAN * RMS * (x - x[:20].mean()) + error * noise
    seen = abs(flux) > 5 * error
    table = {"mjd": time, "fid": 1, "diffmaglim": 23.9 - 2.5 * np.log10(5 * error)}
    table["magpsf"] = np.where(seen, 23.9 - 2.5 * np.log10(abs(flux)), np.nan)
    table["sigmapsf"] = np.where(seen, 2.5 / np.log(10) * error / abs(flux), np.nan)
    table["isdiffpos"] = np.where(seen, np.where(flux > 0, "t", "f"), "")
    return pd.DataFrame(table)[seen | has_depth]


def binned(width: int, generator: Generator, *, is_stated: bool = True) -> pd.DataFrame:
    """`VISITS` bins that touch, or as many as fill the usual baseline if that is more."""
    count = VISITS if width <= 20 else VISITS // 2
    mag = 20 + RMS * walk(generator, count * width).reshape(-1, width).mean(axis=1)
    start = 55000.0 + width * np.arange(count)
    times = {"mjd_start": start, "mjd_stop": start + width} if is_stated else {"mjd": start}
    mag += ERROR * generator.normal(size=count)
    return pd.DataFrame(times | {"band": "g", "mag": mag, "mag_err": ERROR})


def lognormal(error: float, generator: Generator, *, rms: float = 1.0) -> pd.DataFrame:
    """`error` is a share of the median flux."""
    time, x, noise = visited(generator)
    flux = MEDIAN * (np.exp(rms * x) + error * noise)
    return pd.DataFrame({"mjd": time, "band": "g", "flux": flux, "flux_err": MEDIAN * error})


def gaussian_flux(generator: Generator) -> pd.DataFrame:
    time, x, noise = visited(generator)
    flux = MEDIAN * (1 + 0.35 * x + ERROR * noise)
    return pd.DataFrame({"mjd": time, "band": "g", "flux": flux, "flux_err": MEDIAN * ERROR})


def fermi(generator: Generator) -> pd.DataFrame:
    """Bins of 30 days of a log-normal flux. Under two errors, a bin gives its 95% upper end."""
    flux = MEDIAN * np.exp(walk(generator, 200 * 30)).reshape(-1, 30).mean(axis=1)
    error = np.sqrt((0.25 * MEDIAN) ** 2 + 0.02 * MEDIAN * flux)
    flux += error * generator.normal(size=len(flux))
    hidden, upper = flux < 2 * error, np.maximum(flux, 0) + 1.645 * error
    day = 30.0 * np.arange(len(flux))
    table = {"Julian Date": 2454698.5 + day, "MET": 86400 * day, "TS": (flux / error) ** 2}
    table["Photon Flux"] = np.where(hidden, [f"< {at}" for at in upper], flux.astype(str))
    table["Photon Flux Error"] = np.where(hidden, "-", error.astype(str))
    return pd.DataFrame(table | {"MINUIT Return Code": 0, "band": "g"})


def five_bands(share: float, generator: Generator) -> pd.DataFrame:
    """Only g has limits. The bands share most of their walk."""
    shared, tables = walk(generator), []
    for band in "ugriz":
        day = np.sort(generator.choice(DAYS, 100, replace=False))
        mag = 20 + RMS * (0.95**0.5 * shared + 0.05**0.5 * walk(generator))[day]
        mag += ERROR * generator.normal(size=len(day))
        depth = np.quantile(mag, 1 - share * (band == "g"))
        columns = {"mjd": 55000.0 + day, "band": band, "mag": np.minimum(mag, depth)}
        tables.append(pd.DataFrame(columns | {"mag_err": ERROR, "upper_limit": 1 * (mag > depth)}))
    return pd.concat(tables)


# Each kind of file, and its true RMS in the unit of its values.
CASES: dict[str, tuple[Callable[[Generator], pd.DataFrame], float]] = {
    "Every visit": (partial(limited, 0.0), RMS),
    **{f"The faintest {x:.0%} as limits": (partial(limited, x), RMS) for x in (0.2, 0.4, 0.6)},
    "40% as limits of unknown depth": (partial(limited, 0.4, has_depth=False), RMS),
    "Alerts, with their non-detections": (alerts, MEDIAN * RMS),
    "Alerts alone": (partial(alerts, has_depth=False), MEDIAN * RMS),
    **{
        f"Bins of τ/{TAU / w:g}".removesuffix("/1"): (partial(binned, w), RMS)
        for w in (20, 50, 200)
    },
    "Bins of τ/4 that the file does not state": (partial(binned, 50, is_stated=False), RMS),
    "Log-normal flux, with errors of 5% of the median": (partial(lognormal, 0.05), MEDIAN),
    "Log-normal flux, with errors of 50% of the median": (partial(lognormal, 0.5), MEDIAN),
    "Log-normal flux whose RMS is only 20%": (partial(lognormal, ERROR, rms=0.2), 0.2 * MEDIAN),
    "Gaussian flux whose RMS is 35%": (gaussian_flux, 0.35 * MEDIAN),
    "Fermi's columns: all three": (fermi, MEDIAN),
    "Five bands, every visit": (partial(five_bands, 0.0), RMS),
    "Five bands, with 60% of g as limits": (partial(five_bands, 0.6), RMS),
}


def fitted(make: Callable[[Generator], pd.DataFrame]) -> pd.DataFrame:
    with TemporaryDirectory() as folder:
        for seed in range(OBJECTS):
            make(np.random.default_rng([seed, 32])).to_csv(Path(folder, f"{seed}.csv"), index=False)
        return jaxdrw.fit_many(folder)


def main() -> None:
    quiet()
    rows, wanted = [], [word for word in sys.argv[1:] if any(word in name for name in CASES)]
    for name, (make, rms) in CASES.items():
        if wanted and not any(word in name for word in wanted):
            continue
        table = fitted(make)
        biases, covered = [], []
        for column, truth in (("log10_tau_g", TAU), ("log10_sigma_g", rms * (2 / TAU) ** 0.5)):
            found = table[[column, f"{column}_lower", f"{column}_upper"]] - np.log10(truth)
            biases.append(f"{found[column].median():+.2f}")
            covered.append(((found.iloc[:, 1] < 0) & (found.iloc[:, 2] > 0)).mean())
        is_clean = (table["status"] == "ok") & (table["concerns"] == "")
        shares = (*covered, table["measured_tau"].mean(), is_clean.mean())
        rows.append([name, *biases, *(f"{share:.0%}" for share in shares)])
    header = ["Bias of τ (dex)", "Of σ", "τ covered", "σ covered", "τ `measured`", "No concern"]
    print_table(["File", *header], rows)


if __name__ == "__main__":
    main()
