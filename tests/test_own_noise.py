"""A new noise is one class: it is then fitted, simulated, saved and surveyed."""

from functools import cache

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxdrw
from jaxdrw.models.parts.noises import Noise
from tests import oracle
from tests.cases import TRUTH


class ScaledErrors(Noise):
    """The true errors are the stated ones times a factor."""

    parameters = (jaxdrw.Parameter("error_factor", 1.0, 0.3, scale="positive"),)

    def added_variance(self, values, data, before):
        return before + (jnp.square(values["error_factor"]) - 1) * data.error**2


MODEL = jaxdrw.DRW(priors="quasar", noise=ScaledErrors()).plain()


def understated(seed=0):
    rng = np.random.default_rng(seed)
    time, error = rng.uniform(58000, 58400, 192), rng.uniform(0.02, 0.06, 192)
    lc = jaxdrw.simulate(TRUTH, time, np.resize(["g", "r"], len(time)), 2 * error, seed=seed)
    return lc.replace(error=lc.error / 2)


@cache
def fitted():
    return jaxdrw.fit(understated(), MODEL, method="map")


def dense(fit):
    lc, values = fit.lightcurve, fit.centre
    walk = oracle.walk_covariance(
        *(values[n] for n in ("sigma", "tau", "rho")), lc.time, lc.band_index
    )
    return values["mu"][lc.band_index], walk + np.diag((values["error_factor"] * lc.error) ** 2)


def test_it_is_recovered_and_its_likelihood_is_a_dense_gaussians():
    fit = fitted()
    row = fit.summary().loc["error_factor"]
    assert abs(row["mean"] - 2) < 3 * row["sd"] < 0.5 and "errors_understated" not in fit.flags
    expected = stats.multivariate_normal(*dense(fit)).logpdf(fit.lightcurve.value)
    assert fit.log_likelihood == pytest.approx(expected, rel=1e-10)


def test_simulations_have_it():
    mean, covariance = dense(fit := fitted())
    root = np.linalg.cholesky(covariance)
    white = [np.linalg.solve(root, fit.simulate(seed=seed).value - mean) for seed in range(20)]
    assert np.std(white) == pytest.approx(1, abs=0.05)


def test_it_is_saved_and_loaded(tmp_path):
    fitted().save(path := tmp_path / "fit.nc")
    assert jaxdrw.load(path, parts=[ScaledErrors()]).summary().equals(fitted().summary())
    with pytest.raises(jaxdrw.InputError, match="a noise of your own"):
        jaxdrw.load(path)


@pytest.mark.slow
def test_a_survey_has_its_column():
    table = jaxdrw.fit_many([understated(seed) for seed in range(2)], MODEL, workers=1)
    assert table["error_factor"][0] == pytest.approx(fitted().centre["error_factor"], rel=1e-3)
