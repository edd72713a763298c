"""Scores of new points, against a dense Gaussian of each object's whole history."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxdrw
from jaxdrw.cli.main import main
from jaxdrw.tasks.monitor import scores as scoring
from tests import oracle
from tests.survey_cases import curve, long_table

NUMBERS = ["predicted", "sd", "z", "p_value", "running_score"]
WHOLE = {100: curve(0, points=30), 101: curve(1, points=30), 102: curve(2, "r", points=30)}
EARLIER = {id: lc.replace(keep=lc.time < np.unique(lc.time)[24]) for id, lc in WHOLE.items()}


def as_points(curves):
    names = {"object_id": "id", "mjd": "time", "magerr": "error"}
    return long_table(curves).rename(columns=names)


LATER = as_points(
    {id: lc.replace(keep=lc.time > EARLIER[id].time[-1]) for id, lc in WHOLE.items()}
).sample(frac=1, random_state=0, ignore_index=True)


def point(id=100, time=60100.0, band="g", mag=20.0, error=0.02):
    return {"id": id, "time": time, "band": band, "mag": mag, "error": error}


@pytest.fixture(scope="module")
def table():
    return jaxdrw.fit_many(EARLIER)


@pytest.fixture
def monitor(table):
    return jaxdrw.Monitor(table, EARLIER)


def dense(row, lc):
    """Each point's mean and SD given all those before it, from a Cholesky factor."""

    def of_bands(name):
        return np.array([row[f"{name}_{band}"] for band in lc.bands])

    rho = [[1, row["rho_g_r"]], [row["rho_g_r"], 1]] if len(lc.bands) == 2 else [[1]]
    variance = lc.error**2
    if "log10_tau_g" in row:
        sigma, tau = 10 ** of_bands("log10_sigma"), 10 ** of_bands("log10_tau")
        covariance = oracle.walk_covariance(sigma, tau, rho, lc.time, lc.band_index)
        scale, jitter = of_bands("error_scale"), 10 ** of_bands("log10_jitter")
        variance = variance * scale[lc.band_index] ** 2 + jitter[lc.band_index] ** 2
    else:
        names = ("rms", "damping_ratio", "natural_period", "tau_perturb")
        values = {name: 10 ** of_bands(f"log10_{name}") for name in names} | {"rho": np.array(rho)}
        covariance = oracle.dho_covariance(values, lc.time, lc.band_index)
    factor = np.linalg.cholesky(covariance + np.diag(variance))
    z = np.linalg.solve(factor, lc.value - of_bands("mu")[lc.band_index])
    return lc.value - z * np.diag(factor), np.diag(factor)


@pytest.mark.parametrize("kernel", ["walk", "oscillator"])
def test_scores_are_those_of_the_whole_history_singly_or_together(kernel, table):
    table = table if kernel == "walk" else jaxdrw.fit_many(EARLIER, jaxdrw.DHO(priors="paper"))
    together, singly = (jaxdrw.Monitor(table, EARLIER) for _ in range(2))
    scores = together.update(LATER)
    assert list(scores["id"]) == list(LATER["id"]) and (scores["status"] == "ok").all()
    for _, row in table.iterrows():
        found = scores[scores["id"] == row["id"]].sort_values(["time", "band"])
        mean, sd = (part[-len(found) :] for part in dense(row, WHOLE[row["id"]]))
        np.testing.assert_allclose(found["predicted"], mean, rtol=0, atol=1e-9)
        np.testing.assert_allclose(found["sd"], sd, rtol=1e-7)
        np.testing.assert_allclose(found["z"], (found["value"] - mean) / sd, atol=1e-6)

    order = LATER.sort_values(["time", "band"]).index
    one_by_one = pd.concat(singly.update(LATER.loc[[row]]) for row in order)
    np.testing.assert_allclose(one_by_one[NUMBERS], scores.loc[order, NUMBERS], atol=1e-9)
    whole = jaxdrw.Monitor(table, WHOLE).predict(100, [60050, 60400])
    for each in (together, singly):
        found = each.predict(100, [60050, 60400])
        np.testing.assert_allclose([found.mean, found.sd], [whole.mean, whole.sd], atol=1e-10)


