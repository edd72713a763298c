from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxdrw
from jaxdrw import InputError, LightCurve, Params, log_likelihood
from tests import cases, oracle

N = 32


def dense(params, lc):
    signal = oracle.walk_covariance(params.sigma, params.tau, params.rho, lc.time, lc.band_index)
    return oracle.log_density(lc.value, params.mu[lc.band_index], signal + jnp.diag(lc.error**2))


def random_case(seed, k, log10_tau=(1, 3), *, nearly_singular=False):
    """Unsorted, with ties. The values are not the model's own, so no gradient is small by luck."""
    rng = np.random.default_rng([seed, k])
    tau = 10 ** rng.uniform(*log10_tau, k)
    rho = oracle.random_correlation(rng, k, nearly_singular=nearly_singular)
    params = Params(rng.uniform(18, 21, k), rng.uniform(0.05, 0.4, k) / np.sqrt(tau), tau, rho)
    time = 55000 + rng.choice(rng.uniform(0, 1000, N), N) + rng.choice([0, 0, 0.003], N)
    band = np.append(np.arange(k), rng.integers(0, k, N - k))
    value = params.mu[band] + rng.normal(0, 0.1, N)
    return params, LightCurve(time, value, rng.uniform(0.01, 0.05, N), band=band)


@jax.jit
def both(params, lc):
    return [jax.value_and_grad(function)(params, lc) for function in (log_likelihood, dense)]


def assert_same_gradients(found, expected, params):
    # ρ is symmetric, so only the sum of an entry's two derivatives means anything.
    pairs = [(found.mu, expected.mu), (found.rho + found.rho.T, expected.rho + expected.rho.T)]
    pairs += [(found.sigma * params.sigma, expected.sigma * params.sigma)]
    pairs += [(found.tau * params.tau, expected.tau * params.tau)]
    for ours, theirs in pairs:
        assert_allclose(ours, theirs, rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("k", range(1, 9))
def test_values_and_gradients_match_a_dense_gaussian(k):
    for seed, log10_tau in enumerate([(1, 3), (-2, -1), (5.5, 6), (-2, 6)] * 4):
        params, lc = random_case(seed, k, log10_tau, nearly_singular=seed >= 8)
        (value, gradient), (expected, expected_gradient) = jax.device_get(both(params, lc))
        assert_allclose(value, expected, rtol=1e-8)
        assert_same_gradients(gradient, expected_gradient, params)


@pytest.mark.parametrize("rho", [1.0, -1.0, 1 - 1e-12, 0.0])
def test_perfect_correlation_with_every_time_tied(rho):
    params, lc = random_case(0, 2)
    params = replace(params, tau=np.full(2, 100.0), rho=np.array([[1, rho], [rho, 1]]))
    lc = lc.replace(time=np.repeat(lc.time[::4], 4))
    (value, gradient), (expected, expected_gradient) = jax.device_get(both(params, lc))
    assert_allclose(value, expected, rtol=1e-8)
    assert_same_gradients(gradient, expected_gradient, params)


def test_a_plain_call_pads_exactly_and_compiles_once_for_similar_lengths(compilations):
    params, lc = random_case(1, 2)
    assert_allclose(log_likelihood(params, lc), both(params, lc)[1][0], rtol=1e-10)
    with compilations() as seen:
        log_likelihood(params, lc.replace(keep=np.arange(N) > 4))
    assert seen == []


def test_hessians_match_in_forward_and_reverse_mode():
    params, lc = random_case(2, 2)

    def hessian(function, outer):
        def at(x):
            rho = jnp.eye(2) + x[6] * (1 - jnp.eye(2))
            return function(Params(x[:2], jnp.exp(x[2:4]), jnp.exp(x[4:6]), rho), lc)

        return jax.jit(outer(jax.grad(at)))(
            np.concatenate([params.mu, np.log(params.sigma), np.log(params.tau), [0.6]])
        )

    expected = hessian(dense, jax.jacfwd)
    for outer in (jax.jacfwd, jax.jacrev):
        assert_allclose(hessian(log_likelihood, outer), expected, rtol=1e-6, atol=1e-8)


def test_vmap_over_parameters_and_light_curves():
    pairs = [random_case(seed, 2) for seed in range(3)]
    stacked = jax.tree.map(lambda *parts: np.stack(parts), *pairs)
    values, gradients = jax.jit(jax.vmap(jax.value_and_grad(log_likelihood)))(*stacked)
    expected = [both(*pair)[1] for pair in pairs]
    assert_allclose(values, [value for value, _ in expected], rtol=1e-10)
    assert_allclose(gradients.tau, [gradient.tau for _, gradient in expected], rtol=1e-6)


SEEDS = st.integers(0, 10**6)


@given(SEEDS)
def test_the_order_of_rows_and_of_bands_does_not_matter(seed):
    params, lc = random_case(seed, 2)
    rows = np.random.default_rng(seed).permutation(N)
    columns = (lc.time[rows], lc.value[rows], lc.error[rows])
    other = LightCurve(*columns, band=lc.band[rows], bands=lc.bands[::-1])
    flipped = jax.tree.map(np.flip, params)
    assert_allclose(log_likelihood(flipped, other), log_likelihood(params, lc), rtol=1e-11)


@given(SEEDS, st.floats(-17, 9), st.floats(-2, 2))
def test_a_change_of_units_changes_only_the_jacobian(seed, log10_unit, log10_day):
    params, lc = random_case(seed, 2)
    unit, day = 10**log10_unit, 10**log10_day
    other = lc.replace(time=(lc.time - 55000) * day, value=lc.value * unit, error=lc.error * unit)
    moved = Params(params.mu * unit, params.sigma * unit / day**0.5, params.tau * day, params.rho)
    expected = log_likelihood(params, lc)
    assert_allclose(log_likelihood(moved, other) + N * np.log(unit), expected, rtol=1e-8)


@given(SEEDS)
def test_independent_bands_add(seed):
    params, lc = random_case(seed, 2)
    alone = [
        log_likelihood(Params(params.mu[j], params.sigma[j], params.tau[j], 1), lc.select(bands=b))
        for j, b in enumerate(lc.bands)
    ]
    assert_allclose(log_likelihood(replace(params, rho=np.eye(2)), lc), sum(alone), rtol=1e-11)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rho": [[1, 1.2], [1.2, 1]]}, "not positive semi-definite"),
        ({"rho": [[1, 0.2], [0.3, 1]]}, "not symmetric"),
        ({"rho": [[2, 0.2], [0.2, 1]]}, "diagonal"),
        ({"rho": [0.5, 0.5]}, r"rho has shape \(2,\)"),
        ({"tau": [100, 0]}, "tau must be positive"),
        ({"sigma": [-0.1, 0.1]}, "sigma must be positive"),
        ({"mu": [np.nan, 20]}, "mu must be finite"),
        ({"tau": [1, 2, 3]}, r"tau has shape \(3,\)"),
        ({"bands": ("r", "g")}, "for the bands r, g"),
    ],
)
def test_bad_parameters_are_named(change, message):
    with pytest.raises(InputError, match=message):
        log_likelihood(replace(cases.TRUTH, **change), cases.curve())


def test_swapped_arguments_and_lensed_images_are_refused():
    lc = cases.curve()
    with pytest.raises(InputError, match="a Params and then a LightCurve"):
        log_likelihood(lc, cases.TRUTH)
    with pytest.raises(InputError, match="fit_delays"):
        jaxdrw.log_likelihood(cases.TRUTH, lc.replace(image=np.resize(["A", "B"], len(lc))))
