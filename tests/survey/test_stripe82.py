import numpy as np
import pandas as pd
import pytest

import jaxdrw
from jaxdrw.inference.fitting import _estimate
from jaxdrw.io.catalogue import open_catalogue

pytestmark = pytest.mark.optimised
POOLED = jaxdrw.DRW().plain()


@pytest.mark.slow
def test_five_band_rows_are_single_fits(data):
    folder = data / "s82" / "sample"
    rows = jaxdrw.fit_many(folder, POOLED)
    assert sorted(map(str, rows["id"])) == sorted(path.name for path in folder.iterdir())
    assert (rows["status"] == "ok").all() and not rows["flag_sigma_floor"].any()
    # What `fit` runs, but at one length, so that it compiles once.
    curves = (jaxdrw.read(folder / str(id)) for id in rows["id"])
    single = [_estimate(POOLED, POOLED.prepare(lc, length=768), mle=False) for lc in curves]
    np.testing.assert_allclose(rows["log_posterior"], [s.log_density for s in single], atol=1e-3)


@pytest.mark.slow
def test_a_quick_descent_that_stops_on_a_plateau_is_done_again(data):
    (entry,) = open_catalogue(data / "s82" / "QSO_S82.tar.xz", object=384874)
    model = jaxdrw.DRW(priors="quasar").plain()
    row = jaxdrw.fit_many([lc := entry.load()], model).iloc[0]
    single = _estimate(model, model.prepare(lc, length=768), mle=False)
    assert row["status"] == "ok"
    np.testing.assert_allclose(row["log_posterior"], single.log_density, atol=1e-5)


@pytest.mark.slow
def test_g_band_fits_agree_with_macleod_2010(data):
    published = pd.read_csv(data / "s82" / "macleod2010_g.csv")
    rows = jaxdrw.fit_many(data / "s82" / "sample", jaxdrw.DRW(priors="paper"), bands=["g"]).merge(
        published, on="id"
    )
    difference = rows["log10_sigma_g"] - rows["log10_sigma"]
    assert len(rows) > 20
    assert abs(difference.median()) < 0.02 and (abs(difference) < 0.1).mean() >= 0.97