def test_a_forecast_is_that_of_a_single_fit(monitor, table):
    row, times = table.iloc[0], [60400.0, 60050.0]
    names = ("sigma", "tau", "jitter")
    sigma, tau, jitter = (
        10 ** row[[f"log10_{n}_g", f"log10_{n}_r"]].to_numpy(float) for n in names
    )
    rho, lc = [[1, row["rho_g_r"]], [row["rho_g_r"], 1]], EARLIER[100]
    params = jaxdrw.Params(row[["mu_g", "mu_r"]].to_numpy(float), sigma, tau, rho)
    scale = row[["error_scale_g", "error_scale_r"]].to_numpy(float)
    lc = lc.replace(error=np.hypot(scale[lc.band_index] * lc.error, jitter[lc.band_index]))
    expected, found = jaxdrw.predict(params, lc, times), monitor.predict(100, times)
    np.testing.assert_allclose([found.mean, found.sd], [expected.mean, expected.sd], atol=1e-9)
    with pytest.raises(jaxdrw.InputError, match="predict later times"):
        monitor.predict(100, 58000)
    with pytest.raises(jaxdrw.InputError, match="no fitted object 7"):
        monitor.predict(7, 60400)


def test_scoring_changes_nothing_and_no_point_counts_twice(monitor):
    first = monitor.score(LATER)
    pd.testing.assert_frame_equal(monitor.score(LATER), first)
    pd.testing.assert_frame_equal(monitor.update(LATER), first)
    forecast = monitor.predict(100, 60400)
    assert set(monitor.update(LATER)["status"]) == {"already_seen", "too_old"}
    np.testing.assert_array_equal(monitor.predict(100, 60400).mean, forecast.mean)


def test_each_point_has_a_row_and_a_status(table):
    table = table.assign(status=["ok", "not_converged", "ok"])
    monitor, last = jaxdrw.Monitor(table, EARLIER), EARLIER[100].time[-1]
    expected = [
        (point(), "ok"),
        (point(), "already_seen"),
        (point(band="r"), "ok"),
        (point(id=7), "unknown_object"),
        (point(id=101), "not_fitted"),
        (point(band="z"), "unknown_band"),
        (point(id=102), "unknown_band"),
        (point(time=last), "already_seen"),
        (point(time=last - 1), "too_old"),
        (point(time=60200, mag=np.nan), "unusable"),
        (point(time=60201, error=-1), "unusable"),
    ]
    scores = monitor.score(pd.DataFrame([row for row, _ in expected]))
    assert list(scores["status"]) == [status for _, status in expected]
    assert (scores[NUMBERS].notna().all(axis=1) == (scores["status"] == "ok")).all()
    assert ((scores["message"] != "") == (scores["status"] == "unusable")).all()
    in_flux = pd.DataFrame([point()]).rename(columns={"mag": "flux"})
    assert list(monitor.score(in_flux)["status"]) == ["other_unit"]
    assert monitor.score(LATER[:0]).columns.equals(scores.columns)


def test_points_may_come_in_any_form(monitor, tmp_path):
    """A night has one point of each object, so its ids do not repeat."""
    night = pd.DataFrame([point(id, band="r", mag=20 + id / 1e3) for id in (102, 100, 101)])
    expected = monitor.score(night)
    assert (expected["status"] == "ok").all()
    night.to_csv(tmp_path / "night.csv", index=False)
    night.to_parquet(tmp_path / "night.parquet")
    curves = {
        row.id: jaxdrw.LightCurve([row.time], [row.mag], [row.error], band=[row.band])
        for row in night.itertuples()
    }
    in_jd = night.assign(time=night["time"] + 2400000.5)
    named = night.astype({"id": str}).rename(columns={"id": "diaObjectId"})
    for form in (tmp_path / "night.csv", tmp_path / "night.parquet", curves, in_jd, named):
        pd.testing.assert_frame_equal(monitor.score(form), expected)
    LATER.to_csv(tmp_path / "ungrouped.csv", index=False)
    pd.testing.assert_frame_equal(monitor.score(tmp_path / "ungrouped.csv"), monitor.score(LATER))


