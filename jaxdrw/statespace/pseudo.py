"""Limits and log-normal fluxes as Gaussian pseudo-measurements, by expectation propagation (EP).

Each such row gets the Gaussian that has the same effect as the row itself, on the mean and the
variance of what all the others predict for it (Minka 2001). The filter then serves as it is. EP's
log-likelihood is stationary in the pseudo-measurements, so its gradient takes them as constants.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxdrw.statespace.kalman import run_both_ways
from jaxdrw.statespace.likelihood import coefficients
from jaxdrw.statespace.measurements import MEASURED, Measured, log_gaussian, weigh
from jaxdrw.statespace.system import System

SETTLED = 200  # sweeps: the most that are made in order to reach `_TOLERANCE`
_TOLERANCE = 1e-7  # on the change of each prediction, in its own SDs
NEARBY = 2  # sweeps: enough after a step of an SD or so from where they settled
# A long run of limits overshoots together. So a row takes a share of its update, which changes by
# these factors when the update reverses and when it does not.
_SHRINKING, _GROWING, _LEAST_SHARE = 0.6, 1.2, 0.02
_WEAKEST = 1e-6  # the least share of a prediction's variance that a row takes away
_VAGUEST = 1e4  # a prediction's most variance, over the process's: a lone point's is infinite


class Pseudo(NamedTuple):
    """Each row's pseudo-measurement, and what is needed to follow a change of its noise."""

    value: Any
    variance: Any
    noise: Any  # the variance of the row's noise when it was made
    linear: Any  # the same in the latent's unit, as in `Verdict`
    log_scale: Any  # what the row's likelihood has beyond that of its pseudo-measurement
    share: Any  # of an update that the row takes
    last: Any  # the change of its log precision that the last update asked for
    # These are None unless the flux is log-normal.
    mean: Any = None  # of the latent value, as the other rows predict it
    spread: Any = None  # the variance of that prediction
    residual: Any = None  # as in `Verdict`
    by_noise: Any = None  # what the change of the variance misses of `Verdict.by_noise`

    @classmethod
    def first(cls, rows: Measured) -> Pseudo:
        """A start, in which the limits say nothing. It works on NumPy's arrays too."""
        y, noise, xp = rows.value, rows.noise, rows.value.__array_namespace__()
        value, linear, further = y, noise, []
        if rows.median is not None:
            rough = (y + xp.sqrt(y**2 + 4 * noise)) / 2 / rows.median
            value, linear = rows.median * (1 + xp.log(rough)), noise / rough**2
            further = [value, linear, 0 * y, 0 * y]
        vague = 1 if rows.limit is None else xp.where(rows.limit == MEASURED, 1, 1 / _WEAKEST**2)
        return cls(value, vague * linear, noise, linear, 0 * y, 0 * y + 1, 0 * y, *further)

    @property
    def gain(self) -> Array:
        """The change of the latent value that goes with a unit change of the measurement."""
        return jnp.sqrt(self.linear / self.noise)

    def at(self, rows: Measured) -> tuple[Array, Array]:
        """The variances and the `log_scale`s, at a noise that may have changed since."""
        ratio = rows.noise / self.noise
        variance = self.variance + jnp.minimum(self.variance, self.linear) * (ratio - 1)
        if self.mean is None:
            return variance, self.log_scale
        change = self.by_noise * (ratio - 1) / (ratio + 1) * 2
        change += jnp.where(_is_measured(rows), self._beyond(variance, ratio), 0.0)
        return variance, self.log_scale + change

    def linearised(self, rows: Measured) -> Pseudo:
        """Rows that are truly Gaussian, and whose residuals are those of the measurements."""
        if self.mean is None:
            return self._replace(log_scale=0 * self.value)
        value = jnp.where(_is_measured(rows), self.mean + self.residual, self.value)
        variance = jnp.where(_is_measured(rows), self.linear, self.variance)
        return Pseudo(value, variance, self.noise, self.linear, 0 * value, self.share, self.last)

    def _beyond(self, variance: Array, ratio: Array | float) -> Array:
        """The log density of the linear measurement, less that of the pseudo-measurement."""
        linear = log_gaussian(self.residual, self.spread + self.linear * ratio)
        return linear - log_gaussian(self.value - self.mean, self.spread + variance)


