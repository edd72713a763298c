import numpy as np
import pandas as pd
import pytest

import jaxdrw
from jaxdrw.survey import PartitionFitter
from tests.survey_cases import as_frame, curve, long_table

FITTER = {"bands": ["g", "r", "i"], "id": "name"}
# LSDB and nested-pandas pass pandas a keyword that it has deprecated.
pytestmark = pytest.mark.filterwarnings("ignore:The inplace keyword in")


@pytest.fixture(scope="module")
def frame(catalogue):
    """Twelve objects, of which the last has no light curve."""
    nested_pandas = pytest.importorskip("nested_pandas")
    ids = list(catalogue)[:12]
    base = {"name": ids, "ra": np.linspace(5, 350, 12), "dec": 10.0, "flags": 7}
    points = pd.concat([as_frame(catalogue[id]).set_axis([at] * 48) for at, id in enumerate(ids)])
    return nested_pandas.NestedFrame(base).join_nested(points[points.index < 11], "lc")


def assert_matches(rows, table):
    rows = rows.sort_values("id")
    assert rows["id"].tolist() == table["id"][:12].tolist()
    assert rows["status"].tolist() == ["ok"] * 11 + ["unreadable"]
    np.testing.assert_allclose(rows["rho_g_r"][:11], table["rho_g_r"][:11], atol=1e-5)
    assert rows["log10_tau_i"].isna().all() and (rows["flags_input"] == 7).all()


def test_a_partition_keeps_its_index_even_where_that_repeats(frame, table):
    fitter = PartitionFitter("lc", **FITTER)
    rows = fitter(frame.set_axis([5] * 12))
    assert rows.index.tolist() == [5] * 12
    assert_matches(rows, table)
    assert rows["message"].iloc[-1] == "The object has no measurements."
    pd.testing.assert_series_equal(fitter.meta(frame).dtypes, rows.dtypes)
    assert fitter(frame[:0]).empty and fitter(frame[11:])["status"].tolist() == ["unreadable"]


def test_a_hats_catalogue(frame, table, tmp_path):
    lsdb = pytest.importorskip("lsdb")
    built = lsdb.from_dataframe(frame, lowest_order=0, highest_order=0, margin_threshold=None)
    built.write_catalog(tmp_path / "hats", catalog_name="quasars", progress_bar=False)
    catalog, fitter = lsdb.open_catalog(tmp_path / "hats"), PartitionFitter("lc", **FITTER)
    assert catalog.npartitions > 1
    fits = catalog.map_partitions(fitter, meta=fitter.meta(catalog))
    assert_matches(pd.DataFrame(fits.compute(progress_bar=False)), table)
    one = catalog.query("name == 100").map_partitions(fitter, meta=fitter.meta(catalog))
    assert one.compute(progress_bar=False)["id"].tolist() == [100]  # the other partitions are empty
    rows = jaxdrw.fit_many(catalog)
    assert_matches(rows.assign(log10_tau_i=np.nan, flags_input=7), table)
    assert jaxdrw.fit_many(catalog.query("name == 100"))["id"].tolist() == [100]


@pytest.fixture(scope="module")
def ztf(frame):
    """A row for each object and band, as in ZTF's catalogues: one in g, then two in r."""
    base = {"objectid": [11, 12, 13], "filterid": [1, 2, 2], "mean_mag": 20.0, "magerr": 9.0}
    lc = curve(0, "g")
    points = pd.DataFrame({"hmjd": lc.time, "mag": lc.value, "magerr": lc.error, "catflags": 0})
    points = pd.concat([points.set_axis([at] * len(lc)) for at in range(3)])
    return type(frame)(base).join_nested(points, "lc")


def test_a_plain_column_gives_the_band(ztf, tmp_path):
    fitter = PartitionFitter("lc", bands=["g"], id="objectid")
    rows = fitter(ztf)
    assert rows["status"].tolist() == ["ok", "unreadable", "unreadable"]
    assert fitter(ztf[1:])["status"].tolist() == ["unreadable"] * 2

    rows = PartitionFitter("lc", bands=["g", "r"], id="objectid")(ztf)
    assert rows["bands"].tolist() == ["g", "r", "r"]
    ztf[["objectid", "filterid", "lc"]].to_parquet(tmp_path / "ztf.parquet")
    fields = ztf["lc"].nest.to_lists()
    lists = pd.DataFrame({name: fields[name].tolist() for name in fields}).join(ztf.iloc[:, :2])
    for source in (ztf, lists, tmp_path / "ztf.parquet"):
        same = ["id", "bands", "checksum"]
        assert jaxdrw.fit_many(source)[same].values.tolist() == rows[same].values.tolist()


def test_offsets_are_fitted_even_if_no_instrument_is_named(frame):
    lc = curve(0)
    late = lc.time > np.median(lc.time)
    points = as_frame(lc.replace(value=lc.value + late)).assign(instrument=np.where(late, "b", "a"))
    one = type(frame)({"name": [1]}).join_nested(points.set_axis([0] * len(lc)), "lc")
    named, unnamed = (PartitionFitter("lc", instruments=n, **FITTER)(one) for n in ("ab", ()))
    assert named["zero_point_b_g"][0] == pytest.approx(1.0, abs=0.3)
    pd.testing.assert_frame_equal(unnamed, named[unnamed.columns])


def test_fit_many_takes_a_nested_frame(frame, table):
    assert_matches(jaxdrw.fit_many(frame).assign(log10_tau_i=np.nan, flags_input=7), table)
    unnamed = frame[["lc"]][:2].set_axis(["a", "b"])
    assert jaxdrw.fit_many(unnamed)["id"].tolist() == ["a", "b"]
    with pytest.raises(jaxdrw.InputError, match=r"\(lc, other\).*PartitionFitter"):
        jaxdrw.fit_many(frame.assign(other=frame["lc"]))


def test_an_object_split_between_partitions_is_refused():
    dask = pytest.importorskip("dask.dataframe")
    split = dask.from_pandas(long_table({1: curve(0)}), npartitions=2)
    with pytest.raises(jaxdrw.InputError, match="Object 1 is in two partitions"):
        jaxdrw.fit_many(split)


def test_mistakes_are_named(frame):
    with pytest.raises(jaxdrw.InputError, match="no column 'curve'"):
        PartitionFitter("curve", **FITTER)(frame)
    with pytest.raises(jaxdrw.InputError, match="not a nested one"):
        PartitionFitter("ra", **FITTER)(frame)
    with pytest.raises(jaxdrw.InputError, match="instruments"):
        PartitionFitter("lc", jaxdrw.DRW(offsets=False), instruments=["a"], **FITTER)
