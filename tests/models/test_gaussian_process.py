from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from numpyro.infer import MCMC, NUTS, SVI, Predictive, Trace_ELBO, autoguide
from scipy import stats

import jaxdrw
from jaxdrw import DHO, DRW, GaussianProcess, InputError, KernelParams, Params
from jaxdrw.results.storage.arviz_data import _arviz, psis_loo
from tests import cases, oracle

N, K = 14, 2
KEY = jax.random.key(0)
WALK = {"sigma": 0.03, "tau": 60.0}
OSCILLATOR = {"rms": 0.15, "damping_ratio": 0.6, "natural_period": 90.0, "tau_perturb": 5.0}
KERNELS = {
    "walk": (DRW(), {"": WALK}),
    "oscillator": (DHO(), {"": OSCILLATOR}),
    "sum": (DRW() + DHO(), {"_1": WALK, "_2": OSCILLATOR}),
}


def case(kernel, seed, *, ties=True):
    """Every argument by name. The times are unsorted, and the masked rows hold NaN."""
    rng = np.random.default_rng(seed)
    given = {"mu": rng.uniform(18, 20, K), "jitter": rng.uniform(0.01, 0.03, K)}
    for suffix, usual in KERNELS[kernel][1].items():
        given |= {name + suffix: at * rng.uniform(0.7, 1.4, K) for name, at in usual.items()}
        given["rho" + suffix] = oracle.random_correlation(rng, K)
    time = 58000 + rng.uniform(0, 300, N)
    band, mask = rng.integers(0, K, N), rng.permutation(N) > 2
    rows = {
        "time": rng.choice(time, N) if ties else time,
        "error": rng.uniform(0.01, 0.05, N),
        "mean": rng.normal(0, 0.1, N),
        "value": given["mu"][band] + rng.normal(0, 0.2, N),
    }
    given |= {name: np.where(mask, row, np.nan) for name, row in rows.items()}
    return given, np.where(mask, band, -99), mask


def process(kernel, given, band, mask):
    model = KERNELS[kernel][0]
    params = KernelParams(model, {name: given[name] for name in given.keys() & model.parameters})
    return GaussianProcess(params, given["time"], band, given["error"], given["mean"], mask)


def signal_covariance(kernel, given, time, band):
    total = 0
    for suffix, usual in KERNELS[kernel][1].items():
        term = {name: given[name + suffix] for name in (*usual, "rho")}
        if usual is WALK:
            total += np.asarray(oracle.walk_covariance(**term, time=time, band=band))
        else:
            total += oracle.dho_covariance(term, time, band)
    return total


def dense(kernel, given, band, mask):
    """The mean and covariance of the rows that count."""
    band = band[mask]
    noise = np.diag(given["error"][mask] ** 2 + given["jitter"][band] ** 2)
    covariance = signal_covariance(kernel, given, given["time"][mask], band) + noise
    return given["mu"][band] + given["mean"][mask], covariance


def dense_density(kernel, given, band, mask):
    return stats.multivariate_normal.logpdf(given["value"][mask], *dense(kernel, given, band, mask))


def batch(kernel, count):
    return jax.tree.map(lambda *parts: np.stack(parts), *(case(kernel, s) for s in range(count)))


@pytest.mark.parametrize("kernel", KERNELS)
def test_densities_match_a_dense_gaussian_in_a_batch_whether_traced_or_not(kernel):
    def density(given, band, mask):
        return process(kernel, given, band, mask).log_prob(given["value"])

    expected = [dense_density(kernel, *case(kernel, seed)) for seed in range(4)]
    arrays = batch(kernel, 4)
    assert_allclose(density(*arrays), expected, rtol=1e-9)
    assert_allclose(jax.jit(jax.vmap(density))(*arrays), expected, rtol=1e-9)


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_gradient_in_every_argument_matches_a_dense_gaussian(kernel):
    @jax.jit
    @jax.grad
    def gradient(given, band, mask):
        return process(kernel, given, band, mask).log_prob(given["value"])

    for ties in (False, True):
        given, band, mask = case(kernel, 5, ties=ties)
        found, rng = gradient(given, band, mask), np.random.default_rng(0)
        for name, at in given.items():
            step = 1e-4 * rng.normal(size=at.shape) * np.minimum(np.nan_to_num(abs(at)), 10)
            if name.startswith("rho"):
                step = 1e-5 * (1 - np.eye(K))
            elif name == "time" and ties:  # a tie is a kink, so move tied rows together
                step = 1e-3 * np.sin(np.nan_to_num(at))
            steps = jax.tree.map(np.zeros_like, given) | {name: step}
            change = oracle.change_along(
                partial(dense_density, kernel, band=band, mask=mask), given, steps
            )
            assert np.sum(found[name] * step) == pytest.approx(change, rel=1e-5, abs=1e-10), name
        assert not any(np.any(found[name][~mask]) for name in ("time", "error", "mean", "value"))


