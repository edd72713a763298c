"""Periods and flares."""

import json
import re
from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

import jaxdrw
from jaxdrw.cli.main import main
from jaxdrw.io.write import save_csv
from jaxdrw.models.data import NO_CELL
from jaxdrw.models.posterior import unpack
from jaxdrw.tasks.searches import find, scan
from jaxdrw.tasks.searches.changes import Change
from jaxdrw.tasks.searches.flares import Flare
from jaxdrw.tasks.searches.periods import Sinusoid
from jaxdrw.tasks.searches.scan import Scanner
from jaxdrw.tasks.searches.signals import SearchModel
from tests import oracle

pytestmark = pytest.mark.optimised

SIGMA, TAU, RHO = np.array([0.012, 0.01]), np.array([150.0, 200.0]), [[1, 0.9], [0.9, 1]]
NIGHTS = np.add.outer(365.25 * np.arange(4), 9.0 * np.arange(16)).ravel()
NIGHTS = 53000 + NIGHTS + np.random.default_rng(0).integers(0, 6, len(NIGHTS))
QUICK = {"simulations": 127}


def walk(seed=0):
    params = jaxdrw.Params(mu=[20, 19.8], sigma=SIGMA, tau=TAU, rho=RHO)
    time, band = np.append(NIGHTS, NIGHTS + 0.002), np.repeat(["g", "r"], len(NIGHTS))
    return jaxdrw.simulate(params, time, band, 0.02, seed=seed)


def red_covariance(values, lc):
    """The walks, and an oscillator whose spectrum is 2 (b + a)² σ² ratio²/((a² + ω²)(b² + ω²))."""
    a, b = np.sqrt([0.5, 2.0]) / values["slow_time"]
    gap, size = abs(lc.time[:, None] - lc.time), values["slow_ratio"] * values["sigma"]
    slow = (b + a) / (b - a) / 2 * (np.exp(-a * gap) / a - np.exp(-b * gap) / b)
    walks = (values[name] for name in ("sigma", "tau", "rho"))
    return oracle.walk_covariance(*walks, lc.time, lc.band_index) + slow * np.outer(
        *[size[lc.band_index]] * 2
    )


def periodic(period=47.0, size=0.12):
    lc = walk()
    sinusoid = np.cos(2 * np.pi * (lc.time - 53600) / period)
    return lc.replace(value=lc.value - np.where(lc.band == "g", size, size / 2) * sinusoid)


def flaring(peak=53780.0):
    age = (lc := walk(1)).time - peak
    return lc.replace(value=lc.value - 0.8 * np.exp(np.where(age < 0, age / 8, -age / 40)))


@pytest.fixture(scope="module")
def period():
    return jaxdrw.find_period(periodic(), **QUICK, redshift=1.0)


@pytest.fixture(scope="module")
def flare():
    return jaxdrw.find_flares(flaring(), **QUICK)


@pytest.mark.parametrize("kind", [Sinusoid, Flare, Change])
def test_the_scan_is_dense_generalised_least_squares(kind):
    lc = walk().replace(keep=np.arange(128) % 9 > 0)
    model = SearchModel.of(kind(), jaxdrw.DRW(priors="quasar"), plain=True)
    data, templates = replace(model.prepare(lc), cell=NO_CELL), model.templates(lc)[::7]
    values = {"sigma": SIGMA, "tau": TAU, "rho": np.array(RHO)}
    values |= {one.name: 50.0 for one in model.signal.parameters}
    curves = np.stack([data.value, data.value[::-1]])
    heights = Scanner(model, values, data, templates).heights(curves)

    inverse = np.linalg.inv(
        oracle.walk_covariance(SIGMA, TAU, RHO, lc.time, lc.band_index) + np.diag(lc.error**2)
    )
    bands, time = np.eye(2)[lc.band_index], lc.time - lc.time[0]
    inverse -= inverse @ bands @ np.linalg.solve(bands.T @ inverse @ bands, bands.T @ inverse)
    for at, (first, second) in enumerate(templates):
        if kind is Sinusoid:
            shapes = [np.sin(2 * np.pi * first * time), np.cos(2 * np.pi * first * time)]
        elif kind is Change:
            shapes = [1 / (1 + 81.0 ** np.clip((first - time) / second, -50, 50))]
        else:
            age = np.clip((time - first) / second, -15, 80)
            shapes = [6 / (np.exp(-6 * age) + 5 * np.exp(1.2 * age))]
        columns = (
            -np.hstack([shape[:, None] * bands for shape in shapes]) * model.signal.amplitude_sd
        )
        gram = columns.T @ inverse @ columns + np.eye(columns.shape[1])
        for curve, found in zip(curves[:, : len(lc)], heights.log_bayes[:, at], strict=True):
            best = np.linalg.solve(gram, b := columns.T @ inverse @ curve)
            expected = (b @ best - np.linalg.slogdet(gram)[1]) / 2
            if kind is Flare:  # only brightenings count
                z = best.sum() / np.linalg.inv(gram).sum() ** 0.5
                expected += np.log(2) + norm.logcdf(z)
            assert found == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("source", [jaxdrw.DRW(), jaxdrw.CARMA(3, 1)], ids=["walk", "carma"])
