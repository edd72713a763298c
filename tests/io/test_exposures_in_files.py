"""The exposures and bins that a file states."""

import numpy as np
import pytest
from astropy.io import fits

from jaxdrw import InputError, read


@pytest.mark.parametrize(
    ("header", "rows", "time", "days"),
    [
        ("time_min,time_max", ("57000,57004", "57004,57010"), [57002, 57007], [4, 6]),
        (
            "mjd,mjd_start,mjd_stop",
            ("57001,57000,57004", "57007,57004,57010"),
            [57001, 57007],
            [4, 6],
        ),
        ("tstart [s],tstop [s]", ("0,86400", "86400,259200"), [0.5, 2], [1, 2]),
        ("mjd,mjd_err", ("57000,2", "57005,3"), [57000, 57005], [4, 6]),
        ("Time,TimePos,TimeNeg", ("57000,3,-1", "57005,1,-1"), [57001, 57005], [4, 2]),
        ("mjd,TIMEDEL", ("57000,4", "57010,6"), [57000, 57010], [4, 6]),
        ("mjd,exptime", ("57000,8.64", "57010,8.64"), [57000, 57010], [1e-4, 1e-4]),
        ("mjd,exposure (h)", ("57000,12", "57010,-99"), [57000, 57010], [0.5, 0]),
        ("mjd,exposure", ("57000,7", "57007,7"), [57000, 57007], [7, 7]),
        ("mjd,exposure", ("57000,864", "57007,864"), [57000, 57007], [0.01, 0.01]),
    ],
)
def test_a_stated_bin_is_taken_about_its_middle(parse, header, rows, time, days):
    curve = parse(f"{header},flux,flux_err", *(f"{row},5,1" for row in rows))
    assert curve.time == pytest.approx(time, abs=1e-9)
    assert curve.exposure == pytest.approx(days)
    assert "Took the exposures from" in " ".join(curve.notes)


@pytest.mark.parametrize("column", ["exposure (cm2 s)", "exposure_id", "duration"])
def test_other_columns_are_no_exposures(parse, column):
    assert parse(f"mjd,flux,err,{column}", "57000,5,1,3e7", "57007,6,1,3e7").exposure is None


def test_the_user_can_state_replace_or_deny_the_exposures(parse):
    lines = ("mjd,flux,err,exptime,width (d)", "57000,5,1,30,2", "57007,<6,,30,2")
    assert parse(*lines, exposure=7).limits.exposure.tolist() == [7]
    assert parse(*lines, columns="exposure=5").exposure.tolist() == [2]
    assert (
        parse(*lines, exposure=0).exposure
        is parse(*lines, columns="exposure=none").exposure
        is None
    )


def test_a_negative_exposure_is_refused(parse):
    for lines in (("mjd,flux,err,exposure_days", "1,5,1,-7"), ("tstart,tstop,flux,err", "9,2,5,1")):
        with pytest.raises(InputError, match=r"curve.csv: Every exposure must be 0 or more days"):
            parse(*lines)
    with pytest.raises(InputError, match="exposure must be one number of days, 0 or more"):
        parse("mjd,flux,err", "1,5,1", exposure=-7)


@pytest.mark.parametrize(("place", "middle"), [(None, 0.0), (0.0, 50.0)])
def test_the_keywords_of_an_x_ray_curve(tmp_path, place, middle):
    columns = {"TIME": 100.0 * np.arange(4), "RATE": np.arange(5.0, 9), "ERROR": np.ones(4)}
    table = fits.BinTableHDU.from_columns(
        [fits.Column(n, "D", array=a) for n, a in columns.items()]
    )
    table.header.update(
        {"MJDREF": 55000.0, "TIMEDEL": 100.0} | ({} if place is None else {"TIMEPIXR": place})
    )
    table.writeto(tmp_path / "curve.fits")
    curve = read(tmp_path / "curve.fits")
    assert 86400 * curve.exposure == pytest.approx(100)
    assert 86400 * (curve.time[0] - 55000) == pytest.approx(middle, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "days", "limits"), [("3C273_weekly", 7, 113), ("PG1553_monthly", 30, 0)]
)
def test_fermis_bins_are_its_cadence(data, name, days, limits):
    curve = read(data / "high_energy" / f"{name}.csv")
    assert (set(curve.exposure), len(curve.limits or ())) == ({days}, limits)
