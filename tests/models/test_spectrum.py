"""Kernels that are given by a power spectrum, against that spectrum and against dense Gaussians."""

from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from numpyro.infer import Predictive
from scipy import integrate, stats

import jaxdrw
from jaxdrw import BendingPowerLaw, InputError, KernelParams, Parameter
from jaxdrw.models.posterior import pack, unpack
from jaxdrw.models.sampling import span_and_cadence
from jaxdrw.models.series import cadence
from jaxdrw.statespace.equations import cross_spectrum
from jaxdrw.statespace.matrices import least_squares
from tests import oracle

KERNEL = BendingPowerLaw().kernel
PERIODS = {"shortest_period": 3.0, "longest_period": 3000.0}
SHAPE = {"low_slope": 0.8, "high_slope": 2.7, "bend_period": 300.0}


class Lorentzian(jaxdrw.Spectrum):
    parameters = (Parameter("step", 0.01, amplitude=True), Parameter("decay", 100.0, days=1))

    def power(self, values, frequency):
        return 2 * values["step"] ** 2 / (values["decay"] ** -2 + (2 * np.pi * frequency) ** 2)


class Peak(jaxdrw.Spectrum):
    parameters = (Parameter("height", 3.0), Parameter("quality", 30.0))

    def power(self, values, frequency):
        x = (frequency * 50 - 1) * values["quality"]
        return (1 + values["height"] / (1 + x**2)) / (1 + (frequency * 500) ** 2)


def rows(seed, n=60, k=1):
    rng = np.random.default_rng(seed)
    time, error = rng.uniform(0, 3000, n), rng.uniform(0.01, 0.03, n)
    return time, np.array(list("gri"))[np.arange(n) % k], error


@jax.jit
def spectrum_of_filters(values, frequency):
    equations = jax.tree.map(lambda part: part[None], KERNEL.equation(values))
    return cross_spectrum(frequency, equations, np.ones((1, 1)))[:, 0, 0].real


@given(st.floats(0, 4), st.floats(0, 2.5), st.floats(0, 4))
def test_the_filters_follow_the_formula_across_three_decades(low, change, log10_bend):
    jaxdrw.example()
    high, bend, frequency = min(low + change, 4.0), 10**log10_bend, 1 / np.geomspace(3, 3000, 200)
    values = {"rms": 0.2, "low_slope": low, "high_slope": high, "bend_period": bend} | PERIODS
    x = frequency * bend
    ratio = spectrum_of_filters(values, frequency) * x**low * (1 + x ** (high - low))
    assert np.quantile(abs(ratio / np.median(ratio) - 1), 0.95) < 0.05


@pytest.mark.parametrize("k", [1, 3])
@pytest.mark.parametrize("tau", [2.0, 30.0, 500.0, 5000.0])
def test_slopes_of_0_and_2_are_the_walk(k, tau):
    ones = np.ones(k)
    walk = jaxdrw.Params(20 * ones, 0.2 * np.sqrt(2 / tau) * ones, tau * ones, 0.9)
    lc = jaxdrw.simulate(walk, *rows(1, 500, k), seed=2)
    values = {"mu": 20, "rms": 0.2, "low_slope": 0, "high_slope": 2, "rho": 0.9}
    bending = KernelParams(BendingPowerLaw(), values | {"bend_period": 2 * np.pi * tau})
    expected = oracle.log_likelihood(jaxdrw.Params(**walk.checked(lc.bands)), lc)
    assert abs(jaxdrw.log_likelihood(bending, lc) - expected) < 0.3


