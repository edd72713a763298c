"""The slices, their mixture and its convolution, against sums over grids of dense Gaussians."""

import jax
import numpy as np
import pytest
from scipy import special, stats

import jaxdrw
from jaxdrw.survey.driver import driver_of
from jaxdrw.tasks.population import hierarchy
from jaxdrw.tasks.population.mixture import Mixture, as_mixture
from jaxdrw.tasks.population.slices import Slices, for_population, slice_likelihood
from jaxdrw.tasks.registry import registry

MODEL = for_population(jaxdrw.DRW().plain())
SIGMA, TAU = np.linspace(-3.2, -0.8, 81), np.linspace(0.2, 5.0, 81)  # their logs
trace = jax.jit(lambda data: slice_likelihood(MODEL, data))


def dense_grid(lc):
    """The log-likelihood of one band at each (σ, τ), with a flat prior on its mean."""
    found = np.empty((len(SIGMA), len(TAU)))
    for j, tau in enumerate(10**TAU):
        shape = tau / 2 * np.exp(-abs(lc.time[:, None] - lc.time) / tau) / lc.error[0] ** 2
        values, axes = np.linalg.eigh(shape)
        variance = 1 + 100 ** SIGMA[:, None] * values
        y, one = (lc.value - lc.value.mean()) @ axes / lc.error[0], axes.sum(axis=0)
        yy, yo, oo = (np.sum(a * b / variance, axis=1) for a, b in ((y, y), (y, one), (one, one)))
        found[:, j] = -(yy - yo**2 / oo + np.log(oo) + np.log(variance).sum(axis=1)) / 2
    return found


@pytest.mark.parametrize(("seed", "tau"), [(0, 30.0), (1, 300.0), (2, 3000.0)])
def test_the_mixture_weighs_populations_as_the_dense_likelihood_does(seed, tau):
    """Even where τ is the baseline, and its likelihood one-sided."""
    time = np.sort(np.random.default_rng(seed).uniform(0, 3000, 60))
    truth = jaxdrw.Params(mu=[20.0], sigma=[0.01], tau=[tau], rho=[[1.0]])
    lc = jaxdrw.simulate(truth, time, "g", 0.02, seed=seed)
    slices = jax.device_get(trace(MODEL.prepare(lc)))
    order = np.argsort(slices.log10_tau)[: np.isfinite(slices.log10_tau).sum()]
    weights, means, covariances = as_mixture(Slices(*(part[order] for part in slices)))
    grid, points = dense_grid(lc), np.stack(np.meshgrid(SIGMA, TAU, indexing="ij"), axis=-1)

    fast, slow = [], []
    for offset in ([0, 0], [0.15, 0], [-0.15, 0], [0, 0.4], [0, -0.4]):
        for scatter in (np.diag([0.1, 0.15]) ** 2, np.diag([0.2, 0.35]) ** 2):
            centre = np.array([-2, np.log10(tau)]) + offset
            law = stats.multivariate_normal(centre, scatter)
            slow.append(special.logsumexp(grid + law.logpdf(points)))
            each = [
                stats.multivariate_normal(centre, scatter + own[:2, :2]).logpdf(mean[:2])
                for mean, own in zip(means, covariances, strict=True)
            ]
            fast.append(special.logsumexp(weights + each))
    fast, slow = (np.array(one) - special.logsumexp(one) for one in (fast, slow))
    assert np.ptp(slow) > 1
    np.testing.assert_allclose(np.exp(fast), np.exp(slow), atol=0.01)


@pytest.mark.parametrize("width", [1.0, 100.0])
def test_one_faulty_slice_makes_no_distant_component(width):
    t = np.array([1.0, 1.5, 2.0, 2.5, 3.0, 3.02, 3.6, 4.2])
    mean, covariance = np.tile([-2.0, -0.5, 0.2, 0.0], (8, 1)), np.tile(0.01 * np.eye(4), (8, 1, 1))
    mean[5, 0], covariance[5] = -2.0 + 0.1 * width, width**2 * covariance[5]
    slices = Slices(t, -((t - 2.5) ** 2), 5 - 2 * t, 0 * t, -2 + 0 * t, mean, covariance, 0 * t)
    np.testing.assert_allclose(as_mixture(slices).mean[:, 0][4:], -2.0, atol=0.12)


def random_objects(rng, n, noisy):
    roots = 0.2 * rng.normal(size=(n, 3, 5, 7))
    means = np.array([-2, 2.3, 0, 0, 0]) + 0.3 * rng.normal(size=(n, 3, 5))
    likelihood = Mixture(rng.normal(size=(n, 3)), means, roots @ roots.swapaxes(-1, -2))
    exact = np.column_stack([np.ones(n), rng.normal(size=n)])
    measured = rng.normal(size=(n, noisy)), rng.uniform(0.2, 0.6, (n, noisy))
    return hierarchy.Objects(likelihood, exact, *measured, rng.normal(0, 0.2, n))


