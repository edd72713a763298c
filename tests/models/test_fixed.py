import re
from functools import cache

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from numpyro import handlers
from numpyro.infer import Predictive
from scipy import optimize, stats

import jaxdrw
from jaxdrw import DRW, InputError, Priors
from jaxdrw.cli.main import build_parser
from jaxdrw.models.posterior import pack, unpack
from jaxdrw.tasks.fit.compare import count_parameters
from jaxdrw.terminal.options import build_model
from tests import cases, oracle

PART = {"tau[g]": 50.0, "mu[r]": 19.4, "log10_sigma": -1.8}


@cache
def partly(method):
    return jaxdrw.fit(
        cases.curve(), DRW(priors="quasar", fixed=PART).plain(), method=method, redshift=1.0
    )


def test_the_mle_of_the_rest_is_a_general_optimisers():
    fit, lc = partly("mle"), cases.curve()

    def misfit(free):
        covariance = cases.covariance(
            np.full(2, 10**-1.8), np.array([50, np.exp(free[1])]), np.tanh(free[2]), lc
        )
        mean = np.array([free[0], 19.4])[lc.band_index]
        return -stats.multivariate_normal(mean, covariance + np.diag(lc.error**2)).logpdf(lc.value)

    best = optimize.minimize(misfit, [20, 4, 1])
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-6)
    assert_allclose(fit.params.tau, [50, np.exp(best.x[1])], rtol=1e-3)
    assert count_parameters(fit) == 3


@pytest.mark.parametrize("method", ["mle", "nuts"])
def test_a_fixed_parameter_keeps_its_row_with_an_sd_of_zero(method, tmp_path):
    fit, rows = partly(method), partly(method).summary()
    fixed = {"mu[r]": 19.4, "log10_tau[g]": np.log10(50), "log10_tau_rest[g]": np.log10(25)}
    fixed |= {"log10_sigma[r]": -1.8, "log10_sf_inf[g]": -1.8 + np.log10(50) / 2}
    for name, value in fixed.items():
        assert_allclose(rows.loc[name, ["mean", "lower", "upper"]], value, rtol=1e-12)
        assert rows.loc[name, "sd"] == 0
    assert (rows.loc[["mu[g]", "log10_tau[r]", "rho[g,r]", "log10_rms[r]"], "sd"] > 0).all()
    assert fit.converged
    assert not {"low_ess", "boundary"} & set(fit.flags)
    fit.save(tmp_path / "fit.nc")
    loaded = jaxdrw.load(tmp_path / "fit.nc")
    assert loaded.model == fit.model
    assert loaded.summary().equals(rows)


def test_arviz_is_given_only_what_varies():
    posterior = partly("nuts").idata.posterior
    assert set(posterior.data_vars) == {"mu_free", "tau_free", "rho_pair"}
    assert (posterior["tau"].sel(band="g") == 50).all()


def test_with_everything_fixed_a_fit_is_the_likelihood():
    truth = cases.TRUTH.checked(cases.TRUTH.bands)
    fit = jaxdrw.fit(cases.curve(), DRW(fixed=truth, priors="paper"), method="map")
    assert fit.log_likelihood == pytest.approx(oracle.log_likelihood(cases.TRUTH, cases.curve()))
    assert fit.converged
    assert (fit.summary()["sd"] == 0).all()


def test_the_free_correlations_follow_lkj_given_the_fixed_ones():
    lc = oracle.random_case(0, 4)[1]
    model = DRW(priors="quasar", fixed={"rho[1,3]": 0.5, "rho[2,0]": -0.3}).plain()
    data = model.prepare(lc)
    sites = Predictive(lambda: model.sample(data), num_samples=3000)
    drawn = np.asarray(jax.jit(sites)(jax.random.key(0))["rho"])
    assert (drawn[:, 1, 3] == 0.5).all()
    assert (drawn[:, 0, 2] == -0.3).all()
    # LKJ(1) is uniform, so rejection gives its conditional.
    trial = np.random.default_rng(0).uniform(-1, 1, (30_000, 4, 4))
    trial[:, 1, 3], trial[:, 0, 2] = 0.5, -0.3
    trial = np.triu(trial, 1) + np.triu(trial, 1).mT + np.eye(4)
    valid = trial[np.linalg.eigvalsh(trial)[:, 0] > 0]
    for j, m in ((0, 1), (0, 3), (1, 2), (2, 3)):
        assert stats.ks_2samp(drawn[:, j, m], valid[:, j, m]).pvalue > 0.002


@pytest.mark.parametrize(
    "model",
    [
        DRW(fixed={"rho[g,i]": 0.4, "sigma[r]": 0.01}, timescale="wavelength", priors="paper"),
        jaxdrw.DHO(priors="pooled", fixed={"rms[g]": 0.1, "natural_period_index": 0}, jitter=True),
    ],
    ids=["walk", "pooled oscillator"],
)
def test_packing_undoes_unpacking(model):
    lc = oracle.random_case(0, 3)[1]
    data = model.prepare(lc.replace(band=np.array(["g", "r", "i"])[lc.band_index]))

    @jax.jit
    def round_trip():
        x = pack(model, model.starts(data).restarts[0], {}, data)
        x += 0.5 * np.random.default_rng(0).normal(size=len(x))
        return x, pack(model, unpack(model, x, {}, data).values, {}, data)

    assert_allclose(*round_trip(), atol=1e-8)


