"""Every kernel against a dense Gaussian that is built from its covariance function."""

import pickle
from functools import cache, reduce

import jax
import numpy as np
import pytest
from celerite2 import GaussianProcess, terms
from numpy.polynomial import polynomial
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jaxdrw
from jaxdrw import CARMA, DHO, DRW, InputError, KernelParams
from jaxdrw.models.params import dynamics_of
from jaxdrw.statespace.likelihood import log_marginal
from tests import cases, oracle
from tests.oracle import GAMMA_MEDIAN, GAMMA_SD

VALUE_AND_GRADIENT = jax.jit(jax.value_and_grad(jaxdrw.log_likelihood))
ROOTS = {"real": 3.0, "complex": 0.2, "equal": 1.0, "nearly equal": 1 + 1e-8, "stiff": 80.0}


def draw_values(model, k, seed, damping=None):
    """Each parameter about its prior's centre. `damping` also makes a linear factor's root meet."""
    rng, values = np.random.default_rng(seed), {}
    for name, one in dynamics_of(model).parameters.items():
        if one.scale == "correlation":
            values[name] = oracle.random_correlation(rng, k)
        elif name == "mu":
            values[name] = rng.uniform(19, 20, k)
        else:
            values[name] = one.centre * 10 ** rng.uniform(-0.3, 0.3, k)
        if damping and "damping" in name:
            values[name] = np.full(k, damping)
    if damping and "ar_tau" in values:
        values["ar_tau"] = values["ar1_period"] / (2 * np.pi)
    return values


def polynomials(values, side, j):
    """A band's polynomial from its factors, as the manual defines them."""
    factors = [[1, values[f"{side}_tau"][j]]] if f"{side}_tau" in values else []
    for order in (1, 2):
        if f"{side}{order}_period" in values:
            omega = 2 * np.pi / values[f"{side}{order}_period"][j]
            factors.append([1, 2 * values[f"{side}{order}_damping"][j] / omega, omega**-2])
    return reduce(polynomial.polymul, factors, np.ones(1))


def signal(values, time, band):
    """The covariance of whichever kernel or sum has these parameters."""
    if "rho_1" in values:
        terms = ({n[:-2]: v for n, v in values.items() if n.endswith(end)} for end in ("_1", "_2"))
        return sum(signal(own, time, band) for own in terms)
    if "sigma" in values:
        walk = (values["sigma"], values["tau"], values.get("rho", [[1.0]]))
        return np.asarray(oracle.walk_covariance(*walk, time, band))
    if "natural_period" in values:
        return oracle.dho_covariance(values, time, band)
    ar, ma = ([polynomials(values, s, j) for j in range(len(values["rms"]))] for s in ("ar", "ma"))
    return oracle.carma_covariance(ar, ma, values["rms"], values["rho"], time, band)


def dense(values, lc):
    covariance = signal(values, lc.time, lc.band_index) + np.diag(lc.error**2)
    return stats.multivariate_normal(values["mu"][lc.band_index], covariance).logpdf(lc.value)


def assert_matches(function, expected_function, values):
    """In value, and in the gradient along one direction that moves every parameter."""
    value, gradient = function(values)
    assert value == pytest.approx(expected_function(values), rel=1e-8)
    rng = np.random.default_rng(1)
    step = {name: 1e-3 * part * rng.normal(size=part.shape) for name, part in values.items()}
    for name in (name for name in step if name.startswith("rho")):
        step[name] = (np.triu(step[name], 1) + np.triu(step[name], 1).T) / 100
    step["mu"] = step.get("mu", 0) / 100
    change = oracle.change_along(expected_function, values, step)
    found = sum(np.sum(gradient[name] * step[name]) for name in values)
    assert found == pytest.approx(change, rel=1e-4)


@cache
def curve(k):
    """Unsorted, with ties and with points minutes apart."""
    return oracle.random_case(k, k, n=36)[1]


