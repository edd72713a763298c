"""A MAP's outliers, its skewed intervals and its verdicts."""

from functools import partial

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

import jaxdrw
from jaxdrw import DRW, InputError
from jaxdrw.inference import clipping
from jaxdrw.models.series import nights
from jaxdrw.results.quantities import laplace_intervals
from jaxdrw.tasks.fit.intervals import _mixture_quantiles
from jaxdrw.tasks.fit.verdicts import log_evidence_of_constant
from tests import cases, oracle
from tests.survey_cases import DEFAULT

LEVELS = np.array([0.1585, 0.8415])
QUANTILES = jax.jit(partial(_mixture_quantiles, levels=LEVELS[:, None, None]))
SLOW = jaxdrw.Params([20.0, 19.5], [0.01, 0.008], [300.0] * 2, [[1, 0.97], [0.97, 1]], "gr")


def quasar(seed=0):
    """Four seasons of eight nights, with both bands on each."""
    time = 58000 + (365 * np.arange(4)[:, None] + 5.0 * np.arange(8)).ravel()
    return jaxdrw.simulate(SLOW, np.repeat(time, 2), list("gr") * 32, 0.015, seed=seed)


def test_bad_points_and_bad_nights_are_set_aside_and_listed(tmp_path):
    clean, shift = quasar(), np.zeros(64)
    shift[[7, 40]], shift[[22, 23]] = (5.0, -0.3), 0.15  # two points, and both bands of a night
    fit = jaxdrw.fit(clean.replace(value=clean.value + shift), DEFAULT, method="map")
    assert_allclose(fit.outliers["value"], (clean.value + shift)[shift != 0])
    assert (abs(fit.outliers["residual"]) > 4).all()
    assert sum(fit.lightcurve.dropped.values()) == 4 and fit.concerns == []
    rest = jaxdrw.fit(clean.replace(keep=shift == 0), DEFAULT, method="map")
    assert rest.outliers.empty and rest.lightcurve == fit.lightcurve
    assert_allclose(fit.summary(), rest.summary(), atol=5e-3)
    assert_allclose(fit.residuals["left_out"], rest.residuals["left_out"], atol=1e-3)
    fit.save(tmp_path / "fit.nc")
    assert jaxdrw.load(tmp_path / "fit.nc").to_json() == fit.to_json()


def test_a_wild_flux_does_not_set_the_priors():
    flux = quasar().to_flux()
    wild = flux.replace(value=np.where(np.arange(64) == 10, 1e3, 1) * flux.value)
    found, expected = (
        jaxdrw.fit(lc, DEFAULT, method="map").params.sigma
        for lc in (wild, flux.replace(keep=np.arange(64) != 10))
    )
    assert_allclose(found, expected, rtol=5e-3)


def test_the_evidence_does_not_jump_where_a_point_becomes_an_outlier():
    lc, found = quasar(), {True: [], False: []}
    for size in np.arange(0.06, 0.16, 0.005):
        moved = lc.replace(value=lc.value + size * (np.arange(64) == 20))
        fit = jaxdrw.fit(moved, DEFAULT, method="map")
        found[fit.outliers.empty].append(fit.verdicts["log_evidence"])
    assert found[False][0] == pytest.approx(found[True][-1], abs=2.0)


def test_a_nights_residual_is_a_dense_gaussians():
    lc, model = quasar(), SLOW.model
    data, values = model.prepare(lc), SLOW.checked(lc.bands)
    night = nights(data.time, data.cadence)
    together = clipping._residuals(model.system_given(values, data), night)[1].z
    signal = oracle.walk_covariance(SLOW.sigma, SLOW.tau, SLOW.rho, lc.time, lc.band_index)
    inverse, rows = np.linalg.inv(signal + np.diag(lc.error**2)), night[:, None] == night
    score = rows @ inverse @ (lc.value - values["mu"][lc.band_index])
    assert_allclose(together, score / np.sqrt(np.diag(rows @ inverse @ rows)), rtol=0.03)


def test_clipping_is_refused_beside_student_errors_and_is_cleaning_for_a_lens():
    with pytest.raises(InputError, match="leave out clip"):
        DRW(noise="student", clip=True)
    assert jaxdrw.Lens.of(DRW(clip=True)).clean


