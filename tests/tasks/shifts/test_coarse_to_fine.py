"""A scan that skips points must find what a scan of every point finds."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxdrw
from jaxdrw.inference.running import thread_pool
from jaxdrw.tasks.shifts import line
from jaxdrw.tasks.shifts.coarse_to_fine import RELEVANT, coarse_to_fine, with_hidden_peaks
from jaxdrw.tasks.shifts.curve import Curve
from jaxdrw.tasks.shifts.posterior import ShiftPosterior

POSITION = np.arange(2000.0)
GRID, FIRST = Curve(POSITION, np.zeros(len(POSITION)), 2.5), POSITION % 8 == 0


def scanned(height):
    asked = []

    def evaluate(position):
        asked.extend(position)
        return height[position.astype(int)]

    found = coarse_to_fine(evaluate, GRID, FIRST)
    assert len(set(asked)) == len(asked)
    return found, len(asked)


@given(seed=st.integers(0, 10_000), size=st.floats(100, 5000), width=st.floats(32, 300))
def test_everything_near_the_top_is_exact_for_a_fraction_of_the_work(seed, size, width):
    rng = np.random.default_rng(seed)
    cusps = np.exp(-abs(POSITION[:, None] - rng.uniform(0, 2000, 6)) / width)
    height = size * (cusps * rng.uniform(0.9, 1, 6)).max(axis=1) + rng.normal(size=len(POSITION))
    found, count = scanned(height)
    near = height > height.max() - RELEVANT / 2
    np.testing.assert_array_equal(found[near], height[near])
    assert found.max() == height.max() and count < 400 + 3 * np.sum(height > height.max() - 30)


@pytest.mark.parametrize("hole", [0.0, -np.inf])
def test_a_curve_with_no_clear_peak_is_evaluated_everywhere(hole):
    height = np.random.default_rng(0).normal(0, 3, len(POSITION))
    height[800] = hole
    np.testing.assert_array_equal(scanned(height)[0], height)


def test_a_peak_between_two_points_of_a_thinned_grid_is_found_with_few_further_points():
    def evaluate(position):
        return np.maximum(900 - 200 * abs(position - 1004), 400 - abs(position - 300))

    thinned = Curve(POSITION[FIRST], evaluate(POSITION[FIRST]), 2.5)
    assert thinned.position[thinned.height.argmax()] < 400
    position, height, _ = with_hidden_peaks(evaluate, thinned, 1.0, -np.inf)
    assert (position[height.argmax()], height.max()) == (1004, 900)
    assert len(position) < len(thinned.position) + 20 and (np.diff(position) >= 1).all()


@pytest.mark.parametrize(("tau", "truth", "skips"), [(300.0, 741.7, True), (2.0, 723.3, False)])
def test_a_far_delay_is_found_however_narrow_its_peak(tau, truth, skips, monkeypatch):
    """Between the seasons nothing overlaps, so those shifts fit better than a near miss does."""
    rng = np.random.default_rng(1)
    time = np.add.outer(365.0 * np.arange(5), np.arange(50)).ravel() + rng.uniform(0, 0.3, 250)
    source = jaxdrw.Params(mu=19.0, sigma=0.3 / tau**0.5, tau=tau, rho=1.0)
    lc = jaxdrw.simulate_lens(source, time, "r", 0.003, delays={"B": truth}, microlensing=0.0)
    model, counts = jaxdrw.Lens().plain(), []

    def search():
        trials = []
        with thread_pool() as pool:
            posterior = ShiftPosterior(model, model.prepare(lc), pool, trials.append)
            scan = line.LineScan.scanned(posterior, posterior.independent(), np.array([True]))
            counts.append(sum(trials))
            return scan.weigh(), *scan.curve.quantiles([0.16, 0.5, 0.84])

    found = search()
    monkeypatch.setattr(line, "coarse_to_fine", lambda evaluate, grid, *_: evaluate(grid.position))
    monkeypatch.setattr(line, "_DECISIVE", np.inf)
    assert found == pytest.approx(search(), abs=0.02)
    assert found[2] == pytest.approx(truth, abs=0.5)
    assert (counts[0] < 0.8 * counts[1]) == skips
