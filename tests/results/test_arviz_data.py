import os
import subprocess
import sys
from dataclasses import replace

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from numpyro.infer import Predictive
from scipy.special import logsumexp, ndtr

from jaxdrw import DRW, InputError, Priors
from jaxdrw.results.storage.arviz_data import _arviz, _is_legacy, psis_loo, to_arviz
from tests.cases import fitted, well_measured
from tests.result_cases import known


def test_a_posterior_is_labelled_by_band():
    fit = fitted()
    posterior = fit.idata.posterior
    assert set(posterior.data_vars) == {"mu", "sigma", "tau", "rho_pair"}
    assert np.array_equal(posterior["tau"].sel(band="r"), fit.draws["tau"][..., 1])
    assert np.array_equal(posterior["rho"].sel(band="g", band_2="r"), fit.draws["rho"][..., 0, 1])
    assert np.array_equal(posterior["rho"].values, fit.draws["rho"])
    assert np.array_equal(posterior["rho_pair"].sel(pair="g,r"), fit.draws["rho"][..., 0, 1])
    assert list(fit.idata.observed_data["point_band"].values) == list(fit.lightcurve.band)
    assert int(fit.idata.sample_stats["diverging"].sum()) == fit.diagnostics["divergences"]


def test_arviz_takes_it_directly():
    idata = well_measured().idata
    import arviz

    assert list(arviz.summary(idata, var_names=["tau"]).index) == ["tau[g]", "tau[r]"]
    densities = idata.log_likelihood["value"].values.reshape(-1, len(well_measured().lightcurve))
    unsmoothed = np.log(len(densities)) - logsumexp(-densities, axis=0)
    loo = psis_loo(well_measured().idata)
    np.testing.assert_allclose(loo.pointwise, unsmoothed, atol=0.05)
    assert loo.unreliable == 0
    assert 2 < loo.effective_parameters < 8


@pytest.fixture(params=["in memory", "from a file"])
def idata(request, tmp_path):
    if request.param == "in memory":
        return well_measured().idata
    well_measured().save(tmp_path / "fit.nc")
    return _arviz().from_netcdf(tmp_path / "fit.nc")


def test_the_summary_and_loo_need_no_options_and_warn_of_nothing(idata):
    arviz = _arviz()
    rows = [f"{name}[{band}]" for name in ("mu", "sigma", "tau") for band in "gr"]
    assert sorted(arviz.summary(idata).index) == sorted([*rows, "rho_pair[g,r]"])
    loo = arviz.loo(idata)
    total = loo.elpd_loo if _is_legacy(arviz) else loo.elpd
    assert total == pytest.approx(psis_loo(well_measured().idata).pointwise.sum())


@pytest.mark.filterwarnings("ignore:Passing a dict or None as alias")  # ArviZ 0.23, on any data
def test_the_usual_plots_draw(idata):
    import matplotlib.pyplot as plt

    arviz = _arviz()
    marginals = arviz.plot_posterior if _is_legacy(arviz) else arviz.plot_dist
    for draw in (arviz.plot_trace, marginals):
        draw(idata)
        texts = [text for ax in plt.gcf().axes for text in (ax.get_title(), ax.get_ylabel())]
        plt.close("all")
        assert any("rho_pair" in text for text in texts)


def test_constants_can_be_indexed_and_are_not_summarised():
    fit = well_measured()
    fixed = {name: fit.draws[name] * 0 + fit.centre[name] for name in ("tau", "rho")}
    idata = replace(fit, draws=fit.draws | fixed).idata
    assert {row.partition("[")[0] for row in _arviz().summary(idata).index} == {"mu", "sigma"}
    assert np.array_equal(idata.posterior["tau"], fixed["tau"])


def test_delays_and_weights_have_their_own_axes():
    assert list(known("lens", 8).idata.posterior["follower"].values) == ["B"]
    assert known("student", 8).idata.posterior["weight"].dims == ("chain", "draw", "point")


def test_an_optimum_is_one_draw_with_no_leave_one_out():
    idata = fitted("mle").idata
    assert idata.posterior["tau"].shape == (1, 1, 2)
    assert not hasattr(idata, "log_likelihood")