def dense_potential(x, objects, sample):
    """One joint Gaussian of an object's five numbers and its measured covariates."""
    law, total = jax.device_get(hierarchy.relation(x, sample)), 0.0
    q = objects.noisy.shape[1]
    linear = np.vstack([np.column_stack([law.coefficients, law.wavelength]), np.zeros((2, 3 + q))])
    linear = np.vstack([linear, law.decorrelation])
    slopes = np.vstack([linear[:2, 2:-1], np.zeros((3, q)), np.eye(q)])
    scale = np.diag(np.r_[0, 0, law.variances, np.zeros(q)])
    scale[:2, :2] = law.scatter
    for own, exact, noisy, error, at in zip(
        zip(*objects.likelihood, strict=True), *objects[1:5], strict=True
    ):
        true = law.regression @ np.r_[exact, at]
        if q:  # the decorrelation takes the covariates' best estimate
            true_given = true + law.spread @ np.linalg.solve(
                law.spread + np.diag(error**2), noisy - true
            )
        mean = np.r_[linear @ np.r_[exact, true, at] + np.r_[0, 0, law.wavelength, 0], true]
        mean[4] = law.decorrelation @ np.r_[exact, true_given if q else true, at]
        terms = []
        for share, factor in zip(
            hierarchy.SHARES, hierarchy.inflations(law.inverse_nu, np), strict=True
        ):
            for weight, centre, covariance in zip(*own, strict=True):
                whole = factor * scale + slopes @ law.spread @ slopes.T
                whole[:5, :5] += covariance
                whole[5:, 5:] += np.diag(error**2)
                density = stats.multivariate_normal(mean, whole).logpdf(np.r_[centre, noisy])
                terms.append(np.log(share) + weight + density)
        total += special.logsumexp(terms) + (5 + q) / 2 * np.log(2 * np.pi)
    return x @ x / 2 - total


@pytest.mark.parametrize("noisy", [0, 2])
def test_the_posterior_and_its_gradient_match_dense_gaussians(noisy):
    rng = np.random.default_rng(noisy)
    objects = random_objects(rng, 5, noisy)
    sample = hierarchy.in_blocks(objects, [True, True])
    x = hierarchy.start(objects) + 0.1 * rng.normal(size=len(hierarchy.start(objects)))
    value, gradient = hierarchy.potential_and_gradient(x, sample)
    assert value == pytest.approx(dense_potential(x, objects, sample), abs=1e-3)
    for step in 1e-5 * rng.normal(size=(4, len(x))):
        ahead, behind = (dense_potential(x + s * step, objects, sample) for s in (1, -1))
        assert gradient @ step == pytest.approx((ahead - behind) / 2, rel=2e-3)


@pytest.mark.parametrize(("in_tail", "status"), [(True, "ok"), (False, "failed")])
def test_a_lost_slice_fails_an_object_only_where_it_matters(in_tail, status):
    time = np.sort(np.random.default_rng(0).uniform(0, 3000, 60))
    lc = jaxdrw.simulate(jaxdrw.Params([20.0], [0.01], [100.0], [[1.0]]), time, "g", 0.02)
    data = MODEL.prepare(lc)
    slices = jax.tree.map(np.array, trace(data))
    count, height = np.isfinite(slices.log10_tau).sum(), slices.log_peak + slices.log_volume
    if in_tail:  # one more, beyond the shortest τ
        slices.log10_tau[count] = np.nanmin(slices.log10_tau) - 0.3
    else:
        slices.log_peak[np.nanargmax(height)] = np.nan
    unfitted = jaxdrw.Fit(lightcurve=lc, model=MODEL, method="map", seed=0)
    (finish,) = driver_of(registry()["likelihood"]).batch_results(
        None, [(unfitted, data, (slices, None))], None
    )
    row = finish()
    assert row.status == status and np.isfinite(row.numbers).all()


@pytest.mark.parametrize("nu", [2.5, 4.0, 30.0])
def test_five_gaussians_stand_for_a_student_t(nu):
    x, scales = np.linspace(0, 6, 13), np.sqrt(hierarchy.inflations(np.array(1 / nu), np))
    mixture = stats.norm.pdf(x[:, None], scale=scales) @ hierarchy.SHARES
    np.testing.assert_allclose(np.log(mixture), stats.t.logpdf(x, nu), atol=0.3)
