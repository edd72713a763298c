"""Reverberation lags: real campaigns, coverage, false alarms, and a line inside a band.

Name studies to run only those.
"""

from __future__ import annotations

from functools import cache, partial
from itertools import permutations

import numpy as np
import pandas as pd

import jaxdrw
from benchmarks import messy
from benchmarks.common import data_path, print_table

# Observed days. Grier et al. (2012) for the first three; centroids of the AGN Watch's seasons.
PUBLISHED = {"Mrk335": (14.4, 0.9), "3C120": (26.4, 2.4), "Mrk6": (10.4, 1.2)} | {
    "1989": (19.8, 1.8),
    "1990": (19.4, 2.0),
    "1991": (16.5, 3.7),
    "1992": (11.3, 1.9),
    "1993": (13.5, 1.5),
    "1994": (15.3, 5.9),
    "1995": (22.5, 2.5),
}
FORGOTTEN = 1e6  # a lag after which the driver has forgotten everything
SHARES, WITH_A_LINE, TRIALS = (0.2, 0.1, 0.05), 20, 200


def line_files(name: str) -> list[str]:
    return [str(data_path(f"reverberation/{name}_{part}.txt")) for part in ("continuum", "hbeta")]


@cache
def campaigns() -> list[jaxdrw.LightCurve]:
    seasons = "campaigns/NGC5548_seasons/{}.csv"
    files = (data_path(seasons.format(n)) if n.isdigit() else line_files(n) for n in PUBLISHED)
    return [jaxdrw.read(own, unit="flux") for own in files]


def fit(lc: jaxdrw.LightCurve, **options: object) -> jaxdrw.ShiftFit:
    return jaxdrw.fit_lags(lc, method="map", progress=False, **options)


def real(index: int) -> messy.Rows:
    """With default options, so by NUTS."""
    name, found = list(PUBLISHED)[index], jaxdrw.fit_lags(campaigns()[index], progress=False)
    centroid = found.centroids().iloc[0]
    shown = f"{centroid['median']:.1f} ± {centroid['sd']:.1f}"
    return [row | {"name": name, "centroid": shown} for row in messy.rows_of(found)]


def report_real(rows: pd.DataFrame) -> None:
    table = []
    for row in rows.itertuples():
        lag, sd = PUBLISHED[row.name]
        table.append([row.name, f"{lag} ± {sd}", f"{row.median:.1f} ± {row.sd:.1f}", row.centroid])
        table[-1] += [
            f"{(row.median - lag) / np.hypot(sd, row.sd):+.1f}",
            np.exp(row.log_odds),
            row.reliable,
        ]
    print_table(["Campaign", "Published", "lag", "Centroid", "Gap (SD)", "Odds", "Reliable"], table)


def campaign(seed: int, seasons: int, lag: float | None = None) -> tuple[jaxdrw.LightCurve, float]:
    """250 points over 150-day seasons. The response is a gamma, and the line has red noise."""
    rng = np.random.default_rng([seed, seasons])
    time = 365 * rng.integers(0, seasons, 250) + rng.uniform(0, 150, 250)
    tau, width = 10 ** rng.uniform(1.5, 2.5), 10 ** rng.uniform(-0.3, 0.9)
    truth = rng.uniform(5, 40)
    driver = jaxdrw.Params(mu=10.0, sigma=0.15, tau=tau, rho=1.0)
    echo = {"lags": {"line": truth if lag is None else lag}, "widths": {"line": width}}
    band = np.repeat(["continuum", "line"], [150, 100])
    lc = jaxdrw.simulate_lags(driver, time, band, 0.1, **echo, seed=seed)
    own = messy.own_noise(lc, rng, [0, rng.uniform(0.1, 0.3)], rng.uniform(15, 60))
    return lc.replace(value=lc.value + own), truth


def coverage(seed: int) -> messy.Rows:
    lc, truth = campaign(seed, seasons=3)
    return messy.rows_of(fit(lc, window=(-100, 100)), {"line": truth})


