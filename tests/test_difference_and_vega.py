"""Fluxes that have no magnitudes, and magnitudes that are not AB."""

import ast
import pickle
import re
from dataclasses import replace

import jax
import numpy as np
import pytest

import jaxdrw
from jaxdrw import InputError, LightCurve, read
from jaxdrw.io.write import save_csv
from jaxdrw.survey.rows import checksum
from jaxdrw.tasks.delays.model import to_magnitudes
from jaxdrw.tasks.population.slices import has_magnitudes
from tests import cases
from tests.released import saved

CURVE = LightCurve([1, 2], [50, 60], [1, 1], band=["g", "r"], flux_unit="uJy", difference=True)


def test_difference_survives_every_copy(tmp_path):
    save_csv(CURVE, tmp_path / "curve.csv")
    copies = [CURVE.replace(value=[1, 2]), CURVE.select(bands="g"), CURVE.to_flux("mJy")]
    copies += [pickle.loads(pickle.dumps(CURVE)), jax.tree.map(np.copy, CURVE)]
    assert all(copy.difference for copy in [*copies, read(tmp_path / "curve.csv")])
    assert read(tmp_path / "curve.csv") == CURVE
    assert checksum(CURVE) != checksum(CURVE.replace(difference=False))


@pytest.mark.parametrize("convert", [LightCurve.to_magnitudes, to_magnitudes])
def test_differences_have_magnitudes_only_with_their_template(convert):
    with pytest.raises(InputError, match="Add the template's flux"):
        convert(CURVE)
    total = CURVE.replace(value=CURVE.value + 50, flux_unit=CURVE.flux_unit, difference=False)
    assert np.diff(convert(total).value) == pytest.approx(-2.5 * np.log10(1.1))


def test_a_saved_fit_keeps_it_and_an_older_one_has_total_fluxes(tmp_path):
    fit = cases.fitted("map")
    replace(fit, lightcurve=fit.lightcurve.replace(unit="flux", difference=True)).save(
        tmp_path / "a.nc"
    )
    assert jaxdrw.load(tmp_path / "a.nc").lightcurve.difference
    assert not saved.load("e6233f7", "clipped").lightcurve.difference


def test_a_population_gives_differences_no_amplitude_in_magnitudes():
    total = LightCurve(np.arange(9.0), 50 + np.sin(np.arange(9)), np.ones(9), unit="flux")
    curves = (total, total.replace(difference=True))
    assert [bool(has_magnitudes(jaxdrw.DRW().prepare(lc))) for lc in curves] == [True, False]


def test_magnitudes_cannot_be_differences():
    with pytest.raises(InputError, match="for fluxes"):
        LightCurve([1], [19], [0.1], unit="mag", difference=True)


def test_wise_is_in_vega_both_ways():
    wise = LightCurve([1, 1, 1], [0, 0, 0], [0.1] * 3, band=["g", "W1", "W2"])
    flux = wise.to_flux("Jy")
    assert flux.value == pytest.approx([3631, 309.5, 171.8], rel=0.03)  # Jarrett et al. 2011
    assert flux.to_magnitudes().value == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(("band", "vega"), [("J", 1594), ("UVW2", 738), ("sdss_g", None)])
def test_a_band_published_in_both_systems_needs_its_zero_point(band, vega):
    curve = LightCurve([1], [0], [0.1], band=band)
    if vega is None:
        assert curve.to_flux("Jy").value == pytest.approx(3631, rel=1e-3)
        return
    with pytest.raises(InputError, match="Vega or AB") as caught:
        curve.to_flux("Jy")
    zeros = map(ast.literal_eval, re.findall(r"zero_point=({.*?})", str(caught.value)))
    fluxes = [curve.to_flux("Jy", zero_point=zero).value[0] for zero in zeros]
    assert fluxes == pytest.approx([vega, 3631], rel=0.02)
