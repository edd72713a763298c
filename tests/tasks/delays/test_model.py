import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.polynomial.legendre import legvander
from numpyro import handlers
from scipy import stats

import jaxdrw
from jaxdrw.models.parts.means import SLOPE_SD
from jaxdrw.statespace.likelihood import log_marginal
from jaxdrw.tasks.delays.microlensing import BETA_SD
from jaxdrw.tasks.delays.model import Lens, log_delay_prior, to_magnitudes
from tests import oracle


def lens_case(images, k, seed=0):
    """Images and bands with their own epochs."""
    rng = np.random.default_rng(seed)
    n = 60
    series = np.append(np.repeat(np.arange(images * k), 4), rng.integers(0, images * k, n))[:n]
    time = 55000.0 + rng.permutation(n) * 10.0
    delay = rng.choice(np.arange(-80.0, 80, 10), images - 1) + rng.random(images - 1)
    lc = jaxdrw.LightCurve(
        time,
        19 + series % k + 0.3 * (series // k) + 0.1 * rng.normal(size=n),
        rng.uniform(0.01, 0.05, n),
        band=np.array(list("gri"))[series % k],
        image=np.array(list("ABCD"))[series // k],
    )
    values = {
        "sigma": rng.uniform(0.005, 0.02, k),
        "tau": rng.uniform(30, 300, k),
        "rho": oracle.random_correlation(rng, k),
        "delay": delay,
        "drift": rng.uniform(0.01, 0.3, images - 1),
        "jitter": rng.uniform(0.005, 0.02, images * k),
    }
    return lc, values


def dense(lc, values, orders, reference=0):
    """`orders` maps (image, band) to a polynomial's order; None is the smooth model."""
    k, image, band = len(lc.bands), lc.image_index, lc.band_index
    time = lc.time - lc.time[0]
    shifted = time - jnp.insert(values["delay"], reference, 0.0)[image]
    covariance = oracle.walk_covariance(
        values["sigma"], values["tau"], values["rho"], shifted, band
    )
    covariance += np.diag(lc.error**2)
    columns, means, precisions = [], [], []
    if orders is None:
        first, last = np.minimum.outer(time, time) / 365.25, np.maximum.outer(time, time) / 365.25
        diffusion = jnp.insert(3 * values["drift"] ** 2, 0, 0.0)[image] * (image[:, None] == image)
        covariance += diffusion * (first**2 * last / 2 - first**3 / 6)
        covariance += jnp.diag(values["jitter"][image * k + band] ** 2)
    for i, b in np.ndindex(len(lc.images), k):
        rows = (image == i) & (band == b)
        if orders is None:
            columns += [1.0 * rows, rows * time][: 1 + (i > 0)]
            means += [lc.value[rows].mean(), 0.0][: 1 + (i > 0)]
            precisions += [0.0, SLOPE_SD**-2][: 1 + (i > 0)]
        else:
            scaled = np.interp(time, time[rows][[0, -1]], [-1, 1])
            columns += list(legvander(scaled, orders(i, b)).T * rows)
            means += [lc.value[rows].mean()] + [0.0] * orders(i, b)
            precisions += [BETA_SD**-2] * (orders(i, b) + 1)
    design = np.stack(columns, axis=1)
    return oracle.log_marginal(lc.value, covariance, design, np.array(means), np.array(precisions))


def filtered(model, lc):
    data = model.prepare(lc)
    return jax.jit(jax.value_and_grad(lambda values: log_marginal(model.system(values, data))))


@pytest.mark.parametrize("microlensing", ["smooth", "poly:2"])
@pytest.mark.parametrize(("images", "k"), [(2, 1), (2, 3), (4, 1), (4, 3)])
def test_likelihood_and_gradient_match_a_dense_gaussian(microlensing, images, k):
    orders = None if microlensing == "smooth" else lambda *_: 2
    lc, values = lens_case(images, k)
    ours = filtered(Lens(microlensing=microlensing).plain(), lc)
    theirs = jax.jit(jax.value_and_grad(lambda values: dense(lc, values, orders)))

    (value, gradient), (expected, slope) = ours(values), theirs(values)
    assert value == pytest.approx(float(expected), rel=1e-8)
    slope["rho"] = (slope["rho"] + slope["rho"].T) / 2
    for name in values:
        np.testing.assert_allclose(gradient[name], slope[name], rtol=1e-5, atol=1e-6, err_msg=name)

    tied = values | {"delay": np.floor(values["delay"] / 10) * 10 + 10}
    assert len(np.unique(lc.time - np.append(0, tied["delay"])[lc.image_index])) < len(lc)
    value, gradient = ours(tied)
    assert value == pytest.approx(float(theirs(tied)[0]), rel=1e-8)
    assert all(np.isfinite(part).all() for part in gradient.values())


def test_each_image_and_band_can_have_its_own_order_and_any_image_can_lead():
    lc, values = lens_case(2, 3)
    model = Lens(microlensing="poly:1,B=3,B/r=0", reference="B").plain()
    expected = dense(lc, values, lambda i, b: 1 if i == 0 else 0 if b == 1 else 3, reference=1)
    assert filtered(model, lc)(values)[0] == pytest.approx(float(expected), rel=1e-8)


def test_it_is_an_ordinary_numpyro_model():
    lc, _ = lens_case(2, 1)
    model = Lens(microlensing="poly:2", window=(390, 450)).plain()

    @jax.jit
    def sites(key):
        trace = handlers.trace(handlers.seed(model, key)).get_trace(lc)
        return {name: trace[name]["value"] for name in ("delay", "beta", "sigma", "tau")}

    drawn = sites(jax.random.key(0))
    assert 390 < drawn["delay"][0] < 450
    assert drawn["beta"].shape == (6,)
    assert drawn["beta"][3] - drawn["beta"][0] == pytest.approx(0.3, abs=1.0)


def test_the_default_window_keeps_a_useful_overlap():
    time = np.append(np.linspace(0, 1000, 11), np.linspace(200, 700, 11))
    lc = jaxdrw.LightCurve(time, np.zeros(22), np.ones(22), image=np.repeat(["A", "B"], 11))
    assert Lens().observation.shift_window(lc) == pytest.approx((-650, 550))


def test_flux_becomes_magnitudes_and_faint_points_are_counted():
    flux, error = np.array([100.0, 10, -1, 1.5, 10, 10]), np.ones(6)
    lc = jaxdrw.LightCurve(np.arange(6), flux, error, image=list("AAAABB"), unit="flux")
    converted = to_magnitudes(lc)
    np.testing.assert_allclose(converted.value - converted.value[1], [-2.5, 0, 0, 0], atol=1e-12)
    np.testing.assert_allclose(converted.error[:2], [0.010857, 0.10857], rtol=1e-4)
    assert (converted.unit, list(converted.dropped.values())) == ("mag", [2])
    with pytest.raises(jaxdrw.InputError, match="No flux of image A"):
        to_magnitudes(lc.replace(value=flux * (lc.image == "B")))


def test_the_default_model_and_its_gradient_match_a_dense_gaussian():
    lc, values = lens_case(3, 1)
    lc = lc.replace(instrument=np.where(np.arange(len(lc)) % 4 == 0, "small", "large"))
    values |= {"smoothing": 6.0, "contrast": np.array([0.8, 1.3]), "red_tau": 20.0}
    values |= {"drift": np.array([0.1, 0.2, 0.05]), "red_rms": np.array([0.01, 0.03, 0.02])}
    values |= {"instrument_jitter": np.array([0.04, 0.01, 0.02])}
    image, time, small = lc.image_index, lc.time - lc.time[0], lc.instrument == "small"
    same_image, members = image[:, None] == image, np.eye(3)[image]
    ranges = [np.ptp(lc.value[image == at]) + np.median(lc.error) for at in range(3)]
    design = np.hstack([members, members[:, 1:] * time[:, None], members * small[:, None]])
    precision = np.concatenate([np.zeros(3), np.full(2, SLOPE_SD**-2), np.power(ranges, -2.0)])

    def expected(values):
        shifted = time - jnp.append(0.0, values["delay"])[image]
        gap, slow = abs(shifted[:, None] - shifted), 1 / values["tau"][0]
        fast = slow + 1 / values["smoothing"]
        source = fast * jnp.exp(-slow * gap) - slow * jnp.exp(-fast * gap)
        source *= values["sigma"][0] ** 2 * fast / (2 * slow * (fast**2 - slow**2))
        contrast = jnp.append(1.0, values["contrast"])[image]
        first, last = np.minimum.outer(time, time) / 365.25, np.maximum.outer(time, time) / 365.25
        alone = 3 * values["drift"][image] ** 2 * (first**2 * last / 2 - first**3 / 6)
        alone += values["red_rms"][image] ** 2 * jnp.exp(-gap / values["red_tau"])
        jitter = jnp.where(small, values["instrument_jitter"][image], values["jitter"][image])
        covariance = contrast[:, None] * source * contrast + same_image * alone
        covariance += jnp.diag(lc.error**2 + jitter**2)
        return oracle.log_marginal(lc.value, covariance, design, 19.0 * (precision == 0), precision)

    value, gradient = filtered(Lens(), lc)(values)
    wanted, slope = jax.jit(jax.value_and_grad(expected))(values)
    assert value == pytest.approx(float(wanted), rel=1e-8)
    for name in values.keys() - {"rho"}:
        np.testing.assert_allclose(gradient[name], slope[name], rtol=1e-5, atol=1e-6, err_msg=name)


def test_the_prior_of_the_delays_is_cauchy_for_each_pair_and_proper():
    window, grid = np.array([-3000.0, 3000.0]), np.linspace(-3000, 3000, 6001)
    density = np.exp(log_delay_prior(grid[:, None], window, np)) / 6000
    np.testing.assert_allclose(density, stats.cauchy(scale=50).pdf(grid), rtol=0.05)
    window, grid = window / 20, grid[::40] / 20
    plane = np.stack(np.meshgrid(grid, grid), axis=-1)
    assert np.exp(log_delay_prior(plane, window, np)).mean() == pytest.approx(1, abs=0.03)
    from_a, from_b = np.array([20.0, -50.0]), np.array([-20.0, -70.0])
    assert log_delay_prior(from_a, window, np) == pytest.approx(log_delay_prior(from_b, window, np))


def test_short_delays_are_favoured_unless_there_is_a_window_or_the_papers_priors():
    lc = lens_case(2, 1)[0]
    for options, favours in (
        ({}, True),
        ({"window": (-9, 9)}, False),
        ({"microlensing": "poly:1"}, True),
        ({"source": jaxdrw.DRW(priors="paper")}, False),
    ):
        model = Lens(intercalibrate=False, **options)
        near, far = model.observation.log_shift_prior(
            np.array([[1.0], [8.0]]), model.prepare(lc), np
        )
        assert (near > far) == favours