@pytest.mark.parametrize(
    ("column", "labels", "fitted_as"),
    [("instrument", ["P48", "P60"], "P60"), ("field", ["686", "1731"], "field2")],
)
def test_each_instrument_keeps_its_zero_point(column, labels, fitted_as, tmp_path):
    def shifted(lc, id):
        is_second = np.arange(len(lc)) // 2 % 2 == 1
        named = np.array([str(int(label) + id) if label.isdigit() else label for label in labels])
        points = as_points({id: lc}).assign(mag=lc.value + 0.5 * is_second)
        points[column] = named[1 * is_second]
        if column == "field":  # as ZTF's forced photometry has them, in microjanskys
            names = {"time": "jd", "mag": "forcediffimflux", "error": "forcediffimfluxunc"}
            points = points.rename(columns=names).assign(zpdiff=23.9)
        return points

    earlier = pd.concat([shifted(EARLIER[id], id) for id in (100, 101)])
    table = jaxdrw.fit_many(earlier)
    assert list(table.filter(regex="zero_point.*_g$")) == [f"zero_point_{fitted_as}_g"]
    jaxdrw.Monitor(table, earlier).save(tmp_path / "monitor.npz")
    monitor = jaxdrw.load(tmp_path / "monitor.npz")
    later = shifted(WHOLE[100], 100)[48:]
    scores = monitor.score(later)
    row = table.iloc[0]
    offsets = row[[f"zero_point_{fitted_as}_{band}" for band in WHOLE[100].band]].to_numpy(float)
    has_offset = np.arange(60) // 2 % 2 == 1
    value = shifted(WHOLE[100], 100).iloc[:, 1].to_numpy() - offsets * has_offset
    mean, sd = dense(row, WHOLE[100].replace(value=value))
    np.testing.assert_allclose(scores["z"], ((value - mean) / sd)[48:], atol=1e-7)
    # A point with no label is taken for one of the instrument that observed last.
    second = later.iloc[2:4]
    assert monitor.score(second.drop(columns=column))["z"].equals(monitor.score(second)["z"])


def test_a_fade_that_the_fit_kept_is_in_the_state():
    lc = EARLIER[100]
    faded = {1: lc.replace(value=lc.value + 3.0 * (np.arange(48) >= 42))}
    table = jaxdrw.fit_many(faded)
    monitor = jaxdrw.Monitor(table, faded)
    np.testing.assert_allclose(
        monitor.predict(1, lc.time[-1]).mean[0], faded[1].value[-2:], atol=0.1
    )


def test_a_wild_point_does_not_spoil_the_next_scores(monitor):
    after = pd.DataFrame([point(time=60101.0), point(time=60101.0, band="r")])
    expected = monitor.score(after)
    (wild,) = monitor.update(pd.DataFrame([point(mag=17.0)])).itertuples()
    assert wild.wild and wild.z < -10 and 1e-6 < wild.p_value < 2e-3
    np.testing.assert_allclose(monitor.score(after)["z"], expected["z"], atol=1e-10)
    assert monitor.due().empty


