"""Batches of walks, by each width of the C++ kernel and by the scans, against a dense Gaussian."""

import os
import shutil

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import jaxdrw
from jaxdrw.errors import InputError
from jaxdrw.options import LANES, LANES_VARIABLE
from jaxdrw.runtime import simd
from jaxdrw.statespace.equations import Equation, as_drift, seen_by_band, stationary_process
from jaxdrw.statespace.kalman import run_both_ways
from jaxdrw.statespace.likelihood import coefficients, log_marginal
from jaxdrw.statespace.processes import independent_sum, steps_between
from jaxdrw.statespace.system import System
from tests import oracle

N, OBJECTS, PROPER = 30, 11, np.array([False, True, True])
HAS_COMPILER = bool(shutil.which(os.environ.get("CXX", "c++").split()[0]))


@pytest.fixture(params=LANES)
def path(request, monkeypatch):
    monkeypatch.setenv(LANES_VARIABLE, request.param)
    if request.param != "off" and not simd.is_on():
        pytest.skip("the C++ kernel was not built")
    return request.param


@pytest.mark.skipif(not (HAS_COMPILER or "JAXDRW_NEEDS_KERNEL" in os.environ), reason="no compiler")
def test_the_kernel_was_built(monkeypatch):
    monkeypatch.delenv(LANES_VARIABLE, raising=False)
    assert simd.is_on(), simd.describe()


def batch(seed, k, count=OBJECTS, log10_tau=(-1, 5)):
    """Objects of unequal lengths, with ties and masked rows: their numbers, and their layout."""
    rng = np.random.default_rng(seed)
    tau = 10 ** rng.uniform(*log10_tau, (count, k))
    numbers = {
        "time": np.sort(rng.integers(0, 60, (count, N)) * 7.3),
        "sigma": rng.uniform(0.1, 0.3, (count, k)) / np.sqrt(tau),
        "tau": tau,
        "root": np.linalg.cholesky([oracle.random_correlation(rng, k) for _ in range(count)]),
        "shared": rng.normal(0, 0.1, (count, k)),
        "shared_rate": rng.uniform(0.001, 0.1, (count, 1)),
        "value": rng.normal(0, 0.2, (count, N)),
        "noise": rng.uniform(0.02, 0.1, (count, N)) ** 2,
        "design": rng.normal(size=(count, N, len(PROPER))),
        "prior_mean": rng.normal(0, 0.1, (count, len(PROPER))),
        "precision": rng.uniform(10, 100, (count, len(PROPER))),
    }
    observed = (np.arange(N) < rng.integers(8, N + 1, (count, 1))) & (rng.random((count, N)) < 0.9)
    return numbers, (rng.integers(0, k, (count, N)), observed)


def system(x, layout, has_shared):
    (band, observed), steps = layout, steps_between(x["time"])
    walks = Equation(
        -1 / x["tau"][:, None, None], x["sigma"][:, None], jnp.ones((len(x["tau"]), 1))
    )
    terms = [stationary_process(steps, band, walks, x["root"] @ x["root"].T)]
    if has_shared:
        drift, loading = as_drift(x["shared_rate"]), x["shared"][:, None]
        terms.append(seen_by_band(steps, drift, band, loading, jnp.ones((1, 1))))
    rows = (x["value"], x["noise"], observed, x["design"])
    prior = (x["prior_mean"], x["precision"] * PROPER)
    return System(independent_sum(terms), *rows, *prior, jnp.arange(N))


def covariance(x, layout, has_shared):
    """A row that is not observed becomes an independent one of unit variance."""
    (band, observed), time = layout, x["time"]
    signal = oracle.walk_covariance(x["sigma"], x["tau"], x["root"] @ x["root"].T, time, band)
    if has_shared:
        loading = x["shared"][band]
        signal += (
            loading[:, None] * loading * jnp.exp(-abs(time[:, None] - time) * x["shared_rate"])
        )
    return jnp.where(observed[:, None] & observed, signal + jnp.diag(x["noise"]), np.eye(N))


def dense(x, layout, has_shared):
    design, observed = x["design"] * layout[1][:, None], layout[1]
    spread = (design[:, PROPER] / x["precision"][PROPER]) @ design[:, PROPER].T
    residual, flat = observed * x["value"] - design @ x["prior_mean"], np.zeros(1)
    whole = covariance(x, layout, has_shared) + spread
    found = oracle.log_marginal(residual, whole, design[:, ~PROPER], flat, flat)
    return found + jnp.sum(~observed) * np.log(2 * np.pi) / 2


