"""The counts that the data's README gives."""

import numpy as np
import pytest

from jaxdrw import InputError, read


@pytest.mark.parametrize(
    ("name", "unit", "counts", "dropped"),
    [
        ("s82/3078106", "mag", {"u": 132, "g": 137, "r": 141, "i": 138, "z": 139}, 23),
        ("formats/ztf_irsa_Mrk335.csv", "mag", {"g": 391}, 40),
        ("formats/asassn_Mrk335.csv", "mag", {"g": 2496, "V": 300}, 104),
        ("formats/alerce_ZTF18aayusna.csv", "mag", {"g": 66, "r": 69}, 0),
        ("formats/atlas_forced.txt", "flux", {"c": 286}, 26),
        ("formats/gaia_dr1.csv", "mag", {"G": 144}, 0),
        ("formats/macho_1.4418.1930.dat", "mag", {"V": 1071, "R": 465}, 642),
        ("formats/plasticc_30.csv", "flux", {"u": 64, "g": 59, "r": 65, "i": 80, "z": 73}, 0),
        (
            "reverberation/MCG0811_ugriz.txt",
            "flux",
            {"u": 41, "g": 85, "r": 42, "i": 41, "z": 41},
            0,
        ),
    ],
)
def test_counts(data, name, unit, counts, dropped):
    curve = read(data / name)
    assert (curve.unit, curve.counts, sum(curve.dropped.values())) == (unit, counts, dropped)


@pytest.mark.parametrize(
    ("pattern", "bands", "images", "n"),
    [
        ("J1206*", ("value",), "AB", 764),
        ("HE0435_Bonvin*", ("value",), "ABCD", 3536),
        ("DESJ0408*", ("value",), "ABD", 429),
        ("Q0957_r_paper*", ("value",), "AB", 264),
        ("Q0957_r_1996*", ("value",), "AB", 2134),
        ("HE1104_?.csv", ("B", "R", "I", "J"), "AB", 914),
        ("HE0435_?.csv", ("V", "R"), "ABCD", 636),
    ],
)
def test_lenses(data, pattern, bands, images, n):
    lens = read(sorted((data / "lenses").glob(pattern)))
    assert (lens.unit, lens.bands, lens.images, len(lens)) == ("mag", bands, tuple(images), n)
    assert not lens.dropped


def test_challenge_pairs_keep_every_flux(data):
    for path in sorted((data / "tdc1/pairs").iterdir())[::10]:
        lens, table = read(path), np.loadtxt(path)
        assert (lens.unit, lens.images) == ("flux", ("A", "B"))
        np.testing.assert_array_equal(lens.select(images="B").value, table[:, 3])


@pytest.mark.parametrize("name", ["Mrk335", "3C120", "Mrk6"])
def test_reverberation_bands_take_the_stems(data, name):
    bands = (f"{name}_continuum", f"{name}_hbeta")
    curve = read(*(data / "reverberation" / f"{band}.txt" for band in bands))
    assert (curve.unit, curve.bands, curve.dropped) == ("flux", bands, {})


def test_alerts_use_the_corrected_magnitude(data):
    curve = read(data / "formats/alerce_ZTF18aayusna.csv")
    assert (curve.value[0], curve.error[0]) == (18.267876, 0.021828612)


def test_asassn_fluxes_keep_the_non_detections_but_not_the_placeholders(data):
    curve = read(data / "formats/asassn_Mrk335.csv", unit="flux")
    assert curve.value.min() < 0
    assert max(curve.value.max(), curve.error.max()) < 99


