"""A bending power law in every task, and the default fit's test of the walk's shape."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxdrw
from benchmarks.fourier import synthesised
from jaxdrw import DRW, BendingPowerLaw, KernelParams
from jaxdrw.cli.main import main

pytestmark = pytest.mark.optimised
SHAPE = {"low_slope": 0.5, "high_slope": 3.0, "bend_period": 200.0}


@cache
def curve(seed=0, shape=(0.5, 3.0, 200.0), bands="gr"):
    rng = np.random.default_rng(seed)
    time = rng.uniform(0, 3000, 380)
    rows = jaxdrw.LightCurve(time, 0 * time, 0 * time + 0.01, band=np.resize(list(bands), 380))
    return synthesised(rng, rows, shape, 0.2)


@cache
def fitted():
    return jaxdrw.fit(curve(), BendingPowerLaw(), method="map", redshift=1.0)


def distance(fit, row, truth):
    return abs(fit.summary().loc[row, "mean"] - truth) / fit.summary().loc[row, "sd"]


def test_the_shape_of_a_synthesised_curve_is_measured_and_shared():
    fit = fitted()
    assert distance(fit, "low_slope[g]", 0.5) < 2.5
    assert distance(fit, "high_slope[r]", 3.0) < 2.5
    assert distance(fit, "log10_bend_period_rest[g]", 2.0) < 2.5
    assert np.ptp(fit.params.high_slope) == 0 < np.ptp(fit.params.rms)
    assert fit.verdicts["measured_high_slope"]
    assert fit.verdicts["measured_bend_period"]
    assert fit.concerns == []


def test_one_power_law_has_a_slope_and_no_bend():
    fit = jaxdrw.fit(curve(1, (1.4, 1.4, 100.0)), BendingPowerLaw(), method="map")
    measured = [name for name, yes in fit.verdicts.items() if name.startswith("measured") and yes]
    assert measured == ["measured_slope"]
    assert distance(fit, "slope[g]", 1.4) < 2.5


def test_a_fit_keeps_its_process_through_params_and_files(tmp_path):
    fit = fitted()
    assert_allclose(jaxdrw.log_likelihood(fit.params, fit.lightcurve), fit.log_likelihood)
    assert fit.summary().loc["log10_longest_period", "sd"] == 0
    fit.save(tmp_path / "fit.nc")
    loaded = jaxdrw.load(tmp_path / "fit.nc")
    assert loaded.model == BendingPowerLaw()
    assert str(loaded) == str(fit)
    far = np.array([1000.0, 90_000.0])
    assert_allclose(jaxdrw.predict(fit.params, fit.lightcurve, far).mean, loaded.predict(far).mean)


def test_the_printed_slopes_are_those_of_the_spectrum():
    fit = fitted()
    low, high, bend = (getattr(fit.params, name)[0] for name in SHAPE)
    expected = low + (high - low) / (1 + (100 / bend) ** (high - low))
    assert_allclose(fit.spectral_slope("g", 0.01)["mean"], expected, atol=0.06)
    assert f"{expected:.2f} +/- " in str(fit).partition("The spectrum's slope is")[2]


def test_the_overview_shows_the_spectrum_with_its_uncertainty():
    fit = fitted()
    power, slope = fit.plot().axes[-2:]
    assert_allclose(power.lines[0].get_ydata(), fit.power_spectrum("g")["median"])
    assert (len(power.collections), len(slope.collections)) == (2, 1)


def test_a_survey_has_a_single_fits_row_and_a_monitor_follows_it():
    table = jaxdrw.fit_many({"a": curve()}, BendingPowerLaw())
    assert_allclose(table["high_slope_g"], fitted().params.high_slope[0], atol=1e-3)
    assert table["measured_bend_period"].all()
    monitor = jaxdrw.Monitor(table, {"a": curve()})
    point = {"id": ["a"], "time": [3010.0], "band": ["r"], "mag": [20.0], "error": [0.01]}
    expected = jaxdrw.predict(fitted().params, curve(), [3010.0]).mean[0, 1]
    assert_allclose(monitor.update(pd.DataFrame(point))["predicted"], expected, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "method", "row"),
    [
        (BendingPowerLaw(), "nuts", "high_slope[g]"),
        (BendingPowerLaw(), "mle", "high_slope[g]"),
        (BendingPowerLaw(timescale="free"), "map", "high_slope[r]"),
        (BendingPowerLaw(fixed={"low_slope": 0.5}, noise="student"), "map", "high_slope[r]"),
        (BendingPowerLaw() + jaxdrw.DHO(fixed={"rms": 1e-3}), "map", "high_slope_1[g]"),
    ],
)
def test_every_method_and_option_finds_the_slope(model, method, row):
    fit = jaxdrw.fit(curve(), model, method=method)
    assert fit.converged
    assert distance(fit, row, 3.0) < 3


@pytest.mark.slow
def test_limits_bins_and_log_flux_together():
    truth = KernelParams(BendingPowerLaw(lognormal=True), SHAPE | {"mu": 5.0, "rms": 4.0})
    lc = jaxdrw.simulate(truth, 7.0 * np.arange(380), None, 0.2, exposure=7, depth=2.5)
    fit = jaxdrw.fit(lc, BendingPowerLaw(), method="map")
    assert fit.lognormal
    assert len(lc.limits) > 30
    assert distance(fit, "high_slope[value]", 3.0) < 2.5


@pytest.mark.slow
def test_a_search_takes_it_for_its_red_noise():
    lc = curve(bands="g")
    lc = lc.replace(value=lc.value + 0.05 * np.sin(2 * np.pi * lc.time / 31))
    found = jaxdrw.find_period(lc, BendingPowerLaw(), simulations=16)
    assert_allclose(found.period, 31, rtol=0.01)
    assert found.false_alarm_is_bound


@pytest.mark.slow
@pytest.mark.parametrize("response", ["biexponential", "gamma"])
def test_its_echoes_are_those_of_the_walk_that_it_can_be(response):
    lc = curve()
    walk = {"sigma": np.array([0.02]), "tau": np.array([50.0])}
    bending = {"rms": [0.1], "low_slope": [0.0], "high_slope": [2.0], "bend_period": [100 * np.pi]}
    echo = {"lag": [9.0], "width": [6.0], "amplitude": [0.8]}
    covariances = []
    for source, own in ((DRW(), walk), (BendingPowerLaw(), bending)):
        model = jaxdrw.Reverberation(source=source.plain(), response=response, red_noise=False)
        values = {name: np.array(value) for name, value in (own | echo).items()}
        process = model.process(values, model.prepare(lc))[0]
        covariances.append(np.sum(process.loading * process.cross_covariance, axis=1))
    assert_allclose(*covariances, rtol=5e-3)


@pytest.mark.slow
def test_a_delay_is_measured_with_it():
    truth = KernelParams(BendingPowerLaw(), SHAPE | {"mu": 19, "rms": 0.2})
    time = np.random.default_rng(0).uniform(0, 900, 90)
    lc = jaxdrw.simulate_lens(truth, time, None, 0.01, delays={"B": 23.0})
    assert distance(jaxdrw.fit_delays(lc, BendingPowerLaw(), method="map"), "delay[B]", 23.0) < 3


def test_a_rejected_walk_loses_tau_and_nothing_else():
    fit = jaxdrw.fit(curve(), method="map")
    assert fit.diagnostics["p_walk"] < 1e-4
    assert not fit.verdicts["measured_tau"]
    assert fit.verdicts["variable"]
    assert fit.verdicts["measured_sigma"]
    assert "not_a_walk" in set(fit.flags) - set(fit.concerns)
    assert "(not measured)" in str(fit)


def test_true_walks_pass_and_most_others_do_not():
    walks = [curve(seed, (0.0, 2.0, 10 ** (1.5 + seed / 50))) for seed in range(100)]
    others = [curve(seed, shape) for seed in range(5) for shape in ((1, 1, 99), (0.5, 3, 200))]
    table = jaxdrw.fit_many(walks + others)
    assert table["flag_not_a_walk"][:100].sum() <= 3
    assert 0.3 < table["p_walk"][:100].median() < 0.6
    assert table["flag_not_a_walk"][100:].sum() > 5


@pytest.mark.slow
@pytest.mark.parametrize("name", ["3C273", "3C454.3"])
def test_real_blazars_are_not_walks(data, name):
    fit = jaxdrw.fit(jaxdrw.read(data / f"high_energy/{name}_weekly.csv"), method="map")
    assert "not_a_walk" in fit.flags
    assert not fit.verdicts["measured_tau"]


def test_the_command_goes_on_to_the_slopes(tmp_path, capsys):
    lc, path = curve(), str(tmp_path / "curve.csv")
    pd.DataFrame({"time": lc.time, "band": lc.band, "mag": lc.value, "error": lc.error}).to_csv(
        path, index=False
    )
    main(["fit", path, "--method", "map", "--json", "--out", str(tmp_path / "fit.nc")])
    report = json.loads(capsys.readouterr().out)
    found = report["bending"]["parameters"]["high_slope[g]"]["mean"]
    assert_allclose(found, fitted().params.high_slope[0], atol=1e-3)
    assert report["kernel"] == jaxdrw.load(tmp_path / "fit.nc").model.kernel_name == "drw"
    main(["fit", path, "--method", "map"])
    assert "The spectrum's slope is" in capsys.readouterr().out


@pytest.mark.slow
def test_a_long_curve_is_not_drawn_to_slopes_that_the_filters_cannot_follow(data):
    lc = jaxdrw.read(data / "single/Zw229_kepler.csv.xz")
    found = jaxdrw.fit(lc, jaxdrw.BendingPowerLaw(), method="map")
    assert "rough_spectrum" not in found.flags
    assert found.centre["high_slope"][0] == pytest.approx(2.95, abs=0.1)