def unrelated(seed: int) -> messy.Rows:
    """In turn, one season in the default window, and three within 100 days."""
    seasons, window = ((1, None), (3, (-100, 100)))[seed % 2]
    return messy.rows_of(fit(campaign(seed, seasons, FORGOTTEN)[0], window=window))


def unrelated_real(index: int) -> messy.Rows:
    return messy.rows_of(fit(unrelated_pair(index)))


def unrelated_pair(index: int) -> jaxdrw.LightCurve:
    """A continuum and a line from different campaigns, moved to the same dates.

    There are 90 such pairs. The later trials run the line backwards, and then turn it upside down.
    """
    pairs = list(permutations(campaigns(), 2))
    lap, at = divmod(index, len(pairs))
    continuum, line = (lc.select(bands=[lc.bands[i]]) for i, lc in enumerate(pairs[at]))
    changes = ({}, {"time": line.time[0] + line.time[-1] - line.time}, {"value": -line.value})
    curves = {"continuum": continuum, "line": line.replace(**changes[lap])}
    return messy.side_by_side(curves, "band")


def banded(seed: int, share: float) -> tuple[jaxdrw.LightCurve, float]:
    """Two daily seasons of 180 days. A share of r is a line, whose response is a top hat."""
    rng = np.random.default_rng([seed, 6])
    grid, truth = np.arange(-100, 560, 0.1), rng.uniform(15, 40)
    driver = jaxdrw.Params(mu=10.0, sigma=0.15, tau=100.0, rho=1.0)
    source = jaxdrw.simulate(driver, grid, "g", 1e-9, seed=seed, unit="flux").value
    nights = np.append(np.arange(180), 365 + np.arange(180))
    time = nights + rng.uniform(0, 0.2, (2, len(nights)))

    def echo(lag: float) -> np.ndarray:
        return np.interp(time[1, :, None] - lag * np.linspace(0.5, 1.5, 101), grid, source).mean(1)

    value = np.append(
        np.interp(time[0], grid, source), (1 - share) * echo(1.0) + share * echo(truth)
    )
    noisy, band = value + rng.normal(0, 0.03, len(value)), np.repeat(["g", "r"], len(nights))
    return jaxdrw.LightCurve(
        time.ravel(), noisy, np.full(len(value), 0.03), band=band, unit="flux"
    ), truth


def line(index: int, shares: tuple[float, ...] = SHARES) -> messy.Rows:
    lc, truth = banded(index, share := shares[index % len(shares)])
    found = fit(lc, line="r", window=(-20, 100))
    lag, own = (found.summary().loc[name] for name in ("line_lag", "line_share"))
    facts = {"log_odds": found.diagnostics["log_odds_of_line"], "reliable": found.reliable}
    return [dict(lag) | facts | {"true": truth, "share": share, "fitted_share": own["median"]}]


def report_line(rows: pd.DataFrame) -> None:
    table = []
    for share, own in rows.groupby("share", sort=False):
        claimed = own[own["reliable"]]
        miss = claimed["median"] - claimed["true"]
        within = int(np.sum(abs(miss) < 3 * claimed["sd"]))
        table.append(
            [share, len(own), len(claimed), within, (miss / claimed["true"]).abs().median()]
        )
        table[-1] += [
            claimed["fitted_share"].median(),
            own["log_odds"].median(),
            own["log_odds"].max(),
        ]
    header = ["Share", "Campaigns", "Line claimed", "Within 3 SD", "Median relative error"]
    print_table([*header, "Fitted share", "Median log odds", "Greatest"], table)


STUDIES = {
    "real": (real, len(PUBLISHED), report_real),
    "coverage": (coverage, TRIALS, messy.report_coverage),
    "unrelated": (unrelated, TRIALS, messy.report_false_alarms),
    "unrelated_real": (unrelated_real, TRIALS, messy.report_false_alarms),
    "line": (line, WITH_A_LINE * len(SHARES), report_line),
    "no_line": (partial(line, shares=(0.0,)), TRIALS // 2, report_line),
}


def main() -> None:
    messy.run(STUDIES)


if __name__ == "__main__":
    main()
