"""No output destroys an input or another output, and one that fails costs no other."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import jaxdrw
from jaxdrw.cli.main import main
from jaxdrw.survey.outputs import check_outputs
from tests.released import curves, record, saved

RELEASE = "7674eb5"
POPULATION = "population curves --catalogue catalogue.csv"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    curves.write(curves.quasar(bands="gr"), Path("x.csv"))
    curves.write_survey(Path("curves"), 3)
    curves.catalogue(3).to_csv("catalogue.csv", index=False)
    os.link("x.csv", "hard.csv")
    links = {"soft.png": "x.csv", "here": ".", "curves/q9.csv": "../x.csv", "later.nc": "a.csv"}
    for link, target in links.items():
        os.symlink(target, link)
    return tmp_path


def contents():
    return {
        path: path.read_bytes()
        for path in (*Path().iterdir(), *Path("curves").iterdir())
        if path.is_file()
    }


@pytest.mark.parametrize(
    "words",
    [
        *(f"{name} x.csv --out x.csv" for name in ("fit", "delay", "lag", "period", "flares")),
        "fit curves/q00.csv x.csv --merged ./curves/../x.csv",
        "fit x.csv --merged hard.csv",
        "fit x.csv --plot soft.png",
        "fit soft.png --out here/x.csv",
        "lag x.csv --export x.csv",
        "simulate --like x.csv --out x.csv",
        "survey x.csv --out hard.csv --overwrite",
        "survey curves --out curves/q00.csv --overwrite",
        "survey curves --out x.csv --overwrite",
        f"{POPULATION} --out curves/q00.csv",
        f"{POPULATION} --out catalogue.csv",
        f"{POPULATION} --likelihoods curves/q00.csv --overwrite",
        f"{POPULATION} --plot soft.png",
    ],
)
def test_an_output_that_is_an_input_is_refused(words, capsys):
    before = contents()
    assert main(words.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()  # nothing was read, so there is no note
    assert "is the input" in line and contents() == before


@pytest.mark.parametrize(
    "words",
    [
        "fit x.csv --out a.png --plot a.png",
        "fit x.csv --out later.nc --merged a.csv",
        "delay x.csv --out a --export here/a",
        f"{POPULATION} --out a.pdf --plot a.pdf",
        f"{POPULATION} --out a.parquet --likelihoods a.parquet",
        f"{POPULATION} --out a.csv.json --likelihoods a.csv",
    ],
)
def test_two_outputs_of_one_name_are_refused(words, capsys):
    assert main(words.split()) == 2
    assert "both name" in capsys.readouterr().err


@pytest.mark.parametrize("given", [list, iter, lambda paths: dict(enumerate(paths))])
def test_python_s_inputs_are_safe_too(given):
    before, paths = contents(), sorted(Path("curves").iterdir())
    with pytest.raises(jaxdrw.InputError, match="is the input"):
        jaxdrw.fit_many(given(paths), out=paths[0], overwrite=True)
    assert contents() == before


def test_an_earlier_result_among_the_curves_may_be_replaced():
    saved.load(RELEASE, "population").save("curves/population.nc")
    Path("curves/relations.png").touch()
    check_outputs({"--out": "curves/population.nc", "--plot": "curves/relations.png"}, "curves")
    Path("curves/population.nc").write_text("58000 19 0.1")
    with pytest.raises(jaxdrw.InputError, match="is the input"):
        check_outputs({"--out": "curves/population.nc"}, "curves")


def test_a_full_disk_raises_names_the_file_and_keeps_the_older_one():
    pytest.importorskip("resource")
    code = """if True:
        import resource, sys, jaxdrw
        results = list(map(jaxdrw.load, sys.argv[1:]))
        for size in (0, 1000, 20_000):
            resource.setrlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))
            for result in results:
                try:
                    result.save("x.csv")
                except OSError as error:
                    print(error)
    """
    before, stored = contents(), record.RECORDED / RELEASE / "saved"
    command = [sys.executable, "-c", code, stored / "mle.nc", stored / "population.nc"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    message = "Cannot write x.csv: File too large. The older file of that name is unchanged."
    assert done.stdout.splitlines() == [message] * 6 and contents() == before


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no device that is always full")
@pytest.mark.parametrize("more", [[], ["--mocks", "2"]])
@pytest.mark.parametrize("failing", ["--out", "--export", "--merged", "--plot"])
def test_a_failed_file_costs_no_other_output(failing, more, monkeypatch, capsys):
    result = saved.load(RELEASE, "lags")
    monkeypatch.setattr(jaxdrw, "fit_lags", lambda *_, **__: result)
    monkeypatch.setattr(jaxdrw, "refit_mocks", lambda *_, **__: result.pairs())
    monkeypatch.setattr(jaxdrw.Fit, "plot", lambda result, ax: ax)
    outputs = {"--out": "a.nc", "--export": "a.json", "--merged": "a.csv", "--plot": "a.svg"}
    os.symlink("/dev/full", lost := outputs[failing])
    words = [word for pair in outputs.items() for word in pair]
    assert main(["lag", "x.csv", "--json", *words, *more]) == 2
    printed = capsys.readouterr()
    assert json.loads(printed.out)["reliable"] == result.reliable
    assert f"Cannot write {lost}: No space left on device." in printed.err
    assert all(Path(name).stat().st_size for name in outputs.values() if name != lost)


def test_a_private_file_stays_private():
    Path("fit.nc").touch(0o600)
    saved.load(RELEASE, "mle").save("fit.nc")
    assert Path("fit.nc").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(
    "fixes", [["rho[g,r]=0.5,rho[r,g]=-0.5"], ["rho[g,r]=0.5", "rho[g, r]=0.6"], ["tau=9", "tau=8"]]
)
def test_one_entry_cannot_be_fixed_at_two_values(fixes, capsys):
    assert main(["fit", "x.csv", *(f"--fix={text}" for text in fixes)]) == 2
    assert {"twice,", "both"} & set(capsys.readouterr().err.split())


def test_a_name_cannot_be_given_two_numbers_in_one_option(capsys):
    with pytest.raises(SystemExit):
        main(["simulate", "--delays", "B=1,B=2"])
    assert "B is given twice" in capsys.readouterr().err
