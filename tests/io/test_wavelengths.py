"""Wavelengths that a table states, and labels that look alike."""

import pytest
from astropy import units
from astropy.table import QTable

from jaxdrw import InputError, read
from jaxdrw.filters import band_wavelengths


@pytest.mark.parametrize(
    ("name", "g", "line"),
    [
        ("wavelength", 4800, 12000),
        ("wavelength", 480, 1200),
        ("lambda_eff", 0.48, 1.2),
        ("Wavelength (nm)", 480, 1200),
        ("wave_um", 0.48, 1.2),
        ("wavelength [Å]", 4800, 12000),
    ],
)
def test_a_column_of_wavelengths(parse, name, g, line):
    rows = [f"mjd,band,flux,err,{name}", f"1,g,5,1,{g}", f"2,x,5,1,{line}", "3,r,5,1,"]
    assert parse(*rows).wavelengths == pytest.approx({"g": 4800, "x": 12000})
    assert parse(*rows, bands="x").wavelengths == pytest.approx({"x": 12000})
    assert parse(*rows, columns="wavelength=none").wavelengths == {}


def test_wavelengths_with_no_band_column_are_the_bands():
    table = QTable({"t": [1, 2], "flux": [5, 5], "err": [1, 1], "wave": [510, 136.7] * units.nm})
    assert read(table).wavelengths == pytest.approx({"510": 5100, "136.7": 1367})


def test_files_pool_their_wavelengths(write):
    first = write("mjd,band,flux,err,wavelength\n1,x,5,1,1367\n", "a.csv")
    assert read(first, write("mjd,band,flux,err\n2,g,5,1\n")).wavelengths == {"x": 1367}


@pytest.mark.parametrize(
    ("header", "rows", "w1"),
    [
        ("mjd,flux,err,band", ["1,5,1,W1", "1,5,1,M2"], 2600),
        ("mjd,flux,err,band,telescope", ["1,5,1,W1,UVOT"], 2600),
        ("mjd,flux,err,band,telescope", ["1,5,1,W1,NEOWISE", "1,5,1,V,Swift"], 33500),
        ("mjd,w1mpro,w1sigmpro", ["1,15,0.1"], 33500),
        ("mjd,flux,err,band", ["1,5,1,W1"], None),
    ],
)
def test_w1_is_swifts_or_wises(parse, header, rows, w1):
    curve = parse(header, *rows, bands="W1")
    assert band_wavelengths(curve.bands, curve.wavelengths).get("W1") == w1


def test_swifts_w1_and_wises_are_not_one_band(parse):
    with pytest.raises(InputError, match="2600 and 33500"):
        parse("mjd,flux,err,band,telescope", "1,5,1,W1,WISE", "2,5,1,W1,UVOT")


def test_labels_that_differ_only_in_case_or_punctuation_get_a_note(parse):
    rows = ["mjd,mag,err,band,tel", "1,19,0.1,g,VST", "2,19,0.1,g,vst.", "3,19,0.1,H-a,bb"]
    notes = " ".join(parse(*rows, "4,19,0.1,ha,bB").notes)
    assert "instruments 'VST' and 'vst.', which" in notes
    assert "bands 'H-a' and 'ha'" in notes


def test_real_campaigns(data):
    swift = read(data / "campaigns/Fairall9_swift.csv").select(bands=["W2", "W1"])
    assert swift.wavelengths == {"W2": 1930, "W1": 2600}
    storm = read(data / "campaigns/NGC5548_2014.csv")
    assert (len(storm.wavelengths), storm.wavelengths["V_swift"]) == (17, 5468)


@pytest.mark.parametrize("label", ["g.ztf", "ZTF(zg)", "ZTF g", "ztf-g", "ZG"])
def test_ztfs_spellings_are_one_band_and_can_still_be_asked_for(parse, label):
    lines = ("mjd,mag,err,band", f"1,19,0.1,{label}", "2,19,0.1,ZTF_g")
    assert (parse(*lines).counts, parse(*lines, bands=[label]).counts) == ({"g": 2}, {label: 2})


@pytest.mark.parametrize(
    ("label", "angstroms"),
    [
        *[("gp", 4690), ("up", 3550), ("r'", 6170), ("sdss_i", 7480), ("Vband", 5450)],
        *[("UVOT.U", 3465), ("w1_wise", 33500), ("uvot_w1", 2600), ("gaia_rp", 7770)],
        *[("H_beta", None), ("He_I", None), ("B-V", None), ("follow_up", None), ("lc_c", None)],
    ],
)
def test_a_filter_within_a_label_gives_its_wavelength(parse, label, angstroms):
    assert parse("mjd,mag,err,band", f"1,19,0.1,{label}").wavelengths.get(label) == angstroms


def test_atlas_h_is_h_alpha_and_swifts_u_is_not_johnsons(parse):
    assert parse("MJD,uJy,duJy,F", "60000,5,1,H").wavelengths == {"H": 6563}
    both = parse("mjd,mag,err,band", "1,19,0.1,U", "1,19,0.1,UVW2")
    assert both.select(bands="U").wavelengths == {"U": 3465}
