"""The scores of added power, against the derivative of a dense Gaussian."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxdrw
from jaxdrw.statespace.kalman import run_filter
from jaxdrw.statespace.processes import steps_between
from jaxdrw.statespace.scores import added_power
from tests import oracle


@pytest.mark.parametrize(("seed", "k"), [(0, 1), (1, 3), (2, 4)])
def test_each_rows_score_is_the_change_in_its_conditional_density(seed, k):
    params, lc = oracle.random_case(seed, k)
    data = (model := jaxdrw.DRW(priors="paper")).prepare(lc)
    system, n = model.system_given(params.checked(lc.bands), data), len(lc)
    rates, size = np.array([0.002, 0.3]), np.random.default_rng(seed).normal(size=(64, 2))
    decay = jnp.exp(-steps_between(data.time)[:, None] * rates)
    found = added_power(system, run_filter(system), decay, size)

    signal = oracle.walk_covariance(params.sigma, params.tau, params.rho, lc.time, lc.band_index)
    root = np.linalg.cholesky(signal + np.diag(lc.error**2))
    z, white = np.linalg.solve(root, lc.value - params.mu[lc.band_index]), np.linalg.inv(root)
    shifts, variances = [], []
    for j, rate in enumerate(rates):
        added = np.outer(size[:n, j], size[:n, j]) * np.exp(-rate * abs(lc.time[:, None] - lc.time))
        shifts.append(np.tril(white @ added @ white.T, -1) @ z)
        variances.append(np.diag(white @ added @ white.T))
    shifts, variances = np.array(shifts), np.array(variances)
    assert_allclose(found.of_rows[:n].T, z * shifts + (z**2 - 1) * variances / 2, rtol=1e-7)
    assert_allclose(found.information, shifts @ shifts.T + variances @ variances.T / 2, rtol=1e-7)
    assert not found.of_rows[n:].any()
