import json
import shutil
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pytest

import jaxdrw
from jaxdrw.cli.main import main
from jaxdrw.tasks.population import sampler
from jaxdrw.tasks.population.likelihoods import LikelihoodDriver
from tests.population_cases import OPTIONS, TRUTH, simulated
from tests.survey_cases import long_table

pytestmark = pytest.mark.optimised

QUICK = {"chains": 2, "warmup": 40, "draws": 60}


def misses(population):
    """Of each true coefficient, in SDs."""
    summary = population.summary()
    return {
        row: (summary["mean"][row] - true) / summary["sd"][row]
        for name, law in TRUTH.items()
        for term, true in law.items()
        if (row := f"{name}[{term}]")
    }


@pytest.fixture(scope="module")
def quick(sample):
    return jaxdrw.fit_population(*sample, **OPTIONS, **QUICK).summary()


@pytest.fixture
def traced(saved, tmp_path):
    """A copy of the sample's likelihoods."""
    for path in saved[1].parent.glob("*.likelihoods.parquet"):
        return shutil.copy(path, tmp_path / "likelihoods.parquet")


@pytest.mark.slow
def test_the_truth_is_found(saved):
    population, _ = saved
    assert max(map(abs, misses(population).values())) < 3
    assert population.summary()["sd"]["log10_tau[mass]"] < 0.1
    assert population.converged and population.flags == []
    assert len(population.objects) == 120 and population.left_out.empty


@pytest.mark.slow
@pytest.mark.parametrize(
    "noise",
    [{"scale": 1 / 1.2}, {}, {"scale": 1 / 0.7, "has_outliers": True}, {"floor": 0.02}],
    ids=["too large", "right", "too small", "floor"],
)
def test_it_learns_the_size_of_the_errors(noise):
    sample = simulated(240, seed=1, is_uneven=True, **noise)
    population = jaxdrw.fit_population(*sample, **OPTIONS, chains=2, draws=300)
    assert max(map(abs, misses(population).values())) < 3
    floor, means = noise.get("floor", 0.0), population.summary()["mean"]
    ratio = np.hypot(noise.get("scale", 1.0), floor / 0.02)
    for band in "gr":
        assert means[f"noise_ratio[{band}]"] == pytest.approx(ratio, rel=0.08)
        assert means[f"noise_floor[{band}]"] == pytest.approx(floor, abs=0.008)


@pytest.mark.slow
def test_it_agrees_with_sampling_the_noise_too(sample, saved, traced, monkeypatch):
    monkeypatch.setattr(sampler, "_at_noise", lambda _, x, sample: (sample, None))
    whole = jaxdrw.fit_population(*sample, **OPTIONS, chains=2, draws=200, likelihoods=traced)
    slow, fast = (one.summary().filter(regex="log10|ratio", axis=0) for one in (whole, saved[0]))
    assert ((fast["mean"] - slow["mean"]) / slow["sd"]).abs().max() < 0.4
    np.testing.assert_allclose(fast["sd"], slow["sd"], rtol=0.25)


@pytest.mark.slow
def test_naming_the_default_model_changes_nothing(sample, quick, traced):
    model = jaxdrw.DRW(priors="pooled")
    named = jaxdrw.fit_population(*sample, model, **OPTIONS, **QUICK, likelihoods=traced)
    pd.testing.assert_frame_equal(named.summary(), quick)


@pytest.mark.slow
def test_a_few_odd_objects_do_not_move_it(sample, saved, traced):
    curves, catalogue = sample
    odd = catalogue.nlargest(4, "mass")["id"]
    loud = {id: curves[id].replace(value=20 + 15 * (curves[id].value - 20)) for id in odd}
    loud = {id: lc.replace(error=15 * lc.error) for id, lc in loud.items()}
    options = OPTIONS | QUICK | {"likelihoods": traced}
    population = jaxdrw.fit_population(curves | loud, catalogue, **options)
    before, after = (one.summary().loc["log10_sf_inf[mass]"] for one in (saved[0], population))
    assert abs(after["mean"] - before["mean"]) < 1.5 * before["sd"]  # least squares moves by 7
    were, are = (set(one.objects.query("outlier > 0.5")["id"]) for one in (saved[0], population))
    assert are - were == set(odd) and len(were) <= 2  # by chance, 0.6 are three scatters out


