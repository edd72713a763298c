import json

import numpy as np
import pytest

import jaxdrw
from jaxdrw.cli.main import main
from jaxdrw.io.write import save_csv

pytestmark = pytest.mark.optimised

DRIVER = jaxdrw.Params(mu=10.0, sigma=0.3, tau=40.0, rho=1.0)


def observe(lag, width=3.0, *, seed=0):
    time = np.random.default_rng(seed).uniform(0, 200, 220)
    band = np.repeat(["continuum", "line"], [130, 90])
    echo = {"lags": {"line": lag}, "widths": {"line": width}, "amplitudes": {"line": 0.5}}
    return jaxdrw.simulate_lags(DRIVER, time, band, 0.05, **echo, seed=seed)


def quick(lc, **options):
    return jaxdrw.fit_lags(lc, method="map", **options)


@pytest.fixture(scope="module")
def echo():
    return observe(14.0)


@pytest.mark.slow
def test_the_posterior_recovers_the_lag_width_and_amplitude(echo, tmp_path):
    fit = jaxdrw.fit_lags(echo, redshift=0.25)
    table = fit.summary()
    assert fit.reliable and fit.reference == "continuum" and table["ess"].min() >= 400
    for name, truth in {"lag": 14.0, "width": 3.0, "amplitude": 0.5, "mean_lag": 14.68}.items():
        row = table.loc[f"{name}[line]"]
        assert abs(row["mean"] - truth) < 3.5 * row["sd"], name
    assert table["sd"]["lag[line]"] < 0.5
    assert table["mean"]["lag_rest[line]"] == pytest.approx(table["mean"]["lag[line]"] / 1.25)
    assert fit.params.bands == ("continuum",)

    scanned = quick(echo).summary().loc["lag[line]"]
    assert scanned["sd"] == pytest.approx(table["sd"]["lag[line]"], rel=0.25)
    fit.save(tmp_path / "lag.nc")
    assert jaxdrw.load(tmp_path / "lag.nc").to_json() == fit.to_json()


@pytest.mark.slow
def test_each_bands_flux_unit_and_zero_level_change_nothing(echo):
    line = echo.band == "line"
    unit = np.where(line, 1e-17, 1e9)
    scaled = echo.replace(value=(echo.value - 50 * line) * unit, error=echo.error * unit)
    rows = ["lag[line]", "width[line]", "log10_tau[continuum]"]
    before, after = (quick(lc).summary().loc[rows, ["mean", "sd"]] for lc in (echo, scaled))
    np.testing.assert_allclose(after, before, rtol=2e-3)


@pytest.mark.parametrize("seed", range(4))
def test_unrelated_curves_are_not_reliable(seed):
    assert not quick(observe(1e6, seed=seed)).reliable


@pytest.mark.slow
def test_a_line_may_vary_on_its_own_too(echo):
    line, extra = echo.band == "line", observe(1e6, width=0.5, seed=9).select(bands=["line"])
    added = 0.6 * np.interp(echo.time, extra.time, extra.value) * line
    fit = quick(echo.replace(value=echo.value + added))
    row = fit.summary().loc["lag[line]"]
    assert fit.reliable and abs(row["mean"] - 14) < 3.5 * row["sd"] < 4
    # This noise has the driver's spectrum, so the data cannot say which of the curves has it.
    assert fit.centre["red_rms"].max() > 0.2 > quick(echo).centre["red_rms"].max()


def test_noise_that_is_quicker_than_the_echo_is_put_in_the_line():
    lc = observe(14.0, width=8.0)
    quick_noise = jaxdrw.Params(mu=0.0, sigma=0.2, tau=4.0, rho=1.0)
    added = jaxdrw.simulate(quick_noise, lc.time, None, 1e-6, seed=5).value * (lc.band == "line")
    found, without = (
        quick(curve).summary().loc["log10_red_rms[line]"]
        for curve in (lc.replace(value=lc.value + added), lc)
    )
    assert abs(found["mean"] - np.log10(0.2 * np.sqrt(2))) < 3 * found["sd"] < 0.3
    assert without["upper"] < found["lower"] - 0.2


