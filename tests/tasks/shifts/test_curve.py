import numpy as np
import pytest
from scipy import stats

from jaxdrw.tasks.shifts.curve import Curve

POSITION = np.sort(np.append(np.linspace(-100, 100, 4001), np.linspace(19.01, 21.01, 500)))


def mixture(*components):
    terms = [np.log(mass) + stats.norm.logpdf(POSITION, at, sd) for mass, at, sd in components]
    return np.logaddexp.reduce(terms)


def test_modes_get_their_masses_quantiles_and_widths_on_an_uneven_grid():
    curve = Curve(POSITION, 7 + mixture((0.3, 20, 0.5), (0.7, -40, 5)), resolution=3.0)
    broad, narrow = curve.basins()
    assert (broad.mass, narrow.mass) == pytest.approx((0.7, 0.3), abs=1e-4)
    assert curve.log_area() == pytest.approx(7, abs=1e-3)
    assert curve.within(broad).sd() == pytest.approx(5, rel=1e-3)
    quantiles = curve.within(narrow).quantiles([0.1587, 0.5, 0.8413])
    np.testing.assert_allclose(quantiles, [19.5, 20, 20.5], atol=2e-3)
    np.testing.assert_allclose(curve.peaks(2), [20, -40], atol=0.05)
    assert curve.share(-40, 20) == pytest.approx(0.5, abs=1e-4)


def test_ripples_on_one_peak_are_one_mode():
    ripples = 6 * np.cos(2 * np.pi * POSITION)
    assert len(Curve(POSITION, mixture((1, 0, 6)) + ripples, resolution=3.0).basins()) == 1


def test_only_a_deep_valley_parts_two_peaks():
    def count(apart):
        return len(Curve(POSITION, mixture((1, 0, 5), (1, apart, 5)), resolution=1.0).basins())

    assert (count(20), count(40)) == (1, 2)


def test_a_faint_far_bump_does_not_widen_the_main_mode():
    curve = Curve(POSITION, mixture((1, 0, 1), (1e-3, 60, 20)), resolution=1.0)
    assert curve.within(curve.basins()[0]).sd() == pytest.approx(1, rel=0.01)