@pytest.mark.slow
def test_errors_in_a_covariate_do_not_flatten_its_slope(sample, saved, traced):
    curves, catalogue = sample
    noise = np.random.default_rng(1).normal(0, 0.45, len(catalogue))
    blurred = catalogue.assign(mass=catalogue["mass"] + noise, mass_error=0.45)
    naive, aware = (
        jaxdrw.fit_population(
            curves, blurred, **OPTIONS, **QUICK, likelihoods=traced, covariate_errors=errors
        ).summary()["mean"]["log10_tau[mass]"]
        for errors in (None, {"mass": "mass_error"})
    )
    exact = saved[0].summary()["mean"]["log10_tau[mass]"]
    assert naive < 0.8 * exact and aware == pytest.approx(exact, abs=0.1)


@pytest.mark.slow
def test_a_second_run_traces_nothing_again(sample, quick, traced, monkeypatch):
    monkeypatch.setattr(LikelihoodDriver, "_row", lambda *_: pytest.fail("traced again"))
    again = jaxdrw.fit_population(*sample, **OPTIONS, **QUICK, likelihoods=traced)
    pd.testing.assert_frame_equal(again.summary(), quick)


@pytest.mark.slow
def test_dask_gives_the_same_population(sample, traced):
    distributed = pytest.importorskip("distributed")
    curves, options = {id: sample[0][id] for id in range(70)}, OPTIONS | QUICK | {"workers": None}
    here = jaxdrw.fit_population(curves, sample[1], **options, likelihoods=traced)
    cluster = distributed.LocalCluster(
        processes=False,
        n_workers=1,
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )
    with cluster, distributed.Client(cluster, set_as_default=False) as client:
        there = jaxdrw.fit_population(curves, sample[1], **options, client=client)
    gap = (there.summary()["mean"] - here.summary()["mean"]) / here.summary()["sd"]
    assert gap.abs().max() < 0.8 and there.objects["id"].equals(here.objects["id"])


@pytest.mark.slow
def test_objects_that_are_left_out_are_counted(sample, traced):
    curves, catalogue = sample
    curves = curves | {5: curves[5].replace(keep=np.arange(64) < 2)}
    catalogue = catalogue.assign(mass=catalogue["mass"].mask(catalogue["id"] < 3)).drop(index=9)
    population = jaxdrw.fit_population(curves, catalogue, **OPTIONS, **QUICK, likelihoods=traced)
    assert population.to_json()["left_out_ids"] == {
        "empty mass": [0, 1, 2],
        "not in the catalogue": [9],
        "too_few_points": [5],
    }
    assert len(population.objects) == 115 and "Left out 5: 3 empty mass" in str(population)


@pytest.mark.slow
def test_with_no_wavelength_that_term_is_dropped(sample):
    curves = {
        id: jaxdrw.LightCurve(lc.time[::2], lc.value[::2], lc.error[::2], band="mine")
        for id, lc in list(sample[0].items())[:30]
    }
    population = jaxdrw.fit_population(curves, sample[1], **OPTIONS, **QUICK)
    assert list(population.terms("log10_tau")) == ["intercept", "mass", "scatter"]
    assert any("wavelength term is dropped" in note for note in population.notes)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"id": lambda c: c["id"] + 1000}, {}, "No id joins"),
        ({"id": 1}, {}, "repeats the id"),
        ({}, {"covariates": ["size"]}, "no column 'size'"),
        ({}, {"redshift": "zz"}, "no column 'zz'"),
        ({"mass": 8.0}, {}, "mass is constant"),
        ({"mass": np.nan}, {}, "120 empty mass"),
        ({"m": lambda c: 2 * c["mass"] + 1}, {"covariates": ["mass", "m"]}, "collinear with mass"),
        ({}, {"covariate_errors": {"z": 0.1}}, "not a covariate"),
        ({}, {"model": jaxdrw.DHO()}, "kernel dho lacks"),
        ({}, {"model": jaxdrw.DRW(fixed={"tau": 100})}, "neither a fixed value"),
    ],
)
def test_bad_input_is_refused(sample, change, options, message):
    with pytest.raises(jaxdrw.InputError, match=message):
        jaxdrw.fit_population(sample[0], sample[1].assign(**change), **OPTIONS | options)


