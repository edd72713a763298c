from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxdrw
from jaxdrw import InputError, structure_function
from tests import cases, oracle

EDGES = np.array([0.0, 10.0, 40.0, 160.0, 640.0])


@given(st.integers(0, 10**6), st.floats(0, 3))
def test_it_is_the_mean_over_every_pair_within_an_instrument(seed, z):
    rng, n = np.random.default_rng(seed), 40
    time, labels = rng.choice(rng.uniform(58000, 59000, n), n), rng.choice(["a", "b"], n)
    lc = jaxdrw.LightCurve(
        time, rng.normal(20, 0.1, n), rng.uniform(0.02, 0.1, n), instrument=labels
    )
    lag = (lc.time[:, None] - lc.time) / (1 + z) * (lc.instrument[:, None] == lc.instrument)
    excess = (lc.value[:, None] - lc.value) ** 2 - lc.error[:, None] ** 2 - lc.error**2
    place = np.searchsorted(EDGES, lag)
    bins = [place == b for b in range(1, len(EDGES)) if (place == b).any()]
    table = structure_function(lc, redshift=z, bins=EDGES)
    assert table["pairs"].tolist() == [pairs.sum() for pairs in bins]
    assert_allclose(table["lag"], [lag[pairs].mean() for pairs in bins])
    assert_allclose(table["sf_squared"], [excess[pairs].mean() for pairs in bins], atol=1e-12)


def test_an_ensemble_recovers_the_rest_frame_walk_within_its_errors():
    redshifts = dict(enumerate(np.linspace(0.5, 3, 150), start=100))
    curves = {}
    for id, z in redshifts.items():
        at_rest = cases.curve(id, error=0.08, days=400.0)
        curves[id] = at_rest.replace(time=at_rest.time * (1 + z))
    table = structure_function(curves, redshift=redshifts, bins=np.geomspace(3, 300, 13))
    g = table[table["band"] == "g"]
    pulls = (g["sf_squared"] - 0.02**2 * 60 * (1 - np.exp(-g["lag"] / 60))) / g["sf_squared_sd"]
    assert abs(pulls).max() < 3.5
    assert 0.3 < np.sqrt(np.mean(pulls**2)) < 2
    assert g["objects"].max() == 150


def test_a_fit_gives_its_own_curve_and_what_it_predicts_for_the_pairs():
    fit = cases.fitted("map")
    sigma, tau = fit.params.sigma[1], fit.params.tau[1]

    def walk(lag_rest):
        return sigma * np.sqrt(tau * (1 - np.exp(-2.5 * np.asarray(lag_rest) / tau)))

    curve = fit.structure_function("r", [4.0, 400.0])
    assert curve.index.name == "lag_rest"
    assert_allclose(curve["median"], walk(curve.index))
    names, changes = fit.linearised
    sd = np.linalg.norm(changes[:, names.index("log10_sf_inf[r]")])
    assert curve["sd"].iloc[1] == pytest.approx(sd * np.log(10) * walk(400.0), rel=0.01)
    table = structure_function(fit, bins=np.geomspace(8, 256, 11)).query("band == 'r'")
    assert_allclose(table["sf_model"], walk(table["lag"]), rtol=0.08)
    assert (abs(table["sf_squared"] - table["sf_model"] ** 2) < 4 * table["sf_squared_sd"]).all()


def test_the_colour_slope_is_the_regression_of_a_dense_gaussian():
    fit, lag = cases.fitted("map"), 25.0
    best, time, band = fit.params, np.array([0, 0, lag, lag]), np.array([0, 1, 0, 1])
    covariance = oracle.walk_covariance(best.sigma, best.tau, best.rho, time, band)
    colour, brightness = np.array([-1, 1, 1, -1]), np.array([-1, -1, 1, 1]) / 2
    expected = colour @ covariance @ brightness / (brightness @ covariance @ brightness)
    found = fit.colour_slope("g", "r", lag).iloc[0]
    assert found["mean"] == pytest.approx(expected)
    sampled = cases.fitted().colour_slope("g", "r", lag).iloc[0]
    assert found["sd"] == pytest.approx(sampled["sd"], rel=0.3)
    with pytest.raises(InputError, match="to_magnitudes"):
        replace(fit, lightcurve=fit.lightcurve.to_flux()).colour_slope("g", "r")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"redshift": [1.0, 2.0, 3.0]}, "2 objects, but 3 redshifts"),
        ({"redshift": {"a": 1.0}}, "b's is nan"),
        ({"bins": [10, 5]}, "rising edges"),
        ({"bins": 0}, "at least 1"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        structure_function({"a": cases.curve(1), "b": cases.curve(2)}, **options)
