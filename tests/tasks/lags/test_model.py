import jax
import numpy as np
import pytest
from scipy import linalg, stats

import jaxdrw
from jaxdrw.statespace.likelihood import log_marginal
from jaxdrw.tasks.lags.model import Reverberation
from tests import oracle

MEDIAN = stats.gamma(2).median()


def lag_case(seed=0):
    rng = np.random.default_rng(seed)
    band = np.append(np.repeat([0, 1, 2], 4), rng.integers(0, 3, 33))
    lc = jaxdrw.LightCurve(
        rng.integers(0, 120, 45).astype(float),
        band + 0.1 * rng.normal(size=45),
        rng.uniform(0.02, 0.05, 45),
        band=np.array(["g", "r", "i"])[band],
    )
    return lc, {
        "sigma": np.array([0.03]),
        "tau": np.array([25.0]),
        "lag": np.array([-2.3, 7.7]),
        "width": np.array([1.5, 9.0]),
        "amplitude": np.array([0.6, 1.7]),
        "jitter": np.array([0.01, 0.02, 0.03]),
        "drift": np.array([0.2, 0.5]),
    }


RATES = {"gamma": (1, 1), "biexponential": (1, 2), "shift": (1, 1)}
MEDIANS = {"gamma": MEDIAN, "biexponential": -np.log(1 - 0.5**0.5), "shift": 0.0}
LINE_RATES = np.arange(3, 9)  # the sixth smallest of eight exponential times


def signal_covariance(lc, values, response):
    """From the matrix exponential of the differential equations, with r as the reference.

    The states are the driver, two filters for g and two for i, and six for any line in i.
    """
    (tau,), (sigma,) = values["tau"], values["sigma"]
    constant = values["width"] / np.hypot(*(1 / np.array(RATES[response])))
    onset = np.insert(values["lag"] - MEDIANS[response] * constant, 1, 0.0)
    line = -np.log(stats.beta(3, 6).median()) / (values.get("line_lag", 1e3) - onset[2])
    rates = np.append(np.outer(1 / constant, RATES[response]), line * LINE_RATES)
    drift = np.diag(-np.append(1 / tau, rates))
    drift[np.arange(1, 11), [0, 1, 0, 3, 0, 5, 6, 7, 8, 9]] = rates
    stationary = linalg.solve_continuous_lyapunov(drift, -np.diag([sigma**2, *[0] * 10]))
    seen, share = (
        np.eye(11)[[2, 0, 4] if response != "shift" else [0] * 3],
        values.get("line_share", 0),
    )
    seen[2] += share * (np.eye(11)[10] - seen[2])
    seen = (seen * np.insert(values["amplitude"], 1, 1.0)[:, None])[lc.band_index]
    time, covariance = lc.time - onset[lc.band_index], np.zeros((len(lc), len(lc)))
    for later, earlier in zip(*np.nonzero(time[:, None] >= time), strict=True):
        moved = linalg.expm(drift * (time[later] - time[earlier])) @ stationary
        covariance[later, earlier] = covariance[earlier, later] = (
            seen[later] @ moved @ seen[earlier]
        )
    return covariance


def dense(lc, values, response, trends):
    band, time = lc.band_index, lc.time - lc.time[0]
    covariance = signal_covariance(lc, values, response)
    covariance += np.diag(lc.error**2 + values["jitter"][band] ** 2)
    if trends:
        first, last = np.minimum.outer(time, time) / 365.25, np.maximum.outer(time, time) / 365.25
        diffusion = np.insert(3 * values["drift"] ** 2, 1, 0.0)[band]
        trend = diffusion * (first**2 * last / 2 - first**3 / 6) + 1e-6 * np.outer(time, time)
        covariance += trend * (band[:, None] == band) * (band != 1)
    return float(oracle.log_marginal(lc.value, covariance, np.eye(3)[band], *np.zeros((2, 3))))


