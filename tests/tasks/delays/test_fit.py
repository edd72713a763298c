import json

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import jaxdrw
from jaxdrw.cli.main import main
from jaxdrw.inference.fitting import CLIPPED
from jaxdrw.inference.running import thread_pool
from jaxdrw.tasks.shifts.posterior import ShiftPosterior

pytestmark = pytest.mark.optimised

SOURCE = jaxdrw.Params(mu=19.0, sigma=0.02, tau=100.0, rho=1.0)
WINDOW = (-100, 100)


def observe(delays, *, seed=0, time=None, error=0.01):
    if time is None:
        time = np.random.default_rng(seed).uniform(0, 400, 180 // (1 + len(delays)))
    return jaxdrw.simulate_lens(SOURCE, time, "r", error, delays=delays, seed=seed)


def quick(lc, **options):
    return jaxdrw.fit_delays(lc, **{"window": WINDOW, "method": "map"} | options)


def delay(fit, image="B"):
    return fit.summary().loc[f"delay[{image}]"]


@pytest.fixture(scope="module")
def double():
    return observe({"B": 31.4})


@pytest.fixture(scope="module")
def posterior(double):
    return jaxdrw.fit_delays(double)


@pytest.mark.parametrize(("seed", "truth"), [(1, -77.7), (2, 0.0), (3, 12.3), (4, 88.0)])
def test_the_scan_finds_a_delay_with_no_guess(seed, truth):
    fit = quick(observe({"B": truth}, seed=seed), window=None)
    assert fit.reliable and not fit.reasons
    assert abs(delay(fit)["mean"] - truth) < 3.5 * delay(fit)["sd"] < 3
    assert delay(fit)["lower"] < fit.modes[0].location["delay[B]"] < delay(fit)["upper"]


def test_the_error_is_the_integral_of_a_fine_scan_and_the_posterior_agrees(double, posterior):
    fit = quick(double)
    grid = np.arange(25, 38, 0.005)
    with thread_pool() as pool:
        shifts = ShiftPosterior(fit.model, fit.model.prepare(double), pool)
        optimum = shifts.optimise(fit.centre["delay"], shifts.independent())
        heights = shifts.heights(grid[:, None], optimum)
    sd = np.sqrt(np.cov(grid, aweights=np.exp(heights - heights.max()), ddof=0))
    assert sd * 0.98 < delay(fit)["sd"] < sd * 1.15

    assert posterior.reliable and posterior.converged
    assert delay(posterior)["ess"] >= 400
    assert delay(posterior)["sd"] == pytest.approx(sd, rel=0.2)
    assert delay(posterior)["median"] == pytest.approx(delay(fit)["median"], abs=0.3 * sd)


@pytest.mark.slow
def test_changing_the_reference_only_changes_the_sign(double):
    forward, backward = delay(quick(double)), delay(quick(double, reference="B"), "A")
    assert backward["mean"] == pytest.approx(-forward["mean"], abs=0.05 * forward["sd"])
    assert backward["sd"] == pytest.approx(forward["sd"], rel=0.05)


def test_flux_gives_the_same_delay_and_counts_what_it_drops(double):
    flux = 1e-15 * 10 ** (-0.4 * (double.value - 19))
    error = flux * double.error * np.log(10) / 2.5
    flux[:2] *= -1
    fit = quick(double.replace(value=flux, error=error, unit="flux"))
    same = quick(double.replace(keep=np.arange(len(double)) >= 2))
    assert delay(fit)["mean"] == pytest.approx(delay(same)["mean"], abs=1e-3)
    assert any("2 points were dropped" in warning for warning in fit.warnings)


@pytest.mark.parametrize("seed", range(4))
def test_unrelated_curves_are_not_reliable(seed):
    fit = quick(observe({"B": 1e6}, seed=seed))
    assert not fit.reliable and "unreliable" in fit.flags
    assert any("no shared signal" in reason for reason in fit.reasons)
    assert "NOT RELIABLE" in repr(fit)


def test_a_peak_at_the_edge_is_not_reliable(double):
    (reason,) = quick(double, window=(-20, 31.2)).reasons
    assert "window's edge" in reason


def test_seasons_that_fall_in_the_gaps_are_not_reliable():
    season = np.linspace(0, 100, 30)
    lc = observe({"B": 180.0}, time=np.concatenate([season, season + 365, season + 730]))
    assert any("little overlap" in reason for reason in quick(lc, window=(130, 230)).reasons)


@pytest.mark.parametrize("seed", range(4))
def test_errors_shared_within_a_night_do_not_pass_for_no_delay(seed):
    nights = np.arange(0, 450, 5.0)
    quiet = jaxdrw.Params(mu=19.0, sigma=0.004, tau=100.0, rho=1.0)
    lc = jaxdrw.simulate_lens(quiet, nights, "r", 0.005, delays={"B": 40.0}, seed=seed)
    calibration = np.repeat(np.random.default_rng(seed).normal(0, 0.03, len(nights)), 2)
    lc = lc.replace(value=lc.value + calibration)
    cleaned, fit = quick(lc), quick(lc, clean=False)
    assert "shared_errors" in cleaned.flags
    assert abs(delay(cleaned)["mean"] - 40) < 3.5 * delay(cleaned)["sd"] or not cleaned.reliable
    assert delay(cleaned)["sd"] > 1 and abs(delay(fit)["mean"]) < 0.5
    assert any("simultaneous" in reason for reason in fit.reasons)
    true_zero = quick(observe({"B": 0.0}, time=nights, seed=seed))
    assert true_zero.reliable and "shared_errors" not in true_zero.flags


def test_a_smooth_source_is_not_taken_for_shared_errors():
    values = {"mu": 19.0, "rms": 0.3, "damping_ratio": 1.0, "natural_period": 100.0}
    source = jaxdrw.KernelParams(jaxdrw.DHO(), values | {"tau_perturb": 0.1}, ["r"])
    lc = jaxdrw.simulate_lens(source, np.arange(0, 270, 3.0), "r", 0.01, delays={"B": 4.0})
    fit = quick(lc)
    assert "shared_errors" not in fit.flags and delay(fit)["mean"] == pytest.approx(4, abs=0.5)


@pytest.mark.slow
def test_equal_modes_are_weighed_and_sampled_in_proportion():
    # A source that repeats, and an image that overlaps it fully one period either way.
    rng = np.random.default_rng(5)
    cycle = jaxdrw.simulate(SOURCE, np.arange(0, 61.0), "r", 1e-6, seed=5).value
    cycle = cycle - np.linspace(0, cycle[-1] - cycle[0], 61)
    time = np.append(np.arange(0, 240, 2.0), 90 + np.arange(0, 60, 2.0))
    image = np.repeat(["A", "B"], [120, 30])
    value = np.interp((time - 30.5 * (image == "B")) % 60, np.arange(61), cycle)
    lc = jaxdrw.LightCurve(
        time, value + 0.02 * rng.normal(size=150), np.full(150, 0.02), image=image
    )
    scanned, sampled = quick(lc, window=(-50, 50)), jaxdrw.fit_delays(lc, window=(-50, 50))

    def by_place(fit):
        return np.array(sorted((mode.location["delay[B]"], mode.mass) for mode in fit.modes[:2]))

    np.testing.assert_allclose(by_place(scanned)[:, 0], [-29.5, 30.5], atol=1.5)
    assert by_place(scanned)[:, 1].min() > 0.02
    np.testing.assert_allclose(by_place(sampled)[:, 1], by_place(scanned)[:, 1], atol=0.08)
    for fit in (scanned, sampled):
        assert any("split" in reason for reason in fit.reasons)
        assert delay(fit)["sd"] < 2  # the heaviest mode's, not the mixture's
        assert delay(fit)["median"] == pytest.approx(fit.modes[0].location["delay[B]"])


@pytest.mark.slow
def test_a_triple_gives_every_pair_with_their_covariance():
    fit = quick(observe({"B": -40.0, "C": 25.0}, seed=6))
    pairs, covariance = fit.pairs(), fit.covariance().to_numpy()
    assert fit.reliable
    assert list(pairs.index) == ["delay[A,B]", "delay[A,C]", "delay[B,C]"]
    assert (abs(pairs["mean"] - [-40, 25, 65]) < 3.5 * pairs["sd"]).all()
    assert pairs["sd"].iloc[0] == pytest.approx(delay(fit)["sd"], rel=1e-3)
    np.testing.assert_allclose(covariance @ [1, -1, 1], 0, atol=1e-12)
    assert fit.diagnostics["importance_ess"] > 100
    assert covariance[0, 1] > 0  # both are measured against A


@pytest.mark.slow
def test_an_unrelated_image_does_not_spoil_the_others():
    fit = quick(observe({"B": 1e6, "C": 25.0}, seed=7))
    assert not fit.reliable
    assert fit.reliable_each == {"delay[B]": False, "delay[C]": True}
    marked = [line.split()[0] for line in repr(fit).splitlines() if line.endswith(" NOT RELIABLE")]
    assert marked == ["B"] and not fit.to_json()["parameters"]["delay[B]"]["reliable"]
    assert abs(delay(fit, "C")["mean"] - 25) < 3.5 * delay(fit, "C")["sd"]


@pytest.mark.slow
def test_student_t_errors_carry_the_scan_past_outliers(double):
    value, rows = double.value.copy(), [10, 60, 61, 120]
    value[rows] += 0.6
    fit = quick(double.replace(value=value), model=jaxdrw.DRW(priors="quasar", noise="student"))
    assert fit.reliable and set(rows) <= set(fit.downweighted)
    assert abs(delay(fit)["mean"] - 31.4) < 3.5 * delay(fit)["sd"] < 3


def test_outliers_are_dropped_and_counted(double):
    value, rows = double.value.copy(), [10, 60, 120]
    value[rows] += 0.6
    fit = quick(double.replace(value=value))
    assert fit.reliable and abs(delay(fit)["mean"] - 31.4) < 3.5 * delay(fit)["sd"] < 3
    assert fit.lightcurve.dropped == {CLIPPED: 3} and "dropped" in fit.flags
    np.testing.assert_array_equal(fit.lightcurve.value, np.delete(value, rows))


def test_the_export_is_plain_json_with_the_draws(posterior, tmp_path):
    posterior.export(tmp_path / "delays.json")
    record = json.loads((tmp_path / "delays.json").read_text())
    assert (record["names"], record["reliable"], record["reference"]) == (["delay[B]"], [True], "A")
    draws = np.array(record["draws"])[np.equal(record["mode"], 0)]
    np.testing.assert_allclose(record["mean"], draws.mean(axis=0))
    np.testing.assert_allclose(record["covariance"], [[delay(posterior)["sd"] ** 2]])


@pytest.mark.slow
def test_mocks_scatter_as_their_errors_say(double):
    row = jaxdrw.refit_mocks(quick(double), 12).loc["delay[B]"]
    assert 0.5 < row["scatter"] / row["mock_sd"] < 2 and 0.5 < row["mock_sd"] / row["sd"] < 2
    assert abs(row["bias"]) < 3.5 * row["bias_error"] and row["reliable"] > 0.7
    with pytest.raises(jaxdrw.InputError, match="at least 2"):
        jaxdrw.refit_mocks(quick(double), 1)


@pytest.mark.slow
def test_seasons_show_a_delay_that_changes():
    time = np.random.default_rng(0).uniform(0, 200, 80)
    first, second = observe({"B": 20.0}, time=time), observe({"B": 26.0}, time=time + 365, seed=1)
    columns = (
        np.append(*(getattr(lc, n) for lc in (first, second))) for n in ("time", "value", "error")
    )
    lc = jaxdrw.LightCurve(*columns, image=np.append(first.image, second.image))
    lone = jaxdrw.LightCurve(
        np.append(lc.time, 900),
        np.append(lc.value, 19),
        np.append(lc.error, 0.01),
        image=np.append(lc.image, "A"),
    )
    seasons = jaxdrw.refit_seasons(quick(lone)).xs("delay[B]", level="parameter")
    assert list(seasons["reliable"]) == [True, True, False] and "two images" in seasons["reason"][3]
    assert (abs(seasons["median"][:2] - [20, 26]) < 3.5 * seasons["sd"][:2]).all()
    assert seasons["sd"].max() < 1


@pytest.mark.parametrize("suffix", ["parquet", "csv"])
def test_a_survey_of_lenses_has_a_row_for_each_and_resumes(double, tmp_path, suffix):
    curves = {"true": double, "unrelated": observe({"B": 1e6}), "lone": double.select(images=["A"])}
    out = tmp_path / f"delays.{suffix}"
    table = jaxdrw.fit_many(curves, task="delay", out=out, workers=1).set_index("id")
    assert list(table["status"]) == ["ok", "ok", "unsuitable"]
    assert (
        list(table.index[table["reliable"]]) == list(table.index[table["reliable_B"]]) == ["true"]
    )
    assert table["delay_B"]["true"] == pytest.approx(delay(quick(double, window=None))["mean"])
    assert "no shared signal" in table["message"]["unrelated"]
    again = jaxdrw.fit_many(curves, task="delay", out=out, workers=1).set_index("id")
    assert_frame_equal(again, table)
    with pytest.raises(jaxdrw.InputError, match="other settings"):
        jaxdrw.fit_many(curves, jaxdrw.Lens(window=WINDOW), task="delay", out=out)


def test_results_repeat_save_and_load(double, posterior, tmp_path):
    assert jaxdrw.fit_delays(double).to_json() == posterior.to_json()
    for fit in (posterior, quick(double, window=(-20, 31.2))):
        fit.save(tmp_path / "lens.nc")
        loaded = jaxdrw.load(tmp_path / "lens.nc")
        assert isinstance(loaded, jaxdrw.ShiftFit)
        assert loaded.to_json() == fit.to_json()
        np.testing.assert_array_equal(loaded.scans["B"], fit.scans["B"])


def test_a_second_lens_of_similar_length_compiles_nothing(double, compilations):
    other = observe({"B": 5.0}, time=np.linspace(0, 900, 83))
    quick(double)
    with compilations() as seen:
        quick(other, window=(-30, 60))
    assert seen == []


def test_the_command_reads_what_simulate_writes(tmp_path, capsys):
    path = str(tmp_path / "lens.csv")
    cadence = ["--points", "90", "--days", "400", "--error", "0.01", "--sigma", "0.02"]
    assert main(["simulate", "--delays", "B=-20", *cadence, "--out", path]) == 0
    assert main(["delay", path, "--method", "map", "--window", "-60", "60", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["parameters"]["delay[B]"]["mean"] == pytest.approx(-20, abs=1.5)
    assert (report["reliable"], report["reasons"], report["priors"]) == (True, [], "pooled")
    assert report["modes"][0]["mass"] > 0.99
    refits = ["--mocks", "2", "--seasons", "--export", str(tmp_path / "delays.json"), "--json"]
    assert main(["delay", path, "--method", "map", *refits]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["mocks"][0]["parameter"] == report["seasons"][0]["parameter"] == "delay[B]"
    assert json.loads((tmp_path / "delays.json").read_text())["mean"] == report["pairs"]["mean"]
    assert main(["survey", path, "--window", "0", "9", "--out", str(tmp_path / "fits.csv")]) == 2
    assert "--window is an option of --task delay" in capsys.readouterr().err
    assert main(["delay", path, "--window", "5", "-5"]) == 2
    assert "reversed" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": (5, 5)}, "empty"),
        ({"window": (5, -5)}, "reversed"),
        ({"window": (0, np.inf)}, "two finite numbers"),
        ({"window": (1e4, 2e4)}, "never overlap"),
        ({"microlensing": "poly:90"}, "91 terms, but image A has only 90"),
        ({"microlensing": "poly:-1"}, "microlensing must be"),
        ({"microlensing": "poly:1,Z=2"}, "names 'Z'"),
        ({"reference": "Z"}, "reference 'Z' is unknown"),
        ({"method": "mle"}, "method must be"),
    ],
)
def test_bad_options_are_named(double, options, message):
    with pytest.raises(jaxdrw.InputError, match=message):
        jaxdrw.fit_delays(double, **options)


def test_one_image_is_refused(double):
    with pytest.raises(jaxdrw.InputError, match="only one image"):
        jaxdrw.fit_delays(double.select(images=["A"]))
    with pytest.raises(jaxdrw.InputError, match="no images"):
        jaxdrw.fit_delays(jaxdrw.example().lightcurve)


@pytest.mark.parametrize(
    ("name", "published", "error"),
    [("J1206_Eulaers2013.rdb", 111.3, 3.0), ("DESJ0408_Courbin2017.rdb", 112.1, 2.1)],
)
@pytest.mark.slow
def test_real_doubles_agree_with_the_published_delays(data, name, published, error):
    fit = jaxdrw.fit_delays(jaxdrw.read(data / "lenses" / name, images=["A", "B"]), method="map")
    assert fit.reliable
    assert abs(delay(fit)["mean"] - published) < 3 * np.hypot(error, delay(fit)["sd"])
    assert delay(fit)["sd"] <= 2 * error


@pytest.mark.slow
def test_the_papers_q0957_needs_its_window(data):
    lc = jaxdrw.read(data / "lenses" / "Q0957_r_paper.csv")
    paper = {"model": jaxdrw.DRW(priors="paper"), "microlensing": "poly:2"}
    # The default adds red noise and smoothing, so it need only agree within the paper's error.
    for options, allowed in ((paper, 5.0), ({"microlensing": "poly:2"}, 8.2)):
        windowed = delay(quick(lc, **options, window=(390, 450)))
        assert abs(windowed["mean"] - 420.6) < allowed and 4 < windowed["sd"] < 12
        assert not quick(lc, **options, window=None).reliable
