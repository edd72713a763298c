import json
import subprocess
import sys

import pytest

import jaxdrw
from jaxdrw.cli.main import main
from tests import cases


@pytest.fixture
def path(tmp_path):
    lc = cases.curve()
    rows = zip(lc.time, lc.band, lc.value, lc.error, strict=True)
    lines = ["time,band,mag,error", *(",".join(map(str, row)) for row in rows)]
    (tmp_path / "curve.csv").write_text("\n".join(lines))
    return str(tmp_path / "curve.csv")


@pytest.mark.parametrize("method", ["nuts", "map", "mle"])
def test_json_is_strict_and_says_what_the_library_does(path, method, capsys):
    words = f"--priors paper --method {method} --redshift 1.5 --json".split()
    assert main(["fit", path, *words]) == 0
    report = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert report.keys() >= {"parameters", "log_likelihood", "diagnostics", "warnings"}
    assert report["format_version"] == 1
    row = report["parameters"]["log10_tau[g]"]
    assert list(row) == ["mean", "sd", "median", "lower", "upper", "ess", "rhat"]
    assert (row["ess"] is None) == (method != "nuts")
    assert row["mean"] == pytest.approx(cases.fitted(method).summary()["mean"]["log10_tau[g]"])


def test_the_table_and_the_saved_file(path, tmp_path, capsys):
    out = str(tmp_path / "fit.nc")
    assert (
        main(["fit", path, "--method", "map", "--bands", "r,g", "--seed", "4", "--out", out]) == 0
    )
    text, fit = capsys.readouterr().out, jaxdrw.load(out)
    assert (fit.lightcurve.bands, fit.seed) == (("r", "g"), 4)
    assert "priors: pooled" in text
    assert "rho[r,g]" not in text and "--verbose" in text
    assert main(["fit", path, "--method", "map", "--bands", "r,g", "--verbose"]) == 0
    (line,) = [line for line in capsys.readouterr().out.splitlines() if line.startswith("rho[r,g]")]
    assert float(line.split()[1]) == pytest.approx(fit.params.rho[0, 1], abs=1e-3)


def test_every_model_option_reaches_the_fit(path, monkeypatch):
    seen, fitted = [], cases.fitted("map")
    monkeypatch.setattr(
        jaxdrw, "fit", lambda _, model, **rest: seen.append((model, rest)) or fitted
    )
    words = "--priors quasar --sigma2-scale 1e-4 --jitter --noise student --nu 6 --offsets "
    words += "--timescale shared --correlation wavelength --wavelengths g=4800 --chains 2 --draws 9"
    assert main(["fit", path, *words.split()]) == 0
    ((model, rest),) = seen
    assert model == jaxdrw.DRW(
        priors=jaxdrw.Priors(base="quasar", sigma2_scale=1e-4),
        timescale="shared",
        correlation="wavelength",
        wavelengths={"g": 4800},
        jitter=True,
        noise="student",
        nu=6,
        offsets=True,
    )
    assert (rest["chains"], rest["draws"]) == (2, 9)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--bands z", "no band"),
        ("--sigma2-scale 0", "sigma2_scale must be positive"),
        ("--redshift nan", "redshift"),
        ("--draws 0", "draws"),
        ("--out absent/fit.nc", "no folder"),
        ("absent.csv", "absent.csv"),
    ],
)
def test_bad_input_exits_with_2_and_one_line(path, words, message, capsys):
    assert main(["fit", path, *words.split(), "--json"]) == 2
    out, err = capsys.readouterr()
    assert out == ""
    (line,) = [line for line in err.splitlines() if not line.startswith("note:")]
    assert message in line


def test_a_whole_run_warns_on_stderr_and_imports_nothing_that_it_can_spare(path):
    cases.fitted()  # fills the compilation cache
    command = [sys.executable, "-X", "importtime", "-m", "jaxdrw", "fit", path, "--json"]
    command += ["--draws", "25", "--verbose"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    report = json.loads(done.stdout)
    messages = dict(zip(report["flags"], report["warnings"], strict=True))
    assert done.stderr.count(f"warning: {messages[report['concerns'][0]]}") == 1
    assert all(done.stderr.count(f"{flag}: {text}") == 1 for flag, text in messages.items())
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "numpyro" in imported
    assert not imported & {"arviz", "xarray", "matplotlib", "scipy.stats"}


def test_the_demo_shows_the_truth_beside_the_fit(monkeypatch, capsys):
    monkeypatch.setattr(jaxdrw, "example", lambda seed: (cases.curve(seed), cases.TRUTH))
    assert main(["demo"]) == 0
    lines = [line.split() for line in capsys.readouterr().out.splitlines() if line]
    assert next(words for words in lines if words[0] == "band").count("true") == 3
    assert float(next(words for words in lines if words[0] == "g")[5]) == cases.TRUTH.sigma[0]
    assert lines[lines.index(["true", "rho", "g"]) + 1] == ["r", "0.80"]
