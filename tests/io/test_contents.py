"""What a column holds, and its stated unit, outrank its name; and no large loss goes unsaid."""

import pandas as pd
import pytest

from jaxdrw import InputError, LightCurve, read


def rows(form, n=12):
    """Rows in which {t} is an MJD and {i} counts from 0."""
    return [form.format(t=58000 + 3 * i, i=i) for i in range(n)]


def said(curve):
    return " ".join(curve.notes)


@pytest.mark.parametrize("unit", [None, "flux"])
@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("t,m,merr", "{t},2.{i}e-15,6e-17"),
        ("mjd,mag,magerr", "{t},15{i}0.5,30"),
        ("mjd,mag_g,err_g,mag_r,err_r", "{t},3.{i}e-28,1e-30,-4.{i}e-28,1e-30"),
    ],
)
def test_values_that_cannot_be_magnitudes_are_fluxes(parse, header, form, unit):
    curve = parse(header, *rows(form), unit=unit)
    assert (curve.unit, curve.dropped) == ("flux", {})
    assert unit or "cannot be a magnitude" in said(curve)


def test_magnitudes_stay_magnitudes(parse):
    assert parse("mjd,dmag,err", *rows("{t},0.000{i},0.00005")).unit == "mag"
    assert parse("mjd,mag,err", *rows("{t},17.{i},0.1"), *rows("{t},100,0.1", 40)).unit == "mag"
    assert parse("t,m,merr", *rows("{t},5.{i},0.1"), unit="flux").unit == "flux"


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("mjd,flux [mag],flux_err [mag]", "mag"),
        ("mjd,Flux (AB mag),error", "mag"),
        ("mjd,mag (mJy),mag_err (mJy)", "flux"),
        ("mjd,m [erg/(cm2 s)],merr", "flux"),
        ("mjd,Energy Flux [0.1-100 GeV](MeV cm-2 s-1),Energy Flux Error(MeV cm-2 s-1)", "flux"),
        ("mjd,Flux (2-10 keV) [erg/cm2/s],Flux error", "flux"),
        ("mjd,2-20keV [ph/s/cm2],err", "flux"),
        ("t,x,err", "mag"),
        ("t,x,dx", "mag"),
        ("x,y,yerr", "mag"),
        ("MJD,V,+/-", "mag"),
        ("MJD,flux,±", "flux"),
        ("MJD-OBS,Flux,Flux+-", "flux"),
        ("lc.time,lc.flux,lc.flux_err", "flux"),
    ],
)
def test_headers_and_units(parse, header, unit):
    curve = parse(header, "58000,19.5,0.25")
    assert (curve.unit, curve.time[0], curve.value[0], curve.error[0]) == (unit, 58000, 19.5, 0.25)


def test_a_position_or_an_index_is_not_the_brightness(parse):
    for other in ("x,xerr,y0", "Photon Index,Photon Index Error,TS", "PA,PA_err,n"):
        with pytest.raises(InputError, match="found no magnitude or flux"):
            parse(f"mjd,{other},flux", "58000,2,0.1,3,4")
    curve = parse("mjd,Photon Index,Index Error,Photon Flux [>1 GeV],Flux Error", "1,2,0.1,7,0.5")
    assert (curve.value[0], curve.error[0]) == (7, 0.5)
    assert "Did not use flux;" in said(parse("mjd,flux,S,S_err", "1,5,2,0.1"))


@pytest.mark.parametrize(
    "names",
    [
        "Rate,Ratepos,Rateneg",
        "flux,flux_errp,flux_errn",
        "flux,flux_err_hi,flux_err_lo",
        "flux,err+,err-",
        "Flux,E_Flux,e_Flux",
        "flux,flux_perr,flux_nerr",
        "mag,mag_err_upper,mag_err_lower",
    ],
)
def test_two_sided_errors_are_averaged(parse, names):
    lines = f"mjd,{names}", "58000,19,0.5,-0.25"
    assert parse(*lines).error.tolist() == [0.375]
    assert parse(*lines, columns="value=2,error=3").error.tolist() == [0.5]


def test_a_symmetric_error_is_preferred_to_two_sided_ones(parse):
    assert parse("mjd,flux,flux_err,flux_errp,flux_errn", "1,9,1,2,3").error.tolist() == [1]


@pytest.mark.parametrize("filtered", ["KSPSAP_FLUX", "DET_FLUX"])
def test_the_quick_look_pipelines_detrended_flux_is_passed_over(parse, filtered):
    lines = f"TIME,SAP_FLUX,{filtered},{filtered}_ERR", "1500,0.9,1.0,0.01"
    assert parse(*lines).value.tolist() == [0.9]
    assert "detrended" in said(parse(*lines, columns=f"flux={filtered}"))


@pytest.mark.parametrize("prefix", ["lc_", "candidate.", "det_"])
def test_a_prefix_does_not_hide_a_survey(parse, prefix):
    names = "mjd fid magpsf sigmapsf magap sigmagap isdiffpos magpsf_corr sigmapsf_corr_ext"
    header = ",".join(["oid", "fid", *(prefix + name for name in names.split())])
    lines = header, "a,9,58000,1,20,0.1,21,0.2,1,18,0.03", "a,9,58001,2,20,0.1,21,0.2,1,17,0.03"
    curve = parse(*lines)
    assert (curve.bands, curve.value.tolist(), curve.detections_only) == (
        ("g", "r"),
        [18, 17],
        True,
    )
    assert parse(*lines, columns=f"mag={prefix}magpsf_corr") == curve


