"""The first release's surveys, run with default settings, carry on under those settings."""

import shutil
import sqlite3
from contextlib import closing

import pytest
from pandas.testing import assert_frame_equal
from pyarrow import array, parquet

import jaxdrw
from jaxdrw.survey import read_table
from tests.released import curves, interface, record

OBJECTS, CSV_OBJECTS = 72, 3
MARK = "from the release"  # put in stored rows: one that is fitted again loses it


def by_function(source, out):
    jaxdrw.fit_many(source, out=out, workers=1)


def by_command(source, out):
    interface.run("survey", source, "--out", out, "--workers", 1)


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    return curves.write_survey(tmp_path_factory.mktemp("survey") / "curves", OBJECTS)


def released(name="fits.parquet"):
    return read_table(record.RECORDED / record.FIRST / "finished" / name)


def copy(stage, tmp_path):
    return shutil.copytree(record.RECORDED / record.FIRST / stage, tmp_path / stage)


@pytest.mark.parametrize("carry_on", [by_function, by_command])
def test_a_killed_survey_carries_on(carry_on, source, tmp_path):
    out = copy("stopped", tmp_path) / "fits.parquet"
    with closing(sqlite3.connect(f"{out}.partial")) as journal, journal:
        journal.execute("UPDATE rows SET message = ?", [MARK])
        stored = [id for (id,) in journal.execute("SELECT id FROM rows")]
    before = released()
    kept = before["id"].isin(stored)
    assert 0 < kept.sum() < len(before)
    before.loc[kept, "message"] = MARK

    carry_on(source, out)
    now = read_table(out)[before.columns]
    assert_frame_equal(now[kept], before[kept], check_exact=True)
    # Warnings may be reworded. Their flags stay, and ρ's prior can now raise one more.
    fitted = [name for name in before if name not in ("message", "flags", "flag_prior_sensitive")]
    assert (now["flag_prior_sensitive"] >= before["flag_prior_sensitive"]).all()
    assert_frame_equal(now.loc[~kept, fitted], before.loc[~kept, fitted], rtol=1e-3, atol=1e-3)
    assert list(out.parent.iterdir()) == [out]


@pytest.mark.parametrize("carry_on", [by_function, by_command])
def test_a_finished_table_is_not_fitted_again(carry_on, source, tmp_path):
    out = copy("finished", tmp_path) / "fits.parquet"
    table = parquet.read_table(out)
    place = table.schema.get_field_index("message")
    marks = array([MARK] * len(table))
    parquet.write_table(table.set_column(place, table.field(place), marks), out)

    carry_on(source, out)
    before = released().assign(message=MARK)
    assert_frame_equal(read_table(out)[before.columns], before, check_exact=True)


def test_a_finished_csv_table_is_not_fitted_again(tmp_path):
    out = copy("finished", tmp_path) / "fits.csv"
    few = curves.write_survey(tmp_path / "few", CSV_OBJECTS)
    before = released("fits.csv")
    assert interface.run("survey", few, "--out", out, "--workers", 1)["reused"] == len(before)
    assert_frame_equal(read_table(out)[before.columns], before, check_exact=True)


@pytest.mark.parametrize("stage", ["stopped", "finished"])
def test_other_settings_are_refused(stage, source, tmp_path):
    out = copy(stage, tmp_path) / "fits.parquet"
    with pytest.raises(jaxdrw.InputError, match="other settings"):
        jaxdrw.fit_many(source, jaxdrw.DRW(priors="quasar", jitter=True), out=out, workers=1)
