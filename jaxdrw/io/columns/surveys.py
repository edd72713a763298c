"""Each survey's conventions, as one table. docs/input.md gives the sources."""

from __future__ import annotations

from dataclasses import replace
from string import ascii_letters

import numpy as np
from numpy.typing import NDArray

from jaxdrw.io.columns.conventions import (
    Array,
    Cut,
    Measure,
    Survey,
    among,
    any_bit,
    other_than,
    outside,
    unset,
)
from jaxdrw.io.formats.cells import is_missing
from jaxdrw.io.formats.table import Table
from jaxdrw.lightcurve import UPPER_LIMIT
from jaxdrw.units import MAGS_PER_E_FOLD

WITHDRAWN = "withdrawn by the survey"
_MICROJANSKY_MAG = 23.9  # the AB magnitude of 1 µJy


def error_from_flux(mag: Array, flux_error: Array, flux: Array) -> tuple[Array, Array]:
    return mag, MAGS_PER_E_FOLD * flux_error / flux


def signed_flux(mag: Array, error: Array, sign: Array) -> tuple[Array, Array]:
    flux = np.where(np.abs(mag) < 90, 10 ** (0.4 * (_MICROJANSKY_MAG - mag)), np.nan)
    # Adding 0 * sign makes the flux NaN where the sign is unknown.
    return np.where(sign > 0, flux, -flux) + 0 * sign, flux * error / MAGS_PER_E_FOLD


def common_zero_point(counts: Array, error: Array, zero_point: Array) -> tuple[Array, Array]:
    scale = 10 ** (0.4 * (_MICROJANSKY_MAG - zero_point))
    return counts * scale, error * scale


def at_zero_point_25(flux: Array, error: Array, zero_point: Array) -> tuple[Array, Array]:
    return common_zero_point(flux, error, zero_point - (25 - _MICROJANSKY_MAG))


def _gaia(band: str, time: str, mag: str, flux: str, error: str, flag: str) -> tuple[Measure, ...]:
    """The measures for one band of Gaia's side-by-side tables, which lack magnitude errors."""
    return (
        Measure("mag", mag, error, band, time, (Cut(flag),), flux, error_from_flux),
        Measure("flux", flux, error, band, time, (Cut(flag),)),
    )


def _gaia_transit(band: str, time: str, prefix: str) -> tuple[Measure, ...]:
    mag, flux, flag = f"{prefix}_mag", f"{prefix}_flux", f"variability_flag_{band}_reject"
    return _gaia(band, time, mag, flux, f"{flux}_error", flag)


def _alert(mag: str, error: str, sign: str, *flags: Cut, on_request: bool = False) -> Measure:
    """A measure that converts ZTF's difference magnitudes to fluxes."""
    note = "Turned the difference magnitudes into difference fluxes, in µJy."
    note += "" if sign else " The table has no signs (isdiffpos), so all were taken as positive."
    how = ("", "", flags, sign, signed_flux, "ujy", note, _ZTF_FIELDS, on_request)
    return Measure("flux", mag, error, *how, difference=True)


def _rubin(flux: str, *flags: str, difference: bool = False) -> Measure:
    cuts = (*map(Cut, flags),)
    return Measure("flux", flux, f"{flux}Err", flags=cuts, scale="njy", difference=difference)


def _wise(name: str, suffix: str, *ids: str) -> Survey:
    def per_band(column: str, n: int, width: int) -> Cut:
        """A cut on a flag with a character per band, whose leading zeros may have been lost."""

        def test(table: Table, index: int) -> NDArray[np.bool_]:
            labels = table.labels(index)
            words = [word for word in labels.categories if not is_missing(word)]
            size = 4 if max(map(len, words), default=0) > 2 else width
            size = 0 if {"00", "0000"} <= {*words} else size  # two missions, with their zeros
            return labels.among(word for word in words if word.zfill(size)[n - 1 : n].strip("0"))

        return Cut(column, test, band=f"W{n}")

    def measure(n: int) -> Measure:
        plain = (f"w{n}mpro", f"w{n}sigmpro")  # AllWISE's table may go on with NEOWISE's rows
        value, error = (column + suffix for column in plain)
        return Measure(
            "mag", value, error, f"W{n}", on_request=n > 2, otherwise=plain if ids else ()
        )

    bands = (1, 2, 3, 4)
    return Survey(
        name,
        (f"w1mpro{suffix} w1sigmpro{suffix}", f"w2mpro{suffix} w2sigmpro{suffix}"),
        tuple(map(measure, bands)),
        object=ids,
        limits_lack_errors=True,
        limits_are_confidences=True,
        flags=(
            Cut("qual_frame", outside(5, 10) if ids else other_than("5", "10")),
            *(Cut(column, outside(0, strict=True)) for column in ("qi_fact", "saa_sep")),
            *(per_band("moon_masked", n, 4 if suffix else 2) for n in bands),
            *(per_band("cc_flags", n, 4) for n in bands),
        ),
    )


