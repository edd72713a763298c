"""Every column is used or named, and a refusal gives an option that reads the right numbers."""

import re
import shlex

import numpy as np
import pytest
from astropy.io import fits

from jaxdrw import InputError, read

TIME = 58000.123 + 3.217 * np.arange(12)
MAG = np.round(19 + 0.1 * np.sin(np.arange(12)), 3)
FLUX = np.round(8 + np.sin(np.arange(12)), 3) * 1e-12


def rows(pattern):
    """Fill in the time `t`, its `jd`, `day` and `seconds`, a magnitude `m` and a flux `f`."""
    return [
        pattern.format(
            t=t,
            jd=t + 2400000.5,
            day=int(t),
            seconds=(t - 51910) * 86400,
            m=m,
            f=f,
            i=i,
            n=22 - m / 9,
        )
        for i, (t, m, f) in enumerate(zip(TIME, MAG, FLUX, strict=True))
    ]


def advised(message):
    (option,) = re.findall(r"--columns ('[^']*'|\S*=\S*[^\s.])", message)
    return shlex.split(option)[0]


def check(curve, unit, error):
    assert curve.unit == unit
    np.testing.assert_allclose(curve.time - curve.time[0], TIME - TIME[0], atol=1e-6)
    np.testing.assert_allclose(curve.value, MAG if unit == "mag" else FLUX)
    np.testing.assert_allclose(curve.error, error)


@pytest.mark.parametrize(
    ("header", "row", "unit", "error"),
    [
        ("mjd,jdobs,mag,err", "{day},{jd},{m},0.02", "mag", 0.02),
        ("MJD,HJD,mag,err", "{t:.1f},{jd},{m},0.02", "mag", 0.02),
        ("time,met,mag,err", "0,{seconds},{m},0.02", "mag", 0.02),
        ("Time (MET),Flux,Flux_err", "{seconds},{f},1e-13", "flux", 1e-13),
        ("unix_time,mag,err", "{seconds},{m},0.02", "mag", 0.02),
        ("sigma,magzp,maglim,mjd,mag,mag_err", "5,26,21,{t},{m},0.02", "mag", 0.02),
        ("mjd,std,mag_a1,mag_a2,mag,e_mag", "{t},5,26,21,{m},0.02", "mag", 0.02),
        ("Mjd,err,Mag,err-,err+", "{t},0.5,{m},-0.01,0.03", "mag", 0.02),
        ("mjd,error,flux,error", "{t},0.5,{f},1e-13", "flux", 1e-13),
        ("mjd,mag,mag_err,sigma", "{t},{m},-1,0.02", "mag", 0.02),
        ("mjd,src_flux,src_flux_errinf,src_flux_errsup", "{t},{f},1e-13,3e-13", "flux", 2e-13),
        ("mjd,flux,flux_err_min,flux_err_max", "{t},{f},1e-13,3e-13", "flux", 2e-13),
        ("mjd,flux,flux_errl,flux_erru", "{t},{f},1e-13,3e-13", "flux", 2e-13),
        ("MJD,Delta_Time,Flux,Delta_Flux", "{t},15,{f},1e-13", "flux", 1e-13),
        ("MJD,V (mag),V_err (0.01 mag)", "{t},{m},2", "mag", 0.02),
        ("MJD,Vmag,e_Vmag [10-3mag]", "{t},{m},20", "mag", 0.02),
        ("mjd,-,mag,err", "{t},{n},{m},0.02", "mag", 0.02),
    ],
)
def test_the_columns_that_make_a_light_curve_are_chosen(parse, header, row, unit, error):
    check(parse(header, *rows(row)), unit, error)


@pytest.mark.parametrize(
    ("header", "row", "options", "unit", "error"),
    [
        ("", "{t},{n},{m},0.02", {}, "mag", 0.02),
        ("", "{i},{t},{m},0.02", {}, "mag", 0.02),
        ("", "{m},0.02,{t}", {}, "mag", 0.02),
        ("", "{t},0.5,{f},1e-13,1,30", {}, "flux", 1e-13),
        ("when,airmass,bright,pm", "{t},1.{i},{m},0.02", {}, "mag", 0.02),
        ("mjd,exposure,src_flux,rms", "{t},300,{f},1e-13", {}, "flux", 1e-13),
        ("mjd,magzp,mag,magrms", "{t},26.{i},{m},0.02", {}, "mag", 0.02),
        ("mjd,sigma,maglim,mag,rms_mag", "{t},5.{i},{n},{m},0.02", {}, "mag", 0.02),
        ("night,mag,err", "{t},{m},0.02", {}, "mag", 0.02),
        ("mjd,mag,err,mjd", "1,{m},0.02,{t}", {}, "mag", 0.02),
        ("time,flux,err", "{seconds},{f},1e-13", {}, "flux", 1e-13),
        ("", "{seconds},{f},1e-13", {}, "flux", 1e-13),
        ("mjd,a,b", "{t},{f},1e-13", {"columns": "mag=a,error=b"}, "flux", 1e-13),
        ("mjd,a,b,c", "{t},1e5,{f},1e-13", {"columns": "flux=b"}, "flux", 1e-13),
        ("when,a,b", "{t},{f},1e-13", {"columns": "time=when"}, "flux", 1e-13),
        ("when,a,b", "{t},{f},1e-13", {"columns": "time=1,mag=a,error=b"}, "flux", 1e-13),
        ("sec,a,b", "{seconds},{f},1e-13", {"columns": "time=1,flux=a,error=b"}, "flux", 1e-13),
        ("sec,a,b", "{seconds},{f},1e-13", {"columns": "time=1(s)"}, "flux", 1e-13),
    ],
)
def test_the_advised_option_reads_the_right_numbers(parse, header, row, options, unit, error):
    with pytest.raises(InputError) as caught:
        parse(header, *rows(row), **options)
    check(parse(header, *rows(row), columns=advised(str(caught.value))), unit, error)