def test_the_likelihood_is_that_of_the_spectrums_own_cosine_transform():
    values = {"mu": 20, "rms": [0.2, 0.1], "rho": 0.8} | SHAPE | {"low_slope": 0.3}
    lc = jaxdrw.simulate(params := KernelParams(BendingPowerLaw(), values), *rows(3, k=2))

    def power(frequency):
        return 1 / ((300 * frequency) ** 0.3 + (300 * frequency) ** 2.7)

    def transform(lag):
        cosine = {"weight": "cos", "wvar": 2 * np.pi * lag}
        parts = pairwise(np.logspace(-10, 1, 12))
        return sum(integrate.quad(power, *ends, **cosine)[0] for ends in parts)

    lags = np.append(0, np.geomspace(0.05, 3000, 600))
    shape = np.interp(abs(lc.time[:, None] - lc.time), lags, list(map(transform, lags)))
    size = np.array([0.2, 0.1])[lc.band_index]
    signal = (
        shape / transform(0) * np.outer(size, size) * np.where(lc.band[:, None] == lc.band, 1, 0.8)
    )
    expected = stats.multivariate_normal(20 + 0 * size, signal + np.diag(lc.error**2)).logpdf(
        lc.value
    )
    assert abs(jaxdrw.log_likelihood(params, lc) - expected) < 0.2


def dense(values, time, band):
    """The covariance of the filters themselves, for bands with any shapes and a ρ of 0.7."""
    each = [KERNEL.equation({n: v[j] for n, v in values.items()} | PERIODS) for j in range(2)]
    rate, noise = (np.array([part[at] for part in each]) for at in (0, 1))
    with_band = np.sum(
        noise[:, None, :, None] * noise[:, None] / -(rate[:, None, :, None] + rate[:, None]), -1
    )
    gap = time[:, None] - time
    later = np.sum(with_band[band][:, band] * np.exp(rate[band][:, None] * abs(gap)[..., None]), -1)
    return np.where(gap >= 0, later, later.T) * np.where(band[:, None] == band, 1, 0.7)


FREE = {"rms": [0.2, 0.1], "low_slope": [1.0, 0.2], "high_slope": [3.5, 1.6]}
FREE = {name: np.array(both) for name, both in (FREE | {"bend_period": [300.0, 80.0]}).items()}


@pytest.mark.parametrize("exposure", [None, 6.0])
def test_bands_with_shapes_of_their_own_match_a_dense_gaussian(exposure):
    time, band = np.repeat(np.arange(12.0) ** 2 * 7, 2), np.arange(24) % 2
    params = KernelParams(BendingPowerLaw(), FREE | PERIODS | {"mu": 20, "rho": 0.7})
    lc = jaxdrw.simulate(params, time + band, band, 0.02, exposure=exposure)
    within = (exposure or 0) * (np.arange(m := 24 if exposure else 1) + 0.5 - m / 2) / m
    fine = dense(FREE, (lc.time[:, None] + within).ravel(), lc.band_index.repeat(m))
    signal = fine.reshape(24, m, 24, m).mean(axis=(1, 3))
    expected = oracle.log_density(lc.value, 20 + 0 * lc.time, signal + np.diag(lc.error**2))
    assert_allclose(jaxdrw.log_likelihood(params, lc), expected, atol=5e-3 if exposure else 1e-7)


@pytest.mark.parametrize("slopes", [(0.5, 1.0), (0.0, 4.0), (2.0, 4.0)])
def test_draws_are_white_under_the_dense_covariance(slopes):
    values = FREE | {"low_slope": np.full(2, slopes[0]), "high_slope": np.full(2, slopes[1])}
    params = KernelParams(BendingPowerLaw(), values | PERIODS | {"mu": 0, "rho": 0.7})
    time, band = rows(4, 100)[0], np.arange(100) % 2
    draws = jaxdrw.GaussianProcess(params, time, band, 1e-3).sample(jax.random.key(0), (100,))
    white = np.linalg.solve(
        np.linalg.cholesky(dense(values, time, band) + 1e-6 * np.eye(100)), draws.T
    )
    assert abs(white.std() - 1) < 0.025


