"""Every task on limits, bins and log-normal flux together, by default."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxdrw
from jaxdrw.io.write import save_csv
from jaxdrw.models import lognormal

pytestmark = pytest.mark.optimised
TAU, MEDIAN, TIME = 100.0, 50.0, 55000 + 14.0 * np.arange(185)
SIGMA = MEDIAN * (2 / TAU) ** 0.5
TRUTH = jaxdrw.Params([MEDIAN], [SIGMA], [TAU], [[1.0]], ("g",), lognormal=True)


def blazar(seed=0, time=TIME):
    return jaxdrw.simulate(TRUTH, time, "g", 5.0, seed=seed, exposure=14.0, depth=25.0)


def faint(seed=0, time=TIME):
    params = jaxdrw.Params([20.0], [0.03], [TAU], [[1.0]], ("g",))
    return jaxdrw.simulate(params, time, "g", 0.03, seed=seed, depth=20.05)


@pytest.fixture(scope="module")
def fits():
    return {method: jaxdrw.fit(blazar(), method=method) for method in ("nuts", "map", "mle")}


@pytest.mark.parametrize("method", ["nuts", "map", "mle"])
def test_each_method_finds_the_truth_in_the_datas_unit(fits, method):
    fit = fits[method]
    summary = fit.summary()
    truth = {"mu[g]": MEDIAN, "log10_sigma[g]": np.log10(SIGMA), "log10_tau[g]": np.log10(TAU)}
    for name, value in truth.items():
        assert abs(summary.loc[name, "median"] - value) < 2.5 * summary.loc[name, "sd"]
    assert (fit.lognormal, fit.converged, fit.to_json()["lognormal"]) == (True, True, True)
    assert "log-normal flux" in repr(fit)
    assert f"and {len(fit.lightcurve.limits)} limits" in repr(fit)
    again = jaxdrw.log_likelihood(fit.params, fit.lightcurve)
    assert float(again) == pytest.approx(fit.log_likelihood, abs=1e-4)


def test_the_maps_intervals_are_the_posteriors(fits):
    names, ends = ["log10_sigma[g]", "log10_tau[g]"], ["lower", "upper"]
    sampled, found = (fits[method].summary().loc[names] for method in ("nuts", "map"))
    assert np.all(0.4 * sampled["sd"].to_numpy() > abs(found[ends] - sampled[ends]).to_numpy().T)


def test_the_evidence_and_the_criteria_prefer_the_true_law(fits):
    lc, plain = fits["mle"].lightcurve, jaxdrw.DRW(lognormal=False, clip=False)
    ranked = jaxdrw.compare({"log": fits["mle"], "linear": jaxdrw.fit(lc, plain, method="mle")})
    assert ranked.tied == ("log",)
    assert ranked.table.loc["log", "aic"] == pytest.approx(10 - 2 * fits["mle"].log_likelihood)
    laplace = fits["map"].verdicts["log_evidence"]
    assert fits["nuts"].log_evidence().value == pytest.approx(laplace, abs=0.7)


def test_left_out_densities_and_draws_are_calibrated(fits):
    data = fits["nuts"].to_arviz(posterior_predictive=True)
    drawn, lc = np.asarray(data.posterior_predictive["value"]), fits["nuts"].lightcurve
    bright = lc.value > 50  # these would have been detected whatever their noise
    assert stats.kstest(np.mean(drawn < lc.value, axis=(0, 1))[bright], "uniform").pvalue > 1e-3
    near = np.mean(abs(drawn - lc.value) < 3, axis=(0, 1)) / 6
    density = np.exp(np.asarray(data.log_likelihood["value"])).mean(axis=(0, 1))
    assert np.median(density / np.maximum(near, 1e-9)) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("method", ["nuts", "map"])
def test_predictions_are_positive_and_their_draws_have_their_moments(fits, method):
    times = np.append(fits[method].lightcurve.limits.time[:3], TIME[-1] + 20)
    found = fits[method].predict(times, draws=300)
    assert found.draws.min() > 0
    assert found.draws.mean(axis=0) == pytest.approx(found.mean, rel=0.12)
    assert found.draws.std(axis=0) == pytest.approx(found.sd, rel=0.3)
    assert np.all(found.mean[:3] < 30)


def test_a_simulation_keeps_the_epochs_and_their_depths(fits):
    lc, new = fits["map"].lightcurve, fits["map"].simulate(seed=1)
    assert np.array_equal(
        np.union1d(new.time, new.limits.time), np.union1d(lc.time, lc.limits.time)
    )
    assert np.all(new.value[np.isin(new.time, lc.limits.time)] > 25)
    assert set(new.exposure) == set(new.limits.exposure) == {14.0}


def test_a_saved_fit_and_a_written_curve_come_back_whole(fits, tmp_path):
    fit = fits["map"]
    fit.save(tmp_path / "fit.nc")
    loaded = jaxdrw.load(tmp_path / "fit.nc")
    assert (loaded.lightcurve, loaded.model) == (fit.lightcurve, fit.model)
    pd.testing.assert_frame_equal(loaded.residual_tests(), fit.residual_tests())
    assert loaded.predict([56000.0]).mean == pytest.approx(fit.predict([56000.0]).mean)
    save_csv(fit.lightcurve, tmp_path / "curve.csv")
    assert jaxdrw.read(tmp_path / "curve.csv") == fit.lightcurve


def test_the_figure_draws_each_limit(fits):
    limits, panel = fits["map"].lightcurve.limits, fits["map"].plot().axes[0]
    (line,) = (line for line in panel.lines if line.get_marker() == "v")
    assert np.array_equal(line.get_xydata().T, [limits.time, limits.value])
    assert panel.get_yscale() == "log"


@pytest.fixture(scope="module")
def survey():
    steady = jaxdrw.Params([MEDIAN], [SIGMA / 10], [TAU], [[1.0]], ("g",))
    curves = {seed: blazar(seed) for seed in range(6)}
    curves[6] = jaxdrw.simulate(steady, TIME, "g", 1.0, unit="flux")
    return curves, jaxdrw.fit_many(curves)


def test_a_survey_decides_for_each_object_and_gives_the_single_fit(survey, fits):
    curves, table = survey
    assert table["lognormal"].tolist() == [True] * 6 + [False]
    assert table["n_limits"].tolist() == [len(lc.limits or ()) for lc in curves.values()]
    for name in ("mu", "log10_sigma", "log10_tau"):
        expected = fits["map"].summary().loc[f"{name}[g]", ["median", "sd"]]
        assert table.loc[0, [f"{name}_g", f"{name}_g_sd"]].tolist() == pytest.approx(
            expected.tolist(), rel=1e-3
        )


def test_a_monitor_follows_log_normal_fluxes_and_their_limits(survey):
    curves, table = survey
    monitor, time = jaxdrw.Monitor(table, curves), TIME[-1] + 3
    expected = np.array([monitor.predict(id, [time]).mean[0, 0] for id in curves])
    points = pd.DataFrame({"id": list(curves), "time": time, "band": "g", "error": 0.1})
    assert np.all(abs(monitor.score(points.assign(flux=expected))["z"]) < 1)
    assert monitor.score(points.assign(flux=100 * expected))["wild"].all()
    shallow, deep = (
        monitor.score(points.assign(flux=share * expected, upper_limit=1)) for share in (20, 0.002)
    )
    assert shallow["is_limit"].all()
    assert np.all(shallow["p_value"] > 0.95)
    assert np.all(deep["z"] < -3)  # the faintest source is only four errors above zero


def test_a_monitor_gives_a_limit_its_probability_and_learns_from_it():
    curves, time = {1: faint()}, TIME[-1] + 40
    table = jaxdrw.fit_many(curves, jaxdrw.DRW(jitter=False))
    monitor = jaxdrw.Monitor(table, curves)
    before = monitor.predict(1, [time])
    mean, sd = before.mean[0, 0], np.hypot(before.sd[0, 0], 0.03)
    point = {
        "id": [1],
        "time": time,
        "band": "g",
        "mag": mean + sd,
        "error": 0.03,
        "upper_limit": 1,
    }
    assert monitor.update(pd.DataFrame(point))["z"][0] == pytest.approx(
        stats.norm.isf(stats.norm.sf(1) / 2)
    )
    moved = before.sd[0, 0] ** 2 / sd * stats.norm.pdf(1) / stats.norm.sf(1)
    assert monitor.predict(1, [time]).mean[0, 0] == pytest.approx(mean + moved)


def test_a_lone_limit_that_the_source_contradicts_is_clipped_and_a_fade_is_not():
    lc = faint()
    bright = lc.time[np.argsort(lc.value)[0]] + 0.1

    def with_limits(times):
        limits = lc.limits
        columns = (
            np.append(limits.time, times),
            np.append(limits.value, np.full(len(times), 22.0)),
        )
        return lc.replace(limits=jaxdrw.LightCurve(*columns, np.full(len(columns[0]), 0.03)))

    cloud = jaxdrw.fit(with_limits([bright]), method="map")
    assert cloud.lightcurve.limits == lc.limits
    fade = jaxdrw.fit(with_limits(TIME[-1] + np.array([5, 10, 15.0])), method="map")
    assert len(fade.lightcurve.limits) == len(lc.limits) + 3


@pytest.mark.parametrize("seed", range(4))
def test_a_constant_at_its_threshold_is_not_variable(seed):
    constant = jaxdrw.Params([20.0], [1e-6], [TAU], [[1.0]], ("g",))
    lc = jaxdrw.simulate(constant, TIME, "g", 0.1, seed=seed, depth=19.98)
    assert jaxdrw.fit(lc, method="map").verdicts["log_odds_variable"] < 3
    assert jaxdrw.fit(faint(seed), method="map").verdicts["variable"]


def test_missing_epochs_are_judged_in_each_band():
    lc = jaxdrw.example().lightcurve
    few, many = (
        jaxdrw.fit(lc.replace(dropped={"upper limit": 10}, missing=missing), method="map")
        for missing in (dict.fromkeys(lc.bands, 2), {"u": 10})
    )
    assert "censored" not in few.flags
    assert "10 of the 46 epochs in u" in " ".join(many.warnings)
    assert not many.verdicts["measured_tau"]


def test_student_t_errors_discount_an_outlier_of_a_log_normal_flux():
    lc, row = jaxdrw.simulate(TRUTH, np.repeat(TIME[:46], 4), "g", 5.0), 41
    spoiled = lc.replace(value=np.where(np.arange(len(lc)) == row, lc.value + 80, lc.value))
    fit = jaxdrw.fit(spoiled, jaxdrw.DRW(noise="student"), method="map")
    assert (fit.lognormal, fit.converged, fit.lightcurve.value[fit.downweighted].tolist()) == (
        True,
        True,
        [lc.value[row] + 80],
    )


def test_offsets_between_instruments_are_factors_on_a_log_normal_flux():
    lc = jaxdrw.simulate(TRUTH, np.repeat(TIME[:90], 2), "g", 0.5)
    second = np.arange(len(lc)) % 2 == 1
    factor = np.where(second, 1.3, 1.0)
    labels = {"instrument": np.where(second, "b", "a"), "error": factor * lc.error}
    fit = jaxdrw.fit(lc.replace(value=factor * lc.value, **labels), method="map")
    assert np.sort(fit.merged().value) == pytest.approx(np.sort(lc.value), rel=0.02)


@pytest.mark.parametrize(
    ("rms", "is_log", "error", "expected"),
    [
        (1, True, 0.05, True),
        (1, True, 0.7, True),
        (0.35, True, 0.03, True),
        (0.1, True, 0.01, False),
        (0.01, True, 0.5, False),
        (0.4, False, 0.01, False),
    ],
)
def test_the_default_is_log_normal_where_it_matters_and_the_data_allow(
    rms, is_log, error, expected
):
    params = jaxdrw.Params([1.0], [rms * (2 / TAU) ** 0.5], [TAU], [[1.0]], lognormal=is_log)
    for seed in range(8):
        lc = jaxdrw.simulate(params, 14.0 * np.arange(380), None, error, seed=seed, unit="flux")
        assert lognormal.is_chosen(jaxdrw.DRW(), lc) == expected
        assert not lognormal.is_chosen(jaxdrw.DRW(priors="paper"), lc)
        assert not lognormal.is_chosen(jaxdrw.DRW(), lc.replace(difference=True))


def test_a_search_finds_a_period_that_is_half_hidden_by_limits():
    time = np.sort(np.random.default_rng(0).uniform(55000, 57500, 185))
    walk = jaxdrw.simulate(jaxdrw.Params([20.0], [0.01], [TAU], [[1.0]]), time, None, 0.03)
    full = walk.replace(value=walk.value + 0.3 * np.sin(2 * np.pi * time / 77))
    hidden = full.value > 20
    lc = full.replace(keep=~hidden, limits=full.replace(keep=hidden, value=0 * time + 20))
    found = jaxdrw.find_period(lc, simulations=100)
    assert found.peaks[0]["period"] == pytest.approx(77, rel=0.01)
    assert found.false_alarm < 0.02
    assert abs(found.centre["amplitude"][0]) == pytest.approx(0.3, abs=0.04)


@pytest.mark.slow
@pytest.mark.parametrize("search", [jaxdrw.find_flares, jaxdrw.find_changes])
def test_a_log_normal_walk_has_no_event(search):
    """The benchmark `measured_searches` has the rate of false alarms."""
    found = [search(blazar(seed), simulations=100) for seed in range(3)]
    assert all(one.lognormal for one in found)
    assert np.median([one.false_alarm for one in found]) > 0.05
    assert "ln flux" in found[0].plot("signal").axes[0].get_ylabel()


@pytest.mark.slow
@pytest.mark.parametrize(("make", "sf_inf"), [(blazar, 2.5 / np.log(10) * 2**0.5), (faint, 0.3)])
def test_a_population_finds_the_truth(make, sf_inf):
    curves = {seed: make(seed) for seed in range(60)}
    summary = jaxdrw.fit_population(curves, pd.DataFrame({"id": list(curves)})).summary()
    for name, truth in (("log10_tau", TAU), ("log10_sf_inf", sf_inf)):
        mean, sd = summary.loc[f"{name}[intercept]", ["mean", "sd"]]
        assert abs(mean - np.log10(truth)) < 3 * sd < 0.1


@pytest.mark.slow
def test_a_lag_takes_the_exposures_and_says_that_it_leaves_out_the_limits():
    time, params = np.repeat(55000 + 2.0 * np.arange(90), 2), jaxdrw.Params([20], [0.03], [50], 1.0)
    lc = jaxdrw.simulate_lags(params, time, np.tile(["g", "r"], 90), 0.01, lags={"r": 6.0})
    limits = jaxdrw.LightCurve([55001.0], [15.0], [0.2], band="g")
    fit = jaxdrw.fit_lags(lc.replace(exposure=0.5, limits=limits), method="map", window=(0, 20))
    assert "limits_left_out" in fit.flags
    assert "averaged over 0.5 days" in repr(fit)
    assert fit.centre["lag"][0] == pytest.approx(6, abs=0.7)


def rough_blazar(seed):
    """Monthly bins with heavy tails, and large errors of the wrong size that grow with the flux."""
    rng, time = np.random.default_rng(seed), 55000 + 30.0 * np.arange(200)
    tau, rms = 10 ** rng.uniform(1.3, 2.8), rng.uniform(0.3, 1.3)
    params = jaxdrw.Params(mu=0.0, sigma=rms * np.sqrt(2 / tau), tau=tau, rho=1.0)
    log = jaxdrw.simulate(params, time, None, 1e-6, seed=seed, exposure=30).value
    flux = np.exp(log * (1 + 0.3 * rng.uniform() * rng.standard_t(4, 200)))
    error = 10 ** rng.uniform(-1.3, -0.2) * np.sqrt(0.5 + 0.5 * flux)
    error *= np.exp(0.2 * rng.normal(size=200))
    flux += error * rng.normal(size=200) * rng.uniform(0.8, 1.3)
    lc = jaxdrw.LightCurve(time, np.maximum(flux, 2 * error), error, unit="flux", exposure=30)
    return lc.replace(keep=flux > 2 * error, limits=lc.replace(keep=flux <= 2 * error))


@pytest.mark.slow
def test_noisy_log_normal_fluxes_converge():
    """On these curves, rounds of descent that nothing holds back swing for ever."""
    table = jaxdrw.fit_many({seed: rough_blazar(seed) for seed in (11, 34, 53, 91, 171, 297)})
    assert table["lognormal"].all()
    assert set(table["status"]) == {"ok"}


@pytest.mark.slow
def test_the_residuals_of_3c_454_do_not_grow_with_its_flux(data):
    lc = jaxdrw.read(data / "high_energy" / "3C454.3_weekly.csv")

    def growth(fit):
        """The RMS residual in the brightest third of the curve, over that in the faintest."""
        level = np.convolve(fit.lightcurve.value, [0, 0, 0.5, 0.5], "full")[: len(fit.lightcurve)]
        faintest, _, brightest = np.array_split(fit.residuals["innovation"][np.argsort(level)], 3)
        return brightest.std() / faintest.std()

    fit, linear = (jaxdrw.fit(lc, jaxdrw.DRW(lognormal=on), method="map") for on in (None, False))
    assert (fit.lognormal, len(lc.limits), set(lc.exposure)) == (True, 35, {7.0})
    assert growth(fit) < 1.5 < 4 < growth(linear)
    assert not fit.clipped and "sudden_change" in fit.concerns