def test_a_prefix_that_is_a_band_stays(parse):
    assert parse("g_mjd,g_mag,g_magerr", "58000,19,0.1").bands == ("g",)
    assert parse("mjd,mag,err,ref_mjd,ref_mag,ref_err", "1,19,0.1,2,15,0.1").value[0] == 19


@pytest.mark.parametrize("top", ["#x,y,yerr,mask", ""])
def test_a_mask_is_not_a_band(parse, top):
    curve = parse(top, *rows("{t},6.{i},0.1,False"), "59000,6,0.1,True")
    assert (curve.counts, "mask" in said(curve)) == ({"value": 13}, True)


def test_asassn_with_its_errors_spelled_out(parse):
    header = "JD,Flux,Flux Error,Mag,Mag Error,Limit,FWHM,Filter,Quality"
    curve = parse(header, *(f"2459000,2.9,0.05,15.2,0.02,18,1.9,g,{grade}" for grade in "GB"))
    assert curve.dropped == {"flagged by quality": 1}


@pytest.mark.parametrize("other", ["", "objID,", "obsTime,"])
def test_pan_starrs_filters(parse, other):
    lines = (f"{'7,' * bool(other)}58000,{code},19,0.1" for code in "12345")
    assert parse(f"{other}mjd,filterID,mag,magErr", *lines).bands == tuple("grizy")


def test_atlas_templates_are_instruments(parse):
    lines = [f"{mjd} 50 5 o" for mjd in (58416.9, 58417.1, 58881.9, 58882.1)]
    curve = parse("MJD uJy duJy F", *lines)
    assert (curve.instrument_index.tolist(), "for instruments" in said(curve)) == (
        [0, 1, 1, 2],
        True,
    )
    assert parse("MJD uJy duJy F", *lines[1:3]).instruments == ()


@pytest.mark.parametrize("header", ["JD,HJD,MJD", "Date,BJD,MJD"])
def test_a_mostly_empty_time_gives_way(parse, header):
    first = "24{t}.5" if header[0] == "J" else "2020-01-1{i}"
    lines = [*rows(first + ",,,19,0.1", 9), rows(first)[0] + ",2458000.5,58000,19.5,0.1"]
    curve = parse(f"{header},mag,err", *lines)
    assert (len(curve), "Passed over" in said(curve)) == (10, True)


def test_a_time_with_a_few_gaps_is_kept_and_a_counter_is_no_time(parse):
    lines = rows("{t}.25,2020-01-01,19,0.1")
    assert parse("mjd,date,mag,err", ",2020-01-01,19,0.1", *lines).dropped == {"missing time": 1}
    curve = parse("mjd,epoch,mag,err", "58000,0,19,0.1", *rows(",{i},19,0.1"))
    assert (len(curve), "Most of the points were dropped" in said(curve)) == (1, True)


def test_a_fuller_column_of_values_is_pointed_out(parse):
    lines = "mjd,mag,magerr,flux,fluxerr", "57000,19,0.1,90,9", *rows("{t},,,{i},9", 9)
    assert "10% of the rows have mag and its error; --columns flux=flux,error=fluxerr" in said(
        parse(*lines)
    )


def test_a_lost_band_is_named(parse):
    curve = parse("mjd,mag,err,band", "1,14.5,,Vis", "2,14,0.1,V", "3,14,0.1,V")
    assert "In the band Vis, no point is usable." in curve.notes
    assert "usable" not in said(parse("mjd,mag,err,band", "1,14,,V", "2,14,0.1,V", "3,14,0.1,V"))


def test_the_day_of_the_month_is_not_the_time(parse):
    with pytest.raises(InputError, match="found no time"):
        parse("year,month,day,mag,err", "2001,5,17,14,0.1")


@pytest.mark.parametrize("name", ["parentSourceId", "parentObjectId", "ssObjectId"])
def test_the_id_of_another_object_is_not_the_objects(parse, name):
    lines = (f"{i},{i // 2},{58000 + i},r,90,9" for i in range(6))
    assert len(parse(f"sourceId,{name},mjd,band,psfFlux,psfFluxErr", *lines)) == 6


@pytest.mark.parametrize(
    "last", ["Total,,230,", "TOTAL:,12", ",Mean,19.2,0.1", "Sum,,1,\nMean,,2,"]
)
@pytest.mark.parametrize("header", ["name,mjd,mag,err", "band,mjd,mag,err"])
def test_a_row_of_totals_is_left_out(parse, header, last):
    curve = parse(header, *rows("g,{t},19,0.1"), last)
    assert (len(curve), curve.dropped, "Left out line 14" in said(curve)) == (12, {}, True)


def test_a_band_may_be_called_total(parse):
    assert parse("band,mjd,flux,err", *rows("total,{t},19,0.1")).counts == {"total": 12}


def test_padded_labels_are_stripped():
    columns = {"band": ["g ", " g", "r"], "instrument": [b"LT ", b"LT", b"LT"]}
    curve = LightCurve([1, 2, 3], [1, 1, 1], [1, 1, 1], **columns, wavelengths={"g ": 4000})
    assert (curve.counts, curve.instruments) == ({"g": 2, "r": 1}, ("LT",))
    assert read(pd.DataFrame({"t": [1, 2, 3], "mag": 1, "err": 1, **columns})) == curve


def test_a_band_with_gaps_in_its_own_times_is_kept(parse):
    header = "TimeG,FG,e_FG,Gmag,TimeBP,FBP,e_FBP,BPmag"
    curve = parse(header, "1900,1000,9,18,1900,900,9,19", "1901,1000,9,18,,900,9,19")
    assert curve.counts == {"BP": 1, "G": 2}