@pytest.mark.slow
def test_it_loads_whole(saved):
    population, path = saved
    loaded = jaxdrw.load(path)
    assert loaded.to_json() == population.to_json() and loaded.model == population.model
    pd.testing.assert_frame_equal(loaded.objects, population.objects)


@pytest.mark.parametrize("version", [1, 2])
def test_every_format_opens(version):
    population = jaxdrw.load(Path(__file__).with_name(f"version_{version}.nc"))
    assert list(population.terms("noise_ratio")) == ["g", "r"] * (version > 1)
    assert population.covariates == ("mass",) and len(population.objects) == 30
    assert max(map(abs, misses(population).values())) < 3


@pytest.mark.slow
def test_arviz_names_its_rows_as_the_summary_does(saved):
    theirs, ours = az.summary(saved[0].idata, round_to="none"), saved[0].summary()
    np.testing.assert_allclose(theirs["mean"][ours.index].astype(float), ours["mean"])


@pytest.mark.slow
def test_the_figure_has_a_panel_for_each_term(saved):
    labels = [ax.get_xlabel() for ax in saved[0].plot().axes]
    assert labels[:3] == ["", "", "mass"] and "rest" in labels[3]


@pytest.mark.slow
def test_it_gives_priors_for_one_more_object(saved):
    population, (curves, _) = saved[0], simulated(1, seed=5)
    light, heavy = (population.priors_for(curves[0], {"mass": m}, redshift=1.0) for m in (-1, 1))
    shift = np.log10(np.exp(heavy.tau.loc - light.tau.loc))
    assert shift == pytest.approx(2 * population.draws["log10_tau[mass]"].mean())
    assert np.log10(np.exp(light.tau.loc)) == pytest.approx(1.6 + np.log10(2), abs=0.2)
    fits = [jaxdrw.fit(curves[0], jaxdrw.DRW(priors=p), method="map") for p in (light, heavy)]
    assert fits[0].params.tau[0] < fits[1].params.tau[0]
    with pytest.raises(jaxdrw.InputError, match="depends on mass"):
        population.priors_for(curves[0], redshift=1.0)


@pytest.mark.slow
def test_the_command_reports_the_same(sample, quick, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    long_table(sample[0]).to_csv("curves.csv", index=False)
    sample[1].to_csv("catalogue.csv", index=False)
    words = "population curves.csv --catalogue catalogue.csv --covariates mass --redshift z"
    words += "".join(f" --{name} {count}" for name, count in QUICK.items())
    if has_full_device := Path("/dev/full").exists():  # a failed --out costs nothing else
        words += " --out /dev/full --likelihoods likelihoods.parquet"
    assert main([*words.split(), "--json", "--plot", "relations.png"]) == 2 * has_full_device
    rows = json.loads(capsys.readouterr().out)["parameters"]
    for name, expected in quick.iterrows():
        assert rows[name]["mean"] == pytest.approx(expected["mean"], abs=0.4 * expected["sd"])
    assert Path("relations.png").stat().st_size > 10_000


@pytest.mark.slow
def test_distant_objects_and_censored_curves_are_named(sample, traced):
    curves, catalogue = sample
    catalogue = catalogue.assign(mass=catalogue["mass"].mask(catalogue["id"] == 17, 99.0))
    alerts = {id: curves[id].replace(detections_only=True) for id in range(30, 40)}
    found = jaxdrw.fit_population(
        curves | alerts, catalogue, **OPTIONS, **QUICK, likelihoods=traced
    )
    messages = dict(found.notices)
    assert "1 of the 120 objects: 17 (mass = 99)" in messages["dominant_objects"]
    assert messages["censored"].startswith("10 of the 120 light curves (30, 31,")
