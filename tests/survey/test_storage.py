import csv
import json
from pathlib import Path

import pandas as pd
import pyarrow.parquet as parquet
import pytest

import jaxdrw
from jaxdrw.survey import read_table
from tests.survey_cases import DEFAULT, curve

FORMULAS = ["=1+1", "+a", "-b", "@c", "\td", " =e", "'f"]


@pytest.mark.parametrize("suffix", ["parquet", "csv"])
@pytest.mark.parametrize(
    "ids",
    [[2**63 - 1, 2**53 + 1, -5], ["007", "7", "NA", "", 'é,\n"', *FORMULAS], [2**64 - 1, 3]],
)
def test_a_table_is_read_back_exactly(suffix, ids, tmp_path):
    out = tmp_path / f"fits.{suffix}"
    rows = jaxdrw.fit_many([(ids[0], None), *((id, curve(0)) for id in ids[1:])], out=out)
    stored = read_table(out)
    assert list(map(str, stored["id"])) == list(map(str, ids))
    assert (stored["id"].dtype == "int64") == (ids[-1] == -5)
    pd.testing.assert_frame_equal(stored, rows, check_exact=True)
    assert stored.attrs == rows.attrs


def test_a_spreadsheet_sees_no_formula(tmp_path):
    jaxdrw.fit_many({id: Path("=absent") for id in FORMULAS}, out=tmp_path / "fits.csv")
    with open(tmp_path / "fits.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["id"] for row in rows] == [f"'{id}" for id in FORMULAS]
    assert not any(cell.lstrip().startswith(("=", "@")) for row in rows for cell in row.values())


def test_any_parquet_reader_finds_the_settings(tmp_path):
    jaxdrw.fit_many([curve(0)], out=tmp_path / "fits.parquet", seed=3, bands=["g", "r"])
    metadata = json.loads(parquet.read_schema(tmp_path / "fits.parquet").metadata[b"jaxdrw"])
    settings = metadata["settings"]
    assert metadata["format_version"] == 2
    assert (settings["seed"], settings["input"]["bands"]) == (3, ["g", "r"])
    assert jaxdrw.DRW.from_json(settings["model"]) == DEFAULT
    assert [path.name for path in tmp_path.iterdir()] == ["fits.parquet"]


def test_a_table_of_format_version_1_opens():
    rows = read_table(Path(__file__).with_name("version_1.parquet"))
    assert rows.attrs["format_version"] == 1
    assert rows[["id", "status", "n"]].values.tolist() == [[1, "ok", 48], [2, "too_few_points", 4]]
    assert set(rows) <= set(jaxdrw.fit_many({1: curve(0)}))
    today = jaxdrw.fit_many({1: curve(0)}, jaxdrw.DRW.from_json(rows.attrs["settings"]["model"]))
    assert rows["rho_g_r"][0] == pytest.approx(today["rho_g_r"][0], abs=2e-3)


def test_other_files_are_refused(tmp_path):
    path = tmp_path / "other.parquet"
    with pytest.raises(jaxdrw.InputError, match="no file"):
        read_table(path)
    pd.DataFrame({"id": [1]}).to_parquet(path)
    with pytest.raises(jaxdrw.InputError, match="not a survey table"):
        read_table(path)
    future = {b"jaxdrw": b'{"format_version": 3}'}
    parquet.write_table(parquet.read_table(path).replace_schema_metadata(future), path)
    with pytest.raises(jaxdrw.InputError, match="Upgrade"):
        read_table(path)


def test_a_table_of_format_version_2_opens():
    rows = read_table(Path(__file__).with_name("version_2.parquet"))
    assert rows.attrs["format_version"] == 2 and rows.attrs["settings"]["model"]["rescale"]
    assert list(rows["id"]) == [100, 101] and rows["error_scale_g"].between(0.7, 1.4).all()
