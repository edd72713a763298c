from dataclasses import replace

import numpy as np
import pytest

import jaxdrw
from tests.result_cases import known


def align(result):
    return result.observation.align(result)


@pytest.mark.parametrize("kind", ["lens", "poly", "gamma"])
def test_aligned_points_are_the_source_plus_their_residuals(kind):
    result = known(kind)
    if kind == "gamma":  # a narrow response, which smooths nothing away
        result = replace(result, draws=result.draws | {"width": np.full((1, 1, 1), 1e-3)})
    for curve in align(result):
        source = result.observation.source_curve(result, curve.time, *curve.copies).mean
        np.testing.assert_allclose(curve.value - curve.leftover, source, rtol=0, atol=1e-4)
        assert (curve.trend is None) == (curve.group == result.reference)


def test_the_trend_is_the_difference_of_the_polynomials():
    result = known("poly")
    beta = np.zeros((1, 1, 12))
    beta[..., ::3], beta[..., 7] = [20, 19.5, 21, 20.5], 0.1  # image B, band g, the linear term
    series = {
        curve.name: curve for curve in align(replace(result, draws=result.draws | {"beta": beta}))
    }
    time = series["B,g"].time
    np.testing.assert_allclose(series["B,g"].trend, 0.2 * (time - time.mean()) / np.ptp(time))
    np.testing.assert_allclose(series["B,r"].trend, 0, atol=1e-9)
    np.testing.assert_allclose(time, series["A,g"].time - 25)


def test_an_echo_is_shifted_and_scaled_onto_its_driver():
    result = known("shift")
    lc, (_, echo), mu = result.lightcurve, align(result), result.centre["mu"]
    np.testing.assert_allclose(echo.time, lc.time[lc.band == "r"] - 12)
    np.testing.assert_allclose(echo.value, mu[0] + (lc.value[lc.band == "r"] - mu[1]) / 0.7)
    np.testing.assert_allclose(echo.error, 0.02 / 0.7)


def test_zero_points_are_taken_off():
    lc = jaxdrw.LightCurve(np.arange(4), [1, 1.5, 1, 1.5], np.ones(4), instrument=list("abab"))
    draws = {"zero_point": np.full((1, 1, 1), 0.5)}
    model = jaxdrw.DRW(jitter=False)
    result = jaxdrw.Fit(lightcurve=lc, model=model, method="map", seed=0, draws=draws)
    assert list(result.merged().value) == [1, 1, 1, 1]
