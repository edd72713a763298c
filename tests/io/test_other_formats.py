"""The keywords of X-ray light curves, QDP, CDS, NumPy's files, and arrays within cells."""

import gzip
import io
import pickle
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from astropy.io import fits
from astropy.table import Column, Table
from pyarrow import parquet

from jaxdrw import InputError, read
from jaxdrw.errors import MissingExtraError
from jaxdrw.io.catalogue import open_catalogue
from jaxdrw.io.formats import arrow

DAY = 86400.0


def rate_file(path, times, unit, primary=None, **keywords):
    table = Table({"TIME": Column(times, unit=unit), "RATE": [4.0, 5.0], "ERROR": [0.1, 0.1]})
    hdus = fits.HDUList([fits.PrimaryHDU(), fits.table_to_hdu(table)])
    hdus[0].header.update(primary or {})
    hdus[1].header.update(keywords)
    hdus.writeto(path / "rate.lc")
    return path / "rate.lc"


@pytest.mark.parametrize(
    ("times", "unit", "keywords"),
    [
        ([0, DAY], "s", {"MJDREF": 50814.0, "TIMEZERO": 6000.25 * DAY, "TIMESYS": "TT"}),
        ([0, DAY], "s", {"MJDREFI": 56814, "MJDREFF": 0.25, "TIMESYS": "TT"}),
        ([0, DAY], None, {"MJDREFI": 56814, "MJDREFF": 0.25}),
        ([0, DAY], "s", {"MJDREF": 50814, "TIMEZERI": 6000, "TIMEZERF": 0.25, "TIMEUNIT": "d"}),
        ([0.25, 1.25], None, {"MJDREF": 56814.0, "TIMEUNIT": "d"}),
        ([0.25, 1.25], "d", {"JDREF": 2456814.5}),
        ([0.75, 1.75], None, {"BJDREFI": 2456814, "BJDREFF": 0.0}),
        ([0, DAY], "s", {"primary": {"MJDREFI": 56814, "MJDREFF": 0.25}}),
        ([0, DAY], "s", {"MJDREFI": 56814, "MJDREFF": "2.5D-1"}),
        ([0.75, 1.75], None, {"BJDREFI": 2456814, "TUNIT1": "BJD-2456814, days", "TIMEUNIT": "JD"}),
        ([56814.25, 56815.25], "d", {"MJDREF": 51544.0}),
        ([56814.25, 56815.25], None, {"MJDREFI": 51910, "MJDREFF": 0.0007}),
    ],
)
def test_the_keywords_of_a_rate_file_give_mjd(tmp_path, times, unit, keywords):
    path = rate_file(tmp_path, np.array(times, float), unit, **keywords)
    assert read(path).time.tolist() == pytest.approx([56814.25, 56815.25], abs=1e-8)
    if "primary" not in keywords:
        assert read(Table.read(path, unit_parse_strict="silent")) == read(path)


def test_the_first_extension_that_has_photometry_is_read(tmp_path):
    with fits.open(rate_file(tmp_path, [1.0, 2.0], "d")) as hdus:
        hdus.insert(1, fits.table_to_hdu(Table({"START": [0.0], "STOP": [1.0]})))
        hdus.writeto(tmp_path / "later")
    assert read(tmp_path / "later").value.tolist() == [4, 5]


def test_a_votables_time_origin(write):
    buffer = io.BytesIO()
    Table({"obs_time": [1.0], "mag": [19.0], "err": [0.1]}).write(buffer, format="votable")
    system = b'<TIMESYS ID="t" timeorigin="2455197.5" timescale="TCB" refposition="BARYCENTER"/>'
    assert read(write(buffer.getvalue().replace(b"<TABLE", system + b"<TABLE", 1))).time[0] == 55198


@pytest.mark.parametrize("columns", [None, "flux=RATE,error=RATE_ERR"])
@pytest.mark.parametrize("counts", [{}, {"COUNTS": [[7, 8, 9]] * 2}])
def test_several_rates_at_each_time_are_bands(tmp_path, counts, columns):
    rates = {"RATE": [[1.0, 2, 3], [4, 5, 6]], "RATE_ERR": np.ones((2, 3))}
    table = Table({"TIME": [1.0, 2.0], **counts, **rates})
    table.write(tmp_path / "rates.fits")
    curve = read(tmp_path / "rates.fits", columns=columns)
    assert (curve.bands, curve.select(bands="2").value.tolist()) == (("1", "2", "3"), [2, 5])
    table["FILTER"] = ["g", "r"]
    with pytest.raises(InputError, match="3 values of"):
        read(table)