@pytest.mark.parametrize("slopes", [(0.8, 2.7), (0.0, 4.0), (1.5, 1.5)])
def test_gradients_match_finite_differences(slopes):
    start = np.array([0.2, *slopes, 300.0])

    @jax.jit
    def density(at, lc):
        values = dict(zip(("rms", *SHAPE), at, strict=True)) | {"mu": 20.0}
        return jaxdrw.log_likelihood(KernelParams(BendingPowerLaw(), values), lc)

    lc = jaxdrw.simulate(KernelParams(BendingPowerLaw(), SHAPE | {"mu": 20, "rms": 0.2}), *rows(5))
    steps = 1e-4 * np.diag(np.maximum(start, 0.2))
    expected = [(density(start + h, lc) - density(start - h, lc)) / 2 / h.sum() for h in steps]
    assert_allclose(jax.grad(density)(start, lc), expected, rtol=1e-4, atol=1e-5)


def test_least_squares_has_the_value_and_the_derivatives_of_the_normal_equations():
    jaxdrw.example()
    columns, change = np.random.default_rng(0).normal(size=(2, 4, 9))

    def along(solve):
        def line(t):
            return solve(columns + t * change, np.arange(9.0) * (1 + t**2))

        return jax.jit(lambda t: (line(t), jax.jacrev(line)(t), jax.hessian(line)(t)))(0.3)

    expected = along(lambda a, b: jnp.linalg.solve(a @ a.T, a @ b))
    assert_allclose(along(least_squares), expected, rtol=1e-9)


@given(st.integers(0, 999))
def test_arrays_have_the_span_and_the_cadence_of_their_light_curve(seed):
    rng = np.random.default_rng(seed)
    time, band = (
        rng.choice(rng.uniform(0, 99, 30), 40) + rng.choice([0, 0.01], 40),
        np.arange(40) % 3,
    )
    mask = rng.random(40) < 0.8
    lc = jaxdrw.LightCurve(time[mask], time[mask], 1 + time[mask], band=band[mask])
    found = span_and_cadence(np.where(mask, time, np.nan), band, mask, np)
    assert_allclose(found, (np.ptp(lc.time), cadence(lc)))


def test_a_traced_batch_gives_each_objects_own_likelihood():
    params = KernelParams(BendingPowerLaw(), SHAPE | {"mu": 20, "rms": 0.2})
    curves = [jaxdrw.simulate(params, *rows(seed, n)) for seed, n in enumerate((60, 31))]
    curves[1] = curves[1].replace(time=curves[1].time / 20)

    @jax.jit
    def density(s):
        return jaxdrw.GaussianProcess(params, s.time, 0, s.error, mask=s.mask).log_prob(s.value)

    expected = [jaxdrw.log_likelihood(params, lc) for lc in curves]
    assert_allclose(density(jaxdrw.stack(curves)), expected, rtol=1e-9)


def test_the_slopes_have_one_prior_however_they_are_sampled():
    lc = jaxdrw.simulate(KernelParams(BendingPowerLaw(), SHAPE | {"mu": 20, "rms": 0.2}), *rows(5))
    draws = Predictive(BendingPowerLaw(), num_samples=4000)(jax.random.key(0), lc)
    low, high = np.random.default_rng(0).normal([0.7, 2.5], [0.7, 0.9], (40_000, 2)).T
    for name, expected in (("low_slope", low[low < high]), ("high_slope", high[low < high])):
        assert stats.ks_2samp(draws[name][:, 0], expected).pvalue > 0.01


@pytest.mark.parametrize("options", [{}, {"timescale": "free"}, {"fixed": {"low_slope": 0.8}}])
def test_the_fits_coordinates_lead_back_to_the_parameters(options):
    params = KernelParams(BendingPowerLaw(), SHAPE | {"mu": 20, "rms": 0.2, "rho": 0.9})
    data = (model := BendingPowerLaw(**options)).prepare(jaxdrw.simulate(params, *rows(5, k=2)))
    wanted = {name: np.full(2, value) for name, value in SHAPE.items()} | {
        "rms": np.array([0.3, 0.2])
    }

    @jax.jit
    def there_and_back(data):
        return unpack(
            model, pack(model, model.starts(data).restarts[0] | wanted, {}, data), {}, data
        )

    found = there_and_back(data).values
    assert_allclose([found[name] for name in wanted], list(wanted.values()), rtol=1e-9)


