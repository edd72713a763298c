"""A catalogue's columns, a new release of the data, and the views of a table."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxdrw
from jaxdrw import InputError
from jaxdrw.cli.main import main
from jaxdrw.survey import read_table, short_form
from tests.survey_cases import DEFAULT, curve, curves, write_folder

CATALOGUE = "id,z,n,name,gaia\n101,1.5,7,=a,4295806720123456789\n100,-99,8,007,\n999,2,9,c,3\n"


@pytest.mark.parametrize("suffix", ["parquet", "csv"])
def test_a_catalogue_adds_its_columns_and_the_rest_frame_with_no_refit(suffix, tmp_path, caplog):
    (catalogue := tmp_path / "catalogue.csv").write_text(CATALOGUE)
    before = jaxdrw.fit_many(curves(3), out=(out := tmp_path / f"fits.{suffix}"))
    table = jaxdrw.fit_many(curves(3), out=out, catalogue=catalogue, redshift="z")
    pd.testing.assert_frame_equal(table[before.columns], before)
    pd.testing.assert_frame_equal(read_table(out), table)
    assert table["name"].tolist()[:2] == ["007", "=a"] and table["n_catalogue"][1] == 7
    assert "1 objects are not in" in caplog.text and "1 objects have no usable z" in caplog.text
    fit = jaxdrw.fit(curves(3)[101], DEFAULT, method="map", redshift=1.5)
    at_rest = fit.summary().filter(like="_rest", axis=0)
    assert len(at_rest) * 4 == len(table.filter(like="_rest").columns) == 16
    for name, row in at_rest.iterrows():
        column = name.replace("[", "_").removesuffix("]")
        found = table[[column + end for end in ("", "_sd", "_lower", "_upper")]]
        assert_allclose(found.iloc[1], row[["median", "sd", "lower", "upper"]], atol=0.01)
        assert found.iloc[[0, 2]].isna().all(axis=None)
    if suffix == "parquet":  # another catalogue's ids keep every digit
        assert pd.read_parquet(out, dtype_backend="pyarrow")["gaia"][1] == 4295806720123456789


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"catalogue": pd.DataFrame({"id": ["a"], "z": [1.0]})}, "No id joins.*100, 101"),
        ({"catalogue": pd.DataFrame({"id": [100], "z": [1.0]}), "redshift": "Z"}, "no column 'Z'"),
        ({"catalogue": pd.DataFrame({"name": [100]})}, "no column 'id'"),
        ({"catalogue": pd.DataFrame({"id": [100], "z": [np.nan]}), "redshift": "z"}, "no redshift"),
        ({"redshift": 1.5}, "names a column"),
        ({"keep_draws": "draws"}, "needs --method nuts"),
        ({"ess": 0}, "ess must be"),
    ],
)
def test_bad_options_are_refused_before_any_fit(options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        jaxdrw.fit_many(curves(2), out=tmp_path / "fits.parquet", **options)
    assert list(tmp_path.iterdir()) == []


def test_a_new_release_keeps_the_unchanged_rows_when_asked(tmp_path, capsys):
    first = write_folder(curves(3), tmp_path / "dr1")
    second = write_folder(curves(4) | {101: curve(9)}, tmp_path / "dr2")
    out = ["--out", str(tmp_path / "fits.parquet")]
    assert main(["survey", str(first), *out]) == 0
    assert main(["survey", str(second), *out]) == 2
    assert "add --update" in capsys.readouterr().err
    assert main(["survey", str(second), *out, "--update", "--seed", "1"]) == 2
    assert main(["survey", str(second), *out, "--update"]) == 0
    assert "4 objects (method map, priors pooled); 2 kept" in capsys.readouterr().out
    assert main(["survey", str(second), *out]) == 0


def test_the_short_form_and_the_figure(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_folder(curves(3), tmp_path / "curves")
    (tmp_path / "catalogue.csv").write_text(CATALOGUE)
    command = "survey curves --out fits.parquet --catalogue catalogue.csv --redshift z"
    assert main(f"{command} --short catalogue.csv".split()) == 2
    assert main(f"{command} --short short.csv --plot fits.png".split()) == 0
    table, short = read_table("fits.parquet"), pd.read_csv("short.csv")
    assert list(short) == list(short_form(table)) and len(short.columns) == 29
    assert {"measured_tau", "log10_tau_rest_g_upper", "z"} < set(short)
    assert "log10_sf_inf_r_lower" in short_form(table, "r")
    # The rest frame is drawn only if it leaves no object out.
    for rows, column in (
        (table, "log10_sigma_r"),
        (table.dropna(subset="log10_tau_rest_r"), "log10_sigma_rest_r"),
    ):
        panels = jaxdrw.plot.survey(rows, band="r").axes
        drawn = np.concatenate([line.get_ydata() for line in panels[0].lines])
        assert_allclose(np.sort(drawn), np.sort(rows[column]))
    assert (tmp_path / "fits.png").stat().st_size > 10_000
