"""One object's likelihood, in slices at fixed τ. Pure JAX: `jit` and `vmap` work.

A population acts on four numbers of an object: the intercepts and the slopes of the straight lines
through its bands' ln τ and ln σ, against ln λ. The likelihood of τ is one-sided, so it is computed
on a grid. At fixed τ the rest is nearly Gaussian, and Laplace's method integrates out ρ and
each band's departure from the lines, under the model's own priors.

A fifth number, the decorrelation, shifts ρ's prior, by about that many dex in 1 - ρ. The
population fits it too. A prior that expects more difference between bands than there is would
otherwise pull every object's σ and τ down alike, by some hundredths of a dex.

Where the noise is fitted, each band has two more numbers, which `with_noise` defines. The
population fits those too, since any fixed prior on them biases every object's τ alike.

A wide interim prior on everything except τ keeps each slice proper. `mixture.py` divides it out.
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
from numpy.typing import NDArray

from jaxdrw import old_formats
from jaxdrw.errors import InputError
from jaxdrw.inference.curvature import Curvature, along_steps
from jaxdrw.inference.lbfgs import minimise
from jaxdrw.inference.optimise import descend
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models import pooling, preparation
from jaxdrw.models.data import Data, Floats
from jaxdrw.models.fixed import freeze
from jaxdrw.models.kernels.walk import Walk
from jaxdrw.models.model import Model
from jaxdrw.models.parameter import DEX, Values
from jaxdrw.models.parts.noises import ScaledJitter
from jaxdrw.models.posterior import list_sites, pack, potential, unit_weights, unpack
from jaxdrw.models.priors import Priors
from jaxdrw.models.source import Source
from jaxdrw.runtime.batching import each
from jaxdrw.statespace.matrices import invert

# The coordinates that are Gaussian within a slice. Each band's `NOISE` may follow them.
OTHERS = ("log10_sigma", "sigma_index", "tau_index", "decorrelation")
NOISE = ("log10_noise", "floor_share")
# The interim prior's SDs, and its means except for σ's, which comes from the curve's scatter.
_INTERIM_SD, _INTERIM_MEANS = (0.7, 0.7, 0.5, 0.7), (0.0, -0.5, 0.2, 0.0)
# The noise's SDs cover errors that are wrong by 40% either way, and floors as large as the errors.
_NOISE_SD, _NOISE_MEANS = (0.15, 0.25), (0.03, 0.2)
DEPTH = 8.0  # the grid ends where the log-likelihood is this far below its peak: 4 SD if Gaussian
PLATEAU = 1.0  # it also ends this many dex outside the cadence and the baseline, where it is flat
MAGNITUDE = 2.5 / DEX  # a small fractional change of flux, in magnitudes
MOST_SLICES = 20  # compiled code needs a fixed size; each slice costs an optimisation
# The slices' spacing in local SDs of ln τ, and its bounds in dex. They trade accuracy for time.
_STEP_SDS, _STEP_DEX = 1.6, (0.02, 0.65)
_INDICES = OTHERS[1:3]
_CENTRES = {pooling.centre_of(p).name: p.name for p in Walk.parameters}  # by the centre's site
_LOADING = "rho_loading_angle"
# How far each of ρ's sites moves for one dex of decorrelation.
_DECORRELATING = {"rho_length": -DEX, _LOADING: DEX / 2}
# The pooled priors leave room for the odd band, and so expect more difference between bands than
# most quasars have. Over thousands of objects that biases τ's slope with wavelength. So the
# loadings start this many dex nearer to 1, and the bands' τ keep to their line as closely as the
# pooled priors ever allow. Each change raises the evidence of Stripe 82's quasars.
_TIGHTER = 1.0
_TAU_SCATTER = 0.012
_FLAT = 0.1  # no prior leaves a coordinate with less curvature than this
_LONGEST_SHIFT = 1.5  # SDs: a larger shift for skewness is beyond a first-order correction
_TOLERANCE, _MOST_EVALUATIONS = 0.1, 400  # loose, since a Newton step then corrects each slice


class Slices(NamedTuple):
    """Each field has a leading axis of slices, in no order. Unused slices are NaN."""

    log10_tau: Any  # observed-frame days
    log_peak: Any  # the greatest log density in the slice
    slope: Any  # its derivative in log10 τ
    log_volume: Any  # what integrating over the slice adds to it
    interim: Any  # the interim prior's mean of log10 σ
    mean: Any  # of `OTHERS` and any noises, with σ in mag/√day; the interim's if it lacks one
    covariance: Any
    unfinished: Any  # the gain in log density that a further Newton step predicts


class _Coordinates(NamedTuple):
    """x holds ln τ, those of `OTHERS` that the object has, any noises, and the other sites."""

    present: NDArray[np.intp]  # the indices in `Slices.mean` of those that the object has
    to_model: Any  # x @ this is in the model's order
    decorrelating: Any  # x @ this is the shift of the model's prior
    tightening: Any  # and this is added to that shift


class _Sweep(NamedTuple):
    """The state of the sweep in τ: from the peak to longer τ, and then from it to shorter τ."""

    done: Array  # the slices so far; -1 while the peak is sought
    direction: Array  # 1, -1, or 0 at the end
    x: Array  # where the next slice's optimum is expected; ln τ is its first coordinate
    root: Array  # a square root of the last covariance; its first column follows the ridge
    turn: tuple[Array, Array]  # the x and root with which to start towards shorter τ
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
    given = {*priors.replaced, *held}
    if priors.sigma2_scale is not None:
        given.add("sigma2_scale")
    if taken := given & {"tau", "sigma", "sigma2", "sigma2_scale", *_INDICES}:
        raise InputError(
            f"The population sets each object's sigma and tau, so {min(taken)} can have neither a "
            "fixed value nor a prior of its own. Leave it out."
        )
    model = model.with_options(priors=replace(priors, base="pooled"))
    # Fix the scatter between bands. Left free, it gives their prior a narrow spike, which Laplace's
    # method mistakes for the whole distribution. Their tails stay heavy.
    for name, parameter in model.parameters.items():
        if parameter.role == "scatter" and name not in held:
            fixed[name] = _TAU_SCATTER if name == "tau_scatter" else parameter.centre
    return model.with_options(fixed=freeze(fixed))


def sets_noise(model: Model) -> bool:
    """Whether the population fits the noise: it does unless the user has said what that is."""
    options = model.options
    given = {*options.priors.replaced, *(entry.parameter.name for entry in model.fixed_entries)}
    is_given = any(parameter.name in given for parameter in ScaledJitter.parameters)
    return bool(options.jitter) and options.rescale and not (is_given or options.intercalibrate)


def interim_prior(size: int) -> tuple[Floats, Floats]:
    """The means and SDs of `OTHERS` and any noises. The mean of σ is left at 0."""
    k = (size - len(OTHERS)) // len(NOISE)
    return np.array(_INTERIM_MEANS + k * _NOISE_MEANS), np.array(_INTERIM_SD + k * _NOISE_SD)


def with_noise(data: Data, noise: Array) -> Data:
    """The data with their true errors, given each band's `NOISE`.

    At the band's median error, the first number is log10 of the true noise over the stated one,
    and the second is the share of the variance that is a floor. The formula is exact for shares of
    0 and 1/2, and close for the others. Unlike a sum of two terms it is smooth beyond 0 and 1, so
    the likelihood is nearly Gaussian even where there is no floor.
    """
    level, share = noise.reshape(-1, len(NOISE))[data.series].T
    floored = (1 + (data.typical_error[data.series] / data.error) ** 2) / 2
    return replace(data, error=data.error * jnp.exp(DEX * level + share * jnp.log(floored)))


def central_wavelength(model: Model, lc: LightCurve) -> float:
    """The wavelength of an object's intercepts, in observed ångströms; NaN if it is unknown."""
    known = preparation.known_wavelengths(model, lc)
    position = dict(
        zip(lc.bands, np.nan_to_num(preparation.log_wavelengths(model, lc)), strict=True)
    )
    return next((at / float(np.exp(position[band])) for band, at in known.items()), np.nan)


