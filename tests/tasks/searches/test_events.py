"""Several flares, abrupt steps, and bands that never observed together."""

import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxdrw
from jaxdrw.cli.main import main
from jaxdrw.io.write import save_csv
from jaxdrw.models.data import ANY_CELL
from jaxdrw.statespace.likelihood import log_marginal
from jaxdrw.tasks.searches.colours import tied, untested
from jaxdrw.tasks.searches.flares import Flare
from jaxdrw.tasks.searches.signals import SearchModel
from tests import oracle
from tests.tasks.searches.test_find import NIGHTS, QUICK, RHO, SIGMA, TAU, flaring, walk

pytestmark = pytest.mark.optimised

PEAKS = (53420.0, 53780.0)


def twice():
    first, second = map(flaring, PEAKS)
    return first.replace(value=first.value + second.value - walk(1).value)


def two_surveys():
    """V until a gap, and then g, which has faded by 2 mag. V - g is -0.2."""
    lc = walk().select(bands=["g"])
    is_later = lc.time > 53620
    band, instrument = np.where(is_later, "g", "V"), np.where(is_later, "new", "old")
    return lc.replace(
        value=lc.value + np.where(is_later, 2, -0.2), band=band, instrument=instrument
    )


def test_the_likelihood_of_two_flares_is_a_dense_gaussians():
    lc = twice()
    model = SearchModel.of(Flare().several(2), jaxdrw.DRW(priors="quasar"), plain=True)
    values = {"sigma": SIGMA, "tau": TAU, "rho": np.array(RHO)}
    covariance = oracle.walk_covariance(SIGMA, TAU, RHO, lc.time, lc.band_index)
    for end, peak, rise, decay in (("", PEAKS[0], 8.0, 40.0), ("_2", PEAKS[1], 15.0, 25.0)):
        values |= {f"peak_time{end}": peak, f"rise{end}": rise, f"decay{end}": decay}
        age = lc.time - peak
        shape = (rise + decay) / (rise * np.exp(-age / rise) + decay * np.exp(age / decay))
        covariance += 0.7**2 * np.outer(shape, shape) * np.equal.outer(lc.band, lc.band)
    bands, flat = np.eye(2)[lc.band_index], np.zeros(2)
    dense = oracle.log_marginal(lc.value, covariance + np.diag(lc.error**2), bands, flat, flat)
    system = model.system(values, replace(model.prepare(lc), cell=ANY_CELL))
    assert log_marginal(system) == pytest.approx(float(dense))


@pytest.mark.slow
def test_two_flares_are_fitted_saved_and_surveyed_together(tmp_path):
    found = jaxdrw.find_flares(twice(), **QUICK, redshift=1.0)
    real = [flare for flare in found.flares if flare["false_alarm"] < 0.01]
    assert_allclose(sorted(flare["time"] for flare in real), PEAKS, atol=10)
    assert_allclose([flare["amplitude"] for flare in real], 0.8, rtol=0.3)
    assert "2 candidates" in repr(found) and len(repr(found).splitlines()) < 25
    found.save(tmp_path / "flares.nc")
    loaded, g = jaxdrw.load(tmp_path / "flares.nc"), found.lightcurve.select(bands=["g"])
    assert loaded.to_json() == found.to_json() and len(loaded.plot().axes) == 3
    assert np.std(loaded.predict(g.time).mean[:, 0] - g.value) < 0.02
    table = jaxdrw.fit_many([walk(5), flaring(), twice()], task="flare", **QUICK)
    assert list(table["n_flares"]) == [0, 1, 2]
    assert list(table["peak_time_2"].notna()) == [False, False, True]


@pytest.mark.slow
def test_a_tidal_disruption_that_repeats_has_two_flares_and_no_amplitude_where_unseen(data):
    found = jaxdrw.find_flares(jaxdrw.read(data / "events/AT2022dbl.csv"), **QUICK)
    first, second, *others = found.judged
    assert_allclose([first["time"], second["time"]], [59640, 60345], atol=10)
    assert second["false_alarm"] < 0.01 < min(other["false_alarm"] for other in others)
    assert second["amplitudes"]["r"] is None and not found.lognormal and not found.concerns


@pytest.mark.parametrize("days", [0.001, 0.5, 5.0, 50.0])
@pytest.mark.slow
def test_a_step_of_any_duration_keeps_its_size(days):
    lc, middle = walk(1), NIGHTS[40] + 0.4
    lc = lc.replace(time=np.where(abs(lc.time - NIGHTS[41]) < 1, lc.time - 8, lc.time))
    step = 1.5 * (1 + np.tanh(2.2 * (lc.time - middle) / days)) / 2
    found = jaxdrw.find_changes(lc.replace(value=lc.value + step), simulations=1)
    mean, sd = found.summary().loc["amplitude[g]", ["mean", "sd"]]
    assert abs(mean + 1.5) < 3 * sd < 0.6


def test_only_a_gap_that_no_band_spans_is_untested():
    (notice,) = untested(lc := two_surveys())
    end, start = lc.time[lc.band == "V"].max(), lc.time[lc.band == "g"].min()
    assert f"{end:.1f} and {start:.1f}" in notice.message
    assert not list(untested(walk()))
    assert not list(untested(lc.replace(band=np.where(np.arange(len(lc)) % 3, lc.band, "r"))))


def test_a_tie_is_the_same_in_flux_and_keeps_limits():
    lc = two_surveys()
    lc = lc.replace(limits=lc.replace(time=lc.time + 1, value=lc.value + 1))
    one = tied(lc, "V", "g", -0.2)
    assert one.bands == one.limits.bands == ("g",) and one.instruments == ("new",)
    assert_allclose(one.value, walk().select(bands=["g"]).value + 2 * (one.time > 53620))
    assert_allclose(one.limits.value, one.value + 1)
    in_flux, expected = tied(lc.to_flux(), "V", "g", -0.2), one.to_flux()
    assert_allclose([in_flux.value, in_flux.error], [expected.value, expected.error])


@pytest.mark.parametrize(
    "tie", [("V", "V", 0), ("V", "g", "red"), ("V", "g", np.nan), ("V", "i", 0)]
)
def test_a_bad_tie_is_refused(tie):
    with pytest.raises(jaxdrw.InputError, match=r"tie"):
        jaxdrw.find_changes(two_surveys(), tie=[tie])


@pytest.mark.slow
def test_a_fade_between_two_surveys_is_untested_until_they_are_tied(tmp_path, capsys):
    save_csv(two_surveys(), path := tmp_path / "curve.csv")
    words = ["changes", str(path), "--simulations", "127"]
    assert main(words) == 0 and "where one could be tested" in capsys.readouterr().out
    assert main([*words, "--tie", "V", "g", "-0.2", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["false_alarm"] < 0.01 and "untested_gap" not in found["flags"]
    assert found["changes"][0]["amplitude"] == pytest.approx(-2, abs=0.4)
