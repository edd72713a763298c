"""Finding the columns of a table that follows no known survey."""

import pytest

from jaxdrw import InputError


@pytest.mark.parametrize(
    ("header", "unit", "band"),
    [
        ("time,mag,error", "mag", "value"),
        ("MJD,Magnitude,Magnitude Error", "mag", "value"),
        ("HJD,Mag,Uncertainty", "mag", "value"),
        ("mjd,m,dm", "mag", "value"),
        ("mjd,mag,emag", "mag", "value"),
        ("mjd,mag,dmag", "mag", "value"),
        ("mjd,mag,merr", "mag", "value"),
        ("mjd,mag,sigmag", "mag", "value"),
        ("mjd,dmag,dmag_err", "mag", "value"),
        ("mjd,mag_auto,magerr_auto", "mag", "value"),
        ("mjd,psfMag,psfMagErr", "mag", "value"),
        ("mjd,AB mag,sigma", "mag", "value"),
        ("MJD_OBS,Vmag,e_Vmag", "mag", "V"),
        ("MJD,imag,e_imag", "mag", "i"),
        ("BJD_TDB,Rmag,err", "mag", "R"),
        ("MJD,V,eV", "mag", "V"),
        ("t,y,yerr", "mag", "value"),
        ("t,flux,fluxerr", "flux", "value"),
        ("mjd,f,ferr", "flux", "value"),
        ("Time (days),Flux (mJy),Flux error (mJy)", "flux", "value"),
        ("mjd,flux_mJy,flux_err_mJy", "flux", "value"),
        ("mjd,Flux,Flux_unc", "flux", "value"),
        ("time,rate,error", "flux", "value"),
        ("JD,F5100 [erg/s/cm2/A],err", "flux", "value"),
        ("JD,F(Hb),e_F(Hb)", "flux", "value"),
    ],
)
def test_spellings_of_a_single_curve(parse, header, unit, band):
    curve = parse(header, "58000.5,19.5,0.25")
    assert (curve.unit, curve.bands) == (unit, (band,))
    assert (curve.time[0], curve.value[0], curve.error[0]) == (58000.5, 19.5, 0.25)


@pytest.mark.parametrize(
    ("header", "bands", "images"),
    [
        ("g,g_err,r,r_err", "gr", ""),
        ("r,err,R,err", "rR", ""),
        ("r,e_r,R,e_R", "rR", ""),
        ("B,Berr,V,Verr", "BV", ""),
        ("Bmag,e_Bmag,Imag,e_Imag", "BI", ""),
        ("flux_g,fluxerr_g,flux_i,fluxerr_i", "gi", ""),
        ("A,errA,B,errB", "", "AB"),
        ("A,dA,B,dB", "", "AB"),
        ("lcA,se.lcA,lcB,se.lcB", "", "AB"),
        ("mA,emA,mB,emB", "", "AB"),
        ("MA,E_MA,MB,E_MB", "", "AB"),
        ("m_A,sigma_A,m_B,sigma_B", "", "AB"),
        ("mag_a,magerr_a,mag_b,magerr_b", "", "AB"),
        ("Amag,e_Amag,Bmag,e_Bmag", "", "AB"),
        ("mag(A),err(A),mag(B),err(B)", "", "AB"),
        ("mag A,error A,mag B,error B", "", "AB"),
        ("Image A,Error A,Image B,Error B", "", "AB"),
        ("FluxA,e_FluxA,FluxC,e_FluxC", "", "AC"),
        ("rA,e_rA,rB,e_rB", "r", "AB"),
        ("BmagA,e_BmagA,BmagB,e_BmagB", "B", "AB"),
        ("mag_A1,magerr_A1,mag_BC,magerr_BC", "", ("A1", "BC")),
        ("mag_AB,magerr_AB,mag_C,magerr_C", "", ("AB", "C")),
        ("mag_g_A,err_g_A,mag_r_B,err_r_B", "gr", "AB"),
    ],
)
def test_side_by_side(parse, header, bands, images):
    curve = parse(f"mjd,{header}", "58000,19.5,0.1,18.5,0.2")
    assert (curve.bands, curve.images) == (tuple(bands) or ("value",), tuple(images))
    assert (curve.value.tolist(), curve.error.tolist()) == ([19.5, 18.5], [0.1, 0.2])


@pytest.mark.parametrize("header", ["mjd_g,g,g_err,mjd_r,r,r_err", "MJD,g,err,MJD,r,err"])
def test_each_band_may_have_its_own_times(parse, header):
    curve = parse(header, "58001,19.5,0.1,58000,18.5,0.2")
    assert (curve.band.tolist(), curve.time.tolist()) == (["r", "g"], [58000, 58001])


def test_bands_keep_their_case_and_are_selected_in_order(parse):
    rows = ["time,band,mag,error", "1,r,19,0.1", "2,R,18,0.1", "3,g,99,0.1", "4,g,20,0.1"]
    assert parse(*rows).bands == ("g", "r", "R")
    chosen = parse(*rows, bands=["R", "r"])
    assert (chosen.bands, chosen.dropped) == (("R", "r"), {})
    with pytest.raises(InputError, match="no band i; its bands are: r, R, g"):
        parse(*rows, bands=["g", "i"])


def test_bands_are_found_under_an_unknown_name(parse):
    assert parse("mjd,mag,err,Farbe", "1,19,0.1,g", "2,18,0.1,r").bands == ("g", "r")


