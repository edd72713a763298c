"""The other methods, and the model's options, give what a single fit gives."""

from functools import partial

import jax
import numpy as np
import pytest

import jaxdrw
from jaxdrw.results import convergence
from jaxdrw.results.storage.arviz_data import _arviz
from jaxdrw.survey import PartitionFitter, pad, sample_padded
from tests.survey_cases import DEFAULT, assert_row_is_fit, curve

pytestmark = pytest.mark.optimised


def test_mle():
    lc = curve(1, "g", 60)
    row = jaxdrw.fit_many([lc], method="mle").iloc[0]
    fit = jaxdrw.fit(lc, method="mle")
    assert_row_is_fit(row, fit, atol=1e-6)
    assert row["log_likelihood"] == pytest.approx(fit.log_likelihood, abs=1e-8)


@pytest.mark.slow
def test_nuts_depends_on_the_data_the_id_and_the_seed_and_keeps_its_draws(tmp_path):
    lc, options = curve(1, "g", 60), {"method": "nuts", "ess": 100}
    kept = {"out": tmp_path / "fits.parquet", "keep_draws": tmp_path / "draws"}
    rows = jaxdrw.fit_many({"a": lc, "../b": lc}, workers=1, **options, **kept)
    again = jaxdrw.fit_many({"../b": lc, "a": lc}, workers=2, **options)
    reseeded = jaxdrw.fit_many({"a": lc}, seed=1, **options)
    a, b = rows["log10_sigma_g"]
    assert again["log10_sigma_g"].tolist() == [b, a]
    assert len({a, b, reseeded["log10_sigma_g"][0]}) == 3
    assert (rows["min_ess"] >= 100).all() and (rows["draws"] < 250).all()

    files = sorted(kept["keep_draws"].iterdir())
    assert [path.name for path in files] == ["..%2Fb.nc", "a.nc"]
    assert_row_is_fit(rows.iloc[0], jaxdrw.load(files[1]), atol=1e-9)
    assert _arviz().from_netcdf(files[1]).posterior["tau"].shape == (4, rows["draws"][0], 1)
    written = files[0].stat().st_mtime_ns
    files[1].unlink()
    jaxdrw.fit_many({"a": lc, "../b": lc}, **options, **kept)
    assert files[1].exists() and files[0].stat().st_mtime_ns == written

    long = jaxdrw.fit_many([lc], method="nuts", draws=500).iloc[0]
    single = jaxdrw.fit(lc, DEFAULT, draws=500)
    for name in ("sigma", "tau", "jitter"):
        expected = single.summary().loc[f"log10_{name}[g]"]
        found = long[[f"log10_{name}_g{end}" for end in ("_lower", "", "_upper")]].astype(float)
        assert (
            abs(found.values - expected[["lower", "median", "upper"]]).max() < 0.3 * expected["sd"]
        )
    assert long["log_odds_variable"] == pytest.approx(
        single.verdicts["log_odds_variable"], abs=0.01
    )
    short = jaxdrw.fit_many([lc], method="nuts", draws=8).iloc[0]
    assert short["status"] == "not_converged" and short["max_rhat"] > 1.01


@pytest.mark.slow
def test_sample_padded_is_a_pure_function_of_one_object():
    curves = [curve(1, "g", 60), curve(2, "g", 40)]
    curves[1] = curves[1].replace(value=curves[1].value + 3.0 * (np.arange(40) == 20))
    sample = jax.jit(jax.vmap(partial(sample_padded, draws=600)))
    keys, batch = jax.random.split(jax.random.key(0)), pad(curves)
    found = jax.device_get(sample(keys, batch))
    assert found.draws["tau"].shape == (2, 600, 1)
    assert np.argwhere(found.outliers).tolist() == [[1, 20]]
    for at, lc in enumerate(curves):
        expected = jaxdrw.fit(lc, DEFAULT, draws=500).summary().loc["log10_sigma[g]"]
        sigma = np.log10(found.draws["sigma"][at])
        ends = np.quantile(sigma, [0.1585, 0.5, 0.8415]) - expected[["lower", "median", "upper"]]
        assert abs(ends).max() < 0.35 * expected["sd"]
        chain = np.concatenate([found.draws[n][at] for n in ("mu", "sigma", "tau", "jitter")], 1)
        assert found.ess[at] == pytest.approx(convergence.ess(chain[None]).min(), rel=1e-6)
        assert found.rhat[at] == pytest.approx(convergence.rhat(chain[None]).max(), rel=1e-6)
    with pytest.raises(jaxdrw.InputError, match="one object of a batch"):
        sample_padded(keys[0], batch)


@pytest.mark.slow
def test_jitter_student_offsets_and_structure_together():
    model = jaxdrw.DRW(
        priors="quasar",
        jitter=True,
        noise="student",
        offsets=True,
        timescale="wavelength",
        correlation="wavelength",
    )
    lc, late = curve(2), np.arange(48) % 4 > 1
    value = lc.value + 0.5 * late + 2.0 * (np.arange(48) == 20)
    lc = lc.replace(value=value, instrument=np.where(late, "new", "first"))
    rows = jaxdrw.fit_many([lc, curve(2), lc.replace(band=["g", "odd"] * 24)], model)
    assert_row_is_fit(rows.iloc[0], jaxdrw.fit(lc, model, method="map"), atol=5e-3)
    assert rows["zero_point_new_r"][0] == pytest.approx(0.5, abs=0.1)
    assert rows["flag_downweighted"][0]
    assert rows["status"][1] == "ok" and "wavelength" in rows["message"][2]

    fitter = PartitionFitter("lc", model, bands=["g", "r"], instruments=["first", "new"])
    names = dict(fitter._columns).keys()
    assert names - set(rows) == {"n_limits", "longest_exposure", "lognormal"}  # these have none
    assert "zero_point_new_g_sd" in names


@pytest.mark.slow
def test_any_kernel_and_fixed_entries_work_in_a_survey():
    model = jaxdrw.DHO(timescale="shared", fixed={"damping_ratio": 2.0, "rms[r]": 0.15})
    table = jaxdrw.fit_many([curve(0), curve(1, bands="gi")], model)
    assert table["status"].tolist() == ["ok", "ok"]
    assert table.loc[0, ["log10_rms_r", "log10_rms_r_sd"]].tolist() == [np.log10(0.15), 0]
    assert (table["log10_natural_period_g_sd"] > 0).all()
    assert ["fixed_unused" in flags for flags in table["flags"]] == [False, True]
