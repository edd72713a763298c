"""The default survey table: its stability, its selection, and the coverage of its intervals.

The real quasars are every 15th of Stripe 82, other than those of `s82/sample`.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import islice

import numpy as np
import pandas as pd

import jaxdrw
from benchmarks.common import data_path, print_table, quiet
from jaxdrw import DRW, LightCurve, Params
from jaxdrw.filters import band_wavelengths
from jaxdrw.io.catalogue import open_catalogue
from jaxdrw.models.series import nights

Row = tuple[str, float, float, float]  # what is measured, its value, and its limits
WALKS = 1000


def real_quasars(step: int = 15) -> list[LightCurve]:
    sample = {path.name for path in data_path("s82/sample").iterdir()}
    entries = (
        e for e in open_catalogue(data_path("s82/QSO_S82.tar.xz")) if str(e.id) not in sample
    )
    curves = (entry.load() for entry in islice(entries, 2, None, step))
    return [lc for lc in curves if len(lc.bands) == 5 and min(lc.counts.values()) >= 10]


def selected(table: pd.DataFrame) -> float:
    return float(np.mean(table["variable"] & (table["log10_tau_g"] > 1)))


def of_real_quasars(curves: list[LightCurve]) -> list[Row]:
    rows: list[Row] = []
    for name, plain in (("Default", False), ("`--plain`", True)):
        table = jaxdrw.fit_many(curves, plain=plain)
        halves = [
            jaxdrw.fit_many(
                (lc.replace(keep=nights(lc.time, 1) % 2 == odd) for lc in curves), plain=plain
            )
            for odd in (0, 1)
        ]
        apart = np.nanstd(halves[0]["log10_sigma_g"] - halves[1]["log10_sigma_g"])
        found = [
            ("σ_g, odd against even nights (dex)", apart, 0, 0.11),
            ("τ_g under 30 d", np.mean(table["log10_tau_g"] < np.log10(30)), 0, 0.01),
            ("No concern", np.mean(table["concerns"] == ""), 0.8, 1),
            ("Quasars selected", selected(table), 0.97, 1),
            ("`measured_sigma`", table["measured_sigma"].mean(), 0, 1),
            ("`measured_tau`", table["measured_tau"].mean(), 0, 1),
        ]
        if not plain:
            found.append(("Points clipped", table["n_outliers"].sum() / table["n"].sum(), 0, 1))
        rows += [(f"{name}: {what}", at, *((0, 1) if plain else ends)) for what, at, *ends in found]
    return rows


def of_stars(curves: list[LightCurve]) -> list[Row]:
    rng = np.random.default_rng(1)
    noises: dict[str, Callable[[int], np.ndarray]] = {
        "errors understated by 30%": lambda n: rng.normal(size=n) / 0.7,
        "errors 20% too large": lambda n: rng.normal(size=n) / 1.2,
        "Student-t errors, ν = 3": lambda n: rng.standard_t(3, n),
    }
    rows: list[Row] = []
    for name, noise in noises.items():
        stars = [lc.replace(value=20 + lc.error * noise(len(lc))) for lc in curves]
        rows.append((f"Constant stars selected, {name}", selected(jaxdrw.fit_many(stars)), 0, 0.02))
    rr_lyrae = jaxdrw.fit_many(data_path("s82/rr_lyrae.csv.xz"))
    return [*rows, ("RR Lyrae stars selected", selected(rr_lyrae), 0, 0.07)]


def walk_on(lc: LightCurve, tau: float, rng: np.random.Generator) -> tuple[LightCurve, Params]:
    """A quasar like MacLeod et al.'s (2010): σ falls and τ rises with wavelength."""
    x = np.log(np.array(list(band_wavelengths(lc.bands, {}).values())) / 4770)
    sigma = 10 ** rng.normal(-2.0, 0.2) * np.exp(-0.56 * x + rng.normal(0, 0.05, len(x)))
    rho = np.exp(-abs(x[:, None] - x) / 10 ** rng.normal(1.0, 0.3))
    params = Params(np.full(len(x), 20.0), sigma, tau * np.exp(0.17 * x), rho, lc.bands)
    return jaxdrw.simulate(
        params, lc.time, lc.band, lc.error, seed=int(rng.integers(2**31))
    ), params


def with_outliers(lc: LightCurve, rng: np.random.Generator) -> LightCurve:
    """One point in a hundred is moved by 5 to 20 of its errors."""
    size = rng.uniform(5, 20, len(lc)) * rng.choice([-1, 1], len(lc))
    return lc.replace(value=lc.value + lc.error * size * (rng.random(len(lc)) < 0.01))


def of_walks(curves: list[LightCurve]) -> list[Row]:
    rng, cadences = np.random.default_rng(2), [curves[at % len(curves)] for at in range(WALKS)]
    walks, truths = zip(
        *(walk_on(lc, 10 ** rng.normal(2.5, 0.45), rng) for lc in cadences), strict=True
    )
    sigma, tau = np.log10([(params.sigma[1], params.tau[1]) for params in truths]).T
    true, rows = {"sigma": sigma, "tau": tau, "sf_inf": sigma + tau / 2}, []
    for noise, each in (
        ("Gaussian", walks),
        ("1% outliers", [with_outliers(w, rng) for w in walks]),
    ):
        table = jaxdrw.fit_many(each)
        for name, values in true.items():
            lower, upper = (table[f"log10_{name}_g_{end}"] for end in ("lower", "upper"))
            rows.append(
                (
                    f"{noise}: {name}'s interval covers",
                    np.mean((lower < values) & (values < upper)),
                    0.62,
                    0.76,
                )
            )
        rows.append(
            (f"{noise}: sigma's bias (dex)", np.mean(table["log10_sigma_g"] - sigma), -0.03, 0.03)
        )
        rows.append((f"{noise}: tau's bias (dex)", np.mean(table["log10_tau_g"] - tau), -1, 1))
    for low, high, limit in ((1.0, 1.0, 0.1), (1.0, 10.0, 0.1), (0.01, 0.05, 1.0)):
        factors = np.exp(rng.uniform(np.log(low), np.log(high), len(curves)))
        each = [
            walk_on(lc, f * np.ptp(lc.time), rng)[0] for lc, f in zip(curves, factors, strict=True)
        ]
        share = jaxdrw.fit_many(each)["measured_tau"].mean()
        rows.append((f"`measured_tau`, for τ of {low:g} to {high:g} baselines", share, 0, limit))
    return rows


def of_evidence(curves: list[LightCurve]) -> None:
    """Laplace's evidence beside bridge sampling's."""
    rows = []
    for lc in (quasar.select(bands=["g", "r"]) for quasar in curves[:3]):
        for model in (DRW(), jaxdrw.DHO()):
            fit = jaxdrw.fit(lc, model)
            rows.append(
                [
                    model.kernel_name,
                    f"{fit.verdicts['log_evidence']:.1f}",
                    f"{fit.log_evidence().value:.1f}",
                ]
            )
    print_table(["Kernel", "Laplace's log evidence", "Bridge sampling's"], rows)


def main() -> None:
    quiet()
    curves = real_quasars()
    print(f"{len(curves)} real quasars, and their cadences.\n")
    rows = [*of_real_quasars(curves), *of_stars(curves), *of_walks(curves)]
    print_table(["Quantity", "Measured"], [(name, float(value)) for name, value, *_ in rows])
    of_evidence(curves)
    if missed := [name for name, value, low, high in rows if not low <= value <= high]:
        raise SystemExit(f"Outside its limits: {'; '.join(missed)}.")


if __name__ == "__main__":
    main()
