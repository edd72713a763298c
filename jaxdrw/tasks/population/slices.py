"""One object's likelihood, in slices at fixed τ. Pure JAX: `jit` and `vmap` work.

A population acts on four numbers of an object: the level and the slope of the straight lines
through its bands' ln τ and ln σ, against ln λ. The likelihood of τ is one-sided, so it is traced on
a grid. At fixed τ the rest is nearly Gaussian, and Laplace's method integrates out ρ, the jitter
and each band's departure from the lines, under the model's own priors.

A fifth number, the decorrelation, shifts ρ's prior, by about that many dex in 1 - ρ. The
population learns it too. A prior that expects more difference between bands than there is would
otherwise pull every object's σ and τ down alike, by some hundredths of a dex.

A wide interim prior on all but τ keeps each slice proper. `mixture.py` divides it out.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array, lax

from jaxdrw.errors import InputError
from jaxdrw.inference.curvature import Curvature, along_steps
from jaxdrw.inference.lbfgs import minimise
from jaxdrw.inference.optimise import descend
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models import pooling, preparation
from jaxdrw.models.data import Data
from jaxdrw.models.fixed import freeze
from jaxdrw.models.kernels.walk import Walk
from jaxdrw.models.model import Model
from jaxdrw.models.parameter import DEX, Values
from jaxdrw.models.posterior import list_sites, pack, potential_and_gradient, unit_weights, unpack
from jaxdrw.models.priors import Priors
from jaxdrw.models.source import Source

# What is Gaussian in a slice; the interim prior's SDs of them, and its means of all but σ.
OTHERS = ("log10_sigma", "sigma_index", "tau_index", "decorrelation")
INTERIM_SD, INTERIM_MEANS = np.array([0.7, 0.7, 0.5, 0.7]), (-0.5, 0.2, 0.0)
DEPTH = 8.0  # the grid ends where the log-likelihood is this far below its peak
PLATEAU = 1.0  # or this many dex outside the cadence and the baseline, where it no longer changes
MAGNITUDE = 2.5 / DEX  # a small fractional change of flux, in magnitudes
MOST_SLICES = 20
_STEP_SDS, _STEP_DEX = 1.6, (0.02, 0.65)  # the spacing, in local SDs of ln τ; and its bounds
_INDICES = OTHERS[1:3]
_CENTRES = {pooling.centre_of(one).name: one.name for one in Walk.parameters}  # their sites
_DECORRELATING = {"rho_length": -DEX, "rho_loading_angle": DEX / 2}  # the sites' moves for a dex
_FLAT = 0.1  # no prior leaves a coordinate with less curvature than this
_LONGEST_SHIFT = 1.5  # SDs: a skewness that asks for more is beyond a first-order correction
_TOLERANCE, _MOST_EVALUATIONS = 0.1, 400


class Slices(NamedTuple):
    """Each field has a leading axis of slices, in no order; those not needed are NaN."""

    log10_tau: Any  # observed-frame days
    log_peak: Any  # the greatest log density in the slice
    slope: Any  # its derivative in log10 τ
    log_volume: Any  # what integrating over the slice adds to it
    interim: Any  # the interim prior's mean of log10 σ
    mean: Any  # (4,) of `OTHERS`, with σ in mag/√day; the interim prior's, for one it lacks
    covariance: Any  # (4, 4)
    unfinished: Any  # the log density that a Newton step still promised


class _Coordinates(NamedTuple):
    """x holds ln τ, those of `OTHERS` that the object has, and then the rest of the model's."""

    present: Any  # the indices of those in `OTHERS`
    to_model: Any  # x @ this is in the model's order
    decorrelating: Any  # x @ this is the shift of the model's prior


class _March(NamedTuple):
    """The way up from the peak, and then down from it. ln τ is the first coordinate."""

    done: Array  # the slices so far; -1 while the peak is sought
    direction: Array  # 1, -1, or 0 at the end
    x: Array  # where the next slice's optimum is expected
    root: Array  # of the last covariance; its first column follows the ridge
    turn: tuple[Array, Array]  # the x and root with which to start down
    slices: Slices