@pytest.mark.slow
def test_the_centroid_is_shown_and_a_disagreement_is_only_a_warning(echo):
    fit = quick(echo)
    found = fit.centroids().loc["line"]
    assert (
        abs(found["median"] - 14.7) < 3.5 * found["sd"] < 4 and "centroid_differs" not in fit.flags
    )
    assert f"{found['median']:.2f}" in repr(fit)
    wrong = quick(echo, model=jaxdrw.DRW(priors="quasar", fixed={"lag": 5.0}))
    assert "centroid_differs" in wrong.flags and wrong.reliable


def test_a_survey_of_campaigns(echo, tmp_path):
    (tmp_path / "curves").mkdir()
    save_csv(echo, tmp_path / "curves" / "one.csv")
    out = str(tmp_path / "lags.csv")
    options = ["--task", "lag", "--window", "0", "40", "--workers", "1", "--out", out]
    assert main(["survey", str(tmp_path / "curves"), *options]) == 0
    row, fit = jaxdrw.survey.read_table(out).iloc[0], quick(echo, window=(0, 40))
    assert row["reliable"] and row["lag_line"] == pytest.approx(fit.centre["lag"][0])
    assert row["centroid_line"] == pytest.approx(fit.centroids()["median"]["line"])


def test_a_lag_that_hangs_on_the_shape_is_flagged():
    # A sharp core, which a pure shift locks on to, and a broad tail that holds the median.
    time = np.random.default_rng(2).uniform(0, 400, 110)
    echoes = {"lags": {"core": 5.0, "tail": 30.0}, "widths": {"core": 0.3, "tail": 15.0}}
    band = np.repeat(["continuum", "core", "tail"], 110)
    parts = jaxdrw.simulate_lags(DRIVER, np.tile(time, 3), band, 0.03, **echoes, seed=2)
    value = parts.value + 1.5 * (parts.band == "core") * np.roll(parts.value, -1)
    lc = parts.replace(value=value, keep=parts.band != "tail")
    assert "response_shape" in quick(lc, window=(0, 60)).flags
    assert "response_shape" not in quick(observe(14.0, width=0.3)).flags


def test_the_command_reads_what_simulate_writes(tmp_path, capsys):
    path = str(tmp_path / "echo.csv")
    cadence = ["--points", "110", "--days", "200", "--sigma", "0.05", "--unit", "flux"]
    assert (
        main(["simulate", "--lags", "line=9", "--widths", "line=2", *cadence, "--out", path]) == 0
    )
    assert main(["lag", path, "--method", "map", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["reliable"]
    assert report["modes"][0]["location"]["lag[line]"] == pytest.approx(9, abs=1)


def test_bad_input_is_named(echo):
    late = echo.replace(time=echo.time + 50000 * (echo.band == "line"))
    for lc, options, message in [
        (echo.select(bands=["line"]), {}, "only one band"),
        (echo, {"reference": "V"}, "reference 'V' is unknown; the bands are continuum, line"),
        (late, {}, "never overlap"),
        (echo, {"response": "tophat"}, "response must be"),
        (echo, {"model": jaxdrw.DRW(correlation="independent")}, "one process drives"),
    ]:
        with pytest.raises(jaxdrw.InputError, match=message):
            jaxdrw.fit_lags(lc, **options)


@pytest.mark.parametrize(
    ("name", "redshift", "published", "error"),
    [("Mrk335", 0.0258, 14.0, 0.9), ("3C120", 0.033, 25.6, 2.4), ("Mrk6", 0.0188, 10.2, 1.2)],
)
@pytest.mark.slow
def test_real_lines_agree_with_the_published_lags(data, name, redshift, published, error):
    files = [data / "reverberation" / f"{name}_{part}.txt" for part in ("continuum", "hbeta")]
    fit = quick(jaxdrw.read(files, unit="flux"), redshift=redshift)
    row = fit.summary().loc[f"lag_rest[{name}_hbeta]"]
    assert abs(row["mean"] - published) < 3 * np.hypot(error, row["sd"])
    assert row["sd"] <= 2.5 * error
