"""The paper's quasar, 3078106, and another from Stripe 82."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxdrw
from benchmarks.one_object import table2
from tests import cases, oracle

pytestmark = pytest.mark.optimised

# σ, τ and ρ under the paper's stated prior, from 10,000 draws of a separate implementation.
STATED_MEAN = [-2.147, -2.202, -2.305, -2.286, -2.407, 2.629, 2.655, 2.771, 2.757, 3.039]
STATED_MEAN += [0.790, 0.778, 0.559, 0.568, 0.820, 0.694, 0.624, 0.738, 0.733, 0.763]
STATED_SD = [0.100, 0.070, 0.067, 0.102, 0.108, 0.273, 0.230, 0.258, 0.321, 0.447]
STATED_SD += [0.148, 0.140, 0.223, 0.217, 0.104, 0.143, 0.179, 0.160, 0.158, 0.168]


@pytest.fixture
def quasar(data):
    return jaxdrw.read(data / "s82" / "3078106")


def test_the_log_likelihood_at_table_2(quasar):
    assert abs(jaxdrw.log_likelihood(table2.published(), quasar) - 1016.65160994) < 1e-6


@pytest.mark.slow
def test_a_wider_prior_gives_table_2(quasar):
    model = jaxdrw.DRW(priors=jaxdrw.Priors(sigma2_scale=table2.SIGMA2_SCALE))
    fit = jaxdrw.fit(quasar, model, chains=2, draws=500)
    assert (abs(fit.summary()["mean"][table2.NAMES] - table2.MEAN) < 0.3 * table2.SD).all()
    assert "prior_sensitive" in fit.flags
    assert "sigma_floor" not in fit.flags


@pytest.mark.slow
def test_the_papers_model_converges_on_its_stated_priors_posterior(quasar):
    fit = jaxdrw.fit(quasar, cases.PAPER)
    summary = fit.summary()
    rows = summary.loc[table2.NAMES[5:]]
    assert (abs(rows["mean"] - STATED_MEAN) < 0.3 * np.array(STATED_SD)).all()
    # log τ has a long tail, so its SD takes far more draws to settle than its mean.
    longer = jaxdrw.fit(quasar, cases.PAPER, draws=3000).summary().loc[table2.NAMES[5:]]
    assert_allclose(longer["sd"], STATED_SD, rtol=0.25)
    assert summary["ess"].min() >= 400
    assert summary["rhat"].max() <= 1.01
    assert "tau_long" in fit.flags


def test_the_mle_is_on_the_boundary_and_a_dense_gaussian_confirms_its_height(quasar):
    fit = jaxdrw.fit(quasar, cases.PAPER, method="mle")
    dense = jax.jit(lambda params: oracle.log_likelihood(params, quasar))(fit.params)
    assert_allclose(fit.log_likelihood, dense, rtol=1e-10)
    assert dense > 1044.7
    assert fit.converged
    assert "boundary" in fit.flags
    assert fit.summary()["sd"].filter(like="rho").isna().all()
    assert fit.summary()["sd"].filter(like="tau").notna().all()


@pytest.mark.slow
def test_the_papers_prior_holds_a_noisy_band_at_its_floor(data):
    fit = jaxdrw.fit(jaxdrw.read(data / "s82" / "sample" / "1390115"), cases.PAPER, method="map")
    (message,) = [notice.message for notice in fit.notices if notice.flag == "sigma_floor"]
    assert "the default priors do not" in message
    assert fit.params.sigma.min() < 1e-3
    assert "tau_short" not in fit.flags  # that band's τ means nothing, as it has just said
