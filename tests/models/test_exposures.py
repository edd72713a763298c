"""Averages over bins, against a dense Gaussian with the integrated covariance."""

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import jaxdrw
from jaxdrw import InputError
from tests import oracle

RHO = np.array([[1, 0.8, 0.5], [0.8, 1, 0.7], [0.5, 0.7, 1]])
BANDS = ("g", "r", "i")
KERNELS = {
    "walk": jaxdrw.Params([19, 20, 21], [0.02, 0.03, 0.01], [3.0, 40.0, 900.0], RHO, BANDS),
    "one walk": jaxdrw.Params([19, 20, 21], [0.02, 0.03, 0.01], [30.0] * 3, np.ones((3, 3)), BANDS),
    "oscillator": jaxdrw.KernelParams(
        jaxdrw.DHO(),
        {"mu": 20, "rms": 0.2, "damping_ratio": [0.2, 3, 20], "natural_period": [9, 50, 200]}
        | {"tau_perturb": 1.0, "rho": RHO},
        BANDS,
    ),
    "sum": jaxdrw.KernelParams(
        jaxdrw.DRW() + jaxdrw.CARMA(3, 1),
        {"mu": 20, "sigma_1": 0.02, "tau_1": 5.0, "rho_1": RHO, "rms_2": 0.2, "rho_2": 0.3}
        | {
            p.name + "_2": p.centre * np.array([0.1, 0.2, 0.4])
            for p in jaxdrw.CARMA(3, 1).kernel.parameters[1:]
        },
        BANDS,
    ),
}


def dense(params, time, exposure, band, bands=BANDS):
    values, total = params.checked(bands), 0.0
    for term in params.model.components:
        equations = map(np.asarray, term.equations(values))
        rho = term.correlations(values)
        total += oracle.binned_covariance(*equations, rho, time, exposure, band)
    return total


def curve(seed, kind, n=36):
    rng = np.random.default_rng(seed)
    band = np.arange(n) % 3
    if kind == "together":  # as the energy bands of one telescope
        time, exposure = 7.0 * (np.arange(n) // 3), np.full(n, 7.0)
    else:  # any overlaps, within a band too, and some instants
        time, exposure = (
            rng.uniform(0, 150, n),
            10 ** rng.uniform(-1, 1.6, n) * (rng.random(n) > 0.2),
        )
    value = 20 + 0.2 * rng.normal(size=n)
    labels = {"band": np.array(BANDS)[band], "exposure": exposure}
    return jaxdrw.LightCurve(55000 + time, value, rng.uniform(0.03, 0.1, n), **labels)


def expected(params, lc):
    covariance = dense(params, lc.time, lc.exposure, lc.band_index, lc.bands) + np.diag(lc.error**2)
    mean = params.checked(lc.bands)["mu"][lc.band_index]
    return stats.multivariate_normal(mean, covariance).logpdf(lc.value)


def test_the_oracle_integrates_the_covariance():
    found = oracle.binned_covariance(
        [[[-0.2]]],
        [[0.4**0.5]],
        [np.ones(1)],
        [[1]],
        np.array([0, 1.5]),
        np.array([4, 3.0]),
        np.zeros(2),
    )
    summed = integrate.dblquad(lambda s, t: np.exp(-abs(s - t) / 5), -2, 2, 0, 3, epsabs=1e-7)[0]
    assert found[0, 1] == pytest.approx(summed / 12, rel=1e-6)
    assert found[0, 0] == pytest.approx(2 * (0.8 - 1 + np.exp(-0.8)) / 0.8**2)


@pytest.mark.parametrize("kind", ["together", "any"])
@pytest.mark.parametrize("kernel", KERNELS)
def test_any_kernel_and_any_overlap_equal_the_dense_gaussian(kernel, kind):
    lc, params = curve(1, kind), KERNELS[kernel]
    assert jaxdrw.log_likelihood(params, lc) == pytest.approx(expected(params, lc), abs=1e-8)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(-3, 4), st.integers(0, 99))
def test_bins_far_longer_or_shorter_than_tau_are_exact(log10_tau, seed):
    rng, tau = np.random.default_rng(seed), 10**log10_tau
    edges = np.cumsum(rng.uniform(1, 9, 31))
    middle, error = (edges[1:] + edges[:-1]) / 2, np.full(30, 0.05)
    lc = jaxdrw.LightCurve(middle, 0.1 * rng.normal(size=30), error, exposure=np.diff(edges))
    params = jaxdrw.Params([0.0], [0.1 / min(tau, 100) ** 0.5], [tau], [[1.0]])
    assert jaxdrw.log_likelihood(params, lc) == pytest.approx(expected(params, lc), abs=1e-8)


@pytest.mark.parametrize("kernel", ["walk", "oscillator"])
def test_the_gradient_matches_finite_differences(kernel):
    lc, params = curve(2, "any"), KERNELS[kernel]
    values, rng = params.checked(BANDS), np.random.default_rng(0)
    step = {n: 1e-4 * v * rng.normal(size=v.shape) * (n != "rho") for n, v in values.items()}

    def density(values):
        return jaxdrw.log_likelihood(jaxdrw.KernelParams(params.model, values, BANDS), lc)

    gradient = jax.grad(density)(values)
    along = sum(np.sum(gradient[name] * step[name]) for name in step)
    assert float(along) == pytest.approx(
        float(oracle.change_along(density, values, step)), rel=1e-6
    )


