import numpy as np
import pytest
from scipy import integrate, stats

from jaxdrw.models.parts.errors import StudentT
from jaxdrw.results.checks.residual_tests import unweighted_residuals
from jaxdrw.results.loo import left_out_densities, one_step_densities
from jaxdrw.results.predictions.reconstruct import rows_at
from tests.result_cases import dense, draw_of, known, noise_of


def left_out(result, values):
    """Each point's error, and the variance of its signal, from a solve without that point."""
    mean, signal = dense(result, values, rows_at(np.zeros(0), 0))
    covariance = signal + np.diag(noise_of(result, values) / values.get("weight", 1.0))
    residual = result.lightcurve.value - mean
    for i, rest in enumerate(~np.eye(len(mean), dtype=bool)):
        gain = np.linalg.solve(covariance[rest][:, rest], signal[rest, i])
        yield residual[i] - gain @ residual[rest], signal[i, i] - gain @ signal[rest, i]


def convolution(error, signal, noise, nu):
    """A normal signal plus a Student-t error, integrated over the signal."""
    sd, t = signal**0.5, stats.t(nu, scale=noise**0.5)
    x = np.linspace(-12 * sd, 12 * sd, 40001)
    return np.log(integrate.trapezoid(stats.norm.pdf(x, 0, sd) * t.pdf(error - x), x))


@pytest.mark.parametrize("kind", ["walk", "lens", "gamma"])
def test_densities_match_leaving_each_point_out(kind):
    result = known(kind, 8)
    values = draw_of(result, 5)
    error, signal = np.transpose(list(left_out(result, values)))
    wanted = stats.norm.logpdf(error, 0, np.sqrt(signal + noise_of(result, values)))
    np.testing.assert_allclose(left_out_densities(result)[0, 5], wanted, rtol=1e-8, atol=1e-9)


def test_student_densities_integrate_over_the_left_out_weight():
    result = known("student", 8)
    values = draw_of(result, 2)
    pairs = zip(left_out(result, values), noise_of(result, values), strict=True)
    wanted = [convolution(*own, noise, 4.0) for own, noise in pairs]
    np.testing.assert_allclose(left_out_densities(result)[0, 2], wanted, rtol=0, atol=1e-7)


@pytest.mark.parametrize("nu", [1.0, 4.0, 200.0])
def test_the_integral_holds_for_wild_points_and_any_nu(nu):
    error, one = np.array([0.0, 1.0, 20.0, 1000.0]), np.ones(4)
    found = StudentT(nu).log_density(error, 0 * one, one)
    np.testing.assert_allclose(found, stats.t.logpdf(error, nu), rtol=0, atol=1e-6)
    wanted = [convolution(e, 200.0**2, 1.0, nu) for e in error]
    np.testing.assert_allclose(
        StudentT(nu).log_density(error, 200**2 * one, one), wanted, atol=1e-6
    )


def test_drawn_residuals_leave_out_a_points_own_weight():
    result = known("student")
    error, signal = np.transpose(list(left_out(result, result.centre)))
    wanted = error / np.sqrt(signal + noise_of(result, result.centre))
    np.testing.assert_allclose(unweighted_residuals(result), wanted, rtol=1e-8)


def test_one_step_terms_add_up_to_the_likelihood():
    result = known("walk")
    assert one_step_densities(result).sum() == pytest.approx(result.log_likelihood, abs=1e-9)