def test_lapack_is_never_given_a_stack_of_matrices(source):
    """It would share them among XLA's threads, and a survey's workers would then hang."""
    model, lc = SearchModel.of(Sinusoid(), source), walk()
    data = replace(model.prepare(lc), cell=NO_CELL)
    values = jax.eval_shape(lambda x: unpack(model, x, {}, data).values, np.zeros(50))
    text = scan._metric.lower(model, values, data, model.templates(lc)[:16]).as_text()
    calls = re.findall(r"custom_call @lapack_.* : \(tensor<([\dx]+)xf64>", text)
    assert calls and {shape.count("x") for shape in calls} == {1}


@pytest.mark.slow
def test_a_surveys_row_is_a_single_searchs_whatever_its_padding(monkeypatch):
    curves = {"noise": walk(3).replace(keep=np.arange(128) < 90), "signal": periodic()}
    monkeypatch.setattr(find, "shared_length", lambda *_: 128)
    table = jaxdrw.fit_many(curves, task="period", simulations=47)
    for lc, (_, row) in zip(curves.values(), table.iterrows(), strict=True):
        single = jaxdrw.find_period(lc, simulations=47, seed=int(row["seed"]))
        assert row["false_alarm"] == single.false_alarm and row["flags"].split() == single.flags
        assert row["period"] == pytest.approx(single.period, rel=1e-6)
        assert row["simulations"] <= len(single.simulated)
    assert table["false_alarm"][0] == 11 / (table["simulations"][0] + 1)  # it stopped at once


def test_a_period_is_found_with_its_phase_and_each_amplitude(period):
    table = period.summary()
    for name, truth in {"period": 47, "amplitude[g]": 0.12, "amplitude[r]": 0.06}.items():
        assert abs(table["mean"][name] - truth) < 3.5 * table["sd"][name] < truth / 2, name
    assert abs((table["mean"]["peak_time"] - 53600 + 23.5) % 47 - 23.5) < 3
    assert table["mean"]["period_rest"] == pytest.approx(period.period / 2)
    assert period.false_alarm == 1 / 128 and period.false_alarm_is_bound
    assert "at most 0.0078" in repr(period) and period.converged
    rivals = period.candidates()
    yearly = abs(abs(1 / rivals["period"] - 1 / 47) * 365.25 - 1) < 0.1
    assert yearly.any() and rivals["alias"][yearly].all() and not rivals["alias"][0]


def test_the_likelihood_with_the_signal_is_that_of_the_data_without_it(period):
    lc, centre = period.lightcurve, period.centre
    phase = 2 * np.pi * (lc.time - centre["peak_time"]) / period.period
    rest = lc.replace(
        value=lc.value + centre["amplitude"][lc.band_index] * np.cos(phase),
        error=np.hypot(
            lc.error * centre["error_scale"][lc.band_index], centre["jitter"][lc.band_index]
        ),
    )
    covariance = red_covariance(centre, lc) + np.diag(rest.error**2)
    dense = multivariate_normal(centre["mu"][lc.band_index], covariance)
    assert period.log_likelihood == pytest.approx(dense.logpdf(rest.value))


@pytest.mark.parametrize("find", [jaxdrw.find_period, jaxdrw.find_flares])
@pytest.mark.slow
def test_red_noise_has_spread_false_alarms_and_takes_few_simulations(find):
    found = [find(walk(seed), **QUICK, seed=seed) for seed in range(2, 18)]
    chances = [one.false_alarm for one in found]
    assert 0.3 < np.mean(chances) < 0.7 and min(chances) < 0.3 and max(chances) > 0.7
    assert np.median([len(one.simulated) for one in found]) <= 48


def test_a_seed_repeats_and_the_unit_of_flux_changes_nothing():
    lc = walk(3)
    first, again = (jaxdrw.find_period(lc, **QUICK, seed=4) for _ in range(2))
    np.testing.assert_array_equal(first.simulated, again.simulated)
    lc = periodic()
    one, other = (
        jaxdrw.find_period(
            lc.replace(value=-unit * lc.value, error=unit * lc.error, unit="flux"), simulations=16
        )
        for unit in (1.0, 1e-15)
    )
    assert one.period == pytest.approx(other.period, rel=1e-5) == pytest.approx(47, rel=0.01)
    assert other.centre["amplitude"] == pytest.approx([0.12e-15, 0.06e-15], rel=0.3, abs=0)


