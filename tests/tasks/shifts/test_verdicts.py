"""Shifts that a model would report with confidence, but that the data do not single out."""

import json
from dataclasses import replace

import numpy as np
import pytest

import jaxdrw
from jaxdrw.tasks.shifts.features import is_straight, repeating_period
from jaxdrw.tasks.shifts.reliability import featureless, too_wide
from tests.result_cases import known

RNG = np.random.default_rng(0)
TIME = np.sort(RNG.uniform(0, 1200, 700))
TIME = TIME[TIME % 365 < 240]


def noisy(value):
    return value + RNG.normal(0, 0.01, len(TIME))


def periodic(time):
    return 0.2 * np.sin(2 * np.pi * time / 83) + 0.1 * np.sin(4 * np.pi * time / 83 + 1)


def test_a_periodic_curve_repeats_and_red_noise_does_not():
    assert repeating_period(TIME, noisy(periodic(TIME) + TIME / 3e3), 1.5) == pytest.approx(
        83, abs=1
    )
    assert repeating_period(TIME, noisy(0.0), 1.5) is None
    for steps in RNG.normal(0, 0.01, (20, len(TIME))):
        for value in (steps.cumsum(), steps.cumsum().cumsum() / 30):
            assert repeating_period(TIME, noisy(value), 1.5) is None


def test_only_a_line_with_white_noise_is_straight():
    assert is_straight(TIME, noisy(TIME / 1e3))
    assert not is_straight(TIME, noisy(TIME / 1e3 + periodic(TIME) / 10))
    assert not is_straight(TIME, noisy(0.0))
    fit = known("shift")
    lc = fit.lightcurve
    lines = lc.replace(value=lc.time / 10 + RNG.normal(0, 0.01, len(lc)))
    assert list(featureless(replace(fit, lightcurve=lines), fit.followers[0]))
    assert not list(featureless(fit, fit.followers[0]))


@pytest.mark.parametrize(
    ("lag", "sd", "wide"), [(0.2, 0.22, True), (0.5, 0.22, False), (0, 0.1, False)]
)
def test_a_lag_must_be_detected_or_be_known_to_be_short(lag, sd, wide):
    """The numbers are in baselines, and this curve's cadence is 0.05 of one."""
    fit = known("shift", 8)
    lags = np.ptp(fit.lightcurve.time) * (lag + np.tile([-sd, sd], 4))
    fit = replace(fit, draws=fit.draws | {"lag": lags.reshape(1, 8, 1)})
    assert bool(list(too_wide(fit, fit.followers[0]))) == wide


@pytest.mark.slow
def test_a_periodic_source_has_a_reliable_delay_only_within_one_period():
    value = np.append(noisy(periodic(TIME)), noisy(periodic(TIME - 100)))
    image = np.repeat(["A", "B"], len(TIME))
    lc = jaxdrw.LightCurve(np.tile(TIME, 2), 19 + value, np.full(len(value), 0.01), image=image)
    assert "repeats itself every 8" in " ".join(jaxdrw.fit_delays(lc, method="map").reasons)
    found = jaxdrw.fit_delays(lc, method="map", window=(70, 130))
    assert found.reliable and found.centre["delay"][0] == pytest.approx(100, abs=1)


@pytest.mark.slow
def test_lags_that_break_the_law_are_not_exported_as_reliable(tmp_path):
    driver = jaxdrw.Params(mu=10.0, sigma=0.3, tau=40.0, rho=1.0)
    time, lags = RNG.uniform(0, 120, 400), {"g": 5, "r": 0.5, "i": -3}
    lc = jaxdrw.simulate_lags(driver, time, np.tile(list("ugri"), 100), 0.05, lags=lags)
    found = jaxdrw.fit_lags(lc, law="disc", window=(-20, 20), method="map")
    found.export(tmp_path / "lags.json")
    record = json.loads((tmp_path / "lags.json").read_text())
    assert record["reliable"] == [False] * 3 and "off_law" in record["concerns"]


@pytest.mark.slow
def test_real_cases(data):
    files = [data / f"reverberation/rm160_{name}.dat" for name in ("cont", "ha")]
    found = jaxdrw.fit_lags(jaxdrw.read(files), method="map")
    lag, mean = found.summary().iloc[:2].itertuples()
    assert not found.reliable and not found.centroids()["median"].iloc[0] > 1200
    assert mean.lower == pytest.approx(lag.lower, abs=3) and mean.upper == pytest.approx(
        lag.upper, abs=3
    )
    lines = jaxdrw.read(data / "more_cases/two_straight_lines.csv")
    assert "straight lines" in " ".join(
        jaxdrw.fit_lags(lines, window=(-60, 60), method="map").reasons
    )


@pytest.mark.slow
def test_a_map_weighs_the_modes_that_chains_find(data):
    """The figures are those of posteriors: 54 ± 8 days, and a mode with C and D lined up."""
    found = jaxdrw.fit_delays(jaxdrw.read(data / "lenses/HS0818_Euler.csv"), method="map")
    row = found.shift_statistics("B")
    assert row["median"] == pytest.approx(54, abs=2) and row["sd"] == pytest.approx(8, abs=1.5)
    files = [data / f"lenses/HE0435_{band}.csv" for band in "VR"]
    found = jaxdrw.fit_delays(jaxdrw.read(files), method="map")
    gaps = [abs(mode.location["delay[D]"] - mode.location["delay[C]"]) for mode in found.modes]
    assert min(gaps) < 1 < 10 < max(gaps) and not found.reliable_each["delay[D]"]


@pytest.mark.parametrize("microlensing", [0.0, 0.1])
@pytest.mark.slow
def test_polynomials_are_not_reliable_when_their_residuals_are_red(microlensing):
    source, time = jaxdrw.Params(19.0, 0.02, 100.0, 1.0), np.linspace(0, 2000, 300) + TIME[:300] % 3
    lc = jaxdrw.simulate_lens(
        source, time, "r", 0.01, delays={"B": 31.4}, microlensing=microlensing
    )
    model = jaxdrw.DRW(priors="paper")
    found = jaxdrw.fit_delays(lc, model, microlensing="poly:2", window=(-100, 100), method="map")
    assert found.reliable == (not microlensing) != ("correlated" in " ".join(found.reasons))
