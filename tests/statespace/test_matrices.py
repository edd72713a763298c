import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg

from jaxdrw.statespace.matrices import cos_and_sin, exponentials, sylvester

STEPS = np.array([0.0, 1e-9, 0.01, 0.7, 3.0, 40.0, 900.0])
EXPONENTIALS = jax.jit(exponentials)
GRADIENT = jax.jit(jax.grad(lambda f, t, w: (w * exponentials(f[None], t)[:, 0]).sum(), (0, 1)))
# Critical damping, both sides of it by a hair, a ringing oscillator and a very stiff one.
DAMPING = st.sampled_from([1.0, 1 + 1e-9, 1 - 1e-9, 1e-3, 300.0]) | st.floats(0.05, 20)


def drift(omega, zeta, size):
    """An oscillator. A third state decays at its rate, so that three roots can meet."""
    full = np.array([[0, omega, 0], [-omega, -2 * zeta * omega, omega], [0, 0, -omega]])
    return full[:size, :size]


@pytest.mark.parametrize("size", [2, 3])
@given(omega=st.floats(0.003, 3), zeta=DAMPING)
def test_exponentials_and_their_gradients_match_scipys(size, omega, zeta):
    matrix = drift(omega, zeta, size)
    expected = linalg.expm(STEPS[:, None, None] * matrix)
    assert_allclose(EXPONENTIALS(matrix[None], STEPS)[:, 0], expected, atol=1e-10)
    weight = np.random.default_rng(0).normal(size=expected.shape)
    by_matrix, by_step = GRADIENT(matrix, STEPS, weight)
    pairs = zip(STEPS, weight, strict=True)
    exact = sum(t * linalg.expm_frechet(t * matrix.T, w, compute_expm=False) for t, w in pairs)
    assert_allclose(by_matrix, exact, atol=1e-8 * (1 + abs(exact).max()))
    assert_allclose(by_step, np.sum(weight * (matrix @ expected), axis=(1, 2)), atol=1e-8)


@pytest.mark.parametrize("size", [2, 3])
@given(first=DAMPING, second=DAMPING, omega=st.floats(0.003, 3))
def test_sylvesters_equation_is_solved(size, first, second, omega):
    a, b = drift(omega, first, size), drift(0.1, second, size)
    source = np.random.default_rng(0).normal(size=(size, size))
    expected = linalg.solve_sylvester(a, b.T, -source)
    assert_allclose(jax.jit(sylvester)(a, b, source), expected, atol=1e-8 * abs(expected).max())


def test_the_series_of_the_sine_and_the_cosine_is_exact():
    turns = np.append(np.random.default_rng(0).uniform(-3e4, 3e4, 1000), np.arange(-4, 5) / 4)
    angle = 2 * np.pi * (turns - np.round(turns))
    assert_allclose(cos_and_sin(turns), [np.cos(angle), np.sin(angle)], rtol=0, atol=3e-15)