def test_few_cycles_and_the_end_of_the_range_are_warned_of():
    slow = jaxdrw.find_period(periodic(500.0, 1.0), periods=(100, 700), simulations=16)
    assert "few_cycles" in slow.flags and slow.period == pytest.approx(500, rel=0.05)
    edge = jaxdrw.find_period(periodic(size=0.3), periods=(20, 46.9), **QUICK)
    assert "range_edge" in edge.flags and edge.period <= 46.9


def test_a_short_period_is_not_passed_off_as_its_daily_alias(period):
    lc = walk()
    lc = lc.replace(time=lc.time + np.random.default_rng(1).uniform(-0.04, 0.04, len(lc)))
    star = lc.replace(value=lc.value + 0.3 * np.sin(2 * np.pi * lc.time / 0.513))
    found = jaxdrw.find_period(star, **QUICK)
    assert found.false_alarm < 0.01 and found.period > 10
    assert found.concerns[0] == "aliased" and "0.513 days" in found.warnings[0]
    assert "A candidate" not in repr(found)
    slow = lc.replace(value=lc.value + 0.3 * np.sin(2 * np.pi * lc.time / found.period))
    assert jaxdrw.find_period(slow, **QUICK).concerns == period.concerns == []


@pytest.mark.parametrize("find", [jaxdrw.find_period, jaxdrw.find_flares])
@pytest.mark.slow
def test_too_few_simulations_are_no_verdict(find):
    strong = find(periodic() if find is jaxdrw.find_period else flaring(), simulations=99)
    assert "few_simulations" in strong.concerns and "No significant" not in repr(strong)
    dull = find(walk(5), simulations=32)
    assert "few_simulations" not in dull.flags and "No significant" in repr(dull)


@pytest.mark.parametrize(
    "change",
    [lambda t: t, lambda t: -t, lambda t: -np.exp(-8 * t), lambda t: -1.0 * (t > 0.85)],
    ids=["fade", "rise", "tail", "step"],
)
@pytest.mark.slow
def test_a_trend_or_a_lasting_change_is_no_clean_flare(change):
    lc = walk()
    trend = change((lc.time - lc.time[0]) / np.ptp(lc.time))
    noise = np.random.default_rng(0).normal(0, 0.02, len(lc))
    found = jaxdrw.find_flares(lc.replace(value=20 + trend + noise), **QUICK)
    assert found.false_alarm >= 0.01 or found.concerns[0] == "incomplete_flare"
    assert "A candidate" not in repr(found)


def test_a_flare_is_found(flare):
    assert flare.concerns == [] and "A candidate" in repr(flare)
    best = flare.flares[0]
    assert best["false_alarm"] == flare.false_alarm == 1 / 128
    assert abs(best["time"] - 53780) < 10 and 25 < best["duration"] < 80
    assert best["amplitude"] == pytest.approx(0.8, rel=0.3)
    assert all(other["false_alarm"] > 0.05 for other in flare.flares[1:])


@pytest.mark.parametrize("clip", [True, False])
@pytest.mark.parametrize("rows", [[40], [40, 41], [62, 63], [126, 127]])
def test_a_bad_point_or_night_is_no_flare(rows, clip):
    lc = walk(2)
    lc = lc.replace(value=lc.value - np.isin(np.arange(128), rows))
    found = jaxdrw.find_flares(lc, jaxdrw.DRW(clip=clip), **QUICK)
    assert found.false_alarm > 0.02
    assert len(found.outliers) == clip * len(rows)


def test_a_cloudy_night_is_set_aside_and_listed():
    lc, rows = periodic(), [40, 41]
    found = jaxdrw.find_period(lc.replace(value=lc.value + np.isin(range(128), rows)), **QUICK)
    assert [point["time"] for point in found.to_json()["outliers"]] == list(lc.time[rows])
    assert len(found.lightcurve) == 126 and found.period == pytest.approx(47, rel=0.01)


def test_a_band_of_two_points_is_left_out_and_naming_the_default_changes_nothing(period):
    lc = periodic()
    columns = (np.append(part, part[:2]) for part in (lc.time, lc.value, lc.error))
    lc = jaxdrw.LightCurve(*columns, band=[*lc.band, "i", "i"])
    found = jaxdrw.find_period(lc, jaxdrw.DRW(), **QUICK, redshift=1.0)
    assert "band_left_out" in found.flags
    assert found.to_json()["parameters"] == period.to_json()["parameters"]


