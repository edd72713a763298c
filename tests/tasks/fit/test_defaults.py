"""The default fit, on curves that break its assumptions. Most have one shape, to compile once."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxdrw
from jaxdrw.models.isolation import isolation
from jaxdrw.models.series import Joined

QUASAR = jaxdrw.Params([20.0, 19.5], [0.01, 0.008], [300.0] * 2, [[1, 0.97], [0.97, 1]], "gr")
NIGHTS = 58000 + (365 * np.arange(4)[:, None] + 5.0 * np.arange(8)).ravel()


def quasar(seed=0, error=0.015):
    return jaxdrw.simulate(QUASAR, NIGHTS.repeat(2), list("gr") * 32, error, seed=seed)


def one_band(tau, days, *, seed=0, rms=0.1):
    truth = jaxdrw.Params([15.0], [rms * np.sqrt(2 / tau)], [tau], [[1.0]])
    time = 58000 + np.random.default_rng(seed).uniform(0, days, 384)
    return jaxdrw.simulate(truth, time, "g", 0.01, seed=seed)


def fit(lc):
    return jaxdrw.fit(lc, method="map")


def plus(lc, change, **labels):
    return lc.replace(value=lc.value + change, **labels)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("gradual", [False, True])
def test_a_fade_in_the_last_nights_is_kept_and_is_a_concern(seed, gradual):
    fade = np.clip(np.arange(64) // 2 - 27, 0, 4) / 4
    result = fit(plus(quasar(seed), fade if gradual else fade > 0))
    assert not (result.outliers["time"] >= NIGHTS[-4]).any()
    assert result.concerns


@pytest.mark.parametrize("seed", range(5))
def test_a_flare_is_kept_and_a_bad_point_beside_it_is_not(seed):
    lc = quasar(seed)
    flare = -1.5 * np.exp(-abs(lc.time - NIGHTS[11]) / 12)
    spoilt = plus(lc, flare + 2.0 * (np.arange(64) == 50))
    assert list(fit(spoilt).outliers["value"]) == [spoilt.value[50]]


@pytest.mark.parametrize(
    ("rows", "change", "alone"),
    [
        ([20], -1.0, True),
        ([20, 21], 1.0, True),  # a dip of one night in both bands is cloud
        ([20, 21], -1.0, False),
        ([20, 22], -1.0, False),
        ([62, 63], 1.0, False),  # nothing later contradicts the last night
    ],
)
def test_which_points_stand_alone(rows, change, alone):
    lc = plus(quasar(), change * np.isin(np.arange(64), rows))
    assert list(isolation(Joined([lc])).max(axis=1)[rows] > 0.5) == [alone] * len(rows)


@pytest.mark.parametrize("factor", [0.7, 1.4])
def test_errors_of_the_wrong_size_are_measured_and_do_not_move_tau(factor):
    lc = one_band(100.0, 600)
    right, wrong = fit(lc), fit(lc.replace(error=lc.error / factor))
    noise = np.hypot(wrong.params.error_scale * 0.01 / factor, wrong.params.jitter)
    assert noise == pytest.approx(0.01, rel=0.15)
    assert wrong.params.tau == pytest.approx(right.params.tau, rel=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_a_quick_walk_that_is_seen_briefly_is_recovered(seed):
    result = fit(one_band(0.02, 1.5, seed=seed))
    row = result.summary().loc["log10_tau[g]"]
    assert abs(row["mean"] - np.log10(0.02)) < 3 * row["sd"] < 0.5
    assert result.verdicts["measured_tau"] and not result.concerns


def test_priors_that_overrule_the_data_say_so():
    lc = one_band(0.002, 1.0, rms=0.3)
    seasons = lc.replace(time=lc.time + 400 * (np.arange(384) > 190))
    result = fit(seasons)
    assert "prior_conflict" in result.concerns and not result.verdicts["measured_tau"]
    assert "(not measured)" in repr(result)


@pytest.mark.parametrize(("tau", "limit"), [(60.0, None), (5000.0, "tau_long")])
def test_the_flag_the_verdict_and_the_table_agree_on_tau(tau, limit):
    result = fit(one_band(tau, 3000))
    text, row = repr(result), result.summary().loc["log10_tau[g]"]
    assert [flag for flag in result.flags if flag.startswith("tau_")] == [limit] * bool(limit)
    assert result.verdicts["measured_tau"] == (limit is None) == ("measure sigma and tau" in text)
    assert (f"> {10 ** row['lower']:.0f}" in text) == bool(limit)


@pytest.mark.parametrize(
    ("is_second", "offset", "flags"),
    [
        (np.arange(64) // 2 % 2 == 1, 0.1, []),
        (np.arange(64) >= 40, 0.1, ["no_overlap"]),
        (np.arange(64) >= 40, 1.0, ["large_offset"]),
    ],
)
def test_an_offset_between_instruments_hides_no_change(is_second, offset, flags):
    result = fit(plus(quasar(), offset * is_second, instrument=np.where(is_second, "b", "a")))
    assert [flag for flag in result.flags if flag in ("no_overlap", "large_offset")] == flags
    assert result.concerns == ["large_offset"] * (offset > 0.5)
    assert_allclose(result.centre["zero_point"], offset, atol=0.06)


def test_an_outlier_is_drawn_on_the_scale_of_the_other_points():
    lc, is_second = quasar(), np.arange(64) // 2 % 2 == 1
    spoilt = plus(
        lc, 5.0 * is_second + (np.arange(64) == 22), instrument=np.where(is_second, "b", "a")
    )
    lines = fit(spoilt).plot().axes[0].lines
    (cross,) = (line.get_ydata() for line in lines if line.get_marker() == "x")
    assert cross == pytest.approx(lc.value[22] + 1, abs=0.03)


def test_a_band_of_two_points_is_left_out_as_in_a_survey():
    lc = quasar()
    columns = (np.append(column, column[:2]) for column in (lc.time, lc.value, lc.error))
    result = fit(jaxdrw.LightCurve(*columns, band=[*lc.band, "i", "i"]))
    assert "band_left_out" in result.flags
    assert_allclose(result.summary(), fit(lc).summary())


def test_a_maps_forecast_is_as_uncertain_as_the_posteriors():
    lc, model = quasar(), jaxdrw.DRW(priors="quasar", timescale="shared").plain()
    times, mode = NIGHTS[-1] + np.array([100.0, 3000.0]), jaxdrw.fit(lc, model, method="map")
    expected = jaxdrw.fit(lc, model).predict(times, samples=1000).sd
    assert_allclose(mode.predict(times).sd, expected, rtol=0.2)
    assert (replace(mode, spread={}).predict(times).sd[1] < 0.6 * expected[1]).all()


def test_a_source_whose_errors_grow_with_its_flux_is_seen_to_vary():
    walk = one_band(60.0, 3000, rms=1.3)
    flux = np.exp(walk.value - 15)
    error = 0.1 * flux**0.7
    noise = error * np.random.default_rng(0).normal(size=384)
    result = fit(jaxdrw.LightCurve(walk.time, flux + noise, error, unit="flux"))
    assert result.verdicts["variable"] and len(result.outliers) < 4


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    ["AT2019dsg.csv", "AT2021ehb.csv", "AT2022dbl.csv", "faded_at_the_end.csv"],
)
def test_real_flares_and_fades_are_kept_and_are_no_clean_quasars(name, data):
    result = fit(jaxdrw.read(data / "events" / name))
    assert result.outliers.empty and result.verdicts["variable"]
    assert "dominant_event" in result.concerns and not result.verdicts["measured_tau"]


@pytest.mark.parametrize("host", [0.5, 5.0])
def test_a_disruption_does_not_pass_for_a_log_normal_walk(host):
    time, rng = 58000 + 4.0 * np.arange(384), np.random.default_rng(0)
    flare = 100 / (np.exp((58500 - time) / 25) + np.exp((time - 58500) / 100))
    lc = jaxdrw.LightCurve(time, host + flare + rng.normal(size=384), np.ones(384), unit="flux")
    result = fit(lc)
    assert result.lognormal and "dominant_event" in result.concerns
    assert not result.verdicts["measured_tau"]


def test_one_bright_night_is_kept_by_a_fit_and_not_by_a_search():
    lc = plus(quasar(), -0.8 * (np.arange(64) // 2 == 10))
    assert fit(lc).outliers.empty
    assert list(jaxdrw.find_period(lc, simulations=16).outliers["time"]) == [NIGHTS[10]] * 2