def test_a_file_of_many_objects_is_read_one_at_a_time(data):
    path = data / "formats/elasticc_many_objects.parquet"
    with pytest.raises(InputError, match=r"many objects.*--object.*jaxdrw survey"):
        read(path)
    assert len(read(path, object=9038703)) == 199


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("alerce_lsst.csv", {"g": 4, "r": 4, "i": 4}),
        ("alerce_uncorrected.csv", {"g": 6, "r": 6}),
        ("allwise_mep.csv", {"W1": 10, "W2": 10}),
        ("asassn_cam_only.csv", {"V": 8, "g": 12}),
        ("crts_two_ids.csv", {"value": 20}),
        ("fink_history.parquet", "difference image"),
        ("fink_ztf_api.csv", {"g": 5, "r": 5}),
        ("gaia_vizier.csv", {"G": 11, "BP": 12, "RP": 12}),
        ("javelin_two.dat", {"continuum": 30, "line": 20}),
        ("lasair.csv", {"g": 4, "r": 4}),
        ("lsdb_two_curves.parquet", {"g": 10, "r": 10, "i": 10}),
        ("many_orig_id.csv", "orig_id has 0, 1, 2"),
        ("mica_blocks.txt", {"continuum": 30, "line": 20}),
        ("neowise_flags.csv", {"W1": 14, "W2": 14}),
        ("neowise_two_sources.csv", "2 sources.*7.2″"),
        ("ogle_ragged.dat", {"value": 20}),
        ("ps1_detections.csv", {"g": 5, "r": 4, "i": 4, "z": 4, "y": 5}),
        ("ptf.csv", {"g": 9, "R": 9}),
        ("pycali_codes.txt", {"value": 50}),
        ("rubin_alert.parquet", {"g": 5, "r": 4, "i": 4}),
        ("rubin_diasource_joined.csv", {"g": 4, "r": 4, "i": 4}),
        ("rubin_diff_only_nodata.csv", {"g": 3, "r": 3, "i": 4}),
        ("rubin_forced_lsdb.csv", {"g": 4, "r": 4, "i": 4}),
        ("skymapper_mag_psf.csv", {"g": 6, "r": 6}),
        ("tess_lc.fits", {"value": 28}),
        ("zfps_two_fields.txt", {"r": 120}),
        ("ztf_lists.parquet", {"r": 12}),
    ],
)
def test_files_in_the_layouts_of_other_surveys_and_codes(data, name, counts):
    if isinstance(counts, str):
        with pytest.raises(InputError, match=counts):
            read(data / "cases" / name)
    else:
        assert read(data / "cases" / name).counts == counts


@pytest.mark.parametrize(
    ("name", "counts", "first", "dropped"),
    [
        ("m_is_flux.csv", {"value": 30}, 4013.889, 0),
        ("time_min.ecsv", {"value": 15}, 57000.01, 0),
        ("lcr_free_index.csv", {"value": 18}, 57388.5, 0),
        ("aavso_few_hjd.csv", {"V": 15, "R": 15}, 59100, 0),
        ("aavso_tabs.txt", {"V": 7, "R": 8}, 59129.8297, 15),
        ("unequal_band_arrays.parquet", {"g": 12, "r": 15, "i": 9}, 57003.734, 0),
        ("ogip_timezero_b.lc", {"value": 20}, 56914, 0),
        ("ogip_mjdrefi.lc", {"value": 20}, 56910.0007, 0),
        ("xrt.qdp", {"value": 16}, 58001.1445, 0),
        ("time_only_rows.dat", {"value": 17}, 58000.5, 3),
        ("cds/table1.dat", {"V": 24}, 55014.3, 0),
    ],
)
def test_files_in_the_layouts_of_other_tools(data, name, counts, first, dropped):
    curve = read(data / "more_cases" / name)
    assert (curve.counts, sum(curve.dropped.values())) == (counts, dropped)
    assert curve.time[0] == pytest.approx(first, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "counts", "median"),
    [
        ("01_radio_frequency.csv", {"1.5": 6, "6": 6, "15": 6}, None),
        ("02_alert_parts", {"g": 6, "r": 6}, None),
        ("03_difference_and_total", {"g": 8, "r": 8}, 300),
        ("06_stray_sigma.csv", {"g": 7, "r": 7}, 19),
        ("08_signed_errors.dat", {"CLEAR": 12}, 14),
        ("09_delta_flux.txt", {"value": 14}, 2e-7),
        ("09_error_names.csv", {"value": 14}, 8e-12),
        ("10_mission_seconds.txt", {"value": 12}, 2e-7),
        ("11_allwise_and_neowise.csv", {"W1": 22, "W2": 22}, 13),
        ("12_timesys_mjd.fits", {"value": 12}, 162),
        ("14_band_with_unit.csv", {"V": 12}, 15),
    ],
)
def test_files_with_columns_that_are_easily_missed(data, name, counts, median):
    path = data / "column_cases" / name
    curve = read(sorted(path.iterdir()) if path.is_dir() else path)
    assert curve.counts == counts
    assert median is None or 0.7 < sorted(curve.value)[len(curve) // 2] / median < 1.3
