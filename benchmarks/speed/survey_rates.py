"""Fits a second once compiled: beside celerite2, in five bands, and for Rubin."""

from __future__ import annotations

import multiprocessing
import os
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import islice
from typing import Any
from unittest.mock import patch

import celerite2
import celerite2.jax
import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

import jaxdrw
from benchmarks.common import data_path, print_table, quiet, timed
from jaxdrw.io.catalogue import open_catalogue
from jaxdrw.options import LANES_VARIABLE
from jaxdrw.survey.chunks import Chunk, chunk_size, run_chunk
from jaxdrw.survey.job import Job
from jaxdrw.tasks.fit import TASK

PLAIN = partial(jaxdrw.fit_many, plain=True)  # celerite2 is given no jitter or clipping either
CORES, LONGEST = 2, 64  # the points in a one-band curve
CENTRE, WIDTH = np.log([0.01, 300.0]), np.log(10) * np.array([0.5, 0.65])
LEAST_LEAD, MOST_PYTHON = 2.0, 1.5e-3  # over celerite2; and seconds for each row
PATHS = ("avx512", "avx2", "off")  # the widest that the kernel may use
RUBIN_VISITS = {"u": 56, "g": 80, "r": 184, "i": 184, "z": 160, "y": 160}  # in ten years
RUBIN_ERRORS = {"u": 0.08, "g": 0.03, "r": 0.03, "i": 0.04, "z": 0.07, "y": 0.15}
RUBIN_OBJECTS = 10_000_000


def celerite_fit(curve: tuple[Any, Any, Any]) -> float:
    """log10 σ at the MAP of (μ, ln σ, ln τ) under the `quasar` priors."""
    time, value, error = curve
    gp = celerite2.GaussianProcess(celerite2.terms.RealTerm(a=1.0, c=1.0))

    def loss(x: Any) -> float:
        sigma, tau = np.exp(x[1:])
        gp.mean, gp.kernel = x[0], celerite2.terms.RealTerm(a=sigma**2 * tau / 2, c=1 / tau)
        gp.compute(time, yerr=error, quiet=True)
        return np.sum(((x[1:] - CENTRE) / WIDTH) ** 2) / 2 - gp.log_likelihood(value)

    start = [value.mean(), np.log(value.std() * np.sqrt(2 / 300)), CENTRE[1]]
    return minimize(loss, start, method="L-BFGS-B").x[1] / np.log(10)


@jax.jit
@jax.value_and_grad
def celerite_loss(x: Any, time: Any, value: Any, error: Any) -> Any:
    sigma, tau = jnp.exp(x[1:])
    term = celerite2.jax.terms.RealTerm(a=sigma**2 * tau / 2, c=1 / tau)
    gp = celerite2.jax.GaussianProcess(term, mean=x[0])
    gp.compute(time, yerr=error, check_sorted=False)
    return jnp.sum(((x[1:] - CENTRE) / WIDTH) ** 2) / 2 - gp.log_likelihood(value)


def celerite_fit_with_gradients(curve: tuple[Any, Any, Any]) -> float:
    """The same, compiled once: each curve is padded with points of no weight."""
    time, value, error = curve
    extra = (0, LONGEST - len(time))
    padded = [np.pad(part, extra, mode="edge") for part in (time, value)]
    arrays = jax.device_put((*padded, np.pad(error, extra, constant_values=1e4)))
    start = [value.mean(), np.log(value.std() * np.sqrt(2 / 300)), CENTRE[1]]

    def loss(x: Any) -> Any:
        return tuple(map(np.asarray, celerite_loss(x, *arrays)))

    return minimize(loss, start, jac=True, method="L-BFGS-B").x[1] / np.log(10)


def rate(fit: Callable[[list[Any]], Any], curves: list[Any], repeats: int) -> float:
    return len(curves) * repeats / timed(lambda: len(fit(curves * repeats)))[0]


def survey_rate(fit: Callable[[list[Any]], Any], curves: list[Any], repeats: int) -> float:
    """The rate of a second run. The first compiles the programs that a survey of its size takes."""
    fit(curves * repeats)
    return rate(fit, curves, repeats)


