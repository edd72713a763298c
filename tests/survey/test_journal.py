"""Stopping, and carrying on."""

import errno
import signal
import tarfile

import pandas as pd
import pytest

import jaxdrw
from jaxdrw import old_formats
from jaxdrw.survey import batches, read_table, storage
from jaxdrw.survey.journal import open_journal
from jaxdrw.survey.rows import Column, Row
from tests.survey_cases import assert_same_fits, curve, long_table, write_folder


@pytest.fixture
def fitted(monkeypatch):
    """The light curves that have reached the optimiser."""
    seen, optimise = [], batches.Optimiser.__call__

    def watched(self, curves, expected):
        seen.extend(curves)
        return optimise(self, curves, expected)

    monkeypatch.setattr(batches.Optimiser, "__call__", watched)
    return seen


def interrupted(catalogue):
    yield from list(catalogue.items())[:-1]
    raise KeyboardInterrupt


@pytest.mark.parametrize("name", ["fits.parquet", "fits.csv"])
def test_ctrl_c_loses_no_finished_task(name, catalogue, table, fitted, tmp_path, caplog):
    out = tmp_path / name
    with pytest.raises(KeyboardInterrupt):
        jaxdrw.fit_many(interrupted(catalogue), out=out, workers=1, batch_size=32)
    assert not out.exists() and "carries on" in caplog.text
    with pytest.raises(jaxdrw.InputError, match="seed was 0, and is now 1"):
        jaxdrw.fit_many(catalogue, out=out, seed=1)

    fitted.clear()
    assert_same_fits(jaxdrw.fit_many(catalogue, out=out), table)
    assert 0 < len(fitted) <= len(catalogue) - 32
    fitted.clear()
    assert_same_fits(jaxdrw.fit_many(catalogue, out=out), table)
    assert fitted == [] and not list(tmp_path.glob("*partial*"))
    assert read_table(out)["id"].tolist() == list(catalogue)


def test_a_disk_that_fills_with_the_journal(catalogue, table, fitted, tmp_path):
    resource, out = pytest.importorskip("resource"), tmp_path / "fits.parquet"
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    assert signal.getsignal(signal.SIGXFSZ) == signal.SIG_IGN
    resource.setrlimit(resource.RLIMIT_FSIZE, (75_000, limits[1]))
    try:
        with pytest.raises(OSError, match="Cannot write"):
            jaxdrw.fit_many(catalogue, out=out, workers=1, batch_size=32)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    fitted.clear()
    assert_same_fits(jaxdrw.fit_many(catalogue, out=out), table)
    assert 0 < len(fitted) < len(catalogue)


