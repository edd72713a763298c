"""A finished and a stopped survey of each task, from commit 7674eb5, carry on."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal
from pyarrow import array, parquet

from jaxdrw.survey import read_table
from tests.released import interface, record, surveys
from tests.released.test_surveys import MARK

FOLDER = record.RECORDED / record.SECOND
# These end with NUTS, or compile a whole search for their last object.
LONG = [pytest.param(task, marks=pytest.mark.slow) for task in surveys.TASKS if task != "fit"]


def copy(stage, task):
    for path in (FOLDER / stage).glob(f"{task}.parquet*"):
        shutil.copy(path, path.name)
    return Path(f"{task}.parquet")


def released(task):
    """A checksum is the program's own record, which a later release may bring up to date."""
    return read_table(FOLDER / "finished" / f"{task}.parquet").drop(columns="checksum")


@pytest.mark.parametrize("task", [*list(surveys.TASKS)[:-1], LONG[-1]])
def test_a_finished_table_is_not_fitted_again(task, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = parquet.read_table(out := copy("finished", task))
    place = table.schema.get_field_index("message")
    marks = array([MARK] * len(table))
    parquet.write_table(table.set_column(place, table.field(place), marks), out)

    interface.run(*surveys.prepare(task))
    before = released(task).assign(message=MARK)
    assert set(before["status"]) == {"ok"}
    assert_frame_equal(read_table(out)[before.columns], before, check_exact=True)


@pytest.mark.parametrize("task", ["fit", *LONG])
def test_a_killed_survey_carries_on(task, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    out = copy("stopped", task)
    with closing(sqlite3.connect(f"{out}.partial")) as journal, journal:
        journal.execute("UPDATE rows SET message = ?", [MARK])
        stored = [id for (id,) in journal.execute("SELECT id FROM rows")]
    before = released(task)
    kept = before["id"].isin(stored)
    assert 0 < kept.sum() < len(before)
    before.loc[kept, "message"] = MARK

    interface.run(*surveys.prepare(task))
    now = read_table(out)[before.columns]
    assert_frame_equal(now[kept], before[kept], check_exact=True)
    # Warnings and verdicts may be corrected, and an optimiser may take other steps.
    estimates = ["status", *before.select_dtypes(float)]
    assert_frame_equal(
        now.loc[~kept, estimates], before.loc[~kept, estimates], rtol=1e-2, atol=1e-2
    )
    assert list(tmp_path.glob(f"{out}*")) == [tmp_path / out]