@pytest.mark.parametrize("tau", [60.0, 3000.0])
def test_the_intervals_and_the_evidence_are_those_of_the_posterior_on_a_grid(tau):
    truth = jaxdrw.Params([20.0], [0.01], [tau], [[1.0]], "g")
    lc = cases.curve(truth=truth, points=60, days=1500.0)
    fit = jaxdrw.fit(lc, DRW(priors="quasar").plain(), method="map", redshift=1.0)
    sigma, tau = np.meshgrid(np.linspace(-2.7, -1.4, 66), np.linspace(0.3, 6, 115), indexing="ij")
    covariance = cases.covariance(10 ** sigma[..., None], 10 ** tau[..., None], 1.0, lc)
    density = cases.integrate_means(lc.value, covariance + np.diag(lc.error**2), np.ones((60, 1)))[
        0
    ]
    density += stats.norm.logpdf(sigma, -2, 0.5) + stats.norm.logpdf(tau, np.log10(300), 0.65)
    evidence = logsumexp(density) + np.log(0.02 * 0.05 / 60) - 59 / 2 * np.log(2 * np.pi)
    assert fit.verdicts["log_evidence"] == pytest.approx(evidence, abs=0.25)
    rng = np.random.default_rng(0)
    weight = np.exp(density - logsumexp(density)).ravel()
    cell = rng.choice(weight.size, 200_000, p=weight)
    sigma, tau = (
        at.ravel()[cell] + step * (rng.random(len(cell)) - 0.5)
        for at, step in ((sigma, 0.02), (tau, 0.05))
    )
    rows = {"sigma": sigma, "tau": tau, "sf_inf": sigma + tau / 2, "tau_rest": tau - np.log10(2)}
    for name, draws in rows.items():
        found = fit.summary().loc[f"log10_{name}[g]", ["lower", "upper"]]
        assert_allclose(found, np.quantile(draws, [0.1585, 0.8415]), atol=0.15 * draws.std())
        mode, sd = fit.summary().loc[f"log10_{name}[g]", ["mean", "sd"]]
        assert sd == pytest.approx(np.mean((draws - mode) ** 2) ** 0.5, rel=0.1)
    assert fit.verdicts["measured_sigma"]
    assert fit.verdicts["measured_tau"] == (truth.tau[0] < 100)


@pytest.mark.parametrize("rescale", [False, True])
@pytest.mark.parametrize("scatter", [0.8, 1.0, 30.0])
def test_the_evidence_for_a_constant_is_a_dense_gaussians(scatter, rescale):
    lc = quasar().replace(instrument=np.resize(list("aab"), 64))
    lc = lc.replace(value=20 + scatter * lc.error * np.random.default_rng(0).normal(size=64))
    at, expected = np.linspace(-5, 6, 221), 0.0
    of_scale = np.linspace(-5, 5, 81)[:, None] if rescale else np.zeros((1, 1))
    prior = (
        stats.norm.logpdf(at) + stats.norm.logpdf(of_scale) - logsumexp(stats.norm.logpdf(of_scale))
    )
    prior -= 5 * 32 * np.maximum(np.log(10 ** (0.1 * of_scale) / 2), 0) ** 2
    for band in "gr":
        rows = lc.band == band
        design = np.column_stack([np.ones(32), lc.instrument[rows] == "b"])
        variance = (0.015**2 + (0.3 * 0.015 * 10 ** (0.7 * at)) ** 2) * 10 ** (0.2 * of_scale)
        noise = variance[..., None, None] * np.eye(32)
        each = cases.integrate_means(lc.value[rows], noise, design)[0] - 15 * np.log(2 * np.pi)
        expected += logsumexp(each + prior, b=0.05)
    (found,) = log_evidence_of_constant([DRW().prepare(lc)], [0.0], np.ones(64), rescale)
    assert found == pytest.approx(expected, abs=0.1)


def test_constant_stars_with_bad_errors_are_not_variable_and_quasars_are():
    rng, lc = np.random.default_rng(0), quasar()
    noises = [
        *rng.normal(0, 1.5, (15, 64)),
        *rng.normal(0, 0.7, (10, 64)),
        *rng.standard_t(3, (15, 64)),
    ]
    stars = jaxdrw.fit_many([lc.replace(value=20 + lc.error * noise) for noise in noises])
    assert not stars[["variable", "measured_sigma", "measured_tau"]].any(axis=None)
    quasars = jaxdrw.fit_many(map(quasar, range(30)))
    assert quasars["variable"].all() and (quasars["concerns"] == "").mean() > 0.9
    assert quasars["flag_tau_long"].any()


@pytest.mark.parametrize("scale", ["loading", "correlation"])
@pytest.mark.parametrize("centre", [0.995, 1.0, -1.0])
def test_an_interval_stays_within_its_range(scale, centre):
    lower, upper = laplace_intervals([scale], np.array([centre]), np.array([0.02]))[:, 0]
    assert -1 <= lower <= centre <= upper <= 1


def test_a_fits_loadings_stay_within_one():
    summary = jaxdrw.fit(quasar(), DEFAULT, method="map").summary().filter(like="loading", axis=0)
    assert (summary["median"] + summary["sd"] > 1).any() and (summary["upper"] <= 1).all()


@given(seed=st.integers(0, 10_000), sd=st.floats(0.125, 3), bend=st.floats(-0.1, 0.3))
def test_the_quantiles_of_a_skewed_mixture_are_found(seed, sd, bend):
    place = np.linspace(-4, 9, 53)
    weight = np.exp(-((place / np.where(place > 0, 1 + seed % 4, 1)) ** 2) / 2)
    weight, means = weight / weight.sum(), place + bend * place**2 / 4
    columns = (part[:, None, None] for part in (weight, means))
    ends = QUANTILES(*columns, np.full((1, 1), sd)).ravel()
    assert stats.norm.cdf(ends[:, None], means, sd) @ weight == pytest.approx(LEVELS, abs=2e-4)
