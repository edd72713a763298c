"""The other methods, and the model's options, give what a single fit gives."""

import numpy as np
import pytest

import jaxdrw
from jaxdrw.survey import PartitionFitter
from tests.survey_cases import POOLED, assert_row_is_fit, curve


def test_mle():
    lc = curve(1, "g", 60)
    row = jaxdrw.fit_many([lc], method="mle").iloc[0]
    fit = jaxdrw.fit(lc, method="mle")
    assert_row_is_fit(row, fit, atol=1e-6)
    assert row["log_likelihood"] == pytest.approx(fit.log_likelihood, abs=1e-8)


def test_nuts_depends_on_the_data_the_id_and_the_seed():
    lc, options = curve(1, "g", 60), {"method": "nuts", "chains": 2, "draws": 500}
    rows = jaxdrw.fit_many({"a": lc, "b": lc}, workers=1, **options)
    again = jaxdrw.fit_many({"b": lc, "a": lc}, workers=2, **options)
    reseeded = jaxdrw.fit_many({"a": lc}, seed=1, **options)
    a, b = rows["log10_sigma_g"]
    assert again["log10_sigma_g"].tolist() == [b, a]
    assert len({a, b, reseeded["log10_sigma_g"][0]}) == 3
    assert abs(a - b) < 0.3 * rows["log10_sigma_g_sd"][0]

    row = rows.iloc[0]
    assert row["log10_tau_g_lower"] < row["log10_tau_g"] < row["log10_tau_g_upper"]
    assert_row_is_fit(row, jaxdrw.fit(lc, POOLED, seed=row["seed"], **options), atol=1e-9)
    short = jaxdrw.fit_many([lc], method="nuts", chains=2, warmup=1, draws=8).iloc[0]
    assert short["status"] == "not_converged" and short["max_rhat"] > 1.01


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
    assert "instrument" in rows["message"][1] and "wavelength" in rows["message"][2]

    fitter = PartitionFitter("lc", model, bands=["g", "r"], instruments=["first", "new"])
    names = dict(fitter._columns).keys()
    assert names - set(rows) == set() and "zero_point_new_g_sd" in names


@pytest.mark.slow
def test_any_kernel_and_fixed_entries_work_in_a_survey():
    model = jaxdrw.DHO(timescale="shared", fixed={"damping_ratio": 2.0, "rms[r]": 0.15})
    table = jaxdrw.fit_many([curve(0), curve(1, bands="gi")], model)
    assert table["status"].tolist() == ["ok", "ok"]
    assert table.loc[0, ["log10_rms_r", "log10_rms_r_sd"]].tolist() == [np.log10(0.15), 0]
    assert (table["log10_natural_period_g_sd"] > 0).all()
    assert ["fixed_unused" in flags for flags in table["flags"]] == [False, True]
