"""Functions of small matrices: exponentials, Sylvester equations, roots and least squares.

Nothing here diagonalises a matrix, so values and gradients stay exact where two roots meet.
"""

from __future__ import annotations

from functools import reduce
from math import factorial, pi
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from jaxdrw.runtime.cpu_rules import in_turn

_TERMS = 15  # of cosh √z and sinh √z/√z: the next is under 1e-17 for |z| ≤ π²
_SERIES = np.array(  # the third is the second's derivative; the highest power is first
    [
        [1 / factorial(2 * j), 1 / factorial(2 * j + 1), (j + 1) / factorial(2 * j + 3)]
        for j in reversed(range(_TERMS))
    ]
).T
_ORDER, _SMALL = 24, 2.0  # a Taylor series of this order is exact up to this norm


def exponentials(drift: Array, steps: Array) -> Array:
    """(n, k, p, p): exp(F t), for k stable matrices F, (k, p, p), and n steps t ≥ 0."""
    return _closed_form(drift, steps) if drift.shape[-1] == 2 else _by_squaring(drift, steps)


def sylvester(first: Array, second: Array, source: Array) -> Array:
    """The X of A X + X Bᵀ + C = 0, for stable A and B. Leading axes broadcast."""
    p = source.shape[-1]
    if p == 2:
        return _sylvester_of_two(first, second.mT, source)
    eye = jnp.eye(p)
    operator = (
        first[..., :, None, :, None] * eye[:, None, :]
        + eye[:, None, :, None] * second[..., None, :, None, :]
    )
    systems = operator.reshape(-1, p * p, p * p), -source.reshape(-1, p * p)
    return jax.vmap(solve)(*systems).reshape(source.shape)


@jax.custom_jvp
def cos_and_sin(turns: Array) -> tuple[Array, Array]:
    """Of an angle in whole turns. XLA vectorises this series, as it does not its own sines."""
    angle = 2 * pi * (turns - jnp.round(turns))
    even, odd = (reduce(lambda total, c: c - total * angle**2, row) for row in _SERIES[:2])
    return even, angle * odd


@cos_and_sin.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Any, Any]:
    (cos, sin), change = cos_and_sin(*primals), 2 * pi * tangents[0]
    return (cos, sin), (-sin * change, cos * change)


solve, invert, eigh = map(in_turn, (jnp.linalg.solve, jnp.linalg.inv, jnp.linalg.eigh))


@in_turn
def inverse_root(precision: Array) -> Array:
    """The upper triangular R for which R Rᵀ is the inverse of a positive definite matrix."""
    return solve_triangular(jnp.linalg.cholesky(precision), jnp.eye(len(precision)), lower=True).T


@jax.custom_jvp
def least_squares(columns: Array, target: Array) -> Array:
    """The c that brings c @ columns nearest to a target, for (p, m) columns that are independent.

    It calls no LAPACK, whose threads would hold up the chains of a sampler.
    """
    return _gram_schmidt(columns, target)[0]