_AT_25 = "Put the fluxes on the zero point 25."  # the one that SNCosmo normalises to
_FILTERED = ("KSPSAP_FLUX", "DET_FLUX")
_SPACE_FLUXES = (
    *(Measure("flux", name, f"{name}_ERR") for name in ("FLUX", "PDCSAP_FLUX", "SAP_FLUX")),
    # The Quick-Look Pipeline gives errors only for its high-pass filtered flux.
    *(Measure("flux", "SAP_FLUX", f"{name}_ERR") for name in _FILTERED),
    *(Measure("flux", name, f"{name}_ERR") for name in _FILTERED),
)
# The ranges in which ATLAS's FAQ keeps a measurement.
_ATLAS_CUTS = (
    Cut("err"),
    Cut("duJy", outside(high=10_000, strict=True)),
    Cut("apfit", outside(-1, -0.1, strict=True)),
    *(Cut(name, outside(17, strict=True)) for name in ("mag5sig", "Sky")),
    *(Cut(name, outside(100, 10_460, strict=True)) for name in ("x", "y")),
    *(Cut(name, outside(1.6, 5, strict=True)) for name in ("maj", "min")),
)
_ZTF_FILTERS = {"1": "g", "2": "r", "3": "i"}
_PS1_FILTERS = dict(zip("12345", "grizy", strict=True))
_ZTF_FIELDS = ("field", "ccdid", "qid", "rcid")
_GAIA_ORIGIN = 2455197.5 - 2400000.5  # Gaia's times count from this JD, given here as an MJD
_RUBIN_TIMES = ("midpointMjdTai", "expMidptMJD", "midPointTai", "expMidpt")
_RUBIN_FLAGS = tuple(
    Cut(f"pixelFlags_{name}")
    for name in ("bad", "edge", "nodata", "saturatedCenter", "crCenter", "interpolatedCenter")
) + tuple(Cut(name, reason=WITHDRAWN) for name in ("timeWithdrawnMjdTai", "time_withdrawn"))
_RUBIN_FORCED = Survey(
    "Rubin forced sources",
    ("psfDiffFlux",),
    (
        _rubin("psfFlux", "psfFlux_flag"),
        _rubin("psfDiffFlux", "psfDiffFlux_flag", "diff_PixelFlags_nodataCenter", difference=True),
    ),
    time=_RUBIN_TIMES,
    flags=(*_RUBIN_FLAGS, Cut("invalidPsfFlag")),
)
_RUBIN_DIA = Survey(
    "Rubin DIA sources",
    ("scienceFlux", "totFlux midPointTai", "diaSourceId", "diaForcedSourceId"),
    (
        _rubin("scienceFlux", "forced_PsfFlux_flag"),
        _rubin("totFlux"),
        _rubin("psfFlux", "psfFlux_flag", difference=True),
        _rubin("psFlux", difference=True),
    ),
    time=_RUBIN_TIMES,
    object=("diaObjectId",),
    flags=_RUBIN_FLAGS,
    differences=("psfMag", "mag"),
    has_alerts=True,
    limit_sigmas=5,
)

# Stripe 82 files have no header. They are recognised by their shape, and given these names.
STRIPE_82 = (*(f"{name}_{band}" for band in "ugriz" for name in ("mjd", "mag", "err")), "ra", "dec")

