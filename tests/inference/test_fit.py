"""`jaxdrw.fit` on small simulated objects."""

from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize

import jaxdrw
from jaxdrw import DRW, InputError, LightCurve, Params
from jaxdrw.models.posterior import unpack
from tests import cases
from tests.cases import by

NAMES = [f"{name}[{band}]" for name in ("mu", "log10_sigma", "log10_tau") for band in "gr"]


def log_likelihood_at(x, lc):
    """x is in the summary's own coordinates: `NAMES`, then ρ."""
    rho = np.array([[1, x[6]], [x[6], 1]])
    return float(jaxdrw.log_likelihood(Params(x[:2], 10 ** x[2:4], 10 ** x[4:6], rho), lc))


def test_the_posterior_converges_on_the_truth():
    fit = cases.fitted()
    summary, truth = fit.summary(), cases.TRUTH
    true = np.concatenate([truth.mu, np.log10(truth.sigma), np.log10(truth.tau)])
    assert (abs(summary["mean"][NAMES] - true) < 3 * summary["sd"][NAMES]).all()
    assert summary["ess"].min() >= 400
    assert summary["rhat"].max() <= 1.01
    assert fit.params.bands == ("g", "r")
    assert_allclose(fit.log_likelihood, jaxdrw.log_likelihood(fit.params, fit.lightcurve))


def test_a_seed_repeats_and_the_chains_differ():
    first, same, other = (
        jaxdrw.fit(cases.curve(), cases.PAPER, seed=seed, chains=3, warmup=30, draws=40).draws
        for seed in (1, 1, 2)
    )
    assert first["tau"].shape == (3, 40, 2)
    for name in ("mu", "tau"):
        assert_array_equal(first[name], same[name])
        assert not np.isin(first[name], other[name]).any()
        assert not np.isin(first[name][0], first[name][1:]).any()


@pytest.mark.parametrize("method", ["nuts", "map", "mle"])
def test_a_second_object_compiles_nothing(method, compilations):
    jaxdrw.fit(cases.curve(), cases.PAPER, **by(method, draws=50))
    other = cases.curve(5, points=27).replace(band=np.resize(["V", "I"], 54), unit="flux")
    with compilations() as seen:
        jaxdrw.fit(other, DRW(priors="paper"), seed=7, **by(method, chains=2, draws=50)).summary()
        assert seen == []
        jax.jit(lambda x: x + 1)(0.0)
        assert len(seen) == 1  # the count does see a compilation


def test_threads_can_trace_the_model_at_once():
    model = cases.PAPER
    data = model.prepare(cases.curve())

    def trace(_):
        return str(jax.make_jaxpr(lambda x: unpack(model, x, {}, data))(np.zeros(5)))

    with ThreadPoolExecutor(4) as pool:  # NumPyro has one stack of handlers for all threads
        assert len(set(pool.map(trace, range(12)))) == 1


def test_the_mle_and_its_errors_are_those_of_the_likelihood():
    fit = cases.fitted("mle")
    rows = fit.summary().loc[[*NAMES, "rho[g,r]"]]
    best, sd = rows["mean"].to_numpy(), rows["sd"].to_numpy()

    def loss(z):
        return -log_likelihood_at(best + sd * z, fit.lightcurve)

    assert_allclose(fit.log_likelihood, -loss(0), rtol=1e-10)
    assert minimize(loss, np.full(7, 0.2), method="L-BFGS-B").fun > loss(0) - 1e-6
    steps = 0.01 * np.eye(7)
    hessian = [
        [loss(a + b) - loss(a - b) - loss(b - a) + loss(-a - b) for a in steps] for b in steps
    ]
    assert_allclose(np.diag(np.linalg.inv(hessian) * 0.02**2) ** 0.5, 1, rtol=0.03)


def test_the_map_is_the_mode_in_log_sigma_log_tau_and_free_rho():
    fit = cases.fitted("map")
    lc, best = fit.lightcurve, fit.params
    design = np.eye(2)[lc.band_index]

    def loss(x):
        sigma, tau, rho = np.exp(x[:2]), np.exp(x[2:4]), np.tanh(x[4])
        covariance = cases.covariance(sigma, tau, rho, lc) + np.diag(lc.error**2)
        prior = -np.sum(1e-7 / sigma**2 + 2 * x[:2] + 1 / tau + x[2:4]) + np.log(1 - rho**2)
        return -cases.integrate_means(lc.value, covariance, design)[0] - prior

    found = np.append(np.log([best.sigma, best.tau]), np.arctanh(best.rho[0, 1]))
    assert_allclose(minimize(loss, found + 0.2).x, found, atol=1e-3)