@pytest.mark.parametrize("roots", ROOTS)
@pytest.mark.parametrize(
    ("model", "k"),
    [(DHO(), 2), (DHO(), 6), (CARMA(2, 0), 1), (CARMA(3, 2), 3), (CARMA(5, 3), 2)],
    ids=["dho-2", "dho-6", "2,0-1", "3,2-3", "5,3-2"],
)
def test_the_likelihood_and_its_gradient(model, k, roots):
    lc = curve(k)

    def ours(values):
        value, gradient = VALUE_AND_GRADIENT(KernelParams(model, values), lc)
        return value, gradient.values

    assert_matches(ours, lambda values: dense(values, lc), draw_values(model, k, 0, ROOTS[roots]))


def test_a_sum_of_kernels_of_different_orders():
    model, lc = DRW() + CARMA(3, 1), curve(2)

    def ours(values):
        value, gradient = VALUE_AND_GRADIENT(KernelParams(model, values), lc)
        return value, gradient.values

    assert_matches(ours, lambda values: dense(values, lc), draw_values(model, 2, 0))


@pytest.mark.parametrize("damping", [0.2, 3.0])
def test_one_band_is_celerite2s_oscillator(damping):
    lc, values = curve(1), draw_values(CARMA(2, 0), 1, 0, damping)
    (rms,), (period,) = values["rms"], values["ar1_period"]
    term = terms.SHOTerm(sigma=rms, rho=period, Q=1 / (2 * damping))
    expected = GaussianProcess(term, t=lc.time, yerr=lc.error).log_likelihood(
        lc.value - values["mu"]
    )
    assert VALUE_AND_GRADIENT(KernelParams(CARMA(2, 0), values), lc)[0] == pytest.approx(expected)


def test_one_band_of_a_ringing_dho_is_celerite2s_complex_term():
    lc, rms, omega, zeta, tau = curve(1), 0.2, 0.05, 0.3, 9.0
    decay, ringing, share = zeta * omega, omega * np.sqrt(1 - zeta**2), (tau * omega) ** 2
    sine = rms**2 * decay / ringing * (1 - share) / (1 + share)
    term = terms.ComplexTerm(a=rms**2, b=sine, c=decay, d=ringing)
    expected = GaussianProcess(term, t=lc.time, yerr=lc.error).log_likelihood(lc.value - 19.5)
    values = {"rms": rms, "damping_ratio": zeta, "natural_period": 2 * np.pi / omega}
    params = KernelParams(DHO(), values | {"tau_perturb": tau, "mu": 19.5})
    assert jaxdrw.log_likelihood(params, lc) == pytest.approx(expected, rel=1e-10)


def test_carma_1_0_is_the_walk():
    assert CARMA(1, 0) == DRW()
    assert CARMA(1, 0, priors="quasar", jitter=True) == DRW(priors="quasar", jitter=True)
    fit = jaxdrw.fit(cases.curve(), CARMA(1, 0, priors="paper"), method="map", redshift=1.5)
    assert fit.summary().equals(cases.fitted("map").summary())


@pytest.mark.parametrize("model", [DHO(), DRW() + CARMA(3, 1)], ids=["dho", "sum"])
def test_predictions_match_a_dense_gaussian(model):
    lc, values = curve(2), draw_values(model, 2, 3, damping=1.0)
    time = np.array([lc.time[0] - 30, lc.time[5], lc.time[9] + 0.5, lc.time[-1] + 200])
    found, n = jaxdrw.predict(KernelParams(model, values), lc, time), len(lc)
    band = np.append(lc.band_index, np.tile([0, 1], len(time)))
    covariance = signal(values, np.append(lc.time, np.repeat(time, 2)), band)
    gain = np.linalg.solve(covariance[:n, :n] + np.diag(lc.error**2), covariance[:n, n:]).T
    mean = values["mu"][band[n:]] + gain @ (lc.value - values["mu"][lc.band_index])
    assert_allclose(found.mean.ravel(), mean, atol=1e-9)
    variance = np.diag(covariance[n:, n:] - gain @ covariance[:n, n:])
    assert_allclose(found.sd.ravel() ** 2, variance, rtol=1e-7)