@pytest.mark.parametrize("off", ["jitter", "clip", "offsets"])
def test_a_search_fits_its_model_as_it_is_given(off):
    def switches(model):
        held = {"jitter": "jitter", "offsets": "zero_point"}
        on = {name for name, parameter in held.items() if parameter in model.parameters}
        return on | ({"clip"} if model.clean else set())

    usual = SearchModel(signal=Flare())
    assert SearchModel.of(Flare(), None).to_json() == usual.to_json()
    assert switches(SearchModel.of(Flare(), jaxdrw.DRW(**{off: False}))) == switches(usual) - {off}
    assert off in switches(usual) and not switches(SearchModel.of(Flare(), None, plain=True))


def test_a_dip_is_no_flare():
    lc = flaring()
    assert jaxdrw.find_flares(lc.replace(value=40 - lc.value), **QUICK).false_alarm > 0.02


@pytest.mark.parametrize("kind", ["period", "flare"])
def test_results_are_saved_predicted_and_drawn(kind, request, tmp_path):
    result = request.getfixturevalue(kind)
    result.save(tmp_path / "search.nc")
    loaded = jaxdrw.load(tmp_path / "search.nc")
    assert loaded.to_json() == result.to_json() and repr(loaded) == repr(result)
    whole, close, scan = loaded.plot().axes
    assert scan.lines[-1].get_ydata()[0] == result.threshold(0.01) == result.simulated.max()
    assert whole.yaxis_inverted() and close.get_xlabel().startswith(("Phase", "Days"))
    lc = result.lightcurve.select(bands=["g"])
    assert np.std(loaded.predict(lc.time).mean[:, 0] - lc.value) < 0.02


def test_the_commands_and_surveys(period, flare, tmp_path, capsys):
    (folder := tmp_path / "curves").mkdir()
    for name, lc in {"dull": walk(5), "flare": flaring(), "period": periodic()}.items():
        save_csv(lc, folder / f"{name}.csv")

    def run(*words):
        assert main([*map(str, words), "--simulations", "127", "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    found = run("period", folder / "period.csv", "--periods", 30, 300)
    assert found["parameters"]["period"]["mean"] == pytest.approx(period.period, rel=1e-3)
    assert found["false_alarm"] == 1 / 128 and found["periods"] == [30, 300]
    found = run("flares", folder / "flare.csv")["flares"][0]
    assert found["time"] == pytest.approx(flare.flares[0]["time"])

    out = tmp_path / "periods.parquet"
    tally = run("survey", folder, "--task", "period", "--periods", 30, 300, "--out", out)
    assert tally["candidates"][1] == {"false_alarm": 0.01, "found": 1, "by_chance": 0.03}
    table = jaxdrw.fit_many(folder, task="period", periods=(30, 300), out=out, **QUICK)
    assert list(table["false_alarm_is_bound"]) == [False, False, True]
    assert table["false_discovery_rate"][2] == 3 / 128
    assert table["period"][2] == pytest.approx(period.period, rel=1e-3)
    with pytest.raises(jaxdrw.InputError, match="overwrite"):
        jaxdrw.fit_many(folder, task="period", periods=(30, 200), out=out, **QUICK)
    table = jaxdrw.fit_many(folder, task="flare", **QUICK)
    assert list(table["false_alarm"] < 0.01) == [False, True, False]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"periods": (100, 10)}, "100 to 10 is reversed"),
        ({"periods": (0, 10)}, "must be positive"),
        ({"periods": 10}, "two finite numbers"),
        ({"periods": (0.01, 100)}, "the limit is 100,000"),
        ({"simulations": 0}, "whole number"),
        ({"model": jaxdrw.DRW(fixed={"period": 30})}, "period"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(jaxdrw.InputError, match=message):
        jaxdrw.find_period(walk(), **options)


def test_what_cannot_be_searched_is_refused():
    lc = walk()
    with pytest.raises(jaxdrw.InputError, match="too short for the default durations"):
        jaxdrw.find_flares(lc.replace(keep=lc.time < 53035))
    with pytest.raises(jaxdrw.InputError, match="the limit is 100,000"):
        jaxdrw.find_flares(lc, durations=(1e-200, 10))
    many = lc.replace(band=[f"b{row % 30}" for row in range(len(lc))])
    with pytest.raises(jaxdrw.InputError, match="the limit is 17,361 with 30 bands"):
        jaxdrw.find_period(many, periods=(0.1, 100))
    with pytest.raises(jaxdrw.InputError, match='periods is no option of the task "fit"'):
        jaxdrw.fit_many([lc], periods=(10, 20))
