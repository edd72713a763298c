import json
from dataclasses import replace
from pathlib import Path
from uuid import UUID

import h5netcdf
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import jaxdrw
from jaxdrw import InputError
from tests import cases

VERSION_1 = Path(__file__).with_name("version_1.nc")  # never write these files again


@pytest.fixture
def saved(tmp_path):
    cases.fitted("map").save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


@pytest.mark.parametrize("method", ["nuts", "map", "mle"])
def test_a_loaded_fit_is_the_saved_one(method, tmp_path):
    fit = cases.fitted(method)
    fit.save(tmp_path / "fit.nc")
    loaded = jaxdrw.load(tmp_path / "fit.nc")
    assert_frame_equal(loaded.summary(), fit.summary(), check_exact=True)
    assert (loaded.lightcurve, loaded.model) == (fit.lightcurve, fit.model)
    assert loaded.to_json() == fit.to_json()
    for part in ("draws", "spread", "sample_stats", "residuals"):
        np.testing.assert_equal(getattr(loaded, part), getattr(fit, part))
    loaded.save(tmp_path / "fit.nc")  # over the file that it came from
    assert [path.name for path in tmp_path.iterdir()] == ["fit.nc"]


def test_odd_names_and_numpy_numbers_survive(tmp_path):
    lc = cases.curve()
    lc = lc.replace(band=np.array(["Hβ/2", "5100 Å"])[lc.band_index], dropped={"é": 2})
    fit = jaxdrw.fit(
        lc, cases.PAPER, method="map", seed=np.int64(2**62), redshift=np.array(0.5, np.float32)
    )
    fit.save(tmp_path / "é.nc")
    loaded = jaxdrw.load(tmp_path / "é.nc")
    assert loaded.lightcurve == lc
    assert (loaded.seed, loaded.redshift, loaded.warnings) == (2**62, 0.5, fit.warnings)


def test_format_version_1_still_opens():
    fit = jaxdrw.load(VERSION_1)
    assert (fit.method, fit.seed, fit.redshift) == ("nuts", 3, 1.5)
    assert fit.priors == "quasar with tau ~ LogNormal"
    assert fit.model.jitter
    assert fit.lightcurve.counts == {"g": 12, "r": 12}
    assert fit.draws["rho"].shape == (2, 20, 2, 2)
    assert "low_ess" in fit.flags
    assert_allclose(fit.summary().loc["log10_tau[g]", "mean"], 1.885951367302305, rtol=1e-9)


@pytest.mark.parametrize(
    ("kind", "name", "reliable", "interval"),
    [
        ("delays", "delay[B]", False, [20.322695499563466, 21.31747605774541]),
        ("lags", "lag[line]", True, [8.890545409105847, 9.392519374925362]),
    ],
)
def test_version_1_delays_and_lags_still_open(kind, name, reliable, interval):
    fit = jaxdrw.load(VERSION_1.with_stem(f"version_1_{kind}"))
    row, (mode,), (scan,) = fit.summary().loc[name], fit.modes, fit.scans.values()
    assert_allclose(row[["lower", "upper"]], interval, rtol=1e-9)
    assert mode.location == {name: pytest.approx(row["median"])}
    assert fit.reliable_each == {name: reliable}
    assert (scan.shift[0], scan.shift[-1]) == fit.model.window


def test_format_version_2_opens():
    fit, old = jaxdrw.load(VERSION_1.with_stem("version_2")), jaxdrw.load(VERSION_1)
    np.testing.assert_equal(fit.draws, old.draws)
    assert_frame_equal(fit.summary(), old.summary())


def test_saving_and_loading_ask_for_no_lock(tmp_path, monkeypatch):
    """As on a disk without locks, any request for one fails: here because it is taken."""
    fcntl = pytest.importorskip("fcntl")
    monkeypatch.setattr("jaxdrw.files.uuid4", lambda: UUID(int=0))
    with (tmp_path / ".fit.nc.00000000.tmp").open("w") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        cases.fitted("map").save(tmp_path / "fit.nc")
        with pytest.raises(OSError, match="lock"):
            h5netcdf.File(tmp_path / "fit.nc")
        assert jaxdrw.load(tmp_path / "fit.nc").to_json() == cases.fitted("map").to_json()


def test_a_file_that_arviz_holds_open_loads(saved):
    with h5netcdf.File(saved):
        assert jaxdrw.load(saved).method == "map"


def test_a_failed_save_leaves_the_old_file(saved, monkeypatch):
    def fill_the_disk(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(xr.Dataset, "dump_to_store", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        replace(cases.fitted("map"), seed=9).save(saved)
    assert jaxdrw.load(saved).seed == 0
    assert list(saved.parent.iterdir()) == [saved]


def test_a_newer_format_asks_for_an_upgrade(saved):
    with h5netcdf.File(saved, "a") as file:
        file.attrs["format_version"] = 99
        del file.attrs["jaxdrw_fit"]
    with pytest.raises(InputError, match=r"format version 99.*Upgrade"):
        jaxdrw.load(saved)


def test_a_file_can_name_no_class_but_numpyros(saved):
    with h5netcdf.File(saved, "a") as file:
        record = json.loads(file.attrs["jaxdrw_fit"])
        record["model"]["priors"]["tau"] = {"class": "OrderedDict", "arguments": {}}
        file.attrs["jaxdrw_fit"] = json.dumps(record)
    with pytest.raises(InputError, match="damaged"):
        jaxdrw.load(saved)


@pytest.mark.parametrize("kind", ["empty", "text", "truncated", "other netCDF"])
def test_other_files_are_refused(saved, kind):
    whole = saved.read_bytes()
    saved.write_bytes({"text": b"time,mag\n", "truncated": whole[: len(whole) // 2]}.get(kind, b""))
    if kind == "other netCDF":
        xr.Dataset({"x": ("t", [1.0])}).to_netcdf(saved, engine="h5netcdf")
    with pytest.raises(InputError, match="not a saved jaxdrw fit"):
        jaxdrw.load(saved)


def test_missing_paths_are_named(tmp_path):
    with pytest.raises(InputError, match="no file"):
        jaxdrw.load(tmp_path / "absent.nc")
    with pytest.raises(InputError, match="no folder"):
        cases.fitted("map").save(tmp_path / "absent" / "fit.nc")


def test_format_version_3_opens():
    fit = jaxdrw.load(VERSION_1.with_stem("version_3"))
    assert fit.model == jaxdrw.DRW() and len(fit.outliers) == 1
    again = jaxdrw.fit(fit.lightcurve, method="map")
    np.testing.assert_allclose(fit.summary(), again.summary(), atol=0.01)
