"""Several files as one object."""

import pandas as pd
import pytest

from jaxdrw import InputError, read


def test_a_file_with_no_band_takes_its_stem(write):
    paths = [write("58000 19 0.1\n", "J12.5+3_V.dat"), write("jd,R,e_R\n2458001.5,18,0.1", "x.csv")]
    curve = read(paths)
    assert (curve.band.tolist(), curve.time.tolist()) == (["J12.5+3_V", "R"], [58000, 58001])
    assert "x.csv: Converted JD to MJD." in curve.notes
    assert read(*paths) == curve
    assert read(paths, bands=["R"]).counts == {"R": 1}


def test_one_file_for_each_image(write):
    lens = read(write("1 19 0.1\n", "a"), write("2 18 0.1\n", "b"), images=["A", "B"])
    assert (lens.bands, lens.image.tolist()) == (("value",), ["A", "B"])


def test_the_unit_is_assumed_once_for_all_files(write):
    assert read(write("1 19 0.1\n", "continuum"), write("1 3 0.1\n", "line")).unit == "flux"


def test_surveys_that_share_a_band_are_instruments(write):
    ztf = write("mjd,mag,magerr,catflags,filtercode\n58000,19,0.1,0,zg\n", "ztf.csv")
    with_band = write("mjd,mag,err,band\n58001,19.2,0.1,g\n", "own.csv")
    assert read(ztf, with_band).instrument.tolist() == ["ztf", "own"]


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ("mjd,flux (mJy),err,band\n8000,5,1,r", "different origins"),
        ("mjd,mag,err,band\n58000,19,0.1,r", "one unit"),
        ("mjd,flux (uJy),err,band\n58000,5,1,g", "different units"),
        ("mjd,flux,err,image\n58000,5,1,A", "lensed images"),
    ],
)
def test_files_that_disagree_are_refused(write, second, message):
    first = write("mjd,flux (mJy),err,band\n58000,5,1,g", "first.csv")
    with pytest.raises(InputError, match=message):
        read(first, write(second))


def test_telescopes_are_not_taken_for_a_band_that_joins_two_files(write):
    paths = write("1 19 0.1 MDM\n", "continuum"), write("1 3 0.1 MDM\n", "line")
    with pytest.raises(InputError, match="instrument=4"):
        read(paths)
    assert read(paths, columns="instrument=4").bands == ("continuum", "line")


def test_files_that_would_merge_unseen_are_refused(write):
    g, r = write("1 19 0.1\n", "g/lc.txt"), write("1 18 0.1\n", "r/lc.txt")
    with pytest.raises(InputError, match="name lc"):
        read(g, r)
    with pytest.raises(InputError, match="twice"):
        read(g, g)


def test_bands_names_curves_that_have_no_names_of_their_own(write):
    paths = write("1 19 0.1\n", "g/lc.txt"), write("2 18 0.1\n", "r/lc.txt")
    frames = [pd.DataFrame({"t": [t], "mag": [20 - t], "err": [0.1]}) for t in (1, 2)]
    for sources in (paths, frames):
        assert read(sources, bands=["V", "B"]).band.tolist() == ["V", "B"]
    named = write("1 19 0.1\n", "V"), write("2 18 0.1\n", "B")
    assert read(named, bands=["B", "V"]).band.tolist() == ["V", "B"]


def test_an_origin_in_a_comment_applies_unless_another_file_lacks_it(write):
    first = write("# Times are HJD - 2450000.\n5400 5 0.1\n", "continuum")
    assert read(first).time.tolist() == [55399.5]
    assert read(first, write("5401 3 0.1\n", "line")).time.tolist() == [5400, 5401]