def for_population(model: Source) -> Source:
    """The model with pooled bands, if a population can take the place of its σ's and τ's priors."""
    if not model.is_lone_walk:
        raise InputError(
            "A population is of the damped random walk's tau and SF_inf, which the kernel "
            f"{model.kernel_name} lacks. Leave out --kernel, or give a jaxdrw.DRW."
        )
    priors, fixed = model.priors, dict(model.fixed)
    held = {entry.parameter.name for entry in model.fixed_entries}
    given = {*priors.replaced, *held, *["sigma2_scale"] * (priors.sigma2_scale is not None)}
    if taken := given & {"tau", "sigma", "sigma2", "sigma2_scale", *_INDICES}:
        raise InputError(
            f"The population sets each object's sigma and tau, so {min(taken)} can have neither a "
            "fixed value nor a prior of its own. Leave it out."
        )
    model = model.with_options(priors=replace(priors, base="pooled"))
    # Left free, the scatter between bands gives their prior a spike, which Laplace's method takes
    # for the whole. Their tails stay heavy.
    for name, parameter in model.parameters.items():
        if parameter.role == "scatter" and name not in held:
            fixed[name] = parameter.centre
    return model.with_options(fixed=freeze(fixed))


def central_wavelength(model: Model, lc: LightCurve) -> float:
    """In observed ångströms: where an object's lines have their levels. NaN if it is unknown."""
    known = preparation.known_wavelengths(model, lc)
    position = dict(
        zip(lc.bands, np.nan_to_num(preparation.log_wavelengths(model, lc)), strict=True)
    )
    return next((at / float(np.exp(position[band])) for band, at in known.items()), np.nan)


def has_magnitudes(data: Data) -> Any:
    """Whether amplitudes can be put in magnitudes: fluxes must be well above zero."""
    return (data.in_magnitudes == 1) | (data.level > data.spread).all()


def slice_likelihood(model: Model, data: Data) -> Slices:
    """The slices of one object, under a model that `for_population` made."""
    if_flux = jnp.where(has_magnitudes(data), data.level / MAGNITUDE, data.scale)
    scale = jnp.where(data.in_magnitudes == 1, 1.0, if_flux)
    data = replace(data, scale=scale, in_magnitudes=1.0 * has_magnitudes(data))
    given, guess = unit_weights(model, data), model.starts(data).restarts[0]
    if given:  # Student-t weights are found once, and held
        start = pack(model, guess, given, data)
        given = descend(model, start, given, data, tolerance=_TOLERANCE / 10).given
    model = _with_flat_priors(model)
    start = pack(model, guess, given, data)
    coordinates = _coordinates(model, data)
    present, size = coordinates.present, len(coordinates.present)
    to_dex = np.array([DEX, 1.0, 1.0, 1.0])
    offset = jnp.array([jnp.mean(jnp.log10(scale)), 0.0, 0.0, 0.0])

    def interim_mean(log_tau: Array) -> Array:
        """About the σ that would give the curve its scatter."""
        rate = 2 * jnp.exp(-log_tau) + 6 / data.span
        sigma = jnp.mean(jnp.log10(data.spread / scale)) + jnp.log10(rate) / 2
        return jnp.array([sigma, *INTERIM_MEANS])

    def others(x: Array) -> Array:
        found = x[1 : 1 + size] / to_dex[present] - offset[present]
        return interim_mean(x[0]).at[present].set(found)

    def interim(x: Array, seeking: Array) -> Array:
        z = (others(x) - interim_mean(x[0])) / INTERIM_SD
        return (z @ z + seeking * ((x[0] - jnp.log(data.span / 10)) / (1.5 * DEX)) ** 2) / 2

    def potential(x: Array, seeking: Array) -> tuple[Array, Array]:
        def rest(x: Array) -> tuple[Array, Array]:
            own, shifted = _for_model(model, coordinates, x, given, data)
            return own, shifted + interim(x, seeking)

        (own, extra), pull_back = jax.vjp(rest, x)
        value, gradient = potential_and_gradient(model, own, given, data, mle=False)
        return value + extra, pull_back((gradient, jnp.ones(())))[0]

    bounds = jnp.log(jnp.array([data.cadence, data.span])) + PLATEAU * DEX * np.array([-1, 1])

    def advance(march: _March) -> _March:
        seeking = march.done < 0
        x, local = _laplace(lambda x: potential(x, seeking), march.x, march.root, seeking)
        own = local.covariance[:size, :size] / np.outer(to_dex[present], to_dex[present])
        found = Slices(
            log10_tau=x[0] / DEX,
            log_peak=local.log_peak,
            slope=local.slope * DEX,
            log_volume=local.log_volume,
            interim=interim_mean(x[0])[0],
            mean=others(x.at[1:].add(local.shift)),
            covariance=jnp.diag(INTERIM_SD**2).at[np.ix_(present, present)].set(own),
            unfinished=local.unfinished,
        )
        return _move_on(march, x, local, found, bounds)

    def empty(*shape: int) -> Array:
        return jnp.full((MOST_SLICES, *shape), jnp.nan)

    x, root = coordinates.to_model @ start, jnp.eye(len(coordinates.to_model)) / 2
    slices = Slices(empty(), empty(), empty(), empty(), empty(), empty(4), empty(4, 4), empty())
    first = _March(jnp.array(-1), jnp.array(1), x, root, (x, root), slices)
    return lax.while_loop(lambda march: march.direction != 0, advance, first).slices


