"""Real quasars at Rubin's cadence: how well each model predicts the points that it was not given.

Each Stripe 82 quasar is cleared of 5σ outliers, thinned to one random band a night, and fitted by
MAP. The score is the mean log density of the points left out, less that of single-band fits.
"""

from __future__ import annotations

import numpy as np
from scipy import stats

import jaxdrw
from benchmarks.common import data_path, print_table, quiet
from jaxdrw import DRW
from jaxdrw.models.data import MIN_POINTS

OUTLIER = 5.0
SINGLE = DRW(priors="quasar", correlation="independent").plain()
MODELS = {
    "The paper's": DRW(priors="paper"),
    "One driving process, as in EzTaoX": DRW(
        priors="quasar", timescale="shared", correlation="perfect"
    ).plain(),
    "`quasar`": DRW(priors="quasar").plain(),
    "`quasar`, τ and ρ by wavelength": DRW(
        priors="quasar", timescale="wavelength", correlation="wavelength"
    ).plain(),
    "`pooled`": DRW().plain(),
    "The default": DRW(),
}
Split = tuple[jaxdrw.LightCurve, jaxdrw.LightCurve]


def split(lc: jaxdrw.LightCurve, seed: int) -> Split | None:
    """The points to fit and those left out; None if a band is left with too few."""
    # Single-band fits judge the outliers, so that no joint model chooses its own test.
    residual = jaxdrw.fit(lc, SINGLE, method="map").residuals["left_out"]
    lc = lc.replace(keep=abs(residual) < OUTLIER)
    night = np.cumsum(np.diff(lc.time, prepend=lc.time[0]) > 0.4)
    chosen = np.random.default_rng(seed).integers(len(lc.bands), size=night[-1] + 1)
    kept = lc.band_index == chosen[night]
    if np.bincount(lc.band_index[kept], minlength=5).min() < MIN_POINTS:
        return None
    return lc.replace(keep=kept), lc.replace(keep=~kept, bands=lc.bands)


def score(model: jaxdrw.Source, given: jaxdrw.LightCurve, left: jaxdrw.LightCurve) -> float:
    found = jaxdrw.fit(given, model, method="map").predict(left.time, error=0.0)
    mean, sd = (part[np.arange(len(left)), left.band_index] for part in (found.mean, found.sd))
    return float(np.mean(stats.norm.logpdf(left.value, mean, np.hypot(sd, left.error))))


def splits() -> list[Split]:
    paths = sorted(data_path("s82/sample").iterdir())
    found = (split(jaxdrw.read(path), seed) for seed, path in enumerate(paths))
    return [pair for pair in found if pair is not None]


def main() -> None:
    quiet()
    pairs, rows = splits(), []
    single = np.array([score(SINGLE, *pair) for pair in pairs])
    for name, model in MODELS.items():
        gain = np.array([score(model, *pair) for pair in pairs]) - single
        rows.append(
            [name, f"{gain.mean():+.3f} ± {stats.sem(gain):.3f}", f"{np.mean(gain > 0):.1%}"]
        )
    print_table(["Model", "Gain a point", "Better for"], rows)
    sizes = np.median([[len(part) for part in pair] for pair in pairs], axis=0)
    print(
        f"{len(pairs)} quasars; a median of {sizes[0]:.0f} points fitted, {sizes[1]:.0f} left out."
    )


if __name__ == "__main__":
    main()