@pytest.mark.parametrize("method", ["map", "mle", "nuts"])
@pytest.mark.parametrize(("unit", "zero"), [(1e-17, 0), (1e9, 0), (1, -20), (1, 1e6)])
def test_the_unit_and_zero_of_flux_change_no_tau_or_rho(method, unit, zero):
    lc = cases.curve().replace(unit="flux")
    moved = lc.replace(value=lc.value * unit + zero, error=lc.error * unit)
    before, after = (
        jaxdrw.fit(curve, cases.PAPER, **by(method, chains=2, draws=1500)).summary()
        for curve in (lc, moved)
    )
    before, after = (
        summary.loc[[*NAMES, "rho[g,r]"], ["lower", "median", "upper"]].to_numpy(copy=True)
        for summary in (before, after)
    )
    after[:2], after[2:4] = (after[:2] - zero) / unit, after[2:4] - np.log10(unit)
    tolerance = 0.3 if method == "nuts" else 1e-3  # rounding can send chains down other paths
    assert_allclose((after - before) / np.ptp(before, axis=1)[:, None] * 2, 0, atol=tolerance)


def test_offsets_absorb_an_instruments_zero_point():
    lc = cases.curve().replace(instrument=np.resize(["a", "a", "b", "b"], 64))
    moved = lc.replace(value=lc.value + np.array([0.5, -0.2])[lc.band_index] * lc.instrument_index)
    fits = [
        jaxdrw.fit(curve, DRW(priors="paper", offsets=True), method="map") for curve in (lc, moved)
    ]
    change = fits[1].summary()["mean"] - fits[0].summary()["mean"]
    expected = dict.fromkeys(change.index, 0.0) | {"zero_point[b,g]": 0.5, "zero_point[b,r]": -0.2}
    assert_allclose(change, list(expected.values()), atol=1e-5)
    assert "unused_instrument" not in fits[1].flags


def test_a_structured_posterior_has_its_structure():
    model = DRW(priors="quasar", timescale="wavelength", correlation="perfect").plain()
    truth = Params([20, 20], [0.02, 0.01], [40, 40 * (6170 / 4690) ** 2], np.ones((2, 2)), "gr")
    fit = jaxdrw.fit(cases.curve(truth=truth, error=0.003), model, method="map")
    index, tau = fit.summary().loc["tau_index"], fit.params.tau
    assert fit.converged
    assert abs(index["mean"] - 2) < 3 * index["sd"] < 1.5
    assert_allclose(tau[1] / tau[0], (6170 / 4690) ** index["mean"])
    assert_allclose(fit.log_likelihood, jaxdrw.log_likelihood(fit.params, fit.lightcurve))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "mcmc"}, "method must be one of nuts, mle, map"),
        ({"model": "quasar"}, "must be a jaxdrw.DRW"),
        ({"method": "map", "draws": 100}, "draws .* is an option of NUTS"),
        ({"seed": 1.5}, "seed"),
        ({"redshift": -1}, "redshift"),
        ({"redshift": np.nan}, "redshift"),
        ({"chains": 0}, "chains"),
        ({"draws": 2}, "draws"),
        ({"target_accept": 1}, "target_accept"),
        ({"lc": "file.csv"}, "jaxdrw.read"),
        ({"lc": LightCurve([1, 2], [20, 21], [1, 1])}, "Too few points"),
        ({"lc": LightCurve([1, 1, 1], [20, 21, 20], [1, 1, 1])}, "same time"),
        ({"lc": LightCurve([1, 2, 3], [500, 510, 490], [1, 1, 1])}, "--unit flux"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(InputError, match=message):
        jaxdrw.fit(**{"lc": cases.curve()} | options)


@pytest.mark.parametrize("method", ["nuts", "map", "mle"])
@pytest.mark.parametrize("kind", ["constant", "three points", "white", "trend"])
def test_degenerate_data_give_finite_numbers_and_a_warning(method, kind):
    lc = cases.curve(points=3 if kind == "three points" else 32)
    noise = np.random.default_rng(0).normal(size=len(lc))
    values = {"constant": 0 * noise, "white": noise, "trend": (lc.time - 58000) / 300}
    lc = lc.replace(value=values.get(kind, lc.value))
    fit = jaxdrw.fit(lc, cases.PAPER, **by(method, chains=2, warmup=100, draws=50))
    assert np.isfinite(fit.summary()["mean"]).all()
    assert np.isfinite(fit.log_likelihood)
    assert set(fit.flags) - {"low_ess", "high_rhat"}


def test_steps_are_shortened_until_none_diverge(monkeypatch):
    def divergences():
        return jaxdrw.fit(cases.curve(4), cases.PAPER, target_accept=0.3).diagnostics["divergences"]

    assert divergences() == 0
    monkeypatch.setattr("jaxdrw.inference.nuts.RETRIES", 0)
    assert divergences() > 0