class _Local(NamedTuple):
    """The neighbourhood of a slice's optimum. Vectors leave out ln τ, but for `root`."""

    log_peak: Array
    slope: Array  # of `log_peak`, in ln τ
    curvature: Array  # minus its second derivative
    log_volume: Array
    shift: Array  # from the optimum to the mean
    covariance: Array
    root: Array
    unfinished: Array


def _laplace(
    potential: Callable[[Array], tuple[Array, Array]], start: Array, root: Array, seeking: Array
) -> tuple[Array, _Local]:
    """The optimum at fixed ln τ (at any, if `seeking`), and what lies one SD to each side of it.

    The gradients there give the curvature, by their differences, and the skewness, by their sums.
    The skewness moves the mean by a small part of an SD, which thousands of objects would show.
    """
    free = root * jnp.ones(len(start)).at[0].set(1.0 * seeking)

    def whitened(z: Array) -> tuple[Array, Array]:
        value, gradient = potential(start + free @ z)
        return value, gradient @ free

    best = minimise(
        whitened, jnp.zeros_like(start), tolerance=_TOLERANCE, most_evaluations=_MOST_EVALUATIONS
    )
    x, steps = start + free @ best.x, root.T * jnp.where(seeking, 0.01, 1.0)
    probes = jnp.concatenate([jnp.zeros((1, len(x))), steps, -steps])
    gradients = lax.map(lambda step: potential(x + step)[1], probes)
    gradient, (ahead, behind) = gradients[0], jnp.split(gradients[1:], 2)

    along, inverse = along_steps(steps, ahead, behind), jnp.linalg.inv(steps)
    hessian = inverse @ along @ inverse.T
    at_fixed_tau = Curvature.of(hessian[1:, 1:]).at_least(_FLAT)
    half = at_fixed_tau.root @ at_fixed_tau.axes.T  # symmetric, so that it varies smoothly with τ
    ridge = jnp.append(1.0, -half @ half @ hessian[1:, 0])
    curvature = ridge @ hessian @ ridge

    # The steps came from the last slice, so each is reweighted to one SD of this one.
    skew = (1 / jnp.maximum(jnp.diag(along)[1:], 0.25)) @ ((ahead + behind) / 2 - gradient)[1:]
    newton, shift = -half @ gradient[1:], -half @ (gradient + skew)[1:]
    shift *= jnp.minimum(1.0, _LONGEST_SHIFT / jnp.linalg.norm(shift))
    return x, _Local(
        log_peak=newton @ newton / 2 - best.value,
        slope=-gradient @ ridge,
        curvature=curvature,
        log_volume=-jnp.sum(jnp.log(at_fixed_tau.values)) / 2,
        shift=half @ shift,
        covariance=half @ half,
        root=jnp.concatenate([0.02 * ridge[:, None], jnp.pad(half, ((1, 0), (0, 0)))], axis=1),
        unfinished=newton @ newton / 2,
    )


