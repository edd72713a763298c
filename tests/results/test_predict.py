import numpy as np
import pytest

import jaxdrw
from jaxdrw.results.predictions import predict, reconstruct
from jaxdrw.results.predictions.reconstruct import replicate, rows_at
from tests import oracle
from tests.cases import TRUTH, curve
from tests.result_cases import KINDS, WALK, conditional, dense, draw_of, known, noise_of


def awkward_times(lc):
    """Unsorted: beyond both ends, on measurements, between them, and repeated."""
    between = lc.time[:2] + 1.7
    return np.r_[lc.time[-1] + 300, lc.time[[5, 0, -1]], between, between[0], lc.time[0] - 80]


def expected(result, values, time, image=0):
    mean, covariance = conditional(result, values, rows_at(time[:, None], [0, 1], image))
    return mean.reshape(-1, 2), np.diag(covariance).reshape(-1, 2)


@pytest.mark.parametrize(("seed", "singular"), [(0, False), (1, True), (2, False)])
def test_fixed_parameters_match_the_dense_gaussian(seed, singular):
    params, lc = oracle.random_case(seed, 2, nearly_singular=singular)
    time = awkward_times(lc)
    found = jaxdrw.predict(params, lc, time)
    fixed = jaxdrw.Fit(lightcurve=lc, model=jaxdrw.DRW(priors="paper"), method="mle", seed=0)
    mean, variance = expected(fixed, params.checked(lc.bands), time)
    np.testing.assert_allclose(found.mean, mean, rtol=0, atol=1e-10)
    np.testing.assert_allclose(found.sd, variance**0.5, rtol=1e-8)
    assert found.bands == lc.bands
    assert found.draws.shape == (0, len(time), 2)


@pytest.mark.parametrize("kind", KINDS)
def test_a_posterior_predicts_the_mixture_of_its_draws(kind):
    result = known(kind, 8)
    time = awkward_times(result.lightcurve)
    for index, image in enumerate(result.lightcurve.images or [None]):
        found = result.predict(time, image=image)
        means, variances = zip(
            *(expected(result, draw_of(result, i), time, index) for i in range(8)), strict=True
        )
        np.testing.assert_allclose(found.mean, np.mean(means, 0), rtol=0, atol=1e-9)
        np.testing.assert_allclose(found.sd**2, np.mean(variances, 0) + np.var(means, 0), rtol=1e-7)


@pytest.mark.parametrize("kind", ["student", "lens", "gamma"])
def test_joint_draws_have_the_dense_covariance(kind):
    result, count = known(kind), 1500
    time, image = awkward_times(result.lightcurve), "B" if kind == "lens" else None
    draws = result.predict(time, image=image, draws=count).draws
    rows = rows_at(time[:, None], [0, 1], int(kind == "lens"))
    mean, covariance = conditional(result, draw_of(result), rows)
    sd, flat = np.sqrt(np.diag(covariance)), draws.reshape(count, -1)
    assert abs((flat.mean(0) - mean) / sd).max() < 4 / count**0.5
    assert abs((np.cov(flat.T) - covariance) / np.outer(sd, sd)).max() < 6 / count**0.5
    np.testing.assert_allclose(draws[:, 4], draws[:, 6], rtol=0, atol=1e-7)  # a repeated time


@pytest.mark.parametrize("tau", [1e-3, 60.0, 1e7])
def test_draws_are_finite_and_repeat_even_when_degenerate(tau):
    lc = curve(points=20, error=1e-6)
    params = jaxdrw.Params(TRUTH.mu, TRUTH.sigma, np.full(2, tau), np.ones((2, 2)))
    time = np.r_[awkward_times(lc), 1e9]
    first, again, other = (jaxdrw.predict(params, lc, time, draws=3, seed=s) for s in (1, 1, 2))
    assert np.isfinite([first.mean, first.sd, *first.draws]).all()
    assert np.array_equal(first.draws, again.draws)
    assert not np.array_equal(first.draws, other.draws)


def test_many_times_are_smoothed_in_bounded_blocks(monkeypatch):
    lc, lengths, smooth = curve(points=10), set(), reconstruct._smooth
    time = np.random.default_rng(0).uniform(57900, 59300, 100)
    one_by_one = [jaxdrw.predict(TRUTH, lc, t) for t in time]

    def watched(model, values, data):
        lengths.add(len(data.time))
        return smooth(model, values, data)

    monkeypatch.setattr(reconstruct, "BLOCK", 64)
    monkeypatch.setattr(predict, "BLOCK", 64)
    monkeypatch.setattr(reconstruct, "_smooth", watched)
    draws = {name: value[None, None] for name, value in TRUTH.values.items()}
    fit = jaxdrw.Fit(lightcurve=lc, model=TRUTH.model, method="map", seed=0, draws=draws)
    for found in (jaxdrw.predict(TRUTH, lc, time), fit.predict(time)):
        np.testing.assert_allclose(found.mean, [one.mean[0] for one in one_by_one], rtol=1e-12)
        np.testing.assert_allclose(found.sd, [one.sd[0] for one in one_by_one], rtol=1e-9)
    assert lengths == {64}


