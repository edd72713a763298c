"""The speed and memory of delays and lags, and a lag likelihood against a dense one."""

from __future__ import annotations

import resource

import jax
import numpy as np
from scipy.linalg import cho_factor, cho_solve

import jaxdrw
from benchmarks.common import best_times, data_path, print_table, quiet, run_command, timed
from benchmarks.shifts.challenge import fit_pair, read_pairs
from benchmarks.shifts.lags import line_files
from jaxdrw.statespace.likelihood import log_marginal


def lag_likelihood(n: int = 2000) -> None:
    """The dense time is only its factorisation and solve: building the matrix is not counted."""
    rng = np.random.default_rng(0)
    driver = jaxdrw.Params(mu=10.0, sigma=0.1, tau=100.0, rho=1.0)
    band = np.repeat(["g", "line"], n // 2)
    lc = jaxdrw.simulate_lags(driver, rng.uniform(0, 2000, n), band, 0.05, lags={"line": 14.0})
    model = jaxdrw.Reverberation(red_noise=False)
    data = jax.device_put(model.prepare(lc))
    numbers = {"sigma": [0.1], "tau": [100], "lag": [14], "width": [3], "amplitude": [1]}
    values = {k: np.array(v, float) for k, v in (numbers | {"jitter": [0.01, 0.01]}).items()}
    ours = jax.jit(lambda values, data: log_marginal(model.system(values, data)))
    matrix = np.exp(-abs(lc.time[:, None] - lc.time) / 100) + np.diag(lc.error**2)
    times = best_times(
        {
            "ours": lambda: ours(values, data),
            "dense": lambda: cho_solve(cho_factor(matrix, check_finite=False), lc.value),
        }
    )
    row = [n, times["ours"] * 1e3, times["dense"] * 1e3, times["dense"] / times["ours"]]
    print_table(["points", "lag likelihood (ms)", "dense Cholesky (ms)", "ratio"], [row])


def challenge_pairs() -> None:
    curves = read_pairs()[0][::10]
    for lc in curves:
        fit_pair(lc)
    seconds = [timed(lambda lc=lc: fit_pair(lc))[0] for lc in curves]
    row = [len(curves), float(np.median(seconds)), max(seconds)]
    print_table(["challenge pairs, compiled", "median (s)", "longest (s)"], [row])


def commands() -> None:
    rows = []
    for name, arguments in {
        "lag, Mrk 335": ("lag", *line_files("Mrk335"), "--unit", "flux"),
        "delay, J1206": ("delay", data_path("lenses/J1206_Eulaers2013.rdb")),
        "delay, HE0435": ("delay", data_path("lenses/HE0435_Bonvin2016.rdb")),
    }.items():
        seconds, _ = run_command(*arguments, cache=None)
        rows.append([name, seconds, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 2**20])
    print_table(["posterior, with compilation", "seconds", "largest memory so far (GB)"], rows)


def main() -> None:
    quiet()
    lag_likelihood()
    commands()
    challenge_pairs()


if __name__ == "__main__":
    main()
