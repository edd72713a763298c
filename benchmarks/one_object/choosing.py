"""How often `compare` picks the right model: one timescale for two bands, or one for each."""

from __future__ import annotations

from collections import Counter

import numpy as np

import jaxdrw
from benchmarks.common import print_table, quiet

TRIALS = {"mle": 200, "nuts": 20}
TIMESCALES = {"shared": (60.0, 60.0), "free": (20.0, 200.0)}  # the truths, in days
POINTS = (380, 760)  # in each band: one every eight days, and one every four
DAYS, ERROR, RHO = 3000.0, 0.01, 0.8


def light_curve(truth: str, points: int, seed: int) -> jaxdrw.LightCurve:
    params = jaxdrw.Params(
        mu=[20.0, 19.5], sigma=[0.02, 0.015], tau=TIMESCALES[truth], rho=[[1, RHO], [RHO, 1]]
    )
    time = np.random.default_rng([seed, 63]).uniform(0, DAYS, 2 * points)
    return jaxdrw.simulate(params, time, np.repeat(["g", "r"], points), ERROR, seed=seed)


def report(points: int) -> None:
    print(f"{points} points in each band.\n")
    models = {name: jaxdrw.DRW(priors="quasar", timescale=name).plain() for name in TIMESCALES}
    for method, trials in TRIALS.items():
        criteria, rows = ("aic", "bic") if method == "mle" else ("loo",), []
        sampler = {"chains": 2, "draws": 250} if method == "nuts" else {}
        for truth in TIMESCALES:
            counts: Counter[tuple[str, str]] = Counter()
            for seed in range(trials):
                lc = light_curve(truth, points, seed)
                fits = {
                    name: jaxdrw.fit(lc, model, method=method, seed=seed, **sampler)
                    for name, model in models.items()
                }
                for criterion in criteria:
                    found = jaxdrw.compare(fits, criterion=criterion)
                    outcome = "right" if found.choice == truth else "wrong"
                    counts[criterion, "tie" if len(found.tied) > 1 else outcome] += 1
                    counts[criterion, "choice"] += found.choice == truth
            for criterion in criteria:
                shares = (counts[criterion, key] for key in ("right", "tie", "wrong", "choice"))
                rows.append([criterion, truth, trials, *(f"{n / trials:.1%}" for n in shares)])
        header = ["criterion", "truth", "trials", "right wins", "tie", "wrong wins"]
        print_table([*header, "`choice` is right"], rows)


def main() -> None:
    quiet()
    for points in POINTS:
        report(points)


if __name__ == "__main__":
    main()
