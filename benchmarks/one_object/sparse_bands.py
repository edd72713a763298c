"""The errors in σ and τ of single-band, free and structured fits to sparse six-band curves.

The cadence is like three years of Rubin's main survey. The truths follow no structured model
exactly: each band's τ scatters about a power law, and ρ is not an exponential in wavelength.
"""

from __future__ import annotations

import numpy as np

import jaxdrw
from benchmarks.common import print_table, quiet
from jaxdrw.filters import WAVELENGTHS

OBJECTS, YEARS, SEASON = 200, 3, 200.0
VISITS = {"u": 17, "g": 24, "r": 55, "i": 55, "z": 48, "y": 48}
ERRORS = {"u": 0.06, "g": 0.02, "r": 0.02, "i": 0.025, "z": 0.04, "y": 0.08}
MODELS = {
    "single-band": {"correlation": "independent"},
    "free": {},
    "shared τ, ρ by wavelength": {"timescale": "shared", "correlation": "wavelength"},
    "τ and ρ by wavelength": {"timescale": "wavelength", "correlation": "wavelength"},
    "shared τ, perfect ρ": {"timescale": "shared", "correlation": "perfect"},
    "pooled": {"priors": "pooled"},
}


def quasar(seed: int) -> tuple[jaxdrw.LightCurve, jaxdrw.Params]:
    rng = np.random.default_rng([seed, 66])
    colour = np.log([WAVELENGTHS[band] / WAVELENGTHS["r"] for band in VISITS])
    params = jaxdrw.Params(
        mu=np.full(6, 21.0),
        sigma=10 ** rng.normal(-1.9, 0.15) * np.exp(-0.6 * colour),
        tau=10 ** rng.normal(2.2, 0.3) * np.exp(0.2 * colour) * 10 ** rng.normal(0, 0.05, 6),
        rho=0.97 * np.exp(-((colour[:, None] - colour) ** 2) / 4) + 0.03 * np.eye(6),
        bands=tuple(VISITS),
    )
    band = np.repeat(list(VISITS), list(VISITS.values()))
    time = 365.25 * rng.integers(YEARS, size=len(band)) + rng.uniform(0, SEASON, len(band))
    return jaxdrw.simulate(params, time, band, [ERRORS[b] for b in band], seed=seed), params


def main() -> None:
    quiet()
    quasars, rows = [quasar(seed) for seed in range(OBJECTS)], []
    for name, options in MODELS.items():
        model = jaxdrw.DRW(**{"priors": "quasar"} | options).plain()
        fits = [jaxdrw.fit(lc, model, method="map") for lc, _ in quasars]
        row = [name, sum(fit.converged for fit in fits)]
        for key in ("sigma", "tau"):
            pairs = zip(fits, quasars, strict=True)
            off = np.log10([getattr(f.params, key) / getattr(true, key) for f, (_, true) in pairs])
            rms = [np.sqrt(np.mean(part**2)) for part in (off, off[:, 0])]
            row += [f"{off.mean():+.3f}", *(f"{error:.3f}" for error in rms)]
        rows.append(row)
    columns = [f"{key} {what}" for key in "στ" for what in ("bias", "RMS", "RMS in u")]
    print(f"MAP fits of {OBJECTS} quasars; errors in dex.\n")
    print_table(["model", "converged", *columns], rows)


if __name__ == "__main__":
    main()
