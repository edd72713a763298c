import numpy as np
import pytest

from jaxdrw.tasks.lags.centroids import BandCurve, centroid, correlation


def waves(lag, trend=0.0, seed=0):
    rng = np.random.default_rng(seed)
    time = np.sort(rng.uniform(0, 300, 150))
    value = np.sin((time - lag) / 13) + np.sin((time - lag) / 5.1) + trend * time
    return BandCurve(time, value + 0.1 * rng.normal(size=150), np.full(150, 0.1))


def test_the_correlation_is_the_mean_of_two_interpolations():
    def one_way(first, second, lag):
        inside = (first.time + lag >= second.time[0]) & (first.time + lag <= second.time[-1])
        other = np.interp(first.time[inside] + lag, second.time, second.value)
        return np.corrcoef(first.value[inside], other)[0, 1]

    a, b, lags = waves(0), waves(7, seed=1), np.array([-90.0, 0.0, 7.0, 33.3])
    expected = [(one_way(a, b, lag) + one_way(b, a, -lag)) / 2 for lag in lags]
    np.testing.assert_allclose(correlation(a, b, lags), expected, atol=1e-12)


@pytest.mark.parametrize(("trend", "order"), [(0.0, 0), (0.1, 1)])
def test_the_centroid_finds_a_lag_even_under_a_trend(trend, order):
    found = centroid(waves(0, trend), waves(7, trend, 1), (-40, 40), np.random.default_rng(0))
    assert abs(found["median"] - 7) < 3 * found["sd"] < 2 and found["trend"] == order


def test_a_parabola_is_taken_off_where_a_line_is_not_enough():
    bowed = (
        curve._replace(value=curve.value + 1e-3 * (curve.time - 150) ** 2)
        for curve in map(waves, (0, 7))
    )
    found = centroid(*bowed, (-20, 20), np.random.default_rng(0))
    assert abs(found["median"] - 7) < 3 * found["sd"] < 2 and found["trend"] == 2


def test_a_peak_beyond_the_window_has_no_centroid():
    assert centroid(waves(0), waves(7, seed=1), (0, 5), np.random.default_rng(0)) is None
