"""CARMA(p, q) processes, a(D) X = b(D) dB/dt, and the damped harmonic oscillator among them.

Both polynomials are products of factors with unit gain: 1 + 2ζ z/ω + (z/ω)², and 1 + τ z for an
odd order. Any positive parameters then give a stationary process of minimum phase, and the roots
pass smoothly from real to complex.
"""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Integral
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdrw.errors import InputError
from jaxdrw.models.data import Floats
from jaxdrw.models.kernels.base import Kernel
from jaxdrw.models.kernels.walk import RMS, SF_INF, Walk
from jaxdrw.models.parameter import Parameter
from jaxdrw.statespace.equations import Equation

# The default priors, which docs/kernels.md tabulates.
DAMPING_RATIO = Parameter("damping_ratio", 3.0, 0.5, symbol=r"\zeta")
NATURAL_PERIOD = Parameter("natural_period", 300.0, 0.6, days=1, symbol="P_0")
TAU_PERTURB = Parameter("tau_perturb", 3.0, 0.7, days=1, symbol=r"\tau_\mathrm{perturb}")
TAU_DECAY = Parameter("tau_decay", days=1, symbol=r"\tau_\mathrm{decay}")
TAU_RISE = Parameter("tau_rise", days=1, symbol=r"\tau_\mathrm{rise}")
_SPACING = 10.0  # successive factors' priors are a decade apart in time, so that they do not swap
HIGHEST_ORDER = 8


class Factor(NamedTuple):
    """A polynomial's factor: quadratic, with a period and a damping ratio, or linear in a time."""

    time: Parameter
    damping: Parameter | None = None

    def coefficients(self, values: Mapping[str, Any]) -> list[Any]:
        """The coefficients of z⁰, z¹ and, for a quadratic factor, z²."""
        time = values[self.time.name]
        if self.damping is None:
            return [1.0, time]
        return [1.0, values[self.damping.name] * time / np.pi, (time / (2 * np.pi)) ** 2]

    def timescales(self, values: Mapping[str, Floats]) -> tuple[Floats, Floats]:
        """The e-folding times of its slower root and of its faster one."""
        if self.damping is None:
            return values[self.time.name], values[self.time.name]
        time, zeta = values[self.time.name] / (2 * np.pi), values[self.damping.name]
        fast = zeta + np.sqrt(np.maximum(zeta**2 - 1, 0))
        return time * np.maximum(fast, 1 / zeta), time / fast


class Carma(Kernel):
    """CARMA(p, q): autoregressive filters in series, whose states the moving average combines."""

    is_built_in = True

    def __init__(self, p: int, q: int) -> None:
        self.p, self.q = p, q
        self.ar, self.ma = self._factors()
        fitted = (part for factor in self.ar + self.ma for part in factor[::-1] if part is not None)
        self.parameters = (RMS, *fitted)

    @property
    def label(self) -> str:
        return f"carma:{self.p},{self.q}"

    def _options(self) -> tuple[int, int]:
        return self.p, self.q

    def _factors(self) -> tuple[list[Factor], list[Factor]]:
        ar = _spaced_factors("ar", self.p, period=NATURAL_PERIOD.centre, tau=10.0)
        return ar, _spaced_factors("ma", self.q, period=30.0, tau=TAU_PERTURB.centre)

    def equation(self, values: Mapping[str, Array]) -> Equation:
        state = np.eye(self.p)
        drift, drive, place = jnp.zeros((self.p, self.p)), None, 0
        for time, damping in self.ar:
            x = state[place]
            if drive is not None:  # the factor before this one filters its output
                drift += drive[:, None] * x
            if damping is None:
                drive = x / values[time.name]
                drift -= drive[:, None] * x
            else:  # the second state is the first's derivative over ω, which balances the matrix
                omega, v = 2 * np.pi / values[time.name], state[place + 1]
                drift += omega * (x[:, None] * v - v[:, None] * (x + 2 * values[damping.name] * v))
                drive = omega * v
            place += 2
        observation = jnp.asarray(state[0])
        for factor in self.ma:  # h ← h b(F), by Horner's rule
            before, observation = observation, jnp.zeros(self.p)
            for coefficient in factor.coefficients(values)[::-1]:
                observation = jnp.sum(observation[:, None] * drift, axis=0) + coefficient * before
        # The transposed system has the same transfer function, and shows one of its states.
        return Equation(drift.T, observation, state[-1]).with_rms(values["rms"])

    def derived(self, values: Mapping[str, Floats]) -> dict[Parameter, Floats]:
        """SF∞, τ_decay, and the terms of a(z) = a0 + ... + z^p and b(z) ∝ 1 + ... + bq z^q."""
        a, b = (_product(factors, values) for factors in (self.ar, self.ma))
        return (
            {SF_INF: np.sqrt(2) * values["rms"], TAU_DECAY: self.decay_time(values)}
            | {Parameter(f"a{j}", days=j - self.p): a[j] / a[-1] for j in range(self.p)}
            | {Parameter(f"b{j}", days=j): b[j] for j in range(1, self.q + 1)}
        )

    def decay_time(self, values: Mapping[str, Floats]) -> Floats:
        return np.array([factor.timescales(values)[0] for factor in self.ar], float).max(axis=0)

    def check(self) -> None:
        """Skip the check, because a CARMA kernel is well formed by construction."""


class Oscillator(Carma):
    """CARMA(2, 1) as a damped harmonic oscillator (Moreno et al. 2019; Yu et al. 2022)."""

    label = "dho"

    def __init__(self) -> None:
        super().__init__(2, 1)

    def _factors(self) -> tuple[list[Factor], list[Factor]]:
        return [Factor(NATURAL_PERIOD, DAMPING_RATIO)], [Factor(TAU_PERTURB)]

    def derived(self, values: Mapping[str, Floats]) -> dict[Parameter, Floats]:
        decay, rise = self.ar[0].timescales(values)
        return {SF_INF: np.sqrt(2) * values["rms"], TAU_DECAY: decay, TAU_RISE: rise}


def _spaced_factors(side: str, order: int, *, period: float, tau: float) -> list[Factor]:
    """A polynomial's factors. Their priors differ, which keeps them from swapping places."""
    factors = [
        Factor(
            Parameter(f"{side}{j + 1}_period", period / _SPACING**j, NATURAL_PERIOD.width, days=1),
            Parameter(f"{side}{j + 1}_damping", DAMPING_RATIO.centre, DAMPING_RATIO.width),
        )
        for j in range(order // 2)
    ]
    linear = Parameter(f"{side}_tau", tau / _SPACING ** len(factors), TAU_PERTURB.width, days=1)
    return [*factors, Factor(linear)] if order % 2 else factors


def _product(factors: list[Factor], values: Mapping[str, Any]) -> list[Any]:
    """The coefficients of a product of factors, from z⁰ up."""
    total: list[Any] = [1.0]
    for factor in factors:
        terms = factor.coefficients(values)
        total = [
            sum(total[i] * terms[j - i] for i in range(len(total)) if 0 <= j - i < len(terms))
            for j in range(len(total) + len(terms) - 1)
        ]
    return total


def carma(p: int, q: int) -> Kernel:
    """CARMA(p, q). CARMA(1, 0) is the damped random walk."""
    if not all(isinstance(order, Integral) for order in (p, q)) or not 0 <= q < p <= HIGHEST_ORDER:
        raise InputError(
            f"CARMA(p, q) needs whole numbers with 0 <= q < p <= {HIGHEST_ORDER}, not {p!r} and "
            f"{q!r}."
        )
    return Walk() if p == 1 else Carma(int(p), int(q))