def test_a_disk_that_fills_with_the_table(catalogue, table, fitted, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    out = tmp_path / "fits.parquet"
    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(storage.parquet.ParquetWriter, "write_table", full)
        jaxdrw.fit_many(catalogue, out=out)
    assert [path.name for path in tmp_path.iterdir()] == ["fits.parquet.partial"]
    fitted.clear()
    assert_same_fits(jaxdrw.fit_many(catalogue, out=out), table)
    assert fitted == []


def test_only_new_and_changed_objects_are_fitted_again(fitted, tmp_path, caplog):
    out = tmp_path / "fits.parquet"
    jaxdrw.fit_many({"same": curve(0), "changed": curve(1), "gone": curve(2), "bad": 0}, out=out)
    fitted.clear()
    now = {"new": curve(3), "same": curve(0), "changed": curve(4), "bad": curve(5)}
    rows = jaxdrw.fit_many(now, out=out)
    assert fitted == [curve(3), curve(4), curve(5)] and "lacks 1 of" in caplog.text
    assert_same_fits(rows, jaxdrw.fit_many(now))


@pytest.mark.parametrize(
    "change",
    [
        {"method": "mle"},
        {"model": jaxdrw.DRW(priors="paper")},
        {"bands": ["g"]},
        {"unit": "flux"},
        {"seed": 1},
    ],
)
def test_a_finished_table_refuses_other_settings(change, tmp_path):
    out = tmp_path / "fits.parquet"
    jaxdrw.fit_many([curve(0)], out=out)
    before = out.read_bytes()
    with pytest.raises(jaxdrw.InputError, match="other settings"):
        jaxdrw.fit_many([curve(0)], out=out, **change)
    assert out.read_bytes() == before and list(tmp_path.iterdir()) == [out]


def test_nothing_is_overwritten_unasked(tmp_path):
    out = tmp_path / "curves.csv"
    long_table({1: curve(0)}).to_csv(out, index=False)
    with pytest.raises(jaxdrw.InputError, match="is the input"):
        jaxdrw.fit_many(out, out=out, overwrite=True)
    with pytest.raises(jaxdrw.InputError, match="not a survey table"):
        jaxdrw.fit_many([curve(0)], out=out)
    jaxdrw.fit_many([curve(0)], out=out, overwrite=True, seed=5)
    assert read_table(out).attrs["settings"]["seed"] == 5


def test_two_runs_cannot_share_a_table(tmp_path):
    out = tmp_path / "fits.parquet"
    with open_journal(out, storage.make_metadata({}), overwrite=False):
        with pytest.raises(jaxdrw.InputError, match="Another run"):
            jaxdrw.fit_many([curve(0)], out=out, overwrite=True)
        assert (tmp_path / "fits.parquet.partial").exists()


def test_the_table_may_lie_in_the_input_folder(tmp_path):
    folder = write_folder({"fits": curve(0), "other": curve(1)}, tmp_path / "curves")
    for _ in range(2):
        rows = jaxdrw.fit_many(folder, out=folder / "fits.parquet")
        assert rows["id"].tolist() == ["fits", "other"]


def test_a_cut_archive_keeps_what_came_before_the_cut(catalogue, table, fitted, tmp_path):
    source, out = tmp_path / "curves.tar", tmp_path / "fits.parquet"
    with tarfile.open(source, "w") as archive:
        archive.add(write_folder(catalogue, tmp_path / "curves"), "curves")
    whole = source.read_bytes()
    source.write_bytes(whole[: len(whole) // 2])
    with pytest.raises(jaxdrw.InputError, match="cut short"):
        jaxdrw.fit_many(source, out=out)
    source.write_bytes(whole)
    assert_same_fits(jaxdrw.fit_many(source, out=out), table)
    assert len(fitted) == len(catalogue)


@pytest.mark.parametrize("name", ["fits.parquet", "fits.csv"])
def test_finished_rows_outlive_files_that_cannot_be_read(name, fitted, tmp_path, caplog):
    folder, out = write_folder({id: curve(id) for id in range(3)}, tmp_path / "in"), tmp_path / name
    paths = sorted(folder.iterdir())
    first = jaxdrw.fit_many(paths, out=out)
    paths[1].write_bytes(b"")
    paths[2].rename(tmp_path / "away.csv")
    fitted.clear()
    again = jaxdrw.fit_many([*paths, folder / "3.csv"], out=out)
    assert again["status"].tolist() == ["ok", "ok", "ok", "unreadable"] and fitted == []
    pd.testing.assert_frame_equal(read_table(out)[:3], first)
    assert again.attrs["kept"] == [1, 2]
    assert "earlier rows of 2 objects" in caplog.text and ": 1, 2. The first: " in caplog.text


def test_an_input_that_has_vanished_does_not_empty_the_table(tmp_path):
    out = tmp_path / "fits.parquet"
    jaxdrw.fit_many([curve(0)], out=out)
    with pytest.raises(jaxdrw.InputError, match="no objects"):
        jaxdrw.fit_many(tmp_path.glob("moved/*.csv"), out=out)
    assert len(read_table(out)) == 1 and list(tmp_path.iterdir()) == [out]
    assert jaxdrw.fit_many([], out=out, overwrite=True).empty


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({}, {"wavelengths": {"g": 3000.0}}),
        ({"wavelengths": {"g": 3000.0}}, {"wavelengths": {"g": 3001.0}}),
        ({"wavelengths": {"g": 3000.0}}, {}),
        ({}, {"detections_only": True}),
    ],
)
def test_a_row_is_fitted_again_when_what_its_curve_states_changes(before, after, fitted, tmp_path):
    for stated, fits in ((before, 1), (before, 1), (after, 2)):
        jaxdrw.fit_many([curve(0).replace(**stated)], out=tmp_path / "fits.parquet")
        assert len(fitted) == fits


@pytest.mark.parametrize(("kind", "kept"), [("double", "abc-any"), ("int64", "")])
def test_the_first_tables_rows_hold_unless_an_estimate_was_rounded(kind, kept):
    columns = (Column("n_cycles", kind), Column("n_cycles_sd"))
    with open_journal(None, {}, overwrite=False) as journal:
        journal.add([Row(1, "ok", "", checksum="abc", columns=columns), Row(2, "unreadable", "")])
        old_formats.update_rows(journal.database, {"format_version": 1})
        assert journal.want([1, 2]) == [kept, ""]
