"""Lasting changes. The scan is tested beside those of periods and flares."""

import json
from dataclasses import replace

import numpy as np
import pytest

import jaxdrw
from jaxdrw.cli.main import main
from jaxdrw.io.write import save_csv
from jaxdrw.models.data import ANY_CELL, NO_CELL
from jaxdrw.statespace.likelihood import log_marginal
from jaxdrw.tasks.searches.changes import Change
from jaxdrw.tasks.searches.scan import Scanner
from jaxdrw.tasks.searches.signals import SearchModel
from tests import oracle
from tests.tasks.searches.test_find import QUICK, RHO, SIGMA, TAU, flaring, walk

pytestmark = pytest.mark.optimised

IN_A_SEASON, IN_A_GAP = 53800.0, 53620.0


def changing(time=IN_A_SEASON, days=40.0, size=1.0):
    """A fade of `size` in g, and 0.7 of it in r. It takes `days` from 10% of that to 90%."""
    lc = walk(1)
    share = 1 / (1 + 81.0 ** (-(lc.time - time) / days))
    return lc.replace(value=lc.value + size * np.where(lc.band == "g", 1.0, 0.7) * share)


@pytest.fixture(scope="module")
def found():
    return jaxdrw.find_changes(changing(), **QUICK)


@pytest.mark.slow
def test_a_fade_is_found_with_its_time_duration_and_sizes(found):
    table = found.summary()
    truths = {"change_time": IN_A_SEASON, "duration": 40, "amplitude[g]": -1, "amplitude[r]": -0.7}
    for name, truth in truths.items():
        assert abs(table["mean"][name] - truth) < 3.5 * table["sd"][name] < abs(truth), name
    assert found.false_alarm == 1 / 128 and found.converged and not found.concerns
    assert found.changes[0]["time"] == pytest.approx(table["mean"]["change_time"])


@pytest.mark.slow
def test_it_is_saved_predicted_and_drawn(found, tmp_path):
    found.save(tmp_path / "change.nc")
    loaded = jaxdrw.load(tmp_path / "change.nc")
    assert loaded.to_json() == found.to_json() and repr(loaded) == repr(found)
    assert loaded.plot().axes[1].get_xlabel() == "Days from the change"
    lc = found.lightcurve.select(bands=["g"])
    assert np.std(loaded.predict(lc.time).mean[:, 0] - lc.value) < 0.02


@pytest.mark.slow
def test_a_step_in_a_gap_or_with_another_instrument_is_named():
    lc = changing(IN_A_GAP, 5.0, 1.5)
    for switch, expected in {IN_A_GAP: True, 53100: False}.items():
        instrument = np.where(lc.time < switch, "old", "new")
        model = jaxdrw.DRW(offsets=not expected)
        found = jaxdrw.find_changes(lc.replace(instrument=instrument), model, **QUICK)
        assert found.false_alarm < 0.01 and "change_in_gap" in found.flags
        assert ("instrument_change" in found.concerns) == expected


@pytest.mark.slow
def test_offsets_hide_no_real_step_unsaid_and_make_no_false_one():
    def search(lc, is_new):
        return jaxdrw.find_changes(lc.replace(instrument=np.where(is_new, "new", "old")), **QUICK)

    lc, steady = changing(IN_A_GAP, 5.0, 1.5), walk(1)
    later = lc.time > IN_A_GAP
    absorbed = search(lc, later)
    assert absorbed.false_alarm > 0.01 and "large_offset" in absorbed.concerns
    quiet = search(steady, later)
    assert "no_overlap" in quiet.flags and not quiet.concerns

    in_turns = later & (np.arange(len(lc)) % 4 < 2)
    found = search(lc, in_turns)
    assert found.false_alarm < 0.01 and "instrument_change" not in found.flags
    assert search(steady.replace(value=steady.value + in_turns), in_turns).false_alarm > 0.01


@pytest.mark.slow
def test_the_command_and_a_survey_mark_a_flare_and_two_odd_last_nights(found, tmp_path, capsys):
    lc = walk(5)
    bad = lc.replace(value=lc.value + (lc.time > np.unique(lc.time)[-5]))
    (folder := tmp_path / "curves").mkdir()
    for name, lc in {"bad": bad, "change": changing(), "flare": flaring(53420.0)}.items():
        save_csv(lc, folder / f"{name}.csv")
    assert main(["changes", str(folder / "change.csv"), "--simulations", "127", "--json"]) == 0
    (change, *_) = json.loads(capsys.readouterr().out)["changes"]
    assert change["time"] == pytest.approx(found.changes[0]["time"])
    table = jaxdrw.fit_many(folder, task="change", **QUICK)
    assert list(table["flag_not_lasting"]) == [True, False, True] and table["false_alarm"][1] < 0.01
    assert table["change_time"][1] == pytest.approx(change["time"], abs=0.1)


def test_the_statistic_is_a_dense_bayes_factor_with_a_prior_that_is_smooth_in_colour():
    lc, signal = changing(), Change().as_searched()
    model = SearchModel.of(signal, jaxdrw.DRW(priors="pooled"), plain=True)
    data = replace(model.prepare(lc), cell=ANY_CELL)
    values = {"sigma": SIGMA, "tau": TAU, "rho": np.array(RHO)}
    values |= {"change_time": IN_A_SEASON, "duration": 40.0}
    x = data.log_wavelength
    prior = np.exp(-np.add.outer(x, x) / 2) * (1 + np.outer(x, x) / 4) + 0.07**2 * np.eye(2)
    bands, step = np.eye(2)[lc.band_index], 1 / (1 + 81.0 ** ((IN_A_SEASON - lc.time) / 40))
    noise = oracle.walk_covariance(SIGMA, TAU, RHO, lc.time, lc.band_index) + np.diag(lc.error**2)
    added = 0.7**2 * np.outer(step, step) * (bands @ prior @ bands.T)
    without, expected = (
        oracle.log_marginal(lc.value, covariance, bands, np.zeros(2), np.zeros(2))
        for covariance in (noise, noise + added)
    )
    assert x[0] < 0 < x[1]
    assert log_marginal(model.system(values, data)) == pytest.approx(float(expected))
    template = np.array([[IN_A_SEASON - lc.time[0], 40.0]])
    scanner = Scanner(model, values, replace(data, cell=NO_CELL), template)
    assert scanner.heights([data.value]).log_bayes[0, 0] == pytest.approx(float(expected - without))


def test_too_few_nights_are_refused():
    lc = walk()
    with pytest.raises(jaxdrw.InputError, match="3 nights on each side"):
        jaxdrw.find_changes(lc.replace(keep=np.arange(len(lc)) % 32 < 2))
