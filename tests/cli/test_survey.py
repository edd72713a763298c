import json
import signal
import subprocess
import sys

import pytest

import jaxdrw
from jaxdrw.cli.main import main
from jaxdrw.survey import read_table
from tests.survey_cases import assert_same_fits, curves, long_table, write_folder


def test_the_run_ends_with_counts(tmp_path, capsys):
    folder = write_folder(curves(3), tmp_path / "curves")
    (folder / "empty.csv").touch()
    with open(folder / "100.csv", "a") as file:
        file.write("58001,-99.99,0.02,g\n")
    command = ["survey", str(folder), "--out", str(tmp_path / "fits.parquet")]
    assert main([*command, "--progress"]) == 0
    text, errors = capsys.readouterr()
    assert "4 objects (method map, priors pooled)" in text and "0/4" in errors
    assert "3  ok" in text and "1  unreadable (as empty: " in text and "1  placeholder" in text

    assert main([*command, "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["status"] == {"ok": 3, "unreadable": 1}
    assert (report["flags"]["dropped"], report["reused"], report["format_version"]) == (1, 3, 2)

    assert main([*command, "--plain"]) == 2
    assert "model.jitter was true, and is now false" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["absent"], "absent"), (["ungrouped.csv"], "grouped"), ([".", "--workers", "0"], "workers")],
)
def test_bad_input_leaves_nothing_behind(arguments, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    long_table(curves(2)).sort_values("mjd").to_csv("ungrouped.csv", index=False)
    assert main(["survey", *arguments, "--out", "fits.parquet"]) == 2
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["ungrouped.csv"]


# The command, killed after it has written its second chunk's rows and before it commits them.
KILLED = """
import os, signal, sys
from jaxdrw.cli.main import main
from jaxdrw.survey.journal import Journal

def insert(journal, rows, insert=Journal.insert):
    journal.database.execute("PRAGMA cache_size = 1")  # so that the rows reach the disk
    insert(journal, rows)
    if journal.has_work:
        os.kill(os.getpid(), signal.SIGKILL)

Journal.insert = insert
main(sys.argv[1:])
"""


@pytest.mark.slow
def test_the_same_command_carries_on_after_a_kill(tmp_path, capsys):
    source, out = tmp_path / "long.parquet", tmp_path / "fits.parquet"
    long_table(catalogue := curves(600)).to_parquet(source)
    expected = jaxdrw.fit_many(catalogue)
    command = ["survey", str(source), "--out", str(out), "--workers", "1", "--json"]
    killed = subprocess.run([sys.executable, "-c", KILLED, *command], check=False)
    assert killed.returncode == -signal.SIGKILL
    assert not out.exists()
    assert main(command) == 0
    assert 0 < json.loads(capsys.readouterr().out)["reused"] < len(catalogue)
    assert read_table(out)["id"].tolist() == list(catalogue)
    assert_same_fits(read_table(out), expected)