def test_bands_in_lists_of_different_lengths_are_all_read(tmp_path, monkeypatch):
    monkeypatch.setattr(arrow, "_BATCH_VALUES", 1)
    sizes = {"g": [2, 3, 0], "r": [2, 1, 4], "i": [2, 3, 1]}
    columns = {"id": [1, 2, 3]}
    for part, level in (("mjd", 58000.0), ("mag", 15.0), ("magerr", 0.5)):
        for k, (band, counts) in enumerate(sizes.items()):
            columns[f"{part}_{band}"] = [
                [level + k + (part == "mjd") * i for i in range(n)] for n in counts
            ]
    parquet.write_table(pa.table(columns), tmp_path / "lists")
    for source in (tmp_path / "lists", pd.DataFrame(columns)):
        curves = [entry.load() for entry in open_catalogue(source)]
        assert [sorted(c.value) for c in curves[1:]] == [
            [15] * 3 + [16] + [17] * 3,
            [16] * 4 + [17],
        ]
        assert (curves[2].counts, curves[2].dropped) == ({"r": 4, "i": 1}, {})


def test_other_lists_that_are_passed_over_are_named():
    parts = {"mjd": 58000.0, "mag": 19.0, "err": 0.1}
    table = pa.table(
        {
            f"{a}_{b}": [[x + i for i in range(n)]]
            for a, n in (("fp", 3), ("lc", 2))
            for b, x in parts.items()
        }
    )
    assert any("table=lc_mjd" in note for note in read(table).notes)
    assert (len(read(table)), len(read(table, columns="table=lc_mjd"))) == (3, 2)


GAIA = {
    "g_transit_time": [1700.5, 1701.5, 1702.5],
    "g_transit_flux": [1000, 1000, np.nan],
    "g_transit_flux_error": [10, 10, np.nan],
    "g_transit_mag": [18.0, 18.5, np.nan],
    "variability_flag_g_reject": [True, False, False],
}


@pytest.mark.parametrize(("ends", "gap"), [("[]", ","), ("()", ", "), ("[]", " "), ("{}", ",")])
def test_arrays_in_the_cells_of_a_text_table(write, ends, gap):
    cells = (f'"{ends[0]}{gap.join(map(str, each))}{ends[1]}"'.lower() for each in GAIA.values())
    row = ",".join(cells)
    path = write(f"source_id,{','.join(GAIA)}\n7,{row}\n8,{row}\n")
    for source in (path, pd.read_csv(path)):
        curve = read(source, object=8)
        assert (curve.time.tolist(), curve.value.tolist()) == ([56898.5], [18.5])
        assert [entry.id for entry in open_catalogue(source)] == [7, 8]
    with pytest.raises(InputError, match="shortened"):
        read(write(path.read_text().replace("1701.5", "...")))


@pytest.mark.parametrize("kind", ["fits", "votable", "ascii.ecsv"])
def test_arrays_of_varying_length(tmp_path, kind):
    table = Table({"source_id": [7, 8]})
    for name, values in list(GAIA.items())[:4]:
        table[name] = np.array([np.array(values[:n], float) for n in (1, 3)], object)
    table.write(tmp_path / "raw", format=kind)
    assert read(tmp_path / "raw", object=8).value.tolist() == [18, 18.5]


XRT = """! A source
READ TERR 1 2
label y Rate
! WT data
!MJD T_+ve T_-ve Rate Ratepos Rateneg
58000 0.1 -0.1 0.8 0.5 -0.25 ! first
NO NO NO NO NO
! PC data
58001 0.1 -0.1 0.7 0.5 -0.5
58002 0.1 -0.1 NO NO NO
NO NO NO NO NO NO
! PC Upper limit
58003 0.1 -0.1 0.6 0 0
"""


def test_qdp_blocks_are_instruments_and_limits(write):
    curve = read(write(XRT))
    assert (curve.instrument.tolist(), curve.error.tolist()) == (["WT", "PC"], [0.375, 0.5])
    assert (curve.unit, curve.dropped) == ("flux", {"missing value": 1})
    assert len(curve.limits) == 1
    assert read(write(XRT), columns="band=instrument").bands == ("PC", "WT")


def test_qdp_blocks_that_share_their_times_are_bands(parse):
    curve = parse("read serr 2", "! hard", "1 5 1", "2 6 1", "no no no", "! soft", "1 7 1", "2 8 1")
    assert (curve.counts, curve.value.tolist()) == ({"hard": 2, "soft": 2}, [5, 7, 6, 8])