def one_band(sample: list[jaxdrw.LightCurve]) -> float:
    curves = [lc.select(bands="g") for lc in sample if 32 < lc.counts["g"] <= LONGEST]
    arrays = [(lc.time, lc.value, lc.error) for lc in curves]
    # Left to itself, BLAS spins on the other core, and slows SciPy several times over.
    with (
        patch.dict(os.environ, OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1"),
        ProcessPoolExecutor(CORES, multiprocessing.get_context("spawn")) as pool,
    ):
        rows, forms = {}, {"finite differences": celerite_fit}
        for name, form in (forms | {"compiled gradients": celerite_fit_with_gradients}).items():
            theirs = list(pool.map(form, arrays))
            rows[f"celerite2 and SciPy's L-BFGS-B, with {name}"] = rate(
                lambda each, form=form: list(pool.map(form, each, chunksize=32)), arrays, 8
            )
    base = max(rows.values())
    for path in PATHS:
        with patch.dict(os.environ, {LANES_VARIABLE: path}):
            whole = survey_rate(partial(PLAIN, workers=CORES), curves, 120)
        rows[f"`fit_many`, with its whole table: {path}"] = whole
    header = [f"One band, {CORES} cores", "Fits a second", "Against celerite2's best"]
    print_table(header, [[name, each, each / base] for name, each in rows.items()])
    gap = np.median(abs(PLAIN(curves)["log10_sigma_g"] - theirs))
    print(f"{len(curves)} g-band curves; the two log10 σ differ by a median of {gap:.3f}.\n")
    return rows[f"`fit_many`, with its whole table: {PATHS[0]}"] / base


def five_bands(sample: list[jaxdrw.LightCurve]) -> None:
    rows = []
    for path, workers in [(PATHS[0], 1), *((path, CORES) for path in PATHS)]:
        with patch.dict(os.environ, {LANES_VARIABLE: path}):
            fit = partial(jaxdrw.fit_many, workers=workers)
            rows.append([path, workers, survey_rate(fit, sample, 10)])
    print_table(["Five bands, with the default model", "Workers", "Fits a second"], rows)


def in_python() -> float:
    """The seconds that a thread spends on each row outside compiled code, reading included."""
    options = dict.fromkeys(("bands", "images", "unit", "columns"))
    entries = list(islice(open_catalogue(data_path("s82/QSO_S82.tar.xz"), **options), 1024))
    size = chunk_size(job := Job.of(TASK))
    for _ in range(2):  # the first compiles
        start = time.thread_time()
        for at in range(0, len(entries), size):
            run_chunk(Chunk(job, entries[at : at + size], [None] * size, len(entries)))
        seconds = (time.thread_time() - start) / len(entries)
    print(f"Python takes {1e3 * seconds:.2f} ms for each row of Stripe 82.\n")
    return seconds


def rubin_like(seed: int) -> jaxdrw.LightCurve:
    """One band at a visit, in ten seasons of seven months."""
    rng = np.random.default_rng([seed, 4])
    band = np.repeat(list(RUBIN_VISITS), list(RUBIN_VISITS.values()))
    time = 365.25 * rng.integers(0, 10, len(band)) + rng.uniform(0, 210, len(band))
    index = np.arange(len(RUBIN_VISITS))
    params = jaxdrw.Params(
        mu=np.full(len(index), 21.0),
        sigma=0.012 * 10 ** (rng.normal(0, 0.2) - 0.05 * index),
        tau=250 * 10 ** (rng.normal(0, 0.3) + 0.02 * index),
        rho=0.93 ** abs(index[:, None] - index),
        bands=tuple(RUBIN_VISITS),
    )
    return jaxdrw.simulate(params, time, band, [RUBIN_ERRORS[name] for name in band], seed=seed)


def rubin() -> None:
    curves = [rubin_like(seed) for seed in range(128)]
    ok = (jaxdrw.fit_many(curves, workers=CORES)["status"] == "ok").mean()
    per_core = survey_rate(partial(jaxdrw.fit_many, workers=CORES), curves, 12) / CORES
    hours = RUBIN_OBJECTS / per_core / 3600
    print_table(
        [
            "Six bands, 824 points",
            "`ok`",
            "Fits a second a core",
            "Core-hours",
            "Hours on 64 cores",
        ],
        [[f"{RUBIN_OBJECTS:,} objects", f"{ok:.1%}", per_core, hours, hours / 64]],
    )


def main() -> None:
    quiet()
    sample = [jaxdrw.read(path) for path in sorted(data_path("s82/sample").iterdir())]
    lead, python = one_band(sample), in_python()
    five_bands(sample)
    rubin()
    if lead < LEAST_LEAD or python > MOST_PYTHON:
        raise SystemExit("Too little ahead of celerite2, or too long in Python.")


if __name__ == "__main__":
    main()