def test_a_delay_of_ones_own_has_the_dense_hessian():
    given, band, mask = case("walk", 1, ties=False)
    rows = {name: given[name][mask] for name in ("time", "error", "value")}
    band, image = band[mask], np.arange(mask.sum()) % 2

    def moved(x):
        params = Params(given["mu"], given["sigma"], given["tau"] * jnp.exp(x[1]), given["rho"])
        return params, rows["time"] - x[0] * image, rows["error"] * jnp.exp(x[2])

    def ours(x):
        params, time, error = moved(x)
        return GaussianProcess(params, time, band, error).log_prob(rows["value"])

    def theirs(x):
        params, time, error = moved(x)
        signal = oracle.walk_covariance(params.sigma, params.tau, params.rho, time, band)
        return oracle.log_density(rows["value"], given["mu"][band], signal + jnp.diag(error**2))

    x = np.array([71.3, 0.1, 0.2])
    found, expected = (jax.jit(jax.hessian(function))(x) for function in (ours, theirs))
    assert_allclose(found, expected, rtol=1e-7, atol=1e-10)


@pytest.mark.parametrize("kernel", KERNELS)
def test_predictions_and_left_out_densities_match_a_dense_gaussian(kernel):
    arrays, new_band, new_mean = batch(kernel, 2), np.array([1, 0, 0, 1]), np.arange(4.0)
    tied = arrays[0]["time"][0][arrays[2][0]][0]
    new_time = np.array([58400.0, tied, 57900.0, 58150.0])
    gp, value = process(kernel, *arrays), arrays[0]["value"]
    predicted, left_out = gp.predict(value, new_time, new_band, new_mean), gp.leave_one_out(value)
    drawn = gp.sample_given(KEY, value, new_time, new_band, new_mean, (4000,))
    for seed in range(2):
        given, band, mask = case(kernel, seed)
        (mean, covariance), n = dense(kernel, given, band, mask), mask.sum()
        places = np.append(given["time"][mask], new_time), np.append(band[mask], new_band)
        joint, residual = signal_covariance(kernel, given, *places), given["value"][mask] - mean
        gain = np.linalg.solve(covariance, joint[:n, n:]).T
        centre = given["mu"][new_band] + new_mean + gain @ residual
        spread = joint[n:, n:] - gain @ joint[:n, n:]
        assert_allclose(predicted.mean[seed], centre, rtol=1e-9)
        assert_allclose(predicted.variance[seed], np.diag(spread), rtol=1e-7)
        assert_standard_normal(drawn[:, seed], centre, spread)
        inverse = np.linalg.inv(covariance)
        sd = np.diag(inverse) ** -0.5
        expected = stats.norm.logpdf(inverse @ residual * sd**2, scale=sd)
        assert_allclose(left_out[seed][mask], expected, rtol=1e-8)
        assert not left_out[seed][~mask].any()


def assert_standard_normal(drawn, mean, covariance):
    white = np.linalg.solve(np.linalg.cholesky(covariance), (np.asarray(drawn) - mean).T)
    error = len(drawn) ** -0.5
    assert abs(white.mean(axis=1)).max() < 4.5 * error
    assert (
        abs((np.cov(white) - np.eye(len(mean))) / (1 + np.eye(len(mean))) ** 0.5).max()
        < 4.5 * error
    )


@pytest.mark.parametrize("kernel", KERNELS)
def test_draws_have_the_dense_covariance(kernel):
    gp = process(kernel, *batch(kernel, 2))
    drawn = np.asarray(gp.sample(KEY, (4000,)))
    assert drawn.shape == (4000, 2, N)
    for seed in range(2):
        mask = case(kernel, seed)[2]
        mean, covariance = dense(kernel, *case(kernel, seed))
        assert_standard_normal(drawn[:, seed, mask], mean, covariance)
        assert not drawn[:, seed, ~mask].any()
        if kernel == "sum":
            assert_allclose(gp.mean[seed][mask], mean)
            assert_allclose(gp.variance[seed][mask], np.diag(covariance))


def test_draws_and_predictions_can_be_differentiated():
    given, band, mask = case("walk", 2)

    def total(given):
        gp = process("walk", given, band, mask)
        predicted = gp.predict(given["value"], 58100.0, 1, 0.0)
        return jnp.sum(gp.sample(KEY) ** 2) + predicted.mean[0] + 100 * predicted.variance[0]

    both = jax.jit(jax.value_and_grad(total))
    steps = jax.tree.map(np.zeros_like, given) | {n: 1e-4 * given[n] for n in ("tau", "sigma")}
    gradient = both(given)[1]
    expected = oracle.change_along(lambda moved: float(both(moved)[0]), given, steps)
    assert sum(np.sum(gradient[n] * steps[n]) for n in steps) == pytest.approx(expected, rel=1e-6)


