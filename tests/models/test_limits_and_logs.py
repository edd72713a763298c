"""Limits and log-normal flux, against an orthant probability and against sums over a grid."""

import jax
import numpy as np
import numpyro
import pytest
from scipy import stats

import jaxdrw
from jaxdrw import InputError
from tests import oracle

pytestmark = pytest.mark.optimised
TAU, TIME = 100.0, 55000 + 8.0 * np.arange(90)


def walk(log10_sigma, log10_tau, mu, *, lognormal=False):
    sigma, tau = (10**at * np.ones(1) for at in (log10_sigma, log10_tau))
    return jaxdrw.Params(np.array([mu]), sigma, tau, np.ones((1, 1)), lognormal=lognormal)


def two_bands(kind):
    """A curve whose g has a run of 20 limits, and scattered ones."""
    params = jaxdrw.Params([0.0, 0.0], [0.03, 0.02], [80.0, 120.0], 0.7, ("g", "r"))
    band = np.where(np.arange(90) % 4, "g", "r")
    full = jaxdrw.simulate(params, TIME, band, 0.03, seed=3, unit="flux")
    size = {"flux": full.value, "mag": -full.value, "difference": abs(full.value)}[kind]
    g = np.flatnonzero(full.band == "g")
    run = min((g[at : at + 20] for at in range(len(g) - 20)), key=lambda rows: size[rows].max())
    depth = np.where(np.isin(np.arange(90), run), size[run].max() + 0.01, np.quantile(size, 0.15))
    hidden, sign = size < depth, -1 if kind == "mag" else 1
    facts = {"unit": "mag" if kind == "mag" else "flux", "difference": kind == "difference"}
    limits = full.replace(value=sign * depth, keep=hidden, **facts)
    return params, full.replace(keep=~hidden, limits=limits, **facts)


def orthant(params, lc):
    limits = lc.limits
    time, error = np.append(lc.time, limits.time), np.append(lc.error, limits.error)
    band = np.append(lc.band_index, [lc.bands.index(name) for name in limits.band])
    rho = params.checked(lc.bands)["rho"]
    covariance = np.array(oracle.walk_covariance(params.sigma, params.tau, rho, time, band))
    depth, far = np.append(lc.value, limits.value), np.full(len(time), np.inf)
    ends = (depth, far) if lc.unit == "mag" else (-depth if lc.difference else -far, depth)
    value = np.append(lc.value, np.full(len(limits), np.nan))
    mean = np.asarray(params.mu)[band]
    return oracle.log_orthant(value, mean, covariance + np.diag(error**2), *ends)


def on_grid(params, lc):
    """The exact log-likelihood of one band of flux."""
    limits, (mu,), (tau,) = lc.limits, params.mu, params.tau
    time = np.append(lc.time, limits.time if limits else [])

    def likelihoods(latent):
        flux = mu * np.exp(latent / mu - 1) if params.lognormal else latent
        rows = [stats.norm.pdf(lc.value[:, None], flux, lc.error[:, None])]
        if limits:
            rows.append(stats.norm.cdf(limits.value[:, None], flux, limits.error[:, None]))
        return np.vstack(rows)[np.argsort(time)]

    rms = params.sigma[0] * (tau / 2) ** 0.5
    return oracle.log_likelihood_on_grid(mu, rms, tau, np.sort(time), likelihoods, nodes=350)


def shift_in_sds(found, exact, step):
    """How far an error in a log-likelihood moves a posterior, from their values at three points."""
    curvature = -np.diff(exact, 2)[0] / step**2
    error = np.subtract(found, exact)
    return abs(error[2] - error[0]) / (2 * step) / curvature**0.5


@pytest.mark.parametrize("kind", ["flux", "mag", "difference"])
def test_limits_agree_with_an_orthant_probability(kind):
    params, lc = two_bands(kind)
    assert len(lc.limits) > 20
    for name, step in (("sigma", 0.1), ("tau", 0.4), ("mu", 0.1)):
        value = np.asarray(getattr(params, name))
        moved = (value + by if name == "mu" else value * 10**by for by in (-step, 0, step))
        each = [jaxdrw.Params(**params.values | {name: at}, bands=params.bands) for at in moved]
        found, exact = ([f(at, lc) for at in each] for f in (jaxdrw.log_likelihood, orthant))
        assert np.array(found) == pytest.approx(exact, abs=0.3)
        assert shift_in_sds(found, exact, step) < 0.1


@pytest.mark.parametrize(("error", "depth"), [(0.3, None), (1.0, None), (0.25, 0.9)])
def test_a_log_normal_flux_agrees_with_a_sum_over_its_latent_values(error, depth):
    truth = walk(-1.0, 2.0, 1.0, lognormal=True)
    lc = jaxdrw.simulate(truth, TIME[:60], None, error, seed=2, depth=depth)
    each = [walk(-1.0 + by, 2.0, 1.0, lognormal=True) for by in (-0.1, 0, 0.1)]
    found, exact = ([f(at, lc) for at in each] for f in (jaxdrw.log_likelihood, on_grid))
    assert np.array(found) == pytest.approx(exact, abs=0.3)
    assert shift_in_sds(found, exact, 0.1) < 0.1