def has_magnitudes(data: Data) -> Array:
    """Whether amplitudes can be put in magnitudes: fluxes must be total, and well above zero."""
    is_positive = (data.level > data.spread).all() | (data.median is not None)
    return (data.in_magnitudes == 1) | (is_positive & ~data.is_difference)


def flux_per_magnitude(data: Data) -> Any:
    """(k,): the small change of each band's flux that is one magnitude, if it has magnitudes."""
    return (abs(data.level) if data.median is None else data.median) / MAGNITUDE


def narrowed(slices: Slices, bands: int, padding: int) -> Slices:
    """The slices of an object that was widened by `padding` bands, as they are without those."""
    has_noises = slices.mean.shape[1] > len(OTHERS)
    size = len(OTHERS) + len(NOISE) * bands * has_noises
    # Such a band has dummies for σ, τ and ρ, and noises whose interim prior has a curvature of 4.
    volume = padding * (3 * np.log(2 * np.pi) + len(NOISE) * has_noises * np.log(4)) / 2
    return slices._replace(
        log_volume=slices.log_volume + volume,
        mean=slices.mean[:, :size],
        covariance=slices.covariance[:, :size, :size],
    )


def slice_likelihood(model: Model, data: Data) -> Slices:
    """The slices of one object, under a model that `for_population` made."""
    if_flux = jnp.where(has_magnitudes(data), flux_per_magnitude(data), data.scale)
    scale = jnp.where(data.in_magnitudes == 1, 1.0, if_flux)
    data = replace(data, scale=scale, in_magnitudes=1.0 * has_magnitudes(data))
    given, guess = unit_weights(model, data), model.starts(data).restarts[0]
    if given:  # Student-t weights are found once, and held
        start = pack(model, guess, given, data)
        given = descend(model, start, given, data, tolerance=_TOLERANCE / 10).given
    noises = len(NOISE) * len(data.typical_error) * sets_noise(model)
    tighter = 0.0 if old_formats.is_earlier(model.options) else _TIGHTER
    model = _with_flat_priors(model.with_options(jitter=False) if noises else model)
    start = pack(model, guess, given, data)
    coordinates = _coordinates(model, data, noises, tighter)
    present, size = coordinates.present, len(coordinates.present)
    usual, sd = interim_prior(width := len(OTHERS) + noises)
    # Each noise is in x in units of twice its interim SD, which suits the first search's steps.
    to_dex = np.r_[DEX, 1.0, 1.0, 1.0, 0.5 / sd[len(OTHERS) :]]
    offset = jnp.r_[data.over_bands(jnp.log10(scale)), 0.0, 0.0, 0.0, -usual[len(OTHERS) :]]

    def interim_mean(log_tau: Array) -> Array:
        """The interim prior's means. That of σ would roughly give the curve its scatter."""
        rate = 2 * jnp.exp(-log_tau) + 6 / data.span
        sigma = data.over_bands(jnp.log10(data.spread / scale)) + jnp.log10(rate) / 2
        return jnp.append(sigma, usual[1:])

    def others(x: Array) -> Array:
        found = x[1 : 1 + size] / to_dex[present] - offset[present]
        return interim_mean(x[0]).at[present].set(found)

    def interim(x: Array, seeking: Array) -> Array:
        z = (others(x) - interim_mean(x[0])) / sd
        return (z @ z + seeking * ((x[0] - jnp.log(data.span / 10)) / (1.5 * DEX)) ** 2) / 2

    def noisy(x: Array, rows: Data) -> Data:
        return with_noise(rows, others(x)[len(OTHERS) :]) if noises else rows

    @jax.jit  # so that it is traced only once
    @jax.value_and_grad
    def whole(x: Array, seeking: Array, pseudo: Any) -> Array:
        model_x, shifted = _for_model(model, coordinates, x, given, data)
        held = noisy(x, replace(data, pseudo=pseudo, sweeps=0))
        return potential(model, model_x, given, held) + shifted + interim(x, seeking)

    def pseudo_at(x: Array) -> Any:
        """Any pseudo-measurements are made afresh for each slice, and held within it."""
        if data.pseudo is None:
            return None
        values = unpack(
            model, _for_model(model, coordinates, x, given, data)[0], given, data
        ).values
        return model.refined(values, noisy(x, data)).pseudo

    bounds = jnp.log(jnp.array([data.cadence, data.span])) + PLATEAU * DEX * np.array([-1, 1])

    def advance(sweep: _Sweep) -> _Sweep:
        seeking, pseudo = sweep.done < 0, pseudo_at(sweep.x)
        x, local = _laplace(lambda x: whole(x, seeking, pseudo), sweep.x, sweep.root, seeking)
        covariance = local.covariance[:size, :size] / np.outer(to_dex[present], to_dex[present])
        found = Slices(
            log10_tau=x[0] / DEX,
            log_peak=local.log_peak,
            slope=local.slope * DEX,
            log_volume=local.log_volume,
            interim=interim_mean(x[0])[0],
            mean=others(x.at[1:].add(local.shift)),
            covariance=jnp.diag(sd**2).at[np.ix_(present, present)].set(covariance),
            unfinished=local.unfinished,
        )
        return _next_slice(sweep, x, local, found, bounds)

    def empty(*shape: int) -> Array:
        return jnp.full((MOST_SLICES, *shape), jnp.nan)

    x, root = coordinates.to_model @ start, jnp.eye(len(coordinates.to_model)) / 2
    slices = Slices._make([*[empty()] * 5, empty(width), empty(width, width), empty()])
    first = _Sweep(jnp.array(-1), jnp.array(1), x, root, (x, root), slices)
    return lax.while_loop(lambda sweep: sweep.direction != 0, advance, first).slices


