"""The likelihood of quasar 3078106, beside a textbook Kalman filter and celerite2."""

from __future__ import annotations

from functools import partial

import celerite2.jax as celerite
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import cho_solve

import jaxdrw
from benchmarks.common import best_times, print_table, quasar
from benchmarks.one_object.table2 import published


def textbook(params: jaxdrw.Params, lc: jaxdrw.LightCurve) -> Array:
    """The paper's §3: a k × k update with a Cholesky solve, with the unseen bands masked."""
    k, rate = len(lc.bands), 1 / params.tau
    stationary = jnp.outer(params.sigma, params.sigma) * params.rho / (rate[:, None] + rate)

    def step(state: tuple[Array, Array], row: tuple[Array, ...]) -> tuple[tuple, Array]:
        (mean, covariance), (gap, seen, value, error) = state, row
        decay = jnp.exp(-gap * rate)
        mean = decay * mean
        covariance = stationary + jnp.outer(decay, decay) * (covariance - stationary)
        innovation, cross = seen * (value - params.mu - mean), covariance * seen
        factor = jnp.linalg.cholesky(seen[:, None] * cross + jnp.diag(seen * error**2 + 1 - seen))
        gain = cho_solve((factor, True), cross.T).T
        misfit = innovation @ cho_solve((factor, True), innovation)
        term = -(misfit + seen.sum() * np.log(2 * np.pi)) / 2 - jnp.log(jnp.diag(factor)).sum()
        return (mean + gain @ innovation, covariance - gain @ cross.T), term

    rows = (jnp.diff(lc.time, prepend=lc.time[0]), jnp.eye(k)[lc.band_index], lc.value, lc.error)
    return lax.scan(step, (jnp.zeros(k), stationary), rows)[1].sum()


def one_band(params: jaxdrw.Params, lc: jaxdrw.LightCurve) -> Array:
    """celerite2 on the same points, taken as one band: a smaller model."""
    sigma, tau = params.sigma[0], params.tau[0]
    process = celerite.GaussianProcess(celerite.terms.RealTerm(a=sigma**2 * tau / 2, c=1 / tau))
    process.compute(lc.time, yerr=lc.error, check_sorted=False)
    return process.log_likelihood(lc.value - params.mu[lc.band_index])


FORMS = {
    "jaxdrw, five bands": jaxdrw.log_likelihood,
    "Textbook Kalman filter, five bands": textbook,
    "celerite2, one band": one_band,
}


def main() -> None:
    arguments = jax.device_put((published(), quasar()))
    calls = {}
    for name, form in FORMS.items():
        calls[f"{name} value"] = partial(jax.jit(form), *arguments)
        calls[f"{name} gradient"] = partial(jax.jit(jax.value_and_grad(form)), *arguments)
    ours, slow, _ = FORMS
    np.testing.assert_allclose(calls[f"{ours} value"](), calls[f"{slow} value"](), rtol=1e-9)
    micro = {name: 1e6 * seconds for name, seconds in best_times(calls, seconds=5).items()}
    rows = [[name, micro[f"{name} value"], micro[f"{name} gradient"]] for name in FORMS]
    print_table(
        ["687 points", "Value (µs)", "Value and gradient (µs)", "Ratio to jaxdrw"],
        [[*row, row[2] / rows[0][2]] for row in rows],
    )


if __name__ == "__main__":
    main()