def filtered(x, layout, has_shared):
    return log_marginal(system(x, layout, has_shared))


def mapped(function, has_shared=False):
    return jax.jit(jax.vmap(lambda x, layout: function(x, layout, has_shared)))


DENSE = {shared: mapped(jax.value_and_grad(dense), shared) for shared in (False, True)}


def assert_close(found, expected, rtol=1e-7):
    for name, part in expected.items():
        assert_allclose(found[name], part, rtol, 1e-8 * (1 + abs(part).max()), err_msg=name)


@pytest.mark.parametrize(
    ("k", "has_shared"), [(1, False), (1, True), (3, False), (4, True), (6, False), (7, True)]
)
def test_the_likelihood_and_its_gradient_in_every_input(path, k, has_shared):
    numbers, layout = batch(k, k)
    function = mapped(jax.value_and_grad(filtered), has_shared)
    assert (simd.TARGET in function.lower(numbers, layout).as_text()) == (path != "off")
    (value, gradient), (expected, slopes) = (
        f(numbers, layout) for f in (function, DENSE[has_shared])
    )
    assert_allclose(value, expected, rtol=1e-10)
    assert_allclose(mapped(filtered, has_shared)(numbers, layout), expected, rtol=1e-10)
    assert_close(gradient, {name: slopes[name] for name in slopes if name != "time"})


@pytest.mark.parametrize("k", [4, 11, 17, 21])
def test_any_number_of_bands(k):
    numbers, layout = batch(k, k, 3)
    numbers["time"] = numbers["time"] + np.arange(N) / 10  # at a tie, time has no gradient
    found, expected = (f(numbers, layout) for f in (mapped(jax.grad(filtered)), DENSE[False]))
    assert_close(found, expected[1])


_SEARCHED = {}


@given(seed=st.integers(0, 2**32 - 1), longest=st.floats(-3, 7), has_shared=st.booleans())
def test_any_timescales(seed, longest, has_shared):
    numbers, layout = batch(seed, 2, log10_tau=(-3.5, longest))
    numbers["time"] = numbers["time"] + np.arange(N) / 10
    function = _SEARCHED.setdefault(has_shared, mapped(jax.value_and_grad(filtered), has_shared))
    (value, gradient), (expected, slopes) = (
        f(numbers, layout) for f in (function, DENSE[has_shared])
    )
    assert_allclose(value, expected, rtol=1e-9)
    assert_close(gradient, slopes, rtol=1e-6)


@pytest.mark.parametrize("has_shared", [False, True])
def test_the_coefficients_and_both_passes(path, has_shared):
    def by_filter(*arguments):
        one = system(*arguments)
        beta, (earlier, later) = coefficients(one), run_both_ways(one)
        found = {"mean": beta.mean, "covariance": beta.root @ beta.root.T}
        return found | earlier._asdict() | later._asdict()

    numbers, layout = batch(5, 3)
    found = mapped(by_filter, has_shared)(numbers, layout)
    in_turn = jax.lax.map(lambda one: by_filter(*one, has_shared), (numbers, layout))
    assert_close(found, in_turn, rtol=1e-9)
    inverse = np.linalg.inv(mapped(covariance, has_shared)(numbers, layout))
    inverse *= layout[1][:, None] * layout[1][..., None]
    design, precision = numbers["design"], numbers["precision"] * PROPER
    spread = np.linalg.inv(design.mT @ inverse @ design + precision[:, None] * np.eye(len(PROPER)))
    pull = design.mT @ inverse @ numbers["value"][..., None]
    mean = spread @ (pull + (precision * numbers["prior_mean"])[..., None])
    expected = {"covariance": spread, "mean": mean[..., 0]}
    assert_close(found, expected | {"inverse_diagonal": np.diagonal(inverse, 0, 1, 2)})
    assert_allclose(found["solved"][..., 1:], inverse @ design, rtol=1e-7, atol=1e-8)


