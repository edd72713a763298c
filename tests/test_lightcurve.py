import pickle

import numpy as np
import pandas as pd
import pytest
from astropy import units
from astropy.table import Column, QTable, Table
from astropy.time import Time, TimeDelta
from astropy.utils.masked import Masked

from jaxdrw import InputError, JaxdrwWarning, LightCurve, read
from jaxdrw.filters import band_wavelengths, why_no_wavelength
from jaxdrw.times import CheckedDays, as_days
from jaxdrw.units import errors_in

COLUMNS = {
    "time": [3.0, 1.0, 1.0, 1.0, 2.0],
    "value": [19.0, 18.0, 18.5, 20.0, 17.0],
    "error": [0.1, 0.2, 0.3, 0.4, 0.5],
    "band": ["line", "r", "r", "g", "R"],
    "image": ["B", "A", "A", "B", "A"],
}


def test_the_order_of_the_rows_never_matters():
    curve, rng = LightCurve(**COLUMNS), np.random.default_rng(0)
    assert (curve.bands, curve.images) == (("g", "r", "R", "line"), ("A", "B"))
    assert curve.value.tolist() == [20, 18, 18.5, 17, 19]
    for _ in range(10):
        order = rng.permutation(5)
        assert (
            LightCurve(**{name: np.array(rows)[order] for name, rows in COLUMNS.items()}) == curve
        )


@pytest.mark.parametrize("kind", [np.array, pd.Series, pd.Categorical, np.char.encode])
def test_labels_of_any_kind(kind):
    assert LightCurve(**COLUMNS | {"band": kind(COLUMNS["band"])}) == LightCurve(**COLUMNS)


def test_unnamed_and_numbered_bands():
    assert LightCurve([1], [1], [1]).bands == ("value",)
    assert LightCurve([1, 2], [1, 1], [1, 1], band=[10, 2]).bands == ("2", "10")


def test_astropy_times():
    for time in (Time([2400001.5], format="jd"), [24] * units.h):
        assert LightCurve(time, [1], [1]).time.tolist() == [1]


def test_select_keeps_the_order_asked_for_and_drops_empty_axes():
    chosen = LightCurve(**COLUMNS, dropped={"limit": 2}).select(bands=["R", "r"])
    assert (chosen.counts, chosen.images, chosen.dropped) == (
        {"R": 1, "r": 2},
        ("A",),
        {"limit": 2},
    )
    with pytest.raises(InputError, match="no band 'g'"):
        chosen.select(bands=["g"])


def test_replace_changes_and_cuts():
    curve = LightCurve(**COLUMNS)
    changed = curve.replace(value=-curve.value, unit="flux", keep=curve.time > 1)
    assert (changed.value.tolist(), changed.bands) == ([-17, -19], ("R", "line"))
    assert changed.unit == "flux"


def test_it_owns_its_arrays():
    value = np.array([1.0, 2.0])
    curve = LightCurve([1, 2], value, [1, 1])
    value[0] = 5
    assert curve.value[0] == 1
    assert pickle.loads(pickle.dumps(curve)) == curve
    with pytest.raises(ValueError, match="read-only"):
        curve.value[0] = 5


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"time": [1, 2]}, "same length"),
        ({"band": ["g"] * 4}, "same length"),
        ({"time": [], "value": [], "error": []}, "empty"),
        ({"value": [1, np.nan, 1, 1, 1]}, r"value\[1\] is nan"),
        ({"value": np.ma.array([1] * 5, mask=[0, 0, 1, 0, 0])}, r"value\[2\]"),
        ({"error": [1, 1, 1, 0, -1]}, r"positive.*error\[3\]"),
        ({"time": 1.6e9 + np.arange(5)}, "not in days"),
        ({"time": [58000, 58001, 2458002.5, 2458003.5, 2458004.5]}, "different origins"),
        ({"time": Column(np.arange(5), unit="m")}, "not a unit of time"),
        ({"value": np.ones(5) * units.Jy, "unit": "mag"}, "are in jy"),
        ({"value": np.ones(5) * units.Jy, "error": np.ones(5) * units.mmag}, "one unit"),
        ({"value": np.ones(5) * units.W, "error": np.ones(5) * units.kW}, "one unit"),
        ({"error": np.ones(5) * units.percent}, "one unit"),
        ({"value": Masked(np.ones(5) * units.Jy, [0, 1, 0, 0, 0])}, r"value\[1\]"),
        ({"wavelengths": {"x": 5000}}, "names 'x'"),
        ({"wavelengths": {"g": -1}}, "positive length"),
        ({"wavelengths": {"g": 3 * units.s}}, "positive length"),
        ({"value": list("abcde")}, "real numbers"),
        ({"value": np.ones((5, 1))}, "one-dimensional"),
        ({"band": ["g", None, "g", "g", "g"]}, r"band\[1\] is missing"),
        ({"band": pd.Categorical(["g", "g", None, "g", "g"])}, r"band\[2\] is missing"),
        ({"bands": ["g", "r"]}, "not in bands"),
        ({"unit": "Jy"}, "mag, flux"),
    ],
)
def test_bad_input_names_its_cause(change, message):
    with pytest.raises(InputError, match=message):
        LightCurve(**COLUMNS | change)


