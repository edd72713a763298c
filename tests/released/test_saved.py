"""What the releases saved opens whole, with the model that made it."""

import json

import numpy as np
import pandas as pd
import pytest

import jaxdrw
from jaxdrw.survey.job import changes
from tests.released import saved, surveys
from tests.released.record import RECORDED

LAST = "e6233f7"
REPORTS = {
    (path.parent.name, name): report
    for path in sorted(RECORDED.glob("*/saved.json"))
    for name, report in json.loads(path.read_text("utf-8")).items()
}


def flat(model):
    """A task's options with its source's. A switch that both have is on if either is."""
    source = model.get("source", {})
    return source | {name: at or source.get(name, at) for name, at in model.items() if at != source}


def assert_same_model(stored, model):
    """Every stored option holds, and each that came later is off."""
    stored, now = flat(stored), flat(json.loads(json.dumps(model.to_json())))
    assert now["rescale"] is False
    if isinstance(model, jaxdrw.Lens | jaxdrw.Reverberation):  # they had these without saying so
        stored |= {"jitter": True, "uniform": True}
    for name, before, after in changes(stored, now):
        assert before is None and after is False, name


@pytest.mark.parametrize(("release", "name"), [key for key in REPORTS if key[1] != "monitor"])
def test_a_saved_result_opens_whole(release, name):
    before, result = REPORTS[release, name], saved.load(release, name)
    assert_same_model(before["model"], result.model)
    now = saved.reported(result)
    for key in before.keys() & {"flags", "warnings", "points", "clipped"}:
        assert now[key] == before[key]
    summary, stored = (pd.DataFrame(report["summary"]).T for report in (now, before))
    # An optimum's errors are finite differences, whose last digits depend on the processor.
    pd.testing.assert_frame_equal(summary, stored, rtol=1e-7, atol=1e-8)
    if "prediction" in before:
        found, expected = now["prediction"], before["prediction"]
        np.testing.assert_allclose(found["mean"], expected["mean"], rtol=1e-9)
        if result.method == "nuts":
            np.testing.assert_allclose(found["sd"], expected["sd"], rtol=1e-9)


def test_a_saved_result_saves_again_unchanged(tmp_path):
    (first := saved.load(LAST, "clipped")).save(tmp_path / "again.nc")
    second = jaxdrw.load(tmp_path / "again.nc")
    assert second.model == first.model and second.summary().equals(first.summary())
    assert len(second.outliers) == 1 and "zero_point[south,g]" in second.summary().index


def test_saved_delays_export_what_they_did(tmp_path):
    saved.load(LAST, "delays").export(tmp_path / "now.json")
    paths = RECORDED / LAST / "saved" / "delays.json", tmp_path / "now.json"
    before, now = (json.loads(path.read_text("utf-8")) for path in paths)
    for key, value in before.items():
        if key in ("mean", "covariance", "draws"):
            np.testing.assert_allclose(now[key], value, rtol=1e-9)
        else:
            assert now[key] == value


@pytest.mark.parametrize("made_from", ["file", "table"])
def test_a_monitor_scores_as_it_did(made_from):
    if made_from == "file":
        monitor = saved.load(LAST, "monitor")
    else:
        objects = {f"q{number:02}": lc for number, lc in enumerate(surveys.quasars(6))}
        monitor = jaxdrw.Monitor(RECORDED / LAST / "finished" / "fit.parquet", objects)
    before = REPORTS[LAST, "monitor"]
    assert_same_model(before["model"], monitor.model)
    expected = pd.DataFrame(before["scores"])
    now = pd.DataFrame(saved.scores(monitor))[expected.columns]
    pd.testing.assert_frame_equal(now, expected, rtol=1e-7)
    assert now["wild"].tolist() == [False] * 5 + [True]
