import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxdrw
from jaxdrw.inference.lbfgs import minimise
from jaxdrw.inference.optimise import estimate
from tests.survey_cases import curve


def lowest(function, start, **options):
    options = {"tolerance": 1e-8, "most_evaluations": 500} | options
    return minimise(jax.value_and_grad(function), jnp.array(start), **options)


def test_lbfgs_follows_a_curved_valley_beside_a_region_of_nan():
    def rosenbrock(x):
        return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2 + 0 * jnp.log(1.05 - x[0])

    found = lowest(rosenbrock, [-1.2, 1.0])
    np.testing.assert_allclose(found.x, 1, atol=1e-6)
    assert found.evaluations < 150


def test_a_small_gradient_does_not_end_a_descent_with_far_to_fall():
    found = lowest(lambda x: jnp.sum(jnp.exp(-x)), [0.0], tolerance=1e-2)
    assert found.value < 1e-3


def test_a_descent_ends_when_rounding_hides_any_gain():
    found = lowest(lambda x: 1e6 + jnp.sum(jnp.cosh(x - 1)), [0.0, 3.0], tolerance=0.0)
    np.testing.assert_allclose(found.x, 1, atol=1e-4)
    assert found.evaluations < 20


def test_the_newton_step_makes_up_for_a_loose_tolerance_but_not_for_no_descent():
    model = jaxdrw.DRW(priors="quasar").plain()
    data = model.prepare(curve(0, "r"))
    at = jax.jit(lambda tolerance: estimate(model, data, tolerance=tolerance))
    exact, loose, none = jax.device_get([at(1e-9), at(3e-2), at(1e3)])
    assert loose.converged and loose.evaluations < exact.evaluations
    assert abs(loose.x - exact.x).max() < abs(loose.mode_x[0] - exact.x).max() / 10
    assert loose.log_density == pytest.approx(exact.log_density, abs=1e-5)
    assert not none.converged and none.log_density < exact.log_density - 0.01