class _Local(NamedTuple):
    """The neighbourhood of a slice's optimum. Only `root` includes the coordinate ln τ."""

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
    """The optimum at fixed ln τ (or free, if `seeking`), and the shape of the density around it.

    The gradients one SD to each side give the curvature by their differences, and the skewness by
    their sums. Skewness moves the mean by a small part of an SD, which thousands of objects reveal.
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
    gradients = each(lambda step: potential(x + step)[1], probes)
    gradient, (ahead, behind) = gradients[0], jnp.split(gradients[1:], 2)

    along, inverse = along_steps(steps, ahead, behind), invert(steps)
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


def _next_slice(sweep: _Sweep, x: Array, local: _Local, found: Slices, bounds: Array) -> _Sweep:
    """Keep a slice, and choose the next."""
    count, direction, root = sweep.done, sweep.direction, local.root
    slices = jax.tree.map(
        lambda kept, new: kept.at[jnp.maximum(count, 0)].set(new), sweep.slices, found
    )
    length = jnp.minimum(_STEP_SDS / jnp.sqrt(abs(local.curvature)), DEPTH / abs(local.slope))
    ridge = root[:, 0] / root[0, 0]
    step = ridge * jnp.clip(length, _STEP_DEX[0] * DEX, _STEP_DEX[1] * DEX)
    turn = jax.tree.map(lambda a, b: jnp.where(count == 0, a, b), (x - step, root), sweep.turn)

    height = slices.log_peak + slices.log_volume
    deep = ~(local.log_peak + local.log_volume > jnp.nanmax(height) - DEPTH)  # NaN ends it too
    level = jnp.where(direction > 0, x[0] > bounds[1], x[0] < bounds[0])
    full = count + 1 >= jnp.where(direction > 0, MOST_SLICES * 2 // 3, MOST_SLICES)
    ends = (count >= 0) & (deep | level | full)
    onward = jnp.where(count < 0, x, x + direction * step)
    x, root = jax.tree.map(lambda a, b: jnp.where(ends, a, b), turn, (onward, root))
    direction = jnp.where(ends, jnp.where(direction > 0, -1, 0), direction)
    return _Sweep(count + 1, direction, x, root, turn, slices)


def _with_flat_priors(model: Model) -> Model:
    """The model with almost flat priors on the parameters that the population sets."""
    wide = 1e4
    flat = dict.fromkeys(("sigma", "tau"), dist.LogNormal(0.0, wide))
    flat |= dict.fromkeys(_INDICES, dist.Normal(0.0, wide))
    return model.with_options(priors=Priors.of("pooled", model.options.priors.replaced | flat))


def _coordinates(model: Model, data: Data, noises: int, tighter: float) -> _Coordinates:
    given, sites = unit_weights(model, data), list_sites(model, data)
    names = [name for name, site in sites.items() if name not in given for _ in range(site.size)]
    size = len(names)
    moves: Any = np.array([_DECORRELATING.get(name, 0.0) for name in names])
    names = [_CENTRES.get(name, name) for name in names]
    if moves.any():
        names.append("decorrelation")
    others = [name.removeprefix("log10_") for name in OTHERS]
    leading = [names.index(name) for name in ("tau", *others) if name in names]
    leading += range(len(names), len(names) + noises)
    order = np.array(leading + [at for at in range(len(names)) if at not in leading])
    is_loading = np.array(names[:size]) == _LOADING
    if data.has_band is not None and is_loading.any():
        moves = jnp.asarray(moves).at[np.flatnonzero(is_loading)].multiply(data.has_band)
    return _Coordinates(
        np.flatnonzero([name in names for name in others] + [True] * noises),
        np.eye(len(order), size)[order],
        (order == size)[:, None] * moves,
        -tighter * moves * is_loading,
    )


def _for_model(
    model: Model, coordinates: _Coordinates, x: Array, given: Values, data: Data
) -> tuple[Array, Array]:
    """Convert x to the model's coordinates, and give what shifting ρ's prior adds to the potential.

    The model's centres and indices leave out the bands' deviations. Those in x include them, so a
    population's scatter does not depend on their prior. The change is a shear, with Jacobian 1.
    """
    present, to_model, decorrelating, tightening = coordinates
    if len(data.scale) == 1:
        return x @ to_model, jnp.zeros(())
    leading = 1 + len(present)
    bare = x.at[:leading].set(0.0) @ to_model
    values, _, _, before = unpack(model, bare, given, data)
    after = unpack(model, bare - x @ decorrelating - tightening, given, data).of_sites
    moved = (name for name in _DECORRELATING if name in before)
    shifted = sum((before[name] - after[name] for name in moved), jnp.zeros(()))
    relative = jnp.log(data.scale) - data.over_bands(jnp.log(data.scale))
    deviations = jnp.stack([jnp.log(values["tau"]), jnp.log(values["sigma"]) - relative])
    position = pooling.position(data)
    # A band whose wavelength is unknown, or is clipped by the wavelength law, has almost no weight.
    weight = jnp.where(data.has_wavelength & (position == data.log_wavelength), 1.0, 1e-3)
    weight *= 1 if data.has_band is None else data.has_band
    weight /= jnp.sum(weight)
    centred, slope = position - weight @ position, jnp.zeros(2)
    if data.has_spectrum:
        slope = deviations @ (weight * centred) / (weight @ centred**2)
    level = deviations @ weight - slope * (weight @ position)
    line = jnp.concatenate([level, slope[::-1], jnp.zeros(len(x))])
    return x.at[:leading].add(-line[np.append(0, 1 + present)]) @ to_model, shifted