def test_simulations_have_the_kernels_covariance():
    lc, values = curve(2), draw_values(DHO(), 2, 0, damping=0.5)
    params = KernelParams(DHO(), values, lc.bands)
    time = lc.time + 1e-6 * np.arange(len(lc))  # exact ties would be sorted by their values
    drawn = [jaxdrw.simulate(params, time, lc.band, 1e-3, seed=seed) for seed in range(60)]
    rows = drawn[0]
    factor = np.linalg.cholesky(signal(values, rows.time, rows.band_index) + 1e-6 * np.eye(len(lc)))
    centred = np.array([one.value - values["mu"][rows.band_index] for one in drawn])
    assert stats.kstest(np.linalg.solve(factor, centred.T).ravel(), "norm").pvalue > 0.01


@pytest.mark.slow
def test_an_oscillator_can_be_lensed_with_drifts_and_red_noise():
    lc = curve(2).replace(image=np.resize(["A", "B", "B"], 36))
    model = jaxdrw.Lens(source=DHO(), window=(0, 50), unequal=False, intercalibrate=False)
    data, series = model.prepare(lc), 2 * lc.image_index + lc.band_index
    values = {name: part for name, part in draw_values(DHO(), 2, 0).items() if name != "mu"}
    values |= {"delay": np.array([17.3]), "drift": np.array([0.05]), "red_tau": np.array(20.0)}
    values |= {"jitter": np.linspace(0.01, 0.02, 4), "red_rms": np.linspace(0.05, 0.02, 4)}

    def expected(v):
        covariance = signal(v, lc.time - v["delay"] * lc.image_index, lc.band_index)
        age = (lc.time - lc.time[0]) / 365.25 * lc.image_index
        early, late = np.minimum.outer(age, age), np.maximum.outer(age, age)
        covariance += v["drift"] ** 2 * early**2 * (3 * late - early) / 2
        decay = np.exp(-abs(lc.time[:, None] - lc.time) / v["red_tau"])
        covariance += (series[:, None] == series) * v["red_rms"][series] ** 2 * decay
        covariance += np.diag(lc.error**2 + v["jitter"][series] ** 2)
        prior = (data.prior_mean, data.prior_precision)
        return float(oracle.log_marginal(lc.value, covariance, data.design[: len(lc)], *prior))

    ours = jax.jit(jax.value_and_grad(lambda values: log_marginal(model.system(values, data))))
    assert_matches(ours, expected, values)


@pytest.mark.slow
def test_an_oscillator_can_be_echoed():
    """A gamma transfer function is a double root of a(z), on the driver's own noise."""
    lc, model = curve(3), jaxdrw.Reverberation(source=DHO(), window=(0, 50)).plain()
    data, own = model.prepare(lc), draw_values(DHO(), 1, 0)
    values = {name: own[name] for name in own.keys() - {"mu", "rho"}}
    values |= {"lag": np.array([4.1, 21.7]), "width": np.array([2.0, 30.0])}
    values |= {"amplitude": np.array([0.6, 1.5]), "jitter": np.full(3, 0.01)}

    def expected(v):
        omega, constant = 2 * np.pi / v["natural_period"][0], v["width"] / GAMMA_SD
        driver, ma = [1, 2 * v["damping_ratio"][0] / omega, omega**-2], [1, v["tau_perturb"][0]]
        ar = [driver, *(polynomial.polymul(driver, [1, 2 * w, w**2]) for w in constant)]

        def power(a):
            def ratio(w):
                return abs(polynomial.polyval(1j * w, ma) / polynomial.polyval(1j * w, a)) ** 2

            return integrate.quad(
                lambda u: ratio(np.exp(u)) * np.exp(u), -35, 30, epsrel=1e-13, limit=500
            )[0]

        rms = (
            v["rms"]
            * np.append(1, v["amplitude"])
            * np.sqrt([power(a) / power(driver) for a in ar])
        )
        time = lc.time - np.append(0, v["lag"] - GAMMA_MEDIAN * constant)[lc.band_index]
        covariance = oracle.carma_covariance(
            ar, [ma] * 3, rms, np.ones((3, 3)), time, lc.band_index
        )
        covariance += np.diag(lc.error**2 + v["jitter"][lc.band_index] ** 2)
        design = np.eye(3)[lc.band_index]
        return float(oracle.log_marginal(lc.value, covariance, design, *np.zeros((2, 3))))

    ours = jax.jit(jax.value_and_grad(lambda values: log_marginal(model.system(values, data))))
    assert_matches(ours, expected, values)


