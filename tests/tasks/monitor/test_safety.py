"""A monitor loses no points or scores, and no one point or jump spoils it for good."""

import json

import numpy as np
import pandas as pd
import pytest

import jaxdrw
from jaxdrw.cli.main import main
from tests.survey_cases import curve, long_table

CURVES = {100: curve(0), 101: curve(1), 102: curve(2)}
LAST = CURVES[100].time[-1]


def nights(days, change=0.0, id=100):
    """Points in both bands that repeat the object's last values."""
    lc = CURVES[id]
    time, value = np.repeat(lc.time[-1] + np.array(days), 2), np.tile(lc.value[-2:], len(days))
    columns = {"id": id, "time": time, "band": list("gr") * len(days)}
    return pd.DataFrame(columns | {"mag": value + change, "error": 0.02})


@pytest.fixture(scope="module")
def table():
    return jaxdrw.fit_many(CURVES)


@pytest.fixture
def monitor(table):
    return jaxdrw.Monitor(table, CURVES)


def test_a_repeated_update_keeps_the_nights_scores(monitor, tmp_path, capsys):
    monitor.save(path := tmp_path / "monitor.npz")
    nights([1, 2]).to_csv(points := tmp_path / "tonight.csv", index=False)
    out, plot = tmp_path / "scores.csv", tmp_path / "odd.png"
    command = list(map(str, ["score", path, points, "--update", "--out", out, "--plot", plot]))
    assert main(command) == 0
    first = out.read_bytes(), capsys.readouterr().out
    assert main(command) == 0
    assert (out.read_bytes(), capsys.readouterr().out) == first
    assert (pd.read_csv(out)["status"] == "ok").all()


def test_of_two_updates_at_once_the_second_is_refused(monitor, tmp_path):
    monitor.save(path := tmp_path / "monitor.npz")
    first, second = jaxdrw.load(path), jaxdrw.load(path)
    for days in ([1], [2]):
        first.update(nights(days))
        first.save(path)
    second.update(nights([1], id=101))
    with pytest.raises(jaxdrw.InputError, match="Another process has updated"):
        second.save(path)
    assert set(jaxdrw.load(path).score(nights([2]))["status"]) == {"already_seen"}
    with first._versions.writing(path), pytest.raises(jaxdrw.InputError, match="Another process"):
        jaxdrw.load(path).save(path)
    assert list(tmp_path.iterdir()) == [path]


def test_an_exact_repeat_in_the_curves_counts_once(monitor, table):
    twice = jaxdrw.Monitor(table, pd.concat([long_table(CURVES)] * 2))
    assert twice.due().empty and twice.score(nights([1])).equals(monitor.score(nights([1])))


def test_a_refresh_rolls_no_state_back(monitor, table, caplog):
    monitor.update(nights([5]))
    with pytest.raises(jaxdrw.InputError, match="end before the monitor's states"):
        monitor.refresh(table[:1], {100: CURVES[100]})
    monitor.refresh(table, CURVES)
    assert "They are left out" in caplog.text
    assert set(monitor.score(nights([5]))["status"]) == {"already_seen"}


@pytest.mark.parametrize(
    "change",
    [
        lambda id, lc: curve(id),
        lambda id, lc: lc.replace(value=curve(id).value),
        lambda id, lc: lc.replace(keep=np.arange(48) < 40),
    ],
)
def test_curves_that_were_not_fitted_are_refused(change, monitor, table):
    others = {id: change(id, lc) for id, lc in CURVES.items()}
    for build in (jaxdrw.Monitor, monitor.refresh):
        with pytest.raises(jaxdrw.InputError, match="not those that were fitted"):
            build(table, others)


@pytest.mark.parametrize("time", [1.7e9, 10 * LAST, LAST + 30_000, 90_000.0])
def test_a_time_that_cannot_be_right_changes_nothing(time, monitor):
    expected = monitor.score(nights([3, 6]))
    found = monitor.update(pd.concat([nights([3]), nights([0]).assign(time=time)]))
    assert list(found["status"]) == ["ok", "ok", "unusable", "unusable"]
    assert "mistyped" in found["message"][2]
    np.testing.assert_allclose(monitor.score(nights([6]))["z"], expected["z"][2:])


def test_a_mistyped_night_that_could_be_right_is_overruled_by_the_next(monitor):
    monitor.update(nights([3, 203]))
    assert set(monitor.score(nights([2, 190]))["status"]) == {"too_old"}
    later = monitor.update(nights([6, 9]))
    assert (later["status"] == "ok").all() and (abs(later["z"]) < 3).all()
    assert set(monitor.score(nights([5]))["status"]) == {"too_old"}


def test_a_lasting_jump_is_followed_and_a_bad_night_is_not(monitor):
    assert not monitor.update(pd.concat([nights([1], 2.0), nights([2])]))["wild"][2:].any()
    faded = nights([3, 4, 5, 6, 7], 2.0)
    scores = monitor.score(faded)
    assert list(scores["wild"]) == [True] * 6 + [False] * 4
    assert monitor.due().empty and list(monitor.due(scores)["id"]) == [100]
    singly = pd.concat([monitor.update(faded[at : at + 1]) for at in range(10)])
    np.testing.assert_allclose(singly["z"], scores["z"])
    assert list(monitor.due()["reason"]) == ["changed"]


def test_a_refit_accepts_a_fade_although_it_clipped_another_point():
    days = 58000 + 3.0 * np.arange(24).repeat(2)
    truth = jaxdrw.Params([20, 20], [0.01, 0.01], [300, 300], 0.95, "gr")
    lc = jaxdrw.simulate(truth, days, list("gr") * 24, 0.02)
    faded = {1: lc.replace(value=lc.value + (np.arange(48) >= 40) - 5.0 * (np.arange(48) == 9))}
    table = jaxdrw.fit_many(faded)
    assert list(table["n_outliers"]) == [1]
    tonight = long_table(faded)[-2:].assign(mjd=days[-1] + 3)
    assert (abs(jaxdrw.Monitor(table, faded).score(tonight)["z"]) < 2).all()


def test_the_command_counts_tonights_scores_among_those_due(monitor, tmp_path, capsys):
    monitor.save(path := tmp_path / "monitor.npz")
    nights([1, 2, 3], 2.0).to_csv(points := tmp_path / "tonight.csv", index=False)
    main(["score", str(path), str(points), "--json"])
    assert json.loads(capsys.readouterr().out)["due_for_refit"] == 1


def test_any_damage_to_a_file_is_named_or_is_harmless(monitor, tmp_path):
    monitor.save(path := tmp_path / "monitor.npz")
    whole, expected, refused = path.read_bytes(), monitor.score(nights([1])), 0
    for place in range(5, len(whole), 23):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x28]) + whole[place + 1 :])
        try:
            opened = jaxdrw.load(path)
        except jaxdrw.InputError:
            refused += 1
        else:
            assert opened.score(nights([1])).equals(expected)
    assert refused > 100