def test_a_users_lorentzian_is_the_walk():
    walk = jaxdrw.Params([20.0], [0.02], [80.0], 1.0)
    lc = jaxdrw.simulate(walk, *rows(6, 500))
    own = KernelParams(Lorentzian(), {"mu": 20, "step": 0.02, "decay": 80})
    assert abs(jaxdrw.log_likelihood(own, lc) - jaxdrw.log_likelihood(walk, lc)) < 0.1


def test_a_users_spectrum_is_fitted_saved_and_loaded(tmp_path):
    lc = jaxdrw.simulate(jaxdrw.Params([20.0], [0.02], [80.0], 1.0), *rows(6))
    fit, walk = (jaxdrw.fit(lc, kernel, method="mle") for kernel in (Lorentzian(), None))
    assert_allclose(fit.params.decay, walk.params.tau, rtol=0.02)
    fit.save(tmp_path / "fit.nc")
    assert jaxdrw.load(tmp_path / "fit.nc", kernels=[Lorentzian()]).summary().equals(fit.summary())


def test_a_narrow_peak_is_refused_with_the_remedy():
    lc = jaxdrw.simulate(jaxdrw.Params([20.0], [0.02], [80.0], 1.0), *rows(6, 500))
    message = r"too sharp to follow: near 0\.02\d* cycles a day.*DHO"
    with pytest.raises(InputError, match=message):
        jaxdrw.fit(lc, Peak())
    with pytest.raises(InputError, match=message):
        jaxdrw.log_likelihood(KernelParams(Peak(), {"mu": 20, "height": 3, "quality": 30}), lc)
    broad = KernelParams(Peak(), {"mu": 20, "height": 1, "quality": 1})
    assert np.isfinite(jaxdrw.log_likelihood(broad, lc))


def test_a_fit_that_ends_at_a_narrow_peak_is_not_shown_as_good():
    class Growing(Peak):
        parameters = (Parameter("height", 0.1, 2.0), Parameter("quality", 10.0, 0.01))

    lc = jaxdrw.simulate(jaxdrw.Params([20.0], [0.002], [80.0], 1.0), *rows(6, 500))
    lc = lc.replace(value=lc.value + 0.3 * np.sin(2 * np.pi * lc.time / 50))
    assert "rough_spectrum" in jaxdrw.fit(lc, Growing(), method="map").concerns


@pytest.mark.parametrize(
    ("power", "message"),
    [(lambda f: 0.01 - f, "must be positive and finite"), (lambda f: 1.0, "for each frequency")],
)
def test_a_power_that_is_no_spectrum_is_refused(power, message):
    class Wrong(Lorentzian):
        def power(self, values, frequency):
            return power(frequency)

    with pytest.raises(InputError, match=message):
        jaxdrw.fit(jaxdrw.example().lightcurve, Wrong())


def test_a_diagonal_drift_may_be_given_as_its_diagonal():
    class Two(jaxdrw.Kernel):
        parameters = (Parameter("rms", 0.2, amplitude=True), Parameter("time", 50.0, days=1))

        def __init__(self, whole):
            self.whole = whole

        def equation(self, values):
            drift = -jnp.array([1.0, 4.0]) / values["time"]
            drift = jnp.diag(drift) if self.whole else drift
            return jaxdrw.Equation(drift, [1, 1], [1, -1]).with_rms(values["rms"])

    lc, values = jaxdrw.example().lightcurve, {"mu": 18.5, "rms": 0.5, "time": 40, "rho": 0.5}
    found = [jaxdrw.log_likelihood(KernelParams(Two(whole), values), lc) for whole in (True, False)]
    assert_allclose(*found, rtol=1e-9)
