"""The releases' surveys, stopped or finished, carry on under the models that they stored."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal
from pyarrow import array, parquet

import jaxdrw
from jaxdrw.cli.main import main
from jaxdrw.models.source import source_json
from jaxdrw.survey import read_table
from tests.released import curves, surveys
from tests.released.record import RECORDED

FIRST, LAST = "86c405e", "e6233f7"
MARK = "from the release"  # put in stored rows: one that is fitted again loses it
EVERY = [(path.parts[-3], path.stem) for path in sorted(RECORDED.glob("*/finished/*.parquet"))]


def cases(is_quick):
    marks = [() if is_quick(*case) else pytest.mark.slow for case in EVERY]
    return [pytest.param(*case, marks=mark) for case, mark in zip(EVERY, marks, strict=True)]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def copy(release, stage, name):
    for path in (RECORDED / release / stage).glob(f"{name}*"):
        shutil.copy(path, path.name)
    return Path(name)


def released(release, name):
    """A checksum is the program's own record, which a later release may bring up to date."""
    return read_table(RECORDED / release / "finished" / name).drop(columns="checksum")


def marked(out):
    """Mark the rows of a stopped run, and return their ids."""
    with closing(sqlite3.connect(f"{out}.partial")) as journal, journal:
        journal.execute("UPDATE rows SET message = ?", [MARK])
        return [id for (id,) in journal.execute("SELECT id FROM rows")]


# A population ends with NUTS.
@pytest.mark.parametrize(("release", "name"), cases(lambda _, name: name != "population"))
def test_a_finished_table_is_not_fitted_again(release, name, caplog):
    table = parquet.read_table(out := copy(release, "finished", f"{name}.parquet"))
    place = table.schema.get_field_index("message")
    marks = array([MARK] * len(table))
    parquet.write_table(table.set_column(place, table.field(place), marks), out)

    command, before = surveys.prepare(name), released(release, out).assign(message=MARK)
    for _ in range(1 if name == "population" else 2):  # the second finds today's format
        assert main(command) == 0
        now = read_table(out)
        assert_frame_equal(now[before.columns], before, check_exact=True)
    assert now.attrs["format_version"] == 2
    assert "carries on under the model that it was begun with" in caplog.text


@pytest.mark.parametrize(("release", "name"), cases(lambda *case: case == (LAST, "fit")))
def test_a_killed_survey_carries_on(release, name, tmp_path):
    out = copy(release, "stopped", f"{name}.parquet")
    before = released(release, out)
    kept = before["id"].isin(marked(out))
    assert 0 < kept.sum() < len(before)
    before.loc[kept, "message"] = MARK

    assert main(surveys.prepare(name)) == 0
    now = read_table(out)
    assert ("variable" in now) == ("variable" in before)  # no stored row gains a false verdict
    assert_frame_equal(now.loc[kept, before.columns], before[kept], check_exact=True)
    # Warnings, verdicts and errors may be corrected, and an optimiser may take other steps.
    estimates = ["status", *(name for name in before.select_dtypes(float) if name[-3:] != "_sd")]
    now, before = now[~kept], before[~kept]
    if name in ("flare", "change"):  # the priors of their shapes and sizes are wider now
        estimates = [column for column in estimates if f"{column}_sd" in before]
        errors = [f"{column}_sd" for column in estimates]
        errors = (now[errors] ** 2 + before[errors] ** 2).to_numpy() ** 0.5
        sds = (abs(now[estimates] - before[estimates]) / errors).max(skipna=False)
        assert not sds[~(sds < 2)].to_dict()
        estimates = ["status", "false_alarm"]
    assert_frame_equal(now[estimates], before[estimates], rtol=1e-2, atol=1e-2)
    assert list(tmp_path.glob(f"{out}*")) == [tmp_path / out]


