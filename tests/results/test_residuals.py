import numpy as np
import pytest
from scipy import stats

import jaxdrw
from benchmarks.one_object.residuals import FLAGS, light_curve
from jaxdrw.results.checks import residual_tests
from jaxdrw.results.predictions.reconstruct import rows_at
from tests.result_cases import dense, draw_of, known

DENSE, PRECISE = "2 bands, 190 nights each", "2 bands, 190 precise nights"


def fit(lc):
    return jaxdrw.fit(lc, jaxdrw.DRW(priors="quasar").plain(), method="map")


def raised(flaw, trials):
    cadence = PRECISE if "sinusoid" in flaw else DENSE
    flags = [fit(light_curve(cadence, flaw, 1000 + seed)).flags for seed in range(trials)]
    return {name: sum(name in own for own in flags) for name in FLAGS}


@pytest.mark.slow
def test_true_models_rarely_warn():
    assert sum(raised("none", 60).values()) <= 3


@pytest.mark.parametrize(
    ("flaw", "flag", "innocent"),
    [
        ("errors understated by half", "errors_understated", "outliers"),
        ("2% of points off by 10 errors", "outliers", "not_normal"),
        ("a 60-day sinusoid of 0.1 mag", "not_white", "outliers"),
    ],
)
def test_each_flaw_gets_its_own_warning(flaw, flag, innocent):
    counts = raised(flaw, 10)
    assert counts[flag] >= 8
    assert counts[innocent] <= 1


def test_bounded_noise_is_not_normal():
    lc = light_curve(DENSE, "none", 0)
    signs = np.random.default_rng(0).choice([-1, 1], len(lc))
    assert "not_normal" in fit(lc.replace(value=20 + 0.03 * signs, error=0.03 + 0 * signs)).flags


def test_warnings_name_the_place_and_the_cure():
    lc = light_curve(DENSE, "none", 0)
    wild = dict(fit(lc.replace(value=lc.value + 0.6 * (np.arange(len(lc)) == 200))).notices)
    assert f"{lc.band[200]} at {lc.time[200]:.2f}" in wild["outliers"]
    assert "--clip" in wild["outliers"]
    assert "errors_understated" not in wild
    result = fit(lc.replace(error=np.where(lc.band == "r", lc.error / 2, lc.error)))
    message, table = dict(result.notices)["errors_understated"], result.residual_tests()
    assert "in band r:" in message
    assert "--jitter" in message
    assert table["n"].to_dict() == {"g": 190, "r": 190, "all": 380}
    assert table.loc["r", "p_errors"] < 1e-3 < table.loc["g", "p_errors"]


def test_residuals_are_the_whitened_data():
    result = known("walk")
    lc = result.lightcurve
    mean, signal = dense(result, draw_of(result), rows_at(np.zeros(0), 0))
    white = np.linalg.solve(np.linalg.cholesky(signal + np.diag(lc.error**2)), lc.value - mean)
    np.testing.assert_allclose(result.residuals["innovation"], white, atol=1e-9)
    assert result.residual_tests().loc["all", "rms"] == pytest.approx(np.mean(white**2) ** 0.5)


def test_p_values_are_uniform_for_white_normal_noise():
    size, n = 2000, 100
    z, series = np.random.default_rng(0).normal(size=size * n), np.repeat(np.arange(size), n)
    for p in (
        residual_tests.whiteness(z, series, (1, size))[1][0, :-1],
        residual_tests.normality(z, series, size),
        residual_tests.excess_scatter(z, np.ones(len(z)), series, (1, size))[1][0, :-1],
    ):
        assert stats.kstest(p, "uniform").statistic < 0.04
        assert 0.003 < np.mean(p < 0.01) < 0.02


def test_tests_that_cannot_be_made_are_nan_and_raise_nothing():
    assert known("student").residual_tests()["p_normal"].isna().all()
    z, series = np.zeros(4), np.array([0, 0, 0, 2])
    assert np.isnan(residual_tests.normality(z, series, 3)).all()
    assert (residual_tests.whiteness(z, series, (1, 3))[1] == 1).all()