def test_several_odd_points_in_a_row_make_an_object_due(monitor, table):
    times = 60100.0 + np.arange(6)
    running = monitor.update(odd := pd.DataFrame(point(time=t, mag=18.5) for t in times))[
        "running_score"
    ]
    assert (np.diff(running[:3], prepend=0) > 3).all() and running[2] > 20
    level = monitor.predict(102, 60100).mean[0, 0]
    quiet = pd.DataFrame(point(102, 60100.0 + day, "r", level) for day in range(10))
    assert monitor.update(quiet[:9])["running_score"].max() == 0
    assert list(monitor.due()["id"]) == [100]
    monitor.update(quiet[9:])
    due = monitor.due()[["id", "reason", "new_points"]].to_numpy().tolist()
    assert due == [[100, "changed", 6], [102, "more_data", 10]]

    other = monitor.predict(102, 60400).mean
    refitted = pd.concat([as_points({100: EARLIER[100], 103: EARLIER[101]}), odd])
    monitor.refresh(table[:2].assign(id=[100, 103]), refitted)
    assert len(monitor) == 4 and list(monitor.due()["id"]) == [102]
    np.testing.assert_array_equal(monitor.predict(102, 60400).mean, other)
    np.testing.assert_allclose(monitor.predict(103, 60400).mean, monitor.predict(101, 60400).mean)


def test_the_p_value_is_the_tail_of_its_mixture():
    rng, n = np.random.default_rng(0), 400_000
    z = np.where(rng.random(n) < 0.01, rng.standard_cauchy(n), rng.standard_t(2 / 0.4**2, n))
    p = scoring.p_values(z, np.full(n, 0.4))
    for level in (0.5, 0.01, 0.001):
        assert np.mean(p < level) == pytest.approx(level, abs=4 * np.sqrt(level / n))


@given(st.lists(st.tuples(st.integers(0, 2), st.floats(1e-9, 1)), min_size=1, max_size=20))
def test_the_running_score_is_its_recursion(points):
    slot, p = map(np.array, zip(*sorted(points, key=lambda pair: pair[0]), strict=True))
    score, expected = [0.0, 3.0, 30.0], []
    found = scoring.running_scores(p, slot, np.array(score))
    for at, chance in zip(slot, p, strict=True):
        score[at] = max(0, score[at] - np.log(chance) - 2)
        expected.append(score[at])
    np.testing.assert_allclose(found, expected, atol=1e-10)


def test_a_history_longer_than_one_call_and_many_objects_share_a_program(table, compilations):
    lc = curve(5, points=2100)
    row = table.iloc[0]
    monitor = jaxdrw.Monitor(table[:1], {100: lc.replace(keep=np.arange(4200) < 4190)})
    last = lc.replace(keep=np.arange(4200) >= 4100)  # earlier points are forgotten by now
    monitor.score(LATER)
    with compilations() as seen:
        found = monitor.score({100: lc.replace(keep=np.arange(4200) >= 4190)})
    assert not seen
    np.testing.assert_allclose(found["predicted"], dense(row, last)[0][-10:], atol=1e-6)