def test_a_refusal_describes_the_columns_and_invents_no_errors(parse):
    with pytest.raises(InputError) as caught:
        parse("mjd,mag,band,airmass,note", *rows("{t},{m},g,1000,"))
    said = str(caught.value)
    assert (
        "mjd (times), mag (numbers near 19), band (filters), airmass (all 1000), note (empty)"
        in said
    )
    assert "error=" not in said


def test_a_signed_column_is_no_error(parse):
    with pytest.raises(InputError, match="delta_mag"):
        parse(
            "mjd,mag,delta_mag", *(f"{t},{m},{m - 19:.3f}" for t, m in zip(TIME, MAG, strict=True))
        )


def test_a_dash_skips_a_column(parse):
    check(parse(*rows("{t} {n} {m} 0.02"), columns="mjd,-,mag,err"), "mag", 0.02)


@pytest.mark.parametrize("header", ["Date,UT", "date,time", "DATE-OBS,TIME-OBS"])
def test_the_time_of_day_is_added_to_the_date(parse, header):
    curve = parse(f"{header},mag,err", "2020-01-01,06:00:00,19,0.1", "2020-01-02,18:00,19,0.1")
    assert curve.time.tolist() == [58849.25, 58850.75]


def test_whole_days_stay_unless_another_column_agrees_with_them(parse):
    curve = parse("mjd,jd_reduced,mag,err", *rows("{day},2459999.{i}7,{m},0.02"))
    assert curve.time.tolist() == np.floor(TIME).tolist()


@pytest.mark.parametrize(
    ("name", "angstroms"),
    [
        ("nu_GHz", 4.9965e8),
        ("Frequency (MHz)", 4.9965e11),
        ("freqGHz", 4.9965e8),
        ("energy_keV", 2.0664),
        ("freq", 0),
    ],
)
def test_frequencies_and_energies_are_bands(parse, name, angstroms):
    curve = parse(f"mjd,{name},flux,err", *rows("{t},1.5,2.{i},1"), *rows("{t},6.0,5.{i},1"))
    assert curve.counts == {"1.5": 12, "6": 12}
    assert curve.wavelengths.get("6", 0) == pytest.approx(angstroms, rel=1e-4)


@pytest.mark.parametrize("header", ["mjd,channel,flux,err", "mjd,aperture,flux,err"])
def test_a_column_that_tells_tied_rows_apart_is_named(parse, header):
    lines = (header, *rows("{t},1,2.{i},1"), *rows("{t},2,5.{i},1"))
    option = advised(" ".join(note for note in parse(*lines).notes if "Did not use" in note))
    assert parse(*lines, columns=option).counts == {"1": 12, "2": 12}


def test_one_band_at_several_frequencies_is_split_by_the_advice(parse):
    lines = ("mjd,band,nu_GHz,flux,err", *rows("{t},radio,1.5,2,1"), *rows("{t},radio,6,5,1"))
    with pytest.raises(InputError, match="band=nu_GHz"):
        parse(*lines)
    assert parse(*lines, columns="band=nu_GHz").counts == {"1.5": 12, "6": 12}


def test_a_time_scale_outside_the_fits_standard_does_not_matter(tmp_path):
    arrays = {"TIME": TIME, "FLUX": FLUX, "FLUX_ERR": FLUX / 50}
    table = fits.BinTableHDU.from_columns([fits.Column(n, "D", array=a) for n, a in arrays.items()])
    table.header["TIMESYS"] = "MJD"
    table.writeto(tmp_path / "curve.fits")
    check(read(tmp_path / "curve.fits"), "flux", FLUX / 50)


def test_bands_are_not_taken_for_the_two_sides_of_an_error(parse):
    curve = parse("mjd,mag_H,err_H,mag_L,err_L", "58000,12,0.1,10,0.3", bands="H,L")
    assert curve.error.tolist() == [0.1, 0.3]


def test_years_are_converted_and_a_day_of_the_month_is_never_advised(parse):
    assert np.ptp(parse("Year,Flux,Error", "2010.5,8,1", "2011.5,9,1").time) == 365.25
    with pytest.raises(InputError, match="found no time") as caught:
        parse("year,month,day,mag,err", *rows("2020,1,{i}.3,{m},0.02"))
    assert "time=" not in str(caught.value)


def test_each_rows_zero_point_is_used(parse):
    curve = parse("time,band,flux,fluxerr,zp,zpsys", "1,g,8,1,25,ab", "2,g,80,10,27.5,ab")
    np.testing.assert_allclose([curve.value, curve.error], [[8, 8], [1, 1]])


def test_a_retuned_receiver_is_one_band(parse):
    assert parse("mjd,Freq (GHz),flux,err", *rows("{t},225.{i},2,1")).counts == {"value": 12}