def test_too_many_bands():
    with pytest.raises(InputError, match="limit is 64"):
        LightCurve(*np.ones((3, 65)), band=np.arange(65))


@pytest.mark.parametrize("kind", ["<f4", ">f4"])
def test_32_bit_times_get_a_warning(kind):
    with pytest.warns(JaxdrwWarning, match="float32.*5.6 minutes"):
        LightCurve(np.array([58000], kind), [1], [1])


@pytest.mark.parametrize("container", [Table, QTable])
@pytest.mark.parametrize(
    ("given", "unit", "expected"),
    [
        (("yr", "mag", "mmag"), "mag", (730.5, 20, 0.005)),
        (("h", "mmag", "mmag"), "mag", (1 / 12, 0.02, 0.005)),
        (("wk", "uJy", "mJy"), "flux", (14, 20, 5000)),
        (("d", "Jy", None), "flux", (2, 20, 5)),
        (("ms", "MJy", "Jy"), "flux", (2 / 86400e3, 20, 5e-6)),
        (("d", "W/m2", "W/m2"), "flux", (2, 20, 5)),
    ],
)
def test_units_are_converted_as_read_converts_them(container, given, unit, expected):
    table = container([[2.0], [20.0], [5.0]], names=("time", "value", "error"), units=given)
    for curve in (LightCurve(*table.columns.values()), read(table)):
        assert curve.unit == unit
        np.testing.assert_allclose([*curve.time, *curve.value, *curve.error], expected)


@pytest.mark.parametrize(
    "time",
    [
        np.array(["2020-01-01T12"], "datetime64[h]"),
        pd.Series(pd.to_datetime(["2020-01-01T14:00+02:00"])),
        [Time(58849.5, format="mjd")],
        TimeDelta([58849.5], format="jd"),
        pd.to_timedelta([58849.5], "D"),
    ],
)
def test_dates_and_durations(time):
    assert LightCurve(time, [1], [1]).time.tolist() == [58849.5]


def test_times_take_the_origin_of_a_light_curve():
    mjd, jd, date = np.array([58849.0]), np.array([2458849.5]), Time("2020-01-01")
    for given in (mjd, jd, date):
        assert (as_days("time", given, like=mjd), as_days("time", given, like=jd)) == (mjd, jd)
    with pytest.raises(InputError, match="neither MJD nor JD"):
        as_days("time", date, like=np.array([1.0]))
    with pytest.warns(JaxdrwWarning, match="another origin"):
        as_days("time", 8849.5, like=mjd)


def test_times_that_a_stored_curve_held_are_not_refused():
    curve = LightCurve(np.array([1.6e9, 1.7e9]).view(CheckedDays), [1, 2], [1, 1])
    assert type(curve.time) is np.ndarray
    assert curve.replace(keep=[1]).time.tolist() == [1.7e9]


