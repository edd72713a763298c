"""Every command builds the same model from the same options, and ignores none of them."""

import json
import re
from pathlib import Path

import pytest

import jaxdrw
from jaxdrw.cli.main import build_parser, main
from jaxdrw.survey import read_table
from jaxdrw.survey.job import Job
from jaxdrw.tasks.registry import registry
from jaxdrw.terminal import options
from tests.released import curves
from tests.survey_cases import assert_row_is_fit

SURVEY = "survey curves --out table.parquet"
COMMANDS = {
    "fit": "fit x.csv",
    "delay": "delay x.csv",
    "lag": "lag x.csv",
    "period": "period x.csv",
    "flare": "flares x.csv",
    "change": "changes x.csv",
    "likelihood": "population curves --catalogue catalogue.csv",
}
DEFAULTS = (
    *("--priors pooled", "--jitter", "--clip", "--offsets", "--kernel drw", "--noise gaussian"),
    *("--timescale free", "--correlation free"),
)


def built(words, name="fit"):
    task, args = registry()[name], build_parser().parse_args(words.split())
    return Job.of(task, **options.task_arguments(args, task)).model


@pytest.mark.parametrize("name", COMMANDS)
def test_naming_a_default_changes_nothing(name):
    task = registry()[name]
    usual = Job.of(task).model.to_json()
    assert Job.of(task, jaxdrw.DRW()).model.to_json() == usual
    for command in (COMMANDS[name], *[f"{SURVEY} --task {name}"] * task.in_surveys):
        for words in ("", *DEFAULTS, " ".join(DEFAULTS)):
            assert built(f"{command} {words}", name).to_json() == usual, (command, words)


@pytest.mark.parametrize("name", COMMANDS)
def test_plain_is_the_same_from_every_entry_point(name):
    task = registry()[name]
    plain = built(f"{COMMANDS[name]} --plain", name)
    assert not (plain.options.offsets or plain.options.clip or plain.drops_outliers)
    for model in (None, jaxdrw.DRW()):
        assert Job.of(task, model, plain=True).model.to_json() == plain.to_json()


@pytest.mark.parametrize("name", ["delay", "lag", "period"])
def test_a_switch_overrules_plain(name):
    model = built(f"{SURVEY} --task {name} --plain --offsets --clip --no-jitter", name)
    assert model.options.offsets and model.drops_outliers
    assert not (model.options.jitter or model.options.red_noise)


@pytest.mark.parametrize("command", [COMMANDS["fit"], SURVEY])
@pytest.mark.parametrize(
    ("words", "model"),
    [
        ("", jaxdrw.DRW()),
        ("--no-clip", jaxdrw.DRW(clip=False)),
        ("--plain", jaxdrw.DRW(jitter=False, clip=False, offsets=False)),
        ("--plain --jitter", jaxdrw.DRW(clip=False, offsets=False)),
        ("--correlation independent", jaxdrw.DRW(correlation="independent")),
        ("--kernel dho", jaxdrw.DHO()),
        ("--priors paper", jaxdrw.DRW(priors="paper").plain()),
        ("--priors paper --clip", jaxdrw.DRW(priors="paper", clip=True)),
        (
            "--sigma2-scale 2.5e-4",
            jaxdrw.DRW(priors=jaxdrw.Priors(base="paper", sigma2_scale=2.5e-4)).plain(),
        ),
    ],
)
def test_an_option_changes_one_thing(command, words, model):
    assert built(f"{command} {words}") == model


@pytest.mark.parametrize(
    ("words", "message"),
    [
        *(
            (f"{command} --method map --{name} 50", f"--{name} is an option of NUTS")
            for command in (COMMANDS["fit"], COMMANDS["delay"], COMMANDS["lag"], SURVEY)
            for name in ("draws", "chains", "warmup", "target-accept")
        ),
        (f"{SURVEY} --ess 400", "--ess is an option of NUTS"),
        (f"{SURVEY} --keep-draws draws", "needs --method nuts"),
        (f"{SURVEY} --redshift z", "--catalogue"),
        (f"{SURVEY} --task period --batch-size 4", "leave out --batch-size"),
        (f"{SURVEY} --task lag --clean --no-clip", "give only one"),
        (f"{SURVEY} --periods 10 20", "an option of --task period"),
        *((f"{command} --nu 6", "--noise student") for command in (SURVEY, *COMMANDS.values())),
        ("fit x.csv --method mle --sigma2-scale 1e-4", "no use for --sigma2-scale"),
        ("fit x.csv --method mle --priors quasar", "no use for --priors quasar"),
        ("fit x.csv --intercalibrate --no-jitter", "leave out --no-jitter"),
        (f"{COMMANDS['likelihood']} --update", "none is named"),
        ("simulate --drift 0.1", "--drift needs --delays"),
        ("simulate --columns time=1", "--columns needs --like"),
    ],
)
def test_an_option_that_would_do_nothing_is_refused(words, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    curves.write(curves.quasar(bands="gr"), Path("x.csv"))
    curves.write_survey(Path("curves"), 3)
    curves.catalogue(3).to_csv("catalogue.csv", index=False)
    assert main(words.split()) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("command", "absent"),
    [
        ("population", {"--kernel", "--sigma2-scale", "--object"}),
        ("lag", {"--timescale", "--correlation"}),
        ("period", {"--draws", "--chains"}),
        ("score", {"--object", "--images"}),
    ],
)
def test_the_help_offers_no_option_that_its_command_refuses(command, absent, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    offered = set(re.findall(r"\[(--[\w-]+)", capsys.readouterr().out))
    assert "--bands" in offered and not offered & absent


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow, id=values[0])


@pytest.mark.parametrize(
    ("name", "lc", "words"),
    [
        pytest.param("fit", curves.with_outlier(curves.quasar(bands="gr")), "", id="fit"),
        slow("delay", curves.lensed(points=180), "--window -30 30"),
        slow("lag", curves.echoed(points=220), "--window -15 20"),
        slow("period", curves.periodic(), "--simulations 16"),
        slow("flare", curves.flaring(), "--simulations 16"),
        slow("change", curves.fading(), "--simulations 16"),
    ],
)
def test_a_single_map_is_the_survey_s_row(name, lc, words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("curves").mkdir()
    for path in ("x.csv", "curves/x.csv"):
        curves.write(lc, Path(path))
    assert main(f"{SURVEY} --task {name} --workers 1 --json {words}".split()) == 0
    settings = json.loads(capsys.readouterr().out)["settings"]
    assert main(f"{COMMANDS[name]} --method map --out x.nc {words}".split()) == 0
    fit, row = jaxdrw.load("x.nc"), read_table("table.parquet").iloc[0]
    assert settings["priors"] == fit.model.options.priors.name == "pooled"
    assert_row_is_fit(row, fit, atol=1e-5 if name == "fit" else 2e-3)
    assert name != "fit" or row["n_outliers"] == len(fit.outliers) == 1
