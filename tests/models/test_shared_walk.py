"""Bands with one τ and ρ = 1 are filtered with one state."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxdrw
from tests import cases, oracle

SHARED = {"timescale": "shared", "correlation": "perfect"}


def process(at, lc, *, general=False):
    tau = at["tau"] * (jnp.ones(3) if general else 1)
    params = jaxdrw.Params(at["mu"], at["sigma"], tau, np.ones((3, 3)))
    return jaxdrw.GaussianProcess(params, lc.time, lc.band_index, lc.error)


@pytest.mark.parametrize("seed", range(3))
def test_it_has_the_density_of_a_dense_gaussian_and_the_gradient_of_three_states(seed):
    params, lc = oracle.random_case(seed, 3)
    at = {"mu": params.mu, "sigma": params.sigma, "tau": float(params.tau[0])}
    assert "rho" not in process(at, lc)._values and "rho" in process(at, lc, general=True)._values
    dense = jaxdrw.Params(params.mu, params.sigma, np.full(3, at["tau"]), np.ones((3, 3)))
    found = process(at, lc).log_prob(lc.value)
    np.testing.assert_allclose(found, oracle.log_likelihood(dense, lc), rtol=1e-9)

    def results(general):
        gradient = jax.grad(lambda at: process(at, lc, general=general).log_prob(lc.value))(at)
        gp = process(at, lc, general=general)
        return jax.tree.leaves((gradient, gp.predict(lc.value, lc.time[:4] + 1, 2), gp.variance))

    for ours, theirs in zip(results(False), results(True), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-6)


@pytest.mark.parametrize(("fixed", "states"), [({}, 1), ({"tau[g]": 30.0}, 2)])
def test_a_fit_has_one_state_unless_a_band_is_fixed_apart(fixed, states):
    model, lc = jaxdrw.DRW(priors="quasar", fixed=fixed, **SHARED).plain(), cases.curve()
    fit = jaxdrw.fit(lc, model, method="map")
    assert model.process(fit.centre, model.prepare(lc))[0].loading.shape[1] == states
    np.testing.assert_allclose(fit.log_likelihood, oracle.log_likelihood(fit.params, lc), atol=1e-7)