def test_later_errors_take_the_unit_of_the_curve():
    curve = LightCurve([1], [1] * units.uJy, [1])
    assert curve.replace(error=[2] * units.mJy).error == pytest.approx(2000)
    assert errors_in(curve.unit, curve.flux_unit, 2 * units.mJy) == pytest.approx(2000)
    assert errors_in("mag", "", 2 * units.mmag) == 0.002
    with pytest.raises(InputError, match="is in mag"):
        errors_in("mag", "", 2 * units.mJy)
    with pytest.warns(JaxdrwWarning, match="no stated unit"):
        errors_in("flux", "", 2 * units.mJy)


@pytest.mark.parametrize(
    ("bands", "stated", "w2"),
    [
        ("W2 M2 W1 U B V", {}, 1930),
        ("W2 M2 W1 g r J", {}, 1930),
        ("W1 W2", {"W1": 2600}, 1930),
        ("W1 W2 W3", {}, 46000),
        ("g r W1 W2", {}, 46000),
        ("UVW2 V W1 W2", {}, 46000),
        ("W2 M2", {"W2": 2000}, 2000),
        ("W1 W2", {}, None),
        ("V W1 W2", {}, None),
        ("M2 W2 W3", {}, None),
    ],
)
def test_swift_and_wise_are_told_apart_by_their_company(bands, stated, w2):
    assert band_wavelengths(bands.split(), stated).get("W2") == w2


def test_a_band_with_no_wavelength_is_left_out_for_a_reason():
    assert band_wavelengths(["line", "g"], {}) == {"g": 4690}
    assert "no known wavelength" in why_no_wavelength("line", ["line", "g"])
    assert "Swift's UVW1 (2600 Å) or WISE's" in why_no_wavelength("W1", ["W1", "V"])


def test_wavelengths_outlast_a_selection():
    bands = ["W1", "W2", "M2", "line"]
    curve = LightCurve(*np.ones((3, 4)), band=bands, wavelengths={"line": 486 * units.nm})
    assert curve.replace(value=curve.value + 1).wavelengths == {"line": pytest.approx(4860)}
    assert curve.select(bands=["W1", "W2"]).wavelengths == {"W1": 2600, "W2": 1930}


def test_magnitudes_become_ab_fluxes_and_back():
    lc = LightCurve([1.0, 2.0], [23.9, 21.4], [0.01, 0.1], band=["g", "r"])
    flux = lc.to_flux()
    assert (flux.unit, flux.flux_unit) == ("flux", "ujy")
    np.testing.assert_allclose([flux.value, flux.error], [[1, 10], [0.00921, 0.921]], rtol=1e-4)
    np.testing.assert_allclose(flux.to_flux("nJy").value, [1e3, 1e4])
    np.testing.assert_allclose(lc.to_flux("nanomaggies").value[0], 10**-0.56)
    zero = {"g": 25.0, "r": 30.0}
    counts = lc.to_flux("counts", zero_point=zero)
    for back in (flux.to_magnitudes(), counts.to_magnitudes(zero_point=zero)):
        np.testing.assert_allclose([back.value, back.error], [lc.value, lc.error])
    with pytest.raises(InputError, match="in counts, so their zero point is unknown"):
        counts.to_magnitudes()
    with pytest.raises(InputError, match="map each of g, r"):
        counts.to_magnitudes(zero_point={"g": 25.0})


def test_fluxes_with_no_magnitude_become_limits_at_two_errors():
    lc = LightCurve([1.0, 2.0, 3.0], [10.0, 1.0, -4.0], np.ones(3), flux_unit="uJy")
    mags = lc.to_magnitudes()
    assert (len(mags), mags.dropped, mags.limits.time.tolist()) == (1, {}, [2, 3])
    assert mags.limits.value == pytest.approx(23.9 - 2.5 * np.log10(2))
    assert mags.to_flux().limits.error == pytest.approx(1)
    with pytest.raises(InputError, match="total fluxes"):
        lc.replace(keep=lc.value < 5).to_magnitudes()