@given(st.integers(0, 10**6), st.sampled_from([0.0, -99.0, 1e30, np.inf]))
def test_the_order_of_rows_and_the_contents_of_masked_rows_do_not_matter(seed, filler):
    given, band, mask = case("walk", seed)
    order = np.random.default_rng(seed).permutation(N) if seed % 2 else np.argsort(given["time"])
    rows = {n: np.where(mask, given[n], filler)[order] for n in ("time", "error", "mean", "value")}
    found = process("walk", given | rows, band[order], mask[order]).log_prob(rows["value"])
    assert found == pytest.approx(dense_density("walk", given, band, mask), rel=1e-9)


def test_batch_axes_broadcast_and_a_last_axis_of_one_is_shared_by_the_bands():
    lc, taus = cases.curve(), np.array([30.0, 60.0, 90.0])
    gp = GaussianProcess(replace(cases.TRUTH, tau=taus[:, None]), lc.time, lc.band_index, lc.error)
    values = lc.value + np.array([0.0, 0.1])[:, None, None]
    assert (gp.batch_shape, gp.event_shape) == ((3,), (len(lc),))
    expected = [
        [
            oracle.log_likelihood(replace(cases.TRUTH, tau=[tau] * 2), lc.replace(value=y[0]))
            for tau in taus
        ]
        for y in values
    ]
    assert_allclose(gp.log_prob(values), expected, rtol=1e-9)
    passed = jax.jit(lambda gp: gp.log_prob(lc.value))(gp)  # it is a pytree
    assert_allclose(passed, expected[0], rtol=1e-9)


def test_only_times_that_may_be_out_of_order_are_sorted():
    lc = cases.curve()

    def program(time=None, **options):
        def density(tau, traced):
            times = traced if time is None else time
            gp = GaussianProcess(replace(cases.TRUTH, tau=tau), times, 0, 0.02, **options)
            return gp.log_prob(lc.value)

        return str(jax.make_jaxpr(density)(cases.TRUTH.tau, lc.time))

    assert " sort[" in program()
    for text in (program(assume_sorted=True), program(lc.time), program(lc.time[::-1])):
        assert " sort[" not in text


def test_traced_faults_that_cannot_be_refused_give_nan_and_never_a_wrong_number():
    lc = cases.curve()

    @jax.jit
    def density(time, band):
        return GaussianProcess(cases.TRUTH, time, band, 0.02, assume_sorted=True).log_prob(lc.value)

    assert np.isfinite(density(lc.time, lc.band_index))
    assert np.isnan(density(lc.time[::-1], lc.band_index))
    assert np.isnan(density(lc.time, lc.band_index + 1))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"time": [1.0, np.nan, 3.0]}, r"time\[1\] is nan"),
        ({"time": 1.0}, "an entry for each point"),
        ({"time": [58000.0, 58001.0, 2458002.0]}, "JD"),
        ({"error": [[0.1, 0.1, 0.1], [0.1, 0.1, 0.0]]}, r"positive, but error\[1, 2\] is 0"),
        ({"error": [0.1, 0.1]}, r"error has shape \(2,\)"),
        ({"mean": np.inf}, "mean must be finite"),
        ({"band": [0, 1, 2]}, r"from 0 to 1.*band\[2\] is 2"),
        ({"band": ["g", "r", "g"]}, "band_index"),
        ({"mask": [1, 1, 0]}, "mask must be true"),
        ({"mask": np.ones((4, 3), bool), "mean": np.zeros((5, 1))}, r"mean has \(5,\), mask has"),
        ({"time": [2.0, 1.0, 3.0], "assume_sorted": True}, "not in order"),
        ({"value": [1.0, 2.0]}, "there are 3 times"),
        ({"value": [1.0, np.nan, 2.0]}, r"value\[1\] is nan"),
        ({"params": DRW()}, "Params or KernelParams, not a DRW"),
        ({"params": replace(cases.TRUTH, tau=[[1, 1], [1, -1]])}, r"positive, but \[1, 1\] is -1"),
        ({"params": Params(np.ones(7), 0.01, np.ones(7), 1.0), "band": 0}, r"mu\[\.\.\., None\]"),
    ],
)
def test_bad_arguments_are_named(change, message):
    arguments = {"params": cases.TRUTH, "time": [1.0, 2.0, 3.0], "band": [0, 1, 0], "error": 0.1}
    arguments |= change
    value = arguments.pop("value", np.ones(3))
    with pytest.raises(InputError, match=message):
        GaussianProcess(**arguments).log_prob(value)


