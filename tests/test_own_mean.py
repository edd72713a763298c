"""A mean that a user writes, through public names alone, goes everywhere that a kernel does."""

from dataclasses import replace
from functools import cache

import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxdrw
from tests import oracle

pytestmark = pytest.mark.optimised


class Bump(jaxdrw.Mean):
    """A Gaussian brightening, which is weaker by `reddening` in each further band."""

    parameters = (
        jaxdrw.Parameter("height", 0.5, 0.5, scale="positive", amplitude=True),
        jaxdrw.Parameter("span", 40.0, 0.4, days=1),
        jaxdrw.Parameter("peak", 58500.0, 300.0, scale="real"),
    )

    def __init__(self, reddening=0.5):
        self.reddening = reddening

    def curve(self, values, time, band):
        shape = jnp.exp(-(((time - values["peak"]) / values["span"]) ** 2) / 2)
        return -values["height"] * self.reddening**band * shape


EVENT = {"height": 1.2, "span": 25.0, "peak": 58790.0}  # far from its prior's centre, for its span
WALK = jaxdrw.Params([20.0, 19.5], [0.01, 0.008], [60.0, 80.0], [[1, 0.8], [0.8, 1]], "gr")
MODEL = jaxdrw.DRW(priors="quasar", mean=Bump()).plain()


def bump(values, time, band):
    return (
        -values["height"]
        * 0.5**band
        * np.exp(-(((time - values["peak"]) / values["span"]) ** 2) / 2)
    )


@cache
def observed(seed=0):
    time = np.random.default_rng(seed).uniform(58000, 59000, 128)
    lc = jaxdrw.simulate(WALK, time, np.resize(["g", "r"], len(time)), 0.02, seed=seed)
    return lc.replace(value=lc.value + bump(EVENT, lc.time, lc.band_index))


@cache
def fitted(method="map"):
    return jaxdrw.fit(observed(), MODEL, method=method, redshift=1.0)


def best(fit):
    return {name: draws[0, 0] for name, draws in fit.draws.items()}


def dense(values, time, band):
    covariance = oracle.walk_covariance(values["sigma"], values["tau"], values["rho"], time, band)
    return values["mu"][band] + bump(values, time, band), np.asarray(covariance)


@pytest.mark.parametrize("method", ["map", "mle", "nuts"])
@pytest.mark.slow
def test_its_parameters_are_recovered_and_go_to_the_rest_frame(method):
    fit = fitted(method)
    table = fit.summary()
    truth = {"height": 1.2, "log10_span": np.log10(25.0), "peak": 58790.0}
    for name, most_sd in {"height": 0.15, "log10_span": 0.06, "peak": 4.0}.items():
        assert abs(table["mean"][name] - truth[name]) < 3 * table["sd"][name] < 3 * most_sd, name
    rest = table["mean"]["log10_span"] - np.log10(2)
    assert fit.converged and table["mean"]["log10_span_rest"] == pytest.approx(rest)


def test_the_likelihood_is_a_dense_gaussians():
    fit, lc = fitted(), observed()
    mean, covariance = dense(best(fit), lc.time, lc.band_index)
    expected = stats.multivariate_normal(mean, covariance + np.diag(lc.error**2)).logpdf(lc.value)
    assert fit.log_likelihood == pytest.approx(expected, rel=1e-10)


def test_predictions_are_a_dense_gaussians():
    fit, lc, times = fitted(), observed(), np.array([57900.0, 58780.0, 58801.0])
    time, band = np.append(lc.time, times.repeat(2)), np.append(lc.band_index, [0, 1] * 3)
    (mean, covariance), n = dense(best(fit), time, band), len(lc)
    gain = np.linalg.solve(covariance[:n, :n] + np.diag(lc.error**2), covariance[:n, n:]).T
    prediction = replace(fit, spread={}).predict(times, draws=400)  # with the parameters as known
    assert_allclose(prediction.mean.ravel(), mean[n:] + gain @ (lc.value - mean[:n]), rtol=1e-10)
    variance = np.diag(covariance[n:, n:] - gain @ covariance[:n, n:])
    assert_allclose(prediction.sd.ravel() ** 2, variance, rtol=1e-7)
    assert np.all(abs(prediction.draws.mean(axis=0) - prediction.mean) < prediction.sd / 5)