def test_editing_it_leaves_the_fit_alone():
    to_arviz(known("walk")).posterior["tau"].values[:] = 0
    assert known("walk").draws["tau"].min() > 0


@pytest.mark.skipif(sys.platform != "linux", reason="moves the user's cache with XDG_CACHE_HOME")
def test_the_first_import_of_the_day_is_silent(tmp_path):
    code = "from jaxdrw.results.storage.arviz_data import _arviz; _arviz()"
    import matplotlib

    folders = {"XDG_CACHE_HOME": str(tmp_path), "MPLCONFIGDIR": matplotlib.get_cachedir()}
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | folders, capture_output=True, check=True
    )
    assert done.stdout + done.stderr == b""


@pytest.mark.filterwarnings("ignore:Passing a dict or None as alias")
@pytest.mark.filterwarnings("ignore:DataTree.ds is deprecated")  # within ArviZ 1.3
def test_predictive_draws_serve_the_ppc_figure_and_loo_pit():
    import matplotlib.pyplot as plt

    arviz, fit = _arviz(), well_measured()
    idata = fit.to_arviz(posterior_predictive=True)
    if _is_legacy(arviz):
        arviz.plot_ppc(idata, num_pp_samples=5)
        pit = arviz.loo_pit(idata, y="value")
    else:
        arviz.plot_ppc_dist(idata, num_samples=5)
        pit = arviz.loo_pit(idata)["value"]
    plt.close("all")
    assert_allclose(pit, ndtr(fit.residuals["left_out"]), atol=0.1)
    whole = fit.to_arviz(posterior_predictive=True, conditional=False).posterior_predictive["value"]
    assert whole.shape == (*fit.shape, len(fit.lightcurve))
    assert whole.std(("chain", "draw")).mean() > 0.08  # the walks' RMS is about 0.1
    with pytest.raises(InputError, match="need a posterior"):
        fitted("map").to_arviz(posterior_predictive=True)


def test_prior_predictive_data_come_from_the_priors_and_not_from_the_measurements():
    priors = Priors(base="quasar", mu=dist.Normal(10.0, 2.0), sigma=dist.LogNormal(-8.0, 0.1))
    model = DRW(priors=priors, noise="student", fixed={"tau": 2.0}).plain()
    idata = replace(fitted("map"), model=model).to_arviz(prior_predictive=400)
    mu = idata.prior["mu"].values[0]
    assert_allclose([mu.mean(), mu.std()], [10, 2], rtol=0.1)
    noise = idata.prior_predictive["value"].values[0] - mu[:, fitted("map").lightcurve.band_index]
    assert np.mean(abs(noise) > 3 * 0.02) == pytest.approx(0.04, rel=0.15)  # Student-t's, for ν = 4
    flat = DRW(
        priors=Priors(tau=dist.ImproperUniform(dist.constraints.positive, (), ()), base="paper")
    )
    with pytest.raises(InputError, match="prior of tau is improper"):
        replace(fitted("map"), model=flat).to_arviz(prior_predictive=5)


def test_numpyros_predictive_keeps_a_posteriors_means():
    lc, model = (
        fitted("map").lightcurve,
        DRW(priors=Priors(base="quasar", mu=dist.Normal(10, 5))).plain(),
    )
    first = Predictive(model, num_samples=20)(jax.random.key(0), lc)
    samples = {"sigma": np.full((20, 2), 0.02), "tau": np.full((20, 2), 60.0)}
    drawn = Predictive(model, samples | {"beta_unit": np.zeros((20, 2))})(jax.random.key(0), lc)
    assert first["simulated"].shape == (20, len(lc)) and first["mu"].std() > 3
    assert drawn["simulated"].mean() == pytest.approx(lc.value.mean(), abs=0.05)


@pytest.mark.parametrize("name", ["lens", "gamma"])
def test_delays_and_lags_have_prior_predictive_data(name):
    fit = known(name)
    simulated = fit.to_arviz(prior_predictive=3).prior_predictive["value"]
    assert simulated.shape == (1, 3, len(fit.lightcurve)) and np.isfinite(simulated).all()
