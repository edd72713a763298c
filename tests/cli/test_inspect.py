import json
from argparse import ArgumentParser

import pytest

from jaxdrw.cli import inspect

TABLE = """id,JD,band,image,mag,error,telescope
1,2458000.5,g,A,19.0,0.1,LT
1,2458002.5,g,A,19.2,0.1,LT
1,2458002.5,g,B,18.0,0.1,LT
1,2458003.5,r,B,18.5,0.1,LT
1,2458004.5,r,B,>20,0.1,LT
2,2458004.5,r,B,15,0.1,LT
"""


@pytest.fixture
def run(tmp_path, capsys):
    (tmp_path / "lens.csv").write_text(TABLE)
    parser = ArgumentParser()
    inspect.configure(parser)

    def command(*options):
        inspect.run(parser.parse_args([str(tmp_path / "lens.csv"), "--object", "1", *options]))
        return capsys.readouterr()

    return command


def test_json_is_one_object_and_the_notes_go_to_standard_error(run):
    out, err = run("--json")
    report = json.loads(out)
    assert (report["unit"], report["bands"]) == ("mag", {"g": 3, "r": 1})
    assert (report["images"], report["limits"], report["dropped"]) == (["A", "B"], {"r": 1}, {})
    assert [series["cadence"] for series in report["series"]] == [2, None, None]
    assert "Converted JD to MJD" in err


def test_the_table_shows_columns_spans_and_drops(run):
    out, _ = run()
    assert ["g", "A", "2", "58000.00", "2.0", "2", "19.1", "0.1"] in map(str.split, out.split("\n"))
    for text in ("time = JD", "Limits: r 1", "Instruments: LT", "Converted JD to MJD"):
        assert text in out


def test_input_options_reach_the_reader(run):
    out, _ = run("--json", "--bands", "r, g", "--images", "B", "--columns", "flux=mag")
    report = json.loads(out)
    assert (report["unit"], list(report["bands"]), report["images"]) == ("flux", ["r", "g"], ["B"])
