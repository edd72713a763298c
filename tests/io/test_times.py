from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxdrw import InputError, read


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("JD", "2458850.0"),
        ("time", "2458850.0"),
        ("HJD-2450000", "8850.0"),
        ("HJD-2450000", "2458850.0"),
        ("Time (BJD - 2457000)", "1850.0"),
        ("JD-2400000", "58850.0"),
        ("MJD-50000", "8849.5"),
        ("date", "2020-01-01T12:00:00"),
        ("date", "2020-01-01 12:00:00.000Z"),
        ("date", "2020-01-01T14:00+02:00"),
        ("date", "2020/1/1 12:00 UTC"),
        ("date", "2020-01-01 12:00 PM"),
        ("date", "1st January 2020 12:00 UT"),
        ("date", "2020.Jan.01.5"),
        ("UT Date", "2020-01-01.5"),
        ("time [h]", "1412388"),
    ],
)
def test_times_become_mjd_and_say_so(parse, name, cell):
    curve = parse(f"{name},mag,err", f"{cell},19,0.1")
    assert curve.time[0] == pytest.approx(58849.5, abs=1e-9)
    assert any(note.startswith("Converted") for note in curve.notes)


def test_an_infinite_time_does_not_hide_the_origin(parse):
    assert parse("MJD-50000,mag,err", "inf,19,0.1", "8000,19,0.1").time.tolist() == [58000]


def test_mjd_is_preferred_to_other_times(parse):
    assert parse("date,hjd,mjd,mag,err", "2020-01-01,2458850.1,58849.5,19,0.1").time[0] == 58849.5


@pytest.mark.parametrize("times", [(-5, 0, 3), (0, 20000, 40000, 60000), (0, 1.5e6, 2.45e6, 3e6)])
def test_days_from_any_origin_are_kept(parse, times):
    assert parse("time,mag,err", *(f"{t},19,0.1" for t in times)).time.tolist() == list(times)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["58000", "2458001.5"], "different origins"),
        (["58000", "8001"], "different origins"),
        (["1577880000"], "not in days"),
        (["20200101"], "not in days"),
        (["2015.3", "2016.1"], "in years"),
        (["01/02/2020"], r"line 2.*year first"),
        *(
            (["2020-01-01", guessed], "line 3")
            for guessed in (
                *("2020-13-01", "2020-02-30", "Jan 2020", "4-5 Sep 2020", "1 Jan 20", "now"),
                *("2020-01-02 12:00 UTC+2", "2020-01-02 12:00 EST", "2020-01-02/03"),
            )
        ),
    ],
)
def test_doubtful_times_are_refused(parse, cells, message):
    with pytest.raises(InputError, match=message):
        parse("date,mag,err", *(f"{cell},19,0.1" for cell in cells))


@pytest.mark.parametrize("mark", [",", " "])
@pytest.mark.parametrize(
    ("name", "cell"),
    [
        *(
            (name, "8850")
            for name in (
                *("HJD-50000", "HJD - 2450000", "HJD -2450000", "HJD_2450000", "HJD2450000"),
                *("JD(-2450000)", "JD (2450000+)", "HJD−2.45e6", "BJD_TDB-2450000", "JD-50000"),
                *(
                    "Time-2450000",
                    "time[HJD-2450000]",
                    "RJD-50000",
                    "HJD(days -2450000)",
                    "hjd_minus_2450000",
                ),
            )
        ),
        ("HJD-2450000.5", "8849.5"),
        ("MHJD-50000", "8849.5"),
        ("mjd_50000", "8849.5"),
        ("BTJD", "1850"),
        ("MJD-15018", "43831.5"),
        ("MJD_min", "58849.5"),
        ("date", "1 Jan 2020 12:00"),
        ("date", "2020-01-01 12:00:00"),
        ("date", "2020 Jan 1.5"),
        ("date", "01-JAN-2020 12:00"),
        ("date", "January 1 2020 12:00"),
    ],
)
def test_other_spellings_of_a_time(parse, name, cell, mark):
    curve = parse(mark.join([name, "mag", "err"]), mark.join([cell, "19", "0.1"]))
    assert (curve.time.tolist(), curve.value.tolist()) == ([58849.5], [19])


@given(
    st.dates(date(1890, 1, 1), date(2090, 1, 1)),
    st.sampled_from(["%d %b %Y", "%b %d, %Y", "%d-%b-%Y", "%Y %B %d", "%d%b%Y", "%Y.%b.%d"]),
)
def test_a_date_that_names_its_month(day, form):
    table = pd.DataFrame({"date": [day.strftime(form)], "mag": 19, "err": 0.1})
    assert read(table).time[0] == (day - date(1858, 11, 17)).days


def test_spaced_dates_with_no_header_and_in_their_own_columns(parse):
    assert parse("17 Sep 1995 14.2 0.1").time.tolist() == [49977]
    assert parse("d month y mjd mag err", "17 Sep 1995 49977.5 14.2 0.1").time[0] == 49977.5


def test_the_start_of_a_bin_is_not_in_minutes(parse):
    for header in ("time_min,time_max", "tstart,tstop", "t_min,t_max", "mjd_start,mjd_end"):
        assert parse(f"{header},flux,err", "57000,57002,5,1").time.tolist() == [57001]
    assert parse("mjd_start,mjd_mid,flux,err", "57000,57001,5,1").time.tolist() == [57001]
    assert parse("time_min,flux,err", "720,5,1").time.tolist() == [0.5]


@pytest.mark.parametrize(
    ("name", "times", "doubt"),
    [
        ("time", (2000, 80000), "seconds"),
        ("t", (0, 20000), "seconds"),
        ("time (d)", (2000, 80000), None),
        ("JD", (2415000, 2460000), None),
        ("time", (50000, 60000), None),
        ("Obs.Date", (44024, 44198), "spreadsheet"),
        ("MJD", (44024, 44198), None),
        ("date", (57000, 57100), None),
    ],
)
def test_doubts_about_the_unit_are_raised_only_where_there_is_one(parse, name, times, doubt):
    notes = " ".join(parse(f"{name},flux,err", *(f"{t},5,1" for t in np.linspace(*times, 9))).notes)
    assert [word for word in ("seconds", "spreadsheet") if word in notes] == [doubt] * bool(doubt)


def test_a_new_name_gives_the_unit(parse):
    assert parse("43200 5 1", columns="time(s),flux,error").time.tolist() == [0.5]
