"""A model's defaults are in its constructor, and an option changes one thing."""

import json
import pickle
from argparse import ArgumentParser

import numpy as np
import pytest

import jaxdrw
from jaxdrw import DHO, DRW, Lens, Reverberation
from jaxdrw.survey.job import Job
from jaxdrw.tasks.registry import registry
from jaxdrw.tasks.shifts import model_of
from jaxdrw.tasks.shifts.fit import unfitted_result

KINDS = {"delay": Lens, "lag": Reverberation}
TIME = np.arange(40.0)
TWO_TELESCOPES = jaxdrw.LightCurve(
    TIME, np.sin(TIME), np.full(40, 0.1), image=list("AB") * 20, instrument=list("xxyy") * 10
)


def settings(model):
    stored = model.to_json()
    return stored.pop("source") | stored


def changed(model):
    usual = settings(type(model)())
    return {name for name, value in settings(model).items() if value != usual[name]}


def typed(task, words=""):
    (command,) = registry()[task].commands
    command.configure(parser := ArgumentParser())
    return model_of(parser.parse_args(["curve.csv", *words.split()]), registry()[task])


@pytest.mark.parametrize(("task", "kind"), KINDS.items())
def test_naming_the_default_changes_nothing(task, kind):
    models = [kind(source=DRW()), typed(task), typed(task, "--kernel drw --priors pooled")]
    models.append(typed(task, "--jitter --clip --offsets --clean --red-noise"))
    for given in (None, DRW(), kind()):
        models.append(Job.of(registry()[task], given).model)
        assert kind.of(given, window=(0, 9)).to_json() == kind(window=(0, 9)).to_json()
        assert kind.of(given, plain=True).to_json() == typed(task, "--plain").to_json()
    assert all(model.to_json() == kind().to_json() for model in models)
    assert kind.of(DHO()).to_json() == typed(task, "--kernel dho").to_json()
    assert {"jitter", "red_rms"} <= kind().parameters.keys() and kind().clean
    assert "error_scale" not in kind().parameters


@pytest.mark.parametrize(
    ("task", "words", "expected"),
    [
        ("delay", "--microlensing poly:2", "microlensing"),
        ("delay", "--priors quasar", "priors"),
        ("delay", "--kernel dho", "kernel smoothing"),  # only a walk is smoothed
        ("delay", "--noise student", "noise"),
        ("delay", "--no-clip", "clean"),
        ("delay", "--no-clean", "clean"),
        ("delay", "--no-offsets", "offsets intercalibrate"),
        ("delay", "--no-jitter", "jitter intercalibrate"),  # which has each telescope's jitter
        ("delay", "--window 0 9", "window uniform"),
        ("lag", "--priors quasar", "priors"),
        ("lag", "--kernel dho", "kernel"),
        ("lag", "--response gamma", "response"),
        ("lag", "--trends", "trends"),
        ("lag", "--no-clip", "clean"),
        ("lag", "--no-offsets", "offsets"),
        ("lag", "--no-jitter", "jitter"),
        ("lag", "--window 0 9", "window uniform"),
    ],
)
def test_an_option_changes_one_thing(task, words, expected):
    assert changed(typed(task, words)) == set(expected.split())


@pytest.mark.parametrize("task", KINDS)
def test_no_switch_is_ignored(task):
    for words in ("--no-jitter", "--plain --no-jitter"):
        assert not any("jitter" in name for name in typed(task, words).parameters)
    model = typed(task, "--plain --offsets --clip --red-noise")
    assert model.clean and {"zero_point", "red_rms"} <= model.parameters.keys()
    for words in ("--clean --no-clip", "--clip --no-clean"):
        with pytest.raises(jaxdrw.InputError, match="contradicts"):
            typed(task, words)
    fit = jaxdrw.fit_delays if task == "delay" else jaxdrw.fit_lags
    with pytest.raises(jaxdrw.InputError, match=r"draws .* is an option of NUTS"):
        fit(TWO_TELESCOPES, method="map", draws=100)


def test_the_plain_models_and_the_papers():
    lens, echoes = typed("delay", "--plain"), typed("lag", "--plain")
    source = {"mu", "sigma", "tau", "jitter"}
    assert source | {"delay", "drift", "offset", "slope"} <= lens.parameters.keys()
    assert not {"red_rms", "smoothing", "contrast", "zero_point"} & lens.parameters.keys()
    assert echoes.parameters.keys() == source | {"lag", "amplitude", "width"}
    assert (echoes.response, echoes.uniform, echoes.clean, lens.clean) == ("gamma", 1, 0, 0)
    assert typed("lag", "--plain --response biexponential").response == "biexponential"
    paper = typed("delay", "--priors paper --microlensing poly:2")
    assert paper.parameters.keys() == {"delay", "sigma", "tau", "rho", "beta"}
    assert paper.uniform and not paper.clean


@pytest.mark.parametrize(
    "model",
    [
        Lens(),
        Lens().plain(),
        Lens(source=DRW(priors="paper", red_noise=True), microlensing="poly:1"),
        Lens(red_noise=False, intercalibrate=False, clean=False),
        Lens().suited_to(TWO_TELESCOPES.replace(instrument=None))[0],
        *Lens(source=DRW(jitter=False)).variants().values(),
        Reverberation(source=DRW(intercalibrate=True)).suited_to(TWO_TELESCOPES)[0],
        Reverberation().with_options(red_noise=False).replace(window=(0, 9)),
        *Reverberation().variants().values(),
    ],
    ids=lambda model: type(model).__name__,
)
def test_a_copy_is_the_same_model(model):
    stored = json.loads(json.dumps(model.to_json()))
    for copy in (model.replace(), model.from_json(stored), pickle.loads(pickle.dumps(model))):
        assert (
            copy.to_json() == model.to_json() and copy.parameters.keys() == model.parameters.keys()
        )


def test_images_from_a_telescope_each_have_no_zero_point_beside_their_offsets():
    lc = TWO_TELESCOPES.replace(instrument=list("xy") * 20)
    model, lc, _ = Lens().suited_to(lc)
    design = model.prepare(lc, length=len(lc)).design
    assert np.linalg.matrix_rank(design) == design.shape[1]


def test_a_band_of_two_points_is_left_out():
    band = np.where(TIME < 2, "u", np.where(TIME % 2, "g", "r"))
    lc = jaxdrw.LightCurve(TIME, np.sin(TIME), np.full(40, 0.1), band=band)
    unfitted = unfitted_result(jaxdrw.LagFit, lc, Reverberation(), "map", 0)
    assert unfitted.lightcurve.bands == ("g", "r") and unfitted.flags == ["band_left_out"]
    with pytest.raises(jaxdrw.InputError, match=r"u has 2.*only one band"):
        jaxdrw.fit_lags(lc.select(bands=["u", "g"]))