def _move_on(march: _March, x: Array, local: _Local, found: Slices, bounds: Array) -> _March:
    """Keep a slice, and choose the next."""
    count, direction, root = march.done, march.direction, local.root
    slices = jax.tree.map(
        lambda kept, new: kept.at[jnp.maximum(count, 0)].set(new), march.slices, found
    )
    length = jnp.minimum(_STEP_SDS / jnp.sqrt(abs(local.curvature)), DEPTH / abs(local.slope))
    ridge = root[:, 0] / root[0, 0]
    step = ridge * jnp.clip(length, _STEP_DEX[0] * DEX, _STEP_DEX[1] * DEX)
    turn = jax.tree.map(lambda a, b: jnp.where(count == 0, a, b), (x - step, root), march.turn)

    height = slices.log_peak + slices.log_volume
    deep = ~(local.log_peak + local.log_volume > jnp.nanmax(height) - DEPTH)  # NaN ends it too
    level = jnp.where(direction > 0, x[0] > bounds[1], x[0] < bounds[0])
    full = count + 1 >= jnp.where(direction > 0, MOST_SLICES * 2 // 3, MOST_SLICES)
    ends = (count >= 0) & (deep | level | full)
    onward = jnp.where(count < 0, x, x + direction * step)
    x, root = jax.tree.map(lambda a, b: jnp.where(ends, a, b), turn, (onward, root))
    direction = jnp.where(ends, jnp.where(direction > 0, -1, 0), direction)
    return _March(count + 1, direction, x, root, turn, slices)


def _with_flat_priors(model: Model) -> Model:
    """The model with no prior to speak of on what the population sets."""
    wide = 1e4
    flat = dict.fromkeys(("sigma", "tau"), dist.LogNormal(0.0, wide))
    flat |= dict.fromkeys(_INDICES, dist.Normal(0.0, wide))
    return model.with_options(priors=Priors.of("pooled", model.options.priors.replaced | flat))


def _coordinates(model: Model, data: Data) -> _Coordinates:
    given, sites = unit_weights(model, data), list_sites(model, data)
    names = [name for name, own in sites.items() if name not in given for _ in range(own.size)]
    size, moves = len(names), np.array([_DECORRELATING.get(name, 0.0) for name in names])
    names = [_CENTRES.get(name, name) for name in names] + ["decorrelation"] * int(moves.any())
    others = [name.removeprefix("log10_") for name in OTHERS]
    leading = [names.index(name) for name in ("tau", *others) if name in names]
    order = np.array(leading + [at for at in range(len(names)) if at not in leading])
    return _Coordinates(
        np.flatnonzero([name in names for name in others]),
        np.eye(len(names), size)[order],
        np.outer(order == size, moves),
    )


def _for_model(
    model: Model, coordinates: _Coordinates, x: Array, given: Values, data: Data
) -> tuple[Array, Array]:
    """The model's own coordinates, and what the shift of ρ's prior adds to its potential.

    Its centres and indices leave out the bands' deviations. Ours include them, so that a
    population's scatter does not depend on their prior. The change is a shear, which keeps volumes.
    """
    present, to_model, decorrelating = coordinates
    if len(data.scale) == 1:
        return x @ to_model, jnp.zeros(())
    leading = 1 + len(present)
    bare = x.at[:leading].set(0.0) @ to_model
    values, log_prior, _ = unpack(model, bare, given, data)
    shifted = log_prior - unpack(model, bare - x @ decorrelating, given, data).log_prior
    relative = jnp.log(data.scale) - jnp.mean(jnp.log(data.scale))
    deviations = jnp.stack([jnp.log(values["tau"]), jnp.log(values["sigma"]) - relative])
    position = pooling.position(data)
    # A band of unknown wavelength, or one beyond the law's reach, has next to no say.
    weight = jnp.where(data.has_wavelength & (position == data.log_wavelength), 1.0, 1e-3)
    weight /= jnp.sum(weight)
    lever, slope = position - weight @ position, jnp.zeros(2)
    if data.has_spectrum:
        slope = deviations @ (weight * lever) / (weight @ lever**2)
    level = deviations @ weight - slope * (weight @ position)
    line = jnp.concatenate([level, slope[::-1], jnp.zeros(1)])[np.append(0, 1 + present)]
    return x.at[:leading].add(-line) @ to_model, shifted
