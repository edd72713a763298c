"""Each survey's conventions, on small made-up tables with its columns."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from jaxdrw import InputError, read

ZTF = "oid,hjd,mjd,mag,magerr,catflags,filtercode,ra,dec"


def test_ztf_ids_at_one_position_are_one_object(parse):
    curve = parse(
        ZTF,
        "1,2458001,58000.5,18.1,0.02,0,zg,359.99999,20.0",
        "2,2458002,58001.5,17.9,0.02,0,zr,0.00001,20.0001",
        "2,2458003,58002.5,17.0,0.02,32768,zr,0.00001,20.0001",
    )
    assert (curve.counts, curve.dropped) == ({"g": 1, "r": 1}, {"flagged by catflags": 1})


def test_ztf_ids_at_two_positions_are_two_objects(parse):
    rows = [ZTF, "1,1,58000,18.1,0.02,0,zg,10,20", "2,1,58001,15.0,0.02,0,zg,10,20.002"]
    with pytest.raises(InputError, match="many objects"):
        parse(*rows)
    assert parse(*rows, object=2).value.tolist() == [15.0]


@pytest.mark.parametrize("signs", [("t", "f"), ("1", "-1"), ("1", "0"), ("1", "f"), ("t", "-1")])
def test_difference_magnitudes_become_signed_fluxes(parse, signs):
    curve = parse(
        "i:jd,i:fid,i:magpsf,i:sigmapsf,i:isdiffpos",
        f"2458000.5,1,18.9,0.1,{signs[0]}",
        f"2458001.5,2,18.9,0.1,{signs[1]}",
    )
    assert (curve.unit, curve.bands) == ("flux", ("g", "r"))
    assert_allclose([curve.value, curve.error], [[100, -100], [9.21034] * 2], rtol=1e-6)


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ("mjd,fid,magpsf,sigmapsf,nid", {}),
        ("mjd,fid,mag,e_mag,isdiffpos", {}),
        ("mjd,fid,magpsf,sigmapsf,isdiffpos", {"unit": "mag"}),
        ("mjd,band,diff_mag,diff_mag_err,n", {}),
        ("MJD,m,dm,uJy,duJy", {"unit": "mag"}),
    ],
)
def test_a_difference_magnitude_is_never_taken_for_a_total_one(parse, header, options):
    with pytest.raises(InputError, match="difference image"):
        parse(header, "58000,1,19.0,0.1,1", **options)


def test_ztf_forced_photometry_is_put_on_one_zero_point(parse):
    curve = parse(
        "# Requested input R.A. = 10.0 degrees",
        " index, field, filter, infobitssci, zpdiff, jd, forcediffimflux, forcediffimfluxunc",
        "#",
        " 0 550 ZTF_g 0 23.9 2458000.5 -50.0 5.0",
        " 1 550 ZTF_g 0 26.4 2458001.5 500.0 50.0",
        " 2 550 ZTF_r 0 26.4 2458002.5 null null",
        " 3 550 ZTF_r 33554432 26.4 2458003.5 1.0 1.0",
    )
    assert_allclose([curve.value, curve.error], [[-50, 50], [5, 5]])
    assert curve.dropped == {"flagged by infobitssci": 1, "missing value": 1}


def test_asassn_sky_patrol(parse):
    curve = parse(
        '# "asas_sn_id":1,"ra_deg":1.5',
        "asas_sn_id,jd,flux,flux_err,mag,mag_err,limit,fwhm,image_id,camera,quality,phot_filter",
        "7,2458000.5,7.3,0.2,14.2,0.03,16.3,1.5,ba1,ba,G,V",
        "7,2458001.5,7.3,0.2,14.3,0.03,16.3,1.5,ba2,ba,B,V",
        "7,2458002.5,0.1,0.2,16.3,99.999,16.3,1.5,ba3,bE,G,g",
    )
    assert (curve.value.tolist(), curve.dropped) == ([7.3, 0.1], {"flagged by quality": 1})


def test_atlas_as_its_server_writes_it(parse):
    curve = parse(
        "###MJD          m      dm   uJy   duJy F err chi/N Obs",
        "58000.1  -18.9  0.2  -99   17 o  0  1.05 02a58000o0001o",
        "58000.2   19.9  0.2   40   17 c  0  1.05 02a58000o0002c",
        "58000.3   19.9  0.2  -60   17 o  0  1.05 02a58000o0003o",
        "58000.4   19.9  0.2   40   17 c  2  1.05 02a58000o0004c",
    )
    assert (curve.unit, curve.bands) == ("flux", ("c", "o"))
    assert (curve.value.tolist(), curve.dropped) == ([-99, 40, -60], {"flagged by err": 1})


def test_gaia_long(parse):
    curve = parse(
        "source_id,band,time,mag,flux,flux_error,rejected_by_photometry,rejected_by_variability",
        "4658898497969725952,G,1700.5,18.0,1000,10,false,false",
        "4658898497969725952,BP,1700.6,18.3,800,16,false,false",
        "4658898497969725952,RP,1700.7,17.3,800,16,false,true",
    )
    assert (curve.bands, curve.time[0]) == (("BP", "G"), 56897.5)
    assert_allclose(curve.error, 2.5 / np.log(10) * np.array([0.01, 0.02]))
    assert curve.dropped == {"flagged by rejected_by_variability": 1}


@pytest.mark.parametrize(("unit", "values"), [(None, [18.0, 17.5]), ("flux", [1000, 700])])
def test_gaia_side_by_side(parse, unit, values):
    curve = parse(
        "g_transit_time,g_transit_flux,g_transit_flux_error,g_transit_mag,"
        "bp_obs_time,bp_flux,bp_flux_error,bp_mag,rp_obs_time,rp_flux,rp_flux_error,rp_mag,"
        "variability_flag_g_reject,variability_flag_bp_reject,variability_flag_rp_reject",
        "1700.5,1000,10,18.0,1700.6,500,9,18.5,1700.75,700,9,17.5,false,true,false",
        unit=unit,
    )
    assert curve.band.tolist() == ["G", "RP"]
    assert (curve.time.tolist(), curve.value.tolist()) == ([56897.5, 56897.75], values)


def test_rubin_forced_sources(parse):
    rows = [
        "objectId,band,expMidptMJD,psfFlux,psfFluxErr,psfFlux_flag,psfDiffFlux,psfDiffFluxErr,"
        "pixelFlags_saturatedCenter",
        "611255759837069401,g,60600.1,5000,50,False,-120,55,False",
        "611255759837069401,g,60601.1,5100,50,True,-20,55,False",
        "611255759837069401,y,60602.1,9000,50,False,30,55,True",
    ]
    assert parse(*rows).value.tolist() == [5000]
    assert parse(*rows, columns="flux=psfDiffFlux").value.tolist() == [-120, -20]


def test_rubin_dia_sources_prefer_the_total_flux(parse):
    header, row = (
        "diaSourceId,diaObjectId,midpointMjdTai,band,psfFlux,psfFluxErr",
        "9,60600,r,-12,5",
    )
    difference = parse(header, f"1,{row}", f"2,{row}".replace("60600", "60601"))
    assert (difference.value.tolist(), difference.difference) == ([-12, -12], True)
    assert any("difference" in note for note in difference.notes)
    assert parse(f"{header},scienceFlux,scienceFluxErr", f"1,{row},800,6").value.tolist() == [800]


@pytest.mark.parametrize(
    ("lines", "counts"),
    [
        (["objID,filterID,obsTime,psfFlux,psfFluxErr", "1,5,56000,1e-4,1e-6"], {"y": 1}),
        (["object_id,mjd,passband,flux,flux_err,detected", "1,59750,5.0,-3,1,0"], {"y": 1}),
        (["MJD,FLT,FLUXCAL,FLUXCALERR", "60000,b'Y ',3,1", "-777,-,-777,-777"], {"Y": 1}),
        (["MasterID,Mag,Magerr,RA,Dec,MJD,Blend", "1,17.1,0.1,1,2,53500,0"], {"value": 1}),
        (
            [
                "source_id,mjd,w1mpro,w1sigmpro,w2mpro,w2sigmpro,qual_frame",
                "a,57000,12,0.03,11,null,10",
                "b,57001,12,0.03,11,0.03,5",
                "c,57002,12,0.03,11,0.03,0",
            ],
            {"W1": 2, "W2": 1},
        ),
    ],
)
def test_other_surveys(parse, lines, counts):
    assert parse(*lines).counts == counts


RUBIN = "midpointMjdTai,psfFlux,psfFluxErr"
GAIA = "Source,TimeG,FG,e_FG,Gmag,TimeBP,FBP,e_FBP,BPmag,GrVFlag,BPrVFlag"


@pytest.mark.parametrize(
    ("header", "rows", "expected", "dropped"),
    [
        (
            "jd,mag,mag_err,limit,fwhm,cam",
            [
                "2458000,14,0.1,17,1,bh",
                "2458001,15,0.1,17,1,bi",
                "2458002,16,0.1,17,1,bH",
                "2458003,17,0.1,17,1,other",
            ],
            "V 14, g 15, g 16",
            {"missing band": 1},
        ),
        ("date,filter,mag_psf,e_mag_psf", ["57000,g,17,0.1"], "g 17", {}),
        (
            "MJD,filter,unforced_mag,unforced_mag_error,unforced_mag_status",
            ["1,g,18.9,0.1,positive", "2,r,18.9,0.1,negative", "3,r,20,,limit"],
            "g 100, r -100",
            {},
        ),
        (
            "mjd,fid,magpsf,sigmapsf,magpsf_corr,sigmapsf_corr,sigmapsf_corr_ext,isdiffpos",
            ["1,1,18.9,0.1,,,,1", "2,2,18.9,0.1,,,,-1"],
            "g 100, r -100",
            {},
        ),
        (
            "i:jd,i:fid,i:magpsf,i:sigmapsf,i:isdiffpos,d:tag",
            ["1,1,18.9,0.1,t,valid", "2,1,18.9,0.1,t,badquality", "3,1,,,,upperlim"],
            "g 100",
            {"flagged by tag": 1, "upper limit": 1},
        ),
        (
            f"band,{RUBIN},expMidptMJD,scienceFlux,scienceFluxErr",
            ["g,1,-5,1,1,900,1"],
            "g 900",
            {},
        ),
        (f"band,band_name,{RUBIN}", ["2,r,1,5,1", "6,u,2,6,1"], "r 5, u 6", {}),
        (
            "band,expMidptMJD,psfDiffFlux,psfDiffFluxErr,diff_PixelFlags_nodataCenter",
            ["g,1,5,1,False", "g,2,6,1,True"],
            "g 5",
            {"flagged by diff_PixelFlags_nodataCenter": 1},
        ),
        (
            "filterID,obsTime,psfFlux,psfFluxErr,psfQfPerfect",
            ["1,1,5,1,0.9", "1,2,6,1,0.89", "1,3,7,1,(0.3)"],
            "g 5",
            {"flagged by psfQfPerfect": 2},
        ),
        (
            "obsmjd,mag_autocorr,magerr_auto,oid,fid,goodflag",
            ["1,17,0.1,1,1,1", "2,18,0.1,2,2,1", "3,19,0.1,2,2,0"],
            "g 17, R 18",
            {"flagged by goodflag": 1},
        ),
        (
            GAIA,
            ["7,1900,1000,9,18,1901,900,9,19,1,0"],
            "BP 19",
            {"flagged by GrVFlag": 1},
        ),
        ("TIME,SAP_FLUX,SAP_FLUX_ERR,PDCSAP_FLUX,PDCSAP_FLUX_ERR", ["1,9,1,8,1"], "value 8", {}),
        (
            "jd,filter,zpdiff,forcediffimflux,forcediffimfluxunc,scisigpix,sciinpseeing",
            ["1,ZTF_g,23.9,5,1,25,5", "2,ZTF_g,23.9,5,1,26,2", "3,ZTF_g,23.9,5,1,6,5.1"],
            "g 5",
            {"flagged by scisigpix": 1, "flagged by sciinpseeing": 1},
        ),
    ],
)
def test_what_each_survey_keeps(parse, header, rows, expected, dropped):
    curve = parse(header, *rows)
    found = ", ".join(f"{b} {value:g}" for b, value in zip(curve.band, curve.value, strict=True))
    assert (found, curve.dropped) == (expected, dropped)


def test_gaia_from_vizier_counts_from_2010(parse):
    assert parse(GAIA, "7,1900,1000,9,18,1901,900,9,19,0,0").time.tolist() == [57097, 57098]


@pytest.mark.parametrize(("id", "difference"), [("objectId", False), ("diaSourceId", True)])
def test_rubins_psf_flux_is_a_difference_only_in_the_dia_tables(parse, id, difference):
    notes = parse(f"{id},{RUBIN}", "7,60000,5,1").notes
    assert any("difference" in note for note in notes) == difference


def test_each_ztf_field_ccd_and_quadrant_is_an_instrument(parse):
    header = "field,ccdid,qid,filter,zpdiff,jd,forcediffimflux,forcediffimfluxunc"
    rows = [f"{at},ZTF_r,26,{t},5,1" for t, at in enumerate(("501,3,1", "501,3,2", "1502,3,1"))]
    curve = parse(header, *rows)
    assert curve.instruments == ("1502-3-1", "501-3-1", "501-3-2")
    assert any("for instruments" in note for note in curve.notes)
    assert parse(header, rows[0]).instruments == ()


@pytest.mark.parametrize("load", [str, pd.read_csv])
def test_wise_flags_speak_of_a_frame_or_of_one_band(write, load):
    flags = ["0000,00,1,9", "0000,01,1,9", "0000,10,1,9", "0000,00,0,9", "0000,00,1,-5"]
    lines = ["mjd,w1mpro,w1sigmpro,w2mpro,w2sigmpro,cc_flags,moon_masked,qi_fact,saa_sep"]
    lines += [f"{t},14,0.1,13,0.1,{row}" for t, row in enumerate([*flags, "h000,00,1,9"])]
    curve = read(load(write("\n".join(lines))))
    assert [curve.select(bands=b).time.tolist() for b in ("W1", "W2")] == [[0, 1], [0, 2, 5]]


def test_allwise_gives_magnitudes_and_joins_neowise(write):
    header = "mjd,w1mpro_ep,w1sigmpro_ep,w1flux_ep,w1sigflux_ep,w3mpro_ep,w3sigmpro_ep"
    early = write(f"{header}\n55300,14,0.1,440,18,10,0.2\n", "allwise.csv")
    curve = read(early, write("mjd,w1mpro,w1sigmpro\n57000,14.5,0.1\n", "neowise.csv"))
    assert (curve.bands, curve.value.tolist()) == (("W1",), [14, 14.5])
    assert curve.instrument.tolist() == ["allwise", "neowise"]
    assert read(early, bands="W1,W3").value.tolist() == [14, 10]


@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [
        ("MJD,uJy,duJy,F,mag5sig", "o,19.2", "o,16.9"),
        ("MJD,uJy,duJy,F,maj", "o,2.2", "o,5.1"),
        ("Julian Date,Photon Flux,Photon Flux Error,MINUIT Return Code", "0", "102"),
        ("midpointMjdTai,psfFlux,psfFluxErr,timeWithdrawnMjdTai", "", "61000.2"),
        ("TIME,SAP_FLUX,SAP_FLUX_ERR,SAP_QUALITY", "128", "256"),  # Kepler's cosmic ray is mended
        ("TIME,SAP_FLUX,SAP_FLUX_ERR,QUALITY", "64", "128"),  # TESS numbers its bits otherwise
    ],
)
def test_each_surveys_own_cut_is_applied(parse, header, good, bad):
    lines = (header, f"60000.12,5,1,{good}", f"60001.12,6,1,{bad}")
    assert parse(*lines).value.tolist() == [5]
    assert parse(*lines, columns="flag=none").value.tolist() == [5, 6]


def test_allwise_and_neowise_may_share_a_table(parse):
    header = "mjd,w1mpro_ep,w1sigmpro_ep,w1mpro,w1sigmpro,qual_frame,moon_masked"
    lines = [
        "55300,13,0.1,,,,0000",
        "57000,,,14,0.2,10,00",
        "57001,,,15,0.2,10,10",
        "57002,,,16,0.2,0,00",
    ]
    curve = parse(header, *lines)
    assert (curve.value.tolist(), curve.error.tolist()) == ([13, 14], [0.1, 0.2])


@pytest.mark.parametrize(
    ("header", "end", "difference"),
    [
        ("MJD,uJy,duJy", "", True),
        ("jd,forcediffimflux,forcediffimfluxunc,zpdiff", ",26", True),
        ("mjd,FLUXCAL,FLUXCALERR", "", True),
        ("mjd,diff_flux,diff_flux_err", "", True),
        ("mjd,flux,flux_err", "", False),
        ("mjd,diffuse_flux,err", "", False),
    ],
)
def test_difference_fluxes_are_marked(parse, header, end, difference):
    lines = (header, f"60000,5,1{end}")
    assert parse(*lines).difference == difference
    assert parse(*lines, columns="flux=2,error=3").difference == difference
    assert parse(*lines, columns="difference=2").difference
    assert not parse(*lines, columns="difference=none").difference


def test_fluxes_well_below_zero_are_differences(parse):
    def curve(low):
        return parse("mjd,flux,err", *(f"{i},{low if i % 3 else 50},1" for i in range(12)))

    assert (curve(-2).difference, curve(-20).difference) == (False, True)
