"""What is dropped, and what must not be."""

import numpy as np
import pandas as pd
import pytest

from jaxdrw import InputError, read
from jaxdrw.io.cleaning.junk import PLACEHOLDER


def rows(unit, value, error):
    return [f"mjd,band,{unit},error", *(f"5800{i},g,{value + i * error},{error}" for i in range(9))]


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("58010,g,>99.99,", "upper limit"),
        ("58010,g,NaN,0.1", "missing value"),
        ("58010,g,--,0.1", "missing value"),
        ("58010,g,19,inf", "missing error"),
        ("#N/A,g,19,0.1", "missing time"),
        ("58010,,19,0.1", "missing band"),
        ("-99,g,19,0.1", "impossible time"),
        ("58010,g,-99,0.1", PLACEHOLDER),
        ("58010,g,19,99.99", PLACEHOLDER),
        ("58010,g,19,0", "error zero or negative"),
        ("58010,g,19,9.999", "error above 9 mag"),
        ("58010,g,0,0.1", "over 10 mag from the median"),
    ],
)
def test_each_junk_magnitude_has_its_reason(parse, row, reason):
    header, *good = rows("mag", 19, 0.1)
    curve = parse(header, row, *good)
    assert (len(curve), curve.dropped) == (9, {reason: 1})


@pytest.mark.parametrize("point", ["-99,0.1", "-999,-999", "99.99,99.99", "5,99.999", "-9999,1"])
def test_flux_placeholders(parse, point):
    assert parse(*rows("flux", 5, 0.1), f"58010,g,{point}").dropped == {PLACEHOLDER: 1}


@pytest.mark.parametrize(
    ("unit", "value", "error"),
    [
        ("mag", -11.5, 0.01),
        ("mag", -0.04, 0.01),
        ("mag", 22, 1.5),
        ("flux", -3e-17, 1e-17),
        ("flux", 1e9, 1e7),
        ("flux", -159, 20),
        ("flux", 99, 99),
        ("flux", 98.99, 0.25),
    ],
)
def test_real_values_are_kept(parse, unit, value, error):
    assert len(parse(*rows(unit, value, error))) == 9


def test_instruments_may_have_distant_zero_points(parse):
    assert len(parse("mjd,mag,err,tel", "1,19,0.1,a", "2,19,0.1,a", "3,-11,0.1,b")) == 3


def test_placeholders_survive_32_bit_floats():
    flux = np.array([5, 5.1, 4.9, -99.99], np.float32)
    assert len(read(pd.DataFrame({"mjd": [1.0, 2, 3, 4], "flux": flux, "err": 0.1}))) == 3


def test_columns_that_mark_limits(parse):
    vizier = parse("MJD;l_Vmag;Vmag;e_Vmag", "1; ;19;0.1", "2;>;20;0.1")
    flagged = parse("mjd,mag,err,upper_limit", "1,19,0.1,False", "2,20,0.1,True")
    assert vizier.limits.value.tolist() == flagged.limits.value.tolist() == [20]


def test_nothing_left_is_an_error_with_the_reasons(parse):
    with pytest.raises(InputError, match=r"no usable measurements \(error zero or negative: 1\)"):
        parse("mjd,mag,err", "1,19,0")
    with pytest.raises(InputError, match="nothing usable in band r"):
        parse(*rows("mag", 19, 0.1), "58010,r,99,0.1", bands="g,r")


def test_exact_repeats_count_once(parse):
    rows = ["1,19,0.1,g,a", "1,19,0.2,g,a", "1,19,0.1,r,a", "1,19,0.1,g,b", "1,19,0.1,g,a"]
    curve = parse("mjd,mag,err,band,site", *rows, "1.0000001,19,0.1,g,a")
    assert (curve.counts, curve.dropped) == ({"g": 3, "r": 1}, {"exact repeat of another point": 2})
