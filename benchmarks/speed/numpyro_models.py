"""`GaussianProcess`: its gradient, a hierarchy's cost and accuracy, and two peers beside it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from tempfile import TemporaryDirectory
from typing import Any

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS
from numpyro.infer.util import potential_energy

import jaxdrw
from benchmarks.common import (
    best_times,
    data_path,
    print_table,
    quasar,
    timed,
)
from benchmarks.speed.peers import PEERS, run_peer, save_arrays
from jaxdrw import GaussianProcess, Params

TINYGP = "0.3.1"
USUAL = jaxdrw.example().params
SLOPE = 0.3  # of log10 τ against the covariate, in the simulated population


def with_traced_times() -> None:
    lc, params = quasar(), USUAL

    def density(params: Params, time: Any, **options: bool) -> Any:
        return GaussianProcess(params, time, lc.band_index, lc.error, **options).log_prob(lc.value)

    def call(time: Any, **options: bool) -> Callable[[], Any]:
        gradient = jax.jit(jax.value_and_grad(partial(density, **options), argnums=(0, 1)))
        return partial(gradient, *jax.device_put((params, time)))

    calls = {"Promised to be in order": call(lc.time, assume_sorted=True)}
    calls |= {"In order": call(lc.time), "Out of order": call(lc.time - 30.0 * lc.band_index)}
    rows = ((name, 1e6 * seconds) for name, seconds in best_times(calls).items())
    print_table(["Traced times", "Value and gradient, in them too (µs)"], rows)


def hierarchy(batch: Any, covariate: Any) -> None:
    centre = numpyro.sample("centre", dist.Normal(2.0, 1.0))
    slope = numpyro.sample("slope", dist.Normal())
    scatter = numpyro.sample("scatter", dist.HalfNormal(0.3))
    with numpyro.plate("objects", len(batch)):
        log_tau = centre + slope * covariate + scatter * numpyro.sample("deviation", dist.Normal())
        k = len(batch.bands)
        params = Params(0.0, USUAL.sigma[:k], 10 ** log_tau[:, None], USUAL.rho[:k, :k])
        gp = GaussianProcess(params, batch.time, batch.band, batch.error, mask=batch.mask)
        numpyro.sample("value", gp, obs=batch.value)


def costs(curves: list[jaxdrw.LightCurve]) -> tuple[float, float]:
    """The ratios of compile time, 200 objects to 20, and of 200's gradient to 200 single ones."""
    jax.config.update("jax_enable_compilation_cache", False)
    curves = sorted(curves[:200], key=len, reverse=True)  # so that both have one padded length
    seconds, calls = {}, {}
    for count in (2, 20, 200):  # the first pays for what JAX does once
        batch = jaxdrw.stack(curves[:count])
        at = {"centre": 2.0, "slope": 0.0, "scatter": -1.0, "deviation": np.zeros(count)}
        energy = partial(potential_energy, hierarchy, (batch, np.ones(count)), {})
        calls[count] = partial(jax.jit(jax.value_and_grad(energy)), jax.device_put(at))
        seconds[count] = timed(calls[count])[0]
    single = jax.jit(jax.value_and_grad(partial(jaxdrw.log_likelihood, lc=curves[0])))
    calls[1] = partial(single, jax.device_put(USUAL))
    best = best_times(calls)
    rows = [[count, seconds.get(count, ""), 1e3 * best[count]] for count in (1, 20, 200)]
    print_table([f"Quasars of {len(curves[0])} rows", "First call (s)", "Gradient (ms)"], rows)
    return seconds[200] / seconds[20], best[200] / (200 * best[1])


def recovery(curves: list[jaxdrw.LightCurve]) -> float:
    """How many SDs the fitted slope is from the truth, for 60 walks on real cadences."""
    batch, rng = jaxdrw.stack(curves[:60], bands=["g", "r"]), np.random.default_rng(0)
    covariate = rng.normal(size=len(batch))
    tau = 10 ** (2.0 + SLOPE * covariate + rng.normal(0, 0.15, len(batch)))
    truth = Params(0.0, USUAL.sigma[:2], tau[:, None], USUAL.rho[:2, :2])
    gp = GaussianProcess(truth, batch.time, batch.band, batch.error, mask=batch.mask)
    batch = replace(batch, value=np.asarray(gp.sample(jax.random.key(0))))
    mcmc = MCMC(NUTS(hierarchy), num_warmup=200, num_samples=400, progress_bar=False)
    mcmc.run(jax.random.key(1), batch, covariate)
    slope = np.asarray(mcmc.get_samples()["slope"])
    print(f"The simulated slope is {slope.mean():.3f} ± {slope.std():.3f}, for {SLOPE}.\n")
    return abs(slope.mean() - SLOPE) / slope.std()


def beside_peers() -> None:
    five = quasar()
    levels = np.array([five.value[five.band == band].mean() for band in five.bands])
    one = jaxdrw.LightCurve(five.time, five.value - levels[five.band_index], five.error)
    rows = []
    for peer, release, lc in (("tinygp", TINYGP, one), ("eztaox", PEERS["eztaox"][0], five)):
        with TemporaryDirectory() as folder:
            found = run_peer(peer, release, save_arrays(lc, folder))[1]
        at = jax.device_put({name: np.array(found[name]) for name in ("tau", "rms", "mu")})

        def density(at: dict[str, Any], lc: jaxdrw.LightCurve = lc) -> Any:
            rho = np.ones((len(lc.bands),) * 2)
            params = Params(at["mu"], at["rms"] * (2 / at["tau"]) ** 0.5, at["tau"], rho)
            return GaussianProcess(params, lc.time, lc.band_index, lc.error).log_prob(lc.value)

        call = partial(jax.jit(jax.value_and_grad(density)), at)
        times = 1e6 * found["gradient"], 1e6 * best_times({"": call}, seconds=1.0)[""]
        heights = (f"{height:.6f}" for height in (found["log_likelihood"], float(call()[0])))
        rows.append([f"{peer} {release}", len(lc.bands), *times, *heights])
    print_table(["Peer", "Bands", "Its gradient (µs)", "Ours", "Its log-likelihood", "Ours"], rows)


def main() -> None:
    curves = [jaxdrw.read(path) for path in sorted(data_path("s82/sample").iterdir())]
    with_traced_times()
    beside_peers()
    compiling, batched = costs(curves)
    rows = [
        ["Compiling 200 quasars, against 20", compiling, 1.5],
        ["Their gradient, against 200 single ones", batched, 0.3],
        ["The slope's error, in SDs", float(recovery(curves)), 3.0],
    ]
    print_table(["Quantity", "Measured", "At most"], rows)
    if any(found > limit for _, found, limit in rows):
        raise SystemExit("A limit is exceeded.")


if __name__ == "__main__":
    main()
