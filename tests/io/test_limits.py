"""Upper limits, and tables that hold only detections."""

import pickle

import numpy as np
import pandas as pd
import pytest

from jaxdrw import LightCurve, read
from jaxdrw.lightcurve import UPPER_LIMIT

ALERTS = "mjd,fid,magpsf,sigmapsf,isdiffpos\n58000,1,19,0.1,t\n"
RUBIN = "midpointMjdTai,band,psfFlux,psfFluxErr"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (ALERTS, True),
        ("mjd,fid,magpsf_corr,sigmapsf_corr_ext\n58000,1,19,0.1", True),
        ("MJD,filter,unforced_mag,unforced_mag_error,unforced_mag_status\n1,g,19,0.1,t", True),
        (f"diaSourceId,{RUBIN}\n1,60000,g,900,100", True),
        (f"{RUBIN}\n60000,g,900,100\n60001,g,-700,100", True),
        (f"{RUBIN}\n60000,g,900,100\n60001,g,-70,100", False),
        (f"diaForcedSourceId,{RUBIN}\n1,60000,g,900,100", False),
        (f"{RUBIN},psfDiffFlux,psfDiffFluxErr\n60000,g,900,100,900,100", False),
        ("MJD,filter,unforced_mag,forced_ujy,forced_ujy_error\n1,g,19,90,1", False),
        ("mjd,fid,mag_corr,e_mag_corr_ext,isdiffpos,procstatus\n58000,1,19,0.1,1,0", False),
        ("jd,filter,zpdiff,forcediffimflux,forcediffimfluxunc\n1,ZTF_g,26,90,1", False),
        ("mjd,mag,magerr,catflags,filtercode\n58000,19,0.1,0,zg", False),
    ],
)
def test_alerts_hold_only_detections_and_forced_photometry_does_not(write, text, expected):
    assert read(write(text)).detections_only is expected


def test_detections_only_is_kept(write):
    curve = read(write("mjd,flux,err,band\n58001,5,1,r\n", "own.csv"), write(ALERTS))
    copies = curve.select(bands="g"), curve.replace(notes=()), pickle.loads(pickle.dumps(curve))
    assert all(copy.detections_only for copy in copies)
    assert not curve.replace(detections_only=False).detections_only
    assert not LightCurve([1], [1], [1]).detections_only


def microjansky(mag):
    return 10 ** (0.4 * (23.9 - mag))


@pytest.mark.parametrize(
    ("lines", "depth", "error"),
    [
        (
            ("jd,fid,magpsf,sigmapsf,isdiffpos,diffmaglim", "1,1,19,0.1,t,20", "2,1,,,,20.5"),
            microjansky(20.5),
            microjansky(20.5) / 5,
        ),
        (
            (
                "MJD,filter,unforced_mag,unforced_mag_error,unforced_mag_status",
                "1,g,19,0.1,positive",
                "2,g,20,,limit",
            ),
            microjansky(20),
            microjansky(20) / 5,
        ),
        (("mjd,mag,magerr,limiting_mag", "1,19,0.1,20", "2,99,99,20.5"), 20.5, 0.1),
        (("mjd,mag,magerr", "1,19,0.1", "2,>20.5,"), 20.5, 0.1),
        (("mjd;mag;magerr", "1;19,5;0,1", "2;< 20,5;0,3"), 20.5, 0.3),
        (("mjd,mag,err,fainterThan", "1,19,0.1,0", "2,20,,1"), 20, 0.1),
        (
            ("HJD,FWHM,Limit,mag,mag_err", "1,1,17,14,0.02", "2,1,14.5,>14.5,99.99"),
            14.5,
            0.5 / np.log(10),
        ),
        (("mjd,flux,flux_err,flux_ul", "1,4,1,", "2,,,3"), 3, 0.75),
        (("mjd,flux,err,Flag", "1,4,1,", "2,3,0,UL"), 3, 0.75),
        (("mjd,flux,err,limit", "1,19,0.1,0", "2,3,1,1"), 3, 1),
        (
            ("mjd,flux (uJy),err,maglim", "1,100,20,20", "2,,,20"),
            microjansky(20),
            microjansky(20) / 5,
        ),
    ],
)
def test_a_non_detection_is_kept_with_its_depth_and_its_noise(parse, lines, depth, error):
    curve = parse(*lines)
    assert (len(curve), curve.dropped, curve.detections_only) == (1, {}, False)
    assert (*curve.limits.value, *curve.limits.error) == pytest.approx((depth, error))


@pytest.mark.parametrize(
    "lines",
    [
        ("mjd,band,mag,err,upper_limit", "1,g,19,0.1,0", "2,g,,,1"),
        ("mjd,band,flux,err", "1,g,19,0.1", "2,g,>30,"),
        ("mjd,band,flux,err,maglim", "1,g,19,0.1,20", "2,g,,,20"),  # the flux has no zero point
    ],
)
def test_a_limit_with_no_depth_is_counted_in_its_band_and_explained(parse, lines):
    curve = parse(*lines)
    assert (curve.limits, curve.dropped, curve.missing) == (None, {UPPER_LIMIT: 1}, {"g": 1})
    assert "no usable depth for 1 upper limit" in " ".join(curve.notes)