@pytest.mark.parametrize(
    ("header", "choice", "value"),
    [
        ("mjd,psf_mag,psf_mag_err,aper_mag,aper_mag_err", "mag=aper_mag", 3),
        ("mjd,mag,flux,x,error", "flux=flux", 2),
        ("mjd,mag,mag_err,mag,mag_err", "mag=4,error=5", 3),
        ("mjd,mag,err,sigma,x", "error=sigma", 1),
        ("Zeit,a,b,Helligkeit,Fehler", "time=zeit,mag=Helligkeit,error=5", 3),
        ("mjd,mjd,mag,err,x", "time=1", 2),
    ],
)
def test_ambiguous_columns_are_refused_until_chosen(parse, header, choice, value):
    with pytest.raises(InputError, match=r"curve\.csv.*--columns"):
        parse(header, "58000,1,2,3,4")
    assert parse(header, "58000,1,2,3,4", columns=choice).value.tolist() == [value]


def test_unknown_tags_are_bands_or_images_when_told(parse):
    rows = ["mjd,cont,cont_err,hbeta,hbeta_err", "58000,5,0.1,3,0.1"]
    with pytest.raises(InputError, match="--bands cont,hbeta"):
        parse(*rows)
    assert parse(*rows, bands="cont,hbeta").bands == ("cont", "hbeta")
    assert parse(*rows, images="hbeta,cont").images == ("hbeta", "cont")


def test_unit_picks_columns_and_cannot_contradict_them(parse):
    rows = ["mjd,flux,flux_err,mag,mag_err", "58000,50,1,19,0.1"]
    assert (parse(*rows).value[0], parse(*rows, unit="flux").value[0]) == (19, 50)
    with pytest.raises(InputError, match="no flux column"):
        parse("mjd,mag,err", "58000,19,0.1", unit="flux")
    assert parse("mjd,mag,err", "58000,19,0.1", columns={"flux": "mag"}).unit == "flux"


def test_errors_take_the_unit_of_the_values(parse):
    assert parse("mjd,mag,err (mmag)", "58000,19,20").error[0] == 0.02
    assert parse("mjd,flux (mJy),err (uJy)", "58000,19,20").error[0] == 0.02
    with pytest.raises(InputError, match="one unit"):
        parse("mjd,flux,err (%)", "58000,19,2")


def test_a_comparison_star_is_not_an_image(parse):
    lens = parse("mjd,mag_A,err_A,mag_B,err_B,mag_star,err_star", "58000,19,0.1,18,0.1,15,0.1")
    assert lens.images == ("A", "B")
    assert any("Did not use mag_star" in note for note in lens.notes)


def test_an_unused_column_of_words_is_pointed_out(parse):
    curve = parse("mjd,flux,err,line", *(f"{t},5,0.1,{n}" for t in (1, 2) for n in ("Ha", "Hb")))
    assert any("band=line" in note for note in curve.notes)


def test_an_image_with_no_errors_is_pointed_out(parse):
    curve = parse("mjd,mA,e_mA,mB", "58000,19,0.1,18")
    assert "Did not use mB; --unit or --columns picks another." in curve.notes


def test_a_flag_of_unknown_meaning_is_pointed_out_and_applied_on_request(parse):
    rows = ["mjd,mag,err,flag", "1,19,0.1,0", "2,18,0.1,0x10"]
    assert len(parse(*rows)) == 2
    assert any("flag=flag" in note for note in parse(*rows).notes)
    assert parse(*rows, columns="flag=flag").dropped == {"flagged by flag": 1}


@pytest.mark.parametrize("name", ["id", "object_id", "Name", "SDSS_ID", "ps1_objid"])
def test_many_objects_are_never_one(parse, name):
    rows = [f"{name},mjd,mag,err", "007,1,19,0.1", "007,2,19,0.1", "7,3,15,0.1"]
    with pytest.raises(InputError, match="many objects"):
        parse(*rows)
    assert (len(parse(*rows, object="007")), len(parse(*rows, object=7))) == (2, 1)
    assert len(parse(*rows, columns={"object": None})) == 3
    with pytest.raises(InputError, match="no object 8"):
        parse(*rows, object=8)


def test_a_row_counter_is_not_an_object_and_hides_none(parse):
    assert len(parse("id,mjd,mag,err", *(f"{i},{i},19,0.1" for i in range(4)))) == 4
    with pytest.raises(InputError, match="many objects: name"):
        parse("id,name,mjd,mag,err", *(f"{i},q{i // 2},{i},19,0.1" for i in range(4)))


def test_a_band_column_of_thousands_of_values_is_named(parse):
    with pytest.raises(InputError, match=r"filter has 3,000 distinct values.*limit is 64"):
        parse("mjd,mag,err,filter", *(f"{i},19,0.1,f{i}" for i in range(3000)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": "colour=2"}, "role in columns"),
        ({"columns": "mag=nope"}, "no column 'nope'"),
        ({"columns": "mag=2,flux=3"}, "both mag and flux"),
        ({"columns": "mag=2,error=2"}, "two roles"),
        ({"columns": "time=none"}, "one column for time"),
        ({"columns": "time,mag"}, "lists 2 names"),
        ({"bands": ["g", "g"]}, "distinct"),
        ({"images": ["A"]}, "no image A"),
        ({"unit": "Jy"}, "mag, flux"),
        ({"object": 1}, "no column of object ids"),
    ],
)
def test_bad_options(parse, options, message):
    with pytest.raises(InputError, match=message):
        parse("mjd,mag,err", "58000,19,0.1", **options)
