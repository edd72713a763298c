"""Upper limits, and tables that hold only detections."""

import pickle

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


@pytest.mark.parametrize(
    "lines",
    [
        ("jd,fid,magpsf,sigmapsf,isdiffpos,diffmaglim", "1,1,19,0.1,t,20", "2,1,,,,20.5"),
        ("mjd,mag,magerr,limiting_mag", "1,19,0.1,20", "2,99,99,20.5"),
        ("mjd,flux,flux_err,flux_ul", "1,19,0.1,", "2,,,3"),
        ("mjd,flux,flux_err,is_ul", "1,19,0.1,False", "2,1,2,True"),
        ("mjd,mag,err,fainterThan", "1,19,0.1,0", "2,20,,1"),
        ("mjd,flux,err,Flag", "1,19,0.1,", "2,3,0,UL"),
        ("mjd,flux,err,limit", "1,19,0.1,0", "2,3,1,1"),
        ("mjd,w1mpro,w1sigmpro", "1,15,0.1", "2,17,null"),
        ("mjd,mag,err,catflags,upper_limit", "1,15,0.1,0,0", "2,17,0.1,4,1"),
    ],
)
def test_every_non_detection_is_counted_as_an_upper_limit(parse, lines):
    assert parse(*lines).dropped == {UPPER_LIMIT: 1} == {"upper limit": 1}