def test_a_flagged_limit_is_dropped(parse):
    curve = parse("mjd,mag,err,catflags,upper_limit", "1,15,0.1,0,0", "2,17,0.1,4,1")
    assert (curve.limits, curve.dropped) == (None, {"flagged by catflags": 1})


def test_a_confidence_limit_becomes_the_threshold_that_its_measurement_missed(parse):
    """Both missions list a limit for a measurement of under two errors, which are 1 here."""
    header = "Julian Date,MET,TS,Photon Flux,Photon Flux Error,MINUIT Return Code"
    cells = ["2,1", "2,1", "9,1", "< 3.2,-", "< 1.8,-", "< 36.45,-"]
    fermi = parse(header, *(f"{2455000 + 7 * i},{i},1,{at},0" for i, at in enumerate(cells)))
    assert fermi.limits.error == pytest.approx([1, 1, 10])
    assert fermi.limits.value == pytest.approx([2, 1.8, 20])
    mags = -2.5 * np.log10([2, 3.2]) + 17
    wise = parse("mjd,w1mpro,w1sigmpro", f"1,{mags[0]},0.543", f"2,{mags[1]},null")
    assert (*wise.limits.value, *wise.limits.error) == pytest.approx((mags[0], 0.543), abs=0.002)


def with_fluxes(hidden, flux=2.0):
    rows = [f"{i},{20 + i},1,{23.9 - 2.5 * np.log10(20 + i)},0.05,0" for i in range(30)]
    rows += [f"{40 + i},{flux},1,{23.9 - 2.5 * np.log10(5)},,1" for i in range(hidden)]
    return "mjd,flux,flux_err,mag,mag_err,upper_limit", *rows


def test_the_flux_beside_a_limit_says_more(parse):
    many, few = parse(*with_fluxes(5)), parse(*with_fluxes(1))
    assert (many.unit, len(many), many.limits) == ("flux", 35, None)
    assert (few.unit, len(few), len(few.limits)) == ("mag", 30, 1)
    assert len(parse(*with_fluxes(1), unit="flux")) == 31
    assert len(parse(*with_fluxes(5), unit="mag").limits) == 5
    # Here the flux is only the limit again.
    assert len(parse(*with_fluxes(5, flux=5.0), unit="flux").limits) == 5
    gammapy = parse("mjd,flux,flux_err,flux_ul,is_ul", "1,19,1,21,False", "2,-1,2,3,True")
    assert (gammapy.value.tolist(), gammapy.limits) == ([19, -1], None)


DETECTIONS = """mjd,fid,diffmaglim,magpsf,sigmapsf,isdiffpos,magpsf_corr,sigmapsf_corr_ext
58000,1,20.5,18.9,0.1,t,17.5,0.03
58003,2,20.5,18.9,0.1,f,17.9,0.03
"""


def test_a_brokers_non_detections_go_with_the_difference_fluxes(write):
    alone, unseen = (
        write(DETECTIONS),
        write("mjd,fid,diffmaglim\n58001,1,20.4\n58002,2,-999\n", "n.csv"),
    )
    together = write(DETECTIONS + "58001,1,20.4,,,,,\n", "both.csv")
    assert (read(alone).unit, read(alone).detections_only) == ("mag", True)
    for curve in (read(alone, unseen), read(unseen, alone), read(together)):
        assert (curve.difference, curve.detections_only, curve.instruments) == (True, False, ())
        assert curve.value == pytest.approx([100, -100])
        assert (curve.limits.bands, *curve.limits.value) == (
            ("g",),
            pytest.approx(microjansky(20.4)),
        )
    forced = read(together, unit="mag")
    assert (forced.limits, forced.detections_only, forced.missing) == (None, True, {"g": 1})


def test_rubins_non_detections_are_five_times_their_noise(tmp_path):
    def source(time, flux):
        fluxes = {"psfFlux": flux, "psfFluxErr": 100.0, "scienceFlux": 9e3, "scienceFluxErr": 100.0}
        return {"diaSourceId": int(time), "midpointMjdTai": time, "band": "g", **fluxes}

    unseen = [{"ccdVisitId": 1, "midpointMjdTai": 60001.0, "band": "g", "diaNoise": 120.0}]
    alert = {"diaSource": source(60005.0, 900.0), "prvDiaSources": [source(60000.0, -700.0)]}
    pd.DataFrame([alert | {"prvDiaNondetectionLimits": unseen}]).to_parquet(tmp_path / "a.parquet")
    curve = read(tmp_path / "a.parquet")
    assert (curve.difference, curve.value.tolist()) == (True, [-700, 900])
    assert (*curve.limits.time, *curve.limits.value, *curve.limits.error) == (60001, 600, 120)