@least_squares.defjvp
def _(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    c, residual, q, mixing = _gram_schmidt(*primals)
    d_columns, d_target = tangents
    moved = jnp.sum(q * (d_target - jnp.sum(c[:, None] * d_columns, axis=0)), axis=1)
    moved += jnp.sum(mixing * jnp.sum(d_columns * residual, axis=1), axis=1)
    return c, jnp.sum(moved[:, None] * mixing, axis=0)


def _gram_schmidt(columns: Array, target: Array) -> tuple[Array, Array, Array, Array]:
    """The solution, its residual, and orthonormal rows q = mixing @ columns."""
    p, m = columns.shape

    def step(rest: Array, j: Array) -> tuple[Array, Array]:
        unit = rest[j] * lax.rsqrt(jnp.sum(rest[j, :m] ** 2))
        return rest - jnp.sum(rest[:, :m] * unit[:m], axis=1, keepdims=True) * unit, unit

    start = jnp.hstack([jnp.vstack([columns, target]), jnp.eye(p + 1, p)])
    rest, units = lax.scan(step, start, jnp.arange(p))
    return -rest[p, m:], rest[p, :m], units[:, :m], units[:, m:]


def _closed_form(drift: Array, steps: Array) -> Array:
    """exp(F t) = c + s (F - m), where F's eigenvalues are m ± δ."""
    middle = _trace(drift) / 2
    gap = ((drift[:, 0, 0] - drift[:, 1, 1]) / 2) ** 2 + drift[:, 0, 1] * drift[:, 1, 0]  # δ²
    even, odd = _even_and_odd(middle, gap, _determinant(drift), steps[:, None])
    centred = drift - middle[:, None, None] * jnp.eye(2)
    return even[..., None, None] * jnp.eye(2) + odd[..., None, None] * centred


class _Parts(NamedTuple):
    """c and s, with what their derivatives need."""

    even: Array
    odd: Array
    even_rate: Array  # ∂c/∂t
    odd_rate: Array  # ∂s/∂t
    odd_by_middle: Array  # ∂s/∂m, at a fixed determinant
    odd_by_gap: Array  # ∂s/∂δ², at a fixed m


def _parts(middle: Array, gap: Array, determinant: Array, t: Array) -> _Parts:
    """c = exp(m t) cosh δt and s = exp(m t) sinh(δt)/δ, for δ² = m² - determinant of either sign.

    One series serves critical damping and, with whole turns taken off, every oscillation: XLA
    vectorises it, as it does not sines. The slow root comes from the determinant, since m + δ
    cancels under heavy damping.
    """
    safe = jnp.where(gap == 0, 1.0, gap)
    size, z = jnp.sqrt(jnp.abs(safe)), gap * t**2
    apart, turning = z > 1, z < -(pi**2)
    angle = size * t - 2 * pi * jnp.round(size * t / (2 * pi))
    z = jnp.where(apart, 0.0, jnp.where(turning, -(angle**2), z))
    cosh, sinh, slope = (reduce(lambda total, term: total * z + term, row) for row in _SERIES)
    slow_root, fast_root = determinant / (middle - size), middle - size
    slow, fast = jnp.exp(jnp.where(apart, slow_root, middle) * t), jnp.exp(fast_root * t)

    even = jnp.where(apart, (slow + fast) / 2, slow * cosh)
    odd = slow * sinh * jnp.where(turning, angle / size, t)
    odd = jnp.where(apart, (slow - fast) / (2 * size), odd)
    slow_rate, fast_rate = slow_root * slow, fast_root * fast
    even_rate = jnp.where(apart, (slow_rate + fast_rate) / 2, middle * even + gap * odd)
    odd_rate = jnp.where(apart, (slow_rate - fast_rate) / (2 * size), even + middle * odd)
    by_gap = jnp.where(apart | turning, (t * even - odd) / (2 * safe), slow * slope * t**3)
    by_middle = jnp.where(
        apart, (t * even_rate - middle * odd) / safe, t * odd + 2 * middle * by_gap
    )
    return _Parts(even, odd, even_rate, odd_rate, by_middle, by_gap)


@jax.custom_jvp
def _even_and_odd(middle: Array, gap: Array, determinant: Array, t: Array) -> tuple[Array, Array]:
    return _parts(middle, gap, determinant, t)[:2]


@_even_and_odd.defjvp
def _(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Any, Any]:
    """δ² follows from the other two, so its own change is not counted."""
    (middle, _, determinant, step), t, at = tangents, primals[3], _parts(*primals)
    even = t * at.odd_rate * middle - t * at.odd / 2 * determinant + at.even_rate * step
    odd = at.odd_by_middle * middle - at.odd_by_gap * determinant + at.odd_rate * step
    return at[:2], (even, odd)


def _by_squaring(drift: Array, steps: Array) -> Array:
    """Scaling and squaring of exp(F t) - 1, in which a slow decay beside a fast one loses no digit.

    The steps are the last axis, so that XLA vectorises over them.
    """
    eye = jnp.eye(drift.shape[-1])
    norm, longest = lax.stop_gradient((jnp.max(jnp.sum(jnp.abs(drift), axis=2)), jnp.max(steps)))
    count = jnp.ceil(jnp.log2(jnp.clip(jnp.nan_to_num(norm * longest / _SMALL), 1, 2.0**60)))

    def next_term(term: Array, order: Array) -> tuple[Array, Array]:
        return (_product(term, drift / (norm * order)),) * 2

    orders = jnp.arange(1.0, _ORDER + 1)
    terms = lax.scan(next_term, jnp.broadcast_to(eye, drift.shape), orders)[1]
    small = steps * norm / 2**count
    powers = lax.scan(lambda power, _: (power * small,) * 2, jnp.ones_like(small), length=_ORDER)[1]
    change = _squared(jnp.tensordot(terms, powers, (0, 0)), count)
    return jnp.moveaxis(change, -1, 0) + eye


def _squarings(change: Array, count: Array) -> Array:
    """(1 + E)^(2^count) - 1, for E of shape (k, p, p, n)."""
    return lax.fori_loop(0, count.astype(int), lambda _, e: 2 * e + _each(e, e), change)


def _squared_backwards(saved: tuple[Array, Array], gradient: Array) -> tuple[Array, None]:
    """The squarings' adjoints commute, so they can run in any order and need nothing stored."""

    def step(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        e, total = carry
        return 2 * e + _each(e, e), 2 * total + _each(e, total) + _each(total, e)

    start = (jnp.swapaxes(saved[0], 1, 2), gradient)
    return lax.fori_loop(0, saved[1].astype(int), step, start)[1], None


# Both rules are plain JAX, so that `jax.hessian` can differentiate them in forward mode.
_squared = jax.custom_vjp(_squarings)
_squared.defvjp(lambda *inputs: (_squarings(*inputs), inputs), _squared_backwards)


def _each(first: Array, second: Array) -> Any:
    """The matrix products of two (k, p, p, n) arrays."""
    return sum(first[:, :, j, None] * second[:, None, j] for j in range(first.shape[1]))


def _sylvester_of_two(a: Array, b: Array, c: Array) -> Array:
    """A X + X B + C = 0 by the Cayley-Hamilton theorem, with a denominator that cannot cancel."""
    (trace_a, trace_b), (det_a, det_b) = (
        [measure(part)[..., None, None] for part in (a, b)] for measure in (_trace, _determinant)
    )
    total, difference = trace_a + trace_b, det_b - det_a
    right = _product(c, _adjugate(b))
    top = total * (det_a * c + _product(_adjugate(a), right))
    top += difference * (_product(a, c) + right)
    return -top / (total * (trace_b * det_a + trace_a * det_b) + difference**2)


def _product(first: Array, second: Array) -> Array:
    return jnp.sum(first[..., None] * second[..., None, :, :], axis=-2)


def _trace(matrix: Array) -> Array:
    return matrix[..., 0, 0] + matrix[..., 1, 1]


def _determinant(matrix: Array) -> Array:
    return matrix[..., 0, 0] * matrix[..., 1, 1] - matrix[..., 0, 1] * matrix[..., 1, 0]


def _adjugate(matrix: Array) -> Array:
    return matrix[..., ::-1, ::-1].mT * jnp.array([[1.0, -1.0], [-1.0, 1.0]])