def test_the_derived_coefficients_are_the_polynomials():
    model, values = CARMA(3, 2), draw_values(CARMA(3, 2), 1, 0)
    rows = {
        one.name: 10 ** at[0] for one, at in model.components[0].derived_as_shown(values).items()
    }
    a, b = polynomials(values, "ar", 0), polynomials(values, "ma", 0)
    assert_allclose(
        [rows[name] for name in ("a0", "a1", "a2", "b1", "b2")], [*a[:3] / a[3], *b[1:]]
    )
    assert rows["tau_decay"] == pytest.approx(-1 / polynomial.polyroots(a).real.max())


def test_the_terms_of_a_sum_keep_their_own_options():
    slow = DRW(fixed={"tau[g]": 500}, timescale="shared", jitter=True)
    fast = DHO(correlation="independent", fixed={"log10_damping_ratio": 0})
    total = slow + fast + DRW(timescale="wavelength", fixed={"tau_index": 0.2})
    assert dict(total.fixed) == {"tau_1[g]": 500, "log10_damping_ratio_2": 0, "tau_3_index": 0.2}
    assert total.timescale == ("shared", "free", "wavelength")
    assert total.jitter
    assert {"rho_1", "rho_3"} <= total.parameters.keys() - {"rho_2"}
    assert total.parameters["tau_3"].centre == total.parameters["tau_1"].centre / 30
    assert jaxdrw.Source.from_json(total.to_json()) == total == pickle.loads(pickle.dumps(total))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: CARMA(2, 2), "0 <= q < p"),
        (lambda: CARMA(2.5, 1), "whole numbers"),
        (lambda: DRW(nu=3) + DHO(nu=5), "must agree on nu"),
        (lambda: jaxdrw.Source("dho"), "must be a jaxdrw.Kernel"),
        (lambda: KernelParams(DHO(), {"mu": 0, "rms": 1}), "damping_ratio is missing"),
        (lambda: jaxdrw.fit(cases.curve(), DHO), "an instance of a Kernel"),
        (
            lambda: jaxdrw.fit(cases.curve(), DHO(priors=jaxdrw.Priors(sigma2_scale=1e-4))),
            "no prior of sigma to replace",
        ),
    ],
)
def test_bad_kernels_are_named(build, message):
    with pytest.raises(InputError, match=message):
        build()


@pytest.mark.parametrize("model", [CARMA(3, 1), pytest.param(DHO(), marks=pytest.mark.slow)])
def test_the_hessian_is_the_dense_gaussians(model):
    lc, values = cases.curve(), draw_values(model, 2, seed=0)
    names = [name for name in values if name not in ("mu", "rho")]

    def moved(x):
        return values | {name: values[name] * (1 + x[at]) for at, name in enumerate(names)}

    hessian = jax.jit(
        jax.hessian(lambda x: jaxdrw.log_likelihood(KernelParams(model, moved(x)), lc))
    )
    found = hessian(np.zeros(len(names)))
    for step in 2e-3 * np.random.default_rng(0).normal(size=(3, len(names))):
        heights = [dense(moved(size * step), lc) for size in range(-2, 3)]
        expected = np.dot([-1, 16, -30, 16, -1], heights) / 12
        assert step @ found @ step == pytest.approx(expected, rel=1e-4)
