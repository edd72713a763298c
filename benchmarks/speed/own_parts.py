"""Three things that jaxdrw writes itself, each beside the library's that would do the job."""

from __future__ import annotations

import os
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import optax
from jax import lax
from numpyro.infer import MCMC, NUTS, init_to_value

import jaxdrw
from benchmarks.common import best_times, print_table, quasar, quiet, timed
from jaxdrw.inference.lbfgs import minimise
from jaxdrw.models.posterior import pack, potential
from jaxdrw.results.convergence import ess
from jaxdrw.tasks.shifts import jumps

MODEL = jaxdrw.DRW(priors="paper")


def compile_and_run(function: Callable[..., Any], *arguments: Any) -> tuple[float, float, Any]:
    seconds, compiled = timed(lambda: jax.jit(function).lower(*arguments).compile())
    (run,) = best_times({"": partial(compiled, *arguments)}, seconds=1).values()
    return seconds, run, compiled(*arguments)


def line_search() -> list[str]:
    data = jax.device_put(MODEL.prepare(quasar()))
    start = jax.jit(lambda: pack(MODEL, MODEL.starts(data).restarts[0], {}, data))()

    def ours(x: Any, data: Any) -> Any:
        both = jax.value_and_grad(lambda x: potential(MODEL, x, {}, data))
        return minimise(both, x, tolerance=1e-4, most_evaluations=5000).value

    def theirs(x: Any, data: Any) -> Any:
        solver, loss = optax.lbfgs(memory_size=20), lambda x: potential(MODEL, x, {}, data)

        def step(carry: Any) -> Any:
            x, state = carry
            value, grad = optax.value_and_grad_from_state(loss)(x, state=state)
            change, state = solver.update(grad, state, x, value=value, grad=grad, value_fn=loss)
            return x + change, state

        def unfinished(carry: Any) -> Any:
            count, grad = (optax.tree.get(carry[1], name) for name in ("count", "grad"))
            return (count == 0) | ((count < 5000) & (abs(grad).max() > 1e-4))

        return optax.tree.get(lax.while_loop(unfinished, step, (x, solver.init(x)))[1], "value")

    jax.jit(theirs).lower(start, data)  # so that neither pays for what JAX traces only once
    found = [compile_and_run(form, start, data) for form in (ours, theirs)]
    np.testing.assert_allclose(found[0][2], found[1][2], atol=1e-5)
    return [f"{build:.1f} s to compile, {1e3 * run:.0f} ms to run" for build, run, _ in found]


def warm_up() -> list[str]:
    """Both have four chains of 500 draws, start in the main mode, and aim to accept 0.9."""
    fit = jaxdrw.fit(lc := quasar(), MODEL, draws=500)
    best = fit.params
    sites = {"sigma2": best.sigma**2, "tau": best.tau, "rho_cholesky": np.linalg.cholesky(best.rho)}
    start = init_to_value(values=sites)
    sampler = NUTS(MODEL, dense_mass=True, target_accept_prob=0.9, init_strategy=start)
    cost = fit.diagnostics["leapfrog_steps"] / ess(np.log(fit.draws["tau"])).min()
    mcmc = MCMC(sampler, num_warmup=500, num_samples=500, progress_bar=False)
    draws, steps = [], 0
    for chain in range(4):
        mcmc.run(jax.random.key(chain), lc, extra_fields=("num_steps",))
        draws.append(mcmc.get_samples()["tau"])
        steps += int(mcmc.get_extra_fields()["num_steps"].sum())
    costs = {200: cost, 500: steps / ess(np.log(draws)).min()}
    return [
        f"{own:.0f} gradients an effective draw of τ, after {n} steps" for n, own in costs.items()
    ]


def multivariate_t() -> list[str]:
    rng, m = np.random.default_rng(0), 3
    root = np.tril(rng.uniform(0.5, 1, (jumps.MODES, m, m)))
    centre, weight = rng.normal(size=(jumps.MODES, m)), np.zeros(jumps.MODES)
    mixture = jumps.Jumps(weight, centre, root, np.linalg.inv(root), None, None, None)

    def ours(shift: Any) -> Any:
        return jumps._density(shift, mixture)[0]

    def theirs(shift: Any) -> Any:
        return jax.nn.logsumexp(dist.MultivariateStudentT(4.0, centre, root).log_prob(shift))

    shifts = jnp.asarray(rng.normal(size=(1000, m)))
    found = [compile_and_run(partial(lax.map, form), shifts) for form in (ours, theirs)]
    assert np.ptp(found[0][2] - found[1][2]) < 1e-9
    return [f"{1e3 * run:.1f} µs a density" for _, run, _ in found]


def main() -> None:
    quiet()
    os.environ["JAXDRW_NO_CACHE"] = "1"
    jobs = {
        "Line search; `optax.lbfgs`": line_search,
        "Warm-up; NumPyro's, with a dense metric": warm_up,
        "Multivariate t; NumPyro's": multivariate_t,
    }
    print_table(["Job", "Ours", "The library's"], ([name, *job()] for name, job in jobs.items()))


if __name__ == "__main__":
    main()