@pytest.mark.parametrize("lognormal", [False, True])
@pytest.mark.parametrize("error", [0.1, 0.9])
def test_the_gradient_is_that_of_the_likelihood(lognormal, error):
    truth = walk(-1, 2, 2.0, lognormal=lognormal)
    lc = jaxdrw.simulate(truth, TIME, None, error, unit="flux", depth=1.8)

    def density(at):
        params = jaxdrw.Params(**at, rho=np.ones((1, 1)), lognormal=lognormal)
        return jaxdrw.log_likelihood(params, lc)

    at = {"mu": 2.1, "sigma": 0.12, "tau": 70.0, "jitter": error / 2}
    at = {name: np.array([value]) for name, value in at.items()}
    gradient = jax.grad(density)(at)
    for name in at:
        step = {other: 1e-3 * at[other] * (other == name) for other in at}
        expected = float(oracle.change_along(density, at, step))
        ends = (density({key: at[key] + by * step[key] for key in at}) for by in (-10, 10))
        curvature = abs(sum(ends) - 2 * density(at)) / 100
        # The error is judged by how far it would move an optimum, in SDs. A log-normal flux can
        # widen a prediction, which no pseudo-measurement does, so its gradient is not exact.
        moved = abs(gradient[name] @ step[name] - expected) / np.sqrt(curvature)
        assert moved < (0.05 if lognormal else 1e-3)


@pytest.mark.parametrize("lognormal", [False, True])
def test_the_posterior_is_that_of_the_exact_likelihood(lognormal):
    truth = walk(-1, 2, 2.0, lognormal=lognormal)
    lc = jaxdrw.simulate(truth, TIME[:60], None, 0.2, seed=1, unit="flux", depth=2.5)
    priors = jaxdrw.Priors(sigma=numpyro.distributions.LogUniform(0.01, 1))
    fixed = {"mu": 2.0, "tau": TAU}
    model = jaxdrw.DRW(priors=priors, fixed=fixed, lognormal=lognormal).plain()
    grid = np.linspace(-1.6, -0.5, 16)
    weight = np.exp([on_grid(walk(at, 2, 2.0, lognormal=lognormal), lc) for at in grid])
    mean = np.average(grid, weights=weight)
    sd = np.average((grid - mean) ** 2, weights=weight) ** 0.5
    found = jaxdrw.fit(lc, model, draws=500).summary().loc["log10_sigma[value]"]
    assert len(lc.limits) > 15
    assert abs(found["mean"] - mean) < 0.2 * sd
    assert found["sd"] == pytest.approx(sd, rel=0.12)


def test_a_process_takes_the_limits_and_exposures_of_a_stack():
    params, lc = two_bands("mag")
    curves = [lc, lc.replace(exposure=8.0), lc.replace(limits=None)]
    at = jaxdrw.stack(curves)
    further = {"mask": at.mask, "limit": at.limit, "exposure": at.exposure}
    process = jaxdrw.GaussianProcess(params, at.time, at.band, at.error, **further)
    expected = [float(jaxdrw.log_likelihood(params, each)) for each in curves]
    assert np.asarray(process.log_prob(at.value)) == pytest.approx(expected, abs=1e-7)
    assert len(set(np.round(expected, 1))) == 3
    # A program that passes neither sees the measurements alone, and takes no limit for one.
    plain = jaxdrw.GaussianProcess(params, at.time, at.band, at.error, mask=at.mask)
    assert np.asarray(plain.log_prob(at.value)) == pytest.approx([expected[2]] * 3)
    left_out = np.asarray(process.leave_one_out(at.value))[0]
    assert np.all(left_out[at.limit[0] != 0] <= 0)
    assert jax.jit(jaxdrw.log_likelihood)(params, lc) == pytest.approx(expected[0], abs=1e-7)


def test_a_prediction_stays_beyond_a_run_of_limits():
    params, lc = two_bands("flux")
    run = lc.limits.replace(keep=lc.limits.value == lc.limits.value.max())
    limited, blind = (
        jaxdrw.predict(params, each, run.time) for each in (lc, lc.replace(limits=None))
    )
    assert np.all(limited.mean[:, 0] < run.value)
    assert np.mean(limited.mean[:, 0]) < np.mean(blind.mean[:, 0])
    assert np.all(limited.sd < blind.sd)


def test_a_log_normal_simulation_has_the_stated_median_and_rms():
    params = walk(np.log10(50 * (2 / 5) ** 0.5), np.log10(5), 50.0, lognormal=True)
    lc = jaxdrw.simulate(params, 10.0 * np.arange(4000), None, 1e-6)
    assert lc.unit == "flux"
    assert np.median(lc.value) == pytest.approx(50, rel=0.08)
    assert np.log(lc.value).std() == pytest.approx(1, rel=0.05)


def test_a_log_normal_flux_needs_a_positive_median_and_total_fluxes():
    lc = jaxdrw.simulate(walk(-1, 2, 2.0), TIME, None, 0.1, unit="flux")
    with pytest.raises(InputError, match="mu is the median"):
        jaxdrw.log_likelihood(walk(-1, 2, -2.0, lognormal=True), lc)
    cases = {"difference fluxes": {"difference": True}, "magnitudes": {"unit": "mag"}}
    for reason, changes in (cases | {"not positive": {"value": -lc.value}}).items():
        with pytest.raises(InputError, match=f"cannot be fitted as log-normal: .*{reason}"):
            jaxdrw.fit(lc.replace(**changes), jaxdrw.DRW(lognormal=True))
