"""Tables with types: pandas, Arrow, Parquet and astropy's formats."""

import gzip
import subprocess
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from astropy import units
from astropy.io import fits
from astropy.table import MaskedColumn, QTable, Table
from astropy.time import Time
from pyarrow import parquet

from jaxdrw import InputError, JaxdrwWarning, LightCurve, read
from jaxdrw.errors import MissingExtraError

COLUMNS = {
    "mjd": [58849.0, 58849.5, 58851.25],
    "flux": [1.5, -2.0, 3.0],
    "error": [0.5, 0.25, 0.5],
    "band": ["g", "R", "g"],
}
CURVE = LightCurve(*list(COLUMNS.values())[:3], band=COLUMNS["band"], unit="flux")
DATES = pd.to_datetime(["2020-01-01 00:00", "2020-01-01 12:00", "2020-01-03 06:00"])


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame,
        lambda frame: frame.set_index(["band", "mjd"]),
        lambda frame: frame.astype({"band": "category", "flux": "Float32"}),
        lambda frame: frame.astype({"flux": object}).assign(other=[{}, 1, "x"]),
        lambda frame: frame.astype(str),
        lambda frame: frame.drop(columns="mjd").set_index(DATES),
        lambda frame: frame.assign(mjd=DATES.tz_localize("UTC").tz_convert("Asia/Tokyo")),
        lambda frame: frame.assign(band=[b"g", b"R ", b"g"]),
        lambda frame: frame.set_axis(range(4), axis=1),
        pa.Table.from_pandas,
    ],
)
def test_frames(change):
    assert read(change(pd.DataFrame(COLUMNS))) == CURVE


def test_32_bit_times_get_a_warning():
    with pytest.warns(JaxdrwWarning, match="float32"):
        read(pd.DataFrame(COLUMNS).astype({"mjd": "float32"}))


def test_empty_tables_are_refused():
    for table in (pd.DataFrame(COLUMNS)[:0], pd.DataFrame(), Table(COLUMNS)[:0]):
        with pytest.raises(InputError, match="empty"):
            read(table)


def test_ids_that_floats_have_rounded_are_refused():
    with pytest.raises(InputError, match="too large to be exact"):
        read(pd.DataFrame(COLUMNS).assign(object_id=6.1e17))


def test_parquet_with_a_curve_in_each_row(tmp_path):
    points = pd.DataFrame(COLUMNS).to_dict("records")
    for nested in ({k: [v, v[:1]] for k, v in COLUMNS.items()}, {"lc": [points, []]}):
        parquet.write_table(pa.table({"objectid": [1, 2], **nested}), tmp_path / "nested")
        assert read(tmp_path / "nested", object=1) == CURVE


def test_parquet_whose_schema_contradicts_its_column_metadata(tmp_path):
    """pyarrow aborts if asked for such a column's metadata, so the read has its own process."""
    path = tmp_path / "damaged.parquet"
    parquet.write_table(pa.table(COLUMNS), path)
    optional, required = b"\x25\x02\x18\x03mjd", b"\x25\x00\x18\x03mjd"  # in the footer's schema
    assert path.read_bytes().count(optional) == 1
    path.write_bytes(path.read_bytes().replace(optional, required))
    code = "import sys, jaxdrw; jaxdrw.read(sys.argv[1])"
    run = subprocess.run(
        [sys.executable, "-c", code, path], capture_output=True, text=True, check=False
    )
    # Older versions of pyarrow do not check this metadata, and may read the file.
    assert run.returncode == 0 or (run.returncode == 1 and "InputError" in run.stderr), run.stderr


@pytest.mark.parametrize("kind", ["fits", "votable", "ascii.ecsv", "ascii.ipac", "ascii.mrt"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_astropy_formats_with_a_masked_point(tmp_path, write, kind, pack):
    table = Table({name: [*column, column[0]] for name, column in COLUMNS.items()})
    table["flux"] = MaskedColumn(table["flux"], mask=[0, 0, 0, 1], unit="mJy")
    table.write(tmp_path / "table", format=kind)
    curve = read(write(pack((tmp_path / "table").read_bytes())))
    assert (curve, curve.dropped) == (CURVE, {"missing value": 1})


@pytest.mark.parametrize("kind", [None, "fits", "ascii.ecsv"])
def test_astropy_times_and_units(tmp_path, kind):
    source = QTable(
        {
            "when": Time(DATES.to_numpy()).tai.utc,
            "S": COLUMNS["flux"] * units.mJy,
            "S_err": (COLUMNS["error"] * units.mJy).to("uJy"),
            "band": COLUMNS["band"],
        }
    )
    source["when"].format = "isot"
    if kind:
        source.write(tmp_path / "table", format=kind)
    curve = read(tmp_path / "table" if kind else source)
    assert curve.unit == "flux"
    np.testing.assert_allclose([curve.time, curve.error], [CURVE.time, CURVE.error], rtol=1e-12)


def test_astropy_magnitudes_and_hours():
    table = QTable({"t": [12, 36] * units.h, "y": [3, 4] * units.ABmag, "dy": [9, 9] * units.mmag})
    curve = read(table)
    assert (curve.unit, curve.time.tolist()) == ("mag", [0.5, 1.5])
    np.testing.assert_allclose(curve.error, 0.009)


def test_fits_files_with_two_tables_or_none(tmp_path):
    table = fits.table_to_hdu(Table(COLUMNS))
    fits.HDUList([fits.PrimaryHDU(), table, table.copy()]).writeto(tmp_path / "two")
    assert "Read the first of the file's tables." in read(tmp_path / "two").notes
    fits.PrimaryHDU(np.zeros((2, 2))).writeto(tmp_path / "image")
    with pytest.raises(InputError, match="FITS table"):
        read(tmp_path / "image")


def test_without_astropy_the_extra_is_named(write, monkeypatch):
    monkeypatch.setitem(sys.modules, "astropy.table", None)
    with pytest.raises(MissingExtraError, match=r"jaxdrw\[astropy\]"):
        read(write("SIMPLE  = T"))


def test_reading_text_imports_neither_jax_nor_astropy(write):
    code = (
        "import sys, jaxdrw; jaxdrw.read(sys.argv[1]); print({'jax', 'astropy'} & {*sys.modules})"
    )
    command = [sys.executable, "-c", code, write("time,mag,error\n1,19,0.1\n")]
    assert subprocess.check_output(command, text=True).strip() == "set()"
