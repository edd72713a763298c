"""The pooled priors are what the manual says, and the data can overrule each part of them."""

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from numpyro.infer import Predictive
from scipy import integrate, stats

import jaxdrw
from jaxdrw import DRW, Priors
from jaxdrw.models import pooling
from jaxdrw.models.posterior import list_sites
from jaxdrw.options import CORRELATIONS, TIMESCALES
from tests import cases

POOLED = DRW(priors="pooled").plain()
BANDS = ("g", "r", "i")


def curve(tau=(60, 60, 60), rho=0.98, bands=BANDS, points=128):
    tau, correlation = np.array(tau, float), np.full((3, 3), 0.98)
    correlation[2], correlation[:, 2] = rho, rho
    np.fill_diagonal(correlation, 1)
    truth = jaxdrw.Params(np.full(3, 20.0), 0.2 * np.sqrt(2 / tau), tau, correlation, bands)
    return cases.curve(truth=truth, points=points, days=2000.0)


@pytest.mark.slow
def test_prior_draws_follow_the_stated_laws():
    data = POOLED.prepare(curve())
    drawn = jax.jit(Predictive(lambda: POOLED.sample(data), num_samples=3000))(jax.random.key(0))
    x = np.log(np.array([4690, 6170, 7480]) / 6170)
    law = np.log(drawn["tau_centre"])[:, None] + np.outer(drawn["tau_index"], x)
    deviation = (
        (np.log(drawn["tau"]) - law) / np.log(10) / np.asarray(drawn["tau_scatter"])[:, None]
    )
    expected = [
        (np.log10(drawn["tau_centre"]), stats.norm(np.log10(300), 0.65)),
        (drawn["sigma_index"], stats.t(4, *pooling.AMPLITUDE_INDEX)),
        (
            np.log10(drawn["tau_scatter"] / pooling.OTHER_SCATTER),
            stats.truncnorm(pooling.LEAST_SCATTER, 4, scale=pooling.SCATTER_WIDTH),
        ),
        (deviation[:, 0], stats.t(3)),
    ]
    for values, distribution in expected:
        assert stats.kstest(np.asarray(values), distribution.cdf).pvalue > 0.002
    assert np.linalg.eigvalsh(drawn["rho"]).min() > 0
    assert np.median(drawn["rho"][:, 0, 1]) > 0.9


@pytest.mark.parametrize("prior", [pooling.Deviations(1, 0.8), pooling.Angles().expand([1])])
def test_the_densities_are_those_of_the_draws(prior):
    grid = np.linspace(-15, 15, 6001)
    below = integrate.cumulative_trapezoid(np.exp(prior.log_prob(grid[:, None])).ravel(), grid)
    assert below[-1] == pytest.approx(1, abs=1e-6)
    drawn = np.ravel(prior.sample(jax.random.key(0), (4000,)))
    assert stats.kstest(drawn, lambda at: np.interp(at, grid[1:], below)).pvalue > 0.002


@pytest.mark.slow
def test_bands_that_are_alike_inform_each_other():
    lc = curve()
    sparse = lc.replace(keep=(lc.band != "i") | (np.arange(len(lc)) % 16 == 2))
    rows = jaxdrw.fit_many([lc, sparse]).iloc[1]  # a survey pools by default, and pads both alike
    assert rows["log10_tau_i_sd"] < 1.3 * rows["log10_tau_r_sd"]
    assert rows["rho_r_i"] > 0.9


@pytest.mark.parametrize("third", ["i", "X-ray"])
@pytest.mark.slow
def test_the_data_overrule_the_law_and_the_correlation(third):
    lc = curve(tau=(100, 100, 5), rho=0.0, bands=("g", "r", third))
    row = jaxdrw.fit_many([lc], DRW(priors="pooled").plain()).iloc[0]
    assert abs(row[f"log10_tau_{third}"] - np.log10(5)) < 0.3
    assert abs(row["log10_tau_r"] - 2) < 0.3
    assert abs(row[f"rho_r_{third}"]) < 0.4
    assert row["rho_g_r"] > 0.95


@pytest.mark.slow
def test_the_unit_of_flux_changes_nothing():
    lc = curve().replace(unit="flux")
    gain = np.array([1e-3, 1.0, 1e4])[lc.band_index]
    table = jaxdrw.fit_many([lc, lc.replace(value=gain * lc.value, error=gain * lc.error)])
    for name in ("log10_tau_g", "log10_tau_i", "rho_g_i"):
        assert_allclose(*table[name], atol=2e-3)


@pytest.mark.parametrize("kind", [DRW, jaxdrw.DHO])
@pytest.mark.parametrize("correlation", CORRELATIONS)
@pytest.mark.parametrize("timescale", TIMESCALES)
def test_every_structure_pools_what_it_leaves_free(kind, timescale, correlation):
    model = kind(priors="pooled", timescale=timescale, correlation=correlation)
    sites = list_sites(model, model.prepare(curve(points=8)))
    amplitude, *_, time = (one.name for one in model.kernel.parameters)
    assert f"{amplitude}_deviation" in sites
    assert (f"{time}_deviation" in sites) == (timescale == "free")
    assert (f"{time}_index" in sites) == (timescale != "shared")
    assert ("rho_loading_angle" in sites) == (correlation == "free")
    assert all(site.is_proper for site in sites.values())


def test_without_wavelengths_there_is_no_slope_and_one_band_is_not_pooled():
    lc = curve(bands=("a", "b", "c"), points=8)
    assert "tau_index" not in list_sites(POOLED, POOLED.prepare(lc))
    assert list(list_sites(POOLED, POOLED.prepare(lc.select(bands=["a"])))) == ["sigma", "tau"]


def test_a_prior_for_each_band_replaces_the_pool():
    model = DRW(
        priors=Priors(base="pooled", tau=dist.LogNormal(np.array([4.0, 5.0, 6.0]), 1.0))
    ).plain()
    sites = list_sites(model, model.prepare(curve(points=8)))
    assert {"tau", "sigma_deviation"} <= sites.keys() - {"tau_centre"}
