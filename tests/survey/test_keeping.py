"""A survey keeps its finished rows, other people's files, and every digit of a catalogue."""

import pandas as pd
import pytest

import jaxdrw
from jaxdrw.cli.main import main
from jaxdrw.survey import read_table
from tests.survey_cases import curve, curves, write_folder

QUICK = {"method": "nuts", "chains": 1, "warmup": 20, "draws": 20, "workers": 1}
PLAIN = jaxdrw.DRW(priors="quasar").plain()


def test_a_smaller_or_wrong_input_drops_no_row(tmp_path, caplog):
    whole = jaxdrw.fit_many(curves(3), out=(out := tmp_path / "fits.parquet"))
    assert list(jaxdrw.fit_many({101: curve(1), 7: curve(7)}, out=out)["id"]) == [101, 7]
    assert "lacks 2 of the objects" in caplog.text
    assert list(read_table(out)["id"]) == [101, 7, 100, 102]
    assert read_table(out).set_index("id").loc[whole["id"]].reset_index().equals(whole)
    jaxdrw.fit_many({7: curve(7)}, out=out, overwrite=True)
    assert list(read_table(out)["id"]) == [7]


def test_draws_replace_and_trust_only_their_own_files(tmp_path):
    out, folder, long = tmp_path / "fits.parquet", tmp_path / "draws", "é" * 200

    def run(objects, **options):
        return jaxdrw.fit_many(objects, PLAIN, keep_draws=folder, **QUICK | options)

    run({"a": curve(0), long: curve(1), long + "2": curve(2)}, out=out)
    assert len(list(folder.iterdir())) == 3
    run({"a": curve(3)}, out=out)
    assert jaxdrw.load(folder / "a.nc").lightcurve == curve(3)
    for other in ({"objects": {"a": curve(4)}}, {"objects": {"a": curve(3)}, "seed": 1}):
        with pytest.raises(jaxdrw.InputError, match="other settings or other data"):
            run(**other)
    run({"a": curve(4)}, overwrite=True)
    with pytest.raises(jaxdrw.InputError, match="other settings or other data"):
        run({"a": curve(3)}, out=out)
    jaxdrw.load(folder / "a.nc").save(folder / "b.nc")
    (folder / "c.nc").write_text("notes")
    for name in "bc":
        before = (folder / f"{name}.nc").read_bytes()
        with pytest.raises(jaxdrw.InputError, match="no survey's draws"):
            run({name: curve(4)}, overwrite=True)
        assert (folder / f"{name}.nc").read_bytes() == before


@pytest.mark.parametrize("name", ["fits.csv", "fits.parquet"])
def test_a_catalogue_keeps_its_digits_and_its_text(name, tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    write_folder(curves(3), tmp_path / "curves")
    rows = ["id,z,gaia,desi,=x", "100,1.5,5853498713190525697,-1234567890123456789,1", "101,99,,,2"]
    (tmp_path / "catalogue.csv").write_text("\n".join(rows))
    words = f"survey curves --out {name} --short short.csv --catalogue catalogue.csv --redshift z"
    assert main(words.split()) == 0
    table, short = read_table(name), pd.read_csv("short.csv", dtype=str)
    assert (table["gaia"][0], table["desi"][0]) == (5853498713190525697, -1234567890123456789)
    assert short["gaia"][0] == "5853498713190525697" and short.columns[-1] == "'=x"
    assert table["=x"][1] == 2
    assert list(table["log10_tau_rest_g"].notna()) == [True, False, False]


@pytest.mark.parametrize("redshift", [99, 9.99, -1])
def test_a_marker_is_no_redshift(redshift):
    with pytest.raises(jaxdrw.InputError, match="redshift"):
        jaxdrw.fit(curve(0), redshift=redshift)


def test_a_csv_table_that_was_cut_short_is_refused_and_its_survey_mends_it(tmp_path):
    jaxdrw.fit_many(curves(3), out=(out := tmp_path / "fits.csv"))
    whole = out.read_text()
    for end in (len(whole) - 1, whole.rindex("\n", 0, -1) + 1):
        out.write_text(whole[:end])
        with pytest.raises(jaxdrw.InputError, match="cut short"):
            read_table(out)
    jaxdrw.fit_many(curves(3), out=out)
    assert list(read_table(out)["id"]) == [100, 101, 102]