def test_a_finished_csv_table_is_not_fitted_again(monkeypatch):
    out, before = copy(FIRST, "finished", "fits.csv"), released(FIRST, "fits.csv")
    monkeypatch.setattr("jaxdrw.survey.chunks._unfitted", pytest.fail)
    jaxdrw.fit_many(curves.write_survey(Path("few"), len(before)), out=out, workers=1)
    assert_frame_equal(read_table(out)[before.columns], before, check_exact=True)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("fit", {}),
        ("fit", {"model": jaxdrw.DRW()}),
        ("fit_plain", {}),
        ("fit_plain", {"plain": True}),
        ("delay", {"task": "delay"}),
        ("period", {"task": "period", "simulations": 32}),
    ],
)
def test_python_carries_on_too(name, arguments, monkeypatch):
    out = copy(LAST, "finished", f"{name}.parquet")
    surveys.prepare(name)
    monkeypatch.setattr("jaxdrw.survey.chunks._unfitted", pytest.fail)
    table = jaxdrw.fit_many("curves", out=out, workers=1, **arguments)
    assert table.attrs["settings"]["model"] == released(LAST, out).attrs["settings"]["model"]


@pytest.mark.parametrize("stage", ["stopped", "finished"])
@pytest.mark.parametrize(
    ("name", "more"),
    [
        ("fit", "--plain"),
        ("fit", "--offsets"),
        ("fit", "--priors paper"),
        ("fit", "--timescale shared"),
        ("fit_plain", "--jitter"),
        ("fit_pooled", "--clip"),
        ("fit", "--priors pooled --plain"),
        ("delay", "--plain"),
        ("delay", "--no-clip"),
        ("delay", "--no-offsets"),
        ("period", "--no-clip"),
        ("delay", "--priors pooled"),
        ("delay", "--window -31 30"),
        ("lag", "--response shift"),
        ("period", "--periods 10 50"),
        ("period", "--simulations 999"),
    ],
)
def test_a_command_that_names_another_model_is_refused(name, more, stage, capsys):
    out = copy(LAST, stage, f"{name}.parquet")
    before = out.read_bytes() if stage == "finished" else marked(out)
    assert main([*surveys.prepare(name), *more.split()]) == 2
    assert "other settings" in capsys.readouterr().err
    assert (out.read_bytes() if stage == "finished" else marked(out)) == before


@pytest.mark.parametrize(
    ("words", "changes"),
    [
        ("--task fit --noise student", {"noise": "student", "jitter": False, "clip": False}),
        ("--task fit --timescale shared", {"timescale": "shared"}),
        ("--task fit --correlation independent", {"correlation": "independent", "base": "quasar"}),
        (
            "--task fit --sigma2-scale 1e-4",
            {"sigma2_scale": 1e-4, "jitter": False, "clip": False},
        ),
        ("--task period --simulations 32 --priors paper", {"base": "paper"}),
        ("--task delay --window -30 30 --priors paper", {"base": "paper"}),
        ("--task delay --window -30 30 --red-noise --jitter", {"jitter": True}),
        (
            "--task lag --window -15 20 --plain",
            {"red_noise": False, "clean": False, "response": "gamma"},
        ),
        (
            "--task delay --microlensing poly:2",
            {"microlensing": "poly:2", "base": "paper", "window": None}
            | dict.fromkeys(
                ("red_noise", "intercalibrate", "clean", "smoothing", "unequal"), False
            ),
        ),
    ],
)
def test_the_command_that_began_a_run_carries_it_on(words, changes):
    """`changes` turn the last release's default model into the one that it gave the command."""
    name = words.split()[1]
    table = parquet.read_table(out := copy(LAST, "finished", f"{name}.parquet"))

    def changed(entries):
        return entries | {key: changes[key] for key in changes.keys() & entries}

    metadata = json.loads(table.schema.metadata[b"jaxdrw"], object_hook=changed)
    source = source_json(metadata["settings"]["model"])
    if not source.get("clip", True):
        del source["clip"]
    metadata["settings"]["priors"] = jaxdrw.Priors.from_json(source["priors"]).name
    parquet.write_table(table.replace_schema_metadata({"jaxdrw": json.dumps(metadata)}), out)
    before = read_table(out)
    surveys.prepare(name)
    assert main(["survey", "curves", "--out", str(out), "--workers", "1", *words.split()]) == 0
    assert read_table(out)["log_likelihood"].equals(before["log_likelihood"])


def test_a_whole_model_that_differs_is_refused():
    out = copy(LAST, "finished", "fit_plain.parquet")
    surveys.prepare("fit_plain")
    with pytest.raises(jaxdrw.InputError, match=r"model.jitter was false.*name none"):
        jaxdrw.fit_many("curves", jaxdrw.DRW(), out=out, workers=1)