def test_a_model_and_a_traced_process_agree_with_it():
    lc, params = curve(3, "together"), KERNELS["walk"]
    fixed = {name: np.asarray(value) for name, value in params.checked(BANDS).items()}
    fit = jaxdrw.fit(lc, jaxdrw.DRW(priors="paper", fixed=fixed), method="mle")
    traced = jax.jit(
        lambda time, exposure: jaxdrw.GaussianProcess(
            params, time, lc.band_index, lc.error, exposure=exposure
        ).log_prob(lc.value)
    )
    assert fit.log_likelihood == pytest.approx(expected(params, lc), abs=1e-8)
    assert traced(lc.time, lc.exposure) == pytest.approx(fit.log_likelihood, abs=1e-8)
    assert jax.jit(jaxdrw.log_likelihood)(params, lc) == pytest.approx(fit.log_likelihood, abs=1e-8)
    assert np.isnan(traced(lc.time, 2 * lc.exposure))  # traced bins of one band must not overlap


def test_predictions_are_of_instants_given_the_averages():
    lc, params, times = curve(4, "any"), KERNELS["walk"], 55000 + np.array([-9, 20.5, 77, 190])
    time, band = (
        np.append(lc.time, times.repeat(3)),
        np.append(lc.band_index, np.tile([0, 1, 2], 4)),
    )
    whole, n = dense(params, time, np.append(lc.exposure, np.zeros(12)), band), len(lc)
    gain = np.linalg.solve(whole[:n, :n] + np.diag(lc.error**2), whole[:n, n:]).T
    mu = np.asarray(params.mu)
    mean = mu[band[n:]] + gain @ (lc.value - mu[lc.band_index])
    fixed = {name: np.asarray(value) for name, value in params.checked(BANDS).items()}
    fit = jaxdrw.fit(lc, jaxdrw.DRW(priors="paper", fixed=fixed), method="mle")
    for found in (jaxdrw.predict(params, lc, times), fit.predict(times)):
        assert found.mean.ravel() == pytest.approx(mean, abs=1e-9)
        assert found.sd.ravel() ** 2 == pytest.approx(np.diag(whole[n:, n:] - gain @ whole[:n, n:]))


def test_draws_have_the_integrated_covariance():
    lc, params = curve(5, "any", 12), KERNELS["walk"]
    process = jaxdrw.GaussianProcess(params, lc.time, lc.band_index, 1e-3, exposure=lc.exposure)
    draws = np.asarray(process.sample(jax.random.key(0), (6000,)))
    covariance = dense(params, lc.time, lc.exposure, lc.band_index) + 1e-6 * np.eye(12)
    white = np.linalg.solve(np.linalg.cholesky(covariance), (draws - process.mean).T)
    assert abs(np.cov(white) - np.eye(12)).max() < 0.06


@pytest.mark.parametrize("delay", [-11.0, 3.5, 7.0])
def test_a_lens_integrates_each_image_on_the_sources_clock(delay):
    rng, time = np.random.default_rng(0), np.tile(7.0 * np.arange(15), 2)
    labels = {"image": np.repeat(["A", "B"], 15), "exposure": 7.0}
    lc = jaxdrw.LightCurve(time, 0.1 * rng.normal(size=30), np.full(30, 0.02), **labels)
    model = jaxdrw.Lens(source=jaxdrw.DRW(priors="paper"), microlensing="poly:0")
    values = {"sigma": np.array([0.02]), "tau": np.array([30.0]), "rho": np.ones((1, 1))}
    values |= {"delay": np.array([delay]), "beta": np.zeros(2)}
    found = jaxdrw.statespace.likelihood.log_marginal(model.system_given(values, model.prepare(lc)))
    shifted = lc.time - delay * lc.image_index
    covariance = oracle.binned_covariance(
        [[[-1 / 30]]], [[0.02]], [np.ones(1)], [[1]], shifted, lc.exposure, lc.band_index
    )
    wanted = stats.multivariate_normal(np.zeros(30), covariance + 4e-4 * np.eye(30))
    assert found == pytest.approx(wanted.logpdf(lc.value), abs=1e-8)


def test_exposures_too_short_to_matter_leave_the_arrays_as_they_were():
    lc, model = jaxdrw.example().lightcurve, jaxdrw.DRW()
    short, long = (model.prepare(lc.replace(exposure=days)) for days in (60 / 86400, 0.5))
    assert jax.tree.structure(short) == jax.tree.structure(model.prepare(lc))
    assert long.bins is not None


@pytest.mark.parametrize("exposure", [-1.0, np.nan, [1.0, 2.0]])
def test_a_bad_exposure_is_refused(exposure):
    with pytest.raises(InputError, match=r"exposure.* must be .*days"):
        jaxdrw.LightCurve([0, 1, 2], [1, 2, 3], [1, 1, 1], exposure=exposure)


def test_seconds_given_for_days_are_refused():
    lc = jaxdrw.example().lightcurve.replace(exposure=900.0)
    with pytest.raises(InputError, match="in days, and not in seconds"):
        jaxdrw.fit(lc, method="map")