def refined(
    system: System, known: Array, rows: Measured, start: Pseudo, sweeps: int, *, profile: bool
) -> Pseudo:
    """Update all the pseudo-measurements at once, up to `sweeps` times. Nothing has a gradient.

    Args:
        system: Its values and its noise are not used.
        known: (n,) the part of each row's mean that is not in the design.
        rows: In the system's order, as `start` is.
        profile: Whether β is taken at its best value, as in an MLE, and not integrated out.
    """
    system, known, rows, start = lax.stop_gradient((system, known, rows, start))

    def sweep(state: tuple[Pseudo, Array, Array, Array]) -> tuple[Pseudo, Array, Array, Array]:
        old, before, _, count = state
        gaussian = system._replace(value=old.value - known, noise=old.variance)
        mean, variance = predictions(gaussian, profile=profile)
        now = jnp.stack([mean + known, jnp.sqrt(variance)])
        change = jnp.max(jnp.where(system.observed, abs(now - before) / now[1], 0.0))
        return updated(rows, now[0], variance, old, adapts=sweeps > NEARBY), now, change, count + 1

    def is_unsettled(state: tuple[Pseudo, Array, Array, Array]) -> Array:
        # A few sweeps are all made, so that the result is a smooth function of the parameters.
        return (state[3] < sweeps) & ((state[2] > _TOLERANCE) | (sweeps < SETTLED))

    start = jax.tree.map(jnp.asarray, start._replace(variance=start.at(rows)[0]))
    first = (start, jnp.full((2, len(known)), jnp.inf), jnp.array(jnp.inf), jnp.array(0))
    return lax.while_loop(is_unsettled, sweep, first)[0]


def predictions(system: System, *, profile: bool = False) -> tuple[Array, Array]:
    """The mean and the variance of each row's noise-free value, given all the other rows."""
    earlier, later = run_both_ways(system)
    beta = coefficients(system, earlier)
    # First given the row itself too: what is left of each column, and the signal's variance.
    left = earlier.error - earlier.signal_variance[:, None] * later.solved - later.correction
    residual = left[:, 0] - jnp.sum(left[:, 1:] * (beta.mean - system.prior_mean), axis=1)
    unexplained = jnp.where(system.observed, system.noise * earlier.precision, 1.0)
    variance = unexplained * (earlier.signal_variance - unexplained * later.information)
    if not profile:
        variance += jnp.sum(jnp.sum(left[:, 1:, None] * beta.root, axis=1) ** 2, axis=1)
    process = system.process
    usual = jnp.sum(process.loading * process.cross_covariance, axis=1)
    variance = jnp.maximum(variance, 1e-14 * jnp.minimum(usual, system.noise))
    kept = jnp.where(system.observed, 1 - variance / system.noise, 1.0)
    kept = jnp.clip(kept, jnp.minimum(variance / (_VAGUEST * usual), 1.0))
    return system.value - residual / kept, variance / kept


def updated(
    rows: Measured, mean: Array, spread: Array, old: Pseudo | None = None, *, adapts: bool = False
) -> Pseudo:
    """The pseudo-measurements that suit these predictions. They move part of the way from `old`."""
    found = weigh(rows, mean, spread)
    total = spread + found.linear
    stiffness = jnp.maximum(found.stiffness, _WEAKEST / total)
    value = mean + found.pull / stiffness
    variance = jnp.maximum(1 / stiffness - spread, 1e-2 * found.linear)
    is_measured, share, last = _is_measured(rows), 0 * value + 1, 0 * value
    if old is not None:
        share, last = old.share, jnp.log(old.variance / variance)
        if adapts:
            factor = jnp.where(
                (last * old.last < 0) & (abs(last) > 0.3 * abs(old.last)), _SHRINKING, _GROWING
            )
            share = jnp.clip(share * jnp.where(abs(last) > 1e-4, factor, 1.0), _LEAST_SHARE, 1.0)
        precision = share / variance + (1 - share) / old.variance
        value += (1 - share) / old.variance / precision * (old.value - value)
        variance = 1 / precision
    log_scale = found.log_density - log_gaussian(value - mean, spread + variance)
    if rows.median is None:  # a measurement is its own pseudo-measurement, to the last digit
        own = (rows.value, rows.noise, 0.0)
        pairs = zip(own, (value, variance, log_scale), strict=True)
        value, variance, log_scale = (jnp.where(is_measured, *pair) for pair in pairs)
        return Pseudo(value, variance, rows.noise, found.linear, log_scale, share, last)
    # As `Pseudo.at` follows the noise: a measurement as a linear one, and a limit by its variance.
    noise = jnp.where(is_measured, found.linear, jnp.minimum(variance, found.linear))
    residual = jnp.where(is_measured, found.residual, value - mean)
    total = jnp.where(is_measured, total, spread + variance)
    by_noise = found.by_noise - noise * (residual**2 / total - 1) / total / 2
    new = Pseudo(
        value,
        variance,
        rows.noise,
        found.linear,
        0,
        share,
        last,
        mean,
        spread,
        found.residual,
        by_noise,
    )
    return new._replace(log_scale=log_scale - jnp.where(is_measured, new._beyond(variance, 1), 0))


def _is_measured(rows: Measured) -> Any:
    return True if rows.limit is None else rows.limit == MEASURED
