from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from celerite2 import GaussianProcess, terms
from numpy.testing import assert_allclose
from numpyro import handlers
from numpyro.infer import MCMC, NUTS, Predictive

import jaxdrw
from jaxdrw import DRW, InputError, Priors
from jaxdrw.options import CORRELATIONS, TIMESCALES
from jaxdrw.statespace.likelihood import log_marginal
from tests import cases, oracle

SITES = {
    "sigma2": np.array([0.02, 0.015, 0.01]) ** 2,
    "tau": np.array([50.0, 90.0, 200.0]),
    "tau_centre": 120.0,
    "tau_index": 0.7,
    "rho_cholesky": np.linalg.cholesky(0.6 + 0.4 * np.eye(3)),
    "rho_length": 2.0,
    "jitter": np.array([0.01, 0.03, 0.02]),
    "jitter_ratio": np.array([0.2, 1.5, 0.7]),
    "error_scale": np.array([0.8, 1.0, 1.3]),
    "weight": np.linspace(0.1, 3, 64),
    "mu": np.array([19.0, 20.0, 21.0]),
}
WAVELENGTHS = np.array([4690.0, 6170.0, 21000.0])


@pytest.fixture(scope="module")
def lc():
    _, lc = oracle.random_case(0, 3)
    band = np.array(["g", "r", "mine"])[lc.band_index]
    return lc.replace(band=band, instrument=np.resize(["a", "b", "b"], len(lc)))


def evaluate(model, lc):
    """The model's parameters at `SITES`, and its likelihood there with β integrated out."""
    data = model.prepare(lc)
    with handlers.substitute(substitute_fn=lambda s: SITES.get(s["name"]) if "fn" in s else None):
        values = model.sample(data)
    return values, jax.jit(log_marginal)(model.system(values, jax.device_put(data)))


def dense(values, lc, *, noise=None, design=None, mean=None, precision=None):
    design = np.eye(3)[lc.band_index] if design is None else design
    flat = np.zeros(design.shape[1])
    walk = (values["sigma"], values["tau"], values["rho"])
    signal = jax.jit(oracle.walk_covariance)(*walk, lc.time, lc.band_index)
    covariance = signal + np.diag(lc.error**2 if noise is None else noise)
    prior = (flat, flat) if mean is None else (mean, precision)
    return oracle.log_marginal(lc.value, covariance, design, *prior)


@pytest.mark.parametrize(("timescale", "correlation"), list(product(TIMESCALES, CORRELATIONS)))
def test_each_structure_matches_a_dense_gaussian(lc, timescale, correlation):
    model = DRW(
        timescale=timescale, correlation=correlation, wavelengths={"mine": 21000}, priors="paper"
    )
    ratio = WAVELENGTHS / np.prod(WAVELENGTHS) ** (1 / 3)
    tau = {"free": SITES["tau"], "shared": np.full(3, 120.0), "wavelength": 120 * ratio**0.7}
    rho = {
        "free": 0.6 + 0.4 * np.eye(3),
        "independent": np.eye(3),
        "perfect": np.ones((3, 3)),
        "wavelength": np.minimum(ratio / ratio[:, None], ratio[:, None] / ratio) ** (1 / 2.0),
    }
    expected = {"sigma": SITES["sigma2"] ** 0.5, "tau": tau[timescale], "rho": rho[correlation]}
    values, found = evaluate(model, lc)
    for name, value in expected.items():
        assert_allclose(values[name], value, rtol=1e-12)
    assert_allclose(found, dense(expected, lc), rtol=1e-8)


def test_one_driving_process_is_celerite_on_the_merged_series(lc):
    priors = Priors(mu=dist.Uniform(0, 30), base="paper")  # so that μ is given, not integrated out
    values, found = evaluate(DRW(priors=priors, timescale="shared", correlation="perfect"), lc)
    sigma = np.asarray(values["sigma"])[lc.band_index]
    process = GaussianProcess(
        terms.RealTerm(a=120 / 2, c=1 / 120), t=lc.time, yerr=lc.error / sigma
    )
    merged = process.log_likelihood((lc.value - SITES["mu"][lc.band_index]) / sigma)
    assert_allclose(found, merged - np.log(sigma).sum(), rtol=1e-9)


def test_the_errors_are_scaled_before_the_jitter_is_added(lc):
    values, found = evaluate(DRW(jitter=True, priors="paper"), lc)
    typical = [np.median(lc.error[lc.band == band]) for band in lc.bands]
    assert_allclose(values["jitter"], SITES["jitter_ratio"] * SITES["error_scale"] * typical)
    scale, jitter = SITES["error_scale"][lc.band_index], values["jitter"][lc.band_index]
    assert_allclose(found, dense(values, lc, noise=(scale * lc.error) ** 2 + jitter**2), rtol=1e-8)