def test_a_saved_monitor_carries_on_and_damage_is_named(monitor, tmp_path):
    early = LATER["time"] < LATER["time"].median()
    monitor.update(LATER[early])
    monitor.save(path := tmp_path / "monitor.npz")
    loaded = jaxdrw.load(path)
    pd.testing.assert_frame_equal(loaded.update(LATER), monitor.update(LATER))
    assert repr(loaded) == "<Monitor: 3 objects, drw in g, r>"
    whole = path.read_bytes()
    middle = whole.index(b"objects/mean.npy") + 200
    for damaged in (whole[: len(whole) // 2], whole[:middle] + b"\1\2\3" + whole[middle + 3 :]):
        path.write_bytes(damaged)
        with pytest.raises(jaxdrw.InputError, match=r"monitor\.npz"):
            jaxdrw.load(path)


@pytest.mark.parametrize("version", [1, 2])
def test_a_file_of_each_version_opens(version):
    """It was saved from these curves. A later fit of them may differ within its tolerance."""
    stored = jaxdrw.load(Path(__file__).with_name(f"version_{version}.npz"))
    assert stored.model.rescale == (version > 1)
    monitor = jaxdrw.Monitor(jaxdrw.fit_many(EARLIER, stored.model), EARLIER)
    np.testing.assert_allclose(stored.update(LATER)["z"], monitor.update(LATER)["z"], atol=0.05)


def test_a_kill_during_a_save_loses_nothing(monitor, tmp_path):
    monitor.save(path := tmp_path / "monitor.npz")
    before = path.read_bytes()
    script = """
import os, sys, numpy, jaxdrw
monitor = jaxdrw.load(sys.argv[1])
def die(file, **arrays):
    file.write(b"half a file")
    file.flush()
    os.kill(os.getpid(), 9)
numpy.savez = die
monitor.save(sys.argv[1])
"""
    assert subprocess.run([sys.executable, "-c", script, path], check=False).returncode == -9
    assert path.read_bytes() == before


def test_what_cannot_be_monitored_is_refused(table, caplog):
    bare, red = table.copy(), table.copy()
    bare.attrs = {}
    red.attrs["settings"]["model"]["red_noise"] = True
    in_flux = {id: lc.replace(unit="flux") for id, lc in EARLIER.items()}
    for given_table, curves, message in [
        (bare, EARLIER, "settings in its `attrs`"),
        (red, EARLIER, "option red_noise"),
        (table.drop(columns="log10_tau_g"), EARLIER, "lacks log10_tau"),
        (table.drop(columns="rho_g_r"), EARLIER, "lacks rho_g_r"),
        (table.iloc[[0, 0]], EARLIER, "repeats the id 100"),
        (table.assign(status="failed"), EARLIER, "no object whose status is ok"),
        (table, {7: EARLIER[100]}, "100, 101, 102"),
        (table, in_flux, "fits are in mag, but the curves in flux"),
    ]:
        with pytest.raises(jaxdrw.InputError, match=message):
            jaxdrw.Monitor(given_table, curves)
    monitor = jaxdrw.Monitor(table, {100: EARLIER[100]})
    assert "2 of the table's objects have no light curve" in caplog.text
    assert list(monitor.score(pd.DataFrame([point(101)]))["status"]) == ["not_fitted"]


def test_the_figure_has_the_oddest_object(monitor):
    scores = monitor.score(pd.concat([LATER, pd.DataFrame([point(101, mag=17.0)])]))
    main, below = monitor.plot(scores, history=EARLIER[101]).axes
    assert main.get_title("right") == "101" and main.yaxis_inverted() and below.get_ylabel() == "z"
    monitor.update(LATER)
    with pytest.raises(jaxdrw.InputError, match="before update"):
        monitor.plot(scores)


def test_the_commands(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    as_points(EARLIER).to_csv("curves.csv", index=False)
    odd = pd.DataFrame([point(102, band="r", mag=17.0), point(7)])
    pd.concat([LATER, odd]).to_csv("night.csv", index=False)

    def run(command, status=0):
        assert main(command.split()) == status
        return "".join(capsys.readouterr())

    run("survey curves.csv --out fits.parquet")
    assert "3 objects in g, r" in run("monitor fits.parquet curves.csv --out watch.npz")
    assert "--refresh" in run("monitor fits.parquet curves.csv --out watch.npz", 2)
    assert "input" in run("score watch.npz night.csv --out night.csv", 2)
    text = run("score watch.npz night.csv --out scores.csv --plot odd.png")
    assert text.splitlines()[2].split()[0] == "102" and "1  unknown_object" in text
    scores = pd.read_csv("scores.csv")
    assert len(scores) == len(LATER) + 2 and scores["id"].iloc[[0, -1]].tolist() == [102, 7]
    assert Path("odd.png").stat().st_size > 1000
    found = json.loads(run("score watch.npz night.csv --update --json --top 1"))
    assert found["status"] == {"ok": len(LATER) + 1, "unknown_object": 1}
    assert [each["id"] for each in found["objects"]] == [102]
    assert "no point could be scored" in run("score watch.npz night.csv --update")
    assert "would lose" in run("monitor fits.parquet curves.csv --out watch.npz --refresh", 2)
    run("monitor fits.parquet curves.csv --out watch.npz --overwrite")
    run("monitor fits.parquet curves.csv --out watch.npz --refresh")
    assert json.loads(run("score watch.npz night.csv --json"))["status"] == found["status"]