RULE = "-" * 60
DESCRIPTION = f"""Byte-by-byte Description of file: {{}}
{RULE}
   Bytes Format Units   Label  Explanations
{RULE}
   1-  6  F6.1  d       HJD    Heliocentric Julian date (HJD-2450000)
   8- 12  F5.2  mag     magA   ? Image A
  13- 16  F4.2  mag   e_magA   ? Its error
  18- 22  F5.2  mag     magB   Image B
  24- 27  F4.2  mag   e_magB   Its error
{RULE}
"""
ROWS = "5000.5 17.970.01 18.47 0.02\n5001.5           18.48 0.02\n"


def readme(*names):
    tables = "\n".join(DESCRIPTION.format(name) for name in names)
    return f"J/X/1/1  A lens\n{'=' * 60}\n{tables}{'=' * 60}\n(End)\n"


@pytest.mark.parametrize(
    ("beside", "name", "contents"),
    [
        (readme("other.dat", "table1.dat, table2.dat"), "table2.dat", ROWS),
        (readme("table?.dat"), "table2.dat.gz", gzip.compress(ROWS.encode(), mtime=0)),
        (readme("lc/*"), "lc/q1.dat", ROWS),
        ("Notes", "joined.txt", readme("table1.dat") + ROWS),
        (
            "Notes",
            "mrt.txt",
            f"Title: A lens\n{DESCRIPTION.format('t.txt')}Note (1): x\n{RULE}\n{ROWS}",
        ),
    ],
    ids=range(5),
)
def test_cds_tables(write, beside, name, contents):
    write(beside, "ReadMe")
    curve = read(write(contents, name))
    assert (curve.image.tolist(), curve.time.tolist()) == (["A", "B", "B"], [55000, 55000, 55001])


def test_a_readme_is_used_only_where_it_applies(write):
    with pytest.raises(InputError, match="describes tables"):
        read(write(readme("a.dat", "b.dat"), "ReadMe"))
    assert read(write("mjd,mag,err\n58000,19,0.1\n", "a.dat")).value.tolist() == [19]
    assert read(write("58000 19 0.1\n", "c.dat")).value.tolist() == [19]
    path = write("5000.5 17.97 .01 18.47 0.02\n", "b.dat")
    assert read(path, images="north,south").images == ("north", "south")
    assert [entry.id for entry in open_catalogue(path.parent)] == ["a", "b", "c"]


@pytest.mark.parametrize("contents", [XRT, readme("t.dat") + ROWS], ids=["QDP", "CDS"])
def test_without_astropy_the_extra_is_named(write, monkeypatch, contents):
    monkeypatch.setitem(sys.modules, "astropy.table", None)
    with pytest.raises(MissingExtraError, match=r"jaxdrw\[astropy\]"):
        read(write(contents))


ARRAY = np.column_stack([58000.0 + np.arange(5), np.arange(5.0), np.ones(5)])
NAMED = dict(zip(("time", "flux", "error"), ARRAY.T, strict=True))


@pytest.mark.parametrize(
    "save",
    [
        lambda file: np.save(file, ARRAY),
        lambda file: np.save(file, ARRAY.T.astype(">f8")),
        lambda file: np.save(file, pd.DataFrame(NAMED).to_records(index=False)),
        lambda file: np.savez(file, **NAMED, redshift=0.3),
        lambda file: np.savez_compressed(file, *ARRAY.T),
        lambda file: np.savez(file, curve=ARRAY),
    ],
)
def test_numpy_files(write, save):
    save(buffer := io.BytesIO())
    curve = read(write(buffer.getvalue()))
    assert np.array_equal(np.column_stack([curve.time, curve.value, curve.error]), ARRAY)


class Unpickled:
    def __reduce__(self):
        return pytest.fail, ("A pickle was loaded.",)


@pytest.mark.parametrize(
    ("save", "message"),
    [
        (lambda file: np.save(file, np.array([Unpickled()])), "NumPy.*pickled"),
        (lambda file: np.savez(file, **NAMED, extra=np.array([Unpickled()])), "NumPy.*pickled"),
        (lambda file: pickle.dump(Unpickled(), file), "a pickle"),
        (lambda file: np.savez(file, time=[1, 2], flux=[1, 2, 3]), r"NumPy.*flux \(3,\)"),
        (lambda file: np.save(file, np.ones(4)), "NumPy"),
    ],
)
def test_pickles_and_other_arrays_are_refused(write, save, message):
    save(buffer := io.BytesIO())
    with pytest.raises(InputError, match=rf"curve\.csv.*{message}"):
        read(write(buffer.getvalue()))