@pytest.mark.parametrize(
    ("response", "trends"),
    [("shift", False), ("gamma", False), ("gamma", True), ("biexponential", True)],
)
def test_likelihood_and_gradient_match_a_dense_gaussian(response, trends):
    lc, values = lag_case()
    model = Reverberation(reference="r", response=response, trends=trends, red_noise=False)
    data = model.prepare(lc)
    ours = jax.jit(jax.value_and_grad(lambda values: log_marginal(model.system(values, data))))

    value, gradient = ours(values)
    assert value == pytest.approx(dense(lc, values, response, trends), rel=1e-8)
    rng = np.random.default_rng(1)
    step = {name: 1e-4 * part * rng.normal(size=part.shape) for name, part in values.items()}
    change = oracle.change_along(lambda moved: dense(lc, moved, response, trends), values, step)
    assert sum(gradient[name] @ step[name] for name in step) == pytest.approx(change, rel=1e-5)

    # Partial fractions are 0/0 where a filter's time constant is τ; whole lags make times tie.
    for awkward in (
        {"width": np.sqrt(2) * np.array([25.0, 25.0 + 1e-7])},
        {"width": np.sqrt(1.25) * np.array([25.3, 49.5])},
        {"width": np.array([1e-3, 3e3])},
        {"lag": np.array([3.0, 3.0]), "width": np.array([2.0, 2.0])},
    ):
        value, gradient = ours(values | awkward)
        assert value == pytest.approx(dense(lc, values | awkward, response, trends), rel=1e-8)
        assert all(np.isfinite(part).all() for part in gradient.values())


def test_an_echo_is_the_driver_convolved_with_a_response_of_that_median_and_width():
    time = np.arange(0, 300, 0.1)
    driver = jaxdrw.Params(mu=0.0, sigma=0.1, tau=50.0, rho=1.0)
    lc = jaxdrw.simulate_lags(
        driver,
        np.tile(time, 2),
        np.repeat(["g", "line"], len(time)),
        1e-9,
        lags={"line": 12.0},
        widths={"line": 4.0},
        amplitudes={"line": 2.0},
    )
    response = stats.gamma(2, loc=12 - MEDIAN * 4 / np.sqrt(2), scale=4 / np.sqrt(2))
    assert (response.median(), response.std()) == pytest.approx((12, 4))
    expected = 2 * np.convolve(lc.value[lc.band == "g"], 0.1 * response.pdf(time))[: len(time)]
    np.testing.assert_allclose(lc.value[lc.band == "line"][600:], expected[600:], atol=0.006)
    assert np.std(expected[600:]) > 0.3


def likelihood(model, lc):
    data = model.prepare(lc)
    return jax.jit(lambda values: log_marginal(model.system(values, data)))


def test_a_line_in_a_band_matches_a_dense_gaussian():
    lc, values = lag_case()
    values |= {"line_lag": 20.0, "line_share": 0.3}
    options = {"reference": "r", "response": "biexponential", "line": "i"}
    ours = likelihood(Reverberation(red_noise=False, **options), lc)
    assert ours(values) == pytest.approx(dense(lc, values, "biexponential", False), rel=1e-8)
    # Where a filter's rate is the walk's, partial fractions need it moved by a part in 10,000.
    values["width"] = np.sqrt(1.25) * np.array([25.0, 50.0])
    assert ours(values) == pytest.approx(dense(lc, values, "biexponential", False), rel=1e-4)


def test_any_driver_has_the_same_biexponential_echoes():
    lc, values = lag_case()
    twice = Reverberation(source=jaxdrw.DRW() + jaxdrw.DRW(), reference="r", red_noise=False)
    halves = {f"sigma_{n}": values["sigma"] / 2**0.5 for n in (1, 2)}
    halves |= {f"tau_{n}": values["tau"] for n in (1, 2)}
    expected = dense(lc, values, "biexponential", False)
    assert likelihood(twice, lc)(values | halves) == pytest.approx(expected, rel=1e-8)


def test_the_default_prior_of_a_lag_is_proper_and_favours_short_echoes():
    driver = jaxdrw.Params(mu=10.0, sigma=0.3, tau=40.0, rho=1.0)
    band = ["continuum", "line"] * 20
    lc = jaxdrw.simulate_lags(driver, np.arange(40) * 30.0, band, 0.1, lags={"line": 9.0})

    def density(lags, **options):
        model = jaxdrw.Reverberation.of(None, **options)
        return np.exp(
            model.observation.log_shift_prior(np.array(lags)[:, None], model.prepare(lc), np)
        )

    window = jaxdrw.Reverberation().observation.shift_window(lc)
    assert density(np.linspace(*window, 20001)).mean() == pytest.approx(1, abs=1e-3)
    short, long, early = density([100.0, 400.0, -400.0])
    assert (short / long, long / early) == pytest.approx((4, 4), rel=0.01)
    for options in ({"plain": True}, {"window": (-500, 500)}):
        np.testing.assert_array_equal(density([100.0, -400.0], **options), 1)
