"""The filter and its hand-written adjoint, against a dense Gaussian differentiated by JAX."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxdrw.statespace.equations import Equation, stationary_process
from jaxdrw.statespace.likelihood import coefficients, log_marginal, log_profile
from jaxdrw.statespace.processes import diagonals, steps_between
from jaxdrw.statespace.system import System
from tests import oracle

K, N = 3, 24
BAND = np.arange(N) * 5 % 7 % K
OBSERVED = ~np.isin(np.arange(N), [0, 9, 10, N - 2, N - 1])
PROPER = np.array([False, True, False, True])


def inputs(seed, log10_tau=(1, 3)):
    """Everything that the likelihood can be differentiated in."""
    rng = np.random.default_rng(seed)
    tau = 10 ** rng.uniform(*log10_tau, K)
    return {
        "time": np.sort(rng.uniform(0, 500, N)),
        "sigma": rng.uniform(0.1, 0.3, K) / np.sqrt(tau),
        "tau": tau,
        "loadings": np.linalg.cholesky(oracle.random_correlation(rng, K)),
        "value": rng.normal(0, 0.2, N),
        "noise": rng.uniform(0.02, 0.1, N) ** 2,
        "design": rng.normal(size=(N, len(PROPER))),
        "prior_mean": rng.normal(0, 0.1, len(PROPER)),
        "precision": rng.uniform(10, 100, len(PROPER)),
    }


def system(x):
    rho = x["loadings"] @ x["loadings"].T
    walks = Equation(-1 / x["tau"][:, None, None], x["sigma"][:, None], jnp.ones((K, 1)))
    process = stationary_process(steps_between(x["time"]), jnp.asarray(BAND), walks, rho)
    prior = (x["prior_mean"], x["precision"] * PROPER)
    return System(process, x["value"], x["noise"], OBSERVED, x["design"], *prior, jnp.arange(N))


def covariance(x):
    rho, time = x["loadings"] @ x["loadings"].T, x["time"][OBSERVED]
    signal = oracle.walk_covariance(x["sigma"], x["tau"], rho, time, BAND[OBSERVED])
    return signal + jnp.diag(x["noise"][OBSERVED])


def dense(x):
    design = x["design"][OBSERVED]
    spread = (design[:, PROPER] / x["precision"][PROPER]) @ design[:, PROPER].T
    residual = x["value"][OBSERVED] - design @ x["prior_mean"]
    flat = np.zeros(np.sum(~PROPER))
    return oracle.log_marginal(residual, covariance(x) + spread, design[:, ~PROPER], flat, flat)


def filtered(x):
    return log_marginal(system(x))


DENSE, FILTERED = jax.jit(jax.value_and_grad(dense)), jax.jit(jax.value_and_grad(filtered))


def assert_same_gradients(found, expected):
    for name, part in expected.items():
        assert_allclose(
            found[name], part, rtol=1e-6, atol=1e-8 * (1 + abs(part).max()), err_msg=name
        )


@pytest.mark.parametrize("log10_tau", [(1, 3), (-2, 0), (5, 6), (-2, 6)])
@pytest.mark.parametrize("seed", range(3))
def test_the_adjoint_is_right_in_every_input(seed, log10_tau):
    x = inputs(seed, log10_tau)
    (value, gradient), (expected, expected_gradient) = FILTERED(x), DENSE(x)
    assert_allclose(value, expected, rtol=1e-10)
    assert_same_gradients(gradient, expected_gradient)


@pytest.mark.parametrize("form", ["diagonal", "dense"])
def test_the_adjoint_of_any_process_is_right_in_every_input(form):
    def general(x):
        diagonal = system(x)
        process = diagonal.process
        full = process._replace(observation=process.loading, walks=None)
        if form == "dense":
            full = full._replace(transition=diagonals(process.step_factors)[:, None])
        return log_marginal(diagonal._replace(process=full))

    x = inputs(0)
    value, gradient = jax.jit(jax.value_and_grad(general))(x)
    assert_allclose(value, DENSE(x)[0], rtol=1e-10)
    assert_same_gradients(gradient, DENSE(x)[1])


def test_forward_mode_and_second_derivatives_in_every_input():
    x, direction = inputs(0), inputs(1)
    found, expected = (
        jax.jit(lambda x, f=f: jax.jvp(f, (x,), (direction,))[1])(x) for f in (FILTERED, DENSE)
    )
    assert_allclose(found[0], expected[0], rtol=1e-8)
    assert_same_gradients(found[1], expected[1])


def test_the_conditional_of_the_coefficients_is_generalised_least_squares():
    x = inputs(2)
    design, precision = x["design"][OBSERVED], x["precision"] * PROPER
    solved = np.linalg.solve(jax.jit(covariance)(x), design)
    expected = np.linalg.inv(design.T @ solved + np.diag(precision))
    mean = expected @ (solved.T @ x["value"][OBSERVED] + precision * x["prior_mean"])
    beta = jax.jit(lambda x: coefficients(system(x)))(x)
    assert_allclose(beta.mean, mean, rtol=1e-9)
    assert_allclose(beta.root @ beta.root.T, expected, rtol=1e-9)


def test_the_profile_is_the_likelihood_at_the_best_coefficients():
    def dense_profile(x):
        design, value = x["design"][OBSERVED], x["value"][OBSERVED]
        solved = jnp.linalg.solve(covariance(x), design)
        best = jnp.linalg.solve(design.T @ solved, solved.T @ value)
        return oracle.log_density(value, design @ best, covariance(x))

    x = inputs(3)
    value, gradient = jax.jit(jax.value_and_grad(lambda x: log_profile(system(x))))(x)
    expected, expected_gradient = jax.jit(jax.value_and_grad(dense_profile))(x)
    assert_allclose(value, expected, rtol=1e-10)
    assert_same_gradients(gradient, expected_gradient)