def test_jitter_adds_variance_and_weights_divide_it(lc):
    values, found = evaluate(DRW(jitter=True, rescale=False, noise="student", priors="paper"), lc)
    noise = (lc.error**2 + SITES["jitter"][lc.band_index] ** 2) / SITES["weight"][: len(lc)]
    assert_allclose(found, dense(values, lc, noise=noise), rtol=1e-8)


def test_a_normal_prior_on_the_mean_is_integrated_out(lc):
    scale = np.array([0.1, 1.0, 2.0])
    values, found = evaluate(DRW(priors=Priors(mu=dist.Normal(19.5, scale), base="paper")), lc)
    assert_allclose(found, dense(values, lc, mean=np.full(3, 19.5), precision=scale**-2), rtol=1e-8)


def test_offsets_are_a_flat_zero_point_for_each_later_instrument(lc):
    values, found = evaluate(DRW(offsets=True, priors="paper"), lc)
    bands = np.eye(3)[lc.band_index]
    design = np.hstack([bands, bands * (lc.instrument == "b")[:, None]])
    assert_allclose(found, dense(values, lc, design=design), rtol=1e-8)


@pytest.mark.slow
def test_plain_numpyro_samples_the_same_posterior_as_fit():
    mcmc = MCMC(
        NUTS(DRW(priors="paper"), dense_mass=True),
        num_warmup=300,
        num_samples=1500,
        progress_bar=False,
    )
    mcmc.run(jax.random.key(0), cases.curve())
    theirs, ours = jax.device_get(mcmc.get_samples()), cases.fitted().described
    for name, scale in (("mu", np.asarray), ("sigma", np.log), ("tau", np.log)):
        a, b = (np.quantile(scale(draws[name]), [0.16, 0.5, 0.84], 0) for draws in (theirs, ours))
        assert (abs(a - b) < 0.3 * (b[2] - b[0]) / 2).all(), name
    assert_allclose(theirs["rho"].mean(axis=0), ours["rho"].mean(axis=0), atol=0.02)


def test_predictive_draws_from_the_priors():
    predictive, lc = Predictive(DRW(priors="quasar").plain(), num_samples=2000), cases.curve()
    draws = jax.device_get(jax.jit(lambda key: predictive(key, lc))(jax.random.key(0)))
    tau, sigma = np.log10(draws["tau"]), np.log10(draws["sigma"])
    assert_allclose([tau.mean(), tau.std()], [np.log10(300), 0.65], atol=0.04)
    assert_allclose([sigma.mean(), sigma.std()], [-2, 0.5], atol=0.03)
    assert_allclose(draws["rho"][:, 0, 1].var(), 1 / 3, atol=0.03)  # uniform on ±1
    assert draws["mu"].shape == (2000, 2)


@pytest.mark.slow
def test_the_likelihood_stands_in_a_model_of_ones_own():
    lc, truth = cases.curve(), cases.TRUTH

    def at(log_tau):
        return jaxdrw.Params(truth.mu, truth.sigma, [jnp.exp(log_tau)] * 2, truth.rho)

    def own(lc):
        log_tau = numpyro.sample("log_tau", dist.Uniform(2, 7))
        numpyro.factor("lc", jaxdrw.log_likelihood(at(log_tau), lc))

    mcmc = MCMC(NUTS(own), num_warmup=100, num_samples=1000, progress_bar=False)
    mcmc.run(jax.random.key(0), lc)
    grid = np.linspace(2, 7, 60)
    density = np.exp([jaxdrw.log_likelihood(at(log_tau), lc) for log_tau in grid])
    draws = np.asarray(mcmc.get_samples()["log_tau"])
    assert abs(draws.mean() - np.average(grid, weights=density)) < 0.2 * draws.std()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": "flat"}, "priors must be one of paper, quasar"),
        ({"timescale": "same"}, "timescale must be one of"),
        ({"correlation": None}, "correlation must be one of"),
        ({"noise": "cauchy"}, "noise must be one of"),
        ({"nu": 0}, "nu must be positive"),
        ({"nu": "4"}, "nu must be positive"),
        ({"wavelengths": {"g": -1}}, "wavelength of g"),
        (
            {"priors": Priors(rho=dist.LKJCholesky(2), base="paper"), "correlation": "perfect"},
            "prior on rho",
        ),
        (
            {"priors": Priors(tau=dist.LogNormal(np.ones(2)), base="paper"), "timescale": "shared"},
            "scalar",
        ),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        DRW(**options)


@pytest.mark.parametrize("option", ["timescale", "correlation"])
def test_a_band_needs_a_wavelength_only_where_one_is_used(lc, option):
    DRW(priors="paper").check(lc)
    with pytest.raises(InputError, match="'mine' has no known wavelength"):
        jaxdrw.fit(lc, DRW(**{option: "wavelength"}))