def test_simulations_have_it():
    fit, lc = fitted(), observed()
    mean, covariance = dense(best(fit), lc.time, lc.band_index)
    root = np.linalg.cholesky(covariance + np.diag(lc.error**2))
    white = [np.linalg.solve(root, fit.simulate(seed=seed).value - mean) for seed in range(20)]
    assert np.std(white) == pytest.approx(1, abs=0.05)


@pytest.mark.slow
def test_its_parameters_can_be_fixed_and_given_priors():
    priors = jaxdrw.Priors(base="quasar", others={"span": dist.LogNormal(np.log(30.0), 0.001)})
    model = jaxdrw.DRW(priors=priors, mean=Bump(), fixed={"peak": 58785.0})
    found = best(jaxdrw.fit(observed(), model, method="map"))
    assert found["peak"] == 58785.0 and found["span"] == pytest.approx(30.0, rel=0.002)


def test_compare_prefers_it():
    plain = jaxdrw.fit(observed(), jaxdrw.DRW(priors="quasar").plain(), method="mle")
    assert jaxdrw.compare({"plain": plain, "bump": fitted("mle")}).choice == "bump"


def test_its_figure_follows_the_event():
    figure = fitted().plot("curves")
    lines = [line.get_ydata() for ax in figure.axes for line in ax.lines]
    drawn = [min(y) for y in lines if len(y) > 200]
    assert min(drawn) == pytest.approx(observed().value.min(), abs=0.15)
    for kind in ("overview", "parameters", "structure_function"):
        assert fitted().plot(kind).axes
    plt.close("all")


def test_a_saved_fit_takes_back_only_the_mean_that_made_it(tmp_path):
    fitted().save(path := tmp_path / "fit.nc")
    loaded = jaxdrw.load(path, parts=[Bump()])
    assert loaded.model == MODEL and loaded.summary().equals(fitted().summary())
    assert_allclose(loaded.predict([58790.0]).mean, fitted().predict([58790.0]).mean)
    with pytest.raises(jaxdrw.InputError, match=r"a mean of your own.*parts="):
        jaxdrw.load(path)
    with pytest.raises(jaxdrw.InputError, match=r"It was given Bump\(reddening=0.9\)"):
        jaxdrw.load(path, parts=[Bump(0.9)])


@pytest.mark.slow
def test_a_survey_fits_it_and_carries_on_only_with_the_same_mean(tmp_path):
    curves, out = {seed: observed(seed) for seed in range(3)}, tmp_path / "fits.parquet"
    table = jaxdrw.fit_many(curves, MODEL, out=out, workers=1)
    assert_allclose(table["peak"], EVENT["peak"], atol=8)
    assert table["height"][0] == pytest.approx(best(fitted())["height"], rel=1e-3)
    again = jaxdrw.fit_many(
        curves, jaxdrw.DRW(priors="quasar", mean=Bump()).plain(), out=out, workers=1
    )
    assert again.equals(table)
    with pytest.raises(jaxdrw.InputError, match="mean"):
        jaxdrw.fit_many(
            curves, jaxdrw.DRW(priors="quasar", mean=Bump(0.9)).plain(), out=out, workers=1
        )


@pytest.mark.slow
def test_each_image_of_a_lens_shows_it_after_its_delay():
    source = jaxdrw.Params([20.0], [0.01], [60.0], [[1.0]])
    time = np.random.default_rng(1).uniform(58500, 59000, 96)
    lc = jaxdrw.simulate_lens(source, time, "r", 0.01, delays={"B": 30.0})
    lc = lc.replace(value=lc.value + bump(EVENT, lc.time - 30.0 * lc.image_index, 0))
    fit = jaxdrw.fit_delays(lc, MODEL, window=(0, 60), method="map")
    table = fit.summary()["mean"]
    assert table["delay[B]"] == pytest.approx(30, abs=1)
    assert table["peak"] == pytest.approx(EVENT["peak"], abs=6)


@pytest.mark.parametrize(
    ("curve", "complaint"),
    [
        (lambda self, values, time, band: np.exp(time), "jax.numpy"),
        (lambda self, values, time, band: values["height"], "one number for each time"),
    ],
)
def test_a_mean_that_is_not_well_formed_is_refused(curve, complaint):
    with pytest.raises(jaxdrw.InputError, match=complaint):
        jaxdrw.DRW(mean=type("Wrong", (Bump,), {"curve": curve})(), priors="paper")