def test_bands_in_very_different_units_lose_no_digits():
    lc, scale = curve(points=20), np.array([1e-17, 1e9])
    factor, time = scale[lc.band_index], awkward_times(lc)
    flux = lc.replace(value=lc.value * factor, error=lc.error * factor, unit="flux")
    params = jaxdrw.Params(TRUTH.mu * scale, TRUTH.sigma * scale, TRUTH.tau, TRUTH.rho)
    plain, scaled = (jaxdrw.predict(*case, time, draws=1) for case in ((TRUTH, lc), (params, flux)))
    for name in ("mean", "sd", "draws"):
        np.testing.assert_allclose(getattr(scaled, name) / scale, getattr(plain, name), rtol=1e-7)


def test_new_measurements_add_their_error_the_jitter_and_the_tails():
    result, time, error = known("student"), np.array([58100.0]), np.array([0.3, 0.2])
    plain, noisy = result.predict(time), result.predict(time, error=error, draws=1500)
    variance = (error**2 + result.centre["jitter"] ** 2) * 4 / (4 - 2)
    np.testing.assert_allclose(noisy.sd**2, plain.sd**2 + variance)
    beyond = abs(noisy.draws - noisy.mean) > 2.776 * error  # the 95% point of t with 4 degrees
    assert 0.035 < beyond.mean() < 0.08


def test_a_lens_uses_the_jitter_of_the_image():
    plain, noisy = (known("lens").predict(58100, image="B", error=e) for e in (None, 0))
    np.testing.assert_allclose(noisy.sd**2 - plain.sd**2, [[0.03**2, 0.04**2]])


@pytest.mark.parametrize("kind", ["walk", "lens"])
def test_posterior_predictive_data_have_the_models_covariance(kind):
    result, count = known(kind), 1500
    values, lc = draw_of(result), result.lightcurve
    mean, covariance = dense(result, values, rows_at(np.zeros(0), 0))
    factor = np.linalg.cholesky(covariance + np.diag(noise_of(result, values)))
    white = np.linalg.solve(factor, (replicate(result, count, seed=0) - mean).T)
    assert abs(white @ white.T / count - np.eye(len(lc))).max() < 6 / count**0.5
    new = result.simulate(seed=3)
    assert new == result.simulate(seed=3) != lc
    assert new.replace(value=lc.value) == lc


def test_a_replicate_is_not_the_simulation_with_the_same_seed():
    fresh = known("walk").simulate(seed=5)
    same_seed = jaxdrw.simulate(TRUTH, fresh.time, fresh.band, fresh.error, seed=5)
    assert abs(fresh.value - same_seed.value).max() > 0.1


def test_no_times_give_empty_arrays():
    found = jaxdrw.predict(TRUTH, curve(), [], draws=2)
    assert (found.mean.shape, found.sd.shape, found.draws.shape) == ((0, 2), (0, 2), (2, 0, 2))


@pytest.mark.parametrize(
    ("time", "options", "message"),
    [
        ([1.0, np.nan], {}, r"time\[1\] is nan"),
        (np.ma.array([1.0, 2.0], mask=[1, 0]), {}, r"time\[0\] is nan"),
        ([[1.0, 2.0]], {}, "one-dimensional"),
        (1.6e9, {}, "not in days"),
        (1.0, {"draws": -1}, "draws must be a whole number"),
        (1.0, {"samples": 0}, "samples must be a whole number"),
        (1.0, {"error": [0.1, 0.1, 0.1]}, "each of the 2 bands"),
        (1.0, {"error": -1}, "not negative"),
        (1.0, {"image": "B"}, "no lensed images"),
    ],
)
def test_bad_input_is_named(time, options, message):
    with pytest.raises(jaxdrw.InputError, match=message):
        known("walk").predict(time, **options)


def test_the_wrong_objects_are_refused():
    with pytest.raises(jaxdrw.InputError, match=r"fit\.predict"):
        jaxdrw.predict(WALK, curve(), 1.0)
    with pytest.raises(jaxdrw.InputError, match="lensed images A, B"):
        jaxdrw.predict(TRUTH, known("lens").lightcurve, 1.0)
    with pytest.raises(jaxdrw.InputError, match="one of A, B"):
        known("lens").predict(1.0, image="C")