def test_shapes_are_checked_when_traced_and_a_mean_is_not_forgotten():
    with pytest.raises(InputError, match=r"error has shape \(2,\)"):
        jax.jit(lambda error: GaussianProcess(cases.TRUTH, np.arange(3), 0, error).mean)(np.ones(2))
    gp = GaussianProcess(cases.TRUTH, np.arange(3), 0, 0.1, mean=np.arange(3))
    with pytest.raises(InputError, match="give one for the new points"):
        gp.predict(np.ones(3), [4.0], 0)


def test_stack_pads_unequal_curves_and_missing_bands():
    curves = {"a": cases.curve(1), "b": cases.curve(2, points=9).select(bands=["r"])}
    batch = jaxdrw.stack(curves)
    assert (batch.bands, batch.ids, batch.time.shape) == (("g", "r"), ("a", "b"), (2, 64))
    assert batch.mask.sum(axis=1).tolist() == [64, 9]
    found = jax.jit(
        lambda b: GaussianProcess(cases.TRUTH, b.time, b.band, b.error, mask=b.mask).log_prob(
            b.value
        )
    )(batch)
    alone = Params([19.5], [0.015], [80.0], [[1.0]])
    expected = map(oracle.log_likelihood, (cases.TRUTH, alone), curves.values())
    assert_allclose(found, list(expected), rtol=1e-9)
    assert jaxdrw.stack(curves.values(), bands=["r"]).mask.sum(axis=1).tolist() == [32, 9]
    for arguments, message in [
        ({"curves": curves, "bands": ["g"]}, "Object b has no point in g"),
        ({"curves": curves, "bands": ["i"]}, "some of g, r"),
        ({"curves": []}, "at least one"),
        ({"curves": ["a.csv"]}, "jaxdrw.read"),
        ({"curves": [curves["a"], curves["a"].to_flux()]}, "object 1 is in ujy"),
    ]:
        with pytest.raises(InputError, match=message):
            jaxdrw.stack(**arguments)


def hierarchy(batch, value=None):
    centre = numpyro.sample("centre", dist.Normal(-3.0, 2.0))
    with numpyro.plate("objects", len(batch)):
        sigma = jnp.exp(centre + 0.05 * numpyro.sample("deviation", dist.Normal()))
        params = replace(cases.TRUTH, sigma=sigma[:, None] * np.array([1, 0.75]))
        gp = GaussianProcess(params, batch.time, batch.band, batch.error, mask=batch.mask)
        numpyro.sample("y", gp, obs=value)
    if value is not None:
        numpyro.deterministic("left_out", gp.leave_one_out(value)[batch.mask])


@pytest.fixture(scope="module")
def objects():
    return jaxdrw.stack(cases.curve(seed, points=20 + 3 * seed) for seed in range(3))


@pytest.mark.slow
def test_nuts_and_loo_work_under_a_plate(objects):
    mcmc = MCMC(NUTS(hierarchy), num_warmup=100, num_samples=200, progress_bar=False)
    mcmc.run(KEY, objects, np.where(objects.mask, objects.value, np.nan))
    centre = mcmc.get_samples()["centre"]
    assert abs(centre.mean() - np.log(0.02)) < 3 * centre.std() < 0.4
    idata = _arviz().from_numpyro(mcmc, log_likelihood=True)
    idata.log_likelihood["y"] = idata.posterior["left_out"]
    loo = psis_loo(idata)
    assert loo.pointwise.shape == (objects.mask.sum(),)
    assert 0.3 < loo.effective_parameters < 3


@pytest.mark.slow
def test_svi_and_predictive_work_under_a_plate(objects):
    guide = autoguide.AutoNormal(hierarchy)
    svi = SVI(hierarchy, guide, numpyro.optim.Adam(0.05), Trace_ELBO())
    found = svi.run(KEY, 300, objects, objects.value, progress_bar=False)
    assert guide.median(found.params)["centre"] == pytest.approx(np.log(0.02), abs=0.3)
    drawn = Predictive(hierarchy, guide=guide, params=found.params, num_samples=50)(KEY, objects)
    assert drawn["y"].shape == (50, *objects.time.shape)
    g = objects.mask & (objects.band == 0)
    assert np.std(drawn["y"][:, g]) == pytest.approx(0.02 * 30**0.5, rel=0.3)


def test_the_form_for_an_accelerator_gives_the_same_densities(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    arrays = batch("walk", 5)
    expected = [dense_density("walk", *case("walk", seed)) for seed in range(5)]
    assert_allclose(process("walk", *arrays).log_prob(arrays[0]["value"]), expected, rtol=1e-9)