@pytest.mark.parametrize(
    ("name", "bad"), [("value", np.nan), ("noise", -1e6), ("tau", np.nan), ("sigma", np.inf)]
)
def test_a_bad_object_gives_nan_and_leaves_the_others_as_they_were(path, name, bad):
    numbers, layout = batch(0, 3)
    function = mapped(jax.value_and_grad(filtered))
    before = function(numbers, layout)
    numbers[name][2] = bad
    after, others = function(numbers, layout), np.arange(OBJECTS) != 2
    assert np.isnan(after[0][2])
    for old, new in zip(*map(jax.tree.leaves, (before, after)), strict=True):
        assert_array_equal(new[others], old[others])


def test_an_object_does_not_depend_on_its_place_or_its_company(path):
    inputs, function = batch(1, 3), mapped(jax.value_and_grad(filtered))
    order = np.array([7, 2, 10])
    whole, few = function(*inputs), function(*jax.tree.map(lambda part: part[order], inputs))
    for expected, found in zip(*map(jax.tree.leaves, (whole, few)), strict=True):
        assert_allclose(found, expected[order], rtol=1e-11, atol=1e-11)


def test_nested_maps_that_share_some_inputs(path):
    numbers, layout = batch(2, 3, 3)
    factors = np.array([0.5, 1.0, 2.0, 4.0, 8.0])

    def table(function):
        def scaled(factor, x, layout):
            return jax.value_and_grad(lambda tau: function(x | {"tau": tau}, layout, False))(
                factor * x["tau"]
            )

        inner = jax.vmap(scaled, (None, 0, 0))
        return jax.jit(jax.vmap(inner, (0, None, None)))(factors, numbers, layout)

    for found, expected in zip(table(filtered), table(dense), strict=True):
        assert_allclose(found, expected, rtol=1e-7, atol=1e-10)


@pytest.mark.parametrize("second", [jax.jacfwd, jax.jacrev])
@pytest.mark.parametrize("is_outside", [False, True])
def test_second_derivatives_inside_and_outside_the_map(second, is_outside):
    numbers, layout = batch(3, 2, 3, (1, 3))

    def curvature(function):
        def of_one(tau, x, layout):
            return function(x | {"tau": tau}, layout, False)

        if not is_outside:
            return jax.jit(jax.vmap(second(jax.grad(of_one))))(numbers["tau"], numbers, layout)
        total = jax.grad(lambda tau: jax.vmap(of_one)(tau, numbers, layout).sum())
        return jax.jit(second(total))(numbers["tau"])

    assert_allclose(curvature(filtered), curvature(dense), rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("wrap", ["jit", "scan", "checkpoint"])
@pytest.mark.parametrize("second", [jax.jacfwd, jax.jacrev])
def test_second_derivatives_of_a_batched_process_inside_other_transformations(wrap, second):
    curves = [oracle.random_case(seed, 2, 12)[1] for seed in range(3)]
    params, rows = oracle.random_case(0, 2, 12)[0], jaxdrw.stack(curves)

    def by_batch(factor):
        at = jaxdrw.Params(params.mu, params.sigma, factor * params.tau, params.rho)
        gp = jaxdrw.GaussianProcess(at, rows.time, rows.band, rows.error, mask=rows.mask)
        return gp.log_prob(rows.value).sum()

    def by_dense(factor):
        at = jaxdrw.Params(params.mu, params.sigma, factor * params.tau, params.rho)
        return sum(oracle.log_likelihood(at, lc) for lc in curves)

    wrapped = {
        "jit": jax.jit(by_batch),
        "scan": lambda factor: jax.lax.map(by_batch, factor[None])[0],
        "checkpoint": jax.checkpoint(by_batch),
    }[wrap]
    assert (simd.TARGET in jax.jit(jax.grad(wrapped)).lower(1.5).as_text()) == simd.is_on()
    found, expected = (jax.jit(second(jax.grad(f)))(1.5) for f in (wrapped, by_dense))
    assert_allclose(found, expected, rtol=1e-7)


def test_an_empty_batch():
    assert mapped(filtered)(*jax.tree.map(lambda part: part[:0], batch(0, 2))).shape == (0,)


def test_the_floating_point_mode_is_left_alone(path):
    mapped(filtered)(*batch(0, 2))
    assert np.float64(1e-310) * np.float64(0.5) > 0


def test_an_unknown_value_of_the_variable_is_refused(monkeypatch):
    monkeypatch.setenv(LANES_VARIABLE, "sse")
    with pytest.raises(InputError, match=LANES_VARIABLE):
        simd.is_on()