@pytest.mark.parametrize("fixed", [{"delay[B]": 20.0}, {"delay": [20.0, -11.0]}])
def test_delays_can_be_fixed(fixed, tmp_path):
    source = jaxdrw.Params(mu=19.0, sigma=0.03, tau=60.0, rho=1.0)
    time = np.random.default_rng(0).uniform(0, 300, 64)
    lc = jaxdrw.simulate_lens(source, time, "r", 0.01, delays={"B": 20.0, "C": -11.0})
    model = DRW(priors="quasar", fixed=fixed).plain()
    fit = jaxdrw.fit_delays(lc, model, window=(-40, 40), microlensing="poly:0", method="map")
    rows = fit.summary()
    assert rows.loc["delay[B]", ["mean", "sd", "lower", "upper"]].tolist() == [20, 0, 20, 20]
    assert abs(rows.loc["delay[C]", "mean"] + 11) <= 4 * rows.loc["delay[C]", "sd"] < 2
    assert fit.reliable
    assert fit.pairs().loc["delay[B,C]", "sd"] == pytest.approx(rows.loc["delay[C]", "sd"])
    fit.save(tmp_path / "fit.nc")
    assert repr(jaxdrw.load(tmp_path / "fit.nc")) == repr(fit)


def test_the_command_line_takes_entries_and_lists():
    words = "fit FILE --kernel dho --fix rms=0.1,rho[g,r]=0.9 --fix log10_damping_ratio[g]=0"
    model = build_model(build_parser().parse_args(words.split()))
    assert model == jaxdrw.DHO(fixed={"rms": 0.1, "rho[g,r]": 0.9, "log10_damping_ratio[g]": 0})


@pytest.mark.parametrize("handler", [handlers.condition, handlers.do])
@pytest.mark.parametrize("name", ["mu", "sigma", "rho"])
def test_conditioning_on_what_is_no_site_fails_with_the_remedy(handler, name):
    model, lc = handler(DRW(priors="paper"), {name: getattr(cases.TRUTH, name)}), cases.curve()
    with pytest.raises(InputError, match=rf"DRW\(fixed=\{{'{name}'"):
        jax.eval_shape(lambda: handlers.seed(model, 0)(lc))


def test_conditioning_on_a_site_still_works():
    model = handlers.condition(
        handlers.scope(DRW(priors="paper"), "a"), {"a/tau": cases.TRUTH.tau, "mu": 0}
    )
    lc = cases.curve()

    def tau():
        return handlers.trace(handlers.seed(model, 0)).get_trace(lc)["a/tau"]["value"]

    assert_allclose(jax.jit(tau)(), cases.TRUTH.tau)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fixed": {"rms": 0.1}}, "rms cannot be fixed.*mu, sigma, tau, rho"),
        ({"fixed": {"jitter": 0.1}, "jitter": False}, "not fitted in this model"),
        ({"fixed": {"tau[x]": 1}}, r"no tau\[x\] to fix: its entries are for 0, 1, 2, 3"),
        ({"fixed": {"tau": -1}}, "tau must be positive"),
        ({"fixed": {"tau": [1, 2]}}, r"shape \(4,\)"),
        ({"fixed": {"tau": np.nan}}, "finite"),
        ({"fixed": {"tau": 1, "log10_tau": 0}}, "fixed twice"),
        ({"fixed": ["tau"]}, "must map names"),
        ({"fixed": {"rho": 1.2}}, "is a correlation"),
        ({"fixed": {"rho": -0.9}}, "not a correlation matrix"),
        ({"fixed": {"rho[0,0]": 1}}, "no rho"),
        ({"fixed": {"rho[0,1]": 1}}, "singular"),
        ({"fixed": {"rho[0,1]": 0.9, "rho[1,2]": 0.9, "rho[0,2]": -0.9}}, "not a correlation"),
        ({"fixed": dict.fromkeys(["rho[0,1]", "rho[1,2]", "rho[2,3]", "rho[0,3]"], 0.5)}, "ring"),
        ({"priors": Priors(others={"tua": dist.HalfNormal()}, base="paper")}, "no prior of tua"),
    ],
)
def test_what_cannot_be_fixed_is_named(options, message):
    with pytest.raises(InputError, match=message):
        jaxdrw.fit(oracle.random_case(0, 4)[1], DRW(**{"priors": "quasar"} | options))


def test_a_fixed_timescale_is_not_called_poorly_measured():
    model = DRW(priors="quasar", fixed=PART | {"tau[g]": 5000.0}).plain()
    fit = jaxdrw.fit(cases.curve(), model, method="mle")
    assert not re.search(r"In bands? g.*tau is above", " ".join(fit.warnings))