SURVEYS = (
    Survey(
        "ZTF alerts",
        ("magpsf sigmapsf", "magpsf fid", "magpsf_corr", "isdiffpos", "unforced_mag"),
        (
            Measure("mag", "magpsf_corr", "sigmapsf_corr_ext"),
            Measure("mag", "magpsf_corr", "sigmapsf_corr"),
            Measure("mag", "mag_corr", "e_mag_corr_ext"),
            Measure("mag", "dc_mag", "dc_sigmag"),
            _alert("magpsf", "sigmapsf", "isdiffpos"),
            _alert(
                "unforced_mag",
                "unforced_mag_error",
                "unforced_mag_status",
                Cut("unforced_mag_status", among("limit"), UPPER_LIMIT),
            ),
            Measure("flux", "forced_ujy", "forced_ujy_error", scale="ujy", difference=True),
            _alert("mag", "e_mag", "isdiffpos", on_request=True),
            _alert("magpsf", "sigmapsf", "", on_request=True),
        ),
        aliases={f"c{name}": name for name in ("jd", "fid", "magpsf", "sigmapsf", "isdiffpos")},
        codes=_ZTF_FILTERS,
        flags=(
            Cut("dubious"),
            Cut("tag", among("upperlim"), UPPER_LIMIT),
            Cut("tag", among("badquality")),
        ),
        differences=("magpsf", "magap", "mag", "unforced_mag"),
        has_alerts=True,
        limit_sigmas=5,
    ),
    Survey(
        "ZTF forced photometry",
        ("forcediffimflux",),
        (
            Measure(
                "flux",
                "forcediffimflux",
                "forcediffimfluxunc",
                extra="zpdiff",
                convert=common_zero_point,
                scale="ujy",
                note="Put the difference fluxes on one zero point, in µJy.",
                fields=_ZTF_FIELDS,
                difference=True,
            ),
        ),
        codes=_ZTF_FILTERS,
        flags=(
            Cut("infobitssci"),
            Cut("scisigpix", outside(high=25)),
            Cut("sciinpseeing", outside(high=5)),
        ),
    ),
    Survey(
        "PTF",
        ("mag_autocorr",),
        (Measure("mag", "mag_autocorr", "magerr_auto"),),
        codes={"1": "g", "2": "R"},
        flags=(Cut("goodflag", unset),),
        ids_are_fields=True,
    ),
    Survey(
        "ZTF data release",
        ("catflags", "oid filtercode"),
        codes=_ZTF_FILTERS,
        flags=(Cut("catflags"),),
        ids_are_fields=True,
    ),
    Survey(
        "ASAS-SN",
        ("Limit FWHM mag_err", "asas_sn_id"),
        (
            Measure(
                "mag", "mag", "mag_err", flags=(Cut("mag_err", outside(high=99), UPPER_LIMIT),)
            ),
            Measure("flux", "flux", "flux_err", scale="mjy"),
        ),
        object=("asas_sn_id",),
        limit_sigmas=5,
        band_of_instrument={f"b{c}": "V" if c in "abcdefgh" else "g" for c in ascii_letters},
        flags=(Cut("quality", other_than("G")),),
    ),
    Survey(
        "ATLAS forced photometry",
        ("uJy duJy",),
        (Measure("flux", "uJy", "duJy", scale="ujy", difference=True),),
        band=("F",),
        flags=_ATLAS_CUTS,
        differences=("m",),
        templates=(58417, 58882),
    ),
    Survey(
        "Gaia DR1",
        ("observation_time g_flux",),
        (
            Measure("mag", "g_magnitude", "g_magnitude_error", "G"),
            Measure("mag", "g_magnitude", "g_flux_error", "G", "", (), "g_flux", error_from_flux),
            Measure("flux", "g_flux", "g_flux_error", "G"),
        ),
        time=("observation_time",),
        flags=(Cut("rejected_by_variability_processing"),),
        origin=_GAIA_ORIGIN,
    ),
    Survey(
        "Gaia, a row for each transit",
        ("g_transit_time",),
        _gaia_transit("G", "g_transit_time", "g_transit")
        + _gaia_transit("BP", "bp_obs_time", "bp")
        + _gaia_transit("RP", "rp_obs_time", "rp"),
        flags=(Cut("rejected_by_photometry"),),
        origin=_GAIA_ORIGIN,
    ),
    Survey(
        "Gaia, from VizieR",
        ("TimeG FG", "TimeBP FBP", "TimeRP FRP"),
        tuple(
            measure
            for b in ("G", "BP", "RP")
            for measure in _gaia(b, f"Time{b}", f"{b}mag", f"F{b}", f"e_F{b}", f"{b}rVFlag")
        ),
        object=("Source",),
        origin=_GAIA_ORIGIN,
    ),
    Survey(
        "Gaia",
        ("rejected_by_variability", "rejected_by_photometry", "transit_id flux_over_error"),
        (
            Measure("mag", "mag", "flux_error", extra="flux", convert=error_from_flux),
            Measure("flux", "flux", "flux_error"),
        ),
        flags=(Cut("rejected_by_photometry"), Cut("rejected_by_variability")),
        origin=_GAIA_ORIGIN,
    ),
    # psfFlux is a total flux in Rubin's forced tables, and a difference in its DIA tables. The
    # columns that only one kind has come first, then those that suggest it.
    _RUBIN_FORCED,
    _RUBIN_DIA,
    replace(
        _RUBIN_FORCED,
        signatures=("psfFlux expMidptMJD", "psfFlux objectId midpointMjdTai", "invalidPsfFlag"),
    ),
    replace(_RUBIN_DIA, signatures=("midpointMjdTai", "midPointTai")),
    Survey("Rubin", ("psfFlux psfFlux_flag",), flags=(Cut("psfFlux_flag"), *_RUBIN_FLAGS)),
    Survey(
        "Pan-STARRS detections",
        (*(f"filterID {name}" for name in ("obsTime", "objID", "psfFlux")), "obsTime psfQfPerfect"),
        tuple(Measure("flux", name, f"{name}Err", scale="jy") for name in ("psfFlux", "FpsfFlux")),
        codes=_PS1_FILTERS,
        flags=tuple(Cut(name, outside(0.9)) for name in ("psfQfPerfect", "FpsfQfPerfect")),
    ),
    _wise("AllWISE", "_ep", "source_id_mf", "cntr_mf"),
    _wise("WISE", ""),
    # The bits are those that Lightkurve drops by default. They differ between the two missions.
    Survey(
        "Kepler",
        ("SAP_QUALITY",),
        _SPACE_FLUXES,
        flags=tuple(
            Cut(name, any_bit(1, 2, 3, 4, 6, 9, 15, 17, 21)) for name in ("SAP_QUALITY", "QUALITY")
        ),
    ),
    Survey(
        "TESS",
        ("PDCSAP_FLUX", "SAP_FLUX", "KSPSAP_FLUX"),
        _SPACE_FLUXES,
        flags=(Cut("QUALITY", any_bit(1, 2, 3, 4, 5, 6, 8, 10, 15)),),
    ),
    Survey(
        "Fermi-LAT",
        ("MINUITReturnCode", "MET TS JulianDate"),
        flags=(Cut("MINUIT Return Code"),),
        limits_are_confidences=True,
        has_even_bins=True,
    ),
    Survey(
        "PLAsTiCC",
        ("passband detected_bool", "passband detected", "object_id mjd passband flux flux_err"),
        (Measure("flux", "flux", "flux_err", difference=True),),
        codes=dict(zip("012345", "ugrizy", strict=True)),
    ),
    Survey(
        "SNCosmo",
        ("flux fluxerr zp zpsys",),
        (Measure("flux", "flux", "fluxerr", extra="zp", convert=at_zero_point_25, note=_AT_25),),
    ),
    Survey(
        "SNANA",
        ("FLUXCAL FLUXCALERR",),
        (Measure("flux", "FLUXCAL", "FLUXCALERR", difference=True),),
    ),
    Survey("SDSS Stripe 82", (" ".join(STRIPE_82),), max_error=1.0),
    Survey("ZTF", ("fid",), codes=_ZTF_FILTERS, note="Took fid for ZTF's: 1, 2, 3 are g, r, i."),
)
NO_SURVEY = Survey("", ())
# Only the exact spelling filterID implies Pan-STARRS, since anyone may call a column filter_id.
_PS1_CODES = Survey(
    "Pan-STARRS", ("filterID",), codes=_PS1_FILTERS, note="Took filterID 1 to 5 for g, r, i, z, y."
)


def identify(names: tuple[str, ...]) -> Survey:
    """The first survey whose signature a header has."""
    otherwise = _PS1_CODES if "filterID" in names else NO_SURVEY
    return next((survey for survey in SURVEYS if survey.matches(names)), otherwise)
