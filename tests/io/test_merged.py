"""A merged continuum that says where each point came from, beside a line that does not."""

import numpy as np
import pytest

import jaxdrw

ORIGINS = np.tile(["ps1_g", "bok_i_ccd1", "sdss_spec_r"], 10)
TIME = 56000.0 + np.arange(30)


def write(path, comment, offsets=0.0):
    flux = 3 + np.sin(TIME / 5) + np.resize(offsets, 30)
    rows = (f"{t} {f:.3f} 0.1 {origin}" for t, f, origin in zip(TIME, flux, ORIGINS, strict=True))
    path.write_text("\n".join([f"# {comment}", "# MJD flux flux_err band", *rows]))
    return path


def test_origins_are_instruments_only_in_a_curve_that_is_merged(tmp_path):
    lc = jaxdrw.read(path := write(tmp_path / "cont.dat", "merged continuum"))
    assert len(lc.bands) == 1 and set(lc.instruments) == set(ORIGINS) and "merged" in lc.notes[-1]
    assert len(jaxdrw.read(path, columns="band=band").bands) == 3
    assert len(jaxdrw.read(write(path, "a continuum")).bands) == 3
    assert len(jaxdrw.read(write(path, "three files merged", [0, 2, 5])).bands) == 3


def test_a_column_may_be_in_only_one_of_the_files(tmp_path):
    files = [write(tmp_path / "cont.dat", "a continuum"), tmp_path / "ha.dat"]
    files[1].write_text("# MJD flux flux_err\n56001 600 8\n56009 620 8\n56020 610 8\n")
    for column in ("4", "band"):
        assert jaxdrw.read(files, columns={"instrument": column}).counts == {"cont": 30, "ha": 3}
    with pytest.raises(jaxdrw.InputError, match="no column 'site'"):
        jaxdrw.read(files, columns="instrument=site")
