"""The errors and coverage of τ against baseline/τ, cadence and ρ: pooled against single-band.

It redraws docs/figures/timescale.png.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import jaxdrw
from benchmarks.common import ROOT, print_table, quiet
from benchmarks.one_object.joint import MODELS, errors_of, rms

DATA_SETS, BANDS, BASELINE, RMS, ERROR = 100, ("g", "r", "i"), 3000.0, 0.15, 0.02


class Design(NamedTuple):
    ratio: int = 10  # baseline/τ
    cadence: str = "random"
    rho: float = 0.9
    lawless: bool = False  # whether r has ten times the τ, and i is uncorrelated


BY_RATIO = [Design(ratio=ratio) for ratio in (1, 3, 10, 30, 100, 300)]
DESIGNS = BY_RATIO + [Design(cadence=name) for name in ("simultaneous", "seasonal", "sparse")]
DESIGNS += [Design(rho=0.0), Design(rho=0.99), Design(ratio=30, lawless=True)]


def observe(design: Design, seed: int) -> tuple[jaxdrw.LightCurve, jaxdrw.Params]:
    """60 points in each band, or 20 if sparse."""
    rng, k = np.random.default_rng([seed, 7]), len(BANDS)
    points = 20 if design.cadence == "sparse" else 60
    time = rng.uniform(0, BASELINE, (k, points))
    if design.cadence == "simultaneous":
        time[:] = time[0]
    elif design.cadence == "seasonal":  # 120 days of each year
        time = 365 * rng.integers(0, 9, time.shape) + rng.uniform(0, 120, time.shape)
    tau = np.full(k, BASELINE / design.ratio)
    rho = design.rho + (1 - design.rho) * np.eye(k)
    if design.lawless:
        tau[1] *= 10
        rho[2, :2] = rho[:2, 2] = 0
    truth = jaxdrw.Params(np.full(k, 20.0), RMS * np.sqrt(2 / tau), tau, rho, BANDS)
    return jaxdrw.simulate(truth, time.ravel(), np.repeat(BANDS, points), ERROR, seed=seed), truth


def measure(index: int) -> list[dict[str, Any]]:
    """A row for each band and model, of one data set of each design."""
    rows = []
    for number, design in enumerate(DESIGNS):
        lc, truth = observe(design, seed := 1000 * number + index)
        for name in ("single-band", "pooled"):
            found = errors_of(MODELS[name], lc, truth, seed)
            rows += [row | design._asdict() | {"model": name} for row in found]
    return rows


def summarise(rows: pd.DataFrame) -> pd.DataFrame:
    """A row for each design and model."""
    return rows.groupby([*Design._fields, "model"], sort=False).agg(
        bias=("tau_error", "median"),
        rms=("tau_error", rms),
        covered=("tau_covered", "mean"),
        sigma_rms=("sigma_error", rms),
        sigma_covered=("sigma_covered", "mean"),
    )


def draw(summary: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    ratios = [design.ratio for design in BY_RATIO]
    panels = {
        "bias": ("Median error of log₁₀ τ (dex)", 0),
        "rms": ("RMS error of log₁₀ τ (dex)", 0),
        "covered": ("Coverage of the 68.3% interval", 0.683),
    }
    axes = figure.subplots(1, len(panels))
    for model, colour, marker in (("single-band", "#555555", "s"), ("pooled", "#0072B2", "o")):
        rows = summary.loc[[(*design, model) for design in BY_RATIO]]
        for ax, column in zip(axes, panels, strict=True):
            ax.plot(ratios, rows[column], color=colour, marker=marker, label=model)
    for ax, (label, ideal) in zip(axes, panels.values(), strict=True):
        ax.axhline(ideal, color="black", linestyle=":", linewidth=1)
        ax.axvspan(0.8, 10, color="0.93", zorder=0, label="τ above baseline/10")
        ax.set(xscale="log", xlim=(0.8, 380), xlabel="Baseline / true τ", ylabel=label)
        ax.set_xticks(ratios, map(str, ratios))
        ax.minorticks_off()
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


def report(rows: pd.DataFrame) -> None:
    summary, table = summarise(rows), []
    forms = {"bias": "+.2f", "rms": ".3f", "covered": ".0%", "sigma_rms": ".3f"}
    forms["sigma_covered"] = ".0%"
    for design in DESIGNS:
        single, pooled = (summary.loc[(*design, model)] for model in ("single-band", "pooled"))
        pairs = [f"{single[name]:{form}} / {pooled[name]:{form}}" for name, form in forms.items()]
        cadence = "lawless" if design.lawless else design.cadence
        table.append([design.ratio, cadence, f"{design.rho:g}", *pairs])
    header = ["Baseline/τ", "Design", "ρ", "Bias of τ", "RMS error of τ", "τ covered"]
    print("Each pair is single-band / pooled.\n")
    print_table([*header, "RMS error of σ", "σ covered"], table)
    ample = rows[(rows["model"] == "pooled") & (rows["ratio"] >= 10) & ~rows["lawless"]]
    covered = (f"{name} {ample[f'{name}_covered'].mean():.1%}" for name in ("tau", "sigma"))
    print(f"With a baseline of 10 τ or more, pooled intervals cover: {', '.join(covered)}.")
    draw(summary).savefig(ROOT / "docs" / "figures" / "timescale.png", dpi=110)


def main() -> None:
    quiet()
    report(pd.DataFrame([row for index in range(DATA_SETS) for row in measure(index)]))


if __name__ == "__main__":
    main()
